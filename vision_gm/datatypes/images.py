"""An image as its file stores it: the pixel values, their calibration, and how they are displayed.

The readers in `io.images` produce a `StoredImage`, and the writers take one. Warping resamples its
stored values, whereas tracing works on its displayed `picture`.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from vision_gm.datatypes.masks import looks_like_labels

GREY_SIDE = 32
"""The side, in pixels, of the square grey scan that is kept for each character."""

MICROMETRES_PER_UNIT = {
    "pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "µm": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6, "in": 25_400.0,
}  # fmt: skip
SECONDS_PER_UNIT = {"µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
PIXEL_UNITS = (*MICROMETRES_PER_UNIT, "deg", "arcmin", "arcsec")
"""The units of length and of angle in which a pixel's size may be stated."""

# The EXIF orientations that mirror the stored x axis, that mirror the stored y axis, and that then
# swap the two axes.
ORIENTATIONS_FLIPPING_X = (2, 3, 7, 8)
ORIENTATIONS_FLIPPING_Y = (3, 4, 6, 7)
ORIENTATIONS_SWAPPING_AXES = (5, 6, 7, 8)

_POLYNOMIAL_FUNCTIONS = range(4)  # ImageJ's numbers for its calibration functions of degree 1 to 4
# A palette is smooth if it has more than _FEW_COLOUR_STEPS steps from one colour to the next, and
# 95% of them change no channel by more than _MAX_COLOUR_STEP out of 255.
_FEW_COLOUR_STEPS = 16
_MAX_COLOUR_STEP = 40


@dataclass(frozen=True, eq=False)
class ImageCalibration:
    """What a file states about its pixel size, frame interval, value scale and display colours.

    Units come from fixed lists, so that no free text of an input, such as a patient's name, can
    reach an output.
    """

    pixel_size: tuple[float, float] | None = None  # a pixel's width and height, in `unit`
    depth_spacing: float | None = None  # the distance between the slices of a Z stack
    unit: str = ""  # one of PIXEL_UNITS, or empty if none is stated
    interval: float | None = None  # the time between frames, in `time_unit`
    time_unit: str = "s"
    display: dict[str, Any] = field(default_factory=dict)  # ImageJ's lookup tables, ranges and mode
    colormap: np.ndarray | None = None  # TIFF's colour map, of shape (3, n)
    depth_unit: str = ""  # the unit of `depth_spacing`; empty means `unit`
    # ImageJ's calibration of values: the function "cf", coefficients "c0" to "c4" and unit "vunit".
    values: dict[str, Any] = field(default_factory=dict)
    no_data: float | None = None  # the value of pixels that hold no measurement

    @property
    def has_pixel_size(self) -> bool:
        """Whether a real pixel size is stated. Many programs write 1 x 1 with no unit instead."""
        return bool(self.pixel_size and (self.unit or self.pixel_size != (1, 1)))

    @property
    def is_measured(self) -> bool:
        """Whether the image states a calibration of its values, a no-data value or a pixel size.

        A pixel size without a unit does not count. Nor does one in inches, which is meant for
        printing.
        """
        return bool(
            self.values
            or self.no_data is not None
            or (self.pixel_size and self.unit not in ("", "in"))
        )

    @property
    def value_polynomial(self) -> np.polynomial.Polynomial | None:
        """The polynomial that maps stored values to calibrated ones, or None if there is none."""
        if self.values.get("cf") not in _POLYNOMIAL_FUNCTIONS:
            return None
        degree = self.values["cf"] + 1
        return np.polynomial.Polynomial([self.values.get(f"c{k}", 0) for k in range(degree + 1)])

    @property
    def interval_seconds(self) -> float | None:
        """The time between frames in seconds, or None if it is not stated."""
        if self.interval is None:
            return None
        return self.interval * SECONDS_PER_UNIT[self.time_unit]

    def with_pixel_size(self, size: tuple[float, float], unit: str) -> "ImageCalibration":
        """Return a copy with another (x, y) pixel size. The spacing in depth keeps its old unit."""
        depth_unit = (self.depth_unit or self.unit) if self.depth_spacing else ""
        return replace(self, pixel_size=size, unit=unit, depth_unit=depth_unit)

    def contradicts(self, other: "ImageCalibration") -> bool:
        """Return whether both state a pixel size or a frame interval, and differ by over 1%."""
        pairs = zip(self._in_standard_units(), other._in_standard_units(), strict=True)
        return any(a and b and not math.isclose(a, b, rel_tol=0.01) for a, b in pairs)

    def _in_standard_units(self) -> list[float | None]:
        """Return the pixel width and height in µm, and the frame interval in seconds.

        A value that is not stated is 0 or None. A size whose unit is no length is not converted.
        """
        scale = MICROMETRES_PER_UNIT.get(self.unit, 1)
        width, height = self.pixel_size or (0, 0)
        return [width * scale, height * scale, self.interval_seconds]


