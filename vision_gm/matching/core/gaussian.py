"""Score pairs of links by how closely their attributes agree: GA's "gaussian" compatibility.

Links with attributes u and v score exp(-|u - v|^2 / width^2), shifted down so that the score
reaches 0 at `_CUTOFF`. Only the pairs of links that score at all are stored, as a term among the
allowed pairs of nodes.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vision_gm.compiled import python_function, vector_kernel
from vision_gm.errors import InputError
from vision_gm.matching.core.pair_list import PairList, as_pair_term, ensure_capacity
from vision_gm.matching.core.terms import Term
from vision_gm.matching.problem import Matrix, to_dense

_CUTOFF = 3.0  # the squared distance, in widths, at which the score reaches 0
_MAX_COUPLINGS = 100_000_000  # the most pairs of links that may be stored
_SAMPLED_LINKS = 500  # The number of those pairs is estimated from this many links of each graph.

# The default width comes from the links around a few probe nodes.
_PROBE_NODES = 24
_LINKS_PER_PROBE = 12
_WIDTH_PER_RESIDUAL = 17.0  # the width divided by those links' distance to their nearest partners
_WIDTH_RANGE = (0.03, 0.7)  # in standard deviations of the attributes


class AttributedLinks(NamedTuple):
    """A graph in compressed sparse rows, with a row of attributes for each link."""

    start: np.ndarray  # Node i owns the links start[i] to start[i + 1].
    target: np.ndarray  # the node at which each link ends
    weight: np.ndarray  # a factor on each link's score
    attributes: np.ndarray

    @property
    def origin(self) -> np.ndarray:
        """The node at which each link begins."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def reverse_links(self) -> "AttributedLinks":
        """Return the graph with every link pointing the other way, and its attributes kept."""
        order = np.argsort(self.target, kind="stable")
        start = np.searchsorted(self.target[order], np.arange(len(self.start)))
        return _pack_links(start, self.origin[order], self.weight[order], self.attributes[order])


def _pack_links(
    start: np.ndarray, target: np.ndarray, weight: np.ndarray, attributes: np.ndarray
) -> AttributedLinks:
    """Return `AttributedLinks` with contiguous copies of the arrays, in the kernel's dtypes.

    The links from node i are start[i] to start[i + 1] - 1. Each has its end node in `target`, a
    `weight`, and a row of `attributes`.
    """
    return AttributedLinks(
        np.array(start, np.uint32, order="C"),
        np.array(target, np.uint32, order="C"),
        np.array(weight, np.float64, order="C"),
        np.array(attributes, np.float64, order="C"),
    )


def attributed_links(layers: tuple[Matrix, ...], attributes: np.ndarray | None) -> AttributedLinks:
    """Return a graph's links with the attributes by which links are scored as alike.

    `layers` has a matrix for each link type, and `attributes` a row for each link. With
    `attributes`, only the first matrix is read, and its weights become factors on the links'
    scores. Without them, a link's attributes are its weights for all link types, and its own weight
    is 1.
    """
    if attributes is not None:
        graph = sparse.csr_array(layers[0])
        return _pack_links(graph.indptr, graph.indices, graph.data, attributes)
    graph = sparse.csr_array(sum(abs(layer) for layer in layers))
    origins = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    weights = np.column_stack([to_dense(layer[origins, graph.indices]) for layer in layers])
    return _pack_links(graph.indptr, graph.indices, np.ones(graph.nnz), weights)


