"""Dice of `vessel_mask` against CHASE_DB1's first observer, with the photographs at three sizes."""

from pathlib import Path

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, on_all_cores
from pipelines.benchmarks.retina.sets import read_rgb


def dice(found: np.ndarray, truth: np.ndarray) -> float:
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())


def resized(image: np.ndarray, width: int) -> np.ndarray:
    zoom = width / image.shape[1]
    method = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    return cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=method)


def observed(photograph: Path, observer: str) -> np.ndarray:
    path = photograph.with_name(f"{photograph.stem}_{observer}HO.png")
    return cv2.imread(path, cv2.IMREAD_GRAYSCALE)


def our_dice(photograph: Path, width: int | None = None) -> float:
    image, truth = read_rgb(photograph), observed(photograph, "1st")
    if width:
        image, truth = resized(image, width), resized(truth, width)
    return dice(vg.vessel_mask(image), truth > 127)


def photographs(data: Path) -> list[Path]:
    return sorted((data / "chase").glob("Image_*.jpg"))


def measure(run: Run) -> None:
    paths = photographs(run.data)
    scores = {
        f"`vessel_mask`, {title}": on_all_cores(our_dice, ((path, width) for path in paths))
        for title, width in (("as published", None), ("565 px wide", 565), ("3,500 px wide", 3500))
    }
    scores["The second observer"] = [
        dice(observed(path, "2nd") > 0, observed(path, "1st") > 0) for path in paths
    ]
    rows = ([name, len(each), f"{np.mean(each):.3f}"] for name, each in scores.items())
    run.table("dice", ["", "Photographs", "Mean Dice against the first observer"], rows)
