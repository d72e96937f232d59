"""Images in and out.

An image is (height, width) grey, or (height, width, 3 or 4) RGB with optional alpha, in the file's
own bit depth, turned upright by its EXIF orientation. The content decides the format, not the name.
"""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, UnidentifiedImageError

from vision_gm.checks import as_numbers, require_finite
from vision_gm.errors import InputError
from vision_gm.io.files import PathLike, reading, writing
from vision_gm.limits import MAX_PIXELS, require_pixels

ImageLike = PathLike | np.ndarray

SUFFIXES = frozenset(
    f".{name}"
    for name in "jpg jpeg jpe jfif png tif tiff bmp gif ppm pgm pbm pnm webp dcm dicom".split()  # noqa: SIM905
)
_PILLOW_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "PPM", "WEBP")
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ORIENTATION_TAG = 274
_JPEG_REDUCTIONS = (8, 4, 2)


@dataclass(frozen=True)
class Preview:
    """An image, perhaps decoded at 1 / `reduction` of its full `shape`.

    Pixel (x, y) of `pixels` is centred on ``reduction * (x, y) + offset`` of the full image.
    """

    pixels: np.ndarray
    shape: tuple[int, int]
    reduction: int = 1
    offset: tuple[float, float] = (0.0, 0.0)


def is_path(image: Any) -> bool:
    return isinstance(image, str | os.PathLike)


def has_image_mark(head: bytes) -> bool:
    """Whether a file's first 132 bytes mark it as an image beyond doubt."""
    marks = (b"\xff\xd8\xff", b"\x89PNG", b"GIF87a", b"GIF89a", *_TIFF_MARKS)
    return head.startswith(marks) or head[8:15] == b"WEBPVP8" or head[128:132] == b"DICM"


def as_images(images: Any, name: str) -> list[ImageLike]:
    """A list of paths or arrays, from a list of them or from a stack of arrays."""
    if is_path(images) or not isinstance(images, Iterable):
        raise InputError(f"{name} must be a list of images or paths, not {images!r}")
    shape = images.shape if isinstance(images, np.ndarray) and images.dtype.kind in "biuf" else None
    if shape is not None and (len(shape) < 3 or shape[2:] in ((1,), (3,), (4,))):
        raise InputError(
            f"{name} must be a list or stack of images, not an array of shape {shape}; "
            "put one image in a list, and reshape flat rows to (count, height, width)"
        )
    listed = list(images)
    if not listed:
        raise InputError(f"{name} is empty")
    return listed


def name_of(image: ImageLike, name: str, index: int) -> str:
    """What to call one of several images in a message."""
    return str(image) if is_path(image) else f"{name}[{index}]"


def as_image(image: ImageLike, name: str = "image") -> np.ndarray:
    """Read a path, or check an array."""
    return as_preview(image, name).pixels


def as_preview(image: ImageLike, name: str = "image", *, short_side: int = 0) -> Preview:
    """As `as_image`, but a JPEG may be decoded smaller, which is faster, down to `short_side`."""
    if isinstance(image, str | os.PathLike):
        with reading(image, "an image") as file, warnings.catch_warnings(action="ignore"):
            return _decode(file, str(image), short_side)
    if isinstance(image, Image.Image):
        image = _from_pillow(image)
    return _whole(as_numbers(image, name), name)


def _whole(pixels: np.ndarray, name: str) -> Preview:
    if pixels.ndim == 3 and pixels.shape[2] in (1, 2):
        pixels = pixels[..., 0] if pixels.shape[2] == 1 else pixels[..., [0, 0, 0, 1]]
    if pixels.ndim not in (2, 3) or pixels.shape[2:] not in ((), (3,), (4,)) or not pixels.size:
        raise InputError(
            f"{name} must have shape (height, width) or (height, width, 3 or 4), not {pixels.shape}"
        )
    require_pixels(pixels.shape[1], pixels.shape[0], name)
    require_finite(pixels, name)
    pixels = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
    return Preview(pixels, (pixels.shape[0], pixels.shape[1]))


