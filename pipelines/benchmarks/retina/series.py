"""Landmark error through a series against pairwise, and the frames of real videos."""

import tempfile
import warnings
from pathlib import Path

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, out_of
from pipelines.benchmarks.retina.sets import ScoredPair, scored_pairs
from vision_gm.io.images.stacks import Stack
from vision_gm.io.images.stored import Stored

FOUR_VIEWS = {
    "P10 to P15": [f"P{k}" for k in range(10, 16)],
    "S47 to S52": [f"S{k}" for k in range(47, 53)],
}
RECORDINGS = ("tslo-dark.avi", "tslo-stim.avi", "aoslo.npz")


def four_views(data: Path, name: str) -> list[ScoredPair]:
    return [pair for pair in scored_pairs(data, "fire") if pair.id in FOUR_VIEWS[name]]


def errors_through_series(pairs: list[ScoredPair]) -> list[float]:
    # FIRE stores a copy of each view for every pair that uses it.
    views = {path.read_bytes(): path for pair in pairs for path in pair[1:3]}
    transforms = dict(zip(views, vg.register_series(list(views.values())).transforms, strict=True))
    errors = []
    for pair in pairs:
        fixed, moving = (transforms[path.read_bytes()] for path in pair[1:3])
        misses = fixed.inverse(moving(pair.landmarks[:, 2:])) - pair.landmarks[:, :2]
        errors.append(np.linalg.norm(misses, axis=1).mean())
    return errors


def series_row(data: Path, name: str) -> list:
    pairs = four_views(data, name)
    alone = np.array([pair.error(pair.registered()) for pair in pairs])
    together = np.array(errors_through_series(pairs))
    return [name, *(f"{e:.2f}" for e in (alone.mean(), together.mean(), max(together - alone)))]


def steadied(path: Path) -> tuple[list[np.ndarray], list[vg.ThinPlateSpline | None]]:
    """A recording's frames, and their transforms."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        if path.suffix == ".npz":
            frames, path = np.load(path)["frames"], Path(folder, "frames.npy")
            np.save(path, frames)
        stack = Stack(path)
        blank = np.zeros_like(stack.first.pixels)  # for a damaged frame
        frames = [page.pixels if isinstance(page, Stored) else blank for page in stack]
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
    ]
    rows = (series_row(run.data, name) for name in FOUR_VIEWS)
    run.table("views", ["Four views behind", *columns], rows)
    rows = (video_row(run.data / "videos" / name) for name in RECORDINGS)
    run.table("videos", ["Video", "Frames placed"], rows)
