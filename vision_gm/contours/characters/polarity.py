"""Judge the polarity of a character's ink: whether it is lighter or darker than the paper.

`prepare_scan` calls `judge_polarity` on each image, whose intensities run from 0 to 1. That can
mislead, as when bright holes in a papyrus stand out more than its faded ink. So `find_readings`
checks it on a rough ground, and weighs it against the polarity of the other images (material.py).
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.characters.marks import axis_alignment
from vision_gm.contours.filters import blur, hann_window, pad_with_zeros, quantile, resize_long_side

INKS = ("auto", "dark", "light")
"""The values of the option `ink`."""

SAME_INTENSITY = 0.02
"""Intensities that differ by less than this count as equal."""

_PAPER_SIGMA = 1 / 12  # blur that leaves only the paper, as a fraction of the long side
_DECISIVE_SKEW = 0.4  # Fine detail is skewed towards the ink. This much skew decides the polarity.
_BOX_INSET = 1 / 16  # distance from the border to an inner ring, as a fraction of the short side
_MIN_RING_CHANGE = 0.6  # The border is a box if this fraction of the ring differs from it.
_MIN_BOX_SIDE = 16  # px of the box's interior
_BOXY_CHARACTER = 0.6  # A box is part of the character if its content has this axis alignment.
_MIN_PIECE_AREA = 0.004  # fraction of the image
_QUICK_CUE_WEIGHTS = (5.2, 6.0, 0.9)  # for the border, the corners and the flatness of each tone
_SHAPE_CUE_WEIGHTS = (4.0, 2.1)  # for each tone's thickness and pieces, which are slower to measure
_DARK_INK_BIAS = 1.0  # In a close call, dark on light is the commoner.
_ROUGH_SIDE = 48  # px of the long side of the copy in which a rough ground is judged
_SPECK_FRACTION = 0.02  # So much of that copy, at each end of its range, is clipped.
_CLEAR_EVIDENCE = 4.0  # The weighted cues leave no doubt if they lie this far from the bias.


class Polarity(NamedTuple):
    """What one image says about its own ink."""

    is_light: bool
    is_clear: bool  # False for a close call
    is_given: bool = False  # whether the user or the image's padding stated it


def judge_polarity(grey: np.ndarray, is_uniform: bool) -> Polarity:
    """Return whether an image's ink seems lighter than its paper, and whether that is clear.

    Unless the paper `is_uniform`, a clear skew of the fine detail decides. Otherwise a box around
    the image is ignored, and several cues are weighed, such as which tone fills the border and
    which is thinner. A close call counts as dark ink, and so does a constant image.
    """
    low, high, _, _ = cv2.minMaxLoc(grey)
    if low == high:
        return Polarity(is_light=False, is_clear=False)
    if not is_uniform:
        skew = _skew(grey - blur(grey, _PAPER_SIGMA * max(grey.shape)))
        if abs(skew) > _DECISIVE_SKEW:
            return Polarity(is_light=skew > 0, is_clear=True)
    light = grey > (low + high) / 2
    border = _border_pixels(light)
    inset = max(int(_BOX_INSET * min(grey.shape)), 2)
    inner = np.s_[inset:-inset, inset:-inset]
    has_plain_border = border.all() or not border.any()
    if has_plain_border and light[inner].any() and not light[inner].all():
        ring_change = _fraction(_border_pixels(light[inner]) != border[0])
        is_box = ring_change > _MIN_RING_CHANGE and min(light[inner].shape) > _MIN_BOX_SIDE
        if is_box and axis_alignment(grey[inner]) < _BOXY_CHARACTER:
            return judge_polarity(grey[inner], is_uniform)

    # Compared with paper, ink has less of the border, fewer of the corners, more varied
    # intensities, thinner parts and fewer pieces. Each cue is positive if the ink is light.
    n_light = int(np.count_nonzero(light))
    corners = light[:: max(len(light) - 1, 1), :: max(light.shape[1] - 1, 1)]
    flat_dark = np.count_nonzero(grey < low + SAME_INTENSITY) / (light.size - n_light)
    flat_light = np.count_nonzero(grey > high - SAME_INTENSITY) / max(n_light, 1)
    quick_cues = 0.5 - _fraction(border), 0.5 - _fraction(corners), flat_dark - flat_light
    evidence = float(np.dot(_QUICK_CUE_WEIGHTS, quick_cues)) - _DARK_INK_BIAS
    is_ink_the_lesser_part = (evidence > 0) == (2 * n_light < light.size)
    if abs(evidence) <= _CLEAR_EVIDENCE or not is_ink_the_lesser_part:
        shape_cues = np.log(_thickness_and_pieces(~light) / _thickness_and_pieces(light))
        evidence += float(np.dot(_SHAPE_CUE_WEIGHTS, shape_cues))
    return Polarity(is_light=evidence > 0, is_clear=abs(evidence) > _CLEAR_EVIDENCE)


def rough_ground_evidence(grey: np.ndarray) -> float:
    """Return the evidence, from -2 to 2, that the ink on a rough ground is higher than the ground.

    Fibres and holes are as striking as ink in the fine detail, but they are thinner than strokes,
    or lie aside. So the skew is measured in a smoothed copy: once in its detail, and once in its
    middle.
    """
    smooth = blur(resize_long_side(grey, _ROUGH_SIDE), sigma=1.0)
    # A small hole may be far brighter than the ink is dark.
    smooth = smooth.clip(quantile(smooth, _SPECK_FRACTION), quantile(smooth, 1 - _SPECK_FRACTION))
    detail = smooth - blur(smooth, _PAPER_SIGMA * _ROUGH_SIDE)
    return _skew(detail) + _skew(smooth - quantile(smooth, 0.5), hann_window(smooth.shape))


def _skew(values: np.ndarray, weights: np.ndarray | float = 1.0) -> float:
    """Return the weighted sum of the values' cubes over that of the cubes' sizes, from -1 to 1."""
    cubes = weights * values * values * values
    return float(cubes.mean() / (np.abs(cubes).mean() + 1e-12))


def _fraction(mask: np.ndarray) -> float:
    """Return the fraction of a boolean array that is true."""
    return int(np.count_nonzero(mask)) / mask.size


def _border_pixels(image: np.ndarray) -> np.ndarray:
    """Return the image's first and last rows and columns, joined into one vector."""
    return np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])


def _thickness_and_pieces(mask: np.ndarray) -> np.ndarray:
    """Return the half width of a mask's thickest part, and the number of its sizeable pieces."""
    padded = pad_with_zeros(mask, width=1).view(np.uint8)
    _, _, stats, _ = cv2.connectedComponentsWithStats(padded)
    areas = stats[1:, cv2.CC_STAT_AREA]
    n_pieces = max(np.count_nonzero(areas > _MIN_PIECE_AREA * mask.size), 1)
    return np.array([cv2.distanceTransform(padded, cv2.DIST_L2, 3).max(), n_pieces])
