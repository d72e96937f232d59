"""Writing a calibrated TIFF that Fiji opens, a frame at a time and of any size."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.calibration import Calibration
from vision_gm.datatypes.images import Stored
from vision_gm.io.files import PathLike, writing

_CLASSIC_BYTES = 2**32 - 2**25  # of pixels and directories, that a TIFF of 32-bit offsets holds
_DIRECTORY_BYTES = 400  # for each page, at most
_IMAGEJ_TYPES = (np.uint8, np.uint16, np.int16, np.float32)


def write_tiff(
    path: PathLike,
    frames: Iterator[np.ndarray],
    count: int,
    like: Stored,
    *,
    compress: bool = False,
) -> None:
    """`like` is one of the `count` frames, which gives the axes, the calibration and the look."""
    import tifffile

    first = next(frames)
    depth, calibration = _tiff_type(first.dtype), like.calibration or Calibration()
    # ImageJ calibrates only integers, so floats must hold the calibrated values themselves.
    if calibrate := calibration.polynomial if depth.kind == "f" else None:
        unit = {name: x for name, x in calibration.values.items() if name == "vunit"}
        calibration = replace(calibration, values=unit)
    if count == 1:
        calibration = replace(calibration, interval=None)
    like = replace(like, calibration=calibration)
    planes = np.atleast_3d(first).shape[2] // like.depths
    samples = planes if like.colour and planes <= 4 else 1
    sizes = (
        _frame_axes(like, count) | {"Z": like.depths}
        if like.depths > 1
        else _frame_axes(like, count)
    )
    sizes |= {"C": planes // samples}
    sizes = {axis: size for axis, size in sizes.items() if size > 1}
    sizes |= dict(zip("YX", first.shape, strict=False)) | ({"S": samples} if samples > 1 else {})

    def pages(frame: np.ndarray) -> np.ndarray:
        values = (calibrate(frame) if calibrate else frame).astype(depth)
        return np.moveaxis(values.reshape(*frame.shape[:2], -1, samples), 2, 0)

    size = count * (first.size * depth.itemsize + like.depths * planes * _DIRECTORY_BYTES)
    is_large = size > _CLASSIC_BYTES
    with writing(path) as file:
        tifffile.imwrite(
            tifffile.FileHandle(file, mode="wb", name=Path(path).name),
            (page for frame in chain([first], frames) for page in pages(frame)),
            shape=tuple(sizes.values()),
            dtype=depth,
            compression="zlib" if compress and not is_large else None,
            **_look(like, depth, samples),
            **_description(like, depth, "".join(sizes), is_large),
        )


def _frame_axes(like: Stored, count: int) -> dict[str, int]:
    """Return the axes along which the frames lie: those of their file if they still fit."""
    axes = {
        axis: size for axis, size in like.stack if axis == "T" or (axis == "Z" and like.depths == 1)
    }
    if len(axes) > 1 and math.prod(axes.values()) == count:
        return axes
    return {"Z" if list(axes) == ["Z"] else "T": count}


def _tiff_type(dtype: np.dtype) -> np.dtype:
    """The nearest that other programs read."""
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return np.dtype(np.uint8) if dtype.kind == "b" else dtype


def _look(like: Stored, depth: np.dtype, samples: int) -> dict[str, Any]:
    if samples > 1:
        return (
            {"photometric": "rgb"}
            if samples > 2
            else {"photometric": "minisblack", "extrasamples": [2]}
        )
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
    is_plain = "S" not in axes or (
        depth == np.uint8 and like.pixels.shape[2:] == (3 * like.depths,)
    )
    if depth in _IMAGEJ_TYPES and is_plain and "ZT" not in axes:
        # Beyond 4 GiB ImageJ lists only the first page.
        fields = calibration.imagej_fields()
        return options | {"imagej": True, "truncate": is_large, "metadata": {"axes": axes} | fields}
    is_ome = depth.kind == "f" or depth.itemsize < 8
    fields = calibration.ome_fields()
    return options | {"ome": is_ome, "bigtiff": is_large, "metadata": {"axes": axes} | fields}
