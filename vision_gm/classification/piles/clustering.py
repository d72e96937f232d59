"""Sort a pile into clusters, by spectral clustering of the graph of each character's neighbours.

The links are weighted by the matching's scores, on a scale that adapts to each character
(Zelnik-Manor and Perona 2004). The work grows linearly with the pile.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from sklearn.cluster import KMeans

from vision_gm.classification.embedding.kernel_network import normalise_rows, sum_by_group
from vision_gm.classification.piles.pile import Pile
from vision_gm.errors import InputError

_NEIGHBOURS = 16  # matched for each character
_SCALE_NEIGHBOUR = 4  # A character's scale is its score against the neighbour of this rank.
_SHARPNESS = 4.0  # a link weighs exp(this * (1 - its score over the two characters' scale))
_MAX_WEIGHT = 3.0
_MIN_WEIGHT = 1e-6  # This keeps an outlier attached to its neighbours.

_EIGENVECTORS_PER_CLUSTER = 2
_DIFFUSION_STEPS = 8  # Each eigenvector is weighted by its eigenvalue to this power.
_SUBSPACE_ITERATIONS = 12
_STEPS_PER_ITERATION = 12
_K_MEANS_STARTS = 10


class Clusters(NamedTuple):
    """The cluster of each character in a pile, and how typical of it the character is."""

    numbers: np.ndarray  # from 0, with the largest cluster first
    typicality: np.ndarray  # the cosine between its embedding and its cluster's mean


def cluster_pile(pile: Pile, n_clusters: int, n_jobs: int) -> Clusters:
    """Sort a pile into this many clusters. Identical characters always share a cluster.

    `InputError` is raised if the pile has fewer different characters than that.
    """
    # Copies would fill each other's lists of neighbours, so one stands for them all.
    keys = pile.characters.gather("keys")
    distinct = np.sort(np.unique(keys, return_index=True)[1])
    if len(distinct) < n_clusters:
        raise InputError(
            f"the pile has {len(distinct)} different images, fewer than the {n_clusters} clusters"
        )
    if n_clusters in (1, len(distinct)):
        numbers = np.arange(len(distinct)) % n_clusters
    else:
        links = _link_neighbours(pile.subset(distinct), n_clusters, n_jobs)
        coordinates = _spectral_coordinates(links, _EIGENVECTORS_PER_CLUSTER * n_clusters)
        k_means = KMeans(n_clusters, n_init=_K_MEANS_STARTS, random_state=0)
        numbers = k_means.fit_predict(coordinates)
    by_key = np.argsort(keys[distinct])
    numbers = numbers[by_key[np.searchsorted(keys[distinct][by_key], keys)]]

    largest_first = np.argsort(-np.bincount(numbers), kind="stable")
    numbers = np.argsort(largest_first)[numbers]
    means = normalise_rows(sum_by_group(numbers, pile.points, n_clusters))
    return Clusters(numbers, np.einsum("ij,ij->i", pile.points, means[numbers]))


def _link_neighbours(pile: Pile, n_clusters: int, n_jobs: int) -> sparse.csr_array:
    """Return the symmetric weights of the links between each character and its neighbours.

    A link is strong if its score is low for both its characters, beside their other links. Where
    `n_clusters` makes the clusters very small, only the very nearest links set that scale.
    """
    size = len(pile.points)
    nearest = pile.nearest_points(pile.points, _NEIGHBOURS + 1)
    pairs = np.column_stack([np.arange(size).repeat(nearest.shape[1]), nearest.ravel()])
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)
    scores = np.tile(pile.score(pile.characters, pairs, n_jobs), 2)
    rows, columns = np.concatenate([pairs, pairs[:, ::-1]]).T

    by_row_and_score = np.lexsort((scores, rows))
    rank = np.clip(size // n_clusters - 1, 1, _SCALE_NEIGHBOUR)
    row_starts = np.searchsorted(rows[by_row_and_score], np.arange(size))
    scales = scores[by_row_and_score[row_starts + rank - 1]] + 1e-9
    weights = np.exp(_SHARPNESS * (1 - scores / np.sqrt(scales[rows] * scales[columns])))
    return sparse.csr_array((weights.clip(_MIN_WEIGHT, _MAX_WEIGHT), (rows, columns)))


def _spectral_coordinates(links: sparse.csr_array, count: int) -> np.ndarray:
    """Return a unit row for each node, from up to `count` leading eigenvectors of the links.

    The links are normalised by the degrees. Subspace iteration is used, since a Lanczos solver
    misses the repeated eigenvalues of a graph that falls into separate parts.
    """
    size = links.shape[0]
    scaling = sparse.diags_array(links.sum(axis=1) ** -0.5)
    # A lazy walk has no negative eigenvalues, which the iteration would otherwise find as well.
    walk = (scaling @ links @ scaling + sparse.eye_array(size)) / 2
    basis = np.random.default_rng(0).normal(size=(size, min(count, size)))
    for _ in range(_SUBSPACE_ITERATIONS):
        for _ in range(_STEPS_PER_ITERATION):
            basis = walk @ basis
        basis, _ = linalg.qr(basis, mode="economic")
    values, vectors = linalg.eigh(basis.T @ (walk @ basis))
    return normalise_rows(basis @ vectors * (2 * values - 1).clip(0) ** _DIFFUSION_STEPS)
