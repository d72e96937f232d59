"""Taking a straightened sheet's printed lines out of its ink."""

import cv2
import numpy as np

from vision_gm.contours.intensity import quantile
from vision_gm.sheets.settings import CELLS, CHECK

Edges = tuple[np.ndarray, np.ndarray]  # the rows and the columns of a straightened sheet's lines
Bands = list[tuple[int, int]]  # for each line, its first row and the one after its last


def without_print(ink: np.ndarray, edges: Edges, step: int) -> tuple[np.ndarray, Bands, Bands]:
    """Less the cells' sides and guides; and the bands of the level and the upright sides.

    A cell starts at every `step`th edge.
    """
    (rows, columns), size = edges, tuple(int(edge[1] - edge[0]) for edge in edges)
    tops, lefts = rows[:-1:step], columns[:-1:step]
    clean, row_bands = _without_lines(ink, rows, size[0])
    clean = _without_guides(clean, tops, lefts, size, CELLS.guide[0])
    clean, column_bands = _without_lines(np.ascontiguousarray(clean.T), columns, size[1])
    clean = _without_guides(clean, lefts, tops, size[::-1], CELLS.guide[1])
    return np.ascontiguousarray(clean.T), row_bands, column_bands


def _without_lines(ink: np.ndarray, rows: np.ndarray, pitch: int) -> tuple[np.ndarray, Bands]:
    """Less the level lines at these rows, but for the strokes that cross them; and each one's band.

    A line's width is that of its whole length, so that no character can widen it.
    """
    clean, bands, reach = ink.copy(), [], max(round(0.2 * pitch), 2)
    for row in rows:
        top, end = (row - reach + k for k in _band(ink[row - reach : row + reach + 1, ::2]))
        above, below, tall = ink[top - 1], ink[end], end - top + 1
        for y in range(top, end):
            share = (y - top + 1) / tall
            slants = np.array([0, -0.5, 0.5, -1, 1, -1.6, 1.6]) * tall
            crossing = [
                np.minimum(
                    np.roll(above, round(s * share)), np.roll(below, -round(s * (1 - share)))
                )
                for s in slants
            ]
            clean[y] = np.minimum(ink[y], np.max(crossing, axis=0))
        bands.append((top, end))
    return clean, bands


def _band(strip: np.ndarray) -> tuple[int, int]:
    """The first row of the line near the strip's middle, and the one after its last.

    Where two boxes nearly touch, it takes in the sides of both.
    """
    (steady, widest), reach = np.quantile(strip, CELLS.line_quantiles, axis=1), len(strip) // 2
    first = reach - reach // 2
    peak = first + int(widest[first : reach + reach // 2 + 1].argmax())
    peaks = [peak, *np.flatnonzero(steady > CELLS.twin * widest[peak])]
    clear = np.flatnonzero(widest <= widest.min() + CELLS.beside_line * np.ptp(widest))
    top, last = (
        clear[clear < min(peaks)].max(initial=0),
        clear[clear > max(peaks)].min(initial=2 * reach),
    )
    return int(top), int(last) + 1


def _without_guides(
    ink: np.ndarray, tops: np.ndarray, lefts: np.ndarray, size: tuple[int, ...], least_length: float
) -> np.ndarray:
    """Less the level lines to write on, which lie at one place in all the cells that start here."""
    height, width = size
    if len(tops) * len(lefts) < CELLS.least_cells:
        return ink
    slack = cv2.dilate(ink, np.ones((max(height // 25, 1) | 1, max(width // 12, 1)), np.uint8))
    cells = [slack[y : y + height, x : x + width] for y in tops for x in lefts]
    some = cells[:: len(cells) // 100 + 1]
    printed = np.quantile(some, 1 - CELLS.printed, axis=0, method="lower")
    tones = np.quantile(printed, 1 - least_length, axis=1)
    rim = round(CHECK.reach * height)
    is_guide = tones - np.median(tones) >= CELLS.faintest_guide
    is_guide[:rim] = is_guide[-rim:] = False
    places, clean = np.flatnonzero(is_guide), ink.copy()
    for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else ():
        bands = tops[:, None] + np.arange(run[0] - 2, run[-1] + 3)
        clean[bands] = np.minimum(clean[bands], _strokes_over(ink, bands, tones[run].max()))
    return clean


def _strokes_over(ink: np.ndarray, bands: np.ndarray, faintest: float) -> np.ndarray:
    """In these bands of rows, what is darker or thicker than the line that runs through them."""
    smooth = cv2.blur(ink, (1, 3))  # so that a line is as dark between two rows as on one
    peaks, shown = smooth[bands].max(axis=1), ink[bands].max(axis=1) >= faintest / 2
    if not shown.any():
        return ink[bands]
    tone = quantile(peaks[shown], CELLS.bare_guide)
    thickness = quantile((ink[bands] > tone / 3).sum(axis=1)[shown], CELLS.bare_guide)
    thicker = cv2.morphologyEx(
        ink, cv2.MORPH_OPEN, np.ones((round(thickness + 1) | 1, 1), np.uint8)
    )
    is_darker = cv2.dilate(
        (smooth > CELLS.over_guide * tone).view(np.uint8), np.ones((3, 3), np.uint8)
    )
    return np.where(is_darker[bands], ink[bands], thicker[bands])
