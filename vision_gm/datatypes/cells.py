"""Interpret the text of a table's cells as numbers, node names or column names.

The table reader in io/tables/ calls this module, and so does `LinkTable`, whose columns may still
hold text. Numbers may have a decimal point or a decimal comma, and thousands separators.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

from vision_gm.errors import InputError

MISSING_CELLS = ("", "na", "nan", "n/a", "#n/a")
"""The texts, in lower case, that stand for a missing value."""

INDEX_COLUMNS = ("", "index", "unnamed0", "id", "imageid", "row", "x")
"""The normalised names of columns that may do no more than number the rows."""

_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)(e[-+]?\d+)?|[-+]?(inf|infinity|nan)", re.I)
_WHOLE_NUMBER = re.compile(r"(0|[1-9]\d{0,14})([.,]0*)?|\d([.,]\d+)?[eE]\+(0\d|1[0-4])")


def normalise_symbols(text: str) -> str:
    """Replace the Unicode variants of digits, letters, spaces and minus signs by ordinary ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\u2212", "-")


def normalise_column_name(cell: str) -> str:
    """Return a header cell in lower case, without spaces or punctuation: "X (px)" gives "xpx"."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", cell).casefold())


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number, with any decimal or thousands mark.

    "inf" and "nan" count as numbers, and a blank cell does not.
    """
    return bool(_NUMBER.fullmatch(normalise_symbols(cell)))


def is_number_or_blank(cell: str) -> bool:
    """Return whether a table's cell is empty or looks like a number."""
    return not cell or is_number(cell)


def whole_number(cell: str) -> int | None:
    """Return the non-negative integer that a cell holds, or None if it holds anything else.

    "7" gives 7, and so do "7.0" and "7.000e+00", which tables of floats write. "07" and "7E1" are
    taken for names, and give None. So does a number of more than 15 digits.
    """
    text = normalise_symbols(cell)
    if not _WHOLE_NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return int(value) if value.is_integer() else None


def as_node_names(cells: Iterable[str]) -> list[Any]:
    """Return the cells as integers if all are whole numbers, and otherwise as they are written."""
    texts = list(cells)
    numbers = {text: whole_number(text) for text in set(texts)}
    if None in numbers.values():
        return texts
    return [numbers[text] for text in texts]


def parse_numbers(
    cells: Collection[str], source: object, separator: str | None
) -> dict[str, float]:
    """Return a dictionary from each cell that is a number to its value. Other cells are left out.

    The decimal mark is inferred from all cells together, which tells 1,234.5 from 1.234,5.
    `separator` is the table's column separator, and `source` names the table in error messages.
    `InputError` is raised if the mark stays ambiguous.
    """
    texts = {cell: normalise_symbols(cell) for cell in cells}
    decimal_mark = _infer_decimal_mark(sorted(texts.values()), source, separator)
    thousands_mark = "," if decimal_mark == "." else "."
    any_thousands_mark = f"[{thousands_mark}' ]"
    grouped_number = _grouped_number_pattern(any_thousands_mark, re.escape(decimal_mark))
    values = {}
    for cell, text in texts.items():
        if grouped_number.fullmatch(text):
            text = re.sub(any_thousands_mark, "", text)
        if thousands_mark in text or "_" in text:  # Python's float would accept 1_000.
            continue
        try:
            values[cell] = float(text.replace(decimal_mark, "."))
        except ValueError:
            continue
    return values


def _grouped_number_pattern(thousands_mark: str, decimal_mark: str) -> re.Pattern[str]:
    """Return a pattern for numbers such as 1,234.5. Both marks are regular expressions."""
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}({thousands_mark}\d{{3}})+({decimal_mark}\d*)?")


def _infer_decimal_mark(cells: list[str], source: object, separator: str | None) -> str:
    """Return the decimal mark, "." or ",", that the numbers in these cells use.

    A mark that cannot separate thousands, as in 1,5, decides. Failing that, `InputError` is raised
    if only some cells have a mark, and it is a comma or the table's column `separator` is ";".
    `source` names the table in the message.
    """
    for mark, other_mark in ((".", ","), (",", ".")):
        as_thousands = _grouped_number_pattern(re.escape(mark), re.escape(other_mark))
        if any(mark in cell and not as_thousands.fullmatch(cell) for cell in cells):
            return mark
    # Any mark could now separate thousands. Semicolons suggest a locale in which a point does so.
    mark = "," if any("," in cell for cell in cells) else "."
    marked = [cell for cell in cells if mark in cell]
    if 0 < len(marked) < len(cells) and (mark == "," or separator == ";"):
        raise InputError(
            f"{source}: the {mark!r} in {marked[0]!r} may mark decimals or thousands; "
            "save the numbers with spaces between them and no thousands separator"
        )
    return mark
