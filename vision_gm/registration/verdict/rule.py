"""The one rule that takes a fit's measurements and a bar, and gives the verdict."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from vision_gm.registration.alignment import Alignment
from vision_gm.registration.verdict.local import LOCAL


class Verdict(StrEnum):
    ACCEPTED = "accepted"
    NO_POSE = "too few matches agree"
    OFF_SEEDS = "misses the seeds"
    CHANCE = "too little evidence"
    ROUGH = "a rough pose"
    DISPUTED = "a part is disputed"
    UNSURE = "too much is hidden"
    MARKS = "marks are burnt in"


class Bar(NamedTuple):
    """What a fit must reach."""

    evidence: float
    sigma: float = 4.0  # at most
    seeds: np.ndarray | None = None  # that it must pass near, as rows of fixed and moving (x, y)


PAIR = Bar(1.0)
ARCHIVE = Bar(1.15)  # Among many images there are far more chances to go wrong.
MARKED = Bar(1.5)  # What is left of marks that were painted out can still line up.
SEEDED = Bar(0.7, sigma=15.0)  # Seeds fix the pose, also that of what is hidden.


@dataclass(frozen=True)
class RuleSettings:
    """Lengths are working pixels."""

    seed_distance: float = 15.0  # the median by which a fit may miss the seeds
    sure_sigma: float = 1.9  # above which a place is unsure
    unsure_share: float = 0.2  # of the overlap, up to which a fit is sure as a whole
    exact: float = 1.3  # the most inexactness that two sharp photographs give
    convincing: float = 1.5  # times the bar's evidence, from which a sure fit needs no other
    beyond_doubt: float = 2.0  # the same for a fit to the clear lines alone
    plain_stretch: float = 1.4  # or scale, up to which that fit is as exact as a later one
    suspect_doubt: float = 0.58  # sum of the signs against a warp that calls for another matching


RULE = RuleSettings()


class Judged(NamedTuple):
    alignment: Alignment | None
    bar: Bar
    verdict: Verdict

    @property
    def accepted(self) -> bool:
        return self.verdict == Verdict.ACCEPTED

    @property
    def evidence(self) -> float:
        """For the pose that was asked for."""
        if self.alignment is None or self.verdict == Verdict.OFF_SEEDS:
            return 0.0
        return self.alignment.evidence

    def reaches(self, times: float) -> bool:
        """Whether the evidence is so many times what the bar asks."""
        return self.evidence >= times * self.bar.evidence

    @property
    def sure(self) -> bool:
        """Whether agreeing lines hold the warp in nearly all of the overlap."""
        if self.alignment is None:
            return False
        return bool(np.mean(self.alignment.sigmas > RULE.sure_sigma) <= RULE.unsure_share)

    @property
    def inexact(self) -> bool:
        return self.alignment is not None and self.alignment.inexactness > RULE.exact

    @property
    def strong(self) -> bool:
        return self.accepted and self.reaches(RULE.convincing)

    @property
    def convincing(self) -> bool:
        return self.strong and self.sure

    @property
    def suspect(self) -> bool:
        """Whether enough is in dispute to doubt the fit, though perhaps not to condemn it."""
        local = self.alignment.local if self.alignment else None
        if local is None:
            return False
        may_hide_a_tear = local.bent > 0 and local.disputed >= LOCAL.least_dispute
        return local.doubt >= RULE.suspect_doubt or may_hide_a_tear or local.fault is not None

    @property
    def unsettled(self) -> bool:
        """Whether an accepted fit may be only part of the way to the right one."""
        if self.alignment is None or not self.accepted:
            return False
        return self.suspect and not self.alignment.in_one_shape

    @property
    def beyond_doubt(self) -> bool:
        """Whether no other attempt is needed. A strong stretch calls for new tracings."""
        if self.alignment is None or self.suspect or self.alignment.stretch > RULE.plain_stretch:
            return False
        return self.convincing and self.reaches(RULE.beyond_doubt) and not self.inexact

    def overrules(self, rival: "Judged") -> bool:
        """Whether a dispute stands. Another fit must end it by agreeing more, not by seeing less.

        Tracings of different shape show different vessels, so their dispute says little.
        """
        if self.verdict != Verdict.DISPUTED or not rival.accepted:
            return False
        assert self.alignment and self.alignment.local and rival.alignment and rival.alignment.local
        if not self.alignment.in_one_shape:
            return False
        if rival.evidence < self.evidence:
            return True
        sees_less = rival.alignment.is_coarser_than(self.alignment.line_fit.grid.zoom)
        if self.alignment.local.bent:  # as in a wide field, where bending more hides nothing
            remains = rival.alignment.local.doubt >= RULE.suspect_doubt
        else:
            remains = rival.suspect
        return self.reaches(RULE.convincing) and (sees_less or remains)


def judge(alignment: Alignment | None, bar: Bar) -> Judged:
    return Judged(alignment, bar, _verdict(alignment, bar))


def _verdict(alignment: Alignment | None, bar: Bar) -> Verdict:
    if alignment is None:
        return Verdict.NO_POSE
    if bar.seeds is not None and _seed_miss(alignment, bar.seeds) > RULE.seed_distance:
        return Verdict.OFF_SEEDS
    if alignment.evidence < bar.evidence:
        return Verdict.CHANCE
    if alignment.local is None:
        return Verdict.ROUGH
    if alignment.fault is not None:
        return Verdict.DISPUTED
    if alignment.sigma > bar.sigma:
        return Verdict.UNSURE
    return Verdict.ACCEPTED


def _seed_miss(alignment: Alignment, seeds: np.ndarray) -> float:
    source = alignment.moving_frame.from_image(seeds[:, 2:])
    misses = alignment.misses(source, alignment.fixed_frame.from_image(seeds[:, :2]))
    return float(np.median(misses)) / max(alignment.line_fit.grid.zoom, 1)
