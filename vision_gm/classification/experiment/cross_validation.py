"""The PATH paper's character experiment: cross-validation over alpha and k (section 6.2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import RepeatedStratifiedKFold

from vision_gm.checks import as_count
from vision_gm.classification.experiment.baselines import BASELINES, baseline_features
from vision_gm.classification.experiment.folds import Fold, Split, by_all_pairs, by_shortlists
from vision_gm.classification.model import Model, Parameters
from vision_gm.classification.neighbours.packed import PackedCharacters
from vision_gm.classification.neighbours.settings import SearchOptions
from vision_gm.classification.scoring.settings import Options
from vision_gm.errors import InputError
from vision_gm.threads import as_jobs

ALL_PAIRS = 5000
"""Up to this many samples every two are matched. With more, shortlists pick the pairs."""

WHOLE = "the whole classifier"
"""The row in which the regression and the framing have their say, at the default k."""
_ALPHAS = (0.3, 0.6, 0.8, 0.9, 0.95)


@dataclass(frozen=True)
class Plan:
    """By default a small set has several alphas and 10 repeats, and a large one has one of each."""

    alphas: Sequence[float] | None = None
    ks: Sequence[int] = (1, 3, 5, 9, 15, 30)
    folds: int = 5
    repeats: int | None = None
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
    characters: PackedCharacters,
    labels: Sequence[str],
    options: Options,
    plan: Plan,
    n_jobs: int,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Experiment:
    classes, codes = np.unique(labels, return_inverse=True)
    small = len(codes) <= ALL_PAIRS
    splits = _splits(
        classes, codes, plan, (10 if small else 1) if plan.repeats is None else plan.repeats
    )
    alphas = sorted(set(plan.alphas or (_ALPHAS if small else [options.alpha])))
    votes = [SearchOptions(as_count(k, "k"), plan.weights) for k in sorted(set(plan.ks))]
    swept = [replace(options, alpha=alpha) for alpha in alphas]
    ends = {
        "labels alone": replace(options, method="labels", alpha=1.0),
        "structure alone": replace(options, alpha=0.0),
    }
    ends = ends if small else {}
    every = list(dict.fromkeys([*swept, *ends.values()]))
    run = by_all_pairs if small else by_shortlists
    runs = run(characters, codes, every, splits, votes, n_jobs, progress)

    def errors(guesses: Sequence[np.ndarray]) -> np.ndarray:
        return np.array(
            [(g != codes[test]).mean(-1) for g, (_, test) in zip(guesses, splits, strict=True)]
        )

    guesses, choices = _nested([runs[setting] for setting in swept])
    table = {f"{options.method}, alpha and k nested": errors(guesses)}
    table |= {f"{name}, k nested": errors(_nested([runs[end]])[0]) for name, end in ends.items()}
    if small:
        features = baseline_features([characters.ink(k) for k in range(len(characters))])
        for name, (kind, model) in BASELINES.items():
            x = features[kind]
            table[name] = errors(
                [clone(model).fit(x[a], codes[a]).predict(x[b]) for a, b in splits]
            )
    else:
        table["first stage alone"] = errors([fold.first_stage for fold in runs[swept[0]]])
    if plan.weights == "kriging" and options.metric == "warp":
        parameters = Parameters(options, SearchOptions(), n_jobs)
        first_repeat = splits[: plan.folds]
        table[WHOLE] = np.array(
            [_whole_error(characters, codes, *split, parameters) for split in first_repeat]
        )

    confusion = np.zeros((len(classes),) * 2, int)
    np.add.at(
        confusion, (np.concatenate([codes[b] for _, b in splits]), np.concatenate(guesses)), 1
    )
    grid = np.array([errors([fold.guesses for fold in runs[setting]]).T for setting in swept])
    ks = [search_options.n_neighbors for search_options in votes]
    a, k = divmod(int(np.bincount(choices).argmax()), len(ks))
    return Experiment(table, grid, alphas, ks, (alphas[a], ks[k]), classes.tolist(), confusion)


def _whole_error(
    characters: PackedCharacters,
    codes: np.ndarray,
    train: np.ndarray,
    test: np.ndarray,
    parameters: Parameters,
) -> float:
    """Of a classifier that is fitted on the training part as `fit` does it."""
    examples = PackedCharacters(characters.blocks)
    examples.keep(train)
    model = Model.fit(examples, codes[train], parameters)
    found = model.find(characters, parameters.search_options, as_jobs(parameters.n_jobs), test)
    return float(np.mean(model.classes[[each.classes[0] for each in found]] != codes[test]))


def _splits(classes: np.ndarray, codes: np.ndarray, plan: Plan, repeats: int) -> list[Split]:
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


def _nested(runs: list[list[Fold]]) -> tuple[list[np.ndarray], list[int]]:
    """In each fold, the guesses and flat index of the setting with the least inner error."""
    guesses, choices = [], []
    for fold in zip(*runs, strict=True):
        inner, outer = (np.concatenate([setting[k] for setting in fold]) for k in (0, 1))
        choices.append(len(inner) - 1 - int(inner[::-1].argmin()))  # Ties go to more neighbours.
        guesses.append(outer[choices[-1]])
    return guesses, choices
