"""Error of the default classifier beside that of each of its parts, and its calibration."""

import numpy as np

from pipelines.benchmarks.characters.outcomes import matching_alone, outcomes
from pipelines.benchmarks.characters.sets import EXPERIMENTS, Trial
from pipelines.benchmarks.harness import Run, percent

RAW = ("letters", "dig", "copiale")  # on which the labels alone are tried too
PLOTTED = ("kanji", "kmnist", "oracle")
MOST_PAIRS = 500_000  # that are matched for the column of the matching alone
REJECTED = np.arange(0, 51, 5)  # per cent


def calibration_error(confidence: np.ndarray, wrong: np.ndarray) -> float:
    """The expected one, over ten bins."""
    gaps = np.bincount((10 * confidence).astype(int).clip(0, 9), confidence - 1 + wrong)
    return np.abs(gaps).sum() / len(wrong)


def errors_after_rejection(confidence: np.ndarray, wrong: np.ndarray) -> np.ndarray:
    kept = np.cumsum(wrong[np.argsort(-confidence)]) / np.arange(1, len(wrong) + 1)
    return 100 * kept[((1 - REJECTED / 100) * len(kept)).astype(int) - 1]


def row(run: Run, name: str, trials: list[Trial], curves: dict) -> list:
    experiment, results = EXPERIMENTS[name], [outcomes(trial) for trial in trials]
    confidence, wrong, first_stage_wrong = np.hstack([result[:3] for result in results])
    alone = ""
    if sum(len(trial[0]) * len(trial[2]) for trial in trials) <= MOST_PAIRS:
        each = [matching_alone(r.model, trial) for r, trial in zip(results, trials, strict=True)]
        alone = percent(np.concatenate(each).mean())
    if name in PLOTTED:
        curves[experiment.title] = REJECTED, errors_after_rejection(confidence, wrong)
    if name in RAW:
        labels = outcomes(trials[0], method="labels").wrong
        run.figure(f"{name}, labels alone", percent(labels.mean()))
    if name == "arabic":
        run.figure("arabic, odd tests", percent(wrong[1::2].mean()))
    run.figure(name, percent(wrong.mean()))
    described = [experiment.title, f"{len(trials[0][0]):,}", f"{len(wrong):,}", experiment.tuned_on]
    errors = [percent(wrong.mean()), alone, percent(first_stage_wrong.mean())]
    return [*described, *errors, f"{calibration_error(confidence, wrong):.3f}"]


def measure(run: Run) -> None:
    curves: dict = {}
    rows = [
        row(run, name, experiment.trials(run.data), curves)
        for name, experiment in EXPERIMENTS.items()
        if run.has(experiment.folder)
    ]
    columns = ["Error", "Matching alone", "First stage alone", "Calibration error"]
    run.table("errors", ["Set", "Examples", "Test images", "Tuned on", *columns], rows)
    axes = "least confident images rejected (%)", "error (%)"
    run.plot("rejection-by-set.png", {"": curves}, *axes, in_manual=True)
