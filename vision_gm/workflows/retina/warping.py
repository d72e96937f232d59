"""What ``vision-gm warp`` is asked to do, whether with one transform or with a series."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vision_gm.errors import notify
from vision_gm.warping.spline import ThinPlateSpline

Place = Callable[[str], Path]
"""From a suffix to the path of the output."""


@dataclass(frozen=True)
class Warping:
    inverse: bool = False
    interpolation: str = "auto"
    fill: float = 0
    encoding: str | None = None
    all_frames: bool = False


def moved_points(
    spline: ThinPlateSpline, points: np.ndarray, file: Path, how: Warping
) -> np.ndarray:
    """A row of NaN stays so."""
    if how.interpolation != "auto" or how.fill != 0:
        notify(f"{file} holds points, for which --interpolation and --fill are not used")
    moved, given = points.copy(), np.isfinite(points).all(axis=1)
    shape = spline.fixed_shape if how.inverse else spline.moving_shape
    if shape and (outside := ((points < -1) | (points > shape[::-1])).any(axis=1).sum()):
        notify(f"{file}: {outside} points lie outside the image; points are (x, y) in pixels")
    moved[given] = (spline.inverse if how.inverse else spline)(points[given])
    return moved
