"""Turning merits into probabilities, by classifying some training samples without themselves."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vision_gm.classification.library import Finding, Library
from vision_gm.classification.settings import CALIBRATING, POLICY, Policy
from vision_gm.matching.methods import METHODS

_SHARPNESSES = np.geomspace(2, 80, 33)
_OTHERS = np.linspace(-2.5, 2.5, 41)


class Calibration(NamedTuple):
    """A class's odds are exp(sharpness * merit). Those that were not matched share one merit."""

    sharpness: float = CALIBRATING.sharpness
    others: float = -9.0
    strange_score: float | None = None  # an image whose best score is above this is like no class

    def chances(self, finding: Finding) -> np.ndarray:
        """Of `finding.classes`, falling. They sum to 1."""
        spare = len(finding.classes) - len(finding.merits)
        logits = self.sharpness * (np.r_[finding.merits, self.others] - finding.merits[0])
        odds, rest = np.exp(logits[:-1]), np.exp(min(logits[-1], 50))
        # The unmatched share theirs as 1, 1/2, 1/3 ..., but none passes the prediction.
        shares = 1 / np.arange(1.0, spare + 1)
        odds = np.r_[odds, np.minimum(rest * shares / (shares.sum() or 1), 0.99)]
        return odds / odds.sum()


def calibrate(library: Library, policy: Policy, n_jobs: int) -> Calibration:
    sizes = np.bincount(library.codes)
    known = np.flatnonzero(sizes[library.codes] > 1)
    if len(known) < CALIBRATING.least_samples or policy.weights == "uniform":
        return Calibration()
    quick = library.options.metric == "warp" and METHODS[library.options.method].solve_stack
    count = CALIBRATING.samples if quick else CALIBRATING.slow_samples
    chosen = np.random.default_rng(0).permutation(known)[:count]
    policy = replace(policy, shortlist=policy.shortlist or POLICY.shortlist)
    findings = list(library.search(library.shelf, policy, n_jobs, chosen))
    # A copy of a training sample says nothing about new images.
    kept = [(f, library.codes[k]) for f, k in zip(findings, chosen, strict=True) if f.scores[0] > 0]
    if len(kept) < CALIBRATING.least_samples:
        return Calibration()
    logs = np.log([finding.scores[0] for finding, _ in kept])
    level = np.median([finding.merits[0] for finding, _ in kept])
    strange = max(np.quantile(logs, CALIBRATING.ordinary), np.median(logs) + 2 * logs.std())
    sharpness, others = _likeliest(kept, level + _OTHERS)
    return Calibration(sharpness, others, float(np.exp(strange)))


def _likeliest(trials: list[tuple[Finding, int]], others: np.ndarray) -> tuple[float, float]:
    """The pair that best says whether each prediction is right, with a prior for few mistakes."""
    total = -((np.log(_SHARPNESSES / CALIBRATING.sharpness) / CALIBRATING.doubt) ** 2)[:, None] / 2
    total = total - 0.05 * (others - others[0])
    for finding, truth in trials:
        behind = _SHARPNESSES[:, None] * (finding.merits - finding.merits[0])
        rivals = np.exp(behind[:, 1:]).sum(axis=1, keepdims=True) + np.zeros(len(others))
        if len(finding.classes) > len(finding.merits):
            rivals += np.exp((_SHARPNESSES[:, None] * (others - finding.merits[0])).clip(max=50))
        chance = (1 if finding.classes[0] == truth else rivals) / (1 + rivals)
        total += np.log(chance + CALIBRATING.mislabelled)
    k, j = np.unravel_index(total.argmax(), total.shape)
    return float(_SHARPNESSES[k]), float(others[j])
