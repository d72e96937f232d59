"""Calibrate the classifier, by classifying some of its examples as if they were new queries.

These *trials* show how much weight the first stage's regression and the framing (size and place)
deserve beside the matching's vote, which queries need only one match, and how class scores become
probabilities. `Model.fit` calls `run_trials` and `calibrate`, and the `VoteCalibration` that it
gets is applied to every query.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from vision_gm.classification.neighbours.calibration import (
    UsualScores,
    VoteCalibration,
    sum_weighted_cues,
)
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

MAX_TRIALS = 600
"""The number of trials that is enough for a calibration."""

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
_PRIOR_LOG_SHARPNESS_SIGMA = 0.25
_WIDENING = 0.75  # relative growth of the gaps between class scores, per unit of regression weight
_CLEAR_LEADS = np.geomspace(0.25, 4, 13)  # candidates for the grid search
_PRIOR_LOG_CLEAR_LEAD_SIGMA = 0.4
_MAX_LOGIT = 50  # This cap keeps the exponential finite.

_FAMILIAR_QUANTILE = 0.75  # Confidence is full up to this quantile of the trials' best scores.
_ORDINARY_QUANTILE = 0.98  # At least this fraction of the trials must be like some class.

# The embedding is fitted on the held-out examples too, and sets every example apart from the
# others. So a new query's regression values are larger than a trial's. On seven public sets, the
# ratio is about 1 plus this number over the root of the examples a class.
_REGRESSION_SHORTFALL = 0.8

# The first stage's margin from which one match is enough. Few trials, or small classes, can miss
# the queries that matching would mend, so the margin is at least these numbers over their roots.
_MARGIN_FOR_ONE_TRIAL = 4.5
_MARGIN_FOR_ONE_EXAMPLE = 0.8
_NEGLIGIBLE_GAIN = 0.002  # the fraction of the trials that the shortcut may get wrong, net


def _prior_sharpness(regression_weight: float) -> float:
    """Return the prior mean of the softmax's inverse temperature, for a weight of the regression.

    The regression rates the classes from a query's embedding, and is added to the vote. The result
    falls as it gains weight, since class scores then lie further apart.
    """
    return VoteCalibration().sharpness / (1 + _WIDENING * regression_weight)


_UNCALIBRATED = VoteCalibration(
    sharpness=_prior_sharpness(_UNCALIBRATED_REGRESSION_WEIGHT),
    familiar=UsualScores().median,
    regression=_UNCALIBRATED_REGRESSION_WEIGHT,
)


class Trial(NamedTuple):
    """The search's result for one held-out example."""

    neighbourhood: Neighbourhood
    framing: np.ndarray  # the log likelihood of its size and place, for each matched class
    true_class: int


def choose_trial_examples(codes: np.ndarray, options: ScoreOptions) -> np.ndarray:
    """Draw the indices of the examples to hold out as test queries when calibrating the vote.

    `codes` gives every example's class. Fewer are drawn if `options` make matching slow. The draw
    has a fixed seed, and omits any example that is alone in its class. It is empty if too few
    examples could be drawn for a calibration.
    """
    is_fast = options.metric == "warp" and METHODS[options.method].solve_stack
    count = MAX_TRIALS if is_fast else _MAX_SLOW_TRIALS
    held_out = choose_held_out(codes, count)
    return held_out if len(held_out) >= _MIN_TRIALS else held_out[:0]


def calibrate(search: NeighbourSearch, trials: list[Trial]) -> VoteCalibration:
    """Fit the vote's weights, shortcut, softmax and outlier threshold to the outcomes of `trials`.

    Too few trials get fixed values. Besides the matching, there are two cues: a regression on the
    embedding, and the character's size and place. These get weight, and there is a shortcut, only
    under the default metric.
    """
    is_default_metric = search.options.metric == SCORE_DEFAULTS.metric
    # A copy of an example says nothing about new images.
    trials = [trial for trial in trials if trial.neighbourhood.scores[0] > 0]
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
    outcomes = [calibration.combine_cues(trial.neighbourhood, trial.framing) for trial in trials]
    if is_default_metric:
        margin = _fit_margin(trials, outcomes, _examples_per_class(search))
        calibration = calibration._replace(margin=margin)
    sharpness, clear_lead = _fit_softmax(trials, outcomes, calibration)
    return calibration._replace(sharpness=sharpness, clear_lead=clear_lead)


def run_trials(
    search: NeighbourSearch,
    held_out: np.ndarray,
    framing_model: FramingModel | None,
    search_options: SearchOptions,
    n_jobs: int,
) -> list[Trial]:
    """Classify each example at `held_out` as if it were new, and return the outcomes in order.

    An outcome holds the neighbours found, the true class, and the log likelihood of the example's
    size and place for each matched class under `framing_model`. A shortlist is used even if
    `search_options` ask for every example to be matched.
    """
    search_options = replace(
        search_options, shortlist=search_options.shortlist or SEARCH_DEFAULTS.shortlist
    )
    boxes, shapes = search.examples.gather("boxes"), search.examples.gather("image_shapes")
    neighbourhoods = search.find_held_out(held_out, search_options, n_jobs)
    gain = 1 + _REGRESSION_SHORTFALL / np.sqrt(_examples_per_class(search))
    trials = []
    for k, found in zip(held_out, neighbourhoods, strict=True):
        classes, true_class = found.matched_classes, search.codes[k]
        if framing_model:
            framing = framing_model.log_likelihoods(boxes[k], shapes[k], classes, true_class)
        else:
            framing = np.zeros_like(classes)
        as_new = found._replace(regression=gain * found.regression, margin=gain * found.margin)
        trials.append(Trial(as_new, framing, true_class))
    return trials


