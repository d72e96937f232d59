"""Check the arguments of `match`, `match_many` and `solve_qap`, and convert them for the solvers.

Each function raises `InputError` for a bad value. `name` is the argument's name, for the message.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from vision_gm.checks import (
    as_choice,
    as_count,
    as_floats,
    as_number,
    as_numbers,
    as_positive,
    require_finite,
)
from vision_gm.errors import InputError
from vision_gm.limits import require_nodes
from vision_gm.matching.core.gaussian import attributed_links, default_width
from vision_gm.matching.core.pair_list import kth_smallest
from vision_gm.matching.problem import Compatibility, Matrix, largest_magnitude, to_dense

_MAX_COST = 1e24  # After scaling, this is still far below the cost of a forbidden pair.


def as_graph(value: Any, name: str, max_nodes: int) -> tuple[Matrix, ...]:
    """Return a graph as a tuple of checked adjacency matrices, one for each link type.

    `value` is a dense or sparse matrix, a (link type, node, node) array, or a list of sparse
    matrices.
    """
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
    """Return a finite square matrix of at most `max_nodes` nodes, as a float or CSR array.

    A dense float32 or float64 array is not copied.
    """
    matrix = value if sparse.issparse(value) else as_numbers(value, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    if matrix.shape[0] == 0:
        raise InputError(f"{name} is empty: a graph needs at least one node")
    require_nodes(matrix.shape[0], max_nodes, name)
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {matrix.dtype}")
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix.astype(np.float64))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    elif matrix.dtype.kind != "f" or matrix.itemsize not in (4, 8):
        matrix = matrix.astype(np.float64)
    require_finite(np.asarray(matrix.data) if sparse.issparse(matrix) else matrix, name)
    return matrix


def largest_weight(graph: tuple[Matrix, ...], name: str) -> float:
    """Return the graph's largest absolute weight; raise if its square would overflow or vanish.

    `graph` has an adjacency matrix for each type of link.
    """
    largest = max(map(largest_magnitude, graph))
    if 0 < largest < 1e-100 or largest > 1e100:
        raise InputError(f"{name} has weights of size {largest:g}; scale both graphs nearer to 1")
    return largest


def as_alpha(alpha: Any, unmatched_cost: Any, *, labelled: bool) -> tuple[float, float | None]:
    """Return the checked `alpha` and `unmatched_cost`; the latter may be None.

    An `alpha` of None becomes 0.5 if there are label costs (`labelled`), and otherwise 0. Without
    label costs an `alpha` of 1 is refused, since every assignment would have the objective 0.
    """
    if unmatched_cost is not None:
        unmatched_cost = as_number(unmatched_cost, "unmatched_cost")
    if alpha is None:
        return (0.5 if labelled else 0.0), unmatched_cost
    alpha = as_number(alpha, "alpha", 0, 1)
    if alpha == 1 and not labelled:
        raise InputError("an alpha of 1 gives the links no weight, so it needs a cost")
    return alpha, unmatched_cost


def as_cost(
    value: Any, shape: tuple[int, ...], shortlist: Any = None, weight: float = 1.0
) -> np.ndarray:
    """Return the label costs as a checked dense float array, in which `inf` forbids a pair.

    Pairs outside the `shortlist`, if there is one, are forbidden too. `weight` is the graphs'
    largest link weight, whose square sets how large a cost may be.
    """
    cost = as_numbers(to_dense(value), "cost")
    cost = cost if cost.dtype == np.float32 else cost.astype(np.float64, copy=False)
    if cost.shape != shape:
        raise InputError(
            f"cost must have shape {shape}, a row for each node of a and a column for each node "
            f"of b, not {cost.shape}"
        )
    lowest = cost.min()
    if np.isnan(lowest):
        raise InputError("cost contains NaN")
    if lowest == -np.inf:
        raise InputError("cost contains -inf; only +inf, which forbids a pair, is allowed")
    limit = np.float64(_MAX_COST * max(weight, 1.0) ** 2)
    if lowest < -limit or ((cost > limit) & (cost < np.inf)).any():
        raise InputError(f"cost has entries beyond {limit:g}; use inf to forbid a pair")
    return cost if shortlist is None else _apply_shortlist(cost, shortlist)


def _apply_shortlist(cost: np.ndarray, shortlist: Any) -> np.ndarray:
    """Return the costs with `inf` for each pair that is among the cheapest of neither node.

    `shortlist` is how many partners each node keeps, or two such numbers for `a` and for `b`.
    Partners that tie with the last one kept are kept too.
    """
    counts = shortlist if isinstance(shortlist, tuple | list) else (shortlist, shortlist)
    if len(counts) != 2 or not sum(as_count(count, "shortlist", 0) for count in counts):
        raise InputError(f"shortlist must be a number above 0, or two numbers, not {shortlist!r}")
    n, m = cost.shape
    count_a, count_b = counts
    row_limits = kth_smallest(np.ascontiguousarray(cost), min(int(count_a), m))
    column_limits = kth_smallest(np.ascontiguousarray(cost.T), min(int(count_b), n))
    return np.where((cost <= row_limits[:, None]) | (cost <= column_limits), cost, np.inf)


def as_compatibility(kind: Any, width: Any, attributes: Any, graphs: tuple) -> Compatibility:
    """Check the arguments `compatibility`, `width` and `link_attributes`, and combine them.

    `kind` says how two links are scored: "product" (the default), "difference" or "gaussian". Only
    the last takes a `width` and the links' `attributes`. Each may be None for its default. `graphs`
    holds both graphs, each a tuple with an adjacency matrix for each link type. For the Gaussian,
    the result holds both graphs' links with their attributes divided by the width, which by default
    is estimated from the graphs.
    """
    kinds = ("product", "difference", "gaussian")
    if as_choice("product" if kind is None else kind, "compatibility", kinds) != "gaussian":
        if width is not None or attributes is not None:
            raise InputError("width and link_attributes need compatibility='gaussian'")
        return Compatibility(kind or "product")

    if attributes is None:
        links = [attributed_links(graph, attributes=None) for graph in graphs]
    elif isinstance(attributes, tuple | list) and len(attributes) == 2:
        links = [
            attributed_links(graph, _as_attributes(given, graph))
            for graph, given in zip(graphs, attributes, strict=True)
        ]
    else:
        raise InputError("link_attributes must be two arrays, one for each graph")
    links_a, links_b = links
    if links_a.attributes.shape[1] != links_b.attributes.shape[1]:
        raise InputError("link_attributes must have the same number of columns for both graphs")
    width = default_width(links_a, links_b) if width is None else as_positive(width, "width")
    return Compatibility(kind, tuple(x._replace(attributes=x.attributes / width) for x in links))


def _as_attributes(value: Any, graph: tuple[Matrix, ...]) -> np.ndarray:
    """Return one graph's `link_attributes` with a row for each link, in `nonzero()` order."""
    if len(graph) > 1:
        raise InputError("link_attributes need graphs of one link type")
    rows = as_floats(value, "link_attributes")
    (links,) = graph
    if rows.ndim == 3 and rows.shape[:2] == links.shape:
        return rows[links.nonzero()]
    count = links.nnz if sparse.issparse(links) else np.count_nonzero(links)
    if rows.ndim not in (1, 2) or len(rows) != count:
        raise InputError(
            f"link_attributes must have a row for each of a graph's {count} links, counted both "
            f"ways, or the shape (n, n, d); not {rows.shape}"
        )
    return rows[:, None] if rows.ndim == 1 else rows


