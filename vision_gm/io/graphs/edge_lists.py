"""Turn a text table with a link in each row into a `LinkTable`.

`read_graph` calls this module for the edge lists that pandas, R, Gephi, networkx, igraph, SNAP and
KONECT write. It finds the two columns of nodes, and keeps the other columns as link attributes.
"""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.cells import as_node_names, is_number, normalise_column_name
from vision_gm.datatypes.link_columns import are_dates
from vision_gm.datatypes.link_table import SOURCE_COLUMNS, TARGET_COLUMNS, LinkTable, as_columns
from vision_gm.errors import InputError, notify
from vision_gm.io.file_names import natural_order
from vision_gm.io.files import PathLike
from vision_gm.io.tables.table import Table
from vision_gm.io.tables.text import split_cells

AttributesByLine = dict[int, dict[str, str]]
"""The attribute dictionary that networkx writes after a link, by the number of its line."""

# Examples are "V1 V2" and "gene_a gene_b".
_PAIRED_NAMES = re.compile(r"(.*?)(1|a|i|0) \1(2|b|j|1)")
_ATTRIBUTE_DICT = re.compile(r"""(?<=[ \t,;|])"?\{( *['"].*)?\}"?[ \t]*$""")
_ATTRIBUTE = re.compile(r"""['"]+([^'"]+)['"]+\s*:\s*(?:np\.\w+\()?(['"]+[^'"]*|[^\s,)}]+)""")

# A comment above the links may state their direction in words, as a setting, or in KONECT's terms.
_SAYS_UNDIRECTED = re.compile(
    r"\b(un|non|not)[- ]?directed\b(?!\W*[:=]\W*(0|false|no)\b)|directed\W*[:= ]\W*(0|false|no)\b"
    r"|\A\s*%\s*(sym|bip)\b",
    re.I,
)
_SAYS_DIRECTED = re.compile(r"\b((un)?directed|digraph)\b|\A\s*%\s*asym\b", re.I)
_KONECT_BANNER = re.compile(r"\s*%\s*(a?sym|bip)\b")
_KONECT_BIPARTITE = re.compile(r"\s*%\s*bip\b")


def has_source_and_target(names: list[str]) -> bool:
    """Return whether normalised column names include one for a link's source and for its target."""
    return bool(_named_node_columns(names))


def split_off_attributes(text: str, path: Path) -> tuple[str, AttributesByLine]:
    """Remove the dictionaries, such as {'weight': 2}, that networkx writes after each link.

    Return the remaining text, and each dictionary by the number of its line, counted from 1. A
    node's name that holds a space, in a line whose cells are separated by spaces, raises
    `InputError`.
    """
    if "{" not in text:
        return text, {}
    lines = text.split("\n")
    attributes = {}
    for k, line in enumerate(lines):
        match = _ATTRIBUTE_DICT.search(line)
        if not match:
            continue
        link = line[: match.start()]
        if link.endswith(" ") and len(split_cells(link, separator=None)) > 2 and "," not in link:
            raise InputError(
                f"{path}, line {k + 1}: a node's name holds a space; write with delimiter=','"
            )
        lines[k] = link[:-1]
        attributes[k + 1] = {
            key: value.lstrip("'\"") for key, value in _ATTRIBUTE.findall(match[0])
        }
    return "\n".join(lines), attributes


def read_edge_list(
    table: Table, attributes: AttributesByLine, comments: str, *, known_edge_list: bool
) -> LinkTable:
    """Return the links in a table's rows, with the other columns and `attributes` as their values.

    `comments` is the text above the rows, which may state a direction. `known_edge_list` says that
    the user or the file has declared the format. Three columns of integers without a header are
    then always source, target and weight, even if the first runs 0, 1, 2 ... Without a header, the
    column after the nodes usually becomes the weights. Small gaps among numbered nodes are filled
    with isolated nodes. If the comments declare a bipartite graph as KONECT does, the two sides'
    nodes are renamed L1, L2 ... and R1, R2 ...
    """
    path = table.path
    if not table.header and _first_row_is_header(table):
        table = table.with_first_row_as_header()
    rows = table.rows
    if not rows:
        raise InputError(f"{path} has a header and no links")
    n_index_columns, node_columns = _find_node_columns(table, known_edge_list=known_edge_list)
    _require_complete_rows(table, node_columns)

    end_cells = [row.cells[k] for row in rows for k in node_columns]
    if _KONECT_BIPARTITE.match(comments):
        notify(f"{path} is bipartite, so its nodes are named L1, L2 ... and R1, R2 ...")
        end_cells = ["LR"[k % 2] + cell for k, cell in enumerate(end_cells)]
    nodes, ends = _index_nodes(end_cells, table)

    width = max(len(row.cells) for row in rows)
    value_columns = [k for k in range(n_index_columns, width) if k not in node_columns]
    columns = {_column_title(table, k): table.cells(k) for k in value_columns}
    if attributes:
        columns |= as_columns([attributes.get(row.line, {}) for row in rows])
    links = LinkTable(
        path,
        nodes,
        ends,
        columns,
        directed=_stated_direction(comments),
        lines=[row.line for row in rows],
        separator=table.separator,
    )
    if value_columns and not table.header:
        return _with_third_column_as_weights(links, comments)
    return links


