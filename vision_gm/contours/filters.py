"""Basic operations on images: conversion between depths, resizing, blurring and padding.

The tracers of vessels and of characters share these, and later stages use them too.
"""

import math

import cv2
import numpy as np

Window = tuple[slice, slice]
"""The rows and the columns of a rectangular part of an image."""

_THUMBNAIL_SIDE = 320  # px
_MIN_REDUCED_SIGMA = 3.0  # the least sigma of a blur that is made on a reduced copy, in its px


def as_resizable(pixels: np.ndarray) -> np.ndarray:
    """Return the image in a dtype that OpenCV can resize.

    Booleans become 0 and 255, uint8 and uint16 are kept, and all else is divided by its largest
    magnitude, to become float32 in [-1, 1].
    """
    if pixels.dtype == bool:
        return pixels * np.uint8(255)
    if pixels.dtype in (np.uint8, np.uint16):
        return pixels
    largest = max(abs(float(pixels.min())), float(pixels.max()))
    return (pixels / (largest or 1.0)).astype(np.float32)


def as_display_rgb(pixels: np.ndarray) -> np.ndarray:
    """Return the image as 8-bit RGB, dropping any alpha channel.

    Other depths are stretched so that their maximum is 255, since few fill their range. Zero stays
    black unless there are negative values.
    """
    colour = np.atleast_3d(pixels)[..., :3]
    if colour.dtype != np.uint8:
        low, high = min(float(colour.min()), 0), float(colour.max())
        colour = np.rint((colour - np.float32(low)) * np.float32(255 / (high - low or 1)))
    return np.broadcast_to(colour, (*colour.shape[:2], 3)).astype(np.uint8, order="C")


def resize(pixels: np.ndarray, width: int, height: int) -> np.ndarray:
    """Resize an image to `width` by `height` pixels, each at least 1.

    Pixels are averaged if the image gets narrower, which avoids aliasing. Otherwise the
    interpolation is cubic.
    """
    method = cv2.INTER_AREA if width < pixels.shape[1] else cv2.INTER_CUBIC
    return cv2.resize(pixels, (max(width, 1), max(height, 1)), interpolation=method)


def resize_long_side(pixels: np.ndarray, side: int) -> np.ndarray:
    """Resize an image so that its long side has `side` pixels, keeping its aspect ratio."""
    size = np.array(pixels.shape[1::-1])
    return resize(pixels, *np.rint(size * side / size.max()).astype(int))


def hann_window(shape: tuple[int, ...]) -> np.ndarray:
    """Return weights for an image of this shape, which fall from 1 in the middle towards 0."""
    return np.outer(*(np.hanning(side + 2)[1:-1] for side in shape[:2]))


def thumbnail(pixels: np.ndarray) -> tuple[np.ndarray, int]:
    """Return a small image that has every n-th pixel of this one, and that stride n.

    The stride is the least that brings the long side within a fixed size, and nothing is copied.
    Sampling, unlike averaging, keeps the values and the sharp edges of a mask.
    """
    stride = math.ceil(max(pixels.shape[:2]) / _THUMBNAIL_SIDE)
    return pixels[stride // 2 :: stride, stride // 2 :: stride], stride


def blur(image: np.ndarray, sigma: float, min_sigma: float = _MIN_REDUCED_SIGMA) -> np.ndarray:
    """Return the image blurred by a Gaussian of `sigma` pixels.

    For speed, a wide blur is made on a reduced copy, in which sigma is still `min_sigma` or more.
    """
    reduction = _choose_reduction(image, sigma, min_sigma)
    return _enlarge(_reduce_and_blur(image, sigma, reduction), reduction, image.shape)


def masked_blur(image: np.ndarray, mask: np.ndarray, sigma: float) -> np.ndarray:
    """Return, at every pixel, the Gaussian-weighted mean of the nearby pixels inside `mask`.

    Far from any pixel of the mask, the result falls to 0.
    """
    reduction = _choose_reduction(image, sigma, _MIN_REDUCED_SIGMA)
    total = _reduce_and_blur(cv2.copyTo(image, mask.view(np.uint8)), sigma, reduction)
    weight = _reduce_and_blur(mask.astype(np.float32), sigma, reduction)
    return _enlarge(total / (weight + np.float32(1e-6)), reduction, image.shape)


def _choose_reduction(image: np.ndarray, sigma: float, min_sigma: float) -> int:
    """Return the whole factor by which an image can be reduced before it is blurred by `sigma`.

    The reduced sigma is at least `min_sigma`. The factor is 1 if under four pixels would be left.
    """
    reduction = int(sigma // min_sigma)
    if reduction > 1 and min(image.shape[:2]) >= 4 * reduction:
        return reduction
    return 1


def _reduce_and_blur(image: np.ndarray, sigma: float, reduction: int) -> np.ndarray:
    """Return a copy that is `reduction` times smaller, blurred by `sigma` full-size pixels."""
    if reduction == 1:
        size = 2 * round(3 * sigma) + 1
        return cv2.GaussianBlur(image, (size, size), sigma)
    zoom = 1 / reduction
    small = cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    return cv2.GaussianBlur(small, (0, 0), sigma / reduction)


def _enlarge(small: np.ndarray, reduction: int, shape: tuple[int, ...]) -> np.ndarray:
    """Bring an image that was made `reduction` times smaller back to its original `shape`."""
    if reduction == 1:
        return small
    padded = cv2.copyMakeBorder(small, 0, 1, 0, 1, cv2.BORDER_REPLICATE)
    return cv2.resize(padded, None, fx=reduction, fy=reduction)[: shape[0], : shape[1]]


def quantile(values: np.ndarray, fraction: float) -> float:
    """Return the quantile of all the values at `fraction`, with linear interpolation.

    `np.quantile` gives this too, but its overhead is ten times the work on a character's image.
    """
    ordered = np.sort(values, axis=None)
    position = fraction * (values.size - 1)
    low, high = float(ordered[int(position)]), float(ordered[math.ceil(position)])
    return low + position % 1 * (high - low)


def pad_with_zeros(image: np.ndarray, width: int) -> np.ndarray:
    """Return a 2-D image with `width` zeros on every side, without the overhead of `np.pad`."""
    padded = np.zeros([side + 2 * width for side in image.shape], image.dtype)
    padded[width:-width, width:-width] = image
    return padded


def disc(radius: float) -> np.ndarray:
    """Return a round structuring element for OpenCV's morphology, of this radius in pixels."""
    size = 2 * round(radius) + 1
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (size, size))
