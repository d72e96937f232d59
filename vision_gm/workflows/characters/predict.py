"""Classify many images with a saved classifier, for ``classify predict``.

The images are split into tasks of a few dozen, which may run on workers. Each gives a *row* for
every image: a dictionary with the columns of results.csv. A task's rows are cached in the output
folder, so that a stopped run resumes.
"""

import hashlib
import json
from collections import defaultdict
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.classification.image_readings import Readings
from vision_gm.classification.model import Model, Prediction
from vision_gm.contours.characters.blank_cells import BlankImageError, DoubtfulBlankError
from vision_gm.errors import InputError, notify
from vision_gm.io.characters.samples import Sample
from vision_gm.io.file_names import hashed_stem
from vision_gm.io.files import file_digest, write_json
from vision_gm.io.images.image_reader import as_image
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.tables.csv_writer import write_table
from vision_gm.parallel.progress import Progress
from vision_gm.parallel.runner import run_tasks
from vision_gm.parallel.tasks import Failure
from vision_gm.release import release
from vision_gm.sheets.cut_sheet import JOINED_MARKS_NOTE
from vision_gm.threads import as_jobs
from vision_gm.workflows.characters.assessment import draw_assessment
from vision_gm.workflows.characters.selection import Selection
from vision_gm.workflows.characters.sheet_pages import (
    SHEETS_FOLDER,
    SheetPage,
    page_name_of_cell,
    sheet_file_names,
    write_sheet_results,
)

_COLUMNS = (
    "id", "status", "reason", "prediction", "confidence", "score", "label", "explanation",
    "runners_up", "like_no_class", "note", "nearest", "nearest_label", "is_example",
)  # fmt: skip
_RUNNERS_UP = 4
_DOUBTFUL_BLANK_NOTE = "it is taken for blank, though it holds a faint mark or a line"

_IMAGES_PER_TASK = 64
_MIN_IMAGES_FOR_WORKERS = 1000  # With fewer, starting workers costs more than it saves.
_LARGE_MODEL = 300_000_000  # bytes; threads then share one copy, in place of workers

_CACHE_FOLDER = ".predictions"
_EXPLANATIONS_FOLDER = "explanations"
_EXPLANATIONS_GLOB = f"{_EXPLANATIONS_FOLDER}/*-{'[0-9a-f]' * 10}.png"
_OWNED_FILES = (
    rf"results\.csv|mistakes\.png|rejection\.png|({_EXPLANATIONS_FOLDER}|{SHEETS_FOLDER})/[^/]+"
)


@dataclass(frozen=True)
class _Task:
    """Some samples to classify, with all that a worker in another process needs for that."""

    model_path: Path
    model_digest: str
    samples: list[Sample]
    cache_folder: Path | None  # folder of the rows that a later run may reuse
    staging_folder: Path | None  # folder in which explanations are drawn, if they are wanted
    cwd: Path  # folder from which the samples' relative paths start
    threads: int
    only: list[str] | None  # the classes that may be predicted, or None for all


