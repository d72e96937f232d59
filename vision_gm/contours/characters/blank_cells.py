"""Deciding whether an image, such as a cell of a form, is blank and holds no character.

Each reading of an image gets a `BlankReason` here, from the contrast, size and place of its marks.
Plainly bare paper raises `BlankImageError`. A weaker reason is only a doubt, which the classifier
may overrule. On a sheet, sheets/show_through.py has already cleared the cells that are far fainter
than the others.

A contrast is a fraction of the paper's brightness. A signal-to-noise ratio (SNR) is a contrast over
the paper's standard deviation.
"""

from enum import IntEnum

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
from vision_gm.contours.characters.paper import THIN_STROKE_SIGMA, Layer, Paper
from vision_gm.contours.filters import blur, quantile
from vision_gm.errors import InputError

MAX_PAPER_NOISE = 0.03
"""The most noise that paper has. Rougher images, such as rubbings, are not judged by contrast."""

SPECK_SIZE = 0.12
"""The fraction of an image's side below which a lone mark may be dirt."""

_MAX_SPECK_PIXELS = 16  # across a speck, however large the image is

# Contrast against the paper
_EMPTY_CONTRAST = 0.015  # below which the paper is plainly empty
_EMPTY_SNR = 7.0  # below which paper of little contrast is plainly empty too
_MIN_CONTRAST, _MIN_SNR = 0.04, 6.0  # Below either, a mark is taken for grain.
_SURE_CONTRAST, _SURE_SNR = 0.08, 12.0  # Below either, a mark must also look like some class.
_STRONG_CONTRAST = 0.25  # A mark of this contrast is real, however rough the paper.
_WHITE_NOISE_ERRORS = 5.0  # standard errors, within which neighbouring pixels are uncorrelated
_MIN_WHITE_NOISE_PIXELS = 400  # in which that can be told

# Marks beside printed lines that were removed, in multiples of those lines' intensity
_EMPTY_BESIDE_LINES = 0.1
_SURE_BESIDE_LINES = 0.4
_MAX_STREAK_INTENSITY = 3.0  # A streak is what a line leaves behind.
_MIN_STREAK_ALIGNMENT = 0.5  # fraction of a streak's edges that are horizontal or vertical
_MIN_ENCLOSED_FRACTION = 0.3  # of their ink, below which marks come in from the image's edge

# Marks that are all lines
_TIGHT_CROP_SPAN = 0.8  # fraction of both sides that the ink of a tight crop spans
_FRAME_WIDTH = 1 / 8  # of the ink's size, within which a line frames it
_MIN_RULES = 3  # lines side by side, from which paper is ruled
_MAX_RULE_CONTRAST = 0.6


class BlankReason(IntEnum):
    """Why a reading may be no character, ordered from the weakest evidence to the strongest.

    A good match with one of a classifier's examples overrules the reasons up to `CROPPED`.
    """

    NONE = 0
    FAINT = 1  # It may be grain, or show through from the back.
    CROPPED = 2  # It is all lines from edge to edge, as in a tight crop of 十 or 口.
    LINES = 3  # It is all lines, as in an empty cell.
    GRAIN = 4  # It hardly stands out from the paper.
    RULED = 5  # It is plainly ruled paper.
    EMPTY = 6  # It is plainly bare paper.


ONLY_LINES_REASONS = (BlankReason.CROPPED, BlankReason.LINES, BlankReason.RULED)


class BlankImageError(InputError):
    """An image holds no character."""


class DoubtfulBlankError(BlankImageError):
    """An image is taken for blank, although it holds some marks."""


def blank_error(name: str, reason: BlankReason) -> BlankImageError:
    """Return the error that says why the image called `name` is blank.

    It is a `DoubtfulBlankError` unless the paper is plainly bare or plainly ruled.
    """
    if reason in ONLY_LINES_REASONS:
        message = f"{name} is blank: it holds only printed lines"
    else:
        message = f"{name} is blank: no stroke stands out from the paper"
    return BlankImageError(message) if reason >= BlankReason.RULED else DoubtfulBlankError(message)


