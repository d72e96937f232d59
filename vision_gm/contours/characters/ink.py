"""Finding a character's ink, and scaling it to the working size of 64 px.

A reading is a guess at which of an image's ink is the character. The classifier calls
`find_readings`, and chooses among them by matching each with its examples. `trace_strokes` calls
`find_ink`.

The image becomes a scan (scan.py), its paper is subtracted (paper.py), and each `Reading` is
proposed and ranked (readings.py). Here each is then cropped and resized to a `ScaledReading`.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.characters.blank_cells import (
    BlankImageError,
    BlankReason,
    blank_error,
    is_decisive,
)
from vision_gm.contours.characters.marks import count_crossings, stroke_mask
from vision_gm.contours.characters.paper import separate_scan
from vision_gm.contours.characters.polarity import rough_ground_evidence
from vision_gm.contours.characters.readings import Reading, propose_readings, rank_readings
from vision_gm.contours.characters.rough_ground import (
    MIN_ROUGH_NOISE,
    find_broad_strokes,
    flatten_ground,
)
from vision_gm.contours.characters.scan import Scan, prepare_scan
from vision_gm.contours.filters import blur, pad_with_zeros, quantile, resize
from vision_gm.datatypes.images import GREY_SIDE
from vision_gm.errors import notify

BLANK_WARNING = "may be blank, or hold only printed lines"

# On a rough ground, the first judgement of the polarity needs this much evidence to stand, by
# whether it agrees with the material's. None is for a material that has no usual polarity.
_MIN_ROUGH_EVIDENCE = {True: -1.0, None: -0.6, False: 0.3}

# Lengths are in pixels at the working size.
_WORKING_SIDE = 64  # the long side of the ink's bounding box
_MARGIN = 4  # the margin around the bounding box
_CONTEXT_SIZE = 2.5  # side of the grey scan that is kept, in multiples of the box's long side
_BRIGHTEST_FLAT_INK = 1.3  # the value of `flatten_ground` that is white in that grey scan

# Evening out the pen's pressure
_EVENING_RADIUS = 5  # A stroke is brought to the strongest intensity within this radius.
_PHOTOGRAPH_EVENING_RADIUS = 2  # A photograph's ink varies more quickly.
_FAINTEST_EVENED = 0.35  # Ink is evened out down to this fraction of full strength.
_STROKE_THRESHOLD = 0.25  # fraction of the maximum above which a pixel belongs to a stroke
_FULL_STRENGTH_QUANTILE = 0.95  # quantile of the strokes' pixels that counts as full strength

# Sharpening a photograph
_MAX_SHARPENING = 0.7  # fraction of a blurred copy that is subtracted from the ink
_SHARPENING_SIGMA = 5.0
_EDGE_SIGMA = 0.7  # blur that is applied before the width of edges is measured
_EDGE_SLOPE_QUANTILE = 0.98  # quantile of the gradients that is taken as an edge's gradient
_BLURRED_EDGE_WIDTHS = (3.5, 5.5)  # Sharpening rises from none to its most between these widths.


class Material(NamedTuple):
    """What a set of images has in common, which helps to read each of them. See material.py.

    Clean drawings say nothing about photographs, so each kind of paper has its own polarity. It is
    None where the images are few or mixed. The field names are keys in a saved classifier's header.
    """

    light_ink_on_uniform_paper: bool | None = None
    light_ink_on_uneven_paper: bool | None = None
    has_broad_strokes: bool = False  # whether a rough ground is read as rough_ground.py does it


UNKNOWN_MATERIAL = Material()
"""The material under which each image is judged by itself."""


class ScaledReading(NamedTuple):
    """A `Reading` (a guess at which ink is the character), cropped and scaled to the working size.

    Pixel p of `pixels`, as (x, y), lies at ``origin + step * p`` in the original image.
    """

    pixels: np.ndarray  # uint8, with 0 for paper
    origin: np.ndarray
    step: np.ndarray
    box: np.ndarray  # the ink's left, top, width and height, as fractions of the image's size
    image_shape: tuple[int, int]
    blank_reason: BlankReason = BlankReason.NONE
    omitted_ink: float = 0.0  # fraction of the likeliest reading's ink that this one leaves out
    crossings: float = 0.0  # the strokes that a row or column of pixels meets (80th percentile)
    noise: float = 0.0  # the paper's standard deviation, as a fraction of its brightness
    is_partial: bool = False  # whether lines or other ink of the image were left out
    penalty: float = 0.0  # evidence against this reading, beyond that against the likeliest
    grey: np.ndarray | None = None  # uint8: a thumbnail of the scan around it, with nothing removed

    @classmethod
    def from_pixels(cls, pixels: np.ndarray) -> "ScaledReading":
        """Return a `ScaledReading` of an ink image that is already cropped and scaled.

        The strokes that a row of pixels meets are counted. The ink's place in an original image is
        unknown, and is set to NaN.
        """
        unknown = np.full(4, np.nan)
        return cls(
            pixels,
            origin=unknown[:2],
            step=unknown[:2],
            box=unknown,
            image_shape=(0, 0),
            crossings=count_crossings(pixels),
        )


def find_readings(
    pixels: np.ndarray,
    name: str = "image",
    remove_lines: bool = True,
    ink: str = "auto",
    material: Material = UNKNOWN_MATERIAL,
) -> list[ScaledReading]:
    """Return each plausible guess at which of an image's ink is the character, likeliest first.

    Each guess is an ink image whose strokes span 64 pixels. Without `remove_lines`, printed lines
    count as ink. Plainly bare paper raises `BlankImageError`, whose message calls the image `name`.

    `ink` is "dark", "light", or "auto" to judge that from the image. On a rough ground, the
    polarity that is usual in the `material` needs less evidence than the other. On smooth paper, a
    close call against the usual polarity gives the guesses of both, with the usual one first.
    """
    is_light = None if ink == "auto" else ink == "light"
    scan = prepare_scan(pixels, np.zeros(2), is_light)
    if not np.ptp(scan.grey):
        raise BlankImageError(f"{name} is blank: all its pixels have one value")
    readings = _read_image(scan, pixels, remove_lines, is_light, material)
    if not readings:
        raise blank_error(name, BlankReason.EMPTY)

    if is_light is not None or scan.polarity.is_given:
        return readings

    if scan.is_uniform:
        usually_light = material.light_ink_on_uniform_paper
    else:
        usually_light = material.light_ink_on_uneven_paper
    opposite = not scan.polarity.is_light
    is_rough = readings[0].noise > MIN_ROUGH_NOISE
    if is_rough:
        is_usual = None if usually_light is None else usually_light != opposite
        is_doubtful = rough_ground_evidence(scan.grey) < _MIN_ROUGH_EVIDENCE[is_usual]
    else:
        is_doubtful = usually_light == opposite and not scan.polarity.is_clear
    if not is_doubtful:
        return readings
    inverted = prepare_scan(pixels, np.zeros(2), opposite)
    others = _read_image(inverted, pixels, remove_lines, opposite, material)
    if is_rough or not others:  # Matching cannot decide there, since fibres match damaged letters.
        return others or readings
    return [*others, readings[0]]


def _read_image(
    scan: Scan, pixels: np.ndarray, remove_lines: bool, is_light: bool | None, material: Material
) -> list[ScaledReading]:
    """Return the scaled guesses at the character in a `scan` of the image `pixels`, best first.

    The list is empty if the paper is plainly bare. A small character on a large page is sought a
    second time, in the full-size pixels around it, with the polarity `is_light` if that is given.
    If the `material` has broad strokes, a scan with a rough ground gives those as its only guess.
    """
    if material.has_broad_strokes and (broad := read_broad_strokes(scan, pixels.shape)):
        return [broad]
    readings = read_scan(scan, pixels.shape, remove_lines)
    was_reduced = scan.step.max() > 1
    if readings and was_reduced:
        corner, extent = readings[0].box.reshape(2, 2) * pixels.shape[1::-1]
        size = np.rint(extent / scan.step).max()
        if size < _WORKING_SIDE:
            margin = scan.step * size / 2
            left, top = (corner - margin).clip(0).astype(int)
            right, bottom = (corner + extent + margin).astype(int) + 1
            scan = prepare_scan(pixels[top:bottom, left:right], np.array([left, top]), is_light)
            readings = read_scan(scan, pixels.shape, remove_lines)
    return readings


def read_scan(
    scan: Scan, image_shape: tuple[int, ...], remove_lines: bool = True
) -> list[ScaledReading]:
    """Subtract a scan's paper, and return the scaled guesses at its character's ink, best first.

    The list is empty if the paper is plainly bare. Without `remove_lines`, printed lines count as
    ink, and there is at most one guess. `image_shape` is that of the original image.
    """
    separated = separate_scan(scan, remove_lines)
    readings = propose_readings(separated, remove_lines)
    if remove_lines:
        readings = rank_readings(readings, separated)
    return [_scale_reading(reading, readings[0], scan, image_shape) for reading in readings]


def read_broad_strokes(scan: Scan, image_shape: tuple[int, ...]) -> ScaledReading | None:
    """Return the broad strokes of a character that fills a scan with a rough ground, scaled.

    The result is None for a smooth ground, or if no such strokes are found. It records where the
    ink lay in the original image, whose shape is `image_shape`.
    """
    noise = separate_scan(scan, remove_lines=False).layers[0].noise
    if noise < MIN_ROUGH_NOISE:
        return None
    flat = flatten_ground(scan.grey)
    ink = find_broad_strokes(flat)
    if not ink.any():
        return None
    size = np.array(flat.shape[::-1])
    step = scan.step * scan.grey.shape[::-1] / size
    scaled = _crop_and_scale(ink, scan.corner, step, image_shape)
    return scaled._replace(
        pixels=np.rint(255 * scaled.pixels.clip(0, 1)).astype(np.uint8),
        noise=noise,
        grey=_context_thumbnail(flat / _BRIGHTEST_FLAT_INK, np.zeros(2), size),
    )


def find_ink(
    pixels: np.ndarray, name: str = "image", remove_lines: bool = True, ink: str = "auto"
) -> ScaledReading:
    """Return the likeliest guess at which of an image's ink is the character, scaled to 64 px.

    Bare or merely ruled paper raises `BlankImageError`, and a doubtful image gives a warning. Both
    call the image `name`. Without `remove_lines`, printed lines count as ink. `ink` is "dark",
    "light", or "auto" to judge that from the image.
    """
    readings = find_readings(pixels, name, remove_lines, ink)
    if all(reading.blank_reason == BlankReason.RULED for reading in readings):
        raise blank_error(name, BlankReason.RULED)
    if is_decisive(readings[0].blank_reason):
        notify(f"{name} {BLANK_WARNING}")
    return readings[0]


def reading_of_part(pixels: np.ndarray) -> ScaledReading:
    """Crop a part of an ink image to its strokes, and resize it as a character of its own.

    `pixels` holds only that part's ink, with 0 for paper. The result has a long side of 64 px plus
    a margin, and does not record where the part lay.
    """
    low, high = _bounding_box(stroke_mask(pixels))
    part = pixels[low[1] : high[1], low[0] : high[0]]
    width, height = np.rint((high - low) * _WORKING_SIDE / max(high - low)).astype(int)
    return ScaledReading.from_pixels(pad_with_zeros(resize(part, width, height), _MARGIN))


def _scale_reading(
    reading: Reading, likeliest: Reading, scan: Scan, image_shape: tuple[int, ...]
) -> ScaledReading:
    """Crop one guess at a character's ink, resize its long side to 64 px, and even out its tone.

    Blurred ink on uneven paper is also sharpened. `likeliest` is the scan's best guess, against
    which the ink that is left out is measured. The result also records where the ink lay in the
    original image, whose shape is `image_shape`.
    """
    scaled = _crop_and_scale(reading.clean_ink, scan.corner, scan.step, image_shape)
    if scan.is_uniform:
        evened = _even_out_pressure(scaled.pixels, _EVENING_RADIUS)
    else:
        evened = _even_out_pressure(_sharpen(scaled.pixels), _PHOTOGRAPH_EVENING_RADIUS)

    omitted_ink = 0.0
    if reading is not likeliest:
        omitted_ink = float(
            likeliest.clean_ink[reading.clean_ink == 0].sum() / likeliest.clean_ink.sum()
        )
    return scaled._replace(
        pixels=np.rint(255 * evened).astype(np.uint8),
        blank_reason=reading.blank_reason,
        omitted_ink=omitted_ink,
        noise=reading.layer.noise,
        is_partial=reading.is_partial,
        penalty=reading.penalty,
        grey=_context_thumbnail(scan.grey, *_bounding_box(reading.clean_ink)),
    )


def _crop_and_scale(
    ink: np.ndarray, corner: np.ndarray, step: np.ndarray, image_shape: tuple[int, ...]
) -> ScaledReading:
    """Crop an ink image to its positive pixels, resize its long side to 64 px, and add a margin.

    The result's pixels are still floats, on the scale of `ink`. It records where the ink lay in the
    original image of `image_shape`, in which `ink` begins at `corner` and has pixels of size
    `step`.
    """
    low, high = _bounding_box(ink)
    cropped = pad_with_zeros(ink, width=1)[low[1] : high[1] + 2, low[0] : high[0] + 2]
    size = np.array(cropped.shape[::-1])
    scaled = resize(cropped, *np.rint(size * (_WORKING_SIDE / max(high - low))).astype(int))
    reduction = size / scaled.shape[::-1]
    height, width = image_shape[:2]
    box_in_pixels = np.concatenate([corner + step * low, step * (high - low)])
    return ScaledReading(
        pixels=pad_with_zeros(np.maximum(scaled, 0), _MARGIN),
        origin=corner + step * (low - 1 + reduction * (0.5 - _MARGIN)) - 0.5,
        step=step * reduction,
        box=box_in_pixels / (width, height, width, height),
        image_shape=(height, width),
        crossings=count_crossings(cropped),
    )


def _context_thumbnail(grey: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return a small uint8 square that shows the scan in and around the ink's bounding box.

    `low` and `high` are the box's (x, y) corners in `grey`. The view is a few times as wide as the
    box. Where the scan's edge cuts it short, the square is padded with zeros.
    """
    middle = (low + high) / 2
    radius = _CONTEXT_SIZE * (high - low).max() / 2
    left, top = (middle - radius).clip(0).astype(int)
    right, bottom = (middle + radius).astype(int) + 1
    part = grey[top:bottom, left:right]
    height, width = (max(round(GREY_SIDE * side / max(part.shape)), 1) for side in part.shape)
    small = 255 * resize(part, width, height).clip(0, 1)
    square = np.zeros((GREY_SIDE, GREY_SIDE), np.uint8)
    row, column = (GREY_SIDE - height) // 2, (GREY_SIDE - width) // 2
    square[row : row + height, column : column + width] = small
    return square


