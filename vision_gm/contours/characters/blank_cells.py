"""Deciding whether an image, such as a cell of a form, is blank and holds no character.

Each reading (a guess at which ink is the character) gets a `BlankReason` here, from the contrast,
size and place of its ink. Plainly bare paper raises `BlankImageError`. A weaker reason is only a
doubt, which the classifier may overrule. On a sheet, sheets/show_through.py has already cleared the
cells that are far fainter than the others.

A contrast is a fraction of the paper's brightness. A signal-to-noise ratio (SNR) is a contrast over
the paper's standard deviation.
"""

from enum import IntEnum
from typing import Any

import cv2
import numpy as np

from vision_gm.contours.characters.marks import (
    axis_alignment,
    border_intensity,
    clear_border,
    count_crossings,
    is_central,
    lies_aside,
    stroke_mask,
    touches_opposite_edges,
)
from vision_gm.contours.characters.paper import THIN_STROKE_SIGMA, InkLayer, SeparatedScan
from vision_gm.contours.filters import blur, quantile
from vision_gm.errors import InputError

MAX_PAPER_NOISE = 0.03
"""The most noise that paper has. Noisier images, such as rubbings, are not judged by contrast."""

SPECK_SIZE = 0.12
"""The fraction of an image's side below which a lone mark may be dirt."""

_MAX_SPECK_PIXELS = 16  # A longer mark is no speck, however large the image is.

# Contrast against the paper
_EMPTY_CONTRAST = 0.015  # Below this contrast, the paper is plainly empty.
_EMPTY_SNR = 7.0  # Below this SNR, paper of little contrast is plainly empty too.
_MIN_CONTRAST, _MIN_SNR = 0.04, 6.0  # Below either, a mark is taken for grain.
_SURE_CONTRAST, _SURE_SNR = 0.08, 12.0  # Below either, a mark must also look like some class.
_STRONG_CONTRAST = 0.25  # A mark of this contrast is real, however noisy the paper.
_WHITE_NOISE_ERRORS = 5.0  # Neighbouring pixels are uncorrelated within this many standard errors.
_MIN_WHITE_NOISE_PIXELS = 400  # A smaller image is not tested for white noise.

# Marks beside printed lines that were removed, in multiples of those lines' intensity
_EMPTY_BESIDE_LINES = 0.1
_SURE_BESIDE_LINES = 0.4
_MAX_STREAK_INTENSITY = 3.0  # A streak is what a line leaves behind.
_MIN_STREAK_ALIGNMENT = 0.5  # fraction of a streak's edges that are horizontal or vertical
_MIN_ENCLOSED_FRACTION = 0.3  # Ink comes from outside if less of it is detached from the edge.

# Ink that consists only of straight lines
_TIGHT_CROP_SPAN = 0.8  # fraction of both sides that the ink of a tight crop spans
_FRAME_WIDTH = 1 / 8  # band in which a line frames the ink, as a fraction of the ink's size
_MIN_RULES = 3  # Paper is ruled if it has this many lines side by side.
_MAX_RULE_CONTRAST = 0.6


class BlankReason(IntEnum):
    """Why some ink may be no character. A higher value is stronger evidence of a blank image.

    The code compares and sorts these values, so their order matters. A good match with one of a
    classifier's examples overrules `FAINT` and `CROPPED`, but none of the later reasons.
    """

    NONE = 0
    FAINT = 1  # It may be grain, or show through from the back.
    CROPPED = 2  # It is only straight lines from edge to edge, as in a tight crop of 十.
    LINES = 3  # It is only straight lines, as in an empty cell.
    GRAIN = 4  # It hardly stands out from the paper.
    RULED = 5  # It is plainly ruled paper.
    EMPTY = 6  # It is plainly bare paper.


ONLY_LINES_REASONS = (BlankReason.CROPPED, BlankReason.LINES, BlankReason.RULED)


def strongest_reason(*reasons: BlankReason) -> BlankReason:
    """Return whichever of the reasons is the strongest evidence of a blank image."""
    return max(reasons)


