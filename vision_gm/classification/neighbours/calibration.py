"""Combine a query's cues into class scores, and turn those into calibrated probabilities.

trials.py fits the `VoteCalibration` when the classifier is fitted, and `Model` applies it to every
query.
"""

from typing import Any, NamedTuple

import numpy as np

from vision_gm.checks import as_number, as_positive
from vision_gm.classification.neighbours.candidates import NO_SHORTCUT, Shortcut
from vision_gm.classification.neighbours.search import Neighbourhood

# A class that the search passed over is taken to trail the predicted one by this much in the vote.
_LEAD_OVER_UNMATCHED = 3.0
_MIN_GAP = 1e-3  # the least lead of the predicted class's score over an unmatched class's
_SHORTCUT_SLACK = (
    1.1  # One match scores about this many times worse than the best of a full search.
)

# Queries that match worse than the examples match each other.
_NOVELTY_POWER = 0.5  # Beyond the familiar score, the sharpness falls with this power of the score.
# Between these multiples of the score that is like no class, the probabilities are evened out.
_EVENING_RANGE = (1.1, 1.5)
_MIN_TRUST = 0.1  # fraction of the differences between probabilities that evening out leaves


class UsualScores(NamedTuple):
    """Typical scores of a character against its nearest example, under the default metric."""

    median: float = 0.3
    high: float = 0.5  # the 90th percentile


class VoteCalibration(NamedTuple):
    """The weights of a query's cues, and the softmax that turns class scores into probabilities.

    The field names are keys in the header of a saved classifier.
    """

    sharpness: float = 6.3  # a class's odds are exp(sharpness * class score)
    strange_score: float | None = None  # an image whose best score is above this is like no class
    usual: UsualScores = UsualScores()
    familiar: float | None = None  # the best score that most examples stay below
    regression: float = 0.0  # the weight of the first stage's regression, beside the vote's 1
    framing: float = 0.0  # the weight of the log likelihood of size and place
    margin: float | None = None  # the first stage's lead from which a query needs only one match
    clear_lead: float = 1.0  # the lead in the vote that such a query's class is taken to have

    @classmethod
    def from_header(cls, fields: dict[str, Any]) -> "VoteCalibration":
        """Rebuild a calibration from its fields in a saved classifier, and validate each value.

        Up to version 5, files have a field "others", which is not used, and no shortcut.
        """
        raw = cls(**{name: value for name, value in dict(fields).items() if name != "others"})
        return cls(
            sharpness=as_positive(raw.sharpness, "sharpness"),
            strange_score=_as_optional_score(raw.strange_score, "strange_score"),
            usual=UsualScores(*(as_positive(score, "usual") for score in raw.usual)),
            familiar=_as_optional_score(raw.familiar, "familiar"),
            regression=as_number(raw.regression, "regression", 0),
            framing=as_number(raw.framing, "framing", 0),
            margin=_as_optional_score(raw.margin, "margin"),
            clear_lead=as_positive(raw.clear_lead, "clear_lead"),
        )

    @property
    def shortcut(self) -> Shortcut:
        """The conditions under which a query is matched with its nearest example alone.

        The example must match as well as nearly all the trials' did, so that a strange image gets
        the whole search.
        """
        if self.margin is None:
            return NO_SHORTCUT
        max_score = min(_SHORTCUT_SLACK * self.usual.high, self.strange_score or np.inf)
        return Shortcut(self.margin, max_score)

    def combine_cues(
        self, neighbourhood: Neighbourhood, framing: np.ndarray | float
    ) -> Neighbourhood:
        """Return the search result with two weighted cues added to its class scores, and re-sorted.

        One cue is the first stage's regression. The other is `framing`: the log likelihood of the
        query's size and place for each matched class, or 0.
        """
        class_scores = sum_weighted_cues(neighbourhood, framing, self.regression, self.framing)
        order = np.argsort(-class_scores, kind="stable")
        with_unmatched = np.concatenate([order, np.arange(len(order), len(neighbourhood.classes))])
        return neighbourhood._replace(
            classes=neighbourhood.classes[with_unmatched],
            class_scores=class_scores[order],
            regression=neighbourhood.regression[with_unmatched],
        )

    def probabilities(self, neighbourhood: Neighbourhood) -> np.ndarray:
        """Return the probability of each of `neighbourhood.classes`. A plain vote gives fractions.

        They are nearly even for an image that is no character, or is like none of the examples.
        """
        trust: float
        if neighbourhood.mutual_scores is None:
            fractions = neighbourhood.class_scores / neighbourhood.class_scores.sum()
            probabilities = np.pad(fractions, (0, neighbourhood.n_unmatched_classes))
            trust = 1
        else:
            odds = np.exp(self.logits(neighbourhood))
            probabilities = odds / odds.sum()
            strangeness = neighbourhood.scores[0] / (self.strange_score or np.inf)
            trust = np.interp(strangeness, _EVENING_RANGE, (1, _MIN_TRUST))
        if not neighbourhood.is_character:
            trust = _MIN_TRUST
        return trust * probabilities + (1 - trust) / len(probabilities)

    def logits(self, neighbourhood: Neighbourhood) -> np.ndarray:
        """Return the log odds of each of `neighbourhood.classes` against the predicted class.

        They lie closer together for a query that matches worse than most held-out examples did. A
        class with no matched neighbour has its regression value, and an assumed vote that trails
        the predicted class's. It never outranks the predicted class.
        """
        class_scores, regression = neighbourhood.class_scores, neighbourhood.regression
        lead = self.clear_lead if neighbourhood.is_clear else _LEAD_OVER_UNMATCHED
        unmatched_gaps = lead + self.regression * (regression[0] - regression[len(class_scores) :])
        gaps = np.concatenate([class_scores[0] - class_scores, unmatched_gaps.clip(_MIN_GAP)])
        # The trials were by the same writers as the examples, and a query may not be.
        familiarity: float = 1
        if self.familiar:
            familiarity = min(self.familiar / (neighbourhood.scores[0] + 1e-9), 1)
        return -self.sharpness * familiarity**_NOVELTY_POWER * gaps


def _as_optional_score(score: float | None, name: str) -> float | None:
    """Return a saved score, or raise an error that calls it `name` unless it is positive or unset.

    None and 0 mean that it is unset, and are returned as they are.
    """
    return as_positive(score, name) if score else score


def sum_weighted_cues(
    neighbourhood: Neighbourhood,
    framing: np.ndarray | float,
    regression_weight: float,
    framing_weight: float,
) -> np.ndarray:
    """Return each matched class's vote, plus its weighted regression and `framing` values.

    `framing` is the log likelihood of the query's size and place for each class, or 0. It is
    shifted so that its maximum is 0. The regression values come from the query's embedding.
    """
    return (
        neighbourhood.class_scores
        + regression_weight * neighbourhood.regression[: len(neighbourhood.class_scores)]
        + framing_weight * (framing - np.max(framing))
    )
