"""FAQ: Frank-Wolfe on the indefinite relaxation -<A, X B X^T>, then the nearest assignment.

Vogelstein et al., "Fast approximate quadratic programming for graph matching", PLOS ONE, 2015.
"""

import numpy as np

from vision_gm.matching.core.assignment import assign
from vision_gm.matching.core.frank_wolfe import minimise
from vision_gm.matching.core.terms import overlap_terms
from vision_gm.matching.problem import Problem, Solution

_TOLERANCE = 1e-6  # of weight * ||A|| ||B||; a smaller fall ends the descent
_MAX_STEPS = 50


def solve_faq(problem: Problem, start: np.ndarray) -> Solution:
    a, b = problem.dense
    if np.ptp(start) == 0 and not problem.optional:
        start = _step_past_ties(problem, start)
    tolerance = _TOLERANCE * problem.weight * float(np.sqrt(np.vdot(a, a) * np.vdot(b, b)))
    terms = overlap_terms(a, b, -2 * problem.weight)
    return Solution(
        *minimise(terms, problem.linear, problem.optional, start, tolerance, _MAX_STEPS)
    )


def _step_past_ties(problem: Problem, flat: np.ndarray) -> np.ndarray:
    """The first Frank-Wolfe step, taken towards the mean of its tied vertices.

    At the barycentre the gradient knows only degrees. Picking one of the many equally good vertices
    would pair nodes of one degree at random, and the descent seldom recovers from that.
    """
    a, b = problem.dense
    degrees = np.outer(a.sum(axis=1), b.sum(axis=1)) + np.outer(a.sum(axis=0), b.sum(axis=0))
    gradient = problem.linear - 2 * problem.weight * flat[0, 0] * degrees
    (rows, row_counts), (columns, column_counts) = _equal_rows(gradient), _equal_rows(gradient.T)
    if max(row_counts.max(), column_counts.max()) == 1:
        return flat
    vertex, pairs = assign(gradient, False), np.zeros((len(row_counts), len(column_counts)))
    np.add.at(pairs, (rows[vertex >= 0], columns[vertex[vertex >= 0]]), 1)
    direction = (pairs / np.outer(row_counts, column_counts))[np.ix_(rows, columns)] - flat
    slope = np.vdot(gradient, direction)
    curvature = -4 * problem.weight * np.vdot(problem.support(direction), direction)
    return flat + (np.clip(-slope / curvature, 0, 1) if curvature > 0 else 1.0) * direction


def _equal_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row that equal rows share, and how many rows have each."""
    numbers: dict[bytes, int] = {}
    groups = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in matrix])
    return groups, np.bincount(groups)
