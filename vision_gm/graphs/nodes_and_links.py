"""Choose a graph's nodes among the points of a contour, and link the nodes near each other.

`build_graph` calls both public functions. The links form the radius graph of section 6.1 of the
PATH paper (Zaslavskiy, Bach and Vert, 2009).
"""

from typing import Any

import numpy as np
from scipy import sparse

from vision_gm.checks import as_count, as_points, as_positive
from vision_gm.compiled import kernel
from vision_gm.errors import InputError

_MAX_SWEEP_NODES = 2000  # Up to this size, a sweep costs less than importing a k-d tree.


def sample_nodes(
    points: Any, *, spacing: float | None = None, count: int | None = None
) -> np.ndarray:
    """Choose evenly spread points, and return their indices.

    Parameters
    ----------
    points : (n, 2) array
        The points to choose from.
    spacing : float, optional
        Keep each point, in the order given, unless a kept point is nearer than this.
    count : int, optional
        Instead keep up to this many points, each the farthest from those kept before it.

    Examples
    --------
    >>> sample_nodes([[x, 0] for x in range(10)], spacing=4).tolist()
    [0, 4, 8]
    """
    points = as_points(points, "points")
    if (spacing is None) == (count is None):
        raise InputError("give either spacing or count")
    if count is None:
        return _sample_by_spacing(points, as_positive(spacing, "spacing"))
    return _sample_farthest_points(points, as_count(count, "count"))


@kernel
def _sample_by_spacing(points: np.ndarray, spacing: float) -> np.ndarray:
    """Return the indices of points taken in order, skipping any within `spacing` of one taken."""
    kept = np.empty(len(points), np.int64)
    count = 0
    xs, ys = np.empty(len(points)), np.empty(len(points))
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        crowded = 0  # Counting without a branch lets the loop vectorise.
        for k in range(count):
            crowded += (xs[k] - x) ** 2 + (ys[k] - y) ** 2 < spacing * spacing
        if not crowded:
            kept[count], xs[count], ys[count] = i, x, y
            count += 1
    return kept[:count]


@kernel
def _sample_farthest_points(points: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of up to `count` distinct points, by farthest-point sampling.

    The first is the farthest from the centroid, and each later one is the farthest from those
    already taken.
    """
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


def radius_graph(
    nodes: Any, *, radius: float = 50.0, length_scale: float | None = 25.0
) -> sparse.csr_array:
    """Link the nodes within `radius` of each other, with weight ``exp(-d / length_scale)``.

    Parameters
    ----------
    nodes : (n, 2) array
        The positions of the nodes.
    radius : float
        The length of the longest link, in the unit of `nodes`.
    length_scale : float or None
        The distance d over which a weight falls by a factor of e. 1 gives the PATH paper's exp(-d),
        which is near zero for nodes that are pixels apart. None gives every link the weight 1.

    Examples
    --------
    >>> radius_graph([[0, 0], [25, 0], [99, 0]]).toarray()[0].round(3).tolist()
    [0.0, 0.368, 0.0]
    """
    nodes = as_points(nodes, "nodes")
    scale = np.inf if length_scale is None else as_positive(length_scale, "length_scale")
    i, k = _pairs_within_radius(nodes, as_positive(radius, "radius"))
    weights = np.exp(-np.linalg.norm(nodes[i] - nodes[k], axis=1) / scale)
    both_ways = np.r_[i, k], np.r_[k, i]
    return sparse.csr_array((np.tile(weights, 2), both_ways), shape=(len(nodes), len(nodes)))


def _pairs_within_radius(nodes: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Return two arrays of indices that list, once each, the pairs of nodes within `radius`."""
    if len(nodes) > _MAX_SWEEP_NODES:
        from scipy.spatial import KDTree

        return tuple(KDTree(nodes).query_pairs(radius, output_type="ndarray").T)
    # In the order of x, each node is paired with the later nodes that are near enough along x.
    order = np.argsort(nodes[:, 0])
    xs, ys = nodes[order].T.copy()
    ranks = np.arange(len(nodes))
    counts = np.searchsorted(xs, xs + radius * (1 + 1e-9), side="right") - ranks - 1
    i = ranks.repeat(counts)
    k = np.arange(len(i)) + (ranks + 1 + counts - counts.cumsum()).repeat(counts)
    near = (xs[i] - xs[k]) ** 2 + (ys[i] - ys[k]) ** 2 <= radius * radius
    return order[i[near]], order[k[near]]
