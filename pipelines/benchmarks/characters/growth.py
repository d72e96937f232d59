"""Error and processor time by the number of examples a class, beside a trained CNN."""

import json
import subprocess
import tempfile
from pathlib import Path

import cv2
import numpy as np

from pipelines.benchmarks.characters import sets
from pipelines.benchmarks.characters.outcomes import matching_alone, outcomes
from pipelines.benchmarks.harness import Run, percent, rounded
from pipelines.benchmarks.peers import python_of

CNN_SIDE = 40  # px, at most
# Each set's title, the number of its classes that are used, and the numbers of examples a class.
# The last is all of them, and is their mean where the classes are uneven.
PLANS = {
    "arabic": ("Arabic letters", None, (1, 3, 10, 40)),
    "kanji": ("The first 100 kanji", 100, (1, 3, 16)),
    "oracle": ("Oracle-MNIST", None, (1, 3, 10, 40, 250)),
}


def cnn(trial: sets.Trial) -> list[float]:
    """Its error, seconds of training, and ms a query."""
    train, labels, test, truth = trial
    classes, codes = np.unique(labels, return_inverse=True)
    size = (min(len(train[0]), CNN_SIDE),) * 2
    train, test = (
        [cv2.resize(np.asarray(image), size, interpolation=cv2.INTER_AREA) for image in images]
        for images in (train, test)
    )
    with tempfile.TemporaryDirectory() as folder:
        np.savez(archive := Path(folder) / "trial.npz", train=train, codes=codes, test=test)
        command = [python_of("cnn"), Path(__file__).with_name("cnn_peer.py"), archive]
        guesses, training, testing = json.loads(subprocess.check_output(command))
    return [np.mean(classes[guesses] != truth), training, 1000 * testing / len(truth)]


def rows(run: Run, name: str, curves: dict) -> list[list]:
    title, classes, sizes = PLANS[name]
    whole = sets.first_classes(sets.EXPERIMENTS[name].trials(run.data)[0], classes)
    outcomes(sets.first_of_each(whole, 1))  # compiles
    table, errors = [], []
    for each in sizes:
        trial = whole if each == sizes[-1] else sets.first_of_each(whole, each)
        (error, training, query_ms), ours = run.kept(cnn)(trial), outcomes(trial, n_jobs=1)
        alone = matching_alone(ours.model, trial).mean(), ours.first_stage_wrong.mean()
        errors.append([ours.wrong.mean(), error])
        run.figure(f"{name}, {each}", percent(ours.wrong.mean()))
        run.figure(f"{name}, {each}, CNN", percent(error))
        times = map(rounded, (ours.fit_seconds, training, ours.query_ms, query_ms))
        table.append([title, each, *map(percent, (ours.wrong.mean(), *alone, error)), *times])
    run.figure(f"{name}, a query against the CNN's", rounded(ours.query_ms / query_ms))
    ours, theirs = 100 * np.transpose(errors)
    curves[title] = {"vision-gm": (sizes, ours), "CNN": (sizes, theirs)}
    return table


def measure(run: Run) -> None:
    curves: dict = {}
    present = [name for name in PLANS if run.has(sets.EXPERIMENTS[name].folder)]
    table = [row for name in present for row in rows(run, name, curves)]
    errors = ["Error", "Matching alone", "First stage alone", "The CNN's error"]
    times = ["Fitting (s)", "The CNN's", "A query (ms)", "The CNN's"]
    run.table("growth", ["Set", "Examples a class", *errors, *times], table)
    if curves:
        run.plot(
            "growth.png", curves, "examples a class", "error (%)", in_manual=True, xscale="log"
        )
