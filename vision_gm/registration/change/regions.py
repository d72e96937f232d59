"""Which parts of a difference are marked: whole regions, grown from where it is beyond doubt."""

import cv2
import numpy as np

from vision_gm.contours.intensity import masked_blur
from vision_gm.registration.change.settings import ChangeSettings

_NEIGHBOURS = np.ones((3, 3), np.uint8)


def excess(a: np.ndarray, b: np.ndarray, radius: np.ndarray, slacks: list[int]) -> np.ndarray:
    """How far either image lies outside the other's range within the warp's `radius`.

    The range is taken over a square of the disc's area, whose half side is one of the `slacks`.
    """
    outside = np.zeros_like(a)
    lower = -np.inf
    for slack, upper in zip(slacks, [*slacks[:-1], np.inf], strict=True):
        band, lower = (0.8 * radius > lower) & (0.8 * radius <= upper), upper
        if band.any():
            square = np.ones((2 * slack + 1,) * 2, np.uint8)
            brighter = np.maximum(b - cv2.dilate(a, square), cv2.erode(b, square) - a)
            darker = np.maximum(a - cv2.dilate(b, square), cv2.erode(a, square) - b)
            np.copyto(outside, np.maximum(brighter, darker), where=band)
    return outside


def marked_regions(
    difference: np.ndarray,
    floor: np.ndarray,
    seeds: np.ndarray,
    overlap: np.ndarray,
    settings: ChangeSettings,
) -> np.ndarray:
    """Hysteresis: the regions of one sign that exceed `floor` and hold a seed.

    Those with a soft outline, or that lie along the rim, are glare or shadow, and are left out.
    """
    smooth = masked_blur(difference, overlap, 2 * settings.smoothing * settings.scale)
    slope = cv2.magnitude(
        cv2.Sobel(smooth, -1, 1, 0, scale=settings.scale / 8),
        cv2.Sobel(smooth, -1, 0, 1, scale=settings.scale / 8),
    )
    rim, marked = _outline(overlap), np.zeros_like(overlap)
    for regions in (overlap & (difference > floor), overlap & (difference < -floor)):
        count, labels = cv2.connectedComponents(regions.view(np.uint8))
        outline = _outline(regions)
        inner = outline & ~rim
        length = np.bincount(labels[outline], minlength=count)
        inner_length = np.bincount(labels[inner], minlength=count)
        seeded = np.bincount(labels[regions & seeds], minlength=count) > 0
        slopes = np.bincount(labels[inner], slope[inner], count) / inner_length.clip(1)
        sharp = slopes > settings.least_slope
        most = np.where(slopes < settings.soft_slope, settings.soft_rim_share, settings.rim_share)
        off_rim = inner_length > (1 - most) * length
        marked[regions] = (seeded & sharp & off_rim)[labels[regions]]
    return marked


def _outline(mask: np.ndarray) -> np.ndarray:
    return mask & ~cv2.erode(mask.view(np.uint8), _NEIGHBOURS, borderValue=0).view(bool)
