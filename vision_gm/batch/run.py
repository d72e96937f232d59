"""`register_batch`: many pairs, on all cores or a cluster, into a folder that can be resumed."""

import shutil
from collections import Counter
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.batch import store
from vision_gm.batch.clicked import saved_seeds, seeds_name
from vision_gm.batch.groups import pairs_of, write_groups
from vision_gm.batch.one_pair import Row, Task, is_done, process
from vision_gm.batch.origins import tidy_items
from vision_gm.batch.pairing import find_pairs, images_to_group
from vision_gm.errors import InputError, notify
from vision_gm.grouping.by_eye import Running, forget_others, sort_by_eye
from vision_gm.io.digests import Digest, digest_of, recall, remember
from vision_gm.io.files import PathLike, as_path
from vision_gm.io.images.read import as_preview
from vision_gm.io.outputs.folder import OutputFolder
from vision_gm.io.results import write_table
from vision_gm.io.retina.pairs import Pair
from vision_gm.parallel.progress import Progress
from vision_gm.parallel.runner import run_tasks
from vision_gm.parallel.tasks import Failure
from vision_gm.registration.options import DEFAULTS, Options
from vision_gm.report.batch_page import write_report
from vision_gm.threads import as_jobs

COLUMNS = (
    "id", "status", "reason", "confidence", "error_px", "category", "fixed", "moving", "matches",
    "inliers", "mirrored", "transform", "warped", "folder", "note", "uncertainty_px",
    "method_version", "seeds",
)  # fmt: skip


def register_batch(
    source: PathLike,
    output: PathLike,
    *,
    reference: PathLike | None = None,
    by: str = "auto",
    pattern: str | None = None,
    encoding: str | None = None,
    warp: bool = True,
    n_jobs: int | None = -1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    method: str = DEFAULTS.method,
    alpha: float | str = DEFAULTS.alpha,
    radius: float = DEFAULTS.radius,
    length_scale: float = DEFAULTS.length_scale,
    allow_mirror: bool = DEFAULTS.allow_mirror,
) -> list[dict[str, Any]]:
    """Register every pair of a folder or a pairs.csv, skipping what `output` already holds.

    Parameters
    ----------
    source, reference, by, pattern, encoding
        As for `find_pairs`.
    output : path
        Gets results.csv, report.html and a folder for each pair; by eye, also groups.csv.
    warp : bool
        Whether to write each warped image at full resolution.
    n_jobs : int
        Worker processes; -1 is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler to use in their place.
    progress : callable, optional
        Called with the pairs done and the pairs in all.
    method, alpha, radius, length_scale, allow_mirror
        As for `register`.

    Returns
    -------
    list of dict
        The rows of results.csv, with None for an empty number or path. Each also says whether it
        was ``reused`` from an earlier run, or was redone because that run's method is ``outdated``.
    """
    options = Options(method, alpha, radius, length_scale, allow_mirror=allow_mirror)
    how, given = Running(as_path(output, "output"), n_jobs, scheduler, progress), as_path(source)
    as_jobs(n_jobs)
    if by == "eye":
        images = images_to_group(source, reference, pattern, output)
        with store.opened(
            how.folder, ["batch", given], [given, *images], [store.GROUPS]
        ) as outputs:
            return _register_groups(outputs, images, given, options, warp, how)
    pairs = find_pairs(
        source, reference=reference, by=by, pattern=pattern, output=output, encoding=encoding
    )
    if reference is not None:
        as_preview(reference, short_side=1)  # Fail once, and not once for each pair.
    with store.opened(how.folder, ["batch", given], [given, *files_of(pairs)]) as outputs:
        return register_pairs(outputs, pairs, options, warp, how)


def files_of(pairs: list[Pair]) -> set[Path]:
    return {file for pair in pairs for file in pair.files}


def register_pairs(
    outputs: OutputFolder, pairs: list[Pair], options: Options, warp: bool, how: Running
) -> list[Row]:
    digests = recall(outputs.folder, files_of(pairs))
    rows = _rows(outputs, pairs, options, warp, how, digests)
    write_report(outputs.path(store.REPORT), rows)
    return rows


def _register_groups(
    outputs: OutputFolder,
    images: list[Path],
    source: Path,
    options: Options,
    warp: bool,
    how: Running,
) -> list[Row]:
    digests = recall(outputs.folder, images)
    sorting = replace(how, folder=outputs.folder.absolute() / store.EYES)
    grouping = sort_by_eye([image.absolute() for image in images], sorting, digests)
    reasons = {k: _as_given(reason, [images[k]]) for k, reason in grouping.reasons.items()}
    grouping = grouping._replace(reasons=reasons)
    write_groups(outputs.path(store.GROUPS), images, grouping)
    rows = _rows(outputs, pairs_of(images, source, grouping), options, warp, how, digests)
    write_report(outputs.path(store.REPORT), rows, np.bincount(grouping.eyes + 1)[1:].tolist())
    return rows


