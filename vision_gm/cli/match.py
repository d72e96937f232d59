"""``vision-gm match``."""

import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vision_gm.cli import options as common


def match(
    a: Annotated[
        Path, Argument(help="A dense text matrix, edge list, .npy or Matrix Market file.")
    ],
    b: Annotated[Path, Argument(help="The graph to match it to.")],
    cost: Annotated[
        Path | None, Option(metavar="FILE", help="Label costs, a row for each node of A.")
    ] = None,
    alpha: Annotated[float | None, Option(help="Weight of --cost; 0.5 by default.")] = None,
    method: Annotated[str, Option(help=f"One of {common.SOLVERS}.")] = "path",
    unmatched_cost: Annotated[
        float | None, Option(help="Let nodes stay unmatched, at this label cost each.")
    ] = None,
    seeds: Annotated[
        Path | None, Option(metavar="FILE", help="Known pairs: a node of A and one of B a row.")
    ] = None,
    n_init: Annotated[int, Option(help="Runs to take the best of.")] = 1,
    local_search: Annotated[bool, Option("--local-search", help="Then search by swaps.")] = False,
    rng: common.Rng = 0,
    form: Annotated[str, Option("--format", help="What text holds: 'matrix' or 'edges'.")] = "auto",
    directed: Annotated[bool, Option("--directed", help="Edge lists are directed.")] = False,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="CSV", help="Write the pairs here.")
    ] = None,
    as_json: common.Json = False,
) -> None:
    """Match the nodes of two graphs."""
    from vision_gm.checks import as_choice
    from vision_gm.io.files import protect_inputs
    from vision_gm.io.graphs import FORMATS, read_graph, read_matrix
    from vision_gm.io.tables import write_table
    from vision_gm.matching.match import match as match_graphs

    as_choice(form, "--format", FORMATS)
    protect_inputs([output] if output else [], [path for path in (a, b, cost, seeds) if path])
    first, second = (read_graph(path, form, directed=directed) for path in (a, b))
    known = read_matrix(seeds) if seeds else None
    if known is not None and known.shape[1:] == (2,):
        known = [(first.node_of(i), second.node_of(j)) for i, j in known.tolist()]
    with warnings.catch_warnings(action="ignore"):  # The note is printed below.
        found = match_graphs(
            first.matrix, second.matrix, cost and read_matrix(cost), alpha=alpha, method=method,
            unmatched_cost=unmatched_cost, seeds=known, n_init=n_init, local_search=local_search,
            rng=rng,
        )  # fmt: skip
    assignment = found.assignment.tolist()
    pairs = [(first.number_of(i), second.number_of(j)) for i, j in enumerate(assignment) if j >= 0]
    lines = [f"objective {found.objective:.10g}; {len(pairs)} pairs; converged: {found.converged}"]
    lines += [f"note: {found.note}"] if found.note else []
    if output:
        write_table(output, ("a", "b"), ({"a": i, "b": j} for i, j in pairs))
    lines += [f"wrote {output}"] if output else [f"{i} {j}" for i, j in pairs]
    fields = ("objective", "converged", "n_iter", "note")
    summary = {"assignment": assignment, "pairs": pairs} | {f: getattr(found, f) for f in fields}
    common.finish(summary, lines, as_json=as_json)
