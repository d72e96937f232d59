"""The attempts that start from the best fit so far. Each says when it applies."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vision_gm.registration.alignment import SAME_VIEW, Alignment
from vision_gm.registration.fit import PRIORS, ROUGH
from vision_gm.registration.retina import RETINA
from vision_gm.registration.search.focus import with_one_focus
from vision_gm.registration.search.poses import (
    Pair,
    Pose,
    Proposal,
    linear_part,
    near_fit,
    near_pose,
    pose_of,
    without_stretch,
)
from vision_gm.registration.search.settings import SEARCH
from vision_gm.registration.verdict.rule import RULE, Judged


class Lead(NamedTuple):
    """A fit to follow up, with what it was made from."""

    proposal: Proposal
    alignment: Alignment
    judged: Judged

    @property
    def pose(self) -> Pose:
        return pose_of(self.alignment, self.proposal.swapped)


def in_one_shape(pair: Pair, lead: Lead) -> Iterator[Proposal]:
    """For a rough pose, and for a fit that suffers from tracings of different scale or shape."""
    if not lead.judged.reaches(SEARCH.promising):
        return
    if lead.proposal.effort is ROUGH or not lead.alignment.in_one_shape:
        yield from near_pose(pair, lead.pose, lead.proposal.level)


def unstretched(pair: Pair, lead: Lead) -> Iterator[Proposal]:
    """For a weak fit with a stretch. A few vessels that run one way fit a false stretch too."""
    if lead.judged.reaches(1) and not lead.judged.convincing:
        longest, shortest = np.linalg.svd(linear_part(pair, lead.pose), compute_uv=False)
        if longest >= SAME_VIEW * shortest:
            yield from near_pose(pair, without_stretch(lead.pose), lead.proposal.level)


def at_full_size(pair: Pair, lead: Lead) -> Iterator[Proposal]:
    """For clear images whose pose only a coarse tracing found."""
    if lead.proposal.level >= SEARCH.coarse_level and lead.judged.accepted and pair.is_clear:
        yield from near_pose(pair, lead.pose)


def regrown(pair: Pair, lead: Lead) -> Iterator[Proposal]:
    """Keep the part that agrees, let the rest bend freely, and match again around that."""
    fit = lead.alignment.line_fit
    if lead.judged.suspect and lead.judged.reaches(SEARCH.promising):
        core = fit.refitted(fit.equations, PRIORS[-1:])
        yield near_fit("", lead.proposal.fixed, lead.proposal.moving, core)


def rematched(pair: Pair, lead: Lead) -> Iterator[Proposal]:
    """For a fit that is accepted and still suspect: its tracings, matched with no start.

    A spline that has caught the wrong vessels in one part keeps them in every fit grown from it.
    """
    if lead.judged.accepted and lead.judged.suspect and lead.proposal.start is not None:
        yield lead.proposal._replace(detail="", start=None)


def finer(pair: Pair, lead: Lead) -> Iterator[Proposal]:
    """For a small field or a strong bend, which thinner vessels place better if they are there."""
    if lead.proposal.effort is ROUGH:
        return
    lines = lead.alignment.matches.fixed, lead.alignment.matches.moving
    small, large = sorted(lines, key=lambda each: each.frame.zoom)
    is_small = small.frame.zoom < SEARCH.small_share * large.frame.zoom
    is_bent = lead.alignment.line_fit.prior == PRIORS[-1]
    assert large.fundus is not None
    has_detail = large.fundus.detail > SEARCH.least_detail * RETINA.level_step
    if (is_small or is_bent) and has_detail and lead.judged.reaches(SEARCH.promising):
        yield from near_pose(pair, lead.pose, SEARCH.finest_level)


def denoised(pair: Pair, lead: Lead) -> Iterator[Proposal]:
    """For a weak or coarse fit: smoothed along the lines, at the sizes that suit poor images."""
    is_weak = (
        not (lead.judged.reaches(RULE.convincing) and lead.judged.sure) or lead.proposal.level > 1
    )
    if is_weak and lead.alignment.local and lead.judged.reaches(SEARCH.promising):
        for level in SEARCH.denoised_levels:
            yield from near_pose(pair, lead.pose, level, denoise=True)


def in_one_focus(pair: Pair, lead: Lead) -> Iterator[Proposal]:
    """For an accepted fit that is inexact, if one image is far more blurred than the other."""
    if lead.judged.accepted and lead.judged.inexact and (alike := with_one_focus(pair, lead.pose)):
        for proposal in near_pose(alike, lead.pose, SEARCH.coarse_level, denoise=True):
            yield proposal._replace(refocused=True)
