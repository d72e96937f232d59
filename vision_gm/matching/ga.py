"""Graduated assignment: softassign under deterministic annealing.

Gold and Rangarajan, "Graph matching by graduated assignment", CVPR 1996. Each update sets
M = softassign(beta Q), where Q is the benefit of each pair given the last M, and beta then grows.
Only allowed pairs are stored, so forbidding pairs makes it faster.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel, vector_kernel
from vision_gm.matching.assignment import FORBIDDEN, project
from vision_gm.matching.problem import Problem, Solution
from vision_gm.matching.terms import Entries, add_term, overlap_terms, scatter_term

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
def _allowed_pairs(linear: np.ndarray, start: np.ndarray) -> tuple[Entries, np.ndarray]:
    n, m = linear.shape
    rows, columns, mass = np.empty(n * m, np.int64), np.empty(n * m, np.int64), np.empty(n * m)
    first, count = np.zeros(n + 1, np.uint32), 0
    for i in range(n):
        for j in range(m):
            if linear[i, j] < FORBIDDEN:
                rows[count], columns[count], mass[count] = i, j, start[i, j]
                count += 1
        first[i + 1] = count
    return Entries(rows[:count], columns[:count], mass[:count]), first


@kernel
def anneal(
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
    """Return the assignment, whether M came to rest, and the number of updates.

    `a` and `b` have one matrix a link type. Q is divided by `unit` before beta multiplies it.
    """
    n, m = linear.shape
    terms = overlap_terms(a[0], b[0], 2 * weight)
    for layer in range(1, len(a)):
        for term in overlap_terms(a[layer], b[layer], 2 * weight):
            terms.append(term)
    x, first = _allowed_pairs(linear, start)
    rows, columns, mass = x
    benefit, exponent, potential = np.zeros((n, m)), np.empty(len(mass)), np.zeros(m)
    previous, negligible = np.empty(len(mass)), _NEGLIGIBLE * min(n, m) / max(len(mass), 1)
    beta, n_iter, converged = schedule.first_beta, 0, False
    while beta <= schedule.last_beta:
        for _ in range(schedule.updates):
            for c in range(len(mass)):
                benefit[rows[c], columns[c]] = -linear[rows[c], columns[c]]
                previous[c] = mass[c] = mass[c] if mass[c] > negligible else 0.0
            for term in terms:
                if difference:
                    scatter_term(benefit, 1.0, term, x, True)
                else:
                    add_term(benefit, 1.0, term, x)
            for c in range(len(mass)):
                exponent[c] = beta / unit * benefit[rows[c], columns[c]]
            spare_rows, spare_columns = optional or n > m, optional or m > n
            softassign(x, first, exponent, potential, spare_rows, spare_columns, schedule.passes)
            n_iter += 1
            change = 0.0
            for c in range(len(mass)):
                change += abs(mass[c] - previous[c])
            converged = change < schedule.tolerance * n
            if converged:
                break
        beta *= schedule.rate
        for j in range(m):
            potential[j] *= schedule.rate
    soft = np.zeros((n, m))
    for c in range(len(mass)):
        soft[rows[c], columns[c]] = mass[c]
    return project(soft, linear, optional), converged, n_iter


def _typical_weight(layers: np.ndarray) -> float:
    """1 for a 0/1 graph; for others, a mean that many faint links do not drag down."""
    weights = layers[layers != 0]
    return float(weights @ weights / np.abs(weights).sum()) if len(weights) else 0.0


def benefit_unit(problem: Problem) -> float:
    """The scale of Q that makes one schedule serve weights and costs of any size."""
    a, b = problem.layers
    link = 1.0 if problem.difference else _typical_weight(a) * _typical_weight(b)
    costs = problem.linear[problem.linear < FORBIDDEN]
    spread = float(np.median(np.abs(costs - np.median(costs)))) if len(costs) else 0.0
    return 4 * problem.weight * link + spread or 1.0


def solve_ga(problem: Problem, start: np.ndarray, schedule: Annealing | None = None) -> Solution:
    a, b = problem.layers
    assignment, converged, n_iter = anneal(
        a,
        b,
        problem.linear,
        problem.weight,
        problem.optional,
        start,
        problem.difference,
        benefit_unit(problem),
        schedule or Annealing(),
    )
    return Solution(assignment, converged, n_iter)
