"""The attempts that need no earlier fit. Each is lazy, so only what is tried costs time."""

from collections.abc import Iterator

import numpy as np

from vision_gm.contours.contours import centrelines_of, contours_of
from vision_gm.contours.frame import MIRROR
from vision_gm.registration.fit import ROUGH
from vision_gm.registration.retina import RETINA, has_vessels
from vision_gm.registration.search.poses import (
    Pair,
    Pose,
    Proposal,
    linear_part,
    near_pose,
    size_of,
)
from vision_gm.registration.search.settings import SEARCH


def upright(pair: Pair) -> Iterator[Proposal]:
    fixed, moving = (retina.graph(retina.contours, pair.options) for retina in pair[:2])
    yield Proposal("", fixed, moving)


def any_angle(pair: Pair) -> Iterator[Proposal]:
    return _rough(pair, 0, 0)


def other_scales(pair: Pair) -> Iterator[Proposal]:
    for apart in _up_to(SEARCH.levels)[1:]:
        # A small field holds few wide vessels, so it is sought among the thin ones too.
        has_detail = (pair.fixed if apart > 0 else pair.moving).fundus.detail > SEARCH.least_detail
        yield from _rough(pair, apart, -1 if has_detail and _is_small(apart) else 0)


def small_field(pair: Pair) -> Iterator[Proposal]:
    """With more nodes, since among a few a chance pose can outvote the right one.

    A small field shows far fewer vessels than the other image, unless that is an ultra-wide one.
    """
    has_few = pair.moving.lines.clear_length < SEARCH.few_lines * pair.fixed.lines.clear_length
    if has_few or not pair.fixed.fundus.is_round:
        for level in (-1, SEARCH.finest_level):
            for apart in range(SEARCH.small_from, SEARCH.levels + 1):
                yield from _rough(pair, apart, level, spacing=SEARCH.dense_spacing)


def upright_at_other_scales(pair: Pair) -> Iterator[Proposal]:
    """For angiograms: in a mesh of capillaries the lines' own directions are unsure."""
    if not (pair.fixed.fundus.coloured or pair.moving.fundus.coloured):
        for apart in _up_to(SEARCH.upright_levels)[1:]:
            yield from _rough(pair, apart, 0, is_upright=True)


def stretched(pair: Pair) -> Iterator[Proposal]:
    """A round field of view shows that its image was not stretched."""
    if pair.fixed.fundus.is_round and pair.moving.fundus.is_round:
        return
    for directions, most in (
        ((0, 90), SEARCH.stretched_levels),
        ((45, 135), SEARCH.sheared_levels),
    ):
        for apart in _up_to(most):
            for degrees in directions:
                how = f", stretched along {degrees} degrees"
                yield from _rough(pair, apart, 1, _stretch(np.radians(degrees)), how)


def coarse(pair: Pair) -> Iterator[Proposal]:
    """Noise, blur and compression leave only the wide vessels, which a smaller tracing finds."""
    yield from _rough(pair, 0, SEARCH.coarse_level, how=", upright", is_upright=True)
    yield from _rough(pair, 0, SEARCH.coarse_level)


def mirrored(pair: Pair) -> Iterator[Proposal]:
    """Where a mirror image is refused anyway, it is sought only to give the usual reason."""
    for apart in _up_to(SEARCH.levels if pair.options.allow_mirror else 0):
        yield from _rough(pair, apart, 0, MIRROR)


def near_ties(pair: Pair) -> Iterator[Proposal]:
    for pose in _poses_of_ties(pair):
        yield from near_pose(pair, pose)


def near_ties_denoised(pair: Pair) -> Iterator[Proposal]:
    for pose in _poses_of_ties(pair):
        yield from near_pose(pair, pose, SEARCH.coarse_level, denoise=True)


def _poses_of_ties(pair: Pair) -> list[Pose]:
    """Ties on one line leave a mirror image open."""
    assert pair.ties is not None
    poses = Pose(pair.ties), Pose(pair.ties, mirrored=True)
    return [pose for pose in poses if np.linalg.det(linear_part(pair, pose)) > 0]


def _rough(
    pair: Pair,
    apart: int,
    level: int,
    distortion: np.ndarray | None = None,
    how: str = "",
    *,
    is_upright: bool = False,
    spacing: float | None = None,
) -> Iterator[Proposal]:
    """With the moving image `apart` levels more magnified, or if that is negative the fixed one.

    The image with the smaller field is the one that is shrunk and distorted, and sought.
    """
    large, small = (pair.moving, pair.fixed) if apart < 0 else (pair.fixed, pair.moving)
    # The vessels of a small field are too wide at the working scale to show their polarity.
    polarity = None if apart else small.lines.bright
    whole, part = large.level(level, large.lines.bright), small.level(level + abs(apart), polarity)
    if not (has_vessels(whole) and has_vessels(part)):
        return
    if distortion is not None:
        part = contours_of(centrelines_of(part).transformed(distortion))
    if spacing is None and _is_small(apart):
        spacing = SEARCH.small_spacing
    yield Proposal(
        f"scale {RETINA.level_step**-apart:.2f}, at {size_of(level)}{how}",
        large.graph(whole, pair.options, invariant=not is_upright),
        small.graph(part, pair.options, invariant=not is_upright, spacing=spacing),
        ROUGH,
        swapped=apart < 0,
        level=level,
    )


def _is_small(apart: int) -> bool:
    return abs(apart) >= SEARCH.small_from


def _up_to(levels: int) -> list[int]:
    """Either way, nearest first."""
    return sorted(range(-levels, levels + 1), key=abs)


def _stretch(angle: float) -> np.ndarray:
    """It keeps areas."""
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return turn.T @ np.diag([SEARCH.stretch**0.5, SEARCH.stretch**-0.5]) @ turn
