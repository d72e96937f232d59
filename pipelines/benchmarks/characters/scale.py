"""Fitting, adding, loading and queries by the size of the training set.

Sets larger than the Kuzushiji kanji are filled up with randomly warped copies of those, and their
classes with mirrored and turned ones.
"""

import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from pipelines.benchmarks.characters import sets
from pipelines.benchmarks.harness import Run, command_cost, rounded, timed
from vision_gm.classification.examples import Examples
from vision_gm.classification.image_readings import read_characters
from vision_gm.classification.model import Model
from vision_gm.classification.packed_characters import PackedCharacters
from vision_gm.classification.parameters import Parameters
from vision_gm.contours.characters.ink import UNKNOWN_MATERIAL
from vision_gm.threads import as_jobs

SIZES = (4_000, 13_000, 130_000)
REPEATS = (1, 10, 45)  # of the kanji, once they are read
QUERIES = """
import sys, time, numpy as np, vision_gm as vg
images, classifier = np.load(sys.argv[2]), vg.GraphMatchingClassifier
classifier().fit(images[:9], [0, 1, 2] * 3).predict(images[9:12])
start = time.perf_counter(); model = classifier.load(sys.argv[1]); model.predict(images[:1])
middle = time.perf_counter(); model.predict(images[1:])
end = time.perf_counter(); model.partial_fit(images[:10], model.classes_[:10])
print(middle - start, 1000 * (end - middle) / (len(images) - 1), time.perf_counter() - end)
"""


def write_set(folder: Path, images: np.ndarray, labels: np.ndarray, count: int) -> None:
    """As .gnt files, whose class codes are those of the first Chinese characters."""
    codes, rng = np.unique(labels, return_inverse=True)[1], np.random.default_rng(0)
    order = np.argsort(codes, kind="stable")
    for start in range(0, count, len(images)):
        turn = start // len(images)
        with (folder / f"{turn}.gnt").open("wb") as file:
            for k in order[: count - start]:
                image = images[k]
                if turn:
                    matrix = np.eye(2, 3) + rng.normal(0, [0.05, 0.05, 0.5], (2, 3))
                    image = cv2.warpAffine(
                        (image, image[::-1], image.T, image[:, ::-1])[turn % 4].copy(),
                        matrix,
                        (64, 64),
                    )
                code = chr(0x4E00 + codes[k] + 1000 * (turn % 4)).encode("gbk")
                file.write(struct.pack("<I2sHH", 10 + image.size, code, 64, 64) + image.tobytes())


def row(trial: sets.Trial, count: int) -> list:
    images, labels, tests, answers = trial
    shown = [image.any() for image in images]
    known = np.isin(answers, np.sort(labels)[:count])
    with tempfile.TemporaryDirectory() as name:
        folder, model, queries = (Path(name, part) for part in ("set", "model.npz", "queries.npy"))
        folder.mkdir()
        write_set(folder, np.array(images)[shown], labels[shown], count)
        np.save(queries, np.array(tests)[known][:: max(known.sum() // 200, 1)])
        fitting = command_cost("classify", "fit", folder, "-o", model)
        times = subprocess.check_output([sys.executable, "-c", QUERIES, model, queries])
        size = model.stat().st_size / 1e6
    return [f"{count:,}", *map(rounded, (*fitting, size, *map(float, times.split())))]


def learning_rows(trial: sets.Trial) -> Iterator[list]:
    """All of `fit` but the reading, which takes the same time for each image however many."""
    parameters = Parameters.of({})
    named = [(image, "") for image in trial[0]]
    readings = read_characters(named, parameters.options, UNKNOWN_MATERIAL, as_jobs(-1))
    examples = Examples.from_readings(
        readings, trial[1], [""] * len(named), parameters.options, as_jobs(-1)
    )
    codes = np.unique(examples.labels, return_inverse=True)[1]
    for repeats in REPEATS:
        every = PackedCharacters(examples.characters.blocks * repeats)
        classes = np.concatenate([codes + 1000 * (turn % 4) for turn in range(repeats)])
        model, seconds = timed(Model.fit, Examples(every, classes, [""] * len(every)), parameters)
        counts = f"{len(every):,}", f"{len(model.classes):,}"
        yield [*counts, rounded(seconds), rounded(1000 * seconds / len(every))]


def measure(run: Run) -> None:
    trial = sets.kanji(run.data / "kuzushiji")[0]
    row(trial, 200)  # compiles
    columns = ["`fit` (s)", "Peak MB", "File MB", "Loading and a first query (s)", "A query (ms)"]
    columns = ["Examples", *columns, "`partial_fit` of ten (s)"]
    run.table("sizes", columns, (row(trial, count) for count in SIZES))
    run.table("learning", ["Examples", "Classes", "Seconds", "ms each"], learning_rows(trial))