class FileGeometry(NamedTuple):
    """An image file's orientation, pixel spacing and origin, which a transform keeps.

    The first five fields describe the pixel grid as ITK reads it, for exporting a transform. The
    others give the pixel size with which lengths are measured.
    """

    orientation: int = 1  # the EXIF orientation, which ITK does not apply
    # The spacings are in mm, along the stored axes. They are None if ITK's values are unknown.
    x_spacing: float | None = 1.0
    y_spacing: float | None = 1.0
    # The origin is the position of the first stored pixel. It is None if ITK rotates the grid.
    x_origin: float | None = 0.0
    y_origin: float | None = 0.0
    pixel_width: float | None = None  # a pixel's physical width, in `unit`
    pixel_height: float | None = None
    unit: str = ""

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        """A pixel's (width, height) in `unit`, or None if either is not known."""
        if self.pixel_width and self.pixel_height:
            return self.pixel_width, self.pixel_height
        return None

    def with_pixel_size_of(self, calibration: ImageCalibration | None) -> "FileGeometry":
        """Return a copy with the calibration's pixel size and unit, if it states a pixel size.

        Otherwise it is returned unchanged. A size of 1 x 1 without a unit counts as not stated.
        """
        if not (calibration and calibration.pixel_size and calibration.has_pixel_size):
            return self
        width, height = calibration.pixel_size
        return self._replace(pixel_width=width, pixel_height=height, unit=calibration.unit)


