"""`register_batch`: registers many pairs, on all cores or a cluster, into a folder that can resume.

It finds the pairs, hands each to `process_pair` on a worker, and writes results.csv and the report.
"""

import shutil
from collections import Counter
from contextlib import closing, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from vision_gm.batch import decisions, store
from vision_gm.batch.clicked_points import (
    describe_clicked,
    find_clicked,
    find_downloaded,
    seeds_name,
)
from vision_gm.batch.decisions import Row, note_lapsed, result_code
from vision_gm.batch.one_pair import PairTask, is_done, process_pair
from vision_gm.batch.origins import tidy_items
from vision_gm.batch.pairing import (
    find_pairs,
    group_sizes,
    images_to_group,
    pairs_of_groups,
    write_groups,
)
from vision_gm.batch.previews import make_previews
from vision_gm.batch.results import (
    decided_rows,
    take_up_earlier_run,
    without_singles,
    write_results,
)
from vision_gm.errors import InputError, notify
from vision_gm.grouping.by_eye import delete_other_signatures, group_with_cache
from vision_gm.io.digests import Digest, digest_of, load_digests, save_digests
from vision_gm.io.files import PathLike, as_path
from vision_gm.io.images.image_reader import as_preview
from vision_gm.io.outputs.manifest import path_from_folder
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.retina.pairs import Pair
from vision_gm.io.saved import runs
from vision_gm.io.saved.runs import SavedRun, resolve_saved, write_run
from vision_gm.parallel.progress import Progress
from vision_gm.parallel.runner import RunSettings, run_tasks
from vision_gm.parallel.tasks import Failure, run_guarded
from vision_gm.registration.options import DEFAULTS, Options
from vision_gm.threads import as_jobs

