"""Graduated assignment: softassign under deterministic annealing.

Gold and Rangarajan, "Graph matching by graduated assignment", CVPR 1996. Each update sets
M = softassign(beta Q), where Q is the benefit of each pair given the last M, and beta then grows.
Only allowed pairs are stored, so forbidding pairs makes it faster.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vision_gm.compiled import kernel, vector_kernel
from vision_gm.matching.assignment import FORBIDDEN, project
from vision_gm.matching.problem import Matrix, Problem, Solution
from vision_gm.matching.shortlist import (
    AttributedLinks,
    Shortlist,
    allowed_pairs,
    couple,
    gather,
    is_short,
    project_pairs,
    restrict,
)
from vision_gm.matching.terms import Entries, Term, add_term, overlap_terms, scatter_term

_LOWEST_EXPONENT = -60.0  # keeps every sum positive and clear of subnormal numbers
_NEGLIGIBLE = 1e-4  # share of a flat assignment's entry below which a pair supports no other


class Annealing(NamedTuple):
    """Beta is in units of the support that one pair of typical links gives."""

    first_beta: float = 0.5
    last_beta: float = 10.0
    rate: float = 1.075
    updates: int = 4  # at each temperature
    passes: int = 30  # of Sinkhorn's normalisation, at each update
    tolerance: float = 5e-3  # mean change of a row of M that ends a temperature


@vector_kernel
def softassign(
    x: Entries,
    first: np.ndarray,
    exponent: np.ndarray,
    potential: np.ndarray,
    row_slack: bool,
    column_slack: bool,
    passes: int,
) -> None:
    """Set x.mass to exp(exponent), normalised along rows and columns with their slack entries.

    Row i owns entries first[i] to first[i + 1]. `potential` holds the logarithms of the column
    factors: it warm-starts the next call and, with each row's peak, keeps exp from overflowing.
    """
    n, m = len(first) - 1, len(potential)
    columns, mass = x.columns.view(np.uint64), x.mass
    slack, row_factor = np.zeros(n), np.empty(n)
    for i in range(n):
        peak = 0.0 if row_slack else -FORBIDDEN
        for c in range(first[i], first[i + 1]):
            mass[c] = exponent[c] + potential[columns[c]]
            peak = max(peak, mass[c])
        for c in range(first[i], first[i + 1]):
            mass[c] = np.exp(max(mass[c] - peak, _LOWEST_EXPONENT))
        slack[i] = np.exp(max(-peak if row_slack else -FORBIDDEN, _LOWEST_EXPONENT))
    column_factor, total, spare = np.ones(m), np.empty(m), np.empty(m)
    for j in range(m):
        spare[j] = np.exp(max(potential[j] if column_slack else -FORBIDDEN, _LOWEST_EXPONENT))
    for _ in range(passes):
        for j in range(m):
            total[j] = spare[j]
        for i in range(n):
            row_sum = slack[i]
            if len(mass) == n * m:  # With every pair allowed, the loops need no gather.
                base = np.uint64(i * m)
                for j in range(np.uint64(m)):
                    row_sum += mass[base + np.uint64(j)] * column_factor[j]
                factor = row_factor[i] = 1 / row_sum
                for j in range(np.uint64(m)):
                    total[j] += mass[base + np.uint64(j)] * factor
                continue
            for c in range(first[i], first[i + 1]):
                row_sum += mass[c] * column_factor[columns[c]]
            factor = row_factor[i] = 1 / row_sum
            for c in range(first[i], first[i + 1]):
                total[columns[c]] += mass[c] * factor
        error = 0.0
        for j in range(m):
            error += abs(total[j] * column_factor[j] - 1)
            column_factor[j] = min(1 / total[j], 1e100)
        if error < 1e-3 * m:
            break
    for c in range(len(mass)):
        mass[c] *= row_factor[x.rows[c]] * column_factor[columns[c]]
    for j in range(m):
        potential[j] += np.log(column_factor[j])


@kernel
def anneal(
    terms: list[Term],
    pairs: Shortlist,
    short: bool,
    linear: np.ndarray,
    optional: bool,
    start: np.ndarray,
    difference: bool,
    unit: float,
    schedule: Annealing,
) -> tuple[np.ndarray, bool, int]:
    """Return the assignment, whether M came to rest, and the number of updates.

    `terms` give the support among pairs, and are restricted to them if `short`. Q is divided by
    `unit` before beta multiplies it.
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
        sharpness = beta / unit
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
def anneal_layers(
    a: np.ndarray,
    b: np.ndarray,
    linear: np.ndarray,
    weight: float,
    optional: bool,
    start: np.ndarray,
    difference: bool,
    unit: float,
    schedule: Annealing,
) -> tuple[np.ndarray, bool, int]:
    """`anneal`, for graphs that have one matrix a link type."""
    terms = overlap_terms(a[0], b[0], 2 * weight)
    for layer in range(1, len(a)):
        for term in overlap_terms(a[layer], b[layer], 2 * weight):
            terms.append(term)
    pairs = allowed_pairs(linear)
    short = is_short(pairs, optional) and not difference
    for k in range(len(terms) if short else 0):
        terms[k] = restrict(terms[k], pairs)
    return anneal(terms, pairs, short, linear, optional, start, difference, unit, schedule)


@kernel
def anneal_attributed(
    a: AttributedLinks,
    b: AttributedLinks,
    linear: np.ndarray,
    weight: float,
    optional: bool,
    start: np.ndarray,
    unit: float,
    schedule: Annealing,
) -> tuple[np.ndarray, bool, int]:
    """`anneal`, for graphs whose links support each other only as far as their attributes agree."""
    pairs = allowed_pairs(linear)
    terms = [couple(a, b, pairs, 4 * weight)]
    return anneal(terms, pairs, True, linear, optional, start, False, unit, schedule)


def _typical_weight(layers: tuple[Matrix, ...]) -> float:
    """1 for a 0/1 graph; for others, a mean that many faint links do not drag down."""
    weights = np.concatenate([x.data if sparse.issparse(x) else x[x != 0] for x in layers])
    weights = weights.astype(np.float64)
    return float(weights @ weights / np.abs(weights).sum()) if weights.any() else 0.0


def benefit_unit(problem: Problem) -> float:
    """The scale of Q that makes one schedule serve weights and costs of any size."""
    link = 1.0 if problem.difference else _typical_weight(problem.a) * _typical_weight(problem.b)
    costs = problem.linear[problem.linear < FORBIDDEN]
    spread = float(np.median(np.abs(costs - np.median(costs)))) if len(costs) else 0.0
    return 4 * problem.weight * link + spread or 1.0


def solve_ga(problem: Problem, start: np.ndarray, schedule: Annealing | None = None) -> Solution:
    rest = problem.linear, problem.weight, problem.optional, start
    cooling = benefit_unit(problem), schedule or Annealing()
    if problem.link_attributes is None:
        dense_a, dense_b = problem.layers
        return Solution(*anneal_layers(dense_a, dense_b, *rest, problem.difference, *cooling))
    a, b = (
        AttributedLinks(x.indptr.astype(np.uint32), x.indices.astype(np.uint32), x.data, attributes)
        for (x,), attributes in zip((problem.a, problem.b), problem.link_attributes, strict=True)
    )
    return Solution(*anneal_attributed(a, b, *rest, *cooling))
