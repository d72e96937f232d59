"""The second pass over a recording: each frame is placed on a finished keyframe, or refused.

A frame is aligned by grey values to the half of the keyframe's average that does not contain it,
and accepted if that half's vessels show in it (`frame_verdict.py`). Failing that, its own vessels
are traced and matched as a pair of photographs would be. `series/keyframe_tracing.py` makes a
`Tracker` from the keyframes of the first pass, and calls it for every frame.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.retina.vessel_centrelines import trace_fundus
from vision_gm.contours.working_frame import scale_of
from vision_gm.registration.alignment import Alignment
from vision_gm.registration.options import Options
from vision_gm.registration.search.attempts import FRAME_REFINEMENTS, ONE_SCALE
from vision_gm.registration.search.loop import Search
from vision_gm.registration.search.proposals import TracedPair
from vision_gm.registration.tracings import MIN_CLEAR_LENGTH, Retina, view_at_level
from vision_gm.registration.verdict.refusal import PAIR_THRESHOLD
from vision_gm.registration.verdict.uncertainty import SIGMAS_FOR_95_PERCENT
from vision_gm.video.frame_verdict import MIN_EVIDENCE, Depths, VesselProbe
from vision_gm.video.intensity_alignment import (
    SEARCH_LEVEL,
    MotionEstimate,
    Pyramid,
    estimate_motion,
    refine_motion,
)
from vision_gm.video.keyframes import KEYFRAMES_TRIED, Keyframe
from vision_gm.video.motion_model import MAX_STRAIN, affine_part
from vision_gm.video.survey import Recording

BLINK = "it shows hardly any vessels, as in a blink or a heavy blur"
TORN = "a part of it is displaced against the rest, as when the eye jumps during a scan"
LOST = (
    "its vessels do not line up with those of the frames around it: it is blurred, torn or hidden"
)

_TRACING_LEVELS = (1, 4)  # the levels of `view_at_level` at which half of an average may be traced
_FEW_MEMBERS = 6  # With fewer members, a single frame may dominate its half of the average.
_CERTAIN_POLARITY = 0.5  # A keyframe keeps its own polarity above this fraction of clear lines.
_MIN_SIGMA = 0.05  # canvas px; this allows for motion that is too slight to be fitted


class FramePlacement(NamedTuple):
    """Where a frame lies on a keyframe, or the reason why it was refused."""

    reason: str = ""  # empty if the frame is placed
    keyframe: int | None = None
    correspondences: np.ndarray | None = None  # rows of (x, y) in the keyframe and in the frame
    confidence: float = np.nan
    sharpness: float = np.nan
    n_matched: int = 0  # how many keyframes it was compared with by graph matching
    radius: float = 0.0  # frame px; the error of the placement is smaller 95% of the time


@dataclass(frozen=True, eq=False)
class TracedKeyframe:
    """A finished keyframe with its vessels, which are traced when they are first needed."""

    keyframe: Keyframe
    recording: Recording
    bright: bool  # whether its vessels are brighter than the background

    @cached_property
    def average(self) -> Pyramid:
        """The mean of the keyframe's aligned frames, as a pyramid of reduced copies."""
        return Pyramid(self.keyframe.average())

    @cached_property
    def retina(self) -> Retina:
        """The vessels of the whole average, traced at the working scale for graph matching."""
        lines = _trace_contrast(self.recording, self.average.contrast, level=0, bright=self.bright)
        return Retina.from_centrelines(lines)

    @cached_property
    def probes(self) -> list[tuple[VesselProbe, Depths]]:
        """For each half of the member frames, a probe along its vessels and their usual contrast.

        A half is the average of the even or of the odd members. Both are traced at the size at
        which the first half's vessels show best in the second half.
        """
        first, second = (half.contrast for half in self.keyframe.halves)
        tried = {level: self._trace_probe(first, level) for level in _TRACING_LEVELS}
        evidence = {level: probe.evidence(probe.measure(second)) for level, probe in tried.items()}
        best_level = max(evidence, key=evidence.__getitem__)
        first_probe = tried[best_level]
        second_probe = self._trace_probe(second, best_level)
        return [
            (first_probe, self._usual_depths(first_probe, first, second)),
            (second_probe, self._usual_depths(second_probe, second, first)),
        ]

    @property
    def is_consistent(self) -> bool:
        """Whether the vessels in the average of the even frames also show in that of the odd ones.

        Even and odd count in the order of joining the keyframe. The vessels do not show if
        unrelated frames were averaged.
        """
        probe, _ = self.probes[0]
        own, other = (probe.measure(half.contrast) for half in self.keyframe.halves)
        return probe.confirms(other, usual=own if probe.is_clear else other)

    @cached_property
    def members(self) -> np.ndarray:
        """The numbers of the frames in the average."""
        return np.array(list(self.keyframe.motions))

    def nearest_member(self, index: int) -> int:
        """Return the number of the averaged frame that is nearest in time to frame `index`."""
        return int(self.members[np.abs(self.members - index).argmin()])

    def _usual_depths(
        self, probe: VesselProbe, traced_half: np.ndarray, other_half: np.ndarray
    ) -> Depths:
        """Return the vessel contrasts to expect of a good frame, at the points of `probe`.

        The two halves are averages of alternate member frames, and the probe was traced in
        `traced_half`. The contrasts are measured in `other_half`, since noise looks like vessels in
        the half where it was traced. With few members the other half may be the very frame to be
        judged, so clear vessels are then measured in the traced half.
        """
        has_few_members = len(self.keyframe.motions) < _FEW_MEMBERS
        return probe.measure(traced_half if has_few_members and probe.is_clear else other_half)

    def _trace_probe(self, half: np.ndarray, level: int) -> VesselProbe:
        """Trace the contrast image `half`, and return a probe along the vessels that are found.

        It is traced 1.26 ** `level` times smaller than the working scale.
        """
        return VesselProbe.from_centrelines(
            _trace_contrast(self.recording, half, level, self.bright)
        )


