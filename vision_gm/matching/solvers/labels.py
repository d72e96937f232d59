"""The baseline that ignores links: the assignment of least label cost (PATH, equation 2)."""

import numpy as np

from vision_gm.matching.core.assignment import cheapest_assignment
from vision_gm.matching.core.pair_list import cheapest_pairs, short_pair_list
from vision_gm.matching.problem import Problem, ProblemStack, Solution


def solve_labels(problem: Problem) -> Solution:
    """Return the assignment with the least total label cost. The graphs' links are ignored."""
    pairs = short_pair_list(problem.linear, problem.allow_unmatched)
    if pairs is None:
        return Solution(cheapest_assignment(problem.linear, problem.allow_unmatched), n_iter=1)
    chosen = cheapest_pairs(pairs, problem.linear[pairs.rows, pairs.columns])
    columns = np.append(pairs.columns, -1)  # An unmatched row's -1 selects this last element.
    return Solution(columns[chosen], n_iter=1)


def solve_labels_stack(stack: ProblemStack, schedule: None) -> np.ndarray:
    """Return the (k, n) assignments of least label cost for k problems. `schedule` is ignored."""
    return np.array([cheapest_assignment(linear, stack.allow_unmatched) for linear in stack.linear])
