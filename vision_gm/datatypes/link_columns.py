"""Decide which columns of a `LinkTable` hold the links' weights, types and directions.

The matching package calls these functions when it turns a table into adjacency matrices. The rules
are those of docs/reference/formats-graphs.md.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from vision_gm.datatypes.cells import INDEX_COLUMNS, normalise_column_name, normalise_symbols
from vision_gm.datatypes.link_table import LinkTable, is_missing
from vision_gm.errors import InputError, listing, notify

NO_COLUMN = "none"
"""What the user gives in place of a column's name, to say that links have no weights or types."""

MAX_LINK_TYPES = 32

_TYPE_NAME = re.compile(r"(edge|link|relation|interaction|connection|synapse)?(type|kind)|layer")
_RELATION_NAMES = ("relation", "relationship", "interaction")  # Only text in these gives types.
# The words in Gephi's column Type.
_DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

# Whole numbers under these names, or with these words in their names, identify or date a link.
_IDENTIFIER_NAMES = {*INDEX_COLUMNS, "key", "networkxkey", "label", "timeset", "unixts", "year"}
_IDENTIFIER_WORDS = {"id", "suid", "uid", "serial", "root", "ts", "timestamp", "date", "datetime"}
# A word for an amount overrules the other words of a name, as in "pct_id" or "days_to_date".
_AMOUNT_WORDS = {
    "pct", "perc", "percent", "percentage", "score", "weight", "count", "counts", "sum",
    "total", "mean", "avg", "distance", "dist", "length", "delay", "interval", "duration", "days",
    "hours", "minutes", "years",
}  # fmt: skip
# These words may name a moment or a duration, so such a column is never chosen unasked.
_TIME_WORDS = {"time", "since", "start", "end", "created"}
_DATE_RANGES = (6e8, 4e9), (6e11, 4e12), (19e6, 21e6)  # Unix seconds, milliseconds, and 20200131
_MAX_DATE_RATIO = 1.5  # a column's latest date divided by its earliest


def find_name(names: Iterable[Any], *wanted: str) -> Any:
    """Return the element of `names` that matches the earliest `wanted` name, or None if none does.

    Case, spaces and punctuation are ignored, but an exact match is preferred.
    """
    available = list(names)
    for word in wanted:
        key = normalise_column_name(word)
        matches = [name for name in available if normalise_column_name(str(name)) == key]
        if matches:
            return word if word in matches else matches[0]
    return None


def require_column(tables: Sequence[LinkTable], wanted: str | None) -> None:
    """Raise an error if the user has named a column, `wanted`, that none of the tables has.

    A `wanted` of None or "none" names no column, and passes.
    """
    if not tables or wanted is None or wanted == NO_COLUMN:
        return
    names = [name for table in tables for name in table.columns]
    if find_name(names, wanted) is None:
        available = listing(list(dict.fromkeys(map(repr, names)))) or "no other columns"
        sources = " and ".join(str(table.source) for table in tables)
        raise InputError(
            f"the links of {sources} have nothing called {wanted!r}; they have {available}"
        )


def link_weights(table: LinkTable, wanted: str | None, taken: Sequence[Any]) -> np.ndarray:
    """Return each link's weight, or all ones if no column holds weights.

    `wanted` is the column that the user named, "none" for no weights, or None to look for a usual
    name such as "weight". If there is no such column, the weights are inferred among the columns
    not `taken` for types or directions. A missing or non-numeric weight raises `InputError`.
    """
    preferred = table.weight_names if wanted is None else [wanted]
    name = find_name(table.columns, *preferred)
    if name is None and wanted != NO_COLUMN:
        unused = [column for column in table.columns if column not in taken]
        name = _infer_weight_column(table, unused)
    if name is None:
        return np.ones(len(table.ends))
    weights = table.numbers(name)
    is_finite = np.isfinite(weights)
    if not is_finite.all():
        link = int(is_finite.argmin())
        value = table.columns[name][link]
        problem = "is missing" if is_missing(value) else f"is {value!r}, which is not one number"
        raise table.link_error(
            link, f"the weight {name!r} {problem}; correct it, or give --weight none"
        )
    return weights


def _infer_weight_column(table: LinkTable, names: list[Any]) -> Any:
    """Return the name of the only column among `names` that clearly holds a measured quantity.

    Return None if no column can hold weights, and raise an error if the choice is unclear. Flags of
    0 and 1, row counters and columns that are named for times are not clear choices. The user is
    told which column was chosen.
    """
    candidates = {}
    for name in names:
        numbers = table.numbers(name)
        numbers = numbers[~np.isnan(numbers)]
        n_given = sum(not is_missing(value) for value in table.columns[name])
        is_mostly_numeric = 0 < n_given <= 2 * len(numbers)
        if is_mostly_numeric and _may_be_weights(name, numbers):
            candidates[name] = numbers
    measures = [name for name, numbers in candidates.items() if not _is_flag_or_counter(numbers)]
    if len(measures) == 1 and not _significant_words(measures[0]) & _TIME_WORDS:
        notify(f"{measures[0]!r} gives the weights of the links of {table.source}")
        return measures[0]
    if candidates:
        raise InputError(
            f"the weights of the links of {table.source} are unclear: they may be in "
            f"{listing([repr(name) for name in candidates])}. Name the column with --weight "
            "(weight= in Python), or give 'none' if all links weigh the same"
        )
    return None


