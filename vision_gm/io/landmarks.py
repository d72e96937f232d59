"""Landmark files: a row for each pair of corresponding points."""

import numpy as np

from vision_gm.checks import require_finite
from vision_gm.errors import InputError
from vision_gm.io.files import PathLike
from vision_gm.io.numbers import read_numbers

COLUMNS = ("x_fixed", "y_fixed", "x_moving", "y_moving")


def read_landmarks(path: PathLike) -> np.ndarray:
    """Rows of (x_fixed, y_fixed, x_moving, y_moving). A header may name them in another order."""
    table = read_numbers(path, "a landmark file")
    found = [table.column(a + b, b + a) for a, b in (name.split("_") for name in COLUMNS)]
    rows = table.matrix(None if None in found else [k for k in found if k is not None])
    if rows.shape[1] != len(COLUMNS):
        raise InputError(f"{path} has {rows.shape[1]} values a row, not {' '.join(COLUMNS)}")
    require_finite(rows, str(path))
    return rows
