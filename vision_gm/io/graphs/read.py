"""Graphs, label costs and seeds in files. The content decides the format."""

import re
import unicodedata
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.link_table import LinkTable, Named
from vision_gm.errors import InputError
from vision_gm.io.cells import is_number, whole_number
from vision_gm.io.compression import read_decompressed, read_head, uncompressed_name
from vision_gm.io.files import catch_decoding_errors
from vision_gm.io.graphs.edges import count_ends, names_ends, read_edges, split_attributes
from vision_gm.io.graphs.matrices import gapped_matrix, labelled_matrix
from vision_gm.io.graphs.matrix_market import is_matrix_market, read_matrix_market
from vision_gm.io.graphs.networks.formats import network_format, read_network
from vision_gm.io.graphs.sizes import require_few_ends, require_short_rows
from vision_gm.io.lines import decode
from vision_gm.io.saved.archives import read_npy
from vision_gm.io.table import Table, parse_table
from vision_gm.limits import MAX_NODES

FORMATS = ("auto", "matrix", "edges")
_KIND = "a matrix or an edge list"
_EDGE_SUFFIXES = (".edges", ".edgelist", ".el", ".ncol")
_HEAD = 1 << 21  # bytes, within which the rows of too large a matrix show their length
_WIDEST_EDGE_LIST = 6  # columns of numbers without a header
_OTHER_FORMATS = {
    "XML": r"\A\s*<",
    "DOT": r"^\s*(strict\s+)?(di)?graph\b[^\n]*\{\s*$",
    "JSON": r'\A\s*(\{\s*"|\[\s*[\[{])',
    "DIMACS": r"^p (edge|sp|col|max) \d+ \d+",
    "a networkx adjacency list": r"\A#.*\n# GMT ",
}


class Ambiguous(InputError):
    """A file that may be a small matrix or a short edge list."""


def read_graph(
    path: Path,
    form: str = "auto",
    *,
    directed: bool = False,
    encoding: str | None = None,
    most_nodes: int = MAX_NODES,
) -> Named | LinkTable:
    """`directed` counts only for Matrix Market without a banner, which becomes a matrix here."""
    head = read_head(path, _KIND, _HEAD)
    if network := network_format(head):
        return read_network(path, network, head, encoding, most_nodes).links()
    require_short_rows(head, path, most_nodes)
    if form != "matrix" and not head.startswith(b"\x93NUMPY"):
        require_few_ends(path, most_nodes, lambda part: _count_ends(part, path))
    text, name = _text_or_array(path, _KIND, encoding), uncompressed_name(path.name)
    if not isinstance(text, str):
        return Named(text)
    _refuse_other_formats(text, name.lower(), path)
    if is_matrix_market(text, name):
        return Named(read_matrix_market(text, path, directed=directed))
    plain, attributes = split_attributes(text, path)
    table = _as_table(plain, path)
    listed = form == "edges" or (form == "auto" and name.lower().endswith(_EDGE_SUFFIXES))
    # A header of source and target above as many rows as columns does not name a matrix's nodes.
    square = form == "auto" and len(table.names) == len(table.lines)
    listed |= bool(attributes) or (square and names_ends(table.names))
    if not listed:
        if named := labelled_matrix(table, square=True):
            return named
        if (matrix := gapped_matrix(table)) is not None:
            return Named(matrix)
        if form == "matrix" or not _holds_edges(table):
            return Named(table.numbers())
    above = text[:4000].split("\n")[: table.lines[0].number - 1] if table.lines else []
    header = table.above[-1].text if table.header else None
    remarks = "\n".join(line for line in above if line != header)
    return read_edges(table, attributes, remarks, stated=listed)


def _count_ends(text: str, path: Path) -> int:
    """The nodes that the first lines of an edge list link; 0 for those of anything else."""
    _refuse_other_formats(text, "", path)
    table = _as_table(split_attributes(text, path)[0], path)
    if table.width > len(table.lines):  # as in the first rows of a matrix
        return 0
    return count_ends(table)


def _as_table(text: str, path: Path) -> Table:
    table = parse_table(unicodedata.normalize("NFC", text), path, names_ends)
    if not table.header and not any(line.text.strip(' \t,;|"') for line in table.lines):
        raise InputError(f"{path} holds no rows; a matrix or an edge list is needed")
    return table


def read_costs(path: Path, encoding: str | None = None) -> Named:
    text = _text_or_array(path, "a matrix", encoding)
    if not isinstance(text, str):
        return Named(text)
    if "matrixmarket" in text[:200].lower():
        return Named(read_matrix_market(text, path, directed=True))
    table = _as_table(text, path)
    return labelled_matrix(table, square=False) or Named(table.numbers())


def read_seeds(path: Path, encoding: str | None = None) -> list[list[Any]]:
    """Rows of two nodes, as they are written. The first rows may be a title or a header."""
    text = _text_or_array(path, "a list of known pairs", encoding)
    if not isinstance(text, str):
        return np.atleast_2d(text).tolist()
    table = _as_table(text, path)
    numbered = table.row_numbers if table.width > 2 else 0
    return [row.cells[numbered:] for row in table.without_header().rows]


def _text_or_array(path: Path, kind: str, encoding: str | None) -> Any:
    content = read_decompressed(path, kind)
    if content.startswith(b"\x93NUMPY"):
        with catch_decoding_errors(path, kind):
            return read_npy(BytesIO(content), len(content), str(path))
    if content.startswith(b"PK\x03\x04") and b".npy" in content[:80]:
        raise InputError(f"{path} is an .npz archive; save the matrix as .npy or Matrix Market")
    return decode(content, path, kind, encoding)


def _refuse_other_formats(text: str, name: str, path: Path) -> None:
    found = [
        kind for kind, mark in _OTHER_FORMATS.items() if re.search(mark, text[:2000], re.I | re.M)
    ]
    found += [f"a {end} file" for end in (".adjlist", ".lgl", ".sif", ".g6") if name.endswith(end)]
    if found:
        raise InputError(
            f"{path} is {found[0]}, which is not read; save it as an edge list, or load it with "
            "networkx and pass the graph to vision_gm.match"
        )


def _holds_edges(table: Table) -> bool:
    path, height, width = table.path, len(table.lines), table.width
    if names_ends(table.names) or table.names[:1] == [""]:
        return True
    if height == width > 3:
        return False
    rows = [row.cells for row in table.rows]
    height = len(rows)
    if not rows or not all(map(is_number, rows[-1][:3])):
        return height != width or width <= 3
    nodes = {cell for row in rows for cell in row[:2]}
    if height == width and width in (2, 3) and None not in map(whole_number, nodes):
        raise Ambiguous(
            f"{path} is ambiguous: it may be a {width} x {width} matrix or a list of {height} "
            "edges; say which with --format matrix or --format edges"
        )
    if height != width and width > 3 and (width > _WIDEST_EDGE_LIST or len(nodes) <= 2):
        raise InputError(
            f"{path} has {height} rows of {width} values: neither a square matrix, nor an edge "
            "list with two nodes and perhaps a weight in each row"
        )
    return height != width
