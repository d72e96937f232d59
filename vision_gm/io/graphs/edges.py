"""Edge lists, as pandas, R, Gephi, networkx, igraph and SNAP write them."""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.link_columns import are_dates
from vision_gm.datatypes.link_table import SOURCES, TARGETS, LinkTable, as_columns
from vision_gm.errors import InputError, notify
from vision_gm.io.cells import as_names, column_name, is_number
from vision_gm.io.file_names import natural_order
from vision_gm.io.files import PathLike
from vision_gm.io.lines import split_cells
from vision_gm.io.table import Row, Table

Attributes = dict[int, dict[str, str]]
"""The attribute dictionary that networkx writes after a link, by the number of its line."""

_TWINS = re.compile(r"(.*?)(1|a|i|0) \1(2|b|j|1)")  # as V1 V2, or gene_a gene_b
_ATTRIBUTES = re.compile(r"""(?<=[ \t,;|])"?\{( *['"].*)?\}"?[ \t]*$""")
_ATTRIBUTE = re.compile(r"""['"]+([^'"]+)['"]+\s*:\s*(?:np\.\w+\()?(['"]+[^'"]*|[^\s,)}]+)""")
# What a comment above the links says, in words, as a setting, or in KONECT's terms
_SAYS_UNDIRECTED = re.compile(
    r"\b(un|non|not)[- ]?directed\b(?!\W*[:=]\W*(0|false|no)\b)|directed\W*[:= ]\W*(0|false|no)\b"
    r"|\A\s*%\s*(sym|bip)\b",
    re.I,
)
_SAYS_DIRECTED = re.compile(r"\b((un)?directed|digraph)\b|\A\s*%\s*asym\b", re.I)
_DIRECTIONS = (False, _SAYS_UNDIRECTED), (True, _SAYS_DIRECTED)


def names_ends(names: list[str]) -> bool:
    return bool(_ends(names))


def split_attributes(text: str, path: Path) -> tuple[str, Attributes]:
    """Separate the text from the attribute dictionaries that networkx writes in it."""
    lines, attributes = text.split("\n") if "{" in text else [], {}
    for k, line in enumerate(lines):
        if found := _ATTRIBUTES.search(line):
            link = line[: found.start()]
            if link.endswith(" ") and len(split_cells(link, None)) > 2 and "," not in link:
                raise InputError(
                    f"{path}, line {k + 1}: a node's name holds a space; write with delimiter=','"
                )
            lines[k] = link[:-1]
            attributes[k + 1] = {key: x.lstrip("'\"") for key, x in _ATTRIBUTE.findall(found[0])}
    return "\n".join(lines) if attributes else text, attributes


def read_edges(table: Table, attributes: Attributes, remarks: str, *, stated: bool) -> LinkTable:
    """`remarks` is the titles and comments above the links. `stated`: it is known to list links."""
    path = table.path
    if not table.header and _has_lone_header(table):
        table = table.with_header()
    if not (rows := table.rows):
        raise InputError(f"{path} has a header and no links")
    first, sides = _end_columns(table, stated)
    for line, row in rows:
        if len(row) <= max(sides) or not all(row[k] for k in sides):
            raise InputError(f"{path}, line {line}: a node is missing")
        if not table.header and len(row) != table.width:
            raise InputError(f"{path}, line {line}: {len(row)} values, not {table.width}")
    cells = [row.cells[k] for row in rows for k in sides]
    if re.match(r"\s*%\s*bip\b", remarks):
        notify(f"{path} numbers its two sides apart, so its nodes are called L1, L2 ... and R1 ...")
        cells = ["LR"[k % 2] + cell for k, cell in enumerate(cells)]
    spare = [k for k in range(first, max(len(row.cells) for row in rows)) if k not in sides]
    columns = {_title(table, k): table.cells(k) for k in spare}
    if attributes:
        columns |= as_columns([attributes.get(row.line, {}) for row in rows])
    directed = next((said for said, words in _DIRECTIONS if words.search(remarks)), None)
    lines = [row.line for row in rows]
    links = LinkTable(path, *_nodes(cells, table), columns, directed, lines, table.separator)
    return links if table.header or not spare else _with_usual_weights(links, remarks)


def count_ends(table: Table) -> int:
    _, sides = _end_columns(table, stated=True)
    return len(set(as_names(row.cell(k) for row in table.rows for k in sides)))


def _title(table: Table, column: int) -> str:
    name = "".join(table.header[column:][:1])
    return name if name and table.header.index(name) == column else f"column {column + 1}"


def _with_usual_weights(links: LinkTable, remarks: str) -> LinkTable:
    """Without a header, a lone number after the two nodes is the weight, unless it is a date.

    KONECT specifies that it is the weight also where a time follows.
    """
    third = next(iter(links.columns))
    is_konect = re.match(r"\s*%\s*(a?sym|bip)\b", remarks)
    numbers = links.numbers(third)
    if (len(links.columns) > 1 and not is_konect) or np.isnan(numbers).all() or are_dates(numbers):
        return links
    return replace(links, weight_names=(third,))


