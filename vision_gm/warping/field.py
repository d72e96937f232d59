"""A small thin-plate spline that takes two shapes halfway to each other, quick to fit and apply.

Its values are kept on a lattice over [-REACH, REACH]^2 and read by bilinear interpolation. At the
midpoint m, the field d says that m - d in the first shape corresponds to m + d in the second.
"""

from functools import cache

import numpy as np

from vision_gm.compiled import vector_kernel
from vision_gm.warping.basis import affine_basis, radial_basis

REACH = 2.0
_SIDE = 21  # lattice points
_CONTROLS = np.linspace(-1.2, 1.2, 6)
_MODES = 21  # the softest ways to bend


@cache
def field_basis() -> np.ndarray:
    """At each lattice point: 1, x, y, and then modes whose bending energy is 1."""
    controls, lattice = (
        np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
        for ticks in (_CONTROLS, np.linspace(-REACH, REACH, _SIDE))
    )
    free = np.linalg.svd(affine_basis(controls))[0][:, 3:]
    energies, shapes = np.linalg.eigh(free.T @ radial_basis(controls, controls) @ free)
    modes = (radial_basis(lattice, controls) @ free @ shapes / np.sqrt(energies))[:, -_MODES:]
    affine, inner = affine_basis(lattice), np.abs(lattice).max(axis=1) < 1.05
    modes -= affine @ np.linalg.lstsq(affine[inner], modes[inner])[0]
    return np.hstack([affine, modes]).reshape(_SIDE, _SIDE, -1)


@vector_kernel
def _cell(x: float, y: float) -> tuple[int, int, float, float, float, float]:
    """The lattice cell's row and column, and the shares of its four corners."""
    scale, last = (_SIDE - 1) / (2 * REACH), _SIDE - 1.001
    u, v = min(max((x + REACH) * scale, 0.0), last), min(max((y + REACH) * scale, 0.0), last)
    i, j = np.uint32(v), np.uint32(u)
    u, v = u - j, v - i
    return i, j, (1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v  # type: ignore[return-value]


@vector_kernel
def displacement(field: np.ndarray, x: float, y: float) -> tuple[float, float]:
    i, j, a, b, c, d = _cell(x, y)
    dx, dy = (
        a * field[i, j, 0] + b * field[i, j + 1, 0],
        a * field[i, j, 1] + b * field[i, j + 1, 1],
    )
    dx += c * field[i + 1, j, 0] + d * field[i + 1, j + 1, 0]
    return dx, dy + c * field[i + 1, j, 1] + d * field[i + 1, j + 1, 1]


@vector_kernel
def halfway(field: np.ndarray, sign: float, x: float, y: float) -> tuple[float, float]:
    """Where a point of the first shape (`sign` 1) or of the second (-1) goes."""
    dx, dy = displacement(field, x, y)
    dx, dy = displacement(field, x + sign * dx, y + sign * dy)
    return x + sign * dx, y + sign * dy


@vector_kernel
def moved_halfway(field: np.ndarray, sign: float, points: np.ndarray) -> np.ndarray:
    """A copy of `points` with its first two columns moved."""
    moved = points.copy()
    for k in range(len(points)):
        moved[k, 0], moved[k, 1] = halfway(field, sign, points[k, 0], points[k, 1])
    return moved


@vector_kernel
def fit_field(
    basis: np.ndarray, ties: np.ndarray, bending: float, affine: float
) -> tuple[np.ndarray, float]:
    """Fit rows of (x1, y1, x2, y2, weight), with penalties on bending and on the affine part.

    Returns the field, and its penalty over `bending`.
    """
    size = basis.shape[2]
    design, wanted = np.empty((len(ties), size)), np.empty((len(ties), 2))
    for k in range(len(ties)):
        x1, y1, x2, y2, root = ties[k, 0], ties[k, 1], ties[k, 2], ties[k, 3], np.sqrt(ties[k, 4])
        i, j, a, b, c, d = _cell((x1 + x2) / 2, (y1 + y2) / 2)
        for q in range(size):
            top = a * basis[i, j, q] + b * basis[i, j + 1, q]
            design[k, q] = root * (top + c * basis[i + 1, j, q] + d * basis[i + 1, j + 1, q])
        wanted[k, 0], wanted[k, 1] = root * (x2 - x1) / 2, root * (y2 - y1) / 2
    system, amounts = np.dot(design.T, design), np.dot(design.T, wanted)
    for q in range(size):
        system[q, q] += affine if q < 3 else bending
    _solve_in_place(system, amounts)
    energy = 0.0
    for q in range(size):
        energy += (amounts[q, 0] ** 2 + amounts[q, 1] ** 2) * (affine / bending if q < 3 else 1.0)
    return np.dot(basis.reshape(-1, size), amounts).reshape(_SIDE, _SIDE, 2), energy


@vector_kernel
def _solve_in_place(system: np.ndarray, sides: np.ndarray) -> None:
    """Gauss-Jordan on a positive definite system. At this size, a call to LAPACK costs more."""
    size = len(system)
    for q in range(size):
        for r in range(size):
            if r != q:
                factor = system[r, q] / system[q, q]
                for c in range(size):
                    system[r, c] -= factor * system[q, c]
                sides[r, 0] -= factor * sides[q, 0]
                sides[r, 1] -= factor * sides[q, 1]
    for q in range(size):
        sides[q, 0] /= system[q, q]
        sides[q, 1] /= system[q, q]
