"""Screening photographs: the pairs accepted, a check of each warp by intensity, and grouping."""

from functools import partial
from pathlib import Path

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, listed, on_all_cores, out_of, percent

TILE, REACH, LIKENESS = 56, 12, 0.55  # px, px, and the correlation from which a tile counts
POOR_SHARE = 51 / 594  # of the whole set. We have all those, and a sample of the others.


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


def eyes(data: Path, quality: str) -> dict[str, list[Path]]:
    """The two fields of each "poor" or "ordinary" eye."""
    names = listed(f"screening-{quality}")
    return {name: [data / "screening" / f"{name}{k}.jpg" for k in (1, 2)] for name in names}


def is_held_out(name: str) -> bool:
    return int(name.split("_")[0]) % 3 == 0


def median_offset(result: vg.Registration, fixed: Path, moving: Path) -> float:
    """Of the tiles, in px; NaN for a refusal, and where none correlates."""
    if not result.ok:
        return np.nan
    source, warp = detail(moving), partial(result.warp, interpolation="linear")
    warped = warp(np.nan_to_num(source))
    warped[warp(np.isnan(source).astype(np.float32), fill=1) > 0] = np.nan
    return float(np.median(tile_offsets(detail(fixed), warped) or [np.nan]))


def outcome(fixed: Path, moving: Path) -> list[float]:
    """Accepted; only in part; accepted the other way round; and the tiles' median offset."""
    result, back = vg.register(fixed, moving), vg.register(moving, fixed)
    return [result.ok, bool(result.note), back.ok, median_offset(result, fixed, moving)]


def grouped(fields: dict[str, list[Path]]) -> tuple[np.ndarray, np.ndarray]:
    """For each eye, whether its fields share a group, and whether another eye is in with one."""
    groups = vg.group_by_eye([path for pair in fields.values() for path in pair]).reshape(-1, 2)
    eyes_in_group = np.bincount([group for pair in groups for group in set(pair)])
    return groups[:, 0] == groups[:, 1], eyes_in_group[groups].max(axis=1) > 1


def measure(run: Run) -> None:
    poor, ordinary = eyes(run.data, "poor"), eyes(run.data, "ordinary")
    fields = poor | ordinary
    ok, partly, back, offsets = np.array(on_all_cores(outcome, fields.values()), float).T
    joined, mixed = grouped(fields)
    is_poor = np.array([name in poor for name in fields])
    held = np.array([is_held_out(name) for name in fields])
    rows = (
        [quality, part, out_of(ok[kind & side]), int(partly[kind & side].sum())]
        + [f"{np.nanmax(offsets[kind & side]):.1f}", out_of(joined[kind & side])]
        for quality, kind in (("The poorest", is_poor), ("Others", ~is_poor))
        for part, side in (("held out", held), ("tuned on", ~held))
    )
    columns = ["Of those, only in part", "Median offset of a pair's tiles, at most (px)"]
    run.table("pairs", ["Pairs", "Part", "Accepted", *columns, "Joined by grouping"], rows)
    for name, flags in (("accepted", ok), ("joined", joined)):
        for part, side in (("", np.ones_like(held)), (", held out", held)):
            shares = flags[side & is_poor].mean(), flags[side & ~is_poor].mean()
            run.figure(name + part, percent(np.dot(shares, [POOR_SHARE, 1 - POOR_SHARE])))
    run.figure("orders differ", out_of(ok != back))
    run.figure("unchecked", out_of(np.isnan(offsets[ok > 0])))
    run.figure("mixed", out_of(mixed))
