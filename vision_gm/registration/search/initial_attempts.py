"""The attempts that need no earlier fit. Each function is a row of the table in attempts.py.

Each yields its proposals lazily, so only what `Search` really tries costs time. A difference of
scale is counted in levels, each a factor of 1.26. It is positive where the moving image is the more
magnified, and negative where the fixed image is.
"""

from collections.abc import Iterator

import numpy as np

from vision_gm.contours.contours import contours_from_centrelines
from vision_gm.contours.working_frame import MIRROR
from vision_gm.registration.fit import ROUGH_EFFORT
from vision_gm.registration.search.proposals import (
    COARSE_LEVEL,
    FINEST_LEVEL,
    MIN_DETAIL,
    Pair,
    Pose,
    Proposal,
    describe_level,
    linear_part,
    propose_near_pose,
)
from vision_gm.registration.tracings import LEVEL_STEP, has_enough_line

# The largest differences of scale that are tried, in levels.
_MAX_LEVELS_APART = 9
_MAX_UPRIGHT_LEVELS_APART = 4  # where neither image is rotated
_MAX_STRETCHED_LEVELS_APART = 3  # where one is stretched along a side
_MAX_SHEARED_LEVELS_APART = 1  # where one is stretched along a diagonal

_STRETCH = 1.55  # the ratio of the two axes' scales that is tried

# Small fields.
_SMALL_FIELD_LEVELS_APART = 5  # from which the more magnified image counts as a small field
_SMALL_FIELD_SPACING = 12.0  # working px between its nodes, of which it would else have too few
_FEW_LINES_FRACTION = 0.5  # of the other image's clear line, below which it is sought once more
_DENSE_SPACING = 8.0  # working px between its nodes then


def clear_lines(pair: Pair) -> Iterator[Proposal]:
    """Propose the clear lines alone, upright and at one scale, if both images have enough.

    These are the graphs of the public stages run in sequence, which settle most pairs. The attempt
    is skipped where correspondences are given, or where several values of alpha are to be tried.
    """
    if pair.correspondences is not None or pair.options.alpha == "auto":
        return
    if pair.has_vessels and pair.is_clear:
        fixed = pair.fixed.graph(pair.fixed.contours, pair.options, all_lines=False)
        moving = pair.moving.graph(pair.moving.contours, pair.options, all_lines=False)
        yield Proposal("", fixed, moving, may_have_marks=True)


def upright(pair: Pair) -> Iterator[Proposal]:
    """Propose a full fit on all lines, for images that are upright and of one scale."""
    fixed = pair.fixed.graph(pair.fixed.contours, pair.options)
    moving = pair.moving.graph(pair.moving.contours, pair.options)
    yield Proposal("", fixed, moving)


def any_angle(pair: Pair) -> Iterator[Proposal]:
    """Propose a rough fit with rotation-invariant labels, for images of one scale."""
    return _propose_rough(pair, levels_apart=0, level=0)


def coarse(pair: Pair) -> Iterator[Proposal]:
    """Propose rough fits on smaller tracings of both images, first upright and then at any angle.

    Noise, blur and compression leave only the wide vessels, which a smaller tracing finds.
    """
    yield from _propose_rough(
        pair, levels_apart=0, level=COARSE_LEVEL, detail=", upright", is_upright=True
    )
    yield from _propose_rough(pair, levels_apart=0, level=COARSE_LEVEL)


def other_scales(pair: Pair) -> Iterator[Proposal]:
    """Propose a rough fit at any angle for each difference of scale, the smallest first."""
    for apart in _scale_differences(_MAX_LEVELS_APART, include_zero=False):
        # A small field holds few wide vessels, so it is sought among the thin ones too.
        large = pair.fixed if apart > 0 else pair.moving
        use_thin_vessels = large.fundus.detail > MIN_DETAIL and _is_small_field(apart)
        yield from _propose_rough(pair, apart, level=-1 if use_thin_vessels else 0)


def upright_at_other_scales(pair: Pair) -> Iterator[Proposal]:
    """Propose upright rough fits at several differences of scale, if both images are grey.

    This is for angiograms, since in a mesh of capillaries the lines' own directions are unsure.
    """
    if not (pair.fixed.fundus.coloured or pair.moving.fundus.coloured):
        for apart in _scale_differences(_MAX_UPRIGHT_LEVELS_APART, include_zero=False):
            yield from _propose_rough(pair, apart, level=0, is_upright=True)


