"""The shift that lays most of some line points on a set of lines, by trying every one."""

from itertools import product
from typing import NamedTuple

import numpy as np

from vision_gm.compiled import vector_kernel

_DIRECTIONS = 16
_VOTERS = 150  # points, at most


class Shift(NamedTuple):
    offset: np.ndarray
    paired: float  # the share of the points that it lays on a line
    unshifted: float  # the share that lies on one as they are


class ShiftSearch:
    """The lines as a raster, in which a pixel has a bit for each direction of line near it."""

    def __init__(self, points: np.ndarray, normals: np.ndarray, slack: int = 1) -> None:
        """A pixel is near a point within `slack` px along both axes."""
        places = np.rint(points).astype(np.int64)
        self.corner = places.min(axis=0, initial=0) - slack
        columns, rows = (places - self.corner).T
        shape = rows.max(initial=0) + slack + 1, columns.max(initial=0) + slack + 1
        self.raster = np.zeros(shape, np.uint16)
        own = _direction_bits(normals)
        bits = own | own << 1 | own >> 1 | own << _DIRECTIONS - 1 | own >> _DIRECTIONS - 1
        for dy, dx in product(range(-slack, slack + 1), repeat=2):
            self.raster[rows + dy, columns + dx] |= bits

    def best(self, points: np.ndarray, normals: np.ndarray, reach: int, least: int = 0) -> Shift:
        """Of `least` to `reach` px along either axis."""
        voters = np.s_[:: len(points) // _VOTERS + 1]
        places = np.rint(points[voters]).astype(np.int64) - self.corner
        shares = _votes(self.raster, places, _direction_bits(normals[voters]), reach) / len(places)
        unshifted = float(shares[reach, reach])
        shares[reach - least + 1 : reach + least, reach - least + 1 : reach + least] = 0
        row, column = np.unravel_index(shares.argmax(), shares.shape)
        offset = np.array([column, row]) - reach
        return Shift(offset, float(shares.max()), unshifted)


def _direction_bits(normals: np.ndarray) -> np.ndarray:
    turns = np.arctan2(normals[:, 1], normals[:, 0]) / np.pi
    return (1 << np.rint(turns * _DIRECTIONS).astype(int) % _DIRECTIONS).astype(np.uint16)


def _votes(raster: np.ndarray, places: np.ndarray, bits: np.ndarray, reach: int) -> np.ndarray:
    """For each shift, the number of places that it lays on a line of their direction."""
    _add_votes(votes := np.zeros((2 * reach + 1, 2 * reach + 1), np.uint16), raster, places, bits)
    return votes


@vector_kernel
def _add_votes(votes: np.ndarray, raster: np.ndarray, places: np.ndarray, bits: np.ndarray) -> None:
    (height, width), reach = raster.shape, len(votes) // 2
    for k in range(len(places)):
        left, top, bit = places[k, 0] - reach, places[k, 1] - reach, bits[k]
        first, last = max(left, 0), min(left + len(votes), width)
        for y in range(max(top, 0), min(top + len(votes), height)):
            under, counts = raster[y, first:], votes[y - top, first - left :]
            for x in range(last - first):
                counts[x] += (under[x] & bit) != 0
