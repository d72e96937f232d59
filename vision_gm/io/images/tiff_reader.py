"""Decoding TIFFs of any compression and bit depth through tifffile, for `image_reader`.

ImageJ and OME store each channel as a page of its own. `tiff_layout` says which pages belong
together, and they are joined here into one image. Throughout, `name` is what error messages call
the file.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any, BinaryIO

import numpy as np

from vision_gm.datatypes.images import FileGeometry, StoredImage, make_upright
from vision_gm.errors import InputError
from vision_gm.io.files import DamagedFileError, catch_decoding_errors
from vision_gm.io.images.metadata import read_ome_times, read_tiff_calibration
from vision_gm.io.images.tiff_layout import PageLayout, has_lost_tags, read_page_layout
from vision_gm.limits import MAX_FILE_BYTES, require_at_most, require_pixels

TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MAX_CHANNELS = 256
# These are the values of the tags PhotometricInterpretation, Compression, ExtraSamples and
# ResolutionUnit.
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_JPEG_COMPRESSIONS = (6, 7)
_AT_MOST_ALPHA = ((), (1,), (2,))
_MILLIMETRES_PER_RESOLUTION_UNIT = {2: 25.4, 3: 10.0}


def decode_tiff(file: BinaryIO, name: str) -> Iterator[StoredImage]:
    """Yield each plane of a TIFF, that is, each time point and depth, with all its channels.

    A truncated file raises `InputError`, either at once or after its complete planes. A single page
    that still carries the description of a whole stack is accepted.
    """
    with _open_tiff(file) as tiff:
        layout = read_page_layout(tiff, name)
        planes = layout.group_pages("C")
        stack = layout.stack_axes if all(axis in "TZ" for axis, _ in layout.stack_axes) else ()
        complete_planes = layout.complete_groups(planes)
        if layout.page_list_is_cut or not len(complete_planes):
            _require_untruncated(layout, name)
        calibration = read_tiff_calibration(tiff)
        times = read_ome_times(tiff)
        for index, page_numbers in enumerate(complete_planes):
            plane = _decode_as_channels(layout, page_numbers, name)
            time = times.get(0) if index == 0 else None
            yield replace(plane, pages=len(planes), stack=stack, calibration=calibration, time=time)
        if layout.n_present > 1:  # A lone slice often keeps the description of its stack.
            _require_untruncated(layout, name)


def decode_tiff_frames(file: BinaryIO, name: str) -> Iterator[StoredImage | InputError]:
    """Yield each time point of a TIFF with all its depths and channels, or its error if damaged.

    Without a time axis, the depths count as frames. Without either, the channels do, since tifffile
    labels the pages of a bare stack as channels. A truncated file raises `InputError` after its
    complete frames.
    """
    with _open_tiff(file) as tiff:
        layout = read_page_layout(tiff, name)
        calibration = read_tiff_calibration(tiff)
        depths = layout.axes["Z"] if "T" in layout.axes and "Z" in layout.axes else 1
        if depths > 1:
            frames = layout.group_pages("ZC")
        elif layout.stack_axes:
            frames = layout.group_pages("C")
        else:
            frames = layout.group_pages("")
        times = read_ome_times(tiff)
        if len(frames) <= 1 or len(times) != len(frames):
            times = {}
        for index, page_numbers in enumerate(layout.complete_groups(frames)):
            try:
                with catch_decoding_errors(name, "an image"):
                    frame = _decode_as_channels(layout, page_numbers, name, depths)
            except InputError as error:
                yield error
            else:
                yield replace(
                    frame,
                    pages=len(frames),
                    stack=layout.stack_axes,
                    depths=depths,
                    calibration=calibration,
                    time=times.get(index),
                )
        _require_untruncated(layout, name)


def _open_tiff(file: BinaryIO) -> Any:
    """Return a `tifffile.TiffFile` on an open file, which will not follow links to other files."""
    import tifffile

    # Damage is reported through InputError; without a handler tifffile would print it too.
    logger = logging.getLogger("tifffile")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    return tifffile.TiffFile(file, name="image.tif", _multifile=False)


def _require_untruncated(layout: PageLayout, name: str) -> None:
    """Raise `InputError` if a TIFF lacks some of its pages, or the end of its last page."""
    if layout.lacks_pages:
        message = f"{name} is truncated: it ends after {layout.n_present} of its pages"
        if has_lost_tags(layout.get_page(0)):
            message += ", and has lost the description of any channels and depths"
        raise InputError(message)
    last_page = _load_page(layout, layout.n_present - 1)
    _require_pixels_in_file(last_page, name)


def _require_pixels_in_file(page: Any, name: str) -> None:
    """Raise `InputError` if a strip or tile of a TIFF page reaches beyond the end of the file."""
    blocks = zip(page.dataoffsets, page.databytecounts, strict=True)
    if max(offset + length for offset, length in blocks) > page.parent.filehandle.size:
        raise InputError(f"{name} is truncated: its pixels end early")


def _decode_as_channels(
    layout: PageLayout, page_numbers: np.ndarray, name: str, depths: int = 1
) -> StoredImage:
    """Decode several pages of a TIFF, and join them along the channel axis of one image.

    The pages are those of `depths` Z slices, each with all its channels.
    """
    require_at_most(len(page_numbers) // depths, _MAX_CHANNELS, name, "channels")
    pages = [
        _decode_page(_load_page(layout, number), name, pages_per_image=len(page_numbers))
        for number in page_numbers.tolist()
    ]
    if len({page.pixels.shape for page in pages}) > 1:
        raise DamagedFileError("its channels differ in size")
    first = pages[0]
    if len(pages) == 1:
        return first
    pixels = np.dstack([page.pixels for page in pages])
    if len(pages) == depths:  # Each page is a whole slice, in grey or in RGB.
        return replace(first, pixels=pixels, colour=first.pixels.shape[2:] == (3,))
    return replace(first, pixels=pixels, palette=None, lookup=False, colour=False)


def _load_page(layout: PageLayout, number: int) -> Any:
    """Return tifffile's page with all its tags, after checking those that locate its pixels.

    tifffile skips the tags of the later pages in a series, and does not validate their values.
    """
    page = layout.get_page(number).aspage()
    sizes = ("imagewidth", "imagelength", "imagedepth", "tilewidth", "tilelength", "tiledepth")
    values = [getattr(page, tag) for tag in (*sizes, "samplesperpixel", "photometric")]
    values += [*page.dataoffsets, *page.databytecounts]
    if not all(isinstance(value, Integral) for value in values):
        raise DamagedFileError("a tag that should hold one whole number does not")
    if not 0 < len(page.dataoffsets) == len(page.databytecounts):
        raise DamagedFileError("it does not say where its pixels lie")
    return page


def _decode_page(page: Any, name: str, pages_per_image: int) -> StoredImage:
    """Decode one TIFF page into an upright image with its channels last.

    The size limit is checked for `pages_per_image` such pages, since that many are held together.
    """
    require_pixels(page.imagewidth, page.imagelength * page.imagedepth, name)
    require_pixels(page.tilewidth, page.tilelength * page.tiledepth, f"a tile of {name}")
    require_at_most(page.samplesperpixel, _MAX_CHANNELS, name, "channels")
    require_at_most(page.nbytes * pages_per_image, MAX_FILE_BYTES, name, "bytes")
    _require_pixels_in_file(page, name)
    try:
        pixels = page.asarray(maxworkers=1)
    except (NotImplementedError, ImportError) as error:
        raise InputError(
            f"{name} is a kind of TIFF that is not read ({error}); resave it"
        ) from None
    if pixels.ndim < 2:
        raise DamagedFileError("its size or its bits a sample cannot be read")
    if page.axes.startswith("S"):
        pixels = np.moveaxis(pixels, 0, -1)
    if pixels.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {pixels.dtype} values, which are not intensities")
    orientation = page.tags.valueof("Orientation", 1)
    stored = _interpret_colours(make_upright(pixels, orientation), page, name)
    if orientation in range(2, 9):
        # ITK applies some of these orientations in part, so what it would read is not known.
        return replace(
            stored, geometry=FileGeometry(int(orientation), x_spacing=None, y_spacing=None)
        )
    return replace(stored, geometry=_itk_geometry(page))


def _itk_geometry(page: Any) -> FileGeometry:
    """Return the pixel spacing in mm that ITK would read from a TIFF page's resolution tags.

    The spacing is 1 unless the tags give a valid resolution per inch or per centimetre.
    """
    millimetres = _MILLIMETRES_PER_RESOLUTION_UNIT.get(page.tags.valueof("ResolutionUnit", 0))
    resolutions = [page.tags.valueof("XResolution"), page.tags.valueof("YResolution")]
    if not millimetres or not all(map(_is_positive_ratio, resolutions)):
        return FileGeometry()
    x_spacing, y_spacing = (millimetres * length / pixels for pixels, length in resolutions)
    return FileGeometry(x_spacing=x_spacing, y_spacing=y_spacing)


def _is_positive_ratio(value: Any) -> bool:
    """Return whether a tag's value is a (numerator, denominator) pair of positive numbers."""
    return isinstance(value, tuple) and len(value) == 2 and min(value) > 0


