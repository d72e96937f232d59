"""Sketches: how much grey gradient of each direction lies in each part of the unwarped ink.

They keep what the score's outlines lose, which is the strength of each edge and every faint one.
"""

import cv2
import numpy as np

from vision_gm.classification.neighbours.settings import SKETCHING
from vision_gm.compiled import kernel

_CENTRES = (np.arange(SKETCHING.side) + 0.5) * SKETCHING.cells / SKETCHING.side
_CELLS = np.arange(SKETCHING.cells)[:, None] + 0.5
_POOLING = np.exp(-(((_CENTRES - _CELLS) / SKETCHING.softness) ** 2) / 2).astype(np.float32)


def sketch(ink: np.ndarray, distortion: np.ndarray | None = None) -> np.ndarray:
    """A unit vector, of the ink normalised by its moments and then multiplied by `distortion`."""
    image, side = ink.astype(np.float32), SKETCHING.side
    moments = cv2.moments(image)
    mass = moments["m00"] or 1.0
    centre = np.array([moments["m10"], moments["m01"]]) / mass
    spread = np.sqrt(np.array([moments["mu20"], moments["mu02"]]) / mass + 1)
    steps = (
        spread**SKETCHING.aspect * spread.max() ** (1 - SKETCHING.aspect) * SKETCHING.span / side
    )
    linear = np.diag(steps) if distortion is None else steps[:, None] * distortion
    matrix = np.column_stack([linear, centre - linear.sum(axis=1) * (side - 1) / 2])
    smooth = cv2.GaussianBlur(image, (0, 0), SKETCHING.blur * steps.mean())
    small = cv2.warpAffine(
        smooth, matrix, (side, side), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    )
    strengths, angles = cv2.cartToPolar(cv2.Sobel(small, -1, 1, 0), cv2.Sobel(small, -1, 0, 1))
    planes = _by_direction(strengths, angles, SKETCHING.directions)
    rows = (_POOLING @ planes.reshape(side, -1)).reshape(SKETCHING.cells, side, -1)
    pooled = (_POOLING @ rows).ravel()
    return np.sqrt(pooled / (pooled.sum() + np.float32(1e-9)))


@kernel
def _by_direction(strengths: np.ndarray, angles: np.ndarray, directions: int) -> np.ndarray:
    """Each pixel's gradient, shared between the two nearest directions."""
    height, width = strengths.shape
    planes = np.zeros((height, width, directions), np.float32)
    for y in range(height):
        for x in range(width):
            turn = angles[y, x] * directions / (2 * np.pi)
            first, share = int(turn), turn - int(turn)
            planes[y, x, first % directions] = strengths[y, x] * (1 - share)
            planes[y, x, (first + 1) % directions] = strengths[y, x] * share
    return planes
