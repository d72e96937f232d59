"""Measure how well two sets of centrelines agree under a fitted warp, beyond what chance gives.

`fit` calls `measure_agreement` on each spline, and the verdict compares the resulting evidence with
its threshold. Lengths are working pixels.
"""

from dataclasses import dataclass

import numpy as np

from vision_gm.contours.centrelines import Centrelines, LineIndex, find_nearest_parallel
from vision_gm.contours.working_frame import WorkingFrame
from vision_gm.similarity import as_complex, as_rows
from vision_gm.warping.grid_spline import GridFit
from vision_gm.warping.icp import LineSamples, rotate_normals

SEARCH_RADIUS = 2.5  # A point looks this far for the other image's centreline.
AGREEMENT_TOLERANCE = 1.2  # A point agrees with a centreline that lies this close.
MIN_DIRECTION_COSINE = 0.94  # Two centrelines count as parallel from this cosine.
# These shifts make a warp wrong on purpose, to show how much agrees by chance.
CHANCE_SHIFTS = 11.0 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])

# A spline can bend unrelated lines together, and the more so the less there is of them. So the
# agreement must beat chance by _MARGIN + _MARGIN_SLOPE / sqrt(length - _FREE_LENGTH).
_MARGIN = 0.10
_MARGIN_SLOPE = 9.3
_FREE_LENGTH = 220.0
# Dust and reflexes in the camera may account for this length of centreline that the warp leaves in
# place.
_CAMERA_LENGTH = 900.0

# An image's lines are a grid if each of two directions at right angles has this fraction of them,
# to within this sine. Nothing near them then counts.
_GRID_FRACTION = 0.15
_GRID_SINE = 0.1
_GRID_MARGIN = 12.0
_MIN_GRID_LENGTH = 3000.0  # The few vessels of a small field may run any way.
_GRID_STRIDE = 5  # the step through the centreline points


@dataclass(frozen=True, eq=False)
class Agreement:
    """How much of two images' centrelines coincide under a warp. Lengths are working pixels."""

    length: float  # the length of centreline in the overlap, in the image that has less
    fraction: float  # the fraction of that length that lies on a centreline of the other image
    chance: float  # the same fraction once the warp is displaced on purpose
    residual: float  # the median distance between paired centrelines
    has_grid: bool = False  # whether both images have a grid, whose lines were not counted

    @property
    def evidence(self) -> float:
        """How far the agreement beats chance, as a multiple of the margin that a pair needs.

        It is ``max(fraction - chance, 0) / margin``, where the fractions are of the centreline that
        agrees. The margin is wider for a short centreline.
        """
        length = max(self.length - _FREE_LENGTH, 1)
        margin = _MARGIN + _MARGIN_SLOPE / np.sqrt(length)
        return float(max(self.fraction - self.chance, 0) / margin)


def measure_agreement(
    fit: GridFit, samples: LineSamples, fixed: Centrelines, moving: Centrelines
) -> Agreement:
    """Measure how well the `samples` of the moving lines land on the fixed lines under `fit`.

    This is done for all centrelines, and for only those that stand out from the noise. The result
    with more evidence is returned. It holds the fraction of the centreline that agrees, the
    fraction expected by chance, and the length compared. Chance is measured by displacing the warp.
    Straight lines at right angles that both images have are not counted, nor is a limited length
    that the warp leaves in place, which may be dust in the camera.
    """
    mapped = fit(samples.points, samples.basis)
    in_overlap = fixed.frame.contains(mapped)
    sources = samples.points[in_overlap]
    mapped = mapped[in_overlap]
    normals = rotate_normals(samples.normals[in_overlap], fit.scaled_rotation)
    stride = samples.spacing
    # The inverse of the fit's similarity is exact enough to say which fixed points overlap.
    mapped_back = as_rows((as_complex(fixed.points[::stride]) - fit.shift) / fit.scaled_rotation)
    fixed_in_overlap = moving.frame.contains(mapped_back)
    distances = distances_to_lines(fixed.index, mapped, normals)
    if not fixed_in_overlap.any() or np.isinf(distances).all():
        return Agreement(length=0.0, fraction=0.0, chance=0.0, residual=SEARCH_RADIUS)

    shifted_distances = np.array(
        [distances_to_lines(fixed.index, mapped + shift, normals) for shift in CHANCE_SHIFTS]
    )
    agrees = distances < AGREEMENT_TOLERANCE
    agrees_by_chance = np.mean(shifted_distances < AGREEMENT_TOLERANCE, axis=0)
    unmoved = agrees & _is_unmoved(sources, mapped, fixed.frame, moving.frame)
    residual = float(np.median(distances[np.isfinite(distances)]))
    off_grid = ~_is_near_grid(sources, fixed, moving)

    def agreement_among(chosen: np.ndarray, fixed_count: int) -> Agreement:
        """Return the fraction of the `chosen` moving samples that agree, and its chance level.

        The fraction is out of their number, or of the `fixed_count` fixed samples if that is less.
        Samples that the warp leaves in place may be marks of the camera, so some are discounted.
        """
        camera_count = min(unmoved[chosen].sum(), _CAMERA_LENGTH * fit.grid.zoom / stride)
        count = max(min(chosen.sum(), fixed_count) - camera_count, 1)
        fraction = min((agrees[chosen].sum() - camera_count) / count, 1.0)
        chance = agrees_by_chance[chosen].sum() / count
        return Agreement(count * stride, fraction, chance, residual, has_grid=not off_grid.all())

    moving_is_clear = moving.clear[::stride][in_overlap]
    fixed_is_clear = fixed_in_overlap & fixed.clear[::stride]
    of_all_lines = agreement_among(off_grid, fixed_in_overlap.sum())
    of_clear_lines = agreement_among(off_grid & moving_is_clear, fixed_is_clear.sum())
    return max(of_all_lines, of_clear_lines, key=lambda agreement: agreement.evidence)


