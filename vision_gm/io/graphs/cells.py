"""A graph's text as rows of cells, whether its nodes are numbers or names."""

import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from vision_gm.errors import InputError
from vision_gm.io.numbers import is_number, is_numeric, numeric_separator
from vision_gm.io.text import Row, split_rows, without_fences

_COMMENT = re.compile(r"^\s*[%#](?!N/A|DIV/0|[A-Z]+[!?]).*|(?<=[\s\d])#(?=\s|$).*|(?<=\d) +#\D.*")
_ATTRIBUTES = re.compile(r"""(?<=[\s,;|])"?\{(\s*['"].*)?\}"?\s*$""")
_WEIGHT = re.compile(r"""['"]+weight['"]+\s*:\s*(?:np\.\w+\()?['"]*([^\s,)}'"]+)""", re.I)


class Cells(NamedTuple):
    rows: list[Row]
    comments: list[Row]  # those above the first row, since SNAP and NumPy put a header there
    separator: str | None


def read_cells(text: str, path: Path) -> Cells:
    """An attribute dictionary, as networkx writes it, becomes its weight."""
    lines = unicodedata.normalize("NFC", without_fences(text)).split("\n")
    body = [_ATTRIBUTES.sub(_weight, _COMMENT.sub("", line)) for line in lines]
    filled = [line for line in body if line.strip(' \t,;|"')]
    if not filled:
        raise InputError(f"{path} holds no rows; a matrix or an edge list is needed")
    separator = _separator(filled[len(filled) // 2 :][:20])
    rows = split_rows("\n".join(body), separator, path)
    if not rows:
        raise InputError(f"{path} holds no rows; a matrix or an edge list is needed")
    for line, cells in rows if separator is None else ():
        if len(cells) > 3 and _ATTRIBUTES.search(lines[line - 1]):
            raise InputError(
                f"{path}, line {line}: a node's name holds a space; write it with delimiter=','"
            )
    indent = min(next(k for k, cell in enumerate(row.cells) if cell) for row in rows)
    for row in rows:
        while not row.cells[-1]:
            row.cells.pop()
        del row.cells[:indent]
    above = enumerate((line.lstrip("#% \t") for line in lines[: rows[0].line - 1]), 1)
    comments = [Row(k, re.split(r"[\s,;|]+", line.strip())) for k, line in above if line.strip()]
    return Cells(rows, comments, separator)


def _weight(attributes: re.Match[str]) -> str:
    found = _WEIGHT.search(attributes[0])
    return found[1] if found else "1"


def _separator(lines: list[str]) -> str | None:
    if all(map(is_numeric, lines)) and not re.search(r"[^\W\deE]", "".join(lines)):
        return numeric_separator(lines)
    bare = [re.sub(r'"[^"]*"|\([^()]*\)', "x", line.strip()) for line in lines]
    for separator in "\t;,|":
        if 2 * sum(separator in line for line in bare) > len(bare):
            words = [line.split() for line in bare]
            decimal = all(len(w) == 3 and "," not in w[0] + w[1] and is_number(w[2]) for w in words)
            padded = separator == "\t" and all("\t\t" in line for line in bare)
            return None if padded or (separator == "," and decimal) else separator
    return None


def usual_width(rows: list[Row]) -> int:
    return Counter(len(row.cells) for row in rows[len(rows) // 2 :]).most_common(1)[0][0]
