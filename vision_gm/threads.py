"""Running work on threads, and keeping BLAS and OpenCV from starting threads of their own.

Work that is spread over processes or machines is in `vision_gm.parallel`.
"""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from vision_gm.errors import InputError

T = TypeVar("T")

# The state of `single_threaded`, which all threads share.
_lock = threading.Lock()
_thread_limits = ExitStack()
_open_blocks = 0


def as_jobs(value: Any) -> int:
    """Return the number of workers that an ``n_jobs`` argument asks for.

    As in scikit-learn, -1 means every core, -2 all but one, and None one worker.
    """
    if value is None:
        return 1
    if not isinstance(value, Integral) or value == 0:
        raise InputError(f"n_jobs must be a whole number other than 0, not {value!r}")
    n_jobs = int(value)
    return n_jobs if n_jobs > 0 else max(_usable_cores() + 1 + n_jobs, 1)


def _usable_cores() -> int:
    """Return the number of cores that this process may use, within any container's quota."""
    import joblib

    return joblib.cpu_count()


@cache
def _threadpool_controller() -> Any:
    """Return threadpoolctl's controller of the loaded BLAS and OpenMP libraries."""
    import scipy.linalg  # noqa: F401, so that its BLAS is loaded before the controller looks
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit BLAS and OpenCV to one thread within the ``with`` block.

    Blocks may be nested, or overlap on several threads. The last block to end lifts the limit.
    """
    import cv2

    global _open_blocks
    with _lock:
        if not _open_blocks:
            _thread_limits.enter_context(_threadpool_controller().limit(limits=1))
            _thread_limits.callback(cv2.setNumThreads, cv2.getNumThreads())
            cv2.setNumThreads(1)
        _open_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _open_blocks -= 1
            if not _open_blocks:
                _thread_limits.close()


def run_concurrently(first: Callable[[], T], second: Callable[[], T]) -> tuple[T, T]:
    """Call two functions on two threads, and return both results.

    They run one after the other if the process has one core, or if OMP_NUM_THREADS is 1.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if cores == 1 or os.environ.get("OMP_NUM_THREADS") == "1":
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        second_call = pool.submit(second)
        return first(), second_call.result()


def threaded_map(function: Callable[[Any], T], items: Iterable[Any], threads: int) -> Iterator[T]:
    """Yield ``function(item)`` for each item in order, computing ahead on `threads` threads.

    Only about `threads` items are held at a time, so `items` may be a long stream.
    """
    if threads == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[T]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:  # If the caller stops early, the calls that have not begun are dropped.
        pool.shutdown(cancel_futures=True)


def exit_with_parent(parent_pid: int) -> None:
    """Start a thread that ends this process as soon as its parent ends, even by being killed.

    The process then exits with status 1, without any cleaning up.
    """
    threading.Thread(target=_wait_and_exit, args=(parent_pid,), daemon=True).start()


def _wait_and_exit(parent_pid: int) -> None:
    """Block until the parent process has ended, and then end this process at once."""
    if sys.platform == "win32":  # There `os.getppid` never changes, and may be a launcher's id.
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent_pid)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent_pid:
            time.sleep(0.1)
    os._exit(1)