def require_feasible(allowed: np.ndarray) -> None:
    """Raise unless the (n, m) mask of `allowed` pairs can match every node of the smaller graph."""
    if not allowed.all():
        from scipy.sparse.csgraph import maximum_bipartite_matching

        matched = int((maximum_bipartite_matching(sparse.csr_array(allowed)) >= 0).sum())
        if matched < min(allowed.shape):
            raise InputError(
                f"cost forbids too many pairs: {min(allowed.shape) - matched} of the nodes can "
                "have no partner; give unmatched_cost to let nodes stay unmatched"
            )


def as_seeds(value: Any, shape: tuple[int, int]) -> np.ndarray:
    """Return known pairs as checked rows of (index in a, index in b), for graphs of this shape.

    `value` is pairs, a dict, or None for no pairs. Raise `InputError` if a node is out of range or
    is named twice.
    """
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


def as_local_search(value: Any) -> bool | int:
    """Return the checked `local_search` argument: a bool, or a budget of swaps."""
    return value if isinstance(value, bool) else as_count(value, "local_search", 0)


def as_start(value: Any, shape: tuple[int, int]) -> np.ndarray:
    """Return `init`, an assignment or a soft assignment, as a checked (n, m) soft assignment."""
    start = as_floats(to_dense(value), "init")
    if start.shape == shape[:1]:
        rows = np.flatnonzero(start >= 0)
        if (start != np.round(start)).any() or start.min() < -1 or start.max() >= shape[1]:
            raise InputError("init must give a node of b, or -1, for each node of a")
        columns = start[rows].astype(int)
        start = np.zeros(shape)
        start[rows, columns] = 1
    if start.shape != shape:
        raise InputError(f"init must have shape {shape} or {shape[:1]}, not {start.shape}")
    if start.min() < 0 or max(start.sum(axis=0).max(), start.sum(axis=1).max()) > 1.001:
        raise InputError("init must be non-negative, with no row or column summing to more than 1")
    return start