def count_nodes(table: Table) -> int:
    """Return the number of distinct nodes that the rows of an edge list link."""
    _, node_columns = _find_node_columns(table, known_edge_list=True)
    return len(set(as_node_names(row.cell(k) for row in table.rows for k in node_columns)))


def _require_complete_rows(table: Table, node_columns: list[int]) -> None:
    """Raise an error if a row lacks a node or, without a header, differs from most in width."""
    for line, cells in table.rows:
        if len(cells) <= max(node_columns) or not all(cells[k] for k in node_columns):
            raise InputError(f"{table.path}, line {line}: a node is missing")
        if not table.header and len(cells) != table.width:
            raise InputError(f"{table.path}, line {line}: {len(cells)} values, not {table.width}")


def _stated_direction(comments: str) -> bool | None:
    """Return whether the comments above an edge list call it directed; None if they do not say."""
    if _SAYS_UNDIRECTED.search(comments):
        return False
    if _SAYS_DIRECTED.search(comments):
        return True
    return None


def _column_title(table: Table, column: int) -> str:
    """Return a column's name in the header, or one like "column 3" if that is blank or repeated."""
    name = table.header[column] if column < len(table.header) else ""
    return name if name and table.header.index(name) == column else f"column {column + 1}"


def _with_third_column_as_weights(links: LinkTable, comments: str) -> LinkTable:
    """Make the column after the two nodes the weights of a list without a header, if that is safe.

    It must hold some numbers, and not dates. It must also be the last column, unless the `comments`
    show the format of the KONECT network collection, in which a time may follow the weight.
    Otherwise `links` is returned unchanged.
    """
    third_column = next(iter(links.columns))
    numbers = links.numbers(third_column)
    is_unclear = len(links.columns) > 1 and not _KONECT_BANNER.match(comments)
    if is_unclear or np.isnan(numbers).all() or are_dates(numbers):
        return links
    return replace(links, weight_names=(third_column,))


def _named_node_columns(names: list[str]) -> list[int]:
    """Return the indices of the columns named as source and target, or [] if either is missing."""
    sources = [k for k, name in enumerate(names) if name in SOURCE_COLUMNS]
    targets = [k for k, name in enumerate(names) if name in TARGET_COLUMNS]
    return [sources[0], targets[0]] if sources and targets else []


def _first_row_is_header(table: Table) -> bool:
    """Return whether the first row of an edge list names its columns, and raise if that is unclear.

    True needs paired names, such as "V1 V2" or "gene_a gene_b". A row is a link if it has a number,
    a cell that recurs, or a first name of the same series as the next row's. Any other full row of
    words raises `InputError`, since it may be either.
    """
    if len(table.rows) < 2:
        return False
    first, second = table.rows[0].cells, table.rows[1].cells
    other_cells = {cell for row in table.rows if row.cells != first for cell in row.cells}
    if len(first) != table.width or any(is_number(cell) or cell in other_cells for cell in first):
        return False
    stems = {normalise_column_name(re.sub(r"\d", "", row[0])) for row in (first, second)}
    if len(stems) == 1:  # Both rows begin with nodes of one series, such as n1 and n3.
        return False
    if _PAIRED_NAMES.fullmatch(" ".join(map(normalise_column_name, first[:2]))):
        return True
    raise InputError(
        f"{table.path} is ambiguous: {' '.join(first)!r} may name the columns or a link; begin the "
        "file with the header source,target"
    )


def _find_node_columns(table: Table, *, known_edge_list: bool) -> tuple[int, list[int]]:
    """Return how many leading columns only number the rows, and the source and target columns.

    `known_edge_list` says that the format was declared. Three columns of integers without a header
    are then always source, target and weight. The nodes are in the columns named as source and
    target, or else in the first two after any row numbers.
    """
    if table.header:
        n_index = max(min(table.n_index_columns, len(table.header) - 2), 0)
        return n_index, _named_node_columns(table.names) or [n_index, n_index + 1]
    width = len(table.rows[0].cells)
    if width < 2:
        raise InputError(f"{table.path}: each row must be two nodes, and perhaps a weight")
    may_have_index = width > 2 and table.first_column_counts_rows()
    if may_have_index and _first_column_is_index(table, known_edge_list=known_edge_list):
        notify(f"{table.path} has no header; its first column counts the rows, and is not used")
        return 1, [1, 2]
    return 0, [0, 1]


