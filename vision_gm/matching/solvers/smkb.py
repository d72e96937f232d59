"""SM-KB: spectral matching, with the power method written as X <- A X B (LiSA, algorithm 2).

Leordeanu and Hebert, "A spectral technique for correspondence problems using pairwise
constraints", ICCV 2005, whose greedy rounding it uses. Maximises <A, X B X^T> over all
matrices X of unit norm.
"""

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.matching.problem import Problem, Solution

_TOLERANCE = 1e-4  # Iteration stops once no entry changes by this fraction of the largest.
_MAX_STEPS = 300


def solve_smkb(problem: Problem) -> Solution:
    """Find the leading eigenvector of X -> A X B by the power method, and round it greedily.

    This is spectral matching: A and B are the adjacency matrices, and X scores each pair of nodes.
    Label costs play no part.
    """
    x = np.ones(problem.shape)
    n_iter, change = 0, np.inf
    while change >= _TOLERANCE and n_iter < _MAX_STEPS:
        updated = problem.support(x)
        updated /= updated.flat[np.abs(updated).argmax()] or 1.0
        change = np.abs(updated - x).max()
        x = updated
        n_iter += 1
    order = np.argsort(-x, axis=None, kind="stable")
    assignment = _assign_greedily(order, *problem.shape)
    return Solution(assignment, converged=change < _TOLERANCE, n_iter=n_iter)


@kernel
def _assign_greedily(order: np.ndarray, n: int, m: int) -> np.ndarray:
    """Go through the pairs in `order`, and accept each pair whose two nodes are still free.

    `order` holds flat indices into an (n, m) matrix. Return the column of each row, or -1.
    """
    assignment, taken = np.full(n, -1), np.zeros(m, np.bool_)
    for entry in order:
        i, j = divmod(entry, m)
        if assignment[i] < 0 and not taken[j]:
            assignment[i], taken[j] = j, True
    return assignment
