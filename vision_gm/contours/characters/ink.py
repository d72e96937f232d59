"""A character's ink at the working size, in each way that its image may be read."""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.characters.marks import crossings
from vision_gm.contours.characters.paper import Scan
from vision_gm.contours.characters.readings import Doubt, Reading, read
from vision_gm.contours.characters.settings import INK
from vision_gm.contours.intensity import blur, framed, quantile, resize
from vision_gm.errors import InputError


class Blank(InputError):
    """An image that holds no character."""


class Ink(NamedTuple):
    """Pixel p lies at ``origin + step * p`` in the image."""

    pixels: np.ndarray  # uint8, with 0 for paper
    origin: np.ndarray
    step: np.ndarray
    box: np.ndarray  # left, top, width and height, as shares of the image's
    image_shape: tuple[int, int]
    doubt: Doubt = Doubt.NONE
    unexplained: float = 0.0  # share of the first reading's ink that this one leaves out
    crossings: float = 0.0  # strokes that a busy row or column meets
    noise: float = 0.0  # these three are the `Reading`'s
    partial: bool = False
    unlikely: bool = False

    @classmethod
    def stored(cls, pixels: np.ndarray) -> "Ink":
        """Of which nothing else was kept."""
        unknown = np.full(4, np.nan)
        return cls(pixels, unknown[:2], unknown[:2], unknown, (0, 0), crossings=crossings(pixels))


def find_inks(pixels: np.ndarray, name: str = "image", remove_lines: bool = True) -> list[Ink]:
    """The readings, likeliest first."""
    scan = Scan.of(pixels, np.zeros(2))
    if not np.ptp(scan.grey):
        raise Blank(f"{name} is blank: all its pixels have one value")
    readings = read(scan, remove_lines)
    if readings and scan.step.max() > 1:
        low, high = _box(readings[0].marks)
        if (size := (high - low).max()) < INK.side:  # A small character on a large page.
            left, top = (scan.corner + scan.step * (low - size / 2)).clip(0).astype(int)
            right, bottom = (scan.corner + scan.step * (high + size / 2)).astype(int) + 1
            scan = Scan.of(pixels[top:bottom, left:right], np.array([left, top]))
            readings = read(scan, remove_lines)
    if not readings:
        raise blank(name, Doubt.GRAIN)
    # Grain is the same in any reading, and is costly to describe.
    readings = readings[:1] + [other for other in readings[1:] if other.doubt != Doubt.GRAIN]
    return [_at_working_size(reading, readings[0], scan, pixels.shape) for reading in readings]


def find_ink(pixels: np.ndarray, name: str = "image", remove_lines: bool = True) -> Ink:
    """The likeliest reading, where there are no examples to ask."""
    ink = find_inks(pixels, name, remove_lines)[0]
    if ink.doubt == Doubt.GRAIN or (ink.doubt >= Doubt.LINES and not is_tight_crop(ink)):
        raise blank(name, ink.doubt)
    return ink


def blank(name: str, doubt: Doubt) -> Blank:
    lines = doubt >= Doubt.LINES
    why = "it holds only printed lines" if lines else "no stroke stands out from the paper"
    return Blank(f"{name} is blank: {why}")


def is_tight_crop(ink: Ink) -> bool:
    """Whether lines reach all four edges, without paper beyond the outermost of many."""
    marked = ink.pixels[INK.margin : -INK.margin, INK.margin : -INK.margin] > 100
    rim = max(marked.shape) // 8
    sides = marked[:rim].T, marked[-rim:].T, marked[:, :rim], marked[:, -rim:]
    framed_in = any(side.any(axis=1).mean() > 0.8 for side in sides)
    if ink.doubt == Doubt.BORDERS and ink.noise:  # On real paper, an empty box is far likelier.
        return False
    return bool(ink.box[2:].min() > 0.8) and (framed_in or ink.crossings < 3)


def _at_working_size(reading: Reading, first: Reading, scan: Scan, shape: tuple[int, ...]) -> Ink:
    low, high = _box(reading.marks)
    ink = framed(reading.marks, 1)[low[1] : high[1] + 2, low[0] : high[0] + 2]
    size = np.array(ink.shape[::-1])
    scaled = resize(ink, *np.rint(size * (INK.side / max(high - low))).astype(int))
    shrink = size / scaled.shape[::-1]
    origin = scan.corner + scan.step * (low - 1 + shrink * (0.5 - INK.margin)) - 0.5
    scaled = framed(scaled.clip(0), INK.margin)
    if not scan.even:
        scaled = _sharpened(scaled)
    even = _evened(scaled, INK.side // 12)
    box = np.r_[scan.corner + scan.step * low, scan.step * (high - low)] / (2 * shape[1::-1])
    left_out = (
        0.0 if reading is first else first.marks[reading.marks == 0].sum() / first.marks.sum()
    )
    return Ink(
        np.rint(255 * even).astype(np.uint8),
        origin,
        scan.step * shrink,
        box,
        (shape[0], shape[1]),
        reading.doubt,
        float(left_out),
        crossings(ink),
        reading.noise,
        reading.partial,
        reading.unlikely,
    )


def _sharpened(ink: np.ndarray) -> np.ndarray:
    """As far as it is out of focus, which fills the loops of an 8."""
    smooth = blur(ink, 0.7)
    slopes = cv2.magnitude(*(cv2.Sobel(smooth, -1, k, 1 - k, scale=1 / 8) for k in (0, 1)))
    edge_width = smooth.max() / (quantile(slopes, 0.98) + 1e-9)
    share = float(np.interp(edge_width, INK.blurred, (0, INK.sharpening)))
    return (ink - share * blur(ink, INK.sharpening_sigma)).clip(0) if share else ink


def _evened(ink: np.ndarray, reach: int) -> np.ndarray:
    """Ink as a share of the darkest nearby, since pressure varies along a stroke."""
    nearby = cv2.dilate(ink, np.ones((2 * reach + 1,) * 2, np.uint8))
    full = quantile(ink[ink > 0.25 * ink.max()], 0.95)
    return (ink / blur(nearby, reach / 2).clip(INK.faintest * full, full)).clip(0, 1)


def _box(ink: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, width, height = cv2.boundingRect((ink > 0).view(np.uint8))
    return np.array([x, y]), np.array([x + width, y + height])
