"""Time and memory of registration on one core, beside the peer, JPEG decoding and cv2.remap."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
from PIL import Image

import vision_gm as vg
from pipelines.benchmarks.harness import Run, rounded, timed, use_one_core
from pipelines.benchmarks.retina.sets import Peer, ScoredPair, ridb_eyes, scored_pairs
from vision_gm.threads import single_threaded

PEAK = (
    "import sys, vision_gm as vg; vg.register(*sys.argv[1:]).warp(sys.argv[2]);"
    "print(*(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"
)
# Only every so many pairs are also timed as progressive JPEGs, since the peer is slow.
PROGRESSIVE_STEP = 5
OURS, PEER, DECODING = "`ga`", "The peer", "Decoding the two JPEGs at half size"
Clock = Callable[[ScoredPair], float]


def decoding(pair: ScoredPair) -> float:
    return sum(timed(cv2.imread, path, cv2.IMREAD_REDUCED_COLOR_2)[1] for path in pair[1:3])


def as_progressive(pair: ScoredPair, folder: Path) -> ScoredPair:
    """Save a pair's images in `folder` as progressive JPEGs, and return the pair of those copies.

    FIRE's files are baseline JPEGs. The copies keep their quantisation tables and subsampling.
    """
    fixed, moving = (folder / f"{pair.id}_{k}.jpg" for k in (1, 2))
    for original, copy in ((pair.fixed, fixed), (pair.moving, moving)):
        with Image.open(original) as image:
            image.save(copy, quality="keep", progressive=True)
    return pair._replace(fixed=fixed, moving=moving)


def seconds_by_clock(clocks: dict[str, Clock], pairs: list[ScoredPair]) -> dict[str, np.ndarray]:
    """Return the seconds that each clock measures for every pair, running the clocks in turn."""
    seconds = np.array([[clock(pair) for clock in clocks.values()] for pair in pairs])
    return dict(zip(clocks, seconds.T, strict=True))


def warm_pairs(run: Run, pairs: list[ScoredPair]) -> None:
    """Time all pairs as published, and a sample of them as progressive JPEGs too."""
    with Peer() as peer, TemporaryDirectory() as folder:
        clocks = {
            OURS: lambda pair: timed(pair.registered)[1],
            "`path`": lambda pair: timed(pair.registered, method="path")[1],
            PEER: lambda pair: peer.register(pair)[1],
            DECODING: decoding,
        }
        seconds_by_clock(clocks, pairs[:1])  # This round only warms everything up.
        baseline = seconds_by_clock(clocks, pairs)
        copies = [as_progressive(pair, Path(folder)) for pair in pairs[::PROGRESSIVE_STEP]]
        compared = {name: clocks[name] for name in (OURS, PEER, DECODING)}
        progressive = seconds_by_clock(compared, copies)

    small = np.array([pair.id[0] == "P" for pair in pairs])
    ours = baseline[OURS].mean()
    rows = (
        [
            name,
            *map(rounded, (own.mean(), own[small].mean(), own[~small].mean(), own.mean() / ours)),
        ]
        for name, own in baseline.items()
    )
    run.table("pair", ["", "Seconds a pair", "Small overlaps", "The rest", "Against `ga`"], rows)
    run.figure("the peer against ours", rounded(baseline[PEER].mean() / ours))

    rows = (
        [name, rounded(baseline[name][::PROGRESSIVE_STEP].mean()), rounded(own.mean())]
        for name, own in progressive.items()
    )
    run.table("encodings", ["Seconds a pair", "Baseline JPEG", "Progressive JPEG"], rows)
    ratio = progressive[PEER].mean() / progressive[OURS].mean()
    run.figure("the peer against ours, progressive", rounded(ratio))


def refusals(run: Run) -> None:
    eyes = ridb_eyes(run.data)
    same = [timed(vg.register, eye[0], other)[1] for eye in eyes for other in eye[1:3]]
    others = [timed(vg.register, eye[0], eyes[k - 1][1])[1] for k, eye in enumerate(eyes)]
    run.figure("a refusal against a success", rounded(np.mean(others) / np.mean(same)))


def warping(pair: ScoredPair) -> tuple[float, float, float]:
    """The seconds of a warp and of a bare remap, and the warp's largest miss."""
    result, image = pair.registered(), cv2.imread(pair.moving)
    grid = np.indices(image.shape[:2], np.float32)[::-1].transpose(1, 2, 0).copy()
    sources = result.warp(grid, fill=-1)
    warp = min(timed(result.warp, image)[1] for _ in range(4))
    remap = min(timed(cv2.remap, image, sources, None, cv2.INTER_LINEAR)[1] for _ in range(4))
    exact = result.transform.inverse(grid[::13, ::13].reshape(-1, 2))
    inside = ((exact > 1) & (exact < np.array(image.shape[1::-1]) - 2)).all(axis=1)
    misses = np.linalg.norm(sources[::13, ::13].reshape(-1, 2) - exact, axis=1)
    return warp, remap, misses[inside].max()


def measure(run: Run) -> None:
    use_one_core()
    pairs = scored_pairs(run.data, "fire")
    with single_threaded():
        warm_pairs(run, pairs)
        refusals(run)
        warp, remap, misses = np.array([warping(pair) for pair in pairs[::6]]).T
    run.figure("warp against remap", rounded(warp.sum() / remap.sum()))
    run.figure("warp against remap, at worst", rounded(max(warp / remap)))
    run.figure("warp's miss", f"{misses.max():.2f}")
    peak = subprocess.check_output([sys.executable, "-c", PEAK, *pairs[0][1:3]])
    run.figure("peak MB", rounded(int(peak) / 1024))