@dataclass(frozen=True)
class StoredImage:
    """One image or frame, with the pixel values that its file stores and the file's metadata.

    `pixels` is upright, of shape (height, width) or (height, width, channels). The palette, the
    inversion and the bit depth are not applied to it; `picture` applies them.
    """

    pixels: np.ndarray
    palette: np.ndarray | None = None  # rows of RGB or RGBA, which the pixels index
    lookup: bool = False  # whether the palette only colours values that are measurements or labels
    inverted: bool = False  # whether the lowest value is displayed as white
    colour: bool = True  # whether the channels are grey or RGB (and alpha), not separate signals
    bits: int | None = None  # the bits in use; None means all those of the dtype
    pages: int = 1  # the number of pages or frames in the file
    stack: tuple[tuple[str, int], ...] = ()  # those pages' axes, such as (("T", 20), ("Z", 5))
    geometry: FileGeometry | None = None  # the file's pixel grid; None if there is no file
    calibration: ImageCalibration | None = None
    # The remaining fields describe a frame of a recording.
    depths: int = 1  # the number of Z slices along the last axis, each with all its channels
    channels_first: bool = False  # whether its .npy file has the channels before the rows
    time: float | None = None  # seconds after the first frame of its file, where that is stated

    @property
    def has_smooth_palette(self) -> bool:
        """Whether the palette's colours change gradually over the values that the image uses.

        An interpolated value then gets a colour between those of its neighbours. A palette of which
        only a few entries are used is never smooth.
        """
        assert self.palette is not None
        lowest, highest = int(self.pixels.min()), int(self.pixels.max())
        used = self.palette[lowest % len(self.palette) : highest + 1]
        steps = np.abs(np.diff(used.astype(int), axis=0)).max(axis=1)
        return len(steps) > _FEW_COLOUR_STEPS and bool(np.quantile(steps, 0.95) <= _MAX_COLOUR_STEP)

    @property
    def is_mask(self) -> bool:
        """Whether the values look like labels, and not a photograph or a map of some quantity."""
        indexed = self.palette is not None and not self.has_smooth_palette
        return looks_like_labels(self.pixels, indexed=indexed)

    @property
    def no_data(self) -> float | None:
        """The value that the file declares for pixels without a measurement, or None."""
        return self.calibration.no_data if self.calibration else None

    def layers(self) -> list["StoredImage"]:
        """Split the image into its layers: the parts that must be resampled independently.

        Separate signals, such as fluorescence channels or Z slices, give a 2-D image each. A grey
        or colour image, with or without alpha, is a single layer. An image of several Z slices, or
        of more than four channels, is always split into single channels.
        """
        if self.pixels.ndim == 2:
            return [self]
        if self.colour and self.depths == 1 and self.pixels.shape[2] <= 4:
            return [self]
        channels = np.moveaxis(self.pixels, 2, 0)
        return [replace(self, pixels=np.ascontiguousarray(channel)) for channel in channels]

    def without_interval(self) -> "StoredImage":
        """Return a copy that states no frame interval, for a stack that omits some frames."""
        calibration = replace(self.calibration, interval=None) if self.calibration else None
        return replace(self, calibration=calibration)

    @property
    def value_calibration(self) -> dict[str, Any]:
        """The file's calibration of values, in ImageJ's terms; empty if it states none."""
        return self.calibration.values if self.calibration else {}

    def as_displayed(self) -> "StoredImage":
        """Return a copy whose pixels are the displayed `picture`, in grey, RGB or RGBA.

        The pixel size, the timing and the stack's axes are kept. If a palette, an inversion or the
        averaging of channels has replaced the stored values, what the file states about those
        values is dropped.
        """
        pixels = self.picture()
        calibration = self.calibration
        has_new_values = self.inverted or pixels.size != self.pixels.size
        if calibration and has_new_values:
            calibration = replace(calibration, values={}, no_data=None, colormap=None, display={})
        return replace(
            self,
            pixels=np.ascontiguousarray(pixels),
            palette=None,
            lookup=False,
            inverted=False,
            colour=True,
            bits=None,
            calibration=calibration,
        )

    def picture(self) -> np.ndarray:
        """Return the image as a viewer displays it, in grey, RGB or RGBA.

        The palette or the inversion is applied. Three separate channels are taken for RGB, and any
        other number are averaged, after each is divided by its peak. Integers of fewer than 8 bits
        are stretched to the 8-bit range; deeper values are not rescaled.
        """
        pixels = self.pixels
        if self.palette is not None:
            highest = int(pixels.max())
            if self.lookup and highest >= len(self.palette):
                # ImageJ spreads a table of 256 colours over the range of a deeper image.
                pixels = (pixels / highest * (len(self.palette) - 1)).astype(np.intp)
            return self.palette.take(pixels, axis=0, mode="clip")
        if self.inverted:
            pixels = _invert(pixels, self.bits or 8 * pixels.itemsize)
        if self.bits and self.bits < 8 and pixels.dtype == np.uint8:
            pixels = pixels * np.uint8(255 // (2**self.bits - 1))
        if pixels.ndim != 3:
            return pixels
        channels = pixels.shape[2]
        if not self.colour and channels not in (1, 3):
            peaks = np.abs(pixels).max(axis=(0, 1)).astype(np.float32)
            return (pixels / np.where(peaks, peaks, 1)).mean(axis=2, dtype=np.float32)
        if channels == 1:
            return pixels[..., 0]
        if channels == 2:  # Grey with alpha becomes RGBA.
            return pixels[..., [0, 0, 0, 1]]
        return pixels


def _invert(pixels: np.ndarray, bits: int) -> np.ndarray:
    """Return the negative of an image, by subtracting each value from that of white.

    White is 2^`bits` - 1 for unsigned integers, -1 for signed ones, and the maximum for floats.
    """
    white = {"f": pixels.max(), "u": 2**bits - 1, "i": -1}[pixels.dtype.kind]
    return white - pixels


def make_upright(pixels: np.ndarray, orientation: Any) -> np.ndarray:
    """Flip and transpose a file's pixels as its EXIF `orientation` (1 to 8) says to show them."""
    if orientation in ORIENTATIONS_FLIPPING_X:
        pixels = pixels[:, ::-1]
    if orientation in ORIENTATIONS_FLIPPING_Y:
        pixels = pixels[::-1]
    return pixels.swapaxes(0, 1) if orientation in ORIENTATIONS_SWAPPING_AXES else pixels


def to_file_orientation(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """Return an upright image as a file with this EXIF orientation stores it."""
    # The two quarter rotations undo each other, and every other orientation undoes itself.
    inverse = {6: 8, 8: 6}.get(orientation, orientation)
    return np.ascontiguousarray(make_upright(pixels, inverse))


def upright_to_file_matrix(orientation: int, shape: tuple[int, int]) -> np.ndarray:
    """Return the 3 x 2 matrix that maps a row (x, y, 1) of the upright image to the file's (x, y).

    `orientation` is the file's EXIF orientation, and `shape` the upright image's (height, width).
    """
    height, width = shape
    swap = np.eye(2)[::-1] if orientation in ORIENTATIONS_SWAPPING_AXES else np.eye(2)
    flipped = np.array(
        [orientation in ORIENTATIONS_FLIPPING_X, orientation in ORIENTATIONS_FLIPPING_Y]
    )
    last_pixel = (np.array([width, height]) - 1) @ swap
    return np.vstack([swap * np.where(flipped, -1, 1), last_pixel * flipped])
