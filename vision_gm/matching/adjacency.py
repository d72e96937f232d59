"""Build adjacency matrices from graphs as they were loaded, and decide whether they are directed.

`as_named_pair` calls `as_matrices` with matrices or tables of links. A table gets its weights and
types here. A graph that does not state whether it is directed takes that from the caller, from the
other graph, or from its own links where they leave no doubt.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from vision_gm.checks import as_numbers
from vision_gm.datatypes.link_columns import (
    MAX_LINK_TYPES,
    direction_columns,
    find_name,
    link_types,
    link_weights,
    require_column,
    type_columns,
)
from vision_gm.datatypes.link_table import LinkTable, NamedMatrix, is_missing
from vision_gm.errors import InputError, listing, notify

# A table of distances or correlations has non-zero entries in at least this fraction of a triangle.
_FULL_TRIANGLE = 0.9
_MIN_FULL_NODES = 4  # With fewer nodes, even a chain fills its triangle.
# If a smaller fraction of the links is listed in both directions, that is taken as an accident.
_ACCIDENTAL_REPEATS = 0.001
_ADVICE = "give --directed or --undirected (directed=True or False in Python)"


class LinkOptions(NamedTuple):
    """The arguments of `match` that say how to read the graphs."""

    weight: str | None = None
    link_type: str | None = None
    directed: bool | None = None


class _Direction(Enum):
    """The evidence that one graph gives on whether it is directed."""

    DIRECTED = auto()  # It says so, or it is an asymmetric matrix that is not triangular.
    UNDIRECTED = auto()
    SEEMS_DIRECTED = auto()  # It lists some pairs once in each direction, with unequal weights.
    SEEMS_UNDIRECTED = auto()  # It lists no pair in both directions, or it fills one triangle.
    BOTH_WAYS = auto()  # It lists some pairs in both directions, which may be mere repeats.
    TRIANGLE = auto()  # It is half of a symmetric matrix, or a directed acyclic graph.


def as_matrices(loaded: list[NamedMatrix | LinkTable], options: LinkOptions) -> list[NamedMatrix]:
    """Convert one or two graphs, each a matrix or a table of links, to adjacency matrices.

    `options` name the columns of weights and of link types, and may say whether links are directed.
    A table with types of link gets a matrix for each type. Raise `InputError` if it stays unclear
    whether the graphs are directed.
    """
    tables = [graph for graph in loaded if isinstance(graph, LinkTable)]
    require_column(tables, options.weight)
    require_column(tables, options.link_type)
    graphs: list[_TableGraph | _MatrixGraph] = []
    for graph, name in zip(loaded, "ab", strict=False):
        if isinstance(graph, LinkTable):
            graphs.append(_TableGraph.build(graph, options))
        else:
            graphs.append(_MatrixGraph.build(graph, name))
    directed = _infer_directed(graphs) if options.directed is None else options.directed
    return [graph.as_named(directed, overrule=options.directed is False) for graph in graphs]


def _infer_directed(graphs: list["_TableGraph | _MatrixGraph"]) -> bool:
    """Return whether to read as directed those graphs that do not say so themselves.

    The evidence of both graphs counts. Raise `InputError` if it leaves the question open. The user
    is notified if only unequal weights in the two directions settle it. If neither graph is in
    doubt, the result is True and has no effect.
    """
    # If no graph is in doubt the result changes nothing, so large matrices need not be scanned.
    if not any(graph.direction_is_unknown() for graph in graphs):
        return True
    evidence = {graph.evidence(): graph for graph in graphs}
    if _Direction.DIRECTED in evidence:
        return True
    if _Direction.UNDIRECTED in evidence or evidence.keys() == {_Direction.SEEMS_UNDIRECTED}:
        return False
    if evidence.keys() - {_Direction.BOTH_WAYS} == {_Direction.SEEMS_DIRECTED}:
        notify("links are listed in both directions with unequal weights, so they are directed")
        return True
    triangle = evidence.get(_Direction.TRIANGLE)
    if triangle:
        raise InputError(
            f"the matrix {triangle.source} has only one triangle filled, so it may be half of a "
            f"symmetric matrix or a directed acyclic graph; {_ADVICE}"
        )
    listed = evidence.get(_Direction.BOTH_WAYS) or evidence[_Direction.SEEMS_DIRECTED]
    raise InputError(
        f"{listed.source} lists some links in both directions, and does not say whether they are "
        f"directed or repeated; {_ADVICE}"
    )


@dataclass(frozen=True, eq=False)
class _TableGraph:
    """A table of links whose weights and types have been chosen."""

    table: LinkTable
    weights: np.ndarray
    types: np.ndarray | None  # None if the links have no types
    stated_directed: Any  # whether each link, or all, are directed; None if the table does not say

    @classmethod
    def build(cls, table: LinkTable, options: LinkOptions) -> "_TableGraph":
        """Choose the table's columns of weights, types and directions, and read them.

        `options` may name the columns of weights and of types; otherwise they are inferred. The
        result is the table with each link's weight and type, and any direction that it states.
        Raise `InputError` if no column of types is named or found, but parallel links seem to
        differ in type.
        """
        directions = direction_columns(table)
        weight_column = find_name(table.columns, options.weight or "")
        used = [*directions, weight_column]
        typed = type_columns(table, options.link_type, used)
        if options.link_type is None and not typed:
            _require_no_unnamed_types(table, used)
        weights = link_weights(table, options.weight, [*directions, *typed])
        types = link_types(table, typed) if typed else None
        if table.directed is not None:
            return cls(table, weights, types, stated_directed=table.directed)
        return cls(table, weights, types, stated_directed=next(iter(directions.values()), None))

    @property
    def source(self) -> Any:
        """The file or argument that the table came from, for messages."""
        return self.table.source

    def direction_is_unknown(self) -> bool:
        """Return whether the table fails to state if its links are directed."""
        return self.stated_directed is None

    def evidence(self) -> _Direction:
        """Return a `_Direction` that says how sure it is that the table's links are directed.

        The table's own statement decides. Failing that, the verdict follows from how many links are
        also listed in reverse, and whether those have equal weights.
        """
        if self.stated_directed is not None:
            return _Direction.DIRECTED if np.any(self.stated_directed) else _Direction.UNDIRECTED
        layers = self._layers(one_way=True)
        if all(map(_is_symmetric, layers)):
            return _Direction.UNDIRECTED
        # The entries above the diagonal whose reverse is listed too
        mutual = [sparse.triu(layer.multiply(layer.T), k=1) != 0 for layer in layers]
        if not any(each.nnz for each in mutual):
            return _Direction.SEEMS_UNDIRECTED
        has_unequal_weights = any(
            (layer != layer.T).multiply(each).count_nonzero()
            for layer, each in zip(layers, mutual, strict=True)
        )
        has_parallel_links = sum(layer.nnz for layer in layers) < len(self.weights)
        if has_unequal_weights and not has_parallel_links:
            return _Direction.SEEMS_DIRECTED
        are_accidental = sum(each.nnz for each in mutual) < _ACCIDENTAL_REPEATS * len(self.weights)
        return _Direction.SEEMS_UNDIRECTED if are_accidental else _Direction.BOTH_WAYS

    def as_named(self, directed: bool, *, overrule: bool) -> NamedMatrix:
        """Return the table as sparse adjacency matrices, with the names of its nodes and types.

        `directed` applies if the table does not state its direction, or if `overrule` is set.
        Undirected links are entered in both directions, so the weights of a pair that is listed
        both ways add up. The exception is a table that does not declare itself undirected and is
        already symmetric, which keeps its weights.
        """
        stated = self.stated_directed
        one_way = directed if stated is None or overrule else stated
        if not np.any(one_way) and (stated is None or np.any(stated)):
            # A list that has every link in both directions is symmetric as it stands.
            one_way = all(map(_is_symmetric, self._layers(one_way=True)))
        layers = self._layers(one_way)
        if self.types is None:
            return NamedMatrix(layers[0], self.table.nodes)
        return NamedMatrix(layers, self.table.nodes, types=np.unique(self.types).tolist())

    def _layers(self, one_way: Any) -> list[sparse.csr_array]:
        """Return a sparse matrix for each link type. Parallel links add up, as in a multigraph.

        `one_way` is one bool, or a bool for each link. A link that is not one-way is also entered
        in reverse.
        """
        ends, size = self.table.ends, self.table.size
        mirrored = ~np.broadcast_to(one_way, len(ends)) & (ends[:, 0] != ends[:, 1])
        ends = np.vstack([ends, ends[mirrored, ::-1]])
        weights = np.r_[self.weights, self.weights[mirrored]]
        if self.types is None:
            return [sparse.csr_array((weights, tuple(ends.T)), (size, size))]
        types = np.r_[self.types, self.types[mirrored]]
        masks = (types == kind for kind in np.unique(types))
        return [sparse.csr_array((weights[k], tuple(ends[k].T)), (size, size)) for k in masks]


def _require_no_unnamed_types(table: LinkTable, used: list[Any]) -> None:
    """Raise `InputError` if parallel links differ in a column that looks like a link type.

    Such a column holds a few different words, and is not among the `used` columns. Adding those
    links up would silently merge the types.
    """
    if len(table.columns) == 0:
        return
    pairs = table.ends @ [table.size, 1]  # one number for each pair of nodes
    n_distinct_pairs = len(np.unique(pairs))
    if n_distinct_pairs == len(pairs):
        return
    for name in table.columns:
        if name in used:
            continue
        words = ["" if is_missing(value) else str(value) for value in table.columns[name]]
        distinct = set(words) - {""}
        are_words = len(distinct) <= MAX_LINK_TYPES and all(word[0].isalpha() for word in distinct)
        if are_words and len(set(zip(pairs.tolist(), words, strict=True))) > n_distinct_pairs:
            raise InputError(
                f"{table.source} has parallel links that differ in {name!r}, such as "
                f"{listing(sorted(distinct), 3)}. If these are types of link, give --link-type "
                f"{name!r} (link_type= in Python); to add them up, give 'none'"
            )


class _MatrixGraph(NamedTuple):
    """A graph that was given as an adjacency matrix, or as one matrix for each type of link."""

    graph: NamedMatrix
    source: str  # the argument's name, for messages
    layers: list[Any]  # a matrix for each link type; none if they are not square
    is_triangular: bool  # whether links lie on only one side of the diagonal

    @classmethod
    def build(cls, graph: NamedMatrix, name: str) -> "_MatrixGraph":
        """Split the graph into a matrix for each link type, and see whether it is triangular.

        A matrix that is not square gets an empty list of matrices, and is left for a later check to
        refuse. `name` is the argument's name, for messages.
        """
        value = graph.matrix
        if sparse.issparse(value):
            layers = [value]
        elif isinstance(value, list | tuple) and value and all(map(sparse.issparse, value)):
            layers = list(value)
        else:
            array = as_numbers(value, name)
            graph = graph._replace(matrix=array)
            layers = list(array) if array.ndim == 3 else [array]
        square = all(layer.ndim == 2 and layer.shape[0] == layer.shape[1] for layer in layers)
        if not square:
            return cls(graph, name, [], is_triangular=False)
        above = any(_has_links_above(layer) for layer in layers)
        below = any(_has_links_above(layer.T) for layer in layers)
        return cls(graph, name, layers, is_triangular=above != below)

    def direction_is_unknown(self) -> bool:
        """Return whether the matrix is triangular, and so may be half of a symmetric matrix."""
        return self.is_triangular

    def evidence(self) -> _Direction:
        """Return a `_Direction` that says how sure it is that the matrix is a directed graph.

        A symmetric matrix is undirected, and any other is directed unless it is triangular. A
        large, nearly full triangle seems undirected, and any other triangle leaves the question
        open. A matrix that is not square counts as directed.
        """
        if not self.layers:
            return _Direction.DIRECTED
        if not self.is_triangular:
            symmetric = all(map(_is_symmetric, self.layers))
            return _Direction.UNDIRECTED if symmetric else _Direction.DIRECTED
        size = self.layers[0].shape[0]
        filled = max((x != 0).sum() - np.count_nonzero(x.diagonal()) for x in self.layers)
        is_full = size >= _MIN_FULL_NODES and filled >= _FULL_TRIANGLE * size * (size - 1) / 2
        return _Direction.SEEMS_UNDIRECTED if is_full else _Direction.TRIANGLE

    def as_named(self, directed: bool, *, overrule: bool) -> NamedMatrix:
        """Return the graph, with a lone triangle mirrored unless the graph is `directed`.

        The user is notified of the mirroring. `overrule` means that the caller declared it
        undirected, so any other asymmetry is an error.
        """
        if directed or not self.is_triangular:
            if overrule and not all(map(_is_symmetric, self.layers)):
                raise InputError(f"the matrix {self.source} is not symmetric, so it is directed")
            return self.graph
        notify(f"the matrix {self.source} has only one triangle filled, and is read as symmetric")
        layers = [1.0 * layer for layer in self.layers]
        mirrored = [layer + layer.T - _diagonal_part(layer) for layer in layers]
        return self.graph._replace(matrix=mirrored if len(mirrored) > 1 else mirrored[0])


def _has_links_above(matrix: Any) -> bool:
    """Return whether the matrix has a non-zero entry above its diagonal."""
    if sparse.issparse(matrix):
        rows, columns = matrix.nonzero()
        return bool((rows < columns).any())
    return any(row[k + 1 :].any() for k, row in enumerate(matrix))


def _diagonal_part(matrix: Any) -> Any:
    """Return a matrix with only the diagonal of this one, sparse if this one is sparse."""
    if sparse.issparse(matrix):
        return sparse.diags_array(matrix.diagonal())
    return np.diag(matrix.diagonal())


def _is_symmetric(matrix: Any) -> bool:
    """Return whether a dense or sparse matrix equals its transpose."""
    return not (matrix != matrix.T).sum()
