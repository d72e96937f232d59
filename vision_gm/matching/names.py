"""Graphs whose nodes have names: of networkx, of pandas, or from files. Neither is imported."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

from scipy import sparse

from vision_gm.checks import as_numbers
from vision_gm.datatypes.link_columns import NONE
from vision_gm.datatypes.link_table import LinkTable, Named
from vision_gm.errors import InputError, listing
from vision_gm.matching.objects import from_frame, from_networkx, is_networkx
from vision_gm.matching.tables import LinkOptions, as_matrices

Names = Sequence[Any] | None


def as_named_pair(a: Any, b: Any, how: LinkOptions) -> list[Named]:
    """Return both graphs as matrices with their nodes' names, and the same types of link."""
    for option, value in (("weight", how.weight), ("link_type", how.link_type)):
        if value is not None and not (isinstance(value, str) and any(map(_has_links, (a, b)))):
            raise InputError(f"{option} must name a column or an attribute of a list of links")
    if how.directed not in (None, True, False):
        raise InputError(f"directed must be True, False or None, not {how.directed!r}")
    graphs = as_matrices([_as_read(a, "a", how), _as_read(b, "b", how)], how)
    own = [set(graph.types or ()) for graph in graphs]
    if max(map(len, own)) <= 1 or not all(map(_has_any_link, graphs)):  # Types cannot matter.
        return [Named(sum(g.matrix), g.rows) if g.types else g for g in graphs]
    if not own[0] & own[1]:
        first, second = (listing(sorted(types)) or "no named types" for types in own)
        raise InputError(
            f"the graphs share no type of link: a has {first}, and b has {second}. Give them the "
            "same types, or treat all as one with --link-type none (link_type= in Python)"
        )
    return [_with_types(graph, sorted(own[0] | own[1])) for graph in graphs]


def _has_links(graph: Any) -> bool:
    return (
        isinstance(graph, LinkTable) or is_networkx(graph) or _is_layers(graph) or _is_frame(graph)
    )


def _is_layers(graph: Any) -> bool:
    return isinstance(graph, list | tuple) and bool(graph) and all(map(is_networkx, graph))


def _has_any_link(graph: Named) -> bool:
    layers = graph.matrix if isinstance(graph.matrix, list | tuple) else [graph.matrix]
    return any((layer != 0).sum() for layer in layers)


def _with_types(graph: Named, types: list[str]) -> Named:
    own = dict(zip(graph.types or (), graph.matrix, strict=True))
    nothing = sparse.csr_array((graph.size, graph.size))
    return graph._replace(matrix=[own.get(kind, nothing) for kind in types])


def _as_read(graph: Any, name: str, how: LinkOptions) -> Named | LinkTable:
    """Return a table of links, or a matrix with its columns in the order of its rows."""
    if isinstance(graph, str | os.PathLike):
        raise InputError(f"{name} is a path; load the graph, or give it to vision-gm match")
    if is_networkx(graph):
        return from_networkx(graph, name)
    if _is_layers(graph):  # A node need not be in the graph of every type.
        nodes = list(dict.fromkeys(node for layer in graph for node in layer))
        tables = (from_networkx(layer, f"{name}[{k}]", nodes) for k, layer in enumerate(graph))
        untyped = how._replace(link_type=NONE)
        return Named([as_matrices([table], untyped)[0].matrix for table in tables], nodes)
    if _is_frame(graph):
        graph = from_frame(graph, name) or _matrix_of_frame(graph, name)
    if not isinstance(graph, Named):
        return graph if isinstance(graph, LinkTable) else Named(graph)
    matrix, rows, columns, _ = graph
    if rows is None or columns is None or not set(map(_key, rows)) & set(map(_key, columns)):
        return Named(matrix, columns if rows is None else rows)
    return Named(_in_order(matrix, columns, rows, 1, f"the columns of {name}"), rows)


def aligned_cost(cost: Any, a: Names, b: Names) -> Any:
    """Costs with names are put in the order of the nodes."""
    if _is_frame(cost):
        cost = _matrix_of_frame(cost, "cost")
    if not isinstance(cost, Named):
        return cost
    matrix = cost.matrix
    for axis, (labels, nodes) in enumerate(((cost.rows, a), (cost.columns, b))):
        if (
            labels is not None
            and nodes is not None
            and set(map(_key, labels)) & set(map(_key, nodes))
        ):
            matrix = _in_order(
                matrix, labels, nodes, axis, f"the {('rows', 'columns')[axis]} of cost"
            )
    return matrix


def numbered_seeds(seeds: Any, a: Names, b: Names) -> Any:
    """Known pairs by name, as pairs of places. Where no name is a number, a number is a place."""
    if seeds is None or (a is None and b is None):
        return seeds
    if isinstance(seeds, Mapping):
        seeds = list(seeds.items())
    try:
        pairs = [(i, j) for i, j in (seeds.to_numpy() if _is_frame(seeds) else seeds)]
    except (TypeError, ValueError):
        raise InputError("seeds must be pairs: (node of a, node of b)") from None
    sides = (_places([pair[k] for pair in pairs], names, "ab"[k]) for k, names in enumerate((a, b)))
    return list(zip(*sides, strict=True))


def _places(nodes: list[Any], names: Names, graph: str) -> list[Any]:
    if names is None:
        return nodes
    place = {_key(name): k for k, name in enumerate(names)}
    if all(isinstance(n, Real) and _key(n) not in place for n in nodes) and not any(
        isinstance(name, Real) for name in names
    ):
        return nodes
    for node in nodes:
        if _key(node) not in place:
            raise InputError(f"seeds name the node {node}, which the graph {graph} does not have")
    return [place[_key(node)] for node in nodes]


def _key(name: Any) -> str:
    """A CSV file's index comes back as numbers, and its header as text."""
    with suppress(OverflowError, ValueError):
        if isinstance(name, Real) and float(name).is_integer():
            return str(int(name))  # type: ignore[call-overload]
    return str(name)


def _in_order(
    matrix: Any, labels: Sequence[Any], nodes: Sequence[Any], axis: int, what: str
) -> Any:
    have, wanted = [_key(label) for label in labels], [_key(node) for node in nodes]
    if have == wanted:
        return matrix
    place = {label: k for k, label in enumerate(have)}
    if odd := set(wanted) ^ set(have):
        raise InputError(f"{what} must name the same nodes as the graph; they differ in {min(odd)}")
    if len(place) < len(have):
        raise InputError(f"{what} name a node twice")
    return matrix.take([place[node] for node in wanted], axis)


def _is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def _matrix_of_frame(frame: Any, name: str) -> Named:
    values = frame.to_numpy()
    with suppress(TypeError, ValueError):
        values = values.astype(float) if values.dtype == object else values
    if values.dtype == object:
        raise InputError(f"{name} must hold only numbers; put the nodes' names in its index")
    labels = (list(axis) for axis in (getattr(frame, "index", range(len(values))), frame.columns))
    rows, columns = (None if axis == list(range(len(axis))) else axis for axis in labels)
    return Named(as_numbers(values, name), rows, columns)
