"""Read QAPLIB's instances of the quadratic assignment problem, for `vision-gm qap`."""

from pathlib import Path

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.compression import read_decompressed
from vision_gm.io.tables.table import parse_table
from vision_gm.io.tables.text import decode
from vision_gm.limits import MAX_NODES, require_at_most

_KIND = "a QAPLIB instance"
_MAX_HEADER_VALUES = 3  # A few instances give a known objective value beside the size.


def read_qap(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the n x n flow and distance matrices of a QAPLIB .dat file.

    The file gives n and then the two matrices, with line breaks anywhere.
    """
    text = decode(read_decompressed(path, _KIND), path, _KIND, errors="replace")
    table = parse_table(text, path)
    if not table.rows:
        raise InputError(f"{path} holds no rows of numbers; {_KIND} is needed")
    values = table.flat_numbers(table.rows)
    if not (values[0] >= 1 and values[0].is_integer()):
        raise InputError(f"{path} must begin with the size of the problem, not {values[0]:g}")
    n = int(values[0])
    require_at_most(n, MAX_NODES, str(path), "facilities")

    needed = 2 * n * n
    header_length = len(table.rows[0].cells)
    if header_length > _MAX_HEADER_VALUES or len(values) != header_length + needed:
        header_length = 1
    values = values[header_length:]
    if len(values) != needed:
        problem = "is truncated" if len(values) < needed else "is too long"
        raise InputError(f"{path} {problem}: size {n} needs {needed} values, not {len(values)}")
    flow, distance = values.reshape(2, n, n)
    return flow, distance
