"""Following frames: beside pystackreg and cross-correlation, and what grey values and vessels add.

The real recordings have no truth. The others are cut from photographs, with drawn motion and noise.
"""

import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import cv2
import numpy as np
from skimage.registration import phase_cross_correlation

import vision_gm as vg
from pipelines.benchmarks.harness import Run, out_of, rounded, timed, use_one_core
from pipelines.benchmarks.peers import python_of
from pipelines.benchmarks.retina.series import RECORDINGS, detail_gain, shared_detail, steadied
from pipelines.benchmarks.retina.stacks import scene
from vision_gm.threads import single_threaded
from vision_gm.video.frame_verdict import VesselProbe
from vision_gm.video.tracking import LOST, FramePlacement, Tracker

EYES = ("S03", "P10", "A01")
NOISES = (2, 10, 20, 30, 45)
BANDS = ((1, 4), (1.5, 8), (2.5, 12))  # sigmas of the two blurs; the peer gets its best
SIDE, FRAMES, ROUNDS = 512, 24, 5
POINTS = np.stack(np.meshgrid(*[np.linspace(64, SIDE - 64, 6)] * 2), axis=-1).reshape(-1, 2)
Mapping = Callable[[np.ndarray], np.ndarray]


def stackreg(frames: np.ndarray) -> tuple[np.ndarray, float]:
    """The peer's aligned frames, and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        given, aligned = Path(folder, "given.npy"), Path(folder, "aligned.npy")
        np.save(given, frames)
        script = Path(__file__).with_name("stackreg_peer.py")
        seconds = subprocess.check_output([python_of("stackreg"), script, given, aligned])
        return np.load(aligned), float(seconds)


def real_row(run: Run, name: str) -> list:
    listed, transforms = steadied(run.data / "videos" / name)
    frames, ours, theirs = np.array(listed), [], []
    for _ in range(ROUNDS):
        ours.append(timed(vg.register_series, frames, n_jobs=1)[1])
        aligned, seconds = stackreg(frames)
        theirs.append(seconds)
    times = min(ours), min(theirs)
    run.figure(f"{name}, the peer against ours", rounded(times[1] / times[0]))
    gain = shared_detail(list(aligned)) / shared_detail(list(frames.astype(np.float32)))
    return [f"`{name}`", *map(rounded, (*times, detail_gain(listed, transforms), gain))]


def pose(corner: np.ndarray, degrees: float = 0) -> np.ndarray:
    """The matrix from a frame's points to the scene's."""
    matrix = cv2.getRotationMatrix2D((SIDE / 2, SIDE / 2), degrees, 1)
    matrix[:, 2] += corner
    return matrix


def shot(
    whole: np.ndarray, matrix: np.ndarray, noise: float, rng: np.random.Generator
) -> np.ndarray:
    flags = cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP
    frame = cv2.warpAffine(whole, matrix, (SIDE, SIDE), flags=flags)
    return (frame + rng.normal(0, noise, frame.shape)).round().clip(0, 255).astype(np.uint8)


def misses(mappings: list[Mapping | None], poses: list[np.ndarray]) -> np.ndarray:
    """For each frame and point, the (x, y) by which it misses the first frame's; NaN if unplaced.

    The first frame must be upright.
    """
    truths = (POINTS @ each[:, :2].T + each[:, 2] - poses[0][:, 2] for each in poses)
    found = (mapping(POINTS) if mapping else POINTS * np.nan for mapping in mappings)
    return np.array([*found]) - [*truths]


def scatter(missed: np.ndarray) -> float:
    """The mean miss. What all frames share is the reference's own, and blurs no average."""
    return float(np.nanmean(np.linalg.norm(missed - np.nanmean(missed, axis=0), axis=2)))


def correlated(frames: list[np.ndarray], band: tuple[float, float]) -> list[Mapping | None]:
    """By scikit-image's cross-correlation with the first frame, to a hundredth of a pixel."""
    window = np.sqrt(cv2.createHanningWindow((SIDE, SIDE), cv2.CV_32F))

    def passed(frame: np.ndarray) -> np.ndarray:
        fine, wide = (cv2.GaussianBlur(frame.astype(np.float32), (0, 0), sigma) for sigma in band)
        return (fine - wide) * window

    images = [passed(frame) for frame in frames]
    shifts = (
        phase_cross_correlation(images[0], image, upsample_factor=100, normalization=None)[0]
        for image in images
    )
    return [shift[::-1].__add__ for shift in shifts]


