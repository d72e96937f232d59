"""Writing a calibrated TIFF that Fiji opens, a frame at a time and of any size.

Every TIFF that vision-gm writes is written here. Axes have tifffile's letters: T is time, Z is
depth, C is a channel on a page of its own, Y and X are rows and columns, and S is the samples of
one pixel, such as RGB.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.datatypes.images import ImageCalibration, StoredImage
from vision_gm.io.files import PathLike, atomic_write
from vision_gm.io.images.metadata import imagej_fields, ome_fields, tiff_tag_options

_MAX_CLASSIC_BYTES = 2**32 - 2**25  # the pixels and tags that fit in a TIFF with 32-bit offsets
_MAX_TAG_BYTES_PER_PAGE = 400
_IMAGEJ_DTYPES = (np.uint8, np.uint16, np.int16, np.float32)
_UNASSOCIATED_ALPHA = 2  # a value of the tag ExtraSamples


def write_tiff(
    path: PathLike,
    frames: Iterator[np.ndarray],
    count: int,
    like: StoredImage,
    *,
    compress: bool = False,
) -> None:
    """Write `count` frames as one TIFF, holding only one frame in memory at a time.

    `like` is a frame whose axes, calibration and palette the file gets. With `compress`, a file of
    less than about 4 GiB is compressed with zlib. Booleans are written as 0 and 1. For floats, any
    polynomial calibration of the values is applied to the pixels instead of being stored.
    """
    import tifffile

    first = next(frames)
    dtype = _tiff_dtype(first.dtype)
    calibration = like.calibration or ImageCalibration()
    # ImageJ calibrates only integers, so floats must hold the calibrated values themselves.
    calibrate = calibration.value_polynomial if dtype.kind == "f" else None
    if calibrate is not None:
        unit_only = {key: value for key, value in calibration.values.items() if key == "vunit"}
        calibration = replace(calibration, values=unit_only)
    if count == 1:
        calibration = replace(calibration, interval=None)
    like = replace(like, calibration=calibration)

    channels = np.atleast_3d(first).shape[2] // like.depths
    samples = channels if like.colour and channels <= 4 else 1
    axes = _page_axes(like, count, pages_per_slice=channels // samples)
    axes["Y"], axes["X"] = first.shape[:2]
    if samples > 1:
        axes["S"] = samples

    def split_into_pages(frame: np.ndarray) -> np.ndarray:
        """Return a frame's values as an array of shape (pages, height, width, samples)."""
        values = frame if calibrate is None else calibrate(frame)
        return np.moveaxis(values.astype(dtype).reshape(*frame.shape[:2], -1, samples), 2, 0)

    frame_bytes = first.size * dtype.itemsize + like.depths * channels * _MAX_TAG_BYTES_PER_PAGE
    is_large = count * frame_bytes > _MAX_CLASSIC_BYTES
    with atomic_write(path) as file:
        tifffile.imwrite(
            tifffile.FileHandle(file, mode="wb", name=Path(path).name),
            (page for frame in chain([first], frames) for page in split_into_pages(frame)),
            shape=tuple(axes.values()),
            dtype=dtype,
            compression="zlib" if compress and not is_large else None,
            **_colour_options(like, dtype, samples),
            **_metadata_options(like, dtype, "".join(axes), is_large),
        )


def _page_axes(like: StoredImage, count: int, pages_per_slice: int) -> dict[str, int]:
    """Return the sizes of a TIFF's axes of time (T), depth (Z) and channel (C), except sizes of 1.

    The `count` frames keep the axes that the frame `like` had in its file, if those still fit, and
    otherwise lie along T. `pages_per_slice` is the size of C.
    """
    frame_letters = ("T", "Z") if like.depths == 1 else ("T",)
    axes = {axis: size for axis, size in like.stack if axis in frame_letters}
    if list(axes) == ["Z"]:
        axes = {"Z": count}
    elif len(axes) < 2 or math.prod(axes.values()) != count:
        axes = {"T": count}
    if like.depths > 1:
        axes["Z"] = like.depths
    axes["C"] = pages_per_slice
    return {axis: size for axis, size in axes.items() if size > 1}


def _tiff_dtype(dtype: np.dtype) -> np.dtype:
    """Return the dtype nearest to `dtype` that other programs can read from a TIFF.

    Booleans become uint8, and floats become float32 or float64. Integers stay as they are.
    """
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return np.dtype(np.uint8) if dtype.kind == "b" else dtype


def _colour_options(like: StoredImage, dtype: np.dtype, samples: int) -> dict[str, Any]:
    """Return the options of `tifffile.imwrite` that make the file display as `like` does.

    They state RGB, inversion or a colour map, for pixels of `samples` values of type `dtype`. A
    colour map is resampled to 256 entries, and is dropped for an inverted image or a dtype that
    ImageJ lacks.
    """
    if samples > 2:
        return {"photometric": "rgb"}
    if samples == 2:
        return {"photometric": "minisblack", "extrasamples": [_UNASSOCIATED_ALPHA]}
    colormap = like.calibration.colormap if like.calibration else None
    if colormap is None and like.palette is not None:
        colormap = np.zeros((3, max(len(like.palette), 256)), np.uint16)
        # This scales 8 bits to 16.
        colormap[:, : len(like.palette)] = like.palette[:, :3].T * np.uint16(257)
    if colormap is None or like.inverted or dtype not in _IMAGEJ_DTYPES:
        return {"photometric": "miniswhite" if like.inverted else "minisblack"}
    if colormap.shape[1] != 256:  # ImageJ spreads 256 colours over deeper values.
        colormap = colormap[:, np.linspace(0, colormap.shape[1] - 1, 256).astype(int)]
    return {"colormap": colormap, "photometric": "palette" if dtype == np.uint8 else "minisblack"}


def _metadata_options(
    like: StoredImage, dtype: np.dtype, axes: str, is_large: bool
) -> dict[str, Any]:
    """Return the options of `tifffile.imwrite` that store the `axes` and `like`'s calibration.

    The description is ImageJ's if ImageJ supports the dtype and axes. Otherwise it is OME's or, for
    64-bit integers, tifffile's own. `is_large` says that the file needs more than 32-bit offsets.
    """
    calibration = like.calibration or ImageCalibration()
    options = tiff_tag_options(calibration)
    is_8_bit_rgb = dtype == np.uint8 and like.pixels.shape[2:] == (3 * like.depths,)
    if dtype in _IMAGEJ_DTYPES and ("S" not in axes or is_8_bit_rgb) and "ZT" not in axes:
        metadata = {"axes": axes} | imagej_fields(calibration)
        # Beyond 4 GiB, ImageJ lists only the first page.
        return options | {"imagej": True, "truncate": is_large, "metadata": metadata}
    is_ome = dtype.kind == "f" or dtype.itemsize < 8
    metadata = {"axes": axes} | ome_fields(calibration)
    return options | {"ome": is_ome, "bigtiff": is_large, "metadata": metadata}
