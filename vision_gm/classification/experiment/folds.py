"""Classify the folds of a cross-validation by the matching alone, for every alpha and k.

cross_validation.py calls `classify_by_all_pairs` for a small set, and `classify_by_shortlists` for
a large one. Both take a list of score options, one for each alpha, and a list of vote options, one
for each k in ascending order.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vision_gm.classification.neighbours.search import (
    Neighbourhood,
    NeighbourSearch,
    choose_held_out,
)
from vision_gm.classification.neighbours.voting import vote
from vision_gm.classification.packed_characters import PackedCharacters
from vision_gm.classification.parameters import ScoreOptions, SearchOptions
from vision_gm.classification.scoring.scores import score_matrix
from vision_gm.threads import single_threaded

Split = tuple[np.ndarray, np.ndarray]
"""The indices of a fold's training samples, and those of its test samples."""

_INNER_SAMPLES = 400  # training samples held out of a large fold, to choose alpha and k


class FoldResult(NamedTuple):
    """The outcome of one fold under one set of score options."""

    inner_errors: np.ndarray  # for each k, the error on samples held out of the training part
    predictions: np.ndarray  # (ks, test samples): the predicted class codes
    first_stage_predictions: np.ndarray = np.empty(0)  # empty if all pairs were matched


def classify_by_all_pairs(
    characters: PackedCharacters,
    codes: np.ndarray,
    score_options: list[ScoreOptions],
    splits: list[Split],
    vote_options: list[SearchOptions],
    n_jobs: int,
    progress: Callable[[int, int], None],
) -> dict[ScoreOptions, list[FoldResult]]:
    """Score all pairs once for each of `score_options`, and return its result for every split.

    `codes` gives each character's class. A split's result has, for each number k of neighbours in
    `vote_options`, the test predictions and the leave-one-out error within the training part.
    `progress` is called with (options done, total).
    """
    glyphs = characters.glyphs(score_options[0])
    results = {}
    for done, options in enumerate(score_options, start=1):
        scores = score_matrix(glyphs, None, options, n_jobs)
        results[options] = [
            _classify_from_scores(scores, codes, train, test, vote_options)
            for train, test in splits
        ]
        progress(done, len(score_options))
    return results


@single_threaded()
def _classify_from_scores(
    scores: np.ndarray,
    codes: np.ndarray,
    train: np.ndarray,
    test: np.ndarray,
    vote_options: list[SearchOptions],
) -> FoldResult:
    """Classify a fold's `test` samples by their k nearest in `train`, for each k in `vote_options`.

    `scores` is the matrix between all the samples, and `codes` gives their classes. The result also
    has each k's inner error, which is the leave-one-out error within the training part.
    """
    queries = np.r_[train, test]
    to_training = scores[np.ix_(queries, train)]
    np.fill_diagonal(to_training, np.inf)  # A training sample may not be its own neighbour.
    max_k = min(vote_options[-1].n_neighbors, len(train) - 1)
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
    characters: PackedCharacters,
    codes: np.ndarray,
    score_options: list[ScoreOptions],
    splits: list[Split],
    vote_options: list[SearchOptions],
    n_jobs: int,
    progress: Callable[[int, int], None],
) -> dict[ScoreOptions, list[FoldResult]]:
    """Classify each split's test part by shortlists of neighbours, for each of `score_options`.

    `codes` gives each character's class. A split's result has, for each number k of neighbours in
    `vote_options`, the test predictions and an inner error. That is measured on a few hundred
    samples that are held out of the training part. A query is matched only with examples that a
    first stage proposes. That stage is fitted for each split, and its own predictions are also
    returned.
    """

    def predict(neighbourhoods: list[Neighbourhood]) -> np.ndarray:
        """Return the class that each query's k nearest neighbours vote for, as (ks, queries)."""
        columns = []
        for each in neighbourhoods:
            mutual_scores = None if each.mutual_scores is None else each.mutual_scores[None]
            classes = codes[each.neighbours][None]
            columns.append(
                _vote_for_each_k(each.scores[None], mutual_scores, classes, vote_options)
            )
        return np.hstack(columns)

    results: dict[ScoreOptions, list[FoldResult]] = {options: [] for options in score_options}
    largest_k = vote_options[-1]
    done = 0
    for train, test in splits:
        inner = choose_held_out(codes, train, _INNER_SAMPLES)
        fitted = NeighbourSearch.fit(characters, codes, score_options[0], inner, train)
        for options in score_options:
            search = replace(fitted, options=options)
            inner_found = search.find_held_out(inner, largest_k, n_jobs)
            test_found = list(search.find(characters, largest_k, n_jobs, test))
            predictions = predict(inner_found + test_found)
            result = FoldResult(
                inner_errors=(predictions[:, : len(inner)] != codes[inner]).mean(axis=1),
                predictions=predictions[:, len(inner) :],
                first_stage_predictions=np.array([each.first_stage_class for each in test_found]),
            )
            results[options].append(result)
            done += 1
            progress(done, len(splits) * len(score_options))
    return results
