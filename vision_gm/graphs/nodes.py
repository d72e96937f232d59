"""Choosing evenly spread nodes among the points of a contour."""

from typing import Any

import numpy as np

from vision_gm.checks import as_count, as_points, as_positive
from vision_gm.compiled import kernel
from vision_gm.errors import InputError


def sample_nodes(
    points: Any, *, spacing: float | None = None, count: int | None = None
) -> np.ndarray:
    """Choose evenly spread points, and return their indices.

    Parameters
    ----------
    points : (n, 2) array
    spacing : float, optional
        Keep each point, in the order given, unless a kept one is nearer than this.
    count : int, optional
        Instead keep up to this many, each the farthest from those before it.

    Examples
    --------
    >>> sample_nodes([[x, 0] for x in range(10)], spacing=4).tolist()
    [0, 4, 8]
    """
    points = as_points(points, "points")
    if (spacing is None) == (count is None):
        raise InputError("give either spacing or count")
    if count is None:
        return spaced_nodes(points, as_positive(spacing, "spacing"))
    return farthest_nodes(points, as_count(count, "count"))


@kernel
def spaced_nodes(points: np.ndarray, spacing: float) -> np.ndarray:
    kept, count = np.empty(len(points), np.int64), 0
    xs, ys = np.empty(len(points)), np.empty(len(points))
    for i in range(len(points)):
        x, y, crowded = points[i, 0], points[i, 1], 0
        for k in range(count):
            crowded += (xs[k] - x) ** 2 + (ys[k] - y) ** 2 < spacing * spacing
        if not crowded:
            kept[count], xs[count], ys[count] = i, x, y
            count += 1
    return kept[:count]


@kernel
def farthest_nodes(points: np.ndarray, count: int) -> np.ndarray:
    kept = np.empty(min(count, len(points)), np.int64)
    x, y = np.mean(points[:, 0]), np.mean(points[:, 1])
    gap = np.full(len(points), np.inf)
    for k in range(len(kept)):
        best = 0
        for i in range(len(points)):
            squared = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2
            # The centroid only picks the first node, and is forgotten after that.
            gap[i] = squared if k < 2 else min(gap[i], squared)
            if gap[i] > gap[best]:
                best = i
        if k and gap[best] == 0:
            return kept[:k]
        kept[k], x, y = best, points[best, 0], points[best, 1]
    return kept
