"""Finding the boxes of a form, however many there are, by their closed outlines.

`cut_sheet` tries this when it finds no grid. The outlines also tell which shape a sheet really has,
for the message that refuses it. A rectangle is given as (left, top, right, bottom) in the view.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from vision_gm.contours.filters import quantile
from vision_gm.sheets.grid_checks import require_even_spacing
from vision_gm.sheets.guide_lines import require_undivided_cells
from vision_gm.sheets.page_view import LINE_TOLERANCE, MIN_LINE_LENGTH, PageView, make_page_view

_MAX_VIEW_SIDE = 2000  # px
_MAX_ZOOM = 1.5

# One box
_MIN_SIDE_STRENGTH = 0.3  # line strength that a box's side needs
_MIN_SIDE_CONTRAST = 0.04
_MIN_RELATIVE_CONTRAST = 0.2  # a side's contrast, as a fraction of the darkest ink
_DILATION = 2  # Lines are dilated by this many px each way, to close a box's corners.
_AREA_TOLERANCE = 0.2  # fraction by which a box's area may differ from its bounding rectangle's

# The boxes of one form
_SIZE_TOLERANCE = 0.15  # Boxes have one size if the logarithms of their sides differ by less.
_MAX_SIZES = 4  # number of box sizes that are tried
_MIN_ROW_DISTANCE = 0.28  # distance between the centres of two rows or columns, in box sizes
_MAX_NEIGHBOUR_DISTANCE = 2.4  # distance between the centres of neighbours, in box sizes
_MIN_GAP = 6  # px between separate boxes
_MIN_FORM_AREA = 0.04  # fraction of the view that a form's boxes cover
_MIN_RELATIVE_AREA = 0.4  # A set of boxes counts if it has this fraction of the largest set's area.
_MIN_PRESENT_FRACTION = 0.6  # fraction of the places in the grid that must have a box


class Boxes(NamedTuple):
    """Boxes of one size on a page, arranged in rows and columns."""

    view: PageView
    bounds: np.ndarray  # (rows, columns, 4): left, top, right and bottom in the view

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and of columns."""
        return self.bounds.shape[0], self.bounds.shape[1]

    @property
    def area(self) -> float:
        """The total area of the boxes, in the view's pixels."""
        return float((self.bounds[..., 2:] - self.bounds[..., :2]).prod(axis=2).sum())

    def are_a_form(self) -> bool:
        """Return whether the boxes together cover enough of the page to be the boxes of a form.

        A few per cent is enough. Smaller sets are taken for letters or other details.
        """
        return bool(self.area > _MIN_FORM_AREA * self.view.ink.size)

    def are_separate(self) -> bool:
        """Return whether the boxes stand apart, and are not the cells of one connected grid.

        That needs a gap of a few pixels between the columns or between the rows, which in most
        places no printed line bridges.
        """
        joining_lines = self.view.horizontal, self.view.vertical
        for axis, (gaps, lines) in enumerate(zip(self._gaps(), joining_lines, strict=True)):
            starts, ends = gaps[..., axis], gaps[..., 2 + axis]
            if gaps.size and np.median(ends - starts) >= _MIN_GAP:
                # A joining line would continue the boxes' first side through the gap's middle.
                along = ((starts + ends) / 2).astype(int)
                across = gaps[..., 1 - axis].astype(int)
                widened = cv2.dilate(lines, np.ones((LINE_TOLERANCE, 1), np.uint8))
                if np.mean(widened[across, along] > _MIN_SIDE_STRENGTH) < 0.5:
                    return True
        return False

    def crossings(self) -> np.ndarray:
        """Return the boxes' (x, y) corners on the page, as (2 * rows, 2 * columns, 2).

        These are the crossings of a grid in which every second row and column is a gap. Raises
        `GridNotFoundError` if the boxes are unevenly spaced, or are divided into further cells.
        """
        for axis, name in enumerate(("rows", "columns")):
            if self.shape[axis] > 1:
                steps = np.diff(self.bounds[..., 1 - axis], axis=axis)
                require_even_spacing(np.median(steps, axis=1 - axis), name)
        corners = self.bounds[..., [[0, 1], [2, 1], [0, 3], [2, 3]]]
        require_undivided_cells(self.view, corners)
        rows, columns = self.shape
        mesh = corners.reshape(rows, columns, 2, 2, 2).transpose(0, 2, 1, 3, 4)
        return self.view.to_page(mesh.reshape(2 * rows, 2 * columns, 2))

    def _gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rectangles between boxes that are side by side, and between those stacked."""
        left, top, right, bottom = np.moveaxis(self.bounds, 2, 0)
        between_columns = np.dstack([right[:, :-1], top[:, :-1], left[:, 1:], bottom[:, :-1]])
        between_rows = np.dstack([left[:-1], bottom[:-1], right[:-1], top[1:]])
        return between_columns, between_rows


def find_boxes(darkness: np.ndarray) -> list[Boxes]:
    """Return the sets of equal boxes on a page, which is given as the negative log of its greys.

    There is at most one set for each of a few sizes, and the size that covers most of the page
    comes first. A set is the largest group of neighbouring boxes, arranged in rows and columns,
    with any missing boxes inferred. It is dropped if too many are missing, or if its area is far
    below the largest set's.
    """
    view = make_page_view(darkness, zoom=min(_MAX_VIEW_SIDE / max(darkness.shape), _MAX_ZOOM))
    rectangles = _find_rectangles(view)
    box_sets = []
    for _ in range(_MAX_SIZES):
        if len(rectangles) < 2:
            break
        log_sizes = np.log(rectangles[:, 2:] - rectangles[:, :2])
        is_same_size = cdist(log_sizes, log_sizes, "chebyshev") < _SIZE_TOLERANCE
        area_of_others = (is_same_size.sum(axis=1) - 1) * np.exp(log_sizes.sum(axis=1))
        if not area_of_others.any():
            break
        chosen = is_same_size[area_of_others.argmax()]
        bounds = _arrange_in_grid(rectangles[chosen])
        if bounds is not None:
            box_sets.append(Boxes(view, bounds))
        rectangles = rectangles[~chosen]
    # Far smaller sets are characters, such as 口, or belong to something else on the page.
    largest = max((boxes.area for boxes in box_sets), default=0)
    return [boxes for boxes in box_sets if boxes.area >= _MIN_RELATIVE_AREA * largest]


def _find_rectangles(view: PageView) -> np.ndarray:
    """Return the (left, top, right, bottom) of each rectangle drawn on a straightened page.

    A box may be found twice: by the outline around its outside, and by that along its inside. Faint
    and very small rectangles are left out.
    """
    min_contrast = _MIN_RELATIVE_CONTRAST * quantile(view.ink[::4, ::4], 0.99)
    lines = np.maximum(view.horizontal, view.vertical.T) > _MIN_SIDE_STRENGTH
    lines &= view.ink > max(_MIN_SIDE_CONTRAST, min_contrast)
    lines = cv2.dilate(lines.view(np.uint8), np.ones((2 * _DILATION + 1,) * 2, np.uint8))
    outlines, _ = cv2.findContours(lines, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    min_side = MIN_LINE_LENGTH / 2
    rectangles = []
    for outline in outlines:
        area = cv2.contourArea(outline, oriented=True)  # This is positive around a hole.
        if abs(area) < min_side**2:
            continue
        low, high = _robust_bounds(outline)
        size = high - low
        if size.min() > min_side and abs(abs(area) / size.prod() - 1) < _AREA_TOLERANCE:
            to_line_centre = np.sign(area) * (_DILATION + 1)
            rectangles.append([*low - to_line_centre, *high + to_line_centre])
    return np.reshape(rectangles, (-1, 4))


def _robust_bounds(outline: np.ndarray) -> np.ndarray:
    """Return the least and the greatest (x, y) within an outline, ignoring strokes that stick out.

    A row or a column counts only if it is more than half as full as the fullest.
    """
    left, top, width, height = cv2.boundingRect(outline)
    filled = cv2.fillPoly(np.zeros((height, width), np.uint8), [outline], 1, offset=(-left, -top))
    profiles = filled.sum(axis=0), filled.sum(axis=1)
    ends = [np.flatnonzero(2 * profile > profile.max())[[0, -1]] for profile in profiles]
    return np.transpose(ends) + [left, top]


def _arrange_in_grid(rectangles: np.ndarray) -> np.ndarray | None:
    """Arrange the largest group of neighbouring rectangles as an array of (rows, columns, 4).

    Rectangles at one place are averaged, and a missing one is inferred from its row and column.
    The result is None if too many are missing.
    """
    size = np.median(rectangles[:, 2:] - rectangles[:, :2], axis=0)
    centres = (rectangles[:, :2] + rectangles[:, 2:]) / 2 / size
    _, groups = connected_components(cdist(centres, centres, "chebyshev") < _MAX_NEIGHBOUR_DISTANCE)
    in_largest = groups == np.bincount(groups).argmax()
    xs, ys = centres[in_largest].T
    rows, columns = _number_rows(ys), _number_rows(xs)
    counts = np.zeros((rows.max() + 1, columns.max() + 1))
    sums = np.zeros((*counts.shape, 4))
    np.add.at(counts, (rows, columns), 1)
    np.add.at(sums, (rows, columns), rectangles[in_largest])
    is_present = counts > 0
    if is_present.sum() < 2 or is_present.mean() < _MIN_PRESENT_FRACTION:
        return None
    bounds = sums / np.where(is_present, counts, np.nan)[..., None]
    by_column, by_row = np.nanmedian(bounds, axis=0), np.nanmedian(bounds, axis=1)
    is_x = [True, False, True, False]
    expected = np.where(is_x, by_column[None], by_row[:, None])
    return np.where(is_present[..., None], bounds, expected)


def _number_rows(centres: np.ndarray) -> np.ndarray:
    """Return the row number of each box, from the y of its centre in units of a box's height.

    A new row starts at each gap in the sorted values. Given x, this numbers the columns.
    """
    order = np.argsort(centres)
    numbers = np.zeros(len(centres), int)
    numbers[order[1:]] = np.cumsum(np.diff(centres[order]) > _MIN_ROW_DISTANCE)
    return numbers
