"""Stacks: noise and cost of an average, a long drift, time and memory by length, and real videos.

The frames are cut from a real photograph, with drawn motion and noise.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table, timed
from pipelines.benchmarks.retina.sets import scored_pairs
from pipelines.benchmarks.retina.synthetic import filmed
from vision_gm.io.images.stacks import Stack
from vision_gm.io.images.write import write_image, write_stack

NOISE, BLINKS = 6, (13, 29)


def scene(pair: int, side: int) -> np.ndarray:
    green = cv2.imread(scored_pairs(args.data / "fire")[pair].fixed)[..., 1]
    return cv2.resize(green, (side, side), interpolation=cv2.INTER_AREA).astype(np.float32) * 1.5


def steady() -> None:
    whole = scene(args.pair, 1000)
    corners = 244 + rng.normal(0, 6, (40, 2))
    frames, clean = (
        list(filmed(whole, corners, np.random.default_rng(1), noise=n)) for n in (NOISE, 1e-9)
    )
    for k in BLINKS:
        frames[k] = rng.normal(20, NOISE, frames[k].shape).clip(0).astype(np.uint8)
    vg.register_series(frames[:9], n_jobs=1)
    series, seconds = timed(vg.register_series, frames, n_jobs=1)
    pair = np.median([timed(vg.register, frames[0], frame)[1] for frame in frames[1:8]])
    left = (series.average() - clean[series.reference])[40:-40, 40:-40].std() / NOISE
    print(
        f"40 frames: left out {np.flatnonzero(series.reasons).tolist()}; {series.n_matched} needed "
        f"matching; the average has {left:.2f} of the noise; "
        f"a frame costs {seconds / 40 / pair:.2f} pairs"
    )


def drift() -> None:
    angles = np.linspace(0, 5.5, 80)
    corners = 744 + 400 * np.column_stack([np.cos(angles), np.sin(angles)])
    frames = list(filmed(scene(args.pair, 2000), corners, rng, noise=3))
    other = list(filmed(scene(0, 2000), corners[40:], rng, noise=3))
    first = timed(vg.register_series, frames[:20])[1]
    for name, images in (("whole", frames), ("broken midway", frames[:40] + other)):
        series, seconds = timed(vg.register_series, images)
        print(f"80 frames, {name}: {series.reasons.count('')} placed, {seconds / first:.1f} x 20")


def length(count: int) -> list:
    corners = 122 + rng.normal(0, 3, (count, 2))
    with tempfile.TemporaryDirectory() as folder:
        frames = filmed(scene(args.pair, 500), corners, rng, 256, 3)
        write_stack(path := Path(folder) / "frames.tif", frames, count)
        command = [sys.executable, "-m", "vision_gm", "series", path, "-o", f"{folder}/out"]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        (_, status, usage), seconds = timed(os.wait4, process.pid, 0)
    return [count, status == 0, seconds, usage.ru_maxrss / 1024]


def video(path: Path) -> list:
    """Sharpness is the detail that two halves of the frames share, which noise cannot raise."""
    frames, series = [page.pixels for page in Stack(path)], vg.register_series(path)
    placed = [k for k, transform in enumerate(series.transforms) if transform]
    if len(placed) < 2:
        return [path.name, len(frames), len(placed), ""]
    plain = [frames[k].astype(np.float32) for k in placed]
    steadied = [
        series.transforms[k].warp(f, interpolation="cubic")
        for k, f in zip(placed, plain, strict=True)
    ]
    both = np.hstack([np.mean(plain, axis=0), np.nan_to_num(series.average())])
    write_image(
        args.output / f"{path.stem}.png",
        (255 * both / np.quantile(both, 0.998)).clip(0, 255).astype("u1"),
    )
    return [path.name, len(frames), len(placed), shared_detail(steadied) / shared_detail(plain)]


def shared_detail(frames: list[np.ndarray]) -> float:
    halves = (np.mean(frames[k::2], axis=0) for k in (0, 1))
    a, b = (cv2.GaussianBlur(h, (0, 0), 0.8) - cv2.GaussianBlur(h, (0, 0), 2.5) for h in halves)
    products = (a * b)[40:-40, 40:-40]
    return products.clip(*np.quantile(products, [0.005, 0.995])).mean()  # less burnt-in marks


args = arguments(
    __doc__, "the folder that holds fire/ and videos/", pair=35, seed=1, lengths="200,2000"
)
rng = np.random.default_rng(args.seed)
steady()
drift()
columns = ["", "frames", "placed", "detail against the plain mean"]
print_table(columns, map(video, sorted((args.data / "videos").glob("*.avi"))))
print_table(
    ["frames", "all placed", "seconds", "peak MB"], map(length, map(int, args.lengths.split(",")))
)
