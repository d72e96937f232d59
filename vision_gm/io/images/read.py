"""Reading images. The content decides the format, not the name.

An image is (height, width) grey, or (height, width, 3 or 4) RGB with optional alpha, in the file's
own bit depth, turned upright by its EXIF orientation.
"""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from vision_gm.checks import as_numbers, require_finite
from vision_gm.datatypes.images import Geometry, Stored
from vision_gm.errors import InputError, notify
from vision_gm.io.files import PathLike, decoding, reading
from vision_gm.io.images import jpeg, pillow
from vision_gm.io.images.dicom import decode_dicom, is_dicom
from vision_gm.io.images.heif import decode_heif, is_heif
from vision_gm.io.images.tiff import TIFF_MARKS, decode_tiff, tiff_frames
from vision_gm.io.kinds import HEAD, foreign_kind
from vision_gm.io.packed import plain_name, unpacked, unpacking
from vision_gm.limits import MAX_FILE_BYTES, require_at_most, require_pixels

_SUFFIXES = frozenset(
    "jpg jpeg jpe jfif png tif tiff bmp gif ppm pgm pbm pnm webp dcm dicom "  # noqa: SIM905
    "jp2 j2k jpx jpf j2c jls avif heic heif".split()
)
_JPEG, _JPEG_REDUCTIONS = b"\xff\xd8\xff", (8, 4, 2)


@dataclass(frozen=True)
class Encoded:
    """An image file that is in memory, having come from an archive."""

    name: str
    content: bytes

    def __str__(self) -> str:
        return self.name


ImageLike = PathLike | np.ndarray | Encoded


@dataclass(frozen=True)
class Preview:
    """An image, perhaps decoded at 1 / `reduction` of its full `shape`.

    Pixel (x, y) of `pixels` is centred on ``reduction * (x, y) + offset`` of the full image.
    """

    pixels: np.ndarray
    shape: tuple[int, int]
    reduction: int = 1
    offset: tuple[float, float] = (0.0, 0.0)
    geometry: Geometry | None = None


def is_path(image: Any) -> bool:
    return isinstance(image, str | os.PathLike)


def has_image_name(name: str) -> bool:
    return "." in name and plain_name(name).rpartition(".")[2].lower() in _SUFFIXES


def has_image_mark(head: bytes) -> bool:
    """Whether a file's first bytes mark it as an image beyond doubt."""
    marks = (_JPEG, b"\x89PNG", b"GIF87a", b"GIF89a", *TIFF_MARKS, *jpeg.JPEG_2000_MARKS)
    boxed = head[8:15] == b"WEBPVP8" or head[4:12] == b"ftypavif" or is_heif(head)
    return head.startswith(marks) or boxed or is_dicom(head)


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
    if isinstance(image, str | os.PathLike | Encoded):
        name = str(image)
        with _opened(image) as (file, head):
            if short_side and head.startswith(_JPEG) and not jpeg.is_rare_jpeg(file):
                return _reduced(file, name, short_side)
            stored = _first(_pages(file, head, name), name)
    else:
        stored = as_stored(image, name)
    if not stored.colour and stored.pixels.shape[2] != 3:
        notify(f"{name} has {stored.pixels.shape[2]} channels, and their mean is what is traced")
    pixels = stored.picture()
    if pixels.shape[2:] not in ((), (3,), (4,)):
        raise InputError(
            f"{name} must have shape (height, width) or (height, width, 3 or 4), not {pixels.shape}"
        )
    require_finite(pixels, name)
    return Preview(
        np.ascontiguousarray(pixels), (pixels.shape[0], pixels.shape[1]), geometry=stored.geometry
    )


def as_stored(image: ImageLike, name: str = "image") -> Stored:
    """The values of an array, or of a file's first page, with all their channels."""
    if isinstance(image, str | os.PathLike | Encoded):
        with _opened(image) as (file, head):
            return _first(_pages(file, head, str(image)), str(image))
    if isinstance(image, Image.Image):
        with decoding(name, "an image"):
            stored = pillow.from_pillow(image)
            return _checked(replace(stored, geometry=pillow.geometry_of(image)), name)
    return _checked(Stored(as_numbers(image, name)), name)


def read_pages(image: PathLike | Encoded) -> Iterator[Stored]:
    """Each page or frame in turn, from one opening of the file."""
    with _opened(image) as (file, head):
        yield from _pages(file, head, str(image))


