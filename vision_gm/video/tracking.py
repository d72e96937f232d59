"""Placing the frames of a recording on a few keyframes, which the series then joins by matching.

survey.py      the channel, the field of view and, by pattern.py, what is fixed to the camera
keyframes.py   a first pass, which follows the frames by their grey values and averages them
tracking.py    a second, which fits each frame to the finished average; one that does not follow
               is found by the attempts that pairs use
verdict.py     whether the average's vessels show in the frame
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.frame import scale_of
from vision_gm.contours.retina.trace import trace_fundus
from vision_gm.registration.alignment import Alignment
from vision_gm.registration.options import Options
from vision_gm.registration.search.attempts import FRAME_REFINEMENTS, ONE_SCALE
from vision_gm.registration.search.loop import Search
from vision_gm.registration.search.proposals import Pair
from vision_gm.registration.tracings import MIN_CLEAR_LENGTH, Retina, view_at_level
from vision_gm.registration.verdict.refusal import PAIR_THRESHOLD
from vision_gm.registration.verdict.uncertainty import SIGMAS_FOR_95_PERCENT
from vision_gm.video.grey import Followed, Pyramid, follow, refine
from vision_gm.video.keyframes import Keyframe
from vision_gm.video.motion import unbent
from vision_gm.video.settings import GREY, TRACKING, VERDICT
from vision_gm.video.survey import Recording
from vision_gm.video.verdict import Depths, Probe

_LEAST_SIGMA = 0.05  # px of the canvas, for motion that is too slight to be fitted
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
    radius: float = 0.0  # px of the frame, within which it lies right 95% of the time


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
        return Retina.from_centrelines(
            _lines(self.recording, self.average.contrast, 0, self.bright)
        )

    @cached_property
    def probes(self) -> list[tuple[Probe, Depths]]:
        """For each half its vessels and their usual depths, at the size where the other agrees."""
        first, second = (half.contrast for half in self.key.halves)
        tried = {level: self._probe(first, level) for level in VERDICT.levels}
        level = max(tried, key=lambda level: tried[level].evidence(tried[level].read(second)))
        ours, theirs = tried[level], self._probe(second, level)
        return [
            (ours, self._usual(ours, first, second)),
            (theirs, self._usual(theirs, second, first)),
        ]

    @property
    def is_sound(self) -> bool:
        """Whether its two halves show each other's vessels, as an average of strangers does not."""
        probe = self.probes[0][0]
        traced, other = (probe.read(half.contrast) for half in self.key.halves)
        return probe.confirms(other, traced if probe.is_clear else other)

    @cached_property
    def members(self) -> np.ndarray:
        return np.array(list(self.key.motions))

    def nearest_member(self, index: int) -> int:
        return int(self.members[np.abs(self.members - index).argmin()])

    def _usual(self, probe: Probe, traced: np.ndarray, other: np.ndarray) -> Depths:
        """Noise has depth only where it was traced, but a few frames cannot be their own norm."""
        is_few = len(self.key.motions) < VERDICT.few_members
        return probe.read(traced if is_few and probe.is_clear else other)

    def _probe(self, half: np.ndarray, level: int) -> Probe:
        return Probe.along(_lines(self.recording, half, level, self.bright))


