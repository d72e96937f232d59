"""Exact: the optimum of weight * ||A - P B P^T||^2 + <linear, P>, by branch and bound.

The search is exhaustive, but skips a branch once its partial cost reaches the best cost found.
"""

import math

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.errors import InputError
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.problem import Problem, Solution

_MAX_ASSIGNMENTS = math.factorial(12)
_MAX_NODES = 16


def solve_exact(problem: Problem) -> Solution:
    """Return an optimal assignment. Raise `InputError` if there are too many to search."""
    n, m = problem.shape
    if max(n, m) > _MAX_NODES or _count_assignments(problem) > _MAX_ASSIGNMENTS:
        raise InputError(
            f"method 'exact' cannot finish {n} nodes against {m}; its limit is as many assignments "
            f"as 12 against 12 have, and {_MAX_NODES} nodes"
        )
    a, b = problem.layers
    # Column m is the dummy, which several rows may share.
    b = np.pad(b, ((0, 0), (0, 1), (0, 1)))
    linear = np.pad(problem.linear, ((0, 0), (0, 1)))
    max_unmatched = n if problem.allow_unmatched else max(n - m, 0)
    best, visited = _branch_and_bound(a, b, linear, problem.weight, max_unmatched)
    return Solution(np.where(best < m, best, -1), n_iter=visited)


def _count_assignments(problem: Problem) -> int:
    """Return the number of possible assignments, as if no pair were forbidden."""
    n, m = problem.shape
    most_pairs = min(n, m)
    fewest_pairs = 0 if problem.allow_unmatched else most_pairs
    return sum(math.comb(n, k) * math.perm(m, k) for k in range(fewest_pairs, most_pairs + 1))


@kernel
def _branch_and_bound(
    a: np.ndarray, b: np.ndarray, linear: np.ndarray, weight: float, max_unmatched: int
) -> tuple[np.ndarray, int]:
    """Return the optimal column of each row, and the number of branches visited.

    The cost is `weight` times the summed squared differences of the links, plus the chosen pairs'
    costs in `linear`. `a` and `b` are (link type, node, node) arrays. The last node of `b`, and the
    last column of `linear`, is a dummy that up to `max_unmatched` rows may share.
    """
    n, m = linear.shape[0], linear.shape[1] - 1
    capacity = np.ones(m + 1, np.int64)  # how many more rows each column can take
    capacity[m] = max_unmatched
    label_bound = np.zeros(n + 1)  # the least that the labels of the later rows can add
    for i in range(n - 1, -1, -1):
        label_bound[i] = label_bound[i + 1] + linear[i, : m + (max_unmatched > 0)].min()
    choice = np.full(n, -1)  # each row's column on the current branch
    partial = np.zeros(n + 1)  # partial[i] is the cost of the first i rows.
    best, least = np.full(n, m), np.inf
    i = visited = 0
    while i >= 0:
        # Move row i on to its next free column, or backtrack if it has none.
        if choice[i] >= 0:
            capacity[choice[i]] += 1
        j = choice[i] + 1
        while j <= m and (capacity[j] == 0 or linear[i, j] >= FORBIDDEN):
            j += 1
        if j > m:
            choice[i] = -1
            i -= 1
            continue
        choice[i], visited, mismatch = j, visited + 1, 0.0
        capacity[j] -= 1
        for t in range(len(a)):
            mismatch += (a[t, i, i] - b[t, j, j]) ** 2
            for k in range(i):
                mismatch += (a[t, i, k] - b[t, j, choice[k]]) ** 2
                mismatch += (a[t, k, i] - b[t, choice[k], j]) ** 2
        partial[i + 1] = partial[i] + weight * mismatch + linear[i, j]
        if partial[i + 1] + label_bound[i + 1] >= least:
            continue
        if i < n - 1:
            i += 1
            continue
        # Every row has a column. Add the links of b that have an unmatched end.
        total = float(partial[n])
        for j in range(m):
            for k in range(m if capacity[j] else 0):
                for t in range(len(b)):
                    total += weight * (b[t, j, k] ** 2 + (capacity[k] == 0) * b[t, k, j] ** 2)
        if total < least:
            best, least = choice.copy(), total
    return best, visited
