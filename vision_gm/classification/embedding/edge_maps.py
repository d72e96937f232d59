"""Compute edge maps: how much grey gradient of each direction lies in each part of a picture.

This is the first step of the embedding, and projection.py calls it for every character. Edge maps
keep what the score's outlines lose, which is the strength of each edge, and every faint edge.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.compiled import kernel
from vision_gm.lattice import lattice_grid

MAP_CELLS = 16  # cells along each side of an edge map
MAP_DIRECTIONS = 12

_SIDE = 48  # px of the normalised picture
_SPAN = 4.3  # standard deviations of the ink across the normalised picture
_ASPECT_POWER = 0.3  # 1 makes every character as wide as it is high, and 0 keeps its shape
_BLUR_SIGMA = 0.7  # px of the normalised picture
_POOLING_SIGMA = 0.55  # in cells after pooling

# The standard deviations of the random distortion of a jittered copy.
_JITTER_LINEAR = 0.09  # noise in each entry of the 2 x 2 matrix
_JITTER_SHIFT = 0.025  # fraction of the side
_JITTER_BEND = 0.025  # displacement of each knot, as a fraction of the side
_JITTER_KNOTS = 4  # knots along each side


class Picture(NamedTuple):
    """A grey image, with the window of it that its edge map covers."""

    pixels: np.ndarray
    centre: np.ndarray  # (x, y) of the window, in px
    size: np.ndarray  # (width, height) of the window, in px

    @classmethod
    def around_ink(cls, ink: np.ndarray) -> "Picture":
        """Return an ink image, with the window of it that normalises the ink's size and position.

        The image must be cropped to the ink, and is not resampled here. The window is the mean of
        the whole image and of a window from the ink's moments, which alone would cut off far dots.
        Both are first grown most of the way to square.
        """
        moments = cv2.moments(ink)
        box = cls.whole_image(ink)
        mass = moments["m00"] or 1.0
        centroid = np.array([moments["m10"], moments["m01"]]) / mass
        spread = np.sqrt(np.array([moments["mu20"], moments["mu02"]]) / mass + 1)
        size = (_grow_towards_square(_SPAN * spread) + _grow_towards_square(box.size)) / 2
        return cls(ink, (centroid + box.centre) / 2, size)

    @classmethod
    def whole_image(cls, pixels: np.ndarray) -> "Picture":
        """Return a picture whose window is the whole image."""
        size = np.array(pixels.shape[::-1], float)
        return cls(pixels, (size - 1) / 2, size)


def _grow_towards_square(size: np.ndarray) -> np.ndarray:
    """Return a window's (width, height), with the shorter side grown most of the way to square."""
    return size**_ASPECT_POWER * size.max() ** (1 - _ASPECT_POWER)


def pooling_matrix(n_inputs: int, n_outputs: int) -> np.ndarray:
    """Return the (n_outputs, n_inputs) Gaussian weights that pool a 1-D signal to fewer samples.

    The weights are not normalised, so a row gives a weighted sum and not a mean.
    """
    input_centres = (np.arange(n_inputs) + 0.5) * n_outputs / n_inputs
    offsets = input_centres - (np.arange(n_outputs)[:, None] + 0.5)
    return np.exp(-((offsets / _POOLING_SIGMA) ** 2) / 2).astype(np.float32)


_POOLING = pooling_matrix(_SIDE, MAP_CELLS)
_TICKS = ((np.arange(_SIDE) + 0.5) / _SIDE - 0.5).astype(np.float32)
_SAMPLING_GRID = lattice_grid(_TICKS, _TICKS)  # each normalised pixel's (x, y), from -0.5 to 0.5


def edge_map(picture: Picture, jitter: np.random.Generator | None = None) -> np.ndarray:
    """Return the gradient histograms of a picture's window, of shape (rows, columns, directions).

    The array as a whole has unit length. If a generator is given as `jitter`, the picture is first
    distorted a little at random. Each entry is the square root of a bin's share of the total
    gradient magnitude.
    """
    grid = _SAMPLING_GRID if jitter is None else _jittered_grid(jitter)
    sources = cv2.transform(grid, np.column_stack([np.diag(picture.size), picture.centre]))
    sigma = _BLUR_SIGMA * picture.size.mean() / _SIDE
    smooth = cv2.GaussianBlur(picture.pixels.astype(np.float32), (0, 0), sigma)
    normalised = cv2.remap(smooth, sources, None, cv2.INTER_LINEAR)
    gradient_x = cv2.Sobel(normalised, ddepth=-1, dx=1, dy=0)
    gradient_y = cv2.Sobel(normalised, ddepth=-1, dx=0, dy=1)
    magnitudes, angles = cv2.cartToPolar(gradient_x, gradient_y)
    planes = _split_by_direction(magnitudes, angles, MAP_DIRECTIONS)
    pooled_rows = _POOLING @ planes.reshape(_SIDE, -1)
    pooled = _POOLING @ pooled_rows.reshape(MAP_CELLS, _SIDE, -1)
    return np.sqrt(pooled / (pooled.sum() + np.float32(1e-9)))


def _jittered_grid(rng: np.random.Generator) -> np.ndarray:
    """Return the (x, y) at which a picture is sampled, after a small random affine map and bend."""
    linear = np.eye(2) + rng.normal(0, _JITTER_LINEAR, size=(2, 2))
    shift = rng.normal(0, _JITTER_SHIFT, size=2)
    moved = cv2.transform(_SAMPLING_GRID, np.column_stack([linear, shift]))
    knots = rng.normal(0, _JITTER_BEND, size=(_JITTER_KNOTS, _JITTER_KNOTS, 2)).astype(np.float32)
    return moved + cv2.resize(knots, moved.shape[:2], interpolation=cv2.INTER_CUBIC)


@kernel
def _split_by_direction(magnitudes: np.ndarray, angles: np.ndarray, directions: int) -> np.ndarray:
    """Share each pixel's gradient magnitude between its two nearest direction bins.

    `angles` are in radians, from 0 to 2 pi. The result has the shape (height, width, directions).
    """
    height, width = magnitudes.shape
    planes = np.zeros((height, width, directions), np.float32)
    for y in range(height):
        for x in range(width):
            direction = angles[y, x] * directions / (2 * np.pi)
            first = int(direction)
            fraction = direction - first
            planes[y, x, first % directions] = magnitudes[y, x] * (1 - fraction)
            planes[y, x, (first + 1) % directions] = magnitudes[y, x] * fraction
    return planes
