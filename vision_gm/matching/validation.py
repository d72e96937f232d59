"""Checks on the arguments of `match`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from vision_gm.checks import as_floats, as_numbers, require_finite
from vision_gm.errors import InputError
from vision_gm.limits import require_at_most
from vision_gm.matching.problem import Matrix, to_dense

_LARGEST_VALUE = 1e24  # well below the solvers' stand-in for infinity, once scaled


def as_graph(value: Any, name: str, max_nodes: int) -> tuple[Matrix, ...]:
    """Return a graph's adjacency matrices, one a link type."""
    if isinstance(value, list | tuple) and value and all(map(sparse.issparse, value)):
        layers = list(value)
    elif sparse.issparse(value):
        layers = [value]
    else:
        array = as_numbers(value, name)
        layers = list(array) if array.ndim == 3 and len(array) else [array]
    if len({layer.shape for layer in layers}) > 1:
        raise InputError(f"the link types of {name} differ in shape")
    return tuple(as_adjacency(layer, name, max_nodes) for layer in layers)


def as_adjacency(value: Any, name: str, max_nodes: int) -> Matrix:
    matrix = value if sparse.issparse(value) else as_numbers(value, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    if matrix.shape[0] == 0:
        raise InputError(f"{name} is empty: a graph needs at least one node")
    require_at_most(matrix.shape[0], max_nodes, name, "nodes")
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {matrix.dtype}")
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix.astype(np.float64))
        matrix.sum_duplicates()
    elif matrix.dtype.kind != "f" or matrix.itemsize not in (4, 8):
        matrix = matrix.astype(np.float64)
    require_finite(np.asarray(matrix.data) if sparse.issparse(matrix) else matrix, name)
    return matrix


def require_moderate(graph: tuple[Matrix, ...], name: str, *, forbidding: bool) -> None:
    """Refuse weights whose squares would overflow, vanish, or outweigh a forbidden move."""
    largest = max(max(float(layer.max()), -float(layer.min())) for layer in graph)
    if 0 < largest < 1e-100 or largest > (1e12 if forbidding else 1e100):
        raise InputError(f"{name} has weights of size {largest:g}; scale both graphs nearer to 1")


def as_cost(value: Any, shape: tuple[int, int]) -> np.ndarray:
    cost = as_numbers(to_dense(value), "cost").astype(np.float64, copy=False)
    if cost.shape != shape:
        raise InputError(
            f"cost must have shape {shape}, a row for each node of a and a column for each node "
            f"of b, not {cost.shape}"
        )
    if np.isnan(cost).any():
        raise InputError("cost contains NaN")
    if cost.min() == -np.inf:
        raise InputError("cost contains -inf; only +inf, which forbids a pair, is allowed")
    if np.abs(cost[np.isfinite(cost)]).max(initial=0) > _LARGEST_VALUE:
        raise InputError(f"cost has entries beyond {_LARGEST_VALUE:g}; use inf to forbid a pair")
    return cost


def require_feasible(allowed: np.ndarray) -> None:
    """Refuse forbidden pairs that leave no way to match every node of the smaller graph."""
    if not allowed.all():
        matched = int((maximum_bipartite_matching(sparse.csr_array(allowed)) >= 0).sum())
        if matched < min(allowed.shape):
            raise InputError(
                f"cost forbids too many pairs: {min(allowed.shape) - matched} of the nodes can "
                "have no partner; give unmatched_cost to let nodes stay unmatched"
            )


def as_seeds(value: Any, shape: tuple[int, int]) -> np.ndarray:
    """Return known pairs as rows of (node of a, node of b)."""
    if isinstance(value, Mapping):
        value = list(value.items())
    seeds = as_numbers([] if value is None else value, "seeds")
    if seeds.size == 0:
        return np.empty((0, 2), np.int64)
    if seeds.ndim != 2 or seeds.shape[1] != 2 or (seeds != np.round(seeds)).any():
        raise InputError("seeds must be pairs of whole numbers: (node of a, node of b)")
    for nodes, size, name in zip(seeds.T, shape, "ab", strict=True):
        if nodes.min() < 0 or nodes.max() >= size:
            raise InputError(f"seeds name a node outside {name}, which has {size} nodes")
        if len(np.unique(nodes)) < len(nodes):
            raise InputError(f"seeds name a node of {name} twice")
    return seeds.astype(np.int64)


def as_start(value: Any, shape: tuple[int, int]) -> np.ndarray:
    """Return a soft assignment from a soft one, or from an assignment."""
    start = as_floats(to_dense(value), "init")
    if start.shape == shape[:1]:
        rows = np.flatnonzero(start >= 0)
        if (start != np.round(start)).any() or start.min() < -1 or start.max() >= shape[1]:
            raise InputError("init must give a node of b, or -1, for each node of a")
        columns, start = start[rows].astype(int), np.zeros(shape)
        start[rows, columns] = 1
    if start.shape != shape:
        raise InputError(f"init must have shape {shape} or {shape[:1]}, not {start.shape}")
    if start.min() < 0 or max(start.sum(0).max(), start.sum(1).max()) > 1.001:
        raise InputError("init must be non-negative, with no row or column summing to more than 1")
    return start
