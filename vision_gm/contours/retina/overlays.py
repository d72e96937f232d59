"""Painting out what is drawn over a retina: coloured overlays on a grey image, and masked parts.

`crop_fundus` does this before tracing, so that an OCT viewer's scan lines, or whatever the user's
mask hides, are not taken for vessels.
"""

import cv2
import numpy as np

from vision_gm.contours.filters import disc, masked_blur, thumbnail

# Chroma is the difference between a pixel's channels, here as a fraction of the brightest value.
_MAX_GREY_CHROMA = 0.02
_MIN_OVERLAY_CHROMA = 0.06
# This fraction of the lit pixels must be grey. It is low, since JPEG compression tints all that
# lies among dense scan lines.
_MIN_GREY_FRACTION = 0.35
_MAX_STROKE_WIDTH = 11  # px
_FILL_SIGMAS = (24.0, 6.0, 2.0, 0.8)  # px; the finest blur that reaches a pixel fills it


def remove_overlays(pixels: np.ndarray, outline: np.ndarray) -> np.ndarray | None:
    """Return the grey values of a grey image that has coloured overlays, with those painted out.

    Any other image gives None. Greyness is judged only within `outline`, the (x, y) corners of the
    field of view, since the surround of a colour photograph is grey too. A wide patch of colour is
    only median-filtered, since the vessels still show through it.
    """
    if pixels.ndim == 2 or pixels.dtype == bool:
        return None
    sample, stride = thumbnail(pixels[..., :3])
    field = np.zeros(sample.shape[:2], np.uint8)
    cv2.fillConvexPoly(field, np.rint(outline / stride).astype(np.int32), 1)
    high, low = _channel_extremes(sample[::2, ::2])
    brightest = float(high.max(initial=0))
    lit = (field[::2, ::2] > 0) & (high > 0.1 * brightest) & (low < 0.97 * brightest)
    is_grey = lit & (high - low <= _MAX_GREY_CHROMA * brightest)
    if is_grey.sum() <= _MIN_GREY_FRACTION * lit.sum():
        return None

    high, low = _channel_extremes(pixels)
    chroma = high - low
    if chroma.max() <= _MIN_OVERLAY_CHROMA * brightest:
        return None
    grey = cv2.cvtColor(pixels[..., :3].astype(np.float32), cv2.COLOR_RGB2GRAY)
    # Compression spreads a line's colour beyond the line, and far less of its brightness.
    tinted = chroma > _MIN_OVERLAY_CHROMA * brightest
    overlays = tinted & (chroma > 0.12 * cv2.dilate(chroma, np.ones((5, 5), np.uint8)))
    # Under a wide tint the vessels still show, so only fine lines are taken out of it.
    wide = wide_parts(overlays, _MAX_STROKE_WIDTH / 2)
    return fill_holes(np.where(wide, cv2.medianBlur(grey, 5), grey), overlays & ~wide)


def wide_parts(mask: np.ndarray, radius: float) -> np.ndarray:
    """Return the parts of a boolean mask in which a disc of `radius` pixels fits: its opening."""
    return cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, disc(radius)) > 0


def fill_holes(grey: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return the image as float32, with the pixels in the mask `holes` filled from around them."""
    grey = grey.astype(np.float32)
    known = ~holes
    filled = np.full_like(grey, cv2.mean(grey, known.view(np.uint8))[0])
    for sigma in _FILL_SIGMAS:
        coverage = masked_blur(known.astype(np.float32), np.ones_like(known), sigma)
        filled += (20 * coverage).clip(0, 1) * (masked_blur(grey, known, sigma) - filled)
    return np.where(holes, filled, grey)


def _channel_extremes(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the highest and the lowest of each pixel's three colour channels."""
    channels = [pixels[..., k].astype(np.float32) for k in range(3)]
    return np.maximum.reduce(channels), np.minimum.reduce(channels)
