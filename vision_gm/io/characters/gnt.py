"""CASIA's .gnt: for each sample its size, GBK code, width, height and grey rows."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.characters.labels import character_of
from vision_gm.limits import require_pixels


def sample_size(content: bytes, start: int = 0) -> int:
    """The size of the sample at `start`, or 0 if its header is cut short or at odds with itself."""
    if len(content) < start + 10:
        return 0
    size, _, width, height = struct.unpack_from("<I2sHH", content, start)
    return size if size == 10 + width * height and width * height else 0


def gnt_records(content: bytes, path: Path) -> Iterator[tuple[np.ndarray, str]]:
    start = index = 0
    while start < len(content):
        size = sample_size(content, start)
        if start + max(size, 10) > len(content):
            raise InputError(f"{path} is truncated: it ends within sample {index}")
        if not size:
            raise InputError(f"{path} is damaged: sample {index} has a size that is not 10 + w h")
        _, code, width, height = struct.unpack_from("<I2sHH", content, start)
        require_pixels(width, height, f"{path}[{index}]")
        image = np.frombuffer(content, np.uint8, width * height, start + 10).reshape(height, width)
        yield image.copy(), character_of(code.rstrip(b"\0"), "gb18030", code)
        start, index = start + size, index + 1
