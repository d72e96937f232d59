"""Read Matrix Market files, for `read_graph` and `read_costs`.

Network repositories publish such files with a loose banner or with none, and some programs list
both triangles of a symmetric matrix. This reader takes those files too, unlike `scipy.io.mmread`.
"""

import re
from pathlib import Path

import numpy as np
from scipy import sparse

from vision_gm.datatypes.link_table import LinkTable, NamedMatrix
from vision_gm.errors import InputError
from vision_gm.limits import MAX_NODES, MAX_SPARSE_NODES, require_at_most

_HEAD_LENGTH = 2000  # The banner and a commented size line are sought within this many characters.
_BANNER = re.compile(r"^[ \t%#]*matrix[ _-]?market(?P<qualifiers>.*)", re.I | re.M)
_SIZE_LINE = re.compile(r"[ \t]*(?P<nodes>\d{1,12})[ \t]+\1[ \t]+(?P<entries>\d{1,12})[ \t]*")
_COMMENTED_SIZE_LINE = re.compile(
    r"^%+[ \t]*(?P<size>(\d+)[ \t]+\2[ \t]+(?P<entries>\d+))[ \t]*$", re.M
)

# The factor by which an entry is mirrored across the diagonal.
_SYMMETRIC, _SKEW_SYMMETRIC, _NOT_MIRRORED = 1, -1, 0


def is_matrix_market(text: str, file_name: str) -> bool:
    """Return whether a text is Matrix Market, by its banner or by a first line "n n entries".

    Without a banner, the file must be named .mtx or have as many further lines as it states. In the
    latter case it must also state more than two entries and more than one node.
    """
    if _BANNER.search(text[:_HEAD_LENGTH]):
        return True
    first_line = re.search(r"^[ \t]*[^%#\s].*", text, re.M)
    size = _SIZE_LINE.fullmatch(first_line[0]) if first_line else None
    if not size:
        return False
    if file_name.lower().endswith(".mtx"):
        return True
    n_entries = len(_data_lines(text)) - 1
    return int(size["entries"]) == n_entries > 2 and int(size["nodes"]) > 1


def read_matrix_market_graph(text: str, path: Path) -> NamedMatrix | LinkTable:
    """Return the graph in a Matrix Market text.

    A square sparse matrix whose banner does not state its symmetry is returned as a list of links,
    so that its direction is decided as that of an edge list is.
    """
    matrix = read_matrix_market(text, path)
    states_symmetry = _qualifiers(text) & {"general", "symmetric", "skew-symmetric"}
    if states_symmetry or isinstance(matrix, np.ndarray) or matrix.shape[0] != matrix.shape[1]:
        return NamedMatrix(matrix)
    links = matrix.tocoo()
    ends = np.column_stack([links.row, links.col]).astype(int)
    return LinkTable(path, range(matrix.shape[0]), ends, {"weight": links.data.tolist()})


def read_matrix_market(text: str, path: Path) -> np.ndarray | sparse.csr_array:
    """Return the matrix in a Matrix Market text: dense for the "array" format, and else sparse."""
    banner = _BANNER.search(text[:_HEAD_LENGTH])
    qualifiers = _qualifiers(text)
    if qualifiers & {"complex", "hermitian"}:
        raise InputError(f"{path} holds complex numbers, and weights must be real")
    lines = _data_lines(text[banner.end() :] if banner else text)
    # Some repositories have the size line in a comment.
    commented = _COMMENTED_SIZE_LINE.search(text[:_HEAD_LENGTH])
    if commented and int(commented["entries"]) == len(lines):
        lines.insert(0, commented["size"])
    size, *rows = (_parse_line(line, path) for line in lines or [""])

    is_dense = "array" in qualifiers
    if len(size) != (2 if is_dense else 3) or not all(k >= 0 and k % 1 == 0 for k in size):
        raise InputError(f"{path} is Matrix Market, but its first line does not give the size")
    shape = int(size[0]), int(size[1])
    require_at_most(max(shape), MAX_SPARSE_NODES, str(path), "nodes")
    is_square = shape[0] == shape[1]
    mirror = _mirror_factor(qualifiers)
    if mirror != _NOT_MIRRORED and not is_square:
        raise InputError(f"{path} is called symmetric, and is not square")
    if is_dense:
        return _dense_matrix([value for row in rows for value in row], shape, mirror, path)

    n_entries = size[2]
    if len(rows) != n_entries:
        problem = "is truncated" if len(rows) < n_entries else "is too long"
        raise InputError(
            f"{path} {problem}: it promises {n_entries:,.0f} entries and has {len(rows):,}"
        )
    i, j, weights = _coordinate_entries(rows, shape, path)
    if mirror == _SYMMETRIC:
        return _symmetric_matrix(i, j, weights, shape, path)
    matrix = sparse.csr_array((weights, (i, j)), shape)
    return matrix - matrix.T if mirror == _SKEW_SYMMETRIC else matrix


