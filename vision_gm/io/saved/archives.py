"""Reading and writing archives: named arrays with a JSON header, in NumPy's .npz container.

Classifiers and a batch's caches are saved in this form. Nothing in it is ever pickled.
"""

import json
import math
import zipfile
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import PathLike, atomic_write, open_input, require_version, to_json
from vision_gm.limits import MAX_FILE_BYTES, require_at_most


def write_archive(
    path: PathLike,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
    *,
    compress: bool = False,
) -> None:
    """Write `arrays` and a JSON `header` as an .npz file in the format "vision-gm `kind`"."""
    text = to_json({"format": f"vision-gm {kind}", "version": version, **header}, indent=None)
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    save = np.savez_compressed if compress else np.savez
    with atomic_write(path) as file:
        save(file, **members)


def read_archive(
    path: PathLike, kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the JSON header and the named arrays of an .npz file that `write_archive` wrote.

    Raise `InputError` unless its format is "vision-gm `kind`", in a version up to `newest`.
    """
    with open_input(path, f"a vision-gm {kind}") as file, zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        total_bytes = sum(member.file_size for member in members)
        require_at_most(total_bytes, MAX_FILE_BYTES, str(path), "bytes")
        arrays = {}
        for member in members:
            with archive.open(member) as stream:
                array = read_npy(stream, member.file_size, str(path))
            arrays[member.filename.removesuffix(".npy")] = array
        header = json.loads(arrays.pop("header").tobytes()) if "header" in arrays else None
        require_version(header, path, kind, newest)
        return dict(header or {}), arrays


def read_npy_header(stream: BinaryIO | Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Read an .npy header. Return the shape, whether the order is Fortran's, and the dtype."""
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def read_npy(stream: BinaryIO | Any, size: int, name: str, *, text: bool = False) -> np.ndarray:
    """Return the array in an .npy stream of `size` bytes, which messages call `name`.

    The array must hold real numbers or, with `text`, strings. A header that claims more than `size`
    bytes is refused before any memory is allocated.
    """
    shape, _, dtype = read_npy_header(stream)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled objects, which are never loaded; save plain arrays")
    if dtype.kind not in ("biufSU" if text else "biuf"):
        raise InputError(f"{name} must hold real numbers, not {dtype}")
    if math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{name} is truncated: it is too short for an array of shape {shape}")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)
