"""TIFF in any compression and depth, with the channels that ImageJ and OME keep as pages."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any, BinaryIO

import numpy as np

from vision_gm.datatypes.calibration import ome_times, tiff_calibration
from vision_gm.datatypes.images import Geometry, Stored, upright
from vision_gm.errors import InputError, notify
from vision_gm.io.files import Damaged, decoding
from vision_gm.io.images.tiff_layout import Layout, has_lost_tags, layout_of
from vision_gm.limits import MAX_FILE_BYTES, require_at_most, require_pixels

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_MAX_CHANNELS = 256
_MILLIMETRES = {2: 25.4, 3: 10.0}  # in each resolution unit


def decode_tiff(file: BinaryIO, name: str) -> Iterator[Stored]:
    """Each plane with all its channels."""
    with _opened(file) as tiff:
        layout = layout_of(tiff, name)
        planes = layout.grouped("C")
        stack = layout.stack if all(axis in "TZ" for axis, _ in layout.stack) else ()
        there = planes[planes.max(axis=1) < layout.present]
        if layout.is_cut or not len(there):
            _require_whole(layout, name)
        calibration = tiff_calibration(tiff)
        times = ome_times(tiff.pages.first.description) if tiff.is_ome else {}
        for k, numbers in enumerate(there):
            plane = replace(_plane(layout, numbers, name), pages=len(planes), stack=stack)
            yield replace(plane, calibration=calibration, time=None if k else times.get(0))
        if layout.present > 1:  # A lone slice often keeps the description of its stack.
            _require_whole(layout, name)


def tiff_frames(file: BinaryIO, name: str) -> Iterator[Stored | InputError]:
    """Each time with all its depths and channels, or why it cannot be read.

    Without times, depths count as frames; and so do a lone plane's channels, as tifffile labels a
    bare stack so.
    """
    with _opened(file) as tiff:
        layout = layout_of(tiff, name)
        calibration, axes = tiff_calibration(tiff), layout.axes
        depths = axes["Z"] if "T" in axes and "Z" in axes else 1
        frames = layout.grouped("ZC" if depths > 1 else "C" if layout.stack else "")
        times = ome_times(tiff.pages.first.description) if tiff.is_ome else {}
        times = times if len(times) == len(frames) > 1 else {}
        if tiff.is_ome and len(tiff.series) > 1 and len(tiff.series[0]) > 1:
            notify(
                f"{name} holds {len(tiff.series)} stacks, and {len(frames)} frames of them are "
                "taken for one recording; if they show different places, save each by itself"
            )
        for k, numbers in enumerate(frames[frames.max(axis=1) < layout.present]):
            try:
                with decoding(name, "an image"):
                    frame = _plane(layout, numbers, name, depths)
            except InputError as error:
                yield error
            else:
                frame = replace(frame, pages=len(frames), stack=layout.stack, depths=depths)
                yield replace(frame, calibration=calibration, time=times.get(k))
        _require_whole(layout, name)


def _opened(file: BinaryIO) -> Any:
    import tifffile

    # Damage is reported through InputError; without a handler tifffile would print it too.
    logger = logging.getLogger("tifffile")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    return tifffile.TiffFile(file, name="image.tif", _multifile=False)


def _require_whole(layout: Layout, name: str) -> None:
    if layout.is_short:
        lost = has_lost_tags(layout.page(0))
        axes = ", and has lost the description of any channels and depths" if lost else ""
        raise InputError(f"{name} is truncated: it ends after {layout.present} of its pages{axes}")
    if _ends_early(_whole(layout.page(layout.present - 1))):
        raise InputError(f"{name} is truncated: its pixels end early")


def _ends_early(page: Any) -> bool:
    ends = (sum(part) for part in zip(page.dataoffsets, page.databytecounts, strict=True))
    return bool(max(ends) > page.parent.filehandle.size)


def _plane(layout: Layout, numbers: np.ndarray, name: str, depths: int = 1) -> Stored:
    """These pages, as the channels of one image."""
    require_at_most(len(numbers) // depths, _MAX_CHANNELS, name, "channels")
    parts = [_decode_page(_whole(layout.page(k)), name, len(numbers)) for k in numbers.tolist()]
    if len({part.pixels.shape for part in parts}) > 1:
        raise Damaged("its channels differ in size")
    if len(parts) == 1:
        return parts[0]
    pixels = np.dstack([part.pixels for part in parts])
    if len(parts) == depths:
        return replace(parts[0], pixels=pixels, colour=parts[0].pixels.shape[2:] == (3,))
    return replace(parts[0], pixels=pixels, palette=None, lookup=False, colour=False)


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


def _decode_page(page: Any, name: str, count: int) -> Stored:
    require_pixels(page.imagewidth, page.imagelength * page.imagedepth, name)
    require_pixels(page.tilewidth, page.tilelength * page.tiledepth, f"a tile of {name}")
    require_at_most(page.samplesperpixel, _MAX_CHANNELS, name, "channels")
    require_at_most(page.nbytes * count, MAX_FILE_BYTES, name, "bytes")
    if _ends_early(page):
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
    if orientation in range(2, 9):  # ITK turns some TIFFs in part, so its reading is not known.
        return replace(stored, geometry=Geometry(int(orientation), None, None))
    return replace(stored, geometry=_geometry(page))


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