def _qualifiers(text: str) -> set[str]:
    """Return the lower-case words of a text's banner, such as "symmetric", if it has a banner."""
    banner = _BANNER.search(text[:_HEAD_LENGTH])
    return set(banner["qualifiers"].lower().split() if banner else ())


def _data_lines(text: str) -> list[str]:
    """Return the stripped lines of a text that are neither blank nor comments."""
    return [line for line in map(str.strip, text.split("\n")) if line and line[0] not in "%#"]


def _parse_line(line: str, path: Path) -> list[float]:
    """Return the numbers on a line, or raise an error if it holds anything else."""
    try:
        # Python's float would accept an underscore between digits.
        return [float(word) for word in line.replace("_", "?").split()]
    except ValueError:
        raise InputError(f"{path}: {line!r} is not a line of plain numbers") from None


def _mirror_factor(qualifiers: set[str]) -> int:
    """Return 1 if a banner's words say symmetric, -1 if skew-symmetric, and otherwise 0."""
    if "skew-symmetric" in qualifiers:
        return _SKEW_SYMMETRIC
    return _SYMMETRIC if "symmetric" in qualifiers else _NOT_MIRRORED


def _coordinate_entries(
    rows: list[list[float]], shape: tuple[int, int], path: Path
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the entries' row indices and column indices, from 0, and their weights (default 1).

    Each of `rows` is i, j and perhaps a weight. The file is taken to count from 1, unless some
    index is 0. An entry outside `shape` raises `InputError`.
    """
    if len({len(row) for row in rows}) > 1 or (rows and len(rows[0]) < 2):
        raise InputError(f"{path} is damaged: its entries are not all of one length")
    entries = np.array([(*row, 1.0)[:3] for row in rows]).reshape(-1, 3)
    first_index = 1 if entries[:, :2].min(initial=1) > 0 else 0  # A few files count from 0.
    indices = entries[:, :2] - first_index
    if not ((indices >= 0) & (indices < shape) & (indices == np.round(indices))).all():
        raise InputError(f"{path} has an entry outside its {shape[0]} x {shape[1]} matrix")
    return indices[:, 0].astype(int), indices[:, 1].astype(int), entries[:, 2]


def _symmetric_matrix(
    i: np.ndarray, j: np.ndarray, weights: np.ndarray, shape: tuple[int, int], path: Path
) -> sparse.csr_array:
    """Return a sparse matrix with each weight at (i, j) and (j, i). Repeated entries must agree.

    They are not summed. A conflicting or non-finite weight raises `InputError`.
    """
    entries: dict[tuple[int, int], float] = {}
    listed = zip(i.tolist(), j.tolist(), weights.tolist(), strict=True)
    for number, (row, column, weight) in enumerate(listed, start=1):
        if not np.isfinite(weight):
            raise InputError(f"{path}, entry {number}: the weight is {weight}")
        for position in ((row, column), (column, row)):
            if entries.setdefault(position, weight) != weight:
                raise InputError(
                    f"{path}, entry {number}: this link already has another weight, although the "
                    "banner says symmetric"
                )
    indices = tuple(zip(*entries, strict=True)) if entries else ((), ())
    return sparse.csr_array((list(entries.values()), indices), shape)


def _dense_matrix(
    values: list[float], shape: tuple[int, int], mirror: int, path: Path
) -> np.ndarray:
    """Return the matrix whose `values` are listed column after column.

    If `mirror` is 1 (symmetric) only the lower triangle is listed, and if it is -1 (skew-symmetric)
    the diagonal is left out too.
    """
    require_at_most(max(shape), MAX_NODES, str(path), "nodes")
    n_rows, n_columns = shape
    needed = n_rows * n_columns if mirror == _NOT_MIRRORED else n_rows * (n_rows + mirror) // 2
    if len(values) != needed:
        raise InputError(f"{path} is truncated or too long: {len(values):,} values, not {needed:,}")
    if mirror == _NOT_MIRRORED:
        return np.reshape(values, shape, order="F")
    upper = np.zeros(shape)
    upper[np.triu_indices(n_rows, k=1 if mirror == _SKEW_SYMMETRIC else 0)] = values
    return upper.T + mirror * np.triu(upper, k=1)
