"""Rank files by how doubtful their labels are, and draw the worst, for ``classify audit``."""

from pathlib import Path
from typing import Any

from vision_gm.classification.experiment.audit import audit_labels
from vision_gm.classification.parameters import ScoreOptions
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.tables.csv_writer import write_table
from vision_gm.parallel.progress import Progress
from vision_gm.report.charts import save_figure
from vision_gm.report.contact_sheets import Tile, contact_sheet
from vision_gm.workflows.characters.selection import Selection

_FILES = ("suspects.csv", "suspects.png")
_SHOWN_SUSPECTS = 24
_SUSPECTS_PER_ROW = 4
_ALONE_NOTE = "no other example has this label"


def run_audit(
    selection: Selection, output: Path, options: ScoreOptions, progress: Progress
) -> dict[str, Any]:
    """Audit the selected samples' labels, write the table and its picture, and return a summary.

    The summary has a row for every usable sample under "suspects", with the most suspect first. It
    also counts the samples that the others give another class and those that are alone in their
    class, and lists those left out.
    """
    outputs = OutputFolder(output, ["audit", *selection.sources], _FILES)
    examples, left_out = selection.read_examples(
        [output / name for name in _FILES], options, progress
    )
    rows = [
        {
            "id": examples.names[verdict.example],
            "label": str(examples.labels[verdict.example]),
            "label_probability": verdict.label_probability,
            "prediction": verdict.prediction,
            "confidence": verdict.confidence,
            "nearest": examples.names[verdict.nearest],
            "score": verdict.score,
            "note": _ALONE_NOTE if verdict.label_probability is None else "",
        }
        for verdict in audit_labels(examples, options, selection.n_jobs)
    ]
    with outputs:
        write_table(outputs.path("suspects.csv"), list(rows[0]), rows)
        _draw_suspects(outputs.path("suspects.png"), rows[:_SHOWN_SUSPECTS], selection)
    disputed = sum(row["label"] != row["prediction"] and not row["note"] for row in rows)
    alone = sum(bool(row["note"]) for row in rows)
    return {"suspects": rows, "disputed": disputed, "alone": alone, "left_out": left_out}


def _draw_suspects(path: Path, rows: list[dict[str, Any]], selection: Selection) -> None:
    """Draw each row's image beside the nearest example of the class that it was given."""
    images = selection.tile_images(row[key] for row in rows for key in ("id", "nearest"))
    tiles = []
    for rank, row in enumerate(rows, start=1):
        is_disputed = row["label"] != row["prediction"]
        likeness = f"{row['confidence']:.0%}: {row['prediction']}"
        tiles.append(Tile(images[row["id"]], f"{rank}. is {row['label']}?", row["id"], is_disputed))
        tiles.append(Tile(images[row["nearest"]], likeness, row["nearest"]))
    per_row = 2 * _SUSPECTS_PER_ROW
    sheet_rows = [tiles[start : start + per_row] for start in range(0, len(tiles), per_row)]
    title = "The most doubtful labels, each beside the nearest example of its likeliest class"
    save_figure(contact_sheet(title, sheet_rows), path)