def _sharpen(ink: np.ndarray) -> np.ndarray:
    """Apply an unsharp mask to the ink, the more strongly the wider its edges are.

    Poor focus would otherwise fill small loops, such as those of an 8. Ink whose edges are already
    sharp is returned unchanged.
    """
    smooth = blur(ink, _EDGE_SIGMA)
    dx = cv2.Sobel(smooth, -1, dx=1, dy=0, scale=1 / 8)
    dy = cv2.Sobel(smooth, -1, dx=0, dy=1, scale=1 / 8)
    edge_width = smooth.max() / (quantile(cv2.magnitude(dy, dx), _EDGE_SLOPE_QUANTILE) + 1e-9)
    amount = float(np.interp(edge_width, _BLURRED_EDGE_WIDTHS, (0, _MAX_SHARPENING)))
    if not amount:
        return ink
    return (ink - amount * blur(ink, _SHARPENING_SIGMA)).clip(0)


def _even_out_pressure(ink: np.ndarray, radius: int) -> np.ndarray:
    """Return the ink as a fraction of the strongest ink within `radius` pixels.

    This undoes the changes in the pen's pressure along a stroke. Very faint ink is raised only part
    of the way, and the result is clipped to the range from 0 to 1.
    """
    strongest = cv2.dilate(ink, np.ones((2 * radius + 1,) * 2, np.uint8))
    full = quantile(ink[ink > _STROKE_THRESHOLD * ink.max()], _FULL_STRENGTH_QUANTILE)
    return (ink / blur(strongest, radius / 2).clip(_FAINTEST_EVENED * full, full)).clip(0, 1)


def _bounding_box(ink: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (left, top) and (right, bottom) around the positive pixels. The last is exclusive."""
    x, y, width, height = cv2.boundingRect((ink > 0).view(np.uint8))
    return np.array([x, y]), np.array([x + width, y + height])
