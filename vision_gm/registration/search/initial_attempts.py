"""The attempts that need no earlier fit. Each function is a row of the table in attempts.py.

Each yields its proposals lazily, so only what `Search` really tries costs time. A "pose-only" fit
is a small, quick spline that only finds the pose; refinements.py then makes a full fit from it.

A difference of scale is counted in levels, each a factor of 1.26. It is positive where the moving
image is the more magnified, and negative where the fixed image is.
"""

from collections.abc import Iterator

import numpy as np

from vision_gm.contours.contours import contours_from_centrelines
from vision_gm.contours.working_frame import MIRROR
from vision_gm.registration.fit import POSE_ONLY_EFFORT
from vision_gm.registration.search.proposals import (
    COARSE_LEVEL,
    FINEST_LEVEL,
    MIN_DETAIL,
    Pose,
    Proposal,
    TracedPair,
    describe_level,
    linear_part,
    propose_near_pose,
)
from vision_gm.registration.tracings import LEVEL_STEP, has_enough_centreline

# The largest differences of scale that are tried, in levels.
_MAX_LEVELS_APART = 9
_MAX_UPRIGHT_LEVELS_APART = 4  # the limit if neither image is rotated
_MAX_STRETCHED_LEVELS_APART = 3  # the limit if one image is stretched along a side
_MAX_SHEARED_LEVELS_APART = 1  # the limit if one image is stretched along a diagonal

_STRETCH = 1.55  # the ratio of the two axes' scales that is tried

# Small fields.
_SMALL_FIELD_LEVELS_APART = 5  # An image that is magnified this much or more is a small field.
_SMALL_FIELD_SPACING = 12.0  # working px between nodes; the usual spacing would give too few
# An image with less than this fraction of the other's clear vessel length is sought once more.
_FEW_VESSELS_FRACTION = 0.5
_DENSE_SPACING = 8.0  # working px between nodes in that further search


def propose_clear_lines(pair: TracedPair) -> Iterator[Proposal]:
    """Propose a full, upright fit at one scale, on only the vessels that stand out from the noise.

    A proposal is a pair of graphs to match and then fit a spline to; upright means unrotated. This
    one settles most pairs. Nothing is yielded if an image has too few such vessels, if
    correspondences are given, or if several values of the label weight alpha are to be tried.
    """
    if pair.correspondences is not None or pair.options.alpha == "auto":
        return
    if pair.has_vessels and pair.is_clear:
        fixed = pair.fixed.graph(pair.fixed.contours, pair.options, all_lines=False)
        moving = pair.moving.graph(pair.moving.contours, pair.options, all_lines=False)
        yield Proposal("", fixed, moving, may_have_marks=True)


def propose_upright(pair: TracedPair) -> Iterator[Proposal]:
    """Propose a full fit on all vessels, faint ones too, assuming no rotation and equal scale.

    A proposal is a pair of graphs to match and then fit a spline to. Exactly one is yielded.
    """
    fixed = pair.fixed.graph(pair.fixed.contours, pair.options)
    moving = pair.moving.graph(pair.moving.contours, pair.options)
    yield Proposal("", fixed, moving)


def propose_any_angle(pair: TracedPair) -> Iterator[Proposal]:
    """Propose a quick, pose-only fit with rotation-invariant labels, assuming equal scale.

    A proposal is a pair of graphs to match. A pose-only fit is a small spline, which serves only to
    find the rough alignment. Nothing is yielded if an image has too little centreline.
    """
    return _propose_pose_only(pair, levels_apart=0, level=0)


def propose_coarse(pair: TracedPair) -> Iterator[Proposal]:
    """Propose quick fits of the pose on reduced tracings, unrotated and then at any angle.

    A proposal is a pair of graphs to match, here at equal scale. Noise, blur and compression leave
    only the wide vessels, which a smaller tracing finds.
    """
    yield from _propose_pose_only(
        pair, levels_apart=0, level=COARSE_LEVEL, detail=", upright", is_upright=True
    )
    yield from _propose_pose_only(pair, levels_apart=0, level=COARSE_LEVEL)