def followed(frames: list[np.ndarray]) -> list[Mapping | None]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "frames.npy"), frames)
        return list(vg.register_series(path, reference=0).transforms)


def shifts_row(scenes: list[np.ndarray], noise: float, rng: np.random.Generator) -> list:
    placed, errors = [], []
    for whole in scenes:
        poses = [pose(corner) for corner in rng.normal(244, 6, (FRAMES, 2))]
        frames = [shot(whole, each, noise, rng) for each in poses]
        theirs = min(scatter(misses(correlated(frames, band), poses)) for band in BANDS)
        placed += (mappings := followed(frames))
        errors.append((scatter(misses(mappings, poses)), theirs))
    ours, theirs = np.transpose(errors)
    ratios = ours.mean() / theirs.mean(), max(ours / theirs)
    return [noise, out_of(placed), *map(rounded, (ours.mean(), theirs.mean(), *ratios))]


def by_grey_values_alone(frames: list[np.ndarray]) -> list[Mapping | None]:
    with (
        patch.object(VesselProbe, "confirms", return_value=True),
        patch.object(VesselProbe, "shows_every_part", return_value=True),
        patch.object(Tracker, "_place_by_matching", return_value=FramePlacement(LOST)),
    ):
        return followed(frames)


def by_vessels_alone(frames: list[np.ndarray]) -> list[Mapping | None]:
    pairs = (vg.register(frames[0], frame) for frame in frames)
    return [pair.transform if pair.ok else None for pair in pairs]


def eventful(whole: np.ndarray, other: np.ndarray, rng: np.random.Generator) -> tuple[list, ...]:
    """Frames, their poses and their kinds: some are turned far, and some have no right place."""
    kinds = ["steady"] * FRAMES
    kinds[3::6], kinds[5::6] = ["turned"] * 4, ["torn", "other eye", "torn", "blink"]
    turns = [rng.uniform(20, 60) if kind == "turned" else rng.normal(0, 0.5) for kind in kinds]
    poses = list(map(pose, rng.normal(244, 6, (FRAMES, 2)), [0, *turns[1:]]))
    frames = []
    for kind, matrix in zip(kinds, poses, strict=True):
        shown = {"other eye": other, "blink": np.full_like(whole, 20)}.get(kind, whole)
        frames.append(shot(shown, matrix, 10, rng))
        if kind == "torn":
            row, jump = rng.integers(SIDE // 2, 3 * SIDE // 4), rng.integers(15, 40)
            frames[-1][row:] = shot(whole, matrix + [[0, 0, jump], [0, 0, 0]], 10, rng)[row:]
    return frames, poses, kinds


def share_row(name: str, method: Callable, recordings: list[tuple[list, ...]]) -> list:
    kinds = np.array([kinds for _, _, kinds in recordings])
    found = np.array([misses(method(frames), poses) for frames, poses, _ in recordings])
    largest = np.linalg.norm(found, axis=3).max(axis=2)
    right = (out_of(largest[kinds == kind] < 3) for kind in ("steady", "turned"))
    faulty = np.isfinite(largest[~np.isin(kinds, ("steady", "turned"))])
    error = np.mean([scatter(f[k == "steady"]) for f, k in zip(found, kinds, strict=True)])
    return [name, *right, out_of(faulty), rounded(error)]


def measure(run: Run) -> None:
    use_one_core()
    with single_threaded(), warnings.catch_warnings(action="ignore"):
        header = ["Video", "Seconds", "pystackreg's", "Fine detail", "pystackreg's"]
        run.table("stackreg", header, (real_row(run, name) for name in RECORDINGS))
    rng, scenes = np.random.default_rng(run.seed), [scene(run, eye, 1000) for eye in EYES]
    header = ["Noise", "Placed", "Error (px)", "Cross-correlation's", "Ratio", "In the worst eye"]
    run.table("shifts", header, (shifts_row(scenes, noise, rng) for noise in NOISES))
    recordings = [eventful(whole, scenes[k - 1], rng) for k, whole in enumerate(scenes)]
    methods = {
        "Grey values alone": by_grey_values_alone,
        "Vessels alone, each frame as a pair": by_vessels_alone,
        "Both, as `series` does": followed,
    }
    header = ["", "Steady frames right", "Turned ones", "Faulty ones accepted", "Error (px)"]
    run.table("shares", header, (share_row(*each, recordings) for each in methods.items()))
