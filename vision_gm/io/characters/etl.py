"""The ETL Character Database's sets 8 and 9, in their binary (B) and grey (G) forms."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.characters.labels import character_of

_RECORDS = {"ETL9B": 576, "ETL8B": 512, "ETL8G or ETL9G": 8199}  # bytes
_BINARY_SHAPE, _GREY_SHAPE, _GREY_BYTES = (63, 64), (127, 128), 8128
_GREY_STARTS = {"8": 60, "9": 64}  # the byte of a record at which its image begins


def etl_kind(content: bytes) -> str | None:
    """By which record size puts a JIS code at the start of each record."""
    for kind, size in _RECORDS.items():
        starts = range(0 if "G" in kind else size, min(len(content) - 3, 200 * size), size)
        codes = [byte for start in starts for byte in content[start + 2 : start + 4]]
        if codes and np.mean([0x21 <= b <= 0x7E for b in codes]) > 0.95 and 0 in content[:2048]:
            return kind if "G" not in kind or len(content) >= size else None
    return None


def etl_records(content: bytes, path: Path, kind: str) -> Iterator[tuple[np.ndarray, str]]:
    size = _RECORDS[kind]
    if len(content) % size:
        raise InputError(
            f"{path} is truncated: it ends within {kind} record {len(content) // size}"
        )
    records = np.frombuffer(content, np.uint8).reshape(-1, size)
    start = _grey_start(records, path) if "G" in kind else 0
    for record in records if start else records[1:]:  # A binary file begins with a dummy.
        if start:
            packed = record[start : start + _GREY_BYTES]
            image = np.column_stack([packed >> 4, packed & 15]).reshape(_GREY_SHAPE) * np.uint8(17)
        else:
            image = np.unpackbits(record[8:512]).reshape(_BINARY_SHAPE).view(bool)
        yield image, character_of((record[2:4] | 0x80).tobytes(), "euc_jp", record[2:4].tobytes())


def _grey_start(records: np.ndarray, path: Path) -> int:
    """By the name, or else by which four bytes are in use: the sets differ in nothing else."""
    named = re.findall(r"etl[-_ ]?([89])", str(path), re.I)
    early, late = (np.count_nonzero(records[:, k : k + 4]) for k in (60, 60 + _GREY_BYTES))
    return _GREY_STARTS[named[-1] if named else "8" if early > late else "9"]