def stretched(pair: Pair) -> Iterator[Proposal]:
    """Propose rough fits with one image stretched along each of four directions, at a few scales.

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
                yield from _propose_rough(
                    pair,
                    apart,
                    level=1,
                    distortion=_stretch_matrix(np.radians(degrees)),
                    detail=f", stretched along {degrees} degrees",
                )


def mirrored(pair: Pair) -> Iterator[Proposal]:
    """Propose rough fits with one image mirrored, at every scale if mirror images are allowed.

    Otherwise a mirror image is refused anyway, and is sought at one scale only to give that reason.
    """
    max_apart = _MAX_LEVELS_APART if pair.options.allow_mirror else 0
    for apart in _scale_differences(max_apart):
        yield from _propose_rough(pair, apart, level=0, distortion=MIRROR)


def small_field(pair: Pair) -> Iterator[Proposal]:
    """Propose the moving image as a small field once more, with denser nodes on thinner vessels.

    Among a few nodes, a chance pose can outvote the right one. This applies if the moving image
    shows far fewer vessels than the fixed, or if the fixed field is not round, as an ultra-wide
    one is not.
    """
    few_lines = _FEW_LINES_FRACTION * pair.fixed.lines.clear_length
    if pair.moving.lines.clear_length < few_lines or not pair.fixed.fundus.is_round:
        for level in (-1, FINEST_LEVEL):
            for apart in range(_SMALL_FIELD_LEVELS_APART, _MAX_LEVELS_APART + 1):
                yield from _propose_rough(pair, apart, level, spacing=_DENSE_SPACING)


def near_given_points(pair: Pair) -> Iterator[Proposal]:
    """Propose a full fit that starts from the pair's known correspondences."""
    for pose in _poses_from_correspondences(pair):
        yield from propose_near_pose(pair, pose)


def near_given_points_denoised(pair: Pair) -> Iterator[Proposal]:
    """Propose a full fit near the known correspondences, on smaller and denoised tracings."""
    for pose in _poses_from_correspondences(pair):
        yield from propose_near_pose(pair, pose, COARSE_LEVEL, denoise=True)


def _poses_from_correspondences(pair: Pair) -> list[Pose]:
    """Return the poses, plain or mirrored, that the pair's known correspondences allow.

    Points that lie on one straight line allow both.
    """
    assert pair.correspondences is not None
    poses = Pose(pair.correspondences), Pose(pair.correspondences, mirrored=True)
    return [pose for pose in poses if np.linalg.det(linear_part(pair, pose)) > 0]


def _propose_rough(
    pair: Pair,
    levels_apart: int,
    level: int,
    *,
    distortion: np.ndarray | None = None,
    detail: str = "",
    is_upright: bool = False,
    spacing: float | None = None,
) -> Iterator[Proposal]:
    """Yield a proposal for a rough fit at one difference of scale, if both tracings have lines.

    The moving image is taken to be `levels_apart` more magnified, or the fixed image if that is
    negative. The larger field is traced at `level`. The smaller field is shrunk to the same scale,
    multiplied by the 2 x 2 `distortion`, given nodes `spacing` apart, and sought in the larger.
    The labels are invariant to rotation unless `is_upright`. `detail` is added to the record.
    """
    swapped = levels_apart < 0
    large, small = (pair.moving, pair.fixed) if swapped else (pair.fixed, pair.moving)
    # The vessels of a small field are too wide at the working scale to show their polarity.
    small_polarity = small.lines.bright if levels_apart == 0 else None
    whole = large.tracing(level, large.lines.bright)
    part = small.tracing(level + abs(levels_apart), small_polarity)
    if not (has_enough_line(whole) and has_enough_line(part)):
        return
    if distortion is not None:
        part = contours_from_centrelines(part.internal.centrelines.transformed(distortion))
    if spacing is None and _is_small_field(levels_apart):
        spacing = _SMALL_FIELD_SPACING
    yield Proposal(
        f"scale {LEVEL_STEP**-levels_apart:.2f}, at {describe_level(level)}{detail}",
        fixed=large.graph(whole, pair.options, invariant=not is_upright),
        moving=small.graph(part, pair.options, invariant=not is_upright, spacing=spacing),
        effort=ROUGH_EFFORT,
        swapped=swapped,
        level=level,
    )


def _is_small_field(levels_apart: int) -> bool:
    """Return whether, at this difference of scale, one image is a small field within the other."""
    return abs(levels_apart) >= _SMALL_FIELD_LEVELS_APART


def _scale_differences(max_apart: int, *, include_zero: bool = True) -> list[int]:
    """Return the differences of scale 0, -1, 1, -2, 2 and so on, up to `max_apart` levels."""
    differences = sorted(range(-max_apart, max_apart + 1), key=abs)
    return differences if include_zero else differences[1:]


def _stretch_matrix(angle: float) -> np.ndarray:
    """Return the 2 x 2 map that stretches along a direction in radians, and preserves areas."""
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return rotation.T @ np.diag([_STRETCH**0.5, _STRETCH**-0.5]) @ rotation
