"""``vision-gm classify fit | predict | cv``."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from vision_gm.cli import options as common
from vision_gm.errors import InputError

app = common.new_app()

Sources = Annotated[
    list[Path], Argument(help="Folders with a subfolder a class, data files, or zip archives.")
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
        help="The images are sheets of so many cells; --labels has their shape.",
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


def _selection(
    sources: list[Path],
    classes: str | None,
    labels: Path | None,
    encoding: str | None,
    grid: str | None,
    jobs: int,
    *,
    class_folder: str | None,
    upright: bool,
    per_class: int | None = None,
    part: str = "train",
) -> Any:
    from vision_gm.checks import as_choice
    from vision_gm.io.characters.records import Reading
    from vision_gm.io.characters.splits import CLASS_FOLDERS
    from vision_gm.threads import as_jobs
    from vision_gm.workflows.characters.selection import Selection
    from vision_gm.workflows.characters.sheets import parse_grid

    if class_folder is not None:
        as_choice(class_folder, "--class-folder", CLASS_FOLDERS)
    return Selection(
        sources,
        _listed(classes, str, "--classes"),
        Reading(labels, encoding, part, class_folder=class_folder),
        per_class,
        None if grid is None else parse_grid(grid),
        as_jobs(jobs),
        upright,
    )


def _listed(text: str | None, kind: Callable[[str], Any], flag: str) -> list | None:
    """Split a list at its commas. A comma that is itself a label stands in quotation marks."""
    if text is None:
        return None
    items = re.findall(r'"(,)"|([^,，]+)', text)
    try:
        return [kind(comma or item.strip()) for comma, item in items]
    except ValueError:
        raise InputError(f"{flag} must be numbers with commas between, not {text!r}") from None


def _left_out(summary: dict[str, Any]) -> list[str]:
    return [f"left out: {reason}" for reason in summary["left_out"]]


def _prediction_line(row: dict[str, Any]) -> str:
    if row["reason"]:
        return f"{row['id']}: error: {row['reason']}"
    flag = " (like no class)" if row["like_no_class"] else ""
    return f"{row['id']}: {row['prediction']}{flag}"


def _sheet_lines(rows: list[dict[str, Any]]) -> list[str]:
    """Each sheet's name, and its readings row by row, with a dot for an empty cell."""
    lines, last = list[str](), None
    for row in rows:
        if row.get("row") is None:
            lines.append(_prediction_line(row))
            continue
        place = row["id"].rpartition("[")[0], row["row"]
        lines += [place[0]] * (last is None or place[0] != last[0]) + [""] * (place != last)
        lines[-1] += " " + {"ok": str(row["prediction"]), "blank": ".", "error": "?"}[row["status"]]
        last = place
    return lines + [
        f"{row['id']}: {row['note']}" for row in rows if row["status"] == "ok" and row["note"]
    ]


def _assessment_lines(found: dict[str, Any]) -> list[str]:
    pairs = ("{label} as {prediction} ({count})".format(**pair) for pair in found["confused"])
    rejected = ("{error:.2%} without {rejected:.0%}".format(**row) for row in found["rejection"])
    return [
        "error {error:.2%} on the {labelled} labelled images; top-5 error {top_5_error:.2%}".format(
            **found
        ),
        *[f"most confused: {', '.join(pairs)}"] * bool(found["confused"]),
        f"error without the least confident images: {', '.join(rejected)}",
    ]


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
    alpha: Annotated[float | None, Option(help="Weight of the labels against the links.")] = None,
    neighbors: Annotated[
        int | None, Option("--neighbors", "-k", help="Neighbours that vote.")
    ] = None,
    weights: Weights = None,
    shortlist: Annotated[
        int | None, Option(help="Most samples matched for a query; 0 is all.")
    ] = None,
    metric: Metric = None,
    adjacency: Adjacency = None,
    keep_lines: KeepLines = False,
    jobs: common.Jobs = -1,
    as_json: common.Json = False,
) -> None:
    """Store labelled characters as a classifier. Name a classifier first to add to it."""
    from vision_gm.parallel.progress import showing_progress
    from vision_gm.workflows.characters.fit import fit_classifier

    if method == "labels":
        common.note_unused("the method 'labels' has no links", alpha=alpha, adjacency=adjacency)
    chosen = common.given(
        method=method,
        alpha=alpha,
        n_neighbors=neighbors,
        weights=weights,
        metric=metric,
        adjacency=adjacency,
        remove_lines=False if keep_lines else None,
        n_jobs=jobs,
    )
    chosen |= {} if shortlist is None else {"shortlist": shortlist or None}
    with showing_progress("images") as progress:
        summary = fit_classifier(
            _selection(
                sources,
                classes,
                labels,
                encoding,
                grid,
                jobs,
                class_folder=class_folder,
                upright=upright,
                per_class=per_class,
            ),
            output,
            chosen,
            progress,
        )
    line = f"wrote {output}: {summary['samples']} samples of {len(summary['classes'])} classes"
    common.finish(summary, [*_left_out(summary), line], as_json=as_json, ok=not summary["left_out"])


