"""Landmark files: a row for each pair of corresponding points."""

import numpy as np

from vision_gm.checks import require_finite
from vision_gm.errors import InputError
from vision_gm.io.bigwarp import read_bigwarp
from vision_gm.io.files import PathLike
from vision_gm.io.numbers import parse_numbers
from vision_gm.io.text import aligned_header, read_text

COLUMNS = ("x_fixed", "y_fixed", "x_moving", "y_moving")
_KIND = "a landmark file"


def read_landmarks(path: PathLike, within: np.ndarray | None = None) -> np.ndarray:
    """Rows of (x_fixed, y_fixed, x_moving, y_moving). A header may name them in another order.

    A BigWarp table may pin its warp down outside the images. Only rows `within` them are kept.
    """
    text = read_text(path, _KIND, quiet=True)
    if (rows := read_bigwarp(text, path)) is not None:
        inside = ((rows >= -0.5) & (rows <= (np.inf if within is None else within))).all(axis=1)
        return rows if within is None or inside.sum() < 2 else rows[inside]
    table = parse_numbers(text, path, _KIND)
    columns = _named_columns(table.header)
    rows = table.matrix(columns and _named_columns(aligned_header(table.header, table.rows, path)))
    if rows.shape[1] != len(COLUMNS):
        raise InputError(f"{path} has {rows.shape[1]} values a row, not {' '.join(COLUMNS)}")
    require_finite(rows, str(path))
    return rows


def _named_columns(header: list[str]) -> list[int] | None:
    spellings = ((a + b, b + a) for a, b in (name.split("_") for name in COLUMNS))
    found = [[k for k, name in enumerate(header) if name in names] for names in spellings]
    return [places[0] for places in found] if all(found) else None
