"""From text to a header and rows of cells. Every table that is read goes through here.

A reader says which column names it wants, and the rules are the same for all:

encoding       Unicode in any form, or the code page that the user names
separator      the one under which a line has the wanted names, or else the one most rows have
header         that line, which may be a comment; or else a row of words above columns of numbers
titles         whatever stands above the header, or above the first row of the table's shape
comments       lines that begin with # or %, unless that begins a name; and remarks after a row
row numbers    leading columns that pandas and R add, named or not
blank cells    are "", and rows and columns that hold nothing else are passed over
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vision_gm.errors import InputError, notify
from vision_gm.io.cells import column_name, is_number, parse_numbers
from vision_gm.io.compression import read_decompressed
from vision_gm.io.files import PathLike
from vision_gm.io.layout import Wanted, find_layout, trimmed
from vision_gm.io.lines import (
    Line,
    cell_at,
    decode,
    split_cells,
    split_lines,
)

ROW_NUMBERS = ("", "index", "unnamed0", "id", "imageid", "row", "x")
"""The names of columns that may only number the rows."""

_MANY_CELLS = 100_000  # from which NumPy's parser is tried first


class Row(NamedTuple):
    line: int
    cells: list[str]  # up to the last that is not blank

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True, eq=False)
class Table:
    """Lines are split only when `rows` are asked for, since a table of pixels is very large."""

    path: PathLike
    separator: str | None
    header: list[str]  # as written, with "" for R's column of row names; empty if there is none
    above: list[Line]  # titles, comments and the header
    lines: list[Line]  # the rows, blank ones too
    width: int  # of most rows
    skipped: frozenset[int]  # places in a line of the columns that are blank throughout

    @cached_property
    def names(self) -> list[str]:
        return [column_name(cell) for cell in self.header]

    @cached_property
    def rows(self) -> list[Row]:
        rows = (Row(line.number, self._cells(line)) for line in self.lines)
        return [row for row in rows if row.cells]

    def column(self, *names: str) -> int | None:
        """The place of the first of these names that the header has."""
        return next((self.names.index(name) for name in names if name in self.names), None)

    def cells(self, column: int) -> list[str]:
        """One column, without keeping the others."""
        if "rows" in self.__dict__ or self.skipped or self.separator is None:
            return [row.cell(column) for row in self.rows]
        filled = (
            line.text
            for line in self.lines
            if line.text.strip(f' "{self.separator}') or self._cells(line)
        )
        return [cell_at(text, self.separator, column) for text in filled]

    @cached_property
    def row_numbers(self) -> int:
        """How many leading columns the header names as row numbers, and hold no value twice."""
        count = 0
        while count < len(self.names) - 1 and self.names[count] in ROW_NUMBERS:
            cells = self.cells(count)
            if len(set(cells)) < len(cells):
                break
            count += 1
        return count

    def counts_rows(self, column: int = 0) -> bool:
        """Whether the column runs 0, 1, 2 ... or 1, 2, 3 ..."""
        cells = self.cells(column)
        return any(cells == [str(k + start) for k in range(len(cells))] for start in (0, 1))

    def without_header(self) -> "Table":
        """With the header as its first row."""
        if not self.header:
            return self
        return replace(self, header=[], above=self.above[:-1], lines=self.above[-1:] + self.lines)

    def with_header(self) -> "Table":
        """With its first row as the header."""
        line = next(line for line in self.lines if self._cells(line))
        lines = [other for other in self.lines if other.number > line.number]
        lines = [other for other in lines if other.text != line.text]
        return replace(self, header=self._cells(line), above=[*self.above, line], lines=lines)

    def grid(self) -> list[Row]:
        """The header and the rows with every blank row and cell, for a table whose places count."""
        lines = self.without_header().lines
        return [Row(line.number, split_cells(line.text, self.separator)) for line in lines]

    def require_named_columns(self) -> None:
        for row in self.rows if self.header else ():
            if len(row.cells) > len(self.header):
                raise InputError(
                    f"{self.path}, line {row.line}: more values than the header has names; name "
                    "every column"
                )

    def numbers(
        self,
        columns: Sequence[int] | None = None,
        rows: Sequence[Row] | None = None,
        blank: float | None = None,
    ) -> np.ndarray:
        """These columns of these rows. A blank cell is an error, unless `blank` gives its value."""
        if rows is None and (quick := self._numbers_quickly(columns)) is not None:
            return quick
        rows = self.rows if rows is None else rows
        if not rows:
            raise InputError(f"{self.path} holds no rows of numbers")
        if columns is None:
            columns = range(len(rows[0].cells))
            self._require_width(rows, len(columns), exactly=True)
        elif blank is None:
            self._require_width(rows, max(columns) + 1, exactly=False)
        chosen = [Row(row.line, [row.cell(k) for k in columns]) for row in rows]
        return self.values(chosen, blank).reshape(len(rows), -1)

    def values(self, rows: Sequence[Row], blank: float | None = None) -> np.ndarray:
        """Every cell of these rows as a number, one after another."""
        distinct = {cell for row in rows for cell in row.cells if cell}
        known = parse_numbers(distinct, self.path, self.separator)
        known |= {} if blank is None else {"": blank}
        for line, cells in rows:
            if (cell := next((cell for cell in cells if cell not in known), None)) is not None:
                raise InputError(f"{self.path}, line {line}: {cell!r} is not a number")
        return np.array([known[cell] for row in rows for cell in row.cells])

    def _cells(self, line: Line) -> list[str]:
        cells = split_cells(line.text, self.separator)
        if self.skipped:
            cells = [cell for k, cell in enumerate(cells) if k not in self.skipped]
        return trimmed(cells)

    def _require_width(self, rows: Sequence[Row], width: int, *, exactly: bool) -> None:
        for line, cells in rows:
            if len(cells) < width or (exactly and len(cells) > width):
                raise InputError(f"{self.path}, line {line}: {len(cells)} values, not {width}")

    def _numbers_quickly(self, columns: Sequence[int] | None) -> np.ndarray | None:
        """Of a large table of plain numbers; None for any other."""
        if len(self.lines) * self.width < _MANY_CELLS or self.skipped or self.separator == ";":
            return None
        texts = (line.text for line in self.lines)
        with suppress(ValueError):
            return np.loadtxt(
                texts,
                comments=None,
                delimiter=self.separator,
                usecols=columns,
                quotechar='"',
                ndmin=2,
            )
        return None


def read_table(
    path: PathLike, kind: str, wanted: Wanted | None = None, encoding: str | None = None
) -> Table:
    return parse_table(decode(read_decompressed(path, kind), path, kind, encoding), path, wanted)


def parse_table(text: str, path: PathLike, wanted: Wanted | None = None) -> Table:
    """`wanted` says whether some column names, as `column_name` gives them, are the reader's."""
    layout = find_layout(split_lines(text), wanted or (lambda names: False))
    for doubt in layout.doubts:
        notify(f"{path}, {doubt}")
    table = Table(
        path, layout.separator, layout.header, layout.above, layout.lines, layout.width, frozenset()
    )
    return _without_blank_columns(_with_row_names(table))


def _with_row_names(table: Table) -> Table:
    """R's write.table gives no name to the first column, which names the rows."""
    if not table.header or table.width != len(table.header) + 1:
        return table
    names = table.cells(0)
    if len(set(names)) < len(names):
        return table
    rising = all(map(str.isdecimal, names)) and names == sorted(names, key=int)
    quoted = all(line.text.startswith('"') for line in table.lines)
    worded = table.separator and not all(map(is_number, names))
    if rising or quoted or (worded and set(names).isdisjoint(table.cells(1))):
        return replace(table, header=["", *table.header])
    return table


def _without_blank_columns(table: Table) -> Table:
    blank = set(range(table.width)) - {k for k, name in enumerate(table.header) if name}
    for line in table.lines:
        if not blank:
            break
        blank -= {k for k, cell in enumerate(split_cells(line.text, table.separator)) if cell}
    header = [name for k, name in enumerate(table.header) if k not in blank]
    return replace(table, header=header, width=table.width - len(blank), skipped=frozenset(blank))
