"""Whether a grid that has been found is really there, and is all of the one that is there."""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.sheets.faults import InBoxes, NoGrid
from vision_gm.sheets.guides import require_undivided
from vision_gm.sheets.lines import View
from vision_gm.sheets.settings import CHECK, GRID


class Lines(NamedTuple):
    """The level lines of a grid, or in a transposed view the upright ones."""

    strength: np.ndarray  # of the whole view, widened by the slack
    tones: np.ndarray  # its ink, likewise, and with dashes joined
    page: np.ndarray  # 1 where the view shows the page
    places: np.ndarray  # (lines, lines that cross them): the row at which each meets each

    def along(
        self,
        image: np.ndarray,
        columns: np.ndarray,
        rows: np.ndarray | None = None,
        samples: int = 16,
    ) -> np.ndarray:
        """The image at some points of each stretch of each line between two `columns`."""
        rows = self.places if rows is None else rows
        shares = np.linspace(0.05, 0.95, samples)
        ys, xs = (p[:, :-1, None] + np.diff(p, axis=1)[..., None] * shares for p in (rows, columns))
        maps = (p.reshape(len(p), -1).astype(np.float32) for p in (xs, ys))
        return cv2.remap(image, *maps, cv2.INTER_NEAREST).reshape(ys.shape)

    def shown(self, columns: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        return self.along(self.strength, columns, rows) > CHECK.visible

    def drawn(self, columns: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """For each such stretch, whether nearly all of it shows."""
        return self.shown(columns, rows).mean(axis=2) >= CHECK.unbroken


def require_grid(view: View, across: Lines, down: Lines) -> None:
    ways = (across, down, "rows"), (down, across, "columns")
    for lines, others, name in ways:
        drawn = lines.drawn(others.places.T)
        weakest = min(drawn.mean(axis=0).min(), drawn.mean(axis=1).min())
        crowded = np.diff(lines.places, axis=0).min() < GRID.slack
        if drawn.mean() < CHECK.drawn or weakest < CHECK.each_drawn or crowded:
            raise NoGrid(f"too few lines part its {name}")
    for lines, others, name in ways:
        if any(_goes_on(lines, others, end) for end in (0, -1)):
            raise NoGrid(f"the grid that is there has more {name}")
        require_even(np.median(np.diff(lines.places, axis=0), axis=1), name)
    for way in ways:
        _require_print(*way)
    crossings = np.dstack([down.places.T, across.places])
    corners = [crossings[:-1, :-1], crossings[:-1, 1:], crossings[1:, :-1], crossings[1:, 1:]]
    require_undivided(view, np.stack(corners, axis=2))


def require_even(steps: np.ndarray, name: str) -> None:
    """Steps may grow steadily, as on a curled page."""
    order = np.arange(len(steps))
    usual = np.polyval(np.polyfit(order, steps, 1), order) if len(steps) > 4 else np.median(steps)
    if np.abs(steps / usual - 1).max() > CHECK.uneven:
        raise NoGrid(f"its {name} are not evenly spaced")


def _require_print(lines: Lines, others: Lines, name: str) -> None:
    """A printed line keeps its tone along a cell's side. One through digits or a text has gaps."""
    tones = lines.along(lines.tones, others.places.T, samples=CHECK.samples)
    sides = np.median(tones, axis=0)  # of each row or column of cells
    if min(tones.shape[:2]) > 1 and np.mean(list(map(_has_one_gap, sides))) >= 0.5:
        raise InBoxes("its lines break off between its cells")
    faint, strong = np.quantile(tones, [CHECK.gaps, 1 - CHECK.gaps], axis=2)
    steadiness = faint / (strong + 1e-6)
    worst = min(np.median(steadiness, axis=axis).min() for axis in (0, 1))
    usual = np.quantile(steadiness, 0.75)
    if usual > CHECK.solid and worst < CHECK.steady * usual:
        raise NoGrid(f"what would part its {name} is writing, and no printed line")
    # A shadow's edge or a fold can close an outer cell, but the grid's own lines do not reach it.
    faintest = tones[..., CHECK.at_crossing : -CHECK.at_crossing].min(axis=2)
    against_own_line = faintest / (np.median(faintest, axis=1, keepdims=True) + 1e-6)
    if usual > CHECK.solid and np.median(against_own_line[:, [0, -1]], axis=0).min() < CHECK.steady:
        raise NoGrid(f"the lines that part its {name} break off before its outer cells")


def _has_one_gap(tones: np.ndarray) -> bool:
    """As between two boxes, and unlike a dashed line."""
    missing = np.flatnonzero(tones < CHECK.steady * np.median(tones))
    return bool(len(missing) and np.ptp(missing) < len(missing))


def _goes_on(lines: Lines, others: Lines, end: int) -> bool:
    """Whether the crossing lines keep their tone past an outer line, along a further row.

    A further line closes that row, or the page's edge does. Squared paper runs off the page too,
    so there the row must hold writing.
    """
    rows, columns = lines.places, others.places.T[[end]]
    step = rows[end] - rows[1 if end == 0 else -2]
    stops = rows[end][:, None] + CHECK.onward * step[:, None] * [-1, 0, 1]
    within, beyond = others.along(others.tones, stops, columns.T.repeat(3, axis=1)).swapaxes(0, 1)
    runs_on = np.quantile(beyond, CHECK.gaps, axis=1) > CHECK.steady * np.median(within, axis=1)
    if runs_on.mean() <= CHECK.further:
        return False
    shares = np.arange(CHECK.onward, 2 - CHECK.onward, 3 / np.abs(step).mean())
    closing = rows[end] + shares[:, None] * step
    columns = np.broadcast_to(columns, closing.shape)
    is_drawn = lines.drawn(columns, closing)
    if is_drawn.mean(axis=1).max() > CHECK.further:
        return True
    is_cut_off = ~lines.along(lines.page, columns, closing).all(axis=2)
    is_closed = (is_drawn | is_cut_off).mean(axis=1).max() > CHECK.further
    return is_closed and _holds_writing(lines, columns[0], rows[end], step)


def _holds_writing(lines: Lines, columns: np.ndarray, outer: np.ndarray, step: np.ndarray) -> bool:
    """Whether the row beyond an outer line has a mark like that line, or the writing within it."""
    shares = np.linspace(-1, CHECK.onward, CHECK.samples)
    rows = outer + shares[:, None] * step
    tones = lines.along(lines.tones, np.broadcast_to(columns, rows.shape), rows, CHECK.samples)
    margin = round(CHECK.inner * CHECK.samples)
    darkest = tones[..., margin:-margin].max(axis=(1, 2))
    return bool(darkest[shares > CHECK.inner].max() > CHECK.ink * darkest.max())
