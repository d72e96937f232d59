"""LiSA: sort the nodes of each graph by its leading eigenvector, and pair them in that order.

Shen, Niu and Zhu, "Lightning graph matching", algorithm 3. Sorting maximises u^T P v over
assignments P, where u and v are the two leading eigenvectors. No array of the size of an adjacency
matrix is allocated.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from vision_gm.matching.problem import Matrix, Problem, Solution

_TOLERANCE = 1e-6  # Iteration stops once no entry changes by this fraction of the largest.
_MAX_STEPS = 5000
# The matrix is shifted by this fraction of its eigenvalue. Without a shift, the power method
# oscillates on bipartite graphs.
_SHIFT = 0.25
# Entries within this relative gap count as equal. Rounding errors are about a hundredth of it.
_TIE = 1e-13
_BLOCK_ENTRIES = 1 << 18  # the entries of a float32 matrix that become float64 at a time


def solve_lisa(problem: Problem) -> Solution:
    """Pair the nodes by their rank in each graph's leading eigenvector.

    The lowest ranked nodes of the larger graph stay unmatched, and label costs are ignored. Tied
    nodes are paired arbitrarily; the result then has a note, and counts as not converged.
    """
    vector_a, steps_a = _leading_eigenvector(problem.a[0])
    vector_b, steps_b = _leading_eigenvector(problem.b[0])
    order_a, order_b = np.argsort(-vector_a), np.argsort(-vector_b)
    count = min(problem.shape)
    assignment = np.full(len(vector_a), -1)
    assignment[order_a[:count]] = order_b[:count]

    is_tied = _tied_entries(vector_a[order_a])[:count] | _tied_entries(vector_b[order_b])[:count]
    n_tied = int(is_tied.sum())
    note = ""
    if n_tied:
        note = (
            f"ties in the leading eigenvector leave {n_tied} of the {count} pairs open, and they "
            "were paired arbitrarily; regular, symmetric and disconnected graphs do this"
        )
    steps = max(steps_a, steps_b)
    return Solution(
        assignment, converged=steps < _MAX_STEPS and not n_tied, n_iter=steps, note=note
    )


def _leading_eigenvector(graph: Matrix) -> tuple[np.ndarray, int]:
    """Return the leading eigenvector of the symmetrised graph, and the power method's steps.

    The vector maximises x^T A x / x^T x and its largest magnitude is 1. If the steps run out, the
    last estimate is returned. Unlike Lanczos, the power method treats all nodes alike and keeps the
    tiniest entries accurate.
    """
    x = np.ones(graph.shape[0])
    multiply = _symmetric_product(graph)
    # With negative weights, the eigenvalue of largest magnitude need not be the largest.
    shift = 1.0 if graph.min() < 0 else _SHIFT
    spectral_radius = 0.0  # This estimate rises towards the true value.
    for step in range(1, _MAX_STEPS):
        product = multiply(x)
        spectral_radius = max(spectral_radius, float(np.linalg.norm(product) / np.linalg.norm(x)))
        product += shift * spectral_radius * x
        previous = x
        if product.any():
            x = product / np.abs(product).max()
        if np.abs(x - previous).max() < _TOLERANCE:
            return x, step
    return x, _MAX_STEPS


def _symmetric_product(graph: Matrix) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function x -> (A + A^T) x, or x -> A x if a random probe finds A symmetric."""
    probe = np.random.default_rng(0).random(graph.shape[0])
    forward, backward = _product(graph, probe), _product(graph.T, probe)
    if np.abs(forward - backward).max() <= 1e-12 * np.abs(forward).max():
        return lambda x: _product(graph, x)
    return lambda x: _product(graph, x) + _product(graph.T, x)


def _product(graph: Matrix, x: np.ndarray) -> np.ndarray:
    """Return graph @ x in double precision, without converting the whole matrix at once.

    A large graph needs that precision to tell its nodes apart.
    """
    if sparse.issparse(graph) or graph.dtype == np.float64:
        return graph @ x
    height = max(_BLOCK_ENTRIES // len(x), 1)
    return np.concatenate([graph[top : top + height] @ x for top in range(0, len(x), height)])


def _tied_entries(ordered: np.ndarray) -> np.ndarray:
    """Return a mask of the entries of a sorted vector that equal a neighbour, up to rounding."""
    close = np.abs(np.diff(ordered)) <= _TIE * np.abs(ordered[1:])
    return np.r_[close, False] | np.r_[False, close]
