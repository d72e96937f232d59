"""Read a graph, a cost matrix or a list of seeds from a file whose content decides its format.

The workflow of `vision-gm match` calls this module. A graph with too many nodes is refused by its
first lines, before all of the file is parsed.
"""

import re
import unicodedata
import warnings
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.cells import as_node_names, is_number, whole_number
from vision_gm.datatypes.link_table import LinkTable, NamedMatrix
from vision_gm.errors import InputError
from vision_gm.io.compression import read_decompressed, read_head, uncompressed_name
from vision_gm.io.files import catch_decoding_errors
from vision_gm.io.graphs.dense_matrices import read_labelled_matrix, read_matrix_with_blanks
from vision_gm.io.graphs.edge_lists import (
    count_nodes,
    has_source_and_target,
    read_edge_list,
    split_off_attributes,
)
from vision_gm.io.graphs.matrix_market import (
    is_matrix_market,
    read_matrix_market,
    read_matrix_market_graph,
)
from vision_gm.io.graphs.networks.network_files import detect_network_format, read_network
from vision_gm.io.saved.archives import read_npy
from vision_gm.io.tables.table import Table, parse_table
from vision_gm.io.tables.text import (
    decode,
    detect_encoding,
    detect_separator,
    has_content,
    is_mostly_numbers,
    split_cells,
)
from vision_gm.limits import MAX_NODES, require_nodes

GRAPH_FORMATS = ("auto", "matrix", "edges")
"""The values of --format, which says whether a text table is a matrix or an edge list."""

_KIND = "a matrix or an edge list"
_NPY_MAGIC = b"\x93NUMPY"
_EDGE_LIST_SUFFIXES = (".edges", ".edgelist", ".el", ".ncol")
_MAX_EDGE_LIST_WIDTH = 6  # the most columns in an edge list of numbers without a header

_HEAD_BYTES = 1 << 21  # Within so many bytes, the rows of too large a matrix show their length.
# The nodes of a long edge list are counted in ever longer excerpts from its start.
_PROBE_BYTES_PER_NODE = 32  # the first excerpt's length, for each node that the limit allows
_PROBE_GROWTH = 4  # the factor by which each further excerpt is longer

# Formats that are not read are recognised by a pattern or a suffix, to name them in the message.
_UNSUPPORTED_PATTERNS = {
    "XML": r"\A\s*<",
    "DOT": r"^\s*(strict\s+)?(di)?graph\b[^\n]*\{\s*$",
    "JSON": r'\A\s*(\{\s*"|\[\s*[\[{])',
    "DIMACS": r"^p (edge|sp|col|max) \d+ \d+",
    "a networkx adjacency list": r"\A#.*\n# GMT ",
}
_UNSUPPORTED_SUFFIXES = (".adjlist", ".lgl", ".sif", ".g6")


class AmbiguousFormat(InputError):
    """The error for a file that may be either a small matrix or a short edge list."""


def read_graph(
    path: Path,
    graph_format: str = "auto",
    *,
    encoding: str | None = None,
    max_nodes: int = MAX_NODES,
) -> NamedMatrix | LinkTable:
    """Read a graph file: a matrix as a `NamedMatrix`, and a list of links as a `LinkTable`.

    `graph_format` says whether a plain table is a "matrix" or a list of "edges", or is "auto" to
    infer that. A file that is seen to have over `max_nodes` nodes is refused before it is all read.
    """
    head = read_head(path, _KIND, _HEAD_BYTES)
    if network_format := detect_network_format(head):
        return read_network(path, network_format, head, encoding, max_nodes).to_link_table()
    if not head.startswith(_NPY_MAGIC):
        _require_matrix_within_limit(head, path, max_nodes)
        if graph_format != "matrix":
            _require_edge_list_within_limit(path, max_nodes)

    content = _read_text_or_array(path, _KIND, encoding)
    if not isinstance(content, str):
        return NamedMatrix(content)
    file_name = uncompressed_name(path.name).lower()
    _refuse_unsupported_format(content, path, file_name)
    if is_matrix_market(content, file_name):
        return read_matrix_market_graph(content, path)
    if graph_format == "auto" and file_name.endswith(_EDGE_LIST_SUFFIXES):
        graph_format = "edges"
    return _parse_matrix_or_edge_list(content, path, graph_format)


