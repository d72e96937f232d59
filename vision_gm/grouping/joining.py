"""Join images into groups of one eye, by confirming candidate pairs with a registration.

`group_by_eye` calls `group_candidates` on an archive, and a series `join_groups` on its keyframes.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from vision_gm.grouping.index import Candidate
from vision_gm.registration.options import DEFAULTS
from vision_gm.registration.register import register_traced
from vision_gm.registration.search.attempts import NEAR_CORRESPONDENCES
from vision_gm.registration.search.loop import Search
from vision_gm.registration.search.proposals import TracedPair
from vision_gm.registration.tracings import Retina
from vision_gm.registration.verdict.refusal import ARCHIVE_THRESHOLD

# A function that says, for each of a batch of candidates, whether its images show one eye.
Confirm = Callable[[list[Candidate]], Sequence[bool]]

# Up to this many images, every pair that is still apart gets a search at any pose.
_SMALL_ARCHIVE = 5
_FULL_SEARCHES_PER_IMAGE = 0.1  # the budget for such searches in a larger archive


class Patience(NamedTuple):
    """The limits on which candidates a group goes on trying."""

    max_failures: int  # After this many failures, a group tries only strong candidates.
    strong_votes: int  # A candidate with at least this many votes is strong.
    min_votes: int  # A group of two images or more skips candidates with fewer votes.


INDEX_PATIENCE = Patience(max_failures=2, strong_votes=16, min_votes=12)


class Groups(NamedTuple):
    """The eyes that were found among some images, and the links that join each eye's images."""

    eyes: np.ndarray  # each image's eye, numbered in the order of the eyes' first images
    links: list[tuple[int, int]]  # the pairs of images that were confirmed
    n_tried: int  # the number of registrations that were tried

    def choose_references(self, favoured: Sequence[bool]) -> dict[int, int]:
        """Return each eye's reference image: the one with the most links, and the first of equals.

        If `favoured` marks any of an eye's images, the choice is among those.
        """
        link_counts = Counter(image for link in self.links for image in link)
        worst_first = sorted(range(len(self.eyes)), key=lambda k: (favoured[k], link_counts[k], -k))
        # A later image of an eye overwrites an earlier one, so the best remains.
        return {int(self.eyes[image]): image for image in worst_first}


def is_same_eye(fixed: Retina, moving: Retina, correspondences: np.ndarray | None) -> bool:
    """Return whether two images can be registered, which shows that they are of one eye.

    With `correspondences`, rows of (x_fixed, y_fixed, x_moving, y_moving), only poses near those
    are searched, under the stricter threshold for archives, after painting out any watermark or
    ruled lines that both images have. With None, every pose is searched, and the verdict is that of
    `register`.
    """
    if correspondences is None:
        return register_traced(fixed, moving, DEFAULTS).ok
    search = Search(ARCHIVE_THRESHOLD)
    pair = search.paint_out_marks(TracedPair(fixed, moving, DEFAULTS, correspondences))
    return search.run(pair, NEAR_CORRESPONDENCES).accepted


def join_groups(
    groups: DisjointSet, candidates: Iterable[Candidate], confirm: Confirm, patience: Patience
) -> dict[tuple[int, int], bool]:
    """Merge groups of images in place, along the candidate pairs that `confirm` finds to match.

    In each round, as in Boruvka's algorithm, every group offers its untried candidate with the most
    votes, and `confirm` judges them as one batch. A candidate belongs to the smaller of its two
    groups. It is skipped below `patience.min_votes`, unless that group is a single image. After
    `patience.max_failures` failures, a group offers only candidates with `patience.strong_votes` or
    more. The rounds end when no group has one to offer. Return, by (fixed, moving), whether each
    pair that was tried was confirmed.
    """
    best_first = sorted(candidates, key=lambda candidate: -candidate.votes)
    verdicts: dict[tuple[int, int], bool] = {}
    failures = Counter[int]()
    while True:
        batch: dict[int, Candidate] = {}  # The key is the group that tries the candidate.
        planned = DisjointSet(groups)  # This keeps the candidates of one round from forming a loop.
        for candidate in best_first:
            votes, fixed, moving, _ = candidate
            smaller, larger = sorted((groups[moving], groups[fixed]), key=groups.subset_size)
            is_weak = votes < patience.min_votes and groups.subset_size(smaller) > 1
            gave_up = failures[smaller] >= patience.max_failures and votes < patience.strong_votes
            was_tried = (fixed, moving) in verdicts or (moving, fixed) in verdicts
            if is_weak or gave_up or was_tried or smaller in batch:
                continue
            if planned.merge(smaller, larger):
                batch[smaller] = candidate
        if not batch:
            return verdicts
        confirmed = confirm(list(batch.values()))
        for (group, candidate), is_same in zip(batch.items(), confirmed, strict=True):
            verdicts[candidate.fixed, candidate.moving] = is_same
            if is_same:
                groups.merge(candidate.fixed, candidate.moving)
            else:
                failures[group] += 1


def group_candidates(candidates: list[list[Candidate]], confirm: Confirm) -> Groups:
    """Group an archive's images by eye, given the index's list of candidates for each image.

    `confirm` registers a batch of candidates, and returns which of them show one eye. The
    candidates with the most votes are tried first, and then a few pairs that remain apart are
    searched at any pose.
    """
    groups = DisjointSet(range(len(candidates)))
    all_candidates = (candidate for listed in candidates for candidate in listed)
    indexed = join_groups(groups, all_candidates, confirm, INDEX_PATIENCE)
    searched = _search_in_full(groups, candidates, confirm)
    numbers: dict[int, int] = {}
    eyes = [numbers.setdefault(groups[image], len(numbers)) for image in range(len(candidates))]
    links = [pair for pair, is_same in (indexed | searched).items() if is_same]
    return Groups(np.array(eyes, int), links, n_tried=len(indexed) + len(searched))


def _search_in_full(
    groups: DisjointSet, candidates: list[list[Candidate]], confirm: Confirm
) -> dict[tuple[int, int], bool]:
    """Search all poses for some pairs of images in different `groups`, and merge on success.

    That is slow, so every pair is tried only in a very small archive. In a larger one, each image
    that is still alone is tried with its best candidate, as far as the budget goes. The result
    holds the verdict on each pair that was tried. The index's correspondences are not used.
    """
    count = len(candidates)
    best = sorted((listed[0] for listed in candidates if listed), key=lambda each: -each.votes)
    pairs = [
        (min(candidate.fixed, candidate.moving), max(candidate.fixed, candidate.moving))
        for candidate in best
        if groups.subset_size(candidate.moving) == 1
    ]
    if count <= _SMALL_ARCHIVE:
        pairs += combinations(range(count), 2)
    apart = [pair for pair in dict.fromkeys(pairs) if not groups.connected(*pair)]
    if count > _SMALL_ARCHIVE:
        apart = apart[: ceil(_FULL_SEARCHES_PER_IMAGE * count)]
    confirmed = confirm([Candidate(votes=0, fixed=fixed, moving=moving) for fixed, moving in apart])
    verdicts = dict(zip(apart, confirmed, strict=True))
    for pair, is_same in verdicts.items():
        if is_same:
            groups.merge(*pair)
    return verdicts
