"""Keeps one bad task from ending a whole run, whether it raises an error or crashes its worker.

The local workers and the Dask cluster both run their tasks through these functions.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from typing import Any

from vision_gm.errors import InputError
from vision_gm.threads import single_threaded

TASKS_PER_WORKER = 2
"""How many tasks are submitted at a time for each worker, so that its next one is always ready."""


@dataclass(frozen=True)
class Failure:
    """Takes the place of a task's result if the task failed. The reason is worded for users."""

    reason: str


WORKER_DIED = Failure("its worker died twice, perhaps for lack of memory")


def run_guarded(function: Callable[[Any], Any], task: Any) -> Any:
    """Return ``function(task)``, or a `Failure` with the reason if that raises an error.

    BLAS and OpenCV are limited to one thread meanwhile. `OSError` is not caught, since it means
    that no result can be written.
    """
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


def submit_bounded(
    submit: Callable[[int], Future], waiting: deque[int], limit: Callable[[], int]
) -> Iterator[tuple[int, Future]]:
    """Submit the waiting task indices, and yield (index, future) as each task finishes.

    At most `limit()` tasks are submitted at a time, and `limit` is called at least once a second.
    If the executor breaks, the tasks that have not been submitted stay in `waiting`.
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


def isolate_crashes(
    run: Callable[[deque[int], bool], Iterator[tuple[int, Any]]], count: int
) -> Iterator[tuple[int, Any]]:
    """Yield (index, result) for `count` tasks, and retry alone any task whose worker died.

    ``run(queue, alone)`` runs the queued tasks, one at a time if `alone`, and gives `WORKER_DIED`
    for a task whose worker died. A dying worker takes all submitted tasks with it, so only a task
    that also fails alone keeps that result.
    """
    waiting = deque(range(count))
    suspects = deque[int]()
    while waiting or suspects:
        alone = bool(suspects)
        for index, result in run(suspects if alone else waiting, alone):
            if result is WORKER_DIED and not alone:
                suspects.append(index)
            else:
                yield index, result
