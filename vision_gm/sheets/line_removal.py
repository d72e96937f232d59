"""Erasing the printed sides and guide lines of cells from the ink of a straightened sheet.

`cut_along_lines` does this before it cuts out the cells. Strokes that cross a line are kept. Ink is
in grey levels, with 0 for paper. The functions erase horizontal lines, and are then run again on
the transposed image.
"""

import cv2
import numpy as np

from vision_gm.contours.filters import quantile
from vision_gm.sheets.guide_lines import LINE_CLEARANCE, consecutive_runs

LinePositions = tuple[np.ndarray, np.ndarray]
"""The y of a straightened sheet's horizontal lines, and the x of its vertical lines."""

Bands = list[tuple[int, int]]
"""For each line, the first row of pixels that it covers, and the row after its last."""

# The cells' sides
_CORE_QUANTILE, _FRINGE_QUANTILE = 0.4, 0.8  # quantiles of the ink along a row of pixels
_ADJACENT_SIDE_INTENSITY = 0.55  # A nearby line of this relative intensity is the next box's side.
_LINE_EDGE_INTENSITY = 0.15  # threshold at a line's edge, as a fraction of its intensity
_STROKE_SLANTS = np.array([0, -0.5, 0.5, -1, 1, -1.6, 1.6])  # dx/dy of strokes that cross a line

# Guide lines
_MIN_CELLS = 6  # With fewer cells, a guide cannot be told from the writing.
_MIN_PRINTED_FRACTION = 0.85  # fraction of the cells that must show a guide
_MIN_HORIZONTAL_GUIDE, _MIN_VERTICAL_GUIDE = 0.5, 0.85  # lengths, as fractions of a cell
_MIN_GUIDE_INTENSITY = 4.0  # grey levels
_BARE_GUIDE_QUANTILE = 0.35  # This quantile along a guide measures it where no stroke lies on it.
_STROKE_OVER_GUIDE = 1.6  # Ink on a guide is a stroke above this multiple of the guide's intensity.


def erase_printed_lines(
    ink: np.ndarray, lines: LinePositions, stride: int
) -> tuple[np.ndarray, Bands, Bands]:
    """Erase the cells' sides and guides from a straightened sheet's ink.

    Guides are lines within the cells to write on. Strokes that cross a line are kept, and `ink`
    itself is not changed. `lines` holds the y and the x of the grid's lines, and a cell starts at
    every `stride`-th of them. Returns the remaining ink, the rows of pixels that each horizontal
    side covers, and the columns that each vertical side covers.
    """
    ys, xs = lines
    height, width = int(ys[1] - ys[0]), int(xs[1] - xs[0])
    tops, lefts = ys[:-1:stride], xs[:-1:stride]
    clean, row_bands = _erase_sides(ink, ys, height)
    clean = _erase_guides(clean, tops, lefts, (height, width), _MIN_HORIZONTAL_GUIDE)
    clean, column_bands = _erase_sides(np.ascontiguousarray(clean.T), xs, width)
    clean = _erase_guides(clean, lefts, tops, (width, height), _MIN_VERTICAL_GUIDE)
    return np.ascontiguousarray(clean.T), row_bands, column_bands


def _erase_sides(ink: np.ndarray, ys: np.ndarray, cell_height: int) -> tuple[np.ndarray, Bands]:
    """Erase the horizontal line near each of `ys`, except where a stroke crosses it.

    Returns the remaining ink, and the rows that each line covers. A line has one width along its
    whole length, so that no character can widen it. Each line is sought within a fifth of
    `cell_height` of its y.
    """
    clean, bands = ink.copy(), []
    radius = max(round(0.2 * cell_height), 2)
    for line_y in ys:
        strip_top = line_y - radius
        first, stop = _find_line_band(ink[strip_top : line_y + radius + 1, ::2])
        top, end = strip_top + first, strip_top + stop
        # A pixel keeps the ink that shows both above and below the line, at any of a few slants.
        above, below = ink[top - 1], ink[end]
        span = end - top + 1
        for y in range(top, end):
            fraction = (y - top + 1) / span
            crossing = []
            for shift in _STROKE_SLANTS * span:
                from_above = np.roll(above, round(shift * fraction))
                from_below = np.roll(below, -round(shift * (1 - fraction)))
                crossing.append(np.minimum(from_above, from_below))
            clean[y] = np.minimum(ink[y], np.max(crossing, axis=0))
        bands.append((top, end))
    return clean, bands


