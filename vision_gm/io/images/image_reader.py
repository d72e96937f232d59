"""Reading an image from a path, an array, a Pillow image or an archive's member.

Every image enters the program here. The content of a file decides its format, not its name. Images
keep their bit depth, and are made upright by their EXIF orientation. There are three forms:

- `as_image` gives the pixels as displayed: (height, width) grey, or (height, width, 3 or 4) RGB(A);
- `as_preview` gives those too, but may decode a JPEG at a reduced size;
- `as_stored_image` and `read_pages` give the stored values, with all channels and the metadata.
"""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from vision_gm.checks import as_numbers, require_finite
from vision_gm.datatypes.images import (
    ORIENTATIONS_FLIPPING_X,
    ORIENTATIONS_FLIPPING_Y,
    ORIENTATIONS_SWAPPING_AXES,
    FileGeometry,
    StoredImage,
)
from vision_gm.errors import InputError, notify
from vision_gm.io.compression import decompressed_content, decompressing_stream, uncompressed_name
from vision_gm.io.file_types import HEAD_BYTES, describe_unsupported
from vision_gm.io.files import PathLike, catch_decoding_errors, open_input
from vision_gm.io.images.dicom import decode_dicom, is_dicom
from vision_gm.io.images.pillow_formats import (
    decode_8_bit_jpeg,
    decode_heif,
    decode_with_pillow,
    exif_orientation,
    from_pillow,
    is_heif,
    open_with_pillow,
    read_geometry,
)
from vision_gm.io.images.rare_jpeg import (
    JPEG_2000_SIGNATURES,
    decode_jpeg_2000,
    decode_rare_jpeg,
    is_rare_jpeg,
)
from vision_gm.io.images.tiff_reader import TIFF_SIGNATURES, decode_tiff, decode_tiff_frames
from vision_gm.limits import MAX_FILE_BYTES, require_at_most, require_pixels

_SUFFIXES = frozenset(
    "jpg jpeg jpe jfif png tif tiff bmp gif ppm pgm pbm pnm webp dcm dicom "  # noqa: SIM905
    "jp2 j2k jpx jpf j2c jls avif heic heif".split()
)
_JPEG_SIGNATURE = b"\xff\xd8\xff"
_SIGNATURES = (
    _JPEG_SIGNATURE, b"\x89PNG", b"GIF87a", b"GIF89a", *TIFF_SIGNATURES, *JPEG_2000_SIGNATURES,
)  # fmt: skip
_JPEG_REDUCTIONS = (8, 4, 2)  # the factors by which a JPEG decoder can shrink an image as it works


@dataclass(frozen=True)
class EncodedImage:
    """The undecoded bytes of an image file that is held in memory, such as a member of a zip."""

    name: str
    content: bytes

    def __str__(self) -> str:
        """Return the file's name, so that messages can treat the image like a path."""
        return self.name


ImageLike = PathLike | np.ndarray | EncodedImage


@dataclass(frozen=True)
class Preview:
    """An image's displayed pixels, perhaps decoded at 1 / `reduction` of the full size.

    Pixel (x, y) of `pixels` is centred on ``reduction * (x, y) + offset`` of the full image.
    """

    pixels: np.ndarray
    shape: tuple[int, int]  # (height, width) of the full image
    reduction: int = 1
    offset: tuple[float, float] = (0.0, 0.0)
    geometry: FileGeometry | None = None  # the file's pixel grid; None if there is no file


def is_path(image: Any) -> bool:
    """Return whether an argument is a file path, given as text or as a path object."""
    return isinstance(image, str | os.PathLike)


def has_image_name(name: str) -> bool:
    """Return whether a file name has an image format's suffix, perhaps before .gz, .bz2 or .xz."""
    _, _, suffix = uncompressed_name(name).rpartition(".")
    return "." in name and suffix.lower() in _SUFFIXES


def has_image_signature(head: bytes) -> bool:
    """Return whether a file's first bytes show beyond doubt that it is an image.

    BMP and PPM files are not recognised, since their signatures are too short.
    """
    is_webp = head[8:15] == b"WEBPVP8"
    is_avif = head[4:12] == b"ftypavif"
    return head.startswith(_SIGNATURES) or is_webp or is_avif or is_heif(head) or is_dicom(head)


