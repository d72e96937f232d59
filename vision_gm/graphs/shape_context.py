"""Shape contexts: for each node, a log-polar histogram of where the contour lies around it.

Belongie, Malik and Puzicha, "Shape matching and object recognition using shape contexts", IEEE
TPAMI 24(4), 2002.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from vision_gm.checks import as_floats, as_points, as_positive
from vision_gm.compiled import vector_kernel
from vision_gm.errors import InputError

_MEAN_DISTANCE_SAMPLE = 2000  # points


class Bins(NamedTuple):
    """Rings are spaced evenly in log radius, and the first also takes all within `inner`."""

    inner: float
    outer: float
    rings: int
    sectors: int
    directions: int
    soft: bool


def classic_bins(points: np.ndarray, directions: int = 1) -> Bins:
    """The paper's 5 x 12 bins, whose rings end at 1/8 to 2 times the mean distance."""
    sample = points[:: -(-len(points) // _MEAN_DISTANCE_SAMPLE)]
    mean = (float(pdist(sample).mean()) if len(sample) > 1 else 0.0) or 1.0
    return Bins(mean / 16, 2 * mean, 5, 12, directions, False)


def local_bins(radius: float, directions: int = 4) -> Bins:
    return Bins(radius / 7, radius, 4, 8, directions, True)


def probes(bins: Bins) -> np.ndarray:
    """The middle of each ring's each sector, as a complex offset from the node."""
    radii = bins.inner * (bins.outer / bins.inner) ** ((np.arange(bins.rings) + 0.5) / bins.rings)
    turns = np.exp(2j * np.pi * (np.arange(bins.sectors) + 0.5) / bins.sectors)
    return np.outer(radii, turns).ravel()


def shape_context(
    nodes: Any, points: Any = None, *, radius: float | None = None, angles: Any = None
) -> np.ndarray:
    """Describe each node by a histogram of the contour around it.

    Parameters
    ----------
    nodes : (n, 2) array
    points : (p, 2) array, optional
        The contour to count. By default the nodes themselves.
    radius : float, optional
        Gives a local context, softly binned in 4 rings and 8 sectors, which survives partial
        overlap. Without it, the classic whole-shape context of 5 rings and 12 sectors, which does
        not change with the shape's size.
    angles : (p,) array, optional
        The contour's direction at each point, in radians modulo pi. Splits each bin in four.

    Returns
    -------
    (n, bins) array
        Rows sum to 1, or to 0 for a node with nothing around it.

    Examples
    --------
    >>> shape_context([[0, 0], [3, 1], [1, 4]]).shape
    (3, 60)
    """
    nodes = as_points(nodes, "nodes", at_least=1)
    points = nodes if points is None else as_points(points, "points", at_least=1)
    directions = 1 if angles is None else 4
    angles = np.zeros(len(points)) if angles is None else as_floats(angles, "angles")
    if angles.shape != (len(points),):
        raise InputError(f"angles must have shape ({len(points)},), not {angles.shape}")
    if radius is None:
        bins = classic_bins(points, directions)
    else:
        bins = local_bins(as_positive(radius, "radius"), directions)
    return histograms(nodes, np.zeros(len(nodes)), points, angles, bins).astype(np.float64)


@vector_kernel
def _around(position: float, count: int, soft: bool) -> tuple[int, int, float]:
    """The two bins of a circle that share `position`, and the second one's share."""
    low = np.floor(position - 0.5 if soft else position)
    share = position - 0.5 - low if soft else 0.0
    first = int(low - count * np.floor((low + 0.5) / count))
    return first, first + 1 if first + 1 < count else 0, share


@vector_kernel
def histograms(
    nodes: np.ndarray, frames: np.ndarray, points: np.ndarray, angles: np.ndarray, bins: Bins
) -> np.ndarray:
    """Normalised histograms, each in a frame turned by that node's angle in `frames`."""
    out = np.zeros((len(nodes), bins.rings + 1, bins.sectors, bins.directions), np.float32)
    xs, ys, near = points[:, 0].copy(), points[:, 1].copy(), np.empty(len(points), np.int64)
    rings_per_log = bins.rings / np.log(bins.outer / bins.inner)
    # Bounds on the y of all earlier and all later points. They spare most of a scan in row order.
    highest, lowest = ys.copy(), ys.copy()
    for p in range(1, len(points)):
        highest[p], lowest[-1 - p] = max(highest[p - 1], ys[p]), min(lowest[-p], ys[-1 - p])
    for i in range(len(nodes)):
        x, y, count = nodes[i, 0], nodes[i, 1], 0
        first = last = 0
        for p in range(len(points)):
            first += highest[p] < y - bins.outer
            last += lowest[p] < y + bins.outer
        for p in range(first, last):
            near[count] = p
            count += 0 < (xs[p] - x) ** 2 + (ys[p] - y) ** 2 < bins.outer**2
        counts, total = out[i], 0.0
        for p in near[:count]:
            dx, dy = xs[p] - x, ys[p] - y
            ring = np.log((dx * dx + dy * dy) / bins.inner**2) / 2 * rings_per_log
            ring = min(max(ring - 0.5 if bins.soft else ring, 0.0), bins.rings - 0.5)
            r0 = int(ring)
            # Past the last ring's middle, the share that would go to the next ring fades out.
            outward = (ring - r0) * (2 if r0 == bins.rings - 1 else 1) if bins.soft else 0.0
            turn = (np.arctan2(dy, dx) - frames[i]) / (2 * np.pi)
            s0, s1, s = _around(turn * bins.sectors, bins.sectors, bins.soft)
            tilt = (angles[p] - frames[i]) / np.pi * bins.directions + 0.5
            d0, d1, d = _around(tilt, bins.directions, bins.soft)
            for r, share in ((r0, 1 - outward), (r0 + 1, outward)):
                counts[r, s0, d0] += share * (1 - s) * (1 - d)
                counts[r, s0, d1] += share * (1 - s) * d
                counts[r, s1, d0] += share * s * (1 - d)
                counts[r, s1, d1] += share * s * d
            total += 1 - outward if r0 == bins.rings - 1 else 1.0
        flat = counts.ravel()
        for b in range(len(flat)):
            flat[b] /= max(total, 1e-12)
    size = bins.rings * bins.sectors * bins.directions
    return out.reshape(len(nodes), size + bins.sectors * bins.directions)[:, :size].copy()