def distances_to_lines(
    lines: LineIndex, points: np.ndarray, normals: np.ndarray, radius: float = SEARCH_RADIUS
) -> np.ndarray:
    """Return the distance from each point to the nearest of `lines` that runs in its direction.

    `normals` gives the points' directions. The distance is measured across the line, and is
    infinite where no such line lies within `radius`.
    """
    radii = np.full(len(points), radius)
    partners = find_nearest_parallel(lines, points, normals, radii, MIN_DIRECTION_COSINE)
    paired = np.flatnonzero(partners >= 0)
    offsets = lines.points[partners[paired]] - points[paired]
    distances = np.full(len(points), np.inf)
    distances[paired] = np.abs(np.einsum("ij,ij->i", offsets, lines.normals[partners[paired]]))
    return distances


def _is_near_grid(points: np.ndarray, fixed: Centrelines, moving: Centrelines) -> np.ndarray:
    """Return which moving points lie on or beside a grid of straight lines at right angles.

    None do unless both images have such a grid. Two grids always match, so their lines are no
    evidence.
    """
    grid_points = _find_grid_points(moving)
    if not (len(grid_points) and len(_find_grid_points(fixed))):
        return np.zeros(len(points), bool)
    from scipy.spatial import KDTree

    distances, _ = KDTree(grid_points).query(points)
    return distances < _GRID_MARGIN


def _find_grid_points(lines: Centrelines) -> np.ndarray:
    """Return a sample of the working points on a grid of straight lines at right angles, if any.

    There is a grid if the centrelines are long in total, and a large share of them runs in each of
    two perpendicular directions, whereas vessels curve. All sampled points that run in those
    directions are returned, and none if there is no grid.
    """
    points = lines.points[::_GRID_STRIDE]
    normals = lines.normals[::_GRID_STRIDE]
    directions = as_complex(normals @ np.linalg.inv(lines.frame.axes))  # in the original image
    directions /= np.abs(directions)
    # Directions at right angles have the same fourth power.
    grid_angle = np.angle(np.sum(np.square(directions * directions))) / 4
    along_axes = np.abs(as_rows(directions * np.exp(-1j * grid_angle))) < _GRID_SINE
    is_long = len(lines.points) > _MIN_GRID_LENGTH * lines.frame.zoom
    if is_long and along_axes.mean(axis=0).min() > _GRID_FRACTION:
        return points[along_axes.any(axis=1)]
    return np.empty((0, 2))


def _is_unmoved(
    points: np.ndarray, mapped: np.ndarray, fixed: WorkingFrame, moving: WorkingFrame
) -> np.ndarray:
    """Return which moving `points` the warp leaves in place, with the images resized to coincide.

    `mapped` holds the fixed working points to which the warp takes them.
    """
    zoom = np.divide(fixed.shape, moving.shape)[::-1]
    unwarped = fixed.from_image((moving.to_image(points) + 0.5) * zoom - 0.5)
    return np.abs(as_complex(unwarped - mapped)) < SEARCH_RADIUS