def as_images(images: Any, name: str) -> list[ImageLike]:
    """Return the argument `name`, a collection of paths or arrays or a stacked array, as a list.

    No file is read. Raise `InputError` if the argument is empty, or looks like a single image.
    """
    if is_path(images) or not isinstance(images, Iterable):
        raise InputError(f"{name} must be a list of images or paths, not {images!r}")
    if isinstance(images, np.ndarray) and images.dtype.kind in "biuf":
        is_one_image = images.ndim < 3 or images.shape[2:] in ((1,), (3,), (4,))
        if is_one_image:
            raise InputError(
                f"{name} must be a list or stack of images, not an array of shape {images.shape}; "
                "put one image in a list, and reshape flat rows to (count, height, width)"
            )
    listed = list(images)
    if not listed:
        raise InputError(f"{name} is empty")
    return listed


def name_for_messages(image: ImageLike, name: str, index: int) -> str:
    """Return an image's path or, if it is no path, its place in the argument `name`: "name[3]"."""
    return str(image) if is_path(image) else f"{name}[{index}]"


def as_image(image: ImageLike, name: str = "image") -> np.ndarray:
    """Read an image file or validate an array, and return its grey, RGB or RGBA pixels.

    A file's image is made upright and keeps its bit depth. Only its first page is read, and
    separate channels are averaged unless there are three; a notice says so. NaN and infinity are
    refused. `name` is what error messages call an array.
    """
    return as_preview(image, name).pixels


def as_preview(image: ImageLike, name: str = "image", *, short_side: int = 0) -> Preview:
    """Read an image file or validate an array, and return its pixels with its full size.

    The pixels are grey, RGB or RGBA, and must be finite. Only a file's first page is read, and
    separate channels are averaged unless there are three; a notice says so. With `short_side`, a
    JPEG is decoded at a reduced size, which is faster, as long as its shorter side keeps that many
    pixels. No other image is reduced. `name` is what error messages call an array.
    """
    if isinstance(image, str | os.PathLike | EncodedImage):
        name = str(image)
        with _open_image_file(image) as (file, head):
            if short_side and head.startswith(_JPEG_SIGNATURE) and not is_rare_jpeg(file):
                return _decode_reduced_jpeg(file, name, short_side)
            stored = _decode_first_page(file, head, name)
    else:
        stored = as_stored_image(image, name)
    if not stored.colour and stored.pixels.shape[2] != 3:
        notify(f"{name} has {stored.pixels.shape[2]} channels, and their mean is what is traced")
    pixels = stored.picture()
    if pixels.shape[2:] not in ((), (3,), (4,)):
        raise _shape_error(pixels, name)
    require_finite(pixels, name)
    height, width = pixels.shape[:2]
    return Preview(np.ascontiguousarray(pixels), (height, width), geometry=stored.geometry)


def as_stored_image(image: ImageLike, name: str = "image") -> StoredImage:
    """Return the stored values of a file's first page or of an array, with all their channels.

    A file's image is made upright, but no palette or inversion is applied. The user is told if the
    file has further pages. `name` is what error messages call an array.
    """
    if isinstance(image, str | os.PathLike | EncodedImage):
        with _open_image_file(image) as (file, head):
            return _decode_first_page(file, head, str(image))
    if isinstance(image, Image.Image):
        with catch_decoding_errors(name, "an image"):
            stored = from_pillow(image)
            return _validate_image(replace(stored, geometry=read_geometry(image)), name)
    return _validate_image(StoredImage(as_numbers(image, name)), name)


def read_pages(image: PathLike | EncodedImage) -> Iterator[StoredImage]:
    """Yield each page or frame of an image file in turn, with its stored values."""
    with _open_image_file(image) as (file, head):
        yield from _decode_pages(file, head, str(image))


def read_frames(path: PathLike) -> Iterator[StoredImage | InputError]:
    """Yield each frame of an image file that holds a recording.

    A TIFF's frame is one time point with all its depths and channels, and a damaged one is yielded
    as its error. In any other format, each page is a frame.
    """
    with _open_image_file(path) as (file, head):
        if not head.startswith(TIFF_SIGNATURES):
            yield from _decode_pages(file, head, str(path))
            return
        for frame in decode_tiff_frames(file, str(path)):
            yield frame if isinstance(frame, InputError) else _validate_image(frame, str(path))


@contextmanager
def _open_image_file(image: PathLike | EncodedImage) -> Iterator[tuple[BinaryIO, bytes]]:
    """Open an image file, decompressing it if necessary, and yield the stream and its first bytes.

    Within the ``with`` block, a decoder's exceptions become `InputError`. A file over the size
    limit is refused, unless it is an uncompressed TIFF.
    """
    name = str(image)
    with ExitStack() as context:
        file: BinaryIO
        if isinstance(image, EncodedImage):
            context.enter_context(catch_decoding_errors(name, "an image"))
            file = BytesIO(image.content)
        else:
            file = context.enter_context(open_input(name, "an image", whole=False))
        if decompressing_stream(file) is not file:
            file = BytesIO(decompressed_content(file, name))
        head = file.read(HEAD_BYTES)
        if not head.startswith(TIFF_SIGNATURES):  # A TIFF is read a page at a time.
            size = file.seek(0, os.SEEK_END)
            require_at_most(size, MAX_FILE_BYTES, name, "bytes")
        file.seek(0)
        yield file, head


