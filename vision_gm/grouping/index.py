"""Proposing, for each image of an archive, the few others that may show its eye.

Each label's nearest neighbours over the whole archive are hits. The hits between two images vote
on a similarity, and those that agree are a candidate's ties. Neighbours come from a forest of
random halvings, so the cost grows as n log n.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from heapq import nlargest
from typing import NamedTuple

import numpy as np

from vision_gm.grouping.signature import Signature
from vision_gm.registration.alignment import INLIER_DISTANCE
from vision_gm.warping.similarity import fit_similarity


@dataclass(frozen=True)
class IndexSettings:
    dimensions: int = 40
    fitted_images: int = 200  # from which the projection is taken
    trees: int = 12
    leaf: int = 384  # labels, at most
    neighbours: int = 6  # of each label
    examined: int = 30  # images with the most hits, whose votes are counted
    reach: tuple[float, float] = (14.0, 0.2)  # working px, and share of the span, for agreeing hits
    turn: float = 0.4  # by which their turns and scales may differ, as complex numbers
    least_votes: int = 6
    kept: int = 8  # candidates for each image


INDEX = IndexSettings()


class Candidate(NamedTuple):
    votes: int
    fixed: int
    moving: int
    ties: np.ndarray | None = None  # rows of (x_fixed, y_fixed, x_moving, y_moving)


class _Nodes(NamedTuple):
    """Of all images, one after another."""

    owners: np.ndarray
    points: np.ndarray  # complex
    frames: np.ndarray
    upright: np.ndarray
    vectors: np.ndarray


def propose(signature_of: Callable[[int], Signature], count: int) -> list[list[Candidate]]:
    """For each of `count` images, its candidates, best first. It is the moving image of each."""
    nodes = _gathered(signature_of, count)
    hits = np.full((len(nodes.owners), INDEX.neighbours), -1, np.int32)
    for kind in (True, False):
        if len(rows := np.flatnonzero(nodes.upright == kind)):
            found = _neighbours(nodes.vectors, nodes.owners, rows)
            hits[rows] = np.where(found >= 0, rows[found], -1)
    bounds = np.searchsorted(nodes.owners, np.arange(count + 1))
    every = (_candidates(nodes, hits, k, *bounds[k : k + 2]) for k in range(count))
    return [nlargest(INDEX.kept, found, key=lambda c: c.votes) for found in every]


def _gathered(signature_of: Callable[[int], Signature], count: int) -> _Nodes:
    some = range(0, count, -(-count // INDEX.fitted_images))
    sample = np.concatenate([signature_of(k).labels for k in some]).astype(np.float32)
    centre = sample.sum(axis=0) / max(len(sample), 1)
    spreads, axes = np.linalg.eigh((sample - centre).T @ (sample - centre))
    # Partly whitened, so that the density of vessels does not outweigh their shapes.
    axes = axes[:, -INDEX.dimensions :] / (spreads[-INDEX.dimensions :].clip(0) + 1) ** 0.25
    parts = []
    for k in range(count):
        points, frames, upright, labels = signature_of(k)
        vectors = (labels - centre) @ axes
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-9
        owners, places = np.full(len(points), k, np.int32), (points @ [1, 1j]).astype(np.complex64)
        parts.append((owners, places, frames, upright, vectors.astype(np.float16)))
    return _Nodes(*map(np.concatenate, zip(*parts, strict=True)))


def _neighbours(vectors: np.ndarray, owners: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each of `rows`, the places in it of the nearest rows of other images; -1 for none."""
    k, rng = INDEX.neighbours, np.random.default_rng(0)
    best, likeness = np.full((len(rows), k), -1, np.int32), np.full((len(rows), k), -2, np.float32)
    for _ in range(INDEX.trees if len(rows) > INDEX.leaf else 1):
        for leaf in _leaves(vectors, rows, np.arange(len(rows), dtype=np.int32), rng):
            own, images = vectors[rows[leaf]].astype(np.float32), owners[rows[leaf]]
            products = own @ own.T
            products[images[:, None] == images] = -2
            known, values, each = best[leaf], likeness[leaf], np.arange(len(leaf))
            for _ in range(k // 2):
                nearest = products.argmax(axis=1)
                value, worst = products[each, nearest], values.argmin(axis=1)
                new = (value > values[each, worst]) & (known != leaf[nearest, None]).all(axis=1)
                known[new, worst[new]], values[new, worst[new]] = leaf[nearest[new]], value[new]
                products[each, nearest] = -2
            best[leaf], likeness[leaf] = known, values
    return best


def _leaves(
    vectors: np.ndarray, rows: np.ndarray, places: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Halve along a random direction of large spread, until few are left."""
    if len(places) <= INDEX.leaf:
        yield places
        return
    sample = vectors[rows[rng.choice(places, 48)]].astype(np.float32)
    sample -= sample.mean(axis=0)
    direction = sample.T @ (sample @ sample[0])
    blocks = np.array_split(rows[places], len(places) // 65536 + 1)
    along = np.concatenate([vectors[block].astype(np.float32) @ direction for block in blocks])
    for half in np.split(np.argpartition(along, len(along) // 2), [len(along) // 2]):
        yield from _leaves(vectors, rows, places[half], rng)


def _candidates(
    nodes: _Nodes, hits: np.ndarray, image: int, low: int, high: int
) -> Iterator[Candidate]:
    own, ranks = np.nonzero(hits[low:high] >= 0)
    own, theirs = own + low, hits[own + low, ranks]
    others, counts = np.unique(nodes.owners[theirs], return_counts=True)
    examined = min(INDEX.examined, np.sum(counts >= INDEX.least_votes))
    for other in others[np.argsort(-counts, kind="stable")[:examined]]:
        chosen = np.flatnonzero(nodes.owners[theirs] == other)
        i, j = own[chosen[:: len(chosen) // 300 + 1]], theirs[chosen[:: len(chosen) // 300 + 1]]
        moving, fixed, turns = nodes.points[i], nodes.points[j], nodes.frames[j] / nodes.frames[i]
        # Each hit proposes a similarity, and the others say if they lie where that puts them.
        spans, pixel = turns[:, None] * (moving - moving[:, None]), np.abs(nodes.frames[j])[:, None]
        reach = INDEX.reach[0] * pixel + INDEX.reach[1] * np.abs(spans)
        near = np.abs(fixed - fixed[:, None] - spans) < reach
        agreeing = near & (np.abs(turns / turns[:, None] - 1) < INDEX.turn)
        ties = _on_one_similarity(
            moving,
            fixed,
            np.flatnonzero(agreeing[agreeing.sum(axis=1).argmax()]),
            float(pixel.mean()),
        )
        votes = min(len(np.unique(points[ties])) for points in (moving, fixed))
        if votes >= INDEX.least_votes:
            rows = np.column_stack([fixed[ties], moving[ties]]).astype(complex).view(float)
            yield Candidate(votes, int(other), image, rows[:: len(rows) // 40 + 1].copy())


def _on_one_similarity(
    moving: np.ndarray, fixed: np.ndarray, ties: np.ndarray, pixel: float
) -> np.ndarray:
    for slack in (3.0, 2.0, 1.3):
        if len(ties) < INDEX.least_votes:
            break
        turn, shift = fit_similarity(moving[ties], fixed[ties])
        misses = np.abs(turn * moving + shift - fixed) / pixel
        ties = np.flatnonzero(misses < slack * INLIER_DISTANCE)
    return ties
