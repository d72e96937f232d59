"""Fitting, loading and queries by the size of the training set, each in a process of its own.

Sets larger than the Kuzushiji kanji are filled up with randomly warped copies of those, and their
classes with mirrored and turned ones.
"""

import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np

from pipelines.benchmarks.characters import sets
from pipelines.benchmarks.harness import Run, command_cost, rounded

SIZES = (4_000, 13_000, 130_000)
QUERIES = """
import sys, time, numpy as np, vision_gm as vg
images, classifier = np.load(sys.argv[2]), vg.GraphMatchingClassifier
classifier().fit(images[:9], [0, 1, 2] * 3).predict(images[9:12])
start = time.perf_counter(); model = classifier.load(sys.argv[1]); model.predict(images[:1])
middle = time.perf_counter(); model.predict(images[1:])
print(middle - start, 1000 * (time.perf_counter() - middle) / (len(images) - 1))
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


def measure(run: Run) -> None:
    trial = sets.kanji(run.data / "kuzushiji")[0]
    row(trial, 200)  # compiles
    columns = ["`fit` (s)", "Peak MB", "File MB", "Loading and a first query (s)", "A query (ms)"]
    run.table("sizes", ["Examples", *columns], (row(trial, count) for count in SIZES))
