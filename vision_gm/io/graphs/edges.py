"""Edge lists, as pandas, R, Gephi, networkx, igraph and SNAP write them."""

import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.errors import InputError, notify
from vision_gm.io.files import PathLike
from vision_gm.io.folders import natural_order
from vision_gm.io.graphs.cells import Cells, usual_width
from vision_gm.io.graphs.links import (
    NO_WEIGHTS,
    ROW_NUMBERS,
    SOURCES,
    TARGETS,
    WEIGHTS,
    Named,
    link_matrix,
    sole_weight,
)
from vision_gm.io.numbers import NumberTable, is_number
from vision_gm.io.text import Row, column_name

_TWINS = re.compile(r"(.*?)(1|a|i|0) \1(2|b|j|1)")  # as V1 V2, or gene_a gene_b
_TITLE_ROWS = 20


def has_edge_header(cells: Cells) -> bool:
    return any(_ends(_names(row)) for row in (*cells.comments[-1:], *cells.rows[:_TITLE_ROWS]))


def read_edges(cells: Cells, path: Path, *, directed: bool, stated: bool) -> Named:
    """`stated` means that the user has called it an edge list."""
    header, rows = _split_header(cells, path)
    if not rows:
        raise InputError(f"{path} has a header and no links")
    columns = _by_header(header, rows, path) if header else _by_content(rows, path, stated)
    for line, row in rows:
        if len(row) <= max(columns) or not all(row[k] for k in columns):
            raise InputError(f"{path}, line {line}: a node or the weight is missing")
        if not header and len(row) != len(rows[0].cells):
            raise InputError(f"{path}, line {line}: {len(row)} values, not {len(rows[0].cells)}")
    table = NumberTable(path, [], rows, cells.separator)
    weights = table.matrix(columns[2:])[:, 0] if columns[2:] else np.ones(len(rows))
    names, ends = _nodes(table, columns[:2])
    said = [cell for row in (*cells.comments, rows[0]) for cell in row.cells]
    if not directed and {"Directed", "asym"} & set(said):
        notify(f"{path} says that its links have a direction; without --directed, it is ignored")
    links = zip((row.line for row in rows), *ends.T.tolist(), weights.tolist(), strict=True)
    return Named(link_matrix(links, len(names), directed, f"{path}, line"), names, names)


def _names(row: Row) -> list[str]:
    return [column_name(cell) for cell in row.cells]


def _ends(header: list[str]) -> list[int]:
    """The columns of the two nodes, if the header names them."""
    found = [[k for k, name in enumerate(header) if name in names] for names in (SOURCES, TARGETS)]
    return [found[0][0], found[1][0]] if all(found) else []


