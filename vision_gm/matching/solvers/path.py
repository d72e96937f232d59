"""PATH: follow a minimum from the convex relaxation to the concave one.

Zaslavskiy, Bach and Vert, "A path following algorithm for the graph matching problem", IEEE TPAMI
31(12), 2009. Minimises (1 - lambda) F0 + lambda F1 + labels as lambda goes from 0 to 1 (figure 2).
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel, uncompiled
from vision_gm.matching.core.frank_wolfe import (
    Iterate,
    descend,
    nearest_assignment,
    restricted,
    start_at,
    value,
)
from vision_gm.matching.core.newton import newton_start
from vision_gm.matching.core.relaxations import concave_terms, convex_terms
from vision_gm.matching.core.shortlist import Shortlist, allowed_pairs, short_pairs
from vision_gm.matching.core.starts import balance
from vision_gm.matching.core.terms import Term
from vision_gm.matching.problem import Problem, Solution, Stack

_SMALLEST_LAMBDA_STEP = 1e-5
_NEWTON_SIZES = range(50, 3001)  # nodes; with fewer it saves nothing, and more need gigabytes


class PathSchedule(NamedTuple):
    """Tolerances are shares of F1 - F0's natural size, weight * (||A||^2 + ||B||^2)."""

    step_tolerance: float = 1e-6  # Frank-Wolfe stops at a smaller fall
    lambda_tolerance: float = 5e-3  # change in value that one lambda step may cause
    convex_steps: int = 70  # Frank-Wolfe steps at lambda = 0
    steps: int = 30  # Frank-Wolfe steps at each later lambda


@kernel
def follow_path(
    a: np.ndarray,
    b: np.ndarray,
    linear: np.ndarray,
    weight: float,
    optional: bool,
    start: np.ndarray,
    schedule: PathSchedule,
    pairs: Shortlist | None,
) -> tuple[np.ndarray, bool, int, list[tuple[float, float]]]:
    """Return the assignment, whether it converged, the steps, and (lambda, value) on the way."""
    terms, linears, constant, size = _both_relaxations(a, b, linear, weight, optional)
    if pairs is not None:
        terms = restricted(terms, pairs)
    point = start_at(start, linears, terms, optional, pairs)
    converged, n_iter, trace = _follow(point, terms, pairs, constant, size, schedule)
    return nearest_assignment(point, pairs), converged, n_iter, trace


@kernel
def _both_relaxations(
    a: np.ndarray, b: np.ndarray, linear: np.ndarray, weight: float, optional: bool
) -> tuple[list[Term], np.ndarray, float, float]:
    """Their terms and linear parts, the convex one's constant, and their natural size."""
    n, m = linear.shape
    linears, size = np.empty((2, n, m)), 0.0
    for i in range(n):
        for j in range(m):
            linears[0, i, j] = linears[1, i, j] = linear[i, j]
    terms, constant = convex_terms(a, b, weight, optional, linears[0])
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
    pairs: Shortlist | None,
    constant: float,
    size: float,
    schedule: PathSchedule,
) -> tuple[bool, int, list[tuple[float, float]]]:
    tolerance, allowed = schedule.step_tolerance * size, schedule.lambda_tolerance * size
    n_iter, converged = descend(point, terms, pairs, 0.0, tolerance, schedule.convex_steps)
    lam, lam_step = 0.0, _SMALLEST_LAMBDA_STEP
    trace = [(lam, value(point, 0) + constant)]
    while lam < 1 and size > 0:
        # The adaptive step of section 3.5. F1 - F0 vanishes at vertices, so the steps lengthen.
        rate = abs(value(point, 1) - value(point, 0) - constant)
        while 2 * lam_step * rate <= allowed and lam_step < 1:
            lam_step *= 2
        while lam_step * rate > allowed and lam_step > _SMALLEST_LAMBDA_STEP:
            lam_step /= 2
        lam = min(lam + lam_step, 1.0)
        steps, converged = descend(point, terms, pairs, lam, tolerance, schedule.steps)
        n_iter += steps
        trace.append((lam, (1 - lam) * (value(point, 0) + constant) + lam * value(point, 1)))
    return converged, n_iter, trace


def solve_path(problem: Problem, start: np.ndarray, schedule: PathSchedule) -> Solution:
    a, b = problem.dense
    if len(a) in _NEWTON_SIZES and np.ptp(start) == 0:
        start = newton_start(problem, start)
    pairs = short_pairs(problem.linear, problem.optional)
    assignment, converged, n_iter, trace = uncompiled(follow_path)(
        a, b, problem.linear, problem.weight, problem.optional, start, schedule, pairs
    )
    return Solution(assignment, converged, n_iter, np.array(trace))


@kernel
def solve_path_stack(stack: Stack, schedule: PathSchedule) -> np.ndarray:
    out = np.empty(stack.a.shape[:2], np.int64)
    for k in range(len(out)):
        a, b, linear = stack.a[k], stack.b[k], stack.linear[k]
        pairs, start = allowed_pairs(linear), np.zeros(linear.shape)
        mass = np.ones(len(pairs.rows))
        balance(pairs, mass)
        for c in range(len(mass)):
            start[pairs.rows[c], pairs.columns[c]] = mass[c]
        found = follow_path(a, b, linear, stack.weight, stack.optional, start, schedule, None)
        for i, j in enumerate(found[0]):
            out[k, i] = j
    return out
