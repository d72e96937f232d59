"""Finding the boxes of a form, however many there are, by their closed outlines."""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from vision_gm.contours.intensity import quantile
from vision_gm.sheets.checks import require_even
from vision_gm.sheets.guides import require_undivided
from vision_gm.sheets.lines import View
from vision_gm.sheets.settings import BOXES, GRID


class Boxes(NamedTuple):
    """Boxes of one size, in rows and columns."""

    view: View
    sides: np.ndarray  # (rows, columns, 4): left, top, right and bottom in the view

    @property
    def shape(self) -> tuple[int, int]:
        return self.sides.shape[0], self.sides.shape[1]

    def gaps(self) -> list[np.ndarray]:
        """The spaces between neighbours, as their `sides`: between columns, and between rows."""
        before, after = self.sides[:, :-1], self.sides[:, 1:]
        above, below = self.sides[:-1], self.sides[1:]
        return [
            np.dstack([before[..., 2], before[..., 1], after[..., 0], before[..., 3]]),
            np.dstack([above[..., 0], above[..., 3], above[..., 2], below[..., 1]]),
        ]

    @property
    def area(self) -> float:
        return float((self.sides[..., 2:] - self.sides[..., :2]).prod(axis=2).sum())

    def are_a_form(self) -> bool:
        """Whether they take up too much of the page to be letters, or parts of a picture."""
        return bool(self.area > BOXES.least_area * self.view.ink.size)

    def are_separate(self) -> bool:
        """Whether paper lies between the rows or the columns, with no line to join the boxes."""
        joining = self.view.level, self.view.upright
        for axis, (gaps, lines) in enumerate(zip(self.gaps(), joining, strict=True)):
            if gaps.size and np.median(gaps[..., 2 + axis] - gaps[..., axis]) >= BOXES.gap:
                along = ((gaps[..., axis] + gaps[..., 2 + axis]) / 2).astype(int)
                across = gaps[..., 1 - axis].astype(int)
                near = cv2.dilate(lines, np.ones((GRID.slack, 1), np.uint8))
                if np.mean(near[across, along] > BOXES.visible) < 0.5:
                    return True
        return False

    def crossings(self) -> np.ndarray:
        """On the page, as of a grid in which every second row and column is a gap.

        `NoGrid` says if the boxes are unevenly spaced, or are divided themselves.
        """
        for axis, name in enumerate(("rows", "columns")):
            if self.shape[axis] > 1:
                steps = np.diff(self.sides[..., 1 - axis], axis=axis)
                require_even(np.median(steps, axis=1 - axis), name)
        corners = self.sides[..., [[0, 1], [2, 1], [0, 3], [2, 3]]]
        require_undivided(self.view, corners)
        rows, columns = self.shape
        mesh = corners.reshape(rows, columns, 2, 2, 2).transpose(0, 2, 1, 3, 4)
        return self.view.on_page(mesh.reshape(2 * rows, 2 * columns, 2))


def find_boxes(dark: np.ndarray) -> list[Boxes]:
    """For each of a few sizes, the boxes of that size. Those that cover the most come first."""
    view = View.of(dark, min(BOXES.side / max(dark.shape), BOXES.most_zoom))
    rectangles, found = _rectangles(view), list[np.ndarray | None]()
    while len(rectangles) > 1 and len(found) < BOXES.sizes:
        sizes = np.log(rectangles[:, 2:] - rectangles[:, :2])
        alike = cdist(sizes, sizes, "chebyshev") < BOXES.alike
        covered = (alike.sum(axis=1) - 1) * np.exp(sizes.sum(axis=1))
        if not covered.any():
            break
        chosen = alike[covered.argmax()]
        found.append(_in_rows_and_columns(rectangles[chosen]))
        rectangles = rectangles[~chosen]
    every_size = [Boxes(view, sides) for sides in found if sides is not None]
    most = max((boxes.area for boxes in every_size), default=0)
    # Far smaller ones are characters, such as 口, or belong to something else on the page.
    return [boxes for boxes in every_size if boxes.area >= BOXES.rival * most]


def _rectangles(view: View) -> np.ndarray:
    """The sides of every outline that is one, be it around a box or within it."""
    ink, (least, share) = view.ink, BOXES.faintest
    lines = np.maximum(view.level, view.upright.T) > BOXES.visible
    lines &= ink > max(least, share * quantile(ink[::4, ::4], 0.99))
    lines = cv2.dilate(lines.view(np.uint8), np.ones((2 * BOXES.widening + 1,) * 2, np.uint8))
    found = []
    for outline in cv2.findContours(lines, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
        area = cv2.contourArea(outline, oriented=True)  # which is positive around a hole
        if abs(area) < (GRID.length / 2) ** 2:
            continue
        low, high = _bulk(outline)
        size, outwards = high - low, np.sign(area) * (BOXES.widening + 1)
        if size.min() > GRID.length / 2 and abs(abs(area) / size.prod() - 1) < BOXES.filled:
            found.append([*low - outwards, *high + outwards])
    return np.reshape(found, (-1, 4))


def _bulk(outline: np.ndarray) -> np.ndarray:
    """The least and the greatest (x, y) of what it encloses, without strokes that stick out."""
    left, top, width, height = cv2.boundingRect(outline)
    filled = cv2.fillPoly(np.zeros((height, width), np.uint8), [outline], 1, offset=(-left, -top))
    lengths = filled.sum(axis=0), filled.sum(axis=1)
    ends = [np.flatnonzero(2 * each > each.max())[[0, -1]] for each in lengths]
    return np.transpose(ends) + [left, top]


def _in_rows_and_columns(rectangles: np.ndarray) -> np.ndarray | None:
    """The largest group of neighbours, with the places of any that are missing filled in."""
    size = np.median(rectangles[:, 2:] - rectangles[:, :2], axis=0)
    centres = (rectangles[:, :2] + rectangles[:, 2:]) / 2 / size
    groups = connected_components(cdist(centres, centres, "chebyshev") < BOXES.reach)[1]
    largest = groups == np.bincount(groups).argmax()
    columns, rows = (_ranks(values) for values in centres[largest].T)
    sums = np.zeros((rows.max() + 1, columns.max() + 1, 5))
    np.add.at(sums, (rows, columns), np.insert(rectangles[largest], 4, 1, axis=1))
    present = sums[..., 4] > 0
    if present.sum() < 2 or present.mean() < BOXES.present:
        return None
    sides = sums[..., :4] / np.where(present, sums[..., 4], np.nan)[..., None]
    by_column, by_row = np.nanmedian(sides, axis=0), np.nanmedian(sides, axis=1)
    expected = np.where([True, False, True, False], by_column[None], by_row[:, None])
    return np.where(present[..., None], sides, expected)


def _ranks(centres: np.ndarray) -> np.ndarray:
    """The row of each centre, given in boxes' heights. Rows are parted by heights without one."""
    order, ranks = np.argsort(centres), np.zeros(len(centres), int)
    ranks[order[1:]] = np.cumsum(np.diff(centres[order]) > BOXES.apart)
    return ranks
