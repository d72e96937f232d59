"""Checking that a candidate grid is really printed on the page, and is not part of a larger grid.

`find_grid` calls `require_grid` for each candidate. A refusal is a `GridNotFoundError`, whose
message reaches the user. Functions are written for horizontal lines, and work on transposed images
for the vertical ones. A side is the stretch of a line along one cell.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.sheets.page_view import LINE_TOLERANCE

# The test for guide lines and the search for the grid use these too.
SIDE_SAMPLES = 40  # number of samples along a cell's side
VISIBLE_STRENGTH = 0.2  # line strength above which a line is visible
MIN_UNBROKEN_FRACTION = 0.85  # A side counts as drawn if this fraction of it is visible.
MIN_DRAWN_FRACTION = 0.75  # fraction of all the sides that must be drawn
FAINT_QUANTILE = 0.15  # quantile of a side's intensities that stands for its faint stretches
GAP_INTENSITY = 0.35  # A line is broken below this fraction of its usual intensity or uniformity.
CELL_MARGIN = 0.2  # Ink is within a cell if it lies this fraction of a cell from the sides.
MARK_THRESHOLD = 0.35  # threshold for writing, as a fraction of the darkest ink

_MIN_DRAWN_IN_EACH = 0.4  # fraction of the sides in any one line, row or column that must be drawn
_CROSSING_SAMPLES = 2  # samples at each end of a side that the crossing line darkens
# A grid is dashed if its sides' faint-to-strong ratio is usually lower.
_MIN_SOLID_UNIFORMITY = 0.5
_MAX_SPACING_ERROR = 0.4  # fraction by which a row's height may differ from the usual
_MIN_FURTHER_ROW = 0.7  # least distance from the last line to a further line, in cells
_MIN_CONTINUING_FRACTION = 0.7  # The grid is larger if this fraction of its lines run on.


class GridNotFoundError(Exception):
    """A sheet does not have the shape that was asked for. The message says what it has instead."""


class SeparateBoxesError(GridNotFoundError):
    """A sheet has no grid, but a box for each character, with gaps or captions between them."""


class GridLines(NamedTuple):
    """The horizontal lines of a grid, with the images in which they are judged.

    For the vertical lines, the images are transposed, and so x and y swap their roles.
    """

    strength: np.ndarray  # the view's line strength, dilated across the lines
    ink: np.ndarray  # the view's ink, dilated across the lines and blurred along them
    on_page: np.ndarray  # 1 where the view shows the page
    positions: np.ndarray  # (lines, crossing lines): the y of each line at each crossing

    def sample(
        self,
        image: np.ndarray,
        xs: np.ndarray,
        ys: np.ndarray | None = None,
        n_samples: int = 16,
    ) -> np.ndarray:
        """Sample an image along each side of each line, and return (lines, sides, `n_samples`).

        A side is the stretch of a grid line along one cell, and its very ends are not sampled. `xs`
        and `ys` are (lines, sides + 1), and give the ends of the sides. By default `ys` is the
        lines' own positions.
        """
        ys = self.positions if ys is None else ys
        fractions = np.linspace(0.05, 0.95, n_samples)
        sample_xs = xs[:, :-1, None] + np.diff(xs, axis=1)[..., None] * fractions
        sample_ys = ys[:, :-1, None] + np.diff(ys, axis=1)[..., None] * fractions
        maps = (each.reshape(len(each), -1).astype(np.float32) for each in (sample_xs, sample_ys))
        return cv2.remap(image, *maps, cv2.INTER_NEAREST).reshape(sample_ys.shape)

    def is_visible(self, xs: np.ndarray, ys: np.ndarray | None = None) -> np.ndarray:
        """Return whether a line shows at each sample along each side, as (lines, sides, samples).

        A side is the stretch of a grid line along one cell. `xs` and `ys` give the ends of the
        sides. By default `ys` is the lines' own positions.
        """
        return self.sample(self.strength, xs, ys) > VISIBLE_STRENGTH

    def is_drawn(self, xs: np.ndarray, ys: np.ndarray | None = None) -> np.ndarray:
        """Return whether a line shows along nearly all of each cell's side, as (lines, sides).

        `xs` and `ys` give the ends of the sides. By default `ys` is the lines' own positions.
        """
        return self.is_visible(xs, ys).mean(axis=2) >= MIN_UNBROKEN_FRACTION


def require_grid(horizontal: GridLines, vertical: GridLines) -> None:
    """Raise `GridNotFoundError` unless these lines are a whole, evenly spaced and printed grid.

    A few of the cells' sides may be missing. Whole means that the printed grid has no further row
    or column. Lines that break off between the cells raise the subclass `SeparateBoxesError`.
    """
    directions = (horizontal, vertical, "rows"), (vertical, horizontal, "columns")
    for lines, crossing, name in directions:
        drawn = lines.is_drawn(crossing.positions.T)
        weakest = min(drawn.mean(axis=0).min(), drawn.mean(axis=1).min())
        is_crowded = np.diff(lines.positions, axis=0).min() < LINE_TOLERANCE
        if drawn.mean() < MIN_DRAWN_FRACTION or weakest < _MIN_DRAWN_IN_EACH or is_crowded:
            raise GridNotFoundError(f"too few lines separate its {name}")
    for lines, crossing, name in directions:
        if any(_grid_continues(lines, crossing, outer) for outer in (0, -1)):
            raise larger_grid_error(name)
        require_even_spacing(np.median(np.diff(lines.positions, axis=0), axis=1), name)
    for lines, crossing, name in directions:
        _require_printed_lines(lines, crossing, name)


def format_count(count: int, noun: str) -> str:
    """Return a count with its noun for a message, as in "1 row" or "3 rows"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def larger_grid_error(name: str) -> GridNotFoundError:
    """Return the error for a grid with more "rows" or "columns", as `name` says, than was asked."""
    return GridNotFoundError(f"its grid has more {name} than that")


