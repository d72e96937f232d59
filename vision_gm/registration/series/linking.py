"""Which keyframes of a series to register to which, without looking at every two."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Container
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from vision_gm.contours.frame import Frame, scale_of
from vision_gm.registration.grouping.index import Candidate, propose
from vision_gm.registration.grouping.links import BY_INDEX, Patience, join
from vision_gm.registration.grouping.signature import signature
from vision_gm.registration.options import Options
from vision_gm.registration.retina import Retina
from vision_gm.registration.search.attempts import NEAR_CLEAR_TIES, NEAR_TIES, ONE_SCALE, Starts
from vision_gm.registration.search.loop import Search
from vision_gm.registration.search.poses import Pair
from vision_gm.registration.series.eye import ModelEye
from vision_gm.registration.series.link import Link, Links
from vision_gm.registration.series.overlaps import Check
from vision_gm.registration.series.settings import LINKING
from vision_gm.registration.verdict.rule import PAIR, SEEDED, Bar, Verdict
from vision_gm.warping.similarity import as_complex
from vision_gm.warping.spline import ThinPlateSpline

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
        self.disputed: set[tuple[int, int]] = set()  # that line up only in part
        self._seeds_tried: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
        self._set_aside: Links = {}
        self._tried_afresh: set[tuple[int, int]] = set()
        self._mending_tries = Counter[int]()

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

    def reached_from(self, root: int) -> list[int]:
        """Return the group of `root`, in the order of how many links lead from it to each."""
        order, seen = [root], {root}
        for near in order:
            order += (new := [k for k in self.neighbours[near] if k not in seen])
            seen.update(new)
        return order

    def links_among(self, keys: Container[int]) -> Links:
        return {pair: link for pair, link in self.links.items() if pair[0] in keys}

    def predicted_overlaps(self, eye: ModelEye) -> dict[tuple[int, int], np.ndarray]:
        """For each image and its nearest, where a lattice over the second lands in the first.

        Rows are (x_fixed, y_fixed, x_moving, y_moving), NaN outside the first's field of view.
        """
        keys = sorted(eye.frames)
        lattices = {k: _lattice(eye.frames[k]) for k in keys}
        directions = {k: eye.to_sphere(k, lattices[k]) for k in keys}
        centres = [directions[k].mean(axis=0) for k in keys]
        nearest = KDTree(centres).query(centres, range(1, min(LINKING.few, len(keys)) + 1))[1]
        pairs = {
            tuple(sorted((k, keys[n]))) for k, row in zip(keys, nearest, strict=True) for n in row
        }
        found = {}
        for i, j in sorted(pair for pair in pairs if pair[0] != pair[1]):
            frame, there = eye.frames[i], eye.to_image(i, directions[j])
            there[~frame.contains(frame.from_image(there))] = np.nan
            found[i, j] = np.hstack([there, lattices[j]])
        return found

    def brace(self, predicted: dict[tuple[int, int], np.ndarray], reference: int) -> bool:
        """Close loops, starting from the largest overlaps. Return whether a link was added."""
        seeds = {pair: rows[np.isfinite(rows[:, 0])] for pair, rows in predicted.items()}
        shares = {pair: len(seeds[pair]) / max(len(rows), 1) for pair, rows in predicted.items()}
        least = LINKING.min_overlap if self.thorough else LINKING.sequence_overlap
        before = len(self.links)
        for i, j in sorted(shares, key=lambda pair: -shares[pair]):
            if shares[i, j] >= least and self._lack_a_link(i, j, reference):
                self._link_near(i, j, seeds[i, j])
        return len(self.links) > before

    def mend(
        self, checks: dict[tuple[int, int], Check], transforms: dict[int, ThinPlateSpline]
    ) -> bool:
        """Try to link the doubtful overlaps, the worst first. Return whether a link was added.

        An image gets one new link at a time, since that often mends its other overlaps too.
        """
        doubtful = [pair for pair, check in checks.items() if check.is_doubtful]
        mended: set[int] = set()
        for i, j in sorted(
            doubtful, key=lambda pair: (not checks[pair].disagrees, -checks[pair].share)
        ):
            check, tries = checks[i, j], self._mending_tries
            is_worthwhile = (
                check.disagrees
                or (i, j) in self.disputed
                or (
                    self.thorough
                    and check.share >= LINKING.min_overlap
                    and max(tries[i], tries[j]) < LINKING.mending_tries
                )
            )
            if not is_worthwhile or mended & {i, j}:
                continue
            count, points = len(self.tried), _lattice(self.retinas[j].frame)
            frame, there = self.retinas[i].frame, transforms[i].inverse(transforms[j](points))
            seeds = np.hstack([there, points])[frame.contains(frame.from_image(there))]
            is_linked = self._link_near(i, j, seeds)
            if not is_linked and (check.disagrees or (i, j) in self.disputed):
                is_linked = self._link_afresh(i, j)
            if is_linked:
                mended |= {i, j}
            tries.update((i, j) * (len(self.tried) - count))
        return bool(mended)

    def exclude(self, keys: Collection[int]) -> None:
        """Set the links of these images aside, which may split a group, and restore all others."""
        every = self.links | self._set_aside
        self._set_aside = {pair: link for pair, link in every.items() if set(pair) & set(keys)}
        self.groups, self.links, self.neighbours = DisjointSet(self.retinas), {}, defaultdict(list)
        for pair, link in every.items():
            if pair not in self._set_aside:
                self._join(*pair, link)

    def _link_near(self, i: int, j: int, seeds: np.ndarray) -> bool:
        """Link two images from their predicted pose, unless nearly that pose has been tried."""
        if len(seeds) < 3 or self._has_tried(i, j, seeds):
            return False
        self._seeds_tried[i, j].append(seeds)
        if self.refine and (ties := self.refine(i, j, seeds)) is not None:
            self._join(i, j, Link.through(ties, self.retinas[i].frame, self.retinas[j].frame))
            self.drifts.add((i, j))
            return True
        # The other links fix the pose as a user's seeds do, so less evidence is needed.
        bar = PAIR._replace(evidence=SEEDED.evidence, seeds=seeds) if self.thorough else PAIR
        is_clear = Pair(self.retinas[i], self.retinas[j], self.options).is_clear
        return self._link(i, j, seeds, NEAR_CLEAR_TIES if is_clear else NEAR_TIES, bar)

    def _link_afresh(self, i: int, j: int) -> bool:
        """A faulty link elsewhere can put the predicted pose too far off to start from."""
        if (i, j) in self._tried_afresh:
            return False
        self._tried_afresh.add((i, j))
        return self._link(i, j, None, ONE_SCALE)

    def _has_tried(self, i: int, j: int, seeds: np.ndarray) -> bool:
        """All seeds of a pair start from one lattice, so those in common can be compared."""
        earlier, pixel = self._seeds_tried[i, j], scale_of(self.retinas[i].frame.axes)
        for rows in earlier:
            _, old, new = np.intersect1d(
                as_complex(rows[:, 2:]), as_complex(seeds[:, 2:]), return_indices=True
            )
            moves = np.linalg.norm(rows[old, :2] - seeds[new, :2], axis=1)
            if len(moves) and moves.mean() < LINKING.same_pose * pixel:
                return True
        return len(earlier) >= LINKING.poses

    def _lack_a_link(self, i: int, j: int, reference: int) -> bool:
        """An image is linked to the reference and a few more.

        Links along a drift are exact, and short loops of them would only bend it to no purpose.
        """
        near = {i}
        for _ in range(LINKING.short_loop):
            near |= {k for pair in self.drifts if near.intersection(pair) for k in pair}
        fewest = min(len(set(self.neighbours[k]) - {reference}) for k in (i, j))
        is_long = self.thorough and len(self.retinas) > LINKING.few
        is_wanted = reference in (i, j) or fewest < LINKING.partners[is_long]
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

    def _link(
        self, i: int, j: int, ties: np.ndarray | None, starts: Starts | None, bar: Bar = PAIR
    ) -> bool:
        """Try these attempts, or with None those of `register`, and keep what is accepted."""
        self.tried.add((min(i, j), max(i, j)))
        pair, search = Pair(self.retinas[i], self.retinas[j], self.options, ties), Search(bar)
        pair = search.unmarked(pair)
        judged = search.run(pair, starts) if starts else search.at_any_pose(pair)
        if judged.verdict == Verdict.DISPUTED:
            self.disputed.add((min(i, j), max(i, j)))
        if not (judged.accepted and judged.alignment):
            return False
        is_coarse = judged.alignment.is_coarser_than(pair.fixed.frame.zoom)
        if (judged.suspect or is_coarse) and judged.evidence < PAIR.evidence:
            return False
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


def _lattice(frame: Frame) -> np.ndarray:
    """Return points of the original image, spread evenly over its field of view."""
    return frame.to_image(frame.lattice(max(frame.inside.shape) / LINKING.lattice))
