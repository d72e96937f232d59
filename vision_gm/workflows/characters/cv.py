"""The cross-validation experiment on labelled files, with its table and figures."""

from pathlib import Path
from typing import Any

from vision_gm.classification.experiment import MAX_SAMPLES, Experiment, Plan, cross_validate
from vision_gm.classification.settings import Options
from vision_gm.errors import InputError, notify
from vision_gm.io.files import write_json
from vision_gm.io.outputs import Outputs
from vision_gm.io.tables import write_table
from vision_gm.report.charts import save_figure
from vision_gm.report.experiment_figures import confusion_figure, error_curve
from vision_gm.report.progress import Progress
from vision_gm.threads import as_jobs
from vision_gm.workflows.characters.selection import Selection, read_labelled

FILES = ("table.csv", "error-by-alpha.png", "error-by-k.png", "confusion.png", "experiment.json")


def run_experiment(
    selection: Selection,
    output: Path | None,
    options: Options,
    plan: Plan,
    n_jobs: int,
    progress: Progress,
) -> dict[str, Any]:
    outputs = Outputs(output, FILES) if output else None
    samples = selection.labelled([output / name for name in FILES] if output else [])
    if len(samples) > MAX_SAMPLES:
        raise InputError(
            f"{len(samples)} samples exceed {MAX_SAMPLES}; use --classes or --per-class"
        )
    inks, names = read_labelled(samples, lambda done, total: None)
    if copies := len(inks) - len({(ink.shape, ink.tobytes()) for ink in inks}):
        notify(
            f"{copies} of the {len(inks)} images are identical to another; a copy in the training "
            "part makes the error look lower than it is"
        )
    result = cross_validate(inks, names, options, plan, as_jobs(n_jobs), progress)
    if outputs:
        _write(outputs, result)
    return _summary(result)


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


def _write(outputs: Outputs, result: Experiment) -> None:
    table, by_alpha, by_k, confusion, whole = map(outputs.path, FILES)
    summary, (alpha, k) = _summary(result), result.chosen
    write_table(table, ("method", "error", "std"), summary["table"])
    over_alpha, over_k = result.grid[:, result.ks.index(k)], result.grid[result.alphas.index(alpha)]
    save_figure(error_curve(result, "alpha", result.alphas, over_alpha, f"k = {k}"), by_alpha)
    save_figure(error_curve(result, "k", result.ks, over_k, f"alpha = {alpha:g}"), by_k)
    save_figure(confusion_figure(result), confusion)
    write_json(whole, summary)
