"""The local verdict: where the two images agree under a warp, and where they dispute it.

A lesion or a blur hides lines in one image, and what that image still shows is found in the other.
A dispute is a region where both show clear vessels, and neither's have partners. Three signs add up
against the warp: the area in dispute, a shift that would end a dispute, and a spline that has had
to bend more than any two views of an eye need.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.registration.retina import Retina
from vision_gm.registration.verdict.agreement import VERDICT, distances_to
from vision_gm.warping.consensus import as_complex
from vision_gm.warping.grid import GridFit
from vision_gm.warping.lines import Lines, index_lines
from vision_gm.warping.refinement import Samples, turned


@dataclass(frozen=True)
class RegionSettings:
    """Lengths are working pixels."""

    cell: int = 12
    sigma: float = 28.0  # of the neighbourhood over which lines are pooled
    agreeing: float = 0.3  # share of either image's lines that lie on the other's
    island: float = 200.0  # the least length of such lines in a region apart from the rest

    clear: tuple[float, float] = (1.2, 2.4)  # strengths between which a line comes to count fully
    noisy: float = 0.4  # share of an image's lines that are clear, below which only those count
    slack: float = 3.0  # by which a vessel may have moved between visits
    least_density: float = 0.005  # clear line for each pixel, where an image shows vessels
    disputing: float = 0.48  # share of it with a partner, against the regions that agree

    crossing: float = -0.05  # product of the two images' mean directions, below which lines cross
    examined: int = 3  # the largest disputes, in which a shift is sought
    shifts: tuple[float, int] = (8.0, 90)  # the least and the most
    voters: int = 250  # samples of a dispute, at most
    shift_bar: float = 0.2  # a shift's unit is to pair this share, plus shift_slope / sqrt(length)
    shift_slope: float = 5.5

    suspect_area: float = 0.008  # share of the overlap in dispute that calls for mending
    # Each sign counts from 0 at its first value to 1 at its second. A sum of 1 condemns the warp.
    area_sign: tuple[float, float] = (0.0, 0.17)
    shift_sign: tuple[float, float] = (0.6, 1.25)
    strain_sign: tuple[float, float] = (20.0, 58.0)
    most_strain: float = 0.85  # so that strain alone condemns nothing


REGIONS = RegionSettings()
_NAMES = (
    ("upper left", "upper", "upper right"),
    ("left", "middle", "right"),
    ("lower left", "lower", "lower right"),
)


@dataclass(frozen=True, eq=False)
class Regions:
    """What the neighbourhoods say."""

    agreeing: np.ndarray  # for each sample
    disputed: float = 0.0  # share of the overlap
    fault: np.ndarray | None = None  # the fixed working point around which the warp is condemned


class _Side(NamedTuple):
    """One image's samples, in the fixed frame."""

    points: np.ndarray
    normals: np.ndarray
    exact: np.ndarray  # on a line of the other image
    near: np.ndarray  # within the slack of one
    clearness: np.ndarray

    def alone_in(self, region: np.ndarray) -> "_Side":
        """The clear samples without a partner, among these cells."""
        chosen = ~self.near & (self.clearness > 0) & region[_cells(self.points)]
        return _Side(*(part[chosen] for part in self))


