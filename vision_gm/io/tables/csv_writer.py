"""Write results as CSV that Excel opens correctly, and in which no text can act as a formula.

The workflows and the batch runner write their tables of results through this module.
"""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

from vision_gm.io.files import PathLike, write_bytes

# Where a spreadsheet splits at semicolons or tabs, a cell can also begin inside one of ours.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[ "]*[=+\-@＝＋－＠])|^(?= *[\t\r\n])')
_ESCAPE = re.compile(r"""(^|[;\t])'(?=[ "]*[=+\-@＝＋－＠])""")


def write_table(path: PathLike, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write dictionaries as CSV rows under the header `columns`. Missing values are left empty.

    Keys that are not in `columns` are ignored. Floats are rounded, and text that a spreadsheet
    would take for a formula is escaped.
    """
    values = ([row.get(name) for name in columns] for row in rows)
    write_rows(path, chain([columns], values))


def write_rows(path: PathLike, rows: Iterable[Sequence[Any]]) -> None:
    """Write rows of values as CSV in UTF-8, with the byte-order mark by which Excel knows UTF-8.

    Floats are rounded, and None, NaN and infinity are left blank. Text that a spreadsheet would
    take for a formula gets an apostrophe before it.
    """
    text = io.StringIO(newline="")
    csv.writer(text).writerows(map(_format_cell, row) for row in rows)
    write_bytes(path, text.getvalue().encode("utf-8-sig", "backslashreplace"))


def escape_formulas(cell: str) -> str:
    """Put an apostrophe before any part of a cell that a spreadsheet would take for a formula."""
    return _FORMULA_START.sub(r"\g<0>'", cell)


def unescape_formulas(cell: str) -> str:
    """Remove the apostrophes that `escape_formulas` has put into a cell that is read back."""
    return _ESCAPE.sub(r"\1", cell)


def _format_cell(value: Any) -> str:
    """Return a value as a cell's text, in which nothing can act as a spreadsheet's formula.

    Floats get 7 significant digits. None, NaN and infinity are blank.
    """
    if isinstance(value, str):
        return escape_formulas(value)
    if isinstance(value, float):
        return f"{value:.7g}" if math.isfinite(value) else ""
    return "" if value is None else str(value)
