"""Classifying many images with a saved classifier, a few dozen to a task."""

import hashlib
import json
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.batch.runner import run_tasks
from vision_gm.batch.tasks import Failure
from vision_gm.classification.estimator import GraphMatchingClassifier
from vision_gm.classification.glyphs import read_ink
from vision_gm.errors import InputError
from vision_gm.io.characters.samples import Sample
from vision_gm.io.classifiers import read_classifier
from vision_gm.io.files import digest, protect_inputs, write_json
from vision_gm.io.folders import distinct_stem
from vision_gm.io.outputs import mark_as_output, require_output_folder
from vision_gm.io.tables import write_table
from vision_gm.report.progress import Progress

COLUMNS = ("id", "status", "reason", "prediction", "confidence", "score", "label", "explanation")
_TASK_SIZE = 32  # images
_DONE, _PICTURES = ".predictions", "explanations"


@dataclass(frozen=True)
class Task:
    model: Path
    model_digest: str
    samples: list[Sample]
    folder: Path | None
    explain: bool
    threads: int


def predict_samples(
    model: Path,
    samples: list[Sample],
    output: Path | None,
    explain: bool,
    n_jobs: int,
    scheduler: str | None,
    progress: Progress,
) -> list[dict[str, Any]]:
    """A row for each sample. With `output`, they are written there, and a stopped run resumes."""
    # Reading it here also makes a bad file fail once, and not once for each task.
    classes = {str(label) for label in read_classifier(model)[1].tolist()}
    if not any(sample.label in classes for sample in samples):  # Subfolders need not be classes.
        samples = [sample._replace(label=None) for sample in samples]
    if output:
        _prepare(output, [model, *{sample.file for sample in samples}], explain)
    placed = [
        s._replace(image=s.image.absolute()) if isinstance(s.image, Path) else s for s in samples
    ]
    groups = [placed[k : k + _TASK_SIZE] for k in range(0, len(placed), _TASK_SIZE)]
    code, threads = digest(model, "a classifier"), n_jobs if len(groups) == 1 else 1
    tasks = [
        Task(model.absolute(), code, g, output and output.absolute(), explain, threads)
        for g in groups
    ]
    found, done = {}, 0
    with closing(run_tasks(_predict, tasks, n_jobs=n_jobs, scheduler=scheduler)) as results:
        for index, result in results:
            failed = isinstance(result, Failure)
            found[index] = [_error(result.reason)] * len(groups[index]) if failed else result
            done += len(groups[index])
            progress(done, len(samples))
    ordered = (row for index in range(len(groups)) for row in found[index])
    rows = [
        dict.fromkeys(COLUMNS) | row | {"id": sample.name, "label": sample.label}
        for sample, row in zip(samples, ordered, strict=True)
    ]
    if output:
        write_table(output / "results.csv", COLUMNS, rows)
    return rows


def _prepare(output: Path, inputs: list[Path], explain: bool) -> None:
    require_output_folder(output)
    if (output / "results.csv").exists() and not (output / _DONE).exists():
        raise InputError(
            f"{output / 'results.csv'} exists and is no prediction's; choose another output"
        )
    protect_inputs([output / "results.csv", *(output / _PICTURES).glob("*.png")], inputs)
    for name in (_DONE, _PICTURES) if explain else (_DONE,):
        mark_as_output(output / name)


def _error(reason: str) -> dict[str, Any]:
    return {"status": "error", "reason": reason}


@lru_cache(maxsize=1)
def _loaded(path: Path, content: str) -> GraphMatchingClassifier:
    return GraphMatchingClassifier.load(path)


def _predict(task: Task) -> list[dict[str, Any]]:
    rows, inks = {}, {}
    for k, sample in enumerate(task.samples):
        try:
            inks[k] = read_ink(sample.image, sample.name)
        except InputError as error:
            rows[k] = _error(str(error))
    for k, row in zip(inks, _remembered(task, list(inks.values())) if inks else [], strict=True):
        rows[k] = row
        if task.explain and task.folder:
            from vision_gm.report.charts import save_figure
            from vision_gm.report.explanation import explanation

            name = task.samples[k].name
            row["explanation"] = f"{_PICTURES}/{distinct_stem(Path(name).name, name)}.png"
            figure = explanation(_loaded(task.model, task.model_digest), inks[k])
            save_figure(figure, task.folder / row["explanation"])
    return [rows[k] for k in range(len(task.samples))]


def _remembered(task: Task, inks: list[np.ndarray]) -> list[dict[str, Any]]:
    """The rows that an earlier run left for this model and these inks, or else new ones."""
    content = b"".join(repr(ink.shape).encode() + ink.tobytes() for ink in inks)
    code = hashlib.sha256(task.model_digest.encode() + content).hexdigest()
    stored = task.folder and task.folder / _DONE / f"{code}.json"
    with suppress(OSError, ValueError, LookupError, TypeError):
        if stored and len(rows := json.loads(stored.read_bytes())["rows"]) == len(inks):
            return [dict(row) for row in rows]
    model = _loaded(task.model, task.model_digest).set_params(n_jobs=task.threads)
    scores, neighbours = model._nearest(inks)
    shares = model._vote(scores, neighbours)
    guesses = model.classes_[shares.argmax(axis=1)].tolist()
    rows = [
        {"status": "ok", "reason": "", "prediction": guess, "confidence": share, "score": score}
        for guess, share, score in zip(
            guesses, shares.max(1).tolist(), scores[:, 0].tolist(), strict=True
        )
    ]
    if stored:
        write_json(stored, {"format": "vision-gm predictions", "version": 1, "rows": rows})
    return rows
