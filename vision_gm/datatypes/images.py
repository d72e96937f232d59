"""What an image file holds, and the picture that this makes."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from vision_gm.datatypes.calibration import Calibration
from vision_gm.datatypes.masks import looks_like_labels

_RAMP_STEP = 40  # of 255, by which most neighbouring colours of a lookup table differ at most


class Geometry(NamedTuple):
    """What a file says of its pixel grid: as ITK reads it, and as it is to be measured."""

    orientation: int = 1  # EXIF's, which ITK does not undo
    x_spacing: float | None = 1.0  # ITK's, in mm along the stored rows; None if it is not known
    y_spacing: float | None = 1.0
    x_origin: float | None = 0.0  # ITK's place of the first stored pixel; None if it turns the grid
    y_origin: float | None = 0.0
    pixel_width: float | None = None  # in `unit`
    pixel_height: float | None = None
    unit: str = ""

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        return (
            (self.pixel_width, self.pixel_height)
            if self.pixel_width and self.pixel_height
            else None
        )

    def measured(self, calibration: Calibration | None) -> "Geometry":
        """Return a copy with the pixel size of this calibration, if it has one."""
        if not (calibration and calibration.pixel_size and calibration.has_pixel_size):
            return self
        width, height = calibration.pixel_size
        return self._replace(pixel_width=width, pixel_height=height, unit=calibration.unit)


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
    geometry: Geometry | None = None  # None for an array
    calibration: Calibration | None = None
    # Of a recording's frame:
    depths: int = 1  # that the last axis holds, each with all its channels
    channels_first: bool = False  # in its .npy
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
        indexed = self.palette is not None and not self.has_ramp
        return looks_like_labels(self.pixels, indexed=indexed)

    @property
    def no_data(self) -> float | None:
        """The value that its file declares for pixels without a measurement."""
        return self.calibration.no_data if self.calibration else None

    def layers(self) -> list["Stored"]:
        """Return each channel on its own, unless together they are one grey or colour image."""
        if self.pixels.ndim == 2 or (
            self.colour and self.depths == 1 and self.pixels.shape[2] <= 4
        ):
            return [self]
        channels = np.moveaxis(self.pixels, 2, 0)
        return [replace(self, pixels=np.ascontiguousarray(channel)) for channel in channels]

    def timeless(self) -> "Stored":
        """Return a copy that states no interval, for a stack from which frames are left out."""
        return replace(
            self, calibration=self.calibration and replace(self.calibration, interval=None)
        )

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


def upright(pixels: np.ndarray, orientation: Any) -> np.ndarray:
    """Undo an EXIF orientation."""
    if orientation in (2, 3, 7, 8):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 6, 7):
        pixels = pixels[::-1]
    return pixels.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else pixels


def as_in_file(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """Return upright pixels as a file with this EXIF orientation stores them."""
    return np.ascontiguousarray(upright(pixels, {6: 8, 8: 6}.get(orientation, orientation)))


def stored_places(orientation: int, shape: tuple[int, int]) -> np.ndarray:
    """The 3 x 2 matrix that takes (x, y, 1) in the upright image, of this shape, into the file."""
    turn = np.eye(2)[::-1] if orientation in (5, 6, 7, 8) else np.eye(2)
    flipped = np.array([orientation in (2, 3, 7, 8), orientation in (3, 4, 6, 7)])
    last = (np.array(shape[::-1]) - 1) @ turn
    return np.vstack([turn * np.where(flipped, -1, 1), last * flipped])
