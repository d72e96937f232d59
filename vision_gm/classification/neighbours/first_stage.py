"""The first stage, which says what is worth matching: sketches, in a closed-form projection.

The projection is a regularised linear discriminant. It shrinks the directions in which samples of
one class, and distorted copies of one sample, differ. A kernel regression among the likest samples
then finds what tells the contending classes apart, and gives the vote a second opinion.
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
    regression: np.ndarray  # of each class; about 1 for the right one, and 0 for the others
    places: np.ndarray  # the rows of `FirstStage.points` that were looked at, rising
    likeness: np.ndarray  # of each of those to the query

    def likeliest(self, count: int) -> np.ndarray:
        """So many classes, or all that are allowed."""
        classes = np.argsort(-self.merits)[:count]
        return classes[np.isfinite(self.merits[classes])]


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
        sketches = characters.sketches(some)
        copied = (
            np.linspace(0, len(some) - 1, min(SEARCH.jittered, 4 * len(some))).round().astype(int)
        )
        distortions = characters.sketches(some[copied], np.random.default_rng(0)) - sketches[copied]
        centre, axes = _discriminant(sketches, codes[some], distortions)
        points = np.empty((len(order), axes.shape[1]), np.float32)
        for start in range(0, len(order), _BLOCK):
            block = np.s_[start : start + _BLOCK]
            known = (
                sketches[block] if len(some) == len(order) else characters.sketches(order[block])
            )
            points[block] = _unit((known - centre) @ axes)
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

    def rank(
        self, point: np.ndarray, without: int = -1, allowed: np.ndarray | None = None
    ) -> Ranking:
        """A class's merit is from its mean, its likest sample and its share of a kernel regression.

        `without` is a row to leave out, so that a training sample can be a query. Classes
        that are not `allowed` get no merit.
        """
        means, sizes = self._means @ point, np.diff(self.bounds)
        if without >= 0:
            own = np.searchsorted(self.bounds, without, "right") - 1
            means[own] = _unit(self._sums[own] - self.points[without]) @ point
        if allowed is not None:
            means[~allowed] = -np.inf
        classes = np.flatnonzero(np.isfinite(means))
        if (
            sizes[classes].sum() > SEARCH.searched_samples
            and len(classes) > SEARCH.searched_classes
        ):
            likely = np.argsort(-means)[: len(classes)]
            count = int(np.searchsorted(sizes[likely].cumsum(), SEARCH.searched_samples))
            classes = np.sort(likely[: max(count, SEARCH.searched_classes)])
        if len(classes) < len(sizes):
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
        weights = _regressed(self.points[places[near]], likeness[near])
        theirs = np.searchsorted(self.bounds, places[near], "right") - 1
        regression = np.bincount(theirs, weights, len(sizes))
        return Ranking(merits + regression, regression, places, likeness)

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


def _regressed(points: np.ndarray, likeness: np.ndarray) -> np.ndarray:
    """The weight that kernel ridge regression gives to each of these samples' labels."""
    sharpness = np.float32(2 / SEARCH.kernel_width)
    kernel = np.exp(sharpness * (points @ points.T - 1))
    kernel.flat[:: len(kernel) + 1] += SEARCH.ridge
    return linalg.lapack.sposv(kernel.T, np.exp(sharpness * (likeness - 1)), overwrite_a=True)[1]


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + np.float32(1e-12))


def _discriminant(
    sketches: np.ndarray, codes: np.ndarray, distortions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`distortions` are the differences of distorted copies from their samples."""
    centre = sketches.mean(axis=0)
    centred = sketches - centre
    count = min(SEARCH.components, *sketches.shape)
    if len(sketches) < sketches.shape[1]:
        components = linalg.svd(centred, full_matrices=False)[2][:count].T
    else:
        components = linalg.eigh(centred.T @ centred)[1][:, -count:]
    rows, distortions = centred @ components, distortions @ components
    _, groups, sizes = np.unique(codes, return_inverse=True, return_counts=True)
    means = sparse.csr_array((1 / sizes[groups], (groups, np.arange(len(rows))))) @ rows
    spread, freedom = rows - means[groups], len(rows) - len(sizes)
    # The fewer the samples, the less their spread is trusted.
    within = spread.T @ spread / (freedom + SEARCH.distrust) + distortions.T @ distortions / len(
        distortions
    )
    ridge = SEARCH.shrinkage * np.trace(within) / count + 1e-9
    axes = linalg.eigh(rows.T @ rows, within / ridge + np.eye(count))[1][:, -SEARCH.dimensions :]
    return centre, (components @ axes).astype(np.float32)
