"""Propose, for each image of an archive, the few others that may show its eye.

A node's label is its shape context, and its "hits" are the nodes with the nearest labels in the
whole archive. The hits between two images vote on a similarity transform, and those that agree are
a candidate's correspondences. Neighbours come from a forest of random projection trees, so the cost
grows as n log n. joining.py then confirms the candidates.
"""

from collections.abc import Callable, Iterator
from heapq import nlargest
from math import ceil
from typing import NamedTuple

import numpy as np

from vision_gm.grouping.signature import Signature
from vision_gm.registration.alignment import INLIER_DISTANCE
from vision_gm.similarity import fit_similarity

# The labels are projected onto their principal components.
_DIMENSIONS = 40
_FITTED_IMAGES = 200  # The components are computed from at most this many images.

# The forest.
_TREES = 12
_MAX_LEAF_SIZE = 384  # labels
_NEIGHBOURS = 6  # the number of hits for each label
_SPLIT_SAMPLE_SIZE = 48  # The direction of a split is estimated from this many labels.
_BLOCK_SIZE = 65536  # This many labels are projected at once, to bound the memory.
_NO_SCORE = -2  # This is below any dot product of unit vectors.

# The vote.
_EXAMINED_IMAGES = 30  # Votes are counted only for this many images, those with the most hits.
_MAX_VOTING_HITS = 300  # the most hits that vote between two images
_POSITION_TOLERANCE = 14.0  # working px; two hits agree if their positions fit this closely
_SPAN_TOLERANCE = 0.2  # That tolerance grows by this fraction of the distance between the hits.
# The complex ratio of two agreeing hits' rotations and scales lies this close to 1.
_SIMILARITY_TOLERANCE = 0.4
_MIN_VOTES = 6
_MAX_CORRESPONDENCES = 40  # the most correspondences that a candidate keeps
_MAX_CANDIDATES = 8  # the most candidates that an image gets


class Candidate(NamedTuple):
    """Two images, by their numbers, that may show one eye."""

    votes: int  # the number of nodes whose hits agree on a pose
    fixed: int
    moving: int
    # Rows of (x_fixed, y_fixed, x_moving, y_moving) in image pixels, or None if no pose is known.
    correspondences: np.ndarray | None = None


class _Nodes(NamedTuple):
    """The nodes of all images' signatures, one image after another."""

    images: np.ndarray  # the number of each node's image
    points: np.ndarray  # each node's x + iy in its image
    frames: np.ndarray  # complex; the direction of each label's axis, and its pixel size
    upright: np.ndarray
    vectors: np.ndarray  # the projected labels, of unit length


def propose_candidates(
    signature_of: Callable[[int], Signature], count: int
) -> list[list[Candidate]]:
    """Return, for each of `count` images, a few other images that may show its eye, best first.

    `signature_of` returns the graph nodes and shape contexts of the image with a given number.
    Images are ranked by how many look-alike nodes agree on one pose, and are left out if too few
    do. Each image is the moving one in its own list of candidates.
    """
    nodes = _gather_nodes(signature_of, count)
    hits = np.full((len(nodes.images), _NEIGHBOURS), -1, np.int32)
    for upright in (True, False):  # The two kinds of label cannot be compared with each other.
        rows = np.flatnonzero(nodes.upright == upright)
        if len(rows):
            neighbours = _nearest_neighbours(nodes.vectors, nodes.images, rows)
            hits[rows] = np.where(neighbours >= 0, rows[neighbours], -1)
    bounds = np.searchsorted(nodes.images, np.arange(count + 1))
    proposed = []
    for image in range(count):
        candidates = _vote_on_candidates(nodes, hits, image, bounds[image], bounds[image + 1])
        proposed.append(nlargest(_MAX_CANDIDATES, candidates, key=lambda each: each.votes))
    return proposed


def _gather_nodes(signature_of: Callable[[int], Signature], count: int) -> _Nodes:
    """Stack the graph nodes of `count` images in one table, with a short unit vector for each.

    `signature_of` returns the nodes and shape-context labels of the image with a given number. The
    vectors are those labels, reduced by principal components.
    """
    fitted_images = range(0, count, ceil(count / _FITTED_IMAGES))
    sample = np.concatenate([signature_of(k).labels for k in fitted_images]).astype(np.float32)
    centre = sample.sum(axis=0) / max(len(sample), 1)
    eigenvalues, axes = np.linalg.eigh((sample - centre).T @ (sample - centre))
    # The axes are partly whitened, so that the density of vessels does not outweigh their shapes.
    axes = axes[:, -_DIMENSIONS:] / (eigenvalues[-_DIMENSIONS:].clip(0) + 1) ** 0.25
    parts = []
    for image in range(count):
        points, frames, upright, labels = signature_of(image)
        vectors = (labels - centre) @ axes
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-9
        images = np.full(len(points), image, np.int32)
        complex_points = (points @ [1, 1j]).astype(np.complex64)
        parts.append(_Nodes(images, complex_points, frames, upright, vectors.astype(np.float16)))
    return _Nodes(*map(np.concatenate, zip(*parts, strict=True)))


