"""Runs tasks in worker processes on this machine, which is the default of `run_tasks`."""

import os
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from vision_gm.errors import show_notices
from vision_gm.parallel.tasks import (
    TASKS_PER_WORKER,
    WORKER_DIED,
    isolate_crashes,
    run_guarded,
    submit_bounded,
)
from vision_gm.threads import exit_with_parent

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)  # fmt: skip


def run_on_workers(
    function: Callable[[Any], Any], tasks: Sequence[Any], workers: int
) -> Iterator[tuple[int, Any]]:
    """Call `function` on each task in `workers` processes, and yield (index, result) as each ends.

    A task that raises anything but `OSError`, or kills its worker even when run alone, gives a
    `Failure`.
    """

    def run(queue: deque[int], alone: bool) -> Iterator[tuple[int, Any]]:
        """Run the queued tasks in a new pool, until they are done or a worker dies.

        Yield (index, result) for each, with `WORKER_DIED` for a task lost with its worker. With
        `alone`, the tasks run one at a time.
        """
        with _process_pool(1 if alone else workers) as pool:
            for index, future in submit_bounded(
                lambda index: pool.submit(run_guarded, function, tasks[index]),
                queue,
                lambda: 1 if alone else TASKS_PER_WORKER * workers,
            ):
                died = isinstance(future.exception(), BrokenExecutor)
                yield index, WORKER_DIED if died else future.result()

    return isolate_crashes(run, len(tasks))


@contextmanager
def _process_pool(workers: int) -> Iterator[Executor]:
    """Yield a pool of single-threaded processes, which are killed if the block raises."""
    limits = dict.fromkeys(_THREAD_VARIABLES, "1")
    pool = ProcessPoolExecutor(
        workers, env=limits, initializer=_prepare_worker, initargs=(os.getpid(),)
    )
    try:
        yield pool
        pool.shutdown()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


def _prepare_worker(parent: int) -> None:
    """Make this worker print notices, ignore Ctrl-C, and exit when the process `parent` does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    show_notices()
    exit_with_parent(parent)
