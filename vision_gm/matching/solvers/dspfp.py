"""DSPFP: a fixed-point iteration that projects the gradient on the doubly stochastic matrices.

Lu, Huang and Liu, "A fast projected fixed-point algorithm for large graph matching", Pattern
Recognition 60, 2016.
"""

import numpy as np

from vision_gm.compiled import vector_kernel
from vision_gm.matching.core.assignment import FORBIDDEN, project
from vision_gm.matching.problem import Problem, Solution

_STEP = 0.5
_TOLERANCE = 1e-3  # largest change of an entry, where the largest entry is 1
_MAX_STEPS = 60
_PROJECTIONS = 30


def solve_dspfp(problem: Problem, start: np.ndarray) -> Solution:
    (n, m), allowed = problem.shape, problem.linear < FORBIDDEN
    labels = np.where(allowed, problem.linear, 0)
    # The projection depends on the gradient's size, so weights and costs are made unit-free.
    links = abs(problem.a[0]).max() * abs(problem.b[0]).max()
    unit = 4 * problem.weight * links + np.ptp(labels) or 1.0
    x, y, n_iter, change = start, np.zeros((max(n, m),) * 2), 0, np.inf
    while change >= _TOLERANCE and n_iter < _MAX_STEPS:
        gain = (4 * problem.weight * problem.support(x) - labels) / unit
        y[:n, :m] = np.where(allowed, gain, gain.min() - 1)
        _project(y, _PROJECTIONS)
        moved = (1 - _STEP) * x + _STEP * y[:n, :m] * allowed
        moved /= moved.max() or 1.0
        x, n_iter, change = moved, n_iter + 1, np.abs(moved - x).max()
    return Solution(project(x, problem.linear, False), change < _TOLERANCE, n_iter)


@vector_kernel
def _project(y: np.ndarray, passes: int) -> None:
    """Alternate between making the sums 1 and the entries non-negative."""
    n = len(y)
    for _ in range(passes):
        rows, columns = np.zeros(n), np.zeros(n)
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += y[i, j]
                columns[j] += y[i, j]
            rows[i] = total
        level = 1 / n + rows.sum() / n**2
        for i in range(n):
            for j in range(n):
                y[i, j] = max(y[i, j] + level - (rows[i] + columns[j]) / n, 0.0)
