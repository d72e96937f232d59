"""Drawn retinas, for tests and for filling up an archive."""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np


def drawn_eye(seed: int, side: int = 600) -> tuple[np.ndarray, np.ndarray]:
    """A fundus with a random tree of vessels, and their mask; each seed is another eye."""
    rng, vessels = np.random.default_rng(seed), np.zeros((side, side), np.uint8)
    tips = [(np.array([0.4, 0.5]) * side, a, 4.0) for a in rng.uniform(0, 0.5) + np.arange(7) * 0.9]
    while tips:
        point, angle, width = tips.pop()
        for _ in range(rng.integers(5, 11)):
            angle += rng.normal(0, 0.25)
            last, point = point, point + side / 75 * np.array([np.cos(angle), np.sin(angle)])
            ends = (np.rint(16 * p).astype(int).tolist() for p in (last, point))
            cv2.line(vessels, *ends, 255, round(width), cv2.LINE_AA, 4)
        if width > 1.4:
            tips += [(point, angle + s * rng.uniform(0.2, 0.7), width * 0.75) for s in (-1, 1)]
    shade = 1 - 0.3 * cv2.GaussianBlur(vessels, (0, 0), 0.8) / 255
    image = shade[..., None] * [200, 110, 50] + rng.normal(0, 1, (side, side, 3))
    inside = np.hypot(*(np.indices((side, side)) - side / 2)) < 0.48 * side
    return (image * inside[..., None]).astype(np.uint8), (vessels > 127) & inside


def turned(
    image: np.ndarray, degrees: float, scale: float = 1.0, shift: Any = (0, 0), size: Any = None
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The image moved, and the function that says where its points went."""
    height, width = image.shape[:2]
    matrix = cv2.getRotationMatrix2D((width / 2, height / 2), degrees, scale)
    matrix[:, 2] += shift
    moved = cv2.warpAffine(image, matrix, size or (width, height))
    return moved, lambda points: points @ matrix[:, :2].T + matrix[:, 2]