COLUMNS = (
    "id", "status", "reason", "confidence", "error_px", "category", "fixed", "moving", "matches",
    "inliers", "mirrored", "transform", "warped", "folder", "note", "uncertainty_px",
    "method_version", "seeds", *decisions.COLUMNS,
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
        with store.open_run_folder(folder, "batch", source, inputs, [store.GROUPS]) as outputs:
            return _register_by_eye(outputs, images, source, options, running, warp=warp)
    pairs = find_pairs(
        source, reference=reference, by=by, pattern=pattern, output=output, encoding=encoding
    )
    if reference is not None:
        as_preview(reference, short_side=1)  # Fail once, and not once for each pair.
    with store.open_run_folder(folder, "batch", source, [source, *files_of(pairs)]) as outputs:
        return register_pairs(outputs, source, pairs, options, running, warp=warp)


def files_of(pairs: list[Pair]) -> set[Path]:
    """Return all the input files that these pairs name."""
    return {file for pair in pairs for file in pair.files}


def register_pairs(
    outputs: OutputFolder,
    source: Path,
    pairs: list[Pair],
    options: Options,
    running: RunSettings,
    *,
    warp: bool,
) -> list[Row]:
    """Register the pairs of `source` into an open batch folder, and return results.csv's rows."""
    digests = load_digests(outputs.folder, files_of(pairs))
    rows = _run_pairs(outputs, pairs, options, running, digests, warp=warp)
    run = SavedRun("batch", path_from_folder(outputs.folder, source), asdict(options), rows, warp)
    return _finish(outputs, run, running, digests)


def update_batch(outputs: OutputFolder, run: SavedRun, index: int, *, register: bool) -> list[Row]:
    """Rewrite a batch's table and report after the review has changed one row, and return all rows.

    With `register`, that row's pair is first registered again, from the points that it has now.
    """
    if register:
        rows = list(run.rows)
        rows[index] = _register_again(outputs, run, rows[index])
        run = replace(run, rows=rows)
        write_run(outputs.path(runs.FILE), run)
    decided = decided_rows(outputs.folder, run)
    write_results(outputs, run, decided, COLUMNS)
    return decided


def _register_again(outputs: OutputFolder, run: SavedRun, row: Row) -> Row:
    """Register the pair of a saved row in this process, and return its new row.

    Any points that were clicked on the pair are its seeds. The stored result is replaced, unless it
    still holds and is reused. A failure other than a refusal raises `InputError`.
    """
    paths: dict[str, Any] = {
        role: resolve_saved(outputs.folder, path) for role, path in row["files"].items()
    }
    listed = Pair(row["id"], category=row["category"], **paths)
    digests: dict[Path, Digest] = {}
    seeded = _with_clicked_points({row["folder"]: listed}, outputs.folder, digests)
    [task] = _plan_tasks(outputs, seeded, Options(**run.options), digests, warp=run.warp)
    result = run_guarded(process_pair, task)
    if isinstance(result, Failure):
        raise InputError(result.reason)
    new = _complete_row(outputs.folder, task.name, listed, seeded[task.name].seeds, result[0])
    return new | {"fixed": row["fixed"], "moving": row["moving"]}


def _finish(
    outputs: OutputFolder, run: SavedRun, running: RunSettings, digests: dict[Path, Digest]
) -> list[Row]:
    """Finish a batch: write its table, report and run file, and return the rows of results.csv.

    It also makes previews of the images that are in no pair, saves the inputs' hashes (`digests`),
    deletes what was cached for grouping other images, and applies the reviewer's decisions. The
    user is told of lapsed decisions, and of files that were set aside.
    """
    unpaired = [row for row in run.rows if row["moving"] and not row["fixed"]]
    previews = make_previews([Path(row["moving"]) for row in unpaired], running, digests)
    for row, fields in zip(unpaired, previews, strict=True):
        row |= fields
    save_digests(outputs.folder, digests)
    delete_other_signatures(
        outputs.folder / store.EYES, [digest.content for digest in digests.values()]
    )
    if outputs.aside.exists():
        notify(f"pairs' files that were edited, or are of other images, are in {outputs.aside}")
    write_run(outputs.path(runs.FILE), run)
    rows = decided_rows(outputs.folder, run)
    note_lapsed(outputs.folder, rows)
    write_results(outputs, run, rows, COLUMNS)
    return without_singles(rows)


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

    It writes groups.csv, results.csv and the report. An eye's only image is listed in groups.csv
    and the report, but has no row in the result.
    """
    digests = load_digests(outputs.folder, images)
    sorting = replace(running, folder=outputs.folder.absolute() / store.EYES)
    grouping = group_with_cache([image.absolute() for image in images], sorting, digests)
    reasons = {k: _with_given_paths(reason, [images[k]]) for k, reason in grouping.reasons.items()}
    grouping = grouping._replace(reasons=reasons)
    write_groups(outputs.path(store.GROUPS), images, grouping)
    pairs = pairs_of_groups(images, source, grouping)
    rows = _run_pairs(outputs, pairs, options, running, digests, warp=warp)
    sizes = group_sizes(grouping)
    for image, eye in zip(images, grouping.eyes.tolist(), strict=True):
        if eye >= 0 and sizes[eye] == 1:
            single = Pair(image.relative_to(source).as_posix(), None, image, f"eye {eye}")
            fields = {"status": "single", "reason": "no other image shows this eye"}
            rows.append(_complete_row(outputs.folder, single.id, single, None, fields))
    run = SavedRun(
        "batch", path_from_folder(outputs.folder, source), asdict(options), rows, warp, sizes
    )
    return _finish(outputs, run, running, digests)


def _run_pairs(
    outputs: OutputFolder,
    pairs: list[Pair],
    options: Options,
    running: RunSettings,
    digests: dict[Path, Digest],
    *,
    warp: bool,
) -> list[Row]:
    """Register all pairs on the workers, or reuse their results, and return their rows in order.

    First, decisions typed into review.csv are tied to the last run, outdated subfolders are removed
    or set aside, and any clicked points become seeds. A pair that fails gets an error row, and
    loses its earlier results. `digests` has the input files' hashes that are known already, and
    receives the others.
    """
    take_up_earlier_run(outputs.folder)
    by_item = _by_item_name(pairs)
    tidy_items(outputs, by_item)
    seeded = _with_clicked_points(by_item, outputs.folder, digests)
    tasks = _plan_tasks(outputs, seeded, options, digests, warp=warp)
    cache_uses = Counter(cache for task in tasks for cache in task.trace_caches if cache)
    rows: list[Row] = [{}] * len(pairs)
    results = run_tasks(
        process_pair, tasks, n_jobs=running.n_jobs, scheduler=running.scheduler, is_done=is_done
    )
    with closing(results):
        for done, (index, result) in enumerate(results, 1):
            name = tasks[index].name
            if isinstance(result, Failure):
                row = _record_failure(outputs, name, seeded[name], result.reason)
            else:
                row, new_digests = result
                digests |= new_digests
            rows[index] = _complete_row(outputs.folder, name, pairs[index], seeded[name].seeds, row)
            for cache in filter(None, tasks[index].trace_caches):
                cache_uses[cache] -= 1
                if not cache_uses[cache]:
                    shutil.rmtree(cache, ignore_errors=True)
            if running.progress:
                running.progress(done, len(tasks))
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
    """Return the pairs, with any points that were clicked on them as their seeds.

    Points from the review replace a table's seeds. Those from an earlier release's report do not.
    The points are found in the results `folder` by the images' hashes, which are added to
    `digests`.
    """
    clicked, downloaded = find_clicked(folder), find_downloaded(folder)
    seeded = dict(pairs)
    for name, pair in pairs.items():
        if (clicked or downloaded) and pair.fixed and pair.moving:
            with suppress(InputError):
                images = pair.fixed.absolute(), pair.moving.absolute()
                digests |= {image: digest_of(image, digests.get(image)) for image in images}
                file_name = seeds_name(*(digests[image].content for image in images))
                seeds = clicked.get(file_name) or pair.seeds or downloaded.get(file_name)
                seeded[name] = replace(pair, seeds=seeds)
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
    return {"status": "error", "reason": _with_given_paths(reason, pair.files)}


def _with_given_paths(message: str, paths: list[Path]) -> str:
    """Replace the absolute paths in a worker's message by these paths as the user gave them."""
    for path in paths:
        message = message.replace(str(path.absolute()), str(path))
    return message


def _complete_row(folder: Path, name: str, pair: Pair, seeds: Path | None, result: Row) -> Row:
    """Return a pair's `result` with its id, category and input paths, and defaults for the rest.

    Most defaults are None. `name` is the pair's subfolder in the results `folder`. `seeds` is the
    file of points that was used. If that is not the pair's own, they were clicked: the row then
    lists them, and any refusal is reworded to speak of points.
    """
    given = {"fixed": pair.fixed, "moving": pair.moving, "seeds": seeds}
    row: Row = dict.fromkeys(COLUMNS) | {"note": "", "reused": False, "outdated": False}
    row |= {"result": result_code(name, name, result["status"])} | result
    row |= {"id": pair.id, "category": pair.category}
    row |= {role: str(path) if path else None for role, path in given.items()}
    row["files"] = {
        role: path_from_folder(folder, path) for role, path in pair.files_by_role.items()
    }
    if seeds and seeds != pair.seeds and row["status"] != "error":
        row |= describe_clicked(seeds, row["reason"])
    return row
