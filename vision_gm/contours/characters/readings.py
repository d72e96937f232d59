"""Proposing and ranking the readings of an image: guesses at which ink is the character.

These are the second and third steps of `find_inks`, and ask no examples. An image has up to three
doubtful parts: the lines at its margin, the lines across it, and the marks that come in from its
edge. Each part gets its evidence of being no stroke, where about 1 is sure, and below 0 it is
likelier a stroke. A reading's penalty is the evidence that it goes against, by keeping what looks
foreign or leaving out what looks written.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.contours.characters.blank_cells import (
    SPECK_SIZE,
    BlankReason,
    judge_lines,
    judge_marks,
)
from vision_gm.contours.characters.marks import (
    axis_alignment,
    border_intensity,
    clean_marks,
    clear_border,
    is_central,
    lies_aside,
    measure_pen,
    remove_side_bars,
    stroke_mask,
    touches_opposite_edges,
)
from vision_gm.contours.characters.paper import ACROSS, Layer, Paper
from vision_gm.contours.filters import quantile

_TOUCHING_INTENSITY = 0.2  # of the strongest ink, from which a mark touches the image's edge
_MAX_PART_PENALTY = 2.0  # that one doubtful part can give
_MAX_PARTIAL_PENALTY = 1.0  # beyond the best reading's, from which a partial reading is dropped
_DUPLICATE_THRESHOLD = 0.3  # of the strongest ink, at which two readings are compared
_DUPLICATE_TOLERANCE = 0.04  # fraction of their ink by which two readings may differ and be one

# Evidence that lines are printed. It is 1 for lines that are fainter or thinner than the pen by
# these ratios, less an allowance for how usual such lines are in writing.
_FAINTER_RATIO, _THINNER_RATIO = 1.39, 2.56
_ALLOWANCE_ACROSS = 0.45
_ALLOWANCE_AT_MARGIN = -0.8  # A line there is usually a box.
_ALLOWANCE_CROPPED = 1.0  # This applies instead if the writing reaches the edge too,
_ALLOWANCE_STRAIGHT = 0.9  # and this if the writing is as straight as the lines.
_STRAIGHTNESS_RAMP = (-0.45, -0.05)  # its axis alignment less theirs, over which that sets in
_CORNER_LOSS = 4.0  # alignment that bold strokes lose, in the pen's width over the image's side
_LONE_LINE_EVIDENCE = 0.5  # for or against lines that have no clear writing beside them

# Evidence that marks from the edge are foreign
_EDGE_BASE_EVIDENCE = -0.3
_THICK_EVIDENCE = 2.0  # is added if they are far wider than the pen, as a thumb is
_THICKNESS_RAMP = (2.2, 2.9)  # ratios of width, over which that sets in
_MIN_PEN_LENGTH = 8.0  # of the writing, in its own widths, if it is to show the pen's width
_DIRT_EVIDENCE = 1.3  # is added if they lie aside, on uneven or ruled paper
_BULK_ALLOWANCE = 0.7  # is subtracted if they are a large fraction of the ink
_LARGE_IN_MIDDLE, _LARGE_ASIDE = 0.25, 0.7  # The fraction that is large depends on where they lie.


class Reading(NamedTuple):
    """One guess at which of an image's ink is the character."""

    marks: np.ndarray  # the ink on the scan's grid, with 0 for paper
    layer: Layer  # from which the marks were taken
    blank: BlankReason
    edge_marks: np.ndarray | None = None  # the marks from the image's edge, if they are left out
    partial: bool = False  # whether any lines or marks are left out
    penalty: float = 0.0


def propose_readings(paper: Paper, remove_lines: bool) -> list[Reading]:
    """Return readings with and without an image's printed lines and the marks from its edge.

    The reading that keeps least comes first. The list is empty if the paper is plainly bare, and
    without `remove_lines` it has only the reading that keeps everything.
    """
    without_lines, with_lines = paper.layers[0], paper.layers[-1]
    if remove_lines and not paper.lines:
        return _read_with_and_without_edge(with_lines, paper)
    everything = _read_ink(with_lines.ink, with_lines, paper)
    if everything is None:
        return []
    if not remove_lines:
        return [everything]
    readings = _read_with_and_without_edge(without_lines, paper)
    if all(reading.blank for reading in readings):
        return [*readings, _rejudge_as_lines(everything, paper)]
    for layer in paper.layers[1:-1]:
        if reading := _read_ink(layer.ink, layer, paper):
            readings.append(reading)
    return [*readings, everything]


