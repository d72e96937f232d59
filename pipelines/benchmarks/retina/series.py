"""Landmark error through a series against pairwise, and the frames of real videos."""

import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import cv2
import numpy as np
from scipy.cluster.hierarchy import DisjointSet

import vision_gm as vg
from pipelines.benchmarks.harness import Run, out_of
from pipelines.benchmarks.retina.sets import ScoredPair, scored_pairs
from vision_gm.datatypes.images import StoredImage
from vision_gm.io.images.stacks import Stack

FOUR_VIEWS = {
    "P10 to P15": [f"P{k}" for k in range(10, 16)],
    "S47 to S52": [f"S{k}" for k in range(47, 53)],
}
RECORDINGS = ("tslo-dark.avi", "tslo-stim.avi", "aoslo.npz")


def four_views(data: Path, name: str) -> list[ScoredPair]:
    return [pair for pair in scored_pairs(data, "fire") if pair.id in FOUR_VIEWS[name]]


def linked_views(data: Path) -> list[list[ScoredPair]]:
    """Return the sets of FIRE's pairs that share images, and so make up a series."""
    pairs = scored_pairs(data, "fire")
    views = [[hash(path.read_bytes()) for path in pair[1:3]] for pair in pairs]
    eyes = DisjointSet(view for both in views for view in both)
    for both in views:
        eyes.merge(*both)
    grouped = defaultdict(list)
    for pair, (view, _) in zip(pairs, views, strict=True):
        grouped[eyes[view]].append(pair)
    return [own for own in grouped.values() if len(own) > 1]


def through_series(pairs: list[ScoredPair]) -> tuple[vg.Series, list[float]]:
    """Return the series of the pairs' images, and each pair's error through its common frame."""
    # FIRE stores a copy of each view for every pair that uses it.
    views = {path.read_bytes(): path for pair in pairs for path in pair[1:3]}
    series = vg.register_series(list(views.values()))
    transforms, errors = dict(zip(views, series.transforms, strict=True)), []
    for pair in pairs:
        fixed, moving = (transforms[path.read_bytes()] for path in pair[1:3])
        found = fixed.inverse(moving(pair.landmarks[:, 2:])) if fixed and moving else np.inf
        errors.append(np.linalg.norm(found - pair.landmarks[:, :2], axis=1).mean())
    return series, errors


def series_row(pairs: list[ScoredPair]) -> list:
    alone = np.array([pair.error(pair.registered()) for pair in pairs])
    series, together = through_series(pairs)
    residual = np.nanmax([overlap.residual_px for overlap in series.overlaps])
    figures = alone.mean(), np.mean(together), max(together - alone), residual
    names = ", ".join(pair.id for pair in pairs)
    return [names, out_of(series.transforms), *(f"{figure:.2f}" for figure in figures)]


def steadied(path: Path) -> tuple[list[np.ndarray], list[vg.ThinPlateSpline | None]]:
    """A recording's frames, and their transforms."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        if path.suffix == ".npz":
            frames, path = np.load(path)["frames"], Path(folder, "frames.npy")
            np.save(path, frames)
        stack = Stack(path)
        blank = np.zeros_like(stack.first.pixels)  # for a damaged frame
        frames = [page.pixels if isinstance(page, StoredImage) else blank for page in stack]
        return frames, vg.register_series(path).transforms


def detail_gain(frames: list[np.ndarray], transforms: list) -> float:
    """Of the placed frames' average, against their plain mean."""
    placed = [
        (t, frame.astype(np.float32)) for t, frame in zip(transforms, frames, strict=True) if t
    ]
    if len(placed) < 2:
        return np.nan
    warped = [transform.warp(frame, interpolation="cubic", fill=0) for transform, frame in placed]
    return shared_detail(warped) / shared_detail([frame for _, frame in placed])


def shared_detail(frames: list[np.ndarray]) -> float:
    """The fine detail that two halves of the frames share, which noise cannot raise."""
    halves = (np.mean(frames[k::2], axis=0) for k in (0, 1))
    a, b = (cv2.GaussianBlur(h, (0, 0), 0.8) - cv2.GaussianBlur(h, (0, 0), 2.5) for h in halves)
    products = (a * b)[40:-40, 40:-40]
    return products.clip(*np.quantile(products, [0.005, 0.995])).mean()  # less burnt-in marks


def video_row(path: Path) -> list:
    _, transforms = steadied(path)
    return [f"`{path.name}`", out_of(transforms)]


def measure(run: Run) -> None:
    columns = [
        "Pairwise error (px)",
        "Through the common frame (px)",
        "Largest loss on a pair (px)",
        "Largest residual stated (px)",
    ]
    rows = map(series_row, linked_views(run.data))
    run.table("views", ["Pairs", "Views placed", *columns], rows)
    rows = (video_row(run.data / "videos" / name) for name in RECORDINGS)
    run.table("videos", ["Video", "Frames placed"], rows)
