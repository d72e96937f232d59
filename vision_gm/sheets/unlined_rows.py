"""Finding rows of characters on a page without a grid, be they printed or written freehand.

`cut_sheet` tries this last. The writing (unlined_ink.py) is split into marks, which are its
connected components. The marks are grouped into rows, and each row into characters. Lengths are
multiples of the size of a usual character, unless another unit is given.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter1d

from vision_gm.contours.filters import resize
from vision_gm.sheets.grid_checks import GridNotFoundError, format_count
from vision_gm.sheets.unlined_ink import MAX_MARK_SIZE, MAX_SPECK_SIZE, find_ink, usual_extent

Character = list[int]
"""The labels of the marks that make up one character. An empty place has none."""

_MAX_PAGE_SIDE = 2400  # px

# Rows
_MAX_SLANT = 30  # degrees
_MAX_SLANT_POINTS = 50_000  # number of ink pixels that are sampled to find the slant
_CHARACTER_PIXELS = 8  # px across a character, in the reduced view in which rows are followed
_ROW_SIGMA = 0.35  # blur across a row, which joins the parts of a character
_MIN_ROW_DENSITY = 0.12  # fraction of the usual density of ink
_SAME_ROW_DISTANCE = 0.6  # Two parts belong to one row if their y differ by less than this.

# Characters
_MAX_CHARACTER_HEIGHT = 2.3
# Marks may be one character within this fraction of the column spacing.
_MAX_JOINED_DISTANCE = 0.55
_SURE_INNER_GAP, _MAX_INNER_GAP = 0.15, 0.45  # gaps that surely, and that may, lie in a character
_MAX_WIDTH_RATIO = 1.25  # width of joined marks, relative to the widest character in the row
_MAX_ASPECT_RATIO = 1.7  # width of joined marks, relative to the usual height
_COLUMN_TOLERANCE = 0.3  # A character is in a column within this fraction of the column spacing.


class Writing(NamedTuple):
    """A page of dark ink, with its marks (connected patches of ink) labelled and measured."""

    page: np.ndarray
    paper: np.ndarray  # the page without its ink
    labels: np.ndarray  # an image of each pixel's mark, with 0 for paper
    bounds: np.ndarray  # each mark's left, top, right and bottom
    areas: np.ndarray  # each mark's area in px; 0 for a mark that is not writing
    character_size: float  # px across a usual character
    n_doubtful_rows: int = 0  # rows that were taken for pencil, but may be show-through

    def bounds_of(self, marks: Character) -> np.ndarray:
        """Return the (left, top, right, bottom) around all the marks that have these labels."""
        bounds = self.bounds[marks]
        return np.concatenate([bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)])


def find_unlined_rows(
    page: np.ndarray, shape: tuple[int, int]
) -> tuple[Writing, list[list[Character]]]:
    """Find (rows, columns) characters on a page of dark ink that has no grid.

    Returns the page with its connected patches of ink labelled, after a rotation that makes its
    rows horizontal, and the labels of the patches in each row and column. A large page is reduced
    first, and an empty place has no labels. Raises `GridNotFoundError` if the writing has another
    shape.
    """
    n_rows, n_columns = shape
    zoom = _MAX_PAGE_SIDE / max(page.shape[:2])
    if zoom < 1:
        page = resize(page, *np.rint(zoom * np.array(page.shape[1::-1])).astype(int))
    narrow, wide = sorted(np.divide(page.shape[:2], shape))
    room = float(min(wide, 2 * narrow))
    ink = find_ink(page, room, n_rows * n_columns)
    writing, rows = _arrange_writing(page, ink.paper, ink.sure, n_columns)
    n_sure_rows = len(rows)
    if ink.possible is not ink.sure:
        # Doubtful marks are writing only if they fill further places in an orderly way.
        fuller = _arrange_writing(page, ink.paper, ink.possible, n_columns)
        if _fullness(*fuller, n_columns) > _fullness(writing, rows, n_columns):
            writing, rows = fuller
    n_doubtful = max(len(rows) - n_sure_rows, 0)
    if len(rows) != n_rows:
        found = format_count(len(rows), "row")
        if n_doubtful:
            found += f", of which {n_doubtful} may be pencil or show-through"
        raise GridNotFoundError(f"its writing lies in {found}")
    writing = writing._replace(n_doubtful_rows=n_doubtful)
    return writing, _split_rows(writing, rows, n_columns)


def may_be_two_characters(writing: Writing, marks: Character) -> bool:
    """Return whether one character's patches of ink form two sizeable parts side by side.

    `marks` holds the patches' labels. Both 八 and 11 pass, so this is only a reason for a warning.
    """
    from_left = sorted(marks, key=lambda mark: writing.bounds[mark, ::2].sum())
    for split in range(1, len(marks)):
        first, second = writing.bounds_of(from_left[:split]), writing.bounds_of(from_left[split:])
        sizes = np.array([first[2:] - first[:2], second[2:] - second[:2]])
        overlap = first[2] - second[0]
        are_side_by_side = overlap <= sizes[:, 0].min() / 2
        if are_side_by_side and sizes.max(axis=1).min() >= MAX_SPECK_SIZE * writing.character_size:
            return True
    return False


def _arrange_writing(
    page: np.ndarray, paper: np.ndarray, is_ink: np.ndarray, n_columns: int
) -> tuple[Writing, list[np.ndarray]]:
    """Rotate a page so that the ink in a mask runs horizontally, and group that ink into rows."""
    writing = _label_writing(page, paper, is_ink)
    if degrees := _estimate_slant(writing):
        writing = _label_writing(*_rotate_page(page, paper, is_ink, degrees))
    return writing, _group_into_rows(writing, n_columns)


def _label_writing(page: np.ndarray, paper: np.ndarray, is_ink: np.ndarray) -> Writing:
    """Label the connected patches in a mask of ink, and estimate the size of a character.

    A patch that is far too large for writing gets the area 0.
    """
    _, labels, stats, _ = cv2.connectedComponentsWithStats(is_ink.view(np.uint8))
    corners, sizes = stats[:, :2], stats[:, 2:4]
    extents = sizes.max(axis=1)
    character_size = usual_extent(extents[1:])
    areas = np.where(extents < MAX_MARK_SIZE * character_size, stats[:, cv2.CC_STAT_AREA], 0)
    areas[0] = 0
    bounds = np.hstack([corners, corners + sizes])
    return Writing(page, paper, labels, bounds, areas, character_size)


def _split_rows(writing: Writing, rows: list[np.ndarray], n_columns: int) -> list[list[Character]]:
    """Split each row's patches of ink into `n_columns` places, or raise `GridNotFoundError`."""
    row_height = np.median([np.ptp(writing.bounds[row][:, 1::2]) for row in rows])
    height = min(row_height, writing.character_size)
    characters = [_group_into_characters(writing, row, n_columns, height) for row in rows]
    return _assign_columns(writing, characters, n_columns)


