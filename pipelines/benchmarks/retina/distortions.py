"""Seeded other views of a real image: resized, skewed, cropped, projected, obscured or torn.

Each takes an RGB image, points that are known in both images of the pair, and a generator. It
returns the new image, and where the points went: NaN for those that are no longer in view.
"""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

from pipelines.benchmarks.retina.degradations import Case, Rng, lesions

SHAPES = (4 / 3, 3 / 2, 16 / 9, 2.0)
LEAST_POINTS = 6  # in a crop


def affine(image: np.ndarray, points: np.ndarray, matrix: np.ndarray, size: tuple) -> Case:
    shrink = 1 / np.linalg.svd(matrix[:, :2], compute_uv=False).max()
    smooth = cv2.GaussianBlur(image, (0, 0), shrink / 2.5) if shrink > 1.3 else image
    points = points @ matrix[:, :2].T + matrix[:, 2]
    points[~((points >= 0) & (points < size)).all(axis=1)] = np.nan
    return cv2.warpAffine(smooth, matrix, size, flags=cv2.INTER_CUBIC), points


def turn(angle: float) -> np.ndarray:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def resized(image: np.ndarray, points: np.ndarray, rng: Rng, shapes: tuple = SHAPES) -> Case:
    """One side shortened by 4:3, 3:2, 16:9 or 2:1."""
    before = np.array(image.shape[1::-1])
    size = np.rint(before / rng.permutation([1, rng.choice(shapes)])).astype(int)
    out = cv2.resize(image, size.tolist(), interpolation=cv2.INTER_AREA)
    return out, (points + 0.5) * size / before - 0.5


def skewed(image: np.ndarray, points: np.ndarray, rng: Rng) -> Case:
    """Squeezed by up to 2:1 in any direction, which shears it, and turned by any angle."""
    first, last = rng.uniform(0, 2 * np.pi, 2)
    linear = turn(last) @ np.diag([1, 1 / rng.uniform(1.2, 2)]) @ turn(first)
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * image.shape[1::-1] @ linear.T
    size = tuple(np.ptp(corners, axis=0).astype(int).tolist())
    return affine(image, points, np.column_stack([linear, -corners.min(axis=0)]), size)


def crop(image: np.ndarray, points: np.ndarray, rng: Rng, low: float, high: float) -> Case:
    """An upright part near the middle, between `low` and `high` of the width and the height."""
    whole = np.array(image.shape[1::-1])
    size = (whole * rng.uniform(low, high)).astype(int)
    corner = ((whole - size) * rng.uniform(0.3, 0.7, 2)).round()
    return affine(image, points, np.column_stack([np.eye(2), -corner]), tuple(size.tolist()))


def cropped_and_resized(image: np.ndarray, points: np.ndarray, rng: Rng) -> Case:
    """Resized, with no round outline left to show it."""
    return resized(*crop(image, points, rng, 0.55, 0.7), rng)


def halved(image: np.ndarray, points: np.ndarray, rng: Rng) -> Case:
    """A smaller crop with one side halved, which is too stretched to match as it is."""
    return resized(*crop(image, points, rng, 0.45, 0.7), rng, shapes=(2,))


