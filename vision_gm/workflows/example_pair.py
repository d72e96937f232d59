"""A pair of images with a known warp, made from the fundus photograph in scikit-image.

The commands `demo` and `compile` register it, so that they need no data of the user's.
"""

from typing import NamedTuple

import numpy as np
from skimage.data import retina

from vision_gm.warping.resample import resample

_SIDE = 1200  # px; the side of the moving image
_RADIUS = 570  # px; the radius of the moving image's field of view
_LANDMARK_STEP = 60  # px


class ExamplePair(NamedTuple):
    """Two RGB images of one retina, and exact correspondences across their overlap."""

    fixed: np.ndarray
    moving: np.ndarray
    landmarks: np.ndarray  # rows of (x_fixed, y_fixed, x_moving, y_moving)


def example_pair() -> ExamplePair:
    """Return scikit-image's retina, and a rotated, bent, relit and noisy copy of part of it.

    They are the fixed and the moving image, and come with exact landmarks across their overlap. The
    result is the same on every call.
    """
    fixed = retina()
    y, x = (np.indices((_SIDE, _SIDE), np.float32) - _SIDE / 2) / _RADIUS
    colour_cast = np.array([1.0, 1.12, 0.85])
    lighting = (0.85 + 0.25 * x - 0.2 * (x * x + y * y))[..., None] * colour_cast
    moving = resample(fixed, _true_warp, (_SIDE, _SIDE), "cubic") * lighting
    moving += np.random.default_rng(0).normal(0, 2, moving.shape)
    in_field_of_view = x * x + y * y < 1
    moving *= in_field_of_view[..., None]

    # The landmarks are the points of a lattice that lie well inside both fields of view.
    points = np.mgrid[0:_SIDE:_LANDMARK_STEP, 0:_SIDE:_LANDMARK_STEP].reshape(2, -1).T.astype(float)
    points = points[np.linalg.norm(points - _SIDE / 2, axis=1) < 0.95 * _RADIUS]
    middle = len(fixed) / 2
    points = points[np.linalg.norm(_true_warp(points) - middle, axis=1) < 0.93 * middle]
    landmarks = np.hstack([_true_warp(points), points])
    return ExamplePair(fixed, np.rint(moving.clip(0, 255)).astype(np.uint8), landmarks)


def _true_warp(points: np.ndarray) -> np.ndarray:
    """Map (n, 2) moving points to fixed ones, by a similarity with quadratic and radial terms."""
    z = (points - _SIDE / 2) @ [1, 1j] / _RADIUS
    w = 620 * np.exp(0.2j) * (z + 0.025 * z * z + 0.015 * z * abs(z) ** 2) + (470 + 620j)
    return np.column_stack([w.real, w.imag])
