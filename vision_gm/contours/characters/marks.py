"""Which marks belong to a character, and the measures by which marks are compared."""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.compiled import kernel
from vision_gm.contours.characters.settings import MARKS, RULING
from vision_gm.contours.intensity import framed, quantile


class Pen(NamedTuple):
    """Of some marks. Lengths are pixels."""

    width: float
    tone: float
    length: float


def marks_of(ink: np.ndarray, even: bool) -> np.ndarray:
    """The ink without the paper's grain, and without specks of dirt."""
    grain = 0.0 if even or ink.size < 2 else quantile(np.abs(np.diff(ink.ravel())), 0.5)
    floor = min(MARKS.grain_floor * grain, MARKS.most_floor * max(float(ink.max()), 0))
    ink = (ink - np.float32(floor)).clip(0)
    if not ink.any():
        return ink
    kept = _without_dirt(ink / ink.max())
    return ink * cv2.dilate(kept.view(np.uint8), np.ones((3, 3), np.uint8))


def _without_dirt(ink: np.ndarray) -> np.ndarray:
    """Where the strokes and their dots are."""
    # Dirt may be darker than faint strokes, so the strength is that of the heaviest mark.
    _, labels = cv2.connectedComponents((ink > MARKS.trace).view(np.uint8))
    heaviest = labels == 1 + np.bincount(labels.ravel(), ink.ravel())[1:].argmax()
    full = quantile(ink[heaviest], MARKS.full)
    marked = ink > MARKS.edge * full
    _, labels, stats, centres = cv2.connectedComponentsWithStats(marked.view(np.uint8))
    if len(stats) == 2:
        return marked
    masses = np.bincount(labels.ravel(), np.minimum(ink / full, 1).ravel())
    masses[0] = 0
    width = 2 * masses.max() / _outline_length(labels == masses.argmax())
    major = masses >= min(MARKS.minor * masses.sum(), masses.max())
    low, high = stats[major, :2].min(axis=0), (stats[major, :2] + stats[major, 2:4]).max(axis=0)
    near = np.maximum(low - centres, centres - high).max(axis=1) < MARKS.reach * max(high - low)
    dots = ~major & near & (masses > MARKS.speck * width**2)
    small = ~major & (masses > 0) & (masses < MARKS.small * masses.sum())
    if np.greater((small.sum(), (small & ~near).sum()), MARKS.many_marks).any():
        dots &= masses > MARKS.above_noise * quantile(masses[small], 0.75)
    return (major | dots)[labels]


def enclosed(ink: np.ndarray) -> np.ndarray:
    """Less whatever can be reached from the image's edge without the tone falling.

    That takes out a thumb, the desk, a shadow, a curved border and a neighbour's stroke alike. A
    faint line that touches the character takes only its own tone from it.
    """
    padded = cv2.copyMakeBorder(ink, 1, 1, 1, 1, cv2.BORDER_REPLICATE)
    outside = padded.copy()
    outside[1:-1, 1:-1] = ink.min()
    _flood(outside, padded)
    return ink - outside[1:-1, 1:-1].clip(0)


@kernel
def _flood(level: np.ndarray, ceiling: np.ndarray) -> None:
    """Reconstruction by dilation, in alternate sweeps (Vincent, IEEE TIP 2(2), 1993)."""
    height, width = level.shape
    rising, way = 2, 1
    while rising:
        rising -= 1
        for i in range(1, height - 1):
            y = i if way > 0 else height - 1 - i
            for j in range(1, width - 1):
                x = j if way > 0 else width - 1 - j
                above = max(level[y - way, x - 1], level[y - way, x], level[y - way, x + 1])
                reached = min(max(above, level[y, x - way]), ceiling[y, x])
                if reached > level[y, x]:
                    level[y, x], rising = reached, 1
        way = -way


def without_bars(ink: np.ndarray) -> np.ndarray | None:
    """Less the long straight marks that stand apart at its side; None if there are none."""
    count, labels, stats, _ = cv2.connectedComponentsWithStats(
        (ink > MARKS.bar_tone * ink.max()).view(np.uint8)
    )
    if count < 3:
        return None
    corners, sizes = stats[1:, :2], stats[1:, 2:4]
    low, high = corners.min(axis=0), (corners + sizes).max(axis=0)
    long = sizes >= MARKS.bar * (high - low)
    thin = sizes[:, ::-1] <= np.maximum(MARKS.bar_width * sizes, 2)
    aside = ((corners == low) | (corners + sizes == high))[:, ::-1]
    bars = (long & thin & aside).any(axis=1)
    if not bars.any() or bars.all():
        return None
    covered = cv2.dilate(np.r_[False, bars][labels].view(np.uint8), np.ones((3, 3), np.uint8))
    return ink * (covered == 0)


def body_of(marks: np.ndarray) -> np.ndarray:
    return marks > MARKS.body * marks.max()


def pen_of(ink: np.ndarray) -> Pen:
    marked = ink > ink.max() / 2
    if not (length := _outline_length(marked) / 2):
        return Pen(0.0, 0.0, 0.0)
    return Pen(np.count_nonzero(marked) / length, quantile(ink[marked], MARKS.pen_tone), length)


def _outline_length(marked: np.ndarray) -> int:
    padded = framed(marked, 1)
    level, upright = padded[1:] != padded[:-1], padded[:, 1:] != padded[:, :-1]
    return int(np.count_nonzero(level) + np.count_nonzero(upright))


def squareness(ink: np.ndarray, where: np.ndarray | slice = slice(None)) -> float:
    """The share of the outline that is level or upright."""
    smooth = cv2.GaussianBlur(ink, (0, 0), 1)
    dx, dy = (np.abs(cv2.Sobel(smooth, -1, k, 1 - k)[where]) for k in (0, 1))
    energy, is_square = dx * dx + dy * dy, np.minimum(dx, dy) < MARKS.level * np.maximum(dx, dy)
    return float(energy[is_square].sum() / (energy.sum() + 1e-12))


def crossings(ink: np.ndarray) -> float:
    """How many strokes a busy row or column meets: a few in a character, and dozens in a text."""
    marked, most = framed(body_of(ink), 1), 0
    for view in (marked, marked.T):
        counts = np.sort((view[:, 1:] > view[:, :-1]).sum(axis=1))
        most = max(most, counts[-1 - np.count_nonzero(counts) // 5])
    return float(most)


def edge_tone(marks: np.ndarray) -> float:
    return float(max(marks[[0, -1]].max(), marks[:, [0, -1]].max()))


def spans(marked: np.ndarray) -> bool:
    """Whether it touches two opposite edges."""
    return any(side[0].any() and side[-1].any() for side in (marked, marked.T))


def middle_share(marks: np.ndarray) -> float:
    top, left = (round(RULING.margin * side) for side in marks.shape)
    return float(marks[top : -top or None, left : -left or None].sum() / (marks.sum() + 1e-9))
