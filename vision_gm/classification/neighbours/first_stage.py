"""Rank the classes and examples for a query without matching: the classifier's first stage.

Each character is embedded as a *point*, which is a unit vector, and one kernel ridge regression on
all the examples' points gives a value to each class. The search uses the ranking to decide what is
worth matching, and the vote uses the regression as a second opinion.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from vision_gm.classification.embedding.edge_maps import Picture
from vision_gm.classification.embedding.kernel_network import normalise_rows
from vision_gm.classification.embedding.projection import MAX_UNIT_LENGTH, Projection
from vision_gm.classification.image_readings import ExampleTraits
from vision_gm.classification.neighbours.regression import Regression, gaussian_kernel
from vision_gm.classification.packed_characters import BLOCK_SIZE, PackedCharacters
from vision_gm.threads import single_threaded

STAGE_LAYOUT = 1
"""Raise this whenever points or their kernel change, so a stored classifier derives them again."""

_MAX_SEARCHED_EXAMPLES = 20_000  # With more, only the classes with the nearest means are searched.
_MIN_SEARCHED_CLASSES = 100
_NEAREST_EXAMPLE_WEIGHT = 0.5  # weight in a class score, relative to the regression
_MAX_STORED_VALUE = 1e6  # a saved array with a larger magnitude is damaged

# The names of the views. They begin the names of the arrays in a saved classifier.
_INK, _GREY = "ink", "grey"


@dataclass(frozen=True, eq=False)
class Views:
    """The embedding of characters, with one projection for each view of them.

    One view is the ink. On noisy material, such as rubbings, faint strokes cannot be told from
    grain, and are lost from the ink. So there the grey scan around the character is a second view.
    On other material it would only teach the first stage the examples' paper.
    """

    projections: dict[str, Projection]

    @classmethod
    def fit(cls, characters: PackedCharacters, pairs: np.ndarray) -> "Views":
        """Fit an embedding to the examples, for each view (kind of picture) of them.

        The ink is always a view. The grey scan is another if all examples have one and they are
        noisy. Each row of `pairs` holds the indices of two examples of one class.
        """
        views = [_INK]
        if characters.all_have_grey_scans() and ExampleTraits.measure(characters).is_noisy:
            views.append(_GREY)
        projections = {}
        for view in views:
            picture_of = partial(_view_picture, characters, view)
            projections[view] = Projection.fit(picture_of, np.arange(len(characters)), pairs)
        return cls(projections)

    @property
    def dimensions(self) -> int:
        """The length of a character's embedding, which joins those of its ink and any grey scan."""
        return sum(projection.axes.shape[1] for projection in self.projections.values())

    def embed(self, characters: PackedCharacters, indices: np.ndarray) -> np.ndarray:
        """Return the unit-length embedding of each character at `indices`, as rows.

        It joins with equal weight the vectors of all the views: the ink, and perhaps the grey scan.
        """
        points = np.empty((len(indices), self.dimensions), np.float32)
        for start in range(0, len(indices), BLOCK_SIZE):
            batch = slice(start, start + BLOCK_SIZE)
            by_view = [
                projection.embed(_view_picture(characters, view, k) for k in indices[batch])
                for view, projection in self.projections.items()
            ]
            points[batch] = np.hstack(by_view) / np.sqrt(len(by_view))
        return points

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the projections' arrays, under the names that they have in a saved classifier."""
        arrays = {}
        for view, projection in self.projections.items():
            arrays[f"{view}_anchors"] = projection.layer.anchors
            arrays[f"{view}_centre"] = projection.centre
            arrays[f"{view}_axes"] = projection.axes
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Views":
        """Rebuild the embeddings of the ink and of any grey scan from a classifier's arrays."""
        views = [_INK, _GREY] if f"{_GREY}_axes" in arrays else [_INK]
        projections = {}
        for view in views:
            projections[view] = Projection.from_arrays(
                arrays[f"{view}_anchors"], arrays[f"{view}_centre"], arrays[f"{view}_axes"]
            )
        return cls(projections)


def _view_picture(characters: PackedCharacters, view: str, index: int) -> Picture:
    """Return a character's ink or its grey scan, as `view` says, ready to be embedded.

    The ink stands in where there is no grey scan, as for one half of an image that was split. The
    result is the image with the window of it to embed: one fitted to the ink, or the whole grey
    scan.
    """
    grey = characters.grey_scan(index) if view == _GREY else None
    if grey is None:
        return Picture.around_ink(characters.ink(index))
    return Picture.whole_image(grey)


