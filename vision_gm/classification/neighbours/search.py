"""The search among the examples: only as many are matched as the margin needs."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vision_gm.classification.neighbours.first_stage import FirstStage, Ranking
from vision_gm.classification.neighbours.packed import PackedCharacters
from vision_gm.classification.neighbours.settings import (
    CALIBRATING,
    CHOOSING,
    SEARCH,
    SearchOptions,
)
from vision_gm.classification.neighbours.voting import merits
from vision_gm.classification.scoring.glyphs import Glyphs
from vision_gm.classification.scoring.scores import compare, score_matrix
from vision_gm.classification.scoring.settings import Options
from vision_gm.threads import single_threaded

_QUERIES_A_CALL = 8


class Neighbourhood(NamedTuple):
    """A query's neighbours, nearest first, and the classes in the order of their chances."""

    neighbours: np.ndarray
    scores: np.ndarray
    among: np.ndarray | None  # the scores between the neighbours, where the vote uses them
    classes: np.ndarray  # first those that were matched, and then the first stage's next best
    merits: np.ndarray  # of those that were matched
    regression: np.ndarray  # the first stage's second opinion of those
    voted: int  # the class that the matching alone gives
    first_choice: int  # of the first stage alone
    n_matched: int
    is_character: bool = True  # False if the query seems to be blank, or to hold several


class _Matches(NamedTuple):
    samples: np.ndarray
    scores: np.ndarray
    differences: np.ndarray