def read_costs(path: Path, encoding: str | None = None) -> NamedMatrix:
    """Read a matrix of node-to-node costs, which need not be square and may name its nodes."""
    content = _read_text_or_array(path, "a matrix", encoding)
    if not isinstance(content, str):
        return NamedMatrix(content)
    if "matrixmarket" in content[:200].lower():
        return NamedMatrix(read_matrix_market(content, path))
    table = _parse_graph_table(content, path)
    if labelled := read_labelled_matrix(table, is_adjacency=False):
        return labelled
    return NamedMatrix(
        table.numbers(), columns=as_node_names(table.header) if table.header else None
    )


def read_seeds(path: Path, encoding: str | None = None) -> list[list[Any]]:
    """Return the rows of a file of known node pairs as written, without any row numbers.

    The first rows may be a title or a header, which the caller must tell from the nodes' names.
    They are returned too, and the cells of a text file stay text. An .npy file gives its array's
    rows.
    """
    content = _read_text_or_array(path, "a list of known pairs", encoding)
    if not isinstance(content, str):
        return np.atleast_2d(content).tolist()
    table = _parse_graph_table(content, path)
    first_column = table.n_index_columns if table.width > 2 else 0
    return [row.cells[first_column:] for row in table.with_header_as_row().rows]


def _read_text_or_array(path: Path, kind: str, encoding: str | None) -> str | np.ndarray:
    """Return the array of an .npy file, or the text of any other file. `kind` is for messages.

    An .npz archive, or any other binary file, raises `InputError`.
    """
    content = read_decompressed(path, kind)
    if content.startswith(_NPY_MAGIC):
        with catch_decoding_errors(path, kind):
            return read_npy(BytesIO(content), len(content), str(path))
    if content.startswith(b"PK\x03\x04") and b".npy" in content[:80]:
        raise InputError(f"{path} is an .npz archive; save the matrix as .npy or Matrix Market")
    return decode(content, path, kind, encoding)


def _refuse_unsupported_format(text: str, path: Path, file_name: str = "") -> None:
    """Raise an error if the text or the lower-case file name shows a format such as DOT or JSON."""
    found = [
        name
        for name, pattern in _UNSUPPORTED_PATTERNS.items()
        if re.search(pattern, text[:2000], re.I | re.M)
    ]
    found += [f"a {suffix} file" for suffix in _UNSUPPORTED_SUFFIXES if file_name.endswith(suffix)]
    if found:
        raise InputError(
            f"{path} is {found[0]}, which is not read; save it as an edge list, or load it with "
            "networkx and pass the graph to vision_gm.match"
        )


def _parse_graph_table(text: str, path: Path) -> Table:
    """Parse text as a table whose header may name source and target. Raise an error if empty."""
    table = parse_table(unicodedata.normalize("NFC", text), path, has_source_and_target)
    if not table.header and not any(has_content(line.text) for line in table.lines):
        raise InputError(f"{path} holds no rows; a matrix or an edge list is needed")
    return table


def _parse_matrix_or_edge_list(text: str, path: Path, graph_format: str) -> NamedMatrix | LinkTable:
    """Parse a text table as a dense matrix or an edge list, as `graph_format` or its shape says.

    `graph_format` is "matrix", "edges" or "auto". Rows that end in networkx's dictionaries of
    attributes always make an edge list.
    """
    bare_text, attributes = split_off_attributes(text, path)
    table = _parse_graph_table(bare_text, path)
    # A header of source and target above as many rows as columns does not name a matrix's nodes.
    is_square_edge_list = (
        graph_format == "auto"
        and len(table.names) == len(table.lines)
        and has_source_and_target(table.names)
    )
    known_edge_list = graph_format == "edges" or bool(attributes) or is_square_edge_list
    if not known_edge_list:
        if labelled := read_labelled_matrix(table, is_adjacency=True):
            return labelled
        matrix = read_matrix_with_blanks(table)
        if matrix is not None:
            return NamedMatrix(matrix)
        if graph_format == "matrix" or not _is_edge_list(table):
            return NamedMatrix(table.numbers())
    comments = _comments_above_rows(text, table)
    return read_edge_list(table, attributes, comments, known_edge_list=known_edge_list)


