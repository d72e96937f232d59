"""The radius graph of the PATH paper's section 6.1."""

from typing import Any

import numpy as np
from scipy import sparse

from vision_gm.checks import as_points, as_positive

_FEW = 2000  # nodes, up to which a sweep costs less than the import of a tree


def radius_graph(
    nodes: Any, *, radius: float = 50.0, length_scale: float | None = 25.0
) -> sparse.csr_array:
    """Link the nodes within `radius` of each other, with weight ``exp(-d / length_scale)``.

    Parameters
    ----------
    nodes : (n, 2) array
    radius : float
    length_scale : float or None
        1 gives the paper's exp(-d), which is near zero for nodes that are pixels apart. None gives
        every link the weight 1.

    Examples
    --------
    >>> radius_graph([[0, 0], [25, 0], [99, 0]]).toarray()[0].round(3).tolist()
    [0.0, 0.368, 0.0]
    """
    nodes = as_points(nodes, "nodes")
    scale = np.inf if length_scale is None else as_positive(length_scale, "length_scale")
    i, k = _near_pairs(nodes, as_positive(radius, "radius"))
    weights = np.tile(np.exp(-np.linalg.norm(nodes[i] - nodes[k], axis=1) / scale), 2)
    return sparse.csr_array((weights, (np.r_[i, k], np.r_[k, i])), shape=(len(nodes),) * 2)


def _near_pairs(nodes: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    if len(nodes) > _FEW:
        from scipy.spatial import KDTree

        return tuple(KDTree(nodes).query_pairs(radius, output_type="ndarray").T)
    order = np.argsort(nodes[:, 0])
    (xs, ys), places = nodes[order].T.copy(), np.arange(len(nodes))
    counts = np.searchsorted(xs, xs + radius * (1 + 1e-9), "right") - places - 1
    i = places.repeat(counts)
    k = np.arange(len(i)) + (places + 1 + counts - counts.cumsum()).repeat(counts)
    near = (xs[i] - xs[k]) ** 2 + (ys[i] - ys[k]) ** 2 <= radius * radius
    return order[i[near]], order[k[near]]
