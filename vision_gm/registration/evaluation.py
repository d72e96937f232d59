"""Registration error against landmarks, by the protocol of the FIRE data set.

Hernandez-Matas et al., "FIRE: Fundus Image Registration dataset", 2017.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vision_gm.io.retina.landmarks import read_landmarks
from vision_gm.warping.spline import ThinPlateSpline

THRESHOLDS = np.arange(1, 26)
"""px, at the fixed image's full resolution."""

_WRONG_FILE, _WRONG_ROW, _FIRE_ROWS = "control_points_P37_1_2.txt", 5, 10


def usable_landmarks(path: Path) -> tuple[np.ndarray, str]:
    """A pair's landmarks, and a note if one had to be left out."""
    rows = read_landmarks(path)
    if path.name == _WRONG_FILE and len(rows) == _FIRE_ROWS:
        note = f"row {_WRONG_ROW + 1} of {path.name} is a known wrong point and is left out"
        return np.delete(rows, _WRONG_ROW, axis=0), note
    return rows, ""


def landmark_error(transform: ThinPlateSpline | None, landmarks: np.ndarray) -> float:
    """The mean distance from the fixed landmarks to the mapped moving ones; infinite if refused."""
    if transform is None:
        return np.inf
    return float(np.linalg.norm(transform(landmarks[:, 2:]) - landmarks[:, :2], axis=1).mean())


def success_curve(errors: Sequence[float]) -> np.ndarray:
    """The share of pairs whose error is below each of `THRESHOLDS`. Its mean is the AUC."""
    return (np.array(errors)[:, None] < THRESHOLDS).mean(axis=0)