@app.command()
def predict(
    classifier: Annotated[Path, Argument(help="A file written by 'classify fit'.")],
    sources: Annotated[list[Path], Argument(help="Images, folders or data files.")],
    output: common.OptionalOutput = None,
    explain: Annotated[
        bool, Option("--explain", help="Draw each query's neighbours and matches.")
    ] = False,
    only: Annotated[str | None, Option(metavar="A,B,C", help="Give only these classes.")] = None,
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
    """Classify images."""
    from vision_gm.parallel.progress import showing_progress
    from vision_gm.workflows.characters.assessment import assess
    from vision_gm.workflows.characters.predict import predict_samples

    if explain and output is None:
        raise InputError("--explain needs a folder for its pictures; give -o DIR")
    selection = _selection(
        sources,
        classes,
        labels,
        encoding,
        grid,
        jobs,
        class_folder=class_folder,
        upright=upright,
        part="test",
    )
    with showing_progress("images") as progress:
        rows = predict_samples(
            classifier,
            selection,
            output,
            explain,
            jobs,
            scheduler,
            progress,
            _listed(only, str, "--only"),
        )
    lines = _sheet_lines(rows) if grid else list(map(_prediction_line, rows))
    found = assess(rows)
    lines += [] if found["error"] is None else _assessment_lines(found)
    lines += [f"wrote {output / 'results.csv'}"] if output else []
    lines += [f"drew the mistakes and the rejection curve in {output}"] * bool(
        output and found["error"]
    )
    lines += (
        [f"wrote each sheet's table and picture to {output / 'sheets'}"] if output and grid else []
    )
    ok = all(row["status"] != "error" for row in rows)
    common.finish({"predictions": rows} | found, lines, as_json=as_json, ok=ok)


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
    folds: Annotated[int | None, Option(help="5 by default.")] = None,
    repeats: Annotated[int | None, Option(help="10 by default; 1 above 5,000 samples.")] = None,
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
    from vision_gm.classification.experiment.cross_validation import WHOLE, Plan
    from vision_gm.classification.scoring.settings import Options
    from vision_gm.parallel.progress import showing_progress
    from vision_gm.workflows.characters.cv import FILES, run_experiment

    if method == "labels":
        common.note_unused("the method 'labels' has no links", alphas=alphas, adjacency=adjacency)
    swept = {"alphas": _listed(alphas, float, "--alphas"), "ks": _listed(ks, int, "--ks")}
    plan = Plan(**common.given(**swept, folds=folds, repeats=repeats, weights=weights, rng=rng))
    options = Options(
        **common.given(
            method=method,
            alpha=plan.alphas and max(plan.alphas),
            metric=metric,
            adjacency=adjacency,
        ),
        remove_lines=not keep_lines,
    )
    selection = _selection(
        sources,
        classes,
        labels,
        encoding,
        grid,
        jobs,
        class_folder=class_folder,
        upright=upright,
        per_class=per_class,
    )
    with showing_progress("rounds") as progress:
        summary = run_experiment(selection, output, options, plan, jobs, progress)
    lines = _left_out(summary)
    lines += ["{method:<30} {error:6.1%} +- {std:.1%}".format(**row) for row in summary["table"]]
    lines += [f"every row of graph matching but '{WHOLE}' is of the matching alone"]
    lines += ["chosen most often: alpha {alpha:g}, k {k}".format(**summary["chosen"])]
    lines += [f"wrote to {output}: {', '.join(FILES)}"] if output else []
    common.finish(summary, lines, as_json=as_json, ok=not summary["left_out"])
