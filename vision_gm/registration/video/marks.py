"""Marks that are fixed to the camera, such as dust, a reticle or a shadow of the optics.

They would hold the frames still. An edge that never moves may be one, but so look the vessels of an
eye that never moves. So frames are aligned without such edges, and marks are what that makes worse.
"""

from itertools import pairwise

import cv2
import numpy as np

from vision_gm.contours.intensity import blur, disc
from vision_gm.registration.video.grey import Pyramid, follow
from vision_gm.registration.video.motion import MotionModel
from vision_gm.registration.video.settings import MARKS

_SHRINK = 2  # Marks are sought on a smaller copy.


def fixed_marks(model: MotionModel, sample: list[np.ndarray]) -> np.ndarray:
    """Which pixels of the canvas they cover."""
    none = np.zeros(model.shape, bool)
    small = [_small(frame) for frame in sample]
    candidates = _enlarged(_still_edges(small)) & np.isfinite(sample[0])
    if candidates.mean() < MARKS.least_area:
        return none
    as_taken, aligned = np.zeros((2, *small[0].shape), np.float32)
    some = np.unique(np.linspace(0, len(sample) - 1, MARKS.pairs + 1).astype(int))
    for first, second in pairwise(some):
        key, frame = (np.where(candidates, np.float32(np.nan), sample[k]) for k in (first, second))
        found = follow(model, Pyramid(key), frame, model.still)
        if found.follows and model.distance(found.motion, model.still) > MARKS.least_motion:
            warped = model.warped(sample[second], found.motion)
            warped = np.where(np.isnan(warped), sample[second], warped)
            as_taken += np.square(small[first] - small[second])
            aligned += np.square(small[first] - _small(warped))
    as_taken, aligned = (blur(each, MARKS.window / _SHRINK) for each in (as_taken, aligned))
    usual = np.median(aligned[_small(np.isfinite(sample[0]).astype(np.float32)) > 0.5])
    return _enlarged(aligned > MARKS.steadier * (as_taken + usual)) if usual > 0 else none


def _still_edges(frames: list[np.ndarray]) -> np.ndarray:
    """Where the values vary less than they would if the image moved by `still`."""
    ordered, outer = np.sort(frames, axis=0), len(frames) // 5
    spread, typical = ordered[-1 - outer] - ordered[outer], ordered[len(frames) // 2]
    slopes = np.square(np.gradient(typical, _SHRINK)).sum(axis=0)
    window = MARKS.window / _SHRINK
    return blur(np.square(spread), window) < MARKS.still**2 * blur(slopes, window)


def _small(contrast: np.ndarray) -> np.ndarray:
    values = cv2.patchNaNs(contrast.copy(), 0)
    small = cv2.resize(values, None, fx=1 / _SHRINK, fy=1 / _SHRINK, interpolation=cv2.INTER_AREA)
    return blur(small, MARKS.grain / _SHRINK)


def _enlarged(mask: np.ndarray) -> np.ndarray:
    large = mask.repeat(_SHRINK, axis=0).repeat(_SHRINK, axis=1)
    return cv2.dilate(large.view(np.uint8), disc(MARKS.margin)) > 0
