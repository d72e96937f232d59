"""Frank-Wolfe with exact line search, for a blend of quadratics over soft assignments.

Function s is f_s(X) = <linear[s], X> + <X, H_s X> / 2, where H_s sums the terms in slot s. Both X
and H_s X are stored divided by one factor, so a step touches only what the new vertex reaches.

With `pairs`, X is one row with an entry for each, and the terms are restricted to them. Where
`pairs` is None, that code is not compiled.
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
    add_pair_term,
    cheapest_pairs,
    gather,
    pair_form,
    project_pairs,
    restrict,
    short_pairs,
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


@kernel
def restricted(terms: list[Term], pairs: Shortlist) -> list[Term]:
    return [restrict(term, pairs) for term in terms]


@kernel
def start_at(
    soft: np.ndarray, linear: np.ndarray, terms: list[Term], optional: bool, pairs: Shortlist | None
) -> Iterate:
    slots, n, m = linear.shape
    auction = new_auction(n, m) if pairs is None else new_auction(0, 0)
    gradient = auction.cost
    if pairs is not None:
        n, m, full = 1, len(pairs.rows), linear
        soft, linear = gather(soft, pairs).reshape(n, m), np.empty((slots, n, m))
        gradient = np.empty((n, m))
        for s in range(slots):
            for c in range(m):
                linear[s, 0, c] = full[s, pairs.rows[c], pairs.columns[c]]
    products, x, own = np.zeros((slots, n, m)), entries_of(soft), np.zeros((n, m))
    _add_terms(products, 1.0, terms, x, pairs)
    linear_parts, quadratic_parts, factor = np.zeros(slots), np.zeros(slots), np.zeros(1)
    for c in range(len(x.mass)):
        own[x.rows[c], x.columns[c]] = x.mass[c]
        for s in range(slots):
            linear_parts[s] += x.mass[c] * linear[s, x.rows[c], x.columns[c]]
            quadratic_parts[s] += x.mass[c] * products[s, x.rows[c], x.columns[c]]
    factor[0] = 1
    return Iterate(
        linear, own, products, factor, linear_parts, quadratic_parts, gradient, auction, optional
    )


@kernel
def _add_terms(
    products: np.ndarray, scale: float, terms: list[Term], x: Entries, pairs: Shortlist | None
) -> None:
    if pairs is None:
        for term in terms:
            add_term(products[term.slot], scale, term, x)
    else:
        mass = np.zeros(len(pairs.rows))
        for c in range(len(x.mass)):
            mass[x.columns[c]] = x.mass[c]
        for term in terms:
            add_pair_term(products[term.slot, 0], scale, term, mass)


@kernel
def value(point: Iterate, slot: int) -> float:
    return point.linear_parts[slot] + point.quadratic_parts[slot] / 2


@kernel
def settle(point: Iterate) -> np.ndarray:
    """Multiply the factor in, and return X."""
    soft, products, factor = point.soft, point.products, point.factor[0]
    for i in range(len(soft)):
        for j in range(soft.shape[1]):
            soft[i, j] *= factor
        for s in range(len(products)):
            for j in range(soft.shape[1]):
                products[s, i, j] *= factor
    point.factor[0] = 1.0
    return soft


@kernel
def nearest_assignment(point: Iterate, pairs: Shortlist | None) -> np.ndarray:
    if pairs is None:
        return project(settle(point), point.linear[0], point.optional)
    return project_pairs(pairs, settle(point)[0])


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
def step(point: Iterate, terms: list[Term], pairs: Shortlist | None, blend: float) -> float:
    """Take one step, and return how far the value fell."""
    slots, n, m = point.linear.shape
    write_gradient(point, blend)
    if pairs is None:
        solve_auction(point.auction)
        vertex = read_assignment(point.auction, n, m, point.optional)
    else:
        vertex = cheapest_pairs(pairs, point.gradient[0])
    count = len(vertex)
    rows, columns, ones = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    count = 0
    for i in range(len(vertex)):
        rows[count], columns[count], ones[count] = i if pairs is None else 0, vertex[i], 1.0
        count += vertex[i] >= 0
    rows, columns = rows[:count], columns[:count]
    linear, cross, form = np.zeros(slots), np.zeros(slots), np.zeros(slots)
    for term in terms:
        if pairs is None:
            form[term.slot] += vertex_form(term, vertex)
        else:
            form[term.slot] += pair_form(term, columns)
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
    _add_terms(point.products, added, terms, Entries(rows, columns, ones[:count]), pairs)
    return fall


@kernel
def descend(
    point: Iterate,
    terms: list[Term],
    pairs: Shortlist | None,
    blend: float,
    tolerance: float,
    max_steps: int,
) -> tuple[int, bool]:
    """Step until the value falls by no more than `tolerance`. Return the steps, and if it did."""
    for count in range(1, max_steps + 1):
        if step(point, terms, pairs, blend) <= tolerance:
            return count, True
    return max_steps, False


def minimise(
    terms: list[Term],
    linear: np.ndarray,
    optional: bool,
    start: np.ndarray,
    tolerance: float,
    max_steps: int,
) -> tuple[np.ndarray, bool, int]:
    """Descend one quadratic. Return the nearest assignment, whether it converged, and the steps."""
    if (pairs := short_pairs(linear, optional)) is not None:
        terms = restricted(terms, pairs)
    point = start_at(start, linear[None], terms, optional, pairs)
    n_iter, converged = descend(point, terms, pairs, 0.0, tolerance, max_steps)
    return nearest_assignment(point, pairs), converged, n_iter