def propose_other_scales(pair: TracedPair) -> Iterator[Proposal]:
    """Propose a pose-only fit at any angle for each difference of scale, the smallest first.

    A proposal is a pair of graphs to match, here with one image shrunk. A pose-only fit is a small
    spline, which serves only to find the rough alignment. At a large difference, the wider field is
    traced enlarged if it has the pixels, to find thinner vessels.
    """
    for apart in _scale_differences(_MAX_LEVELS_APART, include_zero=False):
        # A small field holds few wide vessels, so it is sought among the thin ones too.
        large = pair.fixed if apart > 0 else pair.moving
        use_thin_vessels = large.fundus.detail > MIN_DETAIL and _is_small_field(apart)
        yield from _propose_pose_only(pair, apart, level=-1 if use_thin_vessels else 0)


def propose_upright_at_other_scales(pair: TracedPair) -> Iterator[Proposal]:
    """Propose quick, unrotated fits of the pose at several unequal scales, if both images are grey.

    A proposal is a pair of graphs to match. This is for angiograms, since in a mesh of capillaries
    the lines' own directions are unsure.
    """
    if not (pair.fixed.fundus.coloured or pair.moving.fundus.coloured):
        for apart in _scale_differences(_MAX_UPRIGHT_LEVELS_APART, include_zero=False):
            yield from _propose_pose_only(pair, apart, level=0, is_upright=True)


def propose_stretched(pair: TracedPair) -> Iterator[Proposal]:
    """Propose pose-only fits with one image stretched in each of four directions, at a few scales.

    A round field of view shows that its image was not stretched, so two round ones get no proposal.
    """
    if pair.fixed.fundus.is_round and pair.moving.fundus.is_round:
        return
    for directions, max_apart in (
        ((0, 90), _MAX_STRETCHED_LEVELS_APART),
        ((45, 135), _MAX_SHEARED_LEVELS_APART),
    ):
        for apart in _scale_differences(max_apart):
            for degrees in directions:
                yield from _propose_pose_only(
                    pair,
                    apart,
                    level=1,
                    distortion=_stretch_matrix(np.radians(degrees)),
                    detail=f", stretched along {degrees} degrees",
                )


def propose_mirrored(pair: TracedPair) -> Iterator[Proposal]:
    """Propose pose-only fits with one image mirrored, at every scale if mirroring is allowed.

    Otherwise a mirror image is refused anyway, and is sought at one scale only to give that reason.
    """
    max_apart = _MAX_LEVELS_APART if pair.options.allow_mirror else 0
    for apart in _scale_differences(max_apart):
        yield from _propose_pose_only(pair, apart, level=0, distortion=MIRROR)


def propose_small_field(pair: TracedPair) -> Iterator[Proposal]:
    """Propose pose-only fits of the moving image as a magnified part of the fixed, on dense nodes.

    This repeats the largest differences of scale on thinner vessels, since among a few nodes a
    chance pose can outvote the right one. It applies if the moving image shows far fewer vessels
    than the fixed, or if the fixed field is not round, as an ultra-wide one is not.
    """
    short_length = _FEW_VESSELS_FRACTION * pair.fixed.lines.clear_length
    if pair.moving.lines.clear_length < short_length or not pair.fixed.fundus.is_round:
        for level in (-1, FINEST_LEVEL):
            for apart in range(_SMALL_FIELD_LEVELS_APART, _MAX_LEVELS_APART + 1):
                yield from _propose_pose_only(pair, apart, level, spacing=_DENSE_SPACING)


def propose_near_correspondences(pair: TracedPair) -> Iterator[Proposal]:
    """Propose a full fit that starts from the pair's known correspondences, such as a user's seeds.

    A proposal is a pair of graphs to match, here on tracings at equal scale. It is mirrored if the
    points imply that. Points on one straight line give both a plain and a mirrored proposal.
    """
    for pose in _poses_from_correspondences(pair):
        yield from propose_near_pose(pair, pose)


