"""`register_batch`: many pairs, on all cores or a cluster, into a folder that can be resumed."""

import shutil
from collections import Counter
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.batch import store
from vision_gm.batch.digests import Digest, digest_of, recall, remember
from vision_gm.batch.runner import run_tasks
from vision_gm.batch.tasks import Failure
from vision_gm.errors import InputError
from vision_gm.io.files import PathLike, as_path, protect_inputs
from vision_gm.io.images.read import as_preview
from vision_gm.io.outputs import Outputs
from vision_gm.io.results import write_table
from vision_gm.io.retina.pairs import Pair
from vision_gm.registration.options import DEFAULTS, Options
from vision_gm.report.batch_page import write_report
from vision_gm.report.progress import Progress
from vision_gm.threads import as_jobs
from vision_gm.workflows.retina.batch_item import Row, Task, is_done, process
from vision_gm.workflows.retina.clicked import adopt, saved_seeds, seeds_name
from vision_gm.workflows.retina.eyes import Running, sort_by_eye
from vision_gm.workflows.retina.groups import pairs_of, write_groups
from vision_gm.workflows.retina.pairing import find_pairs, images_to_group

COLUMNS = (
    "id", "status", "reason", "confidence", "error_px", "category", "fixed", "moving", "matches",
    "inliers", "mirrored", "transform", "warped", "folder", "note", "uncertainty_px",
    "method_version",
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
    folder, running = as_path(output, "output"), (n_jobs, scheduler, progress)
    if by == "eye":
        images = images_to_group(source, reference, pattern, output)
        return _register_groups(images, as_path(source), folder, options, warp, *running)
    pairs = find_pairs(
        source, reference=reference, by=by, pattern=pattern, output=output, encoding=encoding
    )
    if reference is not None:
        as_preview(reference, short_side=1)  # Fail once, and not once for each pair.
    return register_pairs(pairs, as_path(source), folder, options, warp, *running)


def register_pairs(
    pairs: list[Pair], source: Path, output: Path, options: Options, warp: bool, *running: Any
) -> list[Row]:
    """`running` is the number of jobs, the scheduler and the progress."""
    how = Running(output.absolute(), *running)
    as_jobs(how.n_jobs)
    with store.opened(output, [source, *{file for pair in pairs for file in pair.files}]):
        rows = _rows(pairs, options, warp, how, recall(how.folder))
        write_report(output / store.REPORT, rows)
    return rows


def _register_groups(
    images: list[Path], source: Path, output: Path, options: Options, warp: bool, *running: Any
) -> list[Row]:
    how = Running(output.absolute(), *running)
    as_jobs(how.n_jobs)
    protect_inputs([output / store.GROUPS], images)
    outputs = Outputs(output, [store.GROUPS])
    with store.opened(output, [source, *images]):
        digests, sorting = recall(how.folder), replace(how, folder=how.folder / store.EYES)
        grouping = sort_by_eye([image.absolute() for image in images], sorting, digests)
        write_groups(outputs.path(store.GROUPS), images, grouping)
        rows = _rows(pairs_of(images, source, grouping), options, warp, how, digests)
        write_report(output / store.REPORT, rows, np.bincount(grouping.eyes + 1)[1:].tolist())
    return rows


def _rows(
    pairs: list[Pair], options: Options, warp: bool, how: Running, digests: dict[Path, Digest]
) -> list[Row]:
    tasks = _plan(pairs, how.folder, options, warp, digests)
    uses = Counter(place for task in tasks for place in task.shared if place)
    rows: list[Row] = [{}] * len(pairs)
    results = run_tasks(process, tasks, n_jobs=how.n_jobs, scheduler=how.scheduler, is_done=is_done)
    with closing(results):
        for done, (index, result) in enumerate(results, 1):
            if isinstance(result, Failure):
                result = {"status": "error", "reason": result.reason}, {}
            rows[index] = _row(pairs[index], result[0])
            digests |= result[1]
            for place in filter(None, tasks[index].shared):
                uses[place] -= 1
                if not uses[place]:
                    shutil.rmtree(place, ignore_errors=True)
            if how.progress:
                how.progress(done, len(tasks))
    remember(how.folder, digests)
    write_table(how.folder / store.RESULTS, COLUMNS, rows)
    return rows


def _plan(
    pairs: list[Pair], folder: Path, options: Options, warp: bool, digests: dict[Path, Digest]
) -> list[Task]:
    uses = Counter(image for pair in pairs for image in (pair.fixed, pair.moving) if image)
    for image in (image.absolute() for image, count in uses.items() if count > 2):
        with suppress(InputError):  # Each of its pairs will say what is wrong with it.
            digests[image] = digest_of(image, digests.get(image))
    places: dict[Path | None, Path] = {
        image: folder / store.WORK / f"trace{k}" for k, image in enumerate(uses) if uses[image] > 1
    }
    tasks, repeats, saved = [], Counter[str](), saved_seeds(folder)
    for pair in pairs:
        name = store.item_name(pair.id, repeats[pair.id])
        repeats[pair.id] += 1
        shared = places.get(pair.fixed), places.get(pair.moving)
        paths: dict[str, Any] = {
            key: value.absolute() for key, value in vars(pair).items() if isinstance(value, Path)
        }
        if saved and pair.fixed and pair.moving and (folder / name).exists():
            with suppress(InputError):
                digests |= {
                    p: digest_of(p, digests.get(p)) for p in (paths["fixed"], paths["moving"])
                }
                code = seeds_name(*(digests[paths[role]].content for role in ("fixed", "moving")))
                paths |= {"seeds": adopt(saved[code], code, folder)} if code in saved else {}
        known = {path: digests[path] for path in paths.values() if path in digests}
        tasks.append(Task(replace(pair, **paths), folder, name, options, warp, shared, known))
    return tasks


def _row(pair: Pair, result: dict[str, Any]) -> dict[str, Any]:
    fixed, moving = (path and str(path) for path in (pair.fixed, pair.moving))
    named = {"id": pair.id, "category": pair.category, "fixed": fixed, "moving": moving}
    blank = dict.fromkeys(COLUMNS) | {"note": "", "reused": False, "outdated": False}
    return blank | result | named
