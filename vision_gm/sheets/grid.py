"""Finding a grid of so many rows and columns on a page, and following its lines."""

from functools import cache

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from vision_gm.sheets.checks import Lines, require_grid
from vision_gm.sheets.faults import InBoxes, NoGrid
from vision_gm.sheets.lines import View
from vision_gm.sheets.settings import CHECK, GRID


def find_grid(dark: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The (x, y) of every crossing, as (rows + 1, columns + 1, 2), from the page's log darkness."""
    filling = GRID.pitch / min(np.divide(dark.shape, shape))
    most = min(np.sqrt(GRID.most_pixels / dark.size), GRID.longest_side / max(dark.shape))
    zooms = [min(times * filling, most) for times in GRID.zooms]
    faults = []
    for zoom in dict.fromkeys(zooms):
        view = View.of(dark, zoom)
        slack = np.ones((GRID.slack, 1), np.uint8)
        near = cv2.dilate(view.level, slack), cv2.dilate(view.upright, slack)
        tones = [
            cv2.dilate(cv2.GaussianBlur(each, (0, 1), CHECK.dash), slack)
            for each in (view.ink, view.ink.T.copy())
        ]
        for rows, columns in _evenly_spaced(near, shape):
            across = Lines(near[0], tones[0], view.page, _follow(view.level, rows, columns))
            down = Lines(near[1], tones[1], view.page.T, _follow(view.upright, columns, rows))
            across, down = _evened(across, columns), _evened(down, rows)
            across, down = _at_crossings(across, down, columns, rows)
            across, down = _trimmed(across, down, view.level), _trimmed(down, across, view.upright)
            try:
                require_grid(view, across, down)
            except InBoxes:
                raise
            except NoGrid as fault:
                faults.append(fault)
            else:
                return view.on_page(np.dstack([down.places.T, across.places]))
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
    least = min(GRID.smallest * GRID.pitch, widest)
    # From one pitch to the next, the last line moves by about a tenth of a cell.
    pitches = np.geomspace(least, widest, 2 + int(8 * cells * np.log(widest / least)))
    for pitch in _periodic(profile, pitches):
        offsets = np.rint(np.arange(cells + 1) * pitch).astype(int)
        reach = min(round(GRID.unevenness * pitch), GRID.pitch // 4)
        starts = np.arange(0, len(profile) - offsets[-1], max(reach // 2, 1))[:, None]
        places, middles = starts + offsets, starts + (offsets[1:] + offsets[:-1]) // 2
        high = maximum_filter1d(profile, 2 * reach + 1)[places]
        merits = high.mean(axis=1) + high.min(axis=1) + 0.3 * profile[places].mean(axis=1)
        merits += joined[middles].min(axis=1) - profile[middles].mean(axis=1)
        merits += GRID.size_bonus * pitch / widest
        if merits.max() > best:
            best, teeth, slack = merits.max(), places[merits.argmax()], reach
    windows = (teeth[:, None] + np.arange(-slack, slack + 1)).clip(0, len(profile) - 1)
    peaks = gaussian_filter1d(profile, 2)[windows] + 1e-9
    nearness = 1 - 0.3 * np.linspace(-1, 1, 2 * slack + 1) ** 2
    return windows[np.arange(cells + 1), (peaks * nearness).argmax(axis=1)], float(best)


def _periodic(profile: np.ndarray, pitches: np.ndarray) -> np.ndarray:
    """Of many pitches, those at whose first harmonics the profile is strongest."""
    if len(pitches) <= GRID.most_pitches:
        return pitches
    length = 8 * len(profile)
    spectrum = maximum_filter1d(np.abs(np.fft.rfft(profile - profile.mean(), length)), 5)
    harmonics = np.rint(length * np.arange(1, 5)[:, None] / pitches).astype(int)
    strengths = spectrum[harmonics.clip(max=len(spectrum) - 1)].sum(axis=0)
    return pitches[np.sort(np.argsort(-strengths)[: GRID.periodic_pitches])]


def _follow(strength: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """For each line, its row at each of the `columns`: the strongest path that bends little."""
    reach = max(round(GRID.curl * np.diff(rows).mean()), 1)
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
    bends = GRID.stiffness * np.abs(offsets[:, None] - offsets) ** 1.5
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


def _evened(lines: Lines, columns: np.ndarray) -> Lines:
    """A line that has strayed, as along a column of digits, goes back to its even place.

    It does so only if a line shows there as well, since a grid may be ruled by hand.
    """
    places = lines.places.copy()
    if len(places) < 5:
        return lines
    pitch, even = float(np.median(np.diff(places, axis=0))), _even_run(places)
    reach = max(round(GRID.astray * pitch), 1)
    shifts = np.arange(-reach, reach + 1)
    for k in np.flatnonzero(np.abs(places - even).max(axis=1) > reach):
        options = np.vstack([places[k], even[k] + shifts[:, None]])
        shown = lines.shown(np.broadcast_to(columns, options.shape), options).mean(axis=(1, 2))
        if shown[1:].max() >= max(shown[0] - 0.02, 0.9):
            places[k] = even[k] + np.median(shifts[shown[1:] >= shown[1:].max() - 0.02])
    return lines._replace(places=places)


def _even_run(places: np.ndarray) -> np.ndarray:
    """Where the lines would lie if their spacing changed smoothly, by a robust parabola."""
    basis = np.vander(np.linspace(-1, 1, len(places)), 3 if len(places) > 7 else 2)
    scale, weights = GRID.astray / 4 * np.median(np.diff(places, axis=0)), np.ones((len(places), 1))
    for _ in range(8):
        even = basis @ np.linalg.lstsq(basis * weights, places * weights)[0]
        weights = 1 / np.hypot(1, np.abs(places - even).mean(axis=1, keepdims=True) / scale)
    return even


def _trimmed(lines: Lines, others: Lines, strength: np.ndarray) -> Lines:
    """An outer line that lies beyond the ends of the others, as in a title, goes back to them."""
    places, columns = lines.places.copy(), others.places.T
    shares, shifts = np.linspace(0.05, 0.95, 40), np.arange(-GRID.slack, GRID.slack // 2 + 1)
    for end, inner, outwards in ((0, 1, -1), (-1, -2, 1)):
        sides = others.along(
            others.tones, places[[inner, end]].T, columns[[inner, end]].T, len(shares)
        )
        tones = np.median(sides[:, 0], axis=0)
        is_missing = (tones < CHECK.steady * np.median(tones[shares < 0.5])) & (shares > 0.5)
        if is_missing.any():
            ends = places[inner] + shares[is_missing][0] * (places[end] - places[inner])
            beside = (places[inner] + np.median(ends - places[inner]), ends)
            options = np.vstack([run + outwards * shifts[:, None] for run in beside])
            along = lines.along(strength, np.broadcast_to(columns[end], options.shape), options)
            places[end] = options[along.mean(axis=(1, 2)).argmax()]
    return lines._replace(places=places)


def _at_crossings(
    across: Lines, down: Lines, columns: np.ndarray, rows: np.ndarray
) -> tuple[Lines, Lines]:
    """With each line's places taken where the others are, and not where they were sought."""
    ys = [
        np.interp(xs, columns, line) for xs, line in zip(down.places.T, across.places, strict=True)
    ]
    xs = [np.interp(at, rows, line) for at, line in zip(across.places.T, down.places, strict=True)]
    return across._replace(places=np.array(ys)), down._replace(places=np.array(xs))
