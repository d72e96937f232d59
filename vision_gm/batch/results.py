"""Writes results.csv and the report of a batch or a study, with the reviewer's decisions applied.

A run does this at its end, and ``vision-gm review`` after each decision.
"""

from collections.abc import Sequence
from pathlib import Path

from vision_gm.batch import store
from vision_gm.batch.decisions import Row, apply_decisions, bind_decisions
from vision_gm.errors import InputError
from vision_gm.io.files import write_bytes
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.saved.runs import SavedRun, read_run
from vision_gm.io.tables.csv_writer import write_table
from vision_gm.report.page import render_page


def take_up_earlier_run(folder: Path) -> list[Row]:
    """Return the rows of a folder's last run, if any, and tie typed decisions to those results.

    A run calls this first, so that acceptances that were typed into review.csv lapse like any
    others if the results change. A faulty review.csv is refused here, before any work is done.
    """
    try:
        rows = read_run(folder).rows
    except InputError:
        rows = []
    bind_decisions(folder, rows, strict=False)
    return rows


def decided_rows(folder: Path, run: SavedRun) -> list[Row]:
    """Return a run's rows with the decisions of the folder's review.csv applied.

    The file is rewritten if a decision has to be tied to its row, as one typed by hand has. A typed
    decision on an unknown id raises `InputError`.
    """
    return apply_decisions(run.rows, bind_decisions(folder, run.rows))


def write_results(
    outputs: OutputFolder, run: SavedRun, rows: Sequence[Row], columns: Sequence[str]
) -> None:
    """Write results.csv with these columns, and report.html, from a run's decided rows.

    The rows of eyes with a single image appear only in the report.
    """
    write_table(outputs.path(store.RESULTS), columns, without_singles(rows))
    page = render_page(run.kind, rows, linked_files(run), run.group_sizes)
    write_bytes(outputs.path(store.REPORT), page.encode(errors="backslashreplace"))


def without_singles(rows: Sequence[Row]) -> list[Row]:
    """Leave out the rows of eyes with a single image, which only the report shows."""
    return [row for row in rows if row["status"] != "single"]


def linked_files(run: SavedRun) -> list[str]:
    """Return the names of the run's tables and charts, to which its report links."""
    if run.kind == "study":
        return [*store.STUDY_FILES, store.RESULTS]
    return [store.RESULTS, store.GROUPS] if run.group_sizes else [store.RESULTS]
