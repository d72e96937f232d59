"""Run the PATH paper's character experiment: cross-validation over alpha and k (section 6.2).

``vision-gm classify cv`` calls `cross_validate` on packed characters, and writes up its result.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.model_selection import RepeatedStratifiedKFold

from vision_gm.checks import as_count
from vision_gm.classification.experiment.baselines import predict_with_baselines
from vision_gm.classification.experiment.folds import (
    FoldResult,
    Split,
    classify_by_all_pairs,
    classify_by_shortlists,
)
from vision_gm.classification.model import Model
from vision_gm.classification.packed_characters import PackedCharacters
from vision_gm.classification.parameters import Parameters, ScoreOptions, SearchOptions
from vision_gm.errors import InputError
from vision_gm.threads import as_jobs

WHOLE_CLASSIFIER_ROW = "the whole classifier"
"""The name of the table's row in which the regression and the framing count, at the default k."""

_MAX_SMALL_SET = 5000  # All pairs are matched up to this many samples, and shortlists beyond.
_SMALL_SET_ALPHAS = (0.3, 0.6, 0.8, 0.9, 0.95)
_SMALL_SET_REPEATS = 10


@dataclass(frozen=True)
class ExperimentPlan:
    """The values of alpha and k to try, and how the samples are split.

    By default a small set has several alphas and 10 repeats, and a large set has one of each.
    """

    alphas: Sequence[float] | None = None
    ks: Sequence[int] = (1, 3, 5, 9, 15, 30)
    folds: int = 5
    repeats: int | None = None
    weights: str = "kriging"
    rng: int = 0  # the seed of the splits


@dataclass(frozen=True)
class ExperimentResult:
    """The errors of a cross-validation, each as a fraction of one test fold of one repeat."""

    # The errors of each method, with alpha and k chosen within each fold's training part.
    table: dict[str, np.ndarray]
    grid: np.ndarray  # the errors at fixed values, by (alpha, k, fold), for the curves
    alphas: list[float]
    ks: list[int]
    chosen: tuple[float, int]  # the alpha and k that the folds chose most often
    classes: list[str]
    confusion: np.ndarray  # the counts by (true, predicted) class, for the table's first row


