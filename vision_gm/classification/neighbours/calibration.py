"""Turning merits into probabilities, by classifying some training samples without themselves."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vision_gm.classification.neighbours.search import Neighbourhood, NeighbourSearch
from vision_gm.classification.neighbours.settings import CALIBRATING, SEARCH_DEFAULTS, SearchOptions
from vision_gm.classification.scoring.settings import DEFAULTS
from vision_gm.matching.methods import METHODS

_SHARPNESSES = np.geomspace(2, 80, 33)
_OTHERS = np.linspace(-2.5, 2.5, 41)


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

    def chances(self, neighbourhood: Neighbourhood) -> np.ndarray:
        """Of `neighbourhood.classes`, falling. They sum to 1."""
        spare = len(neighbourhood.classes) - len(neighbourhood.merits)
        logits = self.sharpness * (
            np.r_[neighbourhood.merits, self.others] - neighbourhood.merits[0]
        )
        odds, rest = np.exp(logits[:-1]), np.exp(min(logits[-1], 50))
        # The unmatched share theirs as 1, 1/2, 1/3 ..., but none passes the prediction.
        shares = 1 / np.arange(1.0, spare + 1)
        odds = np.r_[odds, np.minimum(rest * shares / (shares.sum() or 1), 0.99)]
        return odds / odds.sum()


def calibrate(search: NeighbourSearch, search_options: SearchOptions, n_jobs: int) -> Calibration:
    sizes = np.bincount(search.codes)
    known = np.flatnonzero(sizes[search.codes] > 1)
    if len(known) < CALIBRATING.least_samples or search_options.weights == "uniform":
        return Calibration()
    quick = search.options.metric == "warp" and METHODS[search.options.method].solve_stack
    count = CALIBRATING.samples if quick else CALIBRATING.slow_samples
    chosen = np.random.default_rng(0).permutation(known)[:count]
    search_options = replace(
        search_options, shortlist=search_options.shortlist or SEARCH_DEFAULTS.shortlist
    )
    neighbourhoods = list(search.find(search.examples, search_options, n_jobs, chosen))
    # A copy of a training sample says nothing about new images.
    kept = [
        (f, search.codes[k]) for f, k in zip(neighbourhoods, chosen, strict=True) if f.scores[0] > 0
    ]
    if len(kept) < CALIBRATING.least_samples:
        return Calibration()
    logs = np.log([neighbourhood.scores[0] for neighbourhood, _ in kept])
    level = np.median([neighbourhood.merits[0] for neighbourhood, _ in kept])
    strange = max(np.quantile(logs, CALIBRATING.ordinary), np.median(logs) + 2 * logs.std())
    usual = UsualScores(*np.exp(np.quantile(logs, [0.5, 0.9])).tolist())
    usual = usual if search.options.metric == DEFAULTS.metric else UsualScores()
    sharpness, others = _likeliest(kept, level + _OTHERS)
    return Calibration(sharpness, others, float(np.exp(strange)), usual)


def _likeliest(trials: list[tuple[Neighbourhood, int]], others: np.ndarray) -> tuple[float, float]:
    """The pair that best says whether each prediction is right, with a prior for few mistakes."""
    total = -((np.log(_SHARPNESSES / CALIBRATING.sharpness) / CALIBRATING.doubt) ** 2)[:, None] / 2
    total = total - 0.05 * (others - others[0])
    for neighbourhood, truth in trials:
        behind = _SHARPNESSES[:, None] * (neighbourhood.merits - neighbourhood.merits[0])
        rivals = np.exp(behind[:, 1:]).sum(axis=1, keepdims=True) + np.zeros(len(others))
        if len(neighbourhood.classes) > len(neighbourhood.merits):
            rivals += np.exp(
                (_SHARPNESSES[:, None] * (others - neighbourhood.merits[0])).clip(max=50)
            )
        chance = (1 if neighbourhood.classes[0] == truth else rivals) / (1 + rivals)
        total += np.log(chance + CALIBRATING.mislabelled)
    k, j = np.unravel_index(total.argmax(), total.shape)
    return float(_SHARPNESSES[k]), float(others[j])
