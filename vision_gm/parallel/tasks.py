"""What local workers and a cluster share: one attempt at a task, and blame for a worker's death."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from typing import Any

from vision_gm.errors import InputError
from vision_gm.threads import single_threaded

QUEUED = 2
"""Tasks in flight for each worker."""


@dataclass(frozen=True)
class Failure:
    """Stands for the result of a task that failed."""

    reason: str


DIED = Failure("its worker died twice, perhaps for lack of memory")


def attempt(function: Callable[[Any], Any], task: Any) -> Any:
    try:
        with single_threaded():
            return function(task)
    except InputError as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("there was not enough memory for it; try fewer --jobs")
    except OSError:
        raise
    except Exception as error:  # One item must not end a run of thousands.
        return Failure(f"unexpected {type(error).__name__}: {error}")


def in_flight(
    submit: Callable[[int], Future], waiting: deque[int], limit: Callable[[], int]
) -> Iterator[tuple[int, Future]]:
    """Submit what is waiting, never more than `limit()` at once, until the executor breaks.

    `limit` is asked at least once a second.
    """
    running: dict[Future, int] = {}
    broken = False
    while running or (waiting and not broken):
        room = limit()
        try:
            while waiting and not broken and len(running) < room:
                running[submit(waiting[0])] = waiting[0]
                waiting.popleft()
        except BrokenExecutor:
            broken = True
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future


def blaming(
    run: Callable[[deque[int], bool], Iterator[tuple[int, Any]]], count: int
) -> Iterator[tuple[int, Any]]:
    """The results of `run(queue, alone)`, which gives `DIED` for a task whose worker died.

    A dead worker takes every task in flight with it. Run alone, the guilty one shows itself.
    """
    waiting, suspects = deque(range(count)), deque[int]()
    while waiting or suspects:
        alone = bool(suspects)
        for index, result in run(suspects if alone else waiting, alone):
            if result is DIED and not alone:
                suspects.append(index)
            else:
                yield index, result
