"""What an image file holds, and the picture that this makes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_LABEL_COLOURS = 64  # in use, up to which a palette image is a mask
_FLAT = 0.95  # share of pixels like their neighbour, from which it is one with any number


@dataclass(frozen=True)
class Stored:
    """Upright (height, width) or (height, width, channels) values, as the file has them."""

    pixels: np.ndarray
    palette: np.ndarray | None = None  # rows of RGB or RGBA, which the pixels index
    colour: bool = True  # the channels are grey or RGB, and perhaps alpha
    bits: int = 8  # in use; it matters only below 8
    pages: int = 1  # in the file

    @property
    def is_mask(self) -> bool:
        """Whether a palette's indices are labels, and not the colours of a photograph."""
        if self.palette is None:
            return False
        few = np.count_nonzero(np.bincount(self.pixels.ravel())) <= _LABEL_COLOURS
        return bool(few or np.mean(self.pixels[:, 1:] == self.pixels[:, :-1]) >= _FLAT)

    def picture(self) -> np.ndarray:
        """Grey, RGB or RGBA. Three channels stand for RGB, and any other number for their mean."""
        pixels = self.pixels
        if self.palette is not None:
            return self.palette.take(pixels, axis=0, mode="clip")
        if self.bits < 8 and pixels.dtype == np.uint8:
            pixels = pixels * np.uint8(255 // (2**self.bits - 1))
        if pixels.ndim == 3 and not self.colour and pixels.shape[2] not in (1, 3):
            peaks = np.abs(pixels).max(axis=(0, 1)).astype(np.float32)
            return (pixels / np.where(peaks, peaks, 1)).mean(axis=2, dtype=np.float32)
        if pixels.ndim == 3 and pixels.shape[2] in (1, 2):
            return pixels[..., 0] if pixels.shape[2] == 1 else pixels[..., [0, 0, 0, 1]]
        return pixels


def upright(pixels: np.ndarray, orientation: Any) -> np.ndarray:
    """Undo an EXIF orientation."""
    if orientation in (2, 3, 7, 8):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 6, 7):
        pixels = pixels[::-1]
    return pixels.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else pixels
