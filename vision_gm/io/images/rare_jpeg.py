"""Decoding the JPEGs that Pillow cannot read in full: 12-bit, lossless, JPEG-LS and JPEG 2000.

`image_reader` calls this for such files, and `dicom` for its compressed frames. imagecodecs does
the decoding. Its `imread` is not enough: it has no limit on size, returns pixels for a truncated
file, and converts colours that must stay as stored. So the header is checked here first.
"""

import struct
from io import BytesIO
from typing import BinaryIO, NamedTuple

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import DamagedFileError
from vision_gm.limits import require_at_most, require_pixels

_JPEG_2000_CODESTREAM = b"\xff\x4f\xff\x51"
JPEG_2000_SIGNATURES = (b"\0\0\0\x0cjP  ", _JPEG_2000_CODESTREAM)
END_OF_JPEG = b"\xff\xd9"
_MAX_CHANNELS = 4
# The markers that begin a frame header, each of which stands for one kind of compression.
_LOSSLESS = 0xC3
_JPEG_LS = 0xF7
_FRAME_MARKERS = {*range(0xC0, 0xD0), _JPEG_LS} - {0xC4, 0xC8, 0xCC}


class _FrameHeader(NamedTuple):
    """The segment of a JPEG that states its kind of compression, bit depth and size."""

    marker: int
    bits: int
    height: int
    width: int
    channels: int


def is_rare_jpeg(file: BinaryIO) -> bool:
    """Return whether an open JPEG is lossless, JPEG-LS, or not of 8 bits. The file is rewound."""
    header = _read_frame_header(file)
    return header is not None and (header.bits != 8 or header.marker in (_LOSSLESS, _JPEG_LS))


def _read_frame_header(file: BinaryIO) -> _FrameHeader | None:
    """Return the frame header of an open JPEG, or None if it has none. The file is rewound."""
    header = None
    file.seek(2)
    while header is None:
        start = file.tell()
        segment = file.read(10)
        if len(segment) < 10 or segment[0] != 0xFF:
            break
        marker = segment[1]
        if marker in _FRAME_MARKERS:
            header = _FrameHeader(*struct.unpack(">xBxxBHHB", segment))
        elif marker == 0xFF:  # This is a byte of padding.
            file.seek(start + 1)
        else:
            file.seek(start + 2 + int.from_bytes(segment[2:4]))
    file.seek(0)
    return header


def decode_rare_jpeg(content: bytes, name: str, *, to_rgb: bool = True) -> np.ndarray:
    """Decode a JPEG or JPEG-LS at its full bit depth. `name` is what messages call the file.

    The channels stay in their stored colour space if the file is lossless, or `to_rgb` is False.
    """
    import imagecodecs

    header = _read_frame_header(BytesIO(content))
    if header is None or END_OF_JPEG not in content[-256:]:
        raise DamagedFileError("its pixels end early")
    require_pixels(header.width, header.height, name)
    require_at_most(header.channels, _MAX_CHANNELS, name, "channels")
    if header.marker == _JPEG_LS:
        pixels = imagecodecs.jpegls_decode(content)
        is_planar = pixels.ndim == 3 and pixels.shape[:2] != (header.height, header.width)
        return np.moveaxis(pixels, 0, -1) if is_planar else pixels
    keeps_colour_space = header.channels == 3 and (header.marker == _LOSSLESS or not to_rgb)
    space = "RGB" if keeps_colour_space else None  # From RGB to RGB, nothing is converted.
    return imagecodecs.jpeg8_decode(content, colorspace=space, outcolorspace=space)


def decode_jpeg_2000(content: bytes, name: str) -> np.ndarray:
    """Decode a JPEG 2000 file or codestream. `name` is what messages call the file."""
    import imagecodecs

    start = content.find(_JPEG_2000_CODESTREAM)
    if start < 0:
        raise DamagedFileError("it holds no pixels")
    # The codestream begins with the SIZ segment, which states the image's extent and channels.
    right, bottom, left, top = struct.unpack_from(">4I", content, start + 8)
    require_pixels(right - left, bottom - top, name)
    (channels,) = struct.unpack_from(">H", content, start + 40)
    require_at_most(channels, _MAX_CHANNELS, name, "channels")
    if END_OF_JPEG not in content[start:]:
        raise DamagedFileError("its pixels end early")
    try:
        return imagecodecs.jpeg2k_decode(content)
    except NotImplementedError as error:
        raise InputError(
            f"{name} is a kind of JPEG 2000 that is not read ({error}); resave it"
        ) from None
