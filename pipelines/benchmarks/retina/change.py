"""What `change` marks: spots, patches and unchanged area in FIRE's S pairs, real lesions,
and photographs of one sitting, in which every mark is false.
"""

import csv
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, on_all_cores, out_of, percent
from pipelines.benchmarks.retina import screening
from pipelines.benchmarks.retina.sets import ScoredPair, ridb_eyes, scored_pairs

SIDE, CONTRAST, SPOTS = 1456, 0.2, 30
SPOT_RADIUS, SPECK_RADIUS = 8, 4
PATCH_RADII, PATCH_CONTRASTS, PATCH_EDGE = (40, 120, 340), (0.15, 0.6), 4  # px, shares, px
RIDB_TUNED, RIDB_OTHER = ((0, 1), (2, 3), (0, 4), (1, 4)), ((0, 2), (1, 3), (2, 4), (3, 4))
LESIONS = "fire/lesions.csv"


def planted(pair: ScoredPair, seed: list[int], radius: int = SPOT_RADIUS) -> tuple[float, float]:
    """The share of the spots that is found, and of the overlap that is marked without them."""
    rng = np.random.default_rng(seed)
    fixed, moving = (cv2.imread(path, cv2.IMREAD_REDUCED_COLOR_2)[..., ::-1] for path in pair[1:3])
    result = vg.register(fixed, moving)
    unchanged = result.change(fixed, moving)
    inner = cv2.erode(np.isfinite(unchanged).view(np.uint8), np.ones((41, 41), np.uint8))
    lattice = rng.permutation(np.argwhere(np.ones_like(inner[::48, ::48]))) * 48
    places = lattice[inner[tuple(lattice.T)] > 0][:SPOTS, ::-1]
    signs, gain = rng.choice([-1, 1], SPOTS), np.ones((SIDE, SIDE), np.float32)
    for point, sign in zip(result.transform.inverse(places), signs, strict=True):
        centre = np.rint(point).astype(int).tolist()
        cv2.circle(gain, centre, radius, 1 + sign * CONTRAST, -1)
    spotted = (moving * cv2.GaussianBlur(gain, (0, 0), 1.5)[..., None]).clip(0, 255).astype("u1")
    change = vg.register(fixed, spotted).change(fixed, spotted)
    found = [
        (sign * change[y - 6 : y + 7, x - 6 : x + 7] > 1).any()
        for (x, y), sign in zip(places, signs, strict=True)
    ]
    return np.mean(found), np.mean(np.abs(unchanged[np.isfinite(unchanged)]) > 1)


def planted_patch(pair: ScoredPair, radius: int, seed: list[int]) -> tuple[float, float]:
    """The share of a new patch that is marked, and of the overlap that gains the wrong sign."""
    rng = np.random.default_rng(seed)
    fixed, moving = (cv2.imread(path, cv2.IMREAD_REDUCED_COLOR_2)[..., ::-1] for path in pair[1:3])
    result = vg.register(fixed, moving)
    unchanged = result.change(fixed, moving)
    depth = cv2.distanceTransform(np.isfinite(unchanged).view(np.uint8), cv2.DIST_L2, 5)
    centre = rng.choice(np.argwhere(depth > radius))[::-1]
    source = np.rint(result.transform.inverse(centre[None])[0]).astype(int).tolist()
    patch = cv2.circle(np.zeros((SIDE, SIDE), np.float32), source, radius, 1, -1)
    sign, contrast = rng.choice([-1, 1]), rng.uniform(*PATCH_CONTRASTS)
    gain = 1 + sign * contrast * cv2.GaussianBlur(patch, (0, 0), PATCH_EDGE)
    patched = (moving * gain[..., None]).clip(0, 255).astype("u1")
    change = sign * vg.register(fixed, patched).change(fixed, patched)
    wrong = (change < -1) & ~(sign * unchanged < -1)
    covered = result.warp(patch, interpolation="linear") > 0.5
    return np.mean(change[covered] > 1), wrong.sum() / np.isfinite(change).sum()


def pairs_with_lesions(data: Path) -> list[tuple[ScoredPair, list[list[float]]]]:
    """Each with rows of (x, y, radius, sign)."""
    discs: dict[str, list] = {}
    for row in csv.DictReader((data / LESIONS).read_text().splitlines()):
        discs.setdefault(row["id"], []).append(
            [float(row[k]) for k in ("x", "y", "radius", "sign")]
        )
    return [(pair, discs[pair.id]) for pair in scored_pairs(data, "fire") if pair.id in discs]


def lesions_found(pair: ScoredPair, discs: list[list[float]]) -> list[bool]:
    """Whether half of each disc is marked, with the right sign."""
    change = pair.registered().change(pair.fixed, pair.moving)
    rows, columns = np.ogrid[: len(change), : change.shape[1]]
    return [
        np.mean(sign * change[np.hypot(columns - x, rows - y) < radius] > 1) >= 0.5
        for x, y, radius, sign in discs
    ]


def falsely_marked(fixed: Path, moving: Path) -> float:
    """The share of the overlap that is marked; NaN if the pair is refused or cannot be compared."""
    try:
        change = vg.register(fixed, moving).change(fixed, moving)
    except vg.InputError:
        return np.nan
    return float(np.mean(np.abs(change[np.isfinite(change)]) > 1))


def sittings(run: Run) -> Iterator[list]:
    eyes = ridb_eyes(run.data)
    fields = screening.eyes(run.data, "ordinary") | screening.eyes(run.data, "poor")
    is_held = {name: screening.is_held_out(name) for name in fields}
    parts = {
        "RIDB, tuned on": [(eye[i], eye[j]) for eye in eyes for i, j in RIDB_TUNED],
        "RIDB, other pairs of those eyes": [
            (eye[i], eye[j]) for eye in eyes for i, j in RIDB_OTHER
        ],
        "Screening, partly tuned on": [fields[name] for name in fields if not is_held[name]],
        "Screening, held out": [fields[name] for name in fields if is_held[name]],
    }
    for name, pairs in parts.items():
        shares = np.array(on_all_cores(falsely_marked, pairs))
        shares = shares[np.isfinite(shares)]
        yield [name, len(shares), *(percent(f(shares), 2) for f in (np.mean, np.median, np.max))]


def measure(run: Run) -> None:
    same = [pair for pair in scored_pairs(run.data, "fire") if pair.id[0] == "S"]
    cases = [(pair, [run.seed, k]) for k, pair in enumerate(same)]
    found, marked = np.array(on_all_cores(planted, cases)).T
    run.figure("spots found", percent(found.mean(), 0))
    run.figure("area marked", percent(marked.mean(), 2))
    run.figure("area marked, at most", percent(marked.max()))
    specks = on_all_cores(planted, [(*case, SPECK_RADIUS) for case in cases])
    run.figure("specks found", percent(np.mean([found for found, _ in specks]), 0))
    for radius in PATCH_RADII:
        patches = [(pair, radius, [*seed, radius]) for pair, seed in cases]
        covered, wrong = np.array(on_all_cores(planted_patch, patches)).T
        run.figure(f"patch of {radius} px, marked", percent(covered.mean(), 0))
        run.figure(f"patch of {radius} px, wrong sign", percent(wrong.mean(), 2))
    if run.has(LESIONS):
        lesions = on_all_cores(lesions_found, pairs_with_lesions(run.data))
        run.figure("lesions found", out_of(np.concatenate(lesions)))
    if run.has("ridb") and run.has("screening"):
        header = ["Pairs of one sitting", "Compared", "Marked, mean", "Median", "Worst pair"]
        run.table("sittings", header, sittings(run))
