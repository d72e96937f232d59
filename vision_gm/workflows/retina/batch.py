"""`register_batch`: many pairs, on all cores or a cluster, into a folder that can be resumed."""

import shutil
from collections import Counter
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from vision_gm.batch import store
from vision_gm.batch.digests import Digest, digest_of, recall, remember
from vision_gm.batch.runner import run_tasks
from vision_gm.batch.tasks import Failure
from vision_gm.errors import InputError
from vision_gm.io.files import PathLike, as_path
from vision_gm.io.images.read import as_preview
from vision_gm.io.pairs import Pair
from vision_gm.io.tables import write_table
from vision_gm.registration.settings import DEFAULTS, Options
from vision_gm.report.batch_page import write_report
from vision_gm.report.progress import Progress
from vision_gm.threads import as_jobs
from vision_gm.workflows.retina.batch_item import Task, is_done, process
from vision_gm.workflows.retina.pairing import find_pairs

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
        Gets results.csv, report.html and a folder for each pair.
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
    pairs = find_pairs(
        source, reference=reference, by=by, pattern=pattern, output=output, encoding=encoding
    )
    if reference is not None:
        as_preview(reference, short_side=1)  # Fail once, and not once for each pair.
    return register_pairs(
        pairs,
        as_path(source),
        as_path(output, "output"),
        options,
        warp,
        n_jobs,
        scheduler,
        progress,
    )


def register_pairs(
    pairs: list[Pair],
    source: Path,
    output: Path,
    options: Options,
    warp: bool,
    n_jobs: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> list[dict[str, Any]]:
    as_jobs(n_jobs)
    folder = output.absolute()
    rows: list[dict[str, Any]] = [{}] * len(pairs)
    with store.opened(output, [source, *{file for pair in pairs for file in pair.files}]):
        digests = recall(folder)
        tasks = _plan(pairs, folder, options, warp, digests)
        uses = Counter(place for task in tasks for place in task.shared if place)
        with closing(_results(tasks, digests, n_jobs, scheduler)) as results:
            for done, (index, result) in enumerate(results, 1):
                rows[index] = _row(pairs[index], result)
                for place in filter(None, tasks[index].shared):
                    uses[place] -= 1
                    if not uses[place]:
                        shutil.rmtree(place, ignore_errors=True)
                if progress:
                    progress(done, len(tasks))
        remember(folder, digests)
        write_table(output / store.RESULTS, COLUMNS, rows)
        write_report(output / store.REPORT, rows)
    return rows


def _results(
    tasks: list[Task], digests: dict[Path, Digest], n_jobs: int | None, scheduler: str | None
) -> Generator[tuple[int, dict[str, Any]], None, None]:
    """What is done already is read here, so that a run with nothing to do starts no worker."""
    done = list(map(is_done, tasks))
    for here in (True, False):
        chosen = [k for k in range(len(tasks)) if done[k] == here]
        some, (jobs, address) = (
            [tasks[k] for k in chosen],
            (1, None) if here else (n_jobs, scheduler),
        )
        with closing(run_tasks(process, some, n_jobs=jobs, scheduler=address)) as results:
            for index, result in results:
                if isinstance(result, Failure):
                    result = {"status": "error", "reason": result.reason}, {}
                digests |= result[1]
                yield chosen[index], result[0]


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
    tasks, repeats = [], Counter[str]()
    for pair in pairs:
        name = store.item_name(pair.id, repeats[pair.id])
        repeats[pair.id] += 1
        shared = places.get(pair.fixed), places.get(pair.moving)
        paths: dict[str, Any] = {
            key: value.absolute() for key, value in vars(pair).items() if isinstance(value, Path)
        }
        known = {path: digests[path] for path in paths.values() if path in digests}
        tasks.append(Task(replace(pair, **paths), folder, name, options, warp, shared, known))
    return tasks


def _row(pair: Pair, result: dict[str, Any]) -> dict[str, Any]:
    fixed, moving = (path and str(path) for path in (pair.fixed, pair.moving))
    named = {"id": pair.id, "category": pair.category, "fixed": fixed, "moving": moving}
    blank = dict.fromkeys(COLUMNS) | {"note": "", "reused": False, "outdated": False}
    return blank | result | named
