"""Running a function over many tasks: in this process, in local workers, or on a Dask cluster."""

from collections.abc import Callable, Generator, Sequence
from typing import Any

from vision_gm.batch.cluster import on_cluster
from vision_gm.batch.tasks import attempt
from vision_gm.threads import as_jobs


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    *,
    n_jobs: int | None = -1,
    scheduler: str | None = None,
) -> Generator[tuple[int, Any], None, None]:
    """Yield (index, result) as tasks finish. A task that raises or kills its worker is a `Failure`.

    Only `OSError` ends the run: input is read through `InputError`, so it means that results
    cannot be written.
    """
    workers = min(as_jobs(n_jobs), len(tasks))
    if scheduler is not None:
        yield from on_cluster(function, tasks, scheduler)
    elif workers > 1:
        from vision_gm.batch.workers import on_workers

        yield from on_workers(function, tasks, workers)
    else:
        for index, task in enumerate(tasks):
            yield index, attempt(function, task)
