"""Montages of 5 to 9 fields, rendered from widefield angiograms on a model eye."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, on_all_cores, out_of
from pipelines.benchmarks.retina.fields import Camera, ring_of_cameras, true_overlaps, worst_gap

MONTAGES = 30
SPAN = 2340.0  # px from an angiogram's centre to where the eye's equator would be


class Scores(NamedTuple):
    gap: float  # px, in the worst overlap
    left_out: int  # fields of the eye
    has_stranger: bool  # whether the field of another eye was placed
    unlisted: int  # true overlaps that `Series.overlaps` lacks
    area_ratio: float  # on the mosaic, of the largest to the smallest of equal lesions


def rendered(data: Path, seed: list[int]) -> tuple[list[Camera], list[np.ndarray]]:
    """Return the cameras in a random order, and their fields, with one of another eye last."""
    rng = np.random.default_rng(seed)
    own, other = (
        cv2.GaussianBlur(cv2.imread(data / f"widefield/W{k}_angiogram.jpg", 0), (0, 0), 0.7)
        for k in rng.permutation([1, 2, 3])[:2]
    )
    ring = ring_of_cameras(5 + seed[-1] % 5, rng)
    cameras = [ring[k] for k in rng.permutation(len(ring))]
    fields = [camera.photograph(own, SPAN, rng) for camera in cameras]
    return cameras, [*fields, cameras[0].photograph(other, SPAN, rng)]


def area_on_mosaic(camera: Camera, transform: vg.ThinPlateSpline) -> np.ndarray:
    """Return the mosaic's pixels for a unit area of the eye, all over this field."""
    pixels = camera.lattice(camera.side // 10)
    pixels = pixels[camera.radii(pixels) < 0.9]
    across, down = (camera.to_eye(pixels + step) - camera.to_eye(pixels) for step in np.eye(2))
    on_eye = np.linalg.norm(np.cross(across, down), axis=1)
    return np.linalg.det(transform.jacobian(pixels)) / on_eye


def scores(data: Path, seed: list[int]) -> Scores:
    cameras, fields = rendered(data, seed)
    order = np.random.default_rng(seed).permutation(len(fields))
    series = vg.register_series([fields[k] for k in order], n_jobs=1)
    places, on_mosaic = np.argsort(order), series.mosaic_transforms()
    *transforms, stranger = (series.transforms[k] for k in places)
    listed = {frozenset(order[[first, second]]) for first, second, _ in series.overlaps}
    placed = [(c, on_mosaic[k]) for c, k in zip(cameras, places, strict=False) if on_mosaic[k]]
    areas = np.concatenate([area_on_mosaic(*field) for field in placed])
    return Scores(
        worst_gap(cameras, transforms),
        transforms.count(None),
        stranger is not None,
        sum(frozenset(pair) not in listed for pair in true_overlaps(cameras)),
        areas.max() / areas.min(),
    )


def measure(run: Run) -> None:
    cases = [(run.data, [run.seed, k]) for k in range(MONTAGES)]
    gaps, left_out, strangers, unlisted, ratios = np.array(on_all_cores(scores, cases), float).T
    run.figure("montages", MONTAGES)
    run.figure("worst gap, median", f"{np.median(gaps):.2f}")
    run.figure("worst gap, at most", f"{gaps.max():.2f}")
    run.figure("fields left out", int(left_out.sum()))
    run.figure("overlaps not listed", int(unlisted.sum()))
    run.figure("strangers left out", out_of(strangers == 0))
    run.figure("area ratio, median", f"{np.median(ratios):.2f}")
    run.figure("area ratio, at most", f"{ratios.max():.2f}")
