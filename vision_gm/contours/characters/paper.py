"""Telling ink from paper, whatever their colours and however the paper is lit."""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.characters.marks import squareness
from vision_gm.contours.characters.settings import PAPER
from vision_gm.contours.intensity import blur, framed, quantile, resizable, resize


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
        grey = _grey(colour)
        window, light = _unpadded(grey)
        if window is not None:
            colour, grey = colour[window], _stretched(grey[window])
            corner = corner + (window[1].start, window[0].start)
        size = np.array(grey.shape[::-1])
        if (zoom := PAPER.largest_side / size.max()) < 1:
            width, height = np.rint(size * zoom).astype(int)
            grey, colour = resize(grey, width, height), np.atleast_3d(resize(colour, width, height))
        even = _is_flat(grey, 0) or _is_flat(grey, 1)
        light = _ink_is_light(grey, even) if light is None else light
        brightness = float(np.abs(colour).max()) or 1.0
        if (
            light and pixels.dtype == np.uint8 and brightness > 1
        ):  # Black has no brightness of its own.
            brightness = 255.0
        colour = colour * np.float32((1 if light else -1) / brightness)
        lit = np.ascontiguousarray(grey if light else 1 - grey)
        return cls(lit, colour, corner, size / grey.shape[::-1], even)


def _opaque(pixels: np.ndarray) -> np.ndarray:
    """As floats with one channel or three."""
    values = np.atleast_3d(resizable(pixels)).astype(np.float32)
    colour = values[..., :3]
    if values.shape[2] == 4 and np.ptp(values[..., 3]) > 0:
        alpha = values[..., 3:] / values[..., 3].max()
        shown = colour[alpha[..., 0] > 0.5]
        # A picture with clear corners keeps its colours; otherwise what is opaque is the ink.
        pictured = alpha.mean() > 0.5 and np.ptp(shown, axis=0).max() > 0.2 * shown.max()
        colour = colour * alpha + np.median(shown, axis=0) * (1 - alpha) if pictured else alpha
    if colour.shape[2] == 3 and not np.ptp(colour[::3, ::3], axis=2).any():
        return colour.mean(axis=2, keepdims=True)
    return colour


