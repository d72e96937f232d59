"""The first pass: each frame is followed by its grey values, and added to a running average."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.video.grey import Pyramid, follow
from vision_gm.video.motion import MotionModel, unbent
from vision_gm.video.settings import TRACKING, VERDICT


class Keyframe:
    """The average of the frames that follow one frame, on that frame's canvas.

    It is kept as two halves, so that a frame can be judged by an average that it is no part of.
    """

    def __init__(self, model: MotionModel, index: int, contrast: np.ndarray) -> None:
        self.model, self.index = model, index
        self.motions: dict[int, np.ndarray] = {}  # of its members
        self._sums = np.zeros((2, 2, *model.shape), np.float32)  # each half's values and counts
        self._template = Pyramid(contrast)
        self.add(index, contrast, model.still)

    @property
    def latest(self) -> np.ndarray:
        return next(reversed(self.motions.values()))

    def add(self, index: int, contrast: np.ndarray, motion: np.ndarray) -> None:
        total, count = self._sums[len(self.motions) % 2]
        warped = self.model.warped(contrast, motion)
        count += np.isfinite(warped)
        total += cv2.patchNaNs(warped, 0)
        self.motions[index] = motion
        if len(self.motions) in (2, 4) or len(self.motions) % TRACKING.refresh == 0:
            self._template = Pyramid(self.average())

    def average(self) -> np.ndarray:
        return _mean(*self._sums.sum(axis=0))

    def fitted(self, frame: Pyramid, likeness: float) -> np.ndarray | None:
        """The motion of a frame that follows the latest member as a whole, or else None."""
        found = follow(self.model, self._template, frame, unbent(self.latest), TRACKING.plain)
        fits = found.likeness >= likeness and self.model.strain(found.motion) < VERDICT.most_strain
        return found.motion if fits else None

    @cached_property
    def halves(self) -> list[Pyramid]:
        """Once all its members are added."""
        return [Pyramid(_mean(*half)) for half in self._sums]

    @cached_property
    def other_half(self) -> dict[int, int]:
        """For each member, the half that it is no part of."""
        return {index: (place + 1) % 2 for place, index in enumerate(self.motions)}


class Drift(NamedTuple):
    """Keyframe `moving` began with a frame that had this motion under keyframe `fixed`."""

    fixed: int
    moving: int
    motion: np.ndarray


def gather(
    model: MotionModel, frames: Iterable[np.ndarray | None], likeness: float
) -> tuple[list[Keyframe], list[Drift]]:
    """The keyframes of two members or more, and the drifts between them, the shortest first."""
    followed: list[Keyframe] = []  # the latest first
    lone: list[Keyframe] = []  # that no frame has followed yet, and that may be faults
    drifts: list[Drift] = []
    for index, contrast in enumerate(frames):
        if contrast is None:
            continue
        frame, drifted = Pyramid(contrast), []
        for key in followed[: TRACKING.recalled] + lone:
            if (motion := key.fitted(frame, likeness)) is None:
                continue
            if np.hypot(*motion[:2]) < TRACKING.drift * max(model.shape):
                key.add(index, contrast, motion)
                followed = [key, *(other for other in followed if other is not key)]
                lone = [other for other in lone if other is not key]
                break
            drifted.append(Drift(key.index, index, motion))
        else:
            lone = [Keyframe(model, index, contrast), *lone][: TRACKING.recalled]
            drifts += drifted
    drifts.sort(key=lambda each: np.hypot(*each.motion[:2]))
    kept = {key.index for key in followed}
    return followed, [each for each in drifts if {each.fixed, each.moving} <= kept]


def _mean(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
