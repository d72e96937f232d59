"""FAQ: Frank-Wolfe on the indefinite relaxation -<A, X B X^T>, then the nearest assignment.

Vogelstein et al., "Fast approximate quadratic programming for graph matching", PLOS ONE, 2015.
"""

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.matching.frank_wolfe import minimise
from vision_gm.matching.problem import Problem, Solution
from vision_gm.matching.terms import overlap_terms

_TOLERANCE = 1e-6  # of weight * ||A|| ||B||; a smaller fall ends the descent
_MAX_STEPS = 30  # as in the paper


@kernel
def _descend(
    a: np.ndarray,
    b: np.ndarray,
    linear: np.ndarray,
    weight: float,
    optional: bool,
    start: np.ndarray,
) -> tuple[np.ndarray, bool, int]:
    size = weight * np.sqrt(np.dot(a.ravel(), a.ravel()) * np.dot(b.ravel(), b.ravel()))
    terms = overlap_terms(a, b, -2 * weight)
    return minimise(terms, linear, optional, start, _TOLERANCE * size, _MAX_STEPS)


def solve_faq(problem: Problem, start: np.ndarray) -> Solution:
    a, b = problem.dense
    return Solution(*_descend(a, b, problem.linear, problem.weight, problem.optional, start))
