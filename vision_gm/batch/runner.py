"""Running a function over many tasks: in this process, in local workers, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from vision_gm.errors import InputError
from vision_gm.threads import as_jobs, single_threaded

_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_QUEUED = 2  # tasks in flight for each worker
_CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Failure:
    """Stands for the result of a task that failed."""

    reason: str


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
        yield from _on_cluster(function, tasks, scheduler)
    elif workers > 1:
        yield from _on_workers(function, tasks, workers)
    else:
        for index, task in enumerate(tasks):
            yield index, _attempt(function, task)


def _attempt(function: Callable[[Any], Any], task: Any) -> Any:
    try:
        with single_threaded():
            return function(task)
    except InputError as error:
        return Failure(str(error))
    except OSError:
        raise
    except Exception as error:  # One item must not end a run of thousands.
        return Failure(f"unexpected {type(error).__name__}: {error}")


def _in_flight(
    executor: Executor,
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    waiting: deque[int],
    limit: Callable[[], int],
) -> Iterator[tuple[int, Future]]:
    """Submit what is waiting, never more than `limit()` at once, until the executor breaks."""
    running: dict[Future, int] = {}
    broken = False
    while running or (waiting and not broken):
        try:
            while waiting and not broken and len(running) < limit():
                running[executor.submit(_attempt, function, tasks[waiting[0]])] = waiting[0]
                waiting.popleft()
        except BrokenExecutor:
            broken = True
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future


def _on_workers(
    function: Callable[[Any], Any], tasks: Sequence[Any], workers: int
) -> Iterator[tuple[int, Any]]:
    waiting, suspects = deque(range(len(tasks))), deque[int]()
    while waiting or suspects:
        # A dead worker takes every task in flight with it. Run alone, the guilty one shows itself.
        alone = bool(suspects)
        queue, limit = (suspects, 1) if alone else (waiting, _QUEUED * workers)
        with _pool(1 if alone else workers) as pool:
            for index, future in _in_flight(pool, function, tasks, queue, limit.__int__):
                if not isinstance(future.exception(), BrokenExecutor):
                    yield index, future.result()
                elif alone:
                    yield index, Failure("its worker died twice, perhaps for lack of memory")
                else:
                    suspects.append(index)


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    limits = {f"{library}_NUM_THREADS": "1" for library in _THREAD_VARIABLES}
    pool = ProcessPoolExecutor(workers, env=limits, initializer=_serve, initargs=(os.getpid(),))
    try:
        yield pool
        pool.shutdown()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(
    function: Callable[[Any], Any], tasks: Sequence[Any], address: str
) -> Iterator[tuple[int, Any]]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "a scheduler needs the extra 'cluster': in the checkout, run pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error

    def limit() -> int:
        return _QUEUED * max(sum(client.nthreads().values()), 1)

    with client:
        executor = client.get_executor(pure=False)
        for index, future in _in_flight(executor, function, tasks, deque(range(len(tasks))), limit):
            if future.cancelled():
                raise ConnectionError(f"the Dask scheduler at {address} was lost")
            died = isinstance(future.exception(), KilledWorker)
            yield (
                index,
                Failure("it killed every worker that tried it") if died else future.result(),
            )
