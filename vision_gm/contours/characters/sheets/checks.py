"""Whether a grid that has been found is really there, and is all of the one that is there."""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.characters.sheets.lines import View
from vision_gm.contours.characters.sheets.settings import CHECK, GRID

_SIDE = 40  # samples along a cell


class NoGrid(Exception):
    """Its message says what was found instead."""


class InBoxes(NoGrid):
    """The characters are in boxes of their own, with gaps or captions between them."""


class Lines(NamedTuple):
    """The level lines of a grid, or in a transposed view the upright ones."""

    strength: np.ndarray  # of the whole view, widened by the slack
    tones: np.ndarray  # its ink, likewise, and with dashes joined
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


def require_undivided(view: View, corners: np.ndarray) -> None:
    """Lines within the cells must be there to write on. `corners` is (rows, columns, 4, 2)."""
    width, height = np.median(corners[:, :, 3] - corners[:, :, 0], axis=(0, 1))
    # No line may slip between two samples.
    down, across = (np.ones((int(side / _SIDE + 2) | 1, 1), np.uint8) for side in (height, width))
    # Strokes at one height blur into a line, so there must be ink as well.
    tones = view.ink()
    is_inked = cv2.dilate(tones, np.ones((3, 3), np.uint8)) > GRID.faintest
    level = _in_cells(cv2.dilate(view.level * is_inked, down), corners)
    upright = _in_cells(cv2.dilate(view.upright * is_inked.T, across).T, corners)
    upright = upright.transpose(1, 0, 3, 2)
    for strength, name in ((level, "rows"), (upright, "columns")):
        if places := _inner_lines(strength > CHECK.visible, name):
            ink = _in_cells(tones, corners)
            _require_guides(ink if name == "rows" else ink.transpose(1, 0, 3, 2), places, name)


def _require_guides(ink: np.ndarray, places: list[int], name: str) -> None:
    """Level lines at these places of each cell must have one character on them, not several."""
    finer, marks = NoGrid(f"the grid that is there has more {name}"), _marks(ink)
    if len(places) > CHECK.most_guides[name == "columns"]:
        raise finer
    is_written = marks.sum(axis=(2, 3)) > _SIDE // 2
    is_crossed = np.any([_crossed(marks, place) for place in places], axis=0)
    is_written_across = is_crossed.sum() > CHECK.crossed * is_written.sum()
    if _divide_evenly(places) and not (is_written_across and _are_faint(ink, places)):
        raise finer
    if is_written_across:
        return
    from_lines = np.abs(np.arange(_SIDE)[:, None] - places).min(axis=1, keepdims=True)
    strips = np.split(marks & (from_lines > CHECK.reach * _SIDE), places, axis=2)
    holds = np.array([strip.any(axis=(2, 3)) for strip in strips])
    if any(
        strips[k].shape[2] < CHECK.caption * _SIDE and holds[k].mean() > CHECK.captioned
        for k in (0, -1)
    ):
        raise InBoxes("each of its cells is parted, and has something in both parts")
    if np.mean(holds.sum(axis=0) > 1) > CHECK.captioned:
        raise finer


def _require_print(lines: Lines, others: Lines, name: str) -> None:
    """A printed line keeps its tone along a cell's side. One through digits or a text has gaps."""
    tones = lines.along(lines.tones, others.places.T, samples=_SIDE)
    sides = np.median(tones, axis=0)  # of each row or column of cells
    if min(tones.shape[:2]) > 1 and np.mean(list(map(_has_one_gap, sides))) >= 0.5:
        raise InBoxes("its lines break off between its cells")
    faint, strong = np.quantile(tones, [CHECK.gaps, 1 - CHECK.gaps], axis=2)
    steadiness = faint / (strong + 1e-6)
    worst = min(np.median(steadiness, axis=axis).min() for axis in (0, 1))
    usual = np.quantile(steadiness, 0.75)
    if usual > CHECK.solid and worst < CHECK.steady * usual:
        raise NoGrid(f"what would part its {name} is writing, and no printed line")


def _has_one_gap(tones: np.ndarray) -> bool:
    """As between two boxes, and unlike a dashed line."""
    missing = np.flatnonzero(tones < CHECK.steady * np.median(tones))
    return bool(len(missing) and np.ptp(missing) < len(missing))


