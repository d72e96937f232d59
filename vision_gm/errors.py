"""Reporting problems to the user.

Bad input raises `InputError`. What the program assumed or left out is reported through `notify`,
which gives a warning in Python and a ``note:`` line on the command line.
"""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """Raised when an argument or file cannot be used. The message names it and the cause."""


class Notice(UserWarning):
    """A warning that something was assumed or left out. The commands print each notice once."""


def listing(names: Sequence[Any], most: int = 8) -> str:
    """Join the first `most` names for a message, as in "a, b, c and 5 more"."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def notify(message: str) -> None:
    """Tell the user what was assumed or left out, by issuing a `Notice` warning."""
    warnings.warn(message, Notice, stacklevel=3)


@contextmanager
def without_warnings_of(package: str) -> Iterator[None]:
    """Ignore the warnings of the library `package` within the ``with`` block.

    The filter is kept that narrow because threads that overlap can leave it switched on.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=rf"{package}\b")
        yield


def show_notices() -> None:
    """From now on, print each distinct `Notice` once, as a ``note:`` line on standard error."""
    show_other_warning = warnings.showwarning
    shown: set[str] = set()

    def show_warning(message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        """Print a notice unless it was printed before, and pass any other warning on."""
        if not issubclass(category, Notice):
            show_other_warning(message, category, *args, **kwargs)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"note: {message}", file=sys.stderr, flush=True)

    warnings.showwarning = show_warning
    warnings.simplefilter("always", Notice)