def _rows(
    outputs: OutputFolder,
    pairs: list[Pair],
    options: Options,
    warp: bool,
    how: Running,
    digests: dict[Path, Digest],
) -> list[Row]:
    named = _by_folder_name(pairs)
    tidy_items(outputs, named)
    named = _with_clicked_points(named, outputs.folder, digests)
    pairs, tasks = list(named.values()), _plan(outputs, named, options, warp, digests)
    uses = Counter(place for task in tasks for place in task.shared if place)
    rows: list[Row] = [{}] * len(pairs)
    results = run_tasks(process, tasks, n_jobs=how.n_jobs, scheduler=how.scheduler, is_done=is_done)
    with closing(results):
        for done, (index, result) in enumerate(results, 1):
            if isinstance(result, Failure):
                result = _failed(outputs, tasks[index].name, pairs[index], result.reason), {}
            rows[index] = _row(pairs[index], result[0])
            digests |= result[1]
            for place in filter(None, tasks[index].shared):
                uses[place] -= 1
                if not uses[place]:
                    shutil.rmtree(place, ignore_errors=True)
            if how.progress:
                how.progress(done, len(tasks))
    remember(outputs.folder, digests)
    forget_others(outputs.folder / store.EYES, [digest.content for digest in digests.values()])
    if outputs.aside.exists():
        notify(f"pairs' files that were edited, or are of other images, are in {outputs.aside}")
    write_table(outputs.path(store.RESULTS), COLUMNS, rows)
    return rows


def _by_folder_name(pairs: list[Pair]) -> dict[str, Pair]:
    named, repeats = {}, Counter[str]()
    for pair in pairs:
        named[store.item_name(pair.id, repeats[pair.id])] = pair
        repeats[pair.id] += 1
    return named


def _with_clicked_points(
    pairs: dict[str, Pair], folder: Path, digests: dict[Path, Digest]
) -> dict[str, Pair]:
    """Give each pair without seeds of its own the points that were saved for it, if any were."""
    saved, seeded = saved_seeds(folder), dict(pairs)
    for name, pair in pairs.items():
        if saved and pair.fixed and pair.moving and not pair.seeds:
            with suppress(InputError):
                images = pair.fixed.absolute(), pair.moving.absolute()
                digests |= {image: digest_of(image, digests.get(image)) for image in images}
                code = seeds_name(*(digests[image].content for image in images))
                seeded[name] = replace(pair, seeds=saved.get(code))
    return seeded


def _plan(
    outputs: OutputFolder,
    pairs: dict[str, Pair],
    options: Options,
    warp: bool,
    digests: dict[Path, Digest],
) -> list[Task]:
    uses = Counter(image for pair in pairs.values() for image in (pair.fixed, pair.moving) if image)
    for image in (image.absolute() for image, count in uses.items() if count > 2):
        with suppress(InputError):  # Each of its pairs will say what is wrong with it.
            digests[image] = digest_of(image, digests.get(image))
    folder, work, aside = (p.absolute() for p in (outputs.folder, outputs.work, outputs.aside))
    places: dict[Path | None, Path] = {
        image: work / f"trace{k}" for k, image in enumerate(uses) if uses[image] > 1
    }
    tasks = []
    for name, pair in pairs.items():
        shared = places.get(pair.fixed), places.get(pair.moving)
        paths: dict[str, Any] = {
            key: value.absolute() for key, value in vars(pair).items() if isinstance(value, Path)
        }
        known = {path: digests[path] for path in paths.values() if path in digests}
        placed = replace(pair, **paths)
        tasks.append(Task(placed, folder, name, options, warp, shared, known, aside))
    return tasks


def _failed(outputs: OutputFolder, name: str, pair: Pair, reason: str) -> Row:
    """Return the row of a pair that has failed, whose earlier results must not pass for new."""
    try:
        store.remove_item(outputs.folder, name, outputs.aside)
    except PermissionError as error:
        held = str(store.item_held_open(name, error))
        reason = reason if held in reason else f"{reason}; also, {held}"
    return {"status": "error", "reason": _as_given(reason, pair.files)}


def _as_given(message: str, paths: list[Path]) -> str:
    """Workers need absolute paths, but a result names each file as the user did."""
    for path in paths:
        message = message.replace(str(path.absolute()), str(path))
    return message


def _row(pair: Pair, result: dict[str, Any]) -> dict[str, Any]:
    given = {"fixed": pair.fixed, "moving": pair.moving, "seeds": pair.seeds}
    paths = {role: path and str(path) for role, path in given.items()}
    blank = dict.fromkeys(COLUMNS) | {"note": "", "reused": False, "outdated": False}
    return blank | result | {"id": pair.id, "category": pair.category} | paths
