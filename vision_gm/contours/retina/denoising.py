"""Smoothing along the lines of a noisy image, which lifts faint vessels out of the noise."""

import cv2
import numpy as np

from vision_gm.contours.intensity import blur

_DIRECTIONS = 8
_ALONG, _ACROSS = 4.0, 0.6  # sigmas, in px
_REACH = 9  # px
_CURVATURE_SIGMA = 1.5  # px


def denoised(contrast: np.ndarray) -> np.ndarray:
    """A blend of blurs in each direction, weighted by how sharply each curves across it."""
    smooth = blur(contrast, _CURVATURE_SIGMA)
    xx, xy, yy = (cv2.Sobel(smooth, -1, *order) for order in ((2, 0), (1, 1), (0, 2)))
    y, x = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1]
    total, weight = np.zeros_like(contrast), np.full_like(contrast, 1e-30)
    for angle in np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS:
        c, s = float(np.cos(angle)), float(np.sin(angle))
        stroke = np.exp(-(((x * c + y * s) / _ACROSS) ** 2 + ((y * c - x * s) / _ALONG) ** 2) / 2)
        stroke = (stroke / stroke.sum()).astype(np.float32)
        curvature = cv2.filter2D(c * c * xx + 2 * c * s * xy + s * s * yy, -1, stroke)
        share = np.square(np.square(curvature))
        total += share * cv2.filter2D(contrast, -1, stroke)
        weight += share
    return total / weight