def read_frames(path: PathLike) -> Iterator[Stored | InputError]:
    """As `read_pages`, but a TIFF is read as a recording."""
    with _opened(path) as (file, head):
        if not head.startswith(TIFF_MARKS):
            yield from _pages(file, head, str(path))
            return
        for frame in tiff_frames(file, str(path)):
            yield frame if isinstance(frame, InputError) else _checked(frame, str(path))


def _first(pages: Generator[Stored, None, None], name: str) -> Stored:
    with closing(pages):
        first = next(pages)
    if first.pages > 1:
        notify(f"{name} has {first.pages} pages or frames, and only the first is used")
    return first


@contextmanager
def _opened(image: PathLike | Encoded) -> Iterator[tuple[BinaryIO, bytes]]:
    held = isinstance(image, Encoded)
    with (
        decoding(str(image), "an image")
        if held
        else reading(str(image), "an image", whole=False) as found
    ):
        file: Any = BytesIO(image.content) if isinstance(image, Encoded) else found
        if unpacking(file) is not file:
            file = BytesIO(unpacked(file, str(image)))
        head = file.read(HEAD)
        if not head.startswith(TIFF_MARKS):  # A TIFF is read a page at a time.
            require_at_most(file.seek(0, os.SEEK_END), MAX_FILE_BYTES, str(image), "bytes")
        file.seek(0)
        yield file, head


def _is_avif(head: bytes) -> bool:
    """It shares its container with videos."""
    return head[4:8] == b"ftyp" and b"avi" in head[8:32]


def _jpeg_2000(file: BinaryIO, name: str) -> Iterator[Stored]:
    yield Stored(jpeg.decode_jpeg_2000(file.read(), name))


def _jpeg(file: BinaryIO, name: str) -> Iterator[Stored]:
    if jpeg.is_rare_jpeg(file):
        return iter([Stored(jpeg.decode_jpeg(file.read(), name))])
    return pillow.decode_picture(file, name)


_DECODERS: tuple[tuple[Callable[[bytes], bool], Callable[..., Iterator[Stored]]], ...] = (
    (is_dicom, decode_dicom),
    (lambda head: head.startswith(TIFF_MARKS), decode_tiff),
    (lambda head: head.startswith(jpeg.JPEG_2000_MARKS), _jpeg_2000),
    (lambda head: head.startswith(_JPEG), _jpeg),
    (is_heif, decode_heif),
    (lambda head: _is_avif(head) or not foreign_kind(head), pillow.decode_picture),
)
"""How each format is known by its first bytes, and what yields its pages."""


def _pages(file: BinaryIO, head: bytes, name: str) -> Generator[Stored, None, None]:
    decode = next((decode for recognises, decode in _DECODERS if recognises(head)), None)
    if decode is None:
        raise InputError(f"{name} is {foreign_kind(head)}")
    for page in decode(file, name):
        geometry = (page.geometry or Geometry()).measured(page.calibration)
        yield _checked(replace(page, geometry=geometry), name)


def _checked(stored: Stored, name: str) -> Stored:
    pixels = stored.pixels
    if pixels.ndim not in (2, 3) or not pixels.size:
        raise InputError(
            f"{name} must have shape (height, width) or (height, width, 3 or 4), not {pixels.shape}"
        )
    require_pixels(pixels.shape[1], pixels.shape[0], name)
    return replace(stored, pixels=np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("=")))


def _reduced(file: BinaryIO, name: str, short_side: int) -> Preview:
    picture = pillow.open_picture(file, name)
    width, height = picture.size
    reduction = next((r for r in _JPEG_REDUCTIONS if short_side <= min(width, height) / r), 1)
    picture.draft(None, (width // reduction, height // reduction))
    reduction, orientation = round(width / picture.width), pillow.orientation_of(picture)
    # A flip brings the last block, which may be partial, to the front.
    offset = [(reduction - 1) / 2] * 2
    for axis, (size, flips) in enumerate(((width, (2, 3, 7, 8)), (height, (3, 4, 6, 7)))):
        offset[axis] -= -size % reduction if orientation in flips else 0
    if orientation in (5, 6, 7, 8):
        width, height, offset = height, width, offset[::-1]
    pixels = _checked(pillow.decode_jpeg(picture, file, reduction), name).pixels
    return Preview(
        pixels, (height, width), reduction, (offset[0], offset[1]), pillow.geometry_of(picture)
    )
