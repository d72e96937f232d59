"""Telling the pen marks of a character from grain and dirt, and measuring them.

Here a mark is a connected patch of ink. Each function takes an image in which paper is about 0 and
ink is positive. An image called `clean_ink` has had its grain and dirt removed. readings.py makes
its guesses at a character's ink with these filters, and judges them by these measures.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.compiled import kernel
from vision_gm.contours.filters import pad_with_zeros, quantile

MARGIN_WIDTH = 0.22
"""The fraction of an image's side, along each edge, in which a cell's border may lie."""

_MAX_ASIDE_FRACTION = 0.1  # Ink lies aside if less than this fraction is in the image's middle.
_MIN_CENTRAL_FRACTION = 0.3  # Ink is central if more than this fraction is in the image's middle.
_STROKE_THRESHOLD = 0.4  # threshold for measuring size and shape, relative to the strongest ink
_PEN_INTENSITY_QUANTILE = 0.7  # quantile of the strokes' pixels that is the pen's intensity
_MAX_AXIS_SLOPE = 0.1  # An edge counts as horizontal or vertical up to this slope.

# Grain and dirt
_GRAIN_FLOOR = 2.1  # level subtracted as grain, in median steps between neighbouring pixels
_MAX_GRAIN_FLOOR = 0.2  # fraction of the strongest ink
_HEAVIEST_MARK_THRESHOLD = 0.1  # relative threshold at which the heaviest mark is found
_FULL_STRENGTH_QUANTILE = 0.9  # quantile of the heaviest mark's pixels that is full strength
_MARK_THRESHOLD = 0.24  # threshold at a mark's boundary, as a fraction of full strength
_MIN_MAJOR_MASS = 0.04  # fraction of the ink; a lighter mark is kept only as a dot
_MIN_DOT_MASS = 0.47  # multiple of the squared width of the strokes
_MAX_DOT_DISTANCE = 0.35  # distance from the major marks, as a fraction of the character's size
_MAX_SPECK_MASS = 0.01  # fraction of the ink
_MAX_SPECKS, _MAX_FAR_SPECKS = 12, 2  # An image with more of either is noisy.
_NOISY_DOT_RATIO = 1.5  # In a noisy image, a dot must outweigh the larger specks by this factor.

# Bars, which are bits of a grid that stand apart from the character
_BAR_THRESHOLD = 0.3  # fraction of the strongest ink
_MIN_BAR_LENGTH = 0.75  # fraction of the extent of all the ink
_MAX_BAR_WIDTH = 0.15  # fraction of the bar's length


class Pen(NamedTuple):
    """The typical width and intensity of some strokes, and their total length."""

    width: float  # px
    intensity: float
    length: float  # px


def remove_grain_and_dirt(ink: np.ndarray, is_uniform: bool) -> np.ndarray:
    """Return the ink without specks of dirt, and without grain unless the paper `is_uniform`.

    Grain is removed by subtracting a multiple of the median step between neighbouring pixels.
    Uniform paper has one intensity, as in a drawing or a cleaned scan.
    """
    grain = 0.0
    if not is_uniform and ink.size >= 2:
        grain = quantile(np.abs(np.diff(ink.ravel())), 0.5)
    floor = min(_GRAIN_FLOOR * grain, _MAX_GRAIN_FLOOR * max(float(ink.max()), 0))
    ink = np.maximum(ink - np.float32(floor), 0)
    if not ink.any():
        return ink
    kept = _find_strokes_and_dots(ink / ink.max())
    return ink * cv2.dilate(kept.view(np.uint8), np.ones((3, 3), np.uint8))


def _find_strokes_and_dots(ink: np.ndarray) -> np.ndarray:
    """Return a mask of the large connected patches of ink and the dots near them, without dirt.

    The maximum of `ink` must be 1.
    """
    # Dirt may be darker than faint strokes, so full strength is that of the heaviest mark.
    is_inked = ink > _HEAVIEST_MARK_THRESHOLD
    _, labels = cv2.connectedComponents(is_inked.view(np.uint8))
    labels, values = labels[is_inked], ink[is_inked]
    full = quantile(values[labels == np.bincount(labels, values).argmax()], _FULL_STRENGTH_QUANTILE)
    marked = ink > _MARK_THRESHOLD * full
    n_labels, labels, stats, centres = cv2.connectedComponentsWithStats(marked.view(np.uint8))
    if n_labels == 2:  # There is only one mark beside the background.
        return marked

    masses = np.bincount(labels[marked], weights=np.minimum(ink[marked] / full, 1))
    stroke_width = 2 * masses.max() / _perimeter(labels == masses.argmax())
    is_major = masses >= min(_MIN_MAJOR_MASS * masses.sum(), masses.max())
    corners, sizes = stats[is_major, :2], stats[is_major, 2:4]
    low, high = corners.min(axis=0), (corners + sizes).max(axis=0)
    distances = np.maximum(low - centres, centres - high).max(axis=1)
    is_near = distances < _MAX_DOT_DISTANCE * max(high - low)
    is_dot = ~is_major & is_near & (masses > _MIN_DOT_MASS * stroke_width**2)
    is_speck = ~is_major & (masses > 0) & (masses < _MAX_SPECK_MASS * masses.sum())
    if is_speck.sum() > _MAX_SPECKS or (is_speck & ~is_near).sum() > _MAX_FAR_SPECKS:
        is_dot &= masses > _NOISY_DOT_RATIO * quantile(masses[is_speck], 0.75)
    return (is_major | is_dot).take(labels)


def clear_border(ink: np.ndarray) -> np.ndarray:
    """Subtract whatever is joined to the image's edge, by grey-scale reconstruction from the edge.

    That takes out a thumb, the desk, a shadow, a curved border and a neighbour's stroke alike. A
    faint line that touches the character takes only its own intensity from the character.
    """
    padded = cv2.copyMakeBorder(ink, 1, 1, 1, 1, cv2.BORDER_REPLICATE)
    from_edge = padded.copy()
    from_edge[1:-1, 1:-1] = ink.min()
    _reconstruct_by_dilation(from_edge, padded)
    return ink - from_edge[1:-1, 1:-1].clip(0)


@kernel
def _reconstruct_by_dilation(marker: np.ndarray, ceiling: np.ndarray) -> None:
    """Dilate `marker` in place until it is stable, never raising it above the image `ceiling`.

    Sweeps run forwards and backwards in turn (Vincent, IEEE TIP 2(2), 1993). The outermost pixels
    are only read.
    """
    height, width = marker.shape
    sweeps_left, step = 2, 1
    while sweeps_left:
        sweeps_left -= 1
        for i in range(1, height - 1):
            y = i if step > 0 else height - 1 - i
            for j in range(1, width - 1):
                x = j if step > 0 else width - 1 - j
                above = max(marker[y - step, x - 1], marker[y - step, x], marker[y - step, x + 1])
                reached = min(max(above, marker[y, x - step]), ceiling[y, x])
                if reached > marker[y, x]:
                    marker[y, x] = reached
                    sweeps_left = 1
        step = -step


def remove_side_bars(ink: np.ndarray) -> np.ndarray | None:
    """Return the ink without any long, thin, separate bars at its sides, which may be grid lines.

    A bar is a connected patch that runs along most of one side of the bounding box of all the ink.
    The result is None if there are no such bars, or if there is nothing else.
    """
    marked = ink > _BAR_THRESHOLD * ink.max()
    n_labels, labels, stats, _ = cv2.connectedComponentsWithStats(marked.view(np.uint8))
    if n_labels < 3:
        return None
    corners, sizes = stats[1:, :2], stats[1:, 2:4]
    low, high = corners.min(axis=0), (corners + sizes).max(axis=0)
    # Each test has one column for a horizontal bar, and one for a vertical bar.
    is_long = sizes >= _MIN_BAR_LENGTH * (high - low)
    is_thin = sizes[:, ::-1] <= np.maximum(_MAX_BAR_WIDTH * sizes, 2)
    is_at_side = ((corners == low) | (corners + sizes == high))[:, ::-1]
    is_bar = (is_long & is_thin & is_at_side).any(axis=1)
    if not is_bar.any() or is_bar.all():
        return None
    bars = np.r_[False, is_bar][labels]
    return ink * (cv2.dilate(bars.view(np.uint8), np.ones((3, 3), np.uint8)) == 0)


def stroke_mask(clean_ink: np.ndarray) -> np.ndarray:
    """Return a boolean mask of the strokes: the pixels above 40% of the strongest ink."""
    return clean_ink > _STROKE_THRESHOLD * clean_ink.max()


def measure_pen(ink: np.ndarray) -> Pen:
    """Return the mean width, typical intensity and total length of the strokes; 0s for no ink.

    The strokes are the pixels above half of the strongest ink, and their length is half their
    perimeter. Width and length are in pixels.
    """
    marked = ink > ink.max() / 2
    length = _perimeter(marked) / 2
    if not length:
        return Pen(width=0.0, intensity=0.0, length=0.0)
    width = np.count_nonzero(marked) / length
    return Pen(width, quantile(ink[marked], _PEN_INTENSITY_QUANTILE), length)


def _perimeter(marked: np.ndarray) -> int:
    """Return the length of a mask's outline, as the number of pixel sides that lie on it."""
    padded = pad_with_zeros(marked, width=1)
    horizontal = padded[1:] != padded[:-1]
    vertical = padded[:, 1:] != padded[:, :-1]
    return int(np.count_nonzero(horizontal) + np.count_nonzero(vertical))


