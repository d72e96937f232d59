"""Define the `Problem` that every solver takes, and the `Solution` that it returns.

`runs` builds a problem from the caller's `Objective`. It then rescales the weights and costs to
near 1, so that the solvers' tolerances and the stand-in for infinity suit input of any size.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from vision_gm.matching.core.assignment import FORBIDDEN

Matrix = Any
"""A float array or a scipy.sparse CSR array."""

_UNSCALED_RANGE = 2.0**-6, 2.0**6  # Graphs whose largest weight is in this range are not rescaled.
_NEGLIGIBLE_WEIGHT = 1e-30  # A smaller weight on the links vanishes beside label costs of size 1.


class Compatibility(NamedTuple):
    """How GA scores a link of one graph against a link of the other."""

    kind: str = "product"  # one of "product", "difference" and "gaussian"
    # For "gaussian" alone: both graphs' `AttributedLinks`, with attributes in units of the width.
    links: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Problem:
    """The task of minimising weight * ||A - P B P^T||^2 + <linear, P> over assignments P.

    Each unmatched node faces an isolated dummy node.

    Attributes
    ----------
    a, b
        Adjacency matrices, one for each link type.
    labels
        The (n, m) linear part, or None for zero. `FORBIDDEN` rules a pair out.
    weight
        How much the links count against the labels.
    allow_unmatched
        Whether any node may stay unmatched. Otherwise every node of the smaller graph is matched.
    compatibility
        How GA scores two links.
    unit
        What a value of 1 here is worth in the caller's objective.
    """

    a: tuple[Matrix, ...]
    b: tuple[Matrix, ...]
    labels: np.ndarray | None = None
    weight: float = 1.0
    allow_unmatched: bool = False
    compatibility: Compatibility = Compatibility()
    unit: float = 1.0

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of nodes in `a` and in `b`."""
        return self.a[0].shape[0], self.b[0].shape[0]

    @cached_property
    def linear(self) -> np.ndarray:
        """The (n, m) cost of each pair of nodes: `labels`, or zeros if there are none."""
        return np.zeros(self.shape) if self.labels is None else self.labels

    @cached_property
    def layers(self) -> tuple[np.ndarray, np.ndarray]:
        """Both graphs as dense (link type, node, node) arrays."""
        a = [to_dense(layer) for layer in self.a]
        b = [to_dense(layer) for layer in self.b]
        return np.array(a, np.float64, order="C"), np.array(b, np.float64, order="C")

    @property
    def dense(self) -> tuple[np.ndarray, np.ndarray]:
        """The first link type of both graphs, as dense (node, node) arrays.

        It serves the solvers that know only one link type.
        """
        a, b = self.layers
        return a[0], b[0]

    @cached_property
    def directed(self) -> bool:
        """Whether any adjacency matrix of either graph is asymmetric."""
        return not all(map(_is_symmetric, (*self.a, *self.b)))

    def support(self, x: np.ndarray) -> np.ndarray:
        """Return, for each pair of nodes, how well their links agree under the soft assignment `x`.

        The result is (n, m). It is half the gradient of <A, X B X^T>, for the first link type.
        """
        a, b = self.a[0], self.b[0]
        return (a @ x @ b.T + a.T @ x @ b) / 2 if self.directed else a @ x @ b


class ProblemStack(NamedTuple):
    """A stack of k problems of one shape and one link type, with the fields of `Problem`."""

    a: np.ndarray  # (k, n, n)
    b: np.ndarray  # (k, m, m)
    linear: np.ndarray  # (k, n, m)
    weight: float
    allow_unmatched: bool
    unit: float = 1.0


@dataclass(frozen=True)
class Solution:
    """The outcome of one run of a solver on a `Problem`."""

    assignment: np.ndarray
    converged: bool = True
    n_iter: int = 0
    path: np.ndarray | None = None  # PATH's rows of (lambda, value)
    note: str = ""  # a warning for the user


def to_dense(matrix: Matrix) -> np.ndarray:
    """Return a sparse matrix as a dense array. A dense one keeps its values."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def largest_magnitude(matrix: Matrix) -> float:
    """Return the largest absolute value in a dense or sparse array, or 0 if it is empty."""
    values = matrix.data if sparse.issparse(matrix) else matrix
    return max(float(values.max(initial=0)), -float(values.min(initial=0)))


def rescale_problem(problem: Problem) -> Problem:
    """Return an equivalent problem whose weights and costs are near 1, with its `unit` set.

    `unit` is what a value of 1 in the new problem is worth in the old one. A problem whose link
    weights are already of moderate size is returned unchanged, however large its costs.
    """
    largest = max(map(largest_magnitude, (*problem.a, *problem.b)))
    link_unit, unit = choose_units(largest, problem.weight, problem.labels)
    if link_unit == 1:
        return problem
    return replace(
        problem,
        a=tuple(layer.astype(float) / link_unit for layer in problem.a),
        b=tuple(layer.astype(float) / link_unit for layer in problem.b),
        labels=None if problem.labels is None else scale_labels(problem.labels, unit),
        weight=scale_weight(problem.weight, link_unit, unit),
        unit=unit,
    )


def choose_units(largest: float, weight: float, labels: np.ndarray | None) -> tuple[float, float]:
    """Return the divisors that bring the links' weights, and the whole objective, near 1.

    `largest` is the largest weight of any link; `weight` is the factor on the links' mismatch in
    the objective, and `labels` holds the pairs' costs. Both divisors are powers of two, so dividing
    rounds nothing. They are 1 for moderate weights.
    """
    low, high = _UNSCALED_RANGE
    link_unit = 1.0 if low <= largest <= high else _nearest_power_of_two(largest)
    if link_unit == 1:
        return 1.0, 1.0
    largest_label = 0.0 if labels is None else largest_magnitude(labels[labels != FORBIDDEN])
    return link_unit, _nearest_power_of_two(max(weight * link_unit**2, largest_label))


def scale_labels(labels: np.ndarray, unit: float) -> np.ndarray:
    """Return the label costs divided by `unit`, with forbidden pairs still `FORBIDDEN`."""
    return labels if unit == 1 else np.where(labels == FORBIDDEN, FORBIDDEN, labels / unit)


def scale_weight(weight: float, link_unit: float, unit: float) -> float:
    """Return the factor on the links' term of a rescaled problem, or 0 if it is negligible.

    The links' weights were divided by `link_unit`, and the whole objective by `unit`.
    """
    weight *= link_unit**2 / unit
    return weight if weight > _NEGLIGIBLE_WEIGHT else 0.0


def _nearest_power_of_two(value: float) -> float:
    """Return the power of two that is nearest on a logarithmic scale, or 1 for 0."""
    return 2.0 ** round(math.log2(value)) if value else 1.0


def _is_symmetric(matrix: Matrix) -> bool:
    """Return whether a dense or sparse matrix equals its transpose."""
    if isinstance(matrix, np.ndarray):
        return np.array_equal(matrix, matrix.T)
    # Comparing the stored arrays is several times as quick as comparing the matrices.
    by_rows, by_columns = matrix.tocsr(), matrix.tocsc()
    parts = "indptr", "indices", "data"
    stored_alike = all(np.array_equal(getattr(by_rows, p), getattr(by_columns, p)) for p in parts)
    return stored_alike or not (matrix != matrix.T).nnz
