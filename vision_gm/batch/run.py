"""`register_batch`: registers many pairs, on all cores or a cluster, into a folder that can resume.

It finds the pairs, hands each to `process_pair` on a worker, and writes results.csv and the report.
"""

import shutil
from collections import Counter
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from vision_gm.batch import store
from vision_gm.batch.clicked_points import saved_seeds, seeds_name
from vision_gm.batch.one_pair import PairTask, Row, is_done, process_pair
from vision_gm.batch.origins import tidy_items
from vision_gm.batch.pairing import (
    find_pairs,
    group_sizes,
    images_to_group,
    pairs_of_groups,
    write_groups,
)
from vision_gm.errors import InputError, notify
from vision_gm.grouping.by_eye import RunSettings, delete_other_signatures, group_with_cache
from vision_gm.io.digests import Digest, digest_of, load_digests, save_digests
from vision_gm.io.files import PathLike, as_path
from vision_gm.io.images.image_reader import as_preview
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.retina.pairs import Pair
from vision_gm.io.tables.csv_writer import write_table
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
        They choose the pairs, as described for `find_pairs`.
    output : path
        The folder that gets results.csv, report.html and a subfolder for each pair. Pairing by eye
        adds groups.csv.
    warp : bool
        Whether to write each warped image at full resolution.
    n_jobs : int
        Worker processes; -1 is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler to use in their place.
    progress : callable, optional
        Called with the number of pairs done and the total number.
    method, alpha, radius, length_scale, allow_mirror
        The options of each registration, as described for `register`.

    Returns
    -------
    list of dict
        The rows of results.csv, with None for an empty number or path. Each also says whether it
        was ``reused`` from an earlier run, or was redone because that run's method is ``outdated``.
    """
    options = Options(method, alpha, radius, length_scale, allow_mirror=allow_mirror)
    folder = as_path(output, "output")
    source = as_path(source)
    running = RunSettings(folder, n_jobs, scheduler, progress)
    as_jobs(n_jobs)
    if by == "eye":
        images = images_to_group(source, reference, pattern, output)
        inputs = [source, *images]
        with store.open_batch_folder(folder, ["batch", source], inputs, [store.GROUPS]) as outputs:
            return _register_by_eye(outputs, images, source, options, running, warp=warp)
    pairs = find_pairs(
        source, reference=reference, by=by, pattern=pattern, output=output, encoding=encoding
    )
    if reference is not None:
        as_preview(reference, short_side=1)  # Fail once, and not once for each pair.
    with store.open_batch_folder(folder, ["batch", source], [source, *files_of(pairs)]) as outputs:
        return register_pairs(outputs, pairs, options, running, warp=warp)


def files_of(pairs: list[Pair]) -> set[Path]:
    """Return all the input files that these pairs name."""
    return {file for pair in pairs for file in pair.files}


def register_pairs(
    outputs: OutputFolder, pairs: list[Pair], options: Options, running: RunSettings, *, warp: bool
) -> list[Row]:
    """Register pairs into an open batch folder, write the table and report, and return the rows."""
    digests = load_digests(outputs.folder, files_of(pairs))
    rows = _run_pairs(outputs, pairs, options, running, digests, warp=warp)
    write_report(outputs.path(store.REPORT), rows)
    return rows


def _register_by_eye(
    outputs: OutputFolder,
    images: list[Path],
    source: Path,
    options: Options,
    running: RunSettings,
    *,
    warp: bool,
) -> list[Row]:
    """Group the images by eye, register each to its eye's reference, and return the pairs' rows.

    groups.csv is written beside the table of results and the report.
    """
    digests = load_digests(outputs.folder, images)
    sorting = replace(running, folder=outputs.folder.absolute() / store.EYES)
    grouping = group_with_cache([image.absolute() for image in images], sorting, digests)
    reasons = {k: with_given_paths(reason, [images[k]]) for k, reason in grouping.reasons.items()}
    grouping = grouping._replace(reasons=reasons)
    write_groups(outputs.path(store.GROUPS), images, grouping)
    pairs = pairs_of_groups(images, source, grouping)
    rows = _run_pairs(outputs, pairs, options, running, digests, warp=warp)
    write_report(outputs.path(store.REPORT), rows, group_sizes(grouping))
    return rows


def _run_pairs(
    outputs: OutputFolder,
    pairs: list[Pair],
    options: Options,
    running: RunSettings,
    digests: dict[Path, Digest],
    *,
    warp: bool,
) -> list[Row]:
    """Process all pairs on the workers, write results.csv, and return its rows in the pairs' order.

    `digests` has the input files' hashes that are known already, and receives the others.
    """
    by_item = _by_item_name(pairs)
    tidy_items(outputs, by_item)
    by_item = _with_clicked_points(by_item, outputs.folder, digests)
    pairs = list(by_item.values())
    tasks = _plan_tasks(outputs, by_item, options, digests, warp=warp)
    cache_uses = Counter(cache for task in tasks for cache in task.trace_caches if cache)
    rows: list[Row] = [{}] * len(pairs)
    results = run_tasks(
        process_pair, tasks, n_jobs=running.n_jobs, scheduler=running.scheduler, is_done=is_done
    )
    with closing(results):
        for done, (index, result) in enumerate(results, 1):
            if isinstance(result, Failure):
                row = _record_failure(outputs, tasks[index].name, pairs[index], result.reason)
            else:
                row, new_digests = result
                digests |= new_digests
            rows[index] = _complete_row(pairs[index], row)
            for cache in filter(None, tasks[index].trace_caches):
                cache_uses[cache] -= 1
                if not cache_uses[cache]:
                    shutil.rmtree(cache, ignore_errors=True)
            if running.progress:
                running.progress(done, len(tasks))
    save_digests(outputs.folder, digests)
    delete_other_signatures(
        outputs.folder / store.EYES, [digest.content for digest in digests.values()]
    )
    if outputs.aside.exists():
        notify(f"pairs' files that were edited, or are of other images, are in {outputs.aside}")
    write_table(outputs.path(store.RESULTS), COLUMNS, rows)
    return rows


def _by_item_name(pairs: list[Pair]) -> dict[str, Pair]:
    """Return the pairs in their order, each under the name of its subfolder in the batch."""
    by_item = {}
    repeats = Counter[str]()
    for pair in pairs:
        by_item[store.item_name(pair.id, repeats[pair.id])] = pair
        repeats[pair.id] += 1
    return by_item


def _with_clicked_points(
    pairs: dict[str, Pair], folder: Path, digests: dict[Path, Digest]
) -> dict[str, Pair]:
    """Return the pairs, with the points clicked in the report as seeds for those that have none."""
    saved = saved_seeds(folder)
    seeded = dict(pairs)
    for name, pair in pairs.items():
        if saved and pair.fixed and pair.moving and not pair.seeds:
            with suppress(InputError):
                images = pair.fixed.absolute(), pair.moving.absolute()
                digests |= {image: digest_of(image, digests.get(image)) for image in images}
                file_name = seeds_name(*(digests[image].content for image in images))
                seeded[name] = replace(pair, seeds=saved.get(file_name))
    return seeded


def _plan_tasks(
    outputs: OutputFolder,
    pairs: dict[str, Pair],
    options: Options,
    digests: dict[Path, Digest],
    *,
    warp: bool,
) -> list[PairTask]:
    """Return a task for each pair, with absolute paths that any worker can use.

    An image in several pairs gets a cache for its tracing. One in more than two is hashed here,
    and added to `digests`, so that no worker hashes it again.
    """
    uses = Counter(image for pair in pairs.values() for image in (pair.fixed, pair.moving) if image)
    for image in (image.absolute() for image, count in uses.items() if count > 2):
        with suppress(InputError):  # Each of its pairs will say what is wrong with it.
            digests[image] = digest_of(image, digests.get(image))
    folder, work, aside = (p.absolute() for p in (outputs.folder, outputs.work, outputs.aside))
    caches: dict[Path | None, Path] = {
        image: work / f"trace{k}" for k, image in enumerate(uses) if uses[image] > 1
    }
    tasks = []
    for name, pair in pairs.items():
        own_caches = caches.get(pair.fixed), caches.get(pair.moving)
        paths: dict[str, Any] = {
            key: value.absolute() for key, value in vars(pair).items() if isinstance(value, Path)
        }
        known = {path: digests[path] for path in paths.values() if path in digests}
        absolute = replace(pair, **paths)
        tasks.append(PairTask(absolute, folder, name, options, warp, own_caches, known, aside))
    return tasks


def _record_failure(outputs: OutputFolder, name: str, pair: Pair, reason: str) -> Row:
    """Return a failed pair's row, and remove its earlier results, which must not pass for new."""
    try:
        store.remove_item(outputs.folder, name, outputs.aside)
    except PermissionError as error:
        held = str(store.item_held_open(name, error))
        reason = reason if held in reason else f"{reason}; also, {held}"
    return {"status": "error", "reason": with_given_paths(reason, pair.files)}


def with_given_paths(message: str, paths: list[Path]) -> str:
    """Replace the absolute paths in a worker's message by these paths as the user gave them."""
    for path in paths:
        message = message.replace(str(path.absolute()), str(path))
    return message


def _complete_row(pair: Pair, result: Row) -> Row:
    """Return a pair's result with its id and input paths, and with None in every other column."""
    given = {"fixed": pair.fixed, "moving": pair.moving, "seeds": pair.seeds}
    paths = {role: str(path) if path else None for role, path in given.items()}
    blank = dict.fromkeys(COLUMNS) | {"note": "", "reused": False, "outdated": False}
    return blank | result | {"id": pair.id, "category": pair.category} | paths
