"""From two graphs as they were read to adjacency matrices that can be compared.

A table of links gets its weights and types here. A graph that does not state whether it is directed
takes that from the caller, from the other graph, or from its own links where they leave no doubt.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from vision_gm.checks import as_numbers
from vision_gm.datatypes import link_columns
from vision_gm.datatypes.link_table import LinkTable, Named, is_missing
from vision_gm.errors import InputError, listing, notify

_FULL = (
    0.9  # share of a triangle's entries that are nonzero in a table of distances or correlations
)
_FEWEST_IN_FULL = 4  # nodes, since any short chain fills its triangle
_STRAY_REPEATS = 0.001  # share of the links; so few in both directions say no more than none
_SETTLE = "give --directed or --undirected (directed=True or False in Python)"


class LinkOptions(NamedTuple):
    """The arguments of `match` that say how to read the graphs."""

    weight: str | None = None
    link_type: str | None = None
    directed: bool | None = None


class _Evidence(Enum):
    """What one graph shows of its direction."""

    DIRECTED = auto()  # It says so, or it is a matrix that can be nothing else.
    UNDIRECTED = auto()
    SEEMS_DIRECTED = auto()  # It lists some pairs once in each direction, with unequal weights.
    SEEMS_UNDIRECTED = auto()  # It lists no pair in both directions, or it fills one triangle.
    BOTH_WAYS = auto()  # It lists some pairs in both directions, which may be mere repeats.
    TRIANGLE = auto()  # It is half of a symmetric matrix, or a directed acyclic graph.


def as_matrices(read: list[Named | LinkTable], how: LinkOptions) -> list[Named]:
    """Return the graphs as matrices, with one for each type of link that a table names."""
    tables = [graph for graph in read if isinstance(graph, LinkTable)]
    link_columns.require_column(tables, how.weight)
    link_columns.require_column(tables, how.link_type)
    graphs = [
        _Links.of(graph, how) if isinstance(graph, LinkTable) else _Matrix.of(graph, name)
        for graph, name in zip(read, "ab", strict=False)
    ]
    directed = _common_direction(graphs) if how.directed is None else how.directed
    return [graph.as_named(directed, overrule=how.directed is False) for graph in graphs]


def _common_direction(graphs: list["_Links | _Matrix"]) -> bool:
    """Return the direction for those of the two graphs that do not state their own."""
    if not any(graph.is_open() for graph in graphs):  # This spares a pass over large matrices.
        return True
    evidence = {graph.evidence(): graph for graph in graphs}
    if _Evidence.DIRECTED in evidence:
        return True
    if _Evidence.UNDIRECTED in evidence or evidence.keys() == {_Evidence.SEEMS_UNDIRECTED}:
        return False
    if evidence.keys() - {_Evidence.BOTH_WAYS} == {_Evidence.SEEMS_DIRECTED}:
        notify("links are listed in both directions with unequal weights, so they are directed")
        return True
    if triangle := evidence.get(_Evidence.TRIANGLE):
        raise InputError(
            f"the matrix {triangle.source} has only one triangle filled, so it may be half of a "
            f"symmetric matrix or a directed acyclic graph; {_SETTLE}"
        )
    listed = evidence.get(_Evidence.BOTH_WAYS) or evidence[_Evidence.SEEMS_DIRECTED]
    raise InputError(
        f"{listed.source} lists some links in both directions, and does not say whether they are "
        f"directed or repeated; {_SETTLE}"
    )


@dataclass(frozen=True, eq=False)
class _Links:
    """A table of links whose weights and types have been chosen."""

    table: LinkTable
    weights: np.ndarray
    types: np.ndarray | None
    stated: Any  # whether each link, or all, are directed; None if the table does not say

    @classmethod
    def of(cls, table: LinkTable, how: LinkOptions) -> "_Links":
        directions = link_columns.direction_columns(table)
        weight = link_columns.called(table.columns, how.weight or "")
        typed = link_columns.type_columns(table, how.link_type, [*directions, weight])
        if how.link_type is None and not typed:
            _require_no_unnamed_types(table, [*directions, weight])
        return cls(
            table,
            link_columns.link_weights(table, how.weight, [*directions, *typed]),
            link_columns.link_types(table, typed) if typed else None,
            next(iter(directions.values()), None) if table.directed is None else table.directed,
        )

    @property
    def source(self) -> Any:
        return self.table.source

    def is_open(self) -> bool:
        """Whether its direction remains to be settled."""
        return self.stated is None

    def evidence(self) -> _Evidence:
        if self.stated is not None:
            return _Evidence.DIRECTED if np.any(self.stated) else _Evidence.UNDIRECTED
        layers = self._layers(one_way=True)
        if all(map(_is_symmetric, layers)):
            return _Evidence.UNDIRECTED
        # The entries above the diagonal whose reverse is listed too
        mutual = [sparse.triu(layer.multiply(layer.T), 1) != 0 for layer in layers]
        if not any(each.nnz for each in mutual):
            return _Evidence.SEEMS_UNDIRECTED
        unequal = any(
            (layer != layer.T).multiply(each).count_nonzero()
            for layer, each in zip(layers, mutual, strict=True)
        )
        repeats = sum(layer.nnz for layer in layers) < len(self.weights)
        if unequal and not repeats:
            return _Evidence.SEEMS_DIRECTED
        are_strays = sum(each.nnz for each in mutual) < _STRAY_REPEATS * len(self.weights)
        return _Evidence.SEEMS_UNDIRECTED if are_strays else _Evidence.BOTH_WAYS

    def as_named(self, directed: bool, *, overrule: bool) -> Named:
        """`directed` applies if the table is silent, or if it is to `overrule` the table."""
        one_way = directed if self.stated is None or overrule else self.stated
        if not np.any(one_way) and (self.stated is None or np.any(self.stated)):
            # A list that has every link in both directions is symmetric as it stands.
            one_way = all(map(_is_symmetric, self._layers(one_way=True)))
        layers = self._layers(one_way)
        if self.types is None:
            return Named(layers[0], self.table.nodes)
        return Named(layers, self.table.nodes, types=np.unique(self.types).tolist())

    def _layers(self, one_way: Any) -> list[sparse.csr_array]:
        """Return a matrix for each type. Parallel links add up, as in a networkx multigraph."""
        ends, size = self.table.ends, self.table.size
        back = ~np.broadcast_to(one_way, len(ends)) & (ends[:, 0] != ends[:, 1])
        ends, weights = np.vstack([ends, ends[back, ::-1]]), np.r_[self.weights, self.weights[back]]
        if self.types is None:
            return [sparse.csr_array((weights, tuple(ends.T)), (size, size))]
        types = np.r_[self.types, self.types[back]]
        chosen = (types == kind for kind in np.unique(types))
        return [sparse.csr_array((weights[k], tuple(ends[k].T)), (size, size)) for k in chosen]


def _require_no_unnamed_types(table: LinkTable, taken: list[Any]) -> None:
    """Refuse to add up parallel links that a column with a few different words tells apart."""
    pairs = table.ends @ [table.size, 1]
    if len(table.columns) == 0 or (count := len(np.unique(pairs))) == len(pairs):
        return
    for name in (name for name in table.columns if name not in taken):
        words = ["" if is_missing(value) else str(value) for value in table.columns[name]]
        distinct = set(words) - {""}
        are_words = len(distinct) <= link_columns.MOST_TYPES and all(
            w[0].isalpha() for w in distinct
        )
        if are_words and len(set(zip(pairs.tolist(), words, strict=True))) > count:
            raise InputError(
                f"{table.source} has parallel links that differ in {name!r}, such as "
                f"{listing(sorted(distinct), 3)}. If these are types of link, give --link-type "
                f"{name!r} (link_type= in Python); to add them up, give 'none'"
            )


class _Matrix(NamedTuple):
    """An adjacency matrix, or a stack of them with one for each type of link."""

    graph: Named
    source: str
    layers: list[Any]  # none, if they are not square; `as_graph` then names the fault
    is_triangular: bool

    @classmethod
    def of(cls, graph: Named, name: str) -> "_Matrix":
        value = graph.matrix
        if sparse.issparse(value):
            layers = [value]
        elif isinstance(value, list | tuple) and value and all(map(sparse.issparse, value)):
            layers = list(value)
        else:
            graph = graph._replace(matrix=(array := as_numbers(value, name)))
            layers = list(array) if array.ndim == 3 else [array]
        square = all(layer.ndim == 2 and layer.shape[0] == layer.shape[1] for layer in layers)
        if not square:
            return cls(graph, name, [], is_triangular=False)
        above, below = (any(_has_links_above(x.T if k else x) for x in layers) for k in (0, 1))
        return cls(graph, name, layers, is_triangular=above != below)

    def is_open(self) -> bool:
        return self.is_triangular

    def evidence(self) -> _Evidence:
        if not self.layers:
            return _Evidence.DIRECTED
        if not self.is_triangular:
            symmetric = all(map(_is_symmetric, self.layers))
            return _Evidence.UNDIRECTED if symmetric else _Evidence.DIRECTED
        size = self.layers[0].shape[0]
        filled = max((x != 0).sum() - np.count_nonzero(x.diagonal()) for x in self.layers)
        is_full = size >= _FEWEST_IN_FULL and filled >= _FULL * size * (size - 1) / 2
        return _Evidence.SEEMS_UNDIRECTED if is_full else _Evidence.TRIANGLE

    def as_named(self, directed: bool, *, overrule: bool) -> Named:
        if directed or not self.is_triangular:
            if overrule and not all(map(_is_symmetric, self.layers)):
                raise InputError(f"the matrix {self.source} is not symmetric, so it is directed")
            return self.graph
        notify(f"the matrix {self.source} has only one triangle filled, and is read as symmetric")
        layers = [1.0 * layer for layer in self.layers]
        whole = [layer + layer.T - _diagonal(layer) for layer in layers]
        return self.graph._replace(matrix=whole if len(whole) > 1 else whole[0])


def _has_links_above(matrix: Any) -> bool:
    if sparse.issparse(matrix):
        rows, columns = matrix.nonzero()
        return bool((rows < columns).any())
    return any(row[k + 1 :].any() for k, row in enumerate(matrix))


def _diagonal(matrix: Any) -> Any:
    return (sparse.diags_array if sparse.issparse(matrix) else np.diag)(matrix.diagonal())


def _is_symmetric(matrix: Any) -> bool:
    return not (matrix != matrix.T).sum()
