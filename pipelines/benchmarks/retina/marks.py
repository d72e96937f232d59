"""Pairs with the same random marks burnt into both images.

FIRE's pairs should register as without them, and photographs of two eyes should be refused.
"""

from pathlib import Path

import cv2
import numpy as np

import vision_gm as vg
from pipelines.benchmarks.harness import Run, on_all_cores, out_of
from pipelines.benchmarks.retina.sets import (
    VERDICT_COLUMNS,
    ScoredPair,
    is_wrong,
    read_rgb,
    ridb_eyes,
    scored_pairs,
    two_eyes,
    verdict_counts,
)
from pipelines.benchmarks.retina.synthetic import turned

KINDS = (
    "grid", "rings", "text", "reticle", "slanted text", "hairs", "boxes", "rulers", "stamps",
    "heavy grid",
)  # fmt: skip
COLOURS = ((255, 255, 255), (0, 0, 0), (0, 255, 0), (0, 0, 255))
EACH = 6  # pairs of one eye, and of two, under each kind


def drawn(kind: str, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Lines 1 to 6 thousandths of the width thick, and 6% to 22% of it apart; or heavier."""
    marks, width, middle = np.zeros(shape, np.uint8), shape[1], np.array(shape[::-1]) // 2
    bounds = ([4, 50, 1], [10, 130, 3]) if kind == "heavy grid" else ([1, 60, 1], [6, 220, 3])
    pen, gap, size = (rng.uniform(*bounds) * width / 1000).round().astype(int)
    for place in range(gap, width, gap):
        if kind.endswith("grid"):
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


def marked(paths: list[Path], kind: str, rng: np.random.Generator) -> list[np.ndarray]:
    """A quarter to fully opaque, and then compressed."""
    images = [read_rgb(path) for path in paths]
    opacity = np.float32((1 if kind == "heavy grid" else rng.choice([0.25, 0.5, 1])) / 255)
    share = drawn(kind, images[0].shape[:2], rng) * opacity
    colour = np.full_like(images[0], rng.choice(COLOURS))
    burnt = (cv2.blendLinear(image, colour, 1 - share, share) for image in images)
    return [cv2.imdecode(cv2.imencode(".jpg", image)[1], cv2.IMREAD_COLOR) for image in burnt]


def marked_pair(pairs: list[ScoredPair], kind: str, seed: list[int]) -> ScoredPair:
    rng = np.random.default_rng([*seed, KINDS.index(kind)])
    pair = pairs[rng.integers(len(pairs))]
    return ScoredPair(pair.id, *marked(pair[1:3], kind, rng), pair.landmarks)


def marked_strangers(eyes: list[list[Path]], kind: str, seed: list[int]) -> list[np.ndarray]:
    rng = np.random.default_rng([*seed, KINDS.index(kind)])
    return marked(two_eyes(eyes, rng), kind, rng)


def outcome(pairs: list, eyes: list, kind: str, seed: list[int]) -> tuple[float, bool]:
    pair = marked_pair(pairs, kind, seed)
    return pair.error(pair.registered()), vg.register(*marked_strangers(eyes, kind, seed)).ok


def measure(run: Run) -> None:
    pairs, eyes = scored_pairs(run.data, "fire"), ridb_eyes(run.data)
    cases = [(pairs, eyes, kind, [run.seed, k]) for kind in KINDS for k in range(EACH)]
    errors, accepted = np.reshape(on_all_cores(outcome, cases), (len(KINDS), EACH, 2)).T
    rows = (
        [kind.capitalize(), *verdict_counts(errors[:, k]), out_of(accepted[:, k])]
        for k, kind in enumerate(KINDS)
    )
    run.table("marks", ["Marks", *VERDICT_COLUMNS, "Two eyes accepted"], rows)
    run.figure("wrong", out_of(is_wrong(errors.ravel())))
    run.figure("refused", out_of(np.isinf(errors.ravel())))
