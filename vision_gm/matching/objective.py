"""Evaluate the one objective by which every method is judged, in the caller's units.

`match` builds an `Objective` from its checked arguments. `runs` turns that into a `Problem` for a
solver, and calls it on each assignment that the solver returns.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vision_gm.compiled import kernel
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.problem import Matrix, Problem, to_dense

_BLOCK_ENTRIES = 1 << 20  # the entries of a dense matrix that are compared at a time


@dataclass(frozen=True)
class Objective:
    """The function (1 - alpha) ||A - P B P^T||^2 + alpha tr(C^T P), summed over the link types.

    C is `cost`, or zero if that is None. `unmatched_cost` is the label cost of each unmatched node;
    if it is None, every node of the smaller graph must be matched.
    """

    a: tuple[Matrix, ...]
    b: tuple[Matrix, ...]
    cost: np.ndarray | None
    alpha: float
    unmatched_cost: float | None

    def problem(self, *, labels_only: bool = False) -> Problem:
        """Return the `Problem` that a solver must minimise; with `labels_only`, alpha is 1.

        Alpha is the weight of the label costs against the links, so at 1 the links do not count.
        Without label costs, the problem is the links' mismatch alone, whatever alpha and
        `labels_only` are.
        """
        if self.cost is None:
            return Problem(self.a, self.b)
        alpha = 1.0 if labels_only else self.alpha
        linear = linear_part(self.cost, alpha, self.unmatched_cost)
        allow_unmatched = self.unmatched_cost is not None
        return Problem(self.a, self.b, linear, weight=1 - alpha, allow_unmatched=allow_unmatched)

    def link_mismatch(self, assignment: np.ndarray) -> float:
        """Return ||A - P B P^T||^2 for the assignment, summed over the link types."""
        return sum(mismatch(a, b, assignment) for a, b in zip(self.a, self.b, strict=True))

    def __call__(self, assignment: np.ndarray) -> float:
        """Return (1 - alpha) ||A - P B P^T||^2 + alpha * the label costs, for the assignment P.

        The label costs include those of unmatched nodes. A forbidden pair gives infinity.
        """
        label_cost = 0.0
        if self.cost is not None:
            rows = np.flatnonzero(assignment >= 0)
            label_cost = self.cost[rows, assignment[rows]].sum(dtype=np.float64)
            n_unmatched = sum(self.cost.shape) - 2 * len(rows)
            label_cost += n_unmatched * (self.unmatched_cost or 0)
        if label_cost == np.inf:
            return np.inf
        return float((1 - self.alpha) * self.link_mismatch(assignment) + self.alpha * label_cost)


def linear_part(cost: np.ndarray, alpha: float, unmatched_cost: float | None) -> np.ndarray:
    """Return the label costs as the solvers take them: alpha * (cost - 2 * unmatched_cost).

    A matched pair saves the cost of two unmatched nodes. Infinite costs become `FORBIDDEN`.
    """
    flat = np.require(cost, requirements=["C", "W"]).ravel()
    return _weigh_costs(flat, alpha, unmatched_cost or 0.0).reshape(cost.shape)


@kernel
def _weigh_costs(cost: np.ndarray, alpha: float, unmatched_cost: float) -> np.ndarray:
    """Return alpha * (cost - 2 * unmatched_cost) for a vector, with `FORBIDDEN` for infinity."""
    linear = np.empty(len(cost))
    for k in range(len(cost)):
        linear[k] = alpha * (cost[k] - 2 * unmatched_cost) if cost[k] < np.inf else FORBIDDEN
    return linear


def mismatch(a: Matrix, b: Matrix, assignment: np.ndarray) -> float:
    """Return ||A - P B P^T||^2 for two adjacency matrices and an assignment P.

    Each unmatched node faces an isolated dummy node, so its links count with their full squared
    weights (Zaslavskiy, Bach and Vert, 2009, section 3.8).
    """
    if sparse.issparse(a) and sparse.issparse(b):
        return _sparse_mismatch(a, b, assignment)
    rows = np.flatnonzero(assignment >= 0)
    columns = assignment[rows]
    # Blocks of rows are compared, so that neither matrix is copied whole.
    total = 0.0
    height = max(_BLOCK_ENTRIES // max(a.shape[0], b.shape[0]), 1)
    for top in range(0, len(rows), height):
        block_a = to_dense(a[rows[top : top + height]]).take(rows, axis=1)
        block_b = to_dense(b[columns[top : top + height]]).take(columns, axis=1)
        total += float(np.square(np.subtract(block_a, block_b, dtype=np.float64)).sum())
    return total + _unmatched_link_mass(a, rows) + _unmatched_link_mass(b, columns)


def _sparse_mismatch(a: Matrix, b: Matrix, assignment: np.ndarray) -> float:
    """Return ||A - P B P^T||^2 for two CSR matrices, of which `b` must have sorted indices."""
    m = b.shape[0]
    # A link is identified by its flat index in `b`, and each link of `a` is looked up there.
    links_b = np.repeat(np.arange(m) * m, np.diff(b.indptr)) + b.indices
    origins, targets = np.repeat(assignment, np.diff(a.indptr)), assignment[a.indices]
    mapped = np.where((origins >= 0) & (targets >= 0), origins * m + targets, -1)
    position = np.searchsorted(links_b, mapped)
    shared = np.append(links_b, -2)[position] == mapped  # The -2 past the end equals no link.
    residual = b.data.copy()
    residual[position[shared]] -= a.data[shared]
    only_in_a = a.data[~shared]
    return float(residual @ residual + only_in_a @ only_in_a)


def _unmatched_link_mass(matrix: Matrix, matched: np.ndarray) -> float:
    """Return the summed squared weights of the links with an end outside the `matched` nodes."""
    unmatched = np.setdiff1d(np.arange(matrix.shape[0]), matched)
    if not len(unmatched):
        return 0.0
    parts = matrix[unmatched], matrix[:, unmatched][matched]
    return float(sum((part.astype(float) ** 2).sum() for part in parts))
