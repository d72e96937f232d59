"""DSPFP: a fixed-point iteration that projects the gradient on the doubly stochastic matrices.

Lu, Huang and Liu, "A fast projected fixed-point algorithm for large graph matching", Pattern
Recognition 60, 2016. Maximises 2 weight * <A, X B X^T> - <linear, X> over soft assignments X.
"""

import numpy as np

from vision_gm.compiled import vector_kernel
from vision_gm.matching.core.assignment import FORBIDDEN, project
from vision_gm.matching.problem import Problem, Solution

_STEP_SIZE = 0.5
_TOLERANCE = 1e-3  # Iteration stops once no entry changes by this fraction of the largest.
_MAX_STEPS = 60
_PROJECTION_PASSES = 30


def solve_dspfp(problem: Problem, start: np.ndarray) -> Solution:
    """Match two graphs by DSPFP, a projected fixed-point iteration, and round the result.

    From the soft assignment `start`, each step moves halfway to the objective's gradient projected
    on the doubly stochastic matrices. It stops once little changes, or at a limit on the steps.
    """
    n, m = problem.shape
    allowed = problem.linear < FORBIDDEN
    labels = np.where(allowed, problem.linear, 0)
    # The projection depends on the gradient's size, so weights and costs are made unit-free.
    link_scale = abs(problem.a[0]).max() * abs(problem.b[0]).max()
    unit = (4 * problem.weight * link_scale + np.ptp(labels)) or 1.0
    x = start
    y = np.zeros((max(n, m), max(n, m)))
    n_iter, change = 0, np.inf
    while change >= _TOLERANCE and n_iter < _MAX_STEPS:
        gradient = (4 * problem.weight * problem.support(x) - labels) / unit
        y[:n, :m] = np.where(allowed, gradient, gradient.min() - 1)
        _make_doubly_stochastic(y, _PROJECTION_PASSES)
        updated = (1 - _STEP_SIZE) * x + _STEP_SIZE * y[:n, :m] * allowed
        updated /= updated.max() or 1.0
        change = np.abs(updated - x).max()
        x = updated
        n_iter += 1
    assignment = project(x, problem.linear, problem.allow_unmatched)
    return Solution(assignment, converged=change < _TOLERANCE, n_iter=n_iter)


@vector_kernel
def _make_doubly_stochastic(y: np.ndarray, passes: int) -> None:
    """Project a square matrix in place towards the doubly stochastic matrices.

    Each pass makes the rows and columns sum to 1, and then clips negative entries to 0.
    """
    n = len(y)
    for _ in range(passes):
        row_sums, column_sums = np.zeros(n), np.zeros(n)
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += y[i, j]
                column_sums[j] += y[i, j]
            row_sums[i] = total
        level = 1 / n + row_sums.sum() / n**2
        for i in range(n):
            for j in range(n):
                y[i, j] = max(y[i, j] + level - (row_sums[i] + column_sums[j]) / n, 0.0)
