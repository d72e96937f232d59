"""Which keyframes of a series to register to which, without looking at every two."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from vision_gm.registration.grouping.index import Candidate, propose
from vision_gm.registration.grouping.links import BY_INDEX, Patience, join
from vision_gm.registration.grouping.signature import signature
from vision_gm.registration.options import Options
from vision_gm.registration.retina import Retina
from vision_gm.registration.search.attempts import NEAR_TIES, ONE_SCALE, Starts
from vision_gm.registration.search.loop import Search
from vision_gm.registration.search.poses import Pair
from vision_gm.registration.series.link import Link, Links
from vision_gm.registration.series.settings import LINKING
from vision_gm.registration.verdict.rule import PAIR
from vision_gm.warping.spline import ThinPlateSpline, fit_spline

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
                self._join(*pair, link)
        self.tried: set[tuple[int, int]] = set()

    def span(self, progress: Callable[[int, int], None]) -> None:
        """Join what the index proposes, then what meets at one scale, and then at any pose."""
        if self.groups.n_subsets < 2:
            return

        def confirm(starts: Starts | None, batch: list[Candidate]) -> list[bool]:
            progress(len(self.retinas) - self.groups.n_subsets, len(self.retinas))
            return [self._link(c.fixed, c.moving, c.ties, starts) for c in batch]

        join(self.groups, self._proposed(), partial(confirm, NEAR_TIES), BY_INDEX)
        failures = LINKING.failures if self.thorough else LINKING.sequence_failures
        for starts, most in zip((ONE_SCALE, None), failures, strict=True):
            join(self.groups, self._guessed(), partial(confirm, starts), Patience(most, 1, 0))

    def try_member(self, key: int, retina: Retina, ties: np.ndarray, root: int) -> None:
        """Join the group of keyframe `key` to that of `root` through one of its frames, if it can.

        `ties` are between the keyframe and that frame. The frame becomes a keyframe, of no frames.
        """
        ours = sorted(self.groups.subset(root), key=lambda other: abs(other - key))
        member = min(0, *self.retinas) - 1
        self.retinas[member] = retina
        self.groups.add(member)
        self._join(key, member, Link.through(ties, self.retinas[key].frame, retina.frame))
        for other in dict.fromkeys([ours[0], root]):
            if self._link(other, member, None, ONE_SCALE):
                return

    def chain(self, root: int) -> dict[int, ThinPlateSpline]:
        """Rough transforms to `root` for its group, composed along the fewest links."""
        corners = _lattice(self.retinas[root])
        reached, queue = {root: fit_spline(corners, corners)}, [root]
        for near in queue:
            for far in self.neighbours[near]:
                if far not in reached:
                    points = _lattice(self.retinas[far])
                    if (near, far) in self.links:
                        there = self.links[near, far].spline(points)
                    else:
                        there = self.links[far, near].spline.inverse(points)
                    found = ~np.isnan(there[:, 0])
                    reached[far] = fit_spline(points[found], reached[near](there[found]))
                    queue.append(far)
        return reached

    def overlaps(self, rough: dict[int, ThinPlateSpline]) -> dict[tuple[int, int], np.ndarray]:
        """For each image and its nearest, where a lattice over the second lands in the first.

        Rows are (x_fixed, y_fixed, x_moving, y_moving), NaN outside the first's field of view.
        """
        keys = sorted(rough)
        lattices = {k: _lattice(self.retinas[k], inside=True) for k in keys}
        shared = {k: rough[k](lattices[k]) for k in keys}
        centres = [shared[k].mean(axis=0) for k in keys]
        nearest = KDTree(centres).query(centres, range(1, min(LINKING.few, len(keys)) + 1))[1]
        pairs = {
            tuple(sorted((k, keys[n]))) for k, row in zip(keys, nearest, strict=True) for n in row
        }
        found = {}
        for i, j in sorted(pair for pair in pairs if pair[0] != pair[1]):
            frame, there = self.retinas[i].frame, rough[i].inverse(shared[j])
            there[~frame.contains(frame.from_image(there))] = np.nan
            found[i, j] = np.hstack([there, lattices[j]])
        return found

    def brace(self, overlaps: dict[tuple[int, int], np.ndarray], reference: int) -> None:
        """Close loops, where images overlap enough. The most overlapping are tried first."""
        shares = {pair: overlap_share(rows) for pair, rows in overlaps.items()}
        least = LINKING.min_overlap if self.thorough else LINKING.sequence_overlap
        for i, j in sorted(shares, key=lambda pair: -shares[pair]):
            seeds = overlaps[i, j][~np.isnan(overlaps[i, j][:, 0])]
            if shares[i, j] < least or len(seeds) < 3 or not self._lack_a_link(i, j, reference):
                continue
            if self.refine and (ties := self.refine(i, j, seeds)) is not None:
                self._join(i, j, Link.through(ties, self.retinas[i].frame, self.retinas[j].frame))
                self.drifts.add((i, j))
            else:
                self._link(i, j, seeds, NEAR_TIES)

    def _lack_a_link(self, i: int, j: int, reference: int) -> bool:
        """An image is linked to the reference and a few more.

        Links along a drift are exact, and short loops of them would only bend it to no purpose.
        """
        near = {i}
        for _ in range(LINKING.short_loop):
            near |= {k for pair in self.drifts if near.intersection(pair) for k in pair}
        fewest = min(len(set(self.neighbours[k]) - {reference}) for k in (i, j))
        is_wanted = reference in (i, j) or fewest < LINKING.partners
        return is_wanted and j not in near.union(self.neighbours[i])

    def _proposed(self) -> list[Candidate]:
        keys = list(self.retinas)
        signatures = [signature(self.retinas[k]) for k in keys]
        every = (each for listed in propose(signatures.__getitem__, len(keys)) for each in listed)
        return [each._replace(fixed=keys[each.fixed], moving=keys[each.moving]) for each in every]

    def _guessed(self) -> list[Candidate]:
        """The index knows no mirror images or small fields. Well-linked images are tried first."""
        hubs = sorted(self.retinas, key=lambda k: -len(self.neighbours[k]))[: LINKING.few]
        with_hubs = [(hub, k) for hub in hubs for k in self.retinas]
        in_order = list(pairwise(self.retinas))
        pairs = with_hubs + in_order if self.thorough else in_order + with_hubs
        return [Candidate(0, *pair) for pair in pairs]

    def _link(self, i: int, j: int, ties: np.ndarray | None, starts: Starts | None) -> bool:
        """Try these attempts, or with None those of `register`, and keep what is accepted."""
        self.tried.add((min(i, j), max(i, j)))
        pair, search = Pair(self.retinas[i], self.retinas[j], self.options, ties), Search(PAIR)
        pair = search.unmarked(pair)
        judged = search.run(pair, starts) if starts else search.at_any_pose(pair)
        if not (judged.accepted and judged.alignment):
            return False
        is_coarse = judged.alignment.is_coarser_than(pair.fixed.frame.zoom)
        if is_coarse and not self.thorough:  # A frame that fits only at a smaller size is blurred.
            return False
        if judged.alignment.mirrored and not self.options.allow_mirror:
            self.mirrored.add((i, j))
            return False
        self._join(i, j, self._refined(i, j, Link.of(judged.alignment)))
        return True

    def _refined(self, i: int, j: int, link: Link) -> Link:
        if not self.refine or (ties := self.refine(i, j, link.ties)) is None:
            return link
        exact = Link.through(ties, self.retinas[i].frame, self.retinas[j].frame)
        return exact._replace(prior=link.prior, confidence=link.confidence)

    def _join(self, i: int, j: int, link: Link) -> None:
        self.links[i, j] = link
        self.neighbours[i].append(j)
        self.neighbours[j].append(i)
        self.groups.merge(i, j)


def overlap_share(rows: np.ndarray) -> float:
    return float(np.mean(~np.isnan(rows[:, 0]))) if len(rows) else 0.0


def _lattice(retina: Retina, *, inside: bool = False) -> np.ndarray:
    """Points of the original image, spread evenly over the working canvas."""
    height, width = retina.frame.inside.shape
    ticks = np.linspace(0, 1, 9)
    points = np.stack(np.meshgrid(ticks * (width - 1), ticks * (height - 1)), -1).reshape(-1, 2)
    return retina.frame.to_image(points[retina.frame.contains(points)] if inside else points)
