"""Error and processor time by the examples a class, beside the matching alone and a trained CNN.

--peer names a Python that has PyTorch. The CNN's results are kept in the output folder and reused.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import cv2
import numpy as np

from pipelines.benchmarks.characters import sets
from pipelines.benchmarks.characters.outcomes import outcomes
from pipelines.benchmarks.harness import arguments, plot, print_table

CNN_SIDE = 40  # px, at most


def cnn(name: str, trial: sets.Trial) -> list[float]:
    """Its error (%), seconds of training, and ms a query."""
    train, labels, test, truth = trial
    classes, codes = np.unique(labels, return_inverse=True)
    kept = args.output / f"cnn {name} {len(train)}.json"
    if not kept.exists():
        if not args.peer:
            return [np.nan] * 3
        size = (min(len(train[0]), CNN_SIDE),) * 2
        train, test = (
            [cv2.resize(np.asarray(image), size, interpolation=cv2.INTER_AREA) for image in images]
            for images in (train, test)
        )
        with tempfile.TemporaryDirectory() as folder:
            np.savez(archive := Path(folder) / "trial.npz", train=train, codes=codes, test=test)
            script = Path(__file__).with_name("cnn_peer.py")
            kept.write_bytes(subprocess.check_output([args.peer, script, archive]))
    guesses, training, testing = json.loads(kept.read_text())
    return [100 * np.mean(classes[guesses] != truth), training, 1000 * testing / len(truth)]


def row(name: str, trial: sets.Trial, each: int) -> list:
    trial = sets.first_of_each(trial, each)
    peer = cnn(name, trial)
    ours = outcomes(trial, n_jobs=1)
    errors = [100 * ours.wrong.mean(), 100 * ours.matching_wrong.mean(), peer[0]]
    for label, error in zip(("vision-gm", "its matching alone", "CNN"), errors, strict=True):
        counts, values = curves.setdefault(name, {}).setdefault(label, ([], []))
        counts.append(each)
        values.append(error)
    return [name, each, *errors, ours.fit_seconds, peer[1], ours.query_ms, peer[2]]


args, curves = arguments(__doc__, "the folder that holds the character sets", peer=None), {}
args.output.mkdir(parents=True, exist_ok=True)
experiments = {
    "Arabic letters": (sets.arabic(args.data / "arabic")[0], (1, 3, 10, 40)),
    "100 kanji": (sets.first_classes(sets.kanji(args.data / "kuzushiji")[0], 100), (1, 3, 16)),
    "Oracle-MNIST": (sets.oracle(args.data / "oracle")[0], (1, 3, 10, 40, 250)),
}
errors = ["error (%)", "matching alone", "CNN"]
print_table(
    ["", "a class", *errors, "fit (s)", "CNN", "query (ms)", "CNN"],
    (row(name, trial, each) for name, (trial, sizes) in experiments.items() for each in sizes),
)
plot(args.output / "growth.png", curves, "examples a class", "error (%)", xscale="log")
