"""``vision-gm match``: reading two graphs, and any costs and seeds, from files, and matching them.

Most of the work here is to find which node a file means, since each file may name nodes in its own
way. The matching itself is done by the public function `match`.
"""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from vision_gm.checks import as_choice
from vision_gm.datatypes.cells import is_number, whole_number
from vision_gm.datatypes.link_table import LinkTable, NamedMatrix
from vision_gm.errors import InputError, Notice, notify
from vision_gm.io.graphs.graph_files import (
    GRAPH_FORMATS,
    AmbiguousFormat,
    read_costs,
    read_graph,
    read_seeds,
)
from vision_gm.io.outputs.output_folder import OutputFile
from vision_gm.io.tables.csv_writer import write_table
from vision_gm.matching.match import match, node_limit

LoadedGraph = NamedMatrix | LinkTable


class GraphFiles(NamedTuple):
    """The input files of ``vision-gm match``, and how to read them."""

    a: Path
    b: Path
    cost: Path | None
    seeds: Path | None
    format: str  # the format of graphs in text files, which is "matrix", "edges" or "auto"
    encoding: str | None


def match_files(files: GraphFiles, output: Path | None, options: dict[str, Any]) -> dict[str, Any]:
    """Match the graphs in two files, and return the result's main fields as a dictionary.

    Any files of label costs and of seeds (known pairs) are read too. `options` are keywords for
    `match`. The pairs use the files' own names for the nodes, and are also written to `output`, as
    CSV, if that is given.
    """
    as_choice(files.format, "--format", GRAPH_FORMATS)
    table = None
    if output is not None:  # The output is checked before any work is done.
        inputs = files.a, files.b, files.cost, files.seeds
        table = OutputFile(output, ["match", files.a, files.b], inputs, mark=b"a,b\r\n")
    limit = node_limit(options.get("method"), local_search=options["local_search"])
    a, b = _read_graphs(files, limit)
    cost = None if files.cost is None else _read_named_costs(files.cost, a, b, files.encoding)
    seeds = None if files.seeds is None else _read_seed_pairs(files.seeds, a, b, files.encoding)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The result's note is part of the summary.
        warnings.simplefilter("always", Notice)
        result = match(a, b, cost, seeds=seeds, **options)
    if table:
        with table.writing() as path:
            write_table(path, ("a", "b"), ({"a": i, "b": j} for i, j in result.pairs))
    fields = ("ok", "assignment", "pairs", "objective", "converged", "n_iter", "note", "method")
    return {field: getattr(result, field) for field in fields}


def _read_graphs(files: GraphFiles, max_nodes: int) -> tuple[LoadedGraph, LoadedGraph]:
    """Read the graphs A and B.

    If one file could be either a matrix or an edge list, it is read in the way that gives it the
    size of the other graph, and the user is told. If that does not settle it, or both files are
    ambiguous, `AmbiguousFormat` is raised. A graph of more than `max_nodes` nodes is refused.
    """

    def read(path: Path, file_format: str = files.format) -> LoadedGraph:
        """Read one graph, by default in the format that the user gave."""
        return read_graph(path, file_format, encoding=files.encoding, max_nodes=max_nodes)

    def read_to_suit(path: Path, other: LoadedGraph) -> LoadedGraph:
        """Read a graph, and settle an ambiguous format by the size of the `other` graph."""
        try:
            return read(path)
        except AmbiguousFormat:
            graphs = {name: read(path, name) for name in ("matrix", "edges")}
            fitting = [name for name, graph in graphs.items() if graph.size == other.size]
            if len(fitting) != 1:
                raise
        notify(f"{path} is read as with --format {fitting[0]}, which gives the graphs one size")
        return graphs[fitting[0]]

    try:
        a = read(files.a)
    except AmbiguousFormat:
        b = read(files.b)
        return read_to_suit(files.a, b), b
    return a, read_to_suit(files.b, a)


