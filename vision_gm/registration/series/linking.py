"""Which keyframes of a series to register to which, without looking at every two."""

from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import combinations, pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from vision_gm.registration.grouping.index import propose
from vision_gm.registration.grouping.signature import signature
from vision_gm.registration.options import Options
from vision_gm.registration.retina import Retina
from vision_gm.registration.search.alignment import Alignment
from vision_gm.registration.search.attempts import at_one_scale, best_alignment, near_ties
from vision_gm.registration.search.labels import label_affinity
from vision_gm.registration.series.settings import LINKING
from vision_gm.registration.verdict.marks import without_marks
from vision_gm.warping.spline import ThinPlateSpline, fit_spline

Links = dict[tuple[int, int], Alignment]
"""Accepted alignments, by (fixed, moving) index."""


class Linker:
    """Joins images into groups of one eye, and keeps the alignments that join them."""

    def __init__(
        self, retinas: dict[int, Retina], known: Links, options: Options, thorough: bool
    ) -> None:
        """Unless it is `thorough`, a lone image gets no search at any pose."""
        self.retinas, self.options, self.thorough = retinas, options, thorough
        self.groups = DisjointSet(retinas)
        self.links: Links = {}
        self.neighbours: dict[int, list[int]] = defaultdict(list)
        self.mirrored: set[tuple[int, int]] = set()
        for pair, alignment in known.items():
            self._join(*pair, alignment)
        self.tried: set[tuple[int, int]] = set()

    def span(self, progress: Callable[[int, int], None]) -> None:
        """Kruskal's algorithm, on the likeliest pairs first: at one scale, then at any pose."""
        if self.groups.n_subsets < 2:
            return
        pairs, size = self._candidates(), self.groups.subset_size
        for quick, limit in ((True, LINKING.quick_failures), (False, LINKING.full_failures)):
            failures = Counter[int]()
            for done, (i, j) in enumerate(pairs, 1):
                # Failures are charged to the smaller group, the likelier stranger.
                smaller = self.groups[min(j, i, key=size)]
                allowed = limit if self.thorough else (2 if quick else size(smaller) > 1)
                if not self.groups.connected(i, j) and failures[smaller] < allowed:
                    failures[smaller] += not self._keep(i, j, self._search(i, j, quick))
                    progress(done, len(pairs))

    def chain(self, root: int) -> dict[int, ThinPlateSpline]:
        """Rough transforms to `root` for its group, composed along the fewest links."""
        corners = _lattice(self.retinas[root])
        reached, queue = {root: fit_spline(corners, corners)}, [root]
        for near in queue:
            for far in self.neighbours[near]:
                if far not in reached:
                    points = _lattice(self.retinas[far])
                    if (near, far) in self.links:
                        there = self.links[near, far].spline()(points)
                    else:
                        there = self.links[far, near].spline().inverse(points)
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
        """Close loops: link each image to the reference, and to those it overlaps most."""
        shares = {pair: overlap_share(rows) for pair, rows in overlaps.items()}
        for i, j in sorted(shares, key=lambda pair: -shares[pair]):
            fewest = min(len(set(self.neighbours[k]) - {reference}) for k in (i, j))
            wanted = reference in (i, j) or fewest < LINKING.partners
            seeds = overlaps[i, j][~np.isnan(overlaps[i, j][:, 0])]
            least = LINKING.min_overlap if self.thorough else LINKING.sequence_overlap
            enough = shares[i, j] >= least and len(seeds) > 2
            if wanted and enough and j not in self.neighbours[i]:
                self._keep(i, j, self._near(i, j, seeds))

    def _candidates(self) -> list[tuple[int, int]]:
        keys = list(self.retinas)
        if len(keys) <= LINKING.few:
            return sorted(combinations(keys, 2), key=self._likeness, reverse=True)
        signatures = [signature(self.retinas[k]) for k in keys]
        proposed = (c for listed in propose(signatures.__getitem__, len(keys)) for c in listed)
        ranked = [(keys[c.fixed], keys[c.moving]) for c in sorted(proposed, key=lambda c: -c.votes)]
        # The index knows no mirror images or small fields, so each also meets a well-linked one.
        hub = Counter(k for pair in ranked or [(keys[0], keys[1])] for k in pair).most_common(1)[0][
            0
        ]
        others = [*pairwise(keys), *((hub, k) for k in keys if k != hub)]
        return list(dict.fromkeys((min(pair), max(pair)) for pair in ranked + others))

    def _pair(self, i: int, j: int) -> tuple[Retina, Retina]:
        return without_marks(self.retinas[i], self.retinas[j])

    def _likeness(self, pair: tuple[int, int]) -> float:
        fixed, moving = (self.retinas[k] for k in pair)
        best = label_affinity(fixed, moving, None, LINKING.screened_nodes).max(axis=1)
        return float(np.quantile(best, 1 - LINKING.best_share))

    def _search(self, i: int, j: int, quick: bool) -> Alignment | None:
        fixed, moving = self._pair(i, j)
        if not quick:
            return best_alignment(fixed, moving, self.options)
        return next((a for a in at_one_scale(fixed, moving, self.options) if a.convincing), None)

    def _near(self, i: int, j: int, ties: np.ndarray) -> Alignment | None:
        return next(
            (a for a in near_ties(*self._pair(i, j), ties, self.options) if a.accepted), None
        )

    def _keep(self, i: int, j: int, found: Alignment | None) -> bool:
        self.tried.add((i, j))
        if found is None or not found.accepted:
            return False
        if found.mirrored and not self.options.allow_mirror:
            self.mirrored.add((i, j))
            return False
        self._join(i, j, found)
        return True

    def _join(self, i: int, j: int, found: Alignment) -> None:
        self.links[i, j] = found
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
