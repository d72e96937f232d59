"""Matrix Market, also as network repositories publish it: with a loose banner, or with none."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from vision_gm.errors import InputError
from vision_gm.limits import MAX_NODES, MAX_SPARSE_NODES, require_at_most

_BANNER = re.compile(r"^[ \t%#]*matrix[ _-]?market(.*)", re.I | re.M)
_SIZE = re.compile(r"[ \t]*(\d{1,12})[ \t]+\1[ \t]+(\d{1,12})[ \t]*")


def is_matrix_market(text: str, name: str) -> bool:
    """By its banner, or by a first line "n n entries" that the other lines bear out."""
    if _BANNER.search(text[:2000]):
        return True
    first = re.search(r"^[ \t]*[^%#\s].*", text, re.M)
    if not (size := first and _SIZE.fullmatch(first[0])):
        return False
    count = len(_data_lines(text)) - 1
    return name.lower().endswith(".mtx") or (int(size[2]) == count > 2 and int(size[1]) > 1)


def _data_lines(text: str) -> list[str]:
    return [line for line in map(str.strip, text.split("\n")) if line and line[0] not in "%#"]


def read_matrix_market(text: str, path: Path, *, directed: bool) -> Any:
    """`directed` counts only where no banner says whether the matrix is symmetric."""
    banner = _BANNER.search(text[:2000])
    words = set(banner[1].lower().split() if banner else ())
    if words & {"complex", "hermitian"}:
        raise InputError(f"{path} holds complex numbers, and weights must be real")
    lines = _data_lines(text[banner.end() :] if banner else text)
    # Some repositories have the size line in a comment.
    remark = re.search(r"^%+[ \t]*((\d+)[ \t]+\2[ \t]+(\d+))[ \t]*$", text[:2000], re.M)
    if remark and int(remark[3]) == len(lines):
        lines.insert(0, remark[1])
    size, *rows = (_numbers(line, path) for line in lines or [""])
    if len(size) != (2 if "array" in words else 3) or not all(k >= 0 and k % 1 == 0 for k in size):
        raise InputError(f"{path} is Matrix Market, but its first line does not give the size")
    shape = int(size[0]), int(size[1])
    require_at_most(max(shape), MAX_SPARSE_NODES, str(path), "nodes")
    mirror = -1 if "skew-symmetric" in words else int("symmetric" in words)
    if mirror and shape[0] != shape[1]:
        raise InputError(f"{path} is called symmetric, and is not square")
    if "array" in words:
        return _dense([value for row in rows for value in row], shape, mirror, path)
    if len(rows) != size[2]:
        fault = "is truncated" if len(rows) < size[2] else "is too long"
        raise InputError(
            f"{path} {fault}: it promises {size[2]:,.0f} entries and has {len(rows):,}"
        )
    i, j, weights = _entries(rows, shape, path)
    if mirror > 0 or not (mirror or directed or "general" in words or shape[0] != shape[1]):
        return _symmetric(i, j, weights, shape, path)
    matrix = sparse.csr_array((weights, (i, j)), shape)
    return matrix - matrix.T if mirror else matrix


def _symmetric(
    i: np.ndarray, j: np.ndarray, weights: np.ndarray, shape: Any, path: Path
) -> sparse.csr_array:
    """Some programs write both triangles, which must then agree."""
    entries: dict[tuple[int, int], float] = {}
    for k, (row, column, weight) in enumerate(
        zip(i.tolist(), j.tolist(), weights.tolist(), strict=True), 1
    ):
        if not np.isfinite(weight):
            raise InputError(f"{path}, entry {k}: the weight is {weight}")
        if any(entries.setdefault(key, weight) != weight for key in ((row, column), (column, row))):
            raise InputError(
                f"{path}, entry {k}: this link already has another weight; if links have a "
                "direction, use --directed"
            )
    return sparse.csr_array(
        (list(entries.values()), tuple(zip(*entries, strict=True)) or ((), ())), shape
    )


def _numbers(line: str, path: Path) -> list[float]:
    try:
        return [float(word) for word in line.replace("_", "?").split()]
    except ValueError:
        raise InputError(f"{path}: {line!r} is not a line of plain numbers") from None


def _entries(rows: list[list[float]], shape: tuple[int, int], path: Path) -> tuple[Any, Any, Any]:
    if len({len(row) for row in rows}) > 1 or (rows and len(rows[0]) < 2):
        raise InputError(f"{path} is damaged: its entries are not all of one length")
    table = np.array([(*row, 1.0)[:3] for row in rows]).reshape(-1, 3)
    places = table[:, :2] - (table[:, :2].min(initial=1) > 0)  # A few files count from 0.
    if not ((places >= 0) & (places < shape) & (places == np.round(places))).all():
        raise InputError(f"{path} has an entry outside its {shape[0]} x {shape[1]} matrix")
    return places[:, 0].astype(int), places[:, 1].astype(int), table[:, 2]


def _dense(values: list[float], shape: tuple[int, int], mirror: int, path: Path) -> np.ndarray:
    """Column after column, and of a symmetric matrix only the lower triangle."""
    require_at_most(max(shape), MAX_NODES, str(path), "nodes")
    needed = shape[0] * (shape[0] + mirror) // 2 if mirror else shape[0] * shape[1]
    if len(values) != needed:
        raise InputError(f"{path} is truncated or too long: {len(values):,} values, not {needed:,}")
    if not mirror:
        return np.reshape(values, shape, order="F")
    upper = np.zeros(shape)
    upper[np.triu_indices(shape[0], mirror < 0)] = values
    return upper.T + mirror * np.triu(upper, 1)
