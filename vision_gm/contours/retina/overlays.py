"""Painting out what is drawn over a retina: coloured marks on a grey image, and masked parts."""

import cv2
import numpy as np

from vision_gm.contours.intensity import disc, masked_blur, thumbnail

_GREY, _COLOURED = 0.02, 0.06  # differences between the channels, as shares of the brightest value
_MOSTLY_GREY = 0.35  # share of the lit pixels; a JPEG tints all that lies among dense scan lines
_WIDEST_STROKE = 11  # px
_FILL_SIGMAS = (24.0, 6.0, 2.0, 0.8)  # px; the finest that reaches a pixel fills it


def without_overlays(pixels: np.ndarray, outline: np.ndarray) -> np.ndarray | None:
    """Return a grey image's values with its coloured marks painted out; None for any other image.

    `outline` is that of the field of view, beyond which grey says nothing.
    """
    if pixels.ndim == 2 or pixels.dtype == bool:
        return None
    sample, stride = thumbnail(pixels[..., :3])
    field = np.zeros(sample.shape[:2], np.uint8)
    cv2.fillConvexPoly(field, np.rint(outline / stride).astype(np.int32), 1)
    high, low = _extremes(sample[::2, ::2])
    top = float(high.max(initial=0))
    lit = (field[::2, ::2] > 0) & (high > 0.1 * top) & (low < 0.97 * top)
    if not np.sum(lit & (high - low <= _GREY * top)) > _MOSTLY_GREY * lit.sum():
        return None
    high, low = _extremes(pixels)
    if (chroma := high - low).max() <= _COLOURED * top:
        return None
    grey = cv2.cvtColor(pixels[..., :3].astype(np.float32), cv2.COLOR_RGB2GRAY)
    # Compression spreads a line's colour beyond the line, and far less of its brightness.
    tinted = chroma > _COLOURED * top
    marks = tinted & (chroma > 0.12 * cv2.dilate(chroma, np.ones((5, 5), np.uint8)))
    # Under a wide tint the vessels still show, so only fine lines are taken out of it.
    wide = wide_parts(marks, _WIDEST_STROKE / 2)
    return filled_in(np.where(wide, cv2.medianBlur(grey, 5), grey), marks & ~wide)


def wide_parts(mask: np.ndarray, radius: float) -> np.ndarray:
    return cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, disc(radius)) > 0


def filled_in(grey: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return floats, with the holes filled from the pixels around them."""
    grey, known = grey.astype(np.float32), ~holes
    filled = np.full_like(grey, cv2.mean(grey, known.view(np.uint8))[0])
    for sigma in _FILL_SIGMAS:
        reach = masked_blur(known.astype(np.float32), np.ones_like(known), sigma)
        filled += (20 * reach).clip(0, 1) * (masked_blur(grey, known, sigma) - filled)
    return np.where(holes, filled, grey)


def _extremes(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the highest and the lowest of each pixel's three channels."""
    channels = [pixels[..., k].astype(np.float32) for k in range(3)]
    return np.maximum.reduce(channels), np.minimum.reduce(channels)
