"""The first stage, which says what is worth matching: sketches, in a closed-form projection.

The projection is a regularised linear discriminant. It shrinks the directions in which samples of
one class differ, and with one sample a class it changes nothing.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from vision_gm.classification.neighbours.packed import PackedCharacters
from vision_gm.classification.neighbours.settings import SEARCH

_BLOCK = 4096  # samples


class Ranking(NamedTuple):
    """What the first stage says of one query."""

    merits: np.ndarray  # of each class; higher is likelier
    places: np.ndarray  # the rows of `FirstStage.points` that were looked at, rising
    likeness: np.ndarray  # of each of those to the query


@dataclass(frozen=True, eq=False)
class FirstStage:
    """`points` are unit vectors, class after class, for the samples that `order` numbers."""

    centre: np.ndarray
    axes: np.ndarray
    points: np.ndarray
    order: np.ndarray
    bounds: np.ndarray  # the first row of each class

    @classmethod
    def fit(
        cls, characters: PackedCharacters, codes: np.ndarray, chosen: np.ndarray
    ) -> "FirstStage":
        """On the `chosen` samples, among which every class must be."""
        order = chosen[np.argsort(codes[chosen], kind="stable")]
        some = order[:: -(-len(order) // SEARCH.fitted_samples)]
        centre, axes = _discriminant(characters.sketches(some), codes[some])
        points = np.empty((len(order), axes.shape[1]), np.float32)
        for start in range(0, len(order), _BLOCK):
            sketches = characters.sketches(order[start : start + _BLOCK])
            points[start : start + _BLOCK] = _unit((sketches - centre) @ axes)
        return cls(centre, axes, points, order, np.r_[0, np.bincount(codes[order]).cumsum()])

    @classmethod
    def restored(
        cls,
        characters: PackedCharacters,
        codes: np.ndarray,
        centre: np.ndarray,
        axes: np.ndarray,
        points: np.ndarray,
    ) -> "FirstStage":
        """From what `fit` made of all the samples."""
        size, width = characters.sketches(np.arange(1)).size, points.shape[-1]
        if (centre.shape, axes.shape, points.shape) != (
            (size,),
            (size, width),
            (len(codes), width),
        ):
            raise ValueError("its first stage does not fit its samples")
        if not all(-1e6 < part.min() <= part.max() < 1e6 for part in (centre, axes)) or not (
            -1.001 < points.min() <= points.max() < 1.001
        ):
            raise ValueError("its first stage holds impossible values")
        order, bounds = np.argsort(codes, kind="stable"), np.r_[0, np.bincount(codes).cumsum()]
        return cls(centre, axes, points, order, bounds)

    @cached_property
    def _sums(self) -> np.ndarray:
        return np.add.reduceat(self.points, self.bounds[:-1])

    @cached_property
    def _means(self) -> np.ndarray:
        return _unit(self._sums)

    def place(self, sketch: np.ndarray) -> np.ndarray:
        return _unit((sketch - self.centre) @ self.axes)

    def rank(self, point: np.ndarray, without: int = -1) -> Ranking:
        """A class's merit is from its mean, its likest sample and its share of a kernel regression.

        `without` is a row to leave out, so that a training sample can be a query.
        """
        means, sizes = self._means @ point, np.diff(self.bounds)
        if without >= 0:
            own = np.searchsorted(self.bounds, without, "right") - 1
            means[own] = _unit(self._sums[own] - self.points[without]) @ point
        classes = np.arange(len(sizes))
        if len(self.order) > SEARCH.searched_samples and len(sizes) > SEARCH.searched_classes:
            likely = np.argsort(-means)
            count = int(np.searchsorted(sizes[likely].cumsum(), SEARCH.searched_samples))
            classes = np.sort(likely[: max(count, SEARCH.searched_classes)])
            spans = list(zip(self.bounds[classes], self.bounds[classes + 1], strict=True))
            places = np.concatenate([np.arange(*span) for span in spans])
            likeness = np.concatenate([self.points[low:high] @ point for low, high in spans])
        else:
            places, likeness = np.arange(len(self.order)), self.points @ point
        likeness[places == without] = -2
        merits = means - 2
        merits[classes] += 2 + np.maximum.reduceat(
            likeness, sizes[classes].cumsum() - sizes[classes]
        )
        count = min(SEARCH.regressed, len(places) - int(without >= 0))
        near = np.argpartition(-likeness, count - 1)[:count]
        others = self.points[places[near]]
        kernel = np.exp(2 * (others @ others.T - 1)) + np.float32(0.05) * np.eye(
            count, dtype=np.float32
        )
        weights = np.linalg.solve(kernel, np.exp(2 * (likeness[near] - 1)))
        np.add.at(merits, np.searchsorted(self.bounds, places[near], "right") - 1, weights)
        return Ranking(merits, places, likeness)

    def likest(self, ranking: Ranking, count: int, code: int | None = None) -> np.ndarray:
        """The samples most like the query, of one class or of any, best first."""
        low, high = (
            (0, None)
            if code is None
            else np.searchsorted(ranking.places, self.bounds[code : code + 2])
        )
        likeness = ranking.likeness[low:high]
        best = (
            np.argpartition(-likeness, count)[:count]
            if count < len(likeness)
            else np.arange(len(likeness))
        )
        best = best[np.argsort(-likeness[best], kind="stable")]
        return self.order[ranking.places[low + best[likeness[best] > -2]]]


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + np.float32(1e-12))


def _discriminant(sketches: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre = sketches.mean(axis=0)
    sketches -= centre
    count = min(SEARCH.components, *sketches.shape)
    if len(sketches) < sketches.shape[1]:
        components = linalg.svd(sketches, full_matrices=False)[2][:count].T
    else:
        components = linalg.eigh(sketches.T @ sketches)[1][:, -count:]
    rows = sketches @ components
    _, groups, sizes = np.unique(codes, return_inverse=True, return_counts=True)
    means = sparse.csr_array((1 / sizes[groups], (groups, np.arange(len(rows))))) @ rows
    spread, freedom = rows - means[groups], len(rows) - len(sizes)
    within = spread.T @ spread
    # The fewer the samples, the less their spread is trusted.
    ridge = np.trace(within) / count * (1 + SEARCH.distrust / max(freedom, 1)) + 1e-6
    axes = linalg.eigh(rows.T @ rows, within / ridge + np.eye(count))[1][:, -SEARCH.dimensions :]
    return centre, (components @ axes).astype(np.float32)
