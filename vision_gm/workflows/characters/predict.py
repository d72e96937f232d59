"""Classifying many images with a saved classifier, a few dozen to a task."""

import hashlib
import json
from collections import defaultdict
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.classification.model import Model, Prediction
from vision_gm.classification.neighbours.reading import Readings
from vision_gm.contours.characters.blanks import Blank, Doubtful
from vision_gm.errors import InputError, notify
from vision_gm.io.characters.samples import Sample
from vision_gm.io.file_names import hashed_stem
from vision_gm.io.files import file_digest, write_json
from vision_gm.io.images.image_reader import as_image
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.results import write_table
from vision_gm.parallel.progress import Progress
from vision_gm.parallel.runner import run_tasks
from vision_gm.parallel.tasks import Failure
from vision_gm.release import release
from vision_gm.sheets.sheet import JOINED
from vision_gm.threads import as_jobs
from vision_gm.workflows.characters.assessment import draw_assessment
from vision_gm.workflows.characters.selection import Selection
from vision_gm.workflows.characters.sheets import (
    FOLDER,
    CutSheet,
    sheet_files,
    write_sheets,
)

COLUMNS = (
    "id", "status", "reason", "prediction", "confidence", "score", "label", "explanation",
    "runners_up", "like_no_class", "note",
)  # fmt: skip
_TASK_SIZE = 64  # images
_RUNNERS_UP = 4
_FEW_IMAGES = 1000  # for which starting workers costs more than it saves
_LARGE_MODEL = 300_000_000  # bytes; threads then share one copy
HOLDS_SOMETHING = "it is taken for blank, though it holds a faint mark or a line"
_DONE, _PICTURES = ".predictions", "explanations"
_EXPLANATIONS = f"{_PICTURES}/*-{'[0-9a-f]' * 10}.png"
_OWNS = rf"results\.csv|mistakes\.png|rejection\.png|({_PICTURES}|{FOLDER})/[^/]+"


@dataclass(frozen=True)
class Task:
    model: Path
    model_digest: str
    samples: list[Sample]
    folder: Path | None  # for the rows that a later run may reuse
    pictures: Path | None  # for the explanations, if they are wanted
    cwd: Path  # from which the samples' relative paths start
    threads: int
    only: list[str] | None


def predict_samples(
    model: Path,
    selection: Selection,
    output: Path | None,
    explain: bool,
    n_jobs: int,
    scheduler: str | None,
    progress: Progress,
    only: list[str] | None = None,
) -> list[dict[str, Any]]:
    """A row for each sample. With `output`, they are written there, and a stopped run resumes."""
    # Reading it here also makes a bad file fail once, and not once for each task.
    code = file_digest(model, "a classifier")
    fitted = _loaded(model.absolute(), code).restricted(only)
    selection = replace(selection, examples=fitted.search)
    samples, classes = list(selection.samples()), set(map(str, fitted.classes.tolist()))
    if not any(sample.label in classes for sample in samples):  # Subfolders need not be classes.
        if label := next((sample.label for sample in samples if sample.label), None):
            notify(
                f"no error is measured, since no label, such as {label!r}, is one of the classes"
            )
        samples = [sample._replace(label=None) for sample in samples]
    inputs = [
        model,
        *{sample.file for sample in samples},
        *filter(None, [selection.reading.labels]),
    ]
    sheets = sheet_files(selection.sheets)
    source = "predict", model, *selection.sources
    with _folder(output, source, inputs, sheets) if output else nullcontext() as outputs:
        folder = pictures = None
        if outputs:
            outputs.mark(_DONE, *[_PICTURES] * explain, *[FOLDER] * bool(sheets))
            folder = (outputs.folder / _DONE).absolute()
            pictures = outputs.staging.absolute() if explain else None
        few = len(samples) < (_TASK_SIZE if explain else _FEW_IMAGES)
        here = scheduler is None and (few or model.stat().st_size > _LARGE_MODEL)
        workers, threads = (1, as_jobs(n_jobs)) if here else (n_jobs, 1)
        task = Task(model.absolute(), code, samples, folder, pictures, Path.cwd(), threads, only)
        rows = _predict_in_parts(task, workers, scheduler, progress)
        if selection.grid:
            rows = _of_sheets(rows, samples, selection.sheets)
        if outputs:
            draw_assessment(outputs, fitted, rows, samples)
            write_sheets(outputs, selection.sheets, rows)
            _write_results(outputs, rows, COLUMNS + ("row", "column") * bool(selection.grid))
    return rows


def _predict_in_parts(
    whole: Task, workers: int, scheduler: str | None, progress: Progress
) -> list[dict[str, Any]]:
    samples = whole.samples
    groups = [samples[k : k + _TASK_SIZE] for k in range(0, len(samples), _TASK_SIZE)]
    tasks, found, done = [replace(whole, samples=group) for group in groups], {}, 0
    with closing(run_tasks(_predict, tasks, n_jobs=workers, scheduler=scheduler)) as results:
        for index, result in results:
            failed = isinstance(result, Failure)
            found[index] = [_error(result.reason)] * len(groups[index]) if failed else result
            done += len(groups[index])
            progress(done, len(samples))
    ordered = (row for index in range(len(groups)) for row in found[index])
    return [
        dict.fromkeys(COLUMNS) | row | {"id": sample.name, "label": sample.label}
        for sample, row in zip(samples, ordered, strict=True)
    ]


