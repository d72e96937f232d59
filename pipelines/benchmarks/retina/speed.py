"""Time and memory of registration on one core, beside the peer, JPEG decoding and cv2.remap."""

import subprocess
import sys

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table, timed
from pipelines.benchmarks.retina.sets import Peer, auc, error, scored_pairs
from vision_gm.threads import single_threaded

args = arguments(__doc__, "FIRE", peer=None, every=4)
pairs = scored_pairs(args.data)[:: args.every]
first = pairs[0]
peer = Peer(args.peer) if args.peer else None


def ours(pair: tuple, method: str) -> tuple[float, float]:
    result, seconds = timed(vg.register, pair.fixed, pair.moving, method=method)
    return error(result, pair.landmarks), seconds


def decoding(pair: tuple) -> tuple[float, float]:
    return np.inf, sum(timed(cv2.imread, path, cv2.IMREAD_REDUCED_COLOR_2)[1] for path in pair[1:3])


def warping(pair: tuple) -> tuple[float, float, float]:
    """The seconds of a warp and of a bare remap, and the warp's largest miss."""
    result, image = vg.register(pair.fixed, pair.moving), cv2.imread(pair.moving)
    grid = np.indices(image.shape[:2], np.float32)[::-1].transpose(1, 2, 0).copy()
    sources = result.warp(grid + np.float32(1)) - 1
    warp = min(timed(result.warp, image)[1] for _ in range(4))
    remap = min(timed(cv2.remap, image, sources, None, cv2.INTER_LINEAR)[1] for _ in range(4))
    exact = result.transform.inverse(grid[::13, ::13].reshape(-1, 2))
    inside = ((exact > 1) & (exact < np.array(image.shape[1::-1]) - 2)).all(axis=1)
    return (
        warp,
        remap,
        np.linalg.norm(sources[::13, ::13].reshape(-1, 2) - exact, axis=1)[inside].max(),
    )


runners = {"ga": lambda pair: ours(pair, "ga"), "path": lambda pair: ours(pair, "path")}
runners["decoding alone, half size"] = decoding
if peer:
    runners["retinalysis-registration"] = lambda pair: peer.register(*pair[1:])

with single_threaded():
    # The first round warms everything up, and is dropped.
    runs = np.array([[run(pair) for run in runners.values()] for pair in [first, *pairs]])[1:]
    seconds = runs[..., 1].mean(axis=0)
    print_table(
        ["", f"AUC, {len(pairs)} pairs", "seconds a pair", "time against ga"],
        zip(runners, map(auc, runs[..., 0].T), seconds, seconds / seconds[0], strict=True),
    )

    warps = np.array([warping(pair) for pair in pairs])
print(
    f"\nwarping: {warps[:, 0].sum() / warps[:, 1].sum():.2f} x cv2.remap, at worst "
    f"{max(warps[:, 0] / warps[:, 1]):.2f} x; within {warps[:, 2].max():.3f} px of the spline"
)

script = (
    "import sys, vision_gm as vg; vg.register(*sys.argv[1:]).warp(sys.argv[2]);"
    "print(*(line for line in open('/proc/self/status') if 'VmHWM' in line), end='')"
)
print("peak memory of a pair and its warp, on Linux:", flush=True)
subprocess.run([sys.executable, "-c", script, first.fixed, first.moving], check=True)
