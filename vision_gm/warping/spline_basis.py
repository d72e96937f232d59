"""The basis functions of thin-plate splines (Bookstein, IEEE TPAMI 11(6), 1989).

All three splines of this package are built from the kernel U(r) = r^2 log r and an affine part.
The compiled functions evaluate and invert the spline

    f(p) = [1, px, py] @ affine + sum_k U(|p - controls[k]|) weights[k]

for `ThinPlateSpline`. There `controls` and `weights` are (k, 2), and `affine` is (3, 2).
"""

import numpy as np

from vision_gm.compiled import kernel


def radial_basis(points: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """Return the (n, k) matrix of U(r) = r^2 log r between n points and k control points."""
    squared = np.square(points[:, :1] - controls[:, 0].copy())
    squared += np.square(points[:, 1:] - controls[:, 1].copy())
    squared += 1e-30  # This keeps the logarithm finite at a control point.
    squared *= np.log(squared)
    squared *= 0.5
    return squared


def affine_basis(points: np.ndarray) -> np.ndarray:
    """Return a row (1, x, y) for each of the (n, 2) points."""
    return np.column_stack([np.ones(len(points)), points])


@kernel
def _evaluate_at(
    x: float, y: float, controls: np.ndarray, weights: np.ndarray, affine: np.ndarray
) -> tuple[float, float, float, float, float, float]:
    """Return a spline's value (u, v) at the point (x, y), then du/dx, du/dy, dv/dx and dv/dy.

    The thin-plate spline is (1, x, y) @ `affine`, plus r^2 log r times a row of `weights` for the
    distance r to each of the `controls`.
    """
    ux, uy, vx, vy = affine[1, 0], affine[2, 0], affine[1, 1], affine[2, 1]
    u, v = affine[0, 0] + ux * x + uy * y, affine[0, 1] + vx * x + vy * y
    for k in range(len(controls)):
        dx, dy = x - controls[k, 0], y - controls[k, 1]
        squared = dx * dx + dy * dy + 1e-300
        log = np.log(squared)
        wu, wv = weights[k, 0], weights[k, 1]
        u, v = u + wu * squared * log / 2, v + wv * squared * log / 2
        dx, dy = dx * (log + 1), dy * (log + 1)
        ux, uy, vx, vy = ux + wu * dx, uy + wu * dy, vx + wv * dx, vy + wv * dy
    return u, v, ux, uy, vx, vy


@kernel
def evaluate_spline(
    points: np.ndarray, controls: np.ndarray, weights: np.ndarray, affine: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a spline's (n, 2) values and its (n, 2, 2) Jacobians at n points.

    The thin-plate spline is (1, x, y) @ `affine`, plus r^2 log r times a row of `weights` for the
    distance r to each of the `controls`.
    """
    values, jacobians = np.empty((len(points), 2)), np.empty((len(points), 2, 2))
    for i in range(len(points)):
        u, v, ux, uy, vx, vy = _evaluate_at(points[i, 0], points[i, 1], controls, weights, affine)
        values[i, 0], values[i, 1] = u, v
        jacobians[i, 0, 0], jacobians[i, 0, 1] = ux, uy
        jacobians[i, 1, 0], jacobians[i, 1, 1] = vx, vy
    return values, jacobians


@kernel
def invert_spline(
    targets: np.ndarray,
    guesses: np.ndarray,
    controls: np.ndarray,
    weights: np.ndarray,
    affine: np.ndarray,
    tolerance: float,
    steps: int,
) -> np.ndarray:
    """Return the (n, 2) points that a spline maps to `targets`, by damped Newton steps.

    The thin-plate spline has the control points `controls`, their `weights`, and the 3 x 2 `affine`
    part. Each search starts at its row of `guesses`. A row is NaN if the spline's value does not
    come within `tolerance` of the target in `steps` steps.
    """
    out = np.empty((len(targets), 2))
    for i in range(len(targets)):
        out[i, 0] = out[i, 1] = np.nan
        x, y, dx, dy, best = guesses[i, 0], guesses[i, 1], 0.0, 0.0, np.inf
        for _ in range(steps):
            u, v, ux, uy, vx, vy = _evaluate_at(x + dx, y + dy, controls, weights, affine)
            u, v = targets[i, 0] - u, targets[i, 1] - v
            error = np.sqrt(u * u + v * v)
            if not error < best:  # The step made matters worse, so half of it is tried.
                dx, dy = dx / 2, dy / 2
                continue
            x, y, best, determinant = x + dx, y + dy, error, ux * vy - uy * vx
            dx, dy = (vy * u - uy * v) / determinant, (ux * v - vx * u) / determinant
            if error <= tolerance:
                out[i, 0], out[i, 1] = x + dx, y + dy
                break
    return out


@kernel
def nearest_indices(points: np.ndarray, others: np.ndarray, squared_floor: float) -> np.ndarray:
    """Return for each point the index of the nearest of `others`.

    Only squared distances above `squared_floor` count. So 0 skips a point that coincides with the
    query, and a negative floor skips none. If all are skipped, the index is 0.
    """
    found = np.empty(len(points), np.int64)
    for i in range(len(points)):
        best, found[i] = np.inf, 0
        for k in range(len(others)):
            squared = (others[k, 0] - points[i, 0]) ** 2 + (others[k, 1] - points[i, 1]) ** 2
            if squared_floor < squared < best:
                best, found[i] = squared, k
    return found
