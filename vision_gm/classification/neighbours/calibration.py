"""What `fit` learns by classifying some examples without themselves.

That is how much say the regression and the framing have beside the matching's vote, and how
merits become probabilities.
"""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from vision_gm.checks import as_number, as_positive
from vision_gm.classification.neighbours.framing import Frames
from vision_gm.classification.neighbours.search import Neighbourhood, NeighbourSearch, to_try
from vision_gm.classification.neighbours.settings import CALIBRATING, SEARCH_DEFAULTS, SearchOptions
from vision_gm.classification.scoring.settings import DEFAULTS, Options
from vision_gm.matching.methods import METHODS

_SHARPNESSES = np.geomspace(1, 80, 39)
_OTHERS = np.linspace(-8, 0, 33)  # their merit, against that of the usual prediction


class UsualScores(NamedTuple):
    """Of a character to its nearest example, under the default options."""

    median: float = 0.3
    high: float = 0.5


class Calibration(NamedTuple):
    """A class's odds are exp(sharpness * merit). Those that were not matched share one merit."""

    sharpness: float = CALIBRATING.sharpness
    others: float = -9.0
    strange_score: float | None = None  # an image whose best score is above this is like no class

    usual: UsualScores = UsualScores()
    familiar: float | None = None  # the best score that most examples stay below
    regression: float = 0.0  # these weights are beside the vote's 1
    framing: float = 0.0

    @classmethod
    def restored(cls, fields: dict[str, Any]) -> "Calibration":
        """From a stored one, which is checked."""
        raw = cls(**fields)
        return cls(
            as_positive(raw.sharpness, "sharpness"),
            as_number(raw.others, "others"),
            raw.strange_score and as_positive(raw.strange_score, "strange_score"),
            UsualScores(*(as_positive(score, "usual") for score in raw.usual)),
            raw.familiar and as_positive(raw.familiar, "familiar"),
            as_number(raw.regression, "regression", 0),
            as_number(raw.framing, "framing", 0),
        )

    def decided(self, found: Neighbourhood, framing: np.ndarray | float) -> Neighbourhood:
        """With the matched classes in the order of their merits, once all have had their say."""
        merits = _combined(found, framing, self.regression, self.framing)
        order = np.argsort(-merits, kind="stable")
        classes = np.r_[found.classes[order], found.classes[len(order) :]]
        return found._replace(
            classes=classes, merits=merits[order], regression=found.regression[order]
        )

    def chances(self, neighbourhood: Neighbourhood) -> np.ndarray:
        """Of `neighbourhood.classes`, falling. They sum to 1."""
        spare = len(neighbourhood.classes) - len(neighbourhood.merits)
        # The trial knew the examples' own writers. A poorer match than theirs deserves less trust.
        usualness = min(self.familiar / (neighbourhood.scores[0] + 1e-9), 1) if self.familiar else 1
        logits = (
            self.sharpness
            * usualness**CALIBRATING.novelty
            * (np.r_[neighbourhood.merits, self.others] - neighbourhood.merits[0])
        )
        odds, rest = np.exp(logits[:-1]), np.exp(min(logits[-1], 50))
        # The unmatched share theirs as 1, 1/2, 1/3 ..., but none passes the prediction.
        shares = 1 / np.arange(1.0, spare + 1)
        odds = np.r_[odds, np.minimum(rest * shares / (shares.sum() or 1), 0.99)]
        return odds / odds.sum()


def _usual_sharpness(regression: float) -> float:
    """The more weight the regression has, the further apart merits lie."""
    return CALIBRATING.sharpness / (1 + CALIBRATING.widening * regression)


_UNTRIED = Calibration(
    _usual_sharpness(CALIBRATING.untried),
    familiar=UsualScores().median,
    regression=CALIBRATING.untried,
)


class _Trial(NamedTuple):
    found: Neighbourhood
    framing: np.ndarray
    truth: int


def _combined(
    found: Neighbourhood,
    framing: np.ndarray | float,
    regression_weight: float,
    framing_weight: float,
) -> np.ndarray:
    return (
        found.merits
        + regression_weight * found.regression
        + framing_weight * (framing - np.max(framing))
    )


def trial_examples(codes: np.ndarray, options: Options) -> np.ndarray:
    quick = options.metric == "warp" and METHODS[options.method].solve_stack
    count = CALIBRATING.samples if quick else CALIBRATING.slow_samples
    return to_try(codes, np.arange(len(codes)), count)


def calibrate(
    search: NeighbourSearch, frames: Frames | None, search_options: SearchOptions, n_jobs: int
) -> Calibration:
    trials = (
        _trials(search, frames, search_options, n_jobs)
        if search_options.weights == "kriging"
        else []
    )
    return _from_trials(trials, search.options.metric == DEFAULTS.metric)


