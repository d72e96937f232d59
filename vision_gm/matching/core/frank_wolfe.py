"""Frank-Wolfe with exact line search, for a blend of quadratics over soft assignments.

Function s is f_s(X) = <linear[s], X> + <X, H_s X> / 2, where H_s sums the terms in slot s. Both X
and H_s X are stored divided by one factor, so a step touches only what the new vertex reaches.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel, vector_kernel
from vision_gm.matching.core.assignment import (
    Auction,
    new_auction,
    project,
    read_assignment,
    solve_auction,
)
from vision_gm.matching.core.shortlist import (
    Shortlist,
    allowed_pairs,
    cheapest_pairs,
    gather,
    is_short,
    pair_form,
    project_pairs,
    restrict,
)
from vision_gm.matching.core.terms import Entries, Term, add_term, entries_of, vertex_form

_SMALLEST_FACTOR = 1e-6


class Iterate(NamedTuple):
    """A point X = factor * soft, with everything that is updated along with it."""

    linear: np.ndarray
    soft: np.ndarray
    products: np.ndarray  # H_s X / factor
    factor: np.ndarray  # one element
    linear_parts: np.ndarray  # <linear[s], X>
    quadratic_parts: np.ndarray  # <X, H_s X>
    gradient: np.ndarray
    auction: Auction
    optional: bool  # nodes may stay unmatched
    pairs: Shortlist
    short: bool  # X is one row, with an entry for each of `pairs`


@kernel
def start_at(soft: np.ndarray, linear: np.ndarray, terms: list[Term], optional: bool) -> Iterate:
    """Where few pairs are allowed, this also restricts `terms` to them, in place."""
    slots, n, m = linear.shape
    pairs = allowed_pairs(linear[0] if optional else np.empty((0, 0)))
    short = is_short(pairs, optional)
    if short:
        n, m, full = 1, len(pairs.rows), linear
        soft, linear = gather(soft, pairs).reshape(n, m), np.empty((slots, n, m))
        for s in range(slots):
            for c in range(m):
                linear[s, 0, c] = full[s, pairs.rows[c], pairs.columns[c]]
        for k in range(len(terms)):
            terms[k] = restrict(terms[k], pairs)
    products = np.zeros((slots, n, m))
    x = entries_of(soft)
    for term in terms:
        add_term(products[term.slot], 1.0, term, x)
    linear_parts, quadratic_parts = np.zeros(slots), np.zeros(slots)
    for s in range(slots):
        for c in range(len(x.mass)):
            linear_parts[s] += x.mass[c] * linear[s, x.rows[c], x.columns[c]]
            quadratic_parts[s] += x.mass[c] * products[s, x.rows[c], x.columns[c]]
    auction = new_auction(0, 0) if short else new_auction(n, m)
    gradient = np.empty((n, m)) if short else auction.cost
    return Iterate(
        linear, soft.copy(), products, np.ones(1), linear_parts, quadratic_parts, gradient,
        auction, optional, pairs, short,
    )  # fmt: skip


@kernel
def value(point: Iterate, slot: int) -> float:
    return point.linear_parts[slot] + point.quadratic_parts[slot] / 2


@vector_kernel
def _rescale(array: np.ndarray, factor: float) -> None:
    for k in range(len(array)):
        array[k] *= factor


@kernel
def settle(point: Iterate) -> np.ndarray:
    """Multiply the factor in, and return X."""
    _rescale(point.soft.ravel(), point.factor[0])
    _rescale(point.products.ravel(), point.factor[0])
    point.factor[0] = 1.0
    return point.soft


@kernel
def nearest_assignment(point: Iterate) -> np.ndarray:
    if point.short:
        return project_pairs(point.pairs, settle(point)[0])
    return project(settle(point), point.linear[0], point.optional)


@vector_kernel
def write_gradient(point: Iterate, blend: float) -> None:
    """Write the gradient of (1 - blend) f_first + blend f_last."""
    n, m = point.soft.shape
    factor, ceiling = point.factor[0], 0.0 if point.optional else 1e200
    for i in range(n):
        out = point.gradient[i]
        linear_0, product_0 = point.linear[0, i], point.products[0, i]
        linear_1, product_1 = point.linear[-1, i], point.products[-1, i]
        for j in range(m):
            first = linear_0[j] + factor * product_0[j]
            last = linear_1[j] + factor * product_1[j]
            gradient = (1 - blend) * first + blend * last
            out[j] = gradient if gradient < ceiling else ceiling


@kernel
def step(point: Iterate, terms: list[Term], blend: float) -> float:
    """Take one step, and return how far the value fell."""
    slots, n, m = point.linear.shape
    write_gradient(point, blend)
    if point.short:
        vertex = cheapest_pairs(point.pairs, point.gradient[0])
    else:
        solve_auction(point.auction)
        vertex = read_assignment(point.auction, n, m, point.optional)
    rows = np.flatnonzero(vertex >= 0)
    columns = vertex[rows]
    if point.short:
        rows[:] = 0
    linear, cross, form = np.zeros(slots), np.zeros(slots), np.zeros(slots)
    for term in terms:
        form[term.slot] += pair_form(term, columns) if point.short else vertex_form(term, vertex)
    slope = curvature = 0.0
    for s in range(slots):
        for c in range(len(rows)):
            linear[s] += point.linear[s, rows[c], columns[c]]
            cross[s] += point.factor[0] * point.products[s, rows[c], columns[c]]
        share = blend if s else 1 - blend
        slope += share * (linear[s] - point.linear_parts[s] + cross[s] - point.quadratic_parts[s])
        curvature += share * (form[s] - 2 * cross[s] + point.quadratic_parts[s])

    t = min(max(-slope / curvature, 0.0), 1.0) if curvature > 0 else 1.0
    fall = -t * (slope + t * curvature / 2)
    if fall <= 0:
        return 0.0
    for s in range(slots):
        point.linear_parts[s] += t * (linear[s] - point.linear_parts[s])
        point.quadratic_parts[s] *= (1 - t) ** 2
        point.quadratic_parts[s] += 2 * t * (1 - t) * cross[s] + t * t * form[s]
    point.factor[0] *= 1 - t
    if point.factor[0] < _SMALLEST_FACTOR:
        settle(point)
    added = t / point.factor[0]
    for c in range(len(rows)):
        point.soft[rows[c], columns[c]] += added
    entries = Entries(rows, columns, np.ones(len(rows)))
    for term in terms:
        add_term(point.products[term.slot], added, term, entries)
    return fall


@kernel
def descend(
    point: Iterate, terms: list[Term], blend: float, tolerance: float, max_steps: int
) -> tuple[int, bool]:
    """Step until the value falls by no more than `tolerance`. Return the steps, and if it did."""
    for count in range(1, max_steps + 1):
        if step(point, terms, blend) <= tolerance:
            return count, True
    return max_steps, False


@kernel
def minimise(
    terms: list[Term],
    linear: np.ndarray,
    optional: bool,
    start: np.ndarray,
    tolerance: float,
    max_steps: int,
) -> tuple[np.ndarray, bool, int]:
    """Descend one quadratic. Return the nearest assignment, whether it converged, and the steps."""
    point = start_at(start, linear.reshape(1, *linear.shape), terms, optional)
    n_iter, converged = descend(point, terms, 0.0, tolerance, max_steps)
    return nearest_assignment(point), converged, n_iter
