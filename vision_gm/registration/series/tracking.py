"""Following a sequence: each frame is fitted to a keyframe, from the pose of the frame before.

Only keyframes are kept. A frame becomes one when it has drifted far, or cannot be placed.
"""

from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.frame import WORKING_DIAMETER, scale_of
from vision_gm.contours.retina.field_of_view import convex_outline
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.contours.retina.trace import trace_fundus
from vision_gm.registration.alignment import SAME_VIEW, Alignment, Matches
from vision_gm.registration.fit import FULL, fit, spline_through
from vision_gm.registration.options import Options
from vision_gm.registration.retina import Retina, shrinking
from vision_gm.registration.search.attempts import REGROWN, UPRIGHT
from vision_gm.registration.search.loop import Search
from vision_gm.registration.search.poses import Pair
from vision_gm.registration.series.settings import TRACKING
from vision_gm.registration.verdict.rule import FOLLOWED, PAIR, Judged, judge
from vision_gm.warping.shifts import ShiftSearch
from vision_gm.warping.spline import ThinPlateSpline

BLANK = "no vessels were found: it is blank or not of a retina"
BLINK = "it shows hardly any vessels, as in a blink or a heavy blur"
LOST = (
    "its vessels do not line up with those of the frames around it: it is blurred, torn or hidden"
)


@dataclass(frozen=True, eq=False)
class Shot:
    """What is kept of every image."""

    shape: tuple[int, int] = (0, 0)
    outline: np.ndarray = field(
        default_factory=lambda: np.empty((0, 2))
    )  # of its field of view, in its own pixels
    sharpness: float = np.nan
    key: int | None = None  # its keyframe, which may be itself
    to_key: ThinPlateSpline | None = None  # None for a keyframe
    confidence: float = np.nan
    reason: str = ""  # why it has no keyframe


class Traced(NamedTuple):
    retina: Retina
    tracing: tuple[int, bool]


