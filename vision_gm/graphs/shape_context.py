"""Compute shape contexts: for each node, a log-polar histogram of the contour around it.

`build_graph` uses them as the labels of its nodes. See Belongie, Malik and Puzicha, "Shape matching
and object recognition using shape contexts", IEEE TPAMI 24(4), 2002.
"""

from math import ceil
from typing import Any, NamedTuple

import numpy as np

from vision_gm.checks import as_floats, as_points, as_positive
from vision_gm.compiled import vector_kernel
from vision_gm.errors import InputError
from vision_gm.graphs.fast_angles import angle_in_turns

_MEAN_DISTANCE_SAMPLE = 2000  # points


class Bins(NamedTuple):
    """The layout of a shape context's histogram, which is ordered by ring, sector and direction.

    The rings are spaced evenly in log radius from `inner` to `outer`, and the first ring also takes
    everything within `inner`.
    """

    inner: float
    outer: float
    rings: int
    sectors: int
    directions: int  # bins for the contour's own direction, within each sector of each ring
    soft: bool  # whether a point is shared between neighbouring bins


def classic_bins(points: np.ndarray, directions: int = 1) -> Bins:
    """Return the classic log-polar bins of a shape context: 5 rings by 12 sectors.

    The rings end at 1/8 to 2 times the mean distance between the `points`. Each bin is split into
    `directions` parts by the contour's direction.
    """
    from scipy.spatial.distance import pdist

    sample = points[:: ceil(len(points) / _MEAN_DISTANCE_SAMPLE)]
    mean = float(pdist(sample).mean()) if len(sample) > 1 else 0.0
    if mean == 0:
        mean = 1.0
    return Bins(mean / 16, 2 * mean, rings=5, sectors=12, directions=directions, soft=False)


def local_bins(radius: float, directions: int = 4) -> Bins:
    """Return soft bins of 4 rings and 8 sectors, for a context that reaches out to `radius`.

    A soft bin shares each point with its neighbours. Each bin is split into `directions` parts by
    the contour's direction.
    """
    return Bins(radius / 7, radius, rings=4, sectors=8, directions=directions, soft=True)


def bin_centres(bins: Bins) -> np.ndarray:
    """Return the middle of each sector of each ring, as a complex offset from the node."""
    radii = bins.inner * (bins.outer / bins.inner) ** ((np.arange(bins.rings) + 0.5) / bins.rings)
    bearings = np.exp(2j * np.pi * (np.arange(bins.sectors) + 0.5) / bins.sectors)
    return np.outer(radii, bearings).ravel()


