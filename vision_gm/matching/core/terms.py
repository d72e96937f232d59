"""Linear maps X -> c L^T X R, from which every relaxation's gradient is summed.

They stand in for the n^2 x n^2 Kronecker products of the papers. X is given by its non-zero
entries, so a permutation costs a gather and a pruned soft assignment costs little more.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vision_gm.compiled import kernel, vector_kernel

# How many multiply-adds BLAS, and a vectorised loop, do in the time of one scattered one.
_BLAS_GAIN = 16
_VECTOR_GAIN = 3
_SHORT_ROW = 64  # entries; a loop over fewer gains little from vectors


class Links(NamedTuple):
    """A square matrix, both dense and in compressed rows."""

    dense: np.ndarray
    start: np.ndarray
    target: np.ndarray
    weight: np.ndarray


class Term(NamedTuple):
    """The map X -> coefficient * left^T X right, a part of the Hessian of function `slot`."""

    slot: int
    coefficient: float
    left: Links
    right: Links


class Entries(NamedTuple):
    """The entries of a soft assignment that may be non-zero."""

    rows: np.ndarray
    columns: np.ndarray
    mass: np.ndarray


def typical_weight(layers: tuple) -> float:
    """1 for a 0/1 graph; for others, a mean that many faint links do not drag down."""
    weights = np.concatenate([x.data if sparse.issparse(x) else x[x != 0] for x in layers])
    weights = weights.astype(np.float64)
    return float(weights @ weights / np.abs(weights).sum()) if weights.any() else 0.0


@kernel
def links_of(dense: np.ndarray) -> Links:
    n = len(dense)
    count = 0
    for i in range(n):
        for k in range(n):
            count += dense[i, k] != 0
    start = np.zeros(n + 1, np.uint32)
    target, weight = np.empty(count, np.uint32), np.empty(count)
    count = 0
    for i in range(n):
        for k in range(n):
            if dense[i, k] != 0:
                target[count], weight[count] = k, dense[i, k]
                count += 1
        start[i + 1] = count
    return Links(dense, start, target, weight)


@kernel
def entries_of(soft: np.ndarray) -> Entries:
    n, m = soft.shape
    rows, columns, mass = np.empty(n * m, np.int64), np.empty(n * m, np.int64), np.empty(n * m)
    count = 0
    for i in range(n):
        for j in range(m):
            if soft[i, j] != 0:
                rows[count], columns[count], mass[count] = i, j, soft[i, j]
                count += 1
    return Entries(rows[:count], columns[:count], mass[:count])


@kernel
def is_symmetric(dense: np.ndarray) -> bool:
    for i in range(len(dense)):
        for k in range(i):
            if dense[i, k] != dense[k, i]:
                return False
    return True


@kernel
def transposed(dense: np.ndarray) -> np.ndarray:
    out = np.empty_like(dense)
    for i in range(len(dense)):
        for k in range(len(dense)):
            out[i, k] = dense[k, i]
    return out


@kernel
def overlap_terms(a: np.ndarray, b: np.ndarray, coefficient: float) -> list[Term]:
    """The gradient of coefficient * <A X, X B>, which on assignments is <A, X B X^T>."""
    if is_symmetric(a) and is_symmetric(b):
        return [Term(0, 2 * coefficient, links_of(a), links_of(b))]
    return [
        Term(0, coefficient, links_of(a), links_of(b)),
        Term(0, coefficient, links_of(transposed(a)), links_of(transposed(b))),
    ]


@vector_kernel
def add_left_product(out: np.ndarray, scale: float, left: Links, x: np.ndarray) -> None:
    """out += scale * left^T x."""
    n, m = x.shape
    if len(left.weight) * _BLAS_GAIN > n * n * (_VECTOR_GAIN if m > _SHORT_ROW else 1):
        product = np.dot(left.dense.T, x)
        for i in range(n):
            for j in range(m):
                out[i, j] += scale * product[i, j]
        return
    for i in range(n):
        for e in range(left.start[i], left.start[i + 1]):
            k, factor = left.target[e], scale * left.weight[e]
            for j in range(m):
                out[k, j] += factor * x[i, j]


@vector_kernel
def scatter_term(out: np.ndarray, scale: float, term: Term, x: Entries, difference: bool) -> None:
    """Add the term link by link. With `difference`, links a, b score 1 - 3|a - b|, not a b."""
    _, left_start, left_target, left_weight = term.left
    _, right_start, right_target, right_weight = term.right
    for c in range(len(x.mass)):
        i, j = np.uint32(x.rows[c]), np.uint32(x.columns[c])
        mass = scale * term.coefficient * x.mass[c]
        if mass == 0:
            continue
        for e in range(left_start[i], left_start[i + 1]):
            k, a = left_target[e], left_weight[e]
            if difference:
                for f in range(right_start[j], right_start[j + 1]):
                    out[k, right_target[f]] += mass * (1 - 3 * abs(a - right_weight[f]))
            else:
                for f in range(right_start[j], right_start[j + 1]):
                    out[k, right_target[f]] += mass * a * right_weight[f]


@kernel
def add_term(out: np.ndarray, scale: float, term: Term, x: Entries) -> None:
    """out += scale * term(x), by whichever route does the least work."""
    n, m = out.shape
    left, right = term.left, term.right
    count = 0
    for mass in x.mass:
        count += mass != 0
    right_by_links, right_by_blas = count * len(right.weight) / m, n * m * m / _BLAS_GAIN
    left_by_rows = m * min(len(left.weight) / _VECTOR_GAIN, n * n / _BLAS_GAIN)
    in_two_steps = n * m + min(right_by_links, right_by_blas) + left_by_rows
    if right_by_links * len(left.weight) / n <= in_two_steps:
        scatter_term(out, scale, term, x, False)
        return
    half = np.zeros((n, m))
    for c in range(len(x.mass)):
        i, j = np.uint32(x.rows[c]), np.uint32(x.columns[c])
        if right_by_blas < right_by_links:
            half[i, j] = x.mass[c]
        elif x.mass[c] != 0:
            for f in range(right.start[j], right.start[j + 1]):
                half[i, right.target[f]] += x.mass[c] * right.weight[f]
    if right_by_blas < right_by_links:
        half = np.dot(half, right.dense)
    add_left_product(out, scale * term.coefficient, left, half)


@vector_kernel
def vertex_form(term: Term, assignment: np.ndarray) -> float:
    """<S, term(S)> for the 0/1 matrix S of an assignment."""
    _, start, target, weight = term.left
    right, total = term.right.dense, 0.0
    for i in range(len(assignment)):
        j = assignment[i]
        if j >= 0:
            for e in range(start[i], start[i + 1]):
                partner = assignment[target[e]]
                if partner >= 0:
                    total += weight[e] * right[j, partner]
    return term.coefficient * total
