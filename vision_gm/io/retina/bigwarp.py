"""BigWarp's landmark table: no header, and rows of name, active, moving point and target point."""

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import PathLike, write_bytes
from vision_gm.io.table import Table

_ACTIVE = {"true": True, "false": False}


def write_bigwarp(path: PathLike, moving: np.ndarray, fixed: np.ndarray) -> None:
    rows = ([f"Pt-{k}", "true", *row] for k, row in enumerate(np.hstack([moving, fixed]).tolist()))
    write_bytes(path, "".join(",".join(f'"{c}"' for c in row) + "\n" for row in rows).encode())


def is_bigwarp(table: Table) -> bool:
    return bool(table.rows) and all(row.cell(1).lower() in _ACTIVE for row in table.rows)


def read_bigwarp(table: Table) -> np.ndarray:
    """Rows of (x_fixed, y_fixed, x_moving, y_moving).

    Rows that are inactive, or have only one of their two points, are left out.
    """
    path, width = table.path, max(len(row.cells) for row in table.rows) - 2
    if width not in (4, 6):
        raise InputError(f"{path} is a BigWarp table with {width} coordinates a row, not 4")
    values = table.numbers(range(2, 2 + width), blank=np.nan)
    active = np.array([_ACTIVE[cell.lower()] for cell in table.cells(1)])
    values = values[active & np.isfinite(values).all(axis=1)].reshape(-1, 2, width // 2)
    if not len(values):
        raise InputError(f"{path} is a BigWarp table with no active pair of points")
    if values[..., 2:].any():
        raise InputError(f"{path} is a BigWarp table of points in 3D; images in 2D are needed")
    return values[:, ::-1, :2].reshape(-1, 4)