def _first_column_is_index(table: Table, *, known_edge_list: bool) -> bool:
    """Return whether an edge list's first column, which counts up, only numbers the rows.

    False means that it holds the source nodes, as is assumed for fewer than three rows or columns.
    If the next two columns are not both integers, it numbers the rows only if the second holds
    words. Three columns of integers are source, target and weight (False) if they form a path, or
    if `known_edge_list` says that the format was declared. Otherwise the interpretation that gives
    no loops, repeated links or zero weights wins. With more than three columns, a tie gives True if
    the second and third columns hold mostly the same nodes, and else False if the format was
    declared. Any other tie raises `InputError`.
    """
    rows = [row.cells for row in table.rows]
    if len(rows) < 3 or any(len(row) < 3 for row in rows):
        return False
    if not all(row[1].isdecimal() and row[2].isdecimal() for row in rows):
        return not all(is_number(row[1]) for row in rows)
    has_three_columns = len(rows[0]) == 3
    if has_three_columns and (known_edge_list or _is_path_graph(rows)):
        return False
    has_simple_links = _is_simple_graph([row[0:2] for row in rows])
    has_nonzero_weights = all(int(row[2]) for row in rows)
    plausible_as_nodes = has_simple_links and has_nonzero_weights
    plausible_as_index = _is_simple_graph([row[1:3] for row in rows])
    if plausible_as_nodes != plausible_as_index:
        return plausible_as_index
    second, third = ({row[k] for row in rows} for k in (1, 2))
    if not has_three_columns and 2 * len(second & third) > len(second | third):
        return True
    if known_edge_list:
        return False
    raise InputError(
        f"{table.path} is ambiguous: its first column may count the rows or name nodes; add a "
        "header such as index,source,target, or say with --format edges that it names nodes"
    )


def _is_path_graph(rows: list[list[str]]) -> bool:
    """Return whether each row but the last links a node k to k + 1, as in a path or a ring."""
    return all(int(source) + 1 == int(target) for source, target, *_ in rows[:-1])


def _is_simple_graph(links: list[list[str]]) -> bool:
    """Return whether a list of [source, target] pairs has no loop and no repeated pair."""
    return len({(source, target) for source, target in links if source != target}) == len(links)


def _index_nodes(end_cells: list[str], table: Table) -> tuple[list[Any], np.ndarray]:
    """Return the sorted nodes, and an array (links, 2) of each link's ends as indices into them.

    `end_cells` lists the source and the target of each of the table's rows in turn. If the nodes
    are integers with few gaps, the missing numbers are added as isolated nodes. Names that look
    like missing values or fractions may raise `InputError`, and likely typos are noted.
    """
    given = as_node_names(end_cells)
    if isinstance(given[0], int):
        numbers = np.unique(given)
        first = 1 if min(given) > 0 else 0
        if 2 * len(numbers) > numbers[-1] - first:  # The few numbers left out are isolated nodes.
            numbers = np.arange(first, numbers[-1] + 1)
        return numbers.tolist(), np.searchsorted(numbers, given).reshape(-1, 2)
    names = sorted(set(end_cells), key=natural_order)
    _check_node_names(names, end_cells, table)
    index_of = {name: k for k, name in enumerate(names)}
    return names, np.array([index_of[cell] for cell in end_cells]).reshape(-1, 2)


def _check_node_names(names: list[str], end_cells: list[str], table: Table) -> None:
    """Raise an error if a node's name is a missing value, such as "NaN", and note likely typos.

    Without a header, it is also an error if all names are numbers and some are fractional or
    negative. `names` are the distinct `end_cells`, which list each row's source and target in turn.
    """
    path = table.path
    words = {name for name in names if not is_number(name) or name.lower() in ("nan", "inf")}
    if not words and not table.header and not all(map(str.isalnum, names)):
        raise InputError(
            f"{path} is neither a square matrix, nor an edge list with two nodes and perhaps a "
            "weight in each row"
        )
    are_country_codes = sum(bool(re.fullmatch("[A-Z]{2}", word)) for word in words) > 1
    missing = words & {"nan", "NaN", "#N/A", "" if are_country_codes else "NA"}  # NA is Namibia.
    if missing:
        line = table.rows[end_cells.index(min(missing)) // 2].line
        raise InputError(f"{path}, line {line}: a node is missing, or is called {min(missing)!r}")
    if 0 < 4 * len(words) <= len(names):
        notify(f"{path}: most nodes are numbers, and {min(words)!r} is read as a name too")
    _note_similar_names(names, path)


def _note_similar_names(names: list[str], path: PathLike) -> None:
    """Warn of the first two node names that differ only in case, Unicode form or a final dot."""
    spellings: dict[str, str] = {}
    for name in names:
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if spellings.setdefault(key, name) != name:
            notify(f"{path}: {spellings[key]!r} and {name!r} are read as two different nodes")
            return
