"""Which images of a series to register to which, without trying every pair."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from vision_gm.registration.options import Options
from vision_gm.registration.retina import Retina
from vision_gm.registration.search.alignment import Alignment
from vision_gm.registration.search.attempts import at_one_scale, best_alignment
from vision_gm.registration.search.labels import label_affinity
from vision_gm.registration.verdict.marks import without_marks
from vision_gm.warping.spline import ThinPlateSpline, fit_spline

Links = dict[tuple[int, int], Alignment]
"""Accepted alignments, by (fixed, moving) index."""


@dataclass(frozen=True)
class LinkSettings:
    screened_nodes: int = 200  # the strongest of each image, compared to rank the pairs
    best_share: float = 0.15  # of those, whose likeness counts; overlaps may be small
    quick_failures: int = 6  # attempts at one scale that an image may fail
    full_failures: int = 4  # the same for attempts at any pose
    partners: int = 3  # that an image is linked to besides the reference, where they overlap
    min_overlap: float = 0.1


LINKING = LinkSettings()


class Linker:
    """Joins images into groups of one eye, and keeps the alignments that join them."""

    def __init__(self, retinas: list[Retina], options: Options) -> None:
        self.retinas, self.options = retinas, options
        self.usable = [k for k, r in enumerate(retinas) if r.has_vessels]
        self.groups = DisjointSet(range(len(retinas)))
        self.links: Links = {}
        self.tried: set[tuple[int, int]] = set()
        self.mirrored: set[tuple[int, int]] = set()

    def span(self) -> None:
        """Kruskal's algorithm, on the likeliest pairs first: at one scale, then at any pose."""
        pairs = sorted(combinations(self.usable, 2), key=self._likeness, reverse=True)
        for quick, limit in ((True, LINKING.quick_failures), (False, LINKING.full_failures)):
            failures = np.zeros(len(self.retinas), int)
            for i, j in pairs:
                # Failures are charged to the image of the smaller group, the likelier stranger.
                smaller = min(j, i, key=self.groups.subset_size)
                if not self.groups.connected(i, j) and failures[smaller] < limit:
                    failures[smaller] += not self._keep(i, j, self._search(i, j, quick))

    def chain(self, root: int) -> dict[int, ThinPlateSpline]:
        """Rough transforms to `root` for its group, composed along the fewest links."""
        corners = _lattice(self.retinas[root])
        reached, queue = {root: fit_spline(corners, corners)}, [root]
        for near in queue:
            for (i, j), link in self.links.items():
                far = j if i == near else i
                if near in (i, j) and far not in reached:
                    points, spline = _lattice(self.retinas[far]), link.spline()
                    there = spline(points) if far == j else spline.inverse(points)
                    found = ~np.isnan(there[:, 0])
                    reached[far] = fit_spline(points[found], reached[near](there[found]))
                    queue.append(far)
        return reached

    def overlaps(self, rough: dict[int, ThinPlateSpline]) -> dict[tuple[int, int], np.ndarray]:
        """For each two images, where a lattice over the second lands in the first's field of view.

        Rows are (x_fixed, y_fixed, x_moving, y_moving), NaN for the points outside it.
        """
        lattices = {k: _lattice(self.retinas[k], inside=True) for k in rough}
        shared = {k: rough[k](lattices[k]) for k in rough}
        found = {}
        for i, j in combinations(sorted(rough), 2):
            frame, there = self.retinas[i].frame, rough[i].inverse(shared[j])
            there[~frame.contains(frame.from_image(there))] = np.nan
            found[i, j] = np.hstack([there, lattices[j]])
        return found

    def brace(self, overlaps: dict[tuple[int, int], np.ndarray], reference: int) -> None:
        """Close loops: link each image to the reference, and to those it overlaps most."""
        shares = {pair: overlap_share(rows) for pair, rows in overlaps.items()}
        for i, j in sorted(shares, key=lambda pair: -shares[pair]):
            fewest = min(sum(k in p and reference not in p for p in self.links) for k in (i, j))
            wanted = reference in (i, j) or fewest < LINKING.partners
            seeds = overlaps[i, j][~np.isnan(overlaps[i, j][:, 0])]
            enough = shares[i, j] >= LINKING.min_overlap and len(seeds) > 2
            if wanted and enough and (i, j) not in self.links:
                self._keep(i, j, best_alignment(*self._pair(i, j), self.options, seeds))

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

    def _keep(self, i: int, j: int, found: Alignment | None) -> bool:
        self.tried.add((i, j))
        if found is None or not found.accepted:
            return False
        if found.mirrored and not self.options.allow_mirror:
            self.mirrored.add((i, j))
            return False
        self.links[i, j] = found
        self.groups.merge(i, j)
        return True


def overlap_share(rows: np.ndarray) -> float:
    return float(np.mean(~np.isnan(rows[:, 0]))) if len(rows) else 0.0


def _lattice(retina: Retina, *, inside: bool = False) -> np.ndarray:
    """Points of the original image, spread evenly over the working canvas."""
    height, width = retina.frame.inside.shape
    ticks = np.linspace(0, 1, 9)
    points = np.stack(np.meshgrid(ticks * (width - 1), ticks * (height - 1)), -1).reshape(-1, 2)
    return retina.frame.to_image(points[retina.frame.contains(points)] if inside else points)
