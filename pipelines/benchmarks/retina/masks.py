"""Dice of `vessel_mask` against CHASE_DB1's first observer, with the photographs at three sizes."""

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table


def dice(found: np.ndarray, truth: np.ndarray) -> float:
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())


def resized(image: np.ndarray, width: int) -> np.ndarray:
    zoom = width / image.shape[1]
    method = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    return cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=method)


args = arguments(__doc__, "CHASE_DB1")
paths = sorted(args.data.glob("Image_*.jpg"))
images = [cv2.imread(path)[..., ::-1] for path in paths]
first, second = (
    [
        cv2.imread(path.with_name(f"{path.stem}_{name}HO.png"), cv2.IMREAD_GRAYSCALE)
        for path in paths
    ]
    for name in ("1st", "2nd")
)
rows = [
    ["second observer", np.mean([dice(a > 0, b > 0) for a, b in zip(second, first, strict=True)])]
]
for width in (images[0].shape[1], 565, 3500):
    scores = [
        dice(vg.vessel_mask(resized(image, width)), resized(truth, width) > 127)
        for image, truth in zip(images, first, strict=True)
    ]
    rows.append([f"vessel_mask, {width} px wide", np.mean(scores)])
print_table(["", "mean Dice"], rows)