def _read_ink(ink: np.ndarray, layer: Layer, paper: Paper) -> Reading | None:
    """Make a reading of `ink`, which is all or part of the layer's; None if it is plainly empty."""
    marks = clean_marks(ink, paper.is_uniform)
    if not marks.any():
        return None
    blank = judge_marks(marks, ink, layer, paper)
    if blank == BlankReason.EMPTY:
        return None
    return Reading(marks, layer, blank, partial=bool(layer.removed))


def _read_with_and_without_edge(layer: Layer, paper: Paper) -> list[Reading]:
    """Return a layer's reading without the marks that touch the edge, and then its full reading.

    The first is omitted if no mark touches the edge, and either is omitted if it is plainly empty.
    """
    everything = _read_ink(layer.ink, layer, paper)
    if everything is None:
        return []
    if border_intensity(everything.marks) >= _TOUCHING_INTENSITY * everything.marks.max():
        inner_ink = clear_border(layer.ink)
        if inner := _read_ink(inner_ink, layer, paper):
            edge_marks = everything.marks * (inner_ink < layer.ink / 2)
            return [inner._replace(edge_marks=edge_marks, partial=True), everything]
    return [everything]


def _rejudge_as_lines(reading: Reading, paper: Paper) -> Reading:
    """Return the reading with a new blank reason, given that its marks are all straight lines."""
    reason = judge_lines(reading.marks, paper)
    if reading.blank:  # Lines that are faint as well are no character, however they match.
        reason = max(reason, reading.blank, BlankReason.LINES)
    return reading._replace(blank=reason)


def rank_readings(readings: list[Reading], paper: Paper) -> list[Reading]:
    """Return the readings that are worth matching, likeliest first, with their penalties set.

    Penalties are relative to the likeliest reading. If that has bars at its sides, a reading
    without them is added. Duplicates and unlikely partial readings are dropped.
    """
    if len(readings) > 1:
        by_penalty = sorted(_add_penalties(readings, paper), key=lambda reading: reading.penalty)
        readings = []
        for reading in by_penalty:
            penalty = reading.penalty - by_penalty[0].penalty
            if penalty < _MAX_PARTIAL_PENALTY or not reading.partial:
                readings.append(reading._replace(penalty=penalty))
    if readings:
        without_bars = remove_side_bars(readings[0].marks)
        if without_bars is not None:
            readings.append(readings[0]._replace(marks=without_bars, partial=True))
    return _drop_duplicates(readings) if len(readings) > 1 else readings


def _add_penalties(readings: list[Reading], paper: Paper) -> list[Reading]:
    """Return the readings, each with its penalty for keeping print or for leaving out writing."""
    without_lines = [reading for reading in readings if reading.layer is paper.layers[0]]
    edge_evidence = 0.0
    writing = without_lines[-1] if without_lines else None
    if len(without_lines) == 2:
        inner, everything = without_lines
        edge_evidence = _evidence_edge_is_foreign(inner, everything, paper)
        if edge_evidence > 0:
            writing = inner
    line_evidence = {kind: _evidence_lines_are_print(kind, writing, paper) for kind in paper.lines}

    penalised = []
    for reading in readings:
        penalties = [
            _part_penalty(evidence, is_left_out=kind in reading.layer.removed)
            for kind, evidence in line_evidence.items()
        ]
        penalties.append(_part_penalty(edge_evidence, is_left_out=reading.edge_marks is not None))
        penalised.append(reading._replace(penalty=sum(penalties)))
    return penalised


def _part_penalty(evidence: float, is_left_out: bool) -> float:
    """Return the penalty for keeping or leaving out a part with this evidence of being no stroke.

    It is 0 if the choice agrees with the evidence, and otherwise the evidence's size, up to a cap.
    """
    against = -evidence if is_left_out else evidence
    return min(max(against, 0), _MAX_PART_PENALTY)