def field(image: np.ndarray, points: np.ndarray, rng: Rng, share: float) -> Case:
    """A square or disc of `share` of the width, around a known point. Half of them are turned."""
    side = int(np.clip(share * image.shape[1] * rng.uniform(0.7, 1.5), 200, 1000))
    middle = points.mean(axis=0)
    distances = np.linalg.norm(points - middle, axis=1)
    centre = rng.choice(points[distances <= np.quantile(distances, 0.6)])
    linear = turn(rng.choice([0, rng.uniform(0, 2 * np.pi)])) * side / (share * image.shape[1])
    matrix = np.column_stack([linear, side / 2 - linear @ centre])
    out, points = affine(image, points, matrix, (side, side))
    if rng.random() < 1 / 3:
        out *= cv2.circle(np.zeros_like(out), (side // 2,) * 2, side // 2, (1, 1, 1), -1)
        points[np.linalg.norm(points - side / 2, axis=1) > side / 2] = np.nan
    return out, points


def remapped(image: np.ndarray, points: np.ndarray, source: Callable) -> Case:
    """Pixel z of the result shows ``source(z)``; z is complex, and 1 at half the width."""
    centre, half = (np.array(image.shape[1::-1]) - 1) / 2 @ [1, 1j], image.shape[1] / 2
    rows, columns = np.ogrid[: image.shape[0], : image.shape[1]]
    z = ((columns + 1j * rows - centre) / half).astype(np.complex64)
    w = (source(z) * half + centre).astype(np.complex64)
    found = wanted = (points @ [1, 1j] - centre) / half
    for _ in range(100):
        found = found + (wanted - source(found)) / 2
    found = np.where(np.abs(source(found) - wanted) < 1e-4, found * half + centre, np.nan)
    points = np.column_stack([found.real, found.imag])
    points[~((points >= 0) & (points < image.shape[1::-1])).all(axis=1)] = np.nan
    return cv2.remap(image, w.real.copy(), w.imag.copy(), cv2.INTER_LINEAR), points


def projected(image: np.ndarray, points: np.ndarray, rng: Rng) -> Case:
    """As another camera would project it: a scale that changes by up to 45% across the field."""
    barrel, gaze = rng.uniform(0.05, 0.15), rng.uniform(0, 0.1) * np.exp(7j * rng.random())
    return remapped(image, points, lambda z: z * (1 + barrel * np.abs(z) ** 2) / (1 + gaze * z))


def torn(image: np.ndarray, points: np.ndarray, rng: Rng) -> Case:
    """A third to a half is displaced by 3 to 8% of the width, as in a bad montage."""
    side, shift = np.exp(7j * rng.random()), rng.uniform(0.06, 0.16) * np.exp(7j * rng.random())
    known = (points - np.array(image.shape[1::-1]) / 2) @ [1, 1j] / (image.shape[1] / 2)
    edge = np.quantile((known / side).real, rng.uniform(0.5, 0.67))
    return remapped(image, points, lambda z: z + shift * ((z / side).real > edge))


def patched(image: np.ndarray, points: np.ndarray, rng: Rng) -> Case:
    """A disc half as wide as the known part is displaced by 2 to 5% of the width."""
    known = (points - np.array(image.shape[1::-1]) / 2) @ [1, 1j] / (image.shape[1] / 2)
    centre = (rng.choice(known) + known.mean()) / 2
    radius, shift = 0.8 * known.std(), rng.uniform(0.04, 0.1) * np.exp(7j * rng.random())
    return remapped(image, points, lambda z: z + shift * (np.abs(z - centre) < radius))


def obscured(image: np.ndarray, points: np.ndarray, rng: Rng) -> Case:
    """Real change: eyelashes over a third of the height, a blurred half, or lesions."""
    kind, (height, width) = rng.integers(3), image.shape[:2]
    if kind == 0:
        shade = np.ones((height, width), np.float32)
        for x in rng.uniform(0, width, 45):
            t = np.linspace(0, 1, 12)
            lean, length = rng.normal(0.05, 0.05) * width, rng.uniform(0.2, 0.45) * height
            lash = np.column_stack([x + lean * t * t, height - length * t]).astype(np.int32)
            cv2.polylines(shade, [lash], False, 0.35, max(width // 200, 1))
        shade = cv2.GaussianBlur(shade, (0, 0), width / 500)
        return (image * shade[..., None]).astype(np.uint8), points
    if kind == 1:
        side = np.linspace(-8, 8, width) * rng.choice([-1, 1])
        share = (1 / (1 + np.exp(-4 * side)))[:, None].astype(np.float32)
        blurred = cv2.blur(cv2.blur(image, (width // 35,) * 2), (width // 35,) * 2)
        return (image * (1 - share) + blurred * share).astype(np.uint8), points
    return lesions(image, points, 0.5, rng)


VIEWS: dict[str, Callable[[np.ndarray, np.ndarray, Rng], Case]] = {
    "resized": resized,
    "skewed": skewed,
    "cropped and resized": cropped_and_resized,
    "crop": partial(crop, low=0.4, high=0.8),
    "quarter": partial(field, share=1 / 4),
    "sixth": partial(field, share=1 / 6),
    "eighth": partial(field, share=1 / 8),
    "projected": projected,
    "obscured": obscured,
    "torn": torn,
    "patched": patched,
    "halved": halved,
}
