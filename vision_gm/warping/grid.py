"""A thin-plate spline given by its values on a grid, with Gaussian priors on those values.

A prior says what two photographs of a sphere do: mostly a similarity, then perspective and
curvature, which are quadratic, then lens distortion, which is cubic, and only then free bending.
It keeps the spline tame where there are no data, and the posterior says how sure each point is.
Of several priors, from one camera to two widefield projections, the data choose the likeliest.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from vision_gm.warping.basis import affine_basis, radial_basis
from vision_gm.warping.similarity import as_complex, as_rows

_NUGGET = 1e-3  # px^2 of freedom at each control, without which close controls are singular
_LATTICE = 3  # steps across a cell of the grid, at which its standard deviation is computed


@dataclass(frozen=True)
class Prior:
    """Standard deviations of each kind of displacement, in px at `reach` px from the centre."""

    reach: float = 425.0
    similarity: float = 300.0
    affine: float = 8.0
    perspective: float = 15.0
    quadratic: float = 2.0
    radial: float = 6.0
    cubic: float = 1.5
    bending: float = 2.5
    bending_length: float = 0.17  # in units of `reach`
    rarity: float = 0.0  # minus the logarithm of its odds, before any data

    def modes(self, z: np.ndarray) -> np.ndarray:
        """The polynomial displacements at complex points, in units of `reach`. A column each."""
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
        """Between the complex displacements at two sets of points; the real part is an axis's."""
        gaps = np.abs(first[:, None] - second) / self.bending_length
        bending = self.bending**2 * (1 + gaps + gaps**2 / 3) * np.exp(-gaps)  # Matern 5/2
        return self.modes(first) @ self.modes(second).conj().T + bending

    def variance(self, z: np.ndarray) -> np.ndarray:
        return np.square(np.abs(self.modes(z))).sum(axis=1) + self.bending**2


class Equations(NamedTuple):
    """Normal equations for the displacements: first the x at every control, then the y."""

    information: np.ndarray
    evidence: np.ndarray


