"""The cross-validation experiment on labelled files, with its table and figures."""

from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.classification.experiment.cross_validation import Experiment, Plan, cross_validate
from vision_gm.classification.scoring.settings import Options
from vision_gm.errors import notify
from vision_gm.io.files import write_json
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.results import write_table
from vision_gm.parallel.progress import Progress
from vision_gm.report.charts import save_figure
from vision_gm.report.experiment_figures import confusion_figure, error_curve
from vision_gm.threads import as_jobs
from vision_gm.workflows.characters.selection import Selection

FILES = ("table.csv", "error-by-alpha.png", "error-by-k.png", "confusion.png", "experiment.json")


def run_experiment(
    selection: Selection,
    output: Path | None,
    options: Options,
    plan: Plan,
    n_jobs: int,
    progress: Progress,
) -> dict[str, Any]:
    outputs = output and OutputFolder(output, ["cv", *selection.sources], FILES)
    characters, labels, left_out = selection.packed(
        [output / name for name in FILES] if output else [],
        options,
        as_jobs(n_jobs),
        lambda *_: None,
    )
    if copies := len(characters) - len(np.unique(characters.keys())):
        notify(
            f"{copies} of the {len(characters)} images are identical to another; a copy in the "
            "training part makes the error look lower than it is"
        )
    result = cross_validate(characters, labels, options, plan, as_jobs(n_jobs), progress)
    summary = _summary(result) | {"left_out": left_out, "identical": copies}
    if outputs:
        with outputs:
            _write(outputs, result, summary)
    return summary


def _summary(result: Experiment) -> dict[str, Any]:
    return {
        "format": "vision-gm experiment",
        "version": 1,
        "table": [
            {"method": n, "error": e.mean(), "std": e.std()} for n, e in result.table.items()
        ],
        "chosen": dict(zip(("alpha", "k"), result.chosen, strict=True)),
        "alphas": result.alphas,
        "ks": result.ks,
        "error_by_alpha_and_k": result.grid.mean(axis=2),
        "std_by_alpha_and_k": result.grid.std(axis=2),
        "classes": result.classes,
        "confusion": result.confusion,
    }


def _write(outputs: OutputFolder, result: Experiment, summary: dict[str, Any]) -> None:
    table, by_alpha, by_k, confusion, whole = map(outputs.path, FILES)
    alpha, k = result.chosen
    write_table(table, ("method", "error", "std"), summary["table"])
    over_alpha, over_k = result.grid[:, result.ks.index(k)], result.grid[result.alphas.index(alpha)]
    save_figure(error_curve(result, "alpha", result.alphas, over_alpha, f"k = {k}"), by_alpha)
    save_figure(error_curve(result, "k", result.ks, over_k, f"alpha = {alpha:g}"), by_k)
    save_figure(confusion_figure(result), confusion)
    write_json(whole, summary)
