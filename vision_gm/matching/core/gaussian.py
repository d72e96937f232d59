"""Gaussian compatibility: two links support a match as far as their attributes agree.

Links with attributes u and v score exp(-|u - v|^2 / width^2), lowered so as to end at `_REACH`.
Only the pairs of links that score at all are stored, as a term among the allowed pairs of nodes.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vision_gm.compiled import uncompiled, vector_kernel
from vision_gm.errors import InputError
from vision_gm.matching.core.shortlist import Shortlist, as_pair_term, with_room
from vision_gm.matching.core.terms import Term
from vision_gm.matching.problem import Matrix, to_dense

_REACH = 3.0  # of the squared distance, in widths
_MAX_COUPLINGS = 100_000_000
_PROBES = 24  # nodes whose links are compared, for the default width
_PROBED_LINKS = 12  # of each
_NOISE_WIDTHS = 17.0  # the default width, in distances from those links to their best partners
_WIDTHS = (0.03, 0.7)  # the least and the most, in standard deviations of the attributes


class AttributedLinks(NamedTuple):
    """A graph in compressed rows, with a row of attributes for each link."""

    start: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    attributes: np.ndarray

    @property
    def source(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def reversed(self) -> "AttributedLinks":
        order = np.argsort(self.target, kind="stable")
        start = np.searchsorted(self.target[order], np.arange(len(self.start)))
        return _links(start, self.source[order], self.weight[order], self.attributes[order])


def _links(*parts: np.ndarray) -> AttributedLinks:
    kinds = np.uint32, np.uint32, np.float64, np.float64
    return AttributedLinks(*(np.array(p, k, order="C") for p, k in zip(parts, kinds, strict=True)))


def attributed(layers: tuple[Matrix, ...], attributes: np.ndarray | None) -> AttributedLinks:
    """A graph's links with these attributes; by default with their weights, one a link type."""
    if attributes is not None:
        graph = sparse.csr_array(layers[0])
        return _links(graph.indptr, graph.indices, graph.data, attributes)
    graph = sparse.csr_array(sum(abs(layer) for layer in layers))
    ends = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr)), graph.indices
    weights = np.column_stack([to_dense(layer[ends]) for layer in layers])
    return _links(graph.indptr, graph.indices, np.ones(graph.nnz), weights)