class Tracker:
    """Places frames on finished keyframes. Frames may be placed in any order, and in parallel."""

    def __init__(self, recording: Recording, keyframes: list[Keyframe], options: Options) -> None:
        """Trace the keyframes of the first pass, and keep those whose two halves agree.

        A keyframe is an average of aligned video frames, and its halves are the averages of the
        even and of the odd ones. They agree if the vessels that are traced in one show in the
        other.
        """
        self.recording, self.options = recording, options
        self.keyframes: dict[int, TracedKeyframe] = {}  # The key is the first frame's number.
        polarities = _vessels_are_bright(recording, keyframes)
        for keyframe, bright in zip(keyframes, polarities, strict=True):
            traced = TracedKeyframe(keyframe, recording, bright)
            if traced.is_consistent:
                self.keyframes[keyframe.index] = traced

    def place(self, index: int, contrast: np.ndarray) -> FramePlacement:
        """Place frame number `index` on one of the keyframes nearest in time, or refuse it.

        To place is to align; a keyframe is an average of frames. `contrast` is the frame's relative
        difference from its local background. It is aligned by grey values, and by graph matching
        only if that fails. A refusal is returned with its reason: a blink, a torn frame, or no
        match.
        """
        model = self.recording.model
        by_time = sorted(
            self.keyframes.values(), key=lambda traced: abs(traced.nearest_member(index) - index)
        )
        candidates = by_time[:KEYFRAMES_TRIED]
        frame = Pyramid(contrast)
        for traced in candidates:
            keyframe = traced.keyframe
            member = traced.nearest_member(index)
            start = keyframe.motions[member]
            half = keyframe.other_half.get(index, 0)
            if member == index:
                found = refine_motion(model, keyframe.halves[half], frame, start)
            else:
                found = estimate_motion(model, keyframe.halves[half], frame, affine_part(start))
            placement = self._place_if_vessels_show(traced, half, contrast, found)
            if placement is not None:
                return placement
        return self._place_by_matching(index, contrast, candidates)

    def correspondences(self, motion: np.ndarray) -> np.ndarray:
        """Sample a motion as rows of (x_keyframe, y_keyframe, x_frame, y_frame) in frame pixels."""
        points, sources = self.recording.model.correspondences(motion)
        return np.hstack([self.recording.to_frame(points), self.recording.to_frame(sources)])

    def refine_correspondences(
        self, fixed: int, moving: int, correspondences: np.ndarray
    ) -> np.ndarray | None:
        """Make approximate correspondences of two keyframes exact, by aligning their grey values.

        Rows are (x_fixed, y_fixed, x_moving, y_moving) in frame pixels. Return None if either index
        is not a keyframe of this tracker, if the vessels do not confirm the result, or if it bends
        too steeply. The returned rows are a new lattice over the whole fixed keyframe, rather than
        the given points.
        """
        if not {fixed, moving} <= self.keyframes.keys():
            return None
        traced = self.keyframes[fixed]
        average = self.keyframes[moving].average
        start = self._fit_motion(correspondences)
        found = refine_motion(self.recording.model, traced.average, average, start, SEARCH_LEVEL)
        placement = self._place_if_vessels_show(
            traced, half=0, contrast=average.contrast, found=found
        )
        return None if placement is None else placement.correspondences

    def _place_if_vessels_show(
        self, traced: TracedKeyframe, half: int, contrast: np.ndarray, found: MotionEstimate
    ) -> FramePlacement | None:
        """Test a frame's estimated motion against the vessels of a keyframe.

        `found` is the motion of the frame's `contrast` image against the keyframe `traced`. `half`
        selects the average of the keyframe's even (0) or odd (1) frames. Return None unless the
        grey values correlate and that half's vessels show in every part of the warped frame. If
        they do, return the placement, or a refusal if the motion bends so steeply that the frame
        must be torn.
        """
        model = self.recording.model
        probe, usual = traced.probes[half]
        if not found.is_significant:
            return None
        depths = probe.measure(model.warp(contrast, found.motion))
        if not (probe.confirms(depths, usual) and probe.shows_every_part(depths, usual)):
            return None
        if model.strain(found.motion) > MAX_STRAIN:
            return FramePlacement(TORN)
        return FramePlacement(
            keyframe=traced.keyframe.index,
            correspondences=self.correspondences(found.motion),
            confidence=1 - MIN_EVIDENCE / probe.evidence(depths) / 2,
            sharpness=depths.sharpness,
            radius=SIGMAS_FOR_95_PERCENT * self.recording.step * np.hypot(found.sigma, _MIN_SIGMA),
        )

    def _place_by_matching(
        self, index: int, contrast: np.ndarray, candidates: list[TracedKeyframe]
    ) -> FramePlacement:
        """Trace a frame's own vessels, and graph-match them to each candidate keyframe in turn.

        The first accepted match is used, and refined by grey values if they agree. The frame is
        refused as a blink if it has too few vessels, as torn if a part of it is displaced, or as
        lost if no match succeeds.
        """
        lines = _trace_contrast(self.recording, contrast, level=0, bright=candidates[0].bright)
        frame = Retina.from_centrelines(lines)
        if frame.lines.clear_length < MIN_CLEAR_LENGTH:
            return FramePlacement(BLINK)
        for count, traced in enumerate(candidates, 1):
            pair = TracedPair(traced.retina, frame, self.options)
            judged = Search(PAIR_THRESHOLD, FRAME_REFINEMENTS).run(pair, ONE_SCALE)
            if judged.accepted and judged.alignment:
                placement = self._place_from_alignment(traced, index, contrast, judged.alignment)
                return placement._replace(n_matched=count)
        return FramePlacement(LOST, n_matched=len(candidates))

    def _place_from_alignment(
        self, traced: TracedKeyframe, index: int, contrast: np.ndarray, alignment: Alignment
    ) -> FramePlacement:
        """Place a frame that graph matching has aligned, refined by grey values if they agree.

        `alignment` takes frame number `index`, whose image is `contrast`, to the keyframe `traced`.
        If the refinement fails, the alignment stands as it is. The frame is refused as torn if the
        refined motion bends too steeply, or if the unrefined alignment shows displaced rows.
        """
        model = self.recording.model
        half = traced.keyframe.other_half.get(index, 0)
        sources = self.correspondences(model.identity)[:, 2:]
        correspondences = np.hstack([alignment.spline()(sources), sources])
        start = self._fit_motion(correspondences)
        template = traced.keyframe.halves[half]
        found = refine_motion(model, template, Pyramid(contrast), start, SEARCH_LEVEL)
        placement = self._place_if_vessels_show(traced, half, contrast, found)
        if placement is not None:
            return placement
        if alignment.local and alignment.local.bands.describe_displaced_rows():
            return FramePlacement(TORN)
        probe, _ = traced.probes[half]
        return FramePlacement(
            keyframe=traced.keyframe.index,
            correspondences=correspondences,
            confidence=alignment.confidence,
            sharpness=probe.measure(model.warp(contrast, start)).sharpness,
            radius=SIGMAS_FOR_95_PERCENT
            * alignment.estimated_error
            * scale_of(traced.retina.frame.axes),
        )

    def _fit_motion(self, correspondences: np.ndarray) -> np.ndarray:
        """Fit a motion to rows of (x_keyframe, y_keyframe, x_frame, y_frame) in frame pixels."""
        points, sources = map(self.recording.to_canvas, np.hsplit(correspondences, 2))
        return self.recording.model.fit(points, sources)


def _vessels_are_bright(recording: Recording, keyframes: list[Keyframe]) -> list[bool]:
    """Return for each keyframe whether its vessels are brighter than the background.

    Each takes the polarity of the keyframe that averages most frames, unless its own is beyond
    doubt. They can truly differ, since a dye that flows in turns dark vessels bright.
    """
    tracings = [
        _trace_contrast(recording, keyframe.average(), max(_TRACING_LEVELS), bright=None)
        for keyframe in keyframes
    ]
    largest = int(np.argmax([len(keyframe.motions) for keyframe in keyframes]))
    usual = tracings[largest].bright
    return [own.bright if own.clear_fraction > _CERTAIN_POLARITY else usual for own in tracings]


def _trace_contrast(
    recording: Recording, contrast: np.ndarray, level: int, bright: bool | None
) -> Centrelines:
    """Trace a contrast image's vessels, 1.26 ** `level` times smaller than the working scale.

    `bright` says whether vessels are lighter than the background; None detects that in the image.
    """
    return trace_fundus(recording.as_fundus(contrast), view_at_level(level), bright=bright)
