"""The second step: propose readings of an image, with and without its lines and its edge."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vision_gm.contours.characters.blanks import BlankReason, reason_of_lines, reason_of_marks
from vision_gm.contours.characters.marks import edge_tone, enclosed, marks_of
from vision_gm.contours.characters.paper import Layer, Paper
from vision_gm.contours.characters.settings import MARKS


class Reading(NamedTuple):
    marks: np.ndarray  # on the scan's grid, with 0 for paper
    layer: Layer
    blank: BlankReason
    at_edge: np.ndarray | None = None  # the marks that come in from the edge, if they are left out
    partial: bool = False  # lines or marks are left out
    penalty: float = 0.0


def propose_readings(paper: Paper, remove_lines: bool) -> list[Reading]:
    """From the barest to the fullest; none if the paper is plainly empty."""
    barest, whole = paper.layers[0], paper.layers[-1]
    if remove_lines and not paper.lines:
        return list(_with_and_without_edge(whole, paper))
    if not (everything := _reading(whole.ink, whole, paper)):
        return []
    if not remove_lines:
        return [everything]
    readings = list(_with_and_without_edge(barest, paper))
    if all(reading.blank for reading in readings):
        return [*readings, _as_lines(everything, paper)]
    between = (_reading(layer.ink, layer, paper) for layer in paper.layers[1:-1])
    return [*readings, *filter(None, between), everything]


def _as_lines(reading: Reading, paper: Paper) -> Reading:
    """For one in which no writing is left once the lines are gone."""
    reason = reason_of_lines(reading.marks, paper)
    if reading.blank:  # Lines that are faint as well are no character, however they match.
        reason = max(reason, reading.blank, BlankReason.LINES)
    return reading._replace(blank=reason)


def _with_and_without_edge(layer: Layer, paper: Paper) -> Iterator[Reading]:
    if not (everything := _reading(layer.ink, layer, paper)):
        return
    if edge_tone(everything.marks) >= MARKS.touching * everything.marks.max():
        inner = enclosed(layer.ink)
        if within := _reading(inner, layer, paper):
            yield within._replace(at_edge=everything.marks * (inner < layer.ink / 2), partial=True)
    yield everything


def _reading(ink: np.ndarray, layer: Layer, paper: Paper) -> Reading | None:
    marks = marks_of(ink, paper.even)
    blank = reason_of_marks(marks, ink, layer, paper) if marks.any() else BlankReason.EMPTY
    if blank == BlankReason.EMPTY:
        return None
    return Reading(marks, layer, blank, partial=bool(layer.removed))
