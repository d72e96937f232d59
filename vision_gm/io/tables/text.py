"""Decode a text file, split it into lines, and split the lines into cells.

This is the first step of reading any table. The readers of other text formats use `decode` too.
"""

import csv
import json
import re
from typing import NamedTuple

from vision_gm.datatypes.cells import is_number, normalise_symbols
from vision_gm.errors import InputError
from vision_gm.io.file_types import describe_unsupported
from vision_gm.io.files import PathLike

SEPARATORS = "\t;,|"
"""The column separators, in order of preference. A separator of None means any run of spaces."""

# A line that is no part of the table: a pasted code block's fence, a drawn rule or Excel's "sep=;".
_DECORATION = re.compile(
    r"""\s*((```|~~~)[`~]*\s*\w*|[:+|,;\s]*[-=_]{2}[-=_:+|,;\s]*|"?sep=.?"?[,;]*)\s*"""
)
_WORD = re.compile(r'"([^"]*)"|(\([^()]*\)|\S+)')  # R quotes names, and networkx writes tuples.
_OPEN_QUOTE = re.compile(r'(^|[\t;,|]) *"([^"]|"")+$')
_MAX_CELL_LINES = 20  # A quote that is not closed within so many lines is an ordinary character.
_INVISIBLE = "\ufeff\u200b\x1a"  # byte-order mark, zero-width space, and DOS's end of file


class Line(NamedTuple):
    """A line of text with its number in the file, counted from 1."""

    number: int
    text: str


def detect_encoding(content: bytes, stated: str | None = None) -> str:
    """Return a text file's encoding: UTF-16, UTF-32 or marked UTF-8, if its first bytes show it.

    Otherwise return the `stated` encoding, or UTF-8 if none is stated.
    """
    detected = json.detect_encoding(content)
    return stated if stated and detected == "utf-8" else detected


def decode(
    content: bytes, path: PathLike, kind: str, encoding: str | None = None, errors: str = "strict"
) -> str:
    """Return a file's text with Unix line ends, or raise an error if the file is not text.

    `kind` says in messages what was expected, such as "a landmark file". `encoding` is the code
    page that the user named; a legacy code page is never guessed. `errors` is passed to the codec.
    Byte-order marks, zero-width spaces and trailing zero bytes are removed.
    """
    if description := describe_unsupported(content):
        raise InputError(f"{path} is {description}; {kind} is needed")
    try:
        text = content.decode(detect_encoding(content, encoding), errors).rstrip("\0")
    except UnicodeError:
        raise encoding_error(path, encoding) from None
    except LookupError:
        raise InputError(f"no encoding is called {encoding!r}; try cp1251, gbk or cp932") from None
    if "\0" in text:
        raise InputError(f"{path} is truncated, damaged or not text; {kind} is needed")
    for character in _INVISIBLE:
        text = text.replace(character, "")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text


def encoding_error(path: PathLike, encoding: str | None) -> InputError:
    """Return the error for a file that cannot be decoded, with advice on naming its code page."""
    return InputError(
        f"{path} is not text in {encoding or 'Unicode'}. Name its code page with --encoding, such "
        'as cp1252, cp1251 or gbk, or save it as UTF-8, which Excel calls "CSV UTF-8"'
    )


def split_lines(text: str) -> list[Line]:
    """Split a text into numbered lines, leaving out empty lines and decoration.

    Decoration is a drawn rule, the fence of a code block, or Excel's "sep=;". A row whose quoted
    cell contains line breaks stays together as one `Line`.
    """
    texts = text.split("\n")
    lines = []
    start = 0
    while start < len(texts):
        has_odd_quote = texts[start].count('"') % 2
        end = _find_closing_quote(texts, start) if has_odd_quote else start
        joined = "\n".join(texts[start : end + 1])
        if joined.strip(" ") and not _DECORATION.fullmatch(joined):
            lines.append(Line(start + 1, joined))
        start = end + 1
    return lines


