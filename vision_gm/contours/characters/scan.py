"""Bringing a character's image of any kind into one form: opaque, unpadded, and with its ink high.

`find_readings` begins with `prepare_scan`, which leaves it to polarity.py to judge whether the ink
is lighter or darker than the paper. Intensities run from 0 to 1 over the image's range.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.characters.polarity import SAME_INTENSITY, Polarity, judge_polarity
from vision_gm.contours.filters import Window, as_resizable, quantile, resize

_MAX_SIDE = 400  # px; a larger image is searched for its ink at this size
_COLOUR_SAMPLE_SIZE = 200_000  # pixels
_MIN_FLAT_FRACTION = 0.2  # Paper is uniform if this fraction of the pixels have its very intensity.
_MIN_PICTURE_RANGE = 0.2  # A partly transparent image keeps its colours if they vary by this much.

# Padding, which is the pair of flat bars that some data sets add to make a scan square
_MIN_SCAN_FRACTION = 0.15  # fraction of the image that must differ from the bars
_BAR_TOLERANCE = 0.03  # intensity within which a bar is flat
_MIN_COLUMN_FILL = 0.85  # A column is filled if this fraction of it differs from the bars.
_MIN_SCAN_COLUMNS = 7
_MIN_FILLED_COLUMNS = 0.75  # fraction of the columns between the bars that must be filled
_MAX_SOFT_EDGE = 3  # px between a bar and the scan
_MIN_GRAIN_LEVELS = 17  # distinct intensities in real paper
_BOLD_INK_CONTRAST = 0.97  # What differs from the bars by this much is bold ink, and not paper.
# The bars were meant as paper if this fraction of the scan is like them.
_PAPER_LIKE_FRACTION = 0.3
_PAPER_LIKE_CONTRAST = 0.55  # A pixel is like the bars if it differs from them by less than this.


class Scan(NamedTuple):
    """A character's image in which ink has higher values than paper.

    Pixel p, as (x, y), lies at ``corner + step * (p + 0.5) - 0.5`` in the original image.
    """

    grey: np.ndarray  # from 0 to 1
    colour: np.ndarray  # (height, width, 1 or 3), in units of the paper's brightness
    corner: np.ndarray
    step: np.ndarray
    is_uniform: bool  # whether the paper has one intensity, as in a drawing or a cleaned scan
    polarity: Polarity  # whether the ink was light in the original image


def prepare_scan(pixels: np.ndarray, corner: np.ndarray, is_light: bool | None = None) -> Scan:
    """Make an image opaque, cut off its padding, limit its size, and invert it if its ink is dark.

    `corner` is the (x, y) position of these pixels in the whole image, of which they may be a crop.
    `is_light` gives the ink's polarity, and None has it judged. It is also judged for strokes on a
    transparent ground, which have no paper to be lighter than. The result holds a grey copy from 0
    to 1, a colour copy, their place in the whole image, and whether the paper has one intensity.
    """
    colour, is_opacity = _remove_alpha(pixels)
    grey = _principal_grey(colour)
    polarity = (
        None if is_light is None or is_opacity else Polarity(is_light, is_clear=True, is_given=True)
    )
    window = _find_unpadded_part(grey)
    if window is not None:
        polarity = polarity or _polarity_from_padding(grey, window)
        colour, grey = colour[window], _stretch_range(grey[window])
        rows, columns = window
        corner = corner + (columns.start, rows.start)

    size = np.array(grey.shape[::-1])
    zoom = _MAX_SIDE / size.max()
    if zoom < 1:
        width, height = np.rint(size * zoom).astype(int)
        grey = resize(grey, width, height)
        colour = np.atleast_3d(resize(colour, width, height))

    is_uniform = has_flat_area(grey, intensity=0) or has_flat_area(grey, intensity=1)
    polarity = polarity or judge_polarity(grey, is_uniform)
    is_light = polarity.is_light
    brightness = float(np.abs(colour).max()) or 1.0
    if is_light and pixels.dtype == np.uint8 and brightness > 1:
        brightness = 255.0  # Black paper gives no scale, so the full range is used.
    sign = 1 if is_light else -1
    return Scan(
        grey=np.ascontiguousarray(grey if is_light else 1 - grey),
        colour=colour * np.float32(sign / brightness),
        corner=corner,
        step=size / grey.shape[::-1],
        is_uniform=is_uniform,
        polarity=polarity,
    )


def has_flat_area(grey: np.ndarray, intensity: float) -> bool:
    """Return whether over a fifth of the pixels have almost exactly this intensity.

    Clean paper has such an area. The pixels need not be connected.
    """
    is_same = np.abs(grey - intensity) < SAME_INTENSITY
    return int(np.count_nonzero(is_same)) > _MIN_FLAT_FRACTION * grey.size


def _remove_alpha(pixels: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the image as opaque float32 in one or three channels, and whether it is its opacity.

    A partly transparent image keeps its colours if it is mostly opaque and they vary, and its
    transparent parts take the median colour. Otherwise its opacity itself is returned, as the ink.
    """
    values = np.atleast_3d(as_resizable(pixels)).astype(np.float32)
    colour = values[..., :3]
    if values.shape[2] == 4 and np.ptp(values[..., 3]) > 0:
        alpha = values[..., 3:] / values[..., 3].max()
        visible = colour[alpha[..., 0] > 0.5]
        is_varied = np.ptp(visible, axis=0).max() > _MIN_PICTURE_RANGE * visible.max()
        if not (is_varied and alpha.mean() > 0.5):
            return alpha, True
        colour = colour * alpha + np.median(visible, axis=0) * (1 - alpha)
    if colour.shape[2] == 3 and not np.ptp(colour[::3, ::3], axis=2).any():
        return colour.mean(axis=2, keepdims=True), False
    return colour, False


