"""BigWarp's landmark table: no header, and rows of name, active, moving point and target point."""

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import PathLike, write_bytes
from vision_gm.io.numbers import NumberTable
from vision_gm.io.text import Row, split_rows, without_fences

_ACTIVE = {"true": True, "false": False}


def write_bigwarp(path: PathLike, moving: np.ndarray, fixed: np.ndarray) -> None:
    rows = ([f"Pt-{k}", "true", *row] for k, row in enumerate(np.hstack([moving, fixed]).tolist()))
    write_bytes(path, "".join(",".join(f'"{c}"' for c in row) + "\n" for row in rows).encode())


def read_bigwarp(text: str, path: PathLike) -> np.ndarray | None:
    """Rows of (x_fixed, y_fixed, x_moving, y_moving), or None if this is no such table.

    Rows that are inactive, or have only one of their two points, are left out.
    """
    for separator in ",;\t":
        rows = split_rows(without_fences(text), separator, path)
        marked = [len(row.cells) >= 4 and row.cells[1].lower() in _ACTIVE for row in rows]
        if any(marked) and all(marked[marked.index(True) :]):
            break
    else:
        return None
    rows = rows[marked.index(True) :]
    width = max(max(k for k, cell in enumerate(row.cells) if cell) for row in rows) - 1
    if width not in (4, 6):
        raise InputError(f"{path} is a BigWarp table with {width} coordinates a row, not 4")
    used = [Row(line, cells[2 : 2 + width]) for line, cells in rows if _ACTIVE[cells[1].lower()]]
    used = [row for row in used if len(row.cells) == width and all(row.cells)]
    values = NumberTable(path, [], used, separator).matrix() if used else np.empty((0, width))
    values = values[np.isfinite(values).all(axis=1)].reshape(-1, 2, width // 2)
    if not len(values):
        raise InputError(f"{path} is a BigWarp table with no active pair of points")
    if values[..., 2:].any():
        raise InputError(f"{path} is a BigWarp table of points in 3D; images in 2D are needed")
    return values[:, ::-1, :2].reshape(-1, 4)
