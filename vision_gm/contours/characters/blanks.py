"""Why a reading may be of no character at all."""

from enum import IntEnum

import cv2
import numpy as np

from vision_gm.contours.characters.marks import (
    body_of,
    crossings,
    edge_tone,
    enclosed,
    middle_share,
    spans,
    squareness,
)
from vision_gm.contours.characters.paper import Layer, Paper
from vision_gm.contours.characters.settings import BLANK, PAPER, PENALTY
from vision_gm.contours.intensity import blur, quantile
from vision_gm.errors import InputError


class BlankReason(IntEnum):
    """By their weight. Up to `CROPPED`, a good match with an example overrules them."""

    NONE = 0
    FAINT = 1  # it may be grain, or show through from the back
    CROPPED = 2  # it is all lines from edge to edge, as in a tight crop of 十 or 口
    LINES = 3  # it is all lines, as in an empty cell
    GRAIN = 4  # it hardly stands out from the paper
    RULED = 5  # it is plainly ruled paper
    EMPTY = 6  # it is plainly bare paper


OF_LINES = (BlankReason.CROPPED, BlankReason.LINES, BlankReason.RULED)


class Blank(InputError):
    """An image that holds no character."""


class Doubtful(Blank):
    """One that is taken for blank, though it holds something."""


def blank_error(name: str, reason: BlankReason) -> Blank:
    lines = reason in OF_LINES
    why = "it holds only printed lines" if lines else "no stroke stands out from the paper"
    return (Blank if reason >= BlankReason.RULED else Doubtful)(f"{name} is blank: {why}")


def reason_of_marks(marks: np.ndarray, ink: np.ndarray, layer: Layer, paper: Paper) -> BlankReason:
    """For the marks of this ink, which is the layer's or a part of it."""
    if ink.max() <= BLANK.empty_beside_lines * layer.line_tone:
        return BlankReason.EMPTY
    if paper.even:
        outshone = ink.max() < BLANK.sure_beside_lines * max(layer.line_tone, layer.ink.max())
        return BlankReason.FAINT if outshone else BlankReason.NONE
    reason = max(_by_contrast(ink, layer), _by_shape(marks, layer))
    if reason >= BlankReason.LINES:
        return reason
    is_aside = middle_share(marks) < PENALTY.aside
    if is_aside and _comes_from_outside(marks, paper.grey):
        return BlankReason.LINES
    is_like_lines = marks.max() < BLANK.darkest_streak * layer.line_tone
    are_streaks = is_like_lines and squareness(marks) > BLANK.streaks
    may_be_left_of_lines = layer.removed and (is_aside or are_streaks)
    return BlankReason.FAINT if may_be_left_of_lines else reason


def reason_of_lines(marks: np.ndarray, paper: Paper) -> BlankReason:
    """For marks that are all lines."""
    body, in_middle = body_of(marks), middle_share(marks) > PENALTY.central
    if in_middle and not edge_tone(marks):
        return BlankReason.NONE  # A rule would run off the image, so this is one long stroke.
    left, top, width, height = cv2.boundingRect(body.view(np.uint8))
    is_framed = _is_framed(body[top : top + height, left : left + width])
    fills = min(height / body.shape[0], width / body.shape[1]) > BLANK.tight
    is_many = crossings(marks) >= BLANK.ruled
    if is_many and not (fills and is_framed) and spans(body):
        # Three strokes of a pen can look so too, as in 川, but are darker than a notebook's rules.
        return BlankReason.RULED if marks.max() < BLANK.darkest_rule else BlankReason.LINES
    # On real paper, an empty box is far likelier than a tight crop of one.
    may_be_cropped = paper.even or in_middle
    return BlankReason.CROPPED if fills and may_be_cropped else BlankReason.LINES


def _by_contrast(ink: np.ndarray, layer: Layer) -> BlankReason:
    smooth = blur(ink, PAPER.thin_stroke)
    contrast, noise = float(smooth.max()), layer.noise
    outshone = contrast < BLANK.sure_beside_lines * layer.line_tone
    if contrast >= BLANK.strong_contrast or noise > BLANK.roughest:
        if _is_white_noise(ink):
            return BlankReason.GRAIN
        return BlankReason.FAINT if outshone else BlankReason.NONE
    rise = contrast - quantile(smooth, 0.5)
    is_plain = rise < BLANK.least_contrast or _is_white_noise(ink)
    if rise < BLANK.empty_contrast or (is_plain and rise < BLANK.empty_noises * noise):
        return BlankReason.EMPTY
    least = BLANK.sure_noises if outshone else BLANK.least_noises
    if contrast < max(least * noise, BLANK.least_contrast):
        return BlankReason.GRAIN
    if outshone or contrast < max(BLANK.sure_noises * noise, BLANK.sure_contrast):
        return BlankReason.FAINT
    return BlankReason.NONE


def _by_shape(marks: np.ndarray, layer: Layer) -> BlankReason:
    """Writing has a long mark. Grain and dirt have only small ones."""
    longest = cv2.connectedComponentsWithStats(body_of(marks).view(np.uint8))[2][1:, 2:4].max()
    if longest >= min(BLANK.speck * max(marks.shape), BLANK.largest_speck):
        return BlankReason.NONE
    may_be_a_dot = marks.max() >= BLANK.strong_contrast or layer.noise > BLANK.roughest
    return BlankReason.FAINT if may_be_a_dot else BlankReason.GRAIN


def _comes_from_outside(marks: np.ndarray, grey: np.ndarray) -> bool:
    """Whether these were joined to the edge before anything was taken out."""
    above, held = grey - np.float32(quantile(grey, 0.5)), marks > 0
    return bool(enclosed(above)[held].sum() < BLANK.inner_ink * above[held].sum())


def _is_white_noise(ink: np.ndarray) -> bool:
    """Whether neighbours are no more alike than chance has them, as they are along strokes."""
    if ink.size <= BLANK.least_white or min(ink.shape) < 2:
        return False
    centred = ink - ink.mean()
    likeness = np.mean(centred[1:] * centred[:-1]) + np.mean(centred[:, 1:] * centred[:, :-1])
    chance = BLANK.white_noise / np.sqrt(2 * ink.size) * centred.var()
    stands_out = ink.max() >= BLANK.least_noises * centred.std()
    return bool(likeness / 2 < chance) and not stands_out


def _is_framed(body: np.ndarray) -> bool:
    """Whether a line runs along some side of its own bounds."""
    rim = max(int(BLANK.rim * max(body.shape)), 1)
    sides = body[:rim].T, body[-rim:].T, body[:, :rim], body[:, -rim:]
    return any(side.any(axis=1).mean() > BLANK.tight for side in sides)