def default_width(a: AttributedLinks, b: AttributedLinks) -> float:
    """Narrow where the links around each node recur almost exactly in the other graph."""
    from scipy.spatial.distance import cdist

    a, b = sorted((a, b), key=lambda links: len(links.start))
    if not (len(a.target) and len(b.target)):
        return 1.0
    spread = float(np.sqrt(np.vstack([a.attributes, b.attributes]).var(axis=0).sum()))
    nodes = np.argsort(-np.diff(a.start).astype(int), kind="stable")[:_PROBES]
    starts, misses = b.start[:-1][np.diff(b.start) > 0].astype(int), []
    for node in nodes[np.diff(a.start)[nodes] > 0]:
        own = a.attributes[a.start[node] : a.start[node + 1]]
        own = own[np.lexsort(own.T)][:: len(own) // _PROBED_LINKS + 1]
        gaps = np.minimum.reduceat(cdist(own, b.attributes), starts, axis=1)
        misses.append(gaps.mean(axis=0).min())
    # A small part fits in many places by chance, and only a narrow width tells them apart.
    width = _NOISE_WIDTHS * np.median(misses) * (len(a.start) - 1) / (len(b.start) - 1)
    return float(np.clip(width, *spread * np.array(_WIDTHS))) or 1.0


def gaussian_terms(
    a: AttributedLinks, b: AttributedLinks, pairs: Shortlist, weight: float, directed: bool
) -> list[Term]:
    """The gradient of 2 * weight * the summed scores, for attributes in units of the width."""
    ways = [(a, b), (a.reversed(), b.reversed())] if directed else [(a, b)]
    if _couplings(a, b, pairs) > _MAX_COUPLINGS:
        raise InputError(
            f"more than {_MAX_COUPLINGS:,} pairs of links agree, which is too many for "
            "compatibility 'gaussian'; keep only each node's nearest links, narrow the width, or "
            "give a cost and a shortlist"
        )
    return [
        uncompiled(as_pair_term)(0, 4 * weight / len(ways), *_couple(*way, pairs)) for way in ways
    ]


def _couplings(a: AttributedLinks, b: AttributedLinks, pairs: Shortlist) -> float:
    """A bound on the entries of the term or, if that is too high, an estimate from a sample."""
    partners = np.diff(pairs.first).astype(float)
    most = partners[a.source] @ np.minimum(partners[a.target], np.diff(b.start).max())
    if most <= _MAX_COUPLINGS:
        return float(most)
    from scipy.spatial.distance import cdist

    samples = (links.attributes[:: len(links.target) // 500 + 1] for links in (a, b))
    agreeing = np.mean(cdist(*samples, "sqeuclidean") < _REACH)
    return float(min(most, len(a.target) * len(b.target)) * agreeing)


@vector_kernel
def _couple(a: AttributedLinks, b: AttributedLinks, pairs: Shortlist) -> tuple[np.ndarray, ...]:
    """The scores among the pairs, in compressed rows."""
    size, m, floor = len(pairs.rows), pairs.n_columns, np.exp(-_REACH)
    start, count = np.empty(size + 1, np.uint32), np.uint64(0)
    target, weight = np.empty(size, np.uint32), np.empty(size)
    link_to, u, v = np.empty(m, np.int64), a.attributes, b.attributes
    meetings, gaps = np.empty((size + 1, 3), np.uint32), np.empty(size)
    start[0] = 0
    for j in range(m):
        link_to[j] = -1
    for c in range(size):
        i, j = pairs.rows[c], pairs.columns[c]
        if count + size > len(target):
            target, weight = (
                with_room(target, np.int64(count) + size),
                with_room(weight, np.int64(count) + size),
            )
        low, high = np.int64(b.start[j]), np.int64(b.start[j + 1])
        for f in range(low, high):
            link_to[b.target[f]] = f
        # Which links meet, and which of those agree, is hard to predict, so neither is a branch.
        met = np.uint64(0)
        for e in range(a.start[i], a.start[i + 1]):
            first, last = np.int64(pairs.first[a.target[e]]), np.int64(pairs.first[a.target[e] + 1])
            # Walk the neighbour's allowed partners or, where all are allowed, the links of j.
            if last - first == m:
                for f in range(low, high):
                    meetings[met, 0], meetings[met, 1], meetings[met, 2] = e, f, first + b.target[f]
                    met += np.uint64(1)
            else:
                for k in range(np.uint64(first), np.uint64(last)):
                    f = link_to[np.uint64(pairs.columns[k])]
                    meetings[met, 0], meetings[met, 1], meetings[met, 2] = e, f, k
                    met += np.uint64(f >= 0)
        kept = np.uint64(0)
        for k in range(met):
            e, f, squared = meetings[k, 0], meetings[k, 1], 0.0
            for q in range(u.shape[1]):
                squared += (u[e, q] - v[f, q]) ** 2
            target[count + kept], gaps[kept] = meetings[k, 2], squared
            weight[count + kept] = a.weight[e] * b.weight[f]
            kept += np.uint64(squared < _REACH)
        for k in range(kept):
            weight[count + k] *= (np.exp(-gaps[k]) - floor) / (1 - floor)
        count += kept
        for f in range(low, high):
            link_to[b.target[f]] = -1
        start[c + 1] = count
    return start, target, weight


def agreement(a: AttributedLinks, b: AttributedLinks, assignment: np.ndarray) -> float:
    """The summed scores of the links that an assignment pairs."""
    m = len(b.start) - 1
    ends = assignment[a.source], assignment[a.target]
    wanted = np.where(np.minimum(*ends) >= 0, ends[0] * m + ends[1], -1)
    _, e, f = np.intersect1d(wanted, b.source * m + b.target, return_indices=True)
    squared, floor = np.square(a.attributes[e] - b.attributes[f]).sum(axis=1), np.exp(-_REACH)
    return float(a.weight[e] * b.weight[f] @ (np.exp(-squared) - floor).clip(0) / (1 - floor))
