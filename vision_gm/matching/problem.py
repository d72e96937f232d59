"""What every solver is given, and what it returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

Matrix = Any
"""A float array or a scipy.sparse CSR array."""


class Compatibility(NamedTuple):
    """How two links score: "product", "difference" or "gaussian"."""

    kind: str = "product"
    links: tuple[Any, ...] = ()  # for "gaussian", each graph's links with attributes in widths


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
    unit
        What a value of 1 here is worth in the caller's objective.
    """

    a: tuple[Matrix, ...]
    b: tuple[Matrix, ...]
    labels: np.ndarray | None = None
    weight: float = 1.0
    optional: bool = False
    compatibility: Compatibility = Compatibility()
    unit: float = 1.0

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
        return not all(map(_is_symmetric, (*self.a, *self.b)))

    def support(self, x: np.ndarray) -> np.ndarray:
        """Half the gradient of <A, X B X^T>, for one link type."""
        a, b = self.a[0], self.b[0]
        return (a @ x @ b.T + a.T @ x @ b) / 2 if self.directed else a @ x @ b


class Stack(NamedTuple):
    """Many problems of one shape and one link type, as the kernels take them."""

    a: np.ndarray
    b: np.ndarray
    linear: np.ndarray
    weight: float
    optional: bool
    unit: float = 1.0


@dataclass(frozen=True)
class Solution:
    assignment: np.ndarray
    converged: bool = True
    n_iter: int = 0
    path: np.ndarray | None = None  # rows of (lambda, value)
    note: str = ""


def _is_symmetric(matrix: Matrix) -> bool:
    if isinstance(matrix, np.ndarray):
        return np.array_equal(matrix, matrix.T)
    by_rows, by_columns = matrix.tocsr(), matrix.tocsc()
    parts = "indptr", "indices", "data"
    stored_alike = all(np.array_equal(getattr(by_rows, p), getattr(by_columns, p)) for p in parts)
    return stored_alike or not (matrix != matrix.T).nnz  # The first is several times as quick.


def to_dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
