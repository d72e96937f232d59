"""Run the search: match, fit and judge each proposal in a table of attempts, until one is accepted.

`register_traced`, the series, the videos and grouping each make a `Search` for one pair of images.
Every attempt is recorded and logged.
"""

import logging
from collections.abc import Callable

import numpy as np

from vision_gm.graphs.costs import label_costs
from vision_gm.graphs.working_graph import rotate_labels_by_half_turn
from vision_gm.matching.match import match
from vision_gm.registration.alignment import Alignment
from vision_gm.registration.fit import collect_matches, fit, invert_alignment
from vision_gm.registration.result import Attempt
from vision_gm.registration.search.attempts import (
    ANY_POSE,
    REFINEMENTS,
    AttemptTable,
    RefinementTable,
)
from vision_gm.registration.search.proposals import CandidateFit, Proposal, TracedPair
from vision_gm.registration.tracings import Retina
from vision_gm.registration.verdict.burnt_in_marks import refuse_if_marked, trace_without_marks
from vision_gm.registration.verdict.refusal import (
    MARKED_THRESHOLD,
    AcceptanceThreshold,
    Judgement,
    judge,
)
from vision_gm.similarity import as_complex

log = logging.getLogger("vision_gm")
OnAttempt = Callable[[Attempt], object]

_MAX_POSES = 2  # The search ends once so many poses have had enough evidence and been refused.
# Among the fits with this fraction of the best evidence, the one with the least error is kept.
_RIVAL_FRACTION = 0.75
# A node's partner is sought within a radius of where a known pose puts it, in working px.
_MIN_PARTNER_RADIUS = 20.0
_MAX_PARTNER_RADIUS = 70.0


class Search:
    """Try registration attempts on a pair, in order, until one meets the acceptance threshold.

    The record of each attempt is appended to `attempts`, and passed to `on_attempt`. `had_marks`
    says whether `paint_out_marks` found any.
    """

    def __init__(
        self,
        threshold: AcceptanceThreshold,
        refinements: RefinementTable = REFINEMENTS,
        on_attempt: OnAttempt | None = None,
    ) -> None:
        """Start a search that accepts a fit at `threshold`, with no attempts made yet.

        `refinements` are the follow-up attempts that may improve a fit. `on_attempt` is called with
        the record of each attempt as it ends.
        """
        self.threshold = threshold
        self.refinements = refinements
        self.on_attempt = on_attempt
        self.attempts: list[Attempt] = []
        self.had_marks = False

    def run(self, pair: TracedPair, table: AttemptTable) -> Judgement:
        """Go down a table of attempts, and refine each fit that they find, until one is accepted.

        Return the judgement of that fit, or else of the fit that best explains the refusal. The
        search also ends once two poses have had enough evidence and still been refused. If either
        image has too few vessels, nothing is tried, and the result is a refusal.
        """
        if not pair.has_vessels:
            return judge(None, self.threshold)
        found: list[CandidateFit] = []
        poses = 0
        for name, propose in table.items():
            for proposal in propose(pair):
                candidates = self._refine(pair, self._attempt(name, pair, proposal))
                found += candidates
                if any(candidate.judgement.reaches(multiple=1) for candidate in candidates):
                    poses += 1
                best = self._best_judgement(found)
                if best.accepted or poses >= _MAX_POSES:
                    return best
        return self._best_judgement(found)

    def run_without_refinement(self, pair: TracedPair, table: AttemptTable) -> Judgement:
        """Make every attempt in a table, refine none, and return the judgement of the best fit."""
        found: list[CandidateFit] = []
        for name, propose in table.items():
            for proposal in propose(pair):
                found += self._attempt(name, pair, proposal)
        return self._best_judgement(found)

    def run_at_any_pose(self, pair: TracedPair) -> Judgement:
        """Run the attempts for an unknown rotation, scale, stretch and reflection.

        The image with the smaller length of clear vessels is always sought in the other, so that
        the verdict is the same whichever is fixed. The returned fit goes from the pair's moving
        image to its fixed image.
        """
        if pair.moving.lines.clear_length <= pair.fixed.lines.clear_length:
            return self.run(pair, ANY_POSE)
        log.info("the fixed image has less clear line, so it is sought in the moving one")
        backward = self.run(pair._replace(fixed=pair.moving, moving=pair.fixed), ANY_POSE)
        if backward.alignment is None:
            return backward
        return backward._replace(alignment=invert_alignment(backward.alignment))

    def paint_out_marks(self, pair: TracedPair) -> TracedPair:
        """Return the pair traced again without any watermark or ruled lines burnt into both images.

        If there are none, the pair is returned as it is. Otherwise `had_marks` is set, and this
        search's threshold rises, unless seeds fix the pose.
        """
        tracings = trace_without_marks(pair.fixed.lines, pair.moving.lines)
        if tracings is None:
            return pair
        log.info("lines that lie on the same pixels in both images are painted out, as marks")
        self.had_marks = True
        if self.threshold.seeds is None:
            self.threshold = MARKED_THRESHOLD
        fixed, moving = map(Retina.from_centrelines, tracings)
        return pair._replace(fixed=fixed, moving=moving)

    def _best_judgement(self, candidates: list[CandidateFit]) -> Judgement:
        """Return the judgement of the best candidate, or a refusal for no pose if there is none."""
        return _choose_best(candidates).judgement if candidates else judge(None, self.threshold)

    def _refine(self, pair: TracedPair, candidates: list[CandidateFit]) -> list[CandidateFit]:
        """Run the refinements on these fits, and return the full fits among the old and the new.

        Quick fits that only found a pose are dropped. The refinements run a second time if the best
        fit is then accepted, but its tracings differ in scale and the vessels conflict in some
        region.
        """
        if not candidates:
            return []
        tried: set[tuple[str, Alignment]] = set()
        candidates = self._run_refinements(pair, candidates, tried)
        if _choose_best(candidates).judgement.stretched_and_in_dispute:
            candidates = self._run_refinements(pair, candidates, tried)
        return _drop_pose_only(candidates)

    def _run_refinements(
        self, pair: TracedPair, candidates: list[CandidateFit], tried: set[tuple[str, Alignment]]
    ) -> list[CandidateFit]:
        """Apply each refinement in turn to the best fit so far, and return the old and new fits.

        `tried` collects each refinement's name with the fit that it began from, so that none is
        repeated. Pose-only fits are dropped as soon as there is a full one. A refinement stops
        proposing once it has an accepted fit with ample evidence.
        """
        for name, propose in self.refinements:
            best = _choose_best(candidates)
            if (name, best.alignment) in tried:
                continue
            tried.add((name, best.alignment))
            for proposal in propose(pair, best):
                refined = self._attempt(name, pair, proposal)
                candidates = _drop_pose_only(candidates + refined) or candidates
                if any(candidate.judgement.accepted_with_ample_evidence for candidate in refined):
                    break
        return candidates

    def _attempt(self, name: str, pair: TracedPair, proposal: Proposal) -> list[CandidateFit]:
        """Match a proposal's two graphs, fit a spline and judge it. Return the fits that exist.

        This is done once for each label weight alpha in the pair's options, and each try is
        recorded under `name`. Refused fits are returned too.
        """
        fixed, moving = proposal.fixed, proposal.moving
        cost = _proposal_costs(proposal)
        candidates = []
        for alpha in pair.options.alphas:
            matching = match(moving, fixed, cost, alpha=alpha, **pair.options.solver_arguments)
            matches = collect_matches(fixed, moving, matching.assignment, alpha, matching.objective)
            judgement = judge(fit(matches, proposal.effort, proposal.start), self.threshold)
            if proposal.may_have_marks:
                judgement = refuse_if_marked(judgement, pair.fixed.lines, pair.moving.lines)
            self._record(Attempt.from_judgement(name, proposal.detail, matches, judgement))
            if judgement.alignment:
                candidates.append(CandidateFit(proposal, judgement.alignment, judgement))
        return candidates

    def _record(self, attempt: Attempt) -> None:
        """Append a finished attempt to `attempts`, log it, and pass it to `on_attempt`."""
        self.attempts.append(attempt)
        log.info("%s", attempt)
        if self.on_attempt:
            self.on_attempt(attempt)