def _ends(header: list[str]) -> list[int]:
    """The columns of the two nodes, if the header names them."""
    found = [[k for k, name in enumerate(header) if name in names] for names in (SOURCES, TARGETS)]
    return [found[0][0], found[1][0]] if all(found) else []


def _has_lone_header(table: Table) -> bool:
    """Names that no other row has are those of columns, or of a link that stands alone."""
    if len(table.rows) < 2:
        return False
    first, second = table.rows[0].cells, table.rows[1].cells
    others = {cell for row in table.rows if row.cells != first for cell in row.cells}
    if len(first) != table.width or any(is_number(cell) or cell in others for cell in first):
        return False
    if len({column_name(re.sub(r"\d", "", row[0])) for row in (first, second)}) == 1:
        return False
    if _TWINS.fullmatch(" ".join(map(column_name, first[:2]))):
        return True
    raise InputError(
        f"{table.path} is ambiguous: {' '.join(first)!r} may name the columns or a link; begin the "
        "file with the header source,target"
    )


def _end_columns(table: Table, stated: bool) -> tuple[int, list[int]]:
    """Return how many leading columns only number the rows, and the columns of the two nodes."""
    if table.header:
        first = max(min(table.row_numbers, len(table.header) - 2), 0)
        return first, _ends(table.names) or [first, first + 1]
    width = len(table.rows[0].cells)
    if width < 2:
        raise InputError(f"{table.path}: each row must be two nodes, and perhaps a weight")
    first = int(width > 2 and table.counts_rows() and _is_numbered(table.rows, table.path, stated))
    if first:
        notify(f"{table.path} has no header; its first column counts the rows, and is not used")
    return first, [first, first + 1]


def _is_numbered(rows: list[Row], path: PathLike, stated: bool) -> bool:
    """Whether rows that begin 0, 1, 2 ... are numbered, or are links from each node in turn."""
    table = [row.cells for row in rows if len(row.cells) > 2]
    if len(table) < max(len(rows), 3):
        return False
    if not all(row[1].isdecimal() and row[2].isdecimal() for row in table):
        return not all(is_number(row[1]) for row in table)
    if len(table[0]) == 3 and (stated or all(int(a) + 1 == int(b) for a, b, *_ in table[:-1])):
        return False
    sound = [_is_simple([row[k : k + 2] for row in table]) for k in (0, 1)]
    sound[0] &= all(int(row[2]) for row in table)
    if sound[0] == sound[1] and len(table[0]) == 3:
        raise InputError(
            f"{path} is ambiguous: its first column may count the rows or name nodes; add a header "
            "such as index,source,target, or say with --format edges that it names nodes"
        )
    return sound[1] or not sound[0]


def _is_simple(links: list[list[str]]) -> bool:
    return len({(a, b) for a, b in links if a != b}) == len(links)


def _nodes(cells: list[str], table: Table) -> tuple[list[Any], np.ndarray]:
    """The nodes in their order, and the two of each link as places in it."""
    given, path = as_names(cells), table.path
    if isinstance(given[0], int):
        numbers, first = np.unique(given), int(min(given) > 0)
        if 2 * len(numbers) > numbers[-1] - first:  # The few numbers left out are isolated nodes.
            numbers = np.arange(first, numbers[-1] + 1)
        return numbers.tolist(), np.searchsorted(numbers, given).reshape(-1, 2)
    names = sorted(set(cells), key=natural_order)
    words = {name for name in names if not is_number(name) or name.lower() in ("nan", "inf")}
    if not words and not table.header and not all(map(str.isalnum, names)):
        raise InputError(
            f"{path} is neither a square matrix, nor an edge list with two nodes and perhaps a "
            "weight in each row"
        )
    are_codes = sum(bool(re.fullmatch("[A-Z]{2}", word)) for word in words) > 1  # NA is Namibia.
    if missing := words & {"nan", "NaN", "#N/A", "" if are_codes else "NA"}:
        line = table.rows[cells.index(min(missing)) // 2].line
        raise InputError(f"{path}, line {line}: a node is missing, or is called {min(missing)!r}")
    if 0 < 4 * len(words) <= len(names):
        notify(f"{path}: most nodes are numbers, and {min(words)!r} is taken for a name")
    _note_twins(names, path)
    place = {name: k for k, name in enumerate(names)}
    return names, np.array([place[cell] for cell in cells]).reshape(-1, 2)


def _note_twins(names: list[str], path: PathLike) -> None:
    spellings: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if spellings.setdefault(plain, name) != name:
            notify(f"{path}: {spellings[plain]!r} and {name!r} are taken for two nodes")
            return