def default_width(a: AttributedLinks, b: AttributedLinks) -> float:
    """Estimate the width w in exp(-d^2 / w^2), which scores links whose attributes differ by d.

    The width is in the attributes' units, and follows the noise between the graphs. It is narrow
    where the links around a node of the smaller graph recur almost exactly around some node of the
    larger graph. It is kept within a range that the attributes' spread sets, and is 1 if a graph
    has no links or all attributes are equal.
    """
    from scipy.spatial.distance import cdist

    small, large = sorted((a, b), key=lambda links: len(links.start))
    if not (len(small.target) and len(large.target)):
        return 1.0
    spread = float(np.sqrt(np.vstack([small.attributes, large.attributes]).var(axis=0).sum()))
    degrees = np.diff(small.start)
    probes = np.argsort(-degrees.astype(int), kind="stable")[:_PROBE_NODES]
    first_links = large.start[:-1][np.diff(large.start) > 0].astype(int)
    residuals = []
    for node in probes[degrees[probes] > 0]:
        around = small.attributes[small.start[node] : small.start[node + 1]]
        sample = around[np.lexsort(around.T)][:: len(around) // _LINKS_PER_PROBE + 1]
        # The distance from each sampled link to the nearest link of each node of the larger graph
        distances = np.minimum.reduceat(cdist(sample, large.attributes), first_links, axis=1)
        residuals.append(distances.mean(axis=0).min())
    # A small subgraph fits in many places by chance, and only a narrow width tells them apart.
    n_small, n_large = len(small.start) - 1, len(large.start) - 1
    width = _WIDTH_PER_RESIDUAL * np.median(residuals) * n_small / n_large
    narrowest, widest = spread * np.array(_WIDTH_RANGE)
    return float(np.clip(width, narrowest, widest)) or 1.0


def gaussian_terms(
    a: AttributedLinks, b: AttributedLinks, pairs: PairList, weight: float, directed: bool
) -> list[Term]:
    """Return the sparse matrices, among the allowed pairs of nodes, that score agreeing links.

    Applied to a soft assignment, they sum to the gradient of 2 * weight * the links' Gaussian
    scores. Two links score in proportion to exp(-d^2), where d is the distance between their
    attributes. There is one matrix, or for `directed` graphs one for each direction. Raise
    `InputError` if too many links agree.
    """
    directions = [(a, b), (a.reverse_links(), b.reverse_links())] if directed else [(a, b)]
    if _estimate_couplings(a, b, pairs) > _MAX_COUPLINGS:
        raise InputError(
            f"more than {_MAX_COUPLINGS:,} pairs of links agree, which is too many for "
            "compatibility 'gaussian'; keep only each node's nearest links, narrow the width, or "
            "give a cost and a shortlist"
        )
    coefficient = 4 * weight / len(directions)
    terms = []
    for links_a, links_b in directions:
        start, target, scores = _coupling_matrix(links_a, links_b, pairs)
        terms.append(python_function(as_pair_term)(0, coefficient, start, target, scores))
    return terms


def _estimate_couplings(a: AttributedLinks, b: AttributedLinks, pairs: PairList) -> float:
    """Return how many pairs of a link of `a` and a link of `b` would need their score stored.

    Those are the links with similar attributes whose ends form allowed `pairs` of nodes. The result
    is an upper bound or, if that bound is over the limit, an estimate from a sample of links.
    """
    n_partners = np.diff(pairs.first).astype(float)
    bound = n_partners[a.origin] @ np.minimum(n_partners[a.target], np.diff(b.start).max())
    if bound <= _MAX_COUPLINGS:
        return float(bound)
    from scipy.spatial.distance import cdist

    samples = (links.attributes[:: len(links.target) // _SAMPLED_LINKS + 1] for links in (a, b))
    agreeing_fraction = np.mean(cdist(*samples, "sqeuclidean") < _CUTOFF)
    return float(min(bound, len(a.target) * len(b.target)) * agreeing_fraction)


@vector_kernel
def _coupling_matrix(
    a: AttributedLinks, b: AttributedLinks, pairs: PairList
) -> tuple[np.ndarray, ...]:
    """Return the Gaussian scores between allowed pairs, as sparse rows (start, target, weight).

    The entry between the pairs (i, j) and (k, l) scores the link i -> k of `a` against the link j
    -> l of `b`. That score is the product of their weights and a Gaussian of their attributes'
    distance, and is left out beyond a cut-off. `target` and `weight` may have unused elements after
    start[-1].
    """
    size, m = len(pairs.rows), pairs.n_columns
    floor = np.exp(-_CUTOFF)
    start, count = np.empty(size + 1, np.uint32), np.uint64(0)
    target, weight = np.empty(size, np.uint32), np.empty(size)
    u, v = a.attributes, b.attributes
    link_of_j_to = np.empty(m, np.int64)  # for each node of b, the link from j to it, or -1
    link_pairs = np.empty((size + 1, 3), np.uint32)  # link of a, link of b, pair at their far ends
    squared_distances = np.empty(size)
    start[0] = 0
    for j in range(m):
        link_of_j_to[j] = -1
    for c in range(size):
        i, j = pairs.rows[c], pairs.columns[c]
        if count + size > len(target):
            target = ensure_capacity(target, np.int64(count) + size)
            weight = ensure_capacity(weight, np.int64(count) + size)
        low, high = np.int64(b.start[j]), np.int64(b.start[j + 1])
        for f in range(low, high):
            link_of_j_to[b.target[f]] = f
        # Which links end at an allowed pair, and which of those agree, is hard to predict. So each
        # entry is written, and then counted or not, without a branch.
        n_found = np.uint64(0)
        for e in range(a.start[i], a.start[i + 1]):
            first, last = np.int64(pairs.first[a.target[e]]), np.int64(pairs.first[a.target[e] + 1])
            # Walk the neighbour's allowed partners or, where all are allowed, the links of j.
            if last - first == m:
                for f in range(low, high):
                    link_pairs[n_found, 0], link_pairs[n_found, 1] = e, f
                    link_pairs[n_found, 2] = first + b.target[f]
                    n_found += np.uint64(1)
            else:
                for k in range(np.uint64(first), np.uint64(last)):
                    f = link_of_j_to[np.uint64(pairs.columns[k])]
                    link_pairs[n_found, 0], link_pairs[n_found, 1] = e, f
                    link_pairs[n_found, 2] = k
                    n_found += np.uint64(f >= 0)
        n_kept = np.uint64(0)
        for k in range(n_found):
            e, f, squared = link_pairs[k, 0], link_pairs[k, 1], 0.0
            for q in range(u.shape[1]):
                squared += (u[e, q] - v[f, q]) ** 2
            target[count + n_kept], squared_distances[n_kept] = link_pairs[k, 2], squared
            weight[count + n_kept] = a.weight[e] * b.weight[f]
            n_kept += np.uint64(squared < _CUTOFF)
        for k in range(n_kept):
            weight[count + k] *= (np.exp(-squared_distances[k]) - floor) / (1 - floor)
        count += n_kept
        for f in range(low, high):
            link_of_j_to[b.target[f]] = -1
        start[c + 1] = count
    return start, target, weight


def gaussian_score(a: AttributedLinks, b: AttributedLinks, assignment: np.ndarray) -> float:
    """Return the summed Gaussian scores of the links that an assignment pairs with each other.

    Two links score the product of their weights times exp(-d^2), where d is the distance between
    their attributes. The Gaussian is lowered slightly, so that it ends at 0 for a large d.
    """
    m = len(b.start) - 1
    origins, targets = assignment[a.origin], assignment[a.target]
    # A link is identified by its flat index in b's adjacency matrix.
    mapped = np.where(np.minimum(origins, targets) >= 0, origins * m + targets, -1)
    _, e, f = np.intersect1d(mapped, b.origin * m + b.target, return_indices=True)
    squared = np.square(a.attributes[e] - b.attributes[f]).sum(axis=1)
    floor = np.exp(-_CUTOFF)
    return float(a.weight[e] * b.weight[f] @ (np.exp(-squared) - floor).clip(0) / (1 - floor))
