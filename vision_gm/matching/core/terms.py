"""Represent and apply the linear maps X -> c L^T X R, whose sums are the relaxations' Hessians.

These terms stand in for the n^2 x n^2 Kronecker products of the papers. Frank-Wolfe and GA apply
them to compute gradients. X is given by its non-zero entries, so a permutation costs a gather, and
a pruned soft assignment costs little more.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vision_gm.compiled import kernel, vector_kernel

# The speed of a multiply-add in BLAS, and in a vectorised loop, relative to one with random access.
_BLAS_SPEEDUP = 16
_VECTOR_SPEEDUP = 3
_SHORT_ROW = 64  # A loop over fewer entries than this gains little from vectorising.


class CompressedMatrix(NamedTuple):
    """A square matrix, held both dense and in compressed sparse rows."""

    dense: np.ndarray
    start: np.ndarray  # Row i owns the entries start[i] to start[i + 1].
    target: np.ndarray  # the column of each entry
    weight: np.ndarray  # the value of each entry


class Term(NamedTuple):
    """The linear map X -> coefficient * left^T X right, which is one summand of a Hessian.

    `function` is the index of the quadratic whose Hessian it belongs to. It is 0 except in PATH's
    concave relaxation, where it is 1.
    """

    function: int
    coefficient: float
    left: CompressedMatrix
    right: CompressedMatrix


class Entries(NamedTuple):
    """The entries of a soft assignment that may be non-zero: X[rows[c], columns[c]] = mass[c]."""

    rows: np.ndarray
    columns: np.ndarray
    mass: np.ndarray


def typical_weight(layers: tuple) -> float:
    """Return sum(w^2) / sum(|w|) over the weights w of a graph's matrices, or 0 without links.

    This is 1 for a 0/1 graph. Unlike the mean, it is not dragged down by many faint links.
    """
    weights = np.concatenate([x.data if sparse.issparse(x) else x[x != 0] for x in layers])
    weights = weights.astype(np.float64)
    return float(weights @ weights / np.abs(weights).sum()) if weights.any() else 0.0


@kernel
def compress(dense: np.ndarray) -> CompressedMatrix:
    """Return a dense square matrix together with its compressed sparse rows."""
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
    return CompressedMatrix(dense, start, target, weight)


@kernel
def nonzero_entries(soft: np.ndarray) -> Entries:
    """Return the non-zero entries of a soft assignment, row by row."""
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
    """Return whether a dense square matrix equals its transpose."""
    for i in range(len(dense)):
        for k in range(i):
            if dense[i, k] != dense[k, i]:
                return False
    return True


@kernel
def transpose(dense: np.ndarray) -> np.ndarray:
    """Return the transpose of a square matrix as a contiguous copy."""
    out = np.empty_like(dense)
    for i in range(len(dense)):
        for k in range(len(dense)):
            out[i, k] = dense[k, i]
    return out


@kernel
def overlap_terms(a: np.ndarray, b: np.ndarray, coefficient: float) -> list[Term]:
    """Return the terms whose sum, applied to X, is the gradient of coefficient * <A X, X B>.

    A and B are adjacency matrices, and X is a soft assignment. On assignments <A X, X B> equals
    <A, X B X^T>, the overlap of the two graphs' links.
    """
    if is_symmetric(a) and is_symmetric(b):
        return [Term(0, 2 * coefficient, compress(a), compress(b))]
    return [
        Term(0, coefficient, compress(a), compress(b)),
        Term(0, coefficient, compress(transpose(a)), compress(transpose(b))),
    ]


@vector_kernel
def add_left_product(out: np.ndarray, scale: float, left: CompressedMatrix, x: np.ndarray) -> None:
    """Add scale * left^T x to `out`, by BLAS or link by link, whichever is quicker."""
    n, m = x.shape
    if len(left.weight) * _BLAS_SPEEDUP > n * n * (_VECTOR_SPEEDUP if m > _SHORT_ROW else 1):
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
    """Add scale * term(X) to the (n, m) matrix `out`, one pair of links at a time.

    term(X) is coefficient * left^T X right, and `x` lists the entries of the soft assignment X.
    With `difference`, two links of weights a and b score 1 - 3|a - b| instead of a b.
    """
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
    """Add scale * term(X) to the (n, m) matrix `out`, by whichever route does the least work.

    term(X) is coefficient * L^T X R, and `x` lists the entries of the soft assignment X. The routes
    are one pair of links at a time, or two matrix products: X R and then L^T (X R).
    """
    n, m = out.shape
    left, right = term.left, term.right
    count = 0
    for mass in x.mass:
        count += mass != 0
    # Estimate the work of each route, in scattered multiply-adds.
    right_by_links = count * len(right.weight) / m
    right_by_blas = n * m * m / _BLAS_SPEEDUP
    left_by_rows = m * min(len(left.weight) / _VECTOR_SPEEDUP, n * n / _BLAS_SPEEDUP)
    in_two_steps = n * m + min(right_by_links, right_by_blas) + left_by_rows
    if right_by_links * len(left.weight) / n <= in_two_steps:
        scatter_term(out, scale, term, x, False)
        return
    half = np.zeros((n, m))  # This will hold X R.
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
def vertex_quadratic_form(term: Term, assignment: np.ndarray) -> float:
    """Return <S, term(S)>, where S is the 0/1 matrix of the assignment.

    term(S) is coefficient * left^T S right, and `assignment` gives each row's column, or -1.
    """
    _, start, target, weight = term.left
    right = term.right.dense
    total = 0.0
    for i in range(len(assignment)):
        j = assignment[i]
        if j >= 0:
            for e in range(start[i], start[i + 1]):
                partner = assignment[target[e]]
                if partner >= 0:
                    total += weight[e] * right[j, partner]
    return term.coefficient * total
