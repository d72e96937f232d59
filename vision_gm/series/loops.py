"""Closing the loops of a series: links between images whose pose the other links predict."""

from collections import Counter, defaultdict

import numpy as np
from scipy.spatial import KDTree

from vision_gm.contours.frame import Frame, scale_of
from vision_gm.registration.search.attempts import NEAR_POINTS, NEAR_POINTS_IF_CLEAR, ONE_SCALE
from vision_gm.registration.search.proposals import Pair
from vision_gm.registration.verdict.refusal import PAIR_THRESHOLD, SEEDED_THRESHOLD
from vision_gm.series.eye import ModelEye
from vision_gm.series.link import Link
from vision_gm.series.linking import Linker
from vision_gm.series.overlaps import Check
from vision_gm.series.settings import LINKING
from vision_gm.warping.similarity import as_complex
from vision_gm.warping.spline import ThinPlateSpline


def predicted_overlaps(eye: ModelEye) -> dict[tuple[int, int], np.ndarray]:
    """For each image and its nearest, where a lattice over the second lands in the first.

    Rows are (x_fixed, y_fixed, x_moving, y_moving), NaN outside the first's field of view.
    """
    keys = sorted(eye.frames)
    lattices = {k: _lattice(eye.frames[k]) for k in keys}
    directions = {k: eye.to_sphere(k, lattices[k]) for k in keys}
    centres = [directions[k].mean(axis=0) for k in keys]
    nearest = KDTree(centres).query(centres, range(1, min(LINKING.few, len(keys)) + 1))[1]
    pairs = {tuple(sorted((k, keys[n]))) for k, row in zip(keys, nearest, strict=True) for n in row}
    found = {}
    for i, j in sorted(pair for pair in pairs if pair[0] != pair[1]):
        frame, there = eye.frames[i], eye.to_image(i, directions[j])
        there[~frame.contains(frame.from_image(there))] = np.nan
        found[i, j] = np.hstack([there, lattices[j]])
    return found


class LoopCloser:
    """Adds links within a linker's groups, and remembers what it has tried in vain."""

    def __init__(self, linker: Linker) -> None:
        self.linker = linker
        self._seeds_tried: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
        self._tried_afresh: set[tuple[int, int]] = set()
        self._mending_tries = Counter[int]()

    def brace(self, predicted: dict[tuple[int, int], np.ndarray], reference: int) -> bool:
        """Close loops, starting from the largest overlaps. Return whether a link was added."""
        seeds = {pair: rows[np.isfinite(rows[:, 0])] for pair, rows in predicted.items()}
        shares = {pair: len(seeds[pair]) / max(len(rows), 1) for pair, rows in predicted.items()}
        least = LINKING.min_overlap if self.linker.thorough else LINKING.sequence_overlap
        before = len(self.linker.links)
        for i, j in sorted(shares, key=lambda pair: -shares[pair]):
            if shares[i, j] >= least and self._lack_a_link(i, j, reference):
                self._link_near(i, j, seeds[i, j])
        return len(self.linker.links) > before

    def mend(
        self, checks: dict[tuple[int, int], Check], transforms: dict[int, ThinPlateSpline]
    ) -> bool:
        """Try to link the doubtful overlaps, the worst first. Return whether a link was added.

        An image gets one new link at a time, since that often mends its other overlaps too.
        """
        linker = self.linker
        doubtful = [pair for pair, check in checks.items() if check.is_doubtful]
        mended: set[int] = set()
        for i, j in sorted(
            doubtful, key=lambda pair: (not checks[pair].disagrees, -checks[pair].share)
        ):
            check, tries = checks[i, j], self._mending_tries
            is_suspect = check.disagrees or (i, j) in linker.disputed
            is_worthwhile = is_suspect or (
                linker.thorough
                and check.share >= LINKING.min_overlap
                and max(tries[i], tries[j]) < LINKING.mending_tries
            )
            if not is_worthwhile or mended & {i, j}:
                continue
            count, points = len(linker.tried), _lattice(linker.retinas[j].frame)
            frame, there = linker.retinas[i].frame, transforms[i].inverse(transforms[j](points))
            seeds = np.hstack([there, points])[frame.contains(frame.from_image(there))]
            is_linked = self._link_near(i, j, seeds)
            # That attempt may itself have shown that the two line up only in part.
            if not is_linked and (check.disagrees or (i, j) in linker.disputed):
                is_linked = self._link_afresh(i, j)
            if is_linked:
                mended |= {i, j}
            tries.update((i, j) * (len(linker.tried) - count))
        return bool(mended)

    def _link_near(self, i: int, j: int, seeds: np.ndarray) -> bool:
        """Link two images from their predicted pose, unless nearly that pose has been tried."""
        if len(seeds) < 3 or self._has_tried(i, j, seeds):
            return False
        self._seeds_tried[i, j].append(seeds)
        linker = self.linker
        fixed, moving = linker.retinas[i], linker.retinas[j]
        if linker.refine and (ties := linker.refine(i, j, seeds)) is not None:
            linker.add(i, j, Link.through(ties, fixed.frame, moving.frame))
            linker.drifts.add((i, j))
            return True
        # The other links fix the pose as a user's seeds do, so less evidence is needed.
        bar = (
            PAIR_THRESHOLD._replace(evidence=SEEDED_THRESHOLD.evidence, seeds=seeds)
            if linker.thorough
            else PAIR_THRESHOLD
        )
        is_clear = Pair(fixed, moving, linker.options).is_clear
        return linker.link(i, j, seeds, NEAR_POINTS_IF_CLEAR if is_clear else NEAR_POINTS, bar)

    def _link_afresh(self, i: int, j: int) -> bool:
        """A faulty link elsewhere can put the predicted pose too far off to start from."""
        if (i, j) in self._tried_afresh:
            return False
        self._tried_afresh.add((i, j))
        return self.linker.link(i, j, None, ONE_SCALE)

    def _has_tried(self, i: int, j: int, seeds: np.ndarray) -> bool:
        """All seeds of a pair start from one lattice, so those in common can be compared."""
        earlier, pixel = self._seeds_tried[i, j], scale_of(self.linker.retinas[i].frame.axes)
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
            near |= {k for pair in self.linker.drifts if near.intersection(pair) for k in pair}
        fewest = min(len(set(self.linker.neighbours[k]) - {reference}) for k in (i, j))
        is_long = self.linker.thorough and len(self.linker.retinas) > LINKING.few
        is_wanted = reference in (i, j) or fewest < LINKING.partners[is_long]
        return is_wanted and j not in near.union(self.linker.neighbours[i])


def _lattice(frame: Frame) -> np.ndarray:
    """Return points of the original image, spread evenly over its field of view."""
    return frame.to_image(frame.lattice(max(frame.inside.shape) / LINKING.lattice))
