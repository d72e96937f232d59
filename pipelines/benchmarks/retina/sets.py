"""What the retina benchmarks share: a set's pairs, their errors, and the peer as a black box."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import listed
from pipelines.benchmarks.peers import python_of
from vision_gm.registration.evaluation import landmark_error, success_curve, usable_landmarks

RIGHT = 10.0  # px of mean error, below which a warp is right
LANDMARKED = ("fire", "multimodal", "widefield")
VERDICT_COLUMNS = ("Pairs", "Right", "Refused", "Accepted, 10 to 25 px off", "Further off")


class ScoredPair(NamedTuple):
    id: str
    fixed: Any  # a path or an array
    moving: Any
    landmarks: np.ndarray  # rows of (x_fixed, y_fixed, x_moving, y_moving)
    unit: float = 1.0  # fixed pixels for each pixel of the image as it was published

    def error(self, result: vg.Registration) -> float:
        """Infinite for a refusal."""
        return landmark_error(result.transform, self.landmarks) / self.unit

    def share_held(self, result: vg.Registration, slack: float = 0.0) -> float:
        """Of the landmarks, that lie within their radius plus `slack` published pixels."""
        target, source = np.hsplit(self.landmarks, 2)
        errors = np.linalg.norm(result.transform(source) - target, axis=1)
        return float(np.mean(errors < result.uncertainty(source) + slack * self.unit))

    def registered(self, **options: Any) -> vg.Registration:
        return vg.register(self.fixed, self.moving, **options)


def scored_pairs(data: Path, name: str) -> list[ScoredPair]:
    """The listed pairs of a folder with a pairs.csv, or of FIRE as downloaded."""
    pairs = [pair for pair in vg.find_pairs(data / name) if pair.id in listed(name)]
    return [ScoredPair(p.id, p.fixed, p.moving, usable_landmarks(p.landmarks)[0]) for p in pairs]


def ridb_eyes(data: Path) -> list[list[Path]]:
    eyes: dict[Path, list[Path]] = {}
    for path in (data / "ridb" / name for name in listed("ridb")):
        eyes.setdefault(path.parent, []).append(path)
    return list(eyes.values())


def two_eyes(eyes: list, rng: np.random.Generator) -> list[Path]:
    """A photograph of each of two."""
    return [rng.choice(eyes[k]) for k in rng.choice(len(eyes), 2, replace=False)]


def read_rgb(path: Path) -> np.ndarray:
    return cv2.cvtColor(cv2.imread(path), cv2.COLOR_BGR2RGB)


def auc(errors: Any) -> float:
    return float(success_curve(errors).mean())


def verdict_counts(errors: Any) -> list[int]:
    """For `VERDICT_COLUMNS`."""
    errors = np.asarray(errors)
    right, near, far = np.histogram(errors[np.isfinite(errors)], [0, RIGHT, 25, np.inf])[0]
    return [len(errors), right, np.isinf(errors).sum(), near, far]


def is_wrong(errors: Any) -> np.ndarray:
    return np.isfinite(errors) & (np.asarray(errors) >= RIGHT)


class Peer(subprocess.Popen):
    """retinalysis-registration on one thread. Use it in a `with` block."""

    def __init__(self) -> None:
        super().__init__(
            [python_of("retina"), Path(__file__).with_name("peer.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )

    def register(self, pair: ScoredPair) -> tuple[float, float]:
        """The error, infinite where the peer raises, and the seconds from paths to a transform."""
        request = [str(pair.fixed), str(pair.moving), pair.landmarks[:, 2:].tolist()]
        print(json.dumps(request), file=self.stdin, flush=True)
        mapped, seconds = json.loads(self.stdout.readline())
        if mapped is None:
            return np.inf, seconds
        return float(np.linalg.norm(mapped - pair.landmarks[:, :2], axis=1).mean()), seconds
