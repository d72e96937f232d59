"""QCV: the minimum of the convex relaxation, projected on the assignments (PATH, section 3.2).

Minimises weight * ||A X - X B||^2 + <linear, X> over soft assignments X, by Frank-Wolfe.
"""

import numpy as np

from vision_gm.matching.core.frank_wolfe import minimise
from vision_gm.matching.core.relaxations import convex_terms
from vision_gm.matching.problem import Problem, Solution

# The descent ends when a step gains less than this fraction of weight * (||A||^2 + ||B||^2).
_TOLERANCE = 1e-7
_MAX_STEPS = 300


def solve_qcv(problem: Problem, start: np.ndarray) -> Solution:
    """Minimise weight * ||A X - X B||^2 + <linear, X> over soft assignments X, and round X.

    A and B are the problem's adjacency matrices, and `linear` holds its label costs. Frank-Wolfe
    solves this convex relaxation of graph matching from the soft assignment `start`.
    """
    a, b = problem.dense
    linear = problem.linear.copy()  # `convex_terms` adds to it.
    tolerance = _TOLERANCE * problem.weight * float(np.vdot(a, a) + np.vdot(b, b))
    terms, _ = convex_terms(a, b, problem.weight, problem.allow_unmatched, linear)
    assignment, converged, n_iter = minimise(
        terms, linear, problem.allow_unmatched, start, tolerance, _MAX_STEPS
    )
    return Solution(assignment, converged, n_iter)
