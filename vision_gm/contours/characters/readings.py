"""Proposing and ranking the readings of an image: guesses at which ink is the character.

`find_readings` does this once the paper is subtracted, and no training examples are used. An image
has up to three doubtful parts: the lines at its margin, the lines across it, and the edge ink,
which is connected to the image's edge. Each part gets its evidence of being no stroke, where about
1 is sure, and below 0 it is likelier a stroke. A reading's penalty is the evidence that it goes
against, by keeping what looks foreign or leaving out what looks written.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.contours.characters.blank_cells import (
    SPECK_SIZE,
    BlankReason,
    judge_ink,
    judge_lines,
    strongest_reason,
)
from vision_gm.contours.characters.marks import (
    axis_alignment,
    border_intensity,
    clear_border,
    is_central,
    lies_aside,
    measure_pen,
    remove_grain_and_dirt,
    remove_side_bars,
    stroke_mask,
    touches_opposite_edges,
)
from vision_gm.contours.characters.paper import ACROSS, InkLayer, SeparatedScan
from vision_gm.contours.filters import quantile

_TOUCHING_INTENSITY = 0.2  # Ink touches the image's edge if it has this fraction of its peak there.
_MAX_PART_PENALTY = 2.0  # cap on the penalty from one doubtful part
_MAX_PARTIAL_PENALTY = 1.0  # A reading that omits ink is dropped if it trails the best by this.
_DUPLICATE_THRESHOLD = 0.3  # threshold for comparing readings, relative to the strongest ink
_DUPLICATE_TOLERANCE = 0.04  # Two readings are duplicates if at most this fraction differs.

# Evidence that lines are printed. It is 1 for lines that are fainter or thinner than the pen by
# these ratios, less an allowance for how usual such lines are in writing.
_FAINTER_RATIO, _THINNER_RATIO = 1.39, 2.56
_ALLOWANCE_ACROSS = 0.45
_ALLOWANCE_AT_MARGIN = -0.8  # A line there is usually a box.
_ALLOWANCE_CROPPED = 1.0  # allowance for any line if the writing reaches the edge too
_ALLOWANCE_STRAIGHT = 0.9  # allowance for any line if the writing is as straight as the lines
# The allowance for straight writing sets in over this range of the writing's axis alignment minus
# the lines'.
_STRAIGHTNESS_RAMP = (-0.45, -0.05)
# Bold strokes lose axis alignment at their corners. This multiple of the pen's width, as a fraction
# of the image's side, is added back.
_CORNER_LOSS = 4.0
_LONE_LINE_EVIDENCE = 0.5  # size of the evidence when no clear writing lies beside the lines

# Evidence that the ink from the image's edge is no part of the character
_EDGE_BASE_EVIDENCE = -0.3
_THICK_EVIDENCE = 2.0  # added evidence if the edge ink is far wider than the pen, as a thumb is
_THICKNESS_RAMP = (2.2, 2.9)  # ratios of width to the pen's, over which that evidence sets in
_MIN_PEN_LENGTH = 8.0  # The pen's width is trusted only if the writing is this many widths long.
_DIRT_EVIDENCE = 1.3  # added evidence if the edge ink lies in the margins of uneven or ruled paper
_BULK_ALLOWANCE = 0.7  # subtracted evidence if the edge ink is a large fraction of all the ink
_LARGE_IN_MIDDLE, _LARGE_ASIDE = 0.25, 0.7  # fractions that count as large, by where the ink lies


class Reading(NamedTuple):
    """One guess at which of an image's ink is the character, in the pixels of the scan."""

    clean_ink: np.ndarray  # the ink without grain and dirt, with 0 for paper
    layer: InkLayer  # the image from which that ink was taken
    blank_reason: BlankReason
    edge_ink: np.ndarray | None = None  # the ink from the image's edge, if it is left out
    is_partial: bool = False  # whether any lines or other ink are left out
    penalty: float = 0.0


def propose_readings(separated: SeparatedScan, remove_lines: bool) -> list[Reading]:
    """Return guesses at a character's ink, with and without printed lines and ink from the edge.

    The guess that keeps least comes first. The list is empty if the paper is plainly bare, and
    without `remove_lines` it has only the guess that keeps everything. Each guess also says why it
    may be blank, as when it holds nothing but straight lines.
    """
    without_lines, with_lines = separated.layers[0], separated.layers[-1]
    if remove_lines and not separated.lines:
        return _readings_with_and_without_edge_ink(with_lines, separated)
    everything = _make_reading(with_lines.ink, with_lines, separated)
    if everything is None:
        return []
    if not remove_lines:
        return [everything]
    readings = _readings_with_and_without_edge_ink(without_lines, separated)
    if all(reading.blank_reason != BlankReason.NONE for reading in readings):
        return [*readings, _rejudge_as_lines(everything, separated)]
    for layer in separated.layers[1:-1]:
        if reading := _make_reading(layer.ink, layer, separated):
            readings.append(reading)
    return [*readings, everything]


