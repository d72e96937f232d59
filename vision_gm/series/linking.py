"""Joining the keyframes of a series into groups, without registering every two."""

from collections import defaultdict
from collections.abc import Callable, Collection, Container
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from vision_gm.grouping.index import Candidate, propose_candidates
from vision_gm.grouping.joining import INDEX_PATIENCE, Patience, join_groups
from vision_gm.grouping.signature import compute_signature
from vision_gm.registration.options import Options
from vision_gm.registration.search.attempts import NEAR_POINTS, ONE_SCALE, AttemptTable
from vision_gm.registration.search.loop import Search
from vision_gm.registration.search.proposals import Pair
from vision_gm.registration.tracings import Retina
from vision_gm.registration.verdict.refusal import PAIR_THRESHOLD, AcceptanceThreshold, Verdict
from vision_gm.series.link import Link, Links
from vision_gm.series.settings import LINKING

Refine = Callable[[int, int, np.ndarray], np.ndarray | None]
"""From two keyframes and their ties to more exact ties, if there are any."""


class Linker:
    """Joins images into groups of one eye, and keeps the links that join them."""

    def __init__(
        self, retinas: dict[int, Retina], known: Links, options: Options, refine: Refine | None
    ) -> None:
        """With `refine` the images are a recording's keyframes, and get fewer tries."""
        self.retinas, self.options, self.refine = retinas, options, refine
        self.thorough = refine is None
        self.drifts = set(known)
        self.groups = DisjointSet(retinas)
        self.links: Links = {}
        self.neighbours: dict[int, list[int]] = defaultdict(list)
        self.mirrored: set[tuple[int, int]] = set()
        for pair, link in known.items():
            if not self.groups.connected(*pair):
                self.add(*pair, link)
        self.tried: set[tuple[int, int]] = set()
        self.disputed: set[tuple[int, int]] = set()  # that line up only in part
        self._set_aside: Links = {}

    def span(self, progress: Callable[[int, int], None]) -> None:
        """Join what the index proposes, then what meets at one scale, and then at any pose."""
        if self.groups.n_subsets < 2:
            return

        def confirm(starts: AttemptTable | None, batch: list[Candidate]) -> list[bool]:
            progress(len(self.retinas) - self.groups.n_subsets, len(self.retinas))
            return [self.link(c.fixed, c.moving, c.correspondences, starts) for c in batch]

        join_groups(self.groups, self._proposed(), partial(confirm, NEAR_POINTS), INDEX_PATIENCE)
        failures = LINKING.failures if self.thorough else LINKING.sequence_failures
        for starts, most in zip((ONE_SCALE, None), failures, strict=True):
            join_groups(
                self.groups, self._guessed(), partial(confirm, starts), Patience(most, 1, 0)
            )

    def try_member(self, key: int, retina: Retina, ties: np.ndarray, root: int) -> None:
        """Join the group of keyframe `key` to that of `root` through one of its frames, if it can.

        `ties` are between the keyframe and that frame. The frame becomes a keyframe, of no frames.
        """
        ours = sorted(self.groups.subset(root), key=lambda other: abs(other - key))
        member = min(0, *self.retinas) - 1
        self.retinas[member] = retina
        self.groups.add(member)
        self.add(key, member, Link.through(ties, self.retinas[key].frame, retina.frame))
        for other in dict.fromkeys([ours[0], root]):
            if self.link(other, member, None, ONE_SCALE):
                return

    def reached_from(self, root: int) -> list[int]:
        """Return the group of `root`, in the order of how many links lead from it to each."""
        order, seen = [root], {root}
        for near in order:
            order += (new := [k for k in self.neighbours[near] if k not in seen])
            seen.update(new)
        return order

    def links_among(self, keys: Container[int]) -> Links:
        return {pair: link for pair, link in self.links.items() if pair[0] in keys}

    def exclude(self, keys: Collection[int]) -> None:
        """Set the links of these images aside, which may split a group, and restore all others."""
        every = self.links | self._set_aside
        self._set_aside = {pair: link for pair, link in every.items() if set(pair) & set(keys)}
        self.groups, self.links, self.neighbours = DisjointSet(self.retinas), {}, defaultdict(list)
        for pair, link in every.items():
            if pair not in self._set_aside:
                self.add(*pair, link)

    def _proposed(self) -> list[Candidate]:
        keys = list(self.retinas)
        signatures = [compute_signature(self.retinas[k]) for k in keys]
        every = (
            each
            for listed in propose_candidates(signatures.__getitem__, len(keys))
            for each in listed
        )
        return [each._replace(fixed=keys[each.fixed], moving=keys[each.moving]) for each in every]

    def _guessed(self) -> list[Candidate]:
        """The index knows no mirror images or small fields. Well-linked images are tried first."""
        hubs = sorted(self.retinas, key=lambda k: -len(self.neighbours[k]))[: LINKING.few]
        with_hubs = [(hub, k) for hub in hubs for k in self.retinas]
        in_order = list(pairwise(self.retinas))
        pairs = with_hubs + in_order if self.thorough else in_order + with_hubs
        return [Candidate(0, *pair) for pair in pairs]

    def link(
        self,
        i: int,
        j: int,
        ties: np.ndarray | None,
        starts: AttemptTable | None,
        bar: AcceptanceThreshold = PAIR_THRESHOLD,
    ) -> bool:
        """Try these attempts, or with None those of `register`, and keep what is accepted."""
        self.tried.add((min(i, j), max(i, j)))
        pair, search = Pair(self.retinas[i], self.retinas[j], self.options, ties), Search(bar)
        pair = search.paint_out_marks(pair)
        judged = search.run(pair, starts) if starts else search.run_at_any_pose(pair)
        if judged.verdict == Verdict.DISPUTED:
            self.disputed.add((min(i, j), max(i, j)))
        if not (judged.accepted and judged.alignment):
            return False
        is_coarse = judged.alignment.is_coarser_than(pair.fixed.frame.zoom)
        if (judged.suspect or is_coarse) and judged.evidence < PAIR_THRESHOLD.evidence:
            return False
        if is_coarse and not self.thorough:  # A frame that fits only at a smaller size is blurred.
            return False
        if judged.alignment.mirrored and not self.options.allow_mirror:
            self.mirrored.add((i, j))
            return False
        self.add(i, j, self._refined(i, j, Link.of(judged.alignment)))
        return True

    def _refined(self, i: int, j: int, link: Link) -> Link:
        if not self.refine or (ties := self.refine(i, j, link.ties)) is None:
            return link
        exact = Link.through(ties, self.retinas[i].frame, self.retinas[j].frame)
        return exact._replace(prior=link.prior, confidence=link.confidence)

    def add(self, i: int, j: int, link: Link) -> None:
        self.links[i, j] = link
        self.neighbours[i].append(j)
        self.neighbours[j].append(i)
        self.groups.merge(i, j)
