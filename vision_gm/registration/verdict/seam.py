"""Find a seam: a row or column at which an image jumps, and stays displaced up to its edge.

A spline smooths such a step into a slope. Most lines then still agree, and no band need stand out.
So `Bands` has a cubic polynomial with one step fitted too, by ICP. That is far stiffer than the
spline, and if it pairs more lines all the same, the step is real. Lengths are working pixels.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vision_gm.contours.centrelines import LineIndex, find_nearest_parallel
from vision_gm.registration.verdict.agreement import (
    AGREEMENT_TOLERANCE,
    MIN_DIRECTION_COSINE,
    SEARCH_RADIUS,
)

# The exponents of x and y in the polynomial.
_POWERS = [(i, j) for i in range(4) for j in range(4 - i)]
_STIFFNESS = 20.0  # the penalty on terms of the second and third degree, in samples
_RIDGE = 1e-6  # the penalty on the other terms, in case no line determines one

_MAX_SAMPLES = 1000
_POSITIONS = 24  # the number of starting positions that are tried along each axis
_STARTS = 3  # the number of the likeliest starts that are refined
_ICP_RADII = (6.0, 4.0, 2.5, 2.5)  # the distance within which each round seeks partners

_MIN_JUMP = 5.0
_MIN_DISAGREEMENT = 2.5  # Two warps differ at a point if they put it further apart than this.
_PIECE_LENGTH = 12.0  # A piece of centreline of this length pairs or fails as a whole.
_MIN_SIGNIFICANCE = 2.0  # The step must pair more pieces by this many standard deviations.


class Seam(NamedTuple):
    """A jump at one row or column of an image, with the warp that models it."""

    axis: int  # the column of `SeamSearch`'s coordinates along which the jump occurs
    position: float  # the value of that coordinate at the jump
    warp: Callable[[np.ndarray], np.ndarray]  # the polynomial with its step, from moving to fixed
    jump: float  # the length of the step


class _Partners(NamedTuple):
    """For each point, the nearest fixed line of its direction."""

    normals: np.ndarray
    offsets: np.ndarray  # each line's distance from the origin, along its normal
    distances: np.ndarray  # infinite if no line is within reach

    def weights(self, radius: float) -> np.ndarray:
        """Return weights that fall from 1 on a line to about 1/7 at `radius`, and 0 if unpaired."""
        return 1 / (1 + np.square(2.5 * self.distances / radius))


class SeamSearch:
    """The search for a seam that explains the lines better than a fitted spline does.

    `sources` are moving working points, `spacing` apart along the lines. The spline takes them to
    `mapped`, with these `normals`, among the `fixed` lines. `coordinates` returns, for moving
    working points, a column for each axis along which a jump is sought.
    """

    def __init__(
        self,
        sources: np.ndarray,
        mapped: np.ndarray,
        normals: np.ndarray,
        spacing: int,
        fixed: LineIndex,
        coordinates: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """Prepare to seek a row or column at which a scan jumps, and pair the samples with lines.

        `sources` are moving centreline points, `spacing` apart, which are thinned if many. The
        spline takes them to `mapped`, with these `normals`, among the `fixed` lines. `coordinates`
        gives points a column for each axis along which a jump is sought.
        """
        stride = len(sources) // _MAX_SAMPLES + 1
        sources = np.array(sources[::stride], float)
        self._mapped = np.array(mapped[::stride], float)
        self._normals = np.array(normals[::stride], float)
        self._fixed = fixed
        self._coordinates = coordinates
        self._pieces_per_sample = min(spacing * stride / _PIECE_LENGTH, 1)
        self._centre = sources.mean(axis=0)
        self._scale = sources.std(axis=0).max()
        self._terms = self._polynomial_terms(sources)
        self._source_coordinates = coordinates(sources)
        self._spline_partners = self._find_partners(self._mapped, SEARCH_RADIUS)
        self._spline_agrees = self._spline_partners.distances < AGREEMENT_TOLERANCE

    def find_seam(self) -> Seam | None:
        """Return the row or column at which an image jumps, or None if there is no such seam.

        A cubic warp with a step there must pair clearly more centreline points than the spline
        does. Small jumps are ignored, and none is sought if the spline pairs very few points.
        """
        if self._spline_agrees.sum() < _POSITIONS:
            return None
        starts = _likeliest_steps(
            self._terms, self._spline_partners, self._spline_agrees, self._source_coordinates
        )
        scored_seams = [self._refine_seam(axis, position) for axis, position in starts]
        significance, seam = max(scored_seams, key=lambda scored: scored[0])
        return seam if significance > _MIN_SIGNIFICANCE else None

    def _refine_seam(self, axis: int, position: float) -> tuple[float, Seam]:
        """Fit the polynomial with a step by ICP, in which the step's `position` moves too.

        A step, or seam, is a jump of the warp where coordinate number `axis` passes `position`.
        Return the significance of its gain over the spline, or 0 for a small jump, and the seam.
        """
        terms = self._terms
        across = self._source_coordinates[:, axis]
        order = np.argsort(across)
        coefficients = _fit_stepped_polynomial(
            terms, across > position, self._spline_partners, self._spline_agrees
        )
        for radius in _ICP_RADII:
            # The seam moves to where it best divides the points that fit without the step from
            # those that fit with it.
            without_step = terms @ coefficients[:-1]
            before = self._find_partners(without_step, radius)
            beyond = self._find_partners(without_step + coefficients[-1], radius)
            favours_before = before.weights(radius) - beyond.weights(radius)
            position = across[order[np.cumsum(favours_before[order]).argmax()]]
            partners = self._find_partners(np.c_[terms, across > position] @ coefficients, radius)
            coefficients = _fit_stepped_polynomial(
                terms, across > position, partners, partners.weights(radius) ** 2
            )

        def stepped_warp(points: np.ndarray) -> np.ndarray:
            """Map moving working points to fixed ones by the polynomial with its step."""
            is_beyond = self._coordinates(points)[:, axis] > position
            return np.c_[self._polynomial_terms(points), is_beyond] @ coefficients

        seam = Seam(axis, float(position), stepped_warp, jump=float(np.hypot(*coefficients[-1])))
        if seam.jump > _MIN_JUMP:
            return self._gain_over_spline(np.c_[terms, across > position] @ coefficients), seam
        return 0.0, seam

    def _gain_over_spline(self, warped: np.ndarray) -> float:
        """Return by how many standard deviations a warp pairs more points than the spline does.

        `warped` holds the samples under that warp. This is a sign test over the pieces of line on
        which the two warps differ.
        """
        agrees = self._find_partners(warped, SEARCH_RADIUS).distances < AGREEMENT_TOLERANCE
        differs = np.linalg.norm(warped - self._mapped, axis=1) > _MIN_DISAGREEMENT
        won = np.sum(differs & agrees & ~self._spline_agrees)
        lost = np.sum(differs & ~agrees & self._spline_agrees)
        return float((won - lost) * np.sqrt(self._pieces_per_sample / max(won + lost, 1)))

    def _polynomial_terms(self, points: np.ndarray) -> np.ndarray:
        """Return the ten monomials of a cubic at each moving working point, once standardised."""
        standardised = (points - self._centre) / self._scale
        x, y = (np.vander(values, N=4, increasing=True) for values in standardised.T)
        return np.column_stack([x[:, i] * y[:, j] for i, j in _POWERS])

    def _find_partners(self, points: np.ndarray, radius: float) -> _Partners:
        """Return the nearest parallel fixed line within `radius` of each sample, put at `points`.

        A sample without one gets an infinite distance.
        """
        fixed = self._fixed
        radii = np.full(len(points), radius)
        partners = find_nearest_parallel(fixed, points, self._normals, radii, MIN_DIRECTION_COSINE)
        normals = fixed.normals[partners]
        offsets = np.sum(fixed.points[partners] * normals, axis=1)
        distances = np.abs(offsets - np.sum(points * normals, axis=1))
        return _Partners(normals, offsets, np.where(partners >= 0, distances, np.inf))


def _design_matrix(terms: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return how far the x and y coefficient of each term move each point along its normal.

    `terms` has shape (points, k), and the result (points, 2 k).
    """
    return (terms[:, :, None] * normals[:, None, :]).reshape(len(terms), -1)


