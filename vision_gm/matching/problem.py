"""What every solver is given, and what it returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from vision_gm.matching.assignment import FORBIDDEN

Matrix = Any
"""A float array or a scipy.sparse CSR array."""

_BLOCK_ENTRIES = 1 << 20


@dataclass(frozen=True)
class Problem:
    """Minimise weight * ||A - P B P^T||^2 + <linear, P>, with dummy nodes for the unmatched.

    Attributes
    ----------
    a, b
        Adjacency matrices, one for each link type.
    labels
        The linear part, or None for zero. `FORBIDDEN` rules a pair out.
    optional
        Any node may stay unmatched. Otherwise every node of the smaller graph is matched.
    difference
        Two links score 1 - 3|a - b| and not a b.
    link_attributes
        For GA on sparse, undirected graphs of one link type: a row for each stored link of each
        graph. Two links then score less the further their rows are apart, and nothing beyond 1.
    """

    a: tuple[Matrix, ...]
    b: tuple[Matrix, ...]
    labels: np.ndarray | None = None
    weight: float = 1.0
    optional: bool = False
    difference: bool = False
    link_attributes: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.a[0].shape[0], self.b[0].shape[0]

    @cached_property
    def linear(self) -> np.ndarray:
        return np.zeros(self.shape) if self.labels is None else self.labels

    @cached_property
    def layers(self) -> tuple[np.ndarray, np.ndarray]:
        """Both graphs as (link type, node, node) arrays."""
        a, b = ([to_dense(layer) for layer in graph] for graph in (self.a, self.b))
        return np.array(a, np.float64, order="C"), np.array(b, np.float64, order="C")

    @property
    def dense(self) -> tuple[np.ndarray, np.ndarray]:
        """Both graphs as (node, node) arrays, for solvers that know one link type."""
        return self.layers[0][0], self.layers[1][0]

    @cached_property
    def directed(self) -> bool:
        return any((graph != graph.T).sum() for graph in (*self.a, *self.b))

    def support(self, x: np.ndarray) -> np.ndarray:
        """Half the gradient of <A, X B X^T>, for one link type."""
        a, b = self.a[0], self.b[0]
        return (a @ x @ b.T + a.T @ x @ b) / 2 if self.directed else a @ x @ b


@dataclass(frozen=True)
class Solution:
    assignment: np.ndarray
    converged: bool = True
    n_iter: int = 0
    path: np.ndarray | None = None  # rows of (lambda, value)
    note: str = ""


def to_dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def linear_part(cost: np.ndarray, alpha: float, unmatched_cost: float | None) -> np.ndarray:
    """Weigh the label costs. A matched pair also saves the price of two dummy partners."""
    forbidden = np.isinf(cost)
    linear = alpha * (np.where(forbidden, 0.0, cost) - 2 * (unmatched_cost or 0.0))
    linear[forbidden] = FORBIDDEN
    return np.ascontiguousarray(linear, dtype=np.float64)


def mismatch(a: Matrix, b: Matrix, assignment: np.ndarray) -> float:
    """||A - P B P^T||^2, where each unmatched node faces an isolated dummy (PATH, section 3.8)."""
    n, m = a.shape[0], b.shape[0]
    rows = np.flatnonzero(assignment >= 0)
    columns = assignment[rows]
    if sparse.issparse(a) and sparse.issparse(b):
        shared_a, shared_b = a[rows][:, rows], b[columns][:, columns]
        total = float(((shared_a - shared_b).data ** 2).sum())
    else:  # By blocks, so that neither matrix is copied.
        total, height = 0.0, max(_BLOCK_ENTRIES // max(n, m, 1), 1)
        for top in range(0, len(rows), height):
            block_a = to_dense(a[rows[top : top + height]]).take(rows, axis=1)
            block_b = to_dense(b[columns[top : top + height]]).take(columns, axis=1)
            total += float(np.square(block_a - block_b, dtype=np.float64).sum())
    return total + _unshared(a, rows) + _unshared(b, columns)


def _unshared(matrix: Matrix, matched: np.ndarray) -> float:
    """The squared weight of the links that have an unmatched end."""
    unmatched = np.setdiff1d(np.arange(matrix.shape[0]), matched)
    if not len(unmatched):
        return 0.0
    return float((matrix[unmatched] ** 2).sum() + (matrix[:, unmatched][matched] ** 2).sum())
