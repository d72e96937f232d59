"""Finding the cells of a sheet that hold only grain, or ink that shows through from the back.

`cut_along_lines` paints these cells blank. They are known by comparison with the sheet's own
writing, which a cell's image alone does not allow. Every other cell is judged later, on its own, in
contours/characters/blank_cells.py.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.filters import quantile
from vision_gm.sheets.line_removal import LinePositions

_USUAL_INK_QUANTILE = 0.85  # quantile of the cells' peaks that stands for the sheet's writing
# Below this fraction of the usual ink, a mark counts only if it is pencil.
_MAX_SHOW_THROUGH = 0.15
_MIN_PENCIL_SNR = 12.0  # Pencil has at least this many times the paper's noise.
_MIN_PENCIL_SHARPNESS = 0.8  # Pencil has at least this fraction of the usual ink's sharpness.
_SHARPNESS_SIGMA = 0.04  # fraction of a cell: the blur against which sharpness is measured


class CellContents(NamedTuple):
    """Measures of each rectangle between a sheet's lines, as arrays of (rows, columns)."""

    peak: np.ndarray  # the strongest ink, in grey levels
    stands_out: np.ndarray  # whether that ink stands out from the paper's grain
    is_blank: np.ndarray  # whether it is only grain or show-through


def measure_cell_contents(
    ink: np.ndarray, paper: np.ndarray, page: np.ndarray, lines: LinePositions, stride: int
) -> CellContents:
    """Measure the strongest ink in each cell of a straightened page, and find the blank cells.

    A cell is blank if it is far fainter than the sheet's writing, unless its ink stands out from
    the grain and is nearly as sharp as that writing, as pencil is. The results cover the gaps
    between boxes too. `ink` is without the printed lines, and a cell starts at every `stride`-th of
    the `lines`. `paper` is the page without any ink, against which its grain is measured.
    """
    ys, _ = lines
    smooth = cv2.GaussianBlur(ink, (3, 3), sigmaX=0)
    blurred = cv2.GaussianBlur(smooth, (0, 0), sigmaX=_SHARPNESS_SIGMA * (ys[1] - ys[0]))
    peaks = _maximum_per_cell(smooth, lines)
    sharpness = _maximum_per_cell(cv2.subtract(smooth, blurred), lines) / peaks.clip(1)
    stands_out = peaks > _MIN_PENCIL_SNR * _estimate_grain(page, paper)

    cells = np.s_[::stride, ::stride]
    usual_peak = np.quantile(peaks[cells], _USUAL_INK_QUANTILE)
    usual_sharpness = np.median(sharpness[cells][peaks[cells] >= usual_peak])
    is_pencil = stands_out & (sharpness > _MIN_PENCIL_SHARPNESS * usual_sharpness)
    is_blank = (peaks < _MAX_SHOW_THROUGH * usual_peak) & ~is_pencil
    return CellContents(peaks, stands_out, is_blank)


def _maximum_per_cell(image: np.ndarray, lines: LinePositions) -> np.ndarray:
    """Return the image's maximum in each rectangle between the lines, as (rows, columns)."""
    ys, xs = lines
    by_row = np.maximum.reduceat(image[: ys[-1], : xs[-1]], ys[:-1], axis=0)
    return np.maximum.reduceat(by_row, xs[:-1], axis=1).astype(float)


def _estimate_grain(page: np.ndarray, paper: np.ndarray) -> float:
    """Return the standard deviation of the page about its paper, in grey levels and at least 1.

    What is lighter than the paper holds no ink, and has half of the grain's variance.
    """
    lighter = cv2.subtract(cv2.GaussianBlur(page, (3, 3), sigmaX=0), paper)[::3, ::3]
    clipped = lighter.clip(0, quantile(lighter, 0.95) + 1.0)
    return max(np.sqrt(2 * np.mean(np.square(clipped))), 1)
