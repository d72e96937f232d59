"""Accept graphs whose nodes have names: networkx graphs, DataFrames and graphs from files.

`match` calls `as_named_pair` to get adjacency matrices and the nodes' names. It then uses those
names to order the costs and to look up the seeds. Neither networkx nor pandas is imported; their
objects are recognised by their attributes.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from vision_gm.checks import as_numbers
from vision_gm.datatypes.link_columns import NO_COLUMN, find_name
from vision_gm.datatypes.link_table import (
    SOURCE_COLUMNS,
    TARGET_COLUMNS,
    LinkTable,
    NamedMatrix,
    as_columns,
    is_missing,
)
from vision_gm.errors import InputError, listing
from vision_gm.matching.adjacency import LinkOptions, as_matrices

NodeNames = Sequence[Any] | None
"""The names of a graph's nodes in order, or None if they are only numbered from 0."""


def as_named_pair(a: Any, b: Any, options: LinkOptions) -> list[NamedMatrix]:
    """Convert two graphs, in any form that `match` takes, to matrices with their nodes' names.

    If the links have several types, both graphs get a matrix for each type, in the same order.
    `options` name the links' attributes of weight and of type, and may say whether links are
    directed.
    """
    for option, value in (("weight", options.weight), ("link_type", options.link_type)):
        if value is None:
            continue
        if not (isinstance(value, str) and any(map(_may_have_link_attributes, (a, b)))):
            raise InputError(f"{option} must name a column or an attribute of a list of links")
    if options.directed not in (None, True, False):
        raise InputError(f"directed must be True, False or None, not {options.directed!r}")
    loaded = [_as_table_or_matrix(a, "a", options), _as_table_or_matrix(b, "b", options)]
    return _align_link_types(as_matrices(loaded, options))


def align_cost_by_name(cost: Any, names_a: NodeNames, names_b: NodeNames) -> Any:
    """Return the cost matrix with its named rows and columns put in the order of the nodes.

    A plain array keeps its order. The result carries no names. Raise `InputError` if an axis and
    its graph both have names, and those differ.
    """
    if _is_dataframe(cost):
        matrix, rows, columns, _ = _matrix_from_dataframe(cost, "cost")
        rows = rows or _default_labels(matrix.shape[0], names_a)
        columns = columns or _default_labels(matrix.shape[1], names_b)
    elif isinstance(cost, NamedMatrix):
        matrix, rows, columns, _ = cost
    else:
        return cost
    for axis, (labels, nodes) in enumerate([(rows, names_a), (columns, names_b)]):
        if labels is None:
            continue
        # The nodes of a graph without names are numbered from 0, and the labels may be those.
        if nodes is None and _are_numbers_from_zero(labels):
            nodes = range(len(labels))
        if nodes is not None:
            subject = f"the {('rows', 'columns')[axis]} of cost"
            matrix = _reorder(matrix, labels, nodes, axis, subject)
    return matrix


def _default_labels(count: int, nodes: NodeNames) -> NodeNames:
    """Return a DataFrame's default labels 0, 1, 2 ... if they name the nodes, or else None."""
    return range(count) if nodes is not None and _are_numbers_from_zero(nodes) else None


def _are_numbers_from_zero(names: Sequence[Any]) -> bool:
    """Return whether n names are the numbers from 0 to n - 1, in any order."""
    return set(map(_name_key, names)) == set(map(str, range(len(names))))


def seeds_to_indices(seeds: Any, names_a: NodeNames, names_b: NodeNames) -> Any:
    """Convert known pairs of nodes from names to indices.

    `seeds` is returned unchanged if it is None, or if neither graph has names. Numbers that cannot
    be names are taken as indices already. Raise `InputError` for a name that its graph lacks.
    """
    if seeds is None or (names_a is None and names_b is None):
        return seeds
    if isinstance(seeds, Mapping):
        seeds = list(seeds.items())
    try:
        pairs = [(i, j) for i, j in (seeds.to_numpy() if _is_dataframe(seeds) else seeds)]
    except (TypeError, ValueError):
        raise InputError("seeds must be pairs: (node of a, node of b)") from None
    indices_a = _node_indices([i for i, _ in pairs], names_a, graph_name="a")
    indices_b = _node_indices([j for _, j in pairs], names_b, graph_name="b")
    return list(zip(indices_a, indices_b, strict=True))


