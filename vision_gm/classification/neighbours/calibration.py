"""Calibrate the vote, by classifying some of the examples as if they were new queries.

These *trials* show how much weight the first stage's regression and the framing (size and place)
deserve beside the matching's vote, and how class scores become probabilities. `Model.fit` calls
`calibrate`, and the `VoteCalibration` that it returns is applied to every query.
"""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from vision_gm.checks import as_number, as_positive
from vision_gm.classification.neighbours.search import (
    Neighbourhood,
    NeighbourSearch,
    choose_held_out,
)
from vision_gm.classification.neighbours.size_and_place import FramingModel
from vision_gm.classification.parameters import (
    SCORE_DEFAULTS,
    SEARCH_DEFAULTS,
    ScoreOptions,
    SearchOptions,
)
from vision_gm.matching.methods import METHODS

_MAX_TRIALS = 600
_MAX_SLOW_TRIALS = 40  # the limit with a slow metric or solver
_MIN_TRIALS = 10
_MISLABELLED_FRACTION = 0.002  # fraction of the examples that is assumed to be mislabelled

# The weights of the regression and of the framing, beside the matching's weight of 1.
_REGRESSION_WEIGHTS = (0, 0.5, 1, 1.5, 2, 3, 4, 6)  # candidates for the grid search
_REGRESSION_PRIOR_MEAN = 2.0
_REGRESSION_PRIOR_SIGMA = 0.7
_UNCALIBRATED_REGRESSION_WEIGHT = 0.75  # the weight when there are too few examples for trials
_FRAMING_WEIGHTS = (0, 0.02, 0.05, 0.1, 0.2)  # candidates for the grid search
_MIN_FRAMING_GAIN = 3.0  # the log likelihood that the framing must add to have any weight
_FRAMING_GAIN_PER_WEIGHT = 10.0  # further log likelihood that each unit of its weight must add

# The softmax. Its sharpness is its inverse temperature.
_SHARPNESSES = np.geomspace(1, 80, 39)  # candidates for the grid search
_PRIOR_SHARPNESS = 7.0  # the prior mean when the regression has no weight
_PRIOR_LOG_SHARPNESS_SIGMA = 0.25
_WIDENING = 0.75  # relative growth of the gaps between class scores, per unit of regression weight
# The class scores that are tried for the unmatched classes, relative to the median prediction's.
_UNMATCHED_OFFSETS = np.linspace(-8, 0, 33)
_UNMATCHED_PRIOR_SLOPE = 0.05  # the fall in log prior for each unit of their class score
_MAX_LOGIT = 50  # This cap keeps the exponential finite.

