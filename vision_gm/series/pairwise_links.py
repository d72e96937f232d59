"""Connecting the keyframes of a series by pairwise registrations, without trying every pair.

A `Link` is an accepted registration of two keyframes, and the `Linker` holds the graph that the
links form. `placement.py` has the linker connect the keyframes into groups, and `loop_closure.py`
later adds more links within a group.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Container
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from vision_gm.contours.working_frame import WorkingFrame, scale_of
from vision_gm.grouping.index import Candidate, propose_candidates
from vision_gm.grouping.joining import INDEX_PATIENCE, Patience, join_groups
from vision_gm.grouping.signature import compute_signature
from vision_gm.registration.alignment import Alignment
from vision_gm.registration.options import Options
from vision_gm.registration.search.attempts import NEAR_CORRESPONDENCES, ONE_SCALE, AttemptTable
from vision_gm.registration.search.loop import Search
from vision_gm.registration.search.proposals import TracedPair
from vision_gm.registration.tracings import Retina
from vision_gm.registration.verdict.refusal import (
    MAX_SHARP_PAIR_ERROR,
    PAIR_THRESHOLD,
    AcceptanceThreshold,
    Verdict,
)
from vision_gm.registration.verdict.uncertainty import SIGMAS_FOR_95_PERCENT
from vision_gm.warping.grid_spline import Prior
from vision_gm.warping.spline import ThinPlateSpline, fit_spline

MAX_CANDIDATES = 12  # One keyframe is tried with, or tested for overlap with, about so many others.

# How many searches a group may fail after those that the index proposes: at one scale, and then at
# any pose. The keyframes of a recording get fewer tries.
_MAX_FAILURES_FOR_PHOTOGRAPHS = (6, 3)
_MAX_FAILURES_FOR_RECORDINGS = (2, 1)
_MIN_SIGMA = 0.2  # working px; no correspondence is taken to be more exact than this
_CORRESPONDENCE_SPACING = 20  # working px

RefineCorrespondences = Callable[[int, int, np.ndarray], np.ndarray | None]
"""Takes (fixed, moving, approximate correspondences) to more exact correspondences, or to None."""


class Link(NamedTuple):
    """An accepted registration between two overlapping keyframes, one fixed and one moving."""

    spline: ThinPlateSpline  # the map from the moving image to the fixed one
    correspondences: np.ndarray  # rows of (x_fixed, y_fixed, x_moving, y_moving) over the overlap
    weights: np.ndarray  # each correspondence's inverse variance, in working pixels
    uncertainty: Callable[[np.ndarray], np.ndarray]  # the 95% radius in fixed px, at moving points
    residual: float = _MIN_SIGMA  # working px; the median distance between paired vessels
    prior: Prior = Prior()  # the stiffest prior that allows this warp
    confidence: float = np.nan
    is_exact: bool = True  # whether it is as exact as a registration of two sharp photographs

    @classmethod
    def from_alignment(cls, alignment: Alignment) -> "Link":
        """Make a link from a pair's accepted alignment, by sampling it over the overlap."""
        fixed, moving = alignment.fixed_frame, alignment.moving_frame
        points, fit = alignment.overlap_points, alignment.line_fit
        correspondences = np.hstack([fixed.to_image(fit(points)), moving.to_image(points)])
        weights = 1 / ((fit.sigma(points) / fixed.zoom) ** 2 + _MIN_SIGMA**2)
        spline = alignment.spline()
        return cls(
            spline,
            correspondences,
            weights,
            residual=alignment.agreement.residual / fixed.zoom,
            uncertainty=alignment.uncertainty(spline),
            prior=fit.prior,
            confidence=alignment.confidence,
            is_exact=alignment.estimated_error <= MAX_SHARP_PAIR_ERROR,
        )

    @classmethod
    def from_correspondences(
        cls, exact: np.ndarray, fixed: WorkingFrame, moving: WorkingFrame
    ) -> "Link":
        """Make a link from `exact` rows of (x_fixed, y_fixed, x_moving, y_moving) in image pixels.

        A spline is fitted to the rows, and sampled afresh over the overlap of the two fields of
        view to give the link's own correspondences. These all get the same small uncertainty.
        """
        spline = fit_spline(exact[:, 2:], exact[:, :2])
        points = moving.to_image(moving.lattice(moving.zoom * _CORRESPONDENCE_SPACING))
        rows = np.hstack([spline(points), points])
        rows = rows[fixed.contains(fixed.from_image(rows[:, :2]))]
        radius = SIGMAS_FOR_95_PERCENT * _MIN_SIGMA * scale_of(fixed.axes)
        weights = np.full(len(rows), _MIN_SIGMA**-2)
        return cls(spline, rows, weights, uncertainty=lambda points: np.full(len(points), radius))


