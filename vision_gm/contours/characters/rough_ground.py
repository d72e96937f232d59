"""Find faded ink on a rough ground, such as papyrus, whose fibres are as strong as the strokes.

The usual reader (paper.py and readings.py) works on single pixels, and there it breaks such strokes
into crumbs and takes fibres for printed lines. Strokes are wider than fibres, so a reduced and
smoothed copy shows them whole. Thin strokes on a noisy ground, as in a rubbing, are read better in
the usual way, so material.py chooses between the two for a whole set of images.
"""

import cv2
import numpy as np

from vision_gm.contours.filters import blur, disc, hann_window, quantile, resize_long_side

MIN_ROUGH_NOISE = 0.015
"""A ground counts as rough from this noise, as a fraction of its brightness."""

_SIDE = 64  # px of the copy's long side, to which the lengths below refer
_SIGMA = 1.0  # px
_HOLE_QUANTILE = 0.15  # What is paler than this quantile, such as a hole, is ground too.
_GROUND_QUANTILE, _INK_QUANTILE = 0.35, 0.97  # the intensities that become 0 and 1
_FAINTEST_INK = 0.15
_MAX_PEAK = 3.0  # A stronger peak is ink that covers too little of the image to set the scale.
_MARK_THRESHOLD = 0.5
_MIN_MARK_MASS = 0.03  # fraction of the heaviest mark's ink, with less weight near the edges
_MARK_MARGIN = 3  # px around a mark within which faint ink is kept


def flatten_ground(grey: np.ndarray) -> np.ndarray:
    """Return a smoothed copy of a scan, 64 px long, with its ground at 0 and its ink at about 1.

    Ink is higher than the ground in `grey`. Holes that are paler than the ground are filled.
    """
    small = resize_long_side(grey, _SIDE)
    smooth = blur(np.maximum(small, quantile(small, _HOLE_QUANTILE)), _SIGMA)
    smooth -= quantile(smooth, _GROUND_QUANTILE)
    return (smooth / max(quantile(smooth, _INK_QUANTILE), 1e-6)).clip(0)


def find_broad_strokes(flat: np.ndarray) -> np.ndarray:
    """Return the ink, from 0 to 1, of the large marks in a result of `flatten_ground`.

    A mark counts for less near the image's edges, where neighbouring characters intrude. The result
    is all zeros if there is no mark, or if the character is too small a part of the image.
    """
    if flat.max() > _MAX_PEAK:
        return np.zeros_like(flat)
    ink = ((flat - _FAINTEST_INK) / (1 - _FAINTEST_INK)).clip(0, 1)
    _, marks = cv2.connectedComponents((flat > _MARK_THRESHOLD).view(np.uint8))
    window = np.sqrt(hann_window(ink.shape))
    masses = np.bincount(marks.ravel(), weights=(ink * window).ravel())
    masses[0] = 0
    is_kept = masses > _MIN_MARK_MASS * masses.max()
    return ink * cv2.dilate(is_kept[marks].view(np.uint8), disc(_MARK_MARGIN))
