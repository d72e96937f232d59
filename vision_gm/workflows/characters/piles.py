"""Sort or search a pile of unlabelled files, and draw contact sheets of the result.

This is the work of ``classify cluster`` and ``classify search``.
"""

from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.classification.parameters import ScoreOptions
from vision_gm.classification.piles.clustering import cluster_pile
from vision_gm.classification.piles.pile import Pile
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.tables.csv_writer import write_table
from vision_gm.parallel.progress import Progress
from vision_gm.report.charts import save_figure
from vision_gm.report.contact_sheets import Tile, contact_sheet
from vision_gm.workflows.characters.selection import Selection

_ROWS_PER_SHEET = 20
_MAX_SHEETS = 25
_TILES_PER_ROW = 10

# A tile before its image is read: its heading, its sample's name, and whether it is emphasised.
Caption = tuple[str, str, bool]


def run_clustering(
    selection: Selection, n_clusters: int, output: Path, options: ScoreOptions, progress: Progress
) -> dict[str, Any]:
    """Sort the selected pile into clusters, write clusters.csv and its sheets, and summarise them.

    The summary has the table's rows under "clusters", the size of each cluster, and a message for
    each image that was left out.
    """
    outputs = _output_folder(output, "clusters", selection.sources)
    examples, left_out = selection.read_examples([output / "clusters.csv"], options, progress)
    pile = Pile.fit(examples.characters, options)
    numbers, typicality = cluster_pile(pile, n_clusters, selection.n_jobs)
    rows = [
        {"id": name, "cluster": int(number), "typicality": float(cosine)}
        for name, number, cosine in zip(examples.names, numbers, typicality, strict=True)
    ]
    sheet_rows = []
    for number in np.unique(numbers):
        members = np.flatnonzero(numbers == number)
        members = members[np.argsort(-typicality[members], kind="stable")]
        places = np.linspace(0, len(members) - 1, min(len(members), _TILES_PER_ROW)).round()
        first, *others = (examples.names[member] for member in members[places.astype(int)])
        heading = f"cluster {number} ({len(members):,})"
        sheet_rows.append([(heading, first, True), *(("", name, False) for name in others)])
    title = "Each cluster and its size, from its most typical image to its least typical"
    with outputs:
        write_table(outputs.path("clusters.csv"), list(rows[0]), rows)
        _draw_sheets(outputs, "clusters", title, sheet_rows, [selection])
    return {"clusters": rows, "sizes": np.bincount(numbers), "left_out": left_out}


def run_search(
    selection: Selection,
    query_selection: Selection,
    count: int,
    output: Path,
    options: ScoreOptions,
    progress: Progress,
) -> dict[str, Any]:
    """Find each query's `count` nearest images in a pile, and write nearest.csv and its sheets.

    The summary has the table's rows under "nearest", and a message for each image of the pile or
    query that was left out.
    """
    outputs = _output_folder(output, "nearest", [*selection.sources, *query_selection.sources])
    table = output / "nearest.csv"
    next(query_selection.samples())  # A mistyped query fails before the pile is read.
    examples, left_out = selection.read_examples([table], options, progress)
    queries = query_selection.read([table], options, lambda done, total: None, examples.material)
    results = Pile.fit(examples.characters, options).search(
        queries.readings, count, selection.n_jobs
    )
    usable = [queries.names[image] for image in np.unique(queries.readings.image_indices)]
    rows, sheet_rows = [], []
    for query, (found, found_scores) in zip(usable, results, strict=True):
        captions = [("query", query, True)]
        for rank, (index, score) in enumerate(zip(found, found_scores, strict=True), start=1):
            name = examples.names[index]
            rows.append({"query": query, "rank": rank, "id": name, "score": float(score)})
            captions.append((f"score {score:.3f}", name, False))
        sheet_rows.append(captions[: 1 + _TILES_PER_ROW])
    title = "Each query, and its nearest images in the pile"
    with outputs:
        write_table(outputs.path("nearest.csv"), list(rows[0]), rows)
        _draw_sheets(outputs, "nearest", title, sheet_rows, [selection, query_selection])
    return {"nearest": rows, "left_out": left_out + queries.left_out}


def _output_folder(output: Path, stem: str, sources: list[Path]) -> OutputFolder:
    """Return the folder for a table and numbered contact sheets, whose names begin with `stem`."""
    return OutputFolder(
        output,
        [stem, *sources],
        [f"{stem}.csv", f"{stem}-1.png"],
        owns=rf"{stem}(\.csv|-\d+\.png)",
        inputs=sources,
    )


def _draw_sheets(
    outputs: OutputFolder,
    stem: str,
    title: str,
    rows: list[list[Caption]],
    selections: list[Selection],
) -> None:
    """Draw rows of captioned images on contact sheets, which are named `stem` and a number from 1.

    The images are read again from the `selections`. Only the first 500 rows are drawn.
    """
    rows = rows[: _MAX_SHEETS * _ROWS_PER_SHEET]
    images: dict[str, np.ndarray] = {}
    for selection in selections:
        images |= selection.tile_images(name for row in rows for _, name, _ in row)
    for number, start in enumerate(range(0, len(rows), _ROWS_PER_SHEET), start=1):
        tiles = [
            [
                Tile(images[name], heading, name, is_emphasised)
                for heading, name, is_emphasised in row
            ]
            for row in rows[start : start + _ROWS_PER_SHEET]
        ]
        save_figure(contact_sheet(title, tiles), outputs.path(f"{stem}-{number}.png"))
