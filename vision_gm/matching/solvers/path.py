"""PATH: follow a minimum from the convex relaxation F0 to the concave relaxation F1.

Zaslavskiy, Bach and Vert, "A path following algorithm for the graph matching problem", IEEE TPAMI
31(12), 2009. Minimises weight * ((1 - lambda) F0(X) + lambda F1(X)) + <linear, X> over soft
assignments X as lambda goes from 0 to 1 (figure 2). core/relaxations.py defines F0 and F1.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel, python_function
from vision_gm.matching.core.frank_wolfe import (
    Iterate,
    descend,
    nearest_assignment,
    restrict_terms,
    start_at,
    value_of,
)
from vision_gm.matching.core.pair_list import PairList, allowed_pairs, short_pair_list
from vision_gm.matching.core.relaxations import concave_terms, convex_terms
from vision_gm.matching.core.sinkhorn import balance
from vision_gm.matching.core.starts import newton_start
from vision_gm.matching.core.terms import Term
from vision_gm.matching.problem import Problem, ProblemStack, Solution

_SMALLEST_LAMBDA_STEP = 1e-5
# The Newton start is tried for these numbers of nodes. With fewer it saves nothing, and with more
# it needs gigabytes.
_NEWTON_SIZES = range(50, 3001)


class PathSchedule(NamedTuple):
    """PATH's tolerances and step limits.

    Tolerances are fractions of the objective's natural size, weight * (||A||^2 + ||B||^2).
    """

    step_tolerance: float = 1e-6  # Frank-Wolfe stops once a step gains less than this.
    lambda_tolerance: float = 5e-3  # the largest change in value that one step of lambda may cause
    convex_steps: int = 70  # Frank-Wolfe steps at lambda = 0
    steps: int = 30  # Frank-Wolfe steps at each later lambda


@kernel
def follow_path(
    a: np.ndarray,
    b: np.ndarray,
    linear: np.ndarray,
    weight: float,
    allow_unmatched: bool,
    start: np.ndarray,
    schedule: PathSchedule,
    pairs: PairList | None,
) -> tuple[np.ndarray, bool, int, list[tuple[float, float]]]:
    """Match two dense adjacency matrices by the PATH algorithm, from the soft assignment `start`.

    PATH minimises weight * ||A - P B P^T||^2 + <linear, P> by following a minimum from a convex
    relaxation (lambda = 0) to a concave one (lambda = 1). `schedule` holds its tolerances and step
    limits, and `allow_unmatched` lets any node go without a partner. With `pairs`, it works on
    those allowed pairs alone. Return each row's column (-1 for none) after rounding, whether the
    last descent converged, the number of Frank-Wolfe steps, and the list of (lambda, value) along
    the path.
    """
    terms, linears, constant, size = _both_relaxations(a, b, linear, weight, allow_unmatched)
    if pairs is not None:
        terms = restrict_terms(terms, pairs)
    point = start_at(start, linears, terms, allow_unmatched, pairs)
    converged, n_iter, trace = _follow(point, terms, pairs, constant, size, schedule)
    return nearest_assignment(point, pairs), converged, n_iter, trace


@kernel
def _both_relaxations(
    a: np.ndarray, b: np.ndarray, linear: np.ndarray, weight: float, allow_unmatched: bool
) -> tuple[list[Term], np.ndarray, float, float]:
    """Build the convex and the concave relaxation of weight * ||A - P B P^T||^2 + <linear, P>.

    Return the Hessian terms of both, their (2, n, m) linear parts, the convex relaxation's
    constant, and their natural size, weight * (||A||^2 + ||B||^2). With `allow_unmatched`, the
    convex one gives each node a dummy partner, so that it can stay unmatched.
    """
    n, m = linear.shape
    linears, size = np.empty((2, n, m)), 0.0
    for i in range(n):
        for j in range(m):
            linears[0, i, j] = linears[1, i, j] = linear[i, j]
    terms, constant = convex_terms(a, b, weight, allow_unmatched, linears[0])
    for term in concave_terms(a, b, weight, linears[1]):
        terms.append(term)
    for graph in (a, b):
        for i in range(len(graph)):
            for k in range(len(graph)):
                size += weight * graph[i, k] * graph[i, k]
    return terms, linears, constant, size


@kernel
def _follow(
    point: Iterate,
    terms: list[Term],
    pairs: PairList | None,
    constant: float,
    size: float,
    schedule: PathSchedule,
) -> tuple[bool, int, list[tuple[float, float]]]:
    """Keep `point` at a minimum of (1 - lambda) convex + lambda concave as lambda rises to 1.

    Those are the two relaxations of graph matching, whose Hessians `terms` give, among the allowed
    `pairs` if any are listed. `constant` is added to the convex one. `schedule` limits the
    Frank-Wolfe steps and the change in value for each step of lambda, with tolerances that are
    fractions of `size`. Return whether the last descent converged, the number of Frank-Wolfe steps,
    and the list of (lambda, value). If `size` is 0, as without links, only the descent at lambda =
    0 runs.
    """
    tolerance, allowed = schedule.step_tolerance * size, schedule.lambda_tolerance * size
    n_iter, converged = descend(point, terms, pairs, 0.0, tolerance, schedule.convex_steps)
    lam, lam_step = 0.0, _SMALLEST_LAMBDA_STEP
    trace = [(lam, value_of(point, 0) + constant)]
    while lam < 1 and size > 0:
        # The adaptive step of the PATH paper's section 3.5. The two relaxations agree on
        # assignments, so the steps lengthen as the point nears one.
        rate = abs(value_of(point, 1) - value_of(point, 0) - constant)
        while 2 * lam_step * rate <= allowed and lam_step < 1:
            lam_step *= 2
        while lam_step * rate > allowed and lam_step > _SMALLEST_LAMBDA_STEP:
            lam_step /= 2
        lam = min(lam + lam_step, 1.0)
        steps, converged = descend(point, terms, pairs, lam, tolerance, schedule.steps)
        n_iter += steps
        trace.append((lam, (1 - lam) * (value_of(point, 0) + constant) + lam * value_of(point, 1)))
    return converged, n_iter, trace


def solve_path(problem: Problem, start: np.ndarray, schedule: PathSchedule) -> Solution:
    """Match two graphs by the PATH algorithm from the soft assignment `start`; round the result.

    PATH follows a minimum from a convex to a concave relaxation of the objective, with the
    tolerances and step limits in `schedule`. If `start` is uniform, an assignment near the convex
    relaxation's minimum may replace it.
    """
    a, b = problem.dense
    if len(a) in _NEWTON_SIZES and np.ptp(start) == 0:
        start = newton_start(problem, start)
    pairs = short_pair_list(problem.linear, problem.allow_unmatched)
    assignment, converged, n_iter, trace = python_function(follow_path)(
        a, b, problem.linear, problem.weight, problem.allow_unmatched, start, schedule, pairs
    )
    return Solution(assignment, converged, n_iter, np.array(trace))


@kernel
def solve_path_stack(stack: ProblemStack, schedule: PathSchedule) -> np.ndarray:
    """Match each of k pairs of graphs by the PATH algorithm; return the (k, n) assignments.

    From the uniform soft assignment, PATH follows a minimum from a convex to a concave relaxation
    of the objective, with the tolerances and step limits in `schedule`.
    """
    out = np.empty(stack.a.shape[:2], np.int64)
    for k in range(len(out)):
        a, b, linear = stack.a[k], stack.b[k], stack.linear[k]
        pairs, start = allowed_pairs(linear), np.zeros(linear.shape)
        mass = np.ones(len(pairs.rows))
        balance(pairs, mass)
        for c in range(len(mass)):
            start[pairs.rows[c], pairs.columns[c]] = mass[c]
        found = follow_path(
            a, b, linear, stack.weight, stack.allow_unmatched, start, schedule, None
        )
        for i, j in enumerate(found[0]):
            out[k, i] = j
    return out
