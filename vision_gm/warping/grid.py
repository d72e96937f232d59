"""A thin-plate spline given by its values on a grid, with a Gaussian prior on those values.

The prior says what two photographs of a sphere do: mostly a similarity, then perspective and
curvature, which are quadratic, then lens distortion, which is cubic, and only then free bending.
It keeps the spline tame where there are no data, and the posterior says how sure each point is.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from vision_gm.warping.basis import affine_basis, radial_basis
from vision_gm.warping.consensus import as_complex, as_rows


@dataclass(frozen=True)
class Prior:
    """Standard deviations of each kind of displacement, in px at `reach` px from the centre."""

    side: int = 10  # controls along each side of the grid
    reach: float = 425.0
    similarity: float = 300.0
    affine: float = 8.0
    perspective: float = 15.0
    quadratic: float = 2.0
    radial: float = 6.0
    cubic: float = 1.5
    bending: float = 2.5
    bending_length: float = 0.17  # in units of `reach`


@dataclass(frozen=True, eq=False)
class Grid:
    """Controls over a canvas. Parameters are the x displacements at the controls, then the y."""

    centre: np.ndarray
    half: float
    prior: Prior
    precision: np.ndarray

    @classmethod
    def over(cls, shape: tuple[int, ...], prior: Prior) -> "Grid":
        centre, half = (np.array(shape[::-1]) - 1) / 2, max(shape) / 2
        spread = _covariance(_unit_grid(prior.side)[0] * half / prior.reach, prior)
        return cls(centre, half, prior, cho_solve(cho_factor(spread), np.eye(len(spread))))

    @property
    def controls(self) -> np.ndarray:
        return self.centre + self.half * _unit_grid(self.prior.side)[0]

    def basis(self, points: np.ndarray) -> np.ndarray:
        """The matrix that takes values at the controls to values at `points`."""
        controls, solve = _unit_grid(self.prior.side)
        unit = (points - self.centre) / self.half
        return np.hstack([radial_basis(unit, controls), affine_basis(unit)]) @ solve


@dataclass(frozen=True, eq=False)
class GridFit:
    """A similarity, plus displacements at the grid's controls and the covariance of those."""

    grid: Grid
    turn: complex
    shift: complex
    displacements: np.ndarray
    covariance: np.ndarray

    @property
    def values(self) -> np.ndarray:
        """Where the controls go."""
        return as_rows(self.turn * as_complex(self.grid.controls) + self.shift) + self.displacements

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.grid.basis(points) @ self.values

    def doubt(self, basis: np.ndarray) -> np.ndarray:
        """The standard deviation, in px along one axis, of where each point goes."""
        k = basis.shape[1]
        mean = ((self.covariance[:k, :k] + self.covariance[k:, k:]) / 2).astype(basis.dtype)
        return np.sqrt(np.einsum("ik,ik->i", basis @ mean, basis).clip(0))


def fit_grid(
    grid: Grid,
    turn: complex,
    shift: complex,
    information: np.ndarray,
    evidence: np.ndarray,
) -> GridFit:
    """The posterior, given normal equations for the displacements from the similarity."""
    covariance = np.linalg.inv(information + grid.precision)
    return GridFit(grid, turn, shift, (covariance @ evidence).reshape(2, -1).T, covariance)


def line_equations(
    basis: np.ndarray, normals: np.ndarray, distances: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Normal equations for: each point's displacement along its normal is its distance."""
    root = np.sqrt(weights)
    along = (normals * root[:, None]).astype(basis.dtype)
    design = (along[:, :, None] * basis[:, None, :]).reshape(len(basis), 2 * basis.shape[1])
    evidence = design.T @ (root * distances).astype(basis.dtype)
    return (design.T @ design).astype(float), evidence.astype(float)


def point_equations(
    basis: np.ndarray, displacements: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Normal equations for: each point has its displacement."""
    weighted = basis.T * weights
    return block_diag(*[weighted @ basis] * 2), (weighted @ displacements).T.ravel()


@cache
def _unit_grid(side: int) -> tuple[np.ndarray, np.ndarray]:
    """Controls on [-1, 1]^2, and the matrix from values there to the spline's coefficients."""
    ticks = np.linspace(-1, 1, side)
    controls = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    polynomial = affine_basis(controls)
    system = np.block(
        [[radial_basis(controls, controls), polynomial], [polynomial.T, np.zeros((3, 3))]]
    )
    return controls, np.linalg.inv(system)[:, : len(controls)]


def _covariance(controls: np.ndarray, prior: Prior) -> np.ndarray:
    z = as_complex(controls)
    w = np.conj(z)
    modes = [
        prior.similarity * z**0,
        prior.similarity * z,
        prior.affine * w,
        prior.perspective * z * z,
        prior.perspective * z * w,
        prior.quadratic * w * w,
        prior.radial * z * z * w,
        *(prior.cubic * mode for mode in (z**3, z * w * w, w**3)),
    ]
    fields = np.array([np.r_[f.real, f.imag] for mode in modes for f in (mode, 1j * mode)])
    gaps = np.abs(z[:, None] - z) / prior.bending_length
    bending = prior.bending**2 * (1 + gaps + gaps**2 / 3) * np.exp(-gaps)  # Matern 5/2
    return fields.T @ fields + block_diag(bending, bending)
