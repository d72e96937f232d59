"""SM-KB: spectral matching, with the power method written as X <- A X B (LiSA, algorithm 2).

Leordeanu and Hebert, "A spectral technique for correspondence problems using pairwise
constraints", ICCV 2005, whose greedy rounding it uses.
"""

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.matching.problem import Problem, Solution

_TOLERANCE = 1e-4  # largest change of an entry, where the largest entry is 1
_MAX_STEPS = 300


def solve_smkb(problem: Problem) -> Solution:
    x, n_iter, change = np.ones(problem.shape), 0, np.inf
    while change >= _TOLERANCE and n_iter < _MAX_STEPS:
        support = problem.support(x)
        support /= support.flat[np.abs(support).argmax()] or 1.0
        x, n_iter, change = support, n_iter + 1, np.abs(support - x).max()
    order = np.argsort(-x, axis=None, kind="stable")
    return Solution(_greedy(order, *problem.shape), change < _TOLERANCE, n_iter)


@kernel
def _greedy(order: np.ndarray, n: int, m: int) -> np.ndarray:
    assignment, taken = np.full(n, -1), np.zeros(m, np.bool_)
    for entry in order:
        i, j = divmod(entry, m)
        if assignment[i] < 0 and not taken[j]:
            assignment[i], taken[j] = j, True
    return assignment