def _interpret_colours(pixels: np.ndarray, page: Any, name: str) -> StoredImage:
    """Return a TIFF page's pixels with the palette, inversion and bit depth that its tags state.

    These are recorded, not applied. CMYK is converted to RGB, and 1-bit grey to 0 and 255. A colour
    space that is not supported raises `InputError`.
    """
    bits = int(np.max(page.bitspersample))
    if page.photometric == _PALETTE:
        if np.ndim(page.colormap) != 2 or pixels.ndim != 2 or pixels.dtype.kind not in "bu":
            raise DamagedFileError("its palette is missing, or does not fit its pixels")
        colours = page.colormap.T
        palette = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
        indices = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
        return StoredImage(indices, palette, lookup=True)
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
        bits = 8
    if page.photometric == _CMYK and pixels.dtype.kind == "u":
        white = np.float32(np.iinfo(pixels.dtype).max)
        inks, black = pixels[..., :3], pixels[..., 3:4]
        return StoredImage(np.rint(~inks * (~black / white)).astype(pixels.dtype))
    was_decoded_to_rgb = page.photometric == _YCBCR and page.compression in _JPEG_COMPRESSIONS
    if page.photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB) and not was_decoded_to_rgb:
        raise InputError(f"{name} uses the colour space {page.photometric!r}; save it as RGB")
    may_be_colour = tuple(page.extrasamples) in _AT_MOST_ALPHA or page.photometric == _RGB
    colour = pixels.ndim == 2 or (pixels.shape[2] <= 4 and may_be_colour)
    inverted = page.photometric == _WHITE_IS_ZERO
    return StoredImage(pixels, inverted=inverted, colour=colour, bits=bits)