def _from_trials(trials: list[_Trial], is_default: bool) -> Calibration:
    """Only the default metric lets the regression and the framing have a say."""
    if len(trials) < CALIBRATING.least_samples:
        return _UNTRIED if is_default else Calibration()
    scores = np.array([trial.found.scores[0] for trial in trials])
    logs = np.log(scores)
    strange = max(np.quantile(logs, CALIBRATING.ordinary), np.median(logs) + 2 * logs.std())
    regression, framing = _weights(trials) if is_default else (0.0, 0.0)
    weighed = Calibration(regression=regression, framing=framing)
    decided = [(weighed.decided(trial.found, trial.framing), trial.truth) for trial in trials]
    level = np.median([found.merits[0] for found, _ in decided])
    sharpness, others = _likeliest(decided, level + _OTHERS, _usual_sharpness(regression))
    return weighed._replace(
        sharpness=sharpness,
        others=others,
        strange_score=float(np.exp(strange)),
        usual=UsualScores(*np.quantile(scores, [0.5, 0.9]).tolist())
        if is_default
        else UsualScores(),
        familiar=float(np.quantile(scores, CALIBRATING.familiar)),
    )


def _trials(
    search: NeighbourSearch, frames: Frames | None, search_options: SearchOptions, n_jobs: int
) -> list[_Trial]:
    chosen = trial_examples(search.codes, search.options)
    if len(chosen) < CALIBRATING.least_samples:
        return []
    search_options = replace(
        search_options, shortlist=search_options.shortlist or SEARCH_DEFAULTS.shortlist
    )
    boxes, shapes = search.examples.each("boxes"), search.examples.each("image_shapes")
    trials = []
    for k, found in zip(chosen, search.find_held_out(chosen, search_options, n_jobs), strict=True):
        matched, truth = found.classes[: len(found.merits)], search.codes[k]
        framing = frames.likelihoods(boxes[k], shapes[k], matched, truth) if frames else 0 * matched
        if found.scores[0] > 0:  # A copy of an example says nothing about new images.
            trials.append(_Trial(found, framing, truth))
    return trials


def _weights(trials: list[_Trial]) -> tuple[float, float]:
    """Of the regression and of the framing: those under which the true classes are likeliest."""
    trials = [t for t in trials if t.truth in t.found.classes[: len(t.found.merits)]]
    if not trials:
        return CALIBRATING.regression, 0.0
    starts = np.cumsum([0, *(len(trial.found.merits) for trial in trials)])[:-1]
    truths = starts + [trial.found.classes.tolist().index(trial.truth) for trial in trials]
    owners = np.repeat(np.arange(len(trials)), [len(trial.found.merits) for trial in trials])

    def likelihood(weights: tuple[float, float]) -> float:
        merits = np.concatenate([_combined(t.found, t.framing, *weights) for t in trials])
        behind = _SHARPNESSES[:, None] * (merits - merits[truths][owners])
        chances = 1 / np.add.reduceat(np.exp(behind.clip(max=50)), starts, axis=1)
        fit = np.log(chances + CALIBRATING.mislabelled).sum(axis=1).max()
        regression, framing = weights
        surprise = ((regression - CALIBRATING.regression) / CALIBRATING.regression_doubt) ** 2 / 2
        price = CALIBRATING.least_gain + CALIBRATING.restraint * framing if framing else 0
        return float(fit - surprise - price)

    return max(product(CALIBRATING.regression_weights, CALIBRATING.framing_weights), key=likelihood)


def _likeliest(
    trials: list[tuple[Neighbourhood, int]], others: np.ndarray, usual: float
) -> tuple[float, float]:
    """The pair that best says whether each prediction is right, with a prior for few mistakes."""
    total = -((np.log(_SHARPNESSES / usual) / CALIBRATING.doubt) ** 2)[:, None] / 2
    total = total - 0.05 * (others - others[0])
    for found, truth in trials:
        behind = _SHARPNESSES[:, None] * (found.merits - found.merits[0])
        rivals = np.exp(behind[:, 1:]).sum(axis=1, keepdims=True) + np.zeros(len(others))
        if len(found.classes) > len(found.merits):
            rivals += np.exp((_SHARPNESSES[:, None] * (others - found.merits[0])).clip(max=50))
        chance = (1 if found.classes[0] == truth else rivals) / (1 + rivals)
        total += np.log(chance + CALIBRATING.mislabelled)
    k, j = np.unravel_index(total.argmax(), total.shape)
    return float(_SHARPNESSES[k]), float(others[j])
