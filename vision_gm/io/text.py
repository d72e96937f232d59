"""Text files as people and spreadsheets save them: any encoding, separator and line ending."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from vision_gm.errors import InputError
from vision_gm.io.files import PathLike, read_bytes

SEPARATORS = ",;\t|"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1254",
    "cp1255", "cp1256", "cp1257", "cp874", "euc_jp", "mac_roman", "cp850", "cp866", "latin-1",
)  # fmt: skip
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


class Row(NamedTuple):
    line: int
    cells: list[str]


def decodings(path: PathLike, kind: str) -> Iterator[str]:
    """The file's text: one reading where the bytes settle it, else one for each code page."""
    content = read_bytes(path, kind)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a spreadsheet or archive; save {kind} as CSV or plain text")
    marked = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not marked and content.count(0) > len(content) / 4:
        marked = ["utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"]
    found = False
    for encoding in marked or ("utf-8", *_CODE_PAGES):
        try:
            text = content.decode(encoding).rstrip("\0")
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            break
        found = True
        yield re.sub("\r+\n|\r", "\n", text.translate(_INVISIBLE))
        if encoding == "utf-8":
            return
    if not found:
        raise InputError(f"{path} is truncated, damaged or not text; {kind} is needed")


def split_rows(text: str, separator: str | None, path: PathLike) -> list[Row]:
    """The rows that hold anything, with cells trimmed. No `separator` means any run of spaces."""
    if separator is None:
        rows = [Row(k, line.split()) for k, line in enumerate(text.split("\n"), 1)]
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
