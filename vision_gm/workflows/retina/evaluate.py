"""What ``vision-gm evaluate`` does: runs a batch on pairs with landmarks, and scores the errors."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from vision_gm.batch import store
from vision_gm.batch.run import files_of, register_pairs
from vision_gm.errors import InputError
from vision_gm.io.files import write_json
from vision_gm.io.retina.pairs import Pair, read_listed_pairs, read_pairs
from vision_gm.parallel.progress import Progress
from vision_gm.parallel.runner import RunSettings
from vision_gm.registration.evaluation import success_curve
from vision_gm.registration.options import Options
from vision_gm.report.charts import save_figure, success_figure
from vision_gm.threads import as_jobs

_SUMMARY, _FIGURE = "evaluation.json", "success.png"
FILES = _SUMMARY, _FIGURE
_FIELDS = ("id", "category", "status", "error_px", "confidence", "reason", "note")


def find_scored_pairs(source: Path, encoding: str | None = None) -> list[Pair]:
    """Return the pairs of a pairs.csv, of a folder that holds one, or of FIRE as downloaded.

    FIRE is a public data set of retina pairs. Nothing is scored here. A pair without a landmark
    file is kept, with that noted as its `problem`. Raise `InputError` if no pair has one.
    """
    pairs = read_listed_pairs(source, encoding) if source.is_dir() else read_pairs(source, encoding)
    if not pairs:
        raise InputError(f"{source} holds neither a pairs.csv nor FIRE's Images and Ground Truth")
    if not any(pair.landmarks for pair in pairs):
        raise InputError(f"{source} names no landmark files; it needs a column 'landmarks'")
    problem = "no landmark file is named"
    return [p if p.landmarks or p.problem else replace(p, problem=problem) for p in pairs]


def evaluate_pairs(
    source: Path,
    output: Path | None,
    options: Options,
    n_jobs: int,
    scheduler: str | None,
    progress: Progress | None,
    encoding: str | None = None,
) -> dict[str, Any]:
    """Register the pairs of `source`, and return their landmark errors, success curve and AUC.

    The curve is the fraction of pairs within each error threshold, and the AUC, the area under it,
    is also given for each category. A pair that is refused or lacks landmarks counts as a failure.
    With an `output`, the registrations are kept there, beside the summary and a plot of the curve.
    A `scheduler` requires an `output`.
    """
    as_jobs(n_jobs)
    pairs = find_scored_pairs(source, encoding)
    if scheduler and output is None:
        raise InputError("a scheduler needs an output folder that the workers share; give -o DIR")
    with (
        TemporaryDirectory() if output is None else nullcontext(output) as place,
        store.open_run_folder(
            Path(place), "batch", source, [source, *files_of(pairs)], FILES
        ) as outputs,
    ):
        running = RunSettings(outputs.folder, n_jobs, scheduler, progress)
        rows = register_pairs(outputs, source, pairs, options, running, warp=False)
        curve, categories = _success_curves(rows)
        summary = {
            "auc": curve.mean(),
            "auc_by_category": {name: part.mean() for name, part in categories.items()},
            "success_curve": curve,
            "pairs": [{field: row[field] for field in _FIELDS} for row in rows],
        }
        if output:
            save_figure(success_figure({"all": curve} | categories), outputs.path(_FIGURE))
            write_json(outputs.path(_SUMMARY), summary)
    return summary


def _success_curves(rows: list[dict[str, Any]]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the success curve of all pairs of a batch, and that of each category.

    A curve is the fraction of pairs whose landmark error is below each threshold. A pair without a
    transform or landmarks counts as having an infinite error.
    """
    errors = np.array([np.inf if row["error_px"] is None else row["error_px"] for row in rows])
    kinds = np.array([row["category"] for row in rows])
    names = sorted(set(kinds.tolist()) - {""})
    by_category = {name: success_curve(errors[kinds == name].tolist()) for name in names}
    return success_curve(errors.tolist()), by_category
