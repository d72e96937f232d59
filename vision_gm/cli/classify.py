"""Define the commands ``vision-gm classify fit`` and ``predict``: their flags and printing.

The work is done in workflows/characters/, which is imported lazily to keep ``--help`` quick.
"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from vision_gm.cli import classify_options as shared
from vision_gm.cli import options as common
from vision_gm.errors import InputError


def _prediction_line(row: dict[str, Any]) -> str:
    """Return the line to print for one result row: its name, and its class or its error.

    A remark is added if the image resembles none of the classes.
    """
    if row["reason"]:
        return f"{row['id']}: error: {row['reason']}"
    remark = " (like no class)" if row["like_no_class"] else ""
    return f"{row['id']}: {row['prediction']}{remark}"


def _sheet_lines(rows: list[dict[str, Any]]) -> list[str]:
    """Return the lines that print each sheet's name, its predictions as a grid, and any notes.

    An empty cell is shown as a dot, and a failed cell as a question mark.
    """
    from vision_gm.workflows.characters.sheet_pages import page_name_of_cell

    lines: list[str] = []
    last_page = last_grid_row = None
    for row in rows:
        if row.get("row") is None:  # The whole page could not be cut.
            lines.append(_prediction_line(row))
            continue
        page, grid_row = page_name_of_cell(row["id"]), row["row"]
        if page != last_page:
            lines.append(page)
        if page != last_page or grid_row != last_grid_row:
            lines.append("")
        symbols = {"ok": str(row["prediction"]), "blank": ".", "error": "?"}
        lines[-1] += " " + symbols[row["status"]]
        last_page, last_grid_row = page, grid_row
    notes = [f"{row['id']}: {row['note']}" for row in rows if row["status"] == "ok" and row["note"]]
    return lines + notes


def _assessment_lines(assessment: dict[str, Any]) -> list[str]:
    """Return the lines that print the error rates on labelled images, from `assess`'s summary.

    They give the overall and top-5 errors, the most confused classes, and the error that remains
    when the least confident images are rejected.
    """
    headline = "error {error:.2%} on the {labelled} labelled images; top-5 error {top_5_error:.2%}"
    lines = [headline.format(**assessment)]
    confusions = [
        "{label} as {prediction} ({count})".format(**pair) for pair in assessment["confused"]
    ]
    if confusions:
        lines.append(f"most confused: {', '.join(confusions)}")
    rejections = [
        "{rejected:.0%} leaves {error:.2%}".format(**row) for row in assessment["rejection"]
    ]
    lines.append(f"rejecting the least confident {', '.join(rejections)}")
    return lines


def fit(
    sources: shared.Sources,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The classifier to write.")
    ],
    classes: shared.Classes = None,
    per_class: shared.PerClass = None,
    labels: shared.Labels = None,
    class_folder: shared.ClassFolder = None,
    grid: shared.Grid = None,
    upright: shared.Upright = False,
    encoding: common.Encoding = None,
    method: shared.Method = None,
    alpha: Annotated[
        float | None, Option(help="Weight of the node labels against the links, from 0 to 1.")
    ] = None,
    neighbors: Annotated[
        int | None, Option("--neighbors", "-k", help="Number of neighbours that vote.")
    ] = None,
    weights: shared.Weights = None,
    shortlist: Annotated[
        int | None, Option(help="Most examples matched for a query; 0 matches all.")
    ] = None,
    metric: shared.Metric = None,
    adjacency: shared.Adjacency = None,
    keep_lines: shared.KeepLines = False,
    ink: shared.Ink = None,
    jobs: common.Jobs = -1,
    as_json: common.Json = False,
) -> None:
    """Store labelled characters as a classifier. Name a classifier first to add to it."""
    from vision_gm.parallel.progress import show_progress
    from vision_gm.workflows.characters.fit import fit_classifier

    if method == "labels":
        common.note_unused("the method 'labels' has no links", alpha=alpha, adjacency=adjacency)
    keywords = common.given_options(
        method=method,
        alpha=alpha,
        n_neighbors=neighbors,
        weights=weights,
        metric=metric,
        adjacency=adjacency,
        remove_lines=False if keep_lines else None,
        ink=ink,
        n_jobs=jobs,
    )
    if shortlist is not None:
        keywords["shortlist"] = shortlist or None  # The flag's 0 is the estimator's None.
    with show_progress("images") as progress:
        selection = shared.build_selection(
            sources,
            classes=classes,
            labels=labels,
            class_folder=class_folder,
            grid=grid,
            upright=upright,
            encoding=encoding,
            jobs=jobs,
            per_class=per_class,
        )
        summary = fit_classifier(selection, output, keywords, progress)
    lines = shared.left_out_lines(summary)
    lines.append(
        f"wrote {output}: {summary['samples']} samples of {len(summary['classes'])} classes"
    )
    common.finish(summary, lines, as_json=as_json, ok=not summary["left_out"])


def predict(
    classifier: Annotated[Path, Argument(help="A file written by 'classify fit'.")],
    sources: Annotated[list[Path], Argument(help="Images, folders or data files.")],
    output: common.OptionalOutput = None,
    explain: Annotated[
        bool, Option("--explain", help="Draw each query's neighbours and matches.")
    ] = False,
    only: Annotated[str | None, Option(metavar="A,B,C", help="Predict only these classes.")] = None,
    classes: shared.Classes = None,
    labels: shared.Labels = None,
    class_folder: shared.ClassFolder = None,
    grid: shared.Grid = None,
    upright: shared.Upright = False,
    encoding: common.Encoding = None,
    jobs: common.Jobs = -1,
    scheduler: common.Scheduler = None,
    as_json: common.Json = False,
) -> None:
    """Classify images with a saved classifier."""
    from vision_gm.parallel.progress import show_progress
    from vision_gm.workflows.characters.assessment import assess
    from vision_gm.workflows.characters.predict import predict_samples

    if explain and output is None:
        raise InputError("--explain needs a folder for its pictures; give -o DIR")
    selection = shared.build_selection(
        sources,
        classes=classes,
        labels=labels,
        class_folder=class_folder,
        grid=grid,
        upright=upright,
        encoding=encoding,
        jobs=jobs,
        part="test",
    )
    with show_progress("images") as progress:
        only_classes = shared.parse_list(only, str, "--only")
        rows = predict_samples(
            classifier, selection, output, explain, jobs, scheduler, progress, only_classes
        )
    lines = _sheet_lines(rows) if grid else [_prediction_line(row) for row in rows]
    assessment = assess(rows)
    if assessment["own_examples"]:
        lines.append(
            f"{assessment['own_examples']} of the images are the classifier's own examples, so no "
            "error is measured on them; 'classify cv' and 'classify audit' test the examples"
        )
    if assessment["error"] is not None:
        lines += _assessment_lines(assessment)
    if output:
        lines.append(f"wrote {output / 'results.csv'}")
        if assessment["error"]:
            lines.append(f"drew the mistakes and the rejection curve in {output}")
        if grid:
            lines.append(f"wrote each sheet's table and picture to {output / 'sheets'}")
    ok = all(row["status"] != "error" for row in rows)
    common.finish({"predictions": rows} | assessment, lines, as_json=as_json, ok=ok)
