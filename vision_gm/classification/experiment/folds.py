"""Classify the folds of a cross-validation: by the matching alone, and by the whole classifier.

cross_validation.py calls `classify_by_all_pairs` for a small set, and `classify_by_shortlists` for
a large one. Both take a list of score options, one for each alpha, and a list of vote options, one
for each k in ascending order.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vision_gm.classification.examples import Examples
from vision_gm.classification.experiment.splits import Split
from vision_gm.classification.model import Model
from vision_gm.classification.neighbours.search import (
    Neighbourhood,
    NeighbourSearch,
    choose_held_out,
)
from vision_gm.classification.neighbours.voting import vote
from vision_gm.classification.parameters import Parameters, ScoreOptions, SearchOptions
from vision_gm.classification.scoring.scores import score_matrix
from vision_gm.threads import as_jobs, single_threaded

_INNER_SAMPLES = 400  # training samples held out of a large fold, to choose alpha and k


class FoldResult(NamedTuple):
    """The outcome of one fold under one set of score options."""

    inner_errors: np.ndarray  # for each k, the error on samples held out of the training part
    predictions: np.ndarray  # (ks, test samples): the predicted class codes
    first_stage_predictions: np.ndarray = np.empty(0)  # empty if all pairs were matched


def classify_by_all_pairs(
    examples: Examples,
    units: np.ndarray,
    score_options: list[ScoreOptions],
    splits: list[Split],
    vote_options: list[SearchOptions],
    n_jobs: int,
    progress: Callable[[int, int], None],
) -> dict[ScoreOptions, list[FoldResult]]:
    """Score all pairs once for each of `score_options`, and return its result for every split.

    The labels of `examples` are class codes. A split's result has, for each number k of neighbours
    in `vote_options`, the test predictions and the error within the training part, where each of
    the `units` (groups, or single images) is left out in turn. `progress` is called with (options
    done, total).
    """
    glyphs = examples.characters.glyphs(score_options[0])
    results = {}
    for done, options in enumerate(score_options, start=1):
        scores = score_matrix(glyphs, None, options, n_jobs)
        results[options] = [
            _classify_from_scores(scores, examples.labels, units, split, vote_options)
            for split in splits
        ]
        progress(done, len(score_options))
    return results


@single_threaded()
def _classify_from_scores(
    scores: np.ndarray,
    codes: np.ndarray,
    units: np.ndarray,
    split: Split,
    vote_options: list[SearchOptions],
) -> FoldResult:
    """Classify a fold's test samples by their k nearest training samples, for each k.

    `scores` is the matrix between all the samples, `codes` gives their classes, and `vote_options`
    has an entry for each k. The result also has each k's inner error, for which a training sample
    is classified without the others of its unit (group), unless there are no other units.
    """
    _, train, test = split
    queries = np.r_[train, test]
    to_training = scores[np.ix_(queries, train)]
    is_hidden = units[train, None] == units[train]
    if is_hidden.all():
        is_hidden = np.eye(len(train), dtype=bool)
    to_training[: len(train)][is_hidden] = np.inf
    max_k = min(vote_options[-1].n_neighbors, len(train) - is_hidden.sum(axis=1).max())
    neighbours = train[np.argsort(to_training, axis=1, kind="stable")[:, :max_k]]
    mutual_scores = None
    if vote_options[0].weights == "kriging":
        mutual_scores = scores[neighbours[:, :, None], neighbours[:, None]]
    neighbour_scores = scores[queries[:, None], neighbours]
    predictions = _vote_for_each_k(neighbour_scores, mutual_scores, codes[neighbours], vote_options)
    inner_errors = (predictions[:, : len(train)] != codes[train]).mean(axis=1)
    return FoldResult(inner_errors, predictions[:, len(train) :])


def _vote_for_each_k(
    scores: np.ndarray,
    mutual_scores: np.ndarray | None,
    classes: np.ndarray,
    vote_options: list[SearchOptions],
) -> np.ndarray:
    """Return the class that the k nearest neighbours vote for, as an array of (ks, queries).

    `scores` and `classes` have a row for each query, nearest neighbour first. `mutual_scores` holds
    the scores between each query's neighbours, or is None for a plain vote. `vote_options` has an
    entry for each k.
    """
    predictions = np.tile(classes[:, 0], (len(vote_options), 1))
    for row, options in zip(predictions, vote_options, strict=True):
        k = options.n_neighbors
        # Where all k neighbours agree, the nearest one's class is already the answer.
        disputed = (classes[:, :k] != classes[:, :1]).any(axis=1)
        if disputed.any():
            mutual = None if mutual_scores is None else mutual_scores[disputed, :k, :k]
            class_scores = vote(scores[disputed, :k], mutual, classes[disputed, :k])
            row[disputed] = classes[disputed, class_scores.argmax(axis=1)]
    return predictions


def classify_by_shortlists(
    examples: Examples,
    units: np.ndarray,
    score_options: list[ScoreOptions],
    splits: list[Split],
    vote_options: list[SearchOptions],
    n_jobs: int,
    progress: Callable[[int, int], None],
) -> dict[ScoreOptions, list[FoldResult]]:
    """Classify each split's test part by shortlists of neighbours, for each of `score_options`.

    The labels of `examples` are class codes. A split's result has, for each number k of neighbours
    in `vote_options`, the test predictions and an inner error. That is measured on a few hundred
    single samples that are held out of the training part, so the `units` (groups) are not used. A
    query is matched only with examples that a first stage proposes. That stage is fitted for each
    split, and its own predictions are also returned.
    """
    results: dict[ScoreOptions, list[FoldResult]] = {options: [] for options in score_options}
    largest_k = vote_options[-1]
    done = 0
    for _, train, test in splits:
        training = examples.subset(train)
        classes, codes = np.unique(training.labels, return_inverse=True)
        inner = choose_held_out(codes, _INNER_SAMPLES)
        fitted = NeighbourSearch.fit(training.characters, codes, score_options[0], inner)
        for options in score_options:
            search = replace(fitted, options=options)
            inner_found = search.find_held_out(inner, largest_k, n_jobs)
            test_found = list(search.find(examples.characters, largest_k, n_jobs, test))
            predictions = _vote_in_each(inner_found + test_found, codes, vote_options)
            result = FoldResult(
                inner_errors=(predictions[:, : len(inner)] != codes[inner]).mean(axis=1),
                predictions=classes[predictions[:, len(inner) :]],
                first_stage_predictions=classes[[each.first_stage_class for each in test_found]],
            )
            results[options].append(result)
            done += 1
            progress(done, len(splits) * len(score_options))
    return results


def _vote_in_each(
    neighbourhoods: list[Neighbourhood], codes: np.ndarray, vote_options: list[SearchOptions]
) -> np.ndarray:
    """Return the class that each query's k nearest neighbours vote for, as (ks, queries).

    `codes` gives the class of each example, and `vote_options` has an entry for each k.
    """
    columns = []
    for each in neighbourhoods:
        mutual_scores = None if each.mutual_scores is None else each.mutual_scores[None]
        classes = codes[each.neighbours][None]
        columns.append(_vote_for_each_k(each.scores[None], mutual_scores, classes, vote_options))
    return np.hstack(columns)


def classify_by_whole_model(examples: Examples, split: Split, parameters: Parameters) -> np.ndarray:
    """Fit the whole classifier on a split's training part, and return its test predictions.

    The whole classifier is a `Model`, which adds to the matching's vote a regression on the
    embedding, and the character's size and place.
    """
    model = Model.fit(examples.subset(split.train), parameters)
    found = model.find_neighbourhoods(
        examples.characters, parameters.search_options, as_jobs(parameters.n_jobs), split.test
    )
    return model.classes[[neighbourhood.classes[0] for neighbourhood in found]]