@dataclass(frozen=True, eq=False)
class NeighbourSearch:
    examples: PackedCharacters
    codes: np.ndarray  # the class of each
    options: Options
    stage: FirstStage
    allowed: np.ndarray | None = None  # for each class, whether a query may be of it

    @classmethod
    def of(
        cls,
        characters: PackedCharacters,
        codes: np.ndarray,
        options: Options,
        tried: np.ndarray,
        chosen: np.ndarray | None = None,
    ) -> "NeighbourSearch":
        """Among the `chosen` or all. `find_held_out` is then fair to those that are `tried`."""
        chosen = np.arange(len(codes)) if chosen is None else chosen
        return cls(characters, codes, options, FirstStage.fit(characters, codes, chosen, tried))

    def find_held_out(
        self, tried: np.ndarray, search_options: SearchOptions, n_jobs: int
    ) -> list[Neighbourhood]:
        """For examples that are not alone in their class, each without itself and a few others."""
        count = max(round(len(tried) / (CALIBRATING.held_out * len(self.stage.order))), 2)
        dealt = tried[np.argsort(self.codes[tried], kind="stable")]
        found: dict[int, Neighbourhood] = {}
        for fold in (dealt[k::count] for k in range(min(count, len(tried)))):
            rest = replace(self, stage=self.stage.without(fold))
            found |= zip(fold, rest.find(self.examples, search_options, n_jobs, fold), strict=True)
        return [found[k] for k in tried]

    def find(
        self,
        queries: PackedCharacters,
        search_options: SearchOptions,
        n_jobs: int,
        chosen: np.ndarray | None = None,
    ) -> Iterator[Neighbourhood]:
        """For the `chosen` queries or all."""
        chosen = np.arange(len(queries)) if chosen is None else chosen
        plain = search_options.weights == "uniform" or search_options.shortlist is None

        def find_some(some: np.ndarray) -> list[Neighbourhood]:
            rankings = self._ranked(queries, some)
            return self._find(queries.glyphs(self.options, some), rankings, search_options, plain)

        size = 1 if plain else _QUERIES_A_CALL
        with single_threaded(), ThreadPoolExecutor(n_jobs) as pool:
            for found in pool.map(find_some, np.split(chosen, range(size, len(chosen), size))):
                yield from found

    def best_scores(self, queries: PackedCharacters, chosen: np.ndarray) -> np.ndarray:
        """A quick estimate of each one's score to its nearest example."""
        options = self.options.quick
        likest = [
            self.stage.likest(each, CHOOSING.guides) for each in self._ranked(queries, chosen)
        ]
        found = replace(self, options=options)._matched(queries.glyphs(options, chosen), likest)
        return np.array([matches.scores.min() for matches in found])

    def _ranked(self, queries: PackedCharacters, chosen: np.ndarray) -> list[Ranking]:
        points = self.stage.views.points(queries, chosen)
        return [self.stage.rank(point, self.allowed) for point in points]

    def _find(
        self, queries: Glyphs, rankings: list[Ranking], search_options: SearchOptions, plain: bool
    ) -> list[Neighbourhood]:
        found: list[_Matches] = []
        most = max(search_options.shortlist or len(self.codes), search_options.n_neighbors * plain)
        steps: list[Callable[[int], np.ndarray]] = [lambda k: self.stage.likest(rankings[k], most)]
        if not plain:
            steps = [
                lambda k: self._probes(rankings[k])[:most],
                *[lambda k: self._more(rankings[k], found[k])[: most - len(found[k].samples)]]
                * SEARCH.rounds,
            ]
        for step in steps:
            new = self._matched(queries, [step(k) for k in range(len(rankings))])
            found = list(map(_joined, found, new)) if found else new
        return [self._voted(*each, search_options) for each in zip(found, rankings, strict=True)]

    def _probes(self, ranking: Ranking) -> np.ndarray:
        """The likest samples of each class that the first stage cannot rule out; two at least."""
        likely = ranking.likeliest(SEARCH.most_classes)
        behind = ranking.merits[likely[0]] - ranking.merits[likely]
        few = len(self.stage.order) <= SEARCH.all_up_to
        count = len(likely) if few else min(max(np.sum(behind < SEARCH.margin), 2), len(likely))
        counts = np.where(behind < SEARCH.margin / 2, SEARCH.probes, 1 + few)
        counts[:2] = SEARCH.leading_probes
        each = [self.stage.likest(ranking, counts[k], likely[k]) for k in range(count)]
        return np.concatenate([[samples[0] for samples in each], *(s[1:] for s in each)])

    def _more(self, ranking: Ranking, matches: _Matches) -> np.ndarray:
        """Further samples of the classes that are still close, if more than one is."""
        theirs = self.codes[matches.samples]
        classes, best = _by_class(theirs, -np.log(matches.scores + 1e-9))
        close = classes[best > best[0] - SEARCH.contention][: SEARCH.most_contenders]
        if len(close) < 2:
            return np.empty(0, int)
        done = [int(np.sum(theirs == code)) for code in close]
        size = np.mean(self.stage.bounds[close + 1] - self.stage.bounds[close])
        depth = max(min(done), SEARCH.probes) + int(np.interp(size, *SEARCH.deepening) / len(close))
        return np.concatenate(
            [self.stage.likest(ranking, depth, c)[n:] for c, n in zip(close, done, strict=True)]
        )

    def _matched(self, queries: Glyphs, wanted: list[np.ndarray]) -> list[_Matches]:
        samples, counts = np.concatenate(wanted), [len(some) for some in wanted]
        if not len(samples):
            return [_Matches(samples, np.empty(0), np.empty((0, 0)))] * len(wanted)
        parts, owners = [], np.arange(len(wanted)).repeat(counts)
        for start in range(0, len(samples), 256):
            distinct, places = np.unique(samples[start : start + 256], return_inverse=True)
            pairs = np.column_stack([owners[start : start + 256], places])
            parts.append(
                compare(queries, self.examples.glyphs(self.options, distinct), pairs, self.options)
            )
        scores, differences = (
            parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        )
        ends = np.cumsum(counts)[:-1]
        return list(map(_Matches, wanted, np.split(scores, ends), np.split(differences, ends)))

    def _voted(
        self, matches: _Matches, ranking: Ranking, search_options: SearchOptions
    ) -> Neighbourhood:
        nearest = np.argsort(matches.scores, kind="stable")[: search_options.n_neighbors]
        neighbours, scores, among = matches.samples[nearest], matches.scores[nearest], None
        if search_options.weights == "kriging" and self.options.metric == "warp":
            # Two neighbours differ as their differences from the query do, so none are matched.
            rows = matches.differences[nearest]
            among = (scores[:, None] + scores - 2 * (rows @ rows.T)).clip(0) * (
                1 - np.eye(len(rows))
            )
        elif search_options.weights == "kriging":
            among = score_matrix(
                self.examples.glyphs(self.options, neighbours), None, self.options, 1
            )
        theirs = self.codes[neighbours]
        heard = merits(scores[None], None if among is None else among[None], theirs[None])[0]
        classes, best = _by_class(theirs, heard)
        likely = ranking.likeliest(SEARCH.most_classes + len(classes))
        regression = ranking.regression[classes]
        classes = np.r_[classes, likely[(likely[:, None] != classes).all(axis=1)]]
        choices = classes[0], likely[0]
        return Neighbourhood(
            neighbours, scores, among, classes, best, regression, *choices, len(matches.samples)
        )


def to_try(codes: np.ndarray, chosen: np.ndarray, count: int) -> np.ndarray:
    """So many of the `chosen` examples at random, of those that are not alone in their class."""
    known = chosen[np.bincount(codes[chosen])[codes[chosen]] > 1]
    return np.random.default_rng(0).permutation(known)[:count]


def _joined(old: _Matches, new: _Matches) -> _Matches:
    return _Matches(*map(np.concatenate, zip(old, new, strict=True))) if len(new.samples) else old


def _by_class(classes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each class once, with its highest value, in falling order."""
    order = np.argsort(-values, kind="stable")
    first = order[np.sort(np.unique(classes[order], return_index=True)[1])]
    return classes[first], values[first]
