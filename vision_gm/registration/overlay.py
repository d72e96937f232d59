"""The picture by which a `Registration` shows itself in a notebook."""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.io.images.image_writer import encode_png
from vision_gm.warping.spline import ThinPlateSpline

_SIDE, _BAR = 560, 30  # px
_GREEN, _MAGENTA = np.array([[0, 255, 0], [255, 0, 255]], np.uint8)


class Overlay(NamedTuple):
    """The two images' centrelines, each as shares of its image's long side, and those sides."""

    lines: tuple[np.ndarray, np.ndarray]
    sides: tuple[int, int]

    @classmethod
    def of(cls, fixed: Centrelines, moving: Centrelines) -> "Overlay":
        a, b = (
            (lines.frame.to_image(lines.points) / max(lines.frame.shape)).astype(np.float32)
            for lines in (fixed, moving)
        )
        return cls((a, b), (max(fixed.frame.shape), max(moving.frame.shape)))

    def png(self, transform: ThinPlateSpline | None, caption: str) -> bytes:
        """Fixed vessels green, moving ones magenta, and white where they meet."""
        fixed, moving = self.lines
        if transform is not None:
            moving = transform(moving * self.sides[1]) / self.sides[0]
        picture = np.zeros((_BAR + _SIDE, _SIDE, 3), np.uint8)
        for points, colour in ((fixed, _GREEN), (moving, _MAGENTA)):
            x, y = (points[((points >= 0) & (points < 1)).all(axis=1)] * _SIDE).astype(int).T
            picture[_BAR + y, x] |= colour
        picture = cv2.dilate(picture, np.ones((2, 2), np.uint8))
        cv2.putText(picture, caption, (8, 20), 0, 0.5, (255, 255, 255), 1, cv2.LINE_AA)
        return encode_png(picture)
