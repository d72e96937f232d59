"""Fitting, loading and queries by the size of the training set, each in a process of its own.

Sets larger than the Kuzushiji kanji are filled up with randomly warped copies of those, and their
classes with mirrored and turned ones. --earlier names a checkout of another release to compare.
"""

import os
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np

from pipelines.benchmarks.characters import sets
from pipelines.benchmarks.harness import arguments, print_table, timed

QUERIES = """
import sys, time, numpy as np, vision_gm as vg
images, classifier = np.load(sys.argv[2]), vg.GraphMatchingClassifier
classifier().fit(images[:9], [0, 1, 2] * 3).predict(images[9:12])
start = time.perf_counter(); model = classifier.load(sys.argv[1]); model.predict(images[:1])
middle = time.perf_counter(); model.predict(images[1:])
print(middle - start, 1000 * (time.perf_counter() - middle) / (len(images) - 1))
"""


def write_set(folder: Path, count: int) -> None:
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


def measure(checkout: Path, folder: Path, count: int) -> list:
    model, queries = folder / "model.npz", folder / "queries.npy"
    known = np.isin(answers, np.sort(labels)[:count])
    np.save(queries, np.array(tests)[known][:: max(known.sum() // args.queries, 1)])
    command = [sys.executable, "-m", "vision_gm", "classify", "fit", folder / "set", "-o", model]
    process = subprocess.Popen(
        command, cwd=checkout, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    (_, _, usage), seconds = timed(os.wait4, process.pid, 0)
    times = subprocess.check_output([sys.executable, "-c", QUERIES, model, queries], cwd=checkout)
    return [seconds, usage.ru_maxrss / 1024, model.stat().st_size / 1e6, *map(float, times.split())]


def rows(count: int) -> list[list]:
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "set").mkdir()
        write_set(Path(name) / "set", count)
        checkouts = {"this": Path(__file__).resolve().parents[3]}
        checkouts |= {"earlier": args.earlier} if args.earlier and count <= len(images) else {}
        return [[count, k, *measure(path, Path(name), count)] for k, path in checkouts.items()]


args = arguments(__doc__, "kuzushiji/", sizes="4000,13000,600000", queries=100, earlier=None)
images, labels, tests, answers = sets.kanji(args.data)[0]
shown = [image.any() for image in images]
images, labels = np.array(images)[shown], labels[shown]
print_table(
    [
        "samples",
        "release",
        "fit (s)",
        "peak MB",
        "file MB",
        "load and first query (s)",
        "query (ms)",
    ],
    (row for count in args.sizes.split(",") for row in rows(int(count))),
)
