"""The ETL Character Database's sets 8 and 9, in their binary (B) and grey (G) forms."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.characters.labels import character_of

_RECORDS = {"ETL9B": 576, "ETL8B": 512, "ETL8G or ETL9G": 8199}  # bytes
_BINARY_SHAPE, _GREY_SHAPE, _GREY_BYTES = (63, 64), (127, 128), 8128
_ETL8G_START, _ETL9G_START = 60, 64  # the byte of a record at which its image begins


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
    start = _grey_start(records) if "G" in kind else 0
    for record in records if start else records[1:]:  # A binary file begins with a dummy.
        if start:
            image = _grey(record, start) * np.uint8(17)
        else:
            image = np.unpackbits(record[8:512]).reshape(_BINARY_SHAPE).view(bool)
        yield image, character_of((record[2:4] | 0x80).tobytes(), "euc_jp", record[2:4].tobytes())


def _grey(record: np.ndarray, start: int) -> np.ndarray:
    packed = record[start : start + _GREY_BYTES]
    return np.column_stack([packed >> 4, packed & 15]).reshape(_GREY_SHAPE)


def _grey_start(records: np.ndarray) -> int:
    """By which four bytes are in use. Where the margins are blank, by which centres the ink."""
    early, late = (
        np.count_nonzero(records[:, k : k + 4]) for k in (_ETL8G_START, _ETL8G_START + _GREY_BYTES)
    )
    if early != late:
        return _ETL8G_START if early > late else _ETL9G_START
    from_middle = np.abs(np.arange(_GREY_SHAPE[1]) - (_GREY_SHAPE[1] - 1) / 2) ** 2

    def spread(start: int) -> float:
        return sum(
            float(_grey(record, start).sum(axis=0) @ from_middle) for record in records[:200]
        )

    return min(_ETL8G_START, _ETL9G_START, key=spread)
