"""Measure a registration's error against landmarks, by the protocol of the FIRE data set.

Batches, the evaluation command and the benchmarks use it. The protocol is from
Hernandez-Matas et al., "FIRE: Fundus Image Registration dataset", 2017.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vision_gm.io.retina.landmarks import read_landmarks
from vision_gm.warping.spline import ThinPlateSpline

ERROR_THRESHOLDS = np.arange(1, 26)  # px, at the fixed image's full resolution

# One of FIRE's published landmarks is known to be wrong.
_WRONG_FILE = "control_points_P37_1_2.txt"
_WRONG_ROW = 5  # counted from 0
_FIRE_ROWS = 10  # the number of rows in each file as it was published


def usable_landmarks(path: Path) -> tuple[np.ndarray, str]:
    """Read a pair's landmarks, as rows of (x_fixed, y_fixed, x_moving, y_moving), with a note.

    The note is empty unless the known wrong landmark of the FIRE data set was left out.
    """
    rows = read_landmarks(path)
    if path.name == _WRONG_FILE and len(rows) == _FIRE_ROWS:
        note = f"row {_WRONG_ROW + 1} of {path.name} is a known wrong point and is left out"
        return np.delete(rows, _WRONG_ROW, axis=0), note
    return rows, ""


def landmark_error(transform: ThinPlateSpline | None, landmarks: np.ndarray) -> float:
    """Return the mean distance from the fixed landmarks to the mapped moving ones, in pixels.

    `landmarks` has rows of (x_fixed, y_fixed, x_moving, y_moving). A refused pair, whose
    `transform` is None, has an infinite error.
    """
    if transform is None:
        return np.inf
    return float(np.linalg.norm(transform(landmarks[:, 2:]) - landmarks[:, :2], axis=1).mean())


def success_curve(errors: Sequence[float]) -> np.ndarray:
    """Return the fraction of pairs whose error is below each of `ERROR_THRESHOLDS`.

    The mean of the result is the area under the curve (AUC).
    """
    return (np.array(errors)[:, None] < ERROR_THRESHOLDS).mean(axis=0)