def propose_denoised_near_correspondences(pair: TracedPair) -> Iterator[Proposal]:
    """Propose a full fit near the known correspondences, on smaller and denoised tracings.

    A proposal is a pair of graphs to match. There is one for each pose, plain or mirrored, that the
    correspondences allow.
    """
    for pose in _poses_from_correspondences(pair):
        yield from propose_near_pose(pair, pose, COARSE_LEVEL, denoise=True)


def _poses_from_correspondences(pair: TracedPair) -> list[Pose]:
    """Return the poses, plain or mirrored, that the pair's known correspondences allow.

    Each holds the same correspondences, and says whether the moving image is mirrored. Points that
    lie on one straight line allow both.
    """
    assert pair.correspondences is not None
    poses = Pose(pair.correspondences), Pose(pair.correspondences, mirrored=True)
    return [pose for pose in poses if np.linalg.det(linear_part(pair, pose)) > 0]


def _propose_pose_only(
    pair: TracedPair,
    levels_apart: int,
    level: int,
    *,
    distortion: np.ndarray | None = None,
    detail: str = "",
    is_upright: bool = False,
    spacing: float | None = None,
) -> Iterator[Proposal]:
    """Yield one proposal for a quick fit that only finds the pose, at one difference of scale.

    The moving image is taken to be `levels_apart` more magnified, or the fixed image if that is
    negative. The larger field is traced at `level`. The smaller field is shrunk to the same scale,
    multiplied by the 2 x 2 `distortion`, given nodes `spacing` apart, and sought in the larger. The
    labels are invariant to rotation unless `is_upright`. `detail` is added to the record. Nothing
    is yielded if either tracing has too little centreline. Each level is a factor of 1.26 in size.
    """
    swapped = levels_apart < 0
    large, small = (pair.moving, pair.fixed) if swapped else (pair.fixed, pair.moving)
    # The vessels of a small field are too wide at the working scale to show their polarity.
    small_polarity = small.lines.bright if levels_apart == 0 else None
    whole = large.tracing(level, large.lines.bright)
    part = small.tracing(level + abs(levels_apart), small_polarity)
    if not (has_enough_centreline(whole) and has_enough_centreline(part)):
        return
    if distortion is not None:
        part = contours_from_centrelines(part.internal.centrelines.apply_linear(distortion))
    if spacing is None and _is_small_field(levels_apart):
        spacing = _SMALL_FIELD_SPACING
    yield Proposal(
        f"scale {LEVEL_STEP**-levels_apart:.2f}, at {describe_level(level)}{detail}",
        fixed=large.graph(whole, pair.options, invariant=not is_upright),
        moving=small.graph(part, pair.options, invariant=not is_upright, spacing=spacing),
        effort=POSE_ONLY_EFFORT,
        swapped=swapped,
        level=level,
    )


def _is_small_field(levels_apart: int) -> bool:
    """Return whether, at this difference of scale, one image is a small field within the other.

    `levels_apart` gives the difference in factors of 1.26.
    """
    return abs(levels_apart) >= _SMALL_FIELD_LEVELS_APART


def _scale_differences(max_apart: int, *, include_zero: bool = True) -> list[int]:
    """Return the differences of scale 0, -1, 1, -2, 2 and so on, up to `max_apart` levels.

    A level is a factor of 1.26 in size. The 0 is left out unless `include_zero` is set.
    """
    differences = sorted(range(-max_apart, max_apart + 1), key=abs)
    return differences if include_zero else differences[1:]


def _stretch_matrix(angle: float) -> np.ndarray:
    """Return the 2 x 2 map that stretches along a direction in radians, and preserves areas."""
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return rotation.T @ np.diag([_STRETCH**0.5, _STRETCH**-0.5]) @ rotation
