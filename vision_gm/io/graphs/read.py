"""Graphs, label costs and seeds in files. The content decides the format."""

import re
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.archives import read_npy
from vision_gm.io.encodings import decode
from vision_gm.io.files import decoding
from vision_gm.io.graphs.cells import Cells, read_cells, usual_width
from vision_gm.io.graphs.edges import has_edge_header, read_edges
from vision_gm.io.graphs.links import Named
from vision_gm.io.graphs.matrices import labelled_matrix
from vision_gm.io.graphs.matrix_market import is_matrix_market, read_matrix_market
from vision_gm.io.numbers import is_number, is_numeric, parse_numbers
from vision_gm.io.packed import plain_name, read_unpacked

FORMATS = ("auto", "matrix", "edges")
_EDGE_SUFFIXES = (".edges", ".edgelist", ".el", ".ncol")
_WIDEST_EDGE_LIST = 6  # columns of numbers without a header
_OTHER_FORMATS = {
    "GraphML or GEXF": r"\A\s*<",
    "GML": r"^\s*graph\s*\[",
    "Pajek": r"^\*vertices",
    "DOT": r"^\s*(strict\s+)?(di)?graph\b[^\n]*\{\s*$",
    "JSON": r'\A\s*(\{\s*"|\[\s*[\[{])',
    "DIMACS": r"^p (edge|sp|col|max) \d+ \d+",
    "a networkx adjacency list": r"\A#.*\n# GMT ",
}


def read_graph(
    path: Path, form: str = "auto", *, directed: bool = False, encoding: str | None = None
) -> Named:
    text, name = _text_or_array(path, "a matrix or an edge list", encoding), plain_name(path.name)
    if not isinstance(text, str):
        return Named(text)
    _refuse_other_formats(text, name.lower(), path)
    if is_matrix_market(text, name):
        return Named(read_matrix_market(text, path, directed=directed))
    cells = read_cells(text, path)
    listed = form == "edges" or (form == "auto" and name.lower().endswith(_EDGE_SUFFIXES))
    if not listed and (named := labelled_matrix(cells, path, square=True)):
        return named
    if form == "matrix" or not (listed or _holds_edges(cells, path)):
        return Named(parse_numbers(text, path, "a matrix").matrix())
    return read_edges(cells, path, directed=directed, stated=listed)


def read_costs(path: Path, encoding: str | None = None) -> Named:
    text = _text_or_array(path, "a matrix", encoding)
    if not isinstance(text, str):
        return Named(text)
    if "matrixmarket" in text[:200].lower():
        return Named(read_matrix_market(text, path, directed=True))
    named = labelled_matrix(read_cells(text, path), path, square=False)
    return named or Named(parse_numbers(text, path, "a matrix").matrix())


def read_seeds(path: Path, encoding: str | None = None) -> list[list[Any]]:
    """Rows of two nodes, as they are written. The first rows may be a title or a header."""
    text = _text_or_array(path, "a list of known pairs", encoding)
    if not isinstance(text, str):
        return np.atleast_2d(text).tolist()
    rows = [row.cells for row in read_cells(text, path).rows]
    return [row[1:] for row in rows] if not rows[0][0] else rows  # under pandas' row numbers


def _text_or_array(path: Path, kind: str, encoding: str | None) -> Any:
    content = read_unpacked(path, kind)
    if content.startswith(b"\x93NUMPY"):
        with decoding(path, kind):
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


def _holds_edges(cells: Cells, path: Path) -> bool:
    rows = [row.cells for row in cells.rows if is_numeric(" ".join(row.cells))]
    if has_edge_header(cells) or not cells.rows[0].cells[0]:
        return True
    height, width = len(rows), usual_width(cells.rows)
    if (
        not all(is_number(cell) for row in cells.rows[-2:][1:] for cell in row.cells[:3])
        or not rows
    ):
        return height != width or width <= 3
    nodes = {cell for row in rows for cell in row[:2]}
    whole = all(re.fullmatch(r"\d+([.,]0*)?|\d[.,]\d+e\+\d+", cell) for cell in nodes)
    if height == width and width in (2, 3) and whole and _are_whole(nodes):
        raise InputError(
            f"{path} is ambiguous: it may be a {width} x {width} matrix or a list of {height} "
            "edges; say which with --format matrix or --format edges"
        )
    if height != width and width > 3 and (width > _WIDEST_EDGE_LIST or len(nodes) <= 2):
        raise InputError(
            f"{path} has {height} rows of {width} values: neither a square matrix, nor an edge "
            "list with two nodes and perhaps a weight in each row"
        )
    return height != width


def _are_whole(cells: set[str]) -> bool:
    return all(float(cell.replace(",", ".")).is_integer() for cell in cells)