def _goes_on(lines: Lines, others: Lines, end: int) -> bool:
    """Whether the crossing lines keep their tone past an outer line, to a further one."""
    rows, columns = lines.places, others.places.T[[end]]
    step = rows[end] - rows[1 if end == 0 else -2]
    stops = rows[end][:, None] + CHECK.onward * step[:, None] * [-1, 0, 1]
    within, beyond = others.along(others.tones, stops, columns.T.repeat(3, axis=1)).swapaxes(0, 1)
    runs_on = np.quantile(beyond, CHECK.gaps, axis=1) > CHECK.steady * np.median(within, axis=1)
    shares = np.arange(CHECK.onward, 2 - CHECK.onward, 3 / np.abs(step).mean())
    closed = max(lines.drawn(columns, (rows[end] + share * step)[None]).mean() for share in shares)
    return bool(min(runs_on.mean(), closed) > CHECK.further)


def _in_cells(image: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """As (rows, columns, y, x), with every cell a square."""
    share = (np.arange(_SIDE, dtype=np.float32) + 0.5) / _SIDE
    ends = np.array([1 - share, share])
    weights = np.einsum("iy,jx->ijyx", ends, ends).reshape(4, -1)
    image = np.ascontiguousarray(image)
    rows = (np.einsum("ckd,kp->dcp", row, weights) for row in corners.astype(np.float32))
    sampled = [cv2.remap(image, xs, ys, cv2.INTER_LINEAR) for xs, ys in rows]
    return np.reshape(sampled, (*corners.shape[:2], _SIDE, _SIDE))


def _inner_lines(shown: np.ndarray, name: str) -> list[int]:
    """The places within a cell at which level lines run right across most rows."""
    margin = round(CHECK.inner * _SIDE) - 1
    full = (shown.mean(axis=3) >= CHECK.unbroken).mean(axis=1) >= CHECK.drawn
    full[:, :margin] = full[:, -margin:] = False
    if full.any(axis=1).mean() < 0.5:
        return []
    near = cv2.dilate(full.view(np.uint8), np.ones((1, 3), np.uint8))
    places = np.flatnonzero(near.mean(axis=0) >= 0.5)
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    if not len(places) or max(map(len, runs)) > CHECK.inner * _SIDE:  # scattered, or crowded
        raise NoGrid(f"the grid that is there has more {name}")
    return [round(run.mean()) for run in runs]


def _divide_evenly(places: list[int]) -> bool:
    shares = (np.array(places) + 0.5) / _SIDE
    misses = (
        np.abs(np.arange(1, parts)[:, None] / parts - shares).min(axis=1).max()
        for parts in range(2, len(places) + 2)
    )
    return bool(min(misses) < CHECK.even_division)


def _are_faint(ink: np.ndarray, places: list[int]) -> bool:
    """Beside the cells' own sides."""
    tones = np.quantile(ink, CHECK.gaps, axis=3)
    inner = max(np.median(tones[..., place - 2 : place + 3].max(axis=2)) for place in places)
    return bool(inner < CHECK.fainter * np.median(tones[..., [0, -1]].max(axis=2)))


def _marks(cells: np.ndarray) -> np.ndarray:
    """In each cell, where there is ink that is no long line."""
    for axes in ((1, 3), (0, 2)):
        cells = cells - 1.3 * np.quantile(cells, 0.6, axis=axes, keepdims=True)
    rim = round(CHECK.reach * _SIDE)
    marked = np.zeros(cells.shape, bool)
    inner = np.s_[..., rim:-rim, rim:-rim]
    marked[inner] = cells[inner] > CHECK.ink * np.quantile(cells[inner], 0.995)
    return marked


def _crossed(marks: np.ndarray, place: int) -> np.ndarray:
    """For each cell, whether a stroke runs over this line."""
    reach = round(CHECK.reach * _SIDE) - 1
    above, below = marks[:, :, place - reach], marks[:, :, place + reach]
    aslant = (np.roll(below, shift, axis=2) & above for shift in range(-reach, reach + 1))
    return np.any([each.any(axis=2) for each in aslant], axis=0)
