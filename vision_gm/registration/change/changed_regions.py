"""Mark the regions in which two images differ, and unmark those that are artefacts of light.

compare.py calls these functions on log images that lie on one grid. A mark grows from where the
difference is beyond doubt. It must then have an outline, a colour and a contrast of its own:

- Haze, shadow and overexposure change the contrast of what is there, such as a vessel or the optic
  disc. Both images then have an edge along the mark's outline.
- A reflex adds the flash's white light, whereas a lesion keeps some of the fundus's colour.
- The sheen of a young retina lies in faint, ragged streaks.
- A lesion stands out from its surroundings in the image that has it.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.filters import masked_blur
from vision_gm.registration.change.detail import NOISE_SIGMA

_NEIGHBOURS = np.ones((3, 3), np.uint8)
_HALF_SIDES = (1, 2, 3, 5, 8, 13)  # working px; the warp's uncertainty is rounded up to these

# Glare and shadow. Slopes are contrasts for each working pixel, along a region's outline.
_MIN_SLOPE = 0.006  # Glare and shadow are softer than this.
_MAX_RIM_FRACTION = 0.3  # A region with more of its outline on the overlap's edge is glare.
# This limit applies instead if the mean slope is below `_SOFT_SLOPE`.
_MAX_SOFT_RIM_FRACTION = 0.04
_SOFT_SLOPE = 0.035

# Other artefacts. Lengths and areas are in working pixels.
_SURROUNDINGS = (3.0, 8.0)  # the distances from a mark between which its surroundings lie
_SHARED_OUTLINE = 0.35  # Above this score, a mark's outline is an edge that both images have.
_CHANCE_OUTLINE = 7.5  # That limit is at least this, divided by the root of the mark's area.
# A mark is ragged if its area exceeds this many times the square of its pixels' mean distance from
# its edge. A disc has 28.
_RAGGED_AREA = 50.0
_FAINT_GRADE = 1.45  # A ragged mark is sheen if its mean value in the map is below this.
_MIN_CONTRAST = 0.12  # Any mark but a speck needs this contrast against its surroundings.
_SPECK_AREA = 210.0  # A smaller mark is a speck.
_COLOURED_AREA = 50.0  # The colour of a smaller mark cannot be measured.
_WHITE_RATIO = 0.64  # the least ratio of blue to green in the light that a reflex adds
_WHITER_MARGIN = 0.06  # That ratio must also exceed the surroundings' by this much.


class LogChannels(NamedTuple):
    """The smoothed logarithms of one image's green and blue channels, on the common grid."""

    green: np.ndarray
    blue: np.ndarray | None  # None for a grey image


