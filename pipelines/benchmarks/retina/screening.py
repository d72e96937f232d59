"""Screening photographs: pairs accepted, a check of each warp by intensity, strangers, grouping.

--part held takes the patients whose number is a multiple of 3, on whom nothing was tuned.
"""

from itertools import combinations
from pathlib import Path

import cv2
import numpy as np
from joblib import Parallel, delayed

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table
from vision_gm.io.retina.pairs import Pair
from vision_gm.registration.options import DEFAULTS
from vision_gm.registration.register import register_traced
from vision_gm.registration.retina import trace_retina
from vision_gm.threads import single_threaded

TILE, REACH, LIKENESS = 56, 12, 0.55  # px, px, and the correlation from which a tile counts
CROWD = 12  # images of different people, of which every two are paired


def detail(path: Path) -> np.ndarray:
    """The band-passed green channel; NaN outside the field of view and near its rim."""
    image = cv2.imread(path).astype(np.float32)
    green = np.log(image[..., 1] + 4)
    fine = cv2.GaussianBlur(green, (0, 0), 1.3) - cv2.GaussianBlur(green, (0, 0), 5)
    inside = cv2.erode((image.max(axis=2) > 10).view(np.uint8), np.ones((21, 21), np.uint8))
    return np.where(inside > 0, fine, np.nan)


def tile_offsets(fixed: np.ndarray, warped: np.ndarray) -> list[float]:
    """How far each tile that correlates well lies from where the warp put it."""
    offsets = []
    for y, x in 20 * np.argwhere(np.ones(np.array(fixed.shape) // 20)) + REACH:
        tile = warped[y : y + TILE, x : x + TILE]
        around = fixed[y - REACH : y + TILE + REACH, x - REACH : x + TILE + REACH]
        if around.shape == (TILE + 2 * REACH,) * 2 and np.isfinite(tile.sum() + around.sum()):
            scores = cv2.matchTemplate(around, tile, cv2.TM_CCOEFF_NORMED)
            if scores.max() > LIKENESS:
                offsets.append(np.hypot(*np.subtract(cv2.minMaxLoc(scores)[3], REACH)))
    return offsets


def outcome(pair: Pair) -> list[float]:
    """Accepted; only in part; accepted the other way round; and the tiles' median offset."""
    result = vg.register(pair.fixed, pair.moving)
    offsets = []
    if result.ok:
        moving = detail(pair.moving)
        warped = result.warp(np.nan_to_num(moving), fill=np.nan)
        warped[result.warp(np.isnan(moving).astype(np.float32), fill=1) > 0] = np.nan
        offsets = tile_offsets(fixed := detail(pair.fixed), warped)
        if pair.category == "refused":
            picture = np.nan_to_num(np.dstack([warped, fixed, warped])) / np.nanstd(fixed)
            cv2.imwrite(
                args.output / f"{pair.id}.png", (128 + 45 * picture).clip(0, 255).astype("u1")
            )
    back = vg.register(pair.moving, pair.fixed).ok
    return [result.ok, bool(result.note), back, np.median(offsets) if offsets else np.nan]


def acceptance(category: str) -> list:
    chosen = [pair for pair in pairs if pair.category == category]
    ok, partly, back, offsets = np.array(parallel(map(delayed(outcome), chosen)), float).T
    counts = [ok.sum(), partly.sum(), np.sum(ok != back), np.isfinite(offsets).sum()]
    return [category, len(ok), *map(int, counts), np.nanmedian(offsets), np.nanmax(offsets)]


@single_threaded()
def strangers(seed: int) -> list[tuple[bool, float]]:
    rng = np.random.default_rng([args.seed, seed])
    side = [pair for pair in pairs if pair.id.endswith("lr"[seed % 2])]
    chosen = (side[k] for k in rng.permutation(len(side))[:CROWD])
    retinas = [trace_retina((pair.fixed, pair.moving)[rng.integers(2)]) for pair in chosen]
    results = (register_traced(*two, DEFAULTS) for two in combinations(retinas, 2))
    return [(result.ok, result.confidence) for result in results]


def grouping() -> None:
    eyes = vg.group_by_eye([path for p in pairs for path in (p.fixed, p.moving)], n_jobs=args.jobs)
    joined = eyes[::2] == eyes[1::2]
    for category in ("accepted", "refused"):
        own = joined[[pair.category == category for pair in pairs]]
        print(f"grouping joins {own.sum()} of the {len(own)} eyes listed as {category}")
    for eye in set(eyes):
        if len(names := {pairs[k // 2].id for k in np.flatnonzero(eyes == eye)}) > 1:
            print("in one group:", *names)


args = arguments(
    __doc__, "screening/", part="held", steps="pairs,strangers,groups", crowds=16, seed=1, jobs=-1
)
args.output.mkdir(parents=True, exist_ok=True)
parallel, wanted = Parallel(args.jobs), {"held": [True], "tuned": [False], "all": [True, False]}
pairs = [
    p for p in vg.find_pairs(args.data) if (int(p.id.split("_")[0]) % 3 == 0) in wanted[args.part]
]
if "pairs" in args.steps:
    columns = ["accepted", "in part", "orders differ", "checked", "offset (px)", "at most"]
    print_table(["listed as", "pairs", *columns], map(acceptance, ("refused", "accepted")))
if "strangers" in args.steps:
    ok, confidence = np.vstack(parallel(map(delayed(strangers), range(args.crowds)))).T
    print(
        f"{ok.sum():.0f} of {len(ok)} strangers accepted; confidence up to {confidence.max():.2f}"
    )
if "groups" in args.steps:
    grouping()
