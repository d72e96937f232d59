"""Decoding the everyday image formats, for `image_reader`.

Pillow reads JPEG, PNG, BMP, GIF, PPM, WebP and AVIF, and the optional pillow-heif reads HEIC. Where
Pillow would be slower or lose bits, OpenCV or imagecodecs decodes the pixels. Throughout, `name` is
what error messages call the file.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, UnidentifiedImageError

from vision_gm.datatypes.images import FileGeometry, StoredImage, make_upright
from vision_gm.errors import InputError, without_warnings_of
from vision_gm.io.files import DamagedFileError
from vision_gm.io.images.rare_jpeg import END_OF_JPEG
from vision_gm.limits import MAX_PIXELS, require_pixels

_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "PPM", "WEBP", "AVIF")
_ORIENTATION_TAG = 274
_MILLIMETRES_PER_JFIF_UNIT = {1: 25.4, 2: 10.0}
_PNG_HEADER_BYTES = 26  # The last two are the bit depth and the colour type, which is 0 for grey.


def open_with_pillow(file: BinaryIO, name: str) -> Image.Image:
    """Open an image file with Pillow and check its size, without decoding the pixels yet."""
    try:
        with without_warnings_of("PIL"):  # It warns of large images, for which we have a limit.
            image = Image.open(file, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise InputError(f"{name} is over the limit of {MAX_PIXELS:,} pixels") from None
    except UnidentifiedImageError:
        raise InputError(
            f"{name} is truncated, or not an image in a format that is read: JPEG, PNG, TIFF, BMP, "
            "GIF, PPM, WebP, AVIF, HEIC, JPEG 2000 or DICOM"
        ) from None
    require_pixels(image.width, image.height, name)
    return image


def exif_orientation(image: Image.Image) -> Any:
    """Return the value of a Pillow image's EXIF orientation tag, or 1 (upright) if it has none."""
    return image.getexif().get(_ORIENTATION_TAG, 1)


def read_geometry(image: Image.Image) -> FileGeometry:
    """Return a Pillow image's EXIF orientation, and the pixel spacing that ITK would read.

    Among Pillow's formats, ITK takes a spacing only from a JPEG's JFIF header.
    """
    tag = exif_orientation(image)
    orientation = int(tag) if tag in range(1, 9) else 1
    millimetres = _MILLIMETRES_PER_JFIF_UNIT.get(image.info.get("jfif_unit", 0))
    density = image.info.get("jfif_density")
    if millimetres and density and min(density) > 0:
        x_density, y_density = density
        return FileGeometry(orientation, millimetres / x_density, millimetres / y_density)
    return FileGeometry(orientation)


def decode_with_pillow(file: BinaryIO, name: str) -> Iterator[StoredImage]:
    """Yield each frame of a JPEG, PNG, BMP, GIF, PPM, WebP or AVIF file, upright.

    A JPEG gives only its main image, and not any preview or depth map that a phone has added.
    """
    head = file.read(_PNG_HEADER_BYTES)
    file.seek(0)
    image = open_with_pillow(file, name)
    # A phone's JPEG (MPO) may carry a depth map or a preview as further frames.
    n_frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    for frame in range(n_frames):
        if frame:
            image.seek(frame)
        if image.format == "JPEG":
            stored = decode_8_bit_jpeg(image, file, reduction=1)
        elif _is_16_bit_colour(image, head):
            stored = StoredImage(make_upright(_decode_16_bit_colour(file), exif_orientation(image)))
        else:
            stored = from_pillow(image)
        yield replace(stored, pages=n_frames, geometry=read_geometry(image))