def _split_header(cells: Cells, path: Path) -> tuple[list[str], list[Row]]:
    """The column names, if any, and the rows of links. Titles above the header are dropped."""
    rows, width = cells.rows, usual_width(cells.rows)
    uses = Counter(cell for row in rows for cell in row.cells)
    later = [row.cells for row in rows[max(len(rows) // 2, 1) :] if len(row.cells) == width]
    numeric = [k for k in range(width) if later and all(is_number(row[k]) for row in later)]
    header = next((row for row in cells.comments[-1:] if _ends(_names(row))), None)
    for count, row in enumerate(rows[:_TITLE_ROWS]):
        words = [cell for cell in row.cells if cell and not is_number(cell)]
        copies = sum(other.cells == row.cells for other in rows) if words else 1
        fresh = all(uses[word] <= copies for word in words)
        if (_ends(_names(row)) and fresh) or (not row.cells[0] and not count):
            header = row
            break
        unlike = len(row.cells) != width or any(not is_number(row.cells[k]) for k in numeric)
        if words and fresh and unlike and 2 * len(words) >= len(row.cells):
            fits = len(row.cells) in (width - 1, width) and len(row.cells) > 1
            if fits and len(words) < len(row.cells):
                notify(f"{path}, line {row.line} was taken for a title, and not for a link")
            header = row if fits and len(words) == len(row.cells) else Row(row.line, [])
            continue
        if header is None and fresh and len(words) == width and len(rows) > 1:
            header = _lone_first_row(row, rows[1], path)
        break
    if header is None:
        return [], rows
    rows = [row for row in rows if row.line > header.line and row.cells != header.cells]
    # R's write.table gives no name to the column of row names.
    short = len(header.cells) == width - 1 and rows and _counts_rows(rows, gaps=True)
    return [""] * bool(short) + _names(header), rows


def _lone_first_row(first: Row, second: Row, path: Path) -> Row | None:
    """Names that no other row has are those of columns, or of a link that stands alone."""
    if column_name(re.sub(r"\d", "", first.cells[0])) == column_name(
        re.sub(r"\d", "", second.cells[0])
    ):
        return None
    if _TWINS.fullmatch(" ".join(_names(first)[:2])) or _ends(_names(first)):
        return first
    raise InputError(
        f"{path} is ambiguous: {' '.join(first.cells)!r} may name the columns or a link; begin the "
        "file with the header source,target"
    )


def _counts_rows(rows: list[Row], *, gaps: bool = False) -> bool:
    """Whether the first column numbers the rows. Filtering a table leaves `gaps`."""
    first = [row.cells[0] for row in rows]
    if gaps:
        return len(set(first)) == len(first)
    return any(first == [str(k + start) for k in range(len(rows))] for start in (0, 1))


def _by_header(header: list[str], rows: list[Row], path: Path) -> list[int]:
    """The columns of the two nodes, and of the weight if there is one."""
    skipped = 0
    while len(header) - skipped > 2 and header[skipped] in ROW_NUMBERS:
        if not _counts_rows([Row(0, row.cells[skipped:] or [""]) for row in rows], gaps=True):
            break
        skipped += 1
    ends = _ends(header) or [skipped, skipped + 1]
    if named := [k for k, name in enumerate(header) if name in WEIGHTS]:
        return [*ends, named[0]]
    spare = [
        k
        for k in range(skipped, len(rows[0].cells))
        if k not in ends and (k >= len(header) or header[k] not in NO_WEIGHTS)
        if is_number(rows[0].cells[k])
    ]
    called = [header[k] if k < len(header) else k + 1 for k in spare]
    weighted = spare and sole_weight(path, called, len(rows[0].cells) - skipped)
    return [*ends, *spare] if weighted else ends


def _by_content(rows: list[Row], path: Path, stated: bool) -> list[int]:
    width = len(rows[0].cells)
    if width < 2:
        raise InputError(f"{path}: each row must be two nodes, and perhaps a weight")
    start = int(width > 2 and _is_numbered(rows, path, stated))
    if start:
        notify(f"{path} has no header; its first column counts the rows, and is not used")
    weighted = width > start + 2 and is_number(rows[0].cells[start + 2])
    if width > start + 2 + weighted:
        use = f"column {start + 3} gives the weights" if weighted else "all links weigh 1"
        notify(f"{path} has {width} columns and no header, so {use}, and the rest is not used")
    return list(range(start, start + 2 + weighted))


def _is_numbered(rows: list[Row], path: Path, stated: bool) -> bool:
    """Whether rows that begin 0, 1, 2 ... are numbered, or are links from each node in turn."""
    table = [row.cells for row in rows if len(row.cells) > 2]
    if len(table) < max(len(rows), 3) or not _counts_rows(rows):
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


def _nodes(table: NumberTable, columns: list[int]) -> tuple[list[Any], np.ndarray]:
    """The nodes in their order, and the two of each link as places in it."""
    cells = [row.cells[k] for row in table.rows for k in columns]
    words = {cell for cell in set(cells) if not is_number(cell) or cell.lower() in ("nan", "inf")}
    if missing := words & {"NA", "nan", "NaN", "#N/A"}:
        notify(f"{table.path}: {min(missing)!r} is taken for the name of a node")
    elif 0 < 4 * len(words) <= len(set(cells)):
        notify(f"{table.path}: most nodes are numbers, and {min(words)!r} is taken for a name")
    if words or max(map(len, cells)) > 15 and all(cell.isdecimal() for cell in cells):
        names = sorted(set(cells), key=natural_order)
        _note_twins(names, table.path)
        place = {name: k for k, name in enumerate(names)}
        return names, np.array([place[cell] for cell in cells]).reshape(-1, 2)
    ends = table.matrix(columns)
    if not ((ends >= 0) & (ends == np.round(ends)) & (ends <= 2**53)).all():
        raise InputError(
            f"{table.path} is neither a square matrix, nor an edge list with two nodes and perhaps "
            "a weight in each row"
        )
    numbers, first = np.unique(ends).astype(np.int64), int(ends.min() > 0)
    if 2 * len(numbers) > numbers[-1] - first:  # The few numbers left out are isolated nodes.
        numbers = np.arange(first, numbers[-1] + 1)
    return numbers.tolist(), np.searchsorted(numbers, ends)


def _note_twins(names: list[str], path: PathLike) -> None:
    spellings: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if spellings.setdefault(plain, name) != name:
            notify(f"{path}: {spellings[plain]!r} and {name!r} are taken for two nodes")
            return
