"""The first stage, which says what is worth matching, and gives the vote a second opinion.

Each character becomes a point, and one kernel ridge regression on all the examples' points gives a
value to each class.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vision_gm.classification.embedding.layer import unit
from vision_gm.classification.neighbours.packed import PackedCharacters
from vision_gm.classification.neighbours.regression import Regression, kernel_of
from vision_gm.classification.neighbours.settings import SEARCH
from vision_gm.classification.neighbours.views import Views
from vision_gm.threads import single_threaded

STAGE_LAYOUT = 1
"""Rises whenever points or their kernel change, so that a stored classifier derives them again."""


class Ranking(NamedTuple):
    """What the first stage says of one query."""

    merits: np.ndarray  # of each class; higher is likelier, and -inf is ruled out
    regression: np.ndarray  # of each class; about 1 for the right one, and 0 for the others
    places: np.ndarray  # the rows of `FirstStage.points` that were looked at, rising
    likeness: np.ndarray  # of each of those to the query

    def likeliest(self, count: int) -> np.ndarray:
        """So many classes, or all that are not ruled out."""
        classes = np.argsort(-self.merits)[:count]
        return classes[np.isfinite(self.merits[classes])]


@dataclass(frozen=True, eq=False)
class FirstStage:
    """`points` are unit vectors, class after class, for the examples that `order` numbers."""

    views: Views
    points: np.ndarray
    order: np.ndarray
    bounds: np.ndarray  # the first row of each class
    regression: Regression

    @classmethod
    def fit(
        cls, characters: PackedCharacters, codes: np.ndarray, chosen: np.ndarray, tried: np.ndarray
    ) -> "FirstStage":
        """On the `chosen` examples, among which every class must be.

        The projection is not told the classes of those that will be `tried` as queries.
        """
        order, bounds = _by_class(codes, chosen)
        known = order[~np.isin(order, tried)]
        pairs = np.column_stack([known[:-1], known[1:]])[np.diff(codes[known]) == 0]
        with single_threaded():
            views = Views.fit(characters, chosen, pairs)
            return cls._of(views, views.points(characters, order), order, bounds)

    @classmethod
    def _of(
        cls, views: Views, points: np.ndarray, order: np.ndarray, bounds: np.ndarray
    ) -> "FirstStage":
        with single_threaded():
            return cls(views, points, order, bounds, Regression.fit(points, bounds))

    def without(self, examples: np.ndarray) -> "FirstStage":
        """So that those can be queries. Every class must keep one."""
        kept = ~np.isin(self.order, examples)
        bounds = np.r_[0, kept.cumsum()][self.bounds]
        return self._of(self.views, self.points[kept], self.order[kept], bounds)

    def extended(self, characters: PackedCharacters, codes: np.ndarray) -> "FirstStage":
        """For its own examples followed by more. Only the regression is fitted again."""
        order, bounds = _by_class(codes, np.arange(len(codes)))
        rows, known = np.argsort(order), len(self.order)
        points = np.empty((len(order), self.points.shape[1]), np.float32)
        points[rows[self.order]] = self.points
        with single_threaded():
            points[rows[known:]] = self.views.points(characters, np.arange(known, len(codes)))
        return self._of(self.views, points, order, bounds)

    def stored(self) -> dict[str, np.ndarray]:
        return self.views.stored() | self.regression._asdict() | {"points": self.points}

    @classmethod
    def restored(cls, codes: np.ndarray, stored: dict[str, np.ndarray]) -> "FirstStage":
        """From what `fit` made of all the examples."""
        if not all(
            a.dtype == np.float32 and -1e6 < a.min() <= a.max() < 1e6 for a in stored.values()
        ):
            raise ValueError("its first stage holds impossible values")
        views, points = Views.restored(stored), stored["points"]
        regression = Regression(*(stored[name] for name in Regression._fields))
        order, bounds = _by_class(codes, np.arange(len(codes)))
        count, centres, width = len(codes), len(regression.centres), views.dimensions
        expected = [(count, width), (centres, width), (len(bounds) - 1, centres), (count,)]
        if [array.shape for array in (points, *regression)] != expected:
            raise ValueError("its first stage does not fit its samples")
        if max(np.einsum("ij,ij->i", a, a).max() for a in (points, regression.centres)) > 1.001:
            raise ValueError("its first stage holds impossible values")
        return cls(views, points, order, bounds, regression)

    @cached_property
    def _means(self) -> np.ndarray:
        return unit(np.add.reduceat(self.points, self.bounds[:-1]))

    def rank(self, point: np.ndarray, allowed: np.ndarray | None = None) -> Ranking:
        """A class's merit is from the regression and its likest example, if it is `allowed`."""
        classes, sizes = self._searched(point, allowed), np.diff(self.bounds)
        if len(classes) < len(sizes):
            spans = list(zip(self.bounds[classes], self.bounds[classes + 1], strict=True))
            places = np.concatenate([np.arange(*span) for span in spans])
            likeness = np.concatenate([self.points[low:high] @ point for low, high in spans])
        else:
            places, likeness = np.arange(len(self.order)), self.points @ point
        firsts = sizes[classes].cumsum() - sizes[classes]
        own = np.add.reduceat(self.regression.own_weights[places] * kernel_of(likeness), firsts)
        regression, merits = np.zeros(len(sizes)), np.full(len(sizes), -np.inf)
        regression[classes] = self.regression.from_centres(point, classes) + own
        merits[classes] = regression[classes] + SEARCH.likest * np.maximum.reduceat(
            likeness, firsts
        )
        return Ranking(merits, regression, places, likeness)

    def _searched(self, point: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
        """The allowed classes; among very many examples, only those whose means are nearest."""
        sizes = np.diff(self.bounds)
        classes = np.arange(len(sizes)) if allowed is None else np.flatnonzero(allowed)
        if sizes[classes].sum() <= SEARCH.searched_samples:
            return classes
        likely = classes[np.argsort(-(self._means @ point)[classes])]
        count = int(np.searchsorted(sizes[likely].cumsum(), SEARCH.searched_samples))
        return np.sort(likely[: max(count, SEARCH.searched_classes)])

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
        return self.order[ranking.places[low + best]]


def _by_class(codes: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `chosen` examples class after class, and the place of each class's first."""
    order = chosen[np.argsort(codes[chosen], kind="stable")]
    return order, np.r_[0, np.bincount(codes[order]).cumsum()]
