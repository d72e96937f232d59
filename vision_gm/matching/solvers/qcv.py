"""QCV: the minimum of the convex relaxation, projected on the assignments (PATH, section 3.2)."""

import numpy as np

from vision_gm.matching.core.frank_wolfe import minimise
from vision_gm.matching.core.relaxations import convex_terms
from vision_gm.matching.problem import Problem, Solution

_TOLERANCE = 1e-7  # of weight * (||A||^2 + ||B||^2); a smaller fall ends the descent
_MAX_STEPS = 300


def solve_qcv(problem: Problem, start: np.ndarray) -> Solution:
    (a, b), linear = problem.dense, problem.linear.copy()
    tolerance = _TOLERANCE * problem.weight * float(np.vdot(a, a) + np.vdot(b, b))
    terms, _ = convex_terms(a, b, problem.weight, problem.optional, linear)
    return Solution(*minimise(terms, linear, problem.optional, start, tolerance, _MAX_STEPS))
