"""Telling guide lines, which are there to write on, from lines that divide the cells further.

A grid or a set of boxes is accepted only if any lines within its cells are guides. Otherwise the
sheet has more cells than were asked for. Every cell is resampled to one small square for this test,
so that the cells make an array of (rows, columns, y, x). A line's position is its y in that square.
"""

import cv2
import numpy as np

from vision_gm.sheets.grid_checks import (
    CELL_MARGIN,
    FAINT_QUANTILE,
    MARK_THRESHOLD,
    MIN_DRAWN_FRACTION,
    MIN_UNBROKEN_FRACTION,
    SIDE_SAMPLES,
    VISIBLE_STRENGTH,
    SeparateBoxesError,
    larger_grid_error,
)
from vision_gm.sheets.page_view import MIN_LINE_CONTRAST, PageView

LINE_CLEARANCE = 0.09
"""The fraction of a cell, on either side of a line, within which ink may belong to that line."""

_MAX_GUIDES = {"rows": 3, "columns": 1}  # horizontal and vertical lines within one cell
_EVEN_DIVISION_TOLERANCE = 0.06  # distance from a half, a third and so on, as a fraction of a cell
# A line that divides a cell evenly is a guide only below this fraction of the sides' intensity.
_MAX_EVEN_GUIDE_INTENSITY = 0.75
_MIN_CROSSED_FRACTION = 0.4  # fraction of the written cells in which a stroke must cross a guide
_MAX_CAPTION_HEIGHT = 0.4  # fraction of a cell
# Cells are divided if this fraction have a caption, or ink in two parts.
_MIN_FILLED_FRACTION = 0.7


def require_undivided_cells(view: PageView, corners: np.ndarray) -> None:
    """Raise `GridNotFoundError` if the cells have inner lines that are not guides to write on.

    Inner lines that divide the cells evenly, or that have writing on both sides but none across
    them, mean that the sheet has more cells or has captions. `view` is the straightened page.
    `corners` is (rows, columns, 4, 2), with the (x, y) in it of each cell's top left, top right,
    bottom left and bottom right.
    """
    width, height = np.median(corners[:, :, 3] - corners[:, :, 0], axis=(0, 1))
    # Strokes at one height blur into a line, so there must be ink as well.
    is_inked = cv2.dilate(view.ink, np.ones((3, 3), np.uint8)) > MIN_LINE_CONTRAST
    horizontal = _resample_cells(_thicken_lines(view.horizontal * is_inked, height), corners)
    vertical = _resample_cells(_thicken_lines(view.vertical * is_inked.T, width).T, corners)
    for strength, name in ((horizontal, "rows"), (_transpose_cells(vertical), "columns")):
        positions = _find_inner_lines(strength > VISIBLE_STRENGTH, name)
        if positions:
            ink = _resample_cells(view.ink, corners)
            _require_guides(ink if name == "rows" else _transpose_cells(ink), positions, name)


def _thicken_lines(strength: np.ndarray, cell_height: float) -> np.ndarray:
    """Dilate horizontal lines so that none slips between two rows when a cell is resampled.

    The dilation is vertical, and grows with `cell_height`, which is in pixels.
    """
    size = int(cell_height / SIDE_SAMPLES + 2) | 1
    return cv2.dilate(strength, np.ones((size, 1), np.uint8))


