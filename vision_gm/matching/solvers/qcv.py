"""QCV: the minimum of the convex relaxation, projected on the assignments (PATH, section 3.2)."""

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.matching.core.frank_wolfe import minimise
from vision_gm.matching.core.relaxations import convex_terms
from vision_gm.matching.problem import Problem, Solution

_TOLERANCE = 1e-7  # of weight * (||A||^2 + ||B||^2); a smaller fall ends the descent
_MAX_STEPS = 300


@kernel
def _descend(
    a: np.ndarray,
    b: np.ndarray,
    linear: np.ndarray,
    weight: float,
    optional: bool,
    start: np.ndarray,
) -> tuple[np.ndarray, bool, int]:
    size = weight * (np.dot(a.ravel(), a.ravel()) + np.dot(b.ravel(), b.ravel()))
    linear = linear.copy()
    terms, _ = convex_terms(a, b, weight, optional, linear)
    return minimise(terms, linear, optional, start, _TOLERANCE * size, _MAX_STEPS)


def solve_qcv(problem: Problem, start: np.ndarray) -> Solution:
    a, b = problem.dense
    return Solution(*_descend(a, b, problem.linear, problem.weight, problem.optional, start))
