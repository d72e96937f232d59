"""The PATH paper's character experiment: cross-validation over alpha and k (section 6.2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import RepeatedStratifiedKFold

from vision_gm.checks import as_choice, as_count
from vision_gm.classification.baselines import BASELINES, baseline_features
from vision_gm.classification.glyphs import describe
from vision_gm.classification.scores import score_matrix
from vision_gm.classification.settings import Options
from vision_gm.classification.voting import WEIGHTS, vote
from vision_gm.errors import InputError

MAX_SAMPLES = 5000
"""Every two samples are matched at every alpha."""


@dataclass(frozen=True)
class Plan:
    alphas: Sequence[float] = (0.3, 0.6, 0.8, 0.9, 0.95)
    ks: Sequence[int] = (1, 3, 5, 9, 15, 30)
    folds: int = 5
    repeats: int = 10
    weights: str = "kriging"
    rng: int = 0


@dataclass(frozen=True)
class Experiment:
    """Errors are shares of a test fold, with an entry for each fold of each repeat.

    In `table`, every choice of alpha and k is made within the fold's training part. `grid` has the
    plain errors by (alpha, k, fold), for the curves. `confusion` is of the table's first row.
    """

    table: dict[str, np.ndarray]
    grid: np.ndarray
    alphas: list[float]
    ks: list[int]
    chosen: tuple[float, int]  # the alpha and k that the folds chose most often
    classes: list[str]
    confusion: np.ndarray


def cross_validate(
    inks: list[np.ndarray],
    labels: Sequence[str],
    options: Options,
    plan: Plan,
    n_jobs: int,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Experiment:
    classes, codes = np.unique(labels, return_inverse=True)
    _check(classes, codes, plan)
    splitter = RepeatedStratifiedKFold(
        n_splits=plan.folds, n_repeats=plan.repeats, random_state=plan.rng
    )
    splits = list(splitter.split(codes, codes))
    alphas, ks = sorted(set(plan.alphas)), sorted(set(plan.ks))
    swept = [replace(options, alpha=alpha) for alpha in alphas]
    ends = {
        "labels alone": replace(options, method="labels", alpha=1.0),
        "structure alone": replace(options, alpha=0.0),
    }
    glyphs, runs, every = describe(inks, options), {}, list(dict.fromkeys([*swept, *ends.values()]))
    for done, setting in enumerate(every, 1):
        scores = score_matrix(glyphs, None, setting, n_jobs)
        runs[setting] = [_run_fold(scores, codes, a, b, ks, plan.weights) for a, b in splits]
        progress(done, len(every))

    def errors(guesses: Sequence[np.ndarray]) -> np.ndarray:
        return np.array(
            [(g != codes[test]).mean(-1) for g, (_, test) in zip(guesses, splits, strict=True)]
        )

    guesses, choices = _nested([runs[setting] for setting in swept])
    table = {f"{options.method}, alpha and k nested": errors(guesses)}
    table |= {f"{name}, k nested": errors(_nested([runs[end]])[0]) for name, end in ends.items()}
    features = baseline_features(inks)
    for name, (kind, model) in BASELINES.items():
        x = features[kind]
        table[name] = errors([clone(model).fit(x[a], codes[a]).predict(x[b]) for a, b in splits])
    confusion = np.zeros((len(classes),) * 2, int)
    np.add.at(
        confusion, (np.concatenate([codes[b] for _, b in splits]), np.concatenate(guesses)), 1
    )
    grid = np.array([errors([fold[1] for fold in runs[setting]]).T for setting in swept])
    a, k = divmod(int(np.bincount(choices).argmax()), len(ks))
    return Experiment(table, grid, alphas, ks, (alphas[a], ks[k]), classes.tolist(), confusion)


def _check(classes: np.ndarray, codes: np.ndarray, plan: Plan) -> None:
    as_choice(plan.weights, "weights", WEIGHTS)
    as_count(plan.folds, "folds", 2)
    as_count(plan.repeats, "repeats")
    as_count(plan.rng, "rng", 0)
    for k in plan.ks:
        as_count(k, "k")
    if len(classes) < 2:
        raise InputError(
            f"cross-validation needs two classes or more, and there is only {classes[0]}"
        )
    for name, count in zip(classes, np.bincount(codes), strict=True):
        if count < plan.folds:
            raise InputError(
                f"the class {name} has {count} samples, fewer than the {plan.folds} folds"
            )


def _run_fold(
    scores: np.ndarray,
    codes: np.ndarray,
    train: np.ndarray,
    test: np.ndarray,
    ks: list[int],
    weights: str,
) -> tuple[np.ndarray, np.ndarray]:
    """For each k: the leave-one-out error within `train`, and the guesses for `test`."""
    queries = np.r_[train, test]
    block = scores[np.ix_(queries, train)]
    np.fill_diagonal(block, np.inf)
    neighbours = train[np.argsort(block, axis=1, kind="stable")[:, : min(ks[-1], len(train) - 1)]]
    near = scores[queries[:, None], neighbours]
    between = (lambda i, j: scores[i, j]) if weights == "kriging" else None
    guesses = np.array([vote(near[:, :k], neighbours[:, :k], codes, between).argmax(1) for k in ks])
    return (guesses[:, : len(train)] != codes[train]).mean(axis=1), guesses[:, len(train) :]


def _nested(runs: list[list[tuple[np.ndarray, np.ndarray]]]) -> tuple[list[np.ndarray], list[int]]:
    """In each fold, the guesses and flat index of the setting with the least inner error."""
    guesses, choices = [], []
    for fold in zip(*runs, strict=True):
        inner, outer = (np.concatenate(part) for part in zip(*fold, strict=True))
        choices.append(len(inner) - 1 - int(inner[::-1].argmin()))  # Ties go to more neighbours.
        guesses.append(outer[choices[-1]])
    return guesses, choices
