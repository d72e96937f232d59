"""`group_by_eye` on five real sets mixed, and its cost as the archive grows.

Larger archives are filled up with synthetic vessel trees, most of them in two or three views.
With --turned, each real image is first turned by a random angle and resized.
"""

import tempfile
from itertools import combinations
from pathlib import Path

import cv2
import numpy as np
from joblib import Parallel, delayed
from scipy.cluster.hierarchy import DisjointSet

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table, timed
from pipelines.benchmarks.retina.sets import scored_pairs
from pipelines.benchmarks.retina.synthetic import drawn_eye, turned
from vision_gm.io.files import digest
from vision_gm.io.folders import list_images
from vision_gm.threads import single_threaded


def real_eyes() -> dict[Path, int]:
    """Each image's eye, as far as the sets say: by pairs, folders and identical files."""
    sets = ("fire", "multimodal", "widefield")
    known = [pair[1:3] for name in sets for pair in scored_pairs(args.data / name)]
    known += [(path, path.parent) for path in list_images(args.data / "ridb")]
    paths = sorted({*(p for pair in known for p in pair), *args.data.glob("chase/*.jpg")})
    paths = [path for path in paths if path.is_file()]
    eyes = DisjointSet()
    for pair in [*known, *((path, digest(path, "an image")) for path in paths)]:
        for member in pair:
            eyes.add(member)
        eyes.merge(*pair)
    numbers: dict[object, int] = {}
    return {path: numbers.setdefault(eyes[path], len(numbers)) for path in paths}


def turned_copy(source: Path, target: Path, seed: int) -> None:
    rng, image = np.random.default_rng(seed), cv2.imread(source)
    image = cv2.resize(image, None, None, *[rng.uniform(900, 1400) / max(image.shape)] * 2, 3)
    bars = [(max(image.shape) - side) // 2 for side in image.shape[:2]]
    image = cv2.copyMakeBorder(image, bars[0], bars[0], bars[1], bars[1], cv2.BORDER_CONSTANT)
    cv2.imwrite(target, turned(image, rng.uniform(0, 360))[0])


def synthetic(folder: Path, eye: int) -> dict[Path, int]:
    rng, image, views = np.random.default_rng(eye), drawn_eye(eye, 900)[0], {}
    for k in range(rng.integers(1, 4)):
        view = turned(image, rng.normal(0, 4), shift=rng.normal(0, 70, 2))[0]
        cv2.imwrite(
            folder / f"{eye}-{k}.jpg", view[..., ::-1] + rng.integers(0, 4, view.shape, "u1")
        )
        views[folder / f"{eye}-{k}.jpg"] = eye
    return views


def run(eyes: dict[Path, int]) -> list:
    found, seconds = timed(vg.group_by_eye, list(eyes), n_jobs=args.jobs)
    truth, paths = np.array(list(eyes.values())), list(eyes)
    together = [
        found[i] == found[j] for i, j in combinations(range(len(paths)), 2) if truth[i] == truth[j]
    ]
    joined = [np.flatnonzero(found == g) for g in set(found) if len(set(truth[found == g])) > 1]
    for members in joined if len(eyes) == len(real) else ():
        print("joined:", *(paths[k].name for k in members))
    across = sum(
        len({(paths[k].parents[1], truth[k] < 10_000 or truth[k]) for k in m}) > 1 for m in joined
    )
    return [
        len(eyes),
        100 * np.mean(together),
        len(joined),
        across,
        seconds,
        seconds * args.jobs / len(eyes) / ordinary,
    ]


args = arguments(
    __doc__, "the folder that holds the five sets", sizes="0,500,2000", turned=0, jobs=2
)
real, pairs = real_eyes(), scored_pairs(args.data / "fire")[::6]
with single_threaded():
    ordinary = np.mean([timed(vg.register, *pair[1:3])[1] for pair in [pairs[0], *pairs]][1:])
with tempfile.TemporaryDirectory() as name:
    sizes, folder = [max(int(size), len(real)) for size in args.sizes.split(",")], Path(name)
    if args.turned:
        copies = {path: folder / f"{k}-{path.stem}.jpg" for k, path in enumerate(real)}
        Parallel(args.jobs)(delayed(turned_copy)(*pair, k) for k, pair in enumerate(copies.items()))
        real = {copies[path]: eye for path, eye in real.items()}
    drawn = Parallel(args.jobs)(
        delayed(synthetic)(folder, 10_000 + k) for k in range(int(0.55 * (max(sizes) - len(real))))
    )
    every = [*real.items(), *(view for views in drawn for view in views.items())]
    columns = [
        "same-eye pairs together (%)",
        "groups of several known eyes",
        "across sets or synthetic",
    ]
    print_table(
        ["images", *columns, "seconds", "ordinary pairs an image"],
        [run(dict(every[:size])) for size in sizes],
    )
