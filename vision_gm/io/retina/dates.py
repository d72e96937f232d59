"""Reads the times of a study's visits: a column of dates, or of names such as "month 6".

A column of dates is read as a whole, so that one 25/03/2021 settles what 01/03/2022 means.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

from vision_gm.datatypes.cells import normalise_symbols
from vision_gm.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")
DAYS_A_YEAR = 365.25
_TIME_OF_DAY = re.compile(r"[T ]+\d{1,2}:\d\d.*$")
_UNAMBIGUOUS = ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y")
_BY_ORDER = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}
_YEARS = range(1900, 2100)
_BASELINE_NAMES = ("baseline", "bl")
_YEARS_OF_UNIT = {"day": 1 / DAYS_A_YEAR, "week": 7 / DAYS_A_YEAR, "month": 1 / 12, "year": 1.0}
_UNITS = {
    spelling: years
    for unit, years in _YEARS_OF_UNIT.items()
    for spelling in (unit, f"{unit}s", unit[0])
} | {"wk": _YEARS_OF_UNIT["week"], "mo": _YEARS_OF_UNIT["month"], "yr": 1.0}
_NUMBERED = re.compile(r"([^\W\d_]*)[\s_.#-]*?((?<!\w)-)?(\d+(?:[.,]\d+)?)[\s_-]*([^\W\d_]*)")


class VisitTime(NamedTuple):
    """Where a visit lies in time. `years` is None if only the order of the visits is known."""

    order: float
    years: float | None


def parse_dates(cells: Sequence[str], path: Path, order: str | None) -> dict[str, date]:
    """Return the date that each cell of a column stands for, ignoring any time of day.

    `order` is "dmy", "mdy" or "ymd". Without it, raise an error if two orders fit all the cells and
    give different dates. A cell that is no date, or cells that need different orders, also raise
    `InputError`.
    """
    orders = DATE_ORDERS if order is None else (order,)
    readings = {name: {cell: _parse_date(cell, name) for cell in cells} for name in orders}
    for cell in cells:
        if not any(reading[cell] for reading in readings.values()):
            raise InputError(f"{path}: {cell!r} is not a date; write dates as 2021-03-25")
    fitting = {
        name: {cell: day for cell, day in reading.items() if day}
        for name, reading in readings.items()
        if all(reading.values())
    }
    if not fitting:
        raise InputError(
            f"{path}: some dates have the day first and others the month; write them as 2021-03-25"
        )
    for cell in cells:
        if len(days := sorted({str(reading[cell]) for reading in fitting.values()})) > 1:
            raise InputError(
                f"{path}: the date {cell!r} is ambiguous, and may be {' or '.join(days)}; write "
                f"dates as 2021-03-25, or give --date-order {' or '.join(fitting)}"
            )
    return next(iter(fitting.values()))


def is_date(cell: str) -> bool:
    """Return whether a cell can be read as a date, with its day, its month or its year first."""
    return any(_parse_date(cell, order) for order in DATE_ORDERS)


def _parse_date(cell: str, order: str) -> date | None:
    """Return a cell's date, or None if it has none. Any time of day is ignored.

    `order` is "dmy", "mdy" or "ymd". It applies unless the cell begins with a four-digit year or
    names its month in English. An implausible year gives None.
    """
    text = _TIME_OF_DAY.sub("", normalise_symbols(cell)).lstrip("'")
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text, flags=re.I)
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub("[年月日]", " ", text))
    words = " ".join(part if part.isdecimal() else part[:3] for part in parts)
    for form in (*_UNAMBIGUOUS, *_BY_ORDER[order]):
        with suppress(ValueError):
            if (day := datetime.strptime(words, form).date()).year in _YEARS:
                return day
    return None


def parse_visit_names(cells: Sequence[str], path: Path) -> dict[str, VisitTime]:
    """Return the time of each visit that is named, as in "baseline", "V2" or "month 6".

    The time in years is known only if every name has a unit. Raise an error if the names do not
    give one order. "Baseline" needs no unit: it is time 0 among names with units, and otherwise
    comes first.
    """
    numbered = {}
    for cell in cells:
        text = normalise_symbols(cell).casefold()
        if match := _NUMBERED.fullmatch(text):
            prefix, sign, number, suffix = match.groups("")
            numbered[cell] = prefix + suffix, float(sign + number.replace(",", "."))
        elif text not in _BASELINE_NAMES:
            raise InputError(
                f"{path}: the visit {cell!r} does not tell its place in time; add a column 'date', "
                "or name the visits as in 1, 2, 3 or 'baseline', 'month 6'"
            )
    words = {word for word, _ in numbered.values()}
    if words <= _UNITS.keys():
        years = {cell: number * _UNITS[word] for cell, (word, number) in numbered.items()}
        return {cell: VisitTime(years.get(cell, 0), years.get(cell, 0)) for cell in cells}
    if len(words) > 1:
        ways = ", ".join(map(repr, sorted(words)))
        raise InputError(
            f"{path}: the visits are named in several ways ({ways}), so their order is not "
            "known; add a column 'date', or name them alike"
        )
    first = VisitTime(-float("inf"), None)
    return {c: VisitTime(numbered[c][1], None) if c in numbered else first for c in cells}
