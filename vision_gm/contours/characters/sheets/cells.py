"""`cut_sheet`: each cell of a sheet as an image, without the grid or its neighbours' strokes."""

from contextlib import suppress
from typing import Any, NamedTuple

import cv2
import numpy as np
from scipy import sparse

from vision_gm.checks import as_count
from vision_gm.contours.characters.sheets.grid import NoGrid, find_grid
from vision_gm.contours.characters.sheets.lines import without_lines
from vision_gm.contours.characters.sheets.settings import SHEETS
from vision_gm.contours.intensity import displayable, quantile, resize
from vision_gm.errors import InputError
from vision_gm.io.images.read import ImageLike, as_image, is_path


class Sheet(NamedTuple):
    cells: list[list[np.ndarray]]
    straight: np.ndarray  # the whole grid, with cells of one size
    size: tuple[int, int]  # a cell's height and width in it
    margin: tuple[int, int]  # before the first row and column

    def turned(self, turns: int) -> "Sheet":
        """By so many right angles, anticlockwise."""
        places = np.rot90(np.indices((len(self.cells), len(self.cells[0]))), turns, (1, 2))
        cells = [
            [np.rot90(self.cells[r][c], turns) for r, c in row] for row in places.transpose(1, 2, 0)
        ]
        order = slice(None, None, -1 if turns % 2 else 1)
        return Sheet(cells, np.rot90(self.straight, turns), self.size[order], self.margin[order])  # type: ignore[arg-type]


def cut_sheet(image: ImageLike, shape: tuple[int, int]) -> list[list[np.ndarray]]:
    """Find a printed grid in a scan or a photograph, and cut it into its cells.

    Parameters
    ----------
    image : path or array
        It may be turned by up to 45 degrees, seen at a slant or curled, and have other print on it.
    shape : (rows, columns)
        The cells must be about evenly spaced, and have lines on all sides. If there is no such
        grid, `InputError` says so.

    Returns
    -------
    list of rows of 8-bit images
        The lines are painted out. A stroke that runs over one stays with its own cell.

    Examples
    --------
    >>> page = np.full((200, 260), 255, np.uint8)
    >>> page[20:181:80, 10:251] = page[20:181, 10:251:80] = 0
    >>> [len(row) for row in cut_sheet(page, (2, 3))]
    [3, 3]
    """
    return read_sheet(image, as_grid(shape), str(image) if is_path(image) else "image").cells


def as_grid(shape: Any) -> tuple[int, int]:
    if not isinstance(shape, tuple | list | np.ndarray) or len(shape) != 2:
        raise InputError(f"shape must be (rows, columns), not {shape!r}")
    return as_count(shape[0], "rows"), as_count(shape[1], "columns")


def read_sheet(image: ImageLike, shape: tuple[int, int], name: str) -> Sheet:
    page = _as_bytes(as_image(image, name))
    grey = page if page.ndim == 2 else cv2.cvtColor(page, cv2.COLOR_RGB2GRAY)
    low, middle, high = np.quantile(grey[::4, ::4], [0.02, 0.5, 0.98])
    light = high - middle > 3 * (middle - low) + 20
    dark = cv2.LUT(~grey if light else grey, -np.log(np.arange(256, dtype=np.float32) + 20))
    missing = f"no grid of {shape[0]} rows and {shape[1]} columns was found in {name}"
    if min(np.divide(dark.shape, shape)) < 8:
        raise InputError(f"{missing}: its cells would be under 8 px")
    try:
        crossings = find_grid(dark, shape)
    except NoGrid as fault:
        raise InputError(f"{missing}: {_swapped(dark, shape) or fault}") from None
    straight, size, margin = _straightened(page, crossings)
    cells = _cells(~straight if light else straight, shape, size, margin)
    return Sheet(
        [[~cell if light else cell for cell in row] for row in cells], straight, size, margin
    )


def _as_bytes(pixels: np.ndarray) -> np.ndarray:
    """Grey or RGB, with anything transparent on white."""
    if pixels.ndim == 2:
        return pixels if pixels.dtype == np.uint8 else displayable(pixels)[..., 0].copy()
    colour = displayable(pixels)
    if pixels.shape[2] == 4 and np.ptp(pixels[..., 3]):
        return (255 - ~colour * (pixels[..., 3:] / pixels[..., 3].max())).astype(np.uint8)
    return colour


def _swapped(dark: np.ndarray, shape: tuple[int, int]) -> str:
    if shape[0] != shape[1]:
        with suppress(NoGrid):
            find_grid(dark, shape[::-1])
            return f"it has {shape[1]} rows and {shape[0]} columns; swap them, or turn it upright"
    return ""


