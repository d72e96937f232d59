"""QAPLIB instances."""

from pathlib import Path

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.compression import read_decompressed
from vision_gm.io.lines import decode
from vision_gm.io.table import parse_table
from vision_gm.limits import MAX_NODES, require_at_most


def read_qap(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """A QAPLIB .dat file: n, then the flow and the distance matrix, with line breaks anywhere."""
    kind = "a QAPLIB instance"
    table = parse_table(decode(read_decompressed(path, kind), path, kind, errors="replace"), path)
    if not table.rows:
        raise InputError(f"{path} holds no rows of numbers; a QAPLIB instance is needed")
    values, first_line = table.values(table.rows), len(table.rows[0].cells)
    if not (values[0] >= 1 and values[0].is_integer()):
        raise InputError(f"{path} must begin with the size of the problem, not {values[0]:g}")
    n = int(values[0])
    require_at_most(n, MAX_NODES, str(path), "facilities")
    # A few instances give a known value beside the size.
    values = values[first_line if len(values) == first_line + 2 * n * n <= 3 + 2 * n * n else 1 :]
    if len(values) != 2 * n * n:
        fault = "is truncated" if len(values) < 2 * n * n else "is too long"
        raise InputError(f"{path} {fault}: size {n} needs {2 * n * n} values, not {len(values)}")
    flow, distance = values.reshape(2, n, n)
    return flow, distance
