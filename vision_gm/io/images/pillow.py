"""JPEG, PNG, BMP, GIF, PPM, WebP and AVIF, and images that the caller has opened with Pillow."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, UnidentifiedImageError

from vision_gm.datatypes.images import Geometry, Stored, upright
from vision_gm.errors import InputError, without_warnings_of
from vision_gm.io.files import Damaged
from vision_gm.limits import MAX_PIXELS, require_pixels

_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "PPM", "WEBP", "AVIF")
_ORIENTATION_TAG = 274
_MILLIMETRES = {1: 25.4, 2: 10.0}  # in each of JFIF's units


def open_picture(file: BinaryIO, name: str) -> Image.Image:
    """Read the header alone."""
    try:
        with without_warnings_of("PIL"):  # of its size, which has our own limit
            picture = Image.open(file, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise InputError(f"{name} is over the limit of {MAX_PIXELS:,} pixels") from None
    except UnidentifiedImageError:
        raise InputError(
            f"{name} is truncated, or not an image in a format that is read: JPEG, PNG, TIFF, BMP, "
            "GIF, PPM, WebP, AVIF, HEIC, JPEG 2000 or DICOM"
        ) from None
    require_pixels(*picture.size, name)
    return picture


def orientation_of(picture: Image.Image) -> Any:
    return picture.getexif().get(_ORIENTATION_TAG, 1)


def geometry_of(picture: Image.Image) -> Geometry:
    """Of these formats, ITK takes a spacing from JPEG's JFIF header alone."""
    orientation = orientation_of(picture)
    orientation = int(orientation) if orientation in range(1, 9) else 1
    unit, density = (
        _MILLIMETRES.get(picture.info.get("jfif_unit", 0)),
        picture.info.get("jfif_density"),
    )
    if unit and density and min(density) > 0:
        return Geometry(orientation, unit / density[0], unit / density[1])
    return Geometry(orientation)


def decode_picture(file: BinaryIO, name: str) -> Iterator[Stored]:
    head = file.read(26)
    file.seek(0)
    picture = open_picture(file, name)
    # A phone's JPEG may carry a depth map or a preview as further frames.
    pages = 1 if picture.format == "MPO" else getattr(picture, "n_frames", 1)
    for page in range(pages):
        if page:
            picture.seek(page)
        if picture.format == "JPEG":
            stored = decode_jpeg(picture, file, 1)
        elif _is_deep_colour(picture, head):
            stored = Stored(upright(_decode_deep_colour(file), orientation_of(picture)))
        else:
            stored = from_pillow(picture)
        yield replace(stored, pages=pages, geometry=geometry_of(picture))


def from_pillow(picture: Image.Image) -> Stored:
    picture.load()  # This turns a TIFF, and then takes its tag away.
    orientation, palette = orientation_of(picture), None
    if picture.mode == "P":
        colours = picture.crop((0, 0, 256, 1))
        colours.putdata(range(256))
        palette = np.asarray(colours.convert("RGBA" if picture.has_transparency_data else "RGB"))[0]
    elif picture.has_transparency_data and not picture.mode.startswith("I"):
        picture = picture.convert("RGBA")
    elif picture.mode == "1":
        picture = picture.convert("L")
    elif picture.mode not in ("L", "RGB", "F") and not picture.mode.startswith("I"):
        picture = picture.convert("RGB")
    pixels = np.asarray(picture)
    if picture.format == "PPM" and picture.mode == "I":
        pixels = pixels.astype(np.uint16)
    return Stored(upright(pixels, orientation), palette)


def decode_jpeg(picture: Image.Image, file: BinaryIO, reduction: int) -> Stored:
    """OpenCV gives Pillow's pixels with less copying, but would pass over a truncated file."""
    import cv2

    if picture.mode == "RGB" and _ends_as_jpeg(file):
        mode = getattr(cv2, f"IMREAD_REDUCED_COLOR_{reduction}", cv2.IMREAD_COLOR)
        content = np.frombuffer(file.read(), np.uint8)
        pixels = cv2.imdecode(content, mode | cv2.IMREAD_IGNORE_ORIENTATION)
        if pixels is not None:
            cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB, pixels)
            return Stored(upright(pixels, orientation_of(picture)))
    return from_pillow(picture)


def _ends_as_jpeg(file: BinaryIO) -> bool:
    file.seek(-2, 2)
    end = file.read()
    file.seek(0)
    return end == b"\xff\xd9"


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
        raise Damaged("its pixels end early")
    return pixels[..., ::-1]
