"""From a file's bytes to lines of text, and the separator that splits those into cells."""

import csv
import json
import re
from typing import NamedTuple

from vision_gm.errors import InputError
from vision_gm.io.cells import is_number, plain
from vision_gm.io.file_types import describe_unsupported
from vision_gm.io.files import PathLike

SEPARATORS = "\t;,|"

_DECORATION = re.compile(  # a pasted code block's fence, a drawn rule, or Excel's "sep=;"
    r"""\s*((```|~~~)[`~]*\s*\w*|[:+|,;\s]*[-=_]{2}[-=_:+|,;\s]*|"?sep=.?"?[,;]*)\s*"""
)
_WORD = re.compile(r'"([^"]*)"|(\([^()]*\)|\S+)')  # R quotes names, and networkx writes tuples
_OPEN_QUOTE = re.compile(r'(^|[\t;,|]) *"([^"]|"")+$')
_LONGEST_CELL = 20  # lines


class Line(NamedTuple):
    number: int
    text: str


def encoding_of(content: bytes, stated: str | None = None) -> str:
    """Return the form of Unicode that the first bytes show, or else the `stated` one, or UTF-8."""
    shown = json.detect_encoding(content)
    return stated if stated and shown == "utf-8" else shown


def decode(
    content: bytes, path: PathLike, kind: str, encoding: str | None = None, errors: str = "strict"
) -> str:
    """Return a file's text, with plain line ends. A legacy code page is never guessed."""
    if what := describe_unsupported(content):
        raise InputError(f"{path} is {what}; {kind} is needed")
    try:
        text = content.decode(encoding_of(content, encoding), errors).rstrip("\0")
    except UnicodeError:
        raise undecodable(path, encoding) from None
    except LookupError:
        raise InputError(f"no encoding is called {encoding!r}; try cp1251, gbk or cp932") from None
    if "\0" in text:
        raise InputError(f"{path} is truncated, damaged or not text; {kind} is needed")
    for invisible in "\ufeff\u200b\x1a":
        text = text.replace(invisible, "")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text


def undecodable(path: PathLike, encoding: str | None) -> InputError:
    return InputError(
        f"{path} is not text in {encoding or 'Unicode'}. Name its code page with --encoding, such "
        'as cp1252, cp1251 or gbk, or save it as UTF-8, which Excel calls "CSV UTF-8"'
    )


def split_lines(text: str) -> list[Line]:
    """Those that are not empty. A quoted cell with line breaks in it stays on one."""
    texts, lines, k = text.split("\n"), [], 0
    while k < len(texts):
        end = _end_of_quote(texts, k) if texts[k].count('"') % 2 else k
        joined = "\n".join(texts[k : end + 1])
        if joined.strip(" ") and not _DECORATION.fullmatch(joined):
            lines.append(Line(k + 1, joined))
        k = end + 1
    return lines


def _end_of_quote(texts: list[str], start: int) -> int:
    if not _OPEN_QUOTE.search(texts[start]):
        return start
    later = range(start + 1, min(start + _LONGEST_CELL, len(texts)))
    return next((k for k in later if texts[k].count('"') % 2), start)


def split_cells(text: str, separator: str | None) -> list[str]:
    """Trimmed, and without their quotes. No `separator` means any run of spaces."""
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
    cells = split_cells(text, separator) if '"' in text else text.split(separator, column + 1)
    return cells[column].strip() if column < len(cells) else ""


def is_numeric(text: str) -> bool:
    """Whether most of the line's words are numbers, so that a typo makes no title of it."""
    words = [word for word in re.split(r"[\s,;|\"]+", text[:400]) if word]
    return 2 * sum(map(is_number, words)) > len(words)


def separator_of(texts: list[str]) -> str | None:
    """The one that most of these rows have, unless it is a decimal comma or mere padding."""
    bare = [re.sub(r'"[^"]*"|\([^()]*\)', "x", plain(text)) for text in texts]
    for separator in SEPARATORS:
        if 2 * sum(separator in text.strip(" ") for text in bare) < max(len(bare), 1):
            continue
        if separator == "\t" and _is_padded(bare):
            continue
        if separator == "," and all(map(_has_decimal_commas, bare)):
            continue
        return separator
    return None


def _is_padded(texts: list[str]) -> bool:
    """Whether tabs only line up what spaces or other marks separate."""
    uneven = len({text.count("\t") for text in texts}) > 1
    doubled = any("\t\t" in text.strip() for text in texts)
    inner = [text.strip() for text in texts]
    spaced = all(map(is_numeric, inner)) and any(re.search(r"\d +[-\d]", text) for text in inner)
    after_mark = all(re.search(r"[,;]\t", text) for text in inner)
    at_ends = len(inner) > 1 and not any("\t" in text for text in inner)
    return (uneven and doubled) or spaced or after_mark or (at_ends and " " in "".join(inner))


def _has_decimal_commas(text: str) -> bool:
    """Whether spaces separate the cells, and any comma stands within a number."""
    words = text.split()
    within = (re.fullmatch(r"[-+]?[\d.]+,\d+(e[-+]?\d+)?", w, re.I) for w in words if "," in w)
    return len(words) > 1 and all(within)
