"""What an image file holds, and the picture that this makes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vision_gm.io.images.calibration import Calibration

_LABEL_VALUES = 64  # in use, up to which an image may be a mask
_FLAT = 0.8  # share of marked neighbours that are alike, from which it is one with any number


_RAMP_STEP = 40  # of 255, by which most neighbouring colours of a lookup table differ at most


class Geometry(NamedTuple):
    """What a file says of its pixel grid, as far as ITK then reads it otherwise than we do."""

    orientation: int = 1  # EXIF's, which ITK does not undo
    x_spacing: float = 1.0  # mm, along the stored rows
    y_spacing: float = 1.0


@dataclass(frozen=True)
class Stored:
    """Upright (height, width) or (height, width, channels) values, as the file has them.

    The other fields say how they are shown, which only `picture` applies.
    """

    pixels: np.ndarray
    palette: np.ndarray | None = None  # rows of RGB or RGBA, which the pixels index
    lookup: bool = False  # the palette only colours values that mean something by themselves
    inverted: bool = False  # the lowest value is white
    colour: bool = True  # the channels are grey or RGB, and perhaps alpha
    bits: int | None = None  # in use, if not all
    pages: int = 1  # in the file
    stack: tuple[tuple[str, int], ...] = ()  # the axes T and Z of those, with their sizes
    geometry: Geometry | None = None  # None where it is not known
    # Of a recording's frame:
    depths: int = 1  # that the last axis holds, each with all its channels
    channels_first: bool = False  # in its .npy
    calibration: Calibration | None = None
    time: float | None = None  # seconds after the first frame of its file, where that is stated

    @property
    def has_ramp(self) -> bool:
        """Whether the palette runs smoothly, so that a value between two has a colour between."""
        assert self.palette is not None
        used = self.palette[int(self.pixels.min()) % len(self.palette) : int(self.pixels.max()) + 1]
        steps = np.abs(np.diff(used.astype(int), axis=0)).max(axis=1)
        return len(steps) > 16 and bool(np.quantile(steps, 0.95) <= _RAMP_STEP)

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
        indexed = self.palette is not None and not self.has_ramp
        return few and (indexed or not _is_smooth(pixels, alike))

    def picture(self) -> np.ndarray:
        """Grey, RGB or RGBA. Three channels stand for RGB, and any other number for their mean."""
        pixels = self.pixels
        if self.palette is not None:
            top = int(pixels.max())  # ImageJ spreads a table of 256 over deeper values
            if self.lookup and top >= len(self.palette):
                pixels = (pixels / top * (len(self.palette) - 1)).astype(np.intp)
            return self.palette.take(pixels, axis=0, mode="clip")
        if self.inverted:
            highest = 2 ** (self.bits or 8 * pixels.itemsize) - 1
            white = {"f": pixels.max(), "u": highest, "i": -1}[pixels.dtype.kind]
            pixels = white - pixels
        if self.bits and self.bits < 8 and pixels.dtype == np.uint8:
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


def stored_places(orientation: int, shape: tuple[int, int]) -> np.ndarray:
    """The 3 x 2 matrix that takes (x, y, 1) in the upright image, of this shape, into the file."""
    turn = np.eye(2)[::-1] if orientation in (5, 6, 7, 8) else np.eye(2)
    flipped = np.array([orientation in (2, 3, 7, 8), orientation in (3, 4, 6, 7)])
    last = (np.array(shape[::-1]) - 1) @ turn
    return np.vstack([turn * np.where(flipped, -1, 1), last * flipped])
