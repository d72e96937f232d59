"""Placing the frames of a recording on a few keyframes, which the series then joins by matching.

survey.py      the channel, the field of view and the fixed marks, decided once
keyframes.py   a first pass, which follows the frames by their grey values and averages them
tracking.py    a second, which fits each frame to the finished average; one that does not follow
               is found by the attempts that pairs use
verdict.py     whether the average's vessels show in the frame
"""

from bisect import bisect
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.retina.trace import trace_fundus
from vision_gm.graphs.graph import has_enough_clear
from vision_gm.registration.options import Options
from vision_gm.registration.retina import Retina, shrinking
from vision_gm.registration.search.attempts import ONE_SCALE, REGROWN
from vision_gm.registration.search.loop import Search
from vision_gm.registration.search.poses import Pair
from vision_gm.registration.verdict.rule import PAIR
from vision_gm.registration.video.grey import Followed, Pyramid, follow, refine
from vision_gm.registration.video.keyframes import Keyframe
from vision_gm.registration.video.motion import unbent
from vision_gm.registration.video.settings import GREY, VERDICT
from vision_gm.registration.video.survey import Recording
from vision_gm.registration.video.verdict import Probe, Showing, is_torn

BLINK = "it shows hardly any vessels, as in a blink or a heavy blur"
TORN = "a part of it is displaced against the rest, as when the eye jumps during a scan"
LOST = (
    "its vessels do not line up with those of the frames around it: it is blurred, torn or hidden"
)


class Placed(NamedTuple):
    """A frame on a keyframe, or the reason why it lies on none."""

    reason: str = ""
    key: int | None = None
    ties: np.ndarray | None = None  # rows of (x, y) in the keyframe and in the frame
    confidence: float = np.nan
    sharpness: float = np.nan
    n_matched: int = 0  # keyframes whose nodes were matched with its own


@dataclass(frozen=True, eq=False)
class Traced:
    """A finished keyframe, with its vessels."""

    key: Keyframe
    recording: Recording
    bright: bool

    @cached_property
    def average(self) -> Pyramid:
        return Pyramid(self.key.average())

    @cached_property
    def retina(self) -> Retina:
        return Retina.of(_lines(self.recording, self.average.contrast, 0, self.bright))

    @cached_property
    def probes(self) -> list[tuple[Probe, Showing]]:
        """For each half its vessels, and how they show in the other half, at the best size."""
        first, second = (half.contrast for half in self.key.halves)
        tried = {level: self._probe(first, second, level) for level in VERDICT.levels}
        level = max(tried, key=lambda level: tried[level][1].evidence)
        return [tried[level], self._probe(second, first, level)]

    def _probe(self, half: np.ndarray, other: np.ndarray, level: int) -> tuple[Probe, Showing]:
        probe = Probe.along(_lines(self.recording, half, level, self.bright))
        return probe, probe.read(other)


class Tracker:
    """The second pass. It does not change, so frames may be placed in any order and at once."""

    def __init__(self, recording: Recording, keys: list[Keyframe], options: Options) -> None:
        self.recording, self.options = recording, options
        self.keys = {
            key.index: Traced(key, recording, bright)
            for key, bright in zip(keys, _polarities(recording, keys), strict=True)
        }
        self._members = sorted((member, key.index) for key in keys for member in key.motions)

    def place(self, index: int, contrast: np.ndarray) -> Placed:
        """On its own keyframe, or on that of the member before it or after it."""
        after, model = bisect(self._members, (index, -1)), self.recording.model
        near = self._members[max(after - 1, 0) : after + 1]
        near.sort(key=lambda each: abs(each[0] - index))
        for member, key in near:
            traced = self.keys[key]
            start, half = traced.key.motions[member], traced.key.other_half.get(index, 0)
            if member == index:
                found = refine(model, traced.key.halves[half], contrast, start)
            else:
                found = follow(model, traced.key.halves[half], contrast, unbent(start))
            if placed := self._judged(traced, half, contrast, found):
                return placed
        return self._matched(
            [self.keys[key] for key in dict.fromkeys(k for _, k in near)], contrast
        )

    def ties(self, motion: np.ndarray) -> np.ndarray:
        """Rows of (x, y) in a keyframe and in what moves against it, in a frame's pixels."""
        return np.hstack([self.recording.to_frame(p) for p in self.recording.model.ties(motion)])

    def refined(self, fixed: int, moving: int, ties: np.ndarray) -> np.ndarray | None:
        """The ties between two keyframes, made exact by grey values if those agree."""
        if not {fixed, moving} <= self.keys.keys():
            return None
        ours, theirs = self.keys[fixed].average, self.keys[moving].average.contrast
        found = self._from_ties(ours, theirs, ties)
        fits = found.follows and not is_torn(self.recording.model, ours, theirs, found)
        return self.ties(found.motion) if fits else None

    def _judged(
        self, traced: Traced, half: int, contrast: np.ndarray, found: Followed
    ) -> Placed | None:
        """None if the frame does not show the keyframe's vessels there."""
        model, (probe, usual) = self.recording.model, traced.probes[half]
        if not found.follows:
            return None
        if is_torn(model, traced.key.halves[half], contrast, found):
            return Placed(TORN)
        evidence, depth, sharpness = probe.read(model.warped(contrast, found.motion))
        if evidence < VERDICT.least_evidence or depth < VERDICT.least_depth * usual.depth:
            return None
        confidence = 1 - VERDICT.least_evidence / evidence / 2
        return Placed("", traced.key.index, self.ties(found.motion), confidence, sharpness)

    def _matched(self, candidates: list[Traced], contrast: np.ndarray) -> Placed:
        """By graph matching, as a pair is; and then by grey values, if those agree."""
        frame = Retina.of(_lines(self.recording, contrast, 0, candidates[0].bright))
        if not has_enough_clear(frame.lines):
            return Placed(BLINK)
        for count, traced in enumerate(candidates, 1):
            judged = Search(PAIR, REGROWN).run(Pair(traced.retina, frame, self.options), ONE_SCALE)
            if judged.accepted and (alignment := judged.alignment):
                sources = self.ties(self.recording.model.still)[:, 2:]
                ties = np.hstack([alignment.spline()(sources), sources])
                found = self._from_ties(traced.key.halves[0], contrast, ties)
                sharpness = Probe.along(frame.lines).read(contrast).sharpness
                by_vessels = Placed("", traced.key.index, ties, alignment.confidence, sharpness)
                placed = self._judged(traced, 0, contrast, found) or by_vessels
                return placed._replace(n_matched=count)
        return Placed(LOST, n_matched=len(candidates))

    def _from_ties(self, key: Pyramid, contrast: np.ndarray, ties: np.ndarray) -> Followed:
        model = self.recording.model
        start = model.through(*(self.recording.to_canvas(half) for half in np.hsplit(ties, 2)))
        return refine(model, key, contrast, start, GREY.search_level)


def _polarities(recording: Recording, keys: list[Keyframe]) -> list[bool]:
    """Whether each one's vessels are bright: as in the largest, unless its own are beyond doubt.

    They can be, since a dye that flows in turns dark vessels bright.
    """
    lines = [_lines(recording, key.average(), max(VERDICT.levels), None) for key in keys]
    usual = lines[int(np.argmax([len(key.motions) for key in keys]))].bright
    return [own.bright if own.clear_share > VERDICT.plain_polarity else usual for own in lines]


def _lines(
    recording: Recording, contrast: np.ndarray, level: int, bright: bool | None
) -> Centrelines:
    return trace_fundus(recording.fundus(contrast), shrinking(level), bright=bright)
