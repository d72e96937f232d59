"""`group_by_eye` on five real sets mixed, and its cost as the archive grows.

The larger archive is filled up with synthetic vessel trees, most of them in two or three views.
"""

import tempfile
from pathlib import Path

import cv2
import numpy as np
from scipy.cluster.hierarchy import DisjointSet

import vision_gm as vg
from pipelines.benchmarks.harness import Run, on_all_cores, percent, rounded, timed
from pipelines.benchmarks.retina.sets import LANDMARKED, ridb_eyes, scored_pairs
from pipelines.benchmarks.retina.synthetic import drawn_eye, turned
from vision_gm.io.files import file_digest

LARGE = 500  # images


def real_eyes(data: Path) -> dict[Path, int]:
    """Each image's eye, as far as the sets say: by pairs, folders and identical files."""
    pairs = {pair.id: pair[1:3] for name in LANDMARKED for pair in scored_pairs(data, name)}
    # The set does not link these two, but their vessels coincide.
    known = [*pairs.values(), pairs["M32"] + pairs["M38"], *ridb_eyes(data)]
    paths = sorted({*(path for eye in known for path in eye), *data.glob("chase/*.jpg")})
    contents = {path: file_digest(path, "an image") for path in paths}
    eyes = DisjointSet(contents.values())
    for first, *others in known:
        for other in others:
            eyes.merge(contents[first], contents[other])
    numbers: dict[str, int] = {}
    return {path: numbers.setdefault(eyes[contents[path]], len(numbers)) for path in paths}


def synthetic(folder: Path, eye: int) -> dict[Path, int]:
    rng, image, views = np.random.default_rng(eye), drawn_eye(eye, 900)[0], {}
    for k in range(rng.integers(1, 4)):
        view = turned(image, rng.normal(0, 4), shift=rng.normal(0, 70, 2))[0]
        path = folder / f"{eye}-{k}.jpg"
        cv2.imwrite(path, view[..., ::-1] + rng.integers(0, 4, view.shape, "u1"))
        views[path] = eye
    return views


def row(eyes: dict[Path, int]) -> list:
    found, seconds = timed(vg.group_by_eye, list(eyes))
    truth = np.array(list(eyes.values()))
    first, second = np.nonzero(np.triu(truth[:, None] == truth, 1))
    mixed = sum(len(set(truth[found == group])) > 1 for group in set(found))
    together = percent(np.mean(found[first] == found[second]))
    return [f"{len(eyes):,}", together, mixed, rounded(seconds), rounded(seconds / len(eyes))]


def measure(run: Run) -> None:
    real = real_eyes(run.data)
    vg.group_by_eye(list(real)[:4])  # compiles
    with tempfile.TemporaryDirectory() as folder:
        seeds = range(10_000, 10_000 + int(0.55 * (LARGE - len(real))))
        drawn = on_all_cores(synthetic, ((Path(folder), seed) for seed in seeds))
        every = [*real.items(), *(view for views in drawn for view in views.items())]
        columns = ["Same-eye pairs that share a group", "Groups that mix eyes", "Seconds"]
        rows = map(row, (real, dict(every[:LARGE])))
        run.table("archives", ["Images", *columns, "Seconds an image"], rows)
