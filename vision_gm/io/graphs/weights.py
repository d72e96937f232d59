"""Which of the links' columns or attributes holds their weights."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from vision_gm.errors import InputError, listing, notify
from vision_gm.io.cells import column_name
from vision_gm.io.table import ROW_NUMBERS

WEIGHTS = ("weight", "weights", "w", "edgeweight")
"""The names of a table's column of weights."""

_KNOWN = {
    *ROW_NUMBERS, "key", "networkxkey", "label", "type", "time", "timestamp", "timeset", "unixts",
    "date", "year",
}  # fmt: skip

# Words in a name, as in "pubmed_id" or "startYear", and what they say of whole numbers.
_OF_SERIALS = {"id", "suid", "uid", "serial", "root"}
_OF_TIMES = {"ts", "timestamp", "date", "datetime", "since", "start", "end", "created"}
_OF_COUNTING = {"no", "nr", "num", "number", "index", "idx"}  # if they are evenly spaced
# These outweigh them, as in "pct_id" or "days_since".
_OF_AMOUNTS = {
    "pct", "perc", "percent", "percentage", "score", "weight", "count", "counts", "sum",
    "total", "mean", "avg", "distance", "dist", "length", "delay", "interval", "duration", "days",
    "hours", "minutes", "years",
}  # fmt: skip
_LEAST_RUN = 20  # evenly spaced numbers, from which they count the links under any name
_YEARS = 1500, 2200
_TIMES = (6e8, 4e9), (6e11, 4e12), (19e6, 21e6)  # Unix seconds or milliseconds; or as 20200131
_LONGEST = 1.5  # the latest of such times over the earliest


def called(names: Iterable[Any], wanted: str) -> Any:
    """The one of these names that is `wanted`, if need be in another case or spacing; or None."""
    alike = [name for name in names if column_name(str(name)) == column_name(wanted)]
    return wanted if wanted in alike else next(iter(alike), None)


def weight_attribute(where: Any, numeric: Mapping[Any, Sequence[Any]], wanted: str | None) -> Any:
    """Which of these attributes, given with their values, holds the weights; None for none."""
    if (named := called(numeric, wanted or "weight")) is not None:
        return named
    if wanted is not None:
        raise no_such_weight(where, wanted, list(numeric))
    return guessed_weight(where, numeric)


def guessed_weight(
    where: Any, numeric: Mapping[Any, Sequence[Any]], *, others: Iterable[Any] = ()
) -> Any:
    """The only one that holds a measure, unless a table has `others` of unknown meaning."""
    measures = [name for name in numeric if not is_known(name) and _is_measure(name, numeric[name])]
    if len(measures) == 1 and all(is_known(name) for name in others):
        notify(f"the links of {where} have no 'weight', so {measures[0]!r} gives the weights")
        return measures[0]
    # A column "time" of fractions may be the time that each link takes.
    note_unused(
        where, [n for n in numeric if not (is_known(n) and _are_whole(_floats(numeric[n])))]
    )
    return None


def is_known(name: Any) -> bool:
    """Whether a column of this name is known to hold no weights."""
    return column_name(str(name)) in _KNOWN


def note_unused(where: Any, names: Sequence[Any]) -> None:
    if names:
        listed = listing([repr(name) for name in names])
        notify(f"the links of {where} have no 'weight', so all weigh 1; weight can name {listed}")


def _is_measure(name: Any, values: Sequence[Any]) -> bool:
    """Whether these are no serial numbers, no times, and not all zero."""
    numbers = _floats(values)
    if are_times(values) or not numbers.any():
        return False
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))}
    if words & _OF_AMOUNTS or not _are_whole(numbers):
        return True
    is_run = len(np.unique(np.diff(numbers))) == 1 and numbers[1] > numbers[0]
    counts = is_run and (len(numbers) >= _LEAST_RUN or bool(words & _OF_COUNTING))
    are_years = "year" in words and _YEARS[0] < numbers.min() and numbers.max() < _YEARS[1]
    return not (counts or are_years or words & (_OF_SERIALS | _OF_TIMES))


def are_times(values: Sequence[Any]) -> bool:
    numbers = _floats(values)
    first, last = numbers.min(), numbers.max()
    return last < _LONGEST * first and any(low < first and last < high for low, high in _TIMES)


def _floats(values: Sequence[Any]) -> np.ndarray:
    """NaN, if they are not plain numbers."""
    try:
        return np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        return np.array([np.nan])


def _are_whole(numbers: np.ndarray) -> bool:
    return bool((numbers == numbers.round()).all())


def note_missing(where: Any, name: Any, count: int) -> None:
    if count:
        notify(f"{count:,} links of {where} have no {name!r}, and weigh 1")


def no_such_weight(where: Any, weight: str, names: Sequence[Any]) -> InputError:
    has = f"they have {listing([repr(name) for name in names])}" if names else "they have none"
    return InputError(f"the links of {where} have no weights called {weight!r}; {has}")