def _find_closing_quote(texts: list[str], start: int) -> int:
    """Return the index of the line that closes a quoted cell opened in line `start`, or `start`.

    Only the next few lines are searched. `start` is returned if no cell opens there, or none of
    them closes it.
    """
    if not _OPEN_QUOTE.search(texts[start]):
        return start
    later = range(start + 1, min(start + _MAX_CELL_LINES, len(texts)))
    return next((k for k in later if texts[k].count('"') % 2), start)


def split_cells(text: str, separator: str | None) -> list[str]:
    """Split a line into cells without their quotes and padding. None splits at runs of spaces.

    In that case, a quoted name or a tuple in parentheses stays one cell.
    """
    if separator is None:
        return [quoted or word for quoted, word in _WORD.findall(text)]
    cells = text.split(separator)
    if '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [cell.strip(' "') for cell in cells]
    return [cell.strip() for cell in cells]


def cell_at(text: str, separator: str, column: int) -> str:
    """Return one cell of a line, or "" beyond its end, without splitting more than is needed."""
    cells = split_cells(text, separator) if '"' in text else text.split(separator, column + 1)
    return cells[column].strip() if column < len(cells) else ""


def drop_trailing_blanks(cells: list[str]) -> list[str]:
    """Remove the blank cells from the end of a list, in place, and return the list."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def has_content(text: str) -> bool:
    """Return whether a line holds anything but spaces, separators and quotation marks."""
    return bool(text.strip(' \t,;|"'))


def is_mostly_numbers(text: str) -> bool:
    """Return whether over half of a line's words are numbers, which allows for a typo in a row.

    Words are split at spaces and at column separators. Only the start of a long line is examined.
    """
    words = [word for word in re.split(r"[\s,;|\"]+", text[:400]) if word]
    return 2 * sum(map(is_number, words)) > len(words)


def detect_separator(texts: list[str]) -> str | None:
    """Return the first of `SEPARATORS` that at least half of the lines have, or None for spaces.

    Decimal commas, tabs that only align columns, and anything in quotes or parentheses are ignored.
    """
    unquoted = [re.sub(r'"[^"]*"|\([^()]*\)', "x", normalise_symbols(text)) for text in texts]
    for separator in SEPARATORS:
        n_lines = sum(separator in text.strip(" ") for text in unquoted)
        if 2 * n_lines < max(len(unquoted), 1):
            continue
        if separator == "\t" and _tabs_are_padding(unquoted):
            continue
        if separator == "," and all(map(_commas_are_decimal, unquoted)):
            continue
        return separator
    return None


def _tabs_are_padding(texts: list[str]) -> bool:
    """Return whether the tabs in these lines only align cells that spaces or commas separate.

    That is so if the tabs are doubled and vary in number, if spaces also stand between numbers, if
    every line has a tab after a comma or semicolon, or if tabs occur only at the ends of lines that
    have spaces.
    """
    stripped = [text.strip() for text in texts]
    counts_differ = len({text.count("\t") for text in texts}) > 1
    are_doubled = any("\t\t" in text for text in stripped)
    spaces_separate_numbers = all(map(is_mostly_numbers, stripped)) and any(
        re.search(r"\d +[-\d]", text) for text in stripped
    )
    follow_separator = all(re.search(r"[,;]\t", text) for text in stripped)
    only_at_ends = len(stripped) > 1 and not any("\t" in text for text in stripped)
    return (
        (counts_differ and are_doubled)
        or spaces_separate_numbers
        or follow_separator
        or (only_at_ends and " " in "".join(stripped))
    )


def _commas_are_decimal(text: str) -> bool:
    """Return whether spaces separate a line's cells, and every comma stands within a number."""
    words = text.split()
    with_commas = (word for word in words if "," in word)
    return len(words) > 1 and all(
        re.fullmatch(r"[-+]?[\d.]+,\d+(e[-+]?\d+)?", word, re.I) for word in with_commas
    )
