"""What the retina recipes share: a set's pairs, their errors, and the peer as a black box."""

import json
import os
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

import vision_gm as vg
from vision_gm.registration.evaluation import landmark_error, success_curve, usable_landmarks


class ScoredPair(NamedTuple):
    id: str
    fixed: Path
    moving: Path
    landmarks: np.ndarray


def scored_pairs(folder: Path) -> list[ScoredPair]:
    """The pairs of a folder with a pairs.csv, or of FIRE as downloaded."""
    pairs = vg.find_pairs(folder)
    return [ScoredPair(p.id, p.fixed, p.moving, usable_landmarks(p.landmarks)[0]) for p in pairs]


def error(result: vg.Registration, landmarks: np.ndarray) -> float:
    return landmark_error(result.transform, landmarks)


def auc(errors: list[float]) -> float:
    return float(success_curve(errors).mean())


class Peer:
    """retinalysis-registration on one thread, in the environment whose interpreter is `python`."""

    def __init__(self, python: Path) -> None:
        self.process = subprocess.Popen(
            [python, Path(__file__).with_name("peer.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )

    def register(self, fixed: Path, moving: Path, landmarks: np.ndarray) -> tuple[float, float]:
        """The error, infinite where the peer raises, and the seconds from paths to a transform."""
        request = [str(fixed), str(moving), landmarks[:, 2:].tolist()]
        print(json.dumps(request), file=self.process.stdin, flush=True)
        mapped, seconds = json.loads(self.process.stdout.readline())
        if mapped is None:
            return np.inf, seconds
        return float(np.linalg.norm(mapped - landmarks[:, :2], axis=1).mean()), seconds