def _penalty_matrix() -> np.ndarray:
    """Return the diagonal penalty on the x and y coefficients of each term, and of the step.

    It regularises the least-squares fit of a cubic warp with a jump (the step). The quadratic and
    cubic terms get `_STIFFNESS`, and the affine terms and the step get `_RIDGE`.
    """
    bends = [i + j > 1 for i, j in _POWERS] + [False]
    return np.diag(np.where(bends, _STIFFNESS, _RIDGE).repeat(2))


def _fit_stepped_polynomial(
    terms: np.ndarray, is_beyond: np.ndarray, partners: _Partners, weights: np.ndarray
) -> np.ndarray:
    """Return the coefficients that put the points on their partner lines, by least squares.

    There is a row of (x, y) for each of the polynomial's `terms`. A last row is the step, which
    applies to the points that `is_beyond` marks.
    """
    design = _design_matrix(np.c_[terms, is_beyond], partners.normals)
    weighted = design.T * weights
    solution = np.linalg.solve(weighted @ design + _penalty_matrix(), weighted @ partners.offsets)
    return solution.reshape(-1, 2)


def _likeliest_steps(
    terms: np.ndarray, partners: _Partners, chosen: np.ndarray, coordinates: np.ndarray
) -> list[tuple[int, float]]:
    """Return (axis, position) for the few steps that best explain what the polynomial cannot.

    A step is a jump of the warp at one row or column. The polynomial, whose monomials at each point
    are `terms`, is to put the points on their `partners`, the nearest fixed lines. Only the
    `chosen` points are used. An axis is a column of `coordinates`, along which steps are tried at
    evenly spaced quantiles.
    """
    normals = partners.normals[chosen]
    offsets = partners.offsets[chosen]
    coordinates = coordinates[chosen]
    count = len(coordinates)
    positions = np.quantile(coordinates, np.linspace(0, 1, _POSITIONS + 2)[1:-1], axis=0)

    # Take from each step the part that the polynomial could mimic.
    design = _design_matrix(terms[chosen], normals)
    solver = np.linalg.solve(design.T @ design + _penalty_matrix()[:-2, :-2], design.T)
    steps = _design_matrix((coordinates[:, None] > positions).reshape(count, -1), normals)
    unexplained = steps - design @ (solver @ steps)
    steps = steps.reshape(count, -1, 2)
    unexplained = unexplained.reshape(count, -1, 2)

    # A step's gain is the fall in squared error from adding it to the polynomial.
    information = np.einsum("nki,nkj->kij", steps, unexplained) + _RIDGE * np.eye(2)
    projections = np.einsum("nki,n->ki", unexplained, offsets)[..., None]
    gains = np.sum(projections * np.linalg.solve(information, projections), axis=(1, 2))
    rows, axes = np.unravel_index(np.argsort(-gains)[:_STARTS], positions.shape)
    return list(zip(axes.tolist(), positions[rows, axes].tolist(), strict=True))