def _as_table_or_matrix(graph: Any, name: str, options: LinkOptions) -> NamedMatrix | LinkTable:
    """Convert a graph to a table of links, or to a matrix with its columns ordered as its rows.

    A networkx graph or an edge list becomes a table. A list of networkx graphs becomes a matrix for
    each, over all their nodes, read as `options` say. Columns are reordered only if they share
    names with the rows. A file's path raises `InputError`, whose message calls the graph `name`.
    """
    if isinstance(graph, str | os.PathLike):
        raise InputError(f"{name} is a path; load the graph, or give it to vision-gm match")
    if _is_networkx(graph):
        return _table_from_networkx(graph, name)
    if _is_networkx_list(graph):  # A node need not be in the graph of every type.
        nodes = list(dict.fromkeys(node for layer in graph for node in layer))
        untyped = options._replace(link_type=NO_COLUMN)
        layers = []
        for k, layer in enumerate(graph):
            (converted,) = as_matrices(
                [_table_from_networkx(layer, f"{name}[{k}]", nodes)], untyped
            )
            layers.append(converted.matrix)
        return NamedMatrix(layers, nodes)
    if _is_dataframe(graph):
        graph = _table_from_dataframe(graph, name) or _matrix_from_dataframe(graph, name)
    if isinstance(graph, LinkTable):
        return graph
    if not isinstance(graph, NamedMatrix):
        return NamedMatrix(graph)
    matrix, rows, columns, _ = graph
    if rows is None or columns is None or not _share_a_name(rows, columns):
        return NamedMatrix(matrix, columns if rows is None else rows)
    return NamedMatrix(
        _reorder(matrix, columns, rows, axis=1, subject=f"the columns of {name}"), rows
    )


def _table_from_networkx(graph: Any, name: str, nodes: Sequence[Any] = ()) -> LinkTable:
    """Return a networkx graph's links, numbered by `nodes` or else by the graph's own nodes."""
    index = {node: k for k, node in enumerate(nodes or graph)}
    edges = list(graph.edges(data=True))
    ends = np.array([(index[u], index[v]) for u, v, _ in edges], int).reshape(-1, 2)
    columns = as_columns([attributes for *_, attributes in edges])
    return LinkTable(name, list(index), ends, columns, graph.is_directed())


def _table_from_dataframe(frame: Any, name: str) -> LinkTable | None:
    """Return the links of a DataFrame that is an edge list, and None for any other DataFrame.

    An edge list has columns with recognised names for the source and the target, and its columns
    are not named like its rows. Nodes are numbered as they first appear. Raise `InputError` if a
    link lacks one of its nodes.
    """
    end_columns = [
        find_name(frame.columns, *SOURCE_COLUMNS),
        find_name(frame.columns, *TARGET_COLUMNS),
    ]
    if None in end_columns or set(frame.columns) == set(getattr(frame, "index", ())):
        return None
    sources, targets = (frame[column] for column in end_columns)
    cells = [node for link in zip(sources, targets, strict=True) for node in link]
    if any(is_missing(node) and not isinstance(node, str) for node in cells):
        raise InputError(f"{name} has a link whose node is missing")
    index = {node: k for k, node in enumerate(dict.fromkeys(cells))}
    ends = np.array([index[node] for node in cells], int).reshape(-1, 2)
    columns = {column: list(frame[column]) for column in frame.columns if column not in end_columns}
    return LinkTable(name, list(index), ends, columns)


def _matrix_from_dataframe(frame: Any, name: str) -> NamedMatrix:
    """Return a DataFrame's numbers with the names of its rows and columns; raise for text."""
    values = frame.to_numpy()
    if values.dtype == object:
        with suppress(TypeError, ValueError):
            values = values.astype(float)
    if values.dtype == object:
        raise InputError(f"{name} must hold only numbers; put the nodes' names in its index")
    rows = _axis_names(getattr(frame, "index", range(len(values))))
    return NamedMatrix(as_numbers(values, name), rows, _axis_names(frame.columns))


def _axis_names(axis: Any) -> NodeNames:
    """Return the labels of a DataFrame's axis as a list, or None if they only count from 0."""
    labels = list(axis)
    return None if labels == list(range(len(labels))) else labels