def _fullness(writing: Writing, rows: list[np.ndarray], n_columns: int) -> int:
    """Return the rows' filled places less their empty ones, or 0 if they lack `n_columns`."""
    try:
        characters = _split_rows(writing, rows, n_columns)
    except GridNotFoundError:
        return 0
    return sum(1 if marks else -1 for row in characters for marks in row)


def _estimate_slant(writing: Writing) -> float:
    """Return the angle of the rows in degrees: that at which the ink's projection is sharpest.

    The rows are those of the writing, and only moderate angles are tried, in steps of half a
    degree.
    """
    points = np.argwhere(writing.areas[writing.labels])
    sample = points[:: len(points) // _MAX_SLANT_POINTS + 1]
    ys, xs = sample.T * _CHARACTER_PIXELS / (2 * writing.character_size)

    def sharpness(degrees: float) -> float:
        """Return the sum of squares of the ink's projection along rows that run at this angle."""
        heights = ys * np.cos(np.radians(degrees)) - xs * np.sin(np.radians(degrees))
        profile = np.bincount((heights - heights.min()).astype(int)).astype(float)
        return float(np.square(gaussian_filter1d(profile, sigma=1, mode="constant")).sum())

    # The smallest angles come first, so that they win a tie.
    angles = sorted(np.arange(-_MAX_SLANT, _MAX_SLANT + 0.1, 0.5), key=abs)
    return float(max(angles, key=sharpness))


def _rotate_page(
    page: np.ndarray, paper: np.ndarray, is_ink: np.ndarray, degrees: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rotate a page, its paper and the mask of its ink anticlockwise onto a larger canvas.

    The page's new corners are filled from `paper`.
    """
    size = np.array(page.shape[1::-1])
    matrix = cv2.getRotationMatrix2D(size / 2, degrees, scale=1)
    larger = np.abs(matrix[:, :2]) @ size
    matrix[:, 2] += (larger - size) / 2
    canvas_size = larger.astype(int)
    paper = cv2.warpAffine(paper, matrix, canvas_size, borderMode=cv2.BORDER_REPLICATE)
    page = cv2.warpAffine(
        page, matrix, canvas_size, paper.copy(), borderMode=cv2.BORDER_TRANSPARENT
    )
    return page, paper, cv2.warpAffine(is_ink * np.uint8(255), matrix, canvas_size) > 100


def _is_large(writing: Writing, marks: np.ndarray) -> np.ndarray:
    """Return whether each patch of ink with one of these labels is larger than a dot or a speck."""
    bounds = writing.bounds[marks]
    return (bounds[:, 2:] - bounds[:, :2]).max(axis=1) >= MAX_SPECK_SIZE * writing.character_size


def _group_into_rows(writing: Writing, n_columns: int) -> list[np.ndarray]:
    """Return the labels of the connected patches of ink in each row of writing, from the top.

    A row is a ridge of the ink, once that is blurred along the row. Patches join the nearest ridge.
    The blur is about as long as the writing's width divided by `n_columns`.
    """
    size = writing.character_size
    marks = np.flatnonzero(writing.areas)
    bounds, is_large = writing.bounds[marks], _is_large(writing, marks)
    zoom = min(_CHARACTER_PIXELS / size, 1)
    step = max(np.ptp(bounds[is_large, ::2]) / n_columns, size)
    ink = np.isin(writing.labels, marks[is_large]).astype(np.float32)
    ink = cv2.resize(ink, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    sigma_x, sigma_y = zoom * step, zoom * _ROW_SIGMA * size
    density = cv2.GaussianBlur(ink, (0, 0), sigma_x, sigmaY=sigma_y, borderType=cv2.BORDER_CONSTANT)
    curvature = -cv2.Sobel(density, -1, dx=0, dy=2, borderType=cv2.BORDER_CONSTANT)

    centres = ((bounds[:, :2] + bounds[:, 2:]) / 2 * zoom).clip(0, np.subtract(ink.shape[::-1], 1))
    xs, ys = centres.astype(int).T
    is_ridge = curvature > _MIN_ROW_DENSITY * max(np.median(curvature[ys, xs][is_large]), 0)
    _, ridges = cv2.connectedComponents(is_ridge.view(np.uint8), connectivity=4)
    nearest = distance_transform_edt(~is_ridge, return_distances=False, return_indices=True)
    ridge_of_mark = ridges[tuple(nearest[:, ys, xs])]
    parts = [marks[ridge_of_mark == ridge] for ridge in np.unique(ridge_of_mark[is_large])]

    # A wide gap breaks a row's ridge into parts, which lie at one height.
    heights = np.array([writing.bounds[part, 1::2].mean() for part in parts])
    order = np.argsort(heights)
    starts = np.flatnonzero(np.diff(heights[order]) > _SAME_ROW_DISTANCE * size) + 1
    return [np.concatenate([parts[k] for k in row]) for row in np.split(order, starts)]


def _group_into_characters(
    writing: Writing, row: np.ndarray, n_columns: int, height: float
) -> list[Character]:
    """Group one row's labelled patches of ink into characters, from left to right.

    A character is about `height` pixels high. The closest neighbours are joined for as long as they
    may be one character. Wider gaps are bridged only while there are more than `n_columns` groups.
    A dot joins a character close by, and is otherwise dropped as dirt.
    """
    is_large = _is_large(writing, row)
    large, specks = row[is_large], row[~is_large]
    groups = [[mark] for mark in large[np.argsort(writing.bounds[large, ::2].sum(axis=1))]]
    step = np.ptp(writing.bounds[large, ::2]) / max(n_columns - 0.5, 1)
    while len(groups) > 1:
        max_gap = _MAX_INNER_GAP if len(groups) > n_columns else _SURE_INNER_GAP
        distances = _joining_distances(writing, groups, max_gap * height, height)
        if distances.min() >= _MAX_JOINED_DISTANCE * step:
            break
        k = int(distances.argmin())
        groups[k : k + 2] = [groups[k] + groups[k + 1]]

    bounds = np.array([writing.bounds_of(group) for group in groups])
    for speck in specks:  # A dot belongs to a character close by, and is dirt elsewhere.
        centre = writing.bounds[speck].reshape(2, 2).mean(axis=0)
        gaps = np.maximum(bounds[:, :2] - centre, centre - bounds[:, 2:]).max(axis=1)
        if gaps.min() < writing.character_size / 2:
            groups[gaps.argmin()].append(speck)
    return groups


def _joining_distances(
    writing: Writing, groups: list[Character], max_gap: float, height: float
) -> np.ndarray:
    """Return the distance in x between the centres of each two neighbouring groups of marks.

    A mark is a connected patch of ink. The distance is 0 if two groups mostly overlap. Otherwise it
    is infinite if they lie over `max_gap` pixels apart, or are together too wide for one character
    of this `height`.
    """
    left, _, right, _ = np.transpose([writing.bounds_of(group) for group in groups])
    widths = right - left
    joined_widths = np.maximum(right[1:], right[:-1]) - np.minimum(left[1:], left[:-1])
    max_width = max(_MAX_WIDTH_RATIO * widths.max(), writing.character_size)
    max_width = min(max_width, _MAX_ASPECT_RATIO * height)
    overlaps = widths[1:] + widths[:-1] - joined_widths
    distances = np.diff(left + right) / 2
    distances[(joined_widths > max_width) | (left[1:] - right[:-1] > max_gap)] = np.inf
    distances[overlaps > np.minimum(widths[1:], widths[:-1]) / 2] = 0
    return distances


def _assign_columns(
    writing: Writing, rows: list[list[Character]], n_columns: int
) -> list[list[Character]]:
    """Return the rows of characters with exactly `n_columns` places each; an empty place is [].

    A row may lack characters only if at least half the rows are full and line up, and so show where
    its columns are. Otherwise `GridNotFoundError` says what was found. It is also raised if a row
    has too many characters, or if one is so tall that two rows must have run together.
    """
    row_bounds = [np.array([writing.bounds_of(marks) for marks in row]) for row in rows]
    tallest = max((bounds[:, 3] - bounds[:, 1]).max() for bounds in row_bounds)
    if tallest > _MAX_CHARACTER_HEIGHT * writing.character_size:
        raise GridNotFoundError("its rows of writing run into each other")
    centres = [bounds[:, ::2].mean(axis=1) for bounds in row_bounds]
    full_rows = np.array([xs for xs in centres if len(xs) == n_columns])
    if len(full_rows) < len(rows) / 2:
        counts = sorted({len(row) for row in rows})
        found = format_count(counts[-1], "character")
        if len(counts) > 1:
            found = f"{counts[0]} to {found}"
        raise GridNotFoundError(f"its rows of writing have {found}")

    column_xs = np.median(full_rows, axis=0)
    tolerance = _COLUMN_TOLERANCE * np.ptp(column_xs) / max(n_columns - 1, 1)
    are_aligned = np.quantile(np.abs(full_rows - column_xs), 0.95) < tolerance
    assigned = []
    for number, (row, xs) in enumerate(zip(rows, centres, strict=True), start=1):
        if len(row) == n_columns:
            assigned.append(row)
            continue
        nearest = np.abs(xs[:, None] - column_xs).argmin(axis=1)
        is_in_columns = np.abs(xs - column_xs[nearest]).max() < tolerance
        if not (are_aligned and is_in_columns and np.diff(nearest).all()):
            found = format_count(len(row), "character")
            raise GridNotFoundError(f"row {number} of its writing has {found}")
        by_column = dict(zip(nearest, row, strict=True))
        assigned.append([by_column.get(column, []) for column in range(n_columns)])
    return assigned