def _principal_grey(colour: np.ndarray) -> np.ndarray:
    """Return grey values from 0 to 1, taken along the principal component of the colours."""
    grey = colour[..., 0]
    if colour.shape[2] == 3:
        sample = colour.reshape(-1, 3)[:: max(grey.size // _COLOUR_SAMPLE_SIZE, 1)]
        _, eigenvectors = np.linalg.eigh(np.cov(sample.T, bias=True))
        axis = eigenvectors[:, -1]
        grey = colour @ (axis * np.copysign(1, axis.sum())).astype(np.float32)
    return _stretch_range(grey)


def _stretch_range(grey: np.ndarray) -> np.ndarray:
    """Return the image scaled so that its minimum is 0 and its maximum is 1."""
    low, high, _, _ = cv2.minMaxLoc(grey)
    return (grey - np.float32(low)) / np.float32(high - low or 1)


def _find_unpadded_part(grey: np.ndarray) -> Window | None:
    """Return the window between two flat bars that pad a scan to a square; None if it has none.

    The window is slices of rows and columns. The bars lie at two opposite sides, and the image need
    not be square. What lies between them must have the grain of real paper, so that a bold stroke
    is not taken for a scan.
    """
    difference = np.abs(grey - grey[0, 0])
    if np.count_nonzero(difference) < _MIN_SCAN_FRACTION * difference.size:
        return None
    everything = slice(0, None)
    for has_vertical_bars in (True, False):
        inner = _columns_between_bars(difference if has_vertical_bars else difference.T)
        if inner is None:
            continue
        window = (everything, inner) if has_vertical_bars else (inner, everything)
        has_grain = len(np.unique(grey[window])) >= _MIN_GRAIN_LEVELS
        if has_grain and np.median(difference[window]) < _BOLD_INK_CONTRAST:
            return window
    return None


def _columns_between_bars(difference: np.ndarray) -> slice | None:
    """Return the columns between flat bars at an image's left and right; None if it has no bars.

    `difference` is each pixel's distance from the bars' intensity. The paper of a scan runs all
    along its bars, whereas a character on a flat background only touches them.
    """
    marked = np.flatnonzero((difference > _BAR_TOLERANCE).any(axis=0))
    if not len(marked) or marked[0] == 0 or marked[-1] == difference.shape[1] - 1:
        return None
    counts = np.count_nonzero(difference > SAME_INTENSITY, axis=0)
    filled = np.flatnonzero(counts > _MIN_COLUMN_FILL * len(difference))
    if len(filled) < _MIN_SCAN_COLUMNS or len(filled) <= _MIN_FILLED_COLUMNS * np.ptp(marked):
        return None
    soft_edge = max(filled[0] - marked[0], marked[-1] - filled[-1])
    return slice(filled[0] + 1, filled[-1]) if soft_edge <= _MAX_SOFT_EDGE else None


def _polarity_from_padding(grey: np.ndarray, window: Window) -> Polarity | None:
    """Return whether the ink is light, judged by the padding around `window`; None if unclear.

    Padding that is near the paper's intensity was meant as paper, so dark padding means light ink.
    Padding that is far from most intensities in the window gives None.
    """
    padding = grey[0, 0]
    if quantile(np.abs(grey[window] - padding), _PAPER_LIKE_FRACTION) >= _PAPER_LIKE_CONTRAST:
        return None
    return Polarity(is_light=bool(padding < 0.5), is_clear=True, is_given=True)
