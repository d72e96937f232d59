"""Parse text into a `Table` of a header and rows of cells. Every table is read through here.

A reader says which column names it wants, and the rules are the same for all readers:

encoding       Unicode in any form, or the code page that the user names
separator      the one under which a line has the wanted names, or else the one that most rows have
header         the line with those names, even in a comment; or else a row of words above numbers
titles         whatever stands above the header, or above the first row of the table's shape
comments       lines that begin with # or %, unless that begins a name; and remarks after a row
index columns  leading columns of row numbers that pandas and R add, named or not
blank cells    are "", and rows and columns that hold nothing else are passed over
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vision_gm.datatypes.cells import INDEX_COLUMNS, is_number, normalise_column_name, parse_numbers
from vision_gm.errors import InputError, notify
from vision_gm.io.compression import read_decompressed
from vision_gm.io.files import PathLike
from vision_gm.io.tables.headers import HeaderTest, find_layout
from vision_gm.io.tables.text import (
    Line,
    cell_at,
    decode,
    drop_trailing_blanks,
    split_cells,
    split_lines,
)

_MIN_CELLS_FOR_LOADTXT = 100_000  # From this size on, NumPy's faster parser is tried first.


class Row(NamedTuple):
    """A row's line number in the file, and its cells up to the last that is not blank."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return the cell in this column, or "" if the row ends before it."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True, eq=False)
class Table:
    """A text table. Its lines are split only on demand, since a table of pixels is very large.

    Attributes
    ----------
    path : the file, for messages
    separator : the column separator, or None for runs of spaces
    header : the column names as written, with "" for R's row names; empty if there is no header
    preamble : the lines above the data, which are titles, comments and lastly the header
    lines : the data rows as text, including rows of blank cells
    width : the number of cells in most rows
    blank_columns : the positions in a line of the columns that are blank throughout. The header,
        the width and all column indices leave these out.
    """

    path: PathLike
    separator: str | None
    header: list[str]
    preamble: list[Line]
    lines: list[Line]
    width: int
    blank_columns: frozenset[int] = frozenset()

    @cached_property
    def names(self) -> list[str]:
        """The header's column names in lower case, without spaces or punctuation."""
        return [normalise_column_name(cell) for cell in self.header]

    @cached_property
    def rows(self) -> list[Row]:
        """The data rows, split into cells. Rows that are entirely blank are left out."""
        rows = (Row(line.number, self._split(line)) for line in self.lines)
        return [row for row in rows if row.cells]

    def column(self, *names: str) -> int | None:
        """Return the index of the first of these normalised names that the header has, or None."""
        return next((self.names.index(name) for name in names if name in self.names), None)

    def cells(self, column: int) -> list[str]:
        """Return one column's cell from each row, without splitting whole rows where possible."""
        rows_are_cached = "rows" in self.__dict__
        if rows_are_cached or self.blank_columns or self.separator is None:
            return [row.cell(column) for row in self.rows]
        filled = (
            line.text
            for line in self.lines
            if line.text.strip(f' "{self.separator}') or self._split(line)
        )
        return [cell_at(text, self.separator, column) for text in filled]

    @cached_property
    def n_index_columns(self) -> int:
        """The number of leading columns that are named as row numbers and repeat no value.

        Such names include "", "index", "id", "row" and "x". The values need not be numbers, and the
        last column never counts.
        """
        count = 0
        while count < len(self.names) - 1 and self.names[count] in INDEX_COLUMNS:
            cells = self.cells(count)
            if len(set(cells)) < len(cells):
                break
            count += 1
        return count

    def first_column_counts_rows(self) -> bool:
        """Return whether the first column runs 0, 1, 2 ... or 1, 2, 3 ..."""
        cells = self.cells(0)
        return any(cells == [str(k + start) for k in range(len(cells))] for start in (0, 1))

    def with_header_as_row(self) -> "Table":
        """Return a table without a header, in which any header has become the first data row."""
        if not self.header:
            return self
        lines = self.preamble[-1:] + self.lines
        return replace(self, header=[], preamble=self.preamble[:-1], lines=lines)

    def with_first_row_as_header(self) -> "Table":
        """Return a table with this table's first row as its header, and no repeat of that row."""
        first = next(line for line in self.lines if self._split(line))
        lines = [
            line for line in self.lines if line.number > first.number and line.text != first.text
        ]
        preamble = [*self.preamble, first]
        return replace(self, header=self._split(first), preamble=preamble, lines=lines)

    def rows_with_blanks(self) -> list[Row]:
        """Return the header and all rows, keeping every blank row and cell in its position."""
        lines = self.with_header_as_row().lines
        return [Row(line.number, split_cells(line.text, self.separator)) for line in lines]

    def require_named_columns(self) -> None:
        """Raise an error if the table has a header, and a row has more cells than the header."""
        if not self.header:
            return
        for row in self.rows:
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
        """Return the given columns of the given rows, by default all, as a 2-D array of floats.

        A cell that is no number is an error. So is a blank cell, unless `blank` gives its value.
        """
        if rows is None:
            loaded = self._try_loadtxt(columns)
            if loaded is not None:
                return loaded
            rows = self.rows
        if not rows:
            raise InputError(f"{self.path} holds no rows of numbers")
        if columns is None:
            columns = range(len(rows[0].cells))
            self._require_width(rows, len(columns), exactly=True)
        elif blank is None:
            self._require_width(rows, max(columns) + 1, exactly=False)
        chosen = [Row(row.line, [row.cell(k) for k in columns]) for row in rows]
        return self.flat_numbers(chosen, blank).reshape(len(rows), -1)

    def flat_numbers(self, rows: Sequence[Row], blank: float | None = None) -> np.ndarray:
        """Return all cells of these rows, which may differ in length, as a 1-D array of floats.

        A cell that is no number is an error. So is a blank cell, unless `blank` gives its value.
        """
        distinct = {cell for row in rows for cell in row.cells if cell}
        values = parse_numbers(distinct, self.path, self.separator)
        if blank is not None:
            values[""] = blank
        for line, cells in rows:
            for cell in cells:
                if cell not in values:
                    raise InputError(f"{self.path}, line {line}: {cell!r} is not a number")
        return np.array([values[cell] for row in rows for cell in row.cells])

    def _split(self, line: Line) -> list[str]:
        """Split a line into cells, without the table's blank columns or blanks at the end."""
        cells = split_cells(line.text, self.separator)
        if self.blank_columns:
            cells = [cell for k, cell in enumerate(cells) if k not in self.blank_columns]
        return drop_trailing_blanks(cells)

    def _require_width(self, rows: Sequence[Row], width: int, *, exactly: bool) -> None:
        """Raise an error if a row has fewer than `width` cells or, with `exactly`, more."""
        for line, cells in rows:
            if len(cells) < width or (exactly and len(cells) > width):
                raise InputError(f"{self.path}, line {line}: {len(cells)} values, not {width}")

    def _try_loadtxt(self, columns: Sequence[int] | None) -> np.ndarray | None:
        """Return these `columns`, or all, as floats by NumPy's fast parser, or None if it fails.

        It is not tried on a small table, or on one with blank columns or semicolons.
        """
        is_small = len(self.lines) * self.width < _MIN_CELLS_FOR_LOADTXT
        if is_small or self.blank_columns or self.separator == ";":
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
    path: PathLike, kind: str, is_header: HeaderTest | None = None, encoding: str | None = None
) -> Table:
    """Read a text file, which may be compressed, as a table with its header and data rows.

    `kind` says in messages what was expected, such as "a table of pairs". `is_header` says whether
    a line's normalised cells are the expected column names. Without it, the header is guessed.
    """
    text = decode(read_decompressed(path, kind), path, kind, encoding)
    return parse_table(text, path, is_header)


