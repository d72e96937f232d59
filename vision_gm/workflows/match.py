"""Two graph files, matched."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

from vision_gm.checks import as_choice
from vision_gm.errors import InputError, notify
from vision_gm.io.files import protect_inputs
from vision_gm.io.graphs.links import Named
from vision_gm.io.graphs.read import FORMATS, read_costs, read_graph, read_seeds
from vision_gm.io.numbers import is_number
from vision_gm.io.outputs import require_replaceable
from vision_gm.io.tables import write_table
from vision_gm.matching.match import match


class GraphFiles(NamedTuple):
    a: Path
    b: Path
    cost: Path | None
    seeds: Path | None
    form: str
    directed: bool
    encoding: str | None


def match_files(files: GraphFiles, output: Path | None, options: dict[str, Any]) -> dict[str, Any]:
    """The result's fields, and its pairs by the files' own names, which `output` also gets."""
    as_choice(files.form, "--format", FORMATS)
    protect_inputs([output] if output else [], filter(None, files[:4]))
    if output:
        require_replaceable(output, b"a,b\r\n", "a table of matched nodes")
    a, b = (
        read_graph(path, files.form, directed=files.directed, encoding=files.encoding)
        for path in (files.a, files.b)
    )
    cost = None if files.cost is None else read_costs(files.cost, files.encoding)
    if cost and cost.rows is None and any(map(_has_words, (a, b))):
        notify(f"{files.cost} names no nodes, so an edge list's are taken in alphabetical order")
    seeds = None if files.seeds is None else _seeds(files.seeds, a, b, files.encoding)
    with warnings.catch_warnings(action="ignore"):  # The note is part of the summary.
        found = match(a, b, cost, seeds=seeds, **options)
    if output:
        write_table(output, ("a", "b"), ({"a": i, "b": j} for i, j in found.pairs))
    fields = ("assignment", "pairs", "objective", "converged", "n_iter", "note", "method")
    return {field: getattr(found, field) for field in fields}


def _has_words(graph: Named) -> bool:
    return graph.rows is not None and isinstance(graph.rows[0], str)


def _seeds(path: Path, a: Named, b: Named, encoding: str | None) -> list[list[Any]]:
    """The known pairs, less the title and header above them."""
    names = [set(graph.rows or ()) if _has_words(graph) else None for graph in (a, b)]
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


def _node(cell: str, names: set[str] | None) -> Any:
    if names is None:
        return float(cell) if is_number(cell) and not set(cell) & set(", '") else None
    # Our own tables put an apostrophe before a name that could be a formula.
    return next((name for name in (cell, cell.removeprefix("'")) if name in names), None)
