"""Run the PATH paper's character experiment: cross-validation over alpha and k (section 6.2).

``vision-gm classify cv`` calls `cross_validate` on its examples, and writes up the result.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vision_gm.checks import as_count
from vision_gm.classification.examples import Examples
from vision_gm.classification.experiment.baselines import baseline_features, predict_with_baselines
from vision_gm.classification.experiment.folds import (
    FoldResult,
    classify_by_all_pairs,
    classify_by_shortlists,
    classify_by_whole_model,
)
from vision_gm.classification.experiment.splits import Split, assign_folds, make_splits, thin_splits
from vision_gm.classification.parameters import Parameters, ScoreOptions, SearchOptions

WHOLE_CLASSIFIER_ROW = "the whole classifier"
"""The name of the table's row in which the regression and the framing count, at the default k."""

_MAX_SMALL_SET = 5000  # All pairs are matched up to this many samples, and shortlists beyond.
_SMALL_SET_ALPHAS = (0.3, 0.6, 0.8, 0.9, 0.95)
_SMALL_SET_REPEATS = 10
_FOLDS = 5


@dataclass(frozen=True)
class ExperimentPlan:
    """The values of alpha and k to try, and how the samples are split.

    By default a small set has several alphas and 10 repeats, and a large set has one of each. There
    are five folds, or one for each group if the groups are fewer.
    """

    alphas: Sequence[float] | None = None
    ks: Sequence[int] = (1, 3, 5, 9, 15, 30)
    folds: int | None = None
    repeats: int | None = None
    weights: str = "kriging"
    rng: int = 0  # the seed of the splits
    learning_curve: Sequence[int] = ()  # the numbers of examples a class to try as well


@dataclass(frozen=True)
class CurvePoint:
    """The predictions of the first repeat, with the training parts cut to few examples a class."""

    size: int  # the examples a class that were asked for
    mean_size: float  # the examples that a class had, on average
    predictions: dict[str, np.ndarray]  # by method, as in `ExperimentResult`


@dataclass(frozen=True)
class ExperimentResult:
    """Every prediction of a cross-validation. Classes are given as indices into `classes`."""

    classes: list[str]
    codes: np.ndarray  # each image's true class
    units: np.ndarray  # each image's group, from 0; without groups, its copies are its group
    folds: np.ndarray  # (repeats, images): the fold in which each image was tested
    # By method, (repeats, images), with alpha and k chosen within each fold's training part. A slow
    # method has only the first repeat.
    predictions: dict[str, np.ndarray]
    curve: list[CurvePoint]
    grid: np.ndarray  # the errors at fixed values, by (alpha, k, fold of any repeat)
    alphas: list[float]
    ks: list[int]
    chosen: tuple[float, int]  # the alpha and k that the folds chose most often

    def fold_errors(self, method: str) -> np.ndarray:
        """Return the fraction of each fold that a method got wrong, as (repeats, folds)."""
        by_repeat = zip(self.folds, self.predictions[method] != self.codes, strict=False)
        return np.array([np.bincount(fold, wrong) / np.bincount(fold) for fold, wrong in by_repeat])

    @property
    def confusion(self) -> np.ndarray:
        """The first method's predictions in all repeats, counted by (true, predicted) class."""
        counts = np.zeros((len(self.classes),) * 2, int)
        np.add.at(counts, (self.codes, next(iter(self.predictions.values()))), 1)
        return counts