def _significant_words(name: Any) -> set[str]:
    """Split a column name such as "pubmed_id" or "startYear" into lower-case words.

    If some of the words denote an amount, such as "pct" or "count", only those are returned.
    """
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))}
    amounts = words & _AMOUNT_WORDS
    return amounts or words


def _may_be_weights(name: Any, numbers: np.ndarray) -> bool:
    """Return whether the `numbers` in the column `name` may be the weights of links.

    Dates are not, nor are columns of all 0 or all 1. Under a name that suggests an identifier or a
    year, the numbers may be weights only if some are not whole.
    """
    if are_dates(numbers) or not numbers.any() or (numbers == 1).all():
        return False
    words = _significant_words(name)
    are_years = "year" in words and numbers.min() > 1500 and numbers.max() < 2200
    is_identifier = normalise_column_name(str(name)) in _IDENTIFIER_NAMES
    if are_years or is_identifier or words & _IDENTIFIER_WORDS:
        return not (numbers == numbers.round()).all()
    return True


def _is_flag_or_counter(numbers: np.ndarray) -> bool:
    """Return whether a column holds only 0 and 1, or counts the rows from 0 or from 1."""
    counts_rows = len(numbers) > 2 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return bool(counts_rows or np.isin(numbers, (0, 1)).all())


def are_dates(numbers: np.ndarray) -> bool:
    """Return whether all numbers look like Unix times, or like dates written as 20200131.

    They must also be of similar size, since large counts would spread more widely.
    """
    first, last = numbers.min(), numbers.max()
    are_close = last < _MAX_DATE_RATIO * first
    return are_close and any(low < first <= last < high for low, high in _DATE_RANGES)


def direction_columns(table: LinkTable) -> dict[Any, np.ndarray]:
    """Find the columns that say of every link whether it is directed.

    Return a boolean array for each such column, by the column's name. True means directed. Such a
    column holds only "directed", "undirected" or "mutual", which counts as undirected. A column
    named "directed" may also hold true or false, yes or no, and 1 or 0.
    """
    found = {}
    for name, values in table.columns.items():
        meanings = _DIRECTIONS
        if find_name([name], "directed", "isdirected"):
            meanings = _DIRECTIONS | _BOOLEANS
        if values and all(str(value).lower() in meanings for value in values):
            found[name] = np.array([meanings[str(value).lower()] for value in values])
    return found


def type_columns(table: LinkTable, wanted: str | None, taken: Iterable[Any]) -> list[Any]:
    """Return the names of the columns that together give each link's type.

    `wanted` is the column that the user named. If it is None, columns with names such as "type" or
    "layer" are chosen among those not `taken` for weights or directions. The result is [] if there
    is no such column.
    """
    if wanted is not None:
        name = find_name(table.columns, wanted)
        return [] if name is None else [name]
    unused = {name: normalise_column_name(str(name)) for name in table.columns if name not in taken}
    return [
        name
        for name, word in unused.items()
        if _TYPE_NAME.fullmatch(word)
        or (word in _RELATION_NAMES and np.isnan(table.numbers(name)).all())
    ]


def link_types(table: LinkTable, names: Sequence[Any]) -> np.ndarray:
    """Return each link's type as text, by joining its values in the columns `names` with "/".

    Raise `InputError` if there are more than `MAX_LINK_TYPES` different types. Case and a trailing
    ".0" or full stop are dropped, and a missing value becomes "".
    """
    rows = zip(*(table.columns[name] for name in names), strict=True)
    types = np.array([_type_name(values) for values in rows])
    n_types = len(np.unique(types))
    if n_types > MAX_LINK_TYPES:
        raise InputError(
            f"{table.source} has {n_types:,} types of link, over the limit of {MAX_LINK_TYPES}; to "
            "treat them as one, give --link-type none (link_type= in Python)"
        )
    return types


def _type_name(values: Sequence[Any]) -> str:
    """Join one link's values into a type's name, in which case and a trailing ".0" do not count.

    The name is in lower case, without any final full stop. A missing value becomes "".
    """
    words = ["" if is_missing(value) else str(value).removesuffix(".0") for value in values]
    return normalise_symbols("/".join(words)).casefold().rstrip(".")
