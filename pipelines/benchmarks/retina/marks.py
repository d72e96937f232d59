"""Pairs with the same random grid, rings or text burnt into both images.

FIRE's pairs should register as without them, and photographs of two eyes should be refused.
"""

import cv2
import numpy as np
from joblib import Parallel, delayed

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table
from pipelines.benchmarks.retina.sets import error, scored_pairs
from vision_gm.io.folders import list_images

COLOURS = ((255, 255, 255), (0, 0, 0), (0, 255, 0), (0, 0, 255))
WRONG = 25.0  # px


def marked(paths: tuple, rng: np.random.Generator) -> list[np.ndarray]:
    """Lines 1 to 6 thousandths of the width thick, and a quarter to fully opaque."""
    images = [cv2.imread(path)[..., ::-1] for path in paths]
    height, width = images[0].shape[:2]
    marks, kind = np.zeros((height, width), np.uint8), rng.choice(["grid", "rings", "text"])
    pen, gap, size = (rng.uniform([1, 60, 1], [6, 220, 3]) * width / 1000).round().astype(int)
    for place in range(gap, width, gap):
        if kind == "grid":
            marks[place : place + pen] = marks[:, place : place + pen] = 255
        elif kind == "rings":
            cv2.circle(marks, (width // 2, height // 2), place // 2, 255, pen, cv2.LINE_AA)
        else:
            cv2.putText(marks, "Sample copy, not for use", (gap, place), 0, size, 255, pen)
    share = marks[..., None] * np.float32(rng.choice([0.25, 0.5, 1]) / 255)
    colour = rng.choice(np.array(COLOURS, np.float32))
    return [(image + share * (colour - image)).astype(np.uint8) for image in images]


def run(k: int) -> list[bool]:
    rng = np.random.default_rng([args.seed, k])
    pair = pairs[rng.integers(len(pairs))]
    miss = error(vg.register(*marked(pair[1:3], rng)), pair.landmarks)
    two = [rng.choice(list_images(eye)) for eye in rng.choice(eyes, 2, replace=False)]
    return [miss < WRONG, np.isinf(miss), WRONG <= miss < np.inf, vg.register(*marked(two, rng)).ok]


args = arguments(__doc__, "the folder that holds fire/ and ridb/", pairs=60, seed=1, jobs=-1)
pairs = scored_pairs(args.data / "fire")
eyes = sorted({image.parent for image in list_images(args.data / "ridb")})
counts = np.sum(Parallel(args.jobs)(delayed(run)(k) for k in range(args.pairs)), axis=0)
print_table(["pairs", "right", "refused", "wrong", "two eyes accepted"], [[args.pairs, *counts]])
