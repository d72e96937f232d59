"""The third step: score the readings, before any example is asked.

Each doubtful part of an image has its evidence of being no stroke: the lines at the margin, the
lines across, and what comes in from the edge. A reading's penalty is the evidence that it goes
against, by keeping what looks foreign or leaving out what looks written.
"""

import numpy as np

from vision_gm.contours.characters.blanks import BlankReason
from vision_gm.contours.characters.marks import (
    body_of,
    edge_tone,
    middle_share,
    pen_of,
    spans,
    squareness,
    without_bars,
)
from vision_gm.contours.characters.paper import Paper
from vision_gm.contours.characters.readings import Reading
from vision_gm.contours.characters.settings import BLANK, INK, PENALTY
from vision_gm.contours.intensity import quantile


def ranked(readings: list[Reading], paper: Paper) -> list[Reading]:
    """The few that are worth matching, likeliest first, with their penalties behind that one."""
    if len(readings) > 1:
        readings = sorted(_with_penalties(readings, paper), key=lambda reading: reading.penalty)
        readings = [r._replace(penalty=r.penalty - readings[0].penalty) for r in readings]
        readings = [r for r in readings if r.penalty < PENALTY.dropped or not r.partial]
    if readings and (rest := without_bars(readings[0].marks)) is not None:
        readings.append(readings[0]._replace(marks=rest, partial=True))
    return _distinct(readings) if len(readings) > 1 else readings


def _with_penalties(readings: list[Reading], paper: Paper) -> list[Reading]:
    barest = [reading for reading in readings if reading.layer is paper.layers[0]]
    edge = _edge_evidence(barest[0], barest[1], paper) if len(barest) == 2 else 0.0
    writing = None
    if barest:
        writing = barest[0] if edge > 0 else barest[-1]
    lines = {kind: _line_evidence(kind, writing, paper) for kind in paper.lines}

    def penalty(reading: Reading) -> float:
        parts = [(evidence, kind in reading.layer.removed) for kind, evidence in lines.items()]
        parts.append((edge, reading.at_edge is not None))
        against = [-evidence if left_out else evidence for evidence, left_out in parts]
        return sum(min(max(evidence, 0), PENALTY.most) for evidence in against)

    return [reading._replace(penalty=penalty(reading)) for reading in readings]


def _line_evidence(kind: str, writing: Reading | None, paper: Paper) -> float:
    """Print is fainter or thinner than the pen, and lies where the writing would not have lines."""
    if writing is None or writing.blank:
        is_faint_writing = writing and writing.blank == BlankReason.FAINT and not paper.even
        return PENALTY.alone if is_faint_writing else -PENALTY.alone / len(paper.lines)
    pen, line = pen_of(writing.marks), pen_of(paper.lines[kind])
    # A stroke that ends short of the edge is taken out only in part, so its tone is the image's.
    whole, on_lines = paper.layers[-1].ink, body_of(paper.lines[kind])
    shown = quantile(whole[on_lines], 0.5)
    fainter = np.log(pen.tone / max(line.tone, shown)) / np.log(PENALTY.fainter)
    thinner = np.log(pen.width / line.width) / np.log(PENALTY.thinner)
    usual = PENALTY.across if kind == "across" else PENALTY.at_margin
    if paper.even:
        off_lines = writing.marks * (sum(paper.lines.values()) == 0)
        is_cropped = edge_tone(off_lines) > pen.tone / 2
        corners = PENALTY.corners * pen.width / max(writing.marks.shape)
        straightness = squareness(writing.marks) + corners - squareness(whole, on_lines)
        usual = float(np.interp(straightness, PENALTY.squareness, (usual, PENALTY.squared)))
    else:
        is_cropped = spans(writing.marks > pen.tone / 2)
    return float(max(fainter, thinner, 0) - (PENALTY.cropped if is_cropped else usual))


def _edge_evidence(within: Reading, everything: Reading, paper: Paper) -> float:
    """A thumb is far wider than the pen, and a neighbour's scrap lies aside."""
    assert within.at_edge is not None
    if not within.at_edge.any():
        return PENALTY.at_edge
    outer, pen = within.at_edge, pen_of(within.marks)
    if within.blank > everything.blank:
        return -PENALTY.most
    is_aside = middle_share(outer) < PENALTY.aside
    share = outer.sum() / (outer.sum() + within.marks.sum())
    evidence = PENALTY.at_edge - PENALTY.bulk * min(share / PENALTY.large[is_aside], 1.1)
    if middle_share(within.marks) > PENALTY.central:
        if pen.length > max(PENALTY.least_length * pen.width, BLANK.speck * max(outer.shape)):
            ratio = pen_of(outer).width / pen.width
            evidence += np.interp(ratio, PENALTY.thicker, (0, PENALTY.thick))
        if is_aside and (paper.lines or not paper.even):
            evidence += PENALTY.dirty
    return float(evidence)


def _distinct(readings: list[Reading]) -> list[Reading]:
    kept, masks = [], list[np.ndarray]()
    for reading in readings:
        mask = reading.marks > INK.same_tone * reading.marks.max()
        if mask.any() and all(np.sum(mask != other) > INK.same * other.sum() for other in masks):
            kept.append(reading)
            masks.append(mask)
    return kept