Links = dict[tuple[int, int], Link]
"""Links by the indices of their (fixed, moving) keyframes."""


class Linker:
    """Registers pairs of keyframes, and keeps the links and the connected groups that result."""

    def __init__(
        self,
        retinas: dict[int, Retina],
        known: Links,
        options: Options,
        align_by_intensity: RefineCorrespondences | None,
    ) -> None:
        """Start with the traced keyframes, and with those `known` links that close no loop.

        `align_by_intensity` makes approximate correspondences exact by aligning grey values. It is
        given for a recording's keyframes only.
        """
        self.retinas = retinas
        self.options = options
        self.align_by_intensity = align_by_intensity
        self.is_recording = align_by_intensity is not None
        self.groups = DisjointSet(retinas)
        self.links: Links = {}
        self.neighbours: dict[int, list[int]] = defaultdict(list)
        self.tracked = set(known)  # the pairs that were aligned by grey values alone
        self.mirrored: set[tuple[int, int]] = set()  # the pairs refused as mirror images
        # These two hold each pair with the lower index first.
        self.tried: set[tuple[int, int]] = set()  # the pairs that were graph-matched
        self.disputed: set[tuple[int, int]] = set()  # the pairs that line up only in part
        self._excluded: Links = {}
        for pair, link in known.items():
            if not self.groups.connected(*pair):
                self.add(*pair, link)

    def connect(self, progress: Callable[[int, int], None]) -> None:
        """Link the keyframes into as few groups as possible, with the cheapest searches first.

        To link is to register. An index of the keyframes' vessel features proposes likely pairs,
        which are tried first. Groups that remain apart are then searched at one scale, and lastly
        at any pose, each until a few searches have failed.
        """
        if self.groups.n_subsets < 2:
            return

        def confirm(attempts: AttemptTable | None, batch: list[Candidate]) -> list[bool]:
            """Register each candidate pair of images, keep its fit as a link, and say which fitted.

            `attempts` are the registration attempts to try. None means the widest search, at any
            pose.
            """
            progress(len(self.retinas) - self.groups.n_subsets, len(self.retinas))
            return [
                self.try_link(fixed, moving, correspondences, attempts)
                for _, fixed, moving, correspondences in batch
            ]

        join_groups(
            self.groups,
            self._index_candidates(),
            partial(confirm, NEAR_CORRESPONDENCES),
            INDEX_PATIENCE,
        )
        limits = (
            _MAX_FAILURES_FOR_RECORDINGS if self.is_recording else _MAX_FAILURES_FOR_PHOTOGRAPHS
        )
        for attempts, max_failures in zip((ONE_SCALE, None), limits, strict=True):
            # These candidates have no votes: none counts as strong, and none as too weak to try.
            patience = Patience(max_failures, strong_votes=1, min_votes=0)
            join_groups(self.groups, self._blind_candidates(), partial(confirm, attempts), patience)

    def connect_through_frame(
        self, keyframe: int, frame: Retina, correspondences: np.ndarray, target: int
    ) -> None:
        """Try to connect `keyframe` to the group of keyframe `target` through one of its frames.

        `correspondences` lead from the keyframe (fixed) to the traced `frame` (moving). The frame
        becomes an extra keyframe with a negative index, on which no image is placed. It stays even
        if no connection is found. It is registered to the group's keyframe that is nearest in time,
        and failing that to `target`.
        """
        nearest = min(self.groups.subset(target), key=lambda other: abs(other - keyframe))
        extra = min(0, *self.retinas) - 1
        self.retinas[extra] = frame
        self.groups.add(extra)
        link = Link.from_correspondences(correspondences, self.retinas[keyframe].frame, frame.frame)
        self.add(keyframe, extra, link)
        for other in dict.fromkeys([nearest, target]):
            if self.try_link(other, extra, correspondences=None, attempts=ONE_SCALE):
                return

    def try_link(
        self,
        fixed: int,
        moving: int,
        correspondences: np.ndarray | None,
        attempts: AttemptTable | None,
        threshold: AcceptanceThreshold = PAIR_THRESHOLD,
    ) -> bool:
        """Register two keyframes, add the link if it is accepted, and return whether it was.

        `correspondences` are an optional, approximate start. `attempts` is the table of searches to
        make; with None, the search covers any pose, as that of `register` does. The fit must meet
        `threshold`, and the usual threshold for pairs too if it holds only in part or at a reduced
        size. A mirrored fit is dropped unless the options allow it, and so is a recording's fit
        that holds only at a reduced size. The pair is noted as tried, and also as disputed or
        mirrored if it proves so.
        """
        ordered = min(fixed, moving), max(fixed, moving)
        self.tried.add(ordered)
        pair = TracedPair(self.retinas[fixed], self.retinas[moving], self.options, correspondences)
        search = Search(threshold)
        pair = search.paint_out_marks(pair)
        judged = search.run(pair, attempts) if attempts else search.run_at_any_pose(pair)
        if judged.verdict == Verdict.DISPUTED:
            self.disputed.add(ordered)
        if not (judged.accepted and judged.alignment):
            return False
        is_coarse = judged.alignment.is_coarser_than(pair.fixed.frame.zoom)
        if (judged.partly_in_dispute or is_coarse) and judged.evidence < PAIR_THRESHOLD.evidence:
            return False
        if is_coarse and self.is_recording:  # A frame that fits only at a smaller size is blurred.
            return False
        if judged.alignment.mirrored and not self.options.allow_mirror:
            self.mirrored.add((fixed, moving))
            return False
        link = Link.from_alignment(judged.alignment)
        self.add(fixed, moving, self._refine_link(fixed, moving, link))
        return True

    def add(self, fixed: int, moving: int, link: Link) -> None:
        """Record a link between two keyframes, and merge their groups."""
        self.links[fixed, moving] = link
        self.neighbours[fixed].append(moving)
        self.neighbours[moving].append(fixed)
        self.groups.merge(fixed, moving)

    def connected_keyframes(self, start: int) -> list[int]:
        """Return the keyframes connected to `start` in breadth-first order, beginning with it."""
        order, seen = [start], {start}
        for keyframe in order:
            unseen = [k for k in self.neighbours[keyframe] if k not in seen]
            order += unseen
            seen.update(unseen)
        return order

    def links_in_group(self, group: Container[int]) -> Links:
        """Return the links among the keyframes of one whole connected group."""
        return {(i, j): link for (i, j), link in self.links.items() if i in group}

    def exclude(self, keyframes: Collection[int]) -> None:
        """Set the links of these keyframes aside, which may split a group, and restore all others.

        The links that an earlier call set aside come back unless they touch `keyframes`.
        """
        all_links = self.links | self._excluded
        self._excluded = {
            (i, j): link for (i, j), link in all_links.items() if i in keyframes or j in keyframes
        }
        self.groups = DisjointSet(self.retinas)
        self.links = {}
        self.neighbours = defaultdict(list)
        for pair, link in all_links.items():
            if pair not in self._excluded:
                self.add(*pair, link)

    def _index_candidates(self) -> list[Candidate]:
        """Return the pairs of keyframes that probably overlap, since their vessels look alike.

        They are proposed by an index of the descriptors of each keyframe's graph nodes.
        """
        keyframes = list(self.retinas)
        signatures = [compute_signature(self.retinas[k]) for k in keyframes]
        return [
            candidate._replace(fixed=keyframes[candidate.fixed], moving=keyframes[candidate.moving])
            for candidates in propose_candidates(signatures.__getitem__, len(keyframes))
            for candidate in candidates
        ]

    def _blind_candidates(self) -> list[Candidate]:
        """Return pairs of keyframes to try registering, chosen without regard to their content.

        They make up for the index of vessel features, which misses mirrored and small fields. Each
        keyframe is paired with those that have most registrations, and with the next in order. For
        a recording, the consecutive pairs come first. Repeats and pairs of a keyframe with itself
        are not removed.
        """
        hubs = sorted(self.retinas, key=lambda k: -len(self.neighbours[k]))[:MAX_CANDIDATES]
        with_hubs = [(hub, k) for hub in hubs for k in self.retinas]
        consecutive = list(pairwise(self.retinas))
        pairs = consecutive + with_hubs if self.is_recording else with_hubs + consecutive
        return [Candidate(votes=0, fixed=fixed, moving=moving) for fixed, moving in pairs]

    def _refine_link(self, fixed: int, moving: int, link: Link) -> Link:
        """Return a registration of two video keyframes, refined by aligning their grey values.

        The `link` is returned unchanged for photographs, or if the refinement fails.
        """
        if self.align_by_intensity is None:
            return link
        refined = self.align_by_intensity(fixed, moving, link.correspondences)
        if refined is None:
            return link
        frames = self.retinas[fixed].frame, self.retinas[moving].frame
        exact = Link.from_correspondences(refined, *frames)
        return exact._replace(prior=link.prior, confidence=link.confidence)
