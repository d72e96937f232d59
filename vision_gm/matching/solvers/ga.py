"""GA: graduated assignment, which is softassign under deterministic annealing.

Gold and Rangarajan, "Graph matching by graduated assignment", CVPR 1996. Minimises 4 weight * E(M)
+ <linear, M> over match matrices M. E(M) = -1/2 sum M_ai M_bj C_aibj is the paper's equation 1,
where C_aibj is the compatibility of the link a -> b with the link i -> j.

Each update sets M = softassign(beta Q), where the benefit Q is minus the gradient at the last M,
and beta then grows. Only allowed pairs are stored, so forbidding pairs makes it faster.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.matching.core.assignment import FORBIDDEN, project
from vision_gm.matching.core.gaussian import gaussian_terms
from vision_gm.matching.core.pair_list import (
    PairList,
    add_pair_term,
    allowed_pairs,
    gather_pairs,
    is_short,
    pairs_to_matrix,
    project_pairs,
    restrict_term,
)
from vision_gm.matching.core.sinkhorn import balance, softassign
from vision_gm.matching.core.terms import (
    Entries,
    Term,
    add_term,
    overlap_terms,
    scatter_term,
    typical_weight,
)
from vision_gm.matching.problem import Problem, ProblemStack, Solution

# A pair with less than this fraction of a flat assignment's mass supports no other pair.
_NEGLIGIBLE = 1e-4


class AnnealingSchedule(NamedTuple):
    """GA's schedule for the inverse temperature beta, and its iteration limits.

    Beta is scaled so that one pair of typical links adds about beta to a pair's exponent.
    """

    first_beta: float = 0.5
    last_beta: float = 10.0
    rate: float = 1.075  # the factor by which beta grows
    updates: int = 4  # updates at each temperature
    passes: int = 30  # Sinkhorn passes at each update
    tolerance: float = 5e-3  # A temperature ends once the rows of M change by less, on average.
    unit: float = 0.0  # Q is divided by this; 0 takes it from the weights and costs.


@kernel
def anneal(
    pair_terms: tuple[Term, ...] | None,
    matrix_terms: list[Term] | None,
    difference_terms: list[Term] | None,
    pairs: PairList,
    cost: np.ndarray,
    mass: np.ndarray,
    allow_unmatched: bool,
    schedule: AnnealingSchedule,
) -> tuple[bool, int]:
    """Run graduated assignment on `mass` in place. Return (converged, number of updates).

    `mass` is the soft assignment's entry for each allowed pair of nodes. `schedule` says how the
    inverse temperature rises, which hardens those entries towards 0 or 1. `cost` is each pair's
    label cost. The links' support comes from exactly one of three lists: `pair_terms` are
    restricted to the pairs, `matrix_terms` act on the full matrix, and `difference_terms` do so
    with the score 1 - 3|a - b|. The code for a list that is None is not compiled. The run counts as
    converged if its last update changed `mass` little.
    """
    n, m, size = len(pairs.first) - 1, pairs.n_columns, len(mass)
    x = Entries(pairs.rows, pairs.columns, mass)
    exponent, previous, potential = np.empty(size), np.empty(size), np.empty(m)
    for j in range(m):
        potential[j] = 0
    negligible = _NEGLIGIBLE * (n if n < m else m) / (size + 1e-9)
    beta, n_iter, converged = schedule.first_beta, 0, False
    while beta <= schedule.last_beta:
        for _ in range(schedule.updates):
            for c in range(size):
                previous[c] = mass[c] = mass[c] if mass[c] > negligible else 0.0
                exponent[c] = -cost[c]
            if pair_terms is not None:
                for term in pair_terms:
                    add_pair_term(exponent, 1.0, term, mass)
            if matrix_terms is not None:
                _add_support(exponent, matrix_terms, x, np.zeros((n, m)), None)
            if difference_terms is not None:
                _add_support(exponent, difference_terms, x, np.zeros((n, m)), True)
            for c in range(size):
                exponent[c] *= beta / schedule.unit
            row_slack = allow_unmatched or n > m
            column_slack = allow_unmatched or m > n
            softassign(
                x, pairs.first, exponent, potential, row_slack, column_slack, schedule.passes
            )
            n_iter += 1
            change = 0.0
            for c in range(size):
                change += abs(mass[c] - previous[c])
            converged = change < schedule.tolerance * n
            if converged:
                break
        beta *= schedule.rate
        for j in range(m):
            potential[j] *= schedule.rate
    return converged, n_iter


@kernel
def _add_support(
    out: np.ndarray, terms: list[Term], x: Entries, scratch: np.ndarray, difference: bool | None
) -> None:
    """Apply the terms to the soft assignment `x`, and add the result at x's entries to `out`.

    `scratch` is an (n, m) matrix of zeros. `difference` is True to score two links by 1 - 3|a - b|,
    and None to score them by their product.
    """
    for term in terms:
        if difference is None:
            add_term(scratch, 1.0, term, x)
        else:
            scatter_term(scratch, 1.0, term, x, True)
    for c in range(len(out)):
        out[c] += scratch[np.uint64(x.rows[c]), np.uint64(x.columns[c])]


def gradient_scale(problem: Problem) -> float:
    """Return the typical size of the gradient in graduated assignment, which divides by it.

    One annealing schedule then suits weights and costs of any size. The value is what one pair of
    typical links contributes, plus the label costs' median absolute deviation.
    """
    kind, links = problem.compatibility
    if kind == "difference":
        link_support = 1.0
    elif links:
        links_a, links_b = links
        link_support = typical_weight((links_a.weight,)) * typical_weight((links_b.weight,))
    else:
        link_support = typical_weight(problem.a) * typical_weight(problem.b)
    costs = problem.linear[problem.linear < FORBIDDEN]
    deviation = float(np.median(np.abs(costs - np.median(costs)))) if len(costs) else 0.0
    return (4 * problem.weight * link_support + deviation) or 1.0


def solve_ga(problem: Problem, start: np.ndarray, schedule: AnnealingSchedule) -> Solution:
    """Run graduated assignment from the (n, m) soft assignment `start`, and round the result.

    The soft assignment hardens as an inverse temperature rises. `schedule` sets that temperature's
    range and rate, and the limits on the updates at each value. Two links are scored as the
    problem's `compatibility` says: by their product, their difference or a Gaussian.
    """
    kind, links = problem.compatibility
    pairs = allowed_pairs(problem.linear)
    pair_terms = matrix_terms = difference_terms = None
    if links:
        links_a, links_b = links
        terms = gaussian_terms(links_a, links_b, pairs, problem.weight, problem.directed)
        pair_terms = tuple(terms)  # A tuple compiles sooner than a list.
    else:
        layers = zip(*problem.layers, strict=True)
        terms = [term for a, b in layers for term in overlap_terms(a, b, 2 * problem.weight)]
        if kind == "difference":
            difference_terms = terms
        elif is_short(pairs, problem.allow_unmatched):
            pair_terms = tuple(restrict_term(term, pairs) for term in terms)
        else:
            matrix_terms = terms

    schedule = schedule._replace(unit=(schedule.unit / problem.unit) or gradient_scale(problem))
    cost = problem.linear[pairs.rows, pairs.columns]
    mass = start[pairs.rows, pairs.columns]
    converged, n_iter = anneal(
        pair_terms,
        matrix_terms,
        difference_terms,
        pairs,
        cost,
        mass,
        problem.allow_unmatched,
        schedule,
    )
    if problem.allow_unmatched:
        assignment = project_pairs(pairs, mass)
    else:
        assignment = project(pairs_to_matrix(pairs, mass), problem.linear, problem.allow_unmatched)
    return Solution(assignment, converged, n_iter)


def solve_ga_stack(stack: ProblemStack, schedule: AnnealingSchedule) -> np.ndarray:
    """Run graduated assignment on each of k problems, and return the (k, n) assignments.

    Each starts from the uniform soft assignment. `schedule` sets the range and the rate of the
    inverse temperature, and the limits on the updates.
    """
    units = np.full(len(stack.a), schedule.unit / stack.unit)
    if not schedule.unit:
        for k in range(len(units)):
            problem = Problem((stack.a[k],), (stack.b[k],), stack.linear[k], stack.weight)
            units[k] = gradient_scale(problem)
    soft = _anneal_each(stack, units, schedule)
    return _project_each(soft, None if stack.allow_unmatched else stack.linear)


@kernel
def _anneal_each(stack: ProblemStack, units: np.ndarray, schedule: AnnealingSchedule) -> np.ndarray:
    """Run graduated assignment on k problems, and return the (k, n, m) soft assignments.

    Each starts uniform, and hardens as `schedule` raises the inverse temperature. `units` holds
    each problem's divisor of the gradient, which replaces `schedule.unit`.
    """
    soft = np.zeros(stack.linear.shape)
    for k in range(len(soft)):
        pairs = allowed_pairs(stack.linear[k])
        cost, mass = gather_pairs(stack.linear[k], pairs), np.empty(len(pairs.rows))
        for c in range(len(mass)):
            mass[c] = 1
        balance(pairs, mass)
        terms = overlap_terms(stack.a[k], stack.b[k], 2 * stack.weight)
        scaled_schedule = AnnealingSchedule(*schedule[:-1], units[k])
        anneal(None, terms, None, pairs, cost, mass, stack.allow_unmatched, scaled_schedule)
        for c in range(len(mass)):
            soft[k, pairs.rows[c], pairs.columns[c]] = mass[c]
    return soft


@kernel
def _project_each(soft: np.ndarray, linear: np.ndarray | None) -> np.ndarray:
    """Round (k, n, m) soft assignments to (k, n) assignments.

    `linear` marks the forbidden pairs. If it is None, nodes may stay unmatched, and a pair is
    allowed if its entry in `soft` is positive.
    """
    assignments, allowed_cost = np.empty(soft.shape[:2], np.int64), np.empty(soft[0].shape)
    for k in range(len(assignments)):
        if linear is None:
            for i in range(len(allowed_cost)):
                for j in range(allowed_cost.shape[1]):
                    allowed_cost[i, j] = 0.0 if soft[k, i, j] > 0 else FORBIDDEN
            pairs = allowed_pairs(allowed_cost)
            assignment = project_pairs(pairs, gather_pairs(soft[k], pairs))
        else:
            assignment = project(soft[k], linear[k], False)
        for i in range(len(assignment)):
            assignments[k, i] = assignment[i]
    return assignments