def _nearest_neighbours(vectors: np.ndarray, images: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the approximate nearest neighbours, in other images, of each of `vectors[rows]`.

    `images` gives each vector's image. The result has shape (len(rows), `_NEIGHBOURS`), and holds
    positions in `rows`, in no order, or -1 where too few were found.
    """
    rng = np.random.default_rng(0)
    neighbours = np.full((len(rows), _NEIGHBOURS), -1, np.int32)
    scores = np.full((len(rows), _NEIGHBOURS), _NO_SCORE, np.float32)
    tree_count = _TREES if len(rows) > _MAX_LEAF_SIZE else 1
    for _ in range(tree_count):
        for leaf in _split_into_leaves(vectors, rows, np.arange(len(rows), dtype=np.int32), rng):
            members = vectors[rows[leaf]].astype(np.float32)
            member_images = images[rows[leaf]]
            products = members @ members.T
            products[member_images[:, None] == member_images] = _NO_SCORE

            # Each member's best few in this leaf replace its worst neighbours so far.
            known, known_scores = neighbours[leaf], scores[leaf]
            each = np.arange(len(leaf))
            for _ in range(_NEIGHBOURS // 2):
                nearest = products.argmax(axis=1)
                score = products[each, nearest]
                worst = known_scores.argmin(axis=1)
                is_new = (known != leaf[nearest, None]).all(axis=1)
                replaces = is_new & (score > known_scores[each, worst])
                known[replaces, worst[replaces]] = leaf[nearest[replaces]]
                known_scores[replaces, worst[replaces]] = score[replaces]
                products[each, nearest] = _NO_SCORE
            neighbours[leaf], scores[leaf] = known, known_scores
    return neighbours


def _split_into_leaves(
    vectors: np.ndarray, rows: np.ndarray, positions: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield the leaves of one random tree over `vectors[rows[positions]]`, as parts of `positions`.

    The vectors are halved along a random direction of large spread, until few are left.
    """
    if len(positions) <= _MAX_LEAF_SIZE:
        yield positions
        return
    sample = vectors[rows[rng.choice(positions, _SPLIT_SAMPLE_SIZE)]].astype(np.float32)
    sample -= sample.mean(axis=0)
    direction = sample.T @ (sample @ sample[0])  # one step of power iteration
    blocks = np.array_split(rows[positions], len(positions) // _BLOCK_SIZE + 1)
    along = np.concatenate([vectors[block].astype(np.float32) @ direction for block in blocks])
    middle = len(along) // 2
    for half in np.split(np.argpartition(along, middle), [middle]):
        yield from _split_into_leaves(vectors, rows, positions[half], rng)


def _vote_on_candidates(
    nodes: _Nodes, hits: np.ndarray, image: int, start: int, stop: int
) -> Iterator[Candidate]:
    """Yield a candidate for each other image whose nodes match this image's under one pose.

    The nodes of image number `image` are those from `start` to `stop`. `hits` holds, for every
    node, the nodes of other images with the nearest labels, or -1. Only the images with the most
    such hits are examined, and enough distinct nodes must agree. A candidate holds their number as
    its votes, and a sample of their correspondences.
    """
    own_nodes, columns = np.nonzero(hits[start:stop] >= 0)
    own_nodes = own_nodes + start
    hit_nodes = hits[own_nodes, columns]
    others, hit_counts = np.unique(nodes.images[hit_nodes], return_counts=True)
    examined = min(_EXAMINED_IMAGES, np.sum(hit_counts >= _MIN_VOTES))
    for other in others[np.argsort(-hit_counts, kind="stable")[:examined]]:
        voting = np.flatnonzero(nodes.images[hit_nodes] == other)
        voting = voting[:: len(voting) // _MAX_VOTING_HITS + 1]
        moving_nodes, fixed_nodes = own_nodes[voting], hit_nodes[voting]
        inliers = _find_agreeing_hits(nodes, moving_nodes, fixed_nodes)
        moving = nodes.points[moving_nodes[inliers]]
        fixed = nodes.points[fixed_nodes[inliers]]
        votes = min(len(np.unique(moving)), len(np.unique(fixed)))
        if votes >= _MIN_VOTES:
            rows = np.column_stack([fixed, moving]).astype(complex).view(float)
            correspondences = rows[:: len(rows) // _MAX_CORRESPONDENCES + 1].copy()
            yield Candidate(votes, int(other), image, correspondences)


def _find_agreeing_hits(
    nodes: _Nodes, moving_nodes: np.ndarray, fixed_nodes: np.ndarray
) -> np.ndarray:
    """Return the indices of the largest set of hits that agree on one rotation, scale and shift.

    A hit is a tentative match: hit k pairs the node `moving_nodes[k]` of one image with the node
    `fixed_nodes[k]` of another. The set is approximate: the best-supported hit's pose is refitted a
    few times, to the hits that lie near it.
    """
    moving, fixed = nodes.points[moving_nodes], nodes.points[fixed_nodes]
    similarities = nodes.frames[fixed_nodes] / nodes.frames[moving_nodes]
    pixel_sizes = np.abs(nodes.frames[fixed_nodes])[:, None]

    # Each hit proposes a similarity, and the others say whether they lie where that puts them.
    spans = similarities[:, None] * (moving - moving[:, None])
    tolerances = _POSITION_TOLERANCE * pixel_sizes + _SPAN_TOLERANCE * np.abs(spans)
    is_near = np.abs(fixed - fixed[:, None] - spans) < tolerances
    agrees = is_near & (np.abs(similarities / similarities[:, None] - 1) < _SIMILARITY_TOLERANCE)
    inliers = np.flatnonzero(agrees[agrees.sum(axis=1).argmax()])

    # The winner's similarity is then refitted to its inliers, within a shrinking distance.
    pixel_size = float(pixel_sizes.mean())
    for multiple in (3.0, 2.0, 1.3):
        if len(inliers) < _MIN_VOTES:
            break
        similarity, shift = fit_similarity(moving[inliers], fixed[inliers])
        errors = np.abs(similarity * moving + shift - fixed) / pixel_size
        inliers = np.flatnonzero(errors < multiple * INLIER_DISTANCE)
    return inliers
