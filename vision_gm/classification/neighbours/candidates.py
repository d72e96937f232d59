"""Choose the examples that a query is matched with, round by round, as its doubt calls for.

If the first stage is clear about the class, and the nearest example matches well, that one match is
all. Otherwise a few *candidates* are taken from each class that the first stage cannot rule out,
and from more classes if those all match poorly. While several classes then score near the best,
further examples of those are taken. search.py does the matching between the rounds.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vision_gm.classification.neighbours.first_stage import FirstStage, Ranking
from vision_gm.classification.neighbours.voting import best_by_class

N_ROUNDS = 5
"""The nearest example, the likely classes, more classes, and two rounds of further examples."""
MAX_CANDIDATE_CLASSES = 20

# The first round of matching.
_CLASS_SCORE_MARGIN = 0.5  # a class is matched if the first stage puts it within this of the best
_UNUSUAL_SCORE_RATIO = 1.15  # a best score this far above the shortcut's is unlike the examples'
_SMALL_SET = 200  # With so few examples, the margin rules out no class.
_CANDIDATES_PER_CLOSE_CLASS = 2  # A class is close if it lies within half the margin.
_CANDIDATES_PER_LEADING_CLASS = 3  # The leading classes are the best two.

# The further rounds.
_CONTENTION_MARGIN = 0.3  # a class contends if the log of its best score is this near the best
_CONTENTION_REGRESSION_WEIGHT = 1.5  # It counts once a trial has shown how far to trust it.
_MAX_CONTENDERS = 5
# The contenders share further examples in each round, whose number is interpolated by class size.
_CLASS_SIZE_RANGE = (40, 160)
_FURTHER_EXAMPLES_RANGE = (13, 24)

_NO_EXAMPLES = np.empty(0, int)


class Shortcut(NamedTuple):
    """The conditions under which a query is clear, and is matched only with its nearest."""

    margin: float = np.inf  # the least lead of the first stage's best class over its second
    max_score: float = np.inf  # the worst score that the nearest example may have


NO_SHORTCUT = Shortcut()
"""The shortcut that no query takes."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """The rules by which one search picks its candidates among the first stage's examples."""

    stage: FirstStage
    codes: np.ndarray  # the class of each example
    shortcut: Shortcut

    def propose(
        self, round_number: int, ranking: Ranking, matched: np.ndarray, scores: np.ndarray
    ) -> np.ndarray:
        """Return the indices of the examples that a query is to be matched with in this round.

        `ranking` is the first stage's result for the query, and `matched` and `scores` are the
        examples of the earlier rounds and their scores. No example is proposed twice.
        """
        if round_number == 0:
            return self._sole_candidate(ranking)
        # The margin was set on the examples, and says little about an image that is unlike them.
        is_unusual = scores.min(initial=np.inf) > _UNUSUAL_SCORE_RATIO * self.shortcut.max_score
        if round_number == 1:
            proposed = self._first_candidates(
                ranking, min(self.shortcut.margin, _CLASS_SCORE_MARGIN)
            )
        elif round_number == 2:
            proposed = (
                self._first_candidates(ranking, _CLASS_SCORE_MARGIN) if is_unusual else _NO_EXAMPLES
            )
        else:
            is_calibrated = self.shortcut != NO_SHORTCUT and len(self.codes) > _SMALL_SET
            weight = _CONTENTION_REGRESSION_WEIGHT if is_calibrated and not is_unusual else 0
            proposed = self._further_candidates(ranking, self.codes[matched], scores, weight)
        return proposed[(proposed[:, None] != matched).all(axis=1)]

    def _sole_candidate(self, ranking: Ranking) -> np.ndarray:
        """Return the index of a query's nearest example, as an array, if that may settle its class.

        The array is empty unless the example's class leads the `ranking` by the shortcut's margin.
        """
        if ranking.margin <= self.shortcut.margin:
            return _NO_EXAMPLES
        nearest = self.stage.nearest_examples(ranking, 1)
        return nearest[self.codes[nearest] == ranking.class_scores.argmax()]

    def _first_candidates(self, ranking: Ranking, margin: float) -> np.ndarray:
        """Return the indices of the nearest few examples of each class that may be the query's.

        These are the classes that `ranking` puts near the top, and at least two if there are two.
        Unless the examples are few, a class that trails by more than `margin` is not near the top.
        Likelier classes get more examples. The nearest example of every class is listed first, so
        that a short shortlist still covers many classes.
        """
        classes = ranking.top_classes(MAX_CANDIDATE_CLASSES)
        deficits = ranking.class_scores[classes[0]] - ranking.class_scores[classes]
        if len(self.stage.example_indices) <= _SMALL_SET:
            per_distant_class = 2
        else:
            per_distant_class = 1
            classes = classes[: max(np.sum(deficits < margin), 2)]
        is_close = deficits < _CLASS_SCORE_MARGIN / 2
        counts = np.where(is_close, _CANDIDATES_PER_CLOSE_CLASS, per_distant_class)
        counts[:2] = _CANDIDATES_PER_LEADING_CLASS
        by_class = [
            self.stage.nearest_examples(ranking, counts[k], code) for k, code in enumerate(classes)
        ]
        nearest = [indices[0] for indices in by_class]
        [nearest_of_all] = self.stage.nearest_examples(ranking, 1)
        if self.codes[nearest_of_all] not in classes:  # It may be a copy of the query.
            nearest.append(nearest_of_all)
        return np.concatenate([nearest, *(indices[1:] for indices in by_class)])

    def _further_candidates(
        self,
        ranking: Ranking,
        matched_codes: np.ndarray,
        scores: np.ndarray,
        regression_weight: float,
    ) -> np.ndarray:
        """Return the indices of the next examples of the classes that score near the best so far.

        `matched_codes` and `scores` are the classes and scores of the examples matched so far. The
        result has the nearest of the other examples, for the best few classes. It is empty if only
        one class scores near the best, since the query is then settled. A class's regression value
        counts with `regression_weight`, beside its best log score.
        """
        values = regression_weight * ranking.regression[matched_codes] - np.log(scores + 1e-9)
        classes, best = best_by_class(matched_codes, values)
        contenders = classes[best > best[0] - _CONTENTION_MARGIN][:_MAX_CONTENDERS]
        if len(contenders) < 2:
            return _NO_EXAMPLES
        counts_so_far = [int(np.sum(matched_codes == code)) for code in contenders]
        starts = self.stage.class_starts
        class_size = np.mean(starts[contenders + 1] - starts[contenders])
        budget = np.interp(class_size, _CLASS_SIZE_RANGE, _FURTHER_EXAMPLES_RANGE)
        depth = max(min(counts_so_far), _CANDIDATES_PER_CLOSE_CLASS) + int(budget / len(contenders))
        return np.concatenate(
            [
                self.stage.nearest_examples(ranking, depth, code)[count:]
                for code, count in zip(contenders, counts_so_far, strict=True)
            ]
        )
