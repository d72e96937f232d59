"""Cutting out a sheet's cells, once it is known where they are."""

from itertools import product
from typing import NamedTuple

import cv2
import numpy as np
from scipy import sparse

from vision_gm.contours.intensity import quantile, resize
from vision_gm.sheets.erasing import Edges, without_print
from vision_gm.sheets.rows import Writing, bounds, may_be_two
from vision_gm.sheets.settings import CELLS, ROWS

_NOBODY, _SHARED = -1, -2  # in place of the cell that owns a mark


class Sheet(NamedTuple):
    cells: list[list[np.ndarray]]
    straight: np.ndarray  # the part of the page that holds them
    places: np.ndarray  # (rows, columns, 4): each one's left, top, right and bottom there
    cleared: np.ndarray  # whether a cell's only mark was painted out, as dirt or show-through
    joined: np.ndarray  # whether marks side by side, with no line around them, were taken for one

    def turned(self, turns: int) -> "Sheet":
        """By so many right angles, anticlockwise."""
        if not turns:
            return self
        cells = [list(map(np.rot90, column)) for column in zip(*self.cells, strict=True)][::-1]
        left, top, right, bottom = np.moveaxis(np.rot90(self.places), 2, 0)
        width = self.straight.shape[1]
        places = np.dstack([top, width - right, bottom, width - left])
        straight, cleared, joined = map(np.rot90, (self.straight, self.cleared, self.joined))
        return Sheet(cells, straight, places, cleared, joined).turned(turns - 1)

    def inverted(self) -> "Sheet":
        cells = [[~cell for cell in row] for row in self.cells]
        return self._replace(cells=cells, straight=~self.straight)


