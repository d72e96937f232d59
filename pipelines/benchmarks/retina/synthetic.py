"""Drawn retinas, for tests and for filling up an archive."""

from collections.abc import Callable, Iterator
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


def drawn_mesh(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A deep capillary plexus scanned at 6 mm and at 3 mm, and the map from the second's points.

    Each scan has its own speckle, and misses some capillaries.
    """

    def noise(side: int, sigma: float) -> np.ndarray:
        field = cv2.GaussianBlur(rng.standard_normal((side, side), np.float32), (0, 0), sigma)
        return field / field.std()

    def curves(sigma: float, width: float) -> np.ndarray:
        field = noise(side, sigma)
        return np.exp(-((field / (np.hypot(*np.gradient(field)) + 1e-6) / width) ** 2))

    def scan(matrix: np.ndarray, pixels: int) -> np.ndarray:
        flow = cv2.GaussianBlur(plexus * (1 + 0.35 * noise(side, 6)).clip(0), (0, 0), 2.0)
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        seen = cv2.warpAffine(flow, matrix, (pixels, pixels), flags=flags) / flow.std()
        speckled = (seen + 0.4) * (1 + speckle * noise(pixels, 0.5))
        return (45 * speckled).clip(0, 255).astype(np.uint8)

    side, speckle = 1200, rng.uniform(0.2, 0.4)
    avascular = np.hypot(*np.indices((side, side)) - side / 2) < 60
    plexus = np.maximum(curves(5, 1.3), rng.uniform(0.6, 1.2) * curves(60, 2)) * ~avascular
    zoom = side / rng.choice([304, 400])
    matrix = cv2.getRotationMatrix2D((0, 0), rng.normal(0, 2), side / 2 / 304)
    matrix[:, 2] = side / 4 + rng.normal(0, 25, 2)
    return scan(zoom * np.eye(2, 3), round(side / zoom)), scan(matrix, 304), matrix / zoom


def filmed(
    scene: np.ndarray,
    corners: np.ndarray,
    rng: np.random.Generator,
    side: int = 512,
    noise: float = 6,
) -> Iterator[np.ndarray]:
    """Noisy and slightly turned frames of a grey scene, with these top-left (x, y)."""
    for corner in corners:
        matrix = cv2.getRotationMatrix2D((side / 2, side / 2), rng.normal(0, 0.5), 1)
        matrix[:, 2] += corner
        flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        frame = cv2.warpAffine(scene, matrix, (side, side), flags=flags)
        yield (frame + rng.normal(0, noise, frame.shape)).round().clip(0, 255).astype(np.uint8)
