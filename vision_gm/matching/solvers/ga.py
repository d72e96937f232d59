"""Graduated assignment: softassign under deterministic annealing.

Gold and Rangarajan, "Graph matching by graduated assignment", CVPR 1996. Each update sets
M = softassign(beta Q), where Q is the benefit of each pair given the last M, and beta then grows.
Only allowed pairs are stored, so forbidding pairs makes it faster.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.matching.core.assignment import FORBIDDEN, project
from vision_gm.matching.core.gaussian import gaussian_terms
from vision_gm.matching.core.shortlist import (
    Shortlist,
    allowed_pairs,
    gather,
    is_short,
    project_pairs,
    restrict,
)
from vision_gm.matching.core.sinkhorn import softassign
from vision_gm.matching.core.starts import flat_start
from vision_gm.matching.core.terms import (
    Entries,
    Term,
    add_term,
    overlap_terms,
    scatter_term,
    typical_weight,
)
from vision_gm.matching.problem import Problem, Solution, Stack

_NEGLIGIBLE = 1e-4  # share of a flat assignment's entry below which a pair supports no other


class Annealing(NamedTuple):
    """Beta is in units of the support that one pair of typical links gives."""

    first_beta: float = 0.5
    last_beta: float = 10.0
    rate: float = 1.075
    updates: int = 4  # at each temperature
    passes: int = 30  # of Sinkhorn's normalisation, at each update
    tolerance: float = 5e-3  # mean change of a row of M that ends a temperature
    unit: float = 0.0  # by which Q is divided; 0 takes it from the weights and costs


@kernel
def anneal(
    terms: list[Term],
    pairs: Shortlist,
    short: bool,
    difference: bool,
    linear: np.ndarray,
    optional: bool,
    start: np.ndarray,
    schedule: Annealing,
) -> tuple[np.ndarray, bool, int]:
    """Return the assignment, whether M came to rest, and the number of updates.

    `terms` give the support among pairs, and are restricted to them if `short`.
    """
    n, m = linear.shape
    mass, cost, size = gather(start, pairs), gather(linear, pairs), len(pairs.rows)
    x = Entries(pairs.rows, pairs.columns, mass)
    at = Entries(np.zeros(size, np.int64), np.arange(size), mass) if short else x
    benefit = np.zeros((1, size) if short else (n, m))
    flat, places = benefit.ravel(), np.empty(size, np.uint64)
    for c in range(size):
        places[c] = at.rows[c] * m + at.columns[c]
    exponent, potential, previous = np.empty(size), np.zeros(m), np.empty(size)
    negligible = _NEGLIGIBLE * min(n, m) / max(size, 1)
    spare_rows, spare_columns = optional or n > m, optional or m > n
    beta, n_iter, converged = schedule.first_beta, 0, False
    while beta <= schedule.last_beta:
        sharpness = beta / schedule.unit
        for _ in range(schedule.updates):
            for c in range(size):
                flat[places[c]] = -cost[c]
            for c in range(size):
                previous[c] = mass[c] = mass[c] if mass[c] > negligible else 0.0
            for term in terms:
                if difference:
                    scatter_term(benefit, 1.0, term, at, True)
                else:
                    add_term(benefit, 1.0, term, at)
            for c in range(size):
                exponent[c] = sharpness * flat[places[c]]
            softassign(
                x, pairs.first, exponent, potential, spare_rows, spare_columns, schedule.passes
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
    if optional:
        return project_pairs(pairs, mass), converged, n_iter
    soft = np.zeros((n, m))
    for c in range(size):
        soft[pairs.rows[c], pairs.columns[c]] = mass[c]
    return project(soft, linear, optional), converged, n_iter


@kernel
def _layer_terms(
    a: np.ndarray, b: np.ndarray, weight: float, pairs: Shortlist, short: bool
) -> list[Term]:
    """The support among pairs, for graphs that have one matrix a link type."""
    terms = overlap_terms(a[0], b[0], 2 * weight)
    for layer in range(1, len(a)):
        for term in overlap_terms(a[layer], b[layer], 2 * weight):
            terms.append(term)
    for k in range(len(terms) if short else 0):
        terms[k] = restrict(terms[k], pairs)
    return terms


def benefit_unit(problem: Problem) -> float:
    """The scale of Q that makes one schedule serve weights and costs of any size."""
    kind, links = problem.compatibility
    graphs = [(graph.weight,) for graph in links] or [problem.a, problem.b]
    link = 1.0 if kind == "difference" else typical_weight(graphs[0]) * typical_weight(graphs[1])
    costs = problem.linear[problem.linear < FORBIDDEN]
    spread = float(np.median(np.abs(costs - np.median(costs)))) if len(costs) else 0.0
    return 4 * problem.weight * link + spread or 1.0


def solve_ga(problem: Problem, start: np.ndarray, schedule: Annealing) -> Solution:
    (kind, links), pairs = problem.compatibility, allowed_pairs(problem.linear)
    short = bool(links) or (kind == "product" and is_short(pairs, problem.optional))
    if links:
        terms = gaussian_terms(links[0], links[1], pairs, problem.weight, problem.directed)
    else:
        terms = _layer_terms(*problem.layers, problem.weight, pairs, short)
    schedule = schedule._replace(unit=schedule.unit / problem.unit or benefit_unit(problem))
    labels = problem.linear, problem.optional
    return Solution(*anneal(terms, pairs, short, kind == "difference", *labels, start, schedule))


def solve_ga_stack(stack: Stack, schedule: Annealing) -> np.ndarray:
    units = np.full(len(stack.a), schedule.unit / stack.unit)
    for k in range(0 if schedule.unit else len(units)):
        units[k] = benefit_unit(
            Problem((stack.a[k],), (stack.b[k],), stack.linear[k], stack.weight)
        )
    return _anneal_each(stack, units, schedule)


@kernel
def _anneal_each(stack: Stack, units: np.ndarray, schedule: Annealing) -> np.ndarray:
    out = np.empty(stack.a.shape[:2], np.int64)
    for k in range(len(out)):
        linear, pairs = stack.linear[k], allowed_pairs(stack.linear[k])
        short, own = is_short(pairs, stack.optional), Annealing(*schedule[:-1], units[k])
        terms = _layer_terms(stack.a[k : k + 1], stack.b[k : k + 1], stack.weight, pairs, short)
        found = anneal(terms, pairs, short, False, linear, stack.optional, flat_start(linear), own)
        for i, j in enumerate(found[0]):
            out[k, i] = j
    return out
