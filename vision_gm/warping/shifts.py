"""The shift that lays most of some line points on a set of lines, by trying every one."""

import numpy as np

from vision_gm.warping.lines import Lines

_DIRECTIONS = 16
_STEP = 2  # px between the shifts
_VOTERS = 150  # points, at most


class ShiftSearch:
    """The lines as a raster, in which a pixel has a bit for each direction of line near it."""

    def __init__(self, lines: Lines, shape: tuple[int, ...], reach: int) -> None:
        ticks = np.arange(-reach, reach + 1, _STEP)
        self.shifts = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
        self.border = reach + 1
        self.raster = np.zeros(np.add(shape, 2 * self.border), np.uint16)
        bits = _direction_bits(lines.normals)
        bits = bits | bits << 1 | bits >> 1 | bits << _DIRECTIONS - 1 | bits >> _DIRECTIONS - 1
        columns, rows = np.rint(lines.points).astype(int).T + self.border
        for dy, dx in np.ndindex(3, 3):
            self.raster[rows + dy - 1, columns + dx - 1] |= bits

    def best(self, points: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The shift, the share of the points that it pairs, and the share that no shift pairs."""
        voters, steps = np.s_[:: len(points) // _VOTERS + 1], [1, len(self.raster[0])]
        places = (np.rint(points[voters]).astype(int) + self.border) @ steps
        under = self.raster.take(places[:, None] + self.shifts @ steps, mode="clip")
        shares = np.mean(under & _direction_bits(normals[voters])[:, None] > 0, axis=0)
        return self.shifts[shares.argmax()], float(shares.max()), float(shares[len(shares) // 2])


def _direction_bits(normals: np.ndarray) -> np.ndarray:
    turns = np.arctan2(normals[:, 1], normals[:, 0]) / np.pi
    return (1 << np.rint(turns * _DIRECTIONS).astype(int) % _DIRECTIONS).astype(np.uint16)
