"""Cross-validate on labelled files, and write the tables and figures, for ``classify cv``."""

import re
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.classification.examples import Examples
from vision_gm.classification.experiment.cross_validation import (
    WHOLE_CLASSIFIER_ROW,
    ExperimentPlan,
    ExperimentResult,
    cross_validate,
)
from vision_gm.classification.experiment.statistics import (
    difference_interval,
    error_interval,
    macro_f1,
    paired_p_value,
)
from vision_gm.classification.parameters import ScoreOptions
from vision_gm.errors import notify
from vision_gm.io.files import write_json
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.tables.csv_writer import write_table
from vision_gm.parallel.progress import Progress
from vision_gm.release import VERSION
from vision_gm.report.charts import save_figure
from vision_gm.report.classifier_charts import (
    confusion_figure,
    error_curve_figure,
    learning_curve_figure,
)
from vision_gm.workflows.characters.groups import groups_of_examples, read_groups
from vision_gm.workflows.characters.selection import Selection

_FILES = (
    "table.csv", "comparisons.csv", "folds.csv", "predictions.csv", "error-by-alpha.png",
    "error-by-k.png", "confusion.png", "experiment.json",
)  # fmt: skip
_CURVE_FILES = ("learning-curve.csv", "learning-curve.png")

Row = dict[str, Any]


def run_experiment(
    selection: Selection,
    group_source: str | None,
    output: Path | None,
    options: ScoreOptions,
    plan: ExperimentPlan,
    progress: Progress,
) -> dict[str, Any]:
    """Cross-validate on the selected samples, and return the contents of experiment.json.

    `group_source` says where the samples' groups are found, if each group is to stay in one fold.
    `options` define the score, and `plan` the folds and the values of alpha and k to try. If an
    `output` folder is given, that file, the tables and the charts are written there.
    """
    names = (*_FILES, *_CURVE_FILES) if plan.learning_curve else _FILES
    outputs, output_files = None, []
    if output:
        owned = "|".join(map(re.escape, (*_FILES, *_CURVE_FILES)))
        outputs = OutputFolder(output, ["cv", *selection.sources], names, owns=owned)
        output_files = [output / name for name in names]
    group_by_name = read_groups(selection, group_source) if group_source else {}
    examples, left_out = selection.read_examples(output_files, options, lambda done, total: None)
    groups = groups_of_examples(examples, group_by_name, group_source) if group_source else None
    n_images = len(examples.labels)
    n_copies = n_images - len(np.unique(examples.characters.gather("keys")))
    if n_copies:
        notify(
            f"{n_copies} of the {n_images} images are identical to another; each is tested without "
            "its copies among the examples"
        )
    result = cross_validate(examples, groups, options, plan, selection.n_jobs, progress)
    summary = _summarise(result) | {
        "groups": len(set(groups)) if groups else None,
        "left_out": left_out,
        "identical": n_copies,
        "settings": {
            "release": VERSION,
            "sources": [path.name for path in selection.sources],
            "per_class": selection.per_class,
            "groups": group_source,
            "folds": int(result.folds.max()) + 1,
            "rng": plan.rng,
            "weights": plan.weights,
            **asdict(options),
            **examples.material._asdict(),
        },
    }
    if outputs:
        with outputs:
            _write_predictions(outputs.path("predictions.csv"), result, examples, groups)
            _write_files(outputs, result, summary)
    return summary


def _measures(predictions: np.ndarray, result: ExperimentResult) -> Row:
    """Return the error with its interval, and the macro-F1, of predictions by (repeat, image)."""
    interval = error_interval((predictions != result.codes).mean(axis=0), result.units)
    return {
        "error": interval.value,
        "error_low": interval.low,
        "error_high": interval.high,
        "macro_f1": macro_f1(predictions, result.codes),
        "repeats": len(predictions),
        "images": len(result.codes),
    }


