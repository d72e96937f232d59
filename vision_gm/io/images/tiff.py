"""TIFF in any compression and depth, with the channels that ImageJ and OME keep as pages."""

import logging
import math
import re
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.images.stored import Stored, upright
from vision_gm.limits import MAX_FILE_BYTES, require_at_most, require_pixels

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_MAX_CHANNELS = 256
_INVERTING = np.arange(256, dtype=np.uint8)[::-1, None].repeat(3, axis=1)


def decode_tiff(file: BinaryIO, name: str, page: int) -> Stored:
    """One plane with all its channels. Thumbnails do not count as planes."""
    import tifffile

    # Damage is reported through InputError; without a handler tifffile would print it too.
    logger = logging.getLogger("tifffile")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    with tifffile.TiffFile(file, name="image.tif", _multifile=False) as tiff:
        if not tiff.pages:
            raise InputError(f"{name} is truncated or damaged: it holds no page")
        series = tiff.series[0] if tiff.is_imagej or tiff.is_ome or tiff.is_shaped else None
        planes, stack = _planes(tiff, series, name), _stack(series)
        if page >= len(planes):
            raise InputError(
                f"{name} is truncated, or has its slices in one block; save it as an OME-TIFF"
            )
        count = max(len(planes), math.prod(size for _, size in stack))
        require_at_most(len(planes[page]), _MAX_CHANNELS, name, "channels")
        parts = [_decode_page(part, name, len(planes[page])) for part in planes[page]]
    if len(parts) > 1:
        parts = [Stored(np.dstack([part.pixels for part in parts]), colour=False)]
    named = all(axis in "TZ" for axis, _ in stack)
    return replace(parts[0], pages=count, stack=stack if named else ())


def _stack(series: Any) -> tuple[tuple[str, int], ...]:
    """The axes along which the file says that its planes lie."""
    axes = zip(series.axes, series.shape, strict=True) if series else ()
    return tuple(pair for pair in axes if pair[0] not in "C" + series.keyframe.axes)


def _planes(tiff: Any, series: Any, name: str) -> list[list[Any]]:
    """For each plane, the pages that hold its channels."""
    if series is None or "C" not in series.axes:
        description = tiff.pages[0].description if tiff.is_imagej or tiff.is_ome else ""
        stated = re.search(r'(?:channels=|SizeC=")(\d+)', description)
        if stated and int(stated[1]) > tiff.pages[0].samplesperpixel:
            raise InputError(f"{name} is truncated: it lacks some of its {stated[1]} channels")
        pages = list(tiff.pages)
        tiff.filehandle.seek(tiff.pages.next_page_offset)
        link = tiff.filehandle.read(tiff.tiff.offsetsize)
        if (
            int.from_bytes(link, "little" if tiff.byteorder == "<" else "big")
            > tiff.filehandle.size
        ):
            raise InputError(f"{name} is truncated: it ends after {len(pages)} of its pages")
        return [[page] for page in pages if not page.is_reduced] or [[pages[0]]]
    sizes = dict(zip(series.axes, series.shape, strict=True))
    outer = [axis for axis in series.axes if axis not in "YXS"]
    if math.prod(series.shape) == series.keyframe.size:  # The channels lie within one page.
        return [[series.keyframe]]
    if math.prod(sizes[axis] for axis in outer) != len(series) or None in series.pages:
        raise InputError(
            f"{name} is truncated, or has its channels in other files or in one block; save it "
            "as a single OME-TIFF"
        )
    order = np.arange(len(series)).reshape([sizes[axis] for axis in outer])
    rows = np.moveaxis(order, outer.index("C"), -1).reshape(-1, sizes["C"])
    return [[series[k].aspage() for k in row] for row in rows.tolist()]


def _decode_page(page: Any, name: str, count: int) -> Stored:
    require_pixels(page.imagewidth, page.imagelength * page.imagedepth, name)
    require_pixels(page.tilewidth, page.tilelength * page.tiledepth, f"a tile of {name}")
    require_at_most(page.samplesperpixel, _MAX_CHANNELS, name, "channels")
    require_at_most(page.nbytes * count, MAX_FILE_BYTES, name, "bytes")
    ends = (sum(part) for part in zip(page.dataoffsets, page.databytecounts, strict=True))
    if max(ends) > page.parent.filehandle.size:
        raise InputError(f"{name} is truncated: its pixels end early")
    try:
        pixels = page.asarray(maxworkers=1)
    except (NotImplementedError, ImportError) as error:
        raise InputError(
            f"{name} is a kind of TIFF that is not read ({error}); resave it"
        ) from None
    if page.axes.startswith("S"):
        pixels = np.moveaxis(pixels, 0, -1)
    if pixels.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {pixels.dtype} values, which are not intensities")
    return _interpreted(upright(pixels, page.tags.valueof("Orientation", 1)), page, name)


def _interpreted(pixels: np.ndarray, page: Any, name: str) -> Stored:
    bits = int(np.max(page.bitspersample))
    if page.photometric == _PALETTE:
        colours = page.colormap.T
        palette = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
        return Stored(pixels.astype(np.uint8) if pixels.dtype == bool else pixels, palette)
    if pixels.dtype == bool:
        pixels, bits = pixels * np.uint8(255), 8
    elif (page.photometric, bits, pixels.ndim) == (_WHITE_IS_ZERO, 8, 2) and _is_labelled(pixels):
        return Stored(pixels, _INVERTING)
    if page.photometric == _WHITE_IS_ZERO:
        white = {"f": pixels.max(), "u": 2**bits - 1, "i": -1}[pixels.dtype.kind]
        pixels = white - pixels
    elif page.photometric == _CMYK and pixels.dtype.kind == "u":
        white = np.float32(np.iinfo(pixels.dtype).max)
        return Stored(np.rint(~pixels[..., :3] * (~pixels[..., 3:4] / white)).astype(pixels.dtype))
    elif page.photometric not in (_BLACK_IS_ZERO, _RGB) and not (
        page.photometric == _YCBCR and page.compression in (6, 7)  # decoded to RGB already
    ):
        raise InputError(f"{name} uses the colour space {page.photometric!r}; save it as RGB")
    alpha = tuple(page.extrasamples) in ((), (1,), (2,))
    colour = page.samplesperpixel <= 4 and (alpha or page.photometric == _RGB)
    return Stored(pixels, colour=colour, bits=bits)


def _is_labelled(pixels: np.ndarray) -> bool:
    """ImageJ shows a mask through an inverting table, and its values must stay as they are."""
    return pixels.dtype == np.uint8 and Stored(pixels).is_mask
