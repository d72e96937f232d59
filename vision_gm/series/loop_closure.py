"""Loop closure: adding links between keyframes whose relative pose the other links predict.

A tree of links lets errors accumulate along its chains. `global_alignment.py` therefore has a
`LoopCloser` register the overlaps that the model eye predicts, and later those that agree poorly.
A predicted pose is given by correspondences: rows of (x_fixed, y_fixed, x_moving, y_moving).
"""

from collections import Counter, defaultdict

import numpy as np
from scipy.spatial import KDTree

from vision_gm.contours.working_frame import WorkingFrame, scale_of
from vision_gm.registration.search.attempts import (
    NEAR_CORRESPONDENCES,
    NEAR_CORRESPONDENCES_IF_CLEAR,
    ONE_SCALE,
)
from vision_gm.registration.search.proposals import TracedPair
from vision_gm.registration.verdict.refusal import PAIR_THRESHOLD, SEEDED_THRESHOLD
from vision_gm.series.overlap_check import OverlapCheck
from vision_gm.series.pairwise_links import MAX_CANDIDATES, Link, Linker
from vision_gm.series.spherical_eye_model import ModelEye
from vision_gm.similarity import as_complex
from vision_gm.warping.spline import ThinPlateSpline

_LATTICE_SIDE = 16  # Overlaps are predicted at this many points across a field of view.
# The fraction of an image that must overlap for a link to be tried. The keyframes of a recording
# lie close together, so they can do without small overlaps.
_MIN_OVERLAP = 0.08
_MIN_OVERLAP_IN_RECORDING = 0.35
# The number of keyframes, besides the reference, to which each should be linked.
_PARTNERS = 3
_PARTNERS_AMONG_MANY_PHOTOGRAPHS = 2
_SHORT_LOOP = 4  # Keyframes within so many tracked links of each other need no direct link.
_MAX_REPAIR_TRIES = 4  # An image gets this many further tries at overlaps that agree loosely.
_MAX_POSES = 3  # One pair is tried from so many poses at most, as the prediction improves.
_SAME_POSE = 6.0  # working px; a prediction this close to an earlier one is not tried again


def predict_overlaps(eye: ModelEye) -> dict[tuple[int, int], np.ndarray]:
    """Predict, for each pair of nearby images, where a lattice over the second lies in the first.

    The prediction comes from `eye`, the fitted sphere and cameras. Each image is paired with a
    limited number of its nearest, whether or not they overlap. The keys are (fixed, moving), with
    the lower index first. Each value has rows of (x_fixed, y_fixed, x_moving, y_moving), whose
    fixed point is NaN outside the fixed field of view.
    """
    images = sorted(eye.frames)
    lattices = {k: _field_lattice(eye.frames[k]) for k in images}
    directions = {k: eye.to_sphere(k, lattices[k]) for k in images}
    centres = [directions[k].mean(axis=0) for k in images]
    ranks = range(1, min(MAX_CANDIDATES, len(images)) + 1)
    _, nearest = KDTree(centres).query(centres, ranks)
    pairs = {
        (min(k, images[n]), max(k, images[n]))
        for k, row in zip(images, nearest, strict=True)
        for n in row
        if images[n] != k
    }
    predicted = {}
    for fixed, moving in sorted(pairs):
        frame = eye.frames[fixed]
        in_fixed = eye.to_image(fixed, directions[moving])
        in_fixed[~frame.contains(frame.from_image(in_fixed))] = np.nan
        predicted[fixed, moving] = np.hstack([in_fixed, lattices[moving]])
    return predicted


