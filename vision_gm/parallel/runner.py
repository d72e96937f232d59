"""Runs a function over many tasks: in this process, in local workers, or on a Dask cluster.

Batches, grouping by eye and `classify predict` all hand their work to `run_tasks`.
"""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vision_gm.errors import notify
from vision_gm.parallel.dask_cluster import run_on_cluster
from vision_gm.parallel.progress import Progress
from vision_gm.parallel.tasks import run_guarded
from vision_gm.threads import as_jobs


@dataclass(frozen=True)
class RunSettings:
    """Where a run on many images keeps its files, which workers it uses, and whom it reports to."""

    folder: Path
    n_jobs: int | None
    scheduler: str | None = None
    progress: Progress | None = None


def run_in_order(
    function: Callable, tasks: Sequence[Any], settings: RunSettings, is_done: Callable
) -> list[Any]:
    """Run `function` on each task in parallel, and return the results in the tasks' order.

    A task that fails gives a `Failure`. One that `is_done` only reads a stored result, and needs no
    worker. Progress is reported as the tasks finish.
    """
    results: list[Any] = [None] * len(tasks)
    finished = run_tasks(
        function, tasks, n_jobs=settings.n_jobs, scheduler=settings.scheduler, is_done=is_done
    )
    with closing(finished):
        for count, (index, result) in enumerate(finished, start=1):
            results[index] = result
            if settings.progress:
                settings.progress(count, len(tasks))
    return results


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    *,
    n_jobs: int | None = -1,
    scheduler: str | None = None,
    is_done: Callable[[Any], Any] = lambda task: False,
) -> Generator[tuple[int, Any], None, None]:
    """Call `function` on each task in parallel, and yield (index, result) as the tasks finish.

    The result of a task that raises, or that kills its worker, is a `Failure`. Only `OSError` ends
    the run: unreadable input raises `InputError`, so `OSError` means that results cannot be saved.

    `is_done` says whether a task has only a stored result to read. Such tasks run in this process,
    so a run with nothing to do starts no worker.

    The tasks run on the Dask cluster at the address `scheduler`, if one is given, and otherwise in
    `n_jobs` local processes, where -1 means one for each core.
    """
    pending = []
    for index, task in enumerate(tasks):
        if is_done(task):
            yield index, run_guarded(function, task)
        else:
            pending.append(index)
    results = _dispatch(function, [tasks[k] for k in pending], as_jobs(n_jobs), scheduler)
    with closing(results):
        for index, result in results:
            yield pending[index], result


def _dispatch(
    function: Callable[[Any], Any], tasks: Sequence[Any], workers: int, scheduler: str | None
) -> Generator[tuple[int, Any], None, None]:
    """Run the tasks, and yield (index, result) for each.

    They run on the Dask cluster if a scheduler is given, in worker processes if more than one
    worker would have work, and otherwise in this process.
    """
    if scheduler is not None and tasks:
        if workers != as_jobs(-1):
            notify("the cluster has its own workers, so the number of jobs is not used")
        yield from run_on_cluster(function, tasks, scheduler)
    elif min(workers, len(tasks)) > 1:
        from vision_gm.parallel.local_workers import run_on_workers

        yield from run_on_workers(function, tasks, min(workers, len(tasks)))
    else:
        for index, task in enumerate(tasks):
            yield index, run_guarded(function, task)