def cross_validate(
    examples: Examples,
    groups: Sequence[str] | None,
    options: ScoreOptions,
    plan: ExperimentPlan,
    n_jobs: int,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> ExperimentResult:
    """Predict every example by graph matching and by the baselines, in stratified folds.

    The examples of one of the `groups`, such as a writer, stay in one fold. `plan` gives the folds,
    and the values of alpha and k, which are chosen within each training part. Alpha weighs node
    labels against links, and k neighbours vote. For a small set, the baselines are SVMs, and
    matching by node labels alone and by links alone. For a large set, only shortlists are matched,
    and the baseline is the first stage, which classifies without matching. Under the default
    weights and metric, the whole classifier is also tested, on the first repeat's folds.
    """
    classes, codes = np.unique(examples.labels, return_inverse=True)
    is_small = len(codes) <= _MAX_SMALL_SET
    keys = examples.characters.gather("keys")
    _, units = np.unique(keys if groups is None else np.array(groups), return_inverse=True)
    default_folds = _FOLDS if groups is None else max(min(_FOLDS, units.max() + 1), 2)
    default_repeats = _SMALL_SET_REPEATS if is_small else 1
    folds = assign_folds(
        examples.labels,
        None if groups is None else units,
        n_folds=as_count(default_folds if plan.folds is None else plan.folds, "folds", 2),
        n_repeats=as_count(default_repeats if plan.repeats is None else plan.repeats, "repeats"),
        seed=as_count(plan.rng, "rng", 0) % 2**32,  # scikit-learn takes no larger seed
    )
    splits = make_splits(folds, examples.labels, keys)
    first_repeat = [split for split in splits if split.repeat == 0]
    thinned = thin_splits(first_repeat, codes, plan.learning_curve, plan.rng)
    examples = examples._replace(labels=codes)

    alphas = sorted(set(plan.alphas or (_SMALL_SET_ALPHAS if is_small else [options.alpha])))
    vote_options = [SearchOptions(as_count(k, "k"), plan.weights) for k in sorted(set(plan.ks))]
    ks = [each.n_neighbors for each in vote_options]
    swept = [replace(options, alpha=alpha) for alpha in alphas]
    ablations = {}
    if is_small:
        ablations["labels alone"] = replace(options, method="labels", alpha=1.0)
        ablations["structure alone"] = replace(options, alpha=0.0)
    distinct_options = list(dict.fromkeys([*swept, *ablations.values()]))
    classify = classify_by_all_pairs if is_small else classify_by_shortlists
    results = classify(examples, units, distinct_options, splits, vote_options, n_jobs, progress)

    nested, choices = _choose_by_inner_error([results[each] for each in swept])
    by_split = {f"{options.method}, alpha and k nested": nested}
    for name, ablation in ablations.items():
        by_split[f"{name}, k nested"], _ = _choose_by_inner_error([results[ablation]])
    features = baseline_features(examples.characters) if is_small else None
    if features:
        by_split |= predict_with_baselines(features, codes, splits)
    else:
        by_split["first stage alone"] = [each.first_stage_predictions for each in results[swept[0]]]
    # A plain vote among few examples a class needs a small k.
    search_options = SearchOptions() if plan.weights == "kriging" else SearchOptions(1, "uniform")
    parameters = Parameters(options, search_options, n_jobs)
    if plan.weights == "kriging" and options.metric == "warp":
        by_split[WHOLE_CLASSIFIER_ROW] = [
            classify_by_whole_model(examples, split, parameters) for split in first_repeat
        ]

    alpha_index, k_index = divmod(int(np.bincount(choices).argmax()), len(ks))
    return ExperimentResult(
        classes=classes.tolist(),
        codes=codes,
        units=units,
        folds=folds,
        predictions=_by_repeat_and_image(by_split, splits),
        curve=[
            _curve_point(examples, size, smaller, parameters, features)
            for size, smaller in thinned.items()
        ],
        grid=np.array([_errors_by_k(results[each], codes, splits) for each in swept]),
        alphas=alphas,
        ks=ks,
        chosen=(alphas[alpha_index], ks[k_index]),
    )


def _curve_point(
    examples: Examples,
    size: int,
    splits: list[Split],
    parameters: Parameters,
    features: dict[str, np.ndarray] | None,
) -> CurvePoint:
    """Test the whole classifier on splits whose training parts have up to `size` of each class.

    The SVMs are tested too if their `features` are given. The examples' labels are class codes.
    """
    by_split = {
        WHOLE_CLASSIFIER_ROW: [
            classify_by_whole_model(examples, each, parameters) for each in splits
        ]
    }
    if features:
        by_split |= predict_with_baselines(features, examples.labels, splits)
    mean_size = np.mean([len(split.train) for split in splits]) / (examples.labels.max() + 1)
    return CurvePoint(size, float(mean_size), _by_repeat_and_image(by_split, splits))


def _by_repeat_and_image(
    by_split: dict[str, list[np.ndarray]], splits: list[Split]
) -> dict[str, np.ndarray]:
    """Arrange each method's predictions for the test parts of `splits` as (repeats, images).

    A method may have predictions for only the splits of the first repeat.
    """
    n_images = sum(len(split.test) for split in splits if split.repeat == 0)
    arranged = {}
    for method, parts in by_split.items():
        arranged[method] = np.empty((splits[len(parts) - 1].repeat + 1, n_images), int)
        for predicted, split in zip(parts, splits, strict=False):
            arranged[method][split.repeat, split.test] = predicted
    return arranged


def _choose_by_inner_error(
    results_by_alpha: list[list[FoldResult]],
) -> tuple[list[np.ndarray], list[int]]:
    """In each fold, choose the alpha and k with the least error within the training part.

    Returns each fold's test predictions under its choice, and each fold's choice as a flat index
    into (alphas, ks). Among equals the last is chosen, which has the highest alpha and then the
    most neighbours. Alpha weighs node labels against links in the matching, and k neighbours vote.
    """
    predictions, choices = [], []
    for fold_results in zip(*results_by_alpha, strict=True):
        inner_errors = np.concatenate([result.inner_errors for result in fold_results])
        candidates = np.concatenate([result.predictions for result in fold_results])
        least_wrong = np.flatnonzero(inner_errors == inner_errors.min())
        choice = int(least_wrong[-1])
        choices.append(choice)
        predictions.append(candidates[choice])
    return predictions, choices


def _errors_by_k(results: list[FoldResult], codes: np.ndarray, splits: list[Split]) -> np.ndarray:
    """Return the fraction of each split's test part that its result gets wrong, as (ks, splits).

    `codes` gives every sample's true class.
    """
    pairs = zip(results, splits, strict=True)
    return np.transpose(
        [(each.predictions != codes[split.test]).mean(axis=1) for each, split in pairs]
    )
