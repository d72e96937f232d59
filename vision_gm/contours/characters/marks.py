"""Which marks belong to the character: not specks, bits of grid, or what comes in from outside."""

import cv2
import numpy as np

from vision_gm.compiled import kernel
from vision_gm.contours.characters.settings import MARKS
from vision_gm.contours.intensity import framed, quantile


def without_dirt(ink: np.ndarray) -> np.ndarray:
    """The marks that belong to the character: its strokes and dots, without specks."""
    # Dirt may be darker than faint strokes, so the strength is that of the heaviest mark.
    _, labels = cv2.connectedComponents((ink > 0.1).view(np.uint8))
    heaviest = labels == 1 + np.bincount(labels.ravel(), ink.ravel())[1:].argmax()
    full = quantile(ink[heaviest], 0.9)
    marked = ink > MARKS.edge * full * 0.8
    _, labels, stats, centres = cv2.connectedComponentsWithStats(marked.view(np.uint8))
    if len(stats) == 2:
        return marked
    masses = np.bincount(labels.ravel(), np.minimum(ink / full, 1).ravel())
    masses[0] = 0
    main = framed(labels == masses.argmax(), 1)
    rim = np.count_nonzero(main[1:] != main[:-1]) + np.count_nonzero(main[:, 1:] != main[:, :-1])
    width = 2.5 * masses.max() / rim
    major = masses >= min(MARKS.minor * masses.sum(), masses.max())
    low, high = stats[major, :2].min(axis=0), (stats[major, :2] + stats[major, 2:4]).max(axis=0)
    near = np.maximum(low - centres, centres - high).max(axis=1) < MARKS.reach * max(high - low)
    dots = ~major & near & (masses > MARKS.speck * width**2)
    small = ~major & (masses > 0) & (masses < 0.01 * masses.sum())
    if small.sum() > MARKS.many_marks or (small & ~near).sum() > 2:
        dots &= masses > 1.5 * quantile(masses[small], 0.75)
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
        (ink > 0.3 * ink.max()).view(np.uint8)
    )
    if count < 3:
        return None
    corners, sizes = stats[1:, :2], stats[1:, 2:4]
    low, high = corners.min(axis=0), (corners + sizes).max(axis=0)
    long = sizes >= MARKS.bar * (high - low)
    thin = sizes[:, ::-1] <= np.maximum(0.15 * sizes, 2)
    aside = ((corners == low) | (corners + sizes == high))[:, ::-1]
    bars = (long & thin & aside).any(axis=1)
    if not bars.any() or bars.all():
        return None
    covered = cv2.dilate(np.r_[False, bars][labels].view(np.uint8), np.ones((3, 3), np.uint8))
    return ink * (covered == 0)


def pen_of(ink: np.ndarray) -> tuple[float, float]:
    """The width and the tone of these marks."""
    marked = ink > 0.5 * ink.max()
    padded = framed(marked, 1)
    rim = np.count_nonzero(padded[1:] != padded[:-1]) + np.count_nonzero(
        padded[:, 1:] != padded[:, :-1]
    )
    if not rim:
        return 0.0, 0.0
    return 2 * np.count_nonzero(marked) / rim, quantile(ink[marked], 0.7)


def squareness(ink: np.ndarray) -> float:
    """The share of the outline that is level or upright."""
    smooth = cv2.GaussianBlur(ink, (0, 0), 1)
    dx, dy = (np.abs(cv2.Sobel(smooth, -1, k, 1 - k)) for k in (0, 1))
    energy = dx * dx + dy * dy
    return float(
        energy[np.minimum(dx, dy) < 0.1 * np.maximum(dx, dy)].sum() / (energy.sum() + 1e-12)
    )


def crossings(ink: np.ndarray) -> float:
    """How many strokes a busy row or column meets: a few in a character, and dozens in a text."""
    marked = framed(ink > 0.4 * ink.max(), 1)
    most = 0
    for view in (marked, marked.T):
        counts = np.sort((view[:, 1:] > view[:, :-1]).sum(axis=1))
        most = max(most, counts[-1 - np.count_nonzero(counts) // 5])
    return float(most)
