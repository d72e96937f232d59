"""Whole commands, first with nothing compiled and then again, beside the peer's whole process.

--peer names the Python of an environment with retinalysis-registration, and --earlier a checkout
of another release to time in the same way.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from pipelines.benchmarks.harness import arguments, print_table, timed
from pipelines.benchmarks.retina.sets import scored_pairs

ROOT = Path(__file__).resolve().parents[2]
PEER = (
    "import sys; from rtnls_registration import Registration, open_image;"
    "Registration()(open_image(sys.argv[2]), open_image(sys.argv[1]))"
)

args = arguments(__doc__, "FIRE", peer=None, earlier=None, repeats=3)
pair = scored_pairs(args.data.absolute())[0]
COMMANDS = {
    "register": ["register", pair.fixed, pair.moving, "-o", "{}/out"],
    "classify predict": [
        "classify", "predict", ROOT / "tests/frozen/classifier-1.npz", ROOT / "data/characters",
    ],
    "match": ["match", ROOT / "data/ring.txt", ROOT / "data/ring-shuffled.csv"],
    "demo": ["demo", "-o", "{}/out"],
}  # fmt: skip


def seconds(command: list, **options: object) -> float:
    return timed(subprocess.run, command, capture_output=True, check=True, **options)[1]


def first_and_later(words: list, checkout: Path) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "vision_gm", *(str(w).format(folder) for w in words)]
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache", "VISION_GM_CACHE": ""}
        runs = [seconds(command, cwd=checkout, env=environment) for _ in range(1 + args.repeats)]
    return [runs[0], np.median(runs[1:])]


if args.peer:
    runs = [seconds([args.peer, "-c", PEER, pair.fixed, pair.moving]) for _ in range(args.repeats)]
    print(f"the peer's whole process: {np.median(runs):.2f} s")
checkouts = [ROOT, *filter(None, [args.earlier])]
print_table(
    ["seconds", "first", "later", *["earlier release, first", "later"] * bool(args.earlier)],
    (
        [name, *(t for checkout in checkouts for t in first_and_later(words, checkout))]
        for name, words in COMMANDS.items()
    ),
)
