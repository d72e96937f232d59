"""Whether a fitted warp is right, judged by how the two sets of centrelines agree under it."""

from dataclasses import dataclass

import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.frame import Frame
from vision_gm.contours.line_index import Lines, nearest_alike
from vision_gm.warping.grid import GridFit
from vision_gm.warping.icp import Samples, turned
from vision_gm.warping.similarity import as_complex, as_rows


@dataclass(frozen=True)
class AgreementSettings:
    """Lengths are working pixels."""

    reach: float = 2.5  # within which a point looks for the other image's centreline
    tolerance: float = 1.2  # within which it agrees with it
    min_cosine: float = 0.94
    decoy_shift: float = 11.0
    # A spline can bend unrelated lines together, and the more so the less there is of them.
    # Agreement must beat chance by bar + bar_slope / sqrt(length - free_length).
    bar: float = 0.10
    bar_slope: float = 9.3
    free_length: float = 220.0
    camera_length: float = 900.0  # of unmoved line that dust and reflexes may account for
    # An image's lines are a grid if each of two directions at right angles has this share of them,
    # within this sine. Nothing near them then counts.
    grid_share: float = 0.15
    grid_sine: float = 0.1
    grid_margin: float = 12.0
    grid_length: float = 3000.0  # at least; the few vessels of a small field may run any way


AGREEMENT = AgreementSettings()
DECOYS = AGREEMENT.decoy_shift * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])  # wrong on purpose
_STRIDE = 5  # through the centreline points


@dataclass(frozen=True, eq=False)
class Agreement:
    """Lengths are working pixels."""

    length: float  # of the centreline in the overlap, in the image that has less
    share: float  # of that length that lies on a centreline of the other image
    chance: float  # that share once the warp is shifted off
    residual: float  # median distance between paired centrelines
    has_grid: bool = False  # whose lines were not counted

    @property
    def evidence(self) -> float:
        """How far the agreement beats chance, as a multiple of what acceptance needs."""
        length = max(self.length - AGREEMENT.free_length, 1)
        bar = AGREEMENT.bar + AGREEMENT.bar_slope / np.sqrt(length)
        return float(max(self.share - self.chance, 0) / bar)


def measure(fit: GridFit, samples: Samples, fixed: Centrelines, moving: Centrelines) -> Agreement:
    """By all lines, or by the clear ones where both images have such, whichever says more."""
    mapped = fit(samples.points, samples.basis)
    shared = fixed.frame.contains(mapped)
    mapped, normals = mapped[shared], turned(samples.normals[shared], fit.turn)
    step, zoom = samples.spacing, fit.grid.zoom
    back = as_rows((as_complex(fixed.points[::step]) - fit.shift) / fit.turn)
    theirs = moving.frame.contains(back)
    distances = distances_to(fixed.index, mapped, normals)
    if not theirs.any() or np.isinf(distances).all():
        return Agreement(0.0, 0.0, 0.0, AGREEMENT.reach)
    decoys = np.array([distances_to(fixed.index, mapped + s, normals) for s in DECOYS])
    agrees, lucky = distances < AGREEMENT.tolerance, np.mean(decoys < AGREEMENT.tolerance, axis=0)
    unmoved = agrees & _unmoved(samples.points[shared], mapped, fixed.frame, moving.frame)
    seen = moving.clear[::step][shared]
    their_seen = theirs & fixed.clear[::step]
    residual = float(np.median(distances[np.isfinite(distances)]))
    free = ~_beside_a_grid(samples.points[shared], fixed, moving)

    def among(chosen: np.ndarray, their_count: int) -> Agreement:
        of_camera = min(unmoved[chosen].sum(), AGREEMENT.camera_length * zoom / step)
        count = max(min(chosen.sum(), their_count) - of_camera, 1)
        share = min((agrees[chosen].sum() - of_camera) / count, 1.0)
        chance = lucky[chosen].sum() / count
        return Agreement(count * step, share, chance, residual, not free.all())

    ways = among(free, theirs.sum()), among(free & seen, their_seen.sum())
    return max(ways, key=lambda way: way.evidence)


def _beside_a_grid(points: np.ndarray, fixed: Centrelines, moving: Centrelines) -> np.ndarray:
    """Which moving points lie on or beside a grid, if both images have one. Grids always match."""
    ruled = _grid_points(moving)
    if not (len(ruled) and len(_grid_points(fixed))):
        return np.zeros(len(points), bool)
    from scipy.spatial import KDTree

    return KDTree(ruled).query(points)[0] < AGREEMENT.grid_margin


def _grid_points(lines: Centrelines) -> np.ndarray:
    """Some points of a grid, or none. Its lines run in two directions, and vessels curve."""
    points, normals = lines.points[::_STRIDE], lines.normals[::_STRIDE]
    directions = as_complex(normals @ np.linalg.inv(lines.frame.axes))  # in the image as it is
    directions /= np.abs(directions)
    axis = np.angle(np.sum(np.square(directions * directions))) / 4
    along = np.abs(as_rows(directions * np.exp(-1j * axis))) < AGREEMENT.grid_sine
    is_long = len(lines.points) > AGREEMENT.grid_length * lines.frame.zoom
    is_grid = is_long and along.mean(axis=0).min() > AGREEMENT.grid_share
    return points[is_grid & along.any(axis=1)]


def _unmoved(points: np.ndarray, mapped: np.ndarray, fixed: Frame, moving: Frame) -> np.ndarray:
    """Which moving points the warp leaves where they are, with the images laid edge on edge."""
    there = (moving.to_image(points) + 0.5) * np.divide(fixed.shape, moving.shape)[::-1] - 0.5
    return np.abs(as_complex(fixed.from_image(there) - mapped)) < AGREEMENT.reach


def distances_to(
    lines: Lines, points: np.ndarray, normals: np.ndarray, reach: float = AGREEMENT.reach
) -> np.ndarray:
    """From each point to a centreline of its direction; infinite if none is within reach."""
    radii = np.full(len(points), reach)
    partner = nearest_alike(lines, points, normals, radii, AGREEMENT.min_cosine)
    found, distances = np.flatnonzero(partner >= 0), np.full(len(points), np.inf)
    gaps = lines.points[partner[found]] - points[found]
    distances[found] = np.abs(np.einsum("ij,ij->i", gaps, lines.normals[partner[found]]))
    return distances
