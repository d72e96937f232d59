"""The one objective that every method is judged by, in the caller's units."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vision_gm.compiled import kernel
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.problem import Matrix, Problem, to_dense

_BLOCK_ENTRIES = 1 << 20


@dataclass(frozen=True)
class Objective:
    """(1 - alpha) ||A - P B P^T||^2 + alpha tr(C^T P), summed over the link types."""

    a: tuple[Matrix, ...]
    b: tuple[Matrix, ...]
    cost: np.ndarray | None
    alpha: float
    unmatched_cost: float | None

    def problem(self, *, labels_alone: bool = False) -> Problem:
        if self.cost is None:
            return Problem(self.a, self.b)
        alpha = 1.0 if labels_alone else self.alpha
        linear = linear_part(self.cost, alpha, self.unmatched_cost)
        return Problem(self.a, self.b, linear, 1 - alpha, self.unmatched_cost is not None)

    def links(self, assignment: np.ndarray) -> float:
        return sum(mismatch(a, b, assignment) for a, b in zip(self.a, self.b, strict=True))

    def __call__(self, assignment: np.ndarray) -> float:
        labels = 0.0
        if self.cost is not None:
            rows = np.flatnonzero(assignment >= 0)
            labels = self.cost[rows, assignment[rows]].sum(dtype=np.float64)
            labels += (sum(self.cost.shape) - 2 * len(rows)) * (self.unmatched_cost or 0)
        if labels == np.inf:
            return np.inf
        return float((1 - self.alpha) * self.links(assignment) + self.alpha * labels)


def linear_part(cost: np.ndarray, alpha: float, unmatched_cost: float | None) -> np.ndarray:
    """Weigh the label costs. A matched pair also saves the price of two dummy partners."""
    flat = _weighed(np.require(cost, requirements=["C", "W"]).ravel(), alpha, unmatched_cost or 0.0)
    return flat.reshape(cost.shape)


@kernel
def _weighed(cost: np.ndarray, alpha: float, price: float) -> np.ndarray:
    linear = np.empty(len(cost))
    for k in range(len(cost)):
        linear[k] = alpha * (cost[k] - 2 * price) if cost[k] < np.inf else FORBIDDEN
    return linear


def mismatch(a: Matrix, b: Matrix, assignment: np.ndarray) -> float:
    """||A - P B P^T||^2, where each unmatched node faces an isolated dummy (PATH, section 3.8)."""
    if sparse.issparse(a) and sparse.issparse(b):
        return _sparse_mismatch(a, b, assignment)
    rows = np.flatnonzero(assignment >= 0)
    columns = assignment[rows]
    # By blocks, so that neither matrix is copied.
    total, height = 0.0, max(_BLOCK_ENTRIES // max(a.shape[0], b.shape[0]), 1)
    for top in range(0, len(rows), height):
        block_a = to_dense(a[rows[top : top + height]]).take(rows, axis=1)
        block_b = to_dense(b[columns[top : top + height]]).take(columns, axis=1)
        total += float(np.square(np.subtract(block_a, block_b, dtype=np.float64)).sum())
    return total + _unshared(a, rows) + _unshared(b, columns)


def _sparse_mismatch(a: Matrix, b: Matrix, assignment: np.ndarray) -> float:
    """Look each link of `a` up among those of `b`, which are stored in order."""
    m = b.shape[0]
    places = np.repeat(np.arange(m) * m, np.diff(b.indptr)) + b.indices
    first, second = np.repeat(assignment, np.diff(a.indptr)), assignment[a.indices]
    wanted = np.where((first >= 0) & (second >= 0), first * m + second, -1)
    found = np.searchsorted(places, wanted)
    shared = np.append(places, -2)[found] == wanted
    rest, alone = b.data.copy(), a.data[~shared]
    rest[found[shared]] -= a.data[shared]
    return float(rest @ rest + alone @ alone)


def _unshared(matrix: Matrix, matched: np.ndarray) -> float:
    """The squared weight of the links that have an unmatched end."""
    unmatched = np.setdiff1d(np.arange(matrix.shape[0]), matched)
    if not len(unmatched):
        return 0.0
    parts = matrix[unmatched], matrix[:, unmatched][matched]
    return float(sum((part.astype(float) ** 2).sum() for part in parts))
