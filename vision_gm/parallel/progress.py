"""Shows a command's progress on standard error: a bar on a terminal, or plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

Progress = Callable[[int, int], None]
"""A callback that takes the number of items done and the total number of items."""

_LOG_INTERVAL = 10.0  # s


@contextmanager
def show_progress(label: str) -> Iterator[Progress]:
    """Yield a callback ``(done, total)`` that shows progress and the time left under `label`.

    It draws a bar if standard error is a terminal, and otherwise prints a line every ten seconds.
    """
    if not sys.stderr.isatty():
        yield _make_progress_logger(label)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = label, bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn(), "left"
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _make_progress_logger(label: str) -> Progress:
    """Return a callback that prints a line of progress every ten seconds, and at the end."""
    last_time, last_done = time.monotonic(), 0

    def report(done: int, total: int) -> None:
        """Print the progress and the time left, if enough time has passed or all is done."""
        nonlocal last_time, last_done
        last_done = min(last_done, done - 1)  # A run may have several stages.
        elapsed = time.monotonic() - last_time
        if done > last_done and (elapsed >= _LOG_INTERVAL or done == total):
            left = timedelta(seconds=round(elapsed / (done - last_done) * (total - done)))
            print(f"{label}: {done}/{total} done, {left} left", file=sys.stderr, flush=True)
            last_time, last_done = time.monotonic(), done

    return report
