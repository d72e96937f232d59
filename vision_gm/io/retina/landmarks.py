"""Read landmark files, which have a row for each pair of corresponding points, and write BigWarp's.

Registration reads them as seeds, and evaluation as ground truth. A plain file has four columns of
numbers. A BigWarp table has no header, and rows of name, active, moving point and fixed point.
"""

import numpy as np

from vision_gm.checks import require_finite
from vision_gm.errors import InputError
from vision_gm.io.compression import read_decompressed
from vision_gm.io.files import PathLike, write_bytes
from vision_gm.io.tables.table import Table, parse_table
from vision_gm.io.tables.text import decode, is_mostly_numbers

LANDMARK_COLUMNS = ("x_fixed", "y_fixed", "x_moving", "y_moving")

_KIND = "a landmark file"
_BIGWARP_ACTIVE_COLUMN = 1
_BIGWARP_FIRST_COORDINATE = 2
_BIGWARP_BOOLEANS = {"true": True, "false": False}


def read_landmarks(path: PathLike, within: np.ndarray | None = None) -> np.ndarray:
    """Return a landmark file as an array with rows of (x_fixed, y_fixed, x_moving, y_moving) in px.

    A header may name the columns in another order. `within` gives the upper bounds of the four
    coordinates. A BigWarp table may pin its warp down outside the images, so its rows beyond those
    bounds are dropped, provided that two rows remain.
    """
    # Only the numbers are used, so text in an unknown code page does no harm.
    text = decode(read_decompressed(path, _KIND), path, _KIND, errors="replace")
    table = parse_table(text, path, lambda names: bool(_find_named_columns(names)))
    if not _is_bigwarp(table):
        return _read_plain_landmarks(table)
    landmarks = _read_bigwarp(table)
    if within is None:
        return landmarks
    inside = ((landmarks >= -0.5) & (landmarks <= within)).all(axis=1)
    return landmarks[inside] if inside.sum() >= 2 else landmarks


def _read_plain_landmarks(table: Table) -> np.ndarray:
    """Return the (n, 4) landmarks from the columns named for them, or from a table of 4 columns.

    Leading columns of row numbers are skipped. A value that is not finite raises `InputError`.
    """
    path = table.path
    columns = _find_named_columns(table.names)
    if not columns and not any(is_mostly_numbers(line.text) for line in table.lines):
        raise InputError(f"{path} holds no rows of numbers; {_KIND} is needed")
    if columns:
        table.require_named_columns()
    elif table.n_index_columns and table.width == table.n_index_columns + len(LANDMARK_COLUMNS):
        columns = list(range(table.n_index_columns, table.width))
    landmarks = table.numbers(columns)
    if landmarks.shape[1] != len(LANDMARK_COLUMNS):
        raise InputError(
            f"{path} has {landmarks.shape[1]} values a row, not {' '.join(LANDMARK_COLUMNS)}"
        )
    require_finite(landmarks, str(path))
    return landmarks


def _find_named_columns(names: list[str]) -> list[int] | None:
    """Return the indices of `LANDMARK_COLUMNS` among normalised names, or None if one is missing.

    Both "x_fixed" and "fixed_x" are accepted.
    """
    columns = []
    for wanted in LANDMARK_COLUMNS:
        axis, role = wanted.split("_")
        matches = [k for k, name in enumerate(names) if name in (axis + role, role + axis)]
        if not matches:
            return None
        columns.append(matches[0])
    return columns


def _is_bigwarp(table: Table) -> bool:
    """Return whether a table is BigWarp's, by "true" or "false" in the second cell of every row."""
    flags = (row.cell(_BIGWARP_ACTIVE_COLUMN).lower() for row in table.rows)
    return bool(table.rows) and all(flag in _BIGWARP_BOOLEANS for flag in flags)


def _read_bigwarp(table: Table) -> np.ndarray:
    """Return a BigWarp table as rows of (x_fixed, y_fixed, x_moving, y_moving).

    Rows that are inactive, or have only one of their two points, are left out. Points in 3D are
    accepted if every z is 0.
    """
    path = table.path
    width = max(len(row.cells) for row in table.rows)
    n_coordinates = width - _BIGWARP_FIRST_COORDINATE
    if n_coordinates not in (4, 6):
        raise InputError(f"{path} is a BigWarp table with {n_coordinates} coordinates a row, not 4")
    values = table.numbers(range(_BIGWARP_FIRST_COORDINATE, width), blank=np.nan)
    flags = table.cells(_BIGWARP_ACTIVE_COLUMN)
    is_active = np.array([_BIGWARP_BOOLEANS[flag.lower()] for flag in flags])
    is_complete = np.isfinite(values).all(axis=1)
    pairs = values[is_active & is_complete].reshape(-1, 2, n_coordinates // 2)
    if not len(pairs):
        raise InputError(f"{path} is a BigWarp table with no active pair of points")
    if pairs[..., 2:].any():
        raise InputError(f"{path} is a BigWarp table of points in 3D; images in 2D are needed")
    moving, fixed = pairs[:, 0, :2], pairs[:, 1, :2]
    return np.hstack([fixed, moving])


def write_bigwarp(path: PathLike, moving: np.ndarray, fixed: np.ndarray) -> None:
    """Write corresponding points, each an (n, 2) array of (x, y), as a BigWarp landmark table."""
    lines = []
    for k, coordinates in enumerate(np.hstack([moving, fixed]).tolist()):
        cells = [f"Pt-{k}", "true", *coordinates]
        lines.append(",".join(f'"{cell}"' for cell in cells) + "\n")
    write_bytes(path, "".join(lines).encode())