def _evidence_lines_are_print(kind: str, writing: Reading | None, paper: Paper) -> float:
    """Return the evidence that the lines of one kind are printed; below 0 they seem written.

    `writing` is the reading without any lines, or None if that is empty. Print is fainter or
    thinner than its pen, and lies where the writing would not have lines.
    """
    if writing is None or writing.blank:
        is_faint_writing = writing is not None and writing.blank == BlankReason.FAINT
        if is_faint_writing and not paper.is_uniform:
            return _LONE_LINE_EVIDENCE
        return -_LONE_LINE_EVIDENCE / len(paper.lines)

    pen, line_pen = measure_pen(writing.marks), measure_pen(paper.lines[kind])
    # A stroke that ends short of the edge is removed only in part, so the image is measured too.
    ink_with_lines = paper.layers[-1].ink
    on_lines = stroke_mask(paper.lines[kind])
    line_intensity = max(line_pen.intensity, quantile(ink_with_lines[on_lines], 0.5))
    fainter = np.log(pen.intensity / line_intensity) / np.log(_FAINTER_RATIO)
    thinner = np.log(pen.width / line_pen.width) / np.log(_THINNER_RATIO)

    allowance = _ALLOWANCE_ACROSS if kind == ACROSS else _ALLOWANCE_AT_MARGIN
    if paper.is_uniform:
        off_lines = writing.marks * (sum(paper.lines.values()) == 0)
        is_cropped = border_intensity(off_lines) > pen.intensity / 2
        corner_loss = _CORNER_LOSS * pen.width / max(writing.marks.shape)
        alignment = axis_alignment(writing.marks) + corner_loss
        straightness = alignment - axis_alignment(ink_with_lines, where=on_lines)
        allowances = (allowance, _ALLOWANCE_STRAIGHT)
        allowance = float(np.interp(straightness, _STRAIGHTNESS_RAMP, allowances))
    else:
        is_cropped = touches_opposite_edges(writing.marks > pen.intensity / 2)
    if is_cropped:
        allowance = _ALLOWANCE_CROPPED
    return float(max(fainter, thinner, 0) - allowance)


def _evidence_edge_is_foreign(inner: Reading, everything: Reading, paper: Paper) -> float:
    """Return the evidence that marks from the image's edge are foreign; below 0 they seem written.

    `inner` is the reading without those marks, and `everything` has them. A thumb is far wider than
    the pen, and a scrap of a neighbouring character lies aside.
    """
    edge_marks = inner.edge_marks
    assert edge_marks is not None
    if not edge_marks.any():
        return _EDGE_BASE_EVIDENCE
    if inner.blank > everything.blank:
        return -_MAX_PART_PENALTY
    is_aside = lies_aside(edge_marks)
    fraction = edge_marks.sum() / (edge_marks.sum() + inner.marks.sum())
    large = _LARGE_ASIDE if is_aside else _LARGE_IN_MIDDLE
    evidence = _EDGE_BASE_EVIDENCE - _BULK_ALLOWANCE * min(fraction / large, 1.1)
    if is_central(inner.marks):
        pen = measure_pen(inner.marks)
        if pen.length > max(_MIN_PEN_LENGTH * pen.width, SPECK_SIZE * max(edge_marks.shape)):
            width_ratio = measure_pen(edge_marks).width / pen.width
            evidence += np.interp(width_ratio, _THICKNESS_RAMP, (0, _THICK_EVIDENCE))
        if is_aside and (paper.lines or not paper.is_uniform):
            evidence += _DIRT_EVIDENCE
    return float(evidence)


def _drop_duplicates(readings: list[Reading]) -> list[Reading]:
    """Return the readings without those that are empty or nearly equal to an earlier reading."""
    kept: list[Reading] = []
    masks: list[np.ndarray] = []
    for reading in readings:
        mask = reading.marks > _DUPLICATE_THRESHOLD * reading.marks.max()
        is_new = all(np.sum(mask != other) > _DUPLICATE_TOLERANCE * other.sum() for other in masks)
        if mask.any() and is_new:
            kept.append(reading)
            masks.append(mask)
    return kept
