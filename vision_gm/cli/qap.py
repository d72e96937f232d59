"""The command ``vision-gm qap``, which solves a quadratic assignment problem in a QAPLIB file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vision_gm.cli import options as common


def qap(
    file: Annotated[Path, Argument(help="A QAPLIB .dat file.")],
    method: Annotated[
        str | None, Option(help="A solver of 'match', run alone; by default FAQ and local search.")
    ] = None,
    n_init: Annotated[int | None, Option(help="The number of runs; the best is kept.")] = None,
    swaps: Annotated[
        int | None, Option(help="The number of swaps in the local search after each run.")
    ] = None,
    rng: common.Rng = 0,
    as_json: common.Json = False,
) -> None:
    """Solve a quadratic assignment problem."""
    from vision_gm.io.graphs.qaplib import read_qap
    from vision_gm.matching.qap import solve_qap

    result = solve_qap(*read_qap(file), method=method, n_init=n_init, local_search=swaps, rng=rng)
    lines = [
        f"objective {result.objective:.15g}",
        f"assignment, from 0: {' '.join(map(str, result.assignment))}",
    ]
    summary = {"objective": result.objective, "assignment": result.assignment}
    common.finish(summary, lines, as_json=as_json)