def _read_named_costs(
    path: Path, a: LoadedGraph, b: LoadedGraph, encoding: str | None
) -> NamedMatrix:
    """Read a matrix of label costs, with its rows and columns named as the nodes of A and B are.

    Raises `InputError` if it names no nodes and a graph has no order in which to take them.
    """
    cost = read_costs(path, encoding)
    rows, columns = _resolve_aliases(cost.rows, a), _resolve_aliases(cost.columns, b)
    if rows is None and (_is_unordered(a) or _is_unordered(b)):
        raise InputError(
            f"{path} names no nodes in its first column, and an edge list gives its nodes no "
            "order; put their names in the first row and column of the costs"
        )
    return cost._replace(rows=rows, columns=columns)


def _read_seed_pairs(
    path: Path, a: LoadedGraph, b: LoadedGraph, encoding: str | None
) -> list[list[Any]]:
    """Read the known pairs of a node of A and a node of B.

    Leading rows that name no node are skipped, as a title or a header. Any other row that is not a
    pair of nodes raises `InputError`, as does a file without pairs. If a graph's nodes are numbers,
    any number passes here for a node.
    """
    lookups = [_node_lookup(a), _node_lookup(b)]
    seeds: list[list[Any]] = []
    for row in read_seeds(path, encoding):
        nodes = [_find_node(str(cell), lookup) for cell, lookup in zip(row, lookups, strict=False)]
        if len(row) == 2 and None not in nodes:
            seeds.append(nodes)
        elif seeds or any(node is not None for node in nodes):
            raise InputError(f"{path}: {' '.join(map(str, row))!r} is not a node of A and one of B")
    if not seeds:
        raise InputError(f"{path} holds no row with a node of A and one of B")
    return seeds


def _node_names(graph: LoadedGraph) -> Sequence[Any]:
    """Return the names of a graph's nodes. They are empty for a matrix whose rows have none."""
    if isinstance(graph, LinkTable):
        return graph.nodes
    return graph.rows or ()


def _aliases(graph: LoadedGraph) -> Mapping[str, Any]:
    """Return a mapping from any other names that a file gives its nodes to the nodes' own names.

    It is empty for a graph that was read as a matrix.
    """
    return graph.aliases if isinstance(graph, LinkTable) else {}


def _has_text_names(graph: LoadedGraph) -> bool:
    """Return whether a graph's nodes are named by text and not by numbers, judged by the first."""
    names = _node_names(graph)
    return len(names) > 0 and isinstance(names[0], str)


def _is_unordered(graph: LoadedGraph) -> bool:
    """Return whether a graph is an edge list with text for names, whose nodes so have no order."""
    return isinstance(graph, LinkTable) and bool(graph.lines) and _has_text_names(graph)


def _resolve_aliases(nodes: Sequence[Any] | None, graph: LoadedGraph) -> Sequence[Any] | None:
    """Return `nodes` with each alias replaced by the name that `graph` uses. None stays None."""
    if not nodes:
        return nodes
    return [_aliases(graph).get(str(node), node) for node in nodes]


def _node_lookup(graph: LoadedGraph) -> Mapping[str, Any] | None:
    """Return a mapping from each name or alias to its node, or None if the nodes are numbers.

    Numbered nodes that have aliases get a mapping too.
    """
    if not (_has_text_names(graph) or _aliases(graph)):
        return None
    return {**_aliases(graph), **{str(name): name for name in _node_names(graph)}}


def _find_node(cell: str, lookup: Mapping[str, Any] | None) -> Any:
    """Return the node that a table's cell names, or None if it names no node.

    `lookup` maps names to nodes. Without it, the nodes are numbers, and any plain number is taken.
    A name is also tried without a leading apostrophe, and as a whole number, so that "3.0" finds
    "3".
    """
    if lookup is None:
        has_separator = any(character in cell for character in ", '")
        return float(cell) if is_number(cell) and not has_separator else None
    # Our own tables put an apostrophe before a name that could be a formula.
    spellings = [cell, cell.removeprefix("'")]
    number = whole_number(cell)
    if number is not None:
        spellings.append(str(number))
    return next((lookup[spelling] for spelling in spellings if spelling in lookup), None)