def _examples_per_class(search: NeighbourSearch) -> float:
    """Return the median size of the classes among a search's examples."""
    return float(np.median(np.diff(search.stage.class_starts)))


def _like_no_class_threshold(best_scores: np.ndarray) -> float:
    """Return the score above which a query is an outlier, and resembles none of the classes.

    `best_scores` holds each held-out example's score against its nearest other example. The
    threshold is a high quantile of these scores. On a logarithmic scale, it lies at least two
    standard deviations above their median.
    """
    logs = np.log(best_scores)
    threshold = max(np.quantile(logs, _ORDINARY_QUANTILE), np.median(logs) + 2 * logs.std())
    return float(np.exp(threshold))


def _fit_cue_weights(trials: list[Trial]) -> tuple[float, float]:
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
            [sum_weighted_cues(trial.neighbourhood, trial.framing, *weights) for trial in trials]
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


def _fit_margin(
    trials: list[Trial], outcomes: list[Neighbourhood], examples_per_class: float
) -> float:
    """Return the first stage's margin above which further matching did not reduce the error.

    `outcomes` are the trials' neighbourhoods with all cues combined. The margin is the least one
    above which those are right hardly more often than the first stage alone. It is larger if there
    are few trials, or few examples in a class.
    """
    true_classes = np.array([trial.true_class for trial in trials])
    margins = np.array([outcome.margin for outcome in outcomes])
    is_right = true_classes == [outcome.classes[0] for outcome in outcomes]
    was_right = true_classes == [outcome.first_stage_class for outcome in outcomes]
    clearest_first = np.argsort(-margins)
    net_gains = np.cumsum((is_right.astype(int) - was_right)[clearest_first])
    least = max(
        _MARGIN_FOR_ONE_TRIAL / np.sqrt(len(trials)),
        _MARGIN_FOR_ONE_EXAMPLE / np.sqrt(examples_per_class),
    )
    # A gain that losses at smaller margins cancel is chance, so the first lasting gain counts.
    lasting_gains = np.minimum.accumulate(net_gains[: np.sum(margins > least)][::-1])[::-1]
    needs_matching = np.flatnonzero(lasting_gains > _NEGLIGIBLE_GAIN * len(trials))
    return float(margins[clearest_first[needs_matching[0]]] if len(needs_matching) else least)


def _fit_softmax(
    trials: list[Trial], outcomes: list[Neighbourhood], calibration: VoteCalibration
) -> tuple[float, float]:
    """Return the softmax's inverse temperature, and the lead in the vote that a clear query has.

    `outcomes` are the trials' neighbourhoods with all cues combined, and those that meet the
    shortcut in `calibration` are treated as if they had taken it. A grid search maximises the
    likelihood of each being right or wrong, with priors for when mistakes are few.
    """
    # The grid has a row for each sharpness, and a column for each lead.
    prior_sharpness = _prior_sharpness(calibration.regression)
    sharpness_deviations = np.log(_SHARPNESSES / prior_sharpness) / _PRIOR_LOG_SHARPNESS_SIGMA
    lead_deviations = np.log(_CLEAR_LEADS / calibration.clear_lead) / _PRIOR_LOG_CLEAR_LEAD_SIGMA
    log_posterior = -(sharpness_deviations[:, None] ** 2 + lead_deviations**2) / 2
    shortcut = calibration.shortcut
    for outcome, trial in zip(outcomes, trials, strict=True):
        if outcome.margin > shortcut.margin and outcome.scores[0] < shortcut.max_score:
            outcome = _as_if_clear(outcome)
        leads = _CLEAR_LEADS if outcome.is_clear else _CLEAR_LEADS[:1]
        logits = [
            calibration._replace(sharpness=1, clear_lead=lead).logits(outcome) for lead in leads
        ]
        rival_odds = np.exp(_SHARPNESSES[:, None, None] * np.array(logits)[:, 1:]).sum(axis=2)
        is_right = outcome.classes[0] == trial.true_class
        probability = (1 if is_right else rival_odds) / (1 + rival_odds)
        log_posterior += np.log(probability + _MISLABELLED_FRACTION)
    row, column = np.unravel_index(log_posterior.argmax(), log_posterior.shape)
    return float(_SHARPNESSES[row]), float(_CLEAR_LEADS[column])


def _as_if_clear(neighbourhood: Neighbourhood) -> Neighbourhood:
    """Return the classes that a query would have had with only the first stage's best matched."""
    order = np.argsort(neighbourhood.classes != neighbourhood.first_stage_class, kind="stable")
    return neighbourhood._replace(
        classes=neighbourhood.classes[order],
        regression=neighbourhood.regression[order],
        class_scores=np.zeros(1),
        is_clear=True,
    )
