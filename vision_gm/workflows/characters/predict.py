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
from vision_gm.classification.model import Model
from vision_gm.classification.neighbours.packed import PackedCharacters
from vision_gm.classification.neighbours.reading import read_ink
from vision_gm.classification.neighbours.search import Neighbourhood
from vision_gm.errors import InputError, notify
from vision_gm.io.characters.samples import Sample
from vision_gm.io.files import digest, protect_inputs, write_json
from vision_gm.io.folders import distinct_stem
from vision_gm.io.outputs import Outputs, mark_as_output
from vision_gm.io.results import write_table
from vision_gm.release import release
from vision_gm.report.progress import Progress
from vision_gm.threads import as_jobs
from vision_gm.workflows.characters.assessment import draw_assessment

COLUMNS = (
    "id", "status", "reason", "prediction", "confidence", "score", "label", "explanation",
    "runners_up", "like_no_class",
)  # fmt: skip
_TASK_SIZE = 64  # images
_RUNNERS_UP = 4
_FEW_IMAGES = 1000  # for which starting workers costs more than it saves
_LARGE_MODEL = 300_000_000  # bytes; threads then share one copy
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
    code = digest(model, "a classifier")
    classes = {str(label) for label in _loaded(model.absolute(), code).classes.tolist()}
    if not any(sample.label in classes for sample in samples):  # Subfolders need not be classes.
        if label := next((sample.label for sample in samples if sample.label), None):
            notify(
                f"no error is measured, since no label, such as {label!r}, is one of the classes"
            )
        samples = [sample._replace(label=None) for sample in samples]
    outputs = output and _prepared(output, [model, *{sample.file for sample in samples}], explain)
    placed = [
        s._replace(image=s.image.absolute()) if isinstance(s.image, Path) else s for s in samples
    ]
    groups = [placed[k : k + _TASK_SIZE] for k in range(0, len(placed), _TASK_SIZE)]
    few = len(samples) < (_TASK_SIZE if explain else _FEW_IMAGES)
    here = scheduler is None and (few or model.stat().st_size > _LARGE_MODEL)
    workers, threads = (1, as_jobs(n_jobs)) if here else (n_jobs, 1)
    tasks = [
        Task(model.absolute(), code, g, output and output.absolute(), explain, threads)
        for g in groups
    ]
    found, done = {}, 0
    with closing(run_tasks(_predict, tasks, n_jobs=workers, scheduler=scheduler)) as results:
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
    if outputs:
        listed = (row | {"runners_up": " ".join(map(str, row["runners_up"] or ()))} for row in rows)
        write_table(outputs.folder / "results.csv", COLUMNS, listed)
        draw_assessment(outputs, _loaded(model.absolute(), code), rows, samples)
    return rows


def _prepared(output: Path, inputs: list[Path], explain: bool) -> Outputs:
    outputs = Outputs(output)
    if (output / "results.csv").exists() and not (output / _DONE).exists():
        raise InputError(
            f"{output / 'results.csv'} exists and is no prediction's; choose another output"
        )
    protect_inputs([output / "results.csv", *(output / _PICTURES).glob("*.png")], inputs)
    for name in (_DONE, _PICTURES) if explain else (_DONE,):
        mark_as_output(output / name)
    return outputs


def _error(reason: str) -> dict[str, Any]:
    return {"status": "error", "reason": reason}


@lru_cache(maxsize=1)
def _loaded(path: Path, content: str) -> Model:
    return Model.load(path)


def _predict(task: Task) -> list[dict[str, Any]]:
    model, rows, inks = _loaded(task.model, task.model_digest), {}, {}
    for k, sample in enumerate(task.samples):
        try:
            inks[k] = read_ink(sample.image, sample.name, model.search.options.remove_lines)
        except InputError as error:
            rows[k] = _error(str(error))
    content = b"".join(repr(ink.shape).encode() + ink.tobytes() for ink in inks.values())
    code = hashlib.sha256((task.model_digest + release()).encode() + content).hexdigest()
    stored = task.folder and task.folder / _DONE / f"{code}.json"
    found = _recalled(stored, len(inks)) if stored and not task.explain else []
    if inks and not found:
        queries = PackedCharacters.of(inks.values(), model.search.options)
        neighbourhoods = list(
            model.search.find(queries, model.parameters.search_options, task.threads)
        )
        found = [_row(model, neighbourhood) for neighbourhood in neighbourhoods]
        if stored:
            write_json(stored, {"format": "vision-gm predictions", "version": 2, "rows": found})
        for k, row, neighbourhood in zip(inks, found, neighbourhoods, strict=True):
            if task.explain and task.folder:
                row["explanation"] = _explained(
                    task.folder, task.samples[k].name, model, inks[k], neighbourhood
                )
    rows |= zip(inks, found, strict=True)
    return [rows[k] for k in range(len(task.samples))]


def _recalled(stored: Path, count: int) -> list[dict[str, Any]]:
    """The rows that an earlier run left for this model and these inks, if any."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        if len(rows := json.loads(stored.read_bytes())["rows"]) == count:
            return [dict(row) for row in rows]
    return []


def _row(model: Model, neighbourhood: Neighbourhood) -> dict[str, Any]:
    guess, *others = model.classes[neighbourhood.classes[: 1 + _RUNNERS_UP]].tolist()
    strange, theirs = model.calibration.strange_score, model.search.codes[neighbourhood.neighbours]
    return {
        "status": "ok",
        "reason": "",
        "prediction": guess,
        "confidence": float(model.chances(neighbourhood)[0]),
        "score": float(neighbourhood.scores[0]),
        "runners_up": others,
        "like_no_class": strange and bool(neighbourhood.scores[0] > strange),
        "nearest": int(neighbourhood.neighbours[theirs == neighbourhood.classes[0]][0]),
    }


def _explained(
    folder: Path, name: str, model: Model, ink: np.ndarray, neighbourhood: Neighbourhood
) -> str:
    from vision_gm.report.charts import save_figure
    from vision_gm.report.explanation import explanation

    picture = f"{_PICTURES}/{distinct_stem(Path(name).name, name)}.png"
    save_figure(
        explanation(model, PackedCharacters.of([ink], model.search.options), neighbourhood),
        folder / picture,
    )
    return picture
