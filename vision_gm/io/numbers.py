"""Tables of numbers in text, with a title or header, and decimal points or commas."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import PathLike
from vision_gm.io.text import Row, column_name, read_text, split_rows, without_fences

_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)(e[-+]?\d+)?|[-+]?(inf|infinity|nan)", re.I)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+({1}\d*)?"
_COMMENT = re.compile(r"^\s*%.*|#(?!N/A|DIV/0|[A-Z]+[!?]|##).*")  # but no spreadsheet error


@dataclass(frozen=True)
class NumberTable:
    """`header` is the last line of words above the numbers, as `column_name` gives them."""

    path: PathLike
    header: list[str]
    rows: list[Row]
    separator: str | None

    def values(self) -> np.ndarray:
        """Every cell, row after row."""
        return self._parse(self.rows)

    def matrix(self, columns: list[int] | None = None) -> np.ndarray:
        """The chosen columns, or all of them, which every row must then have."""
        width = len(self.rows[0].cells) if columns is None else max(columns) + 1
        for line, cells in self.rows:
            if len(cells) < width or (columns is None and len(cells) > width):
                raise InputError(f"{self.path}, line {line}: {len(cells)} values, not {width}")
        rows = self.rows
        if columns is not None:
            rows = [Row(line, [cells[k] for k in columns]) for line, cells in rows]
        return self._parse(rows).reshape(len(rows), -1)

    def _parse(self, rows: list[Row]) -> np.ndarray:
        rows = [Row(line, [_plain(cell) for cell in cells]) for line, cells in rows]
        decimal = self._decimal_mark([cell for row in rows for cell in row.cells])
        group = "," if decimal == "." else "."
        grouped = re.compile(_GROUPED.format(f"[{group}' ]", re.escape(decimal)))
        values = []
        for line, cells in rows:
            for cell in cells:
                plain = re.sub(f"[{group}' ]", "", cell) if grouped.fullmatch(cell) else cell
                try:
                    if group in plain or "_" in plain:
                        raise ValueError
                    values.append(float(plain.replace(decimal, ".")))
                except ValueError:
                    raise InputError(
                        f"{self.path}, line {line}: {cell!r} is not a number"
                    ) from None
        return np.array(values)

    def _decimal_mark(self, cells: list[str]) -> str:
        """Decide between 1,234.5 and 1.234,5 from the whole table, or refuse to guess."""
        for mark, other in (".,", ",."):
            thousands = re.compile(_GROUPED.format(re.escape(mark), re.escape(other)))
            if any(mark in cell and not thousands.fullmatch(cell) for cell in cells):
                return mark
        mark = "," if any("," in cell for cell in cells) else "."
        marked = [cell for cell in cells if mark in cell]
        if 0 < len(marked) < len(cells) and (mark == "," or self.separator == ";"):
            raise InputError(
                f"{self.path}: the {mark!r} in {marked[0]!r} may mark decimals or thousands; "
                "save the numbers with spaces between them and no thousands separator"
            )
        return mark


def read_numbers(path: PathLike, kind: str) -> NumberTable:
    return parse_numbers(read_text(path, kind, quiet=True), path, kind)


def parse_numbers(text: str, path: PathLike, kind: str) -> NumberTable:
    text = _plain(without_fences(text))
    # A comment goes, but NumPy writes its header as one.
    lines = text.split("\n")
    numeric = [is_numeric(_COMMENT.sub("", line)) for line in lines]
    if not any(numeric):
        raise InputError(f"{path} holds no rows of numbers; {kind} is needed")
    first = numeric.index(True)
    body = [_COMMENT.sub("", line) for line in lines[first:]]
    separator = numeric_separator(body[:20])
    above = "\n".join(line.lstrip("#% ") for line in lines[:first])
    header = [row.cells for row in split_rows(above, separator, path)][-1:] or [[]]
    rows = split_rows("\n" * first + "\n".join(body), separator, path)
    for row in rows:
        while not row.cells[-1]:
            row.cells.pop()
    indent = min(next(k for k, cell in enumerate(row.cells) if cell) for row in rows)
    rows = [Row(line, cells[indent:]) for line, cells in rows if cells != header[0]]
    return NumberTable(path, [column_name(cell) for cell in header[0][indent:]], rows, separator)


def _plain(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\u2212", "-")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_plain(cell)))


def is_numeric(line: str) -> bool:
    """Whether most of the line's words are numbers, so that a typo makes no title of it."""
    words = [word for word in re.split(r"[\s,;|\"]+", line[:400]) if word]
    return 2 * sum(is_number(word) for word in words) > len(words)


def numeric_separator(lines: list[str]) -> str | None:
    sample = "\n".join(line.strip() for line in lines)
    for separator in ";|":
        if separator in sample:
            return separator
    if "\t" in sample and ('"' in sample or not re.search(r"\d +[-\d]", sample)):
        return None if "\t\t" in sample or re.search(r"\t | \t", sample) else "\t"
    spaced = re.search(r"\d[ \t]+[-+]?\d", sample)
    return "," if "," in sample and (not spaced or '"' in sample) else None
