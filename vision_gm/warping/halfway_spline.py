"""A small thin-plate spline that warps two shapes halfway to each other, quick to fit and apply.

The character classifier fits one to every pair of characters that it compares, in their normalised
coordinates. The result is a displacement *field*: an array of (rows, columns, 2) on a lattice over
[-2, 2]^2, which is read by bilinear interpolation. The displacement d at a midpoint m says that
m - d in the first shape corresponds to m + d in the second.
"""

from functools import cache

import numpy as np

from vision_gm.compiled import vector_kernel
from vision_gm.lattice import lattice_points
from vision_gm.warping.spline_basis import affine_basis, radial_basis

_HALF_WIDTH = 2.0  # half the lattice's side, in normalised coordinates
_SIDE = 21  # lattice points along each axis
_CONTROL_TICKS = np.linspace(-1.2, 1.2, 6)  # the control points' coordinates along each axis
_MODES = 21  # Only this many modes of bending are kept: those that take the least energy.


@cache
def field_basis() -> np.ndarray:
    """Return the basis functions of a displacement field, as (rows, columns, functions).

    The functions are 1, x, y, and then modes of bending, each with a bending energy of 1. The modes
    are the smoothest thin-plate splines on a grid of control points. The rows and columns are those
    of the field's lattice.
    """
    ticks = np.linspace(-_HALF_WIDTH, _HALF_WIDTH, _SIDE)
    lattice = lattice_points(ticks, ticks)
    controls = lattice_points(_CONTROL_TICKS, _CONTROL_TICKS)
    # A spline's weights must be orthogonal to the affine functions. These columns span those.
    free = np.linalg.svd(affine_basis(controls)).U[:, 3:]
    energies, shapes = np.linalg.eigh(free.T @ radial_basis(controls, controls) @ free)
    modes = (radial_basis(lattice, controls) @ free @ shapes / np.sqrt(energies))[:, -_MODES:]
    # Each mode loses its affine part over the inner square, where the shapes lie.
    affine = affine_basis(lattice)
    inner = np.abs(lattice).max(axis=1) < 1.05
    affine_parts, *_ = np.linalg.lstsq(affine[inner], modes[inner])
    modes -= affine @ affine_parts
    return np.hstack([affine, modes]).reshape(_SIDE, _SIDE, -1)


@vector_kernel
def _bilinear_weights(x: float, y: float) -> tuple[int, int, float, float, float, float]:
    """Return the row and column of the lattice cell at (x, y), and the weights of its corners.

    The corners are the top left, top right, bottom left and bottom right. A point beyond the
    lattice is moved to its edge.
    """
    scale, last = (_SIDE - 1) / (2 * _HALF_WIDTH), _SIDE - 1.001
    u = min(max((x + _HALF_WIDTH) * scale, 0.0), last)
    v = min(max((y + _HALF_WIDTH) * scale, 0.0), last)
    i, j = np.uint32(v), np.uint32(u)
    u, v = u - j, v - i
    return i, j, (1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v  # type: ignore[return-value]


@vector_kernel
def displacement_at(field: np.ndarray, x: float, y: float) -> tuple[float, float]:
    """Return the (dx, dy) of a lattice of displacements at (x, y), interpolated bilinearly."""
    i, j, a, b, c, d = _bilinear_weights(x, y)
    dx = a * field[i, j, 0] + b * field[i, j + 1, 0]
    dy = a * field[i, j, 1] + b * field[i, j + 1, 1]
    dx += c * field[i + 1, j, 0] + d * field[i + 1, j + 1, 0]
    return dx, dy + c * field[i + 1, j, 1] + d * field[i + 1, j + 1, 1]


@vector_kernel
def move_point_halfway(field: np.ndarray, sign: float, x: float, y: float) -> tuple[float, float]:
    """Return the midpoint to which the field takes the point (x, y) of one of the two shapes.

    The midpoint lies halfway to the corresponding point of the other shape. `sign` is 1 for a point
    of the first shape, and -1 for a point of the second.
    """
    # The field is indexed by the unknown midpoint, so a first estimate of that is refined once.
    dx, dy = displacement_at(field, x, y)
    dx, dy = displacement_at(field, x + sign * dx, y + sign * dy)
    return x + sign * dx, y + sign * dy


@vector_kernel
def move_points_halfway(field: np.ndarray, sign: float, points: np.ndarray) -> np.ndarray:
    """Return a copy of one shape's `points`, moved by `field` halfway towards the other shape.

    Only the first two columns, x and y, change. `sign` is 1 for points of the first shape, and -1
    for points of the second.
    """
    moved = points.copy()
    for k in range(len(points)):
        moved[k, 0], moved[k, 1] = move_point_halfway(field, sign, points[k, 0], points[k, 1])
    return moved


@vector_kernel
def fit_field(
    basis: np.ndarray, pairs: np.ndarray, bending: float, affine: float
) -> tuple[np.ndarray, float]:
    """Fit a displacement field to weighted correspondences, by penalised least squares.

    `basis` is from `field_basis`. Each row of `pairs` is (x1, y1, x2, y2, weight): a point of the
    first shape and its partner in the second. `bending` and `affine` weigh the penalties on the
    bending energy and on the affine part. Returns the field, and its penalty divided by `bending`.
    """
    size = basis.shape[2]
    design, targets = np.empty((len(pairs), size)), np.empty((len(pairs), 2))
    for k in range(len(pairs)):
        x1, y1, x2, y2 = pairs[k, 0], pairs[k, 1], pairs[k, 2], pairs[k, 3]
        root = np.sqrt(pairs[k, 4])
        i, j, a, b, c, d = _bilinear_weights((x1 + x2) / 2, (y1 + y2) / 2)
        for q in range(size):
            top = a * basis[i, j, q] + b * basis[i, j + 1, q]
            design[k, q] = root * (top + c * basis[i + 1, j, q] + d * basis[i + 1, j + 1, q])
        targets[k, 0], targets[k, 1] = root * (x2 - x1) / 2, root * (y2 - y1) / 2
    system, coefficients = np.dot(design.T, design), np.dot(design.T, targets)
    for q in range(size):
        system[q, q] += affine if q < 3 else bending
    _solve_in_place(system, coefficients)
    energy = 0.0
    for q in range(size):
        squared = coefficients[q, 0] ** 2 + coefficients[q, 1] ** 2
        energy += squared * (affine / bending if q < 3 else 1.0)
    return np.dot(basis.reshape(-1, size), coefficients).reshape(_SIDE, _SIDE, 2), energy


@vector_kernel
def _solve_in_place(system: np.ndarray, sides: np.ndarray) -> None:
    """Overwrite the (n, 2) right-hand `sides` with the solution of a positive definite `system`.

    The system is destroyed. Gauss-Jordan elimination is faster at this size than a call to LAPACK.
    """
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
