"""An image of any kind as a scan: opaque, without padding, and with its ink high."""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.characters.marks import squareness
from vision_gm.contours.characters.settings import PADDING, POLARITY, SCAN
from vision_gm.contours.intensity import blur, framed, quantile, resizable, resize

_COLOUR_SAMPLE = 200_000  # pixels

Window = tuple[slice, slice]


class Scan(NamedTuple):
    """An image in which ink is high. Its pixel p lies at ``corner + step * (p + 0.5) - 0.5``."""

    grey: np.ndarray  # from 0 to 1
    colour: np.ndarray  # (height, width, 1 or 3), in units of the paper's brightness
    corner: np.ndarray
    step: np.ndarray
    even: bool  # the paper has one tone, as in a drawing or a cleaned scan

    @classmethod
    def of(cls, pixels: np.ndarray, corner: np.ndarray) -> "Scan":
        """`corner` is where these pixels lie in the whole image."""
        colour = _opaque(pixels)
        grey, light = _grey(colour), None
        if window := _within_padding(grey):
            light = _light_by_padding(grey, window)
            colour, grey = colour[window], _stretched(grey[window])
            corner = corner + (window[1].start, window[0].start)
        size = np.array(grey.shape[::-1])
        if (zoom := SCAN.largest_side / size.max()) < 1:
            width, height = np.rint(size * zoom).astype(int)
            grey, colour = resize(grey, width, height), np.atleast_3d(resize(colour, width, height))
        even = is_flat(grey, 0) or is_flat(grey, 1)
        light = _ink_is_light(grey, even) if light is None else light
        brightness = float(np.abs(colour).max()) or 1.0
        if light and pixels.dtype == np.uint8 and brightness > 1:
            brightness = 255.0  # Black paper has no brightness of its own.
        colour = colour * np.float32((1 if light else -1) / brightness)
        lit = np.ascontiguousarray(grey if light else 1 - grey)
        return cls(lit, colour, corner, size / grey.shape[::-1], even)


def is_flat(grey: np.ndarray, tone: float) -> bool:
    same = np.abs(grey - tone) < SCAN.same_tone
    return int(np.count_nonzero(same)) > SCAN.flat_share * grey.size


def _opaque(pixels: np.ndarray) -> np.ndarray:
    """As floats with one channel or three."""
    values = np.atleast_3d(resizable(pixels)).astype(np.float32)
    colour = values[..., :3]
    if values.shape[2] == 4 and np.ptp(values[..., 3]) > 0:
        alpha = values[..., 3:] / values[..., 3].max()
        shown = colour[alpha[..., 0] > 0.5]
        # A picture with clear corners keeps its colours; otherwise what is opaque is the ink.
        varied = np.ptp(shown, axis=0).max() > SCAN.picture_range * shown.max()
        is_picture = varied and alpha.mean() > 0.5
        colour = colour * alpha + np.median(shown, axis=0) * (1 - alpha) if is_picture else alpha
    if colour.shape[2] == 3 and not np.ptp(colour[::3, ::3], axis=2).any():
        return colour.mean(axis=2, keepdims=True)
    return colour


