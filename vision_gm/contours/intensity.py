"""Grey values from pixels of any depth, and the filters that both kinds of contour share."""

import math

import cv2
import numpy as np

_THUMBNAIL_SIDE = 320  # px


def resizable(pixels: np.ndarray) -> np.ndarray:
    """The same picture in a type that OpenCV can resize."""
    if pixels.dtype == bool:
        return pixels * np.uint8(255)
    if pixels.dtype in (np.uint8, np.uint16):
        return pixels
    return (pixels / (max(abs(float(pixels.min())), float(pixels.max())) or 1.0)).astype(np.float32)


def displayable(pixels: np.ndarray) -> np.ndarray:
    """The picture as 8-bit RGB. Other depths are stretched, since few fill their range."""
    colour = np.atleast_3d(pixels)[..., :3]
    if colour.dtype != np.uint8:
        low, high = min(float(colour.min()), 0), float(colour.max())
        colour = np.rint((colour - np.float32(low)) * np.float32(255 / (high - low or 1)))
    return np.broadcast_to(colour, (*colour.shape[:2], 3)).astype(np.uint8, order="C")


def resize(pixels: np.ndarray, width: int, height: int) -> np.ndarray:
    """Resize without aliasing. The image's outer edges stay where they are."""
    method = cv2.INTER_AREA if width < pixels.shape[1] else cv2.INTER_CUBIC
    return cv2.resize(pixels, (max(width, 1), max(height, 1)), interpolation=method)


def thumbnail(pixels: np.ndarray) -> tuple[np.ndarray, int]:
    """Every n-th pixel, and n. Sampling, unlike averaging, keeps a mask's values and edges."""
    stride = -(-max(pixels.shape[:2]) // _THUMBNAIL_SIDE)
    return pixels[stride // 2 :: stride, stride // 2 :: stride], stride


def blur(image: np.ndarray, sigma: float, least: float = 3.0) -> np.ndarray:
    """A Gaussian blur. A wide one is made on a smaller copy, where its sigma is `least` or more."""
    shrink = _shrink(image, sigma, least)
    return _enlarged(_blurred(image, sigma, shrink), shrink, image.shape)


def masked_blur(image: np.ndarray, mask: np.ndarray, sigma: float) -> np.ndarray:
    """The Gaussian mean of the pixels inside `mask`."""
    shrink = _shrink(image, sigma)
    total = _blurred(cv2.copyTo(image, mask.view(np.uint8)), sigma, shrink)
    weight = _blurred(mask.astype(np.float32), sigma, shrink)
    return _enlarged(total / (weight + np.float32(1e-6)), shrink, image.shape)


def _shrink(image: np.ndarray, sigma: float, least: float = 3.0) -> int:
    shrink = int(sigma // least)
    return shrink if min(image.shape[:2]) >= 4 * shrink > 4 else 1


def _blurred(image: np.ndarray, sigma: float, shrink: int) -> np.ndarray:
    if shrink == 1:
        size = 2 * round(3 * sigma) + 1
        return cv2.GaussianBlur(image, (size, size), sigma)
    small = cv2.resize(image, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    return cv2.GaussianBlur(small, (0, 0), sigma / shrink)


def _enlarged(small: np.ndarray, shrink: int, shape: tuple[int, ...]) -> np.ndarray:
    if shrink == 1:
        return small
    padded = cv2.copyMakeBorder(small, 0, 1, 0, 1, cv2.BORDER_REPLICATE)
    return cv2.resize(padded, None, fx=shrink, fy=shrink)[: shape[0], : shape[1]]


def quantile(values: np.ndarray, share: float) -> float:
    """As NumPy's, whose overhead is ten times the work on an image of one character."""
    ordered, place = np.sort(values, axis=None), share * (values.size - 1)
    low, high = float(ordered[int(place)]), float(ordered[math.ceil(place)])
    return low + place % 1 * (high - low)


def framed(image: np.ndarray, width: int) -> np.ndarray:
    """With zeros around it, likewise without NumPy's overhead."""
    out = np.zeros([side + 2 * width for side in image.shape], image.dtype)
    out[width:-width, width:-width] = image
    return out


def disc(radius: float) -> np.ndarray:
    size = 2 * round(radius) + 1
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (size, size))


def without_specks(mask: np.ndarray, min_pixels: float) -> np.ndarray:
    """Drop the 8-connected components of fewer than `min_pixels`."""
    _, labels = cv2.connectedComponents(mask.view(np.uint8))
    members = labels[mask]
    kept = np.zeros(mask.shape, bool)
    kept[mask] = np.bincount(members)[members] >= min_pixels
    return kept
