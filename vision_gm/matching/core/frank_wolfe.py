"""Minimise a blend of quadratics over soft assignments, by Frank-Wolfe with exact line search.

FAQ and QCV call `minimise` on one quadratic. PATH calls `descend` on a blend of two.

Function s is f_s(X) = <linear[s], X> + <X, H_s X> / 2, where H_s sums the terms whose `function` is
s. Both X and H_s X are stored divided by one factor, so a step touches only what the new vertex
reaches.

With `pairs`, X is one row with an entry for each allowed pair, and the terms are restricted to
those pairs. Where `pairs` is None, that code is not compiled.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel, vector_kernel
from vision_gm.matching.core.assignment import (
    AssignmentState,
    new_assignment_state,
    project,
    read_assignment,
    solve_assignment,
)
from vision_gm.matching.core.pair_list import (
    PairList,
    add_pair_term,
    cheapest_pairs,
    gather_pairs,
    pair_quadratic_form,
    project_pairs,
    restrict_term,
    short_pair_list,
)
from vision_gm.matching.core.terms import (
    Entries,
    Term,
    add_term,
    nonzero_entries,
    vertex_quadratic_form,
)

_SMALLEST_FACTOR = 1e-6  # A smaller common factor is multiplied into X, to keep it accurate.


class Iterate(NamedTuple):
    """The state of a Frank-Wolfe descent: X = factor * soft, and all that is updated with X."""

    linear: np.ndarray  # (function, n, m)
    soft: np.ndarray  # X / factor
    products: np.ndarray  # H_s X / factor
    factor: np.ndarray  # an array of one element, so that kernels can change it
    linear_parts: np.ndarray  # <linear[s], X>
    quadratic_parts: np.ndarray  # <X, H_s X>
    gradient: np.ndarray  # Without a pair list, this is the cost matrix of `assignment_state`.
    assignment_state: AssignmentState
    allow_unmatched: bool


@kernel
def restrict_terms(terms: list[Term], pairs: PairList) -> list[Term]:
    """Return each Hessian term as a sparse K x K matrix among the K allowed pairs of nodes."""
    return [restrict_term(term, pairs) for term in terms]


@kernel
def start_at(
    soft: np.ndarray,
    linear: np.ndarray,
    terms: list[Term],
    allow_unmatched: bool,
    pairs: PairList | None,
) -> Iterate:
    """Return the Frank-Wolfe state at the (n, m) soft assignment `soft`, which is copied.

    The state follows one or two quadratics: `linear` is their (function, n, m) linear parts, and
    `terms` sum to their Hessians. `allow_unmatched` lets later steps leave nodes unmatched. With
    `pairs`, only those allowed pairs of nodes are stored, and the terms must be restricted to them.
    """
    n_functions, n, m = linear.shape
    assignment_state = new_assignment_state(n, m) if pairs is None else new_assignment_state(0, 0)
    gradient = assignment_state.cost
    if pairs is not None:
        n, m, full_linear = 1, len(pairs.rows), linear
        soft, linear = gather_pairs(soft, pairs).reshape(n, m), np.empty((n_functions, n, m))
        gradient = np.empty((n, m))
        for s in range(n_functions):
            for c in range(m):
                linear[s, 0, c] = full_linear[s, pairs.rows[c], pairs.columns[c]]
    products = np.zeros((n_functions, n, m))
    x = nonzero_entries(soft)
    soft_copy = np.zeros((n, m))
    _add_terms(products, 1.0, terms, x, pairs)
    linear_parts, quadratic_parts = np.zeros(n_functions), np.zeros(n_functions)
    factor = np.zeros(1)
    for c in range(len(x.mass)):
        soft_copy[x.rows[c], x.columns[c]] = x.mass[c]
        for s in range(n_functions):
            linear_parts[s] += x.mass[c] * linear[s, x.rows[c], x.columns[c]]
            quadratic_parts[s] += x.mass[c] * products[s, x.rows[c], x.columns[c]]
    factor[0] = 1
    return Iterate(
        linear,
        soft_copy,
        products,
        factor,
        linear_parts,
        quadratic_parts,
        gradient,
        assignment_state,
        allow_unmatched,
    )


@kernel
def _add_terms(
    products: np.ndarray, scale: float, terms: list[Term], x: Entries, pairs: PairList | None
) -> None:
    """Add scale * H_s X to products[s] for each quadratic s, whose Hessian H_s sums its `terms`.

    `x` lists the non-zero entries of the soft assignment X. With `pairs`, X and each product are
    one row with an entry for each allowed pair of nodes.
    """
    if pairs is None:
        for term in terms:
            add_term(products[term.function], scale, term, x)
    else:
        mass = np.zeros(len(pairs.rows))
        for c in range(len(x.mass)):
            mass[x.columns[c]] = x.mass[c]
        for term in terms:
            add_pair_term(products[term.function, 0], scale, term, mass)


@kernel
def value_of(point: Iterate, function: int) -> float:
    """Return the value of one of the state's quadratics at its current soft assignment.

    `function` is the quadratic's index: 0, or 1 for the concave relaxation of the PATH solver.
    """
    return point.linear_parts[function] + point.quadratic_parts[function] / 2


@kernel
def absorb_factor(point: Iterate) -> np.ndarray:
    """Return the soft assignment X, after multiplying its common scale factor into the state.

    The state stores X and its Hessian products divided by that factor, which is reset to 1.
    """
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
def nearest_assignment(point: Iterate, pairs: PairList | None) -> np.ndarray:
    """Round the Frank-Wolfe state's soft assignment, and return the column of each row, or -1.

    `pairs` lists the allowed pairs of nodes if the state stores only those, and is otherwise None.
    """
    if pairs is None:
        return project(absorb_factor(point), point.linear[0], point.allow_unmatched)
    return project_pairs(pairs, absorb_factor(point)[0])


@vector_kernel
def write_gradient(point: Iterate, blend: float) -> None:
    """Fill `point.gradient` with the gradient of (1 - blend) f_0 + blend f_1 at the current X.

    f_0 and f_1 are the state's two quadratics, or both its only one. Where nodes may stay
    unmatched, entries are capped at 0, which is the cost of not matching.
    """
    n, m = point.soft.shape
    factor = point.factor[0]
    ceiling = 0.0 if point.allow_unmatched else 1e200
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
def step(point: Iterate, terms: list[Term], pairs: PairList | None, blend: float) -> float:
    """Take one Frank-Wolfe step on (1 - blend) f_0 + blend f_1; return how far the value fell.

    f_0 and f_1 are the quadratics of `point`, which is updated in place. If no step lowers the
    value, the point stays and the result is 0. `terms` sum to their Hessians, and `pairs` lists the
    allowed pairs of nodes if only those are stored.
    """
    n_functions, n, m = point.linear.shape

    # The vertex S is the assignment that minimises <gradient, S>.
    write_gradient(point, blend)
    if pairs is None:
        solve_assignment(point.assignment_state)
        vertex = read_assignment(point.assignment_state, n, m, point.allow_unmatched)
    else:
        vertex = cheapest_pairs(pairs, point.gradient[0])
    count = len(vertex)
    rows, columns, ones = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    count = 0
    for i in range(len(vertex)):
        rows[count] = i if pairs is None else 0
        columns[count] = vertex[i]
        ones[count] = 1.0
        count += vertex[i] >= 0  # The entry of an unmatched row is overwritten.
    rows, columns = rows[:count], columns[:count]

    # For each function, <linear, S>, <S, H X> and <S, H S> give the parabola from X to S.
    linear, cross, form = np.zeros(n_functions), np.zeros(n_functions), np.zeros(n_functions)
    for term in terms:
        if pairs is None:
            form[term.function] += vertex_quadratic_form(term, vertex)
        else:
            form[term.function] += pair_quadratic_form(term, columns)
    slope = curvature = 0.0
    for s in range(n_functions):
        for c in range(len(rows)):
            linear[s] += point.linear[s, rows[c], columns[c]]
            cross[s] += point.factor[0] * point.products[s, rows[c], columns[c]]
        blend_weight = blend if s else 1 - blend
        slope += blend_weight * (
            linear[s] - point.linear_parts[s] + cross[s] - point.quadratic_parts[s]
        )
        curvature += blend_weight * (form[s] - 2 * cross[s] + point.quadratic_parts[s])

    # Move to X + t (S - X), the lowest point of the segment.
    t = min(max(-slope / curvature, 0.0), 1.0) if curvature > 0 else 1.0
    decrease = -t * (slope + t * curvature / 2)
    if decrease <= 0:
        return 0.0
    for s in range(n_functions):
        point.linear_parts[s] += t * (linear[s] - point.linear_parts[s])
        point.quadratic_parts[s] *= (1 - t) ** 2
        point.quadratic_parts[s] += 2 * t * (1 - t) * cross[s] + t * t * form[s]
    point.factor[0] *= 1 - t
    if point.factor[0] < _SMALLEST_FACTOR:
        absorb_factor(point)
    added = t / point.factor[0]
    for c in range(len(rows)):
        point.soft[rows[c], columns[c]] += added
    _add_terms(point.products, added, terms, Entries(rows, columns, ones[:count]), pairs)
    return decrease


@kernel
def descend(
    point: Iterate,
    terms: list[Term],
    pairs: PairList | None,
    blend: float,
    tolerance: float,
    max_steps: int,
) -> tuple[int, bool]:
    """Take Frank-Wolfe steps on (1 - blend) f_0 + blend f_1, updating `point` in place.

    f_0 and f_1 are the quadratics of `point`, and `terms` sum to their Hessians. `pairs` lists the
    allowed pairs of nodes if only those are stored. Stop once a step lowers the value by no more
    than `tolerance`. Return the number of steps, and whether that happened within `max_steps`.
    """
    for count in range(1, max_steps + 1):
        if step(point, terms, pairs, blend) <= tolerance:
            return count, True
    return max_steps, False


def minimise(
    terms: list[Term],
    linear: np.ndarray,
    allow_unmatched: bool,
    start: np.ndarray,
    tolerance: float,
    max_steps: int,
) -> tuple[np.ndarray, bool, int]:
    """Minimise <linear, X> + <X, H X> / 2 from the soft assignment `start`, where H sums `terms`.

    Frank-Wolfe stops once a step lowers the value by no more than `tolerance`, or after
    `max_steps`. Return the assignment nearest to the last X, whether the tolerance was met, and the
    number of steps. Without `allow_unmatched`, every node of the smaller graph is matched.
    """
    pairs = short_pair_list(linear, allow_unmatched)
    if pairs is not None:
        terms = restrict_terms(terms, pairs)
    point = start_at(start, linear[None], terms, allow_unmatched, pairs)
    blend = 0.0  # There is only one function.
    n_iter, converged = descend(point, terms, pairs, blend, tolerance, max_steps)
    return nearest_assignment(point, pairs), converged, n_iter
