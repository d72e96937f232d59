"""Seeded ways to make a real pair harder. Only the moving image changes; its landmarks follow.

Each takes an RGB image, the moving landmarks, a severity in (0, 1] and a generator. It returns the
new image and landmarks; a landmark that is no longer in view becomes NaN.
"""

from collections.abc import Callable

import cv2
import numpy as np

Case = tuple[np.ndarray, np.ndarray]
Rng = np.random.Generator


def resized(image: np.ndarray, points: np.ndarray, long_side: int) -> Case:
    zoom = long_side / max(image.shape[:2])
    small = cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    return small, (points + 0.5) * zoom - 0.5


def pose(image: np.ndarray, points: np.ndarray, severity: float, rng: Rng) -> Case:
    """Any rotation, a scale of up to 2 either way, uneven padding, a frame and burnt-in text."""
    side = max(image.shape[:2])
    image, points = resized(image, points, round(side * 2 ** (severity * rng.uniform(-1, 1))))
    height, width = image.shape[:2]
    matrix = cv2.getRotationMatrix2D((width / 2, height / 2), rng.uniform(0, 360), 1)
    padding = (rng.uniform(0.02, 0.3 * severity, 4) * width).astype(int)
    matrix[:, 2] += padding[:2]
    size = (width + padding[0] + padding[2], height + padding[1] + padding[3])
    out = cv2.warpAffine(image, matrix, size, borderValue=[int(rng.choice([0, 0, 60, 255]))] * 3)
    cv2.rectangle(out, (0, 0), size, (200, 200, 200), width // 80)
    for line, text in enumerate(("OD 45deg 2019-04-07", "ID 0012345")):
        corner = (width // 40, (line + 1) * width // 22)
        cv2.putText(out, text, corner, 0, width / 900, (255, 255, 255), max(width // 400, 1))
    return out, points @ matrix[:, :2].T + matrix[:, 2]


def field(image: np.ndarray, points: np.ndarray, severity: float, rng: Rng) -> Case:
    """A narrower field of view, down to half as wide, turned by any angle."""
    side = max(image.shape[:2])
    centre = _near_landmarks(image, points, rng)
    matrix = cv2.getRotationMatrix2D(tuple(centre), rng.uniform(0, 360), 2**severity)
    matrix[:, 2] += side / 2 - centre
    out = cv2.warpAffine(image, matrix, (side, side), flags=cv2.INTER_CUBIC)
    out *= cv2.circle(np.zeros_like(out), (side // 2,) * 2, int(0.47 * side), (1, 1, 1), -1)
    points = points @ matrix[:, :2].T + matrix[:, 2]
    points[np.linalg.norm(points - side / 2, axis=1) > 0.47 * side] = np.nan
    return out, points


def overlap(image: np.ndarray, points: np.ndarray, severity: float, rng: Rng) -> Case:
    """Only a cap of the retina is left, down to 15% of its area, on the side of a landmark."""
    ys, xs = np.nonzero(image[::8, ::8].max(axis=2) > 20)
    towards = points[rng.integers(len(points))] - np.array(image.shape[1::-1]) / 2
    cut = np.quantile(8 * (xs * towards[0] + ys * towards[1]), 0.4 + 0.45 * severity)
    rows, columns = np.ogrid[: image.shape[0], : image.shape[1]]
    kept = columns * towards[0] + rows * towards[1] > cut
    return image * kept[..., None], np.where((points @ towards > cut)[:, None], points, np.nan)


def blur(image: np.ndarray, points: np.ndarray, severity: float, rng: Rng) -> Case:
    """Gaussian, with sigma up to 1% of the image's width."""
    return cv2.GaussianBlur(image, (0, 0), 0.01 * severity * image.shape[1]), points


def haze(image: np.ndarray, points: np.ndarray, severity: float, rng: Rng) -> Case:
    """An uneven veil that takes up to 95% of the contrast, over a little sensor noise."""
    clear = (1 - 0.95 * severity) ** (0.5 + _clouds(image, 4, rng))[..., None]
    veiled = cv2.GaussianBlur(image, (0, 0), 0.002 * image.shape[1]) * clear
    veiled += (1 - clear) * np.float32([190, 160, 130]) + rng.normal(0, 1, image.shape)
    return _bytes(veiled * (image.max(axis=2, keepdims=True) > 12)), points


def noise(image: np.ndarray, points: np.ndarray, severity: float, rng: Rng) -> Case:
    """Gaussian, with sigma up to 45 grey levels."""
    return _bytes(image + 45 * severity * rng.standard_normal(image.shape, np.float32)), points


def jpeg(image: np.ndarray, points: np.ndarray, severity: float, rng: Rng) -> Case:
    """Quality down to 3."""
    quality = [cv2.IMWRITE_JPEG_QUALITY, round(3 ** (3 - 2 * severity))]
    return cv2.imdecode(cv2.imencode(".jpg", image[..., ::-1], quality)[1], 1)[..., ::-1], points


def small(image: np.ndarray, points: np.ndarray, severity: float, rng: Rng) -> Case:
    """600, 400 and 200 px at severities 1/3, 2/3 and 1."""
    return resized(image, points, round(800 - 600 * severity))


def lesions(image: np.ndarray, points: np.ndarray, severity: float, rng: Rng) -> Case:
    """Dark haemorrhages and bright reflections that hide up to 80% of the retina."""
    out = image.astype(np.float32)
    for colour in ((70, 12, 8), (250, 235, 190)):
        clouds = _clouds(image, 9, rng) + 0.25 * _clouds(image, 50, rng)
        edge = np.quantile(clouds[::8, ::8], np.sqrt(1 - 0.8 * severity))
        cover = np.clip((clouds - edge) * 30 + 0.5, 0, 1)[..., None]
        out += cover * (np.float32(colour) - out)
    return _bytes(out * (image.max(axis=2, keepdims=True) > 12)), points


def _near_landmarks(image: np.ndarray, points: np.ndarray, rng: Rng) -> np.ndarray:
    return (points[rng.integers(len(points))] + np.array(image.shape[1::-1]) / 2) / 2


def _clouds(image: np.ndarray, cells: int, rng: Rng) -> np.ndarray:
    coarse = rng.random((cells, cells), np.float32)
    return cv2.resize(coarse, image.shape[1::-1], interpolation=cv2.INTER_CUBIC)


def _bytes(image: np.ndarray) -> np.ndarray:
    return np.rint(image.clip(0, 255)).astype(np.uint8)


KINDS: dict[str, Callable[[np.ndarray, np.ndarray, float, Rng], Case]] = {
    kind.__name__: kind for kind in (pose, field, overlap, blur, haze, noise, jpeg, small, lesions)
}