def judge_marks(marks: np.ndarray, ink: np.ndarray, layer: Layer, paper: Paper) -> BlankReason:
    """Return the reason, if any, why some marks may be no character.

    `ink` is the layer's ink or a part of it, and `marks` is that ink without its grain and dirt.
    """
    if ink.max() <= _EMPTY_BESIDE_LINES * layer.line_intensity:
        return BlankReason.EMPTY
    if paper.is_uniform:
        is_faint = ink.max() < _SURE_BESIDE_LINES * max(layer.line_intensity, layer.ink.max())
        return BlankReason.FAINT if is_faint else BlankReason.NONE
    reason = max(_judge_contrast(ink, layer), _judge_size(marks, layer))
    if reason >= BlankReason.LINES:
        return reason
    is_aside = lies_aside(marks)
    if is_aside and _comes_from_outside(marks, paper.grey):
        return BlankReason.LINES
    is_as_faint_as_lines = marks.max() < _MAX_STREAK_INTENSITY * layer.line_intensity
    are_streaks = is_as_faint_as_lines and axis_alignment(marks) > _MIN_STREAK_ALIGNMENT
    if layer.removed and (is_aside or are_streaks):
        return BlankReason.FAINT  # The marks may be what is left of the lines.
    return reason


def judge_lines(marks: np.ndarray, paper: Paper) -> BlankReason:
    """Return the reason, if any, why marks that are all straight lines may be no character.

    They may be one long stroke, a tightly cropped character, an empty box or ruled paper.
    """
    strokes = stroke_mask(marks)
    in_middle = is_central(marks)
    if in_middle and not border_intensity(marks):
        return BlankReason.NONE  # A rule would run off the image, so this is one long stroke.
    left, top, width, height = cv2.boundingRect(strokes.view(np.uint8))
    is_framed = _has_line_along_side(strokes[top : top + height, left : left + width])
    fills_image = min(height / strokes.shape[0], width / strokes.shape[1]) > _TIGHT_CROP_SPAN
    has_many_lines = count_crossings(marks) >= _MIN_RULES
    if has_many_lines and not (fills_image and is_framed) and touches_opposite_edges(strokes):
        # Three strokes of a pen can look so too, as in 川, but are darker than a notebook's rules.
        return BlankReason.RULED if marks.max() < _MAX_RULE_CONTRAST else BlankReason.LINES
    # On real paper, an empty box is far likelier than a tight crop of a character like a box.
    may_be_cropped = paper.is_uniform or in_middle
    return BlankReason.CROPPED if fills_image and may_be_cropped else BlankReason.LINES


def _judge_contrast(ink: np.ndarray, layer: Layer) -> BlankReason:
    """Return the reason, if any, why ink is too faint for its layer's noise and removed lines."""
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


def _judge_size(marks: np.ndarray, layer: Layer) -> BlankReason:
    """Return `NONE` if any mark is long enough for writing, and a reason for doubt otherwise.

    Small marks are `FAINT` if they may be a written dot, and are otherwise `GRAIN`.
    """
    _, _, stats, _ = cv2.connectedComponentsWithStats(stroke_mask(marks).view(np.uint8))
    longest = stats[1:, [cv2.CC_STAT_WIDTH, cv2.CC_STAT_HEIGHT]].max()
    if longest >= min(SPECK_SIZE * max(marks.shape), _MAX_SPECK_PIXELS):
        return BlankReason.NONE
    may_be_a_dot = marks.max() >= _STRONG_CONTRAST or layer.noise > MAX_PAPER_NOISE
    return BlankReason.FAINT if may_be_a_dot else BlankReason.GRAIN


def _comes_from_outside(marks: np.ndarray, grey: np.ndarray) -> bool:
    """Return whether the marks are joined to the edge of `grey`, the scan with nothing removed."""
    ink = grey - np.float32(quantile(grey, 0.5))
    marked = marks > 0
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
