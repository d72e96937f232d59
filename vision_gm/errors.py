"""The one exception that bad input raises, and the warning that says what was assumed."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """An argument or file cannot be used. The message names it and the cause."""


class Notice(UserWarning):
    """Something was assumed or left out. The commands print each of these once."""


def listing(names: Sequence[Any], most: int = 8) -> str:
    """For a message: the first few, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def notify(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=3)


@contextmanager
def without_warnings_of(package: str) -> Iterator[None]:
    """Ignore one library's warnings alone, since threads that overlap can leave a filter on."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=rf"{package}\b")
        yield


def show_notices() -> None:
    """From here on, print each notice once, as a plain line on standard error."""
    usual, shown = warnings.showwarning, set[str]()

    def show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
        if not issubclass(category, Notice):
            usual(message, category, *rest, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"note: {message}", file=sys.stderr, flush=True)

    warnings.showwarning = show
    warnings.simplefilter("always", Notice)
