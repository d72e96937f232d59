"""Text files as people and spreadsheets save them: any encoding, separator and line ending."""

import csv
import io
import re
import unicodedata
from typing import NamedTuple

from vision_gm.errors import InputError
from vision_gm.io.encodings import decode
from vision_gm.io.files import PathLike
from vision_gm.io.packed import read_unpacked

SEPARATORS = ",;\t|"

_FENCE = re.compile(r"^[ \t]*(```|~~~)[`~]*[ \t]*\w*[ \t]*$", re.M)
_WORD = re.compile(r'"([^"]*)"|(\([^()]*\)|\S+)')  # R quotes names, and networkx writes tuples


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_text(path: PathLike, kind: str, encoding: str | None = None, quiet: bool = False) -> str:
    return decode(read_unpacked(path, kind), path, kind, encoding, quiet=quiet)


def without_fences(text: str) -> str:
    """Blank the lines that came along when a code block was pasted."""
    return _FENCE.sub("", text)


def split_rows(text: str, separator: str | None, path: PathLike) -> list[Row]:
    """The rows that hold anything, with cells trimmed. No `separator` means any run of spaces."""
    if separator is None:
        lines = enumerate(text.split("\n"), 1)
        rows = [Row(k, [a or b for a, b in _WORD.findall(line)]) for k, line in lines]
    else:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from error
    return [row for row in rows if any(row.cells)]


def column_name(cell: str) -> str:
    """A header cell without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", cell).casefold())


def aligned_header(header: list[str], rows: list[Row], path: PathLike) -> list[str]:
    """A name for each column. R's write.table gives none to the first, which names the rows."""
    longer = [row for row in rows if any(row.cells[len(header) :])]
    if not longer:
        return header
    names = [row.cells[0] for row in rows]
    numbers = [int(name) for name in names if name.isdecimal()]
    rising = len(numbers) == len(names) and numbers == sorted(numbers)
    worded = any(re.search(r"[^\d.,eE+-]", name) for name in names)
    one_more = all(len(row.cells) == len(header) + 1 for row in rows)
    if one_more and len(set(names)) == len(names) and (rising or worded):
        return ["", *header]
    raise InputError(
        f"{path}, line {longer[0].line}: more values than the header has names; name every column"
    )
