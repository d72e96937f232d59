"""Define the commands ``vision-gm classify cv``, ``audit``, ``cluster`` and ``search``.

The work is done in workflows/characters/, which is imported lazily to keep ``--help`` quick.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from vision_gm.cli import classify_options as shared
from vision_gm.cli import options as common

if TYPE_CHECKING:
    from vision_gm.classification.parameters import ScoreOptions
    from vision_gm.workflows.characters.selection import Selection

_PRINTED_SUSPECTS = 10


def _score_options(keep_lines: bool, **options: Any) -> "ScoreOptions":
    """Return the score's options from the values of flags, of which None means the default."""
    from vision_gm.classification.parameters import ScoreOptions

    return ScoreOptions(**common.given_options(**options), remove_lines=not keep_lines)


def _pile_selection(sources: list[Path], encoding: str | None, jobs: int) -> "Selection":
    """Return the selection of every image in the sources, whatever its label or split."""
    from vision_gm.io.characters.data_files import SampleOptions
    from vision_gm.threads import as_jobs
    from vision_gm.workflows.characters.selection import Selection

    options = SampleOptions(encoding=encoding)
    return Selection(sources, read_options=options, n_jobs=as_jobs(jobs), is_pile=True)


def _experiment_lines(summary: dict[str, Any]) -> list[str]:
    """Return the lines that print a cross-validation's table, and its learning curve if it has one.

    Each method's p-value is that of its paired test against the table's first method.
    """
    first_method = summary["table"][0]["method"]
    p_values = {}
    for row in summary["comparisons"]:
        if row["method"] == first_method:
            p_values[row["baseline"]] = f"{row['p_value']:.2g}"
        elif row["baseline"] == first_method:
            p_values[row["method"]] = f"{row['p_value']:.2g}"
    measures = "{error:6.1%}  {error_low:6.1%} to {error_high:6.1%}  {macro_f1:8.3f}"
    lines = [f"{'method':<28}  error      95% interval  macro-F1  repeats  p against the first"]
    for row in summary["table"]:
        p_value = p_values.get(row["method"], "")
        line = f"{row['method']:<28} {measures.format(**row)}  {row['repeats']:7}  {p_value}"
        lines.append(line.rstrip())
    if summary["learning_curve"]:
        lines.append("examples a class, on the first repeat's folds:")
    for row in summary["learning_curve"]:
        lines.append(f"{row['examples_per_class']:<5} {row['method']:<22} {measures.format(**row)}")
    if summary["groups"]:
        lines.append(f"each of the {summary['groups']} groups was kept in one fold")
    return lines


def cv(
    sources: shared.Sources,
    output: common.OptionalOutput = None,
    classes: shared.Classes = None,
    per_class: shared.PerClass = None,
    labels: shared.Labels = None,
    class_folder: shared.ClassFolder = None,
    grid: shared.Grid = None,
    upright: shared.Upright = False,
    encoding: common.Encoding = None,
    groups: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="Keep each writer or document in one fold: a column of --labels or of the data "
            "file, or 'file', 'top-folder' or 'parent-folder'.",
        ),
    ] = None,
    learning_curve: Annotated[
        str | None,
        Option(metavar="A,B,C", help="Also measure the error with so many examples a class."),
    ] = None,
    alphas: Annotated[str | None, Option(metavar="A,B,C", help="The alphas to try.")] = None,
    ks: Annotated[
        str | None, Option(metavar="A,B,C", help="The numbers of neighbours to try.")
    ] = None,
    folds: Annotated[int | None, Option(help="Number of folds; 5 by default.")] = None,
    repeats: Annotated[
        int | None, Option(help="Number of repeats; 10 by default, or 1 above 5,000 samples.")
    ] = None,
    method: shared.Method = None,
    weights: shared.Weights = None,
    metric: shared.Metric = None,
    adjacency: shared.Adjacency = None,
    keep_lines: shared.KeepLines = False,
    ink: shared.Ink = None,
    rng: common.Rng = 0,
    jobs: common.Jobs = -1,
    as_json: common.Json = False,
) -> None:
    """Cross-validate over alpha and k, beside the baselines."""
    from vision_gm.classification.experiment.cross_validation import (
        WHOLE_CLASSIFIER_ROW,
        ExperimentPlan,
    )
    from vision_gm.parallel.progress import show_progress
    from vision_gm.workflows.characters.cross_validate import run_experiment

    if method == "labels":
        common.note_unused("the method 'labels' has no links", alphas=alphas, adjacency=adjacency)
    plan = ExperimentPlan(
        **common.given_options(
            alphas=shared.parse_list(alphas, float, "--alphas"),
            ks=shared.parse_list(ks, int, "--ks"),
            folds=folds,
            repeats=repeats,
            weights=weights,
            rng=rng,
            learning_curve=shared.parse_list(learning_curve, int, "--learning-curve"),
        )
    )
    # The largest alpha stands for them all, so that a method which cannot use labels fails early.
    alpha = max(plan.alphas) if plan.alphas else None
    options = _score_options(
        keep_lines, method=method, alpha=alpha, metric=metric, adjacency=adjacency, ink=ink
    )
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
    with show_progress("rounds") as progress:
        summary = run_experiment(selection, groups, output, options, plan, progress)
    lines = shared.left_out_lines(summary)
    lines += _experiment_lines(summary)
    lines.append(f"all graph-matching rows but '{WHOLE_CLASSIFIER_ROW}' use the matching alone")
    lines.append("chosen most often: alpha {alpha:g}, k {k}".format(**summary["chosen"]))
    if output:
        lines.append(f"wrote the tables and their charts to {output}")
    common.finish(summary, lines, as_json=as_json, ok=not summary["left_out"])


