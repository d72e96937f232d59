"""Find a query's nearest examples, matching only as many as are needed to settle its class.

The first stage ranks the classes, and candidates.py picks the examples to match in each of a few
rounds. The nearest of all that were matched vote. `Model` calls the search to predict, and
trials.py to test on the examples.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vision_gm.classification.neighbours.candidates import (
    MAX_CANDIDATE_CLASSES,
    N_ROUNDS,
    NO_SHORTCUT,
    Candidates,
    Shortcut,
)
from vision_gm.classification.neighbours.first_stage import FirstStage, Ranking
from vision_gm.classification.neighbours.voting import best_by_class, vote
from vision_gm.classification.packed_characters import PackedCharacters
from vision_gm.classification.parameters import ScoreOptions, SearchOptions
from vision_gm.classification.scoring.glyphs import Glyphs
from vision_gm.classification.scoring.scores import match_and_score, score_matrix
from vision_gm.threads import single_threaded, threaded_map

EXAMPLES_PER_ESTIMATE = 4
"""The number of examples that are matched for a quick estimate of a reading's best score."""

# Among so many examples, the very nearest embeddings match well enough for that estimate.
_LARGE_SET, _LARGE_SET_ESTIMATE = 3000, 2

_HELD_OUT_FRACTION = 0.1  # fraction of the examples that is held out of the regression at a time
_QUERIES_PER_TASK = 32
_PAIRS_PER_CALL = 256


class Neighbourhood(NamedTuple):
    """The result of the search for one query: its neighbours, and its likely classes."""

    neighbours: np.ndarray  # the indices of the examples, nearest first
    scores: np.ndarray  # the query's score against each neighbour
    mutual_scores: np.ndarray | None  # scores between the neighbours; None in a plain vote
    # Class codes, likeliest first: the neighbours' classes, and then the first stage's next best.
    classes: np.ndarray
    class_scores: np.ndarray  # one value for each of the neighbours' classes
    regression: np.ndarray  # the first stage's value for each of `classes`
    matching_class: int  # the class that the matching alone predicts
    first_stage_class: int  # the class that the first stage alone predicts
    margin: float  # the lead of that class in the first stage, over the second best
    is_clear: bool = False  # whether the query took the shortcut, and had only one match
    is_character: bool = True  # False if the query seems to be blank, or to hold several

    @property
    def matched_classes(self) -> np.ndarray:
        """The codes of the neighbours' classes, which are the ones that have a class score."""
        return self.classes[: len(self.class_scores)]

    @property
    def n_unmatched_classes(self) -> int:
        """The number of entries in `classes` that only the first stage proposed."""
        return len(self.classes) - len(self.class_scores)


class _Matches(NamedTuple):
    """The examples that one query has been matched with, and what `match_and_score` returned."""

    indices: np.ndarray
    scores: np.ndarray
    differences: np.ndarray

    def concatenate(self, more: "_Matches") -> "_Matches":
        """Return these matches with further matches of the same query appended."""
        if not len(more.indices):
            return self
        if not len(self.indices):
            return more
        return _Matches(*map(np.concatenate, zip(self, more, strict=True)))


