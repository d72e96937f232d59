"""Graphs, matrices and QAPLIB instances in files."""

import io
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from vision_gm.errors import InputError
from vision_gm.io.archives import read_npy
from vision_gm.io.files import reading
from vision_gm.io.numbers import NumberTable, read_numbers
from vision_gm.io.text import decodings
from vision_gm.limits import MAX_NODES, MAX_SPARSE_NODES, require_at_most

FORMATS = ("auto", "matrix", "edges")
_EDGE_SUFFIXES = (".edges", ".edgelist", ".el")
_EDGE_COLUMNS = (
    ("source", "from", "u", "src", "node1", "fromnodeid"),
    ("target", "to", "v", "dst", "node2", "tonodeid"),
    ("weight", "w"),
)


@dataclass(frozen=True)
class GraphFile:
    """`numbers` are what an edge list calls its nodes, in rising order."""

    matrix: Any
    numbers: np.ndarray | None = None

    def number_of(self, node: int) -> int:
        return node if self.numbers is None else int(self.numbers[node])

    def node_of(self, number: float) -> float:
        if self.numbers is not None and number not in self.numbers:
            raise InputError(f"seeds name the node {number:g}, which its graph does not have")
        return number if self.numbers is None else int(np.searchsorted(self.numbers, number))


def read_graph(path: Path, form: str = "auto", *, directed: bool = False) -> GraphFile:
    """Read .npy or Matrix Market by content; other text is a dense matrix or an edge list."""
    if (matrix := _marked_matrix(path)) is not None:
        return GraphFile(matrix)
    table = read_numbers(path, "a matrix, or an edge list with numbered nodes,")
    if form == "auto":
        form = _guess(table, path)
    return GraphFile(table.matrix()) if form == "matrix" else _edges(table, path, directed)


def read_matrix(path: Path) -> Any:
    matrix = _marked_matrix(path)
    return read_numbers(path, "a matrix").matrix() if matrix is None else matrix


def _marked_matrix(path: Path) -> Any:
    with reading(path, "a matrix") as file:
        head = file.peek(64)[:64]
        if head.startswith(b"\x93NUMPY"):
            return read_npy(file, os.fstat(file.fileno()).st_size, str(path))
        if b"%%matrixmarket" in head.replace(b"\0", b"").lower():
            return _matrix_market(next(decodings(path, "a matrix")), path)
    return None


def _matrix_market(text: str, path: Path) -> Any:
    from scipy.io import mminfo, mmread

    content = "".join(f"{line.strip()}\n" for line in text.split("\n") if line.strip()).encode()
    rows, columns, entries, *_ = mminfo(io.BytesIO(content))
    require_at_most(max(rows, columns), MAX_SPARSE_NODES, str(path), "nodes")
    if entries > len(content):
        raise InputError(f"{path} is truncated: it promises {entries:,} entries")
    # The library reads as much of a number as it understands, so "1,5" would become 1.
    for line in content.splitlines():
        if not line.startswith(b"%") and line.translate(None, b"0123456789+-.eE \tinfINF"):
            raise InputError(f"{path}: {line.decode()!r} is not a line of plain numbers")
    return mmread(io.BytesIO(content))


def _named_columns(table: NumberTable) -> list[int] | None:
    """An edge list's columns, if its header names them."""
    columns = [table.column(*names) for names in _EDGE_COLUMNS]
    if columns[2] is None and len(table.header) == 3:
        columns[2] = 2
    return None if None in columns[:2] else [k for k in columns if k is not None]


def _guess(table: NumberTable, path: Path) -> str:
    if path.suffix.lower() in _EDGE_SUFFIXES or _named_columns(table):
        return "edges"
    values = table.matrix()
    height, width = values.shape
    ends = values[:, :2]
    as_edges = width in (2, 3) and bool(((ends >= 0) & (ends == np.round(ends))).all())
    if height == width and as_edges:
        raise InputError(
            f"{path} is ambiguous: it may be a {width} x {width} matrix or a list of {height} "
            "edges; say which with --format matrix or --format edges"
        )
    if height != width and not as_edges:
        raise InputError(
            f"{path} has {height} rows of {width} values: neither a square matrix, nor an edge "
            "list with two node numbers and perhaps a weight in each row"
        )
    return "edges" if as_edges else "matrix"


def _edges(table: NumberTable, path: Path, directed: bool) -> GraphFile:
    values = table.matrix(_named_columns(table))
    ends = values[:, :2]
    if values.shape[1] not in (2, 3) or not ((ends >= 0) & (ends == np.round(ends))).all():
        raise InputError(f"{path}: each row must be two node numbers, and perhaps a weight")
    if ends.max() > 2**53:
        raise InputError(f"{path}: the node number {ends.max():g} is too large to be told apart")
    numbers, first = np.unique(ends).astype(np.int64), int(ends.min() > 0)
    if 2 * len(numbers) > numbers[-1] - first:  # The few numbers left out are isolated nodes.
        numbers = np.arange(first, numbers[-1] + 1)
    values[:, :2] = np.searchsorted(numbers, ends)
    links: dict[tuple[int, int], float] = {}
    for (line, _), (i, k, *rest) in zip(table.rows, values.tolist(), strict=True):
        link, weight = (int(i), int(k)), rest[0] if rest else 1.0
        if not math.isfinite(weight):
            raise InputError(f"{path}, line {line}: the weight is {weight}")
        for key in (link,) if directed else (link, link[::-1]):
            if links.setdefault(key, weight) != weight:
                hint = "" if directed else "; if links have a direction, use --directed"
                raise InputError(f"{path}, line {line}: this link already has another weight{hint}")
    size = len(numbers)
    rows, columns = zip(*links, strict=True)
    return GraphFile(
        sparse.csr_array((list(links.values()), (rows, columns)), (size, size)), numbers
    )


def read_qap(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """A QAPLIB .dat file: n, then the flow and the distance matrix, with line breaks anywhere."""
    table = read_numbers(path, "a QAPLIB instance")
    values, first_line = table.values(), len(table.rows[0].cells)
    if not (values[0] >= 1 and values[0].is_integer()):
        raise InputError(f"{path} must begin with the size of the problem, not {values[0]:g}")
    n = int(values[0])
    require_at_most(n, MAX_NODES, str(path), "facilities")
    # A few instances give a known value beside the size.
    values = values[first_line if len(values) == first_line + 2 * n * n <= 3 + 2 * n * n else 1 :]
    if len(values) != 2 * n * n:
        fault = "is truncated" if len(values) < 2 * n * n else "is too long"
        raise InputError(f"{path} {fault}: size {n} needs {2 * n * n} values, not {len(values)}")
    flow, distance = values.reshape(2, n, n)
    return flow, distance