def _decode(file: BinaryIO, name: str, short_side: int) -> Preview:
    head = file.read(132)
    file.seek(0)
    if head[128:] == b"DICM":
        from vision_gm.io.dicom import decode_dicom

        return _whole(decode_dicom(file, name), name)
    if head[:4] in _TIFF_MARKS:
        from vision_gm.io.tiff import decode_tiff

        pixels, orientation = decode_tiff(file, name)
        return _whole(_upright(pixels, orientation), name)
    try:
        picture = Image.open(file, formats=_PILLOW_FORMATS)
    except Image.DecompressionBombError:
        raise InputError(f"{name} is over the limit of {MAX_PIXELS:,} pixels") from None
    except UnidentifiedImageError:
        raise InputError(
            f"{name} is truncated, damaged or not an image: it does not begin as a JPEG, PNG, "
            "TIFF, BMP, GIF, PPM, WebP or DICOM file does"
        ) from None
    require_pixels(*picture.size, name)
    if _is_deep_colour(picture, head):
        return _whole(_decode_deep_colour(file), name)
    width, height = picture.size
    reduction = next((r for r in _JPEG_REDUCTIONS if 0 < short_side <= min(width, height) / r), 1)
    if reduction > 1:
        picture.draft(None, (width // reduction, height // reduction))
        reduction = round(width / picture.width)
    pixels = _from_pillow(picture)
    orientation = picture.getexif().get(_ORIENTATION_TAG, 1)
    if reduction == 1:
        return _whole(_upright(pixels, orientation), name)
    # A flip brings the last block, which may be partial, to the front.
    offset = [(reduction - 1) / 2] * 2
    for axis, (size, flips) in enumerate(((width, (2, 3, 7, 8)), (height, (3, 4, 6, 7)))):
        offset[axis] -= -size % reduction if orientation in flips else 0
    if orientation in (5, 6, 7, 8):
        width, height, offset = height, width, offset[::-1]
    pixels = _whole(_upright(pixels, orientation), name).pixels
    return Preview(pixels, (height, width), reduction, (offset[0], offset[1]))


def _is_deep_colour(picture: Any, head: bytes) -> bool:
    """Whether Pillow would cut the file's 16-bit channels to 8."""
    if picture.format == "PNG":
        return head[24] == 16 and head[25] != 0
    arguments = picture.tile[0].args if picture.format == "PPM" else None
    return picture.mode == "RGB" and isinstance(arguments, tuple) and arguments[-1] > 255


def _decode_deep_colour(file: BinaryIO) -> np.ndarray:
    import cv2
    import imagecodecs

    file.seek(0)
    content = file.read()
    if content.startswith(b"\x89PNG"):
        return imagecodecs.png_decode(content)
    pixels = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("its pixels end early")
    return pixels[..., ::-1]


def _from_pillow(picture: Image.Image) -> np.ndarray:
    if picture.has_transparency_data and not picture.mode.startswith("I"):
        picture = picture.convert("RGBA")
    elif picture.mode == "1":
        picture = picture.convert("L")
    elif picture.mode not in ("L", "RGB", "F") and not picture.mode.startswith("I"):
        picture = picture.convert("RGB")
    pixels = np.asarray(picture)
    return pixels.astype(np.uint16) if picture.format == "PPM" and picture.mode == "I" else pixels


def _upright(pixels: np.ndarray, orientation: Any) -> np.ndarray:
    if orientation in (2, 3, 7, 8):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 6, 7):
        pixels = pixels[::-1]
    return pixels.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else pixels


def lossless_suffix(pixels: np.ndarray) -> str:
    """The suffix under which `write_image` keeps every bit of these pixels."""
    return ".png" if pixels.dtype in (np.bool_, np.uint8, np.uint16) else ".tif"


def write_image(path: PathLike, pixels: np.ndarray) -> None:
    """Write PNG, TIFF or JPEG, by suffix, with no metadata."""
    with writing(path) as file:
        file.write(encode_image(pixels, Path(path).suffix))


def write_animation(path: PathLike, frames: list[np.ndarray], seconds: float) -> None:
    """A looping GIF that shows each 8-bit frame for `seconds`."""
    first, *rest = map(Image.fromarray, frames)
    with writing(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=1000 * seconds, loop=0)


def encode_image(pixels: np.ndarray, suffix: str) -> bytes:
    import imagecodecs
    import tifffile

    pixels = np.ascontiguousarray(pixels * np.uint8(255) if pixels.dtype == bool else pixels)
    if suffix == ".png":
        return bytes(imagecodecs.png_encode(pixels, level=1))
    buffer = BytesIO()
    if suffix == ".jpg":
        Image.fromarray(pixels).save(buffer, "JPEG", quality=88)
    else:
        colours = "rgb" if pixels.ndim == 3 else "minisblack"
        tifffile.imwrite(buffer, pixels, photometric=colours, compression="zlib", metadata=None)
    return buffer.getvalue()
