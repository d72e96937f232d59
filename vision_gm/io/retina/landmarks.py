"""Landmark files: a row for each pair of corresponding points."""

import numpy as np

from vision_gm.checks import require_finite
from vision_gm.errors import InputError
from vision_gm.io.compression import read_decompressed
from vision_gm.io.files import PathLike
from vision_gm.io.lines import decode, is_numeric
from vision_gm.io.retina.bigwarp import is_bigwarp, read_bigwarp
from vision_gm.io.table import parse_table

COLUMNS = ("x_fixed", "y_fixed", "x_moving", "y_moving")
_KIND = "a landmark file"


def read_landmarks(path: PathLike, within: np.ndarray | None = None) -> np.ndarray:
    """Rows of (x_fixed, y_fixed, x_moving, y_moving). A header may name them in another order.

    A BigWarp table may pin its warp down outside the images. Only rows `within` them are kept.
    """
    text = decode(
        read_decompressed(path, _KIND), path, _KIND, errors="replace"
    )  # Only numbers count.
    table = parse_table(text, path, lambda names: bool(_named_columns(names)))
    if is_bigwarp(table):
        rows = read_bigwarp(table)
        inside = ((rows >= -0.5) & (rows <= (np.inf if within is None else within))).all(axis=1)
        return rows if within is None or inside.sum() < 2 else rows[inside]
    columns = _named_columns(table.names)
    if not columns and not any(is_numeric(line.text) for line in table.lines):
        raise InputError(f"{path} holds no rows of numbers; {_KIND} is needed")
    if columns:
        table.require_named_columns()
    elif table.width == len(COLUMNS) + table.row_numbers > len(COLUMNS):
        columns = list(range(table.row_numbers, table.width))
    rows = table.numbers(columns)
    if rows.shape[1] != len(COLUMNS):
        raise InputError(f"{path} has {rows.shape[1]} values a row, not {' '.join(COLUMNS)}")
    require_finite(rows, str(path))
    return rows


def _named_columns(names: list[str]) -> list[int] | None:
    spellings = ((a + b, b + a) for a, b in (name.split("_") for name in COLUMNS))
    found = [[k for k, name in enumerate(names) if name in either] for either in spellings]
    return [places[0] for places in found] if all(found) else None