def predict_samples(
    model_path: Path,
    selection: Selection,
    output: Path | None,
    explain: bool,
    n_jobs: int,
    scheduler: str | None,
    progress: Progress,
    only: list[str] | None = None,
) -> list[dict[str, Any]]:
    """Classify the selected samples with a saved classifier, and return a result row for each.

    With an `output` folder, the table and pictures are written there, and a stopped run resumes.
    `explain` also draws each image's neighbours there, `scheduler` names a cluster to run on, and
    `only` limits the classes that may be predicted. An image that cannot be classified gets an
    error row, and so does a page that cannot be cut into cells.
    """
    # Loading the model here also makes a bad file fail once, and not once for each task.
    model_digest = file_digest(model_path, "a classifier")
    model = _load_model(model_path.absolute(), model_digest).restrict_to(only)
    selection = replace(selection, search=model.search)
    samples = _drop_unrelated_labels(list(selection.samples()), model)
    inputs = [model_path, *{sample.file for sample in samples}]
    if selection.read_options.labels:
        inputs.append(selection.read_options.labels)
    sheet_files = sheet_file_names(selection.pages)
    source = "predict", model_path, *selection.sources
    folder = _output_folder(output, source, inputs, sheet_files) if output else nullcontext()
    with folder as outputs:
        cache_folder = staging_folder = None
        if outputs:
            outputs.mark(_CACHE_FOLDER)
            cache_folder = (outputs.folder / _CACHE_FOLDER).absolute()
            if explain:
                outputs.mark(_EXPLANATIONS_FOLDER)
                staging_folder = outputs.staging.absolute()
            if sheet_files:
                outputs.mark(SHEETS_FOLDER)
        if scheduler is None and _suits_one_process(len(samples), model_path, explain):
            workers, threads = 1, as_jobs(n_jobs)
        else:
            workers, threads = n_jobs, 1
        job = _Task(
            model_path=model_path.absolute(),
            model_digest=model_digest,
            samples=samples,
            cache_folder=cache_folder,
            staging_folder=staging_folder,
            cwd=Path.cwd(),
            threads=threads,
            only=only,
        )
        rows = _run_in_tasks(job, workers, scheduler, progress)
        columns: tuple[str, ...] = _COLUMNS
        if selection.grid:
            rows = _rows_for_sheets(rows, samples, selection.pages)
            columns += ("row", "column")
        if outputs:
            draw_assessment(outputs, model, rows, samples)
            write_sheet_results(outputs, selection.pages, rows)
            _write_results(outputs, rows, columns)
    return rows


def _drop_unrelated_labels(samples: list[Sample], model: Model) -> list[Sample]:
    """Return the samples unchanged if any label is a class of the model, or else all unlabelled.

    Subfolders need not be classes, so such labels are no error, and only cause a warning.
    """
    classes = set(map(str, model.classes.tolist()))
    if any(sample.label in classes for sample in samples):
        return samples
    label = next((sample.label for sample in samples if sample.label), None)
    if label:
        notify(f"no error is measured, since no label, such as {label!r}, is one of the classes")
    return [sample._replace(label=None) for sample in samples]


def _suits_one_process(n_images: int, model_path: Path, explain: bool) -> bool:
    """Return whether threads serve better than workers: for few images, or a very large model.

    With `explain`, a slow picture is drawn for each image, so fewer images count as few. The model
    is judged by its file's size.
    """
    # Explanations are slow to draw, so with them workers pay off from the second task.
    min_images = _IMAGES_PER_TASK if explain else _MIN_IMAGES_FOR_WORKERS
    return n_images < min_images or model_path.stat().st_size > _LARGE_MODEL


def _output_folder(
    output: Path, source: tuple, inputs: list[Path], sheet_files: list[str]
) -> OutputFolder:
    """Return the `OutputFolder` for a prediction, or raise if it holds a foreign results.csv.

    Earlier releases listed neither the table nor the explanations among their files. So these count
    as vision-gm's own wherever the folder holds cached predictions. `source` identifies the run,
    `inputs` must not be overwritten, and `sheet_files` names the files that will be written for
    sheets.
    """
    inherited = []
    if (output / _CACHE_FOLDER).exists():
        explanations = output.glob(_EXPLANATIONS_GLOB)
        inherited = ["results.csv"]
        inherited += [f"{_EXPLANATIONS_FOLDER}/{path.name}" for path in explanations]
    elif (output / "results.csv").exists():
        raise InputError(
            f"{output / 'results.csv'} exists and holds no predictions of vision-gm; "
            "choose another output"
        )
    return OutputFolder(
        output, source, sheet_files, owns=_OWNED_FILES, inputs=inputs, inherited=inherited
    )


