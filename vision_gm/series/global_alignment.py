"""Global alignment: from a linked group of keyframes to transforms under which all overlaps agree.

`placement.py` calls this once the keyframes are connected. Loops are closed where the model eye
predicts overlaps. The transforms are then adjusted jointly and checked on the vessels. A doubtful
overlap gets a link of its own, and a keyframe whose overlaps still disagree is rejected. Adjustment
and check are repeated until nothing changes.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from vision_gm.contours.working_frame import scale_of
from vision_gm.series.chained_uncertainty import attach_uncertainties
from vision_gm.series.joint_adjustment import adjust_jointly
from vision_gm.series.loop_closure import LoopCloser, predict_overlaps
from vision_gm.series.overlap_check import SLIVER_FRACTION, Overlap, OverlapCheck, check_overlaps
from vision_gm.series.pairwise_links import Linker
from vision_gm.series.spherical_eye_model import ModelEye, fit_eye
from vision_gm.warping.spline import ThinPlateSpline

# Another image needs this many times the present reference's overlap to replace it. Among visits
# that overlap alike, a new reference would only need new links.
_REFERENCE_PREFERENCE = 1.05
_ENOUGH_VESSELS = 0.8  # An image with less of the median clear vessel length is a poor reference.


class GlobalAlignment(NamedTuple):
    """The keyframes of one group, placed in the frame of the reference keyframe."""

    reference: int
    transforms: dict[int, ThinPlateSpline]  # the map from each placed keyframe to the reference
    eye: ModelEye
    overlaps: list[Overlap]
    poorly_linked: set[int]  # the keyframes with no link as exact as two sharp photographs give
    rejected: dict[int, list[Overlap]]  # each rejected keyframe's overlaps that disagreed


def align_globally(linker: Linker, reference: int, *, choose_reference: bool) -> GlobalAlignment:
    """Place all keyframes connected to `reference`, and reject those whose overlaps disagree.

    A keyframe is a photograph or an average of video frames, and `linker` holds their pairwise
    registrations, to which this adds more, and from which it removes those of rejected keyframes. A
    keyframe that was connected only through a rejected one gets no transform either. With
    `choose_reference`, the group's most central keyframe becomes the reference instead. Otherwise
    the given reference stays, and is never rejected. The result holds each keyframe's transform to
    the reference.
    """
    loops = LoopCloser(linker)
    has_new_links = True
    while has_new_links:
        eye = _fit_eye_to_group(linker, reference)
        predicted = predict_overlaps(eye)
        if choose_reference:
            reference = _choose_central_keyframe(predicted, linker, reference)
        has_new_links = loops.link_predicted(predicted, reference)

    rejected: dict[int, list[Overlap]] = {}
    reinstated: set[int] = set()
    while True:
        links = linker.links_in_group(eye.frames)
        transforms = adjust_jointly(eye, links, reference)
        lines = {k: linker.retinas[k].lines for k in transforms}
        checks = check_overlaps(lines, transforms, links, reference)
        working_pixel = scale_of(eye.frames[reference].axes)
        overlaps = {
            pair: Overlap(*pair, float(check.residual * working_pixel))
            for pair, check in checks.items()
        }
        if not loops.link_doubtful(checks, transforms):
            disagreeing = _disagreeing_pairs(checks, linker.disputed)
            protected = None if choose_reference else reference
            outlier = _worst_keyframe(list(checks), disagreeing, linker, protected)
            if outlier is None:
                break
            rejected[outlier] = [overlaps[pair] for pair in disagreeing if outlier in pair]
            _reinstate(rejected, reinstated, latest=outlier)
            linker.exclude(rejected)
            if choose_reference:
                # The outlier may have been the reference, or the only bridge to most of the others.
                others = [k for k in transforms if k != outlier]
                reference = _keyframe_in_largest_group(linker, others, preferred=reference)
        eye = _fit_eye_to_group(linker, reference)

    order = linker.connected_keyframes(reference)
    transforms = attach_uncertainties(transforms, eye.frames, links, order)
    exactly_linked = {k for pair, link in links.items() if link.is_exact for k in pair}
    poorly_linked = transforms.keys() - exactly_linked
    return GlobalAlignment(
        reference, transforms, eye, list(overlaps.values()), poorly_linked, rejected
    )


def _fit_eye_to_group(linker: Linker, member: int) -> ModelEye:
    """Fit a sphere with a camera for each image to all keyframes connected to `member`.

    Connected means joined by a chain of pairwise registrations. The small fields of a video show no
    curvature, so they are taken to be flat.
    """
    frames = {k: linker.retinas[k].frame for k in linker.connected_keyframes(member)}
    return fit_eye(frames, linker.links_in_group(frames), curved=not linker.is_recording)


def _choose_central_keyframe(
    predicted: dict[tuple[int, int], np.ndarray], linker: Linker, current: int
) -> int:
    """Return the keyframe that is predicted to overlap the others most.

    `predicted` holds, for each pair, rows of correspondences that begin with NaN outside the
    overlap. A keyframe with few vessels is penalised, and the `current` reference is slightly
    preferred.
    """
    scores: dict[int, float] = defaultdict(float)
    for pair, rows in predicted.items():
        for k in pair:
            scores[k] += np.isfinite(rows[:, 0]).sum() / max(len(rows), 1)
    lengths = {k: linker.retinas[k].lines.clear_length for k in scores}
    enough = _ENOUGH_VESSELS * np.median([*lengths.values(), 1])
    for k, length in lengths.items():
        scores[k] *= min(length / enough, 1)
    scores[current] *= _REFERENCE_PREFERENCE
    return max(sorted(scores), key=scores.__getitem__)


def _disagreeing_pairs(
    checks: dict[tuple[int, int], OverlapCheck], disputed: set[tuple[int, int]]
) -> list[tuple[int, int]]:
    """Return the pairs of keyframes whose vessels disagree in their overlap.

    These are the pairs that failed their check, and the `disputed` ones that also agree less well
    than usual over more than a sliver. `disputed` holds the pairs whose own registration found that
    they line up only in part.
    """
    return [
        pair
        for pair, check in checks.items()
        if check.disagrees
        or (pair in disputed and check.is_doubtful and check.fraction >= SLIVER_FRACTION)
    ]


def _worst_keyframe(
    overlapping: list[tuple[int, int]],
    disagreeing: list[tuple[int, int]],
    linker: Linker,
    protected: int | None,
) -> int | None:
    """Return the keyframe, other than `protected`, in most disagreeing pairs; None if none is.

    `overlapping` lists all pairs of keyframes that overlap, and `disagreeing` those whose vessels
    do not line up. A draw goes to the keyframe with fewer overlaps that agree, and then with less
    confident links.
    """
    n_overlaps = Counter(k for pair in overlapping for k in pair)
    n_disagreeing = Counter(k for pair in disagreeing for k in pair)

    def suspicion(k: int) -> tuple[float, ...]:
        """Return a sort key that is highest for the keyframe most likely to be at fault."""
        n_agreeing = n_overlaps[k] - n_disagreeing[k]
        confidences = [link.confidence for pair, link in linker.links.items() if k in pair]
        return n_disagreeing[k], -n_agreeing, -np.nan_to_num(confidences).mean()

    return max((k for k in n_disagreeing if k != protected), key=suspicion, default=None)


def _reinstate(rejected: dict[int, list[Overlap]], reinstated: set[int], latest: int) -> None:
    """Move to `reinstated` each rejected keyframe that disagreed only with other rejected ones.

    Both collections are changed in place. The `latest` rejection stands, and no keyframe is
    reinstated twice.
    """
    for k in rejected.keys() - reinstated - {latest}:
        if all(overlap.first in rejected and overlap.second in rejected for overlap in rejected[k]):
            reinstated.add(k)
            del rejected[k]


def _keyframe_in_largest_group(linker: Linker, keyframes: list[int], preferred: int) -> int:
    """Return one of `keyframes` whose connected group is largest; `preferred` wins a draw.

    A group is a set of keyframes joined by pairwise registrations. Its size counts keyframes, and
    not the video frames that were averaged into them.
    """
    return max(keyframes, key=lambda k: (linker.groups.subset_size(k), k == preferred))