def _find_line_band(strip: np.ndarray) -> tuple[int, int]:
    """Return the first row of the line along a strip's middle, and the row after its last.

    Where two boxes nearly touch, the band takes in the sides of both. It also takes in one row of
    paper on either side.
    """
    core, fringe = np.quantile(strip, (_CORE_QUANTILE, _FRINGE_QUANTILE), axis=1)
    radius = len(strip) // 2
    first = radius - radius // 2
    peak = first + int(fringe[first : radius + radius // 2 + 1].argmax())
    line_rows = [peak, *np.flatnonzero(core > _ADJACENT_SIDE_INTENSITY * fringe[peak])]
    paper_rows = np.flatnonzero(fringe <= fringe.min() + _LINE_EDGE_INTENSITY * np.ptp(fringe))
    top = paper_rows[paper_rows < min(line_rows)].max(initial=0)
    last = paper_rows[paper_rows > max(line_rows)].min(initial=2 * radius)
    return int(top), int(last) + 1


def _erase_guides(
    ink: np.ndarray,
    tops: np.ndarray,
    lefts: np.ndarray,
    cell_shape: tuple[int, int],
    min_length: float,
) -> np.ndarray:
    """Erase the horizontal guide lines, which are known by lying at one height in nearly all cells.

    Ink that is darker or thicker than a guide is kept, as a stroke. The cells start at `tops` and
    `lefts`. A guide spans at least `min_length` of a cell's width. A sheet of fewer than six cells
    is returned unchanged.
    """
    if len(tops) * len(lefts) < _MIN_CELLS:
        return ink
    height, width = cell_shape
    thickened = cv2.dilate(ink, np.ones((max(height // 25, 1) | 1, max(width // 12, 1)), np.uint8))
    cells = [thickened[y : y + height, x : x + width] for y in tops for x in lefts]
    sample = cells[:: len(cells) // 100 + 1]
    common_ink = np.quantile(sample, 1 - _MIN_PRINTED_FRACTION, axis=0, method="lower")
    profile = np.quantile(common_ink, 1 - min_length, axis=1)
    is_guide = profile - np.median(profile) >= _MIN_GUIDE_INTENSITY
    rim = round(LINE_CLEARANCE * height)
    is_guide[:rim] = is_guide[-rim:] = False
    clean = ink.copy()
    for run in consecutive_runs(np.flatnonzero(is_guide)):
        bands = tops[:, None] + np.arange(run[0] - 2, run[-1] + 3)
        clean[bands] = np.minimum(clean[bands], _strokes_over_guide(ink, bands, profile[run].max()))
    return clean


def _strokes_over_guide(ink: np.ndarray, bands: np.ndarray, guide_intensity: float) -> np.ndarray:
    """Return ``ink[bands]`` with only what is darker or thicker than the guide that runs there.

    A guide is a printed line to write on. `bands` has the rows of pixels around the guide, for each
    row of cells. The guide is measured wherever the ink reaches half of `guide_intensity`.
    """
    smooth = cv2.blur(ink, (1, 3))  # This makes a line as dark between two rows as on one.
    is_visible = ink[bands].max(axis=1) >= guide_intensity / 2
    if not is_visible.any():
        return ink[bands]
    intensity = quantile(smooth[bands].max(axis=1)[is_visible], _BARE_GUIDE_QUANTILE)
    thicknesses = (ink[bands] > intensity / 3).sum(axis=1)
    thickness = quantile(thicknesses[is_visible], _BARE_GUIDE_QUANTILE)
    column = np.ones((round(thickness + 1) | 1, 1), np.uint8)
    thicker = cv2.morphologyEx(ink, cv2.MORPH_OPEN, column)
    is_darker = smooth > _STROKE_OVER_GUIDE * intensity
    near_darker = cv2.dilate(is_darker.view(np.uint8), np.ones((3, 3), np.uint8))
    return np.where(near_darker[bands], ink[bands], thicker[bands])
