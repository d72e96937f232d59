"""Vessel masks given in place of a photograph: lines of any classes on a flat background."""

import cv2
import numpy as np

from vision_gm.contours.intensity import disc, quantile, thumbnail
from vision_gm.contours.retina.field_of_view import convex_outline

_MOST_CLASSES = 16
_SOLID = 1 / 50  # of the long side: the radius of a disc that fits in no vessel
_FAINTEST = 0.15  # of the range; anything fainter in a compressed mask is ringing


def drawn_lines(pixels: np.ndarray) -> np.ndarray | None:
    """The lines of a mask, whatever their values or colours; None for any other image."""
    sample = _channels(thumbnail(pixels)[0])
    height, width = sample.shape[:2]
    if min(height, width) < 8:
        return None
    middle = sample[height // 4 : -height // 4, width // 4 : -width // 4]
    background = np.median(middle.reshape(-1, sample.shape[2]), axis=0).astype(np.float32)
    distance, inner = _distance(sample, background), _distance(middle, background)
    if np.mean(inner <= 0.03 * quantile(inner, 0.99)) < 0.5:  # A caption must not set the range.
        return None
    values = np.unique(distance)
    exact = 1 < len(values) <= _MOST_CLASSES
    threshold = values[1] / 2 if exact else _threshold(distance)
    if threshold is None:
        return None

    def lines_of(colour: np.ndarray) -> np.ndarray:
        lines = _distance(colour, background) > threshold
        return _without_surround(lines) if exact else lines

    lines = lines_of(sample)
    return lines_of(_channels(pixels)) if 2 * _solid(lines).sum() < lines.sum() else None


def _channels(pixels: np.ndarray) -> np.ndarray:
    colour = np.atleast_3d(pixels)
    return colour[..., :3] * (colour[..., 3:] > 0) if colour.shape[2] == 4 else colour


def _distance(colour: np.ndarray, background: np.ndarray) -> np.ndarray:
    channels = zip(np.moveaxis(colour, 2, 0), background, strict=True)
    return np.maximum.reduce([np.abs(channel - value) for channel, value in channels])


def _threshold(distance: np.ndarray) -> float | None:
    """Halfway to the faintest class, where compression or resizing has spread each into a peak."""
    top = float(distance.max())
    shares = distance / (top or 1)
    if np.mean((shares > 0.1) & (shares < 0.9)) > 0.2 or np.median(shares) > 0.03:
        return None
    counts = np.histogram(shares, 32, (0, 1))[0]
    first = round(32 * _FAINTEST) + 2
    near = np.convolve(counts, np.ones(3), "same")
    for k in range(first, 26):
        if near[k] > max(0.1 * counts[first:].sum(), 1.5 * near[k - 3], 1.5 * near[k + 3]):
            return (k + 0.5) / 64 * top
    return top / 2


def _solid(mask: np.ndarray) -> np.ndarray:
    return cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, disc(max(mask.shape) * _SOLID)) > 0


def _without_surround(mask: np.ndarray) -> np.ndarray:
    """Less what lies around the background, if that fills the image's corners."""
    if mask[np.ix_([0, -1], [0, -1])].sum() < 3 or mask.all():
        return mask
    return mask & cv2.fillConvexPoly(np.zeros(mask.shape, np.uint8), convex_outline(~mask), 1).view(
        bool
    )
