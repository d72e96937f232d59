"""Sketches: how much grey gradient of each direction lies in each part of a character's picture.

They keep what the score's outlines lose, which is the strength of each edge and every faint one.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.classification.embedding.settings import SKETCHING
from vision_gm.compiled import kernel


class Picture(NamedTuple):
    """Pixels, and the part of them that is sketched."""

    pixels: np.ndarray
    centre: np.ndarray  # (x, y)
    size: np.ndarray  # width and height

    @classmethod
    def of_ink(cls, ink: np.ndarray) -> "Picture":
        """Framed halfway between its moments, which cut off far dots, and its box."""
        moments, box = cv2.moments(ink), cls.whole(ink)
        mass = moments["m00"] or 1.0
        centre = np.array([moments["m10"], moments["m01"]]) / mass
        spread = np.sqrt(np.array([moments["mu20"], moments["mu02"]]) / mass + 1)
        size = (_squarer(SKETCHING.span * spread) + _squarer(box.size)) / 2
        return cls(ink, (centre + box.centre) / 2, size)

    @classmethod
    def whole(cls, pixels: np.ndarray) -> "Picture":
        size = np.array(pixels.shape[::-1], float)
        return cls(pixels, (size - 1) / 2, size)


def _squarer(size: np.ndarray) -> np.ndarray:
    return size**SKETCHING.aspect * size.max() ** (1 - SKETCHING.aspect)


def pooling(before: int, after: int) -> np.ndarray:
    """The matrix that pools so many places along a line into fewer, with Gaussian weights."""
    offsets = (np.arange(before) + 0.5) * after / before - (np.arange(after)[:, None] + 0.5)
    return np.exp(-((offsets / SKETCHING.softness) ** 2) / 2).astype(np.float32)


_POOLING = pooling(SKETCHING.side, SKETCHING.cells)
_TICKS = ((np.arange(SKETCHING.side) + 0.5) / SKETCHING.side - 0.5).astype(np.float32)
_PLACES = np.dstack(np.meshgrid(_TICKS, _TICKS))  # each pixel's (x, y), from -0.5 to 0.5


def sketch(picture: Picture, rng: np.random.Generator | None = None) -> np.ndarray:
    """An array of (rows, columns, directions), of unit length. With `rng`, of a jittered copy."""
    places = _PLACES if rng is None else _jittered_places(rng)
    sources = cv2.transform(places, np.column_stack([np.diag(picture.size), picture.centre]))
    sigma = SKETCHING.blur * picture.size.mean() / SKETCHING.side
    smooth = cv2.GaussianBlur(picture.pixels.astype(np.float32), (0, 0), sigma)
    small = cv2.remap(smooth, sources, None, cv2.INTER_LINEAR)
    strengths, angles = cv2.cartToPolar(cv2.Sobel(small, -1, 1, 0), cv2.Sobel(small, -1, 0, 1))
    planes = _by_direction(strengths, angles, SKETCHING.directions)
    rows = _POOLING @ planes.reshape(SKETCHING.side, -1)
    pooled = _POOLING @ rows.reshape(SKETCHING.cells, SKETCHING.side, -1)
    return np.sqrt(pooled / (pooled.sum() + np.float32(1e-9)))


def _jittered_places(rng: np.random.Generator) -> np.ndarray:
    linear = np.eye(2) + rng.normal(0, SKETCHING.shear, (2, 2))
    moved = cv2.transform(_PLACES, np.column_stack([linear, rng.normal(0, SKETCHING.shift, 2)]))
    knots = rng.normal(0, SKETCHING.bend, (SKETCHING.knots, SKETCHING.knots, 2)).astype(np.float32)
    return moved + cv2.resize(knots, moved.shape[:2], interpolation=cv2.INTER_CUBIC)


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
