"""What an image file holds, and the picture that this makes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_LABEL_VALUES = 64  # in use, up to which an image may be a mask
_FLAT = 0.8  # share of marked neighbours that are alike, from which it is one with any number


@dataclass(frozen=True)
class Stored:
    """Upright (height, width) or (height, width, channels) values, as the file has them."""

    pixels: np.ndarray
    palette: np.ndarray | None = None  # rows of RGB or RGBA, which the pixels index
    colour: bool = True  # the channels are grey or RGB, and perhaps alpha
    bits: int = 8  # in use; it matters only below 8
    pages: int = 1  # in the file
    stack: tuple[tuple[str, int], ...] = ()  # the axes T and Z of those, with their sizes

    @property
    def is_mask(self) -> bool:
        """Whether the values are labels, and not a photograph or a map of some quantity."""
        pixels = np.atleast_3d(self.pixels)
        if pixels.dtype.kind == "f" and not np.array_equal(pixels, np.rint(pixels), equal_nan=True):
            return False
        alike = (pixels[:, 1:] == pixels[:, :-1]).all(axis=2)
        # Every run of one value has a pixel at which it begins.
        starts = np.vstack([pixels[:, 0], pixels[:, 1:][~alike]])
        few = len(np.unique(starts[:: len(starts) // 20_000 + 1], axis=0)) <= _LABEL_VALUES
        marked = (pixels != pixels[0, 0]).any(axis=2)
        within = alike[marked[:, 1:] & marked[:, :-1]]
        if np.count_nonzero(within) >= _FLAT * len(within):
            return True
        return few and (self.palette is not None or not _is_smooth(pixels, alike))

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


def _is_smooth(pixels: np.ndarray, alike: np.ndarray) -> bool:
    """Whether it has many values and changes by small steps, as a dim photograph does."""
    values = pixels[..., 0].astype(float)
    steps = np.abs(np.diff(values, axis=1))[~alike]
    return len(np.unique(values[::4])) > 16 and np.median(steps) < 0.1 * np.ptp(values)


def upright(pixels: np.ndarray, orientation: Any) -> np.ndarray:
    """Undo an EXIF orientation."""
    if orientation in (2, 3, 7, 8):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 6, 7):
        pixels = pixels[::-1]
    return pixels.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else pixels