def _make_reading(ink: np.ndarray, layer: InkLayer, separated: SeparatedScan) -> Reading | None:
    """Remove grain and dirt from an ink image, and return it as one guess at the character's ink.

    The result also says whether it may be blank, and is None if it plainly is. `ink` is all or part
    of ``layer.ink``, which is the scan without its paper and perhaps without its printed lines.
    """
    clean_ink = remove_grain_and_dirt(ink, separated.is_uniform)
    if not clean_ink.any():
        return None
    blank_reason = judge_ink(clean_ink, ink, layer, separated)
    if blank_reason == BlankReason.EMPTY:
        return None
    return Reading(clean_ink, layer, blank_reason, is_partial=bool(layer.removed))


def _readings_with_and_without_edge_ink(layer: InkLayer, separated: SeparatedScan) -> list[Reading]:
    """Return guesses at a character's ink: without what touches the image's edge, and with it.

    Both are made from the ink image in `layer`. The first is omitted if nothing touches the edge,
    or if nothing else is left. The list is empty if the layer is plainly blank.
    """
    everything = _make_reading(layer.ink, layer, separated)
    if everything is None:
        return []
    if border_intensity(everything.clean_ink) >= _TOUCHING_INTENSITY * everything.clean_ink.max():
        inner_ink = clear_border(layer.ink)
        if inner := _make_reading(inner_ink, layer, separated):
            edge_ink = everything.clean_ink * (inner_ink < layer.ink / 2)
            return [inner._replace(edge_ink=edge_ink, is_partial=True), everything]
    return [everything]


def _rejudge_as_lines(reading: Reading, separated: SeparatedScan) -> Reading:
    """Return a guess at a character's ink, with its `blank_reason` judged again.

    The caller has found that this ink consists only of straight lines, which may all be printed.
    Ink that was already in doubt gets at least `LINES`, which no match with an example can
    overrule.
    """
    reason = judge_lines(reading.clean_ink, separated)
    if reading.blank_reason != BlankReason.NONE:
        # Lines that are faint as well are no character, however well they match.
        reason = strongest_reason(reason, reading.blank_reason, BlankReason.LINES)
    return reading._replace(blank_reason=reason)


def rank_readings(readings: list[Reading], separated: SeparatedScan) -> list[Reading]:
    """Return the guesses at a character's ink that are worth matching, likeliest first.

    Each gets a penalty, relative to the likeliest. If that has long thin bars at its sides, a guess
    without them is added. Duplicates are dropped, and so are unlikely guesses that leave out ink.
    """
    if len(readings) > 1:
        by_penalty = sorted(
            _add_penalties(readings, separated), key=lambda reading: reading.penalty
        )
        readings = []
        for reading in by_penalty:
            penalty = reading.penalty - by_penalty[0].penalty
            if penalty < _MAX_PARTIAL_PENALTY or not reading.is_partial:
                readings.append(reading._replace(penalty=penalty))
    if readings:
        without_bars = remove_side_bars(readings[0].clean_ink)
        if without_bars is not None:
            readings.append(readings[0]._replace(clean_ink=without_bars, is_partial=True))
    return _drop_duplicates(readings) if len(readings) > 1 else readings


def _add_penalties(readings: list[Reading], separated: SeparatedScan) -> list[Reading]:
    """Return the guesses at a character's ink, each with its `penalty` set.

    A guess is penalised for keeping what looks printed or foreign, and for leaving out what looks
    written. The parts that are judged are each kind of line, and the ink from the image's edge.
    """
    without_lines = [reading for reading in readings if reading.layer is separated.layers[0]]
    edge_evidence = 0.0
    writing = without_lines[-1] if without_lines else None
    if len(without_lines) == 2:
        inner, everything = without_lines
        edge_evidence = _evidence_edge_is_foreign(inner, everything, separated)
        if edge_evidence > 0:
            writing = inner
    line_evidence = {
        kind: _evidence_lines_are_print(kind, writing, separated) for kind in separated.lines
    }

    penalised = []
    for reading in readings:
        penalties = [
            _part_penalty(evidence, is_left_out=kind in reading.layer.removed)
            for kind, evidence in line_evidence.items()
        ]
        penalties.append(_part_penalty(edge_evidence, is_left_out=reading.edge_ink is not None))
        penalised.append(reading._replace(penalty=sum(penalties)))
    return penalised


def _part_penalty(evidence: float, is_left_out: bool) -> float:
    """Return the penalty for keeping or leaving out a doubtful part of the ink, such as a line.

    `evidence` is positive if the part seems to be no stroke. The penalty is 0 if the choice agrees
    with the evidence, and otherwise the evidence's size, up to a cap.
    """
    against = -evidence if is_left_out else evidence
    return min(max(against, 0), _MAX_PART_PENALTY)