def cut_along_lines(page: np.ndarray, crossings: np.ndarray, with_gaps: bool) -> Sheet:
    """Of dark ink on light paper. `with_gaps`, every second row and column is no cell."""
    step = 2 if with_gaps else 1
    straight, edges = _straightened(page, crossings, step)
    (rows, columns), size = edges, tuple(int(edge[1] - edge[0]) for edge in edges)
    tops, lefts = rows[:-1:step], columns[:-1:step]
    paper = _paper(straight, min(size))
    ink = np.atleast_3d(cv2.subtract(paper, straight)).max(axis=2)
    clean, row_bands, column_bands = without_print(ink, edges, step)
    erased = clean < CELLS.erased * ink
    page = np.where(erased if straight.ndim == 2 else erased[..., None], paper, straight)

    peaks, stands_out, is_bare = _survey(clean, paper, straight, edges, step)
    marks, owners = _marks(clean, edges, np.where(stands_out & ~is_bare, peaks, np.inf))
    cells, cleared = [], np.zeros((len(tops), len(lefts)), bool)
    for row, column in product(range(0, len(rows) - 1, step), range(0, len(columns) - 1, step)):
        top, left = rows[row] - rows[0], columns[column] - columns[0]
        around = np.s_[top : rows[row + 1] + rows[0], left : columns[column + 1] + columns[0]]
        inside = np.zeros(marks[around].shape, bool)
        inside[
            row_bands[row][1] - top : row_bands[row + 1][0] - top,
            column_bands[column][1] - left : column_bands[column + 1][0] - left,
        ] = True
        owner = owners[marks[around]]
        own = (owner == row * (len(columns) - 1) + column) | ((owner == _SHARED) & inside)
        is_speck = 0 < np.count_nonzero(own) < CELLS.speck**2 * inside.sum() / 2
        own &= not is_speck
        cell = _cell(page[around], paper[around], inside, own, marks[around] > 0)
        if is_bare[row, column]:
            cell[:] = np.median(cell, axis=(0, 1))
        cells.append(cell)
        cleared[row // step, column // step] = is_speck or (is_bare & stands_out)[row, column]
    corners = np.dstack(np.meshgrid(lefts, tops))
    in_rows = [cells[start : start + len(lefts)] for start in range(0, len(cells), len(lefts))]
    places = np.dstack([corners, corners + size[::-1]])
    return Sheet(in_rows, straight, places, cleared, joined=np.zeros_like(cleared))


def cut_around_marks(writing: Writing, characters: list[list[list[int]]]) -> Sheet:
    """Squares of one size, each around a character's marks. An empty place gives bare paper."""
    boxes = np.array([[bounds(writing, m) if m else [np.nan] * 4 for m in r] for r in characters])
    centres = (boxes[..., :2] + boxes[..., 2:]) / 2
    usual = np.nanmedian(centres[..., 0], axis=0), np.nanmedian(centres[..., 1], axis=1)
    centres = np.where(np.isnan(centres), np.dstack(np.meshgrid(*usual)), centres)
    half = int(max(ROWS.cell * writing.size, np.nanmax(boxes[..., 2:] - boxes[..., :2])) / 2) + 2
    paper = cv2.copyMakeBorder(writing.paper, *[half] * 4, cv2.BORDER_REPLICATE)
    page, marks = paper.copy(), np.pad(writing.marks, half)
    page[half:-half, half:-half] = writing.page

    def cell(centre: np.ndarray, own_marks: list[int]) -> np.ndarray:
        left, top = centre.astype(int)
        around = np.s_[top : top + 2 * half, left : left + 2 * half]
        own = np.isin(marks[around], own_marks)
        near_own = cv2.dilate(own.view(np.uint8), np.ones((3, 3), np.uint8)).view(bool)
        kept = paper[around].copy()
        kept[near_own] = page[around][near_own]
        return kept

    cells = [list(map(cell, *row)) for row in zip(centres, characters, strict=True)]
    places = np.dstack([centres - half, centres + half])
    joined = np.array([[may_be_two(writing, marks) for marks in row] for row in characters])
    return Sheet(cells, writing.page, places, cleared=np.zeros_like(joined), joined=joined)


def _straightened(page: np.ndarray, crossings: np.ndarray, step: int) -> tuple[np.ndarray, Edges]:
    """The grid with some paper around it. All cells have one size, and so have all gaps."""
    spans = [np.linalg.norm(np.diff(crossings, axis=k), axis=2).mean(axis=1 - k) for k in (0, 1)]
    zoom = min(CELLS.largest / max(lengths[::step].mean() for lengths in spans), 1)
    if zoom < 0.7:
        smaller = resize(page, *np.rint(zoom * np.array(page.shape[1::-1])).astype(int))
        crossings = (crossings + 0.5) * np.divide(smaller.shape[1::-1], page.shape[1::-1]) - 0.5
        page = smaller
    margins = ((1, 1), (1, 1), (0, 0))
    sources = np.pad(crossings, margins, "reflect", reflect_type="odd").astype(np.float32)
    edges = []
    for axis, lengths in enumerate(spans):
        kinds = np.arange(len(lengths)) % step
        sizes = np.rint(zoom * np.bincount(kinds, lengths) / np.bincount(kinds)).astype(int)
        sizes = sizes.clip([CELLS.least, 1][: len(sizes)])
        margin = int(np.ceil(CELLS.overrun * sizes[0]))
        edges.append(margin + np.cumsum([0, *sizes[kinds]]))
        knots = [margin - sizes[0], *edges[-1], edges[-1][-1] + sizes[0]]
        places = np.interp(np.arange(edges[-1][-1] + margin), knots, np.arange(len(knots)))
        before = places.astype(int)
        share = np.expand_dims(places % 1, (1 - axis, 2)).astype(np.float32)
        sources = sources.take(before, axis) * (1 - share) + sources.take(before + 1, axis) * share
    straight = cv2.remap(page, sources, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return straight, (edges[0], edges[1])


def _paper(page: np.ndarray, side: int) -> np.ndarray:
    """The page without its ink, given the side of a cell."""
    step = max(side // 12, 1)
    return cv2.resize(cv2.medianBlur(page[::step, ::step].copy(), 11), page.shape[1::-1])


def _survey(
    ink: np.ndarray, paper: np.ndarray, straight: np.ndarray, edges: Edges, step: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's darkest tone, whether that stands out from the grain, and whether it is bare.

    Beside the sheet's own writing, what is far fainter is grain or shows through from the back,
    unless it is as sharp as pencil is.
    """
    rows, columns = edges
    smooth = cv2.GaussianBlur(ink, (3, 3), 0)
    detail = cv2.subtract(
        smooth, cv2.GaussianBlur(smooth, (0, 0), CELLS.detail * (rows[1] - rows[0]))
    )
    peaks, details = (
        np.maximum.reduceat(
            np.maximum.reduceat(image[: rows[-1], : columns[-1]], rows[:-1]), columns[:-1], axis=1
        ).astype(float)
        for image in (smooth, detail)
    )
    # What is lighter than the paper is grain alone, and is half of it.
    lighter = cv2.subtract(cv2.GaussianBlur(straight, (3, 3), 0), paper)[::3, ::3]
    noise = max(np.sqrt(2 * np.mean(np.square(lighter.clip(0, quantile(lighter, 0.95) + 1.0)))), 1)
    stands_out = peaks > CELLS.pencil_noises * noise
    cells = np.s_[::step, ::step]
    usual, sharpness = np.quantile(peaks[cells], 0.85), details / peaks.clip(1)
    usual_sharpness = np.median(sharpness[cells][peaks[cells] >= usual])
    is_pencil = stands_out & (sharpness > CELLS.pencil_sharpness * usual_sharpness)
    return peaks, stands_out, (peaks < CELLS.show_through * usual) & ~is_pencil


def _marks(ink: np.ndarray, edges: Edges, peaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each mark, and for each number the cell that holds most of it.

    A mark ends at a share of the sheet's ink, or of its cell's peak where that is fainter.
    """
    rows, columns = edges
    smooth = cv2.GaussianBlur(ink, (3, 3), 0)
    within = np.s_[rows[0] : rows[-1], columns[0] : columns[-1]]
    sample = smooth[within][::3, ::3]
    usual = quantile(sample, 0.995)
    least = np.clip(3 * quantile(sample, 0.7), CELLS.least_mark, 255)
    levels = np.full(ink.shape, max(CELLS.mark * usual, least), np.uint8)
    own = np.where(peaks < usual / 2, CELLS.mark * peaks, CELLS.mark * usual).clip(least, 255)
    levels[within] = own.astype(np.uint8).repeat(np.diff(rows), 0).repeat(np.diff(columns), 1)
    count, marks = cv2.connectedComponents((smooth > levels).view(np.uint8))
    ys, xs = np.nonzero(marks)
    row, column = np.searchsorted(rows, ys, "right") - 1, np.searchsorted(columns, xs, "right") - 1
    on_grid = (row >= 0) & (row < len(rows) - 1) & (column >= 0) & (column < len(columns) - 1)
    cell = np.where(on_grid, row * (len(columns) - 1) + column + 1, 0)
    areas = sparse.csr_array(
        (np.ones(len(ys)), (marks[ys, xs], cell)), (count, len(rows) * len(columns))
    )
    most = areas.max(axis=1).toarray().ravel()
    owners = np.where(
        most < (1 - CELLS.shared) * areas.sum(axis=1), _SHARED, areas.argmax(axis=1) - 1
    )
    owners[0] = _NOBODY
    return marks, owners


def _cell(
    page: np.ndarray, paper: np.ndarray, inside: np.ndarray, own: np.ndarray, marked: np.ndarray
) -> np.ndarray:
    """The cell's inside, widened to hold its own marks, with all other marks painted over."""
    rim = np.ones((5, 5), np.uint8)
    near_own = cv2.dilate(own.view(np.uint8), rim, iterations=2).view(bool)
    foreign = cv2.dilate((marked & ~own).view(np.uint8), rim).view(bool) & ~own
    page = page.copy()
    page[foreign] = paper[foreign]
    left, top, width, height = cv2.boundingRect((inside | near_own).view(np.uint8))
    window = np.s_[top : top + height, left : left + width]
    # The padding mirrors the paper's grain, by which a blank cell is known, and none of its marks.
    grain = page[window].copy()
    grain[near_own[window]] = paper[window][near_own[window]]
    pad = max(round(CELLS.padding * max(height, width)), 1)
    cell = cv2.copyMakeBorder(grain, pad, pad, pad, pad, cv2.BORDER_REFLECT)
    cell[pad:-pad, pad:-pad] = page[window]
    return cell
