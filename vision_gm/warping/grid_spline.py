"""A thin-plate spline defined by its values at a grid of control points, with Gaussian priors.

This is the warp that registration fits, through icp.py. It maps working pixels of the moving image
to those of the fixed image.

A prior describes how two photographs of a sphere differ: mostly by a similarity, then by
perspective and curvature, which are quadratic, then by lens distortion, which is cubic, and only
then by free bending. It keeps the spline smooth where there are no data, and the posterior gives
the uncertainty of each point. Of several priors, from one camera to two widefield projections, the
data choose the most probable.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from vision_gm.lattice import lattice_points
from vision_gm.similarity import as_complex, as_rows
from vision_gm.warping.spline_basis import affine_basis, radial_basis

# The independent variance of each control point, in px^2. Without it, the covariance of close
# control points is singular.
_NUGGET = 1e-3
# A fit's standard deviation is tabulated on a lattice with this many steps across a grid cell.
_STEPS_PER_CELL = 3


@dataclass(frozen=True)
class Prior:
    """A Gaussian prior on the displacements between two images of one retina.

    The fields from `similarity` to `bending` are the standard deviations of each kind of
    displacement, in px, at `reach` px from the centre of the image.
    """

    reach: float = 425.0
    similarity: float = 300.0
    affine: float = 8.0
    perspective: float = 15.0
    quadratic: float = 2.0
    radial: float = 6.0
    cubic: float = 1.5
    bending: float = 2.5
    bending_length: float = 0.17  # the bending's correlation length, in units of `reach`
    negative_log_odds: float = 0.0  # this prior's handicap against the others, in nats

    def modes(self, z: np.ndarray) -> np.ndarray:
        """Return each polynomial term of a warp, at one standard deviation of the prior, in px.

        `z` holds complex points, from the centre and in units of the prior's reference radius,
        `reach`. The terms, or modes, are those of a cubic warp: shift, similarity, affine,
        perspective and so on. The result holds complex displacements, with a row for each point and
        a column for each term.
        """
        w = np.conj(z)
        return np.column_stack(
            [
                self.similarity * z**0,
                self.similarity * z,
                self.affine * w,
                self.perspective * z * z,
                self.perspective * z * w,
                self.quadratic * w * w,
                self.radial * z * z * w,
                *(self.cubic * mode for mode in (z**3, z * w * w, w**3)),
            ]
        )

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the covariance matrix between the displacements at two sets of complex points.

        The points are offsets from the image's centre, in units of the prior's reference radius,
        `reach`. The matrix is complex, and its real part is the covariance along either axis, in
        px^2.
        """
        distances = np.abs(first[:, None] - second) / self.bending_length
        # The free bending has a Matern 5/2 covariance.
        bending = self.bending**2 * (1 + distances + distances**2 / 3) * np.exp(-distances)
        return self.modes(first) @ self.modes(second).conj().T + bending

    def variance(self, z: np.ndarray) -> np.ndarray:
        """Return the prior variance of the displacement along one axis, in px^2, at each point.

        `z` holds complex offsets from the image's centre, in units of the prior's reference radius,
        `reach`.
        """
        return np.square(np.abs(self.modes(z))).sum(axis=1) + self.bending**2


class NormalEquations(NamedTuple):
    """The data's normal equations, ``matrix @ d = vector``, for a grid's displacements d.

    The unknowns are the x displacements of all control points, followed by the y displacements.
    """

    matrix: np.ndarray
    vector: np.ndarray