# Queries that match worse than the examples match each other.
_FAMILIAR_QUANTILE = 0.75  # Confidence is full up to this quantile of the trials' best scores.
_NOVELTY_POWER = 0.5  # For a worse score, the sharpness falls with this power of the score.
_ORDINARY_QUANTILE = 0.98  # At least this fraction of the trials must be like some class.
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

    sharpness: float = _PRIOR_SHARPNESS  # a class's odds are exp(sharpness * class score)
    others: float = -9.0  # the one class score that all the unmatched classes share
    strange_score: float | None = None  # an image whose best score is above this is like no class
    usual: UsualScores = UsualScores()
    familiar: float | None = None  # the best score that most examples stay below
    regression: float = 0.0  # the weight of the first stage's regression, beside the vote's 1
    framing: float = 0.0  # the weight of the log likelihood of size and place

    @classmethod
    def from_header(cls, fields: dict[str, Any]) -> "VoteCalibration":
        """Rebuild a calibration from its fields in a saved classifier, and validate each value."""
        raw = cls(**fields)
        return cls(
            sharpness=as_positive(raw.sharpness, "sharpness"),
            others=as_number(raw.others, "others"),
            strange_score=_as_optional_score(raw.strange_score, "strange_score"),
            usual=UsualScores(*(as_positive(score, "usual") for score in raw.usual)),
            familiar=_as_optional_score(raw.familiar, "familiar"),
            regression=as_number(raw.regression, "regression", 0),
            framing=as_number(raw.framing, "framing", 0),
        )

    def combine_cues(
        self, neighbourhood: Neighbourhood, framing: np.ndarray | float
    ) -> Neighbourhood:
        """Return the search result with two weighted cues added to its class scores, and re-sorted.

        One cue is the first stage's regression. The other is `framing`: the log likelihood of the
        query's size and place for each matched class, or 0.
        """
        class_scores = _sum_weighted_cues(neighbourhood, framing, self.regression, self.framing)
        order = np.argsort(-class_scores, kind="stable")
        return neighbourhood._replace(
            classes=np.r_[neighbourhood.classes[order], neighbourhood.classes[len(order) :]],
            class_scores=class_scores[order],
            regression=neighbourhood.regression[order],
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
            probabilities = self._softmax(neighbourhood)
            strangeness = neighbourhood.scores[0] / (self.strange_score or np.inf)
            trust = np.interp(strangeness, _EVENING_RANGE, (1, _MIN_TRUST))
        if not neighbourhood.is_character:
            trust = _MIN_TRUST
        return trust * probabilities + (1 - trust) / len(probabilities)

    def _softmax(self, neighbourhood: Neighbourhood) -> np.ndarray:
        """Turn the class scores into a probability for each of `neighbourhood.classes`.

        The softmax is flatter for a query that matches worse than most held-out examples did. The
        classes with no matched neighbour share one score, and never outrank the predicted class.
        """
        # The trials were by the same writers as the examples, and a query may not be. So a query
        # that matches worse than most trials did gets a flatter softmax.
        familiarity: float = 1
        if self.familiar:
            familiarity = min(self.familiar / (neighbourhood.scores[0] + 1e-9), 1)
        class_scores = np.r_[neighbourhood.class_scores, self.others]
        gaps = class_scores - neighbourhood.class_scores[0]
        logits = self.sharpness * familiarity**_NOVELTY_POWER * gaps
        matched_odds = np.exp(logits[:-1])
        # The unmatched classes divide their joint odds in the proportions 1, 1/2, 1/3 and so on.
        # Each is capped just below the odds of the predicted class, which are 1.
        shared_odds = np.exp(min(logits[-1], _MAX_LOGIT))
        portions = 1 / np.arange(1.0, neighbourhood.n_unmatched_classes + 1)
        unmatched_odds = np.minimum(shared_odds * portions / (portions.sum() or 1), 0.99)
        odds = np.r_[matched_odds, unmatched_odds]
        return odds / odds.sum()


def _as_optional_score(score: float | None, name: str) -> float | None:
    """Return a saved score, or raise an error that calls it `name` unless it is positive or unset.

    None and 0 mean that it is unset, and are returned as they are.
    """
    return as_positive(score, name) if score else score


def _sum_weighted_cues(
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
        + regression_weight * neighbourhood.regression
        + framing_weight * (framing - np.max(framing))
    )


def _prior_sharpness(regression_weight: float) -> float:
    """Return the prior mean of the softmax's inverse temperature, for a weight of the regression.

    The regression rates the classes from a query's embedding, and is added to the vote. The result
    falls as it gains weight, since class scores then lie further apart.
    """
    return _PRIOR_SHARPNESS / (1 + _WIDENING * regression_weight)


_UNCALIBRATED = VoteCalibration(
    sharpness=_prior_sharpness(_UNCALIBRATED_REGRESSION_WEIGHT),
    familiar=UsualScores().median,
    regression=_UNCALIBRATED_REGRESSION_WEIGHT,
)


class _Trial(NamedTuple):
    """The search's result for one held-out example."""

    neighbourhood: Neighbourhood
    framing: np.ndarray  # the log likelihood of its size and place, for each matched class
    true_class: int


def choose_trial_examples(codes: np.ndarray, options: ScoreOptions) -> np.ndarray:
    """Draw the indices of the examples to hold out as test queries when calibrating the vote.

    `codes` gives every example's class. Fewer are drawn if `options` make matching slow. The draw
    has a fixed seed, and omits any example that is alone in its class.
    """
    is_fast = options.metric == "warp" and METHODS[options.method].solve_stack
    count = _MAX_TRIALS if is_fast else _MAX_SLOW_TRIALS
    return choose_held_out(codes, np.arange(len(codes)), count)


def calibrate(
    search: NeighbourSearch,
    framing_model: FramingModel | None,
    search_options: SearchOptions,
    n_jobs: int,
) -> VoteCalibration:
    """Fit the vote's weights, softmax and outlier threshold, by classifying held-out examples.

    A plain majority vote, or too few examples, gets fixed values. Besides the matching, there are
    two cues: a regression on the embedding, and the character's size and place (`framing_model`).
    These get weight only under the default metric.
    """
    is_default_metric = search.options.metric == SCORE_DEFAULTS.metric
    trials = []
    if search_options.weights == "kriging":
        trials = _run_trials(search, framing_model, search_options, n_jobs)
    if len(trials) < _MIN_TRIALS:
        return _UNCALIBRATED if is_default_metric else VoteCalibration()

    best_scores = np.array([trial.neighbourhood.scores[0] for trial in trials])
    calibration = VoteCalibration(
        strange_score=_like_no_class_threshold(best_scores),
        familiar=float(np.quantile(best_scores, _FAMILIAR_QUANTILE)),
    )
    if is_default_metric:
        regression_weight, framing_weight = _fit_cue_weights(trials)
        calibration = calibration._replace(
            usual=UsualScores(*np.quantile(best_scores, [0.5, 0.9]).tolist()),
            regression=regression_weight,
            framing=framing_weight,
        )
    sharpness, unmatched_score = _fit_softmax(trials, calibration)
    return calibration._replace(sharpness=sharpness, others=unmatched_score)


def _run_trials(
    search: NeighbourSearch,
    framing_model: FramingModel | None,
    search_options: SearchOptions,
    n_jobs: int,
) -> list[_Trial]:
    """Classify a sample of the examples, each as if it were new, and return the outcomes.

    The result is empty if too few examples can be held out. Examples that have an identical copy
    among the others are left out of it. An outcome holds the neighbours found, the true class, and
    the log likelihood of the example's size and place for each matched class under `framing_model`.
    A shortlist is used even if `search_options` ask for every example to be matched.
    """
    held_out = choose_trial_examples(search.codes, search.options)
    if len(held_out) < _MIN_TRIALS:
        return []
    search_options = replace(
        search_options, shortlist=search_options.shortlist or SEARCH_DEFAULTS.shortlist
    )
    boxes, shapes = search.examples.gather("boxes"), search.examples.gather("image_shapes")
    neighbourhoods = search.find_held_out(held_out, search_options, n_jobs)
    trials = []
    for k, neighbourhood in zip(held_out, neighbourhoods, strict=True):
        classes, true_class = neighbourhood.matched_classes, search.codes[k]
        if framing_model:
            framing = framing_model.log_likelihoods(boxes[k], shapes[k], classes, true_class)
        else:
            framing = np.zeros_like(classes)
        if neighbourhood.scores[0] > 0:  # A copy of an example says nothing about new images.
            trials.append(_Trial(neighbourhood, framing, true_class))
    return trials


def _like_no_class_threshold(best_scores: np.ndarray) -> float:
    """Return the score above which a query is an outlier, and resembles none of the classes.

    `best_scores` holds each held-out example's score against its nearest other example. The
    threshold is a high quantile of these scores. On a logarithmic scale, it lies at least two
    standard deviations above their median.
    """
    logs = np.log(best_scores)
    threshold = max(np.quantile(logs, _ORDINARY_QUANTILE), np.median(logs) + 2 * logs.std())
    return float(np.exp(threshold))


def _fit_cue_weights(trials: list[_Trial]) -> tuple[float, float]:
    """Return the best weights for the regression and for size and place, relative to the vote.

    A grid search with priors maximises the probability of the held-out examples' true classes. It
    uses only the `trials` whose true class was among those matched. If there are none, the
    regression gets its prior weight, and size and place get none.
    """
    trials = [trial for trial in trials if trial.true_class in trial.neighbourhood.matched_classes]
    if not trials:
        return _REGRESSION_PRIOR_MEAN, 0.0
    # The class scores of all the trials are concatenated, and these arrays index the entries.
    counts = [len(trial.neighbourhood.class_scores) for trial in trials]
    starts = np.cumsum([0, *counts])[:-1]
    true_ranks = [trial.neighbourhood.classes.tolist().index(trial.true_class) for trial in trials]
    true_entry_of_entry = np.repeat(starts + true_ranks, counts)

    def log_posterior(weights: tuple[float, float]) -> float:
        """Return the log posterior of the weights for the regression and for size and place.

        The likelihood is that of the held-out examples' true classes, at the best softmax
        temperature. The prior draws the regression towards a usual weight, and penalises any weight
        on size and place.
        """
        regression_weight, framing_weight = weights
        class_scores = np.concatenate(
            [_sum_weighted_cues(trial.neighbourhood, trial.framing, *weights) for trial in trials]
        )
        logits = _SHARPNESSES[:, None] * (class_scores - class_scores[true_entry_of_entry])
        odds = np.exp(logits.clip(max=_MAX_LOGIT))
        true_probabilities = 1 / np.add.reduceat(odds, starts, axis=1)
        log_likelihood = np.log(true_probabilities + _MISLABELLED_FRACTION).sum(axis=1).max()
        deviation = (regression_weight - _REGRESSION_PRIOR_MEAN) / _REGRESSION_PRIOR_SIGMA
        framing_penalty = 0.0
        if framing_weight:
            framing_penalty = _MIN_FRAMING_GAIN + _FRAMING_GAIN_PER_WEIGHT * framing_weight
        return float(log_likelihood - deviation**2 / 2 - framing_penalty)

    return max(product(_REGRESSION_WEIGHTS, _FRAMING_WEIGHTS), key=log_posterior)


def _fit_softmax(trials: list[_Trial], calibration: VoteCalibration) -> tuple[float, float]:
    """Return the softmax's inverse temperature, and one class score for all unmatched classes.

    The held-out examples in `trials` are first classified with the weights in `calibration`. A grid
    search then maximises the likelihood of each being right or wrong, with priors for when mistakes
    are few.
    """
    outcomes = [calibration.combine_cues(trial.neighbourhood, trial.framing) for trial in trials]
    median_top_score = np.median([outcome.class_scores[0] for outcome in outcomes])
    unmatched_scores = median_top_score + _UNMATCHED_OFFSETS

    # The grid has a row for each sharpness, and a column for each unmatched class score.
    prior_sharpness = _prior_sharpness(calibration.regression)
    deviations = np.log(_SHARPNESSES / prior_sharpness) / _PRIOR_LOG_SHARPNESS_SIGMA
    unmatched_penalties = _UNMATCHED_PRIOR_SLOPE * (unmatched_scores - unmatched_scores[0])
    log_posterior = -(deviations**2)[:, None] / 2 - unmatched_penalties
    for outcome, trial in zip(outcomes, trials, strict=True):
        top_score = outcome.class_scores[0]
        logits = _SHARPNESSES[:, None] * (outcome.class_scores - top_score)
        rival_odds = np.exp(logits[:, 1:]).sum(axis=1, keepdims=True)
        rival_odds = rival_odds.repeat(len(unmatched_scores), axis=1)
        if outcome.n_unmatched_classes:
            unmatched_logits = _SHARPNESSES[:, None] * (unmatched_scores - top_score)
            rival_odds += np.exp(unmatched_logits.clip(max=_MAX_LOGIT))
        is_right = outcome.classes[0] == trial.true_class
        probability = (1 if is_right else rival_odds) / (1 + rival_odds)
        log_posterior += np.log(probability + _MISLABELLED_FRACTION)
    row, column = np.unravel_index(log_posterior.argmax(), log_posterior.shape)
    return float(_SHARPNESSES[row]), float(unmatched_scores[column])