def _grey(colour: np.ndarray) -> np.ndarray:
    """Values in [0, 1], along the direction in which the colours differ most."""
    grey = colour[..., 0]
    if colour.shape[2] == 3:
        sample = colour.reshape(-1, 3)[:: max(grey.size // 200_000, 1)]
        axis = np.linalg.eigh(np.cov(sample.T, bias=True))[1][:, -1]
        grey = colour @ (axis * np.copysign(1, axis.sum())).astype(np.float32)
    return _stretched(grey)


def _stretched(grey: np.ndarray) -> np.ndarray:
    low, high = cv2.minMaxLoc(grey)[:2]
    return (grey - np.float32(low)) / np.float32(high - low or 1)


def _unpadded(grey: np.ndarray) -> tuple[tuple[slice, slice] | None, bool | None]:
    """The window within the flat bars that made a scan square, and whether its ink is light."""
    away = np.abs(grey - grey[0, 0])
    if np.count_nonzero(away) < 0.15 * away.size:
        return None, None
    for axis in (0, 1):
        across = away.T if axis else away
        if across[:, 0].max() > 0.03 or across[:, -1].max() > 0.03:
            continue
        # The paper of a scan runs all along the bars. A character only touches them.
        filled = np.flatnonzero(np.count_nonzero(across > 0.02, axis=0) > 0.85 * len(across))
        if len(filled) <= 6 or across.max() <= 0.03:
            continue
        low, high = np.flatnonzero(across.max(axis=0) > 0.03)[[0, -1]]
        if len(filled) > 0.75 * (high - low) and filled[0] <= low + 3 and filled[-1] >= high - 3:
            inner, whole = slice(filled[0] + 1, filled[-1]), slice(0, None)
            window = (inner, whole) if axis else (whole, inner)
            if len(np.unique(grey[window])) > 16 and np.median(away[window]) < 0.97:
                near = quantile(away[window], 0.3) < 0.55
                return window, bool(grey[0, 0] < 0.5) if near else None
    return None, None


def _is_flat(grey: np.ndarray, tone: float) -> bool:
    return int(np.count_nonzero(np.abs(grey - tone) < 0.02)) > PAPER.flat_share * grey.size


def _ink_is_light(grey: np.ndarray, even: bool) -> bool:
    """Ink is the side with less border and corners, more tones, thinner parts and fewer pieces."""
    if not np.ptp(grey):
        return False
    if not even:
        detail = grey - blur(grey, max(grey.shape) / 12)
        skew = np.mean(detail**3) / (np.mean(np.abs(detail) ** 3) + 1e-12)
        if abs(skew) > 0.4:
            return bool(skew > 0)
    light = grey > (grey.min() + grey.max()) / 2
    border = np.concatenate([light[0], light[-1], light[:, 0], light[:, -1]])
    inset = max(min(grey.shape) // 16, 2)
    within = light[inset:-inset, inset:-inset]
    if border.all() == border.any() and within.size and within.any() and not within.all():
        ring = np.concatenate([within[0], within[-1], within[:, 0], within[:, -1]])
        other = np.count_nonzero(ring != border[0]) / len(ring)
        if (
            even and other < 0.1 and np.count_nonzero(light != border[0]) < 0.35 * light.size
        ):  # a clear margin
            return not border[0]
        inner = grey[inset:-inset, inset:-inset]
        if other > 0.6 and min(within.shape) > 16 and squareness(inner) < 0.6:  # a box at the edge
            return _ink_is_light(inner, even)
    corners = light[:: max(len(light) - 1, 1), :: max(light.shape[1] - 1, 1)]
    flatter = np.mean(grey[~light] < grey.min() + 0.02) - np.mean(grey[light] > grey.max() - 0.02)
    depth, pieces = np.log(_build(~light) / _build(light))
    signs = [0.5 - border.mean(), 0.5 - corners.mean(), flatter, depth, pieces]
    return bool(np.dot(PAPER.polarity_weights, signs) > PAPER.dark_bias)


def _build(mask: np.ndarray) -> np.ndarray:
    """The half width of the mask's thickest part, and the number of its sizeable pieces."""
    padded = framed(mask, 1).view(np.uint8)
    areas = cv2.connectedComponentsWithStats(padded)[2][1:, cv2.CC_STAT_AREA]
    pieces = max(np.count_nonzero(areas > 0.004 * mask.size), 1)
    return np.array([cv2.distanceTransform(padded, cv2.DIST_L2, 3).max(), pieces])


def paper_tone(lit: np.ndarray) -> np.ndarray | float:
    """The paper's tone, given that ink is lighter."""
    if np.count_nonzero(lit) < 0.35 * lit.size:
        return 0.0
    tone = quantile(lit, 0.2)
    if _is_flat(lit, tone) and quantile(lit, 0.25) - quantile(lit, 0.05) < 0.01:
        shaded = np.mean((lit > tone + 0.05) & (lit < 0.6)) > 0.35
        if not shaded or lit.size < 1024:
            return tone
    width = 2 * round(PAPER.widest_stroke * max(lit.shape) / 2) + 3
    padded = cv2.copyMakeBorder(blur(lit, 1.0), *[width] * 4, cv2.BORDER_REPLICATE)
    floor = cv2.morphologyEx(padded, cv2.MORPH_OPEN, np.ones((width, width), np.uint8))
    floor = floor[width:-width, width:-width]
    return floor + quantile(lit - floor, 0.3)


def along_ink_colour(colour: np.ndarray) -> np.ndarray:
    """Of differences from the paper: the mix of channels in which ink best stands out from it."""
    if colour.shape[2] == 1:
        return colour[..., 0]
    height, width = colour.shape[:2]
    middle = np.outer(np.hanning(height + 2)[1:-1], np.hanning(width + 2)[1:-1]).ravel() ** 0.5
    stride = 1 + colour.size // 60_000
    pixels, middle = colour.reshape(-1, 3)[::stride], middle[::stride]
    strength = np.linalg.norm(pixels, axis=1)
    inkiness = strength * middle
    ink = pixels[inkiness >= quantile(inkiness, 1 - PAPER.inkiest)].mean(axis=0)
    paper = pixels[strength <= quantile(strength, PAPER.plainest)]
    spread = paper.T @ paper / len(paper)
    mix = np.linalg.solve(spread + (PAPER.colour_floor * np.trace(spread) + 1e-8) * np.eye(3), ink)
    along = colour @ (mix * np.abs(ink).max() / (mix @ ink + 1e-12)).astype(np.float32)
    # Whitening must not blow a speck of another colour up beyond its real contrast.
    return np.minimum(along, 1.2 * np.maximum.reduce(cv2.split(np.abs(colour))))