def _decode_first_page(file: BinaryIO, head: bytes, name: str) -> StoredImage:
    """Decode the first page of an open image file, and tell the user if it has further pages."""
    with closing(_decode_pages(file, head, name)) as pages:
        first = next(pages)
    if first.pages > 1:
        notify(f"{name} has {first.pages} pages or frames, and only the first is used")
    return first


def _decode_pages(file: BinaryIO, head: bytes, name: str) -> Generator[StoredImage, None, None]:
    """Yield the validated pages of an open image file, whose first bytes `head` show its format.

    Each page's geometry is given the pixel size that its calibration states.
    """
    decode = _choose_decoder(head, name)
    for page in decode(file, name):
        geometry = (page.geometry or FileGeometry()).with_pixel_size_of(page.calibration)
        yield _validate_image(replace(page, geometry=geometry), name)


def _choose_decoder(head: bytes, name: str) -> Callable[[BinaryIO, str], Iterator[StoredImage]]:
    """Return the function that yields the pages of a file whose first bytes are `head`.

    Raise `InputError` if the file is of a known type that is not read. A file of unknown type is
    left to Pillow.
    """
    if is_dicom(head):
        return decode_dicom
    if head.startswith(TIFF_SIGNATURES):
        return decode_tiff
    if head.startswith(JPEG_2000_SIGNATURES):
        return _decode_jpeg_2000_file
    if head.startswith(_JPEG_SIGNATURE):
        return _decode_jpeg_file
    if is_heif(head):
        return decode_heif
    is_avif = head[4:8] == b"ftyp" and b"avi" in head[8:32]  # It shares its container with videos.
    description = describe_unsupported(head)
    if description and not is_avif:
        raise InputError(f"{name} is {description}")
    return decode_with_pillow


def _decode_jpeg_2000_file(file: BinaryIO, name: str) -> Iterator[StoredImage]:
    """Yield the single image of an open JPEG 2000 file."""
    yield StoredImage(decode_jpeg_2000(file.read(), name))


def _decode_jpeg_file(file: BinaryIO, name: str) -> Iterator[StoredImage]:
    """Yield the single image of an open JPEG file, whether it is ordinary, 12-bit or lossless."""
    if is_rare_jpeg(file):
        yield StoredImage(decode_rare_jpeg(file.read(), name))
    else:
        yield from decode_with_pillow(file, name)


def _decode_reduced_jpeg(file: BinaryIO, name: str, short_side: int) -> Preview:
    """Decode a JPEG at 1/8, 1/4, 1/2 or full size: the smallest that keeps `short_side` pixels.

    That number applies to the shorter side. Return the upright pixels, with the full size and the
    factor and offset that map them onto the full image.
    """
    image = open_with_pillow(file, name)
    width, height = image.size
    wanted = next((r for r in _JPEG_REDUCTIONS if short_side <= min(width, height) / r), 1)
    image.draft(None, (width // wanted, height // wanted))
    reduction = round(width / image.width)
    orientation = exif_orientation(image)
    # A reduced pixel lies at the centre of a block of full pixels. A flip brings the last block,
    # which may be partial, to the front.
    x_offset = y_offset = (reduction - 1) / 2
    if orientation in ORIENTATIONS_FLIPPING_X:
        x_offset -= -width % reduction
    if orientation in ORIENTATIONS_FLIPPING_Y:
        y_offset -= -height % reduction
    if orientation in ORIENTATIONS_SWAPPING_AXES:
        width, height = height, width
        x_offset, y_offset = y_offset, x_offset
    pixels = _validate_image(decode_8_bit_jpeg(image, file, reduction), name).pixels
    return Preview(pixels, (height, width), reduction, (x_offset, y_offset), read_geometry(image))


def _validate_image(stored: StoredImage, name: str) -> StoredImage:
    """Check an image's shape and size, and return it with contiguous, native-endian pixels."""
    pixels = stored.pixels
    if pixels.ndim not in (2, 3) or not pixels.size:
        raise _shape_error(pixels, name)
    height, width = pixels.shape[:2]
    require_pixels(width, height, name)
    return replace(stored, pixels=np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("=")))


def _shape_error(pixels: np.ndarray, name: str) -> InputError:
    """Return the error that says that an array does not have the shape of an image."""
    return InputError(
        f"{name} must have shape (height, width) or (height, width, 3 or 4), not {pixels.shape}"
    )