def _run_in_tasks(
    job: _Task, workers: int, scheduler: str | None, progress: Progress
) -> list[dict[str, Any]]:
    """Split the job's samples into tasks, run those, and return a full row for each sample.

    If a task fails, each of its samples gets an error row with the reason. Tasks run on `workers`
    processes, or on the cluster that `scheduler` names.
    """
    tasks = [
        replace(job, samples=job.samples[start : start + _IMAGES_PER_TASK])
        for start in range(0, len(job.samples), _IMAGES_PER_TASK)
    ]
    rows_by_task = {}
    done = 0
    with closing(run_tasks(_run_task, tasks, n_jobs=workers, scheduler=scheduler)) as results:
        for index, result in results:
            n_images = len(tasks[index].samples)
            if isinstance(result, Failure):
                rows_by_task[index] = [_error_row(result.reason)] * n_images
            else:
                rows_by_task[index] = result
            done += n_images
            progress(done, len(job.samples))
    rows = (row for index in range(len(tasks)) for row in rows_by_task[index])
    return [
        dict.fromkeys(_COLUMNS) | row | {"id": sample.name, "label": sample.label}
        for sample, row in zip(job.samples, rows, strict=True)
    ]


def _rows_for_sheets(
    rows: list[dict[str, Any]], samples: list[Sample], pages: list[SheetPage]
) -> list[dict[str, Any]]:
    """Return the rows of sheets' cells page by page, each with its "row" and "column" added.

    An empty cell gets the status "blank" in place of an error. A page that could not be cut gets
    one error row. A note is added to a cell whose only mark was painted out, or in which marks side
    by side were taken for one character. The given rows are changed in place.
    """
    cleared = {cell for page in pages for cell in page.cleared_cells}
    joined = {cell for page in pages for cell in page.joined_cells}
    rows_by_page = defaultdict(list)
    for row, sample in zip(rows, samples, strict=True):
        assert sample.cell is not None
        row["row"], row["column"] = sample.cell
        if row.get("blank"):
            note = _DOUBTFUL_BLANK_NOTE if sample.name in cleared else row["note"]
            row |= {"status": "blank", "reason": "", "note": note}
        elif sample.name in joined:
            row["note"] = row["note"] or JOINED_MARKS_NOTE
        rows_by_page[page_name_of_cell(sample.name)].append(row)
    for page in pages:
        if page.error:
            error_row = dict.fromkeys(_COLUMNS) | _error_row(page.error) | {"id": page.name}
            rows_by_page[page.name] = [error_row]
    return [row for page in pages for row in rows_by_page[page.name]]


def _write_results(outputs: OutputFolder, rows: list[dict[str, Any]], columns: tuple) -> None:
    """Write results.csv, and record the explanation pictures that it names as output files."""
    for row in rows:
        if row["explanation"]:
            outputs.path(row["explanation"])
    flat_rows = (row | {"runners_up": " ".join(map(str, row["runners_up"] or ()))} for row in rows)
    write_table(outputs.path("results.csv"), columns, flat_rows)


def _error_row(reason: str) -> dict[str, Any]:
    """Return the columns that mark a result row as failed, for the given reason."""
    return {"status": "error", "reason": reason}


@lru_cache(maxsize=1)
def _load_model(path: Path, content_digest: str) -> Model:
    """Load a classifier, or reuse the one that this process loaded last.

    `content_digest` serves only to make a changed file miss that cache.
    """
    return Model.load(path)


