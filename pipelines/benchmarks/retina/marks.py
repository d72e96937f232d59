"""Pairs with the same random marks burnt into both images.

FIRE's pairs should register as without them, and photographs of two eyes should be refused.
"""

import cv2
import numpy as np
from joblib import Parallel, delayed

import vision_gm as vg
from pipelines.benchmarks.harness import arguments, print_table
from pipelines.benchmarks.retina.sets import error, scored_pairs
from pipelines.benchmarks.retina.synthetic import turned
from vision_gm.io.folders import list_images

KINDS = ("grid", "rings", "text", "reticle", "slanted text", "hairs", "boxes", "rulers", "stamps")
COLOURS = ((255, 255, 255), (0, 0, 0), (0, 255, 0), (0, 0, 255))
WRONG = 25.0  # px


def drawn(kind: str, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Lines 1 to 6 thousandths of the width thick, and 6% to 22% of it apart."""
    marks, width, middle = np.zeros(shape, np.uint8), shape[1], np.array(shape[::-1]) // 2
    pen, gap, size = (rng.uniform([1, 60, 1], [6, 220, 3]) * width / 1000).round().astype(int)
    for place in range(gap, width, gap):
        if kind == "grid":
            marks[place : place + pen] = marks[:, place : place + pen] = 255
        if kind in ("rings", "reticle"):
            cv2.circle(marks, middle, place // 2, 255, pen, cv2.LINE_AA)
        if kind == "reticle":
            way = width * np.array([np.cos(turn := np.pi * place / width), np.sin(turn)])
            cv2.line(marks, *(middle + [way, -way]).astype(int), 255, pen, cv2.LINE_AA)
        if kind.endswith("text"):
            cv2.putText(marks, "Sample copy, not for use", (gap, place), 0, size, 255, pen)
        if kind == "hairs":
            steps = np.exp(1j * (rng.uniform(0, 7) + rng.normal(0, 0.15, 60).cumsum())).cumsum()
            curve = middle * rng.uniform(0.4, 1.6, 2) + width / 100 * steps[:, None].view(float)
            cv2.polylines(marks, [curve.astype(np.int32)], False, 255, pen, cv2.LINE_AA)
        if kind == "boxes":
            cv2.rectangle(marks, *(middle * rng.uniform(0.3, 1.7, (2, 2))).astype(int), 255, pen)
        if kind == "rulers":
            for tick in range(0, width, gap // 4):
                marks[place - gap // 6 : place, tick : tick + pen] = 255
            marks[place : place + pen] = 255
        if kind == "stamps":
            centre = (middle * rng.uniform(0.5, 1.5, 2)).astype(int)
            cv2.drawMarker(marks, centre, 255, cv2.MARKER_STAR, gap, 3 * pen)
    return turned(marks, 30)[0] if kind == "slanted text" else marks


def marked(paths: tuple, kind: str, rng: np.random.Generator) -> list[np.ndarray]:
    """A quarter to fully opaque, and then compressed."""
    images = [cv2.imread(path)[..., ::-1] for path in paths]
    opacity = np.float32(rng.choice([0.25, 0.5, 1]) / 255)
    share = drawn(kind, images[0].shape[:2], rng)[..., None] * opacity
    colour = rng.choice(np.array(COLOURS, np.float32))
    burnt = ((image + share * (colour - image)).astype(np.uint8) for image in images)
    return [cv2.imdecode(cv2.imencode(".jpg", image)[1], cv2.IMREAD_COLOR) for image in burnt]


def run(kind: str, k: int) -> list[bool]:
    rng = np.random.default_rng([args.seed, KINDS.index(kind), k])
    pair = pairs[rng.integers(len(pairs))]
    miss = error(vg.register(*marked(pair[1:3], kind, rng)), pair.landmarks)
    two = [rng.choice(list_images(eye)) for eye in rng.choice(eyes, 2, replace=False)]
    accepted = vg.register(*marked(two, kind, rng)).ok
    return [miss < WRONG, np.isinf(miss), WRONG <= miss < np.inf, accepted]


def row(kind: str) -> list:
    outcomes = Parallel(args.jobs)(delayed(run)(kind, k) for k in range(args.pairs))
    return [kind, args.pairs, *np.sum(outcomes, axis=0)]


args = arguments(__doc__, "the folder that holds fire/ and ridb/", pairs=20, seed=1, jobs=-1)
pairs = scored_pairs(args.data / "fire")
eyes = sorted({image.parent for image in list_images(args.data / "ridb")})
print_table(["", "pairs", "right", "refused", "wrong", "two eyes accepted"], map(row, KINDS))
