"""Two graph files, matched."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from vision_gm.checks import as_choice
from vision_gm.datatypes.link_table import LinkTable, Named
from vision_gm.errors import InputError, Notice, notify
from vision_gm.io.cells import is_number, whole_number
from vision_gm.io.graphs.read import FORMATS, Ambiguous, read_costs, read_graph, read_seeds
from vision_gm.io.outputs.output_folder import OutputFile
from vision_gm.io.results import write_table
from vision_gm.matching.match import match, node_limit

Graph = Named | LinkTable


class GraphFiles(NamedTuple):
    a: Path
    b: Path
    cost: Path | None
    seeds: Path | None
    form: str
    encoding: str | None


def match_files(files: GraphFiles, output: Path | None, options: dict[str, Any]) -> dict[str, Any]:
    """The result's fields, and its pairs by the files' own names, which `output` also gets."""
    as_choice(files.form, "--format", FORMATS)
    table = output and OutputFile(output, ["match", *files[:2]], files[:4], mark=b"a,b\r\n")
    limit = node_limit(options.get("method"), local_search=options["local_search"])
    a, b = _graphs(files, limit, directed=bool(options.get("directed")))
    cost = None if files.cost is None else read_costs(files.cost, files.encoding)
    if cost:
        cost = cost._replace(rows=_by_name(cost.rows, a), columns=_by_name(cost.columns, b))
        if cost.rows is None and any(map(_is_unordered, (a, b))):
            raise InputError(
                f"{files.cost} names no nodes, and an edge list gives its nodes no order; put "
                "their names in the first row and column of the costs"
            )
    seeds = None if files.seeds is None else _seeds(files.seeds, a, b, files.encoding)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The result's note is part of the summary.
        warnings.simplefilter("always", Notice)
        found = match(a, b, cost, seeds=seeds, **options)
    if table:
        with table.writing() as path:
            write_table(path, ("a", "b"), ({"a": i, "b": j} for i, j in found.pairs))
    fields = ("ok", "assignment", "pairs", "objective", "converged", "n_iter", "note", "method")
    return {field: getattr(found, field) for field in fields}


def _graphs(files: GraphFiles, most_nodes: int, *, directed: bool) -> tuple[Graph, Graph]:
    """A file that can be read in two ways is read in the one that gives it the other's size."""

    def read(path: Path, form: str = files.form) -> Graph:
        return read_graph(
            path, form, directed=directed, encoding=files.encoding, most_nodes=most_nodes
        )

    def beside(path: Path, other: Graph) -> Graph:
        try:
            return read(path)
        except Ambiguous:
            readings = {form: read(path, form) for form in ("matrix", "edges")}
            fitting = [f for f, g in readings.items() if g.size == other.size]
            if len(fitting) != 1:
                raise
        notify(f"{path} is read as with --format {fitting[0]}, which gives the graphs one size")
        return readings[fitting[0]]

    try:
        a = read(files.a)
    except Ambiguous:
        b = read(files.b)
        return beside(files.a, b), b
    return a, beside(files.b, a)


def _nodes(graph: Graph) -> Sequence[Any]:
    return graph.nodes if isinstance(graph, LinkTable) else graph.rows or ()


def _aliases(graph: Graph) -> Mapping[str, Any]:
    return graph.aliases if isinstance(graph, LinkTable) else {}


def _has_words(graph: Graph) -> bool:
    return any(isinstance(node, str) for node in _nodes(graph)[:1])


def _is_unordered(graph: Graph) -> bool:
    """Whether it is an edge list whose nodes have names, and so no order of their own."""
    return isinstance(graph, LinkTable) and bool(graph.lines) and _has_words(graph)


def _by_name(nodes: Sequence[Any] | None, graph: Graph) -> Sequence[Any] | None:
    """Replace each alias by its node's name."""
    return nodes and [_aliases(graph).get(str(node), node) for node in nodes]


def _seeds(path: Path, a: Graph, b: Graph, encoding: str | None) -> list[list[Any]]:
    """The known pairs, less the title and header above them."""
    names = [_names(graph) for graph in (a, b)]
    seeds: list[list[Any]] = []
    for row in read_seeds(path, encoding):
        nodes = [_node(str(cell), known) for cell, known in zip(row, names, strict=False)]
        if len(row) == 2 and None not in nodes:
            seeds.append(nodes)
        elif seeds or any(node is not None for node in nodes):
            raise InputError(f"{path}: {' '.join(map(str, row))!r} is not a node of A and one of B")
    if not seeds:
        raise InputError(f"{path} holds no row with a node of A and one of B")
    return seeds


def _names(graph: Graph) -> Mapping[str, Any] | None:
    """Each node, by every word that a file may have for it. None if the nodes are numbers."""
    if not (_has_words(graph) or _aliases(graph)):
        return None
    return {**_aliases(graph), **{str(name): name for name in _nodes(graph)}}


def _node(cell: str, names: Mapping[str, Any] | None) -> Any:
    if names is None:
        return float(cell) if is_number(cell) and not set(cell) & set(", '") else None
    # Our own tables put an apostrophe before a name that could be a formula.
    words = [cell, cell.removeprefix("'")]
    words += [] if (number := whole_number(cell)) is None else [str(number)]
    return next((names[word] for word in words if word in names), None)
