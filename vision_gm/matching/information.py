"""Measure how much one graph tells about the other under an assignment, in nats.

`auto` ranks its answers by this information, and `chance` tests a result with it. It has two parts:
which links are in both graphs, and how closely their weights agree. Each part is a Kullback-Leibler
divergence between counts of links and the counts that chance would give. A link that is far off
counts no worse than one that is a little off, so outliers cannot dominate the measure.
"""

import numpy as np
from scipy import sparse

from vision_gm.matching.problem import Matrix

# The histogram of the differences between two weights has these edges, in standard deviations.
_BIN_EDGES = 2 ** np.arange(-10, 2, 0.25)
# That histogram is smoothed with this kernel, so that no single edge decides.
_SMOOTHING = np.array([1, 2, 3, 4, 3, 2, 1]) / 16
_PROBES = 100  # The histogram that chance would give is estimated from this many weights.


def information(
    a: tuple[Matrix, ...],
    b: tuple[Matrix, ...],
    assignment: np.ndarray,
    *,
    directed: bool,
    max_entries: int = 1 << 20,
) -> float:
    """Return how much better than chance the links agree under the assignment, in nats.

    Both the presence of links and the closeness of their weights are measured. Only links among the
    matched nodes count, so that no dense part is favoured. The weights' units do not matter. For
    dense matrices with more than `max_entries` entries, the value is estimated from evenly spaced
    rows. Unless the graphs are `directed`, each link is in the matrices twice, so the total is
    halved.
    """
    nodes = np.flatnonzero(assignment >= 0)
    if not len(nodes):
        return 0.0
    total = 0.0
    for layer_a, layer_b in zip(a, b, strict=True):
        is_sparse = sparse.issparse(layer_a) and sparse.issparse(layer_b)
        rows = nodes if is_sparse else nodes[:: len(nodes) ** 2 // max_entries + 1]
        block_a = _submatrix(layer_a, rows, nodes)
        block_b = _submatrix(layer_b, assignment[rows], assignment[nodes])
        weights_a, weights_b = _shared_weights(block_a, block_b)
        # Loops count for their weights, but not as links between two nodes.
        loops_a = layer_a.diagonal()[rows] != 0
        loops_b = layer_b.diagonal()[assignment[rows]] != 0
        presence = _presence_information(
            n_pairs=len(rows) * (len(nodes) - 1),
            in_a=(block_a != 0).sum() - loops_a.sum(),
            in_b=(block_b != 0).sum() - loops_b.sum(),
            in_both=len(weights_a) - np.sum(loops_a & loops_b),
        )
        total += (presence + _weight_information(weights_a, weights_b)) * len(nodes) / len(rows)
    return total if directed else total / 2


def _submatrix(graph: Matrix, rows: np.ndarray, columns: np.ndarray) -> Matrix:
    """Return the given rows and columns of a dense or sparse matrix."""
    return graph[rows][:, columns] if sparse.issparse(graph) else graph[rows].take(columns, axis=1)


def _shared_weights(a: Matrix, b: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights in `a` and in `b` of the links that both matrices have, in one order."""
    if not (sparse.issparse(a) or sparse.issparse(b)):
        both = (a != 0) & (b != 0)
        return a[both].astype(float), b[both].astype(float)
    a, b = sparse.csr_array(a), sparse.csr_array(b)
    shared_a = a.multiply(b != 0).tocsr().sorted_indices()
    shared_b = b.multiply(a != 0).tocsr().sorted_indices()
    return shared_a.data.astype(float), shared_b.data.astype(float)


def _presence_information(n_pairs: int, in_a: int, in_b: int, in_both: int) -> float:
    """Return how much better than chance two graphs agree on which nodes are linked, in nats.

    Of `n_pairs` pairs of nodes, the other arguments count those linked in `a`, in `b` and in both.
    The result is 0 if the graphs share no more links than independent graphs would.
    """
    table = np.array([[in_both, in_a - in_both], [in_b - in_both, n_pairs - in_a - in_b + in_both]])
    expected = np.outer(table.sum(axis=1) / max(n_pairs, 1), table.sum(axis=0))
    return _divergence(table, expected) if in_both > expected[0, 0] else 0.0


def _weight_information(x: np.ndarray, y: np.ndarray) -> float:
    """Return how much better than chance the paired weights x[k] and y[k] agree, in nats.

    After scaling `y` to the unit of `x`, it measures how far the histogram of their differences
    departs from that of any x[k] and any y[l]. The result is 0 for fewer than three pairs, or if
    either vector is constant.
    """
    if len(x) < 3 or not (np.ptp(x) and np.ptp(y)):
        return 0.0
    y = y * np.median(np.abs(x / y))  # Both now have one unit.
    edges = _BIN_EDGES * np.sqrt((x.var() + y.var()) / 2)
    paired_within = np.searchsorted(np.sort(np.abs(x - y)), edges)

    stride = len(x) // _PROBES + 1
    probes = np.sort(x)[stride // 2 :: stride]
    sorted_y = np.sort(y)
    low = np.searchsorted(sorted_y, probes - edges[:, None])
    high = np.searchsorted(sorted_y, probes + edges[:, None])
    expected_within = (high - low).mean(axis=1)

    counts = _smoothed_histogram(paired_within, total=len(x))
    expected = _smoothed_histogram(expected_within, total=len(x))
    return _divergence(counts, np.maximum(expected, counts / len(x)))


def _smoothed_histogram(cumulative: np.ndarray, total: int) -> np.ndarray:
    """Return smoothed counts per bin, from the counts below each edge and the `total` count."""
    return np.convolve(np.diff(cumulative, prepend=0, append=total), _SMOOTHING)


def _divergence(counts: np.ndarray, expected: np.ndarray) -> float:
    """Return sum(counts * log(counts / expected)), the Kullback-Leibler divergence of counts."""
    seen = counts > 0
    return float(counts[seen] @ np.log(counts[seen] / expected[seen]))
