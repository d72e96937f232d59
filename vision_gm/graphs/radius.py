"""The radius graph of the PATH paper's section 6.1."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from vision_gm.checks import as_points, as_positive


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
    i, k = KDTree(nodes).query_pairs(as_positive(radius, "radius"), output_type="ndarray").T
    weights = np.tile(np.exp(-np.linalg.norm(nodes[i] - nodes[k], axis=1) / scale), 2)
    return sparse.csr_array((weights, (np.r_[i, k], np.r_[k, i])), shape=(len(nodes),) * 2)