def cross_validate(
    characters: PackedCharacters,
    labels: Sequence[str],
    options: ScoreOptions,
    plan: ExperimentPlan,
    n_jobs: int,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> ExperimentResult:
    """Measure the error of graph matching and of the baselines, by stratified cross-validation.

    `plan` gives the folds, and the values of alpha and k, which are chosen within each training
    part. Alpha weighs node labels against links, and k neighbours vote. For a small set, the
    baselines are SVMs, and matching by node labels alone and by links alone. For a large set, only
    shortlists are matched, and the baseline is the first stage, which classifies without matching.
    Under the default weights and metric, the whole classifier is also tested, on the first repeat's
    folds.
    """
    classes, codes = np.unique(labels, return_inverse=True)
    is_small = len(codes) <= _MAX_SMALL_SET
    default_repeats = _SMALL_SET_REPEATS if is_small else 1
    default_alphas = _SMALL_SET_ALPHAS if is_small else (options.alpha,)
    repeats = default_repeats if plan.repeats is None else plan.repeats
    splits = _make_splits(classes, codes, plan, repeats)
    alphas = sorted(set(plan.alphas or default_alphas))
    vote_options = [SearchOptions(as_count(k, "k"), plan.weights) for k in sorted(set(plan.ks))]
    ks = [each.n_neighbors for each in vote_options]

    swept = [replace(options, alpha=alpha) for alpha in alphas]
    ablations = {}
    if is_small:
        ablations["labels alone"] = replace(options, method="labels", alpha=1.0)
        ablations["structure alone"] = replace(options, alpha=0.0)
    distinct_options = list(dict.fromkeys([*swept, *ablations.values()]))
    classify = classify_by_all_pairs if is_small else classify_by_shortlists
    results = classify(characters, codes, distinct_options, splits, vote_options, n_jobs, progress)

    nested, choices = _choose_by_inner_error([results[each] for each in swept])
    predictions = {f"{options.method}, alpha and k nested": nested}
    for name, ablation in ablations.items():
        predictions[f"{name}, k nested"], _ = _choose_by_inner_error([results[ablation]])
    if is_small:
        inks = [characters.ink(k) for k in range(len(characters))]
        predictions |= predict_with_baselines(inks, codes, splits)
    else:
        folds = results[swept[0]]
        predictions["first stage alone"] = [fold.first_stage_predictions for fold in folds]
    table = {name: _fold_errors(by_fold, codes, splits) for name, by_fold in predictions.items()}
    if plan.weights == "kriging" and options.metric == "warp":
        parameters = Parameters(options, SearchOptions(), n_jobs)
        first_repeat = splits[: plan.folds]
        table[WHOLE_CLASSIFIER_ROW] = np.array(
            [
                _whole_classifier_error(characters, codes, split, parameters)
                for split in first_repeat
            ]
        )

    grid = [
        _fold_errors([fold.predictions for fold in results[each]], codes, splits).T
        for each in swept
    ]
    alpha_index, k_index = divmod(int(np.bincount(choices).argmax()), len(ks))
    return ExperimentResult(
        table=table,
        grid=np.array(grid),
        alphas=alphas,
        ks=ks,
        chosen=(alphas[alpha_index], ks[k_index]),
        classes=classes.tolist(),
        confusion=_confusion_matrix(nested, codes, splits, len(classes)),
    )


def _make_splits(
    classes: np.ndarray, codes: np.ndarray, plan: ExperimentPlan, repeats: int
) -> list[Split]:
    """Return the stratified (training, test) indices of every fold of every repeat.

    `InputError` is raised if there is only one class, or if a class has fewer samples than folds.
    `codes` gives each sample's index in `classes`, and `plan` the number of folds and the seed.
    """
    splitter = RepeatedStratifiedKFold(
        n_splits=as_count(plan.folds, "folds", 2),
        n_repeats=as_count(repeats, "repeats"),
        random_state=as_count(plan.rng, "rng", 0),
    )
    if len(classes) < 2:
        raise InputError(
            f"cross-validation needs two classes or more, and there is only {classes[0]}"
        )
    for name, count in zip(classes, np.bincount(codes), strict=True):
        if count < plan.folds:
            raise InputError(
                f"the class {name} has {count} samples, fewer than the {plan.folds} folds"
            )
    return list(splitter.split(codes, codes))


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


def _fold_errors(
    predictions: Sequence[np.ndarray], codes: np.ndarray, splits: list[Split]
) -> np.ndarray:
    """Return the fraction of each split's test part that its `predictions` get wrong.

    If a split's predictions have a row for each k, the result has the shape (splits, ks). `codes`
    gives every sample's true class.
    """
    pairs = zip(predictions, splits, strict=True)
    return np.array([(predicted != codes[test]).mean(axis=-1) for predicted, (_, test) in pairs])


def _confusion_matrix(
    predictions: list[np.ndarray], codes: np.ndarray, splits: list[Split], n_classes: int
) -> np.ndarray:
    """Count the test samples of all the splits, by true class (rows) and prediction (columns)."""
    true_codes = np.concatenate([codes[test] for _, test in splits])
    confusion = np.zeros((n_classes, n_classes), int)
    np.add.at(confusion, (true_codes, np.concatenate(predictions)), 1)
    return confusion


def _whole_classifier_error(
    characters: PackedCharacters, codes: np.ndarray, split: Split, parameters: Parameters
) -> float:
    """Fit the whole classifier on a split's training part, and return its test error.

    The whole classifier is a `Model`, which adds to the matching's vote a regression on the
    embedding, and the character's size and place.
    """
    train, test = split
    examples = PackedCharacters(characters.blocks)
    examples.keep_only(train)
    model = Model.fit(examples, codes[train], parameters)
    n_jobs = as_jobs(parameters.n_jobs)
    found = model.find_neighbourhoods(characters, parameters.search_options, n_jobs, test)
    predicted = model.classes[[neighbourhood.classes[0] for neighbourhood in found]]
    return float(np.mean(predicted != codes[test]))