def survey(fit: GridFit, samples: Samples, fixed: Retina, moving: Retina) -> Regions:
    mapped, normals = fit(samples.points, samples.basis), turned(samples.normals, fit.turn)
    shared, canvas, step = fixed.frame.contains(mapped), fixed.frame.inside.shape, samples.spacing
    if not shared.any():
        return Regions(shared)
    mapped, normals = mapped[shared], normals[shared]
    overlap = np.zeros([side // REGIONS.cell + 1 for side in canvas], np.uint8)
    cv2.fillConvexPoly(overlap, cv2.convexHull((mapped / REGIONS.cell).astype(np.int32)), 1)
    lines = fixed.centrelines
    own = step * np.flatnonzero(overlap[_cells(lines.points[::step])])
    sides = (
        _side(
            fixed, own, lines.points[own], lines.normals[own], index_lines(mapped, normals, canvas)
        ),
        _side(moving, step * np.flatnonzero(shared), mapped, normals, fixed.lines),
    )
    agreeing, disputed = _compare(sides, overlap, step)
    shared[shared] = _without_islands(agreeing, sides[1], step)

    share = float(disputed.sum() / overlap.sum())
    _, parts, stats, centres = cv2.connectedComponentsWithStats(disputed.view(np.uint8))
    largest = 1 + np.argsort(-stats[1:, cv2.CC_STAT_AREA])[: REGIONS.examined]
    if not len(largest) or not shared.any():
        return Regions(shared)
    displaced = np.array([_displacement(sides, parts == part, step) for part in largest])
    strain = np.interp(fit.strain(fit.grid.priors[-1]), REGIONS.strain_sign, (0, 1))
    signs = np.interp(share, REGIONS.area_sign, (0, 1)) + min(strain, REGIONS.most_strain)
    if signs + np.interp(displaced.max(), REGIONS.shift_sign, (0, 1)) < 1:
        return Regions(shared, share)
    worst = largest[np.argmax(displaced * stats[largest, cv2.CC_STAT_AREA])]
    return Regions(shared, share, (centres[worst] + 0.5) * REGIONS.cell)


def _cells(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns, rows = (points / REGIONS.cell).astype(int).T
    return rows, columns


def _side(
    retina: Retina, indices: np.ndarray, points: np.ndarray, normals: np.ndarray, other: Lines
) -> _Side:
    distances = distances_to(other, points, normals, REGIONS.slack)
    exact = distances < VERDICT.tolerance
    lines = retina.centrelines
    clearness = np.interp(lines.strengths[indices], REGIONS.clear, (0, 1))
    if retina.clear_share < REGIONS.noisy:
        clearness *= lines.clear[indices]
    return _Side(points, normals, exact, np.isfinite(distances), clearness)


def _compare(
    sides: tuple[_Side, _Side], overlap: np.ndarray, step: int
) -> tuple[np.ndarray, np.ndarray]:
    """The cells that agree, and those in dispute."""
    least = REGIONS.least_density * REGIONS.cell**2 / step
    agreeing, disputed, flows, shares = np.zeros(overlap.shape, bool), overlap > 0, [], []
    for side in sides:
        cells = np.ravel_multi_index(_cells(side.points), overlap.shape)
        flow = side.clearness * as_complex(side.normals) ** 2
        counted = None, side.exact, side.clearness, side.clearness * side.near, flow.real, flow.imag
        sums = np.column_stack([np.bincount(cells, c, overlap.size) for c in counted])
        sums, sigma = sums.reshape(*overlap.shape, -1), REGIONS.sigma / REGIONS.cell
        sums = cv2.GaussianBlur(
            sums.astype(np.float32), (0, 0), sigma, borderType=cv2.BORDER_CONSTANT
        )
        every, exact, clear, paired = np.moveaxis(sums[..., :4], 2, 0)
        agreeing |= exact > REGIONS.agreeing * (every + least)
        disputed &= clear > least
        shares.append(paired / (clear + 1e-9))
        flows.append(sums[..., 4:] / (clear[..., None] + 1e-9))
    # In a poor image few lines have partners even where the warp is right.
    paired, shown = np.maximum(*shares), agreeing & disputed
    disputed &= paired < REGIONS.disputing * (np.median(paired[shown]) if shown.any() else 1)
    # Vessels run out from the disc in both images, however wrong the warp. Eyelashes cross them.
    crossing = (flows[0] * flows[1]).sum(axis=2) < REGIONS.crossing
    return agreeing & ~disputed, disputed & ~crossing


def _without_islands(agreeing: np.ndarray, side: _Side, step: int) -> np.ndarray:
    """The samples in agreeing cells, less the small groups that a few lines make by chance."""
    parts = cv2.connectedComponents(agreeing.view(np.uint8))[1][_cells(side.points)]
    lengths = step * np.bincount(parts, side.exact * (parts > 0))
    return (parts > 0) & (lengths[parts] >= min(REGIONS.island, lengths.max()))


def _displacement(sides: tuple[_Side, _Side], region: np.ndarray, step: int) -> float:
    """How many of the region's lone vessels the best shift pairs, against a bar for chance."""
    least, most = REGIONS.shifts
    region = cv2.dilate(region.view(np.uint8), np.ones((5, 5), np.uint8))
    around = cv2.dilate(region, np.ones((2 * (most // REGIONS.cell) + 1,) * 2, np.uint8))
    best = 0.0
    for own, other in (sides, sides[::-1]):
        own, other = own.alone_in(region > 0), other.alone_in(around > 0)
        if not len(own.points):
            continue
        stride = len(own.points) // REGIONS.voters + 1
        own = _Side(*(part[::stride] for part in own))
        i, j = np.nonzero(np.abs(own.normals @ other.normals.T) > VERDICT.min_cosine)
        shifts = other.points[j] - own.points[i]
        lengths = np.hypot(*shifts.T)
        within = (lengths > least) & (lengths < most)
        i, shifts = i[within], shifts[within]
        bins = ((shifts + most) // 2).astype(int) @ [1, most]
        votes = np.bincount(bins, minlength=most**2).reshape(most, most).astype(np.float32)
        row, column = divmod(int(cv2.GaussianBlur(votes, (0, 0), 1).argmax()), most)
        shift = 2 * np.array([column, row]) + 1 - most
        paired = np.unique(i[np.hypot(*(shifts - shift).T) < REGIONS.slack + 1])
        bar = REGIONS.shift_bar + REGIONS.shift_slope / np.sqrt(step * stride * len(own.points))
        best = max(best, len(paired) / len(own.points) / bar)
    return best


def name_of_place(point: np.ndarray, shape: tuple[int, int]) -> str:
    column, row = (3 * point / shape[::-1]).astype(int).clip(0, 2)
    return f"{_NAMES[row][column]} part of the fixed image, around ({point[0]:.0f}, {point[1]:.0f})"
