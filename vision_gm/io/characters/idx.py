"""Read IDX, the format of MNIST and its relatives, for data_files.py.

A file begins with two zero bytes, a byte for the data type and a byte for the number of dimensions.
The length of each dimension follows as a big-endian 32-bit integer, and then the data.
"""

import math
import re
import struct
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.characters.file_entries import FileEntry
from vision_gm.limits import MAX_FILE_BYTES, require_at_most

_DTYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}
_TYPE_BYTE, _NDIM_BYTE, _SHAPE_OFFSET = 2, 3, 4
_IMAGES_HEADER_BYTES = 16


def is_idx(content: bytes) -> bool:
    """Return whether a file's first bytes are those of an IDX file, of images or of labels."""
    if len(content) < _SHAPE_OFFSET or content[:2] != b"\0\0":
        return False
    return content[_TYPE_BYTE] in _DTYPES and content[_NDIM_BYTE] > 0


def is_idx_images(content: bytes) -> bool:
    """Return whether a file's first bytes are those of an IDX file with three dimensions."""
    return is_idx(content) and content[_NDIM_BYTE] == 3


def require_idx_within_limit(entry: FileEntry) -> None:
    """Raise an error if the file's IDX header states too much image data, before it is unpacked.

    A file that is not IDX images passes.
    """
    head = entry.head(_IMAGES_HEADER_BYTES)
    if is_idx_images(head) and len(head) == _IMAGES_HEADER_BYTES:
        shape, dtype = _parse_header(head)
        size = math.prod(shape) * dtype.itemsize
        require_at_most(size, MAX_FILE_BYTES, str(entry.path), "bytes of data")


def find_idx_labels(images: FileEntry) -> FileEntry | None:
    """Return the label file beside an IDX image file, going by MNIST's naming, or None."""
    name = images.name.replace("images", "labels")
    # QMNIST's labels have more columns, and so another name.
    return images.find_sibling(name.replace("idx3", "idx1"), re.sub("idx3.ubyte", "idx2-int", name))


def read_idx_images(content: bytes, path: Path) -> np.ndarray:
    """Return the images of an IDX file as an array of shape (count, height, width)."""
    return _read_array(content, path, "images", allowed_ndims=(3,))


def read_idx_labels(content: bytes, path: Path) -> np.ndarray:
    """Return the labels of an IDX file as a 1-D array. Of several columns, the first is taken."""
    values = _read_array(content, path, "labels", allowed_ndims=(1, 2))
    return values if values.ndim == 1 else values[:, 0]


def _parse_header(content: bytes) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and the data type that a complete IDX header states."""
    shape = struct.unpack_from(f">{content[_NDIM_BYTE]}I", content, _SHAPE_OFFSET)
    return shape, np.dtype(_DTYPES[content[_TYPE_BYTE]])


def _read_array(
    content: bytes, path: Path, kind: str, allowed_ndims: tuple[int, ...]
) -> np.ndarray:
    """Return the array in the bytes of an IDX file, which is MNIST's format.

    Raise `InputError` unless its number of dimensions is in `allowed_ndims` and its length is as
    its header states. `kind`, "images" or "labels", is for messages.
    """
    if not is_idx(content) or len(content) < _SHAPE_OFFSET + 4 * content[_NDIM_BYTE]:
        raise InputError(f"{path} is truncated or not an IDX file")
    ndim = content[_NDIM_BYTE]
    if ndim not in allowed_ndims:
        raise InputError(f"{path} has {ndim} dimensions, and IDX {kind} have {allowed_ndims[0]}")
    shape, dtype = _parse_header(content)
    header_bytes = _SHAPE_OFFSET + 4 * ndim
    needed = math.prod(shape) * dtype.itemsize
    present = len(content) - header_bytes
    if needed != present or not needed:
        problem = "truncated" if present < needed else "damaged or empty"
        raise InputError(
            f"{path} is {problem}: it promises {needed:,} bytes of data and has {present:,}"
        )
    return np.frombuffer(content, dtype, offset=header_bytes).reshape(shape)
