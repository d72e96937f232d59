"""Scoring registration on a set of pairs with landmarks."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from vision_gm.batch.register import register_pairs
from vision_gm.errors import InputError
from vision_gm.io.pairs import Pair, listed_pairs, read_pairs
from vision_gm.registration.evaluation import success_curve
from vision_gm.registration.settings import Options
from vision_gm.report.progress import Progress


@dataclass(frozen=True)
class Evaluation:
    """The batch's rows, and success curves. A pair without a transform has infinite error."""

    rows: list[dict[str, Any]]
    curve: np.ndarray
    categories: dict[str, np.ndarray]


def find_scored_pairs(source: Path) -> list[Pair]:
    """The pairs of a pairs.csv, of a folder that holds one, or of FIRE as downloaded."""
    pairs = listed_pairs(source) if source.is_dir() else read_pairs(source)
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
) -> Evaluation:
    pairs = find_scored_pairs(source)
    if scheduler and output is None:
        raise InputError("a scheduler needs an output folder that the workers share; give -o DIR")
    with TemporaryDirectory() if output is None else nullcontext(output) as folder:
        rows = register_pairs(
            pairs, source, Path(folder), options, False, n_jobs, scheduler, progress
        )
    errors = [np.inf if row["error_px"] is None else row["error_px"] for row in rows]
    categories = {
        name: success_curve([e for e, p in zip(errors, pairs, strict=True) if p.category == name])
        for name in sorted({pair.category for pair in pairs} - {""})
    }
    return Evaluation(rows, success_curve(errors), categories)