def _comments_above_rows(text: str, table: Table) -> str:
    """Return the titles and comments that stand above the table's rows in `text`, as one string.

    The header's line is left out, and only the start of the text is searched.
    """
    if not table.lines:
        return ""
    lines_above = text[:4000].split("\n")[: table.lines[0].number - 1]
    header = table.preamble[-1].text if table.header else None
    return "\n".join(line for line in lines_above if line != header)


def _is_edge_list(table: Table) -> bool:
    """Return whether a table is an edge list and not a matrix. Raise if it is both or neither.

    A table is an edge list if its header names a source and a target or begins with a blank, or in
    general if it is not square. A 2 x 2 or 3 x 3 table is an edge list if its last row has words,
    and may be either if it begins with two columns of whole numbers. A non-square table of numbers
    is neither if it is too wide, or is wide and has only two nodes.
    """
    width = table.width
    if has_source_and_target(table.names) or table.names[:1] == [""]:
        return True
    if len(table.lines) == width > 3:  # This spares splitting the lines of a large matrix.
        return False
    rows = [row.cells for row in table.rows]
    height = len(rows)
    if not rows or not all(map(is_number, rows[-1][:3])):
        return height != width or width <= 3
    nodes = {cell for row in rows for cell in row[:2]}
    if height == width and width in (2, 3) and None not in map(whole_number, nodes):
        raise AmbiguousFormat(
            f"{table.path} is ambiguous: it may be a {width} x {width} matrix or a list of "
            f"{height} edges; say which with --format matrix or --format edges"
        )
    if height != width and width > 3 and (width > _MAX_EDGE_LIST_WIDTH or len(nodes) <= 2):
        raise InputError(
            f"{table.path} has {height} rows of {width} values: neither a square matrix, nor an "
            "edge list with two nodes and perhaps a weight in each row"
        )
    return height != width


def _require_matrix_within_limit(head: bytes, path: Path, max_nodes: int) -> None:
    """Raise an error if a text file's first bytes show a matrix row of over `max_nodes` numbers."""
    lines = head.decode(detect_encoding(head), "replace").splitlines()[:20]
    longest = max(filter(is_mostly_numbers, lines), key=len, default="")
    if len(longest) <= max_nodes:
        return
    n_columns = len(split_cells(longest, detect_separator([longest])))
    has_blank_corner = any(line[:1] in ',;\t"' for line in lines[:1])
    if n_columns == max_nodes + 1 and has_blank_corner:
        n_columns -= 1  # The first column names the rows.
    require_nodes(n_columns, max_nodes, str(path))


def _require_edge_list_within_limit(path: Path, max_nodes: int) -> None:
    """Raise an error if the first lines of an edge list already link over `max_nodes` nodes.

    Ever longer parts of the file are tried, up to a quarter of it. A short file is not checked, and
    any other fault in the file is ignored here.
    """
    size = _PROBE_BYTES_PER_NODE * max_nodes
    while True:
        content = read_head(path, "an edge list", _PROBE_GROWTH * size)
        if len(content) != _PROBE_GROWTH * size:
            return
        lines = content[:size].decode(detect_encoding(content), "replace").splitlines()
        n_nodes = 0
        # Whatever else is wrong with the file is said when all of it is read.
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            n_nodes = _count_nodes_in_excerpt("\n".join(lines[:-1]), path)
        if not n_nodes:
            return
        require_nodes(n_nodes, max_nodes, str(path), "nodes or more")
        size *= _PROBE_GROWTH


def _count_nodes_in_excerpt(text: str, path: Path) -> int:
    """Count the nodes that an edge list's first lines link. Return 0 for a matrix's lines.

    The lines are taken for a matrix's if they have more columns than rows. A format such as DOT or
    JSON raises `InputError`.
    """
    _refuse_unsupported_format(text, path)
    bare_text, _ = split_off_attributes(text, path)
    table = _parse_graph_table(bare_text, path)
    if table.width > len(table.lines):
        return 0
    return count_nodes(table)
