"""Cutting out the cells of a sheet, once it is known where they are.

`cut_sheet` calls `cut_along_lines` for a grid or boxes, and `cut_around_marks` for unlined rows. A
mark, which is a connected patch of ink, goes to the cell that holds most of it, and is painted out
of the others.
"""

from itertools import product
from typing import NamedTuple

import cv2
import numpy as np
from scipy import sparse

from vision_gm.contours.filters import quantile, resize
from vision_gm.lattice import lattice_grid
from vision_gm.sheets.line_removal import LinePositions, erase_printed_lines
from vision_gm.sheets.show_through import measure_cell_contents
from vision_gm.sheets.unlined_rows import Character, Writing, may_be_two_characters

MIN_CELL_SIDE = 8  # px
_MAX_CELL_SIDE = 128  # px; larger cells are reduced
_MAX_OVERRUN = 0.45  # fraction of a cell by which a stroke is followed into the next
_PADDING = 0.12  # fraction of a cell that is added as paper, so that no stroke runs edge to edge
_UNLINED_CELL_SIDE = 1.6  # multiple of the size of a usual character
_MIN_NOTED_MARK = 0.2  # fraction of the writing's ink, above which an empty place holds a mark

# A pixel becomes paper if removing lines leaves under this fraction of its ink.
_ERASED_BELOW = 0.7
_MARK_THRESHOLD = 0.35  # threshold at a mark's boundary, as a fraction of the ink's intensity
_MIN_MARK_THRESHOLD = 8.0  # grey levels
_MAX_SPECK_SIZE = 0.07  # fraction of a cell; a mark that is smaller and alone is dirt
_MIN_SHARED_FRACTION = 0.33  # A mark is split if this fraction of it lies outside its main cell.

_NO_OWNER, _SHARED = -1, -2  # These stand in place of the index of the cell that owns a mark.


class Sheet(NamedTuple):
    """A page that has been cut into cells."""

    cells: list[list[np.ndarray]]  # 8-bit images, by row and column
    straightened: np.ndarray  # the part of the page that holds the cells
    cell_bounds: np.ndarray  # (rows, columns, 4): left, top, right and bottom in `straightened`
    cleared: np.ndarray  # whether a cell's only mark was painted out, as dirt or show-through
    joined: np.ndarray  # whether marks side by side, with no line around them, were taken for one

    def rotate(self, turns: int) -> "Sheet":
        """Return the sheet and its cells rotated anticlockwise by `turns` right angles."""
        if not turns:
            return self
        columns = list(zip(*self.cells, strict=True))
        left, top, right, bottom = np.moveaxis(np.rot90(self.cell_bounds), 2, 0)
        width = self.straightened.shape[1]
        rotated_once = Sheet(
            cells=[[np.rot90(cell) for cell in column] for column in reversed(columns)],
            straightened=np.rot90(self.straightened),
            cell_bounds=np.dstack([top, width - right, bottom, width - left]),
            cleared=np.rot90(self.cleared),
            joined=np.rot90(self.joined),
        )
        return rotated_once.rotate(turns - 1)

    def invert(self) -> "Sheet":
        """Return the sheet with dark and light swapped in all its images."""
        cells = [[~cell for cell in row] for row in self.cells]
        return self._replace(cells=cells, straightened=~self.straightened)


