"""Finding a grid of a given shape on a page, and following its lines.

`cut_sheet` tries this first. Evenly spaced lines are sought in a straightened view, each line is
followed as it bends, and the result must pass grid_checks.py and guide_lines.py. Most functions are
written for horizontal lines, and are given transposed images for the vertical ones.
"""

from functools import cache

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from vision_gm.sheets.grid_checks import (
    GAP_INTENSITY,
    GridLines,
    GridNotFoundError,
    SeparateBoxesError,
    require_grid,
)
from vision_gm.sheets.guide_lines import require_undivided_cells
from vision_gm.sheets.page_view import CELL_PITCH, LINE_TOLERANCE, PageView, make_page_view

# The view
_ZOOMS = (1.0, 1.8)  # The first suits a grid that fills the page, and the second a small grid.
_MAX_VIEW_SIDE = 6000  # px
_MAX_VIEW_PIXELS = 8e6
_DASH_SIGMA = 2.0  # px; this blur along a line joins its dashes

# The search for evenly spaced lines
_MIN_PITCH = 0.25 * CELL_PITCH  # px
_MAX_PITCHES = 150  # Up to this many line spacings are all tried.
_PERIODIC_PITCHES = 30  # If there are more spacings, only this many of the likeliest are tried.
_SIZE_BONUS = 0.5  # bonus for a grid that fills the page, on a scale where a clear line scores 1
_MAX_UNEVENNESS = 0.18  # fraction of a cell by which a line may lie off its even place

# Following a line
_MAX_BEND = 0.3  # fraction of a cell by which a line may bend away from where it was found
_BENDING_COST = 0.06  # cost of a bend of 1 px, on a scale where half a cell of clear line gains 1
_OUTLIER_DISTANCE = 0.1  # A line this fraction of a cell off the even spacing is sought again.


