"""Time and memory of registration on one core, beside the peer, JPEG decoding and cv2.remap."""

import subprocess
import sys

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, rounded, timed, use_one_core
from pipelines.benchmarks.retina.sets import Peer, ScoredPair, ridb_eyes, scored_pairs
from vision_gm.threads import single_threaded

PEAK = (
    "import sys, vision_gm as vg; vg.register(*sys.argv[1:]).warp(sys.argv[2]);"
    "print(*(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"
)


def decoding(pair: ScoredPair) -> float:
    return sum(timed(cv2.imread, path, cv2.IMREAD_REDUCED_COLOR_2)[1] for path in pair[1:3])


def warm_pairs(run: Run, pairs: list[ScoredPair]) -> None:
    with Peer() as peer:
        clocks = {
            "`ga`": lambda pair: timed(pair.registered)[1],
            "`path`": lambda pair: timed(pair.registered, method="path")[1],
            "The peer": lambda pair: peer.register(pair)[1],
            "Decoding the two JPEGs at half size": decoding,
        }
        # The first round warms everything up, and is dropped.
        times = np.array([[clock(p) for clock in clocks.values()] for p in [pairs[0], *pairs]])[1:]
    small = np.array([pair.id[0] == "P" for pair in pairs])
    ours, _, theirs, _ = times.mean(axis=0)
    rows = (
        [
            name,
            *map(rounded, (own.mean(), own[small].mean(), own[~small].mean(), own.mean() / ours)),
        ]
        for name, own in zip(clocks, times.T, strict=True)
    )
    run.table("pair", ["", "Seconds a pair", "Small overlaps", "The rest", "Against `ga`"], rows)
    run.figure("the peer against ours", rounded(theirs / ours))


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