@dataclass(frozen=True, eq=False)
class Grid:
    """`side` x `side` controls over a canvas, which is `zoom` times the size the priors are for."""

    centre: np.ndarray
    half: float
    side: int
    priors: tuple[Prior, ...]
    zoom: float

    @classmethod
    def over(
        cls, shape: tuple[int, ...], side: int, priors: tuple[Prior, ...], zoom: float = 1.0
    ) -> "Grid":
        half = -(-max(shape) // 16) * 8.0  # rounded up, so that the priors' matrices recur
        return cls((np.array(shape[::-1]) - 1) / 2, half, side, priors, zoom)

    @property
    def controls(self) -> np.ndarray:
        return self.centre + self.half * _unit_grid(self.side)[0]

    def units(self, points: np.ndarray, prior: Prior) -> np.ndarray:
        """Points as the prior takes them."""
        return as_complex(points - self.centre) / (prior.reach * self.zoom)

    def spread(self, prior: Prior) -> np.ndarray:
        """The prior's covariance among the controls, in units of the zoom."""
        return _spread(prior, self.side, self.half / self.zoom)

    def precision(self, prior: Prior) -> tuple[np.ndarray, float]:
        """The prior's precision matrix, and the logarithm of its determinant."""
        return _precision(prior, self.side, self.half, self.zoom)

    def basis(self, points: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        """The matrix that takes values at the controls to values at `points`."""
        controls, solve = _unit_grid(self.side)
        unit = (points - self.centre) / self.half
        radial: np.ndarray = radial_basis(unit.astype(dtype), controls.astype(dtype))
        polynomial = (affine_basis(unit) @ solve[-3:]).astype(dtype)
        return radial @ solve[:-3].astype(dtype) + polynomial


@dataclass(frozen=True, eq=False)
class GridFit:
    """A similarity, plus displacements at the grid's controls: the posterior under one prior."""

    grid: Grid
    turn: complex
    shift: complex
    equations: Equations
    prior: Prior
    displacements: np.ndarray
    factor: np.ndarray  # the lower Cholesky factor of the posterior precision
    likelihood: float  # the logarithm of the prior's posterior odds, up to a constant

    @property
    def values(self) -> np.ndarray:
        """Where the controls go."""
        return self.rigid(self.grid.controls) + self.displacements

    def rigid(self, points: np.ndarray) -> np.ndarray:
        return as_rows(self.turn * as_complex(points) + self.shift)

    def __call__(self, points: np.ndarray, basis: np.ndarray | None = None) -> np.ndarray:
        """Where the points go. `basis` is theirs, if it is at hand."""
        basis = self.grid.basis(points) if basis is None else basis
        return self.rigid(points) + basis @ self.displacements.astype(basis.dtype)

    @cached_property
    def covariance(self) -> np.ndarray:
        lower = np.tril(lapack.dpotri(self.factor, lower=True)[0])
        return lower + np.tril(lower, -1).T

    @cached_property
    def _sigmas(self) -> np.ndarray:
        basis, k = _lattice_basis(self.grid.side), self.grid.side**2
        root = lapack.strtri(self.factor.astype(np.float32), lower=True)[0]
        mean = (root[:, :k].T @ root[:, :k] + root[k:, k:].T @ root[k:, k:]) / 2
        return np.sqrt(np.einsum("ik,ik->i", basis @ mean, basis).clip(0))

    def sigma(self, points: np.ndarray) -> np.ndarray:
        """About the standard deviation, in px along one axis, of where each point goes."""
        last = _LATTICE * (self.grid.side - 1)
        steps = (points - self.grid.centre) * (last / 2 / self.grid.half) + (last + 1) / 2
        return self._sigmas[steps.astype(int).clip(0, last) @ [1, last + 1]]

    def strain(self, prior: Prior) -> float:
        """The squared size of the displacements, in that prior's standard deviations."""
        flat = self.displacements.T.ravel()
        return float(flat @ self.grid.precision(prior)[0] @ flat)

    def refitted(self, equations: Equations, priors: tuple[Prior, ...] = ()) -> "GridFit":
        return fit_grid(self.grid, self.turn, self.shift, equations, priors)


def fit_grid(
    grid: Grid, turn: complex, shift: complex, equations: Equations, priors: tuple[Prior, ...] = ()
) -> GridFit:
    """The posterior under the likeliest of `priors`, by default of all the grid's."""
    fits = []
    for prior in priors or grid.priors:
        precision, log_determinant = grid.precision(prior)
        posterior = (equations.information + precision).T
        factor = lapack.dpotrf(posterior, lower=True, overwrite_a=True)[0]
        solution = lapack.dpotrs(factor, equations.evidence, lower=True)[0]
        likelihood = (equations.evidence @ solution + log_determinant) / 2 - prior.rarity
        likelihood -= np.log(np.abs(factor.diagonal())).sum()
        displacements = solution.reshape(2, -1).T
        fits.append(GridFit(grid, turn, shift, equations, prior, displacements, factor, likelihood))
    return max(fits, key=lambda fit: fit.likelihood)


def line_equations(
    basis: np.ndarray, normals: np.ndarray, distances: np.ndarray, weights: np.ndarray
) -> Equations:
    """Each point's displacement along its normal is its distance."""
    root = np.sqrt(weights)
    along = (normals * root[:, None]).astype(basis.dtype)
    design = (along[:, :, None] * basis[:, None, :]).reshape(len(basis), 2 * basis.shape[1])
    evidence = design.T @ (root * distances).astype(basis.dtype)
    return Equations((design.T @ design).astype(float), evidence.astype(float))


def point_equations(basis: np.ndarray, displacements: np.ndarray, weights: np.ndarray) -> Equations:
    """Each point has its displacement."""
    weighted = basis.T * weights
    return Equations(as_real(weighted @ basis), (weighted @ displacements).T.ravel())


def as_real(matrix: np.ndarray) -> np.ndarray:
    """A complex matrix as it acts on real parts stacked above imaginary parts."""
    n, m = matrix.shape
    out = np.empty((2 * n, 2 * m))
    out[:n, :m] = out[n:, m:] = matrix.real
    out[n:, :m], out[:n, m:] = matrix.imag, -matrix.imag
    return out


@lru_cache(maxsize=64)
def _spread(prior: Prior, side: int, half: float) -> np.ndarray:
    z = as_complex(_unit_grid(side)[0]) * (half / prior.reach)
    return prior.covariance(z, z) + _NUGGET * np.eye(len(z))


@lru_cache(maxsize=24)
def _precision(prior: Prior, side: int, half: float, zoom: float) -> tuple[np.ndarray, float]:
    factor = zoom * np.linalg.cholesky(_spread(prior, side, half / zoom))
    root = lapack.ztrtri(factor, lower=True)[0]
    return as_real(root.conj().T @ root), 4 * np.log(root.diagonal().real).sum()


@cache
def _unit_grid(side: int) -> tuple[np.ndarray, np.ndarray]:
    """Controls on [-1, 1]^2, and the matrix from values there to the spline's coefficients."""
    controls = _square(side)
    polynomial = affine_basis(controls)
    system = np.block(
        [[radial_basis(controls, controls), polynomial], [polynomial.T, np.zeros((3, 3))]]
    )
    return controls, np.linalg.inv(system)[:, : len(controls)]


@cache
def _lattice_basis(side: int) -> np.ndarray:
    unit = Grid(np.zeros(2), 1.0, side, (), 1.0)
    return unit.basis(_square(_LATTICE * (side - 1) + 1))


def _square(side: int) -> np.ndarray:
    ticks = np.linspace(-1, 1, side)
    return np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