def is_decisive(reason: Any) -> Any:
    """Return whether a reason to call an image blank is too strong to be overruled.

    That holds for `LINES`, `GRAIN`, `RULED` and `EMPTY`. A weaker `BlankReason` gives way to a good
    match with one of the classifier's examples. An array of reasons gives a boolean array.
    """
    return reason >= BlankReason.LINES


class BlankImageError(InputError):
    """An image holds no character."""


class DoubtfulBlankError(BlankImageError):
    """An image is taken for blank, although it holds some ink."""


def blank_error(name: str, reason: BlankReason) -> BlankImageError:
    """Return the error that says why the image called `name` is blank.

    It is a `DoubtfulBlankError` unless the paper is plainly bare or plainly ruled.
    """
    if reason in ONLY_LINES_REASONS:
        message = f"{name} is blank: it holds only printed lines"
    else:
        message = f"{name} is blank: no stroke stands out from the paper"
    is_plainly_blank = reason in (BlankReason.RULED, BlankReason.EMPTY)
    return BlankImageError(message) if is_plainly_blank else DoubtfulBlankError(message)


def judge_ink(
    clean_ink: np.ndarray, ink: np.ndarray, layer: InkLayer, separated: SeparatedScan
) -> BlankReason:
    """Return why some ink may be no character, by its contrast, size and place; or else `NONE`.

    `ink` is all or part of ``layer.ink``, which is a scan without its paper and perhaps without its
    printed lines. `clean_ink` is `ink` without grain and dirt. `separated` is the whole scan. If
    its paper has one flat intensity, the ink is only compared with the rest of the layer's ink and
    with the removed lines. Otherwise ink that enters from the image's edge and stays in the
    margins, or that may be left of those lines, is doubted too.
    """
    if ink.max() <= _EMPTY_BESIDE_LINES * layer.line_intensity:
        return BlankReason.EMPTY
    if separated.is_uniform:
        is_faint = ink.max() < _SURE_BESIDE_LINES * max(layer.line_intensity, layer.ink.max())
        return BlankReason.FAINT if is_faint else BlankReason.NONE
    reason = strongest_reason(_judge_contrast(ink, layer), _judge_size(clean_ink, layer))
    if is_decisive(reason):
        return reason
    is_aside = lies_aside(clean_ink)
    if is_aside and _comes_from_outside(clean_ink, separated.grey):
        return BlankReason.LINES
    is_as_faint_as_lines = clean_ink.max() < _MAX_STREAK_INTENSITY * layer.line_intensity
    are_streaks = is_as_faint_as_lines and axis_alignment(clean_ink) > _MIN_STREAK_ALIGNMENT
    if layer.removed and (is_aside or are_streaks):
        return BlankReason.FAINT  # The marks may be what is left of the lines.
    return reason


def judge_lines(clean_ink: np.ndarray, separated: SeparatedScan) -> BlankReason:
    """Return why ink that consists only of straight lines may be no character, or else `NONE`.

    It may be one long stroke (`NONE`), a tightly cropped character (`CROPPED`), an empty box
    (`LINES`) or ruled paper (`RULED`).
    """
    strokes = stroke_mask(clean_ink)
    in_middle = is_central(clean_ink)
    if in_middle and not border_intensity(clean_ink):
        return BlankReason.NONE  # A rule would run off the image, so this is one long stroke.
    left, top, width, height = cv2.boundingRect(strokes.view(np.uint8))
    is_framed = _has_line_along_side(strokes[top : top + height, left : left + width])
    fills_image = min(height / strokes.shape[0], width / strokes.shape[1]) > _TIGHT_CROP_SPAN
    has_many_lines = count_crossings(clean_ink) >= _MIN_RULES
    if has_many_lines and not (fills_image and is_framed) and touches_opposite_edges(strokes):
        # Three strokes of a pen can look so too, as in 川, but are darker than a notebook's rules.
        return BlankReason.RULED if clean_ink.max() < _MAX_RULE_CONTRAST else BlankReason.LINES
    # On real paper, an empty box is far likelier than a tight crop of a character like a box.
    may_be_cropped = separated.is_uniform or in_middle
    return BlankReason.CROPPED if fills_image and may_be_cropped else BlankReason.LINES


