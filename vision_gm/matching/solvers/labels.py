"""The baseline that ignores links: the assignment of least label cost (PATH, equation 2)."""

import numpy as np

from vision_gm.matching.core.assignment import assign
from vision_gm.matching.core.shortlist import cheapest_pairs, short_pairs
from vision_gm.matching.problem import Problem, Solution, Stack


def solve_labels(problem: Problem) -> Solution:
    if (pairs := short_pairs(problem.linear, problem.optional)) is None:
        return Solution(assign(problem.linear, problem.optional), n_iter=1)
    chosen = cheapest_pairs(pairs, problem.linear[pairs.rows, pairs.columns])
    return Solution(np.append(pairs.columns, -1)[chosen], n_iter=1)


def solve_labels_stack(stack: Stack, _: None) -> np.ndarray:
    return np.array([assign(linear, stack.optional) for linear in stack.linear])