def _straightened(
    page: np.ndarray, crossings: np.ndarray
) -> tuple[np.ndarray, tuple[int, int], tuple[int, int]]:
    """The grid and some paper around it, the size of its cells, and that margin."""
    pitches = np.array([np.linalg.norm(np.diff(crossings, axis=k), axis=2).mean() for k in (0, 1)])
    zoom = min(SHEETS.largest_cell / pitches.max(), 1)
    size = np.rint(zoom * pitches).astype(int).clip(8)
    margin = np.ceil(SHEETS.overrun * size).astype(int)
    if zoom < 0.7:
        smaller = resize(page, *np.rint(zoom * np.array(page.shape[1::-1])).astype(int))
        crossings = (crossings + 0.5) * np.divide(smaller.shape[1::-1], page.shape[1::-1]) - 0.5
        page = smaller
    sources = np.pad(crossings, ((1, 1), (1, 1), (0, 0)), "reflect", reflect_type="odd").astype(
        np.float32
    )
    for axis in (0, 1):
        places = (
            1
            + np.arange(-margin[axis], (sources.shape[axis] - 3) * size[axis] + margin[axis])
            / size[axis]
        )
        before, share = (
            places.astype(int),
            np.expand_dims(places % 1, (1 - axis, 2)).astype(np.float32),
        )
        sources = sources.take(before, axis) * (1 - share) + sources.take(before + 1, axis) * share
    straight = cv2.remap(page, sources, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return straight, (size[0], size[1]), (margin[0], margin[1])


def _cells(
    straight: np.ndarray, shape: tuple[int, int], size: tuple[int, int], margin: tuple[int, int]
) -> list[list[np.ndarray]]:
    """Of dark ink on light paper."""
    paper = _paper(straight, min(size))
    ink = np.atleast_3d(cv2.subtract(paper, straight)).max(axis=2)
    rows, columns = (margin[k] + size[k] * np.arange(shape[k] + 1) for k in (0, 1))
    clean, row_bands = without_lines(ink, rows, size[0])
    clean, column_bands = without_lines(np.ascontiguousarray(clean.T), columns, size[1])
    clean = np.ascontiguousarray(clean.T)
    erased = clean < 0.7 * ink
    page = np.where(erased if straight.ndim == 2 else erased[..., None], paper, straight)
    marks, owners = _marks(clean, rows, columns)
    peaks = _peaks(clean, rows, columns)
    # Beside the sheet's own writing, what is far fainter is grain or shows through from the back.
    bare = peaks < SHEETS.show_through * np.quantile(peaks, 0.85)
    cells = []
    for row in range(shape[0]):
        for column in range(shape[1]):
            around = np.s_[
                rows[row] - margin[0] : rows[row + 1] + margin[0],
                columns[column] - margin[1] : columns[column + 1] + margin[1],
            ]
            inside = np.zeros(marks[around].shape, bool)
            top, bottom = (
                row_bands[row][1] - around[0].start,
                row_bands[row + 1][0] - around[0].start,
            )
            left, right = (
                column_bands[column][1] - around[1].start,
                column_bands[column + 1][0] - around[1].start,
            )
            inside[top:bottom, left:right] = True
            owner = owners[marks[around]]
            own = (owner == row * shape[1] + column) | ((owner == _SHARED) & inside)
            cell = _cell(page[around], paper[around], inside, own, marks[around] > 0)
            if bare[row, column]:
                cell[:] = np.median(cell, axis=(0, 1))
            cells.append(cell)
    return [cells[start : start + shape[1]] for start in range(0, len(cells), shape[1])]


_NOBODY, _SHARED = -1, -2  # in place of the cell that owns a mark


def _paper(straight: np.ndarray, side: int) -> np.ndarray:
    step = max(side // 12, 1)
    return cv2.resize(cv2.medianBlur(straight[::step, ::step].copy(), 11), straight.shape[1::-1])


def _peaks(ink: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The darkest mark of each cell."""
    smooth = cv2.GaussianBlur(ink, (3, 3), 0)[: rows[-1], : columns[-1]]
    return np.maximum.reduceat(np.maximum.reduceat(smooth, rows[:-1]), columns[:-1], axis=1)


def _marks(ink: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each mark, and for each number the cell that holds most of it."""
    smooth, within = (
        cv2.GaussianBlur(ink, (3, 3), 0),
        np.s_[rows[0] : rows[-1], columns[0] : columns[-1]],
    )
    level = max(
        0.35 * quantile(smooth[within][::3, ::3], 0.995),
        3 * quantile(smooth[within][::3, ::3], 0.7),
        8,
    )
    count, marks = cv2.connectedComponents((smooth > level).view(np.uint8))
    ys, xs = np.nonzero(marks)
    row, column = np.searchsorted(rows, ys, "right") - 1, np.searchsorted(columns, xs, "right") - 1
    on_grid = (row >= 0) & (row < len(rows) - 1) & (column >= 0) & (column < len(columns) - 1)
    cell = np.where(on_grid, row * (len(columns) - 1) + column + 1, 0)
    areas = sparse.csr_array(
        (np.ones(len(ys)), (marks[ys, xs], cell)), (count, len(rows) * len(columns))
    )
    most = areas.max(axis=1).toarray().ravel()
    owners = np.where(
        most < (1 - SHEETS.shared) * areas.sum(axis=1), _SHARED, areas.argmax(axis=1) - 1
    )
    owners[0] = _NOBODY
    return marks, owners


def _cell(
    page: np.ndarray, paper: np.ndarray, inside: np.ndarray, own: np.ndarray, marked: np.ndarray
) -> np.ndarray:
    """The cell's inside, widened to hold its own marks, with all other marks painted over."""
    rim = np.ones((5, 5), np.uint8)
    if np.count_nonzero(own) < (SHEETS.speck * np.sqrt(inside.sum())) ** 2 / 2:
        own = np.zeros_like(own)
    near_own = cv2.dilate(own.view(np.uint8), rim, iterations=2).view(bool)
    foreign = cv2.dilate((marked & ~own).view(np.uint8), rim).view(bool) & ~own
    page = page.copy()
    page[foreign] = paper[foreign]
    left, top, width, height = cv2.boundingRect((inside | near_own).view(np.uint8))
    window = np.s_[top : top + height, left : left + width]
    # The padding mirrors the paper's grain, by which a blank cell is known, and none of its marks.
    grain = page[window].copy()
    grain[near_own[window]] = paper[window][near_own[window]]
    pad = max(round(SHEETS.padding * max(height, width)), 1)
    cell = cv2.copyMakeBorder(grain, pad, pad, pad, pad, cv2.BORDER_REFLECT)
    cell[pad:-pad, pad:-pad] = page[window]
    return cell
