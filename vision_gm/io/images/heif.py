"""HEIC, as phones save it, through the optional pillow-heif."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from vision_gm.datatypes.images import Stored
from vision_gm.errors import InputError
from vision_gm.limits import require_pixels


def is_heif(head: bytes) -> bool:
    brands = head[8 : int.from_bytes(head[:4])] if head[4:8] == b"ftyp" else b""
    return b"avif" not in brands and brands[:4] in (b"heic", b"heix", b"heim", b"heis", b"mif1")


def decode_heif(file: BinaryIO, name: str) -> Iterator[Stored]:
    """The primary image, which the library turns upright."""
    try:
        import pillow_heif
    except ImportError:
        raise InputError(
            f"{name} is HEIC, which needs the extra 'heic': in the checkout, run "
            'pip install ".[heic]"'
        ) from None
    image = pillow_heif.open_heif(file, convert_hdr_to_8bit=False)
    require_pixels(image.size[0], image.size[1], name)
    yield Stored(np.array(image))
