"""`GraphMatchingClassifier`: k-NN on matching scores, as a scikit-learn estimator."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from vision_gm.checks import as_choice, as_count
from vision_gm.classification.glyphs import describe, read_ink
from vision_gm.classification.library import Library
from vision_gm.classification.scores import read_inks
from vision_gm.classification.settings import DEFAULTS, Options
from vision_gm.classification.voting import WEIGHTS, vote
from vision_gm.errors import InputError
from vision_gm.io.characters.flat import as_characters
from vision_gm.io.classifiers import read_classifier, write_classifier
from vision_gm.io.files import PathLike
from vision_gm.io.images.read import name_of
from vision_gm.threads import as_jobs

_QUERIES_A_BLOCK = 64


def _as_labels(y: Any) -> np.ndarray:
    given = column_or_1d(np.asarray(y, object), warn=True).tolist()
    for k, label in enumerate(given):
        if not isinstance(label, str | Real | np.bool_) or label != label:
            raise ValueError(f"y[{k}] is {label!r}, and neither text nor a number")
    return np.array(given)


class GraphMatchingClassifier(ClassifierMixin, BaseEstimator):
    """Classify handwritten characters by their nearest neighbours under `pairwise_scores`.

    X is a list of paths or of arrays of any size, or a stack of images.

    Parameters
    ----------
    method, alpha, metric, adjacency, radius, n_nodes, n_jobs
        As for `pairwise_scores`.
    n_neighbors : int
        The neighbours that vote; all the samples, if there are fewer.
    weights : {"kriging", "uniform"}
        "kriging" also uses the scores among the neighbours, so that near copies share one vote and
        far ones have none. "uniform" is the plain majority, which wants a small `n_neighbors`.
    shortlist : int or None
        Match each query to only this many samples, picked by a cheap comparison. None matches all.

    Attributes
    ----------
    classes_ : array
        The labels, sorted.

    Examples
    --------
    >>> bar = np.pad(np.ones((3, 20)), 9)
    >>> GraphMatchingClassifier().fit([bar, bar.T], ["-", "|"]).predict([bar.T[:-12]]).tolist()
    ['|']
    """

    def __init__(
        self,
        *,
        method: str = DEFAULTS.method,
        alpha: float = DEFAULTS.alpha,
        n_neighbors: int = 30,
        weights: str = "kriging",
        shortlist: int | None = 120,
        metric: str = DEFAULTS.metric,
        adjacency: str = DEFAULTS.adjacency,
        radius: float = DEFAULTS.radius,
        n_nodes: int = DEFAULTS.n_nodes,
        n_jobs: int | None = -1,
    ) -> None:
        self.method = method
        self.alpha = alpha
        self.n_neighbors = n_neighbors
        self.weights = weights
        self.shortlist = shortlist
        self.metric = metric
        self.adjacency = adjacency
        self.radius = radius
        self.n_nodes = n_nodes
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any) -> Self:
        """Extract and keep the strokes of the training images. Nothing is trained."""
        self._checked_options()
        return self._fit_inks(read_inks(X, "X"), y)

    def predict(self, X: Any) -> np.ndarray:
        """The class with the most votes, for each image."""
        shares = [shares.argmax(axis=1) for shares in self._shares(X)]
        return self.classes_[np.concatenate(shares)]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each class's share of the vote, in the order of `classes_`."""
        return np.concatenate(list(self._shares(X)))

    def kneighbors(
        self, X: Any, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """The scores and the training indices of each image's neighbours, nearest first."""
        check_is_fitted(self)
        if n_neighbors is not None and as_count(n_neighbors, "n_neighbors") > len(self._codes):
            raise InputError(
                f"n_neighbors is {n_neighbors}, but there are {len(self._codes)} samples"
            )
        blocks = [self._nearest(inks, n_neighbors) for inks in self._blocks(X)]
        scores, indices = (np.concatenate(part) for part in zip(*blocks, strict=True))
        return (scores, indices) if return_distance else indices

    def save(self, path: PathLike) -> None:
        """Write the parameters, labels and extracted ink as a versioned archive, with no pickle."""
        check_is_fitted(self)
        parameters = self.get_params() | asdict(self._library.options)
        write_classifier(path, parameters, self.classes_, self._codes, self._library.inks)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a classifier written by `save` or by ``vision-gm classify fit``."""
        parameters, labels, inks = read_classifier(path)
        try:
            return cls().set_params(**parameters)._fit_inks(inks, labels)
        except ValueError as error:
            raise InputError(f"{path} is a damaged classifier: {error}") from error

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _checked_options(self) -> Options:
        as_count(self.n_neighbors, "n_neighbors")
        as_choice(self.weights, "weights", WEIGHTS)
        as_jobs(self.n_jobs)
        if self.shortlist is not None:
            as_count(self.shortlist, "shortlist")
        return Options(
            self.method, self.alpha, self.metric, self.adjacency, self.radius, self.n_nodes
        )

    def _fit_inks(self, inks: list[np.ndarray], y: Any) -> Self:
        try:
            y = _as_labels(y)
            check_classification_targets(y)
        except (ValueError, TypeError) as error:
            raise InputError(f"y must hold one class label for each image: {error}") from error
        if len(y) != len(inks):
            raise InputError(f"X has {len(inks)} images and y has {len(y)} labels")
        self._library = Library(inks, self._checked_options())
        self.classes_, self._codes = np.unique(y, return_inverse=True)
        return self

    def _blocks(self, X: Any) -> Iterator[list[np.ndarray]]:
        check_is_fitted(self)
        self._checked_options()
        images = as_characters(X, "X")
        for start in range(0, len(images), _QUERIES_A_BLOCK):
            block = enumerate(images[start : start + _QUERIES_A_BLOCK], start)
            yield [read_ink(image, name_of(image, "X", k)) for k, image in block]

    def _nearest(
        self, inks: list[np.ndarray], k: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        queries = describe(inks, self._library.options)
        return self._library.nearest(
            queries, k or self.n_neighbors, self.shortlist, as_jobs(self.n_jobs)
        )

    def _vote(self, scores: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
        between = partial(self._library.between, n_jobs=as_jobs(self.n_jobs))
        return vote(scores, neighbours, self._codes, between if self.weights == "kriging" else None)

    def _shares(self, X: Any) -> Iterator[np.ndarray]:
        return (self._vote(*self._nearest(inks)) for inks in self._blocks(X))