class LoopCloser:
    """Adds links within a linker's groups, and remembers what it has already tried."""

    def __init__(self, linker: Linker) -> None:
        """Start with no pairs tried, ready to add registrations between `linker`'s keyframes."""
        self.linker = linker
        self._predictions_tried: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
        self._tried_without_prediction: set[tuple[int, int]] = set()
        self._repair_tries = Counter[int]()

    def link_predicted(self, predicted: dict[tuple[int, int], np.ndarray], reference: int) -> bool:
        """Try to register the pairs of keyframes that are predicted to overlap, the largest first.

        `predicted` holds each pair's rows of (x_fixed, y_fixed, x_moving, y_moving), with a fixed
        point of NaN outside the overlap. A pair is tried only if it overlaps enough, lacks a link
        (a registration), and either includes `reference` or has a keyframe with few links. Pairs
        that video tracking already joins by a short chain are skipped. Return whether any link was
        added.
        """
        in_overlap = {pair: rows[np.isfinite(rows[:, 0])] for pair, rows in predicted.items()}
        fractions = {
            pair: len(in_overlap[pair]) / max(len(rows), 1) for pair, rows in predicted.items()
        }
        min_overlap = _MIN_OVERLAP_IN_RECORDING if self.linker.is_recording else _MIN_OVERLAP
        links_before = len(self.linker.links)
        for i, j in sorted(fractions, key=lambda pair: -fractions[pair]):
            if fractions[i, j] >= min_overlap and self._needs_link(i, j, reference):
                self._link_from_prediction(i, j, in_overlap[i, j])
        return len(self.linker.links) > links_before

    def link_doubtful(
        self, checks: dict[tuple[int, int], OverlapCheck], transforms: dict[int, ThinPlateSpline]
    ) -> bool:
        """Try to link the overlaps that agree poorly, the worst first; return whether any was.

        To link two keyframes is to register them. `checks` says for each pair how well its vessels
        agree. `transforms` lead to the reference, and predict each pair's pose. If that fails for a
        pair whose vessels conflict, it is searched once without a prediction. Small overlaps that
        are merely loose are skipped, as are all such in a video. An image gets one new link at a
        time, since that often repairs its other overlaps too.
        """
        linker = self.linker
        doubtful = [pair for pair, check in checks.items() if check.is_doubtful]
        doubtful.sort(key=lambda pair: (not checks[pair].disagrees, -checks[pair].fraction))
        repaired: set[int] = set()
        for i, j in doubtful:
            check = checks[i, j]
            if i in repaired or j in repaired or not self._is_worth_repairing(i, j, check):
                continue
            tried_before = len(linker.tried)
            is_linked = self._link_from_prediction(
                i, j, self._predict_correspondences(i, j, transforms)
            )
            # That attempt may itself have shown that the two line up only in part.
            if not is_linked and (check.disagrees or (i, j) in linker.disputed):
                is_linked = self._link_without_prediction(i, j)
            if is_linked:
                repaired |= {i, j}
            is_new_pair = len(linker.tried) > tried_before
            if is_new_pair:
                self._repair_tries.update((i, j))
        return bool(repaired)

    def _is_worth_repairing(self, i: int, j: int, check: OverlapCheck) -> bool:
        """Return whether to try linking the doubtful overlap of keyframes `i` and `j`.

        To link is to register. A pair is always tried if its vessels failed the `check`, or if an
        earlier registration found that it lines up only in part. A merely loose overlap is tried
        only between photographs, if it is large enough and neither image has used up its tries.
        """
        if check.disagrees or (i, j) in self.linker.disputed:
            return True
        has_tries_left = max(self._repair_tries[i], self._repair_tries[j]) < _MAX_REPAIR_TRIES
        return not self.linker.is_recording and check.fraction >= _MIN_OVERLAP and has_tries_left

    def _predict_correspondences(
        self, fixed: int, moving: int, transforms: dict[int, ThinPlateSpline]
    ) -> np.ndarray:
        """Return correspondences over two keyframes' overlap, from their `transforms`.

        The transforms lead to the reference. The rows are (x_fixed, y_fixed, x_moving, y_moving),
        for those points of a lattice over `moving` that land in the field of view of `fixed`.
        """
        points = _field_lattice(self.linker.retinas[moving].frame)
        in_fixed = transforms[fixed].inverse(transforms[moving](points))
        frame = self.linker.retinas[fixed].frame
        return np.hstack([in_fixed, points])[frame.contains(frame.from_image(in_fixed))]

    def _link_from_prediction(self, i: int, j: int, correspondences: np.ndarray) -> bool:
        """Try to register keyframes `i` and `j` from a predicted pose; return whether it worked.

        The registration is stored as a link. A video's keyframes are first aligned by grey values,
        and graph-matched only if that fails. Photographs need less evidence than usual, since the
        prediction supports them. Nothing is tried with fewer than three `correspondences`, or if
        the pair has been tried from nearly that pose or too often.
        """
        if len(correspondences) < 3 or self._has_tried(i, j, correspondences):
            return False
        self._predictions_tried[i, j].append(correspondences)
        linker = self.linker
        fixed, moving = linker.retinas[i], linker.retinas[j]
        refined = None
        if linker.align_by_intensity:
            refined = linker.align_by_intensity(i, j, correspondences)
        if refined is not None:
            linker.add(i, j, Link.from_correspondences(refined, fixed.frame, moving.frame))
            linker.tracked.add((i, j))
            return True
        threshold = PAIR_THRESHOLD
        if not linker.is_recording:
            # The other links fix the pose as a user's seeds do, so less evidence is needed.
            threshold = PAIR_THRESHOLD._replace(
                evidence=SEEDED_THRESHOLD.evidence, seeds=correspondences
            )
        attempts = (
            NEAR_CORRESPONDENCES_IF_CLEAR
            if TracedPair(fixed, moving, linker.options).is_clear
            else NEAR_CORRESPONDENCES
        )
        return linker.try_link(i, j, correspondences, attempts, threshold)

    def _link_without_prediction(self, i: int, j: int) -> bool:
        """Try once to link keyframes `i` and `j` with no predicted pose; return whether it did.

        To link is to register; only one scale is searched, and a second call for the pair returns
        False. A faulty link elsewhere can put the predicted pose too far off to start from.
        """
        if (i, j) in self._tried_without_prediction:
            return False
        self._tried_without_prediction.add((i, j))
        return self.linker.try_link(i, j, correspondences=None, attempts=ONE_SCALE)

    def _has_tried(self, i: int, j: int, correspondences: np.ndarray) -> bool:
        """Return whether this pair was tried from nearly these `correspondences`, or too often."""
        earlier = self._predictions_tried[i, j]
        working_pixel = scale_of(self.linker.retinas[i].frame.axes)
        for rows in earlier:
            # All predictions for a pair use one lattice, so their common points can be compared.
            _, old, new = np.intersect1d(
                as_complex(rows[:, 2:]), as_complex(correspondences[:, 2:]), return_indices=True
            )
            moves = np.linalg.norm(rows[old, :2] - correspondences[new, :2], axis=1)
            if len(moves) and moves.mean() < _SAME_POSE * working_pixel:
                return True
        return len(earlier) >= _MAX_POSES

    def _needs_link(self, i: int, j: int, reference: int) -> bool:
        """Return whether overlapping keyframes `i` and `j` should get a link that they lack.

        A link is a registration. It is wanted if one of the two is the `reference`, or has few
        links to others. It is not wanted if video tracking already joins them by a short chain:
        those links are exact, so closing the loop would only bend the result.
        """
        linker = self.linker
        nearby = {i}
        for _ in range(_SHORT_LOOP):
            nearby |= {k for pair in linker.tracked if nearby.intersection(pair) for k in pair}
        fewest_partners = min(len(set(linker.neighbours[k]) - {reference}) for k in (i, j))
        has_many_photographs = not linker.is_recording and len(linker.retinas) > MAX_CANDIDATES
        wanted_partners = _PARTNERS_AMONG_MANY_PHOTOGRAPHS if has_many_photographs else _PARTNERS
        is_wanted = reference in (i, j) or fewest_partners < wanted_partners
        return is_wanted and j not in nearby and j not in linker.neighbours[i]


def _field_lattice(frame: WorkingFrame) -> np.ndarray:
    """Return (n, 2) points in the original image's pixels, spread evenly over its field of view."""
    return frame.to_image(frame.lattice(max(frame.inside.shape) / _LATTICE_SIDE))
