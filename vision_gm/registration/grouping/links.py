"""Confirming candidates by registration, and joining the images into groups."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from vision_gm.registration.grouping.index import Candidate
from vision_gm.registration.options import DEFAULTS
from vision_gm.registration.retina import Retina
from vision_gm.registration.search.attempts import near_ties
from vision_gm.registration.verdict.marks import without_marks


@dataclass(frozen=True)
class JoiningSettings:
    # An archive has far more chances to go wrong than a pair, so a link needs more than a pair's 1.
    evidence: float = 1.15
    rounds: int = 8
    failures: int = 2  # after which an image tries only strong candidates
    strong_votes: int = 16
    least_votes: int = 12  # for an image that is in a group already


JOINING = JoiningSettings()


class Groups(NamedTuple):
    eyes: np.ndarray  # for each image; numbered in the order of their first images
    links: list[tuple[int, int]]  # that were confirmed
    n_tried: int

    def references(self, favoured: Sequence[bool]) -> dict[int, int]:
        """For each eye, its image with the most links, among the favoured if it has any."""
        counts, order = Counter(k for link in self.links for k in link), range(len(self.eyes))
        return {
            int(self.eyes[k]): k for k in sorted(order, key=lambda k: (favoured[k], counts[k], -k))
        }


def same_eye(fixed: Retina, moving: Retina, ties: np.ndarray) -> bool:
    """Whether the pair registers near the ties. These give a start, and do not lower the bar."""
    return any(
        found.convincing or (found.accepted and found.evidence >= JOINING.evidence)
        for found in near_ties(*without_marks(fixed, moving), ties, DEFAULTS)
    )


def join(
    candidates: list[list[Candidate]], confirm: Callable[[list[Candidate]], Sequence[bool]]
) -> Groups:
    """In each round, every group tries its best candidate among the other groups."""
    groups, links, tried = DisjointSet(range(len(candidates))), [], set[frozenset[int]]()
    waiting = sorted((c for listed in candidates for c in listed), key=lambda c: -c.votes)
    failures = Counter[int]()
    for _ in range(JOINING.rounds):
        batch, asking, hoped = [], set[int](), DisjointSet(range(len(candidates)))
        for c in waiting:
            ours, theirs = groups[c.moving], groups[c.fixed]
            weak = c.votes < (JOINING.least_votes if groups.subset_size(ours) > 1 else 0)
            spent = failures[ours] >= JOINING.failures and c.votes < JOINING.strong_votes
            if weak or spent or ours in asking or frozenset((c.fixed, c.moving)) in tried:
                continue
            if ours != theirs:
                asking.add(ours)
                batch += [c] if hoped.merge(ours, theirs) else []
        for c, same in zip(batch, confirm(batch) if batch else (), strict=True):
            tried.add(frozenset((c.fixed, c.moving)))
            failures[groups[c.moving]] += not same
            if same:
                groups.merge(c.fixed, c.moving)
                links.append((c.fixed, c.moving))
    numbers: dict[int, int] = {}
    eyes = [numbers.setdefault(groups[k], len(numbers)) for k in range(len(candidates))]
    return Groups(np.array(eyes, int), links, len(tried))