def require_even_spacing(steps: np.ndarray, name: str) -> None:
    """Raise `GridNotFoundError` if the steps between rows or columns differ too much.

    Five or more steps may grow steadily, as on a curled page. `name` is "rows" or "columns", for
    the message.
    """
    if len(steps) > 4:
        indices = np.arange(len(steps))
        expected = np.polyval(np.polyfit(indices, steps, deg=1), indices)
    else:
        expected = np.median(steps)
    if np.abs(steps / expected - 1).max() > _MAX_SPACING_ERROR:
        raise GridNotFoundError(f"its {name} are not evenly spaced")


def _require_printed_lines(lines: GridLines, crossing: GridLines, name: str) -> None:
    """Raise `GridNotFoundError` unless the lines keep their intensity along each side, as in print.

    A false line through digits or text has gaps, and lines must not stop short of the outer cells.
    Dashed grids are spared these two tests. One gap in most sides means separate boxes, and raises
    `SeparateBoxesError`. `name` is "rows" or "columns", for the message. `crossing` holds the lines
    that run the other way, which divide `lines` into the cells' sides.
    """
    intensities = lines.sample(lines.ink, crossing.positions.T, n_samples=SIDE_SAMPLES)
    typical_sides = np.median(intensities, axis=0)  # one for each column of cells
    has_several_cells = min(intensities.shape[:2]) > 1
    if has_several_cells and np.mean([_has_one_gap(side) for side in typical_sides]) >= 0.5:
        raise SeparateBoxesError("its lines break off between its cells")

    faint, strong = np.quantile(intensities, [FAINT_QUANTILE, 1 - FAINT_QUANTILE], axis=2)
    # Uniformity is about 1 for a side of constant intensity, and about 0 for a side with gaps.
    uniformity = faint / (strong + 1e-6)
    worst = min(np.median(uniformity, axis=axis).min() for axis in (0, 1))
    usual = np.quantile(uniformity, 0.75)
    is_solid = usual > _MIN_SOLID_UNIFORMITY
    if is_solid and worst < GAP_INTENSITY * usual:
        raise GridNotFoundError(f"what seems to separate its {name} is writing, not a printed line")

    # A shadow's edge or a fold can close an outer cell, but the grid's own lines do not reach it.
    faintest = intensities[..., _CROSSING_SAMPLES:-_CROSSING_SAMPLES].min(axis=2)
    against_own_line = faintest / (np.median(faintest, axis=1, keepdims=True) + 1e-6)
    if is_solid and np.median(against_own_line[:, [0, -1]], axis=0).min() < GAP_INTENSITY:
        raise GridNotFoundError(f"the lines between its {name} break off before its outer cells")


