"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

Progress = Callable[[int, int], None]
"""Called with the items done and the items in all."""

_LOG_INTERVAL = 10.0  # s


@contextmanager
def showing_progress(label: str) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield _log_lines(label)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = label, bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn(), "left"
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _log_lines(label: str) -> Progress:
    last_time, last_done = time.monotonic(), 0

    def report(done: int, total: int) -> None:
        nonlocal last_time, last_done
        last_done = min(last_done, done - 1)  # A run may have several stages.
        elapsed = time.monotonic() - last_time
        if done > last_done and (elapsed >= _LOG_INTERVAL or done == total):
            left = timedelta(seconds=round(elapsed / (done - last_done) * (total - done)))
            print(f"{label}: {done}/{total} done, {left} left", file=sys.stderr, flush=True)
            last_time, last_done = time.monotonic(), done

    return report
