"""Throughput of `vision-gm batch` by workers and by size, its memory, and the time of --help."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import cv2

from pipelines.benchmarks.harness import arguments, print_table, timed
from pipelines.benchmarks.retina.sets import scored_pairs

COMMAND = [sys.executable, "-m", "vision_gm"]


def batch(images: list[Path], count: int, jobs: int) -> tuple[float, float]:
    """The seconds, and the peak megabytes of the largest process."""
    with tempfile.TemporaryDirectory() as folder:
        for k in range(2 * count):
            os.link(images[k % len(images)], Path(folder) / f"{k // 2}_{k % 2 + 1}.jpg")
        command = [*COMMAND, "batch", folder, "-o", f"{folder}/out", "--jobs", str(jobs)]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        (_, status, usage), seconds = timed(os.wait4, process.pid, 0)
    if status:
        raise SystemExit("the batch did not register every pair")
    return seconds, usage.ru_maxrss / 1024


args = arguments(__doc__, "FIRE", pairs=16)
with tempfile.TemporaryDirectory() as store:
    images = []
    for pair in scored_pairs(args.data)[::6]:
        for path in (pair.fixed, pair.moving):
            images.append(Path(store) / f"{len(images)}.jpg")
            cv2.imwrite(images[-1], cv2.imread(path, cv2.IMREAD_REDUCED_COLOR_2))
    batch(images, 1, 1)
    plans = [(args.pairs, 2), (10 * args.pairs, 2), (10 * args.pairs, 1)]
    runs = [batch(images, *plan) for plan in plans]
print_table(
    ["pairs", "workers", "seconds", "peak MB"], ([*p, *r] for p, r in zip(plans, runs, strict=True))
)
print(f"\ntwo workers against one: {runs[2][0] / runs[1][0]:.2f} x the throughput")
longer, larger = (big / small for small, big in zip(runs[0], runs[1], strict=True))
print(f"ten times the pairs: {longer:.1f} x the time, {larger:.2f} x the memory")
usage, numpy = (
    min(timed(subprocess.run, command, capture_output=True, check=True)[1] for _ in range(7))
    for command in ([*COMMAND, "--help"], [sys.executable, "-c", "import numpy"])
)
print(f"--help: {usage / numpy:.2f} x the time of importing NumPy")
