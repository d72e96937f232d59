"""`GraphMatchingClassifier`: k-NN on matching scores, as a scikit-learn estimator."""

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
from vision_gm.classification.model import Model, Parameters, Prediction, examples_of
from vision_gm.classification.neighbours.reading import (
    named,
    note_doubtful,
    read_usable,
    require_no_faults,
)
from vision_gm.classification.neighbours.search import Neighbourhood
from vision_gm.classification.neighbours.settings import SEARCH_DEFAULTS
from vision_gm.classification.pickles import take_earlier_model
from vision_gm.classification.scoring.settings import DEFAULTS
from vision_gm.contours.characters.blanks import Blank
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.files import PathLike
from vision_gm.io.saved.classifiers import StoredClassifier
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


def _as_classes(classes: Any, labels: np.ndarray) -> np.ndarray:
    listed = list(classes) if isinstance(classes, Iterable) else [classes]
    listed = np.array(listed, object).ravel().tolist()
    if others := set(labels.tolist()).difference(listed):
        raise InputError(f"y holds {listing(sorted(others))}, which classes does not")
    is_text = labels.dtype.kind == "U"  # Classes of the other kind could never have an example.
    alike = [label for label in listed if isinstance(label, str if is_text else Real | np.bool_)]
    return np.array([label for label in alike if label == label])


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
        one vote and far ones have none. The first stage's regression, and the character's size
        and place in its image, then have as much say as a trial on the examples shows them to
        deserve. "uniform" is the plain majority, which wants a small `n_neighbors`.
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
        n_neighbors: int = SEARCH_DEFAULTS.n_neighbors,
        weights: str = SEARCH_DEFAULTS.weights,
        shortlist: int | None = SEARCH_DEFAULTS.shortlist,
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

        If some images are unusable or plainly empty, `InputError` names them all. One that only
        may be blank is trusted to show its label, and a warning names it.
        """
        parameters, images = Parameters.of(self.get_params()), named(X, "X")
        labels = _as_labels(y, len(images))
        readings = read_usable(images, parameters.options, as_jobs(self.n_jobs))
        return self._holding(Model.from_readings(readings, labels, parameters))

    def partial_fit(self, X: Any, y: Any, classes: Any = None) -> Self:
        """Add examples, also of new classes, without finding the ink of the earlier ones again.

        Until they have grown by a quarter only the regression is fitted again, which is quick.
        Beyond that the rest is too, as by `fit`.

        `classes` is not needed. If it is given, `y` must lie within it, and all of it joins
        `classes_`. A class has probability 0 until it has an example.
        """
        images = named(X, "X")
        labels = _as_labels(y, len(images))
        declared = labels if classes is None else _as_classes(classes, labels)
        if not hasattr(self, "_model"):
            return self._holding(self.fit(X, y)._model.naming(declared))
        parameters = Parameters.of(self.get_params())
        if parameters.options != self._model.search.options:
            raise InputError("the options of the score have changed since fit; call fit again")
        readings = read_usable(images, parameters.options, as_jobs(self.n_jobs))
        more = examples_of(readings, labels, parameters.options, as_jobs(self.n_jobs))
        return self._holding(self._model.extended(*more, parameters).naming(declared))

    def predict(self, X: Any, *, only: Any = None, blank: Any = None) -> np.ndarray:
        """The likeliest class of each image, among all or among the list `only`.

        `blank` is the label for images that seem to hold no character. Without it, paper that is
        plainly empty raises `InputError`, and the others get their best class and one warning.
        """
        found = list(self._neighbourhoods(X, only, blanks=blank is not None))
        labels = self._model.classes[[0 if each is None else each.classes[0] for each in found]]
        if blank is None:
            return labels
        alike = isinstance(blank, str) == (labels.dtype.kind == "U")
        return np.where(
            [each is None for each in found], blank, labels if alike else labels.astype(object)
        )

    def predict_proba(self, X: Any, *, only: Any = None) -> np.ndarray:
        """The probability of each class, in the order of `classes_`.

        It is calibrated on the training samples, given a few of each class. With
        ``weights="uniform"`` it is the share of the vote. Classes outside the list `only` get 0.
        An image that seems to be blank, or to hold several characters, gets nearly even ones.
        """
        check_is_fitted(self)
        rows, columns = [], np.searchsorted(self.classes_, self._model.classes)
        for neighbourhood in filter(None, self._neighbourhoods(X, only)):
            rows.append(np.zeros(len(self.classes_)))
            rows[-1][columns[neighbourhood.classes]] = self._model.chances(neighbourhood)
        return np.array(rows)

    def kneighbors(
        self, X: Any, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """The scores and the training indices of each image's neighbours, nearest first.

        This matches the whole `shortlist`, so it is slower than `predict`.
        """
        check_is_fitted(self)
        count = len(self._model.search.codes)
        if n_neighbors is not None and as_count(n_neighbors, "n_neighbors") > count:
            raise InputError(f"n_neighbors is {n_neighbors}, but there are {count} samples")
        found = self._neighbourhoods(
            X, weights="uniform", n_neighbors=n_neighbors or self.n_neighbors
        )
        scores, indices = map(
            np.array, zip(*((f.scores, f.neighbours) for f in found if f), strict=True)
        )
        return (scores, indices) if return_distance else indices

    def save(self, path: PathLike) -> None:
        """Write the parameters, labels and strokes as a versioned archive, with no pickle."""
        check_is_fitted(self)
        parameters = Parameters.of(self.get_params())._replace(options=self._model.search.options)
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

    def __getstate__(self) -> dict[str, Any]:
        """With the model as plain arrays, so that a pickle names no private class."""
        state = dict(super().__getstate__())
        if model := state.pop("_model", None):
            state["_stored"] = model.stored()._asdict()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"remove_lines": DEFAULTS.remove_lines} | state
        stored = state.pop("_stored", None) or take_earlier_model(state)
        super().__setstate__(state)
        if stored:
            self._holding(Model.from_stored(StoredClassifier(**stored)))

    def _holding(self, model: Model) -> Self:
        self._model, self.classes_ = model, model.every_class
        return self

    def _neighbourhoods(
        self, X: Any, only: Any = None, blanks: bool = False, **changes: Any
    ) -> Iterator[Neighbourhood | None]:
        """With `blanks`, None for a blank image. All other unusable ones are named at the end."""
        check_is_fitted(self)
        search_options = Parameters.of(self.get_params() | changes).search_options
        images, n_jobs = named(X, "X"), as_jobs(self.n_jobs)
        size = min(-(-len(images) // n_jobs), _QUERIES_A_BLOCK)
        blocks = (images[start : start + size] for start in range(0, len(images), size))
        model = self._model.restricted(only)
        classify = partial(model.classify, search_options=search_options, trusting=not blanks)
        faults, doubtful, advised = [], [], defaultdict(list)
        # One thread reads its images, which needs the GIL, while the others match theirs.
        with single_threaded(), ThreadPoolExecutor(n_jobs) as pool:
            results = chain.from_iterable(pool.map(classify, blocks))
            for (_, name), result in zip(images, results, strict=True):
                if isinstance(result, Prediction):
                    if result.may_be_blank:
                        doubtful.append(name)
                    elif result.advice:
                        advised[result.advice].append(name)
                    yield result.neighbourhood
                elif blanks and isinstance(result, Blank):
                    yield None
                else:
                    faults.append(result)
        require_no_faults(faults)
        note_doubtful(doubtful, ", unless predict is given a label as blank")
        for advice, names in advised.items():
            notify(f"{listing(names)}: {advice}")
