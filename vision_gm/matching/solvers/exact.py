"""Exhaustive search, which skips a branch once its partial cost reaches the best found."""

import math

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.errors import InputError
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.problem import Problem, Solution

MAX_ASSIGNMENTS = math.factorial(12)
_MAX_NODES = 16


def solve_exact(problem: Problem) -> Solution:
    n, m = problem.shape
    sizes = range(0 if problem.optional else min(n, m), min(n, m) + 1)
    if (
        max(n, m) > _MAX_NODES
        or sum(math.comb(n, k) * math.perm(m, k) for k in sizes) > MAX_ASSIGNMENTS
    ):
        raise InputError(
            f"method 'exact' cannot finish {n} nodes against {m}; its limit is as many assignments "
            f"as 12 against 12 have, and {_MAX_NODES} nodes"
        )
    a, b = problem.layers
    # Column m is the dummy, which any number of rows may share.
    b = np.pad(b, ((0, 0), (0, 1), (0, 1)))
    linear = np.pad(problem.linear, ((0, 0), (0, 1)))
    spare = n if problem.optional else max(n - m, 0)
    best, visited = _search(a, b, linear, problem.weight, spare)
    return Solution(np.where(best < m, best, -1), n_iter=visited)


@kernel
def _search(
    a: np.ndarray, b: np.ndarray, linear: np.ndarray, weight: float, spare: int
) -> tuple[np.ndarray, int]:
    n, m = linear.shape[0], linear.shape[1] - 1
    room = np.ones(m + 1, np.int64)
    room[m] = spare
    still = np.zeros(n + 1)  # the least that the labels of the later rows can add
    for i in range(n - 1, -1, -1):
        still[i] = still[i + 1] + linear[i, : m + (spare > 0)].min()
    choice, partial, best, least = np.full(n, -1), np.zeros(n + 1), np.full(n, m), np.inf
    i = visited = 0
    while i >= 0:
        if choice[i] >= 0:
            room[choice[i]] += 1
        j = choice[i] + 1
        while j <= m and (room[j] == 0 or linear[i, j] >= FORBIDDEN):
            j += 1
        if j > m:
            choice[i] = -1
            i -= 1
            continue
        choice[i], visited, links = j, visited + 1, 0.0
        room[j] -= 1
        for t in range(len(a)):
            links += (a[t, i, i] - b[t, j, j]) ** 2
            for k in range(i):
                links += (a[t, i, k] - b[t, j, choice[k]]) ** 2
                links += (a[t, k, i] - b[t, choice[k], j]) ** 2
        partial[i + 1] = partial[i] + weight * links + linear[i, j]
        if partial[i + 1] + still[i + 1] >= least:
            continue
        if i < n - 1:
            i += 1
            continue
        total = float(partial[n])
        for j in range(m):
            for k in range(m if room[j] else 0):
                for t in range(len(b)):
                    total += weight * (b[t, j, k] ** 2 + (room[k] == 0) * b[t, k, j] ** 2)
        if total < least:
            best, least = choice.copy(), total
    return best, visited
