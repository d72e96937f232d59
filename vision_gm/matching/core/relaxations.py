"""Build PATH's convex and concave relaxations of ||A - P B P^T||^2, as terms for Frank-Wolfe.

They are functions of an n x m soft assignment X. PATH uses both, and QCV the convex one. On
assignments both equal -2 <A X, X B>, which is the mismatch minus ||A||^2 + ||B||^2.

Convex, F0 (equation 8): ||A X - X B||^2. Where a node can stay unmatched it has an isolated dummy
partner of its own (section 3.8), holding the mass u_i = 1 - sum_j X_ij. That adds
u_i^2 ||A[:, i]||^2, and the dummies need not be stored.

Concave, F1 (equation 13): 2 d_A^T X d_B - 2 <L_A X L_B, X>. The linear part is the paper's
-tr(Delta P) up to a constant. The paper needs symmetric, non-negative weights. For the others, take
the Hermitian matrix H = sym(A) + i skew(A), degrees d = |H| 1 and L = diag(d) - H. This L is
diagonally dominant, so positive semidefinite, so F1 is still concave, and it is the paper's
Laplacian wherever that applies.
"""

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.matching.core.terms import (
    Term,
    add_left_product,
    compress,
    is_symmetric,
    overlap_terms,
    transpose,
)


@kernel
def _gram_matrix(a: np.ndarray) -> np.ndarray:
    """Return A^T A."""
    gram = np.zeros_like(a)
    add_left_product(gram, 1.0, compress(a), a)
    return gram


@kernel
def _diagonal_matrix(values: np.ndarray) -> np.ndarray:
    """Return the square matrix that has `values` on its diagonal, and is zero elsewhere."""
    out = np.zeros((len(values), len(values)))
    for i in range(len(values)):
        out[i, i] = values[i]
    return out


@kernel
def convex_terms(
    a: np.ndarray, b: np.ndarray, weight: float, allow_unmatched: bool, linear: np.ndarray
) -> tuple[list[Term], float]:
    """Return the Hessian terms and a constant for the convex function weight * ||A X - X B||^2.

    A and B are adjacency matrices, and X is a soft assignment. The terms belong to Frank-Wolfe's
    function 0, and the linear part is added to the (n, m) `linear` in place. With the constant, the
    value on an assignment is -2 weight <A X, X B>. The larger graph's nodes, or with
    `allow_unmatched` all nodes, get isolated dummy partners so that they can stay unmatched.
    """
    n, m = linear.shape
    gram_a, gram_b = _gram_matrix(a), _gram_matrix(transpose(b))
    # ||A X - X B||^2 = -2 <A X, X B> + <X, A^T A X> + <X, X B B^T>
    terms = overlap_terms(a, b, -2 * weight)
    terms.append(Term(0, 2 * weight, compress(gram_a), compress(_diagonal_matrix(np.ones(m)))))
    terms.append(Term(0, 2 * weight, compress(_diagonal_matrix(np.ones(n))), compress(gram_b)))
    # A graph whose nodes can stay unmatched has dummy partners, which add terms of their own.
    dummies_a = allow_unmatched or n > m
    dummies_b = allow_unmatched or m > n
    norms_a, norms_b, constant = np.zeros(n), np.zeros(m), 0.0
    for i in range(n):
        norms_a[i] = gram_a[i, i] * dummies_a
        constant += norms_a[i] - gram_a[i, i]
    for j in range(m):
        norms_b[j] = gram_b[j, j] * dummies_b
        constant += norms_b[j] - gram_b[j, j]
    if dummies_a:
        terms.append(
            Term(0, 2 * weight, compress(_diagonal_matrix(norms_a)), compress(np.ones((m, m))))
        )
    if dummies_b:
        terms.append(
            Term(0, 2 * weight, compress(np.ones((n, n))), compress(_diagonal_matrix(norms_b)))
        )
    for i in range(n):
        for j in range(m):
            linear[i, j] -= 2 * weight * (norms_a[i] + norms_b[j])
    return terms, weight * constant


@kernel
def _laplacian(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the real part of a directed graph's Hermitian Laplacian, and (A - A^T) / 2.

    That Laplacian is diag(|H| 1) - H, where H = (A + A^T) / 2 + i (A - A^T) / 2 and loops are
    ignored. For symmetric, non-negative weights it is the ordinary graph Laplacian.
    """
    n = len(a)
    laplacian, skew = np.zeros((n, n)), np.zeros((n, n))
    for i in range(n):
        for k in range(n):
            if k != i and (a[i, k] != 0 or a[k, i] != 0):
                laplacian[i, k], skew[i, k] = -(a[i, k] + a[k, i]) / 2, (a[i, k] - a[k, i]) / 2
                laplacian[i, i] += np.sqrt(laplacian[i, k] ** 2 + skew[i, k] ** 2)
    return laplacian, skew


@kernel
def concave_terms(a: np.ndarray, b: np.ndarray, weight: float, linear: np.ndarray) -> list[Term]:
    """Return the Hessian terms of the concave relaxation of graph matching, times `weight`.

    The relaxation is 2 d_A^T X d_B - 2 <L_A X L_B, X>, for the degrees d and Laplacians L of the
    two graphs and a soft assignment X. The terms belong to Frank-Wolfe's function 1. The linear
    part, with the cost of the loops, is added to the (n, m) `linear` in place.
    """
    n, m = linear.shape
    (laplacian_a, skew_a), (laplacian_b, skew_b) = _laplacian(a), _laplacian(b)
    for i in range(n):
        for j in range(m):
            loops = a[i, i] * b[j, j]
            linear[i, j] += 2 * weight * (laplacian_a[i, i] * laplacian_b[j, j] - loops)
    terms = [Term(1, -4 * weight, compress(laplacian_a), compress(laplacian_b))]
    if not (is_symmetric(a) or is_symmetric(b)):
        terms.append(Term(1, -4 * weight, compress(skew_a), compress(skew_b)))
    return terms