def find_grid(darkness: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Find a grid of (rows, columns) cells on a page, given as the negative log of its greys.

    The grid must be printed, about evenly spaced and no part of a larger one, but the page may be
    rotated, slanted or curled. Returns the (x, y) of every crossing of its lines, as (rows + 1,
    columns + 1, 2). Raises `GridNotFoundError` with the reason why the likeliest candidate was
    refused.
    """
    filling_zoom = CELL_PITCH / min(np.divide(darkness.shape, shape))
    max_zoom = min(np.sqrt(_MAX_VIEW_PIXELS / darkness.size), _MAX_VIEW_SIDE / max(darkness.shape))
    zooms = [min(factor * filling_zoom, max_zoom) for factor in _ZOOMS]
    failures = []
    for zoom in dict.fromkeys(zooms):
        view = make_page_view(darkness, zoom)
        horizontal = _prepare_lines(view.horizontal, view.ink, view.on_page)
        vertical = _prepare_lines(view.vertical, view.ink.T.copy(), view.on_page.T)
        for rows, columns in _propose_grids((horizontal.strength, vertical.strength), shape):
            horizontal, vertical = _follow_grid(view, horizontal, vertical, rows, columns)
            crossings = np.dstack([vertical.positions.T, horizontal.positions])
            try:
                require_grid(horizontal, vertical)
                require_undivided_cells(view, _cell_corners(crossings))
            except SeparateBoxesError:
                raise
            except GridNotFoundError as error:
                failures.append(error)
            else:
                return view.to_page(crossings)
    raise failures[0]


def _prepare_lines(strength: np.ndarray, ink: np.ndarray, on_page: np.ndarray) -> GridLines:
    """Return the images in which horizontal grid lines are checked, with no line positions yet.

    `strength` and `ink` are dilated vertically, to tolerate small offsets. `ink` is also blurred
    horizontally, to join dashes. They hold each pixel's line strength and its contrast, and
    `on_page` masks the page.
    """
    band = np.ones((LINE_TOLERANCE, 1), np.uint8)
    joined = cv2.GaussianBlur(ink, (0, 1), sigmaX=_DASH_SIGMA)
    return GridLines(cv2.dilate(strength, band), cv2.dilate(joined, band), on_page, np.empty(0))


def _cell_corners(crossings: np.ndarray) -> np.ndarray:
    """Return each cell's corners as (rows, columns, 4, 2), from the crossings of a grid's lines.

    They are in the order top left, top right, bottom left, bottom right.
    """
    corners = [crossings[:-1, :-1], crossings[:-1, 1:], crossings[1:, :-1], crossings[1:, 1:]]
    return np.stack(corners, axis=2)


def _propose_grids(
    strengths: tuple[np.ndarray, np.ndarray], shape: tuple[int, int]
) -> list[list[np.ndarray]]:
    """Return candidate grids, best first, each as the approximate y and x of its lines.

    `strengths` holds the images of the horizontal lines and of the transposed vertical lines. From
    several starts, each set of lines is fitted again within the extent of the other. `shape` is the
    grid's (rows, columns) of cells. The candidates are not checked, so there is always at least
    one.
    """

    @cache
    def fit_within(axis: int, crossing: tuple[int, ...]) -> tuple[np.ndarray, float]:
        """Fit evenly spaced grid lines along one axis, and return their positions and a score.

        `axis` is 0 for horizontal lines and 1 for vertical. Line strength is measured only between
        the first and the last of `crossing`, the positions of the lines that run the other way.
        """
        profile = strengths[axis][:, crossing[0] : crossing[-1] + 1 : 3].mean(axis=1)
        crossing_profile = maximum_filter1d(strengths[1 - axis][list(crossing)].mean(axis=0), 3)
        return _fit_comb(profile, crossing_profile, shape[axis])

    candidates = {}
    for first in (0, 1):
        length = strengths[first].shape[1]
        for start, end in ((0, 1), (0.25, 0.75), (0, 0.5), (0.5, 1)):
            profile = strengths[first][:, int(start * length) : int(end * length) : 3].mean(axis=1)
            profile = profile / (profile.max() + 1e-6)
            positions = [np.empty(0, int), np.empty(0, int)]
            scores = [0.0, 0.0]
            positions[first], _ = _fit_comb(profile, np.ones(len(profile)), shape[first])
            for axis in (1 - first, first, 1 - first):
                positions[axis], scores[axis] = fit_within(axis, tuple(positions[1 - axis]))
            candidates[positions[0].tobytes(), positions[1].tobytes()] = sum(scores), positions
    by_score = sorted(candidates.values(), key=lambda candidate: -candidate[0])
    return [positions for _, positions in by_score]


def _fit_comb(
    profile: np.ndarray, crossing_profile: np.ndarray, n_cells: int
) -> tuple[np.ndarray, float]:
    """Find `n_cells` + 1 nearly evenly spaced peaks in a profile of line strength.

    Returns their indices and a score. Midway between two peaks the profile should be low, and
    `crossing_profile`, the strength there of the lines that run the other way, should be high.
    Wider spacings are favoured. The best fit is returned however poor it is.
    """
    best_score, best_teeth, best_tolerance = -np.inf, np.arange(n_cells + 1), 0
    max_pitch = (len(profile) - 1) / n_cells
    min_pitch = min(_MIN_PITCH, max_pitch)
    # From one pitch to the next, the last line moves by about a tenth of a cell.
    n_pitches = 2 + int(8 * n_cells * np.log(max_pitch / min_pitch))
    all_pitches = _shortlist_pitches(profile, np.geomspace(min_pitch, max_pitch, n_pitches))
    tolerances = np.rint(_MAX_UNEVENNESS * all_pitches).astype(int).clip(max=CELL_PITCH // 4)
    for tolerance in np.unique(tolerances).tolist():
        # All combs of one tolerance are scored at once, as the columns of `teeth`.
        pitches = all_pitches[tolerances == tolerance]
        offsets = np.rint(np.arange(n_cells + 1)[:, None] * pitches).astype(int)
        starts = np.arange(0, len(profile), max(tolerance // 2, 1))
        pitch_of, start_of = np.nonzero(offsets[-1, :, None] + starts < len(profile))
        teeth = offsets.take(pitch_of, axis=1) + starts[start_of]
        middles = (teeth[1:] + teeth[:-1]) // 2
        peaks = maximum_filter1d(profile, 2 * tolerance + 1)[teeth]
        scores = peaks.mean(axis=0) + peaks.min(axis=0) + 0.3 * profile[teeth].mean(axis=0)
        scores += crossing_profile[middles].min(axis=0) - profile[middles].mean(axis=0)
        scores += _SIZE_BONUS * pitches[pitch_of] / max_pitch
        best = scores.argmax()
        if scores[best] > best_score:
            best_score, best_teeth, best_tolerance = scores[best], teeth[:, best], tolerance
    return _snap_to_peaks(profile, best_teeth, best_tolerance), float(best_score)


def _snap_to_peaks(profile: np.ndarray, indices: np.ndarray, tolerance: int) -> np.ndarray:
    """Move each index to the profile's highest point within `tolerance`, favouring near ones.

    The profile is smoothed first, and a new array is returned.
    """
    windows = (indices[:, None] + np.arange(-tolerance, tolerance + 1)).clip(0, len(profile) - 1)
    heights = gaussian_filter1d(profile, sigma=2)[windows] + 1e-9
    nearness = 1 - 0.3 * np.linspace(-1, 1, 2 * tolerance + 1) ** 2
    return windows[np.arange(len(indices)), (heights * nearness).argmax(axis=1)]


def _shortlist_pitches(profile: np.ndarray, pitches: np.ndarray) -> np.ndarray:
    """Return all the line spacings if they are few, or else those that best fit the profile.

    A spacing fits if the profile's spectrum is strong at its first four harmonics.
    """
    if len(pitches) <= _MAX_PITCHES:
        return pitches
    length = 8 * len(profile)
    spectrum = maximum_filter1d(np.abs(np.fft.rfft(profile - profile.mean(), length)), size=5)
    harmonics = np.rint(length * np.arange(1, 5)[:, None] / pitches).astype(int)
    strengths = spectrum[harmonics.clip(max=len(spectrum) - 1)].sum(axis=0)
    return pitches[np.sort(np.argsort(-strengths)[:_PERIODIC_PITCHES])]


def _follow_grid(
    view: PageView,
    horizontal: GridLines,
    vertical: GridLines,
    rows: np.ndarray,
    columns: np.ndarray,
) -> tuple[GridLines, GridLines]:
    """Return the horizontal and the vertical lines with their exact positions at every crossing.

    `rows` and `columns` are the lines' approximate y and x in `view`, the straightened page. A line
    that strays from the even spacing may be moved back, and an outer line that lies beyond the ends
    of the crossing lines is pulled in.
    """
    horizontal = horizontal._replace(positions=_follow_lines(view.horizontal, rows, columns))
    vertical = vertical._replace(positions=_follow_lines(view.vertical, columns, rows))
    horizontal, vertical = _correct_outliers(horizontal, columns), _correct_outliers(vertical, rows)
    # Each line was measured at the approximate places of the crossing lines. It is now interpolated
    # to their exact places.
    ys = _interpolate_lines(horizontal.positions, known_at=columns, wanted_at=vertical.positions.T)
    xs = _interpolate_lines(vertical.positions, known_at=rows, wanted_at=horizontal.positions.T)
    horizontal, vertical = horizontal._replace(positions=ys), vertical._replace(positions=xs)
    return (
        _pull_in_outer_lines(horizontal, vertical, view.horizontal),
        _pull_in_outer_lines(vertical, horizontal, view.vertical),
    )


def _follow_lines(strength: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Follow a nearly horizontal line near each of `rows`, and return its y at each of `columns`.

    Each line is the path through the image `strength` that is strongest and bends least. It is
    found by dynamic programming, with one step for each half of a cell.
    """
    max_offset = max(round(_MAX_BEND * np.diff(rows).mean()), 1)
    offsets = np.arange(-max_offset, max_offset + 1)
    half_steps = np.arange(2 * len(columns) - 1) / 2
    edges = np.rint(np.interp(half_steps, np.arange(len(columns)), columns))
    sums = np.add.reduceat(strength[:, : int(edges[-1]) + 1], edges[:-1].astype(int), axis=1)
    means = cv2.GaussianBlur(sums / np.diff(edges).clip(1), (1, 0), sigmaX=0, sigmaY=1.2)
    candidate_rows = (rows[:, None] + offsets).clip(0, len(strength) - 1)
    gains = means[candidate_rows] - 0.002 * np.abs(offsets)[:, None]  # (lines, offsets, halves)
    bending_costs = _BENDING_COST * np.abs(offsets[:, None] - offsets) ** 1.5

    totals, predecessors = gains[..., 0], []
    for k in range(1, gains.shape[2]):
        options = totals[:, None] - bending_costs
        predecessors.append(options.argmax(axis=2))
        totals = options.max(axis=2) + gains[..., k]
    path = [totals.argmax(axis=1)]
    for predecessor in reversed(predecessors):
        path.append(predecessor[np.arange(len(rows)), path[-1]])

    # At a column, a line lies midway between its places in the half cells on either side.
    ys = rows[:, None] + offsets[np.transpose(path[::-1])].astype(float)
    ys = np.column_stack([ys[:, :1], ys, ys[:, -1:]])
    return (ys[:, ::2] + ys[:, 1::2]) / 2


def _correct_outliers(lines: GridLines, columns: np.ndarray) -> GridLines:
    """Move any line that was led astray, as by a row of digits, back to its evenly spaced place.

    A line is moved only if one shows there as well, since a grid may be ruled by hand. Fewer than
    five lines are left as they are. `columns` holds the x at which the positions are given.
    """
    if len(lines.positions) < 5:
        return lines
    positions = lines.positions.copy()
    pitch = float(np.median(np.diff(positions, axis=0)))
    expected = _fit_smooth_spacing(positions)
    tolerance = max(round(_OUTLIER_DISTANCE * pitch), 1)
    shifts = np.arange(-tolerance, tolerance + 1)
    for k in np.flatnonzero(np.abs(positions - expected).max(axis=1) > tolerance):
        candidates = np.vstack([positions[k], expected[k] + shifts[:, None]])
        xs = np.broadcast_to(columns, candidates.shape)
        visible = lines.is_visible(xs, candidates).mean(axis=(1, 2))
        as_found, when_shifted = visible[0], visible[1:]
        if when_shifted.max() >= max(as_found - 0.02, 0.9):
            best_shifts = shifts[when_shifted >= when_shifted.max() - 0.02]
            positions[k] = expected[k] + np.median(best_shifts)
    return lines._replace(positions=positions)


def _fit_smooth_spacing(positions: np.ndarray) -> np.ndarray:
    """Return where lines would lie if their spacing changed smoothly from each line to the next.

    `positions` is (lines, points). The fit is a robust parabola, or is linear if lines are few.
    """
    n_terms = 3 if len(positions) > 7 else 2
    basis = np.vander(np.linspace(-1, 1, len(positions)), n_terms)
    scale = _OUTLIER_DISTANCE / 4 * np.median(np.diff(positions, axis=0))
    weights = np.ones((len(positions), 1))
    for _ in range(8):
        coefficients, *_ = np.linalg.lstsq(basis * weights, positions * weights)
        fitted = basis @ coefficients
        weights = 1 / np.hypot(1, np.abs(positions - fitted).mean(axis=1, keepdims=True) / scale)
    return fitted


def _interpolate_lines(
    positions: np.ndarray, known_at: np.ndarray, wanted_at: np.ndarray
) -> np.ndarray:
    """Return each line's y at its own row of x in `wanted_at`, given its y at the x `known_at`."""
    pairs = zip(wanted_at, positions, strict=True)
    return np.array([np.interp(xs, known_at, ys) for xs, ys in pairs])


def _pull_in_outer_lines(lines: GridLines, crossing: GridLines, strength: np.ndarray) -> GridLines:
    """Move the first or last line inwards if it lies beyond the ends of the `crossing` lines.

    That happens when a title is taken for the line. The line goes to where the image `strength` is
    highest near those ends.
    """
    ys, xs = lines.positions.copy(), crossing.positions.T
    fractions = np.linspace(0.05, 0.95, 40)
    shifts = np.arange(-LINE_TOLERANCE, LINE_TOLERANCE // 2 + 1)
    for outer, inner, outwards in ((0, 1, -1), (-1, -2, 1)):
        both = [inner, outer]
        sides = crossing.sample(crossing.ink, ys[both].T, xs[both].T, n_samples=len(fractions))
        profile = np.median(sides[:, 0], axis=0)
        is_faint = profile < GAP_INTENSITY * np.median(profile[fractions < 0.5])
        is_missing = is_faint & (fractions > 0.5)
        if is_missing.any():
            ends = ys[inner] + fractions[is_missing][0] * (ys[outer] - ys[inner])
            parallel = ys[inner] + np.median(ends - ys[inner])
            candidates = np.vstack([line + outwards * shifts[:, None] for line in (parallel, ends)])
            along = lines.sample(strength, np.broadcast_to(xs[outer], candidates.shape), candidates)
            ys[outer] = candidates[along.mean(axis=(1, 2)).argmax()]
    return lines._replace(positions=ys)