def _resample_cells(image: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Resample each cell of an image, given its four corners, and return (rows, columns, y, x).

    Every cell becomes a small square of one fixed size.
    """
    fractions = (np.arange(SIDE_SAMPLES, dtype=np.float32) + 0.5) / SIDE_SAMPLES
    linear = np.array([1 - fractions, fractions])
    bilinear = np.einsum("iy,jx->ijyx", linear, linear).reshape(4, -1)
    image = np.ascontiguousarray(image)
    sampled = []
    for row in corners.astype(np.float32):
        xs, ys = np.einsum("ckd,kp->dcp", row, bilinear)
        sampled.append(cv2.remap(image, xs, ys, cv2.INTER_LINEAR))
    return np.reshape(sampled, (*corners.shape[:2], SIDE_SAMPLES, SIDE_SAMPLES))


def _transpose_cells(cells: np.ndarray) -> np.ndarray:
    """Swap rows with columns and y with x, so that vertical lines in cells become horizontal."""
    return cells.transpose(1, 0, 3, 2)


def _find_inner_lines(is_line: np.ndarray, name: str) -> list[int]:
    """Return each y within a cell at which a horizontal line runs right across most rows of cells.

    Lines near a cell's top or bottom are ignored, and a thick line gives only its middle. `is_line`
    is a mask of (rows, columns, y, x). Scattered or crowded lines raise the error that the grid has
    more "rows" or "columns", as `name` says.
    """
    margin = round(CELL_MARGIN * SIDE_SAMPLES) - 1
    is_drawn = is_line.mean(axis=3) >= MIN_UNBROKEN_FRACTION
    spans_row = is_drawn.mean(axis=1) >= MIN_DRAWN_FRACTION
    spans_row[:, :margin] = spans_row[:, -margin:] = False
    if spans_row.any(axis=1).mean() < 0.5:
        return []
    widened = cv2.dilate(spans_row.view(np.uint8), np.ones((1, 3), np.uint8))
    ys = np.flatnonzero(widened.mean(axis=0) >= 0.5)
    runs = consecutive_runs(ys)
    if not runs or max(len(run) for run in runs) > CELL_MARGIN * SIDE_SAMPLES:
        raise larger_grid_error(name)
    return [round(run.mean()) for run in runs]


def consecutive_runs(indices: np.ndarray) -> list[np.ndarray]:
    """Split ascending integers into runs of consecutive values. An empty array has no runs."""
    if not len(indices):
        return []
    return np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)


def _require_guides(ink: np.ndarray, positions: list[int], name: str) -> None:
    """Raise `GridNotFoundError` unless the horizontal lines at these y in every cell are guides.

    One character is written across a guide, whereas a dividing line has one on each side. Too many
    lines are refused, and so are lines that divide a cell evenly, unless they are faint and written
    across. A caption strip raises `SeparateBoxesError`. `name` is "rows", or "columns" if `ink` is
    transposed.
    """
    if len(positions) > _MAX_GUIDES[name]:
        raise larger_grid_error(name)
    marks = _find_writing(ink)
    is_written = marks.sum(axis=(2, 3)) > SIDE_SAMPLES // 2
    is_crossed = np.any([_stroke_crosses(marks, y) for y in positions], axis=0)
    is_written_across = is_crossed.sum() > _MIN_CROSSED_FRACTION * is_written.sum()
    if _are_even_divisions(positions) and not (is_written_across and _are_faint(ink, positions)):
        raise larger_grid_error(name)
    if is_written_across:
        return

    from_lines = np.abs(np.arange(SIDE_SAMPLES)[:, None] - positions).min(axis=1, keepdims=True)
    strips = np.split(marks & (from_lines > LINE_CLEARANCE * SIDE_SAMPLES), positions, axis=2)
    has_ink = np.array([strip.any(axis=(2, 3)) for strip in strips])
    for outer in (0, -1):
        is_narrow = strips[outer].shape[2] < _MAX_CAPTION_HEIGHT * SIDE_SAMPLES
        if is_narrow and has_ink[outer].mean() > _MIN_FILLED_FRACTION:
            raise SeparateBoxesError("each of its cells is divided, with something in both parts")
    if np.mean(has_ink.sum(axis=0) > 1) > _MIN_FILLED_FRACTION:
        raise larger_grid_error(name)


def _are_even_divisions(positions: list[int]) -> bool:
    """Return whether some of the lines at these y divide a cell into halves, thirds and so on."""
    fractions = (np.array(positions) + 0.5) / SIDE_SAMPLES
    for n_parts in range(2, len(positions) + 2):
        divisions = np.arange(1, n_parts)[:, None] / n_parts
        if np.abs(divisions - fractions).min(axis=1).max() < _EVEN_DIVISION_TOLERANCE:
            return True
    return False


def _are_faint(ink: np.ndarray, positions: list[int]) -> bool:
    """Return whether the horizontal lines at these y are all clearly fainter than the cells' sides.

    `ink` holds the resampled cells, as (rows, columns, y, x). The medians over all the cells are
    compared.
    """
    profiles = np.quantile(ink, FAINT_QUANTILE, axis=3)
    inner = max(np.median(profiles[..., y - 2 : y + 3].max(axis=2)) for y in positions)
    sides = np.median(profiles[..., [0, -1]].max(axis=2))
    return bool(inner < _MAX_EVEN_GUIDE_INTENSITY * sides)


def _find_writing(ink: np.ndarray) -> np.ndarray:
    """Return a mask of the ink in resampled cells that is no part of a long line or of a side."""
    for along_line in ((1, 3), (0, 2)):
        ink = ink - 1.3 * np.quantile(ink, 0.6, axis=along_line, keepdims=True)
    rim = round(LINE_CLEARANCE * SIDE_SAMPLES)
    inner = np.s_[..., rim:-rim, rim:-rim]
    marks = np.zeros(ink.shape, bool)
    marks[inner] = ink[inner] > MARK_THRESHOLD * np.quantile(ink[inner], 0.995)
    return marks


def _stroke_crosses(marks: np.ndarray, y: int) -> np.ndarray:
    """Return, for each cell, whether a stroke crosses the horizontal line at `y`.

    There must be ink just above and just below the line, at a slant of up to 45 degrees. `marks` is
    a mask of the writing, as (rows, columns, y, x).
    """
    distance = round(LINE_CLEARANCE * SIDE_SAMPLES) - 1
    above, below = marks[:, :, y - distance], marks[:, :, y + distance]
    shifts = range(-distance, distance + 1)
    return np.any([(np.roll(below, shift, axis=2) & above).any(axis=2) for shift in shifts], axis=0)