def _has_one_gap(intensities: np.ndarray) -> bool:
    """Return whether the intensities along a line have exactly one gap.

    A gap is a run of values far below their median. A side that spans the space between two boxes
    has one, and a dashed line has many.
    """
    missing = np.flatnonzero(intensities < GAP_INTENSITY * np.median(intensities))
    if not len(missing):
        return False
    are_consecutive = np.diff(missing) == 1
    return bool(are_consecutive.all())


def _grid_continues(lines: GridLines, crossing: GridLines, outer: int) -> bool:
    """Return whether the grid has another row beyond its first line (`outer` 0) or last (-1).

    The `crossing` lines must run on along that row, and a further line or the page's edge must
    close it. Squared paper runs off the page too, so a row at the page's edge must hold writing.
    """
    inner = 1 if outer == 0 else -2
    ys, xs = lines.positions[outer], crossing.positions.T[outer]
    step = ys - lines.positions[inner]
    stops = ys[:, None] + _MIN_FURTHER_ROW * step[:, None] * [-1, 0, 1]
    stretches = crossing.sample(crossing.ink, stops, xs[:, None].repeat(3, axis=1))
    within, beyond = stretches[:, 0], stretches[:, 1]
    faint_beyond = np.quantile(beyond, FAINT_QUANTILE, axis=1)
    runs_on = faint_beyond > GAP_INTENSITY * np.median(within, axis=1)
    if runs_on.mean() <= _MIN_CONTINUING_FRACTION:
        return False

    # A closing line is sought at every third pixel around the place where it is expected.
    distances = np.arange(_MIN_FURTHER_ROW, 2 - _MIN_FURTHER_ROW, 3 / np.abs(step).mean())
    closing_ys = ys + distances[:, None] * step
    closing_xs = np.broadcast_to(xs, closing_ys.shape)
    is_drawn = lines.is_drawn(closing_xs, closing_ys)
    if is_drawn.mean(axis=1).max() > _MIN_CONTINUING_FRACTION:
        return True
    is_off_page = ~lines.sample(lines.on_page, closing_xs, closing_ys).all(axis=2)
    is_closed = (is_drawn | is_off_page).mean(axis=1).max() > _MIN_CONTINUING_FRACTION
    return is_closed and _has_writing_beyond(lines, xs, ys, step)


def _has_writing_beyond(lines: GridLines, xs: np.ndarray, ys: np.ndarray, step: np.ndarray) -> bool:
    """Return whether the row beyond a grid's outer line holds writing.

    Its darkest ink must reach a set fraction of the darkest in that row, the row within and the
    line itself. The line runs through the points (`xs`, `ys`), and `step` is the change in y to the
    next row.
    """
    distances = np.linspace(-1, _MIN_FURTHER_ROW, SIDE_SAMPLES)
    scan_ys = ys + distances[:, None] * step
    scan_xs = np.broadcast_to(xs, scan_ys.shape)
    intensities = lines.sample(lines.ink, scan_xs, scan_ys, SIDE_SAMPLES)
    margin = round(CELL_MARGIN * SIDE_SAMPLES)
    darkest = intensities[..., margin:-margin].max(axis=(1, 2))
    return bool(darkest[distances > CELL_MARGIN].max() > MARK_THRESHOLD * darkest.max())
