"""PATH and GA in plain NumPy and SciPy, for undirected graphs with non-negative weights.

They follow the same schedules as the compiled solvers. The tests compare results with them, and the
benchmarks compare times. `linear` is the label term, with 1e30 for a forbidden pair.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from vision_gm.matching.solvers.ga import AnnealingSchedule
from vision_gm.matching.solvers.path import PathSchedule


def cheapest(cost: np.ndarray, optional: bool) -> np.ndarray:
    """The 0/1 matrix of least cost. If `optional`, a node may stay unmatched."""
    rows, columns = linear_sum_assignment(np.minimum(cost, 0) if optional else cost)
    vertex = np.zeros(cost.shape)
    vertex[rows, columns] = (cost[rows, columns] < 0) | (not optional)
    return vertex


def rounded(x: np.ndarray, optional: bool) -> np.ndarray:
    slack = 1 - (x.sum(axis=1)[:, None] + x.sum(axis=0)) / 2
    vertex = cheapest(np.where(x > 0, slack, 1) - x if optional else -x, optional)
    return np.where(vertex.any(axis=1), vertex.argmax(axis=1), -1)


def plain_path(
    a: np.ndarray,
    b: np.ndarray,
    linear: np.ndarray,
    weight: float,
    optional: bool,
    start: np.ndarray,
    schedule: PathSchedule,
) -> np.ndarray:
    n, m = linear.shape
    degrees_a, degrees_b = a.sum(axis=1), b.sum(axis=1)
    laplacian_a, laplacian_b = np.diag(degrees_a) - a, np.diag(degrees_b) - b
    norms_a, norms_b = (a**2).sum(axis=0), (b**2).sum(axis=0)
    size = weight * (norms_a.sum() + norms_b.sum())
    norms_a, norms_b = norms_a * (optional or n > m), norms_b * (optional or m > n)

    def gradients(x: np.ndarray, lam: float) -> np.ndarray:
        gap = a @ x - x @ b
        convex = a @ gap - gap @ b
        convex -= (norms_a * (1 - x.sum(axis=1)))[:, None] + norms_b * (1 - x.sum(axis=0))
        concave = np.outer(degrees_a, degrees_b) - 2 * laplacian_a @ x @ laplacian_b
        return linear + 2 * weight * ((1 - lam) * convex + lam * concave)

    def gap_between(x: np.ndarray) -> float:
        """F1 - F0."""
        convex = ((a @ x - x @ b) ** 2).sum() + norms_a @ (1 - x.sum(axis=1)) ** 2
        convex += norms_b @ (1 - x.sum(axis=0)) ** 2
        concave = 2 * degrees_a @ x @ degrees_b - 2 * np.vdot(laplacian_a @ x @ laplacian_b, x)
        return weight * (concave - convex) + size

    def descend(x: np.ndarray, lam: float, steps: int) -> np.ndarray:
        for _ in range(steps):
            gradient = gradients(x, lam)
            vertex = cheapest(gradient, optional)
            slope = np.vdot(gradient, vertex - x)
            curvature = np.vdot(gradients(vertex, lam) - gradient, vertex - x)
            t = np.clip(-slope / curvature, 0, 1) if curvature > 0 else 1.0
            fall = -t * (slope + t * curvature / 2)
            x = x + t * (vertex - x) if fall > 0 else x
            if fall <= schedule.step_tolerance * size:
                break
        return x

    x, lam, step = descend(start, 0.0, schedule.convex_steps), 0.0, 1e-5
    while lam < 1 and size > 0:
        rate, allowed = abs(gap_between(x)), schedule.lambda_tolerance * size
        while 2 * step * rate <= allowed and step < 1:
            step *= 2
        while step * rate > allowed and step > 1e-5:
            step /= 2
        lam = min(lam + step, 1.0)
        x = descend(x, lam, schedule.steps)
    return rounded(x, optional)


def plain_ga(
    a: np.ndarray,
    b: np.ndarray,
    linear: np.ndarray,
    weight: float,
    optional: bool,
    start: np.ndarray,
    unit: float,
    schedule: AnnealingSchedule,
) -> np.ndarray:
    n, m = linear.shape
    row_slack, column_slack = optional or n > m, optional or m > n
    x, beta, potential = start, schedule.first_beta, np.zeros(m)
    while beta <= schedule.last_beta:
        for _ in range(schedule.updates):
            exponent = beta / unit * (4 * weight * a @ x @ b - linear) + potential
            peak = exponent.max(axis=1, initial=0 if row_slack else -np.inf)
            mass = np.exp(np.maximum(exponent - peak[:, None], -60)) * (linear < 1e30)
            slack = np.exp(-peak) if row_slack else 0
            spare, columns = np.exp(potential) if column_slack else 0, np.ones(m)
            for _ in range(schedule.passes):
                rows = 1 / (mass @ columns + slack)
                totals = rows @ mass + spare
                error, columns = np.abs(totals * columns - 1).mean(), 1 / totals
                if error < 1e-3:
                    break
            previous, x = x, rows[:, None] * mass * columns
            potential = potential + np.log(columns)
            if np.abs(x - previous).sum() < schedule.tolerance * n:
                break
        beta, potential = beta * schedule.rate, potential * schedule.rate
    return rounded(x, optional)


def plain_fugal(a: sparse.csr_array, b: sparse.csr_array) -> np.ndarray:
    """For unweighted graphs of one size, in single precision, with constants that are not tuned."""
    features = []
    for graph in (a, b):
        degrees = graph.sum(axis=1)
        closed = (graph * (graph @ graph)).sum(axis=1) / np.maximum(degrees * (degrees - 1), 1)
        own = np.column_stack([degrees, closed])
        features.append(np.hstack([own, graph @ own / np.maximum(degrees, 1)[:, None]]))
    a, b, d = (x.astype(np.float32) for x in (a, b, cdist(*features)))
    p = np.full(d.shape, 1 / len(d), np.float32)
    for lam, step in np.ndindex(15, 10):
        gradient = -2 * (a @ p @ b) + d / 2 + lam * (1 - 2 * p)
        vertex = np.exp(np.maximum(gradient.min(axis=1, keepdims=True) - gradient, -30))
        v = np.ones(len(d), np.float32)
        for _ in range(40):
            u = 1 / (vertex @ v)
            v = 1 / (u @ vertex)
        p += 2 / (2 + step) * (u[:, None] * vertex * v - p)
    return linear_sum_assignment(p, maximize=True)[1]
