"""A character's ink at the working size, in each way that its image may be read.

    scan.py       the image as opaque tones, with its ink high
    paper.py      estimate the paper, with its lines (ruling.py), and take it away
    readings.py   propose readings, each with its marks (marks.py) and its doubts (blanks.py)
    penalties.py  score them

Nothing is decided for good here. The likeliest reading comes first, and a classifier's examples
have the last word.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.characters.blanks import Blank, BlankReason, blank_error
from vision_gm.contours.characters.marks import body_of, crossings
from vision_gm.contours.characters.paper import estimate_paper
from vision_gm.contours.characters.penalties import ranked
from vision_gm.contours.characters.readings import Reading, propose_readings
from vision_gm.contours.characters.scan import Scan
from vision_gm.contours.characters.settings import INK
from vision_gm.contours.intensity import blur, framed, quantile, resize
from vision_gm.datatypes.images import GREY_SIDE
from vision_gm.errors import notify

DOUBT = "may be blank, or hold only printed lines"


class Ink(NamedTuple):
    """Pixel p lies at ``origin + step * p`` in the image."""

    pixels: np.ndarray  # uint8, with 0 for paper
    origin: np.ndarray
    step: np.ndarray
    box: np.ndarray  # left, top, width and height, as shares of the image's
    image_shape: tuple[int, int]
    blank: BlankReason = BlankReason.NONE
    unexplained: float = 0.0  # share of the first reading's ink that this one leaves out
    crossings: float = 0.0  # strokes that a busy row or column meets
    noise: float = 0.0  # of the paper, as a share of its brightness
    partial: bool = False  # these two are the `Reading`'s
    penalty: float = 0.0
    grey: np.ndarray | None = None  # uint8: the scan around it, small, with nothing taken away

    @classmethod
    def stored(cls, pixels: np.ndarray) -> "Ink":
        """Of which nothing else was kept."""
        unknown = np.full(4, np.nan)
        return cls(pixels, unknown[:2], unknown[:2], unknown, (0, 0), crossings=crossings(pixels))


def find_inks(pixels: np.ndarray, name: str = "image", remove_lines: bool = True) -> list[Ink]:
    """The readings, likeliest first. Paper that is plainly bare raises `Blank`."""
    scan = Scan.of(pixels, np.zeros(2))
    if not np.ptp(scan.grey):
        raise Blank(f"{name} is blank: all its pixels have one value")
    readings = _read(scan, remove_lines)
    if readings and scan.step.max() > 1:
        low, high = _box(readings[0].marks)
        if (size := (high - low).max()) < INK.side:  # A small character on a large page.
            left, top = (scan.corner + scan.step * (low - size / 2)).clip(0).astype(int)
            right, bottom = (scan.corner + scan.step * (high + size / 2)).astype(int) + 1
            scan = Scan.of(pixels[top:bottom, left:right], np.array([left, top]))
            readings = _read(scan, remove_lines)
    if not readings:
        raise blank_error(name, BlankReason.EMPTY)
    return [_at_working_size(reading, readings[0], scan, pixels.shape) for reading in readings]


def find_ink(pixels: np.ndarray, name: str = "image", remove_lines: bool = True) -> Ink:
    """The likeliest reading, where there are no examples to ask."""
    inks = find_inks(pixels, name, remove_lines)
    if all(ink.blank == BlankReason.RULED for ink in inks):
        raise blank_error(name, BlankReason.RULED)
    if inks[0].blank >= BlankReason.LINES:
        notify(f"{name} {DOUBT}")
    return inks[0]


def ink_of_part(pixels: np.ndarray) -> Ink:
    """A part of an `Ink`'s pixels, brought to the working size."""
    low, high = _box(body_of(pixels))
    part = pixels[low[1] : high[1], low[0] : high[0]]
    size = np.rint((high - low) * INK.side / max(high - low)).astype(int)
    return Ink.stored(framed(resize(part, *size), INK.margin))


def _read(scan: Scan, remove_lines: bool) -> list[Reading]:
    paper = estimate_paper(scan, remove_lines)
    readings = propose_readings(paper, remove_lines)
    return ranked(readings, paper) if remove_lines else readings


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
    even = _evened(scaled, INK.evening if scan.even else INK.photograph_evening)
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
        reading.blank,
        float(left_out),
        crossings(ink),
        reading.layer.noise,
        reading.partial,
        reading.penalty,
        _surroundings(scan.grey, low, high),
    )


def _surroundings(grey: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The scan within some reach of this box, in the middle of a small square."""
    middle, reach = (low + high) / 2, INK.surroundings * (high - low).max() / 2
    left, top = (middle - reach).clip(0).astype(int)
    right, bottom = (middle + reach).astype(int) + 1
    part = grey[top:bottom, left:right]
    height, width = (max(round(GREY_SIDE * side / max(part.shape)), 1) for side in part.shape)
    small = 255 * resize(part, width, height).clip(0, 1)
    square = np.zeros((GREY_SIDE, GREY_SIDE), np.uint8)
    row, column = (GREY_SIDE - height) // 2, (GREY_SIDE - width) // 2
    square[row : row + height, column : column + width] = small
    return square


def _sharpened(ink: np.ndarray) -> np.ndarray:
    """As far as it is out of focus, which fills the loops of an 8."""
    smooth = blur(ink, INK.edge_sigma)
    slopes = cv2.magnitude(*(cv2.Sobel(smooth, -1, k, 1 - k, scale=1 / 8) for k in (0, 1)))
    edge_width = smooth.max() / (quantile(slopes, INK.steep) + 1e-9)
    share = float(np.interp(edge_width, INK.blurred, (0, INK.sharpening)))
    return (ink - share * blur(ink, INK.sharpening_sigma)).clip(0) if share else ink


def _evened(ink: np.ndarray, reach: int) -> np.ndarray:
    """Ink as a share of the darkest nearby, since pressure varies along a stroke."""
    nearby = cv2.dilate(ink, np.ones((2 * reach + 1,) * 2, np.uint8))
    least, share = INK.full
    full = quantile(ink[ink > least * ink.max()], share)
    return (ink / blur(nearby, reach / 2).clip(INK.faintest * full, full)).clip(0, 1)


def _box(ink: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, width, height = cv2.boundingRect((ink > 0).view(np.uint8))
    return np.array([x, y]), np.array([x + width, y + height])
