"""`run_study`: from a table of visits to tables of areas and growth, in a folder that can resume.

It runs two steps over the eyes, on the same workers and store as a batch. The reviewer's decisions
are applied between them, since a rejected visit changes the field that the others share.
"""

from collections import defaultdict
from dataclasses import asdict, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from vision_gm.batch import decisions, store
from vision_gm.batch.decisions import Row, note_lapsed, result_code
from vision_gm.batch.origins import tidy_items
from vision_gm.batch.results import decided_rows, take_up_earlier_run, write_results
from vision_gm.checks import as_callback, as_choice
from vision_gm.errors import InputError, notify
from vision_gm.io.digests import Digest, load_digests, save_digests
from vision_gm.io.files import PathLike, as_path
from vision_gm.io.outputs.manifest import path_from_folder
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.retina.dates import DATE_ORDERS
from vision_gm.io.retina.pairs import Pair
from vision_gm.io.retina.visits import Visit, read_visits
from vision_gm.io.saved import runs
from vision_gm.io.saved.runs import SavedRun, resolve_saved, write_run
from vision_gm.io.tables.csv_writer import write_table
from vision_gm.parallel.progress import Progress
from vision_gm.parallel.runner import RunSettings, run_in_order
from vision_gm.parallel.tasks import Failure, run_guarded
from vision_gm.registration.options import Options
from vision_gm.report.charts import save_figure
from vision_gm.report.study_figures import growth_figure
from vision_gm.study import growth
from vision_gm.study.measure_eye import MeasureTask, is_measured, measure_eye
from vision_gm.study.register_eye import (
    CODE_FIELDS,
    EyeTask,
    VisitFiles,
    is_registered,
    register_eye,
)
from vision_gm.study.tables import MEASUREMENT_COLUMNS, describe_areas, measurement_rows
from vision_gm.threads import as_jobs

_RESULT_COLUMNS = (
    "id", "eye", "date", "visit", "status", "reason", "residual_px", "uncertainty_px", "fixed",
    "moving", "mask", "transform", "folder", "note", *decisions.COLUMNS,
)  # fmt: skip
_FROM_TABLE = ("id", "eye", "date", "visit", "years", "um_per_px", "moving", "mask", "files")


