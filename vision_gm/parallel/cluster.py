"""Workers on a Dask cluster."""

import pickle
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from vision_gm.errors import InputError
from vision_gm.parallel.tasks import DIED, QUEUED, attempt, blaming, in_flight
from vision_gm.release import release

_CONNECT_SECONDS = 15
_QUIET_SECONDS, _REMINDER_SECONDS = 3, 60  # without a worker


def on_cluster(
    function: Callable[[Any], Any], tasks: Sequence[Any], address: str
) -> Iterator[tuple[int, Any]]:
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
    threads, executor, carrier = (
        _Threads(client, address),
        client.get_executor(pure=False),
        _carrier(),
    )

    def submit(index: int) -> Any:
        return executor.submit(carrier, pickle.dumps((attempt, function, tasks[index])), release())

    def run(queue: deque[int], alone: bool) -> Iterator[tuple[int, Any]]:
        def limit() -> int:
            return max(QUEUED * threads.count() * (not alone), 1)

        for index, future in in_flight(submit, queue, limit):
            if future.cancelled():
                raise ConnectionError(f"the Dask scheduler at {address} was lost")
            died = isinstance(future.exception(), KilledWorker)
            yield index, DIED if died else _delivered(*future.result())

    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield from blaming(run, len(tasks))


def _carrier() -> Callable[[bytes, str], tuple[str, Any]]:
    """A function that travels whole, with its task as bytes, so only workers need the package."""

    def carry(task: bytes, wanted: str) -> tuple[str, Any]:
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

    return carry


def _delivered(fault: str, result: Any) -> Any:
    if fault:
        raise InputError(f"{fault}; install the same release on every worker, and run again")
    return pickle.loads(result)


class _Threads:
    """Counts the cluster's threads, and speaks up while it has none."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.known, self.asked, self.due = 0, -1.0, time.monotonic() + _QUIET_SECONDS

    def count(self) -> int:
        now = time.monotonic()
        if now - self.asked >= 0.5 or self.asked < 0:
            self.known, self.asked = self._running(), now
        if self.known:
            self.due = now + _QUIET_SECONDS
        elif now >= self.due:
            self.due = now + _REMINDER_SECONDS
            print(
                f"waiting: the Dask scheduler at {self.address} has no worker that can take tasks; "
                "start one, or stop with Ctrl-C",
                file=sys.stderr,
                flush=True,
            )
        return self.known

    def _running(self) -> int:
        try:
            threads, shown = self.client.nthreads(), self.client.scheduler_info()["workers"]
        except Exception as error:  # Dask has several kinds for a connection that has closed.
            raise ConnectionError(f"the Dask scheduler at {self.address} was lost") from error
        paused = {name for name, worker in shown.items() if worker.get("status") == "paused"}
        return sum(count for name, count in threads.items() if name not in paused)
