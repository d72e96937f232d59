"""The JPEGs that Pillow does not read whole: 12-bit, lossless, JPEG-LS and JPEG 2000."""

import struct
from io import BytesIO
from typing import BinaryIO, NamedTuple

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import Damaged
from vision_gm.limits import require_at_most, require_pixels

JPEG_2000_MARKS = (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51")
_LOSSLESS, _JPEG_LS = 0xC3, 0xF7
_FRAME_MARKERS = {*range(0xC0, 0xD0), _JPEG_LS} - {0xC4, 0xC8, 0xCC}


class _Frame(NamedTuple):
    marker: int
    bits: int
    height: int
    width: int
    channels: int


def is_rare_jpeg(file: BinaryIO) -> bool:
    frame = _frame(file)
    return frame is not None and (frame.bits != 8 or frame.marker in (_LOSSLESS, _JPEG_LS))


def _frame(file: BinaryIO) -> _Frame | None:
    """Walk the segments up to the frame header, and rewind."""
    found = None
    file.seek(2)
    while found is None and len(segment := file.read(10)) == 10 and segment[0] == 0xFF:
        if segment[1] in _FRAME_MARKERS:
            found = _Frame(*struct.unpack(">xBxxBHHB", segment))
        file.seek(-9 if segment[1] == 0xFF else int.from_bytes(segment[2:4]) - 8, 1)
    file.seek(0)
    return found


def decode_jpeg(content: bytes, name: str, *, convert: bool = True) -> np.ndarray:
    """Any JPEG but JPEG 2000. Lossless ones, and all without `convert`, keep their colour space."""
    import imagecodecs

    frame = _frame(BytesIO(content))
    if frame is None or b"\xff\xd9" not in content[-256:]:
        raise Damaged("its pixels end early")
    require_pixels(frame.width, frame.height, name)
    require_at_most(frame.channels, 4, name, "channels")
    if frame.marker == _JPEG_LS:
        pixels = imagecodecs.jpegls_decode(content)
        planar = pixels.ndim == 3 and pixels.shape[:2] != (frame.height, frame.width)
        return np.moveaxis(pixels, 0, -1) if planar else pixels
    kept = frame.channels == 3 and (frame.marker == _LOSSLESS or not convert)
    space = "RGB" if kept else None
    return imagecodecs.jpeg8_decode(content, colorspace=space, outcolorspace=space)


def decode_jpeg_2000(content: bytes, name: str) -> np.ndarray:
    import imagecodecs

    if (start := content.find(JPEG_2000_MARKS[1])) < 0:
        raise Damaged("it holds no pixels")
    right, bottom, left, top = struct.unpack_from(">4I", content, start + 8)
    require_pixels(right - left, bottom - top, name)
    require_at_most(struct.unpack_from(">H", content, start + 40)[0], 4, name, "channels")
    if b"\xff\xd9" not in content[start:]:
        raise Damaged("its pixels end early")
    try:
        return imagecodecs.jpeg2k_decode(content)
    except NotImplementedError as error:
        raise InputError(
            f"{name} is a kind of JPEG 2000 that is not read ({error}); resave it"
        ) from None
