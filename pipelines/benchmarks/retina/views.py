"""Right, refused or wrong: real pairs of which one image is resized, cropped, projected or torn.

Either image is changed, and either may be the fixed one. Errors are in the pixels of the unchanged
images. Widefield pairs have hundreds of landmarks. The others have too few to score a small field,
so their truth is the whole pair's warp, on a lattice among its matches.

With --strangers, the changed image is paired with a photograph of another eye, from RIDB.
"""

from collections import defaultdict
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from joblib import Parallel, delayed
from scipy.spatial import Delaunay

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table, timed
from pipelines.benchmarks.retina.distortions import LEAST_POINTS, VIEWS
from pipelines.benchmarks.retina.sets import ScoredPair, scored_pairs
from vision_gm.io.folders import list_images

RIGHT = 10.0  # px
WRONG = {"fire": 25.0, "multimodal": 12.0, "widefield": 12.0}
CASES = {  # of each kind, from fire, multimodal and widefield
    "resized": (120, 60, 30),
    "skewed": (40, 20, 12),
    "cropped and resized": (60, 24, 12),
    "crop": (40, 20, 90),
    "quarter": (40, 20, 30),
    "sixth": (100, 0, 45),
    "eighth": (20, 0, 12),
    "projected": (40, 20, 12),
    "obscured": (50, 24, 12),
    "torn": (20, 6, 6),
    "patched": (20, 6, 6),
}


def truth(pair: ScoredPair) -> np.ndarray:
    if len(pair.landmarks) > 100:
        return pair.landmarks
    result = vg.register(pair.fixed, pair.moving)
    height, width = result.transform.moving_shape
    lattice = np.mgrid[: width : width / 40, : height : width / 40].reshape(2, -1).T
    lattice = lattice[Delaunay(result.matches[result.inliers, 2:]).find_simplex(lattice) >= 0]
    return np.hstack([result.transform(lattice), lattice])


def changed(path: Path, points: np.ndarray, kind: str, rng: np.random.Generator) -> tuple:
    image = cv2.imread(path)[..., ::-1].copy()
    while True:
        view, moved = VIEWS[kind](image, points.copy(), rng)
        if np.isfinite(moved[:, 0]).sum() >= LEAST_POINTS:
            return view, moved


def run_case(pair: ScoredPair, rows: np.ndarray, kind: str, seed: list[int]) -> list[float]:
    """The mean error, the share of points within their radius plus 2 px, and the seconds."""
    rng = np.random.default_rng(seed)
    sides = [(pair.fixed, rows[:, :2]), (pair.moving, rows[:, 2:])]
    (path, before), (whole, known) = sides[:: rng.choice([1, -1])]
    view, after = changed(path, before, kind, rng)
    before, after, known = (p[np.isfinite(after[:, 0])] for p in (before, after, known))
    if rng.random() < 0.5:
        images, source, target, unit = (whole, view), after, known, 1.0
    else:
        areas = [np.linalg.det(np.cov(points.T)) for points in (after, before)]
        images, source, target, unit = (view, whole), known, after, np.divide(*areas) ** 0.25
    result, seconds = timed(vg.register, *images, method=args.method)
    if not result.ok:
        return [np.inf, np.nan, seconds]
    errors = np.linalg.norm(result.transform(source) - target, axis=1) / unit
    return [errors.mean(), np.mean(errors < result.uncertainty(source) / unit + 2), seconds]


def run_stranger(paths: list[Path], kind: str, seed: list[int]) -> list[float]:
    rng = np.random.default_rng(seed)
    first = paths[rng.integers(len(paths))]
    other = rng.choice([path for path in paths if path.parent != first.parent])
    height, width = cv2.imread(first).shape[:2]
    places = np.array([width, height]) / 2 + rng.uniform(-0.35, 0.35, (2000, 2)) * height
    images = [changed(first, places, kind, rng)[0], other][:: rng.choice([1, -1])]
    result, seconds = timed(vg.register, *images, method=args.method, allow_mirror=True)
    return [result.ok, result.confidence, seconds]


args = arguments(
    __doc__, "The folder that holds fire, multimodal, widefield and ridb",
    seed=1, share=1.0, kinds=",".join(CASES), method="ga", strangers=0, jobs=-1,
)  # fmt: skip
parallel, kinds = Parallel(args.jobs), args.kinds.split(",")
if args.strangers:
    eyes, table = list_images(args.data / "ridb"), []
    for kind in kinds:
        seeds = ([args.seed, list(CASES).index(kind), k] for k in range(args.strangers))
        runs = np.array(parallel(delayed(run_stranger)(eyes, kind, seed) for seed in seeds))
        table.append([kind, len(runs), int(runs[:, 0].sum()), runs[:, 1].max(), runs[:, 2].mean()])
    print_table(["another eye", "pairs", "accepted", "highest confidence", "seconds"], table)
    raise SystemExit

known, groups = cache(lambda name, k: truth(sets[name][k])), defaultdict(list)
sets = {name: scored_pairs(args.data / name) for name in WRONG}
for kind in kinds:
    for s, (name, count) in enumerate(zip(sets, CASES[kind], strict=True)):
        order = np.random.default_rng([args.seed, s]).permutation(len(sets[name]))
        for k in range(round(count * args.share)):
            p, seed = order[k % len(order)], [args.seed, list(CASES).index(kind), s, k]
            groups[kind, name].append(delayed(run_case)(sets[name][p], known(name, p), kind, seed))


def summary(kind: str, name: str) -> list:
    errors, covered, seconds = np.array(parallel(groups[kind, name])).T
    accepted = np.isfinite(errors)
    counts = [errors < RIGHT, ~accepted, accepted & (errors >= WRONG[name])]
    shown = round(100 * covered[accepted].mean()) if accepted.any() else ""
    return [kind, name, len(errors), *(int(c.sum()) for c in counts), shown, seconds.mean()]


columns = ["view", "set", "pairs", "right", "refused", "wrong", "within radius (%)", "seconds"]
print_table(columns, (summary(*key) for key in groups))
