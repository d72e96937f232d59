"""`vision-gm batch` on full-sized pairs: time and memory by size and by workers, and resuming."""

import os
import subprocess
import sys
import tempfile

from pipelines.benchmarks.harness import arguments, print_table, timed
from pipelines.benchmarks.retina.sets import scored_pairs


def batch(folder: str, *options: str) -> tuple[float, float]:
    """The seconds, and the peak megabytes of the largest process."""
    command = [sys.executable, "-m", "vision_gm", "batch", folder, "-o", f"{folder}/out", *options]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    (_, status, usage), seconds = timed(os.wait4, process.pid, 0)
    if status:
        raise SystemExit("the batch did not register every pair")
    return seconds, usage.ru_maxrss / 1024


def run(count: int, *options: str) -> list:
    with tempfile.TemporaryDirectory() as folder:
        for k in range(2 * count):
            os.symlink(images[k % len(images)], f"{folder}/{k // 2}_{k % 2 + 1}.jpg")  # noqa: PTH211
        seconds, memory = batch(folder, *options)
        return [
            count,
            " ".join(options),
            seconds,
            seconds / count,
            memory,
            batch(folder, *options)[0],
        ]


args = arguments(__doc__, "FIRE", pairs=200, times=10)
images = [path.absolute() for pair in scored_pairs(args.data) for path in pair[1:3]]
plans = [
    (args.pairs, "--jobs", "1"),
    (args.pairs, "--jobs", "2"),
    (args.pairs, "--jobs", "2", "--no-warp"),
    (args.times * args.pairs, "--jobs", "2", "--no-warp"),
]
run(1)
print_table(
    ["pairs", "options", "seconds", "for each", "peak MB", "seconds to resume"],
    (run(*plan) for plan in plans),
)
