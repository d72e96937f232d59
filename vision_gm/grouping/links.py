"""Joining images into groups of one eye, for an archive and for a series alike."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, compress
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from vision_gm.grouping.index import Candidate
from vision_gm.registration.options import DEFAULTS
from vision_gm.registration.register import register_traced
from vision_gm.registration.retina import Retina
from vision_gm.registration.search.attempts import NEAR_TIES
from vision_gm.registration.search.loop import Search
from vision_gm.registration.search.poses import Pair
from vision_gm.registration.verdict.rule import ARCHIVE

Confirm = Callable[[list[Candidate]], Sequence[bool]]

_SMALL_ARCHIVE = 5  # images, up to which every two that stay apart are registered in full
_SEARCHES_AN_IMAGE = 0.1  # such registrations in a larger archive


class Patience(NamedTuple):
    """How long a group goes on trying candidates."""

    failures: int = 2  # after which it tries only strong ones
    strong_votes: int = 16
    least_votes: int = 12  # once it has two images


BY_INDEX = Patience()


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


def same_eye(fixed: Retina, moving: Retina, ties: np.ndarray | None) -> bool:
    """Whether the pair registers near the ties, or without any, as `register` would have it.

    The ties give a start, and do not lower the threshold.
    """
    if ties is None:
        return register_traced(fixed, moving, DEFAULTS).ok
    search = Search(ARCHIVE)
    return search.run(search.unmarked(Pair(fixed, moving, DEFAULTS, ties)), NEAR_TIES).accepted


def join(
    groups: DisjointSet, candidates: Iterable[Candidate], confirm: Confirm, patience: Patience
) -> dict[tuple[int, int], bool]:
    """Merge `groups` along the candidates that are confirmed; return each verdict, by its pair.

    As in Boruvka's algorithm, every group tries its best candidate in each round, so that a round
    can run in parallel. A candidate is the smaller group's, which is the likelier stranger.
    """
    waiting = sorted(candidates, key=lambda candidate: -candidate.votes)
    verdicts: dict[tuple[int, int], bool] = {}
    failures = Counter[int]()
    while True:
        batch: dict[int, Candidate] = {}  # by the group that tries it
        hoped = DisjointSet(groups)  # which keeps one round from closing a loop
        for candidate in waiting:
            votes, fixed, moving, _ = candidate
            ours, theirs = sorted((groups[moving], groups[fixed]), key=groups.subset_size)
            is_weak = votes < patience.least_votes and groups.subset_size(ours) > 1
            is_spent = failures[ours] >= patience.failures and votes < patience.strong_votes
            is_tried = (fixed, moving) in verdicts or (moving, fixed) in verdicts
            if not (is_weak or is_spent or is_tried or ours in batch) and hoped.merge(ours, theirs):
                batch[ours] = candidate
        if not batch:
            return verdicts
        for (ours, candidate), same in zip(batch.items(), confirm([*batch.values()]), strict=True):
            verdicts[candidate.fixed, candidate.moving] = same
            failures[ours] += not same
            if same:
                groups.merge(candidate.fixed, candidate.moving)


def grouped_by_index(candidates: list[list[Candidate]], confirm: Confirm) -> Groups:
    """`candidates` has a list for each image."""
    groups = DisjointSet(range(len(candidates)))
    verdicts = join(groups, (each for listed in candidates for each in listed), confirm, BY_INDEX)
    n_tried = len(verdicts)
    verdicts |= (searched := _search_in_full(groups, candidates, confirm))
    numbers: dict[int, int] = {}
    eyes = [numbers.setdefault(groups[k], len(numbers)) for k in range(len(candidates))]
    links = [pair for pair in verdicts if verdicts[pair]]
    return Groups(np.array(eyes, int), links, n_tried + len(searched))


def _search_in_full(
    groups: DisjointSet, candidates: list[list[Candidate]], confirm: Confirm
) -> dict[tuple[int, int], bool]:
    """Register some pairs that are still apart at any pose, and merge those that are accepted.

    That is slow, so it is every pair only in a very small archive. In a larger one it is the
    images that are still alone, each with its best candidate, as far as the budget goes.
    """
    count = len(candidates)
    best = sorted((listed[0] for listed in candidates if listed), key=lambda each: -each.votes)
    pairs = [
        (min(c.fixed, c.moving), max(c.fixed, c.moving))
        for c in best
        if groups.subset_size(c.moving) == 1
    ]
    if count <= _SMALL_ARCHIVE:
        pairs += combinations(range(count), 2)
    apart = [pair for pair in dict.fromkeys(pairs) if not groups.connected(*pair)]
    chosen = apart if count <= _SMALL_ARCHIVE else apart[: ceil(_SEARCHES_AN_IMAGE * count)]
    verdicts = dict(zip(chosen, confirm([Candidate(0, *pair) for pair in chosen]), strict=True))
    for pair in compress(verdicts, verdicts.values()):
        groups.merge(*pair)
    return verdicts