def from_pillow(image: Image.Image) -> StoredImage:
    """Convert a Pillow image to upright grey, RGB or RGBA pixels, or to indices with a palette."""
    image.load()  # This must come first: it rotates a TIFF, and then removes the orientation tag.
    orientation = exif_orientation(image)
    is_deep_integer = image.mode.startswith("I")
    palette = None
    if image.mode == "P":
        # Converting a strip of all 256 indices gives the palette with its transparency.
        strip = image.crop((0, 0, 256, 1))
        strip.putdata(range(256))
        palette = np.asarray(strip.convert("RGBA" if image.has_transparency_data else "RGB"))[0]
    elif image.has_transparency_data and not is_deep_integer:
        image = image.convert("RGBA")
    elif image.mode == "1":
        image = image.convert("L")
    elif image.mode not in ("L", "RGB", "F") and not is_deep_integer:
        image = image.convert("RGB")
    pixels = np.asarray(image)
    if image.format == "PPM" and image.mode == "I":
        pixels = pixels.astype(np.uint16)
    return StoredImage(make_upright(pixels, orientation), palette)


def decode_8_bit_jpeg(image: Image.Image, file: BinaryIO, reduction: int) -> StoredImage:
    """Decode the JPEG `file`, which Pillow has opened as `image`, at 1 / `reduction` of its size.

    The image is made upright. For a reduction above 1, the caller must have set that scale with
    ``image.draft``. OpenCV gives the same pixels with less copying, but overlooks truncation, so it
    gets only complete files.
    """
    import cv2

    if image.mode == "RGB" and _has_jpeg_end_marker(file):
        mode = getattr(cv2, f"IMREAD_REDUCED_COLOR_{reduction}", cv2.IMREAD_COLOR)
        content = np.frombuffer(file.read(), np.uint8)
        pixels = cv2.imdecode(content, mode | cv2.IMREAD_IGNORE_ORIENTATION)
        if pixels is not None:
            cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB, dst=pixels)
            return StoredImage(make_upright(pixels, exif_orientation(image)))
    return from_pillow(image)


def _has_jpeg_end_marker(file: BinaryIO) -> bool:
    """Return whether an open file ends as a complete JPEG does. The file is rewound."""
    file.seek(-len(END_OF_JPEG), os.SEEK_END)
    end = file.read()
    file.seek(0)
    return end == END_OF_JPEG


def _is_16_bit_colour(image: Any, head: bytes) -> bool:
    """Return whether a Pillow image is a PNG or PPM whose 16-bit channels Pillow would cut to 8.

    `head` is the first bytes of its file.
    """
    if image.format == "PNG":
        bit_depth, colour_type = head[24], head[25]
        return bit_depth == 16 and colour_type != 0
    # The last argument of Pillow's PPM decoder is the file's maximum value.
    arguments = image.tile[0].args if image.format == "PPM" else None
    return image.mode == "RGB" and isinstance(arguments, tuple) and arguments[-1] > 255


def _decode_16_bit_colour(file: BinaryIO) -> np.ndarray:
    """Decode a PNG or PPM file of several 16-bit channels at full depth, in RGB order."""
    import cv2
    import imagecodecs

    file.seek(0)
    content = file.read()
    if content.startswith(b"\x89PNG"):
        return imagecodecs.png_decode(content)
    pixels = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise DamagedFileError("its pixels end early")
    return pixels[..., ::-1]


def is_heif(head: bytes) -> bool:
    """Return whether a file's first bytes are those of a HEIC image. AVIF does not count."""
    if head[4:8] != b"ftyp":
        return False
    brands = head[8 : int.from_bytes(head[:4])]
    return b"avif" not in brands and brands[:4] in (b"heic", b"heix", b"heim", b"heis", b"mif1")


def decode_heif(file: BinaryIO, name: str) -> Iterator[StoredImage]:
    """Yield only the primary image of a HEIC file, which pillow-heif makes upright."""
    try:
        import pillow_heif
    except ImportError:
        raise InputError(
            f"{name} is HEIC, which needs the extra 'heic': in the checkout, run "
            'pip install ".[heic]"'
        ) from None
    image = pillow_heif.open_heif(file, convert_hdr_to_8bit=False)
    width, height = image.size
    require_pixels(width, height, name)
    yield StoredImage(np.array(image))
