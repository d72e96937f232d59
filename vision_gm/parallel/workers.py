"""Worker processes on this machine."""

import os
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from vision_gm.errors import show_notices
from vision_gm.parallel.tasks import DIED, QUEUED, attempt, blaming, in_flight
from vision_gm.threads import end_with

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)  # fmt: skip


def on_workers(
    function: Callable[[Any], Any], tasks: Sequence[Any], workers: int
) -> Iterator[tuple[int, Any]]:
    def run(queue: deque[int], alone: bool) -> Iterator[tuple[int, Any]]:
        with _pool(1 if alone else workers) as pool:
            for index, future in in_flight(
                lambda index: pool.submit(attempt, function, tasks[index]),
                queue,
                lambda: 1 if alone else QUEUED * workers,
            ):
                died = isinstance(future.exception(), BrokenExecutor)
                yield index, DIED if died else future.result()

    return blaming(run, len(tasks))


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    limits = dict.fromkeys(_THREAD_VARIABLES, "1")
    pool = ProcessPoolExecutor(workers, env=limits, initializer=_serve, initargs=(os.getpid(),))
    try:
        yield pool
        pool.shutdown()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    show_notices()
    end_with(parent)
