"""Which columns of a table of links hold their weights, their types and their directions."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from vision_gm.datatypes.link_table import LinkTable, is_missing
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.cells import column_name, plain
from vision_gm.io.table import ROW_NUMBERS

NONE = "none"  # in place of a column's name: the links have no weights, or no types
MOST_TYPES = 32

_TYPE = re.compile(r"(edge|link|relation|interaction|connection|synapse)?(type|kind)|layer")
_RELATION = ("relation", "relationship", "interaction")
_DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}  # as in Gephi's column Type
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

# Whole numbers under these names, or with these words in their names, identify or date a link.
_IDENTIFIERS = {*ROW_NUMBERS, "key", "networkxkey", "label", "timeset", "unixts", "year"}
_IDENTIFYING_WORDS = {"id", "suid", "uid", "serial", "root", "ts", "timestamp", "date", "datetime"}
# These words outweigh them, as in "pct_id" or "days_to_date".
_AMOUNT_WORDS = {
    "pct", "perc", "percent", "percentage", "score", "weight", "count", "counts", "sum",
    "total", "mean", "avg", "distance", "dist", "length", "delay", "interval", "duration", "days",
    "hours", "minutes", "years",
}  # fmt: skip
_MOMENT_WORDS = {"time", "since", "start", "end", "created"}  # a moment, or a length of time
_DATES = (6e8, 4e9), (6e11, 4e12), (19e6, 21e6)  # Unix seconds or milliseconds; or as 20200131
_DATE_SPREAD = 1.5  # the most by which the latest of such dates exceeds the earliest, as a ratio


def called(names: Iterable[Any], *wanted: str) -> Any:
    """Return the first of the `wanted` names that is there, in any case or spacing; or None."""
    listed = list(names)
    for word in wanted:
        if alike := [name for name in listed if column_name(str(name)) == column_name(word)]:
            return word if word in alike else alike[0]
    return None


def require_column(tables: Sequence[LinkTable], wanted: str | None) -> None:
    """Refuse the name of a column that none of the tables has."""
    names = [name for table in tables for name in table.columns]
    if tables and wanted is not None and wanted != NONE and called(names, wanted) is None:
        has = listing(list(dict.fromkeys(map(repr, names)))) or "no other columns"
        sources = " and ".join(str(table.source) for table in tables)
        raise InputError(f"the links of {sources} have nothing called {wanted!r}; they have {has}")


def link_weights(table: LinkTable, wanted: str | None, taken: Sequence[Any]) -> np.ndarray:
    """Return each link's weight. The columns in `taken` hold types or directions."""
    name = called(table.columns, *(table.weight_names if wanted is None else [wanted]))
    if name is None and wanted != NONE:
        name = _only_measure(table, [column for column in table.columns if column not in taken])
    if name is None:
        return np.ones(len(table.ends))
    weights = table.numbers(name)
    if not (finite := np.isfinite(weights)).all():
        value = table.columns[name][link := int(finite.argmin())]
        fault = "is missing" if is_missing(value) else f"is {value!r}, which is not one number"
        raise table.fault(link, f"the weight {name!r} {fault}; correct it, or give --weight none")
    return weights


def _only_measure(table: LinkTable, names: list[Any]) -> Any:
    """Return the one column that clearly holds a measure, or None if none can hold weights."""
    candidates = {}
    for name in names:
        numbers = table.numbers(name)
        numbers = numbers[~np.isnan(numbers)]
        given = sum(not is_missing(value) for value in table.columns[name])
        if 0 < given <= 2 * len(numbers) and _may_be_weights(name, numbers):
            candidates[name] = numbers
    measures = [name for name, numbers in candidates.items() if not _is_flag_or_counter(numbers)]
    if len(measures) == 1 and not _words(measures[0]) & _MOMENT_WORDS:
        notify(f"{measures[0]!r} gives the weights of the links of {table.source}")
        return measures[0]
    if candidates:
        raise InputError(
            f"the weights of the links of {table.source} are unclear: they may be in "
            f"{listing([repr(name) for name in candidates])}. Name the column with --weight "
            "(weight= in Python), or give 'none' if all links weigh the same"
        )
    return None


def _words(name: Any) -> set[str]:
    """Split a name such as "pubmed_id" or "startYear". A word for an amount stands alone."""
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))}
    return words & _AMOUNT_WORDS or words


def _may_be_weights(name: Any, numbers: np.ndarray) -> bool:
    """Whether these are neither identifiers nor dates, and not all 0 or all 1."""
    if are_dates(numbers) or not numbers.any() or (numbers == 1).all():
        return False
    are_years = "year" in _words(name) and numbers.min() > 1500 and numbers.max() < 2200
    identifies = column_name(str(name)) in _IDENTIFIERS or _words(name) & _IDENTIFYING_WORDS
    return not ((identifies or are_years) and (numbers == numbers.round()).all())


def _is_flag_or_counter(numbers: np.ndarray) -> bool:
    counts_rows = len(numbers) > 2 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return bool(counts_rows or np.isin(numbers, (0, 1)).all())


def are_dates(numbers: np.ndarray) -> bool:
    first, last = numbers.min(), numbers.max()
    return last < _DATE_SPREAD * first and any(low < first <= last < high for low, high in _DATES)


def direction_columns(table: LinkTable) -> dict[Any, np.ndarray]:
    """Return each column that says of every link whether it is directed, with what it says."""
    found = {}
    for name, values in table.columns.items():
        meanings = _DIRECTIONS | (_TRUTHS if called([name], "directed", "isdirected") else {})
        if values and all(str(value).lower() in meanings for value in values):
            found[name] = np.array([meanings[str(value).lower()] for value in values])
    return found


def type_columns(table: LinkTable, wanted: str | None, taken: Iterable[Any]) -> list[Any]:
    """Return the columns that together give each link's type."""
    if wanted is not None:
        return [] if (name := called(table.columns, wanted)) is None else [name]
    spare = {name: column_name(str(name)) for name in table.columns if name not in taken}
    return [
        name
        for name, word in spare.items()
        if _TYPE.fullmatch(word) or (word in _RELATION and np.isnan(table.numbers(name)).all())
    ]


def link_types(table: LinkTable, names: Sequence[Any]) -> np.ndarray:
    """Return each link's type, spelled alike where types differ only in case, or as 1 and 1.0."""
    values = zip(*(table.columns[name] for name in names), strict=True)
    words = (["" if is_missing(x) else str(x).removesuffix(".0") for x in own] for own in values)
    types = np.array([plain("/".join(own)).casefold().rstrip(".") for own in words])
    if (count := len(np.unique(types))) > MOST_TYPES:
        raise InputError(
            f"{table.source} has {count:,} types of link, over the limit of {MOST_TYPES}; to treat "
            "them as one, give --link-type none (link_type= in Python)"
        )
    return types