class Tracker:
    """The second pass. It does not change, so frames may be placed in any order and at once."""

    def __init__(self, recording: Recording, keys: list[Keyframe], options: Options) -> None:
        self.recording, self.options = recording, options
        traced = map(Traced, keys, repeat(recording), _polarities(recording, keys))
        self.keys = {each.key.index: each for each in traced if each.is_sound}

    def place(self, index: int, contrast: np.ndarray) -> Placed:
        """On one of the keyframes whose members are nearest to it in time."""
        near = sorted(self.keys.values(), key=lambda key: abs(key.nearest_member(index) - index))
        near, model = near[: TRACKING.recalled], self.recording.model
        frame = Pyramid(contrast)
        for traced in near:
            key, member = traced.key, traced.nearest_member(index)
            start, half = key.motions[member], key.other_half.get(index, 0)
            if member == index:
                found = refine(model, key.halves[half], frame, start)
            else:
                found = follow(model, key.halves[half], frame, unbent(start))
            if placed := self._judged(traced, half, contrast, found):
                return placed
        return self._matched(index, contrast, near)

    def ties(self, motion: np.ndarray) -> np.ndarray:
        """Rows of (x, y) in a keyframe and in what moves against it, in a frame's pixels."""
        return np.hstack([self.recording.to_frame(p) for p in self.recording.model.ties(motion)])

    def refined(self, fixed: int, moving: int, ties: np.ndarray) -> np.ndarray | None:
        """The ties between two keyframes, made exact by grey values if those agree."""
        if not {fixed, moving} <= self.keys.keys():
            return None
        ours, theirs = self.keys[fixed], self.keys[moving].average
        start = self._motion(ties)
        found = refine(self.recording.model, ours.average, theirs, start, GREY.search_level)
        placed = self._judged(ours, 0, theirs.contrast, found)
        return placed.ties if placed else None

    def _judged(
        self, traced: Traced, half: int, contrast: np.ndarray, found: Followed
    ) -> Placed | None:
        """None unless the frame shows the keyframe's vessels there, in every part."""
        model, (probe, usual) = self.recording.model, traced.probes[half]
        if not found.follows:
            return None
        depths = probe.read(model.warped(contrast, found.motion))
        if not (probe.confirms(depths, usual) and probe.shows_every_part(depths, usual)):
            return None
        if model.strain(found.motion) > VERDICT.most_strain:
            return Placed(TORN)
        confidence = 1 - VERDICT.least_evidence / probe.evidence(depths) / 2
        radius = SIGMAS_FOR_95_PERCENT * self.recording.step * np.hypot(found.sigma, _LEAST_SIGMA)
        ties = self.ties(found.motion)
        return Placed("", traced.key.index, ties, confidence, depths.sharpness, radius=radius)

    def _matched(self, index: int, contrast: np.ndarray, candidates: list[Traced]) -> Placed:
        """By graph matching, as a pair is; and then by grey values, if those agree."""
        frame = Retina.from_centrelines(_lines(self.recording, contrast, 0, candidates[0].bright))
        if frame.lines.clear_length < MIN_CLEAR_LENGTH:
            return Placed(BLINK)
        for count, traced in enumerate(candidates, 1):
            judged = Search(PAIR_THRESHOLD, FRAME_REFINEMENTS).run(
                Pair(traced.retina, frame, self.options), ONE_SCALE
            )
            if judged.accepted and (alignment := judged.alignment):
                placed = self._from_alignment(traced, index, contrast, alignment)
                return placed._replace(n_matched=count)
        return Placed(LOST, n_matched=len(candidates))

    def _from_alignment(
        self, traced: Traced, index: int, contrast: np.ndarray, alignment: Alignment
    ) -> Placed:
        model, half = self.recording.model, traced.key.other_half.get(index, 0)
        sources = self.ties(model.still)[:, 2:]
        ties = np.hstack([alignment.spline()(sources), sources])
        start = self._motion(ties)
        found = refine(model, traced.key.halves[half], Pyramid(contrast), start, GREY.search_level)
        if placed := self._judged(traced, half, contrast, found):
            return placed
        if alignment.local and alignment.local.bands.describe_displaced_rows():
            return Placed(TORN)
        sharpness = traced.probes[half][0].read(model.warped(contrast, start)).sharpness
        radius = SIGMAS_FOR_95_PERCENT * alignment.inexactness * scale_of(traced.retina.frame.axes)
        return Placed("", traced.key.index, ties, alignment.confidence, sharpness, radius=radius)

    def _motion(self, ties: np.ndarray) -> np.ndarray:
        return self.recording.model.through(*map(self.recording.to_canvas, np.hsplit(ties, 2)))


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
    return trace_fundus(recording.fundus(contrast), view_at_level(level), bright=bright)
