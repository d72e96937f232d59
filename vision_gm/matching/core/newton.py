"""PATH's Newton start: the minimum of F0 with the row and column sums held, but not the signs.

In the graphs' eigenbases Q is diagonal (section 3.5, equations 17 to 20), so this costs O(n^3).
"""

import numpy as np

from vision_gm.matching.core.assignment import FORBIDDEN, project
from vision_gm.matching.problem import Problem

_RIDGE = 1e-6  # of the mean squared eigenvalue; Q is singular where the graphs share one


def newton_start(problem: Problem, start: np.ndarray) -> np.ndarray:
    """The assignment nearest to the Newton step's end, if its F0 is below that of `start`.

    That happens for nearly isomorphic graphs, where Frank-Wolfe is slow to close in. Elsewhere the
    step leaves the polytope at once, and starting from its end gave worse matches. It is defined
    for undirected graphs of one size, with every pair allowed.
    """
    (a, b), linear, weight = problem.dense, problem.linear, problem.weight
    square = a.shape == b.shape and not problem.optional and linear.max() < FORBIDDEN
    if not (square and weight and a.any() and b.any() and (a == a.T).all() and (b == b.T).all()):
        return start
    vertex = np.eye(len(a))[project(_stationary_point(a, b, linear / weight), linear, False)]
    return min(
        (start, vertex),
        key=lambda x: weight * np.square(a @ x - x @ b).sum() + np.vdot(linear, x),
    )


def _stationary_point(a: np.ndarray, b: np.ndarray, linear: np.ndarray) -> np.ndarray:
    (values_a, basis_a), (values_b, basis_b) = np.linalg.eigh(a), np.linalg.eigh(b)
    ridge = _RIDGE * (np.mean(values_a**2) + np.mean(values_b**2))
    inverse = 1 / ((values_a[:, None] - values_b) ** 2 + ridge)
    u, v = basis_a.sum(axis=0), basis_b.sum(axis=0)
    unconstrained = -inverse * (basis_a.T @ linear @ basis_b) / 2
    cross = inverse * np.outer(u, v)
    system = np.block([[np.diag(inverse @ v**2), cross], [cross.T, np.diag(u**2 @ inverse)]])
    # One of the 2n constraints follows from the others.
    system[np.diag_indices_from(system)] *= 1 + 1e-10
    multipliers = np.linalg.solve(system, np.r_[u - unconstrained @ v, v - u @ unconstrained])
    forces = np.outer(multipliers[: len(a)], v) + np.outer(u, multipliers[len(a) :])
    return basis_a @ (unconstrained + inverse * forces) @ basis_b.T