def _comparisons(result: ExperimentResult) -> Iterator[Row]:
    """Yield paired tests of the first method, and of the whole classifier, against each other one.

    Two methods are compared on the repeats that both have. A negative difference favours the first.
    """
    methods = list(result.predictions)
    first_method = methods[0]
    for method in (first_method, WHOLE_CLASSIFIER_ROW):
        if method not in methods:
            continue
        for baseline in methods:
            if baseline in (method, WHOLE_CLASSIFIER_ROW):
                continue
            ours, theirs = result.predictions[method], result.predictions[baseline]
            repeats = min(len(ours), len(theirs))
            differences = (ours[:repeats] != result.codes).mean(axis=0)
            differences -= (theirs[:repeats] != result.codes).mean(axis=0)
            interval = difference_interval(differences, result.units)
            yield {
                "method": method,
                "baseline": baseline,
                "difference": interval.value,
                "difference_low": interval.low,
                "difference_high": interval.high,
                "p_value": paired_p_value(differences, result.units),
                "repeats": repeats,
            }


def _summarise(result: ExperimentResult) -> dict[str, Any]:
    """Return the result for experiment.json. Its lists of rows are also written as tables."""
    alpha, k = result.chosen
    fold_errors = {method: result.fold_errors(method) for method in result.predictions}
    return {
        "format": "vision-gm experiment",
        "version": 2,
        "table": [
            # "error" is given its place here, and its value by the measures.
            {"method": method, "error": None, "std": fold_errors[method].std()}
            | _measures(predictions, result)
            for method, predictions in result.predictions.items()
        ],
        "comparisons": list(_comparisons(result)),
        "folds": [
            {
                "method": method,
                "repeat": repeat,
                "fold": fold,
                "images": int(np.count_nonzero(result.folds[repeat] == fold)),
                "error": error,
            }
            for method, errors in fold_errors.items()
            for (repeat, fold), error in np.ndenumerate(errors)
        ],
        "learning_curve": [
            {"examples_per_class": point.size, "method": method}
            | _measures(predictions, result)
            | {"mean_examples": point.mean_size}
            for point in result.curve
            for method, predictions in point.predictions.items()
        ],
        "chosen": {"alpha": alpha, "k": k},
        "alphas": result.alphas,
        "ks": result.ks,
        "error_by_alpha_and_k": result.grid.mean(axis=2),
        "std_by_alpha_and_k": result.grid.std(axis=2),
        "classes": result.classes,
        "confusion": result.confusion,
    }


def _write_predictions(
    path: Path, result: ExperimentResult, examples: Examples, groups: list[str] | None
) -> None:
    """Write a row for each image in each repeat, with every method's prediction.

    The column "prediction" is the first method's, and each other method has a column of its name.
    """
    _, *other_methods = result.predictions
    by_column = dict(zip(["prediction", *other_methods], result.predictions.values(), strict=True))
    rows = (
        {
            "id": name,
            "label": str(examples.labels[image]),
            "repeat": repeat,
            "fold": folds[image],
            "group": groups[image] if groups else None,
        }
        | {
            column: result.classes[predictions[repeat, image]]
            for column, predictions in by_column.items()
            if repeat < len(predictions)
        }
        for repeat, folds in enumerate(result.folds)
        for image, name in enumerate(examples.names)
    )
    write_table(
        path, ("id", "label", "prediction", "repeat", "fold", "group", *other_methods), rows
    )


def _write_files(outputs: OutputFolder, result: ExperimentResult, summary: dict[str, Any]) -> None:
    """Write the summary, its tables, the error curves and the confusion matrix."""
    for key in ("table", "comparisons", "folds", "learning_curve"):
        if rows := summary[key]:
            write_table(outputs.path(f"{key.replace('_', '-')}.csv"), list(rows[0]), rows)
    # Each curve runs through the other parameter's most often chosen value.
    alpha, k = result.chosen
    baselines = {
        method: result.fold_errors(method).mean() for method in list(result.predictions)[1:]
    }
    by_alpha = result.grid[:, result.ks.index(k)]
    by_k = result.grid[result.alphas.index(alpha)]
    figures = {
        "error-by-alpha": error_curve_figure(
            "alpha", result.alphas, by_alpha, f"k = {k}", baselines
        ),
        "error-by-k": error_curve_figure("k", result.ks, by_k, f"alpha = {alpha:g}", baselines),
        "confusion": confusion_figure(result.classes, result.confusion),
    }
    if result.curve:
        figures["learning-curve"] = learning_curve_figure(summary["learning_curve"])
    for name, figure in figures.items():
        save_figure(figure, outputs.path(f"{name}.png"))
    write_json(outputs.path("experiment.json"), summary)
