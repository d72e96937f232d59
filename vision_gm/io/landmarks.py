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
    named = [
        k
        for axis, image in (column.split("_") for column in COLUMNS)
        for k, name in enumerate(table.header)
        if name in (axis + image, image + axis)
    ]
    rows = table.matrix(named if len(named) == len(COLUMNS) else None)
    if rows.shape[1] != len(COLUMNS):
        raise InputError(f"{path} has {rows.shape[1]} values a row, not {' '.join(COLUMNS)}")
    require_finite(rows, str(path))
    return rows