class _RegionPixels:
    """The `chosen` pixels of a map of `labels`, for sums and means over each of `count` labels."""

    def __init__(self, labels: np.ndarray, chosen: np.ndarray, count: int) -> None:
        """Collect the pixels of the mask `chosen`, with their `labels` from 0 to `count` - 1."""
        self.rows, self.columns = np.nonzero(chosen)
        self.labels = labels[chosen]
        self.sizes = np.bincount(self.labels, minlength=count)

    def mean(self, image: np.ndarray) -> np.ndarray:
        """Return the mean of an image over each label's chosen pixels, or 0 where it has none."""
        return self.total(image[self.rows, self.columns]) / self.sizes.clip(1)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return, for each label, the sum of `values`, which has an entry for each chosen pixel."""
        return np.bincount(self.labels, values, len(self.sizes))


def difference_beyond_misalignment(
    a: np.ndarray, b: np.ndarray, radii: np.ndarray, scale: float
) -> np.ndarray:
    """Return how far either image lies outside the range of the other's values near each pixel.

    Near means within `radii`, the warp's uncertainty in the grid's pixels. The range is taken over
    a square of about that disc's area. `scale` is the number of pixels for each working pixel, and
    sets the sizes of square on offer. The result is not positive where misalignment could explain
    the difference.
    """
    half_sides = sorted({max(round(half_side * scale), 1) for half_side in _HALF_SIDES})
    needed_half_sides = 0.8 * radii
    excess = np.zeros_like(a)
    lower = -np.inf
    for half_side, upper in zip(half_sides, [*half_sides[:-1], np.inf], strict=True):
        applies = (needed_half_sides > lower) & (needed_half_sides <= upper)
        lower = upper
        if applies.any():
            square = _square_kernel(half_side)
            brighter = np.maximum(b - cv2.dilate(a, square), cv2.erode(b, square) - a)
            darker = np.maximum(a - cv2.dilate(b, square), cv2.erode(a, square) - b)
            np.copyto(excess, np.maximum(brighter, darker), where=applies)
    return excess


def mark_regions(
    difference: np.ndarray,
    floor: np.ndarray,
    certain: np.ndarray,
    overlap: np.ndarray,
    scale: float,
) -> np.ndarray:
    """Return a mask of the connected regions where `difference` is beyond plus or minus `floor`.

    This is hysteresis thresholding: a region must hold a pixel of the mask `certain`. Regions with
    a soft outline, or that lie along the overlap's rim, are glare or shadow, and are left out.
    `scale` is the number of pixels for each working pixel.
    """
    smooth = masked_blur(difference, overlap, 2 * NOISE_SIGMA * scale)
    slope = cv2.magnitude(
        cv2.Sobel(smooth, -1, dx=1, dy=0, scale=scale / 8),
        cv2.Sobel(smooth, -1, dx=0, dy=1, scale=scale / 8),
    )
    rim = _inner_boundary(overlap)
    marked = np.zeros_like(overlap)
    for regions in (overlap & (difference > floor), overlap & (difference < -floor)):
        count, labels = cv2.connectedComponents(regions.view(np.uint8))
        outline = _inner_boundary(regions)
        off_rim = outline & ~rim
        length = np.bincount(labels[outline], minlength=count)
        length_off_rim = np.bincount(labels[off_rim], minlength=count)
        has_certain_pixel = np.bincount(labels[regions & certain], minlength=count) > 0
        mean_slope = np.bincount(labels[off_rim], slope[off_rim], count) / length_off_rim.clip(1)
        is_sharp = mean_slope > _MIN_SLOPE
        max_on_rim = np.where(mean_slope < _SOFT_SLOPE, _MAX_SOFT_RIM_FRACTION, _MAX_RIM_FRACTION)
        is_off_rim = length_off_rim > (1 - max_on_rim) * length
        marked[regions] = (has_certain_pixel & is_sharp & is_off_rim)[labels[regions]]
    return marked


def drop_artefacts(
    graded: np.ndarray,
    darker: LogChannels,
    brighter: LogChannels,
    overlap: np.ndarray,
    scale: float,
) -> np.ndarray:
    """Return a mask of the changed regions that are not haze, a reflex, sheen or too faint.

    The regions are those where the map of change `graded` is above 1, in which the image `brighter`
    is lighter than the image `darker`. `scale` is the number of pixels for each working pixel. Haze
    has an outline that both images share, a reflex adds white light, and sheen is faint and ragged.
    Small specks are never dropped as faint or as sheen, reflexes are found only in colour, and a
    region with no surroundings in `overlap` is always kept.
    """
    marked = graded > 1
    count, labels = cv2.connectedComponents(marked.view(np.uint8))
    if count == 1:  # There is only the background.
        return marked
    inside = _RegionPixels(labels, marked, count)
    near, far = (_dilate_labels(labels, distance * scale) for distance in _SURROUNDINGS)
    around = _RegionPixels(far, (far > 0) & (near == 0) & overlap, count)
    core = cv2.erode(marked.view(np.uint8), _NEIGHBOURS) > 0
    beside = _dilate_labels(labels, distance=1)
    outline = _RegionPixels(beside, (beside > 0) & ~core & overlap, count)

    def contrast(image: np.ndarray) -> np.ndarray:
        """Return by how much each changed region is lighter than its surroundings in `image`."""
        return inside.mean(image) - around.mean(image)

    rise = contrast(brighter.green)
    fall = -contrast(darker.green)
    is_speck = inside.sizes < _SPECK_AREA * scale**2
    is_too_faint = ~is_speck & (rise + fall < _MIN_CONTRAST)

    # A small mark can lie on a vessel by chance, so more of its outline must be shared.
    by_chance = _CHANCE_OUTLINE * scale / np.sqrt(inside.sizes.clip(1))
    shared = _shared_edge_score(darker.green, brighter.green, outline)
    is_haze = shared > np.maximum(_SHARED_OUTLINE, by_chance)

    depths = cv2.distanceTransform(marked.view(np.uint8), cv2.DIST_L2, maskSize=3)
    is_ragged = inside.sizes > _RAGGED_AREA * inside.mean(depths) ** 2
    is_sheen = ~is_speck & is_ragged & (inside.mean(graded) < _FAINT_GRADE)

    is_artefact = is_haze | is_too_faint | is_sheen
    if brighter.blue is not None and darker.blue is not None:
        green = np.exp(around.mean(brighter.green))
        blue = np.exp(around.mean(brighter.blue))
        added_green = green * np.expm1(rise + fall)
        added_blue = blue * np.expm1(contrast(brighter.blue) - contrast(darker.blue))
        white_ratio = np.maximum(_WHITE_RATIO, blue / green + _WHITER_MARGIN)
        has_colour = inside.sizes > _COLOURED_AREA * scale**2
        is_reflex = has_colour & (rise > fall) & (added_blue > white_ratio * added_green)
        is_artefact |= is_reflex
    has_surroundings = around.sizes > 0
    return marked & ~(is_artefact & has_surroundings)[labels]


def _shared_edge_score(first: np.ndarray, second: np.ndarray, outline: _RegionPixels) -> np.ndarray:
    """Return for each region how much its outline follows an edge that both images have.

    The score is a mean cosine, along the outline, between the gradient of the images' difference
    and that of the image with the fainter edge. A vessel that merely crosses the outline adds
    nothing to it.
    """

    def gradients(image: np.ndarray) -> np.ndarray:
        """Return the image's gradient at each pixel of the outlines, as a complex number."""
        gradient = cv2.Sobel(image, -1, dx=1, dy=0) + 1j * cv2.Sobel(image, -1, dx=0, dy=1)
        return gradient[outline.rows, outline.columns]

    a, b = gradients(first), gradients(second)
    lengths = outline.total(np.abs(b - a)) + 1e-12
    along_a = outline.total(((b - a) * np.exp(-1j * np.angle(a))).real) / lengths
    along_b = outline.total(((b - a) * np.exp(-1j * np.angle(b))).real) / lengths
    return np.maximum(along_a, -along_b)


def _dilate_labels(labels: np.ndarray, distance: float) -> np.ndarray:
    """Grow each labelled region by `distance` px, at least 1. The higher label wins a conflict."""
    square = _square_kernel(max(round(distance), 1))
    return cv2.dilate(labels.astype(np.float32), square).astype(np.int32)


def _square_kernel(half_side: int) -> np.ndarray:
    """Return a square structuring element that reaches `half_side` pixels from its centre."""
    side = 2 * half_side + 1
    return np.ones((side, side), np.uint8)


def _inner_boundary(mask: np.ndarray) -> np.ndarray:
    """Return the pixels of a mask that touch its outside, or the edge of the array."""
    return mask & ~cv2.erode(mask.view(np.uint8), _NEIGHBOURS, borderValue=0).view(bool)