@dataclass(frozen=True, eq=False)
class Grid:
    """A square grid of `side` x `side` control points, with the priors that a fit may choose from.

    The grid extends `half_width` px from `centre` along each axis. The image under it is `zoom`
    times the size for which the priors are stated.
    """

    centre: np.ndarray
    half_width: float
    side: int
    priors: tuple[Prior, ...]
    zoom: float

    @classmethod
    def over(
        cls, shape: tuple[int, ...], side: int, priors: tuple[Prior, ...], zoom: float = 1.0
    ) -> "Grid":
        """Return a grid that covers an image of this (height, width), centred on it.

        The grid has `side` x `side` control points. A fit on it chooses among the Gaussian `priors`
        on displacement, which are stated for an image `zoom` times smaller.
        """
        # The width is rounded up to a multiple of 16, so that the priors' cached matrices recur.
        half_width = math.ceil(max(shape) / 16) * 8.0
        return cls((np.array(shape[::-1]) - 1) / 2, half_width, side, priors, zoom)

    @property
    def controls(self) -> np.ndarray:
        """The (side^2, 2) control points, in px, row after row."""
        return self.centre + self.half_width * _unit_grid(self.side).controls

    def to_prior_units(self, points: np.ndarray, prior: Prior) -> np.ndarray:
        """Return (n, 2) points as complex offsets from the centre, in units of `prior.reach`.

        `reach` is the radius at which the prior's displacements are stated. It is scaled by the
        grid's `zoom`.
        """
        return as_complex(points - self.centre) / (prior.reach * self.zoom)

    def prior_covariance(self, prior: Prior) -> np.ndarray:
        """Return the prior's complex covariance among the control points, in px^2 over zoom^2.

        It is the covariance of their displacements. `zoom` is the image's size relative to that for
        which the prior is stated.
        """
        return _prior_covariance(prior, self.side, self.half_width / self.zoom)

    def precision(self, prior: Prior) -> tuple[np.ndarray, float]:
        """Return the prior's precision matrix for the control points, and its log determinant.

        The matrix is real, and is for all x displacements followed by all y displacements.
        """
        return _prior_precision(prior, self.side, self.half_width, self.zoom)

    def basis(self, points: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        """Return the matrix that interpolates values at the control points to (n, 2) `points`."""
        controls, to_coefficients = _unit_grid(self.side)
        unit = (points - self.centre) / self.half_width
        radial: np.ndarray = radial_basis(unit.astype(dtype), controls.astype(dtype))
        polynomial = (affine_basis(unit) @ to_coefficients[-3:]).astype(dtype)
        return radial @ to_coefficients[:-3].astype(dtype) + polynomial


@dataclass(frozen=True, eq=False)
class GridFit:
    """A fitted warp from moving to fixed working pixels, with its posterior under one prior.

    The warp is the similarity ``scaled_rotation * z + shift`` on complex points, plus a spline
    through the (side^2, 2) `displacements` at the control points. `equations` hold the data.
    """

    grid: Grid
    scaled_rotation: complex
    shift: complex
    equations: NormalEquations
    prior: Prior
    displacements: np.ndarray
    factor: np.ndarray  # the lower Cholesky factor of the posterior precision
    log_odds: float  # the logarithm of the prior's posterior odds, up to a constant

    @property
    def values(self) -> np.ndarray:
        """The warped positions of the control points."""
        return self.apply_similarity(self.grid.controls) + self.displacements

    def apply_similarity(self, points: np.ndarray) -> np.ndarray:
        """Map (n, 2) points by the similarity alone, without the spline's displacements."""
        return as_rows(self.scaled_rotation * as_complex(points) + self.shift)

    def __call__(self, points: np.ndarray, basis: np.ndarray | None = None) -> np.ndarray:
        """Map (n, 2) moving points to fixed ones. Giving their `Grid.basis` saves computing it."""
        basis = self.grid.basis(points) if basis is None else basis
        return self.apply_similarity(points) + basis @ self.displacements.astype(basis.dtype)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The posterior covariance of the control points' displacements: all x, and then all y."""
        inverse, _ = lapack.dpotri(self.factor, lower=True)
        lower = np.tril(inverse)
        return lower + np.tril(lower, -1).T

    @cached_property
    def _lattice_sigmas(self) -> np.ndarray:
        """The posterior standard deviation, in px, at each point of a fine lattice, row by row."""
        basis, k = _sigma_lattice_basis(self.grid.side), self.grid.side**2
        root, _ = lapack.strtri(self.factor.astype(np.float32), lower=True)
        # This is the mean of the covariance of the x displacements and that of the y displacements.
        mean = (root[:, :k].T @ root[:, :k] + root[k:, k:].T @ root[k:, k:]) / 2
        return np.sqrt(np.einsum("ik,ik->i", basis @ mean, basis).clip(0))

    def sigma(self, points: np.ndarray) -> np.ndarray:
        """Return the standard deviation of each moving point's warped position, in px on one axis.

        The value is approximate, as it is read from the nearest point of a lattice.
        """
        last = _STEPS_PER_CELL * (self.grid.side - 1)
        steps = (points - self.grid.centre) * (last / 2 / self.grid.half_width) + (last + 1) / 2
        return self._lattice_sigmas[steps.astype(int).clip(0, last) @ [1, last + 1]]

    def strain(self, prior: Prior) -> float:
        """Return the squared Mahalanobis norm of the displacements under a prior.

        It is large if the warp bends more than the prior expects.
        """
        flat = self.displacements.T.ravel()
        precision, _ = self.grid.precision(prior)
        return float(flat @ precision @ flat)

    def refit(self, equations: NormalEquations, priors: tuple[Prior, ...] = ()) -> "GridFit":
        """Return a new fit to other normal equations, with this fit's grid and similarity.

        It uses the most probable of `priors`, which by default are all those of the grid.
        """
        return fit_grid(self.grid, self.scaled_rotation, self.shift, equations, priors)


def fit_grid(
    grid: Grid,
    scaled_rotation: complex,
    shift: complex,
    equations: NormalEquations,
    priors: tuple[Prior, ...] = (),
) -> GridFit:
    """Solve for the displacements under each prior, and return the most probable of these fits.

    The displacements are those of the grid's control points, and each prior is a Gaussian on them.
    `equations` are the data's normal equations for what is left after the similarity
    ``scaled_rotation * z + shift``. By default all the grid's priors are tried.
    """
    fits = []
    for prior in priors or grid.priors:
        precision, log_determinant = grid.precision(prior)
        posterior = (equations.matrix + precision).T
        factor, _ = lapack.dpotrf(posterior, lower=True, overwrite_a=True)
        solution, _ = lapack.dpotrs(factor, equations.vector, lower=True)
        log_odds = (equations.vector @ solution + log_determinant) / 2 - prior.negative_log_odds
        log_odds -= np.log(np.abs(factor.diagonal())).sum()
        displacements = solution.reshape(2, -1).T
        fits.append(
            GridFit(grid, scaled_rotation, shift, equations, prior, displacements, factor, log_odds)
        )
    return max(fits, key=lambda fit: fit.log_odds)


def line_equations(
    basis: np.ndarray, normals: np.ndarray, distances: np.ndarray, weights: np.ndarray
) -> NormalEquations:
    """Return the normal equations of a weighted point-to-line fit.

    Each point, given by its row of `Grid.basis`, is to move by its signed distance along its unit
    normal. It is free to slide along the line.
    """
    root = np.sqrt(weights)
    along = (normals * root[:, None]).astype(basis.dtype)
    design = (along[:, :, None] * basis[:, None, :]).reshape(len(basis), 2 * basis.shape[1])
    vector = design.T @ (root * distances).astype(basis.dtype)
    return NormalEquations((design.T @ design).astype(float), vector.astype(float))


def point_equations(
    basis: np.ndarray, displacements: np.ndarray, weights: np.ndarray
) -> NormalEquations:
    """Return the normal equations of a weighted point-to-point fit.

    Each point, given by its row of `Grid.basis`, is to move by its row of (n, 2) `displacements`.
    """
    weighted = basis.T * weights
    return NormalEquations(as_real(weighted @ basis), (weighted @ displacements).T.ravel())


def as_real(matrix: np.ndarray) -> np.ndarray:
    """Return the real form of a complex matrix, for vectors of real and then imaginary parts."""
    n, m = matrix.shape
    out = np.empty((2 * n, 2 * m))
    out[:n, :m] = out[n:, m:] = matrix.real
    out[n:, :m], out[:n, m:] = matrix.imag, -matrix.imag
    return out


@lru_cache(maxsize=64)
def _prior_covariance(prior: Prior, side: int, half_width: float) -> np.ndarray:
    """Return the complex covariance, under a prior, of the displacements of a grid's points.

    The grid has `side` x `side` control points, and extends `half_width` px from its centre. A
    small variance on the diagonal keeps the matrix invertible.
    """
    z = as_complex(_unit_grid(side).controls) * (half_width / prior.reach)
    return prior.covariance(z, z) + _NUGGET * np.eye(len(z))


@lru_cache(maxsize=24)
def _prior_precision(
    prior: Prior, side: int, half_width: float, zoom: float
) -> tuple[np.ndarray, float]:
    """Return the inverse covariance of a grid's displacements, and its log determinant.

    The grid has `side` x `side` control points, and extends `half_width` px from its centre. The
    `prior` is stated for an image `zoom` times smaller. The matrix is real, and is for all x
    displacements followed by all y displacements.
    """
    factor = zoom * np.linalg.cholesky(_prior_covariance(prior, side, half_width / zoom))
    root, _ = lapack.ztrtri(factor, lower=True)
    return as_real(root.conj().T @ root), 4 * np.log(root.diagonal().real).sum()


class _UnitGrid(NamedTuple):
    """Control points on [-1, 1]^2, and the matrix from values there to a spline's coefficients."""

    controls: np.ndarray
    to_coefficients: np.ndarray  # The last three rows give the affine part.


@cache
def _unit_grid(side: int) -> _UnitGrid:
    """Return `side` x `side` control points on [-1, 1]^2, with their interpolation solved.

    The result includes the matrix that turns values at those points into the coefficients of the
    thin-plate spline through them.
    """
    controls = _unit_lattice(side)
    polynomial = affine_basis(controls)
    system = np.block(
        [[radial_basis(controls, controls), polynomial], [polynomial.T, np.zeros((3, 3))]]
    )
    return _UnitGrid(controls, np.linalg.inv(system)[:, : len(controls)])


@cache
def _sigma_lattice_basis(side: int) -> np.ndarray:
    """Return the matrix that interpolates from `side` x `side` control points to a finer lattice.

    A fit's standard deviations are tabulated on that lattice.
    """
    unit = Grid(centre=np.zeros(2), half_width=1.0, side=side, priors=(), zoom=1.0)
    return unit.basis(_unit_lattice(_STEPS_PER_CELL * (side - 1) + 1))


def _unit_lattice(side: int) -> np.ndarray:
    """Return `side` x `side` evenly spaced points on [-1, 1]^2, row after row."""
    ticks = np.linspace(-1, 1, side)
    return lattice_points(ticks, ticks)
