"""`GraphMatchingClassifier`: k-NN on matching scores, as a scikit-learn estimator."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d

from vision_gm.checks import as_count
from vision_gm.classification.intake import take_in
from vision_gm.classification.library import Finding
from vision_gm.classification.model import Model, Parameters
from vision_gm.classification.scores import shelved
from vision_gm.classification.settings import DEFAULTS, POLICY
from vision_gm.classification.shelf import Shelf
from vision_gm.errors import InputError
from vision_gm.io.characters.flat import as_characters
from vision_gm.io.files import PathLike
from vision_gm.io.images.read import name_of
from vision_gm.threads import as_jobs, single_threaded

_QUERIES_A_BLOCK = 16


def _as_labels(y: Any, count: int) -> np.ndarray:
    try:
        given = column_or_1d(np.asarray(y, object), warn=True).tolist()
        for k, label in enumerate(given):
            if not isinstance(label, str | Real | np.bool_) or label != label:
                raise ValueError(f"y[{k}] is {label!r}, and neither text nor a number")
            if isinstance(label, float | np.floating) and not float(label).is_integer():
                raise ValueError(f"y[{k}] is {label!r}, a continuous value")
    except (ValueError, TypeError) as error:
        raise InputError(f"y must hold one class label for each image: {error}") from error
    if len(given) != count:
        raise InputError(f"X has {count} images and y has {len(given)} labels")
    return np.array(given)


class GraphMatchingClassifier(ClassifierMixin, BaseEstimator):
    """Classify handwritten characters by their nearest neighbours under `pairwise_scores`.

    X is a list of paths or of arrays of any size, a stack of images, flat rows of square images,
    or a DataFrame of pixels or of paths.

    Parameters
    ----------
    method, alpha, metric, adjacency, radius, n_nodes, n_jobs, remove_lines
        As for `pairwise_scores`.
    n_neighbors : int
        The most neighbours that vote.
    weights : {"kriging", "uniform"}
        "kriging" also uses how the neighbours differ from each other, so that near copies share
        one vote and far ones have none. "uniform" is the plain majority, which wants a small
        `n_neighbors`.
    shortlist : int or None
        The most samples that a query is matched with. A cheap first stage picks them, and with
        "kriging" a clear case needs only a few. None matches all.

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
        n_neighbors: int = POLICY.n_neighbors,
        weights: str = POLICY.weights,
        shortlist: int | None = POLICY.shortlist,
        metric: str = DEFAULTS.metric,
        adjacency: str = DEFAULTS.adjacency,
        radius: float = DEFAULTS.radius,
        n_nodes: int = DEFAULTS.n_nodes,
        n_jobs: int | None = -1,
        remove_lines: bool = DEFAULTS.remove_lines,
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
        self.remove_lines = remove_lines

    def fit(self, X: Any, y: Any) -> Self:
        """Keep the strokes of the training images, index them, and calibrate the confidence.

        If some images are unusable, `InputError` names them all.
        """
        parameters, images = Parameters.of(self.get_params()), as_characters(X, "X")
        labels = _as_labels(y, len(images))
        shelf = shelved(images, "X", parameters.options, as_jobs(self.n_jobs))
        return self._holding(Model.fit(shelf, labels, parameters))

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class of each image."""
        codes = [finding.classes[0] for finding in self._findings(X)]
        return self.classes_[codes]

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class, in the order of `classes_`.

        It is calibrated on the training samples, given a few of each class. With
        ``weights="uniform"`` it is the share of the vote.
        """
        rows = []
        for finding in self._findings(X):
            rows.append(np.zeros(len(self.classes_)))
            rows[-1][finding.classes] = self._model.chances(finding)
        return np.array(rows)

    def kneighbors(
        self, X: Any, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """The scores and the training indices of each image's neighbours, nearest first.

        This matches the whole `shortlist`, so it is slower than `predict`.
        """
        check_is_fitted(self)
        count = len(self._model.library.codes)
        if n_neighbors is not None and as_count(n_neighbors, "n_neighbors") > count:
            raise InputError(f"n_neighbors is {n_neighbors}, but there are {count} samples")
        found = self._findings(X, weights="uniform", n_neighbors=n_neighbors or self.n_neighbors)
        scores, indices = map(
            np.array, zip(*((f.scores, f.neighbours) for f in found), strict=True)
        )
        return (scores, indices) if return_distance else indices

    def save(self, path: PathLike) -> None:
        """Write the parameters, labels and strokes as a versioned archive, with no pickle."""
        check_is_fitted(self)
        parameters = Parameters.of(self.get_params())._replace(options=self._model.library.options)
        replace(self._model, parameters=parameters).save(path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a classifier written by `save` or by ``vision-gm classify fit``, in any release."""
        model = Model.load(path)
        return cls().set_params(**model.parameters.keywords())._holding(model)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A classifier that release 0.1 pickled is fitted again from its inks."""
        super().__setstate__({"remove_lines": DEFAULTS.remove_lines} | state)
        if old := self.__dict__.pop("_library", None):
            parameters = Parameters.of(self.get_params())._replace(options=old.options)
            labels = self.classes_[self.__dict__.pop("_codes")]
            self._holding(Model.fit(Shelf.of(old.inks, old.options), labels, parameters))

    def _holding(self, model: Model) -> Self:
        self._model, self.classes_ = model, model.classes
        return self

    def _findings(self, X: Any, **changes: Any) -> Iterator[Finding]:
        check_is_fitted(self)
        library, policy = self._model.library, Parameters.of(self.get_params() | changes).policy
        named = [(image, name_of(image, "X", k)) for k, image in enumerate(as_characters(X, "X"))]
        n_jobs = as_jobs(self.n_jobs)
        size = min(-(-len(named) // n_jobs), _QUERIES_A_BLOCK) or 1

        # One thread reads its images, which needs the GIL, while the others match theirs.
        def find(start: int) -> list[Finding]:
            queries = take_in(named[start : start + size], library.options).complete()
            return list(library.search(queries, policy, 1))

        with single_threaded(), ThreadPoolExecutor(n_jobs) as pool:
            for found in pool.map(find, range(0, len(named), size)):
                yield from found