class Tracker:
    """`in_order` says that a frame which fits neither neighbour is a fault, and no other view."""

    def __init__(self, options: Options, *, in_order: bool) -> None:
        self.options, self.in_order = options, in_order
        self.shots: list[Shot] = []
        self.keys: dict[int, Retina] = {}
        self.links: dict[tuple[int, int], Alignment] = {}  # between keyframes
        self.followed: set[int] = set()  # the keyframes that are no strays
        self.n_matched = 0
        self._recent: list[int] = []  # keyframes, the current one last
        self._last: dict[int, ThinPlateSpline] = {}  # to each keyframe, from its latest frame
        self._lengths: deque[int] = deque(maxlen=5)  # of the clear lines of the last frames placed
        self._search: tuple[Centrelines, ShiftSearch] | None = None
        self._tracing, self._experiments = TRACKING.tracings[0], TRACKING.experiments
        self._marked, self._mark_checks = False, TRACKING.mark_checks

    def trace(self, fundus: Fundus) -> Traced:
        """As the frames before were traced. This may run on other threads, ahead of `follow`."""
        return Traced(_traced(fundus, tracing := self._tracing), tracing)

    def skip(self, reason: str) -> None:
        self.shots.append(Shot(reason=reason))

    def keep(self, retina: Retina) -> None:
        """As a keyframe."""
        if not retina.has_vessels:
            return self.skip(BLANK)
        index = len(self.shots)
        self.shots.append(_shot(retina, key=index))
        self.keys[index] = retina
        self._recent.append(index)
        if len(self._recent) > TRACKING.recalled:
            # However long a blink lasts, the keyframe from before it is not forgotten.
            latest = [key for key in self._recent if key in self.followed][-1:]
            self._recent.remove(oldest := next(key for key in self._recent if key not in latest))
            if self.in_order and latest and oldest not in self.followed:
                self._drop(oldest)

    def follow(self, traced: Traced, *, as_key: bool = False) -> None:
        retina, index = traced.retina, len(self.shots)
        if as_key:
            self.followed.add(index)
        fundus = self._at_one_scale(retina.fundus)
        if traced.tracing != self._tracing or fundus is not retina.fundus:
            retina = _traced(fundus, self._tracing)
        if not self._recent or not retina.has_vessels:
            return self.keep(retina)
        in_order = self.in_order or 2 * len(self.keys) < index
        faint = retina.lines.clear_length < TRACKING.blink * np.median(self._lengths or [0])
        blink = in_order and faint and not as_key
        # Keyframes that frames have followed come first, since the others may be faults.
        for key in sorted(
            self._recent, key=lambda key: (key not in self.followed, -self._recent.index(key))
        ):
            found = self._placed(self.keys[key], retina, self._last.get(key), matching=not blink)
            if self.in_order and self._experiments and not found.convincing:
                found, retina = self._traced_otherwise(key, found, retina)
            if found.accepted and found.alignment:
                return self._add(key, found.alignment, retina, as_key)
            if blink or not (self.followed or self.in_order):
                break
        return self.skip(BLINK) if blink else self.keep(retina)

    def finish(self) -> None:
        """Of a stack that could be followed, drop the frames that nothing was fitted to."""
        if self.in_order and len(self.keys) - len(self.links) < sum(
            not s.reason for s in self.shots
        ):
            for key in set(self.keys) - self.followed:
                self._drop(key)

    def _at_one_scale(self, fundus: Fundus) -> Fundus:
        """The frames of a stack have one scale, though a shadow may shrink one's field of view."""
        if not (self.in_order and self.followed and self._recent):
            return fundus
        key = self.keys[self._recent[0]].fundus
        working = key.working * fundus.step / key.step
        alike = np.allclose(working, fundus.working, atol=0.03 * scale_of(working))
        return fundus if alike or key.shape != fundus.shape else replace(fundus, working=working)

    def _drop(self, key: int) -> None:
        del self.keys[key]
        self.shots[key] = Shot(reason=LOST)

    def _add(self, key: int, found: Alignment, retina: Retina, as_key: bool) -> None:
        index, place = len(self.shots), self._recent.index(key)
        if self.in_order:  # The sequence goes on as it was, so what came between were faults.
            for stray in set(self._recent[place + 1 :]) - self.followed:
                self._drop(stray)
        self._recent = [*(k for k in self._recent if k != key and k in self.keys), key]
        self.followed.add(key)
        self._experiments = 0  # Frames that are traced otherwise could not be compared with these.
        self._lengths.append(retina.lines.clear_length)
        warp, shot = found.line_fit, _shot(retina, key=key, confidence=found.confidence)
        moved = (
            np.linalg.norm(warp.rigid(warp.grid.centre[None]) - warp.grid.centre) / warp.grid.zoom
        )
        sharper = 0 < self.shots[key].sharpness < TRACKING.blurred * shot.sharpness
        if as_key or sharper or moved > TRACKING.drift * WORKING_DIAMETER:
            self.keep(retina)
            self.links[key, index] = found
            self.followed.add(index)
        else:
            self._last[key] = found.spline()
            self.shots.append(replace(shot, to_key=self._last[key]))

    def _traced_otherwise(self, key: int, found: Judged, retina: Retina) -> tuple[Judged, Retina]:
        """Noisy frames show more at a smaller size. The best way is kept for those to come."""
        self._experiments -= 1
        current = self._tracing
        for tracing in (t for t in TRACKING.tracings if t != current):
            views = _traced(self.keys[key].fundus, tracing), _traced(retina.fundus, tracing)
            other = self._placed(*views, None)
            if other.accepted and other.evidence > found.evidence:
                found, self._tracing, (self.keys[key], retina) = other, tracing, views
                self.shots[key] = _shot(views[0], key=key)
                if found.convincing:
                    break
        return found, retina

    def _placed(
        self, key: Retina, frame: Retina, last: ThinPlateSpline | None, matching: bool = True
    ) -> Judged:
        """From the last pose if that will do, and otherwise by matching."""
        pair, search = Pair(key, frame, self.options), Search(PAIR, REGROWN)
        found = judge(None, PAIR)
        if self._marked or self._mark_checks:
            pair = search.unmarked(pair)
            self._marked |= search.had_marks
            self._mark_checks = max(self._mark_checks - 1, 0)
        if key.frame.shape == frame.frame.shape and pair.has_vessels:
            followed = self._continued(pair.fixed.lines, pair.moving.lines, last)
            found = judge(followed, FOLLOWED if self.in_order else PAIR)
        if matching and not (found.accepted and found.sure and found.reaches(TRACKING.enough)):
            self.n_matched += 1
            matched = search.run(pair, UPRIGHT)
            found = max(found, matched, key=lambda each: (each.accepted, each.evidence))
        scale = abs(found.alignment.line_fit.turn) if found.alignment else 1
        return found if max(scale, 1 / scale) < SAME_VIEW else judge(None, PAIR)

    def _continued(
        self, key: Centrelines, lines: Centrelines, last: ThinPlateSpline | None
    ) -> Alignment | None:
        """ICP alone, from the last pose and the shift that lays most lines on the keyframe's."""
        if self._search is None or self._search[0] is not key:
            self._search = key, ShiftSearch(key.points, key.normals)
        voters = _strongest_points(lines, TRACKING.voters)
        points = lines.frame.to_image(lines.points[voters])
        there = key.frame.from_image(last(points) if last else points)
        there += self._search[1].best(there, lines.normals[voters], TRACKING.reach).offset
        few, effort = np.s_[:: len(voters) // 12 + 1], FULL._replace(icp=TRACKING.icp)
        start = spline_through(key, lines, lines.points[voters][few], there[few], effort)
        return fit(Matches(key, lines), effort, start)


def _strongest_points(lines: Centrelines, count: int) -> np.ndarray:
    """Indices of every fifth point: the clear ones first, and the strongest of each kind."""
    some = np.arange(0, len(lines.points), 5)
    return some[np.lexsort((-lines.strengths[some], ~lines.clear[some]))[:count]]


def _traced(fundus: Fundus, tracing: tuple[int, bool]) -> Retina:
    level, denoise = tracing
    lines = trace_fundus(fundus, shrinking(level), denoise=denoise)
    return Retina.of(lines.only_clear if lines.clear_share > TRACKING.ample else lines)


def _shot(retina: Retina, **placing: object) -> Shot:
    outline = retina.frame.to_image(convex_outline(retina.frame.inside)).astype(np.float32)
    return replace(Shot(retina.frame.shape, outline, _sharpness(retina)), **placing)  # type: ignore[arg-type]


def _sharpness(retina: Retina) -> float:
    """How much of the vessels' depth is reached near their middle. It falls with blur."""
    fundus, lines = retina.fundus, retina.lines
    chosen = np.flatnonzero(lines.clear & (lines.strengths >= np.quantile(lines.strengths, 0.7)))[
        ::3
    ]
    if not len(chosen):
        return 0.0
    near, far = TRACKING.offsets
    steps = retina.frame.zoom * np.array([0, near, -near, far, -far])[:, None, None]
    places = retina.frame.to_image(lines.points[chosen] + steps * lines.normals[chosen])
    places = ((places - fundus.origin) / fundus.step).astype(np.float32)
    grey = fundus.grey.astype(np.float32)
    profile = cv2.remap(grey, places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE).mean(
        axis=1
    )
    depths = profile[1:].reshape(2, 2).mean(axis=1) - profile[0]
    return float(depths[0] / depths[1]) if depths[1] else 0.0