def audit(
    sources: shared.Sources,
    output: common.Output,
    classes: shared.Classes = None,
    per_class: shared.PerClass = None,
    labels: shared.Labels = None,
    class_folder: shared.ClassFolder = None,
    grid: shared.Grid = None,
    upright: shared.Upright = False,
    encoding: common.Encoding = None,
    keep_lines: shared.KeepLines = False,
    ink: shared.Ink = None,
    jobs: common.Jobs = -1,
    as_json: common.Json = False,
) -> None:
    """Rank labelled characters by how doubtful their labels are."""
    from vision_gm.parallel.progress import show_progress
    from vision_gm.workflows.characters.audit import run_audit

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
    with show_progress("images") as progress:
        summary = run_audit(selection, output, _score_options(keep_lines, ink=ink), progress)
    lines = shared.left_out_lines(summary)
    suspects, n_disputed = summary["suspects"], summary["disputed"]
    lines += [
        "{id}: labelled {label}, but looks like {prediction} ({confidence:.0%})".format(**row)
        for row in suspects[: min(n_disputed, _PRINTED_SUSPECTS)]
    ]
    lines.append(f"the other examples dispute {n_disputed} of the {len(suspects)} labels")
    if summary["alone"]:
        lines.append(f"{summary['alone']} more are alone in their class, and may be misspelt")
    lines.append(f"wrote suspects.csv and suspects.png to {output}")
    common.finish(summary, lines, as_json=as_json, ok=not summary["left_out"])


def cluster(
    pile: Annotated[
        list[Path], Argument(help="Images, folders or data files; no labels are read.")
    ],
    clusters: Annotated[int, Option(metavar="N", min=1, help="The number of clusters.")],
    output: common.Output,
    encoding: common.Encoding = None,
    keep_lines: shared.KeepLines = False,
    ink: shared.Ink = None,
    jobs: common.Jobs = -1,
    as_json: common.Json = False,
) -> None:
    """Sort unlabelled characters into clusters of similar ones."""
    from vision_gm.parallel.progress import show_progress
    from vision_gm.workflows.characters.piles import run_clustering

    selection, options = _pile_selection(pile, encoding, jobs), _score_options(keep_lines, ink=ink)
    with show_progress("images") as progress:
        summary = run_clustering(selection, clusters, output, options, progress)
    lines = shared.left_out_lines(summary)
    sizes = summary["sizes"]
    lines.append(f"{sum(sizes)} images in {len(sizes)} clusters of {min(sizes)} to {max(sizes)}")
    lines.append(f"wrote clusters.csv and its contact sheets to {output}")
    common.finish(summary, lines, as_json=as_json, ok=not summary["left_out"])


def search(
    pile: Annotated[Path, Argument(help="A folder, data file or zip archive to search in.")],
    queries: Annotated[list[Path], Argument(help="The images to search for.")],
    output: common.Output,
    count: Annotated[int, Option(metavar="N", min=1, help="Images to find for each query.")] = 10,
    encoding: common.Encoding = None,
    keep_lines: shared.KeepLines = False,
    ink: shared.Ink = None,
    jobs: common.Jobs = -1,
    as_json: common.Json = False,
) -> None:
    """Find the characters in a pile that are most like each query."""
    from vision_gm.parallel.progress import show_progress
    from vision_gm.workflows.characters.piles import run_search

    with show_progress("images") as progress:
        summary = run_search(
            _pile_selection([pile], encoding, jobs),
            _pile_selection(queries, encoding, jobs),
            count,
            output,
            _score_options(keep_lines, ink=ink),
            progress,
        )
    lines = shared.left_out_lines(summary)
    best = (row for row in summary["nearest"] if row["rank"] == 1)
    lines += ["{query}: {id} (score {score:.3f})".format(**row) for row in best]
    lines.append(f"wrote nearest.csv and its contact sheets to {output}")
    common.finish(summary, lines, as_json=as_json, ok=not summary["left_out"])
