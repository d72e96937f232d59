"""Right, refused or wrong: real pairs of which one image is resized, cropped, projected or torn.

Either image is changed, and either may be the fixed one. Errors are in the pixels of the unchanged
images. Widefield pairs have hundreds of landmarks. The others have too few to score a small field,
so their truth is the whole pair's warp, on a lattice over what both images show.
"""

from pathlib import Path

import cv2
import numpy as np

from pipelines.benchmarks.harness import Run, on_all_cores, out_of, percent
from pipelines.benchmarks.retina.distortions import LEAST_POINTS, VIEWS
from pipelines.benchmarks.retina.sets import (
    LANDMARKED,
    VERDICT_COLUMNS,
    ScoredPair,
    is_wrong,
    read_rgb,
    scored_pairs,
    verdict_counts,
)

# Each kind's title, and its number of cases from FIRE, the multimodal set and the widefield one.
CASES = {
    "resized": ("Resized by 4:3 to 2:1", (30, 15, 8)),
    "skewed": ("Squeezed in any direction, and turned", (16, 8, 4)),
    "cropped and resized": ("Cropped and resized", (20, 8, 4)),
    "crop": ("Cropped to 40% of the width or more", (16, 8, 16)),
    "quarter": ("A field a quarter as wide", (16, 8, 8)),
    "sixth": ("A sixth", (36, 0, 14)),
    "eighth": ("An eighth", (12, 0, 6)),
    "projected": ("Projected as by another camera", (16, 8, 4)),
    "obscured": ("Partly hidden by eyelashes, blur or lesions", (20, 8, 4)),
    "torn": ("Torn, with a third or more displaced", (20, 6, 4)),
    "patched": ("Patched, with a disc displaced", (36, 12, 6)),
    "halved": ("Cropped, with one side then halved", (12, 8, 20)),
}
TO_BE_REFUSED = ("torn", "patched")
HARDEST = ("sixth", "eighth", *TO_BE_REFUSED)  # Of the others, the table takes every second case.
_MANY = 100  # landmarks
_LATTICE = 40  # points across an image


def changed(image: np.ndarray, points: np.ndarray, kind: str, rng: np.random.Generator) -> tuple:
    while True:
        view, moved = VIEWS[kind](image, points.copy(), rng)
        if np.isfinite(moved[:, 0]).sum() >= LEAST_POINTS:
            return view, moved


def well_inside(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each point lies in the field of view, and away from its rim."""
    step = image.shape[1] // 100
    lit = (image[::step, ::step].max(axis=2) > 12).view(np.uint8)
    inner = cv2.erode(lit, np.ones((9, 9), np.uint8), borderValue=0)
    columns, rows = (points / step).clip(0, np.subtract(inner.shape[::-1], 1)).astype(int).T
    return inner[rows, columns] > 0


def known_points(pair: ScoredPair, images: list[np.ndarray], side: int) -> list[np.ndarray]:
    """In image `side`, and in the other. The first do not depend on our warp, nor do the views."""
    own, other = np.hsplit(pair.landmarks, 2)[:: -1 if side else 1]
    if len(own) > _MANY:
        return [own, other]
    height, width = images[side].shape[:2]
    lattice = np.mgrid[: width : width / _LATTICE, : height : width / _LATTICE].reshape(2, -1).T
    linear = np.linalg.lstsq(own - own.mean(axis=0), other - other.mean(axis=0))[0]
    roughly = (lattice - own.mean(axis=0)) @ linear + other.mean(axis=0)
    lattice = lattice[well_inside(images[side], lattice) & well_inside(images[1 - side], roughly)]
    warp = pair.registered().transform
    return [lattice, warp(lattice) if side else warp.inverse(lattice)]


def another_view(pair: ScoredPair, kind: str, seed: list[int]) -> ScoredPair:
    rng, images = np.random.default_rng(seed), [read_rgb(pair.fixed), read_rgb(pair.moving)]
    side = rng.integers(2)
    before, known = known_points(pair, images, side)
    view, after = changed(images[side], before, kind, rng)
    before, after, known = (points[np.isfinite(after[:, 0])] for points in (before, after, known))
    whole = (pair.moving, pair.fixed)[side]
    if rng.random() < 0.5:
        return ScoredPair(pair.id, whole, view, np.hstack([known, after]))
    areas = [np.linalg.det(np.cov(points.T)) for points in (after, before)]
    return ScoredPair(pair.id, view, whole, np.hstack([after, known]), np.divide(*areas) ** 0.25)


def cases(data: Path, kind: str, seed: int) -> list[tuple[ScoredPair, str, list[int]]]:
    """Arguments for `another_view`."""
    found = []
    for s, (name, count) in enumerate(zip(LANDMARKED, CASES[kind][1], strict=True)):
        pairs, own = scored_pairs(data, name), [seed, list(CASES).index(kind), s]
        order = np.random.default_rng(own).permutation(len(pairs))
        found += [(pairs[order[k % len(pairs)]], kind, [*own, k]) for k in range(count)]
    return found


def outcome(pair: ScoredPair, kind: str, seed: list[int], method: str = "ga") -> list[float]:
    """The mean error, and the share of the points within their radius plus 2 px."""
    view = another_view(pair, kind, seed)
    if not (result := view.registered(method=method)).ok:
        return [np.inf, np.nan]
    return [view.error(result), view.share_held(result, slack=2)]


def measure(run: Run) -> None:
    errors, rows = {}, []
    seed = run.seed + 13  # The views of the 13 seeds before were tuned on, and are thus spent.
    for kind, (title, _) in CASES.items():
        chosen = cases(run.data, kind, seed)[:: 1 if kind in HARDEST else 2]
        errors[kind], held = np.array(on_all_cores(outcome, chosen)).T
        within = percent(np.nanmean(held), 0) if np.isfinite(held).any() else ""
        rows.append([title, *verdict_counts(errors[kind]), within])
    run.table("views", ["One image is", *VERDICT_COLUMNS, "Points within their radius"], rows)
    run.figure("wrong", out_of(is_wrong(np.concatenate(list(errors.values())))))
    for kind in ("sixth", "eighth"):
        run.figure(f"{kind}, refused", out_of(np.isinf(errors[kind])))
