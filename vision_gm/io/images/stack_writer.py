"""Writing a recording a frame at a time and of any size: as a TIFF that Fiji opens, or an .npy."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.io.files import PathLike, writing
from vision_gm.io.images.calibration import Calibration
from vision_gm.io.images.stored import Stored

_CLASSIC_BYTES = 2**32 - 2**25  # of pixels and directories, that a TIFF of 32-bit offsets holds
_DIRECTORY_BYTES = 400  # for each page, at most
_IMAGEJ_TYPES = (np.uint8, np.uint16, np.int16, np.float32)


def write_stack(path: PathLike, frames: Iterator[np.ndarray], count: int, like: Stored) -> None:
    """`like` is a frame as it was read, which gives the axes, the calibration and the look."""
    first = next(frames)
    is_rgb = like.colour and first.shape[2:] == (3 * like.depths,) and first.dtype == np.uint8
    _write(path, first, frames, count, like, is_rgb)


def write_frame(path: PathLike, pixels: np.ndarray, like: Stored) -> None:
    """One frame, such as an average, with the recording's calibration. Three channels are RGB."""
    timeless = replace(like.calibration or Calibration(), interval=None)
    is_rgb = like.depths == 1 and pixels.shape[2:] == (3,)
    _write(path, pixels, iter(()), 1, replace(like, calibration=timeless, stack=()), is_rgb)


def write_array(path: PathLike, frames: Iterator[np.ndarray], count: int, like: Stored) -> None:
    """As an .npy, with its channels on the axis where `like` had them."""
    arranged = (np.moveaxis(np.atleast_3d(f), 2, 0) if like.channels_first else f for f in frames)
    first = next(arranged)
    header = {"descr": first.dtype.str, "fortran_order": False, "shape": (count, *first.shape)}
    with writing(path) as file:
        np.lib.format.write_array_header_1_0(file, header)
        for frame in chain([first], arranged):
            file.write(frame.tobytes())


def _write(
    path: PathLike,
    first: np.ndarray,
    frames: Iterator[np.ndarray],
    count: int,
    like: Stored,
    is_rgb: bool,
) -> None:
    import tifffile

    depth = _tiff_type(first.dtype)
    channels = np.atleast_3d(first).shape[2] // like.depths // (3 if is_rgb else 1)
    outer = "Z" if [axis for axis, _ in like.stack] == ["Z"] else "T"
    sizes = {outer: count} | {a: n for a, n in (("Z", like.depths), ("C", channels)) if n > 1}
    sizes |= dict(zip("YX", first.shape, strict=False)) | ({"S": 3} if is_rgb else {})

    def pages(frame: np.ndarray) -> np.ndarray:
        samples = (3,) if is_rgb else ()
        return np.moveaxis(frame.reshape(*frame.shape[:2], -1, *samples).astype(depth), 2, 0)

    size = count * (first.size * depth.itemsize + like.depths * channels * _DIRECTORY_BYTES)
    with writing(path) as file:
        tifffile.imwrite(
            tifffile.FileHandle(file, mode="wb", name=Path(path).name),
            (page for frame in chain([first], frames) for page in pages(frame)),
            shape=tuple(sizes.values()),
            dtype=depth,
            **_look(like, depth, is_rgb),
            **_description(like, depth, "".join(sizes), is_large=size > _CLASSIC_BYTES),
        )


def _tiff_type(dtype: np.dtype) -> np.dtype:
    """The nearest that other programs read."""
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return np.dtype(np.uint8) if dtype.kind == "b" else dtype


def _look(like: Stored, depth: np.dtype, is_rgb: bool) -> dict[str, Any]:
    if is_rgb:
        return {"photometric": "rgb"}
    look: dict[str, Any] = {"photometric": "miniswhite" if like.inverted else "minisblack"}
    colormap = like.calibration.colormap if like.calibration else None
    if colormap is None and like.palette is not None:
        colormap = np.zeros((3, max(len(like.palette), 256)), np.uint16)
        colormap[:, : len(like.palette)] = like.palette[:, :3].T * np.uint16(257)
    if colormap is None or like.inverted or depth not in _IMAGEJ_TYPES:
        return look
    if colormap.shape[1] != 256:  # ImageJ spreads 256 colours over deeper values.
        colormap = colormap[:, np.linspace(0, colormap.shape[1] - 1, 256).astype(int)]
    return {"colormap": colormap, "photometric": "palette" if depth == np.uint8 else "minisblack"}


def _description(like: Stored, depth: np.dtype, axes: str, is_large: bool) -> dict[str, Any]:
    """ImageJ's for the types that it knows, OME's for those that OME does, or tifffile's own."""
    calibration = like.calibration or Calibration()
    options = calibration.tiff_options()
    if depth in _IMAGEJ_TYPES and ("S" not in axes or depth == np.uint8):
        # Beyond 4 GiB ImageJ lists only the first page.
        fields = calibration.imagej_fields()
        return options | {"imagej": True, "truncate": is_large, "metadata": {"axes": axes} | fields}
    is_ome = depth.kind == "f" or depth.itemsize < 8
    fields = calibration.ome_fields()
    return options | {"ome": is_ome, "bigtiff": is_large, "metadata": {"axes": axes} | fields}
