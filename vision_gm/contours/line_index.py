"""Centreline points, indexed so that the nearest one of a like direction is quick to find."""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel

_CELL = 4  # px


class Lines(NamedTuple):
    """Points and normals, sorted by cell. Cell k, counted by rows, starts at point first[k]."""

    points: np.ndarray
    normals: np.ndarray
    first: np.ndarray
    rows: int
    columns: int


def index_lines(points: np.ndarray, normals: np.ndarray, shape: tuple[int, ...]) -> Lines:
    rows, columns = (side // _CELL + 1 for side in shape)
    x, y = (points / _CELL).astype(int).T
    cells = y.clip(0, rows - 1) * columns + x.clip(0, columns - 1)
    order = np.argsort(cells, kind="stable")
    first = np.bincount(cells + 1, minlength=rows * columns + 1).cumsum().astype(np.uint32)
    return Lines(points.take(order, axis=0), normals.take(order, axis=0), first, rows, columns)


@kernel
def nearest_alike(
    lines: Lines, points: np.ndarray, normals: np.ndarray, radii: np.ndarray, min_cosine: float
) -> np.ndarray:
    """For each point, the nearest point of `lines` within its radius that runs the same way."""
    own, directions, first, rows, columns = lines
    found = np.empty(len(points), np.int64)
    for i in range(len(points)):
        x, y, radius = points[i, 0], points[i, 1], radii[i]
        best, nearest = radius * radius, -1
        if -radius < x < columns * _CELL and -radius < y < rows * _CELL:
            left = max(int((x - radius) / _CELL), 0)
            right = min(int((x + radius) / _CELL) + 1, columns)
            top, bottom = int((y - radius) / _CELL), int((y + radius) / _CELL)
            for row in range(max(top, 0), min(bottom + 1, rows)):
                for k in range(first[row * columns + left], first[row * columns + right]):
                    squared = (own[k, 0] - x) ** 2 + (own[k, 1] - y) ** 2
                    cosine = directions[k, 0] * normals[i, 0] + directions[k, 1] * normals[i, 1]
                    if squared < best and abs(cosine) > min_cosine:
                        best, nearest = squared, int(k)
        found[i] = nearest
    return found
