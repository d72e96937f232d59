"""Writing images as PNG, JPEG, animated GIF or .npy. TIFFs are written by `tiff_writer`.

No text from an input's metadata goes into these files.
"""

import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from itertools import chain
from pathlib import Path

import numpy as np
from PIL import Image

from vision_gm.datatypes.images import ImageCalibration, StoredImage
from vision_gm.io.files import PathLike, atomic_write, write_bytes
from vision_gm.io.images.metadata import micrometres_per_unit

_JPEG_QUALITY = 88
# These codes are PNG's (RFC 2083).
_COLOUR_TYPE_BY_CHANNELS = {1: 0, 2: 4, 3: 2, 4: 6}
_INDEXED_COLOUR_TYPE = 3
_UP_FILTER = 2  # Each row is stored as its difference from the row above.


def write_image(path: PathLike, pixels: np.ndarray) -> None:
    """Write grey, RGB or RGBA pixels as a JPEG if `path` ends in .jpg, and otherwise as a PNG."""
    if Path(path).suffix == ".jpg":
        write_bytes(path, encode_jpeg(pixels, _JPEG_QUALITY))
    else:
        write_png(path, StoredImage(pixels))


def encode_jpeg(pixels: np.ndarray, quality: int) -> bytes:
    """Return 8-bit grey or RGB pixels as the bytes of a JPEG, with a quality from 0 to 100."""
    buffer = BytesIO()
    Image.fromarray(pixels).save(buffer, "JPEG", quality=quality)
    return buffer.getvalue()


def fits_a_png(image: StoredImage) -> bool:
    """Return whether a PNG can hold all of an image's values, and display them as its file did.

    That takes a single grey or colour image of booleans or of unsigned 8 or 16 bits, which is not
    inverted. With a palette, it must have 8 bits.
    """
    dtype = image.pixels.dtype
    if dtype not in (np.bool_, np.uint8, np.uint16) or image.inverted:
        return False
    if image.palette is not None and dtype != np.uint8:
        return False
    return len(image.layers()) == 1 and image.colour


def write_png(path: PathLike, image: StoredImage) -> None:
    """Write an image as a PNG, with its palette and pixel size. Booleans become 0 and 255."""
    density = _png_density(image.calibration or ImageCalibration())
    pixels = image.pixels
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    write_bytes(path, encode_png(pixels, image.palette, density))


def _png_density(calibration: ImageCalibration) -> tuple[int, int, bool] | None:
    """Return (pixels per unit in x, pixels per unit in y, whether the unit is the metre) for PNG.

    Without a unit of length, only the ratio of x to y has a meaning. Return None if there is no
    pixel size, or PNG cannot hold it.
    """
    if not (calibration.pixel_size and calibration.has_pixel_size):
        return None
    micrometres = micrometres_per_unit(calibration.unit)
    x, y = (round(1e6 / (micrometres or 1) / size) for size in calibration.pixel_size)
    if not 0 < min(x, y) <= max(x, y) < 2**31:
        return None
    return x, y, micrometres is not None


def encode_png(
    pixels: np.ndarray,
    palette: np.ndarray | None = None,
    density: tuple[int, int, bool] | None = None,
) -> bytes:
    """Return the bytes of a PNG file for pixels of 8 or 16 bits, in one to four channels.

    With a `palette` of RGB or RGBA rows, the pixels are indices into it. `density` is the number of
    pixels per unit along x and y, and whether that unit is the metre.

    The libraries' encoders take three times as long as this for a file of the same size, which is
    longer than it takes to register a photograph.
    """
    from imagecodecs import deflate_encode

    height, width, channels = np.atleast_3d(pixels).shape
    colour_type = _COLOUR_TYPE_BY_CHANNELS[channels] if palette is None else _INDEXED_COLOUR_TYPE
    chunks = {b"IHDR": struct.pack(">IIBB3x", width, height, 8 * pixels.itemsize, colour_type)}
    if palette is not None:
        colours = np.full((256, 4), 255, np.uint8)
        colours[: len(palette), : palette.shape[1]] = palette[:256]
        chunks[b"PLTE"] = colours[:, :3].tobytes()
        if palette.shape[1] == 4:
            chunks[b"tRNS"] = colours[:, 3].tobytes()
    if density:
        chunks[b"pHYs"] = struct.pack(">IIB", *density)
    chunks[b"IDAT"] = deflate_encode(_filtered_rows(pixels), level=1)
    chunks[b"IEND"] = b""
    parts = [b"\x89PNG\r\n\x1a\n"]
    for name, data in chunks.items():
        checksum = zlib.crc32(data, zlib.crc32(name))
        parts += [len(data).to_bytes(4), name, data, checksum.to_bytes(4)]
    return b"".join(parts)


def _filtered_rows(pixels: np.ndarray) -> np.ndarray:
    """Apply PNG's "Up" filter to an image, and return the bytes of each row for compression.

    A row begins with the filter's code, and then has each byte's difference from the byte above.
    """
    height = len(pixels)
    big_endian = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">"))
    rows = big_endian.reshape(height, -1).view(np.uint8)
    filtered = np.empty((height, 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = _UP_FILTER
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    return filtered


def write_array(
    path: PathLike, frames: Iterator[np.ndarray], count: int | None, like: StoredImage
) -> None:
    """Write `count` frames as one .npy array, a frame at a time.

    If `count` is None there is a single image, and the array has no axis of frames. The channels
    are put before the rows if the input frame `like` had them so in its file.
    """
    if like.channels_first:
        frames = (np.moveaxis(np.atleast_3d(frame), 2, 0) for frame in frames)
    first = next(frames)
    shape = first.shape if count is None else (count, *first.shape)
    header = {"descr": first.dtype.str, "fortran_order": False, "shape": shape}
    with atomic_write(path) as file:
        np.lib.format.write_array_header_1_0(file, header)
        for frame in chain([first], frames):
            file.write(frame.tobytes())


def write_animation(path: PathLike, frames: list[np.ndarray], seconds: float) -> None:
    """Write 8-bit frames as a looping GIF that shows each frame for `seconds`."""
    first, *rest = map(_quantise, frames)
    with atomic_write(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=1000 * seconds, loop=0)


def _quantise(pixels: np.ndarray) -> Image.Image:
    """Return 8-bit pixels as a Pillow image of 256 colours, without dithering.

    The colours are chosen from a sample of the pixels, which is ten times as fast.
    """
    palette = Image.fromarray(pixels[::4, ::4]).quantize()
    return Image.fromarray(pixels).quantize(palette=palette, dither=Image.Dither.NONE)
