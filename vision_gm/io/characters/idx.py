"""IDX, the format of MNIST and its relatives."""

import math
import re
import struct
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.characters.entries import Entry
from vision_gm.limits import MAX_FILE_BYTES, require_at_most

_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}


def is_idx(content: bytes) -> bool:
    return len(content) > 3 and content[:2] == b"\0\0" and content[2] in _TYPES and content[3] > 0


def require_size_within_limit(entry: Entry) -> None:
    """An IDX header states the size, so a file that is too large need not be unpacked."""
    head = entry.head(16)
    if is_idx(head) and head[3] == 3 and len(head) == 16:
        size = math.prod(struct.unpack_from(">3I", head, 4)) * np.dtype(_TYPES[head[2]]).itemsize
        require_at_most(size, MAX_FILE_BYTES, str(entry.path), "bytes of data")


def label_file(images: Entry) -> Entry | None:
    name = images.name.replace("images", "labels")
    # QMNIST's labels have more columns, and so another name.
    return images.beside(name.replace("idx3", "idx1"), re.sub("idx3.ubyte", "idx2-int", name))


def idx_images(content: bytes, path: Path) -> np.ndarray:
    return _array(content, path, "images", (3,))


def idx_labels(content: bytes, path: Path) -> np.ndarray:
    values = _array(content, path, "labels", (1, 2))
    return values if values.ndim == 1 else values[:, 0]


def _array(content: bytes, path: Path, what: str, dimensions: tuple[int, ...]) -> np.ndarray:
    if not is_idx(content) or len(content) < (start := 4 + 4 * content[3]):
        raise InputError(f"{path} is truncated or not an IDX file")
    if content[3] not in dimensions:
        raise InputError(f"{path} has {content[3]} dimensions, and IDX {what} have {dimensions[0]}")
    shape, dtype = struct.unpack_from(f">{content[3]}I", content, 4), np.dtype(_TYPES[content[2]])
    needed, held = math.prod(shape) * dtype.itemsize, len(content) - start
    if needed != held or not needed:
        fault = "truncated" if held < needed else "damaged or empty"
        raise InputError(
            f"{path} is {fault}: it promises {needed:,} bytes of data and has {held:,}"
        )
    return np.frombuffer(content, dtype, offset=start).reshape(shape)