def _grey(colour: np.ndarray) -> np.ndarray:
    """Values in [0, 1], along the direction in which the colours differ most."""
    grey = colour[..., 0]
    if colour.shape[2] == 3:
        sample = colour.reshape(-1, 3)[:: max(grey.size // _COLOUR_SAMPLE, 1)]
        axis = np.linalg.eigh(np.cov(sample.T, bias=True))[1][:, -1]
        grey = colour @ (axis * np.copysign(1, axis.sum())).astype(np.float32)
    return _stretched(grey)


def _stretched(grey: np.ndarray) -> np.ndarray:
    low, high = cv2.minMaxLoc(grey)[:2]
    return (grey - np.float32(low)) / np.float32(high - low or 1)


def _within_padding(grey: np.ndarray) -> Window | None:
    """The part between the flat bars that made a scan square, if there are any."""
    away, whole = np.abs(grey - grey[0, 0]), slice(0, None)
    if np.count_nonzero(away) < PADDING.least_paper * away.size:
        return None
    for upright_bars in (True, False):
        if inner := _between_bars(away if upright_bars else away.T):
            window = (whole, inner) if upright_bars else (inner, whole)
            has_grain = len(np.unique(grey[window])) >= PADDING.least_tones
            if has_grain and np.median(away[window]) < PADDING.opposite:
                return window
    return None


def _between_bars(away: np.ndarray) -> slice | None:
    """The paper of a scan runs all along the bars at its sides. A character only touches them."""
    marked = np.flatnonzero(away.max(axis=0) > PADDING.tolerance)
    if not len(marked) or marked[0] == 0 or marked[-1] == away.shape[1] - 1:
        return None
    counts = np.count_nonzero(away > SCAN.same_tone, axis=0)
    filled = np.flatnonzero(counts > PADDING.filled * len(away))
    if len(filled) < PADDING.least_columns or len(filled) <= PADDING.solid * np.ptp(marked):
        return None
    soft_edge = max(filled[0] - marked[0], marked[-1] - filled[-1])
    return slice(filled[0] + 1, filled[-1]) if soft_edge <= PADDING.soft_edge else None


def _light_by_padding(grey: np.ndarray, window: Window) -> bool | None:
    """Bars that are near the paper's tone were meant as paper. Others say nothing."""
    share, tone = PADDING.like_paper
    if quantile(np.abs(grey[window] - grey[0, 0]), share) >= tone:
        return None
    return bool(grey[0, 0] < 0.5)


def _ink_is_light(grey: np.ndarray, even: bool) -> bool:
    if not np.ptp(grey):
        return False
    if not even:
        detail = grey - blur(grey, POLARITY.detail * max(grey.shape))
        skew = np.mean(detail**3) / (np.mean(np.abs(detail) ** 3) + 1e-12)
        if abs(skew) > POLARITY.clear_skew:
            return bool(skew > 0)
    light = grey > (grey.min() + grey.max()) / 2
    border, inset = _border(light), max(int(POLARITY.inset * min(grey.shape)), 2)
    inner = np.s_[inset:-inset, inset:-inset]
    if border.all() == border.any() and light[inner].any() and not light[inner].all():
        on_ring = np.mean(_border(light[inner]) != border[0])
        is_box = on_ring > POLARITY.boxed and min(light[inner].shape) > POLARITY.least_boxed
        if is_box and squareness(grey[inner]) < POLARITY.box_like:
            return _ink_is_light(grey[inner], even)
    return bool(np.dot(POLARITY.weights, _signs_of_light_ink(grey, light)) > POLARITY.dark_bias)


def _signs_of_light_ink(grey: np.ndarray, light: np.ndarray) -> list[float]:
    """Ink is the side with less border and corners, more tones, thinner parts and fewer pieces."""
    corners = light[:: max(len(light) - 1, 1), :: max(light.shape[1] - 1, 1)]
    flat_dark = np.mean(grey[~light] < grey.min() + SCAN.same_tone)
    flat_light = np.mean(grey[light] > grey.max() - SCAN.same_tone)
    depth, pieces = np.log(_depth_and_pieces(~light) / _depth_and_pieces(light))
    return [
        0.5 - _border(light).mean(),
        0.5 - corners.mean(),
        flat_dark - flat_light,
        depth,
        pieces,
    ]


def _border(image: np.ndarray) -> np.ndarray:
    return np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])


def _depth_and_pieces(mask: np.ndarray) -> np.ndarray:
    """The half width of the mask's thickest part, and the number of its sizeable pieces."""
    padded = framed(mask, 1).view(np.uint8)
    areas = cv2.connectedComponentsWithStats(padded)[2][1:, cv2.CC_STAT_AREA]
    pieces = max(np.count_nonzero(areas > POLARITY.least_piece * mask.size), 1)
    return np.array([cv2.distanceTransform(padded, cv2.DIST_L2, 3).max(), pieces])
