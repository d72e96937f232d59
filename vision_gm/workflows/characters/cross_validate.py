"""Cross-validate on labelled files, and write the table and figures, for ``classify cv``."""

from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.classification.experiment.cross_validation import (
    ExperimentPlan,
    ExperimentResult,
    cross_validate,
)
from vision_gm.classification.parameters import ScoreOptions
from vision_gm.errors import notify
from vision_gm.io.files import write_json
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.tables.csv_writer import write_table
from vision_gm.parallel.progress import Progress
from vision_gm.report.charts import save_figure
from vision_gm.report.classifier_charts import confusion_figure, error_curve_figure
from vision_gm.threads import as_jobs
from vision_gm.workflows.characters.selection import Selection

FILES = ("table.csv", "error-by-alpha.png", "error-by-k.png", "confusion.png", "experiment.json")


def run_experiment(
    selection: Selection,
    output: Path | None,
    options: ScoreOptions,
    plan: ExperimentPlan,
    n_jobs: int,
    progress: Progress,
) -> dict[str, Any]:
    """Cross-validate on the selected samples, and return the contents of experiment.json.

    `options` define the score, and `plan` the folds and the values of alpha and k to try. If an
    `output` folder is given, that file, a table of errors and three charts are written there. A
    warning counts any identical images, which are kept.
    """
    outputs, output_files = None, []
    if output:
        outputs = OutputFolder(output, ["cv", *selection.sources], FILES)
        output_files = [output / name for name in FILES]
    characters, labels, left_out = selection.read_examples(
        output_files, options, as_jobs(n_jobs), progress=lambda done, total: None
    )
    n_copies = len(characters) - len(np.unique(characters.gather("keys")))
    if n_copies:
        notify(
            f"{n_copies} of the {len(characters)} images are identical to another; a copy in the "
            "training part makes the error look lower than it is"
        )
    result = cross_validate(characters, labels, options, plan, as_jobs(n_jobs), progress)
    summary = _summarise(result) | {"left_out": left_out, "identical": n_copies}
    if outputs:
        with outputs:
            _write_files(outputs, result, summary)
    return summary


def _summarise(result: ExperimentResult) -> dict[str, Any]:
    """Return the result for experiment.json, with means and standard deviations over the folds."""
    alpha, k = result.chosen
    return {
        "format": "vision-gm experiment",
        "version": 1,
        "table": [
            {"method": method, "error": errors.mean(), "std": errors.std()}
            for method, errors in result.table.items()
        ],
        "chosen": {"alpha": alpha, "k": k},
        "alphas": result.alphas,
        "ks": result.ks,
        "error_by_alpha_and_k": result.grid.mean(axis=2),
        "std_by_alpha_and_k": result.grid.std(axis=2),
        "classes": result.classes,
        "confusion": result.confusion,
    }


def _write_files(outputs: OutputFolder, result: ExperimentResult, summary: dict[str, Any]) -> None:
    """Write the table, the error curves by alpha and by k, the confusion matrix and the summary."""
    table_path, alpha_path, k_path, confusion_path, summary_path = map(outputs.path, FILES)
    write_table(table_path, ("method", "error", "std"), summary["table"])
    # Each curve runs through the other parameter's most often chosen value.
    alpha, k = result.chosen
    by_alpha = result.grid[:, result.ks.index(k)]
    by_k = result.grid[result.alphas.index(alpha)]
    save_figure(
        error_curve_figure(result, "alpha", result.alphas, by_alpha, f"k = {k}"), alpha_path
    )
    save_figure(error_curve_figure(result, "k", result.ks, by_k, f"alpha = {alpha:g}"), k_path)
    save_figure(confusion_figure(result), confusion_path)
    write_json(summary_path, summary)
