"""Writing images, with no metadata."""

import math
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image

from vision_gm.io.files import PathLike, write_bytes, writing
from vision_gm.io.images.png import encode_png
from vision_gm.io.images.stored import Stored


def lossless_suffix(pages: Sequence[Stored]) -> str:
    """The suffix under which `write_stored` keeps every bit of these pages."""
    first = pages[0]
    plain = (
        first.pixels.dtype in (np.bool_, np.uint8, np.uint16)
        and first.colour
        and not first.inverted
    )
    small_palette = first.palette is None or first.pixels.dtype == np.uint8
    return ".png" if len(pages) == 1 and plain and small_palette else ".tif"


def write_image(path: PathLike, pixels: np.ndarray) -> None:
    """Write grey, RGB or RGBA pixels as PNG, TIFF or JPEG, by suffix."""
    write_stored(path, [Stored(pixels)])


def write_stored(path: PathLike, pages: Sequence[Stored]) -> None:
    write_bytes(path, encode(pages, Path(path).suffix))


def write_animation(path: PathLike, frames: list[np.ndarray], seconds: float) -> None:
    """A looping GIF that shows each 8-bit frame for `seconds`."""
    first, *rest = map(Image.fromarray, frames)
    with writing(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=1000 * seconds, loop=0)


def encode(pages: Sequence[Stored], suffix: str) -> bytes:
    first, buffer = pages[0], BytesIO()
    arrays = [p.pixels * np.uint8(255) if p.pixels.dtype == bool else p.pixels for p in pages]
    if suffix == ".jpg":
        Image.fromarray(arrays[0]).save(buffer, "JPEG", quality=88)
    elif suffix == ".png":
        return encode_png(arrays[0], first.palette)
    else:
        _write_tiff(buffer, np.array(arrays), first)
    return buffer.getvalue()


def _write_tiff(buffer: BytesIO, stack: np.ndarray, first: Stored) -> None:
    import tifffile

    options: dict = {
        "photometric": "miniswhite" if first.inverted else "minisblack",
        "metadata": None,
    }
    axes = "YX"
    if first.palette is not None:
        colours = np.zeros((3, 256**stack.itemsize), np.uint16)
        colours[:, : len(first.palette)] = first.palette[:, :3].T * np.uint16(257)
        options |= {"photometric": "palette", "colormap": colours}
    elif stack.ndim == 4 and not first.colour:
        stack, axes = np.moveaxis(stack, 3, 1), "CYX"
    elif stack.ndim == 4:
        options |= {"photometric": "rgb"} if stack.shape[3] > 2 else {"extrasamples": [2]}
        axes = "YXS"
    whole = first.stack and math.prod(size for _, size in first.stack) == len(stack)
    outer = dict(first.stack) if whole else {"Z": len(stack)}
    if axes == "CYX" or whole:
        stack, axes = stack.reshape(*outer.values(), *stack.shape[1:]), "".join(outer) + axes
        imagej = stack.dtype in (np.uint8, np.uint16, np.float32) and axes.strip("TZC") == "YX"
        imagej |= stack.dtype == np.uint8 and axes.lstrip("TZ") == "YXS" and stack.shape[-1] == 3
        options |= {"imagej" if imagej and "ZT" not in axes else "ome": True}
        options |= {"metadata": {"axes": axes}}
    tifffile.imwrite(buffer, stack, compression="zlib", **options)
