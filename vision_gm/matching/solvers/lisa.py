"""LiSA: sort the nodes of each graph by its leading eigenvector, and pair them in that order.

Shen, Niu and Zhu, "Lightning graph matching", algorithm 3. Nothing of the size of a matrix is made.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from vision_gm.matching.problem import Matrix, Problem, Solution

_TOLERANCE = 1e-6  # largest change of an entry, where the largest entry is 1
_MAX_STEPS = 5000
_SHIFT = 0.25  # of the eigenvalue; without one, the power method oscillates on bipartite graphs
_TIE = 1e-13  # relative gap; rounding alone leaves about a hundredth of this
_BLOCK_ENTRIES = 1 << 18


def solve_lisa(problem: Problem) -> Solution:
    (a, steps_a), (b, steps_b) = (leading_eigenvector(graph[0]) for graph in (problem.a, problem.b))
    order_a, order_b, count = np.argsort(-a), np.argsort(-b), min(problem.shape)
    assignment = np.full(len(a), -1)
    assignment[order_a[:count]] = order_b[:count]
    tied = int((_tied(a[order_a])[:count] | _tied(b[order_b])[:count]).sum())
    note = (
        f"ties in the leading eigenvector leave {tied} of the {count} pairs open, and they were "
        "paired arbitrarily; regular, symmetric and disconnected graphs do this"
    )
    steps = max(steps_a, steps_b)
    return Solution(assignment, steps < _MAX_STEPS and not tied, steps, note=note if tied else "")


def leading_eigenvector(graph: Matrix) -> tuple[np.ndarray, int]:
    """The maximiser of x^T A x / x^T x (equation 13) by the power method, and its steps.

    Unlike Lanczos, this treats all nodes alike and keeps even the tiniest entries accurate.
    """
    x, multiply = np.ones(graph.shape[0]), _symmetric_product(graph)
    # With negative weights, the eigenvalue of largest size need not be the largest.
    share, size = 1.0 if graph.min() < 0 else _SHIFT, 0.0
    for step in range(1, _MAX_STEPS):
        product = multiply(x)
        size = max(size, float(np.linalg.norm(product) / np.linalg.norm(x)))
        product += share * size * x
        previous, x = x, product / np.abs(product).max() if product.any() else x
        if np.abs(x - previous).max() < _TOLERANCE:
            return x, step
    return x, _MAX_STEPS


def _symmetric_product(graph: Matrix) -> Callable[[np.ndarray], np.ndarray]:
    """x -> (A + A^T) x, up to a factor."""
    probe = np.random.default_rng(0).random(graph.shape[0])
    forward, backward = _product(graph, probe), _product(graph.T, probe)
    if np.abs(forward - backward).max() <= 1e-12 * np.abs(forward).max():
        return lambda x: _product(graph, x)
    return lambda x: _product(graph, x) + _product(graph.T, x)


def _product(graph: Matrix, x: np.ndarray) -> np.ndarray:
    """In double precision, which a large graph needs to tell its nodes apart."""
    if sparse.issparse(graph) or graph.dtype == np.float64:
        return graph @ x
    height = max(_BLOCK_ENTRIES // len(x), 1)
    return np.concatenate([graph[top : top + height] @ x for top in range(0, len(x), height)])


def _tied(ordered: np.ndarray) -> np.ndarray:
    close = np.abs(np.diff(ordered)) <= _TIE * np.abs(ordered[1:])
    return np.r_[close, False] | np.r_[False, close]