def cut_along_lines(page: np.ndarray, crossings: np.ndarray, with_gaps: bool) -> Sheet:
    """Cut a page of dark ink into the cells of a printed grid, with the print painted out.

    `crossings` holds the (x, y) at which each horizontal line meets each vertical line. If
    `with_gaps`, every second row and column is the gap between two boxes, and is no cell. The grid
    is straightened first, and large cells are reduced. A stroke that runs over a line stays with
    its own cell. A cell with only a speck, or with ink that shows through from the back, is
    cleared.
    """
    stride = 2 if with_gaps else 1
    straightened, lines = _straighten_grid(page, crossings, stride)
    ys, xs = lines
    height, width = int(ys[1] - ys[0]), int(xs[1] - xs[0])
    paper = _estimate_paper(straightened, cell_side=min(height, width))
    all_ink = np.atleast_3d(cv2.subtract(paper, straightened)).max(axis=2)
    ink, row_bands, column_bands = erase_printed_lines(all_ink, lines, stride)
    is_erased = ink < _ERASED_BELOW * all_ink
    if straightened.ndim == 3:
        is_erased = is_erased[..., None]
    without_print = np.where(is_erased, paper, straightened)

    contents = measure_cell_contents(ink, paper, straightened, lines, stride)
    is_written = contents.stands_out & ~contents.is_blank
    shows_through = contents.stands_out & contents.is_blank
    n_labels, labels = _label_marks(ink, lines, np.where(is_written, contents.peak, np.inf))
    owners = _find_owners(labels, n_labels, lines)

    tops, lefts = ys[:-1:stride], xs[:-1:stride]
    cells: list[list[np.ndarray]] = [[] for _ in tops]
    cleared = np.zeros((len(tops), len(lefts)), bool)
    for row, column in product(range(0, len(ys) - 1, stride), range(0, len(xs) - 1, stride)):
        # The window around a cell has the same margin as the whole grid has.
        top, left = ys[row] - ys[0], xs[column] - xs[0]
        window = np.s_[top : ys[row + 1] + ys[0], left : xs[column + 1] + xs[0]]
        (_, inner_top), (inner_bottom, _) = row_bands[row : row + 2]
        (_, inner_left), (inner_right, _) = column_bands[column : column + 2]
        inside = np.zeros(labels[window].shape, bool)
        inside[inner_top - top : inner_bottom - top, inner_left - left : inner_right - left] = True

        owner = owners[labels[window]]
        own = (owner == row * (len(xs) - 1) + column) | ((owner == _SHARED) & inside)
        is_speck = 0 < np.count_nonzero(own) < _MAX_SPECK_SIZE**2 * inside.sum() / 2
        if is_speck:
            own[:] = False
        cell = _extract_cell(without_print[window], paper[window], inside, own, labels[window] > 0)
        if contents.is_blank[row, column]:
            cell[:] = np.median(cell, axis=(0, 1))
        cells[row // stride].append(cell)
        cleared[row // stride, column // stride] = is_speck or shows_through[row, column]

    corners = lattice_grid(lefts, tops)
    cell_bounds = np.dstack([corners, corners + (width, height)])
    return Sheet(cells, straightened, cell_bounds, cleared, joined=np.zeros_like(cleared))


def cut_around_marks(writing: Writing, characters: list[list[Character]]) -> Sheet:
    """Cut an unlined page into squares of one size, each showing only one character's ink.

    `characters` has, for each row and column, the labels of that character's connected patches of
    ink (marks). An empty place gives bare paper. The result also marks each character that may
    really be two side by side, and each empty place that holds a mark which is not writing.
    """
    bounds = np.full((len(characters), len(characters[0]), 4), np.nan)
    for row, column in np.ndindex(bounds.shape[:2]):
        if marks := characters[row][column]:
            bounds[row, column] = writing.bounds_of(marks)
    centres = (bounds[..., :2] + bounds[..., 2:]) / 2
    column_xs, row_ys = np.nanmedian(centres[..., 0], axis=0), np.nanmedian(centres[..., 1], axis=1)
    centres = np.where(np.isnan(centres), lattice_grid(column_xs, row_ys), centres)
    largest = np.nanmax(bounds[..., 2:] - bounds[..., :2])
    half = int(max(_UNLINED_CELL_SIDE * writing.character_size, largest) / 2) + 2

    paper = cv2.copyMakeBorder(writing.paper, half, half, half, half, cv2.BORDER_REPLICATE)
    labels = np.pad(writing.labels, half)
    page = paper.copy()
    page[half:-half, half:-half] = writing.page

    def cut_square(centre: np.ndarray, marks: Character) -> np.ndarray:
        """Return a square of paper around an (x, y) centre, with only the ink labelled `marks`."""
        left, top = centre.astype(int)  # The padding moves the centre to the square's corner.
        window = np.s_[top : top + 2 * half, left : left + 2 * half]
        own = np.isin(labels[window], marks)
        near_own = cv2.dilate(own.view(np.uint8), np.ones((3, 3), np.uint8)).view(bool)
        square = paper[window].copy()
        square[near_own] = page[window][near_own]
        # The light is evened out, so that the edge of a fold's shadow is not read as a stroke.
        usual_paper = np.median(paper[window][::4, ::4], axis=(0, 1))
        return np.rint(usual_paper * (square / paper[window].clip(1))).clip(0, 255).astype(np.uint8)

    cells, may_be_two = [], []
    for row_centres, row_characters in zip(centres, characters, strict=True):
        places = zip(row_centres, row_characters, strict=True)
        cells.append([cut_square(centre, marks) for centre, marks in places])
        may_be_two.append([may_be_two_characters(writing, marks) for marks in row_characters])
    cell_bounds = np.dstack([centres - half, centres + half])
    joined = np.array(may_be_two)
    cleared = np.isnan(bounds[..., 0])
    if cleared.any():
        ink = np.atleast_3d(cv2.blur(cv2.subtract(paper, page), (3, 3))).max(axis=2)
        faintest = _MIN_NOTED_MARK * np.median(ink[labels > 0])
        for place in map(tuple, np.argwhere(cleared)):
            left, top = centres[place].astype(int) + half // 2
            cleared[place] = ink[top : top + half, left : left + half].max() > faintest
    return Sheet(cells, writing.page, cell_bounds, cleared, joined)


def _straighten_grid(
    page: np.ndarray, crossings: np.ndarray, stride: int
) -> tuple[np.ndarray, LinePositions]:
    """Warp a page so that the grid with these (x, y) crossings is regular, with a margin around it.

    Returns the image and the positions of the lines in it. A cell starts at every `stride`-th line.
    All cells get one size, and so do all the gaps between them. Large cells are reduced.
    """
    heights = np.linalg.norm(np.diff(crossings, axis=0), axis=2).mean(axis=1)
    widths = np.linalg.norm(np.diff(crossings, axis=1), axis=2).mean(axis=0)
    zoom = min(_MAX_CELL_SIDE / max(heights[::stride].mean(), widths[::stride].mean()), 1)
    if zoom < 0.7:  # The warp alone would alias.
        smaller = resize(page, *np.rint(zoom * np.array(page.shape[1::-1])).astype(int))
        crossings = (crossings + 0.5) * np.divide(smaller.shape[1::-1], page.shape[1::-1]) - 0.5
        page = smaller

    # The crossings are extrapolated by one cell, and interpolated to every pixel, axis by axis.
    one_cell = ((1, 1), (1, 1), (0, 0))
    sources = np.pad(crossings, one_cell, "reflect", reflect_type="odd").astype(np.float32)
    lines = []
    for axis, lengths in enumerate((heights, widths)):
        kinds = np.arange(len(lengths)) % stride  # 0 for a cell, and 1 for a gap
        sizes = np.rint(zoom * np.bincount(kinds, weights=lengths) / np.bincount(kinds)).astype(int)
        sizes = sizes.clip(min=[MIN_CELL_SIDE, 1][: len(sizes)])
        cell_side = sizes[0]
        margin = int(np.ceil(_MAX_OVERRUN * cell_side))
        positions = margin + np.cumsum([0, *sizes[kinds]])
        lines.append(positions)
        knots = [margin - cell_side, *positions, positions[-1] + cell_side]
        indices = np.interp(np.arange(positions[-1] + margin), knots, np.arange(len(knots)))
        before = indices.astype(int)
        weight = np.expand_dims(indices % 1, (1 - axis, 2)).astype(np.float32)
        earlier, later = sources.take(before, axis), sources.take(before + 1, axis)
        sources = earlier * (1 - weight) + later * weight
    straightened = cv2.remap(page, sources, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    ys, xs = lines
    return straightened, (ys, xs)


def _estimate_paper(page: np.ndarray, cell_side: int) -> np.ndarray:
    """Return the page without its ink, by a median filter that is about as wide as a cell."""
    step = max(cell_side // 12, 1)
    return cv2.resize(cv2.medianBlur(page[::step, ::step].copy(), 11), page.shape[1::-1])


def _label_marks(
    ink: np.ndarray, lines: LinePositions, peaks: np.ndarray
) -> tuple[int, np.ndarray]:
    """Label the connected patches of a straightened sheet's ink; return (count, label image).

    The count includes the background. The threshold is a fraction of the sheet's usual ink. In a
    cell whose strongest ink, which is given in `peaks`, is far fainter, it is that fraction of the
    cell's peak. It never falls below a floor that is set by the paper's grain. `lines` holds the y
    and the x of the grid's lines.
    """
    ys, xs = lines
    smooth = cv2.GaussianBlur(ink, (3, 3), sigmaX=0)
    on_grid = np.s_[ys[0] : ys[-1], xs[0] : xs[-1]]
    sample = smooth[on_grid][::3, ::3]
    usual = quantile(sample, 0.995)
    floor = np.clip(3 * quantile(sample, 0.7), _MIN_MARK_THRESHOLD, 255)
    thresholds = np.full(ink.shape, max(_MARK_THRESHOLD * usual, floor), np.uint8)
    per_cell = _MARK_THRESHOLD * np.where(peaks < usual / 2, peaks, usual)
    per_cell = per_cell.clip(floor, 255).astype(np.uint8)
    thresholds[on_grid] = per_cell.repeat(np.diff(ys), axis=0).repeat(np.diff(xs), axis=1)
    return cv2.connectedComponents((smooth > thresholds).view(np.uint8))


def _find_owners(labels: np.ndarray, n_labels: int, lines: LinePositions) -> np.ndarray:
    """Return for each labelled patch of ink the flat index of the cell that holds most of it.

    A patch that is spread over several cells gets `_SHARED`. The paper, and a patch that lies
    mostly outside the grid, get `_NO_OWNER`. `lines` holds the y and the x of the grid's lines.
    """
    line_ys, line_xs = lines
    n_rows, n_columns = len(line_ys) - 1, len(line_xs) - 1
    ys, xs = np.nonzero(labels)
    rows = np.searchsorted(line_ys, ys, side="right") - 1
    columns = np.searchsorted(line_xs, xs, side="right") - 1
    on_grid = (rows >= 0) & (rows < n_rows) & (columns >= 0) & (columns < n_columns)
    cells = np.where(on_grid, rows * n_columns + columns, _NO_OWNER)
    # Column 0 of this table counts each mark's pixels outside the grid.
    areas = sparse.csr_array(
        (np.ones(len(ys)), (labels[ys, xs], cells + 1)), shape=(n_labels, n_rows * n_columns + 1)
    )
    largest = areas.max(axis=1).toarray().ravel()
    is_shared = largest < (1 - _MIN_SHARED_FRACTION) * areas.sum(axis=1)
    owners = np.where(is_shared, _SHARED, areas.argmax(axis=1) - 1)
    owners[0] = _NO_OWNER
    return owners


def _extract_cell(
    page: np.ndarray, paper: np.ndarray, inside: np.ndarray, own: np.ndarray, marked: np.ndarray
) -> np.ndarray:
    """Crop a part of a page to one cell and its strokes, paint out other ink, and pad the result.

    The masks are of the area within the cell's sides (`inside`), of the cell's own ink (`own`), and
    of all ink (`marked`). `paper` is the page without any ink.
    """
    square = np.ones((5, 5), np.uint8)
    near_own = cv2.dilate(own.view(np.uint8), square, iterations=2).view(bool)
    foreign = cv2.dilate((marked & ~own).view(np.uint8), square).view(bool) & ~own
    page = page.copy()
    page[foreign] = paper[foreign]
    left, top, width, height = cv2.boundingRect((inside | near_own).view(np.uint8))
    window = np.s_[top : top + height, left : left + width]
    # The padding is a reflection of the cell without its ink. It thus keeps the paper's grain,
    # which the test for a blank cell measures.
    grain = page[window].copy()
    grain[near_own[window]] = paper[window][near_own[window]]
    pad = max(round(_PADDING * max(height, width)), 1)
    cell = cv2.copyMakeBorder(grain, pad, pad, pad, pad, cv2.BORDER_REFLECT)
    cell[pad:-pad, pad:-pad] = page[window]
    return cell
