"""Stacks: noise and cost of an average, a long drift, and time and memory by length.

The frames are cut from a real photograph, with drawn motion and noise.
"""

import csv
import tempfile
from pathlib import Path

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, command_cost, out_of, rounded, timed
from pipelines.benchmarks.retina.sets import scored_pairs
from pipelines.benchmarks.retina.synthetic import filmed
from vision_gm.datatypes.images import StoredImage
from vision_gm.io.images.tiff_writer import write_tiff

NOISE, BLINKS = 6, (13, 29)
EYE, OTHER_EYE = "S47", "A01"
LENGTHS = (30, 300)


def scene(run: Run, name: str, side: int) -> np.ndarray:
    pair = next(pair for pair in scored_pairs(run.data, "fire") if pair.id == name)
    green = cv2.imread(pair.fixed)[..., 1]
    return cv2.resize(green, (side, side), interpolation=cv2.INTER_AREA).astype(np.float32) * 1.5


def steady(run: Run, rng: np.random.Generator) -> None:
    whole, corners = scene(run, EYE, 1000), 244 + rng.normal(0, 6, (40, 2))
    frames, clean = (
        list(filmed(whole, corners, np.random.default_rng(1), noise=n)) for n in (NOISE, 1e-9)
    )
    for k in BLINKS:
        frames[k] = rng.normal(20, NOISE, frames[k].shape).clip(0).astype(np.uint8)
    vg.register_series(frames[:9], n_jobs=1)
    series, seconds = timed(vg.register_series, frames, n_jobs=1)
    pair = np.median([timed(vg.register, frames[0], frame)[1] for frame in frames[1:8]])
    left = (series.average() - clean[series.reference])[40:-40, 40:-40].std() / NOISE
    run.figure("placed", out_of(series.transforms))
    run.figure("matchings", series.n_matched)
    run.figure("noise left", f"{left:.2f}")
    run.figure("a frame against a pair", rounded(seconds / len(frames) / pair))


def drift(run: Run, rng: np.random.Generator) -> None:
    angles = np.linspace(0, 5.5, 80)
    corners = 744 + 400 * np.column_stack([np.cos(angles), np.sin(angles)])
    frames = list(filmed(scene(run, EYE, 2000), corners, rng, noise=3))
    other = list(filmed(scene(run, OTHER_EYE, 2000), corners[40:], rng, noise=3))
    first = timed(vg.register_series, frames[:20])[1]
    for name, images in (("drift", frames), ("broken drift", frames[:40] + other)):
        series, seconds = timed(vg.register_series, images)
        run.figure(f"{name}, placed", out_of(series.transforms))
        run.figure(f"{name}, against 20 frames", rounded(seconds / first))


def length(run: Run, count: int, rng: np.random.Generator) -> list:
    frames = filmed(scene(run, EYE, 500), 122 + rng.normal(0, 3, (count, 2)), rng, 256, 3)
    with tempfile.TemporaryDirectory() as folder:
        write_tiff(
            path := Path(folder) / "frames.tif", frames, count, StoredImage(np.zeros((1, 1), "u1"))
        )
        cost = command_cost("series", path, "-o", f"{folder}/out")
        rows = csv.DictReader(Path(folder, "out/frames.csv").read_text("utf-8-sig").splitlines())
    return [out_of([row["status"] == "ok" for row in rows]), *map(rounded, cost)]


def measure(run: Run) -> None:
    rng = np.random.default_rng(run.seed)
    steady(run, rng)
    drift(run, rng)
    rows = (length(run, count, rng) for count in LENGTHS)
    run.table("lengths", ["Frames of 256 px placed", "Seconds", "Peak MB"], rows)
