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
    add_pair_term,
    allowed_pairs,
    gather,
    is_short,
    project_pairs,
    restrict,
    spread,
)
from vision_gm.matching.core.sinkhorn import softassign
from vision_gm.matching.core.starts import balance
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
    among: tuple[Term, ...] | None,
    terms: list[Term] | None,
    difference: list[Term] | None,
    pairs: Shortlist,
    cost: np.ndarray,
    mass: np.ndarray,
    optional: bool,
    schedule: Annealing,
) -> tuple[bool, int]:
    """Anneal the pairs' `mass` in place. Return whether it came to rest, and the updates.

    The support comes from one list of terms: restricted `among` the pairs, whole, or whole and
    scored by the `difference` of weights. The code for a list that is None is not compiled.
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
            if among is not None:
                for term in among:
                    add_pair_term(exponent, 1.0, term, mass)
            if terms is not None:
                _add_support(exponent, terms, x, np.zeros((n, m)), None)
            if difference is not None:
                _add_support(exponent, difference, x, np.zeros((n, m)), True)
            for c in range(size):
                exponent[c] *= beta / schedule.unit
            slack = optional or n > m, optional or m > n
            softassign(x, pairs.first, exponent, potential, slack[0], slack[1], schedule.passes)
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
    out: np.ndarray, terms: list[Term], x: Entries, whole: np.ndarray, difference: bool | None
) -> None:
    for term in terms:
        if difference is None:
            add_term(whole, 1.0, term, x)
        else:
            scatter_term(whole, 1.0, term, x, True)
    for c in range(len(out)):
        out[c] += whole[np.uint64(x.rows[c]), np.uint64(x.columns[c])]


def benefit_unit(problem: Problem) -> float:
    """The scale of Q that makes one schedule serve weights and costs of any size."""
    kind, links = problem.compatibility
    graphs = [(graph.weight,) for graph in links] or [problem.a, problem.b]
    link = 1.0 if kind == "difference" else typical_weight(graphs[0]) * typical_weight(graphs[1])
    costs = problem.linear[problem.linear < FORBIDDEN]
    scatter = float(np.median(np.abs(costs - np.median(costs)))) if len(costs) else 0.0
    return 4 * problem.weight * link + scatter or 1.0


def solve_ga(problem: Problem, start: np.ndarray, schedule: Annealing) -> Solution:
    (kind, links), pairs = problem.compatibility, allowed_pairs(problem.linear)
    if links:
        terms = gaussian_terms(links[0], links[1], pairs, problem.weight, problem.directed)
    else:
        layers = zip(*problem.layers, strict=True)
        terms = [term for a, b in layers for term in overlap_terms(a, b, 2 * problem.weight)]
    among = whole = differences = None
    if links:
        among = tuple(terms)  # A tuple compiles sooner than a list.
    elif kind == "difference":
        differences = terms
    elif is_short(pairs, problem.optional):
        among = tuple(restrict(term, pairs) for term in terms)
    else:
        whole = terms
    schedule = schedule._replace(unit=schedule.unit / problem.unit or benefit_unit(problem))
    cost, mass = problem.linear[pairs.rows, pairs.columns], start[pairs.rows, pairs.columns]
    converged, n_iter = anneal(
        among, whole, differences, pairs, cost, mass, problem.optional, schedule
    )
    if problem.optional:
        return Solution(project_pairs(pairs, mass), converged, n_iter)
    return Solution(project(spread(pairs, mass), problem.linear, False), converged, n_iter)


def solve_ga_stack(stack: Stack, schedule: Annealing) -> np.ndarray:
    units = np.full(len(stack.a), schedule.unit / stack.unit)
    for k in range(0 if schedule.unit else len(units)):
        units[k] = benefit_unit(
            Problem((stack.a[k],), (stack.b[k],), stack.linear[k], stack.weight)
        )
    soft = _anneal_each(stack, units, schedule)
    return _project_each(soft, None) if stack.optional else _project_each(soft, stack.linear)


@kernel
def _anneal_each(stack: Stack, units: np.ndarray, schedule: Annealing) -> np.ndarray:
    soft = np.zeros(stack.linear.shape)
    for k in range(len(soft)):
        pairs = allowed_pairs(stack.linear[k])
        cost, mass = gather(stack.linear[k], pairs), np.empty(len(pairs.rows))
        for c in range(len(mass)):
            mass[c] = 1
        balance(pairs, mass)
        terms = overlap_terms(stack.a[k], stack.b[k], 2 * stack.weight)
        own = Annealing(*schedule[:-1], units[k])
        anneal(None, terms, None, pairs, cost, mass, stack.optional, own)
        for c in range(len(mass)):
            soft[k, pairs.rows[c], pairs.columns[c]] = mass[c]
    return soft


@kernel
def _project_each(soft: np.ndarray, linear: np.ndarray | None) -> np.ndarray:
    """Without `linear`, nodes may stay unmatched, and a pair is allowed if it has mass."""
    out, barred = np.empty(soft.shape[:2], np.int64), np.empty(soft[0].shape)
    for k in range(len(out)):
        if linear is None:
            for i in range(len(barred)):
                for j in range(barred.shape[1]):
                    barred[i, j] = 0.0 if soft[k, i, j] > 0 else FORBIDDEN
            pairs = allowed_pairs(barred)
            found = project_pairs(pairs, gather(soft[k], pairs))
        else:
            found = project(soft[k], linear[k], False)
        for i in range(len(found)):
            out[k, i] = found[i]
    return out
