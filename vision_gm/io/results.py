"""CSV that Excel opens correctly, and in which no name can act as a formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

from vision_gm.io.files import PathLike, write_bytes

# Where a spreadsheet splits at semicolons or tabs, a cell can also begin inside one of ours.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[ "]*[=+\-@＝＋－＠])|^(?= *[\t\r\n])')


def write_table(path: PathLike, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """As `write_rows`, under a header. Missing values are left empty."""
    write_rows(path, chain([columns], ([row.get(name) for name in columns] for row in rows)))


def write_rows(path: PathLike, rows: Iterable[Sequence[Any]]) -> None:
    """Write UTF-8 with a byte-order mark, which is how Excel knows."""
    text = io.StringIO(newline="")
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    write_bytes(path, text.getvalue().encode("utf-8-sig", "backslashreplace"))


def as_text(cell: str) -> str:
    """With an apostrophe before whatever a spreadsheet would take for a formula."""
    return _FORMULA.sub(r"\g<0>'", cell)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return as_text(value)
    if isinstance(value, float):
        return f"{value:.7g}" if math.isfinite(value) else ""
    return "" if value is None else str(value)
