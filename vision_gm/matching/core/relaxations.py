"""PATH's convex and concave relaxations of ||A - P B P^T||^2, on an n x m soft assignment X.

Both equal -2 <A X, X B> on assignments, which is the mismatch less ||A||^2 + ||B||^2.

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
    is_symmetric,
    links_of,
    overlap_terms,
    transposed,
)


@kernel
def _gram(a: np.ndarray) -> np.ndarray:
    """A^T A."""
    gram = np.zeros_like(a)
    add_left_product(gram, 1.0, links_of(a), a)
    return gram


@kernel
def _diagonal(values: np.ndarray) -> np.ndarray:
    out = np.zeros((len(values), len(values)))
    for i in range(len(values)):
        out[i, i] = values[i]
    return out


@kernel
def convex_terms(
    a: np.ndarray, b: np.ndarray, weight: float, optional: bool, linear: np.ndarray
) -> tuple[list[Term], float]:
    """The Hessian of weight * F0 in slot 0, and its constant. Adds its linear part to `linear`."""
    n, m = linear.shape
    gram_a, gram_b = _gram(a), _gram(transposed(b))
    terms = overlap_terms(a, b, -2 * weight)
    terms.append(Term(0, 2 * weight, links_of(gram_a), links_of(_diagonal(np.ones(m)))))
    terms.append(Term(0, 2 * weight, links_of(_diagonal(np.ones(n))), links_of(gram_b)))
    spare_a, spare_b = optional or n > m, optional or m > n
    norms_a, norms_b, constant = np.zeros(n), np.zeros(m), 0.0
    for i in range(n):
        norms_a[i] = gram_a[i, i] * spare_a
        constant += norms_a[i] - gram_a[i, i]
    for j in range(m):
        norms_b[j] = gram_b[j, j] * spare_b
        constant += norms_b[j] - gram_b[j, j]
    if spare_a:
        terms.append(Term(0, 2 * weight, links_of(_diagonal(norms_a)), links_of(np.ones((m, m)))))
    if spare_b:
        terms.append(Term(0, 2 * weight, links_of(np.ones((n, n))), links_of(_diagonal(norms_b))))
    for i in range(n):
        for j in range(m):
            linear[i, j] -= 2 * weight * (norms_a[i] + norms_b[j])
    return terms, weight * constant


@kernel
def _laplacian(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The real part of L, and the imaginary part of H."""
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
    """The Hessian of weight * F1 in slot 1. Adds its linear part to `linear`."""
    n, m = linear.shape
    (laplacian_a, skew_a), (laplacian_b, skew_b) = _laplacian(a), _laplacian(b)
    for i in range(n):
        for j in range(m):
            loops = a[i, i] * b[j, j]
            linear[i, j] += 2 * weight * (laplacian_a[i, i] * laplacian_b[j, j] - loops)
    terms = [Term(1, -4 * weight, links_of(laplacian_a), links_of(laplacian_b))]
    if not (is_symmetric(a) or is_symmetric(b)):
        terms.append(Term(1, -4 * weight, links_of(skew_a), links_of(skew_b)))
    return terms
