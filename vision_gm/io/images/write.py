"""Writing pictures and arrays. No text of an input's metadata goes into them."""

from collections.abc import Iterator
from io import BytesIO
from itertools import chain
from pathlib import Path

import numpy as np
from PIL import Image

from vision_gm.datatypes.calibration import Calibration, micrometres
from vision_gm.datatypes.images import Stored
from vision_gm.io.files import PathLike, write_bytes, writing
from vision_gm.io.images.png import encode_png


def fits_a_png(image: Stored) -> bool:
    """Whether a PNG keeps every bit of it, and shows it the right way round."""
    small_palette = image.palette is None or image.pixels.dtype == np.uint8
    plain = image.pixels.dtype in (np.bool_, np.uint8, np.uint16) and not image.inverted
    return plain and small_palette and len(image.layers()) == 1 and image.colour


def write_png(path: PathLike, image: Stored) -> None:
    """Write the pixels with their palette and their size."""
    pixels, calibration = image.pixels, image.calibration or Calibration()
    density = None
    if calibration.pixel_size and calibration.has_pixel_size:
        length = micrometres(calibration.unit)  # Without a unit, only the ratio is stated.
        x, y = (round(1e6 / (length or 1) / size) for size in calibration.pixel_size)
        density = (x, y, length is not None) if 0 < min(x, y) <= max(x, y) < 2**31 else None
    pixels = pixels * np.uint8(255) if pixels.dtype == bool else pixels
    write_bytes(path, encode_png(pixels, image.palette, density))


def write_image(path: PathLike, pixels: np.ndarray) -> None:
    """Write grey, RGB or RGBA pixels as PNG or JPEG, by suffix."""
    if Path(path).suffix == ".jpg":
        Image.fromarray(pixels).save(buffer := BytesIO(), "JPEG", quality=88)
        write_bytes(path, buffer.getvalue())
    else:
        write_png(path, Stored(pixels))


def write_array(
    path: PathLike, frames: Iterator[np.ndarray], count: int | None, like: Stored
) -> None:
    """Write `count` frames, or else one image, as an .npy. Its channels lie as in `like`."""
    arranged = (np.moveaxis(np.atleast_3d(f), 2, 0) if like.channels_first else f for f in frames)
    first = next(arranged)
    shape = first.shape if count is None else (count, *first.shape)
    header = {"descr": first.dtype.str, "fortran_order": False, "shape": shape}
    with writing(path) as file:
        np.lib.format.write_array_header_1_0(file, header)
        for frame in chain([first], arranged):
            file.write(frame.tobytes())


def write_animation(path: PathLike, frames: list[np.ndarray], seconds: float) -> None:
    """A looping GIF that shows each 8-bit frame for `seconds`."""
    first, *rest = map(_with_palette, frames)
    with writing(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=1000 * seconds, loop=0)


def _with_palette(pixels: np.ndarray) -> Image.Image:
    """The colours are chosen from a sample of the pixels, which is ten times as fast."""
    palette = Image.fromarray(pixels[::4, ::4]).quantize()
    return Image.fromarray(pixels).quantize(palette=palette, dither=Image.Dither.NONE)