def _judge_contrast(ink: np.ndarray, layer: InkLayer) -> BlankReason:
    """Return `EMPTY`, `GRAIN` or `FAINT` if the ink is too weak for writing, and otherwise `NONE`.

    Its peak is compared with fixed contrasts, and with two measures in `layer`: the paper's noise,
    and the intensity of any printed lines that were removed. Strong ink, and any ink on very noisy
    paper, is doubted only if it is white noise or is far fainter than those lines.
    """
    smooth = blur(ink, THIN_STROKE_SIGMA)
    contrast = float(smooth.max())
    is_fainter_than_lines = contrast < _SURE_BESIDE_LINES * layer.line_intensity
    if contrast >= _STRONG_CONTRAST or layer.noise > MAX_PAPER_NOISE:
        if _is_white_noise(ink):
            return BlankReason.GRAIN
        return BlankReason.FAINT if is_fainter_than_lines else BlankReason.NONE
    above_median = contrast - quantile(smooth, 0.5)
    is_plain = above_median < _MIN_CONTRAST or _is_white_noise(ink)
    if above_median < _EMPTY_CONTRAST or (is_plain and above_median < _EMPTY_SNR * layer.noise):
        return BlankReason.EMPTY
    min_snr = _SURE_SNR if is_fainter_than_lines else _MIN_SNR
    if contrast < max(min_snr * layer.noise, _MIN_CONTRAST):
        return BlankReason.GRAIN
    if is_fainter_than_lines or contrast < max(_SURE_SNR * layer.noise, _SURE_CONTRAST):
        return BlankReason.FAINT
    return BlankReason.NONE


def _judge_size(clean_ink: np.ndarray, layer: InkLayer) -> BlankReason:
    """Return `NONE` if any connected patch of the ink is long enough to be writing.

    Smaller ink is `FAINT` if it may be a written dot, since it is strong or the paper's noise in
    `layer` is too high to tell. Otherwise it is `GRAIN`.
    """
    _, _, stats, _ = cv2.connectedComponentsWithStats(stroke_mask(clean_ink).view(np.uint8))
    longest = stats[1:, [cv2.CC_STAT_WIDTH, cv2.CC_STAT_HEIGHT]].max()
    if longest >= min(SPECK_SIZE * max(clean_ink.shape), _MAX_SPECK_PIXELS):
        return BlankReason.NONE
    may_be_a_dot = clean_ink.max() >= _STRONG_CONTRAST or layer.noise > MAX_PAPER_NOISE
    return BlankReason.FAINT if may_be_a_dot else BlankReason.GRAIN


def _comes_from_outside(clean_ink: np.ndarray, grey: np.ndarray) -> bool:
    """Return whether over 70% of the ink's summed intensity is connected to the image's edge.

    Connections are followed in `grey`, which is the scan with nothing removed, by grey-scale
    reconstruction, so a faint connection hardly counts.
    """
    ink = grey - np.float32(quantile(grey, 0.5))
    marked = clean_ink > 0
    return bool(clear_border(ink)[marked].sum() < _MIN_ENCLOSED_FRACTION * ink[marked].sum())


def _is_white_noise(ink: np.ndarray) -> bool:
    """Return whether neighbouring pixels are uncorrelated, and no pixel stands out from the rest.

    Along strokes, neighbours are correlated. An image that is too small to tell gives False.
    """
    if ink.size <= _MIN_WHITE_NOISE_PIXELS or min(ink.shape) < 2:
        return False
    centred = ink - ink.mean()
    vertical = np.mean(centred[1:] * centred[:-1])
    horizontal = np.mean(centred[:, 1:] * centred[:, :-1])
    chance = _WHITE_NOISE_ERRORS / np.sqrt(2 * ink.size) * centred.var()
    stands_out = ink.max() >= _MIN_SNR * centred.std()
    return bool((vertical + horizontal) / 2 < chance) and not stands_out


def _has_line_along_side(strokes: np.ndarray) -> bool:
    """Return whether a mask, cropped to its bounding box, has a line along most of any one side."""
    width = max(int(_FRAME_WIDTH * max(strokes.shape)), 1)
    sides = strokes[:width].T, strokes[-width:].T, strokes[:, :width], strokes[:, -width:]
    return any(side.any(axis=1).mean() > _TIGHT_CROP_SPAN for side in sides)
