"""FAQ: Frank-Wolfe on the indefinite relaxation, followed by the nearest assignment.

Vogelstein et al., "Fast approximate quadratic programming for graph matching", PLOS ONE, 2015.
Minimises -2 weight * <A, X B X^T> + <linear, X> over soft assignments X.
"""

import numpy as np

from vision_gm.matching.core.assignment import cheapest_assignment
from vision_gm.matching.core.frank_wolfe import minimise
from vision_gm.matching.core.terms import overlap_terms
from vision_gm.matching.problem import Problem, Solution

# The descent ends when a step gains less than this fraction of weight * ||A|| ||B||.
_TOLERANCE = 1e-6
_MAX_STEPS = 50


def solve_faq(problem: Problem, start: np.ndarray) -> Solution:
    """Match two graphs by FAQ, the fast approximate quadratic assignment method.

    Frank-Wolfe descends from the soft assignment `start` to a local minimum of <linear, X> - 2
    weight <A X, X B>, which is then rounded. A and B are the adjacency matrices, and `linear` holds
    the label costs. A uniform start first takes a step that averages over ties, unless nodes may
    stay unmatched.
    """
    a, b = problem.dense
    if np.ptp(start) == 0 and not problem.allow_unmatched:
        start = _step_past_ties(problem, start)
    tolerance = _TOLERANCE * problem.weight * float(np.sqrt(np.vdot(a, a) * np.vdot(b, b)))
    terms = overlap_terms(a, b, -2 * problem.weight)
    assignment, converged, n_iter = minimise(
        terms, problem.linear, problem.allow_unmatched, start, tolerance, _MAX_STEPS
    )
    return Solution(assignment, converged, n_iter)


def _step_past_ties(problem: Problem, flat: np.ndarray) -> np.ndarray:
    """Return the soft assignment after one Frank-Wolfe step from the barycentre `flat`.

    The barycentre is the uniform soft assignment, where the gradient knows only degrees and label
    costs. The step goes towards the mean of the assignments that tie as best for that gradient;
    without ties, `flat` is returned. Picking one of those assignments would pair nodes of one
    degree at random, and the descent seldom recovers from that.
    """
    a, b = problem.dense
    degrees = np.outer(a.sum(axis=1), b.sum(axis=1)) + np.outer(a.sum(axis=0), b.sum(axis=0))
    gradient = problem.linear - 2 * problem.weight * flat[0, 0] * degrees
    row_groups, row_counts = _group_equal_rows(gradient)
    column_groups, column_counts = _group_equal_rows(gradient.T)
    if max(row_counts.max(), column_counts.max()) == 1:
        return flat

    # Spread the pairs of one optimal vertex evenly over the groups of interchangeable nodes.
    vertex = cheapest_assignment(gradient, problem.allow_unmatched)
    matched = vertex >= 0
    pair_counts = np.zeros((len(row_counts), len(column_counts)))
    np.add.at(pair_counts, (row_groups[matched], column_groups[vertex[matched]]), 1)
    group_mass = pair_counts / np.outer(row_counts, column_counts)
    direction = group_mass[np.ix_(row_groups, column_groups)] - flat

    slope = np.vdot(gradient, direction)
    curvature = -4 * problem.weight * np.vdot(problem.support(direction), direction)
    step_size = np.clip(-slope / curvature, 0, 1) if curvature > 0 else 1.0
    return flat + step_size * direction


def _group_equal_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group identical rows. Return each row's group, and the number of rows in each group."""
    group_of: dict[bytes, int] = {}
    groups = np.array([group_of.setdefault(row.tobytes(), len(group_of)) for row in matrix])
    return groups, np.bincount(groups)
