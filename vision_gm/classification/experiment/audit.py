"""Find the examples whose labels are doubtful, for ``vision-gm classify audit``.

Every example is classified by the others, with its own label hidden. The lower the probability that
its label then gets, the more suspect the label is.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vision_gm.classification.examples import Examples
from vision_gm.classification.neighbours.search import Neighbourhood, NeighbourSearch
from vision_gm.classification.neighbours.size_and_place import FramingModel
from vision_gm.classification.neighbours.trials import MAX_TRIALS, calibrate, run_trials
from vision_gm.classification.parameters import SEARCH_DEFAULTS, ScoreOptions
from vision_gm.errors import InputError


class Verdict(NamedTuple):
    """What the other examples say about one example's label."""

    example: int  # its index
    prediction: str
    confidence: float  # the probability of the prediction
    label_probability: float | None  # None if no other example has its label
    nearest: int  # the index of the nearest example of the predicted class
    score: float  # the score against that example


def audit_labels(examples: Examples, options: ScoreOptions, n_jobs: int) -> list[Verdict]:
    """Return a verdict on every example's label, with the most suspect first.

    Those that the others give another class come first, by the probability of their own label.
    Then come those that are alone in their class, which may be misspelt, and then the rest.
    `InputError` is raised unless there are two classes, of which one has several examples.
    """
    # Copies with one label would vouch for each other, so one of them is judged for all.
    copies = defaultdict(list)
    for index, key in enumerate(examples.characters.gather("keys")):
        copies[key, examples.labels[index]].append(index)
    members = list(copies.values())
    distinct = examples.subset(np.array([first for first, *_ in members]))
    return [
        verdict._replace(example=index, nearest=members[verdict.nearest][0])
        for verdict in _audit_distinct(distinct, options, n_jobs)
        for index in members[verdict.example]
    ]


def _audit_distinct(examples: Examples, options: ScoreOptions, n_jobs: int) -> list[Verdict]:
    """Return the ranked verdicts on examples of which no two have the same ink and label."""
    classes, codes = np.unique(examples.labels, return_inverse=True)
    is_alone = np.bincount(codes)[codes] == 1
    if len(classes) < 2 or is_alone.all():
        raise InputError("an audit needs two classes or more, and several examples of a class")
    held_out = np.random.default_rng(0).permutation(np.flatnonzero(~is_alone))
    search = NeighbourSearch.fit(examples.characters, codes, options, held_out)
    framing_model = FramingModel.fit(examples.characters, codes)
    trials = run_trials(search, held_out, framing_model, SEARCH_DEFAULTS, n_jobs)
    calibration = calibrate(search, trials[:MAX_TRIALS])

    def judge(example: int, found: Neighbourhood, framing: np.ndarray | float) -> Verdict:
        """Return the verdict on an example, from the neighbours found without it."""
        found = calibration.combine_cues(found, framing)
        probabilities = calibration.probabilities(found)
        # A label that the search did not even list is no likelier than the last that it did.
        of_label = float(
            probabilities[found.classes == codes[example]].sum() or probabilities.min()
        )
        nearest = np.argmax(codes[found.neighbours] == found.classes[0])
        return Verdict(
            example=example,
            prediction=str(classes[found.classes[0]]),
            confidence=float(probabilities[0]),
            label_probability=None if is_alone[example] else of_label,
            nearest=int(found.neighbours[nearest]),
            score=float(found.scores[nearest]),
        )

    verdicts = [
        judge(example, trial.neighbourhood, trial.framing)
        for example, trial in zip(held_out.tolist(), trials, strict=True)
    ]
    for example in np.flatnonzero(is_alone).tolist():
        others = replace(search, allowed=np.arange(len(classes)) != codes[example])
        [found] = others.find(examples.characters, SEARCH_DEFAULTS, 1, np.array([example]))
        verdicts.append(judge(example, found, 0.0))

    def suspicion_rank(verdict: Verdict) -> tuple[int, float, float]:
        """Return a key by which the most suspect verdict sorts first."""
        if verdict.label_probability is None:
            return 1, 0.0, -verdict.confidence
        agrees = verdict.prediction == str(examples.labels[verdict.example])
        return 2 if agrees else 0, verdict.label_probability, -verdict.confidence

    return sorted(verdicts, key=suspicion_rank)
