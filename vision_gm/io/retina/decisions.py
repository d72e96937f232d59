"""Reads and writes review.csv, which holds a reviewer's decisions on a batch or a study.

The review's server writes it, and users may edit it, so it is read as any table is.
"""

from collections.abc import Sequence
from pathlib import Path

from vision_gm.errors import InputError
from vision_gm.io.tables.csv_writer import unescape_formulas, write_table
from vision_gm.io.tables.table import read_table

FILE = "review.csv"
_COLUMNS = ("id", "decision", "comment", "result")
_SPELLINGS = {
    "": "", "accept": "accept", "accepted": "accept", "reject": "reject", "rejected": "reject",
}  # fmt: skip

Decision = dict[str, str]
"""A row of review.csv by its columns' names, with any columns that the user has added."""


def read_decisions(folder: Path) -> list[Decision]:
    """Return the rows of a results folder's review.csv, or [] if there is none.

    Each row is a reviewer's decision on one result, spelled "accept", "reject" or "". Any other
    decision, apart from "accepted" and "rejected", raises `InputError`.
    """
    path = folder / FILE
    if not path.exists() or not path.stat().st_size:
        return []
    table = read_table(path, "a table of decisions", _has_needed_columns)
    if not _has_needed_columns(table.names):
        raise InputError(f"{path} has no header line with the columns 'id' and 'decision'")
    table.require_named_columns()
    header = [
        name if name in _COLUMNS else written
        for name, written in zip(table.names, table.header, strict=True)
    ]
    decisions = []
    for line, cells in table.rows:
        row = dict.fromkeys(_COLUMNS, "") | dict(
            zip(header, map(unescape_formulas, cells), strict=False)
        )
        if row["decision"].casefold() not in _SPELLINGS:
            raise InputError(
                f"{path}, line {line}: the decision {row['decision']!r} is neither 'accept' nor "
                "'reject'"
            )
        decisions.append(row | {"decision": _SPELLINGS[row["decision"].casefold()]})
    return decisions


def write_decisions(folder: Path, decisions: Sequence[Decision]) -> None:
    """Replace a results folder's review.csv with these rows."""
    columns = dict.fromkeys([*_COLUMNS, *(name for row in decisions for name in row)])
    write_table(folder / FILE, list(columns), decisions)


def _has_needed_columns(names: list[str]) -> bool:
    """Return whether these column names include both ``id`` and ``decision``."""
    return "id" in names and "decision" in names