def _evidence_lines_are_print(
    kind: str, writing: Reading | None, separated: SeparatedScan
) -> float:
    """Return the evidence that some lines are printed: about 1 is sure, and below 0 is written.

    `kind` selects the lines at the margin or those across the image. `writing` is the ink without
    any lines, or None if there is none. Print is fainter or thinner than the pen, and lies where
    the writing would not have lines. With no clear writing to compare them with, the lines count
    weakly as written, or weakly as printed if there is faint writing on uneven paper.
    """
    if writing is None or writing.blank_reason != BlankReason.NONE:
        is_faint_writing = writing is not None and writing.blank_reason == BlankReason.FAINT
        if is_faint_writing and not separated.is_uniform:
            return _LONE_LINE_EVIDENCE
        return -_LONE_LINE_EVIDENCE / len(separated.lines)

    pen, line_pen = measure_pen(writing.clean_ink), measure_pen(separated.lines[kind])
    # A stroke that ends short of the edge is removed only in part, so the image is measured too.
    ink_with_lines = separated.layers[-1].ink
    on_lines = stroke_mask(separated.lines[kind])
    line_intensity = max(line_pen.intensity, quantile(ink_with_lines[on_lines], 0.5))
    fainter = np.log(pen.intensity / line_intensity) / np.log(_FAINTER_RATIO)
    thinner = np.log(pen.width / line_pen.width) / np.log(_THINNER_RATIO)

    allowance = _ALLOWANCE_ACROSS if kind == ACROSS else _ALLOWANCE_AT_MARGIN
    if separated.is_uniform:
        off_lines = writing.clean_ink * (sum(separated.lines.values()) == 0)
        is_cropped = border_intensity(off_lines) > pen.intensity / 2
        corner_loss = _CORNER_LOSS * pen.width / max(writing.clean_ink.shape)
        alignment = axis_alignment(writing.clean_ink) + corner_loss
        straightness = alignment - axis_alignment(ink_with_lines, where=on_lines)
        allowances = (allowance, _ALLOWANCE_STRAIGHT)
        allowance = float(np.interp(straightness, _STRAIGHTNESS_RAMP, allowances))
    else:
        is_cropped = touches_opposite_edges(writing.clean_ink > pen.intensity / 2)
    if is_cropped:
        allowance = _ALLOWANCE_CROPPED
    return float(max(fainter, thinner, 0) - allowance)


def _evidence_edge_is_foreign(
    inner: Reading, everything: Reading, separated: SeparatedScan
) -> float:
    """Return the evidence that the ink from the image's edge is no part of the character.

    About 1 is sure, and below 0 it seems to be a stroke. `inner` is the character without that ink,
    and `everything` has it. A thumb is far wider than the pen, and a scrap of a neighbouring
    character lies in the margins. The edge ink counts as a stroke if the image looks blanker
    without it, and leans that way if it is much of all the ink.
    """
    edge_ink = inner.edge_ink
    assert edge_ink is not None
    if not edge_ink.any():
        return _EDGE_BASE_EVIDENCE
    # A higher `BlankReason` is stronger evidence of a blank.
    looks_blanker_without = inner.blank_reason > everything.blank_reason
    if looks_blanker_without:
        return -_MAX_PART_PENALTY
    is_aside = lies_aside(edge_ink)
    fraction = edge_ink.sum() / (edge_ink.sum() + inner.clean_ink.sum())
    large = _LARGE_ASIDE if is_aside else _LARGE_IN_MIDDLE
    evidence = _EDGE_BASE_EVIDENCE - _BULK_ALLOWANCE * min(fraction / large, 1.1)
    if is_central(inner.clean_ink):
        pen = measure_pen(inner.clean_ink)
        if pen.length > max(_MIN_PEN_LENGTH * pen.width, SPECK_SIZE * max(edge_ink.shape)):
            width_ratio = measure_pen(edge_ink).width / pen.width
            evidence += np.interp(width_ratio, _THICKNESS_RAMP, (0, _THICK_EVIDENCE))
        if is_aside and (separated.lines or not separated.is_uniform):
            evidence += _DIRT_EVIDENCE
    return float(evidence)


def _drop_duplicates(readings: list[Reading]) -> list[Reading]:
    """Return the guesses at a character's ink, without the empty ones and near duplicates.

    Of two guesses that cover nearly the same pixels, the earlier is kept.
    """
    kept: list[Reading] = []
    masks: list[np.ndarray] = []
    for reading in readings:
        mask = reading.clean_ink > _DUPLICATE_THRESHOLD * reading.clean_ink.max()
        is_new = all(np.sum(mask != other) > _DUPLICATE_TOLERANCE * other.sum() for other in masks)
        if mask.any() and is_new:
            kept.append(reading)
            masks.append(mask)
    return kept