def shape_context(
    nodes: Any,
    points: Any = None,
    *,
    radius: float | None = None,
    angles: Any = None,
    axes: Any = None,
) -> np.ndarray:
    """Describe each node by a histogram of the contour around it.

    Parameters
    ----------
    nodes : (n, 2) array
        The positions to describe.
    points : (p, 2) array, optional
        The contour to count. By default the nodes themselves.
    radius : float, optional
        Gives a local context, softly binned in 4 rings and 8 sectors, which survives partial
        overlap. Without it, the classic whole-shape context of 5 rings and 12 sectors, which does
        not change with the shape's size.
    angles : (p,) array, optional
        The contour's direction at each point, in radians modulo pi. Splits each bin in four.
    axes : (n,) array, optional
        For each node, the direction in radians from which its sectors are counted. By default the
        x axis. With the contour's own direction there, a context is invariant to rotation.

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
    angles = _as_angles(angles, "angles", len(points))
    axes = _as_angles(axes, "axes", len(nodes))
    # Sorting makes the sums, and the sample for the mean distance, independent of the input order.
    order = np.lexsort((angles, *points.T))
    points, angles = points[order], angles[order]
    if radius is None:
        bins = classic_bins(points, directions)
    else:
        bins = local_bins(as_positive(radius, "radius"), directions)
    return context_histograms(nodes, axes, points, angles, bins).astype(np.float64)


def _as_angles(value: Any, name: str, count: int) -> np.ndarray:
    """Return `value` as an array of `count` angles, or zeros if it is None.

    Any other shape raises an `InputError` that calls the argument `name`.
    """
    angles = np.zeros(count) if value is None else as_floats(value, name)
    if angles.shape != (count,):
        raise InputError(f"{name} must have shape ({count},), not {angles.shape}")
    return angles


@vector_kernel
def _fast_log(x: float) -> float:
    """Return the natural logarithm of x, to within 1e-7 for x from 1 to about a thousand.

    Unlike the C library's logarithm, this series lets the calling loop vectorise.
    """
    root = np.sqrt(np.sqrt(np.sqrt(x)))
    t = (root - 1) / (root + 1)
    u = t * t
    tail = 1 / 9 + u * (1 / 11 + u * (1 / 13 + u * (1 / 15 + u / 15)))
    return 16 * t * (1 + u * (1 / 3 + u * (1 / 5 + u * (1 / 7 + u * tail))))


@vector_kernel
def _circular_bin(position: float, count: int, soft: bool) -> float:
    """Wrap a position, given in bins, onto a circle of `count` bins.

    The result's whole part is the bin. Its fraction is the weight that goes to the next bin, which
    is zero unless the bins are `soft`. Soft bins are centred on 0.5, 1.5 and so on, so half a bin
    is subtracted first.
    """
    position = position - 0.5 if soft else np.floor(position + 1e-9)
    return min(max(position - count * np.floor(position / count + 1e-12), 0.0), count - 1e-9)


@vector_kernel
def context_histograms(
    nodes: np.ndarray, axes: np.ndarray, points: np.ndarray, angles: np.ndarray, bins: Bins
) -> np.ndarray:
    """Return the shape context of each node, as float32 rows that sum to 1, or to 0 if empty.

    The histograms count the (p, 2) contour `points`, whose directions are `angles`. Each node's
    sectors and directions are measured from its entry in `axes`. All angles are in radians. `bins`
    gives the log-polar layout. A point at the node itself, or beyond the outer radius, is not
    counted.
    """
    inner, outer, rings, sectors, directions, soft = bins
    size = rings * sectors * directions
    n = len(points)
    out = np.empty((len(nodes), size), np.float32)
    counts = np.empty(size + sectors * directions)  # An extra ring takes the weight that fades out.
    xs, ys = np.empty(n), np.empty(n)
    # These bound the y of all earlier and of all later points. If the points come in row order,
    # the bounds spare most of the scan.
    highest, lowest = np.empty(n), np.empty(n)
    for p in range(n):
        xs[p], ys[p] = points[p, 0], points[p, 1]
        highest[p] = max(highest[p - 1], ys[p]) if p else ys[p]
        lowest[-1 - p] = min(lowest[-p], points[-1 - p, 1]) if p else points[-1, 1]
    ring, sector, tilt = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    rings_per_log = rings / np.log(outer / inner) / 2
    for i in range(len(nodes)):
        x, y = nodes[i, 0], nodes[i, 1]
        axis = axes[i] / np.pi
        # Gather the offsets and directions of the points within reach, without branching.
        first = last = 0
        for p in range(n):
            first += highest[p] < y - outer
            last += lowest[p] < y + outer
        count = np.uint64(0)
        for q in range(np.uint64(first), np.uint64(last)):
            dx, dy = xs[q] - x, ys[q] - y
            ring[count], sector[count], tilt[count] = dx, dy, angles[q]
            count += np.uint64((dx * dx + dy * dy > 0) & (dx * dx + dy * dy < outer * outer))
        # Convert those, in place, to fractional bin numbers.
        for q in range(count):
            dx, dy = ring[q], sector[q]
            steps = _fast_log(max((dx * dx + dy * dy) / (inner * inner), 1.0)) * rings_per_log
            ring[q] = min(max(steps - 0.5, 0.0) if soft else np.floor(steps), rings - 0.5)
            sector[q] = _circular_bin((angle_in_turns(dx, dy) - axis / 2) * sectors, sectors, soft)
            tilt[q] = _circular_bin((tilt[q] / np.pi - axis) * directions + 0.5, directions, soft)
        # Share each point among its neighbouring bins, by trilinear interpolation.
        for b in range(len(counts)):
            counts[b] = 0
        for q in range(count):
            r0, s0, d0 = int(ring[q]), int(sector[q]), int(tilt[q])
            s1, d1 = (s0 + 1) * (s0 + 1 < sectors), (d0 + 1) * (d0 + 1 < directions)
            s, d = sector[q] - s0, tilt[q] - d0
            # Past the last ring's middle, the weight that would go to the next ring fades out.
            outward = (ring[q] - r0) * (2 if r0 == rings - 1 else 1) * soft
            for r, weight in ((r0, 1 - outward), (r0 + 1, outward)):
                for place, part in ((s0, weight * (1 - s)), (s1, weight * s)):
                    counts[np.uint64((r * sectors + place) * directions + d0)] += part * (1 - d)
                    counts[np.uint64((r * sectors + place) * directions + d1)] += part * d
        total = 1e-12
        for b in range(size):
            total += counts[b]
        for b in range(size):
            out[i, b] = counts[b] / total
    return out
