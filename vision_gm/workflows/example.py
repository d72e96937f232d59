"""A pair with a known warp, made from the fundus photograph that ships with scikit-image."""

from typing import NamedTuple

import numpy as np
from skimage.data import retina

from vision_gm.warping.resample import resample


class Example(NamedTuple):
    fixed: np.ndarray
    moving: np.ndarray
    landmarks: np.ndarray  # rows of (x_fixed, y_fixed, x_moving, y_moving) across the overlap


def example_pair() -> Example:
    """The photograph, and a turned, bent, relit and noisy view of part of it."""
    fixed = retina()
    side, radius = 1200, 570

    def to_fixed(points: np.ndarray) -> np.ndarray:
        z = (points - side / 2) @ [1, 1j] / radius
        w = 620 * np.exp(0.2j) * (z + 0.025 * z * z + 0.015 * z * abs(z) ** 2) + (470 + 620j)
        return np.column_stack([w.real, w.imag])

    y, x = (np.indices((side, side), np.float32) - side / 2) / radius
    light = (0.85 + 0.25 * x - 0.2 * (x * x + y * y))[..., None] * np.array([1.0, 1.12, 0.85])
    moving = resample(fixed, to_fixed, (side, side), "cubic") * light
    moving += np.random.default_rng(0).normal(0, 2, moving.shape)
    moving *= (x * x + y * y < 1)[..., None]

    points = np.mgrid[0:side:60, 0:side:60].reshape(2, -1).T.astype(float)
    points = points[np.linalg.norm(points - side / 2, axis=1) < 0.95 * radius]
    middle = len(fixed) / 2
    points = points[np.linalg.norm(to_fixed(points) - middle, axis=1) < 0.93 * middle]
    landmarks = np.hstack([to_fixed(points), points])
    return Example(fixed, np.rint(moving.clip(0, 255)).astype(np.uint8), landmarks)
