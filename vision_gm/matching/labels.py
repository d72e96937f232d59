"""The baseline that ignores links: the assignment of least label cost (PATH, equation 2)."""

from vision_gm.matching.assignment import assign
from vision_gm.matching.problem import Problem, Solution


def solve_labels(problem: Problem) -> Solution:
    return Solution(assign(problem.linear, problem.optional), n_iter=1)
