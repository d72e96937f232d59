"""The search: propose, fit and judge, until an attempt is accepted. Each is recorded and logged."""

import logging
from collections.abc import Callable

import numpy as np

from vision_gm.graphs.costs import label_costs
from vision_gm.graphs.graph import half_turned, visibility
from vision_gm.matching.match import match
from vision_gm.registration.alignment import Alignment
from vision_gm.registration.fit import ROUGH, fit, inverted, matches_of
from vision_gm.registration.result import Attempt
from vision_gm.registration.retina import Retina
from vision_gm.registration.search.attempts import ANY_POSE, SECOND_LOOKS, SecondLooks, Starts
from vision_gm.registration.search.poses import Pair, Proposal
from vision_gm.registration.search.second_looks import Lead
from vision_gm.registration.search.settings import SEARCH
from vision_gm.registration.verdict.marks import without_marks
from vision_gm.registration.verdict.rule import MARKED, Bar, Judged, judge
from vision_gm.warping.similarity import as_complex

log = logging.getLogger("vision_gm")
OnAttempt = Callable[[Attempt], object]


class Search:
    """For a fit that reaches `bar`. `attempts` grows with each that is made."""

    def __init__(
        self, bar: Bar, looks: SecondLooks = SECOND_LOOKS, on_attempt: OnAttempt | None = None
    ) -> None:
        self.bar, self.looks, self.on_attempt = bar, looks, on_attempt
        self.attempts: list[Attempt] = []
        self.had_marks = False

    def run(self, pair: Pair, starts: Starts) -> Judged:
        """The fit that is accepted, or else the one that best explains the refusal."""
        if not pair.has_vessels:
            return judge(None, self.bar)
        found: list[Lead] = []
        refused_poses = 0
        for name, propose in starts.items():
            for proposal in propose(pair):
                leads = self._followed_up(pair, self._attempt(name, pair, proposal))
                found += leads
                refused_poses += any(lead.judged.reaches(1) for lead in leads)
                if found and (best_of(found).judged.accepted or refused_poses >= SEARCH.most_poses):
                    return best_of(found).judged
        return best_of(found).judged if found else judge(None, self.bar)

    def at_any_pose(self, pair: Pair) -> Judged:
        """In an order of its own, so that the verdict is the same whichever image is fixed."""
        if pair.moving.lines.clear_length <= pair.fixed.lines.clear_length:
            return self.run(pair, ANY_POSE)
        log.info("the fixed image has less clear line, so it is sought in the moving one")
        back = self.run(pair._replace(fixed=pair.moving, moving=pair.fixed), ANY_POSE)
        return back._replace(alignment=back.alignment and inverted(back.alignment))

    def unmarked(self, pair: Pair) -> Pair:
        """With a grid or a watermark painted out, if one is burnt into both. The bar then rises."""
        if not (bare := without_marks(pair.fixed.lines, pair.moving.lines)):
            return pair
        log.info("lines that lie on the same pixels in both images are painted out, as marks")
        self.had_marks = True
        if self.bar.seeds is None:
            self.bar = MARKED
        return pair._replace(fixed=Retina.of(bare[0]), moving=Retina.of(bare[1]))

    def record(self, attempt: Attempt) -> None:
        self.attempts.append(attempt)
        log.info("%s", attempt)
        if self.on_attempt:
            self.on_attempt(attempt)

    def _followed_up(self, pair: Pair, leads: list[Lead]) -> list[Lead]:
        """With the fits of every second look that applies, and without the rough ones."""
        if not leads:
            return []
        taken: set[tuple[str, Alignment]] = set()
        leads = self._looked_at(pair, leads, taken)
        if best_of(leads).judged.unsettled:
            leads = self._looked_at(pair, leads, taken)
        return _without_rough(leads)

    def _looked_at(
        self, pair: Pair, leads: list[Lead], taken: set[tuple[str, Alignment]]
    ) -> list[Lead]:
        """Once down the table. No look is taken twice at one fit."""
        for name, look in self.looks:
            lead = best_of(leads)
            if (name, lead.alignment) in taken:
                continue
            taken.add((name, lead.alignment))
            for proposal in look(pair, lead):
                again = self._attempt(name, pair, proposal)
                leads = _without_rough(leads + again) or leads
                if any(each.judged.strong for each in again):
                    break
        return leads

    def _attempt(self, name: str, pair: Pair, proposal: Proposal) -> list[Lead]:
        """The stages, once for each alpha. Those that find a pose are returned."""
        fixed, moving = proposal.fixed, proposal.moving
        cost, leads = _costs(proposal), []
        for alpha in pair.options.alphas:
            matching = match(moving, fixed, cost, alpha=alpha, **pair.options.solver)
            matches = matches_of(fixed, moving, matching.assignment, alpha, matching.objective)
            judged = judge(fit(matches, proposal.effort, proposal.start), self.bar)
            self.record(Attempt.of(name, proposal.detail, matches, judged))
            if judged.alignment:
                leads.append(Lead(proposal, judged.alignment, judged))
        return leads


def best_of(leads: list[Lead]) -> Lead:
    """The most exact of the accepted fits that are nearly the strongest, or else the strongest.

    A coarse tracing agrees more easily and is less exact, so evidence alone must not choose.
    Unequal blur moves lines in a way that no measure shows, so a fit in one focus comes first.
    """
    standing = [
        lead for lead in leads if not any(other.judged.overrules(lead.judged) for other in leads)
    ]
    strongest = max(standing, key=lambda lead: lead.judged.evidence)
    enough = SEARCH.rival_share * strongest.judged.evidence
    rivals = [lead for lead in standing if lead.judged.accepted and lead.judged.evidence >= enough]
    rivals = [lead for lead in rivals if lead.proposal.refocused] or rivals
    return min(rivals, key=lambda lead: lead.alignment.inexactness, default=strongest)


def _without_rough(leads: list[Lead]) -> list[Lead]:
    return [lead for lead in leads if lead.proposal.effort is not ROUGH]


def _costs(proposal: Proposal) -> np.ndarray:
    """Infinite for nodes that a known pose puts far apart: the surer it is, the sooner."""
    fixed, moving, start = proposal.fixed, proposal.moving, proposal.start
    # The labels of a small field are cut short. Where the pose is known, that matters little.
    visible = visibility(moving) if proposal.effort is ROUGH else None
    cost = label_costs(moving.labels, fixed.labels, visible=visible)
    if moving._angle is None:
        other_way = label_costs(
            half_turned(moving.labels),
            fixed.labels,
            visible=None if visible is None else half_turned(visible),
        )
        np.minimum(cost, other_way, out=cost)
    if start is not None:
        (least, most), three_sigmas = SEARCH.reach, 3 * start.sigma(moving._points)
        reach = np.minimum(least + three_sigmas, most)
        here, there = (
            as_complex(points).astype(np.complex64)
            for points in (start(moving._points), fixed._points)
        )
        cost[np.abs(here[:, None] - there) >= reach[:, None]] = np.inf
    return cost