def parse_table(text: str, path: PathLike, is_header: HeaderTest | None = None) -> Table:
    """Parse the text of the file `path` into a table, with a note for each doubtful line.

    `is_header` is given a line's normalised cells, and says whether they are the column names that
    the caller seeks. Without it, the header is guessed from the content alone. Titles and comments
    are kept out of the rows, and wholly blank columns are dropped.
    """
    layout = find_layout(split_lines(text), is_header or (lambda names: False))
    for note in layout.notes:
        notify(f"{path}, {note}")
    table = Table(
        path, layout.separator, layout.header, layout.preamble, layout.lines, layout.width
    )
    return _drop_blank_columns(_pad_header_for_row_names(table))


def _pad_header_for_row_names(table: Table) -> Table:
    """Put "" before a header that is one name short, if the first column holds row names.

    R's write.table gives the column of row names no name. The column must repeat no value, and hold
    rising integers, quoted cells, or words that the second column lacks. Otherwise the table is
    returned unchanged.
    """
    if not table.header or table.width != len(table.header) + 1:
        return table
    names = table.cells(0)
    if len(set(names)) < len(names):
        return table
    are_rising = all(map(str.isdecimal, names)) and names == sorted(names, key=int)
    are_quoted = all(line.text.startswith('"') for line in table.lines)
    are_words = table.separator and not all(map(is_number, names))
    if are_rising or are_quoted or (are_words and set(names).isdisjoint(table.cells(1))):
        return replace(table, header=["", *table.header])
    return table


def _drop_blank_columns(table: Table) -> Table:
    """Return the table without the columns that have neither a name nor any value."""
    blank = set(range(table.width)) - {k for k, name in enumerate(table.header) if name}
    for line in table.lines:
        if not blank:
            break
        blank -= {k for k, cell in enumerate(split_cells(line.text, table.separator)) if cell}
    header = [name for k, name in enumerate(table.header) if k not in blank]
    width = table.width - len(blank)
    return replace(table, header=header, width=width, blank_columns=frozenset(blank))
