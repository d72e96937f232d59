"""Two graph files, matched."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

from vision_gm.checks import as_choice
from vision_gm.io.files import protect_inputs
from vision_gm.io.graphs import FORMATS, read_graph, read_matrix
from vision_gm.io.tables import write_table
from vision_gm.matching.match import match


class GraphFiles(NamedTuple):
    a: Path
    b: Path
    cost: Path | None
    seeds: Path | None
    form: str
    directed: bool


def match_files(files: GraphFiles, output: Path | None, options: dict[str, Any]) -> dict[str, Any]:
    """The result's fields, and its pairs in the files' own numbers, which `output` also gets."""
    as_choice(files.form, "--format", FORMATS)
    protect_inputs(
        [output] if output else [], filter(None, (files.a, files.b, files.cost, files.seeds))
    )
    a, b = (read_graph(path, files.form, directed=files.directed) for path in (files.a, files.b))
    seeds = files.seeds and read_matrix(files.seeds)
    if seeds is not None and seeds.shape[1:] == (2,):
        seeds = [(a.node_of(i), b.node_of(j)) for i, j in seeds.tolist()]
    with warnings.catch_warnings(action="ignore"):  # The note is part of the summary.
        found = match(
            a.matrix, b.matrix, files.cost and read_matrix(files.cost), seeds=seeds, **options
        )
    assignment = found.assignment.tolist()
    pairs = [(a.number_of(i), b.number_of(j)) for i, j in enumerate(assignment) if j >= 0]
    if output:
        write_table(output, ("a", "b"), ({"a": i, "b": j} for i, j in pairs))
    fields = ("objective", "converged", "n_iter", "note", "method")
    return {"assignment": assignment, "pairs": pairs} | {f: getattr(found, f) for f in fields}
