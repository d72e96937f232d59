"""The first pass over a recording: frames are aligned by grey values and averaged into keyframes.

A frame joins the running average of a recent keyframe, and is then called its "member". A frame
that has drifted far, or fits no recent keyframe, starts a new one. `series/keyframe_tracing.py`
calls `build_keyframes`, and hands the result to the second pass in `tracking.py`.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.video.intensity_alignment import Pyramid, estimate_motion
from vision_gm.video.motion_model import MAX_STRAIN, MotionModel, affine_part

# The first pass tries a frame with this many recently used keyframes, and then with up to as many
# again that have a single member. The second pass tries this many, the nearest in time.
KEYFRAMES_TRIED = 3

_SUFFICIENT_Z_SCORE = 40.0  # From this correlation, the first pass skips the finest band.
_MAX_DRIFT = 0.28  # A frame that has shifted by this fraction of the canvas starts a keyframe.
_REFRESH_INTERVAL = 8  # The template for alignment is renewed after every so many members.


class Keyframe:
    """A running average of aligned frames, on the canvas of the first of them.

    The members are summed alternately into two halves, so that a frame can later be judged against
    an average to which it has not contributed.
    """

    def __init__(self, model: MotionModel, index: int, contrast: np.ndarray) -> None:
        """Start a keyframe with frame number `index`, whose contrast image is its first member."""
        self.model, self.index = model, index
        self.motions: dict[int, np.ndarray] = {}  # each member's motion, by its frame number
        self._sums = np.zeros((2, 2, *model.shape), np.float32)  # each half's totals and counts
        self._template = Pyramid(contrast)
        self.add(index, contrast, model.identity)

    def add(self, index: int, contrast: np.ndarray, motion: np.ndarray) -> None:
        """Warp the contrast image of frame number `index` by `motion` and add it to the average.

        The motion is recorded, and every few frames the average becomes the image to which later
        frames are aligned.
        """
        total, count = self._sums[len(self.motions) % 2]
        warped = self.model.warp(contrast, motion)
        count += np.isfinite(warped)
        total += cv2.patchNaNs(warped, 0)
        self.motions[index] = motion
        if len(self.motions) in (2, 4) or len(self.motions) % _REFRESH_INTERVAL == 0:
            self._template = Pyramid(self.average())

    def average(self) -> np.ndarray:
        """Return the mean of the aligned frames, with NaN where none reaches.

        Like them it is a contrast image: the relative difference from the local background.
        """
        return _divide_by_count(*self._sums.sum(axis=0))

    def align(self, frame: Pyramid, min_z_score: float) -> np.ndarray | None:
        """Return a frame's motion against this keyframe, starting from the latest member's pose.

        The keyframe is an average of aligned frames, its members. Return None if the z-score of the
        correlation is below `min_z_score`, or if the motion bends so steeply that the frame is
        torn.
        """
        start = affine_part(next(reversed(self.motions.values())))
        found = estimate_motion(self.model, self._template, frame, start, _SUFFICIENT_Z_SCORE)
        fits = found.z_score >= min_z_score and self.model.strain(found.motion) < MAX_STRAIN
        return found.motion if fits else None

    @cached_property
    def halves(self) -> list[Pyramid]:
        """The two averages of alternate frames, in the order in which they were added.

        They are cached, and so are valid only after the last `add`.
        """
        return [Pyramid(_divide_by_count(*half)) for half in self._sums]

    @cached_property
    def other_half(self) -> dict[int, int]:
        """For each member's frame number, the index in `halves` of the average that omits it."""
        return {index: (position + 1) % 2 for position, index in enumerate(self.motions)}


class Drift(NamedTuple):
    """The motion of the frame that started keyframe `moving`, against keyframe `fixed`."""

    fixed: int
    moving: int
    motion: np.ndarray


def build_keyframes(
    model: MotionModel, contrasts: Iterable[np.ndarray | None], min_z_score: float
) -> tuple[list[Keyframe], list[Drift]]:
    """Average a recording's contrast images into keyframes, skipping frames that are None.

    A contrast image is a frame's relative difference from its local background. A frame joins the
    first of up to six recent keyframes with which it correlates by at least `min_z_score`, and from
    which it has not drifted far. Otherwise it starts a new keyframe. Return the keyframes of two
    frames or more, and the known motions between them, the shortest first.
    """
    established: list[Keyframe] = []  # The most recently used comes first.
    lone: list[Keyframe] = []  # These have a single member so far, which may be a faulty frame.
    drifts: list[Drift] = []
    for index, contrast in enumerate(contrasts):
        if contrast is None:
            continue
        frame = Pyramid(contrast)
        own_drifts = []
        for keyframe in established[:KEYFRAMES_TRIED] + lone:
            motion = keyframe.align(frame, min_z_score)
            if motion is None:
                continue
            if np.hypot(*motion[:2]) < _MAX_DRIFT * max(model.shape):
                keyframe.add(index, contrast, motion)
                established = [keyframe, *(other for other in established if other is not keyframe)]
                lone = [other for other in lone if other is not keyframe]
                break
            own_drifts.append(Drift(keyframe.index, index, motion))
        else:
            lone = [Keyframe(model, index, contrast), *lone][:KEYFRAMES_TRIED]
            drifts += own_drifts
    drifts.sort(key=lambda drift: np.hypot(*drift.motion[:2]))
    kept = {keyframe.index for keyframe in established}
    return established, [drift for drift in drifts if {drift.fixed, drift.moving} <= kept]


def _divide_by_count(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return ``total / count``, with NaN where the count is 0."""
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
