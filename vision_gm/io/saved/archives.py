"""Named arrays with a JSON header, in NumPy's .npz container and never pickled."""

import json
import math
import zipfile
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import PathLike, reading, require_version, to_json, writing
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
    text = to_json({"format": f"vision-gm {kind}", "version": version, **header}, indent=None)
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    with writing(path) as file:
        (np.savez_compressed if compress else np.savez)(file, **members)


def read_archive(
    path: PathLike, kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with reading(path, f"a vision-gm {kind}") as file, zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        require_at_most(sum(m.file_size for m in members), MAX_FILE_BYTES, str(path), "bytes")
        arrays = {}
        for member in members:
            with archive.open(member) as stream:
                array = read_npy(stream, member.file_size, str(path))
            arrays[member.filename.removesuffix(".npy")] = array
        header = json.loads(arrays.pop("header").tobytes()) if "header" in arrays else None
        require_version(header, path, kind, newest)
        return dict(header or {}), arrays


def read_npy(stream: BinaryIO | Any, size: int, name: str, *, text: bool = False) -> np.ndarray:
    """Read an .npy stream of `size` bytes, taking no more memory than it can fill."""
    npy = np.lib.format
    version = npy.read_magic(stream)
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled objects, which are never loaded; save plain arrays")
    if dtype.kind not in "biuf" + "SU" * text:
        raise InputError(f"{name} must hold real numbers, not {dtype}")
    if math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{name} is truncated: it is too short for an array of shape {shape}")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
