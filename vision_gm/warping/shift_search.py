"""An exhaustive search for the whole-pixel shift that puts the most points on some centrelines.

The checks of a registration and of a series use it to find regions that a warp has left displaced.
A point counts only where it lands near a centreline of about its own direction.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from vision_gm.compiled import vector_kernel

_DIRECTIONS = 16  # direction bins over 180 degrees, one for each bit of the raster
_MAX_VOTERS = 150  # A list of more points than this is subsampled.


class Shift(NamedTuple):
    """The best shift of some points, and the fractions on a centreline with and without it."""

    offset: np.ndarray  # (dx, dy), in px
    paired: float  # the fraction of the points that lie on a centreline after the shift
    unshifted: float  # the fraction that lie on a centreline without it


class ShiftSearch:
    """Vessel centrelines, prepared for finding the shift that best puts other points on them.

    They are held as a raster, in which a pixel has a bit for each direction of centreline near it.
    """

    def __init__(self, points: np.ndarray, normals: np.ndarray, slack: int = 1) -> None:
        """Rasterise (n, 2) centreline points with their normals, widened by `slack` px."""
        pixels = np.rint(points).astype(np.int64)
        self.corner = pixels.min(axis=0, initial=0) - slack
        columns, rows = (pixels - self.corner).T
        shape = rows.max(initial=0) + slack + 1, columns.max(initial=0) + slack + 1
        self.raster = np.zeros(shape, np.uint16)
        # A line also sets the bits of the two neighbouring directions, which wrap around.
        own, last = _direction_bits(normals), _DIRECTIONS - 1
        bits = own | (own << 1) | (own >> 1) | (own << last) | (own >> last)
        for dy, dx in product(range(-slack, slack + 1), repeat=2):
            self.raster[rows + dy, columns + dx] |= bits

    def find_best_shift(
        self, points: np.ndarray, normals: np.ndarray, reach: int, least: int = 0
    ) -> Shift:
        """Return the shift that puts the most (n, 2) points on a centreline of their direction.

        Whole-pixel shifts of up to `reach` px along each axis are tried, except those that are
        shorter than `least` px along both. The result also has the fractions of the points on a
        centreline, with and without the shift. Of many points, only an even sample is counted.
        """
        stride = len(points) // _MAX_VOTERS + 1
        pixels = np.rint(points[::stride]).astype(np.int64) - self.corner
        votes = _count_votes(self.raster, pixels, _direction_bits(normals[::stride]), reach)
        fractions = votes / len(pixels)
        unshifted = float(fractions[reach, reach])
        too_short = slice(reach - least + 1, reach + least)
        fractions[too_short, too_short] = 0
        row, column = np.unravel_index(fractions.argmax(), fractions.shape)
        offset = np.array([column, row]) - reach
        return Shift(offset, float(fractions.max()), unshifted)


def _direction_bits(normals: np.ndarray) -> np.ndarray:
    """Return for each normal a 16-bit word with one bit set: its direction modulo 180 degrees."""
    half_circles = np.arctan2(normals[:, 1], normals[:, 0]) / np.pi
    bins = np.rint(half_circles * _DIRECTIONS).astype(int) % _DIRECTIONS
    return (1 << bins).astype(np.uint16)


def _count_votes(
    raster: np.ndarray, pixels: np.ndarray, bits: np.ndarray, reach: int
) -> np.ndarray:
    """Count for each shift the (x, y) `pixels` that land where `raster` has their direction's bit.

    The count for the shift (dx, dy) is at row ``reach + dy`` and column ``reach + dx``.
    """
    votes = np.zeros((2 * reach + 1, 2 * reach + 1), np.uint16)
    _add_votes(votes, raster, pixels, bits)
    return votes


@vector_kernel
def _add_votes(votes: np.ndarray, raster: np.ndarray, pixels: np.ndarray, bits: np.ndarray) -> None:
    """Add 1 to `votes` wherever the window of `raster` around each pixel has that pixel's bit.

    The window is the size of `votes`, which is square.
    """
    (height, width), reach = raster.shape, len(votes) // 2
    for k in range(len(pixels)):
        left, top, bit = pixels[k, 0] - reach, pixels[k, 1] - reach, bits[k]
        first, last = max(left, 0), min(left + len(votes), width)
        for y in range(max(top, 0), min(top + len(votes), height)):
            raster_row, counts = raster[y, first:], votes[y - top, first - left :]
            for x in range(last - first):
                counts[x] += (raster_row[x] & bit) != 0