def axis_alignment(ink: np.ndarray, where: np.ndarray | slice = slice(None)) -> float:
    """Return the fraction of the ink's edges that are horizontal or vertical, by gradient energy.

    Print scores near 1, and handwriting less. Only the pixels in the mask `where` are counted.
    """
    smooth = cv2.GaussianBlur(ink, (0, 0), sigmaX=1)
    dx = np.abs(cv2.Sobel(smooth, -1, dx=1, dy=0)[where])
    dy = np.abs(cv2.Sobel(smooth, -1, dx=0, dy=1)[where])
    energy = dx * dx + dy * dy
    is_aligned = np.minimum(dx, dy) < _MAX_AXIS_SLOPE * np.maximum(dx, dy)
    return float(energy[is_aligned].sum() / (energy.sum() + 1e-12))


def count_crossings(ink: np.ndarray) -> float:
    """Return how many strokes a row of pixels meets: a few in a character, and dozens in a text.

    It is the 80th percentile over the rows that have any ink, or over the columns if that is
    higher.
    """
    marked = pad_with_zeros(stroke_mask(ink), width=1)
    crossings = 0
    for view in (marked, marked.T):
        stroke_starts = view[:, 1:] > view[:, :-1]
        counts = np.sort(stroke_starts.sum(axis=1))
        top_fifth = np.count_nonzero(counts) // 5
        crossings = max(crossings, counts[-1 - top_fifth])
    return float(crossings)


def border_intensity(clean_ink: np.ndarray) -> float:
    """Return the strongest ink in the image's outermost rows and columns."""
    return float(max(clean_ink[[0, -1]].max(), clean_ink[:, [0, -1]].max()))


def touches_opposite_edges(marked: np.ndarray) -> bool:
    """Return whether a mask touches both the top and the bottom, or both the left and the right."""
    return any(view[0].any() and view[-1].any() for view in (marked, marked.T))


def lies_aside(clean_ink: np.ndarray) -> bool:
    """Return whether nearly all of the ink lies in the image's margins."""
    return _central_fraction(clean_ink) < _MAX_ASIDE_FRACTION


def is_central(clean_ink: np.ndarray) -> bool:
    """Return whether over 30% of the ink lies in the image's middle, away from its margins."""
    return _central_fraction(clean_ink) > _MIN_CENTRAL_FRACTION


def _central_fraction(clean_ink: np.ndarray) -> float:
    """Return the fraction of the ink that lies in the image's middle, away from its margins."""
    height, width = clean_ink.shape
    top, left = round(MARGIN_WIDTH * height), round(MARGIN_WIDTH * width)
    return float(
        clean_ink[top : height - top, left : width - left].sum() / (clean_ink.sum() + 1e-9)
    )