_NO_MATCHES = _Matches(np.empty(0, int), np.empty(0), np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class NeighbourSearch:
    """The labelled examples, with the first stage that says which of them to match."""

    examples: PackedCharacters
    codes: np.ndarray  # the class of each example
    options: ScoreOptions
    stage: FirstStage
    allowed: np.ndarray | None = None  # a mask of the classes that may be predicted; None for all

    @classmethod
    def fit(
        cls,
        characters: PackedCharacters,
        codes: np.ndarray,
        options: ScoreOptions,
        held_out: np.ndarray,
    ) -> "NeighbourSearch":
        """Fit a first stage, and return a search among the characters.

        The first stage embeds characters as vectors, to choose which examples are worth matching.
        `codes` gives every character's class. `held_out` are the indices of the examples that will
        be given to `find_held_out`. Their classes are hidden from the embedding.
        """
        return cls(characters, codes, options, FirstStage.fit(characters, codes, held_out))

    def find_held_out(
        self, held_out: np.ndarray, search_options: SearchOptions, n_jobs: int
    ) -> list[Neighbourhood]:
        """Return the neighbours and ranked classes of each example at `held_out`, as if unseen.

        The examples are dealt into folds, and each fold is searched by a first stage that lacks it.
        None of them may be the only example of its class. No query takes a shortcut.
        """
        # Small classes all lose one example at once. Otherwise a query's own class would always be
        # the smallest, and the task would seem harder than it is.
        n_classes = len(self.stage.class_starts) - 1
        fold_size = max(_HELD_OUT_FRACTION * len(self.stage.example_indices), n_classes)
        n_folds = max(round(len(held_out) / fold_size), 2)
        by_class = held_out[np.argsort(self.codes[held_out], kind="stable")]
        by_example: dict[int, Neighbourhood] = {}
        for first in range(min(n_folds, len(held_out))):
            fold = by_class[first::n_folds]
            without_fold = replace(self, stage=self.stage.without_examples(fold))
            neighbourhoods = without_fold.find(self.examples, search_options, n_jobs, fold)
            by_example.update(zip(fold, neighbourhoods, strict=True))
        return [by_example[index] for index in held_out]

    def find(
        self,
        queries: PackedCharacters,
        search_options: SearchOptions,
        n_jobs: int,
        indices: np.ndarray,
        shortcut: Shortcut = NO_SHORTCUT,
        rankings: list[Ranking] | None = None,
    ) -> Iterator[Neighbourhood]:
        """Yield the nearest examples and ranked classes of each query at `indices`, in order.

        With uniform weights, or with no shortlist, the whole shortlist or every example is matched.
        Otherwise the search is adaptive, and a query that meets the `shortcut` has only one match.
        `rankings` may give the first stage's result for each query, by index, if that is known.
        """
        exhaustive = search_options.weights == "uniform" or search_options.shortlist is None

        def find_batch(batch: np.ndarray) -> list[Neighbourhood]:
            """Return the nearest examples and ranked classes of the queries indexed by `batch`."""
            ranked = [rankings[k] for k in batch] if rankings else self.rank(queries, batch)
            glyphs = queries.glyphs(self.options, batch)
            if exhaustive:
                matches = self._match_shortlists(glyphs, ranked, search_options)
                are_clear = [False] * len(batch)
            else:
                matches, are_clear = self._match_adaptively(
                    glyphs, ranked, search_options, shortcut
                )
            return [
                self._vote(of_query, ranking, search_options)._replace(is_clear=is_clear)
                for of_query, ranking, is_clear in zip(matches, ranked, are_clear, strict=True)
            ]

        size = 1 if exhaustive else _QUERIES_PER_TASK
        batches = np.split(indices, range(size, len(indices), size))
        with single_threaded():
            for neighbourhoods in threaded_map(find_batch, batches, n_jobs):
                yield from neighbourhoods

    def estimate_best_scores(
        self, queries: PackedCharacters, indices: np.ndarray, rankings: list[Ranking] | None = None
    ) -> np.ndarray:
        """Return a quick estimate of the score of each query at `indices` to its nearest example.

        Only the few examples with the nearest embeddings are matched, under the default options.
        `rankings` may give the first stage's result for each of the queries, if that is known.
        """
        options = self.options.for_quick_estimates()
        count = EXAMPLES_PER_ESTIMATE if len(self.codes) < _LARGE_SET else _LARGE_SET_ESTIMATE
        candidates = [
            self.stage.nearest_examples(ranking, count)
            for ranking in rankings or self.rank(queries, indices)
        ]
        matches = replace(self, options=options)._match(
            queries.glyphs(options, indices), candidates
        )
        return np.array([of_query.scores.min() for of_query in matches])

    def rank(self, queries: PackedCharacters, indices: np.ndarray) -> list[Ranking]:
        """Embed each query at `indices`, and rank the allowed classes for it without matching."""
        points = self.stage.views.embed(queries, indices)
        return [self.stage.rank(point, self.allowed) for point in points]

    def _match_shortlists(
        self, queries: Glyphs, rankings: list[Ranking], search_options: SearchOptions
    ) -> list[_Matches]:
        """Match each query with all of the `shortlist` examples whose embeddings are nearest to it.

        At least `n_neighbors` examples are matched, and all of them if there is no shortlist.
        """
        count = max(search_options.shortlist or len(self.codes), search_options.n_neighbors)
        shortlists = [self.stage.nearest_examples(ranking, count) for ranking in rankings]
        return self._match(queries, shortlists)

    def _match_adaptively(
        self,
        queries: Glyphs,
        rankings: list[Ranking],
        search_options: SearchOptions,
        shortcut: Shortcut,
    ) -> tuple[list[_Matches], list[bool]]:
        """Match each query as much as its doubt calls for. Also return whether each was clear.

        `rankings` rate the classes by each query's embedding. A query is clear if it meets the
        `shortcut` with its first match. No query gets more examples than the shortlist allows.
        """
        candidates = Candidates(self.stage, self.codes, shortcut)
        limit = search_options.shortlist or len(self.codes)
        matches = [_NO_MATCHES] * len(rankings)
        are_clear = [False] * len(rankings)
        for round_number in range(N_ROUNDS):
            proposed = [_NO_MATCHES.indices] * len(rankings)
            for k, so_far in enumerate(matches):
                if not are_clear[k]:
                    more = candidates.propose(
                        round_number, rankings[k], so_far.indices, so_far.scores
                    )
                    proposed[k] = more[: limit - len(so_far.indices)]
            further = self._match(queries, proposed)
            matches = [old.concatenate(new) for old, new in zip(matches, further, strict=True)]
            if round_number == 0:
                are_clear = [bool(np.any(each.scores < shortcut.max_score)) for each in matches]
        return matches, are_clear

    def _match(self, queries: Glyphs, candidates: list[np.ndarray]) -> list[_Matches]:
        """Match each query with the examples whose indices are in its own array of `candidates`.

        Returns for each query those indices, the scores, and the differences between the two
        characters' aligned histograms of edge direction.
        """
        example_of_pair = np.concatenate(candidates)
        if not len(example_of_pair):
            return [_NO_MATCHES] * len(candidates)
        counts = [len(indices) for indices in candidates]
        query_of_pair = np.arange(len(candidates)).repeat(counts)
        results = []
        for start in range(0, len(example_of_pair), _PAIRS_PER_CALL):
            batch = slice(start, start + _PAIRS_PER_CALL)
            distinct, positions = np.unique(example_of_pair[batch], return_inverse=True)
            examples = self.examples.glyphs(self.options, distinct)
            pairs = np.column_stack([query_of_pair[batch], positions])
            results.append(match_and_score(queries, examples, pairs, self.options))
        if len(results) == 1:  # This usual case is spared a copy of the large differences.
            scores, differences = results[0]
        else:
            scores, differences = map(np.concatenate, zip(*results, strict=True))
        ends = np.cumsum(counts)[:-1]
        return list(map(_Matches, candidates, np.split(scores, ends), np.split(differences, ends)))

    def _vote(
        self, matches: _Matches, ranking: Ranking, search_options: SearchOptions
    ) -> Neighbourhood:
        """Let a query's `n_neighbors` best matches vote, and return them with the ranked classes.

        The neighbours' classes come first, by their vote. They are followed by the other classes
        that `ranking`, which comes from the query's embedding, puts highest.
        """
        nearest = np.argsort(matches.scores, kind="stable")[: search_options.n_neighbors]
        neighbours, scores = matches.indices[nearest], matches.scores[nearest]
        codes = self.codes[neighbours]
        is_plain = search_options.weights != "kriging"
        mutual_scores = None if is_plain else self._mutual_scores(matches, nearest)
        if len(codes) == 1:
            matched_classes, class_scores = codes, np.ones(1)
        else:
            mutual = None if mutual_scores is None else mutual_scores[None]
            votes = vote(scores[None], mutual, codes[None])[0]
            matched_classes, class_scores = best_by_class(codes, votes)
        proposed = ranking.top_classes(MAX_CANDIDATE_CLASSES + len(matched_classes))
        unmatched_classes = proposed[(proposed[:, None] != matched_classes).all(axis=1)]
        classes = np.concatenate([matched_classes, unmatched_classes])
        return Neighbourhood(
            neighbours=neighbours,
            scores=scores,
            mutual_scores=mutual_scores,
            classes=classes,
            class_scores=class_scores,
            regression=ranking.regression[classes],
            matching_class=classes[0],
            first_stage_class=proposed[0],
            margin=ranking.margin,
        )

    def _mutual_scores(self, matches: _Matches, positions: np.ndarray) -> np.ndarray:
        """Return the matrix of scores between the examples at these `positions` of `matches`.

        For the metric "warp", two examples differ as their differences from the query do, so their
        score is estimated without matching them.
        """
        if len(positions) == 1:
            return np.zeros((1, 1))
        if self.options.metric != "warp":
            glyphs = self.examples.glyphs(self.options, matches.indices[positions])
            return score_matrix(glyphs, None, self.options, n_jobs=1)
        scores, differences = matches.scores[positions], matches.differences[positions]
        estimates = scores[:, None] + scores - 2 * (differences @ differences.T)
        return estimates.clip(0) * (1 - np.eye(len(differences)))


def choose_held_out(codes: np.ndarray, count: int) -> np.ndarray:
    """Draw the indices of up to `count` examples with a fixed seed, to be used as test queries.

    `codes` gives every example's class. An example that is alone in its class is never drawn.
    """
    eligible = np.flatnonzero(np.bincount(codes)[codes] > 1)
    return np.random.default_rng(0).permutation(eligible)[:count]
