"""The command ``vision-gm match``, which matches the nodes of two graphs given as files."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vision_gm.cli import options as common
from vision_gm.errors import notify


def match(
    a: Annotated[
        Path, Argument(help="A matrix, an edge list, or a GraphML, GEXF, GML or Pajek file.")
    ],
    b: Annotated[Path, Argument(help="The graph to match it to.")],
    cost: Annotated[
        Path | None, Option(metavar="FILE", help="Label costs, a row for each node of A.")
    ] = None,
    alpha: Annotated[float | None, Option(help="Weight of --cost; 0.5 by default.")] = None,
    method: Annotated[str, Option(help=f"One of {common.SOLVERS}.")] = "auto",
    unmatched_cost: Annotated[
        float | None, Option(help="Let nodes stay unmatched, at this label cost each.")
    ] = None,
    compatibility: Annotated[
        str | None, Option(help="How ga scores two links: product, difference or gaussian.")
    ] = None,
    width: Annotated[
        float | None, Option(help="Width of the gaussian compatibility; from the data by default.")
    ] = None,
    seeds: Annotated[
        Path | None,
        Option(metavar="FILE", help="Known pairs; each row has a node of A and one of B."),
    ] = None,
    n_init: Annotated[int, Option(help="The number of runs; the best is kept.")] = 1,
    local_search: Annotated[
        bool, Option("--local-search", help="Improve the result by swapping pairs.")
    ] = False,
    rng: common.Rng = 0,
    file_format: Annotated[
        str, Option("--format", help="How to read a text file: as 'matrix' or 'edges'.")
    ] = "auto",
    directed: Annotated[
        bool | None,
        Option(
            "--directed/--undirected",
            help="Whether the links of an edge list or a triangular matrix have a direction.",
        ),
    ] = None,
    weight: Annotated[
        str | None, Option(metavar="NAME", help="The column or attribute of weights, or 'none'.")
    ] = None,
    link_type: Annotated[
        str | None, Option(metavar="NAME", help="The column or attribute of link types, or 'none'.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="CSV", help="Write the pairs here.")
    ] = None,
    encoding: common.Encoding = None,
    as_json: common.Json = False,
) -> None:
    """Match the nodes of two graphs. Exit with 1 if the match is little better than chance."""
    from vision_gm.workflows.match_graphs import GraphFiles, match_files

    if cost is None and alpha:
        notify("there is no --cost, so --alpha only scales the objective")
    options = common.given_options(
        alpha=alpha, method=method, unmatched_cost=unmatched_cost, compatibility=compatibility,
        width=width, n_init=n_init, local_search=local_search, rng=rng, directed=directed,
        weight=weight, link_type=link_type,
    )  # fmt: skip
    summary = match_files(GraphFiles(a, b, cost, seeds, file_format, encoding), output, options)
    headline = (
        f"objective {summary['objective']:.10g}; {len(summary['pairs'])} pairs; "
        f"converged: {summary['converged']}"
    )
    if method == "auto":
        headline += f"; method: {summary['method']}"
    lines = [headline]
    if summary["note"]:
        lines.append(f"note: {summary['note']}")
    if output:
        lines.append(f"wrote {output}")
    else:
        lines += [f"{i} {j}" for i, j in summary["pairs"]]
    common.finish(summary, lines, as_json=as_json, ok=summary["ok"])
