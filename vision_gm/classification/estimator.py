"""Provide `GraphMatchingClassifier`: k-NN on matching scores, as a scikit-learn estimator.

It validates the user's arguments, and leaves the work to the `Model` in model.py. Pickled
estimators name this module, so it must not be moved.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d

from vision_gm.checks import as_count
from vision_gm.classification.image_readings import (
    name_images,
    raise_if_unusable,
    read_all_or_raise,
    warn_possibly_blank,
)
from vision_gm.classification.model import Model, Prediction, select_examples
from vision_gm.classification.neighbours.search import Neighbourhood
from vision_gm.classification.parameters import SCORE_DEFAULTS, SEARCH_DEFAULTS, Parameters
from vision_gm.classification.pickles import pop_old_model
from vision_gm.contours.characters.blank_cells import BlankImageError
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.files import PathLike
from vision_gm.io.saved.classifiers import StoredClassifier
from vision_gm.threads import as_jobs, single_threaded

_MAX_QUERIES_PER_TASK = 16


def _is_nan(label: Any) -> bool:
    """Return whether a class label of any type is NaN."""
    return label != label


def _as_labels(y: Any, n_images: int) -> np.ndarray:
    """Return `y` as a flat array, or raise `InputError` unless it has a class for each image.

    A class label is text, a boolean or a whole number.
    """
    try:
        labels = column_or_1d(np.asarray(y, object), warn=True).tolist()
        for k, label in enumerate(labels):
            if not isinstance(label, str | Real | np.bool_) or _is_nan(label):
                raise ValueError(f"y[{k}] is {label!r}, and neither text nor a number")
            if isinstance(label, float | np.floating) and not float(label).is_integer():
                raise ValueError(f"y[{k}] is {label!r}, a continuous value")
    except (ValueError, TypeError) as error:
        raise InputError(f"y must hold one class label for each image: {error}") from error
    if len(labels) != n_images:
        raise InputError(f"X has {n_images} images and y has {len(labels)} labels")
    return np.array(labels)


def _as_declared_classes(classes: Any, labels: np.ndarray) -> np.ndarray:
    """Return the `classes` given to `partial_fit` as an array; raise if a label is not among them.

    NaN is dropped. So are numbers if `labels` are text, and the reverse, since such classes could
    never have an example.
    """
    declared = list(classes) if isinstance(classes, Iterable) else [classes]
    declared = np.array(declared, object).ravel().tolist()
    undeclared = set(labels.tolist()).difference(declared)
    if undeclared:
        raise InputError(f"y holds {listing(sorted(undeclared))}, which classes does not list")
    kind: Any = str if labels.dtype.kind == "U" else Real | np.bool_
    return np.array([label for label in declared if isinstance(label, kind) and not _is_nan(label)])


class GraphMatchingClassifier(ClassifierMixin, BaseEstimator):
    """Classify handwritten characters by their nearest neighbours under `pairwise_scores`.

    X is a list of paths or of arrays of any size, a stack of images, flat rows of square images,
    or a DataFrame of pixels or of paths.

    Parameters
    ----------
    method, alpha, metric, adjacency, radius, n_nodes, n_jobs, remove_lines
        The options of the score, which `pairwise_scores` describes.
    n_neighbors : int
        The largest number of neighbours that vote.
    weights : {"kriging", "uniform"}
        "kriging" also uses how the neighbours differ from each other, so that near copies share
        one vote and far ones have none. The first stage's regression, and the character's size
        and place in its image, then get as much weight as a trial on the examples shows them to
        deserve. "uniform" is the plain majority vote, which needs a small `n_neighbors`.
    shortlist : int or None
        The largest number of examples that a query is matched with. A cheap first stage picks them,
        and with "kriging" a clear case needs only a few. None matches every example.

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
        method: str = SCORE_DEFAULTS.method,
        alpha: float = SCORE_DEFAULTS.alpha,
        n_neighbors: int = SEARCH_DEFAULTS.n_neighbors,
        weights: str = SEARCH_DEFAULTS.weights,
        shortlist: int | None = SEARCH_DEFAULTS.shortlist,
        metric: str = SCORE_DEFAULTS.metric,
        adjacency: str = SCORE_DEFAULTS.adjacency,
        radius: float = SCORE_DEFAULTS.radius,
        n_nodes: int = SCORE_DEFAULTS.n_nodes,
        n_jobs: int | None = -1,
        remove_lines: bool = SCORE_DEFAULTS.remove_lines,
    ) -> None:
        """Store the options of the score and the neighbours' vote, which only fitting checks."""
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

        If some images are unusable or plainly empty, `InputError` names them all. An image that
        only may be blank is trusted to show its label, and a warning names it.
        """
        parameters = Parameters.of(self.get_params())
        images = name_images(X, "X")
        labels = _as_labels(y, len(images))
        readings = read_all_or_raise(images, parameters.options, as_jobs(self.n_jobs))
        return self._set_model(Model.from_readings(readings, labels, parameters))

    def partial_fit(self, X: Any, y: Any, classes: Any = None) -> Self:
        """Add examples, also of new classes, without finding the ink of the earlier ones again.

        Until the examples have grown by a quarter, only the first stage's regression is fitted
        again, which is quick. Beyond that, or if the search's options have changed, the whole
        classifier is fitted again. `InputError` is raised if the score's options have changed. On
        an unfitted estimator, this calls `fit`.

        `classes` is optional. If it is given, it must hold every label in `y`, and all of it joins
        `classes_`. A class has probability 0 until it has an example.
        """
        images = name_images(X, "X")
        labels = _as_labels(y, len(images))
        declared = labels if classes is None else _as_declared_classes(classes, labels)
        if not hasattr(self, "_model"):
            self.fit(X, y)
            return self._set_model(self._model.with_declared_classes(declared))
        parameters = Parameters.of(self.get_params())
        if parameters.options != self._model.search.options:
            raise InputError("the options of the score have changed since fit; call fit again")
        n_jobs = as_jobs(self.n_jobs)
        readings = read_all_or_raise(images, parameters.options, n_jobs)
        examples, labels = select_examples(readings, labels, parameters.options, n_jobs)
        larger = self._model.with_more_examples(examples, labels, parameters)
        return self._set_model(larger.with_declared_classes(declared))

    def predict(self, X: Any, *, only: Any = None, blank: Any = None) -> np.ndarray:
        """Return the likeliest class of each image, among all classes or among the list `only`.

        `blank` is the label for images that seem to hold no character. Without it, paper that is
        plainly empty raises `InputError`, and the others get their best class and one warning.
        """
        found = list(self._find_neighbourhoods(X, only, allow_blanks=blank is not None))
        # A blank image takes the first class for now, and is relabelled below.
        codes = [
            0 if neighbourhood is None else neighbourhood.classes[0] for neighbourhood in found
        ]
        labels = self._model.classes[codes]
        if blank is None:
            return labels
        if isinstance(blank, str) != (labels.dtype.kind == "U"):
            labels = labels.astype(object)  # Otherwise NumPy would turn the numbers into text.
        is_blank = [neighbourhood is None for neighbourhood in found]
        return np.where(is_blank, blank, labels)

    def predict_proba(self, X: Any, *, only: Any = None) -> np.ndarray:
        """Return a row for each image with the probability of each class, in `classes_`'s order.

        The probabilities are calibrated on the training samples, given a few of each class. With
        ``weights="uniform"`` they are fractions of the vote. Classes outside the list `only` get 0.
        An image that may be blank, seems to hold several characters or is like no example gets
        nearly even ones. Plainly empty paper raises `InputError`.
        """
        check_is_fitted(self)
        column_of_code = np.searchsorted(self.classes_, self._model.classes)
        rows = []
        for neighbourhood in filter(None, self._find_neighbourhoods(X, only)):
            row = np.zeros(len(self.classes_))
            row[column_of_code[neighbourhood.classes]] = self._model.probabilities(neighbourhood)
            rows.append(row)
        return np.array(rows)

    def kneighbors(
        self, X: Any, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """Return the scores and the training indices of each image's neighbours, nearest first.

        Both arrays have a row for each image. If `return_distance` is false, only the indices are
        returned. This matches the whole `shortlist`, so it is slower than `predict`. Examples
        outside the shortlist are not matched, so a true neighbour may be missed.
        """
        check_is_fitted(self)
        n_examples = len(self._model.search.codes)
        if n_neighbors is not None and as_count(n_neighbors, "n_neighbors") > n_examples:
            raise InputError(f"n_neighbors is {n_neighbors}, but there are {n_examples} samples")
        found = self._find_neighbourhoods(
            X, weights="uniform", n_neighbors=n_neighbors or self.n_neighbors
        )
        neighbourhoods = list(filter(None, found))
        scores = np.array([neighbourhood.scores for neighbourhood in neighbourhoods])
        indices = np.array([neighbourhood.neighbours for neighbourhood in neighbourhoods])
        return (scores, indices) if return_distance else indices

    def save(self, path: PathLike) -> None:
        """Write the fitted classifier as a versioned archive, with no pickle.

        It holds the parameters, the examples with their labels, and all that was fitted. The
        score's options are saved as they were at the fit, even if they have been set since.
        """
        check_is_fitted(self)
        # The search's options may have been set since the fit, but the score's must be as fitted.
        parameters = Parameters.of(self.get_params())._replace(options=self._model.search.options)
        replace(self._model, parameters=parameters).save(path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a classifier written by `save` or by ``vision-gm classify fit``, in any release."""
        model = Model.load(path)
        return cls().set_params(**model.parameters.keywords())._set_model(model)

    def __sklearn_tags__(self) -> Any:
        """Tell scikit-learn's checks that X is a stack of images, and not a table of features."""
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle, with the model as plain arrays that name no private class."""
        state = dict(super().__getstate__())
        if model := state.pop("_model", None):
            state["_stored"] = model.to_stored()._asdict()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore an estimator that this or any earlier release has pickled."""
        state = {"remove_lines": SCORE_DEFAULTS.remove_lines} | state  # Old pickles lack this.
        stored = state.pop("_stored", None) or pop_old_model(state)
        super().__setstate__(state)
        if stored:
            self._set_model(Model.from_stored(StoredClassifier(**stored)))

    def _set_model(self, model: Model) -> Self:
        """Keep `model` as the fitted model, update `classes_`, and return the estimator."""
        self._model: Model = model
        self.classes_ = model.all_classes
        return self

    def _find_neighbourhoods(
        self, X: Any, only: Any = None, *, allow_blanks: bool = False, **overrides: Any
    ) -> Iterator[Neighbourhood | None]:
        """Classify the images on several threads, and yield each one's neighbours and classes.

        With `allow_blanks`, an image that seems blank yields None. Without it, one that only may be
        blank is classified. Any other unusable image yields nothing, and one `InputError` names
        them all after the last image. Warnings name the doubtful ones. `only` limits the classes,
        and `overrides` replace the estimator's search options for this call.
        """
        check_is_fitted(self)
        search_options = Parameters.of(self.get_params() | overrides).search_options
        images = name_images(X, "X")
        n_jobs = as_jobs(self.n_jobs)
        size = min(math.ceil(len(images) / n_jobs), _MAX_QUERIES_PER_TASK)
        batches = (images[start : start + size] for start in range(0, len(images), size))
        model = self._model.restrict_to(only)
        classify = partial(
            model.classify, search_options=search_options, assume_written=not allow_blanks
        )
        errors, possibly_blank = [], []
        names_by_advice = defaultdict(list)
        # One thread reads its images, which needs the GIL, while the others match theirs.
        with single_threaded(), ThreadPoolExecutor(n_jobs) as pool:
            results = chain.from_iterable(pool.map(classify, batches))
            for (_, name), result in zip(images, results, strict=True):
                if isinstance(result, Prediction):
                    if result.may_be_blank:
                        possibly_blank.append(name)
                    elif result.advice:
                        names_by_advice[result.advice].append(name)
                    yield result.neighbourhood
                elif allow_blanks and isinstance(result, BlankImageError):
                    yield None
                else:
                    errors.append(result)
        raise_if_unusable(errors)
        warn_possibly_blank(possibly_blank, advice=", unless predict is given a label as blank")
        for advice, names in names_by_advice.items():
            notify(f"{listing(names)}: {advice}")
