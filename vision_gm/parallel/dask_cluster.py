"""Runs tasks on a Dask cluster, which `run_tasks` does when it is given a scheduler's address."""

import pickle
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from vision_gm.errors import InputError
from vision_gm.parallel.tasks import (
    TASKS_PER_WORKER,
    WORKER_DIED,
    isolate_crashes,
    run_guarded,
    submit_bounded,
)
from vision_gm.release import release

_CONNECT_SECONDS = 15
_QUIET_SECONDS = 3  # The user is told once the cluster has had no worker for this long.
_REMINDER_SECONDS = 60  # the interval at which that message is repeated
_POLL_SECONDS = 0.5  # the interval at which the scheduler is asked for its workers


def run_on_cluster(
    function: Callable[[Any], Any], tasks: Sequence[Any], address: str
) -> Iterator[tuple[int, Any]]:
    """Call `function` on each task through the scheduler at `address`, and yield (index, result).

    Results come in the order of finishing. A task that raises anything but `OSError`, or kills its
    worker even when run alone, gives a `Failure`. The run waits for as long as the cluster has no
    worker. Raise an error if the scheduler is lost, or if a worker does not have this release.
    """
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "a scheduler needs the extra 'cluster': in the checkout, run pip install \".[cluster]\""
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    threads = _ThreadCounter(client, address)
    executor = client.get_executor(pure=False)
    entry_point = _make_entry_point()

    def submit(index: int) -> Any:
        """Send the task with this index to the cluster, and return its future."""
        call = pickle.dumps((run_guarded, function, tasks[index]))
        return executor.submit(entry_point, call, release())

    def run(queue: deque[int], alone: bool) -> Iterator[tuple[int, Any]]:
        """Run the queued tasks, one at a time if `alone`, and yield (index, result) for each."""

        def limit() -> int:
            """Return how many tasks may be on the cluster at once."""
            available = threads.count()  # This also tells the user if there is no worker.
            return 1 if alone else max(TASKS_PER_WORKER * available, 1)

        for index, future in submit_bounded(submit, queue, limit):
            if future.cancelled():
                raise ConnectionError(f"the Dask scheduler at {address} was lost")
            died = isinstance(future.exception(), KilledWorker)
            yield index, WORKER_DIED if died else _unpack_result(*future.result())

    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield from isolate_crashes(run, len(tasks))


def _make_entry_point() -> Callable[[bytes, str], tuple[str, Any]]:
    """Return the function that a Dask worker calls to run one pickled task.

    It is a nested function so that Dask sends its code, and the scheduler needs no vision-gm.
    """

    def run_pickled(task: bytes, wanted: str) -> tuple[str, Any]:
        """Run a pickled task on a worker, and return ("", the pickled result).

        Return (an error message, None) if the worker lacks the release `wanted` or a library.
        """
        import pickle
        import socket

        where = f"the Dask worker on {socket.gethostname()}"
        try:
            import vision_gm.release

            found = vision_gm.release.release()
        except ImportError as error:
            return f"{where} cannot import vision-gm ({error})", None
        if found != wanted:
            return f"{where} has vision-gm {found}, and this is {wanted}", None
        try:
            call, *arguments = pickle.loads(task)
        except ImportError as error:
            return f"{where} lacks a library that vision-gm needs ({error})", None
        return "", pickle.dumps(call(*arguments))

    return run_pickled


def _unpack_result(problem: str, result: Any) -> Any:
    """Unpickle a worker's result, or raise `InputError` for a `problem` with its installation."""
    if problem:
        raise InputError(f"{problem}; install the same release on every worker, and run again")
    return pickle.loads(result)


class _ThreadCounter:
    """Counts the threads of the cluster's workers, and tells the user while there are none."""

    def __init__(self, client: Any, address: str) -> None:
        """Prepare to count the worker threads of the Dask `client`'s scheduler at `address`."""
        self.client = client
        self.address = address
        self.threads = 0
        self.next_poll = 0.0
        self.next_message = time.monotonic() + _QUIET_SECONDS

    def count(self) -> int:
        """Return how many threads can take tasks, and print a reminder if there are none.

        The scheduler is asked only at intervals, so the count may be slightly out of date.
        """
        now = time.monotonic()
        if now >= self.next_poll:
            self.threads = self._ask_scheduler()
            self.next_poll = now + _POLL_SECONDS
        if self.threads:
            self.next_message = now + _QUIET_SECONDS
        elif now >= self.next_message:
            self.next_message = now + _REMINDER_SECONDS
            print(
                f"waiting: the Dask scheduler at {self.address} has no worker that can take tasks; "
                "start one, or stop with Ctrl-C",
                file=sys.stderr,
                flush=True,
            )
        return self.threads

    def _ask_scheduler(self) -> int:
        """Return the total number of threads of the workers that are not paused."""
        try:
            threads = self.client.nthreads()
            workers = self.client.scheduler_info()["workers"]
        except Exception as error:  # Dask has several kinds for a connection that has closed.
            raise ConnectionError(f"the Dask scheduler at {self.address} was lost") from error
        paused = {name for name, worker in workers.items() if worker.get("status") == "paused"}
        return sum(count for name, count in threads.items() if name not in paused)