def _choose_best(candidates: list[CandidateFit]) -> CandidateFit:
    """Return the accepted fit with the least error among those with nearly the most evidence.

    If there is none, return the fit with the most evidence. A fit is left out if it is vetoed by
    one that was refused for conflicting vessels. A coarse tracing agrees more easily and is less
    exact, so evidence alone must not choose. Unequal blur moves centrelines in a way that no
    measurement shows, so a fit for which the sharper image was blurred to match comes first,
    whatever its error.
    """
    standing = [
        candidate
        for candidate in candidates
        if not any(other.judgement.vetoes(candidate.judgement) for other in candidates)
    ]
    strongest = max(standing, key=lambda candidate: candidate.judgement.evidence)
    enough = _RIVAL_FRACTION * strongest.judgement.evidence
    rivals = [
        candidate
        for candidate in standing
        if candidate.judgement.accepted and candidate.judgement.evidence >= enough
    ]
    if not rivals:
        return strongest
    equally_blurred = [candidate for candidate in rivals if candidate.proposal.has_equal_blur]
    return min(equally_blurred or rivals, key=lambda candidate: candidate.alignment.estimated_error)


def _drop_pose_only(candidates: list[CandidateFit]) -> list[CandidateFit]:
    """Return the candidates that were fitted in full, and not merely to find a pose."""
    return [candidate for candidate in candidates if not candidate.proposal.is_pose_only]


def _proposal_costs(proposal: Proposal) -> np.ndarray:
    """Return the label costs, with a row for each moving node and a column for each fixed node.

    Labels are shape contexts. Rotation-invariant ones are compared both ways round, and the lower
    cost counts. A quick fit of the pose allows for bins outside the moving field of view. If the
    proposal has a starting spline, the cost is infinite for nodes that it puts far apart. The
    smaller that spline's uncertainty at a node, the nearer the node's partner must lie.
    """
    fixed, moving = proposal.fixed.internal, proposal.moving.internal
    # The labels of a small field are cut short. Where the pose is known, that matters little.
    visible = moving.bin_visibility() if proposal.is_pose_only else None
    cost = label_costs(moving.labels, fixed.labels, visible=visible)
    if moving.rotation is None:
        # A rotation-invariant label may have been measured from either side of its line.
        opposite_cost = label_costs(
            rotate_labels_by_half_turn(moving.labels),
            fixed.labels,
            visible=None if visible is None else rotate_labels_by_half_turn(visible),
        )
        np.minimum(cost, opposite_cost, out=cost)
    if proposal.start is not None:
        sigmas = proposal.start.sigma(moving.points)
        radii = np.minimum(_MIN_PARTNER_RADIUS + 3 * sigmas, _MAX_PARTNER_RADIUS)
        predicted = as_complex(proposal.start(moving.points)).astype(np.complex64)
        targets = as_complex(fixed.points).astype(np.complex64)
        cost[np.abs(predicted[:, None] - targets) >= radii[:, None]] = np.inf
    return cost