def _write_results(outputs: OutputFolder, rows: list[dict[str, Any]], columns: tuple) -> None:
    for row in rows:
        if row["explanation"]:  # A worker has written it.
            outputs.path(row["explanation"])
    listed = (row | {"runners_up": " ".join(map(str, row["runners_up"] or ()))} for row in rows)
    write_table(outputs.path("results.csv"), columns, listed)


def _of_sheets(
    rows: list[dict[str, Any]], samples: list[Sample], sheets: list[CutSheet]
) -> list[dict[str, Any]]:
    """With each cell's place, an empty one as no failure, and a row for each uncut sheet."""
    by_sheet = defaultdict(list)
    cleared = {cell for sheet in sheets for cell in sheet.cleared}
    joined = {cell for sheet in sheets for cell in sheet.joined}
    for row, sample in zip(rows, samples, strict=True):
        assert sample.cell is not None
        row |= dict(zip(("row", "column"), sample.cell, strict=True))
        if row.get("blank"):
            note = HOLDS_SOMETHING if sample.name in cleared else row["note"]
            row |= {"status": "blank", "reason": "", "note": note}
        elif sample.name in joined:
            row["note"] = row["note"] or JOINED
        by_sheet[sample.name.rpartition("[")[0]].append(row)
    for sheet in (sheet for sheet in sheets if sheet.fault):
        by_sheet[sheet.name] = [dict.fromkeys(COLUMNS) | _error(sheet.fault) | {"id": sheet.name}]
    return [row for sheet in sheets for row in by_sheet[sheet.name]]


def _folder(output: Path, source: tuple, inputs: list[Path], sheets: list[str]) -> OutputFolder:
    """Earlier releases listed neither the table nor the explanations."""
    inherited = []
    if (output / _DONE).exists():
        inherited = ["results.csv", *(f"{_PICTURES}/{p.name}" for p in output.glob(_EXPLANATIONS))]
    elif (output / "results.csv").exists():
        raise InputError(
            f"{output / 'results.csv'} exists and is no prediction's; choose another output"
        )
    return OutputFolder(output, source, sheets, owns=_OWNS, inputs=inputs, inherited=inherited)


def _error(reason: str) -> dict[str, Any]:
    return {"status": "error", "reason": reason}


@lru_cache(maxsize=1)
def _loaded(path: Path, content: str) -> Model:
    return Model.load(path)


def _predict(task: Task) -> list[dict[str, Any]]:
    model, names = (
        _loaded(task.model, task.model_digest).restricted(task.only),
        [sample.name for sample in task.samples],
    )
    images = [task.cwd / s.image if isinstance(s.image, Path) else s.image for s in task.samples]
    readings = Readings.of(list(zip(images, names, strict=True)), model.search.options)
    stored = task.folder and task.folder / f"{_identity(task, readings)}.json"
    if stored and not task.pictures and (rows := _recalled(stored, len(names))):
        return rows
    results = model.classify_readings(
        readings, names, model.parameters.search_options, task.threads
    )
    rows = [_row(model, result) for result in results]
    for row, sample, image in zip(rows, task.samples, images, strict=True):
        if isinstance(image, Path):  # A reason names the file as the user did.
            row["reason"] = row["reason"].replace(str(image), str(sample.image))
    if stored:
        write_json(stored, {"format": "vision-gm predictions", "version": 3, "rows": rows})
    for row, sample, image, result in zip(rows, task.samples, images, results, strict=True):
        if task.pictures and isinstance(result, Prediction):
            placed = sample._replace(image=image)
            row["explanation"] = _explained(task.pictures, placed, model, result)
    return rows


def _identity(task: Task, readings: Readings) -> str:
    """A hash of all that the task's rows depend on."""
    blocks = readings.characters.blocks
    inks = [(block.keys.tolist(), block.boxes.tolist(), block.greys.tobytes()) for block in blocks]
    names = [sample.name for sample in task.samples]
    facts = (
        task.model_digest,
        task.only,
        release(),
        names,
        inks,
        readings.blanks.tolist(),
        readings.faults,
    )
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


def _recalled(stored: Path, count: int) -> list[dict[str, Any]]:
    """The rows that an earlier run left for this model and these inks, if any."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        if len(rows := json.loads(stored.read_bytes())["rows"]) == count:
            return [dict(row) for row in rows]
    return []


def _row(model: Model, result: Prediction | InputError) -> dict[str, Any]:
    if isinstance(result, InputError):
        note = HOLDS_SOMETHING if isinstance(result, Doubtful) else None
        return _error(str(result)) | {"blank": isinstance(result, Blank), "note": note}
    if result.advice:
        return _error(result.advice) | {"like_no_class": True}
    found = result.neighbourhood
    guess, *others = model.classes[found.classes[: 1 + _RUNNERS_UP]].tolist()
    strange, theirs = model.calibration.strange_score, model.search.codes[found.neighbours]
    return {
        "status": "ok",
        "reason": "",
        "prediction": guess,
        "confidence": float(model.chances(found)[0]),
        "score": float(found.scores[0]),
        "runners_up": others,
        "like_no_class": strange and bool(found.scores[0] > strange),
        "nearest": int(found.neighbours[np.argmax(theirs == found.classes[0])]),
    }


def _explained(folder: Path, sample: Sample, model: Model, prediction: Prediction) -> str:
    from vision_gm.report.charts import save_figure
    from vision_gm.report.explanation import explanation

    picture = f"{_PICTURES}/{hashed_stem(Path(sample.name).name, sample.name)}.png"
    save_figure(explanation(model, as_image(sample.image), prediction), folder / picture)
    return picture
