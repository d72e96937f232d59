"""Running a function over many tasks: in this process, in local workers, or on a Dask cluster."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Any

from vision_gm.errors import notify
from vision_gm.parallel.cluster import on_cluster
from vision_gm.parallel.tasks import attempt
from vision_gm.threads import as_jobs


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    *,
    n_jobs: int | None = -1,
    scheduler: str | None = None,
    is_done: Callable[[Any], Any] = lambda task: False,
) -> Generator[tuple[int, Any], None, None]:
    """Yield (index, result) as tasks finish. A task that raises or kills its worker is a `Failure`.

    A task that `is_done` has only a stored result to read. That happens here, so a run with
    nothing to do starts no worker. Only `OSError` ends the run: input is read through
    `InputError`, so it means that results cannot be written.
    """
    due = []
    for index, task in enumerate(tasks):
        if is_done(task):
            yield index, attempt(function, task)
        else:
            due.append(index)
    with closing(_anywhere(function, [tasks[k] for k in due], as_jobs(n_jobs), scheduler)) as found:
        for index, result in found:
            yield due[index], result


def _anywhere(
    function: Callable[[Any], Any], tasks: Sequence[Any], workers: int, scheduler: str | None
) -> Generator[tuple[int, Any], None, None]:
    if scheduler is not None and tasks:
        if workers != as_jobs(-1):
            notify("the cluster has its own workers, so the number of jobs is not used")
        yield from on_cluster(function, tasks, scheduler)
    elif min(workers, len(tasks)) > 1:
        from vision_gm.parallel.workers import on_workers

        yield from on_workers(function, tasks, min(workers, len(tasks)))
    else:
        for index, task in enumerate(tasks):
            yield index, attempt(function, task)
