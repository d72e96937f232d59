"""Queries against release 0.3.0, calibration from few examples, audits, and clustering."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score

from pipelines.benchmarks.characters import sets
from pipelines.benchmarks.characters.accuracy import calibration_error
from pipelines.benchmarks.characters.outcomes import outcomes
from pipelines.benchmarks.harness import ROOT, Run, command_cost, on_all_cores, percent, rounded
from vision_gm.classification.examples import Examples
from vision_gm.classification.experiment.audit import audit_labels
from vision_gm.classification.image_readings import read_and_pack
from vision_gm.classification.parameters import SCORE_DEFAULTS
from vision_gm.classification.piles.clustering import cluster_pile
from vision_gm.classification.piles.pile import Pile

RELEASE = "aee72a7"  # the commit of 0.3.0
EXAMPLES, QUERIES = 4000, 1000
# It prints the error, and the processor's milliseconds for a query, at best of four passes.
QUERY_PROGRAM = """
import sys, time, warnings, numpy as np, vision_gm as vg
warnings.simplefilter("ignore")
data = np.load(sys.argv[1])
model = vg.GraphMatchingClassifier().fit(data["train"], data["labels"]).set_params(n_jobs=1)
test, times = data["test"], []
for _ in range(4):
    start = time.process_time()
    guesses = model.predict(test)
    times.append(time.process_time() - start)
print(np.mean(guesses != data["truth"]), 1000 * min(times) / len(test))
"""
DRAWS, DRAWN_TESTS = 3, 400
PLANTED = 10  # wrong labels
# The sets for calibration, audits and clusters, and the number of their classes that are used.
FEW = {"mnist": None, "kmnist": None, "arabic": None, "kanji": 30, "oracle": None, "papyri": None}


def trial_of(data: Path, name: str, classes: int | None) -> sets.Trial:
    return sets.first_classes(sets.EXPERIMENTS[name].trials(data)[0], classes)


def query_row(run: Run, name: str, classes: int | None, folder: Path) -> list:
    """Both versions fit the same examples, and then answer the same queries on one thread."""
    train, labels, test, truth = trial_of(run.data, name, classes)
    order = np.random.default_rng(run.seed).permutation(len(train))
    kept = [k for k in order if train[k].any()][:EXAMPLES]
    arrays = {"train": np.array(train)[kept], "labels": labels[kept]}
    np.savez(folder / "trial.npz", **arrays, test=test[:QUERIES], truth=truth[:QUERIES])
    results = []
    for code in (folder / "release", ROOT):
        command = [sys.executable, "-c", QUERY_PROGRAM, folder / "trial.npz"]
        environment = os.environ | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1"}
        printed = subprocess.check_output(command, cwd=folder, env=environment)
        results.append([float(word) for word in printed.split()])
    (old_error, old_ms), (error, ms) = results
    run.figure(f"{name}, a query against 0.3.0", rounded(ms / old_ms))
    title = sets.EXPERIMENTS[name].title.split(",")[0]
    times = map(rounded, (ms, old_ms, ms / old_ms))
    return [title, len(np.unique(labels[kept])), percent(error), percent(old_error), *times]


def few_examples_row(data: Path, name: str, seed: int) -> list:
    """Calibration at five a class over several draws, an audit, and a clustering of one set."""
    train, labels, test, truth = trial_of(data, name, FEW[name])
    rng = np.random.default_rng(seed)

    def drawn(each: int) -> tuple[list, np.ndarray]:
        order = rng.permutation(len(train))
        return sets.first_of_each(([train[k] for k in order], labels[order]), each)

    results = []
    for _ in range(DRAWS):
        asked = rng.permutation(len(test))[:DRAWN_TESTS]
        results.append(outcomes((*drawn(5), [test[k] for k in asked], truth[asked]), n_jobs=1)[:2])
    confidence, wrong = np.hstack(results)
    by_chance = np.mean(
        [calibration_error(confidence, rng.random(len(wrong)) > confidence) for _ in range(200)]
    )

    images, true_labels = drawn(16)
    classes, codes = np.unique(true_labels, return_inverse=True)
    characters = read_and_pack([(image, "") for image in images], SCORE_DEFAULTS)
    planted = rng.permutation(len(codes))[:PLANTED]
    codes[planted] = (codes[planted] + rng.integers(1, len(classes), PLANTED)) % len(classes)
    verdicts = audit_labels(Examples(characters, codes, [""] * len(codes)), SCORE_DEFAULTS, 1)
    found = np.isin([verdict.example for verdict in verdicts[:15]], planted).sum()
    clusters = cluster_pile(Pile.fit(characters, SCORE_DEFAULTS), len(classes), 1)
    return [
        sets.EXPERIMENTS[name].title.split(",")[0],
        len(classes),
        percent(wrong.mean()),
        f"{calibration_error(confidence, wrong):.3f}",
        f"{by_chance:.3f}",
        f"{found} of {PLANTED}",
        f"{adjusted_rand_score(true_labels, clusters.numbers):.2f}",
    ]


def clustering_row(run: Run, count: int, folder: Path) -> list[float]:
    """The seconds and megabytes of the command, on so many of the kanji."""
    images = [image for image in trial_of(run.data, "kanji", None)[0] if image.any()]
    np.savez(folder / "pile.npz", images=images[:count])
    words = "classify", "cluster", folder / "pile.npz", "--clusters", 60, "-o", folder / f"{count}"
    return list(command_cost(*words))


def measure(run: Run) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "release").mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE, "vision_gm"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder / "release", check=True)
        plans = ("kanji", 250), ("kmnist", None), ("mnist", None)
        columns = ["Error", "Error of 0.3.0", "A query (ms)", "In 0.3.0 (ms)", "Ratio"]
        rows = (query_row(run, *plan, folder) for plan in plans)
        run.table("queries", ["Set", "Classes", *columns], rows)

        costs = {count: clustering_row(run, count, folder) for count in (1000, 10_000)}
        sizes = ([f"{count:,}", *map(rounded, cost)] for count, cost in costs.items())
        run.table("clustering", ["Images", "Seconds", "Peak MB"], sizes)
        run.figure("clustering, ten times the images", rounded(costs[10_000][0] / costs[1000][0]))

    table = on_all_cores(few_examples_row, ((run.data, name, run.seed) for name in FEW))
    columns = [
        "Error",
        "Calibration error",
        "By chance",
        "Wrong labels found",
        "Adjusted Rand index",
    ]
    run.table("few", ["Set", "Classes", *columns], table)