def _run_task(task: _Task) -> list[dict[str, Any]]:
    """Classify a task's samples, or reuse their cached rows, and draw any wanted explanations.

    Returns a result row for each sample, and caches new rows if the task has a cache folder. An
    explanation is a picture of a sample beside its neighbours, and needs a fresh classification.
    The images are read even if the rows are cached, since their ink is part of the cache's key.
    """
    model = _load_model(task.model_path, task.model_digest).restrict_to(task.only)
    names = [sample.name for sample in task.samples]
    images = [
        task.cwd / sample.image if isinstance(sample.image, Path) else sample.image
        for sample in task.samples
    ]
    readings = model.read(list(zip(images, names, strict=True)))
    cache_file = None
    if task.cache_folder:
        cache_file = task.cache_folder / f"{_cache_key(task, readings)}.json"
    if cache_file and not task.staging_folder:  # Explanations need more than the rows hold.
        cached_rows = _read_cached_rows(cache_file, len(names))
        if cached_rows:
            return cached_rows

    search_options = model.parameters.search_options
    results = model.classify_readings(readings, names, search_options, task.threads)
    rows = [_result_row(model, result) for result in results]
    own_examples = model.find_own_examples(readings)
    for index, (row, sample, image) in enumerate(zip(rows, task.samples, images, strict=True)):
        row["is_example"] = index in own_examples
        if isinstance(image, Path):  # A reason names the file as the user did.
            row["reason"] = row["reason"].replace(str(image), str(sample.image))
    if cache_file:
        write_json(cache_file, {"format": "vision-gm predictions", "version": 4, "rows": rows})
    for row, sample, image, result in zip(rows, task.samples, images, results, strict=True):
        if task.staging_folder and isinstance(result, Prediction):
            located = sample._replace(image=image)
            row["explanation"] = _draw_explanation(task.staging_folder, located, model, result)
    return rows


def _cache_key(task: _Task, readings: Readings) -> str:
    """Return a hash of all that the task's rows depend on, such as the model and the inks."""
    blocks = readings.characters.blocks
    inks = [(block.keys.tolist(), block.boxes.tolist(), block.greys.tobytes()) for block in blocks]
    dependencies = (
        task.model_digest,
        task.only,
        release(),
        [sample.name for sample in task.samples],
        inks,
        readings.blank_reasons.tolist(),
        readings.errors,
    )
    return hashlib.sha256(ascii(dependencies).encode()).hexdigest()


def _read_cached_rows(cache_file: Path, count: int) -> list[dict[str, Any]]:
    """Return the `count` rows that an earlier run cached, or [] if the file is missing or bad."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        rows = json.loads(cache_file.read_bytes())["rows"]
        if len(rows) == count:
            return [dict(row) for row in rows]
    return []


def _result_row(model: Model, result: Prediction | InputError) -> dict[str, Any]:
    """Return the columns of results.csv that one image's prediction or error fills.

    Two more keys serve later steps: "blank" marks an error that is a blank image, and "example" is
    the index of the nearest example of the predicted class. An image that seems to hold several
    characters gets an error row with advice, and no prediction.
    """
    if isinstance(result, InputError):
        note = _DOUBTFUL_BLANK_NOTE if isinstance(result, DoubtfulBlankError) else None
        return _error_row(str(result)) | {
            "blank": isinstance(result, BlankImageError),
            "note": note,
        }
    if result.advice:
        return _error_row(result.advice) | {"like_no_class": True}
    neighbourhood = result.neighbourhood
    prediction, *runners_up = model.classes[neighbourhood.classes[: 1 + _RUNNERS_UP]].tolist()
    nearest, best_score = neighbourhood.neighbours[0], neighbourhood.scores[0]
    threshold = model.calibration.strange_score  # It is None if the model is not calibrated.
    of_predicted_class = model.search.codes[neighbourhood.neighbours] == neighbourhood.classes[0]
    return {
        "status": "ok",
        "reason": "",
        "prediction": prediction,
        "confidence": float(model.probabilities(neighbourhood)[0]),
        "score": float(best_score),
        "runners_up": runners_up,
        "like_no_class": bool(best_score > threshold) if threshold else threshold,
        "nearest": model.example_name(nearest),
        "nearest_label": model.classes[model.search.codes[nearest]].item(),
        "example": int(neighbourhood.neighbours[np.argmax(of_predicted_class)]),
    }


def _draw_explanation(folder: Path, sample: Sample, model: Model, prediction: Prediction) -> str:
    """Save a picture of a sample beside its neighbours, and return its path within `folder`."""
    from vision_gm.report.charts import save_figure
    from vision_gm.report.explanation import explanation_figure

    picture = f"{_EXPLANATIONS_FOLDER}/{hashed_stem(Path(sample.name).name, sample.name)}.png"
    save_figure(explanation_figure(model, as_image(sample.image), prediction), folder / picture)
    return picture