def _align_link_types(graphs: list[NamedMatrix]) -> list[NamedMatrix]:
    """Give both graphs the same list of link types, or merge the types if they cannot matter.

    They cannot matter if neither graph has several types, or if a graph has no links. Otherwise
    raise `InputError` if the graphs share no type.
    """
    types_a, types_b = (set(graph.types or ()) for graph in graphs)
    if max(len(types_a), len(types_b)) <= 1 or not all(map(_has_any_link, graphs)):
        return [
            NamedMatrix(sum(graph.matrix), graph.rows) if graph.types else graph for graph in graphs
        ]
    if not types_a & types_b:
        first, second = (listing(sorted(types)) or "no named types" for types in (types_a, types_b))
        raise InputError(
            f"the graphs share no type of link: a has {first}, and b has {second}. Give them the "
            "same types, or treat all as one with --link-type none (link_type= in Python)"
        )
    return [_with_types(graph, sorted(types_a | types_b)) for graph in graphs]


def _with_types(graph: NamedMatrix, types: list[str]) -> NamedMatrix:
    """Return the graph with a matrix for each of `types` in order, empty for those it lacks."""
    layers = dict(zip(graph.types or (), graph.matrix, strict=True))
    empty = sparse.csr_array((graph.size, graph.size))
    return graph._replace(matrix=[layers.get(kind, empty) for kind in types])


def _has_any_link(graph: NamedMatrix) -> bool:
    """Return whether the graph has at least one link, of any type."""
    layers = graph.matrix if isinstance(graph.matrix, list | tuple) else [graph.matrix]
    return any((layer != 0).sum() for layer in layers)


def _node_indices(nodes: list[Any], names: NodeNames, graph_name: str) -> list[Any]:
    """Return the index of each seeded node among a graph's `names`; raise if one is missing.

    `nodes` is returned unchanged if the graph has no names, or if they are all numbers that cannot
    be names, since those are indices already.
    """
    if names is None:
        return nodes
    index = {_name_key(name): k for k, name in enumerate(names)}
    are_numbers = all(isinstance(node, Real) and _name_key(node) not in index for node in nodes)
    if are_numbers and not any(isinstance(name, Real) for name in names):
        return nodes
    for node in nodes:
        if _name_key(node) not in index:
            raise InputError(
                f"seeds name the node {node}, which the graph {graph_name} does not have"
            )
    return [index[_name_key(node)] for node in nodes]


def _reorder(
    matrix: Any, labels: Sequence[Any], nodes: Sequence[Any], axis: int, subject: str
) -> Any:
    """Reorder one axis of a matrix, which has the names `labels`, into the order of `nodes`.

    Raise `InputError` unless both name the same nodes. `subject` describes the axis in the message.
    """
    present = [_name_key(label) for label in labels]
    wanted = [_name_key(node) for node in nodes]
    if present == wanted:
        return matrix
    differing = set(wanted) ^ set(present)
    if differing:
        raise InputError(
            f"{subject} must name the same nodes as the graph; they differ in {min(differing)}"
        )
    index = {label: k for k, label in enumerate(present)}
    if len(index) < len(present):
        raise InputError(f"{subject} name a node twice")
    return matrix.take([index[node] for node in wanted], axis)


def _share_a_name(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Return whether two lists of node names have any name in common."""
    return bool(set(map(_name_key, first)) & set(map(_name_key, second)))


def _name_key(name: Any) -> str:
    """Return a node's name as text for comparison, so that 1, 1.0 and "1" are the same node.

    This is needed because a CSV file's index is read as numbers, and its header as text.
    """
    with suppress(OverflowError, ValueError):
        if isinstance(name, Real) and float(name).is_integer():
            return str(int(name))  # type: ignore[call-overload]
    return str(name)


def _may_have_link_attributes(graph: Any) -> bool:
    """Return whether the graph is in a form whose links can have named columns or attributes."""
    return (
        isinstance(graph, LinkTable)
        or _is_networkx(graph)
        or _is_networkx_list(graph)
        or _is_dataframe(graph)
    )


def _is_networkx(value: Any) -> bool:
    """Return whether the value has the attributes of a networkx graph.

    Its type is not checked, so that networkx need not be imported.
    """
    return hasattr(value, "adj") and hasattr(value, "is_directed")


def _is_networkx_list(value: Any) -> bool:
    """Return whether the value is a non-empty list of networkx graphs, one for each link type."""
    return isinstance(value, list | tuple) and bool(value) and all(map(_is_networkx, value))


def _is_dataframe(value: Any) -> bool:
    """Return whether the value has the attributes of a pandas DataFrame.

    Its type is not checked, so that pandas need not be imported.
    """
    return hasattr(value, "columns") and hasattr(value, "to_numpy")
