"""TIFF in any compression and depth, with the channels that ImageJ and OME keep as pages."""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any, BinaryIO

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import Damaged
from vision_gm.io.images.stored import Geometry, Stored, upright
from vision_gm.limits import MAX_FILE_BYTES, require_at_most, require_pixels

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_MAX_CHANNELS = 256
_MILLIMETRES = {2: 25.4, 3: 10.0}  # in each resolution unit


def decode_tiff(file: BinaryIO, name: str, as_frames: bool = False) -> Iterator[Stored]:
    """Each plane with all its channels. Thumbnails do not count as planes.

    `as_frames` takes the channels of a lone plane for frames, as tifffile labels a bare stack so.
    """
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
        planes = [[page] for page in planes[0]] if as_frames and len(planes) == 1 else planes
        count = max(len(planes), math.prod(size for _, size in stack))
        stack = stack if all(axis in "TZ" for axis, _ in stack) else ()
        for plane in planes:
            require_at_most(len(plane), _MAX_CHANNELS, name, "channels")
            parts = [_decode_page(_whole(page), name, len(plane)) for page in plane]
            if len({part.pixels.shape for part in parts}) > 1:
                raise Damaged("its channels differ in size")
            if len(parts) > 1:
                parts = [Stored(np.dstack([part.pixels for part in parts]), colour=False)]
            yield replace(parts[0], pages=count, stack=stack)
        if count > len(planes):
            raise InputError(
                f"{name} is truncated, or has its slices in one block; save it as an OME-TIFF"
            )


def _whole(page: Any) -> Any:
    """With its tags, which tifffile skips in a series. It hands on whatever they hold."""
    page = page.aspage()
    sizes = ("imagewidth", "imagelength", "imagedepth", "tilewidth", "tilelength", "tiledepth")
    numbers = [getattr(page, name) for name in (*sizes, "samplesperpixel", "photometric")]
    blocks = [*page.dataoffsets, *page.databytecounts]
    if not all(isinstance(number, Integral) for number in (*numbers, *blocks)):
        raise Damaged("a tag that should hold one whole number does not")
    if not 0 < len(page.dataoffsets) == len(page.databytecounts):
        raise Damaged("it does not say where its pixels lie")
    return page


def _stack(series: Any) -> tuple[tuple[str, int], ...]:
    """The axes along which the file says that its planes lie."""
    axes = zip(series.axes, series.shape, strict=True) if series else ()
    return tuple(pair for pair in axes if pair[0] not in "C" + series.keyframe.axes)


def _planes(tiff: Any, series: Any, name: str) -> list[list[Any]]:
    """For each plane, the pages that hold its channels."""
    if series is None or "C" not in series.axes:
        description = tiff.pages[0].aspage().description if tiff.is_imagej or tiff.is_ome else ""
        stated = re.search(r'(?:channels=|SizeC=")(\d+)', description)
        if stated and int(stated[1]) > _whole(tiff.pages[0]).samplesperpixel:
            raise InputError(f"{name} is truncated: it lacks some of its {stated[1]} channels")
        pages = [page.aspage() for page in tiff.pages]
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
    return [[series[k] for k in row] for row in rows.tolist()]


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
    if pixels.ndim < 2:
        raise Damaged("its size or its bits a sample cannot be read")
    if page.axes.startswith("S"):
        pixels = np.moveaxis(pixels, 0, -1)
    if pixels.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {pixels.dtype} values, which are not intensities")
    orientation = page.tags.valueof("Orientation", 1)
    stored = _as_shown(upright(pixels, orientation), page, name)
    # ITK turns some TIFFs in part, so of those nothing is known.
    return replace(stored, geometry=_geometry(page)) if orientation == 1 else stored


def _geometry(page: Any) -> Geometry:
    unit = _MILLIMETRES.get(page.tags.valueof("ResolutionUnit", 0))
    ratios = [page.tags.valueof(f"{axis}Resolution") for axis in "XY"]
    if not unit or not all(isinstance(r, tuple) and len(r) == 2 and min(r) > 0 for r in ratios):
        return Geometry()
    return Geometry(1, *(unit * per / pixels for pixels, per in ratios))


def _as_shown(pixels: np.ndarray, page: Any, name: str) -> Stored:
    """The values, with what the tags say of showing them."""
    bits = int(np.max(page.bitspersample))
    if page.photometric == _PALETTE:
        if np.ndim(page.colormap) != 2 or pixels.ndim != 2 or pixels.dtype.kind not in "bu":
            raise Damaged("its palette is missing, or does not fit its pixels")
        colours = page.colormap.T
        palette = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
        return Stored(
            pixels.astype(np.uint8) if pixels.dtype == bool else pixels, palette, lookup=True
        )
    if pixels.dtype == bool:
        pixels, bits = pixels * np.uint8(255), 8
    if page.photometric == _CMYK and pixels.dtype.kind == "u":
        white = np.float32(np.iinfo(pixels.dtype).max)
        return Stored(np.rint(~pixels[..., :3] * (~pixels[..., 3:4] / white)).astype(pixels.dtype))
    if page.photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB) and not (
        page.photometric == _YCBCR and page.compression in (6, 7)  # decoded to RGB already
    ):
        raise InputError(f"{name} uses the colour space {page.photometric!r}; save it as RGB")
    alpha = tuple(page.extrasamples) in ((), (1,), (2,))
    colour = pixels.ndim == 2 or (pixels.shape[2] <= 4 and (alpha or page.photometric == _RGB))
    return Stored(pixels, inverted=page.photometric == _WHITE_IS_ZERO, colour=colour, bits=bits)
