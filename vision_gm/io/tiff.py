"""TIFF in any compression and depth. Of several pages, the first that is no thumbnail is read."""

import logging
from typing import Any, BinaryIO

import numpy as np
import tifffile

from vision_gm.errors import InputError
from vision_gm.limits import require_at_most, require_pixels

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6


def decode_tiff(file: BinaryIO, name: str) -> tuple[np.ndarray, Any]:
    """Return the pixels and their EXIF orientation."""
    # Damage is reported through InputError; without a handler tifffile would print it too.
    logger = logging.getLogger("tifffile")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    with tifffile.TiffFile(file) as tiff:
        if not tiff.pages:
            raise InputError(f"{name} is truncated or damaged: it holds no page")
        page = next((page for page in tiff.pages[:4] if not page.is_reduced), tiff.pages[0])
        require_pixels(page.imagewidth, page.imagelength * page.imagedepth, name)
        require_pixels(page.tilewidth, page.tilelength * page.tiledepth, f"a tile of {name}")
        require_at_most(page.samplesperpixel, 5, name, "channels")
        ends = (sum(part) for part in zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > tiff.filehandle.size:
            raise InputError(f"{name} is truncated: its pixels end early")
        pixels = page.asarray(maxworkers=1)
        if page.axes.startswith("S"):
            pixels = np.moveaxis(pixels, 0, -1)
        return _as_rgb(pixels, page, name), page.tags.valueof("Orientation", 1)


def _as_rgb(pixels: np.ndarray, page: Any, name: str) -> np.ndarray:
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    if pixels.dtype.kind not in "iuf":
        raise InputError(f"{name} holds {pixels.dtype} values, which are not intensities")
    if page.photometric == _WHITE_IS_ZERO:
        return pixels.max() - pixels if pixels.dtype.kind == "f" else ~pixels
    if page.photometric == _PALETTE:
        colours = page.colormap.T
        return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)[pixels]
    if page.photometric == _CMYK and pixels.dtype.kind == "u":
        white = np.float32(np.iinfo(pixels.dtype).max)
        return np.rint(~pixels[..., :3] * (~pixels[..., 3:4] / white)).astype(pixels.dtype)
    jpeg = page.photometric == _YCBCR and page.compression in (6, 7)  # decoded to RGB already
    if page.photometric not in (_BLACK_IS_ZERO, _RGB) and not jpeg:
        raise InputError(f"{name} uses the colour space {page.photometric!r}; save it as RGB")
    return pixels
