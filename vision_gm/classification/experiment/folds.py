"""Classifying the folds of a cross-validation: from all pairs' scores, or by shortlists."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vision_gm.classification.neighbours.packed import PackedCharacters
from vision_gm.classification.neighbours.search import Neighbourhood, NeighbourSearch, to_try
from vision_gm.classification.neighbours.settings import SearchOptions
from vision_gm.classification.neighbours.voting import merits
from vision_gm.classification.scoring.scores import score_matrix
from vision_gm.classification.scoring.settings import Options
from vision_gm.threads import single_threaded

Split = tuple[np.ndarray, np.ndarray]
_INNER_SAMPLES = 400  # of a large fold's training part, on which alpha and k are chosen


class Fold(NamedTuple):
    """With a row for each k."""

    inner_error: np.ndarray  # leave-one-out, within the training part
    guesses: np.ndarray  # for the test part
    first_stage: np.ndarray = np.empty(0)  # its guesses without matching, where there is one


def by_all_pairs(
    characters: PackedCharacters,
    codes: np.ndarray,
    settings: list[Options],
    splits: list[Split],
    votes: list[SearchOptions],
    n_jobs: int,
    progress: Callable[[int, int], None],
) -> dict[Options, list[Fold]]:
    glyphs, runs = characters.glyphs(settings[0]), {}
    for done, setting in enumerate(settings, 1):
        scores = score_matrix(glyphs, None, setting, n_jobs)
        runs[setting] = [_from_scores(scores, codes, *split, votes) for split in splits]
        progress(done, len(settings))
    return runs


@single_threaded()
def _from_scores(
    scores: np.ndarray,
    codes: np.ndarray,
    train: np.ndarray,
    test: np.ndarray,
    votes: list[SearchOptions],
) -> Fold:
    queries = np.r_[train, test]
    block, most = scores[np.ix_(queries, train)], min(votes[-1].n_neighbors, len(train) - 1)
    np.fill_diagonal(block, np.inf)
    neighbours = train[np.argsort(block, axis=1, kind="stable")[:, :most]]
    among = scores[neighbours[:, :, None], neighbours[:, None]]
    kriging = votes[0].weights == "kriging"
    near = scores[queries[:, None], neighbours]
    guesses = _guesses(near, among if kriging else None, codes[neighbours], votes)
    return Fold((guesses[:, : len(train)] != codes[train]).mean(axis=1), guesses[:, len(train) :])


def _guesses(
    scores: np.ndarray, among: np.ndarray | None, classes: np.ndarray, votes: list[SearchOptions]
) -> np.ndarray:
    guesses = np.tile(classes[:, 0], (len(votes), 1))
    for row, k in zip(
        guesses, (search_options.n_neighbors for search_options in votes), strict=True
    ):
        if (mixed := (classes[:, :k] != classes[:, :1]).any(axis=1)).any():
            between = None if among is None else among[mixed, :k, :k]
            row[mixed] = classes[
                mixed, merits(scores[mixed, :k], between, classes[mixed, :k]).argmax(1)
            ]
    return guesses


def by_shortlists(
    characters: PackedCharacters,
    codes: np.ndarray,
    settings: list[Options],
    splits: list[Split],
    votes: list[SearchOptions],
    n_jobs: int,
    progress: Callable[[int, int], None],
) -> dict[Options, list[Fold]]:
    def guess(neighbourhood: Neighbourhood) -> list[int]:
        among = None if neighbourhood.among is None else neighbourhood.among[None]
        by_k = _guesses(
            neighbourhood.scores[None], among, codes[neighbourhood.neighbours][None], votes
        )
        return [*by_k[:, 0], neighbourhood.first_choice]

    runs: dict[Options, list[Fold]] = {setting: [] for setting in settings}
    for train, test in splits:
        inner = to_try(codes, train, _INNER_SAMPLES)
        search = NeighbourSearch.of(characters, codes, settings[0], inner, train)
        for setting in settings:
            swept = replace(search, options=setting)
            found = swept.find_held_out(inner, votes[-1], n_jobs)
            found += swept.find(characters, votes[-1], n_jobs, test)
            known, unknown = np.split(np.array(list(map(guess, found))).T, [len(inner)], axis=1)
            runs[setting].append(
                Fold((known[:-1] != codes[inner]).mean(axis=1), unknown[:-1], unknown[-1])
            )
            progress(sum(map(len, runs.values())), len(splits) * len(settings))
    return runs