class Ranking(NamedTuple):
    """The first stage's result for one query."""

    class_scores: np.ndarray  # by class code; higher is likelier, and -inf is ruled out
    regression: np.ndarray  # by class code; about 1 for the right class, and 0 for the others
    searched_rows: np.ndarray  # the rows of `FirstStage.points` that were looked at, ascending
    similarities: np.ndarray  # the cosine between each of those points and the query's

    def top_classes(self, count: int) -> np.ndarray:
        """Return the codes of up to `count` classes, best first, without any that are ruled out."""
        classes = np.argsort(-self.class_scores)[:count]
        return classes[np.isfinite(self.class_scores[classes])]

    @property
    def margin(self) -> float:
        """The lead of the best class's score over the second's; infinite if there is no second."""
        if len(self.class_scores) < 2:
            return np.inf
        second, best = np.partition(self.class_scores, -2)[-2:]
        return float(best - second)


@dataclass(frozen=True, eq=False)
class FirstStage:
    """The examples' points, sorted by class, and the regression from points to classes."""

    views: Views
    points: np.ndarray  # (examples, dimensions)
    example_indices: np.ndarray  # the example that each row of `points` belongs to
    class_starts: np.ndarray  # the first row of each class, and then the number of rows
    regression: Regression

    @classmethod
    def fit(
        cls,
        characters: PackedCharacters,
        codes: np.ndarray,
        held_out: np.ndarray,
    ) -> "FirstStage":
        """Fit the embedding and the regression to the characters, whose classes are `codes`.

        The embedding is not told the classes of the `held_out` examples, so they can later be test
        queries.
        """
        example_indices, class_starts = _sort_by_class(codes)
        known = example_indices[~np.isin(example_indices, held_out)]
        consecutive = np.column_stack([known[:-1], known[1:]])
        same_class_pairs = consecutive[np.diff(codes[known]) == 0]
        with single_threaded():
            views = Views.fit(characters, same_class_pairs)
            points = views.embed(characters, example_indices)
            return cls._from_points(views, points, example_indices, class_starts)

    @classmethod
    def _from_points(
        cls, views: Views, points: np.ndarray, example_indices: np.ndarray, class_starts: np.ndarray
    ) -> "FirstStage":
        """Fit the regression to embeddings that are sorted by class, and return the first stage.

        `example_indices` gives the example of each row of `points`, `class_starts` has each class's
        first row and then the total, and `views` is the embedding that made the points.
        """
        with single_threaded():
            regression = Regression.fit(points, class_starts)
        return cls(views, points, example_indices, class_starts, regression)

    def without_examples(self, indices: np.ndarray) -> "FirstStage":
        """Return a first stage whose regression is fitted again without the examples at `indices`.

        Those examples can then be queries. Every class must keep at least one example.
        """
        kept = ~np.isin(self.example_indices, indices)
        class_starts = np.r_[0, kept.cumsum()][self.class_starts]
        return self._from_points(
            self.views, self.points[kept], self.example_indices[kept], class_starts
        )

    def with_more_examples(self, characters: PackedCharacters, codes: np.ndarray) -> "FirstStage":
        """Return a first stage with further examples, the same embedding and a new regression.

        `characters` and their class `codes` hold the present examples, followed by the new ones.
        """
        example_indices, class_starts = _sort_by_class(codes)
        row_of_example = np.argsort(example_indices)
        n_old = len(self.example_indices)
        points = np.empty((len(example_indices), self.points.shape[1]), np.float32)
        points[row_of_example[self.example_indices]] = self.points
        new = np.arange(n_old, len(codes))
        with single_threaded():
            points[row_of_example[n_old:]] = self.views.embed(characters, new)
        return self._from_points(self.views, points, example_indices, class_starts)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return all the fitted arrays, under the names that they have in a saved classifier."""
        return self.views.to_arrays() | self.regression._asdict() | {"points": self.points}

    @classmethod
    def from_arrays(cls, codes: np.ndarray, arrays: dict[str, np.ndarray]) -> "FirstStage":
        """Rebuild a saved first stage, and raise `ValueError` if its arrays are damaged.

        `codes` gives the class of each example, and the stage must have been fitted on all of them.
        """
        if not all(map(_is_bounded_float32, arrays.values())):
            raise ValueError("its first stage holds impossible values")
        views = Views.from_arrays(arrays)
        points = arrays["points"]
        regression = Regression(*(arrays[name] for name in Regression._fields))
        example_indices, class_starts = _sort_by_class(codes)
        n_classes, n_centres = len(class_starts) - 1, len(regression.centres)
        if (
            points.shape != (len(codes), views.dimensions)
            or regression.centres.shape != (n_centres, views.dimensions)
            or regression.weights.shape != (n_classes, n_centres)
            or regression.own_weights.shape != (len(codes),)
        ):
            raise ValueError("its first stage does not fit its samples")
        for vectors in (points, regression.centres):
            if np.einsum("ij,ij->i", vectors, vectors).max() > MAX_UNIT_LENGTH:
                raise ValueError("its first stage holds impossible values")
        return cls(views, points, example_indices, class_starts, regression)

    @cached_property
    def _class_means(self) -> np.ndarray:
        """The mean embedding of each class, scaled to unit length."""
        return normalise_rows(np.add.reduceat(self.points, self.class_starts[:-1]))

    @cached_property
    def _is_exact(self) -> bool:
        """Whether the regression's centres are the examples, so that one kernel serves for both."""
        return np.array_equal(self.regression.centres, self.points)

    def rank(self, point: np.ndarray, allowed: np.ndarray | None = None) -> Ranking:
        """Score each class for a query's embedding, by the regression and the nearest example.

        `allowed` is a mask of the classes that may be predicted, or None for all of them. A class
        that is not allowed, or is too far away to be searched, scores minus infinity.
        """
        classes = self._classes_to_search(point, allowed)
        sizes = np.diff(self.class_starts)
        if len(classes) < len(sizes):
            starts, ends = self.class_starts[classes], self.class_starts[classes + 1]
            spans = list(zip(starts, ends, strict=True))
            rows = np.concatenate([np.arange(start, end) for start, end in spans])
            similarities = np.concatenate([self.points[start:end] @ point for start, end in spans])
        else:
            rows = np.arange(len(self.example_indices))
            similarities = self.points @ point
        offsets = sizes[classes].cumsum() - sizes[classes]  # where each class starts in `rows`

        kernel = gaussian_kernel(similarities)
        regression = np.zeros(len(sizes))
        if self._is_exact and len(classes) == len(sizes):
            regression[:] = self.regression.weights @ kernel
        else:
            from_own_examples = np.add.reduceat(self.regression.own_weights[rows] * kernel, offsets)
            regression[classes] = self.regression.centre_terms(point, classes) + from_own_examples

        nearest_similarity = np.maximum.reduceat(similarities, offsets)
        class_scores = np.full(len(sizes), -np.inf)
        class_scores[classes] = regression[classes] + _NEAREST_EXAMPLE_WEIGHT * nearest_similarity
        return Ranking(class_scores, regression, rows, similarities)

    def _classes_to_search(self, point: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
        """Return the ascending codes of the classes whose examples are compared with a query.

        They are all those in the mask `allowed`, unless these have very many examples. Then only
        the classes whose means are nearest to the query's `point` are kept.
        """
        sizes = np.diff(self.class_starts)
        classes = np.arange(len(sizes)) if allowed is None else np.flatnonzero(allowed)
        if sizes[classes].sum() <= _MAX_SEARCHED_EXAMPLES:
            return classes
        nearest_first = classes[np.argsort(-(self._class_means @ point)[classes])]
        count = int(np.searchsorted(sizes[nearest_first].cumsum(), _MAX_SEARCHED_EXAMPLES))
        return np.sort(nearest_first[: max(count, _MIN_SEARCHED_CLASSES)])

    def nearest_examples(self, ranking: Ranking, count: int, code: int | None = None) -> np.ndarray:
        """Return the indices of up to `count` examples nearest to a ranked query, nearest first.

        With a `code`, only the examples of that class are considered. Nearness is that of the
        embeddings, and classes that the `ranking` did not search are left out.
        """
        if code is None:
            start, end = 0, None
        else:
            start, end = np.searchsorted(ranking.searched_rows, self.class_starts[code : code + 2])
        similarities = ranking.similarities[start:end]
        if count == 1:
            nearest = similarities.argmax(axis=0, keepdims=True)
        elif count < len(similarities):
            nearest = np.argpartition(-similarities, count)[:count]
        else:
            nearest = np.arange(len(similarities))
        nearest = nearest[np.argsort(-similarities[nearest], kind="stable")]
        return self.example_indices[ranking.searched_rows[start + nearest]]


def _is_bounded_float32(array: np.ndarray) -> bool:
    """Return whether a saved array is float32, and free of NaN and of implausibly large values."""
    if array.dtype != np.float32:
        return False
    return -_MAX_STORED_VALUE < array.min() <= array.max() < _MAX_STORED_VALUE


def _sort_by_class(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the examples' indices sorted by class, and each class's first position among them.

    The second array ends with the number of examples.
    """
    return np.argsort(codes, kind="stable"), np.r_[0, np.bincount(codes).cumsum()]
