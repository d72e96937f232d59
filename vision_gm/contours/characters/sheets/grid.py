"""Finding a grid of so many rows and columns on a page, and following its lines."""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from vision_gm.contours.characters.sheets.lines import level_and_upright, straightening, warped
from vision_gm.contours.characters.sheets.settings import SHEETS
from vision_gm.contours.intensity import resize


class NoGrid(Exception):
    """Its message says what was found instead."""


class _Lines(NamedTuple):
    """The level lines of a grid, or in a transposed view the upright ones."""

    strength: np.ndarray  # of the whole view, widened by the slack
    places: np.ndarray  # (lines, lines that cross them): the row at which each meets each

    def drawn(self, columns: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """For each stretch of each line between two `columns`, whether nearly all of it shows."""
        rows = self.places if rows is None else rows
        shares = np.linspace(0.05, 0.95, 16)
        ys, xs = (p[:, :-1, None] + np.diff(p, axis=1)[..., None] * shares for p in (rows, columns))
        maps = (p.reshape(len(p), -1).astype(np.float32) for p in (xs, ys))
        shown = cv2.remap(self.strength, *maps, cv2.INTER_NEAREST) > SHEETS.visible
        return shown.reshape(ys.shape).mean(axis=2) >= SHEETS.unbroken


def find_grid(dark: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The (x, y) of every crossing, as (rows + 1, columns + 1, 2), from the page's log darkness."""
    filling = SHEETS.pitch / min(np.divide(dark.shape, shape))
    zooms = [
        min(times * filling, np.sqrt(SHEETS.most_pixels / dark.size)) for times in SHEETS.zooms
    ]
    faults = []
    for zoom in dict.fromkeys(zooms):
        try:
            return _found_at(zoom, dark, shape)
        except NoGrid as fault:
            faults.append(fault)
    raise faults[0]


def _found_at(zoom: float, dark: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    small = resize(dark, *np.rint(zoom * np.array(dark.shape[::-1])).astype(int))
    zooms = np.divide(small.shape, dark.shape)[::-1]
    border = SHEETS.pitch // 2 + max(small.shape) // 20  # so that no corner is turned out of view
    small = cv2.copyMakeBorder(
        small, *[border] * 4, cv2.BORDER_CONSTANT, value=float(np.median(small[::4, ::4]))
    )
    matrix = straightening(small)
    level, upright = level_and_upright(warped(small, matrix, small.shape[::-1]))
    across, down = _best_grid(level, upright, shape)
    crossings = np.dstack([down.places.T, across.places]).reshape(-1, 1, 2)
    found = cv2.perspectiveTransform(crossings, np.linalg.inv(matrix))
    return ((found - border + 0.5) / zooms - 0.5).reshape(shape[0] + 1, shape[1] + 1, 2)


def _best_grid(
    level: np.ndarray, upright: np.ndarray, shape: tuple[int, int]
) -> tuple[_Lines, _Lines]:
    """The first of the rough grids whose lines prove to be there."""
    slack = np.ones((SHEETS.slack, 1), np.uint8)
    near = cv2.dilate(level, slack), cv2.dilate(upright, slack)
    faults = []
    for rows, columns in _evenly_spaced(near, shape):
        across, down = (
            _Lines(near[0], _follow(level, rows, columns)),
            _Lines(near[1], _follow(upright, columns, rows)),
        )
        try:
            _require_grid(*(found := _at_crossings(across, down, columns, rows)))
        except NoGrid as fault:
            faults.append(fault)
        else:
            return found
    raise faults[0]


def _evenly_spaced(
    near: tuple[np.ndarray, np.ndarray], shape: tuple[int, int]
) -> list[list[np.ndarray]]:
    """Rough places of a grid's rows and columns, best first. Each is refined within the other."""

    @cache
    def within(axis: int, others: tuple[int, ...]) -> tuple[np.ndarray, float]:
        profile = near[axis][:, others[0] : others[-1] + 1 : 3].mean(axis=1)
        joined = maximum_filter1d(near[1 - axis][list(others)].mean(axis=0), 3)
        return _comb(profile, joined, shape[axis])

    found = {}
    for first in (0, 1):
        length = near[first].shape[1]
        for start, end in ((0, 1), (0.25, 0.75), (0, 0.5), (0.5, 1)):
            profile = near[first][:, int(start * length) : int(end * length) : 3].mean(axis=1)
            places, merits = [np.empty(0, int)] * 2, [0.0, 0.0]
            places[first] = _comb(
                profile / (profile.max() + 1e-6), np.ones(len(profile)), shape[first]
            )[0]
            for axis in (1 - first, first, 1 - first):
                places[axis], merits[axis] = within(axis, tuple(places[1 - axis]))
            found[places[0].tobytes(), places[1].tobytes()] = sum(merits), places
    return [places for _, places in sorted(found.values(), key=lambda pair: -pair[0])]


def _comb(profile: np.ndarray, joined: np.ndarray, cells: int) -> tuple[np.ndarray, float]:
    """The nearly even `cells` + 1 places that are all high in the profile, and their merit.

    Between each two the profile should be low, and the lines that cross them should be `joined`.
    """
    best, teeth, slack = -np.inf, np.arange(cells + 1), 0
    widest = (len(profile) - 1) / cells
    least = min(SHEETS.smallest * SHEETS.pitch, widest)
    # From one pitch to the next, the last line moves by about a tenth of a cell.
    for pitch in np.geomspace(least, widest, 2 + int(8 * cells * np.log(widest / least))):
        offsets = np.rint(np.arange(cells + 1) * pitch).astype(int)
        reach = min(round(SHEETS.unevenness * pitch), SHEETS.pitch // 4)
        starts = np.arange(0, len(profile) - offsets[-1], max(reach // 2, 1))[:, None]
        places, middles = starts + offsets, starts + (offsets[1:] + offsets[:-1]) // 2
        high = maximum_filter1d(profile, 2 * reach + 1)[places]
        merits = high.mean(axis=1) + high.min(axis=1) + 0.3 * profile[places].mean(axis=1)
        merits += joined[middles].min(axis=1) - profile[middles].mean(axis=1)
        merits += SHEETS.size_bonus * pitch / widest
        if merits.max() > best:
            best, teeth, slack = merits.max(), places[merits.argmax()], reach
    windows = (teeth[:, None] + np.arange(-slack, slack + 1)).clip(0, len(profile) - 1)
    peaks = gaussian_filter1d(profile, 2)[windows] + 1e-9
    nearness = 1 - 0.3 * np.linspace(-1, 1, 2 * slack + 1) ** 2
    return windows[np.arange(cells + 1), (peaks * nearness).argmax(axis=1)], float(best)


def _follow(strength: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """For each line, its row at each of the `columns`: the strongest path that bends little."""
    reach = max(round(SHEETS.curl * np.diff(rows).mean()), 1)
    offsets = np.arange(-reach, reach + 1)
    edges = np.rint(
        np.interp(np.arange(2 * len(columns) - 1) / 2, np.arange(len(columns)), columns)
    )
    sums = np.add.reduceat(strength[:, : int(edges[-1]) + 1], edges[:-1].astype(int), axis=1)
    halves = cv2.GaussianBlur(sums / np.diff(edges).clip(1), (1, 0), 0, sigmaY=1.2)
    gains = (
        halves[(rows[:, None] + offsets).clip(0, len(strength) - 1)]
        - 0.002 * np.abs(offsets)[:, None]
    )
    bends = SHEETS.stiffness * np.abs(offsets[:, None] - offsets) ** 1.5
    totals, steps = gains[..., 0], []
    for k in range(1, gains.shape[2]):
        options = totals[:, None] - bends
        steps.append(options.argmax(axis=2))
        totals = options.max(axis=2) + gains[..., k]
    path = [totals.argmax(axis=1)]
    for step in reversed(steps):
        path.append(step[np.arange(len(rows)), path[-1]])
    places = rows[:, None] + offsets[np.transpose(path[::-1])].astype(float)
    places = np.column_stack([places[:, :1], places, places[:, -1:]])
    return (places[:, ::2] + places[:, 1::2]) / 2


def _at_crossings(
    across: _Lines, down: _Lines, columns: np.ndarray, rows: np.ndarray
) -> tuple[_Lines, _Lines]:
    """With each line's places taken where the others are, and not where they were sought."""
    ys = [
        np.interp(xs, columns, line) for xs, line in zip(down.places.T, across.places, strict=True)
    ]
    xs = [np.interp(at, rows, line) for at, line in zip(across.places.T, down.places, strict=True)]
    return across._replace(places=np.array(ys)), down._replace(places=np.array(xs))


def _require_grid(across: _Lines, down: _Lines) -> None:
    ways = (across, down, "rows"), (down, across, "columns")
    for lines, others, name in ways:
        drawn = lines.drawn(others.places.T)
        weakest = min(drawn.mean(axis=0).min(), drawn.mean(axis=1).min())
        crowded = np.diff(lines.places, axis=0).min() < SHEETS.slack
        if drawn.mean() < SHEETS.drawn or weakest < SHEETS.each_drawn or crowded:
            raise NoGrid(f"too few lines part its {name}")
    for lines, others, name in ways:
        if _is_finer(lines, others) or any(_goes_on(lines, others, end) for end in (0, -1)):
            raise NoGrid(f"the grid that is there has more {name}")


def _is_finer(lines: _Lines, others: _Lines) -> bool:
    """Whether further lines run between these, right across the grid."""
    rows, columns = lines.places, others.places.T
    pitch, middles = np.diff(rows, axis=0), (columns[1:] + columns[:-1]) / 2
    shares = np.arange(0.2, 0.81, 3 / pitch.mean())
    within = [lines.drawn(middles, rows[:-1] + share * pitch).mean(axis=1) for share in shares]
    return bool(np.mean(np.max(within, axis=0) > 0.9) >= 0.5)


def _goes_on(lines: _Lines, others: _Lines, end: int) -> bool:
    """Whether the crossing lines run on past the first or the last line, to a further one."""
    rows, columns = lines.places, others.places.T[[end]]
    step = rows[end] - rows[1 if end == 0 else -2]
    onward = others.drawn(
        np.column_stack([rows[end], rows[end] + 0.7 * step]), np.hstack([columns.T] * 2)
    )
    shares = np.arange(0.7, 1.3, 3 / np.abs(step).mean())
    closed = max(lines.drawn(columns, (rows[end] + share * step)[None]).mean() for share in shares)
    # A block of text has lines everywhere, and not only where the grid's would be.
    between = (columns.T[1:] + columns.T[:-1]) / 2
    beside = (rows[end][1:] + rows[end][:-1]) / 2, (step[1:] + step[:-1]) / 2
    text = others.drawn(
        np.column_stack([beside[0], beside[0] + 0.8 * beside[1]]), np.hstack([between] * 2)
    )
    return bool(min(onward.mean(), closed, 1.3 - text.mean()) > SHEETS.further)
