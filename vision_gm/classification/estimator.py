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
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted, column_or_1d

from vision_gm.checks import as_count
from vision_gm.classification.examples import Examples
from vision_gm.classification.image_readings import (
    NamedImage,
    name_images,
    raise_if_unusable,
    warn_possibly_blank,
)
from vision_gm.classification.model import Model, Prediction
from vision_gm.classification.neighbours.search import Neighbourhood
from vision_gm.classification.parameters import SCORE_DEFAULTS, SEARCH_DEFAULTS, Parameters
from vision_gm.classification.pickles import pop_old_model
from vision_gm.contours.characters.blank_cells import BlankImageError
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.files import PathLike
from vision_gm.io.images.image_reader import is_path
from vision_gm.io.saved.classifiers import StoredClassifier
from vision_gm.threads import as_jobs, single_threaded

_MAX_QUERIES_PER_TASK = 32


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


def _pixel_columns(X: Any, images: list[NamedImage]) -> tuple[str, ...]:
    """Return the name of each column if `X` has the `images` as flat rows of pixels, or else ().

    The columns of a plain array or list have the name "".
    """
    first_image, _ = images[0]
    if is_path(first_image):
        return ()
    if hasattr(X, "columns"):
        return tuple(map(str, X.columns))
    is_flat = isinstance(X, np.ndarray | list | tuple) and np.ndim(X[0]) == 1
    return ("",) * len(X[0]) if is_flat else ()


def _require_same_column_order(X: Any, fitted_columns: tuple[str, ...]) -> None:
    """Raise `InputError` if `X` is a DataFrame with the `fitted_columns` in another order."""
    columns = tuple(map(str, getattr(X, "columns", ())))
    if columns != fitted_columns and sorted(columns) == sorted(fitted_columns):
        raise InputError(
            "X has its columns in another order than in fit; the feature names must be in the same "
            "order as they were then"
        )


class GraphMatchingClassifier(
    ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator
):
    """Classify handwritten characters by their nearest neighbours under `pairwise_scores`.

    X is a list of paths or of arrays of any size, a stack of images, flat rows of square images,
    or a DataFrame of pixels or of paths.

    Parameters
    ----------
    method, alpha, metric, adjacency, radius, n_nodes, n_jobs, remove_lines
        The options of the score, which `pairwise_scores` describes.
    ink : {"auto", "dark", "light"}
        Whether the ink is darker or lighter than the paper. "auto" judges each image, and settles a
        doubtful one by the polarity that most of the examples have, and by matching.
    n_neighbors : int
        The largest number of neighbours that vote.
    weights : {"kriging", "uniform"}
        "kriging" also uses how the neighbours differ from each other, so that near copies share
        one vote and far ones have none. The first stage's regression, and the character's size
        and place in its image, then get as much weight as a trial on the examples shows them to
        deserve. "uniform" is the plain majority vote, which needs a small `n_neighbors`.
    shortlist : int or None
        The largest number of examples that a query is matched with. A cheap first stage picks them,
        and with "kriging" a clear case needs only one. None matches every example.

    Attributes
    ----------
    classes_ : array
        The labels, sorted.
    n_features_in_ : int
        The number of pixels in a row, if the examples were given as flat rows. Queries may still
        have any size.
    feature_names_in_ : array
        The names of the columns, if the examples were given as a DataFrame of pixels with names.
        A DataFrame with those columns in another order is refused.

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
        ink: str = SCORE_DEFAULTS.ink,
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
        self.ink = ink

    def fit(self, X: Any, y: Any) -> Self:
        """Keep the strokes of the training images, index them, and calibrate the confidence.

        If some images are unusable or plainly empty, `InputError` names them all. An image that
        only may be blank is trusted to show its label, and a warning names it.
        """
        parameters = Parameters.of(self.get_params())
        images = name_images(X, "X")
        labels = _as_labels(y, len(images))
        model = Model.fit(Examples.from_images(images, labels, parameters), parameters)
        return self._set_model(replace(model, pixel_columns=_pixel_columns(X, images)))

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
        _require_same_column_order(X, self._model.pixel_columns)
        examples = Examples.from_images(images, labels, parameters, self._model.material)
        larger = self._model.with_more_examples(examples, parameters)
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

    def transform(self, X: Any) -> np.ndarray:
        """Return the first stage's feature vector of each image, as rows of unit length.

        Similar characters have similar vectors, so they serve for plots, clustering and other
        classifiers. There are up to 256 columns, or 512 on rough material. The vectors of the
        training images were fitted to their labels, so evaluate them on other images.
        """
        check_is_fitted(self)
        model = self._model

        def embed(images: list[NamedImage]) -> tuple[np.ndarray, list[InputError]]:
            """Return the vectors of the usable images, and an error for each of the others."""
            readings = model.read(images)
            chosen, _ = model.choose_readings(readings)
            points = model.search.stage.views.embed(readings.characters, np.array(list(chosen)))
            return points, list(readings.errors.values())

        with single_threaded(), ThreadPoolExecutor(as_jobs(self.n_jobs)) as pool:
            points, errors = zip(*pool.map(embed, self._query_batches(X)), strict=True)
        raise_if_unusable(chain.from_iterable(errors))
        return np.concatenate(points)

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
        tags.transformer_tags.preserves_dtype = []
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle, with the model as plain arrays that name no private class."""
        state = dict(super().__getstate__())
        if model := state.pop("_model", None):
            state["_stored"] = model.to_stored()._asdict()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore an estimator that this or any earlier release has pickled."""
        # Old pickles lack these options.
        state = {"remove_lines": SCORE_DEFAULTS.remove_lines, "ink": SCORE_DEFAULTS.ink, **state}
        stored = state.pop("_stored", None) or pop_old_model(state)
        super().__setstate__(state)
        if stored:
            self._set_model(Model.from_stored(StoredClassifier(**stored)))

    def _set_model(self, model: Model) -> Self:
        """Keep `model` as the fitted model, update the attributes, and return the estimator."""
        self._model: Model = model
        self.classes_ = model.all_classes
        self._n_features_out = model.search.stage.views.dimensions
        for attribute in ("n_features_in_", "feature_names_in_"):
            if hasattr(self, attribute):
                delattr(self, attribute)
        if model.pixel_columns:
            self.n_features_in_ = len(model.pixel_columns)
        if any(model.pixel_columns):
            self.feature_names_in_ = np.array(model.pixel_columns, object)
        return self

    def _query_batches(self, X: Any) -> list[list[NamedImage]]:
        """Check the argument `X`, and split its named images into batches for the threads."""
        _require_same_column_order(X, self._model.pixel_columns)
        images = name_images(X, "X")
        size = min(math.ceil(len(images) / as_jobs(self.n_jobs)), _MAX_QUERIES_PER_TASK)
        return [images[start : start + size] for start in range(0, len(images), size)]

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
        batches = self._query_batches(X)
        model = self._model.restrict_to(only)
        classify = partial(
            model.classify, search_options=search_options, assume_written=not allow_blanks
        )
        errors, possibly_blank = [], []
        names_by_advice = defaultdict(list)
        # One thread reads its images, which needs the GIL, while the others match theirs.
        with single_threaded(), ThreadPoolExecutor(as_jobs(self.n_jobs)) as pool:
            results = chain.from_iterable(pool.map(classify, batches))
            for (_, name), result in zip(chain.from_iterable(batches), results, strict=True):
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