def run_study(
    visits: PathLike,
    output: PathLike,
    *,
    date_order: str | None = None,
    encoding: str | None = None,
    allow_mirror: bool = False,
    n_jobs: int | None = -1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[dict[str, Any]]:
    """Register each eye's visits to its baseline, and measure the labelled regions in them.

    An eye whose results in `output` still hold is not done again.

    Parameters
    ----------
    visits : path
        A table with the columns ``eye``, ``image``, and ``date`` or ``visit``. It may also have
        ``mask``, which names a mask or a file of outlines, and ``um_per_px``.
    output : path
        The folder that gets measurements.csv, growth.csv, their pictures and report.html.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read dates such as 01/03/2021. Without it, ambiguous dates are refused.
    encoding : str, optional
        The code page of a table that is not Unicode, such as "cp1252".
    allow_mirror : bool
        Register mirrored images, which are otherwise refused.
    n_jobs : int
        Worker processes; -1 is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler to use in their place.
    progress : callable, optional
        Called with the number of eyes done and the total number, first as they are registered and
        again as they are measured.

    Returns
    -------
    list of dict
        The rows of measurements.csv, with None for an empty number. Each also says whether its
        registration was ``reused`` from an earlier run.
    """
    table, folder = as_path(visits, "visits"), as_path(output, "output")
    if date_order is not None:
        as_choice(date_order, "date_order", DATE_ORDERS)
    as_jobs(n_jobs)
    options = Options(allow_mirror=allow_mirror)
    running = RunSettings(folder, n_jobs, scheduler, as_callback(progress, "progress"))
    eyes = read_visits(table, encoding, date_order)
    files = [path for eye in eyes for visit in eye for path in (visit.image, visit.mask) if path]
    if not any(visit.image and visit.image.exists() for eye in eyes for visit in eye):
        first = next((visit.image for eye in eyes for visit in eye if visit.image), "none is named")
        raise InputError(
            f"none of the images in {table} exists (the first: {first}); their paths start from "
            "the table's folder"
        )
    with store.open_run_folder(
        folder, "study", table, [table, *files], store.STUDY_FILES
    ) as outputs:
        earlier = take_up_earlier_run(folder)
        listed = [[_listed_row(folder, visit) for visit in eye] for eye in eyes]
        _remove_superseded(outputs, earlier, [row for eye in listed for row in eye])
        tidy_items(outputs, _items_with_images(eyes))
        digests = load_digests(folder, [path.resolve() for path in files])
        rows = _register_eyes(outputs, listed, earlier, options, running, digests)
        save_digests(folder, digests)
        run = SavedRun("study", path_from_folder(folder, table), asdict(options), rows)
        tasks = _measure_tasks(outputs, run)
        results = run_in_order(measure_eye, tasks, running, is_measured)
        measured = []
        for task, result in zip(tasks, results, strict=True):
            if isinstance(result, Failure):
                store.remove_item(folder, task.item, outputs.aside)
                result = [{"mask_error": result.reason}] * len(task.rows)
            measured += result
        rows = list(map(_with_measurement, run.rows, measured))
        if outputs.aside.exists():
            notify(f"files that were edited, or are of other images, are in {outputs.aside}")
        decided = _write_study(outputs, replace(run, rows=rows), remeasured=True)
    note_lapsed(folder, decided)
    return measurement_rows(decided)


def update_study(outputs: OutputFolder, run: SavedRun, index: int, *, register: bool) -> list[Row]:
    """Rewrite a study's tables after the review has changed one visit, and return all visits' rows.

    That visit's eye is measured again if need be. With `register`, it is first registered again,
    with the points that its visits have now. If the measuring fails, the eye's registered visits
    lose their areas and get the error as their reason.
    """
    eye = run.rows[index]["eye"]
    places = [k for k, row in enumerate(run.rows) if row["eye"] == eye]
    span = slice(places[0], places[-1] + 1)
    rows = list(run.rows)
    if register:
        listed = [{name: row[name] for name in _FROM_TABLE} for row in rows[span]]
        in_process = RunSettings(outputs.folder, n_jobs=1)
        rows[span] = _register_eyes(
            outputs, [listed], rows[span], Options(**run.options), in_process, {}
        )
    run = replace(run, rows=rows)
    task = next(task for task in _measure_tasks(outputs, run) if task.rows[0]["eye"] == eye)
    result = run_guarded(measure_eye, task)
    if isinstance(result, Failure):  # No area may stay that was measured with a rejected visit.
        result = [{"mask_error": result.reason}] * len(places)
    remeasured = register or result != [row.get("measured") for row in rows[span]]
    rows[span] = map(_with_measurement, rows[span], result)
    return _write_study(outputs, run, remeasured=remeasured)


def _visit_item(visit_id: str) -> str:
    """Return the path of a visit's subfolder within the results folder."""
    return store.item_name(visit_id, repeat=0)


def _eye_item(eye: str) -> str:
    """Return the path of an eye's subfolder in the results folder, which no visit's can equal."""
    return store.item_name(eye, repeat=1)


def _remove_superseded(outputs: OutputFolder, earlier: list[Row], listed: list[Row]) -> None:
    """Remove the subfolders of eyes that are no longer listed, and of visits that have a new id.

    `earlier` has the last run's rows, and `listed` this one's.
    """
    ids, eyes = ({row[name] for row in listed} for name in ("id", "eye"))
    images = {row["files"].get("moving") for row in listed}
    for row in earlier:
        if row["id"] not in ids and row["files"].get("moving") in images:
            store.remove_item(outputs.folder, _visit_item(row["id"]), outputs.aside)
        if row["eye"] not in eyes:
            store.remove_item(outputs.folder, _eye_item(row["eye"]), outputs.aside)


def _items_with_images(eyes: list[list[Visit]]) -> dict[str, Pair]:
    """Return a `Pair` for each visit's and each eye's subfolder, keyed by the subfolder's path.

    A visit's pair has only the visit's image, and an eye's has none. A later run removes a visit's
    subfolder if that image is deleted.
    """
    items: dict[str, Pair] = {}
    for visits in eyes:
        items |= {_visit_item(visit.id): Pair(visit.id, None, visit.image) for visit in visits}
        items[_eye_item(visits[0].eye)] = Pair(visits[0].eye, None, None)
    return items


def _listed_row(folder: Path, visit: Visit) -> Row:
    """Return the entries of a visit's row that come from the table.

    Its input paths are given as the user wrote them, and under `files` relative to the results
    `folder`.
    """
    paths = {"moving": visit.image, "mask": visit.mask}
    row = {name: getattr(visit, name) for name in _FROM_TABLE if hasattr(visit, name)}
    row |= {role: str(path) if path else None for role, path in paths.items()}
    return row | {
        "files": {role: path_from_folder(folder, path) for role, path in paths.items() if path}
    }


def _register_eyes(
    outputs: OutputFolder,
    eyes: list[list[Row]],
    earlier: list[Row],
    options: Options,
    running: RunSettings,
    digests: dict[Path, Digest],
) -> list[Row]:
    """Register each eye's listed visits, and return all their rows with the outcomes added.

    `earlier` has the rows of the last run, whose codes are kept where nothing has really changed.
    `digests` has the input files' hashes that are known already, and receives the others. Stored
    registrations that still hold are reused. If an eye fails, all its visits get the status
    ``error``, and their earlier results are removed.
    """
    folder = outputs.folder.absolute()
    by_image = defaultdict(list)
    for row in earlier:
        by_image[row["files"].get("moving")].append(row)
    tasks = []
    for listed in eyes:
        visits = [_visit_files(folder, row) for row in listed]
        paths = [path for visit in visits for path in (visit.image, visit.mask)]
        known = {path: digests[path] for path in paths if path and path in digests}
        coded = [
            {name: row.get(name) for name in CODE_FIELDS}
            for own in listed
            for row in by_image.get(own["files"].get("moving"), [])
        ]
        tasks.append(EyeTask(visits, folder, options, known, coded, outputs.aside.absolute()))

    rows = []
    results = run_in_order(register_eye, tasks, running, is_registered)
    for listed, task, result in zip(eyes, tasks, results, strict=True):
        if isinstance(result, Failure):
            result = [_record_failure(outputs, visit, result.reason) for visit in task.visits], {}
        outcomes, new_digests = result
        digests |= new_digests
        for own, visit, outcome in zip(listed, task.visits, outcomes, strict=True):
            row = own | outcome | {"category": own["eye"], "fixed": None}
            if visit.image:
                row["reason"] = row["reason"].replace(str(visit.image), own["moving"])
            if "baseline" in outcome:
                baseline = listed[outcome["baseline"]]
                row["fixed"] = baseline["moving"]
                row["files"] = own["files"] | {"fixed": baseline["files"]["moving"]}
            rows.append(row)
    return rows


def _visit_files(folder: Path, row: Row) -> VisitFiles:
    """Return a visit's subfolder and the absolute paths of its inputs, from its row."""
    paths = {role: resolve_saved(folder, saved) for role, saved in row["files"].items()}
    return VisitFiles(_visit_item(row["id"]), paths.get("moving"), paths.get("mask"))


def _record_failure(outputs: OutputFolder, visit: VisitFiles, reason: str) -> Row:
    """Return the row of a visit whose eye has failed, and remove its earlier results."""
    store.remove_item(outputs.folder, visit.item, outputs.aside)
    return {
        "status": "error",
        "reason": reason,
        "hashes": {},
        "result": result_code(visit.item, visit.item),
    }


def _measure_tasks(outputs: OutputFolder, run: SavedRun) -> list[MeasureTask]:
    """Return a measuring task for each eye of a run, with the decisions read from review.csv."""
    folder, aside = outputs.folder.absolute(), outputs.aside.absolute()
    by_eye = groupby(decided_rows(outputs.folder, run), key=lambda row: row["eye"])
    return [MeasureTask(list(rows), folder, _eye_item(eye), aside) for eye, rows in by_eye]


def _with_measurement(row: Row, measured: Row) -> Row:
    """Return a visit's row with its `measured` areas, their summary and their pictures.

    A registered visit whose mask could not be used, or is in doubt, gets the status ``error``.
    """
    row = row | {"measured": measured, "areas": describe_areas(measured)}
    row |= {name: measured.get(name) for name in ("outlines", "eye_picture")}
    notes = [row.get("registration_note"), *measured.get("notes", [])]
    if row.get("registered"):
        reason = measured.get("mask_error", "")
        row |= {"status": "error" if reason else "ok", "reason": reason}
        notes.append("" if row["mask"] else "it has no mask")
    return row | {"note": "; ".join(filter(None, notes))}


def _write_study(outputs: OutputFolder, run: SavedRun, *, remeasured: bool) -> list[Row]:
    """Write a study's tables and report, and return its visits' rows with the decisions applied.

    The run file, growth.csv and the chart of growth are only written if some eye has been
    `remeasured`.
    """
    rows = decided_rows(outputs.folder, run)
    measurements = measurement_rows(rows)
    measurements_name, growth_name, chart_name = store.STUDY_FILES
    if remeasured:
        curves = growth.growth_curves(measurements)
        write_run(outputs.path(runs.FILE), run)
        save_figure(growth_figure(curves), outputs.path(chart_name))
        write_table(outputs.path(growth_name), growth.COLUMNS, map(growth.growth_row, curves))
    write_results(outputs, run, rows, _RESULT_COLUMNS)
    write_table(outputs.path(measurements_name), MEASUREMENT_COLUMNS, measurements)
    return rows
