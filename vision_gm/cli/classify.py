"""Define the commands ``vision-gm classify fit``, ``predict`` and ``cv``: their flags and printing.

The work is done in workflows/characters/, which is imported lazily to keep ``--help`` quick.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from vision_gm.cli import options as common
from vision_gm.errors import InputError

if TYPE_CHECKING:
    from vision_gm.workflows.characters.selection import Selection

app = common.new_app()

Sources = Annotated[
    list[Path],
    Argument(help="Folders with a subfolder for each class, data files, or zip archives."),
]
Classes = Annotated[str | None, Option(metavar="A,B,C", help="Use only these classes.")]
PerClass = Annotated[int | None, Option(metavar="N", help="Use N of each class, drawn at random.")]
Labels = Annotated[
    Path | None,
    Option(metavar="FILE", help="A table of labels, by file name, id or a data file's order."),
]
Grid = Annotated[
    str | None,
    Option(
        metavar="ROWSxCOLUMNS",
        help="The images are sheets with this grid of cells; --labels then has the same shape.",
    ),
]
Upright = Annotated[bool, Option("--upright", help="Take each sheet the way up that it lies.")]
ClassFolder = Annotated[
    str | None,
    Option(help="Of nested folders, the class is the 'top', the 'parent' or the 'path'."),
]
Method = Annotated[str | None, Option(help="A solver of 'match'; ga by default.")]
Metric = Annotated[str | None, Option(help="'warp' (default), or the PATH paper's 'objective'.")]
Adjacency = Annotated[str | None, Option(help="Link weights: 'exp' (default) or 'binary'.")]
KeepLines = Annotated[
    bool, Option("--keep-lines", help="Do not remove printed boxes, rules and guide crosses.")
]
Weights = Annotated[str | None, Option(help="The vote: 'kriging' (default) or 'uniform'.")]


def _build_selection(
    sources: list[Path],
    *,
    classes: str | None,
    labels: Path | None,
    class_folder: str | None,
    grid: str | None,
    upright: bool,
    encoding: str | None,
    jobs: int,
    per_class: int | None = None,
    part: str = "train",
) -> "Selection":
    """Parse and validate the flags that say which samples a command reads, and return them.

    No sample is read yet. `classes` is a comma-separated list of the classes to keep, `per_class`
    limits the samples of each, and `grid` gives a sheet's rows and columns. `part` is the split to
    take from a data set that has several: "train" or "test".
    """
    from vision_gm.checks import as_choice
    from vision_gm.io.characters.data_files import SampleOptions
    from vision_gm.io.characters.splits import CLASS_FOLDERS
    from vision_gm.threads import as_jobs
    from vision_gm.workflows.characters.selection import Selection
    from vision_gm.workflows.characters.sheet_pages import parse_grid

    if class_folder is not None:
        as_choice(class_folder, "--class-folder", CLASS_FOLDERS)
    return Selection(
        sources,
        classes=_parse_list(classes, str, "--classes"),
        read_options=SampleOptions(labels, encoding, part, class_folder=class_folder),
        per_class=per_class,
        grid=None if grid is None else parse_grid(grid),
        n_jobs=as_jobs(jobs),
        upright=upright,
    )


def _parse_list(text: str | None, convert: Callable[[str], Any], flag: str) -> list | None:
    """Split a flag's value at its commas, and `convert` each item. None, for no flag, gives None.

    A comma that is itself a label stands in quotation marks.
    """
    if text is None:
        return None
    items = re.findall(r'"(,)"|([^,，]+)', text)
    try:
        return [convert(quoted_comma or item.strip()) for quoted_comma, item in items]
    except ValueError:
        raise InputError(f"{flag} must be numbers with commas between, not {text!r}") from None


def _left_out_lines(summary: dict[str, Any]) -> list[str]:
    """Return a line to print for each sample or page that a command had to leave out."""
    return [f"left out: {reason}" for reason in summary["left_out"]]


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
        "{error:.2%} without {rejected:.0%}".format(**row) for row in assessment["rejection"]
    ]
    lines.append(f"error without the least confident images: {', '.join(rejections)}")
    return lines


@app.command()
def fit(
    sources: Sources,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The classifier to write.")
    ],
    classes: Classes = None,
    per_class: PerClass = None,
    labels: Labels = None,
    class_folder: ClassFolder = None,
    grid: Grid = None,
    upright: Upright = False,
    encoding: common.Encoding = None,
    method: Method = None,
    alpha: Annotated[
        float | None, Option(help="Weight of the node labels against the links, from 0 to 1.")
    ] = None,
    neighbors: Annotated[
        int | None, Option("--neighbors", "-k", help="Number of neighbours that vote.")
    ] = None,
    weights: Weights = None,
    shortlist: Annotated[
        int | None, Option(help="Most examples matched for a query; 0 matches all.")
    ] = None,
    metric: Metric = None,
    adjacency: Adjacency = None,
    keep_lines: KeepLines = False,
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
        n_jobs=jobs,
    )
    if shortlist is not None:
        keywords["shortlist"] = shortlist or None  # The flag's 0 is the estimator's None.
    with show_progress("images") as progress:
        selection = _build_selection(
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
    lines = _left_out_lines(summary)
    lines.append(
        f"wrote {output}: {summary['samples']} samples of {len(summary['classes'])} classes"
    )
    common.finish(summary, lines, as_json=as_json, ok=not summary["left_out"])


@app.command()
def predict(
    classifier: Annotated[Path, Argument(help="A file written by 'classify fit'.")],
    sources: Annotated[list[Path], Argument(help="Images, folders or data files.")],
    output: common.OptionalOutput = None,
    explain: Annotated[
        bool, Option("--explain", help="Draw each query's neighbours and matches.")
    ] = False,
    only: Annotated[str | None, Option(metavar="A,B,C", help="Predict only these classes.")] = None,
    classes: Classes = None,
    labels: Labels = None,
    class_folder: ClassFolder = None,
    grid: Grid = None,
    upright: Upright = False,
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
    selection = _build_selection(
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
        only_classes = _parse_list(only, str, "--only")
        rows = predict_samples(
            classifier, selection, output, explain, jobs, scheduler, progress, only_classes
        )
    lines = _sheet_lines(rows) if grid else [_prediction_line(row) for row in rows]
    assessment = assess(rows)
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


@app.command()
def cv(
    sources: Sources,
    output: common.OptionalOutput = None,
    classes: Classes = None,
    per_class: PerClass = None,
    labels: Labels = None,
    class_folder: ClassFolder = None,
    grid: Grid = None,
    upright: Upright = False,
    encoding: common.Encoding = None,
    alphas: Annotated[str | None, Option(metavar="A,B,C", help="The alphas to try.")] = None,
    ks: Annotated[
        str | None, Option(metavar="A,B,C", help="The numbers of neighbours to try.")
    ] = None,
    folds: Annotated[int | None, Option(help="Number of folds; 5 by default.")] = None,
    repeats: Annotated[
        int | None, Option(help="Number of repeats; 10 by default, or 1 above 5,000 samples.")
    ] = None,
    method: Method = None,
    weights: Weights = None,
    metric: Metric = None,
    adjacency: Adjacency = None,
    keep_lines: KeepLines = False,
    rng: common.Rng = 0,
    jobs: common.Jobs = -1,
    as_json: common.Json = False,
) -> None:
    """Cross-validate over alpha and k, beside the baselines."""
    from vision_gm.classification.experiment.cross_validation import (
        WHOLE_CLASSIFIER_ROW,
        ExperimentPlan,
    )
    from vision_gm.classification.parameters import ScoreOptions
    from vision_gm.parallel.progress import show_progress
    from vision_gm.workflows.characters.cross_validate import FILES, run_experiment

    if method == "labels":
        common.note_unused("the method 'labels' has no links", alphas=alphas, adjacency=adjacency)
    plan = ExperimentPlan(
        **common.given_options(
            alphas=_parse_list(alphas, float, "--alphas"),
            ks=_parse_list(ks, int, "--ks"),
            folds=folds,
            repeats=repeats,
            weights=weights,
            rng=rng,
        )
    )
    # The largest alpha stands for them all, so that a method which cannot use labels fails early.
    alpha = max(plan.alphas) if plan.alphas else plan.alphas
    options = ScoreOptions(
        **common.given_options(method=method, alpha=alpha, metric=metric, adjacency=adjacency),
        remove_lines=not keep_lines,
    )
    selection = _build_selection(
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
    with show_progress("rounds") as progress:
        summary = run_experiment(selection, output, options, plan, jobs, progress)
    lines = _left_out_lines(summary)
    lines += ["{method:<30} {error:6.1%} +- {std:.1%}".format(**row) for row in summary["table"]]
    lines.append(f"all graph-matching rows but '{WHOLE_CLASSIFIER_ROW}' use the matching alone")
    lines.append("chosen most often: alpha {alpha:g}, k {k}".format(**summary["chosen"]))
    if output:
        lines.append(f"wrote to {output}: {', '.join(FILES)}")
    common.finish(summary, lines, as_json=as_json, ok=not summary["left_out"])
