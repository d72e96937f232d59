"""The order of attempts on a pair, and the choice among the alignments that they give."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from vision_gm.contours.retina.frame import MIRROR, scale_of
from vision_gm.registration.options import Options
from vision_gm.registration.retina import NODES, Retina
from vision_gm.registration.search.alignment import (
    Alignment,
    align,
    exchanged,
    match_near,
    mend,
    start_from,
)
from vision_gm.registration.search.correspondence import correspond
from vision_gm.registration.search.poses import Pose, Trial, level_for, poses, trials
from vision_gm.registration.search.settings import ALIGNING, ATTEMPTS, POSES
from vision_gm.registration.verdict.agreement import VERDICT
from vision_gm.registration.verdict.marks import may_be_marks
from vision_gm.warping.consensus import as_complex, fit_similarity
from vision_gm.warping.refinement import RefinementSettings


def best_alignment(
    fixed: Retina, moving: Retina, options: Options, seeds: np.ndarray | None = None
) -> Alignment | None:
    """The poorer image is always sought in the better, so both orders get one verdict."""
    if seeds is not None:
        return _best(fixed, moving, options, seeds)
    if moving.clear_length > fixed.clear_length:
        found = _best(moving, fixed, options, None)
        return found and exchanged(found)
    return _best(fixed, moving, options, None)


def plain_alignment(fixed: Retina, moving: Retina, options: Options) -> Alignment | None:
    """The short way, by clear lines alone, for a pair that is upright, alike and beyond doubt."""
    if len(options.alphas) > 1 or not (fixed.is_clear and moving.is_clear):
        return None
    first = upright(fixed.cleared, moving.cleared, options, options.alphas[0], ALIGNING.brief)
    if first is None or not first.convincing or _deserves_detail(first):
        return None
    if _to_common_shape(fixed, moving, _pose_of(first)) or may_be_marks(
        first.line_fit, fixed, moving
    ):
        return None
    best = mend(first, options)
    return best if best.convincing and best.evidence >= ALIGNING.beyond_doubt else None


def upright(
    fixed: Retina,
    moving: Retina,
    options: Options,
    alpha: float,
    settings: RefinementSettings = ALIGNING.refinement,
) -> Alignment | None:
    found = correspond(fixed, moving, options, alpha, 0.0)
    for chosen in found.agreeing():
        start = start_from(fixed, moving, found.moving_points[chosen], found.fixed_points[chosen])
        return align(found, start, settings=settings)
    return None


def _best(
    fixed: Retina, moving: Retina, options: Options, seeds: np.ndarray | None
) -> Alignment | None:
    """Search at each alpha until an alignment is convincing, and keep the best."""
    found: list[Alignment] = []
    for alpha in options.alphas:
        if seeds is None:
            attempts = _searched(fixed, moving, trials(fixed, moving), options, alpha)
        else:
            attempts = _seeded(fixed, moving, seeds, options, alpha)
        for alignment in _by_seeds(attempts, seeds):
            if any(_stands(earlier, alignment) for earlier in found):
                continue
            found.append(alignment)
            if alignment.convincing:
                break
    best = max(found, key=lambda alignment: alignment.evidence, default=None)
    if best is None:
        return None
    for pose in _second_looks(best):
        again = _at_pose(fixed, moving, pose, options, best.correspondence.alpha)
        found += [a for a in _by_seeds(again, seeds) if not _stands(best, a)]
    best = max(found, key=lambda alignment: alignment.evidence)
    # A coarse tracing agrees more easily and is less exact, so evidence alone must not choose.
    rivals = [a for a in found if a.accepted and a.evidence >= ATTEMPTS.rival_share * best.evidence]
    return min(rivals, key=lambda alignment: alignment.inexactness, default=best)


def _second_looks(best: Alignment) -> Iterator[Pose]:
    """A promising pose, to be traced more finely, or as faint lines at the sizes that suit such."""
    if _deserves_detail(best):
        yield _pose_of(best, ATTEMPTS.finest_level)
    if best.evidence >= ATTEMPTS.hopeful and not best.convincing:
        yield from (replace(_pose_of(best, k), faint=True) for k in ATTEMPTS.poor_levels)


def _deserves_detail(best: Alignment) -> bool:
    """Whether thinner vessels, if the pixels hold them, are needed to place it or to prove it."""
    small, large = sorted(
        (best.correspondence.fixed, best.correspondence.moving), key=lambda r: r.frame.zoom
    )
    hard = (
        small.frame.zoom < ATTEMPTS.small_share * large.frame.zoom
        or best.line_fit.prior == ALIGNING.priors[-1]
    )
    detailed = large.fundus.detail > POSES.least_detail * NODES.level_step
    return hard and detailed and best.evidence >= ALIGNING.promising


def _pose_of(alignment: Alignment, level: int = 0) -> Pose:
    found, fit = alignment.correspondence, alignment.line_fit
    source = found.moving.nodes[found.fixed.frame.contains(fit(found.moving.nodes))]
    source = source[fit.doubt(source) <= np.quantile(fit.doubt(source), ATTEMPTS.surest_share)]
    ties = np.hstack([found.fixed.frame.to_image(fit(source)), found.moving.frame.to_image(source)])
    bright = found.fixed.centrelines.bright, found.moving.centrelines.bright
    return Pose(ties, bright, level, alignment.mirrored)


def _stands(earlier: Alignment, later: Alignment) -> bool:
    """Whether a dispute stands. A later fit must end it by agreeing more, not by seeing less."""
    if not earlier.disputed or earlier.evidence < ALIGNING.convincing:
        return False
    coarser = later.line_fit.grid.zoom < earlier.line_fit.grid.zoom / ATTEMPTS.same_view
    return coarser or later.evidence < ATTEMPTS.overruling * earlier.evidence


def at_one_scale(fixed: Retina, moving: Retina, options: Options) -> Iterator[Alignment]:
    """The cheap part of the search: upright, and then at any angle."""
    return _searched(fixed, moving, [Trial()], options, options.alphas[0])


def near_ties(
    fixed: Retina, moving: Retina, ties: np.ndarray, options: Options
) -> Iterator[Alignment]:
    """From roughly corresponding points alone, and if that shows some promise, as poor images."""
    bright = fixed.centrelines.bright, moving.centrelines.bright
    pose = Pose(
        ties, bright, mirrored=bool(np.linalg.det(_linear_part(fixed, moving, Pose(ties))) < 0)
    )
    poor = [replace(pose, level=level, faint=True) for level in ATTEMPTS.poor_levels]
    for each in (pose, *poor):
        found = list(_at_pose(fixed, moving, each, options, options.alphas[0]))
        yield from found
        if not found or found[0].evidence < ALIGNING.promising / (1 if each.faint else 3):
            return


def _searched(
    fixed: Retina, moving: Retina, later: Iterable[Trial], options: Options, alpha: float
) -> Iterator[Alignment]:
    """First as if neither image were turned or scaled, and then by the `later` trials."""
    if first := upright(fixed, moving, options, alpha):
        if first.evidence >= ALIGNING.promising:
            pose = _pose_of(first)
            if _to_common_shape(fixed, moving, pose) is not None:
                yield from _at_pose(fixed, moving, pose, options, alpha)
        yield mend(first, options)
    likely = _likely(
        pose for trial in later for pose in poses(fixed, moving, trial, options, alpha)
    )
    for pose in islice(likely, ATTEMPTS.attempts):
        yield from _at_pose(fixed, moving, pose, options, alpha)


def _likely(found: Iterable[Pose]) -> Iterator[Pose]:
    """Clear poses as they turn up, and then the promising ones, best first."""
    held = []
    for pose in found:
        if pose.evidence >= ATTEMPTS.clear_pose:
            yield pose
        elif pose.evidence >= ALIGNING.promising:
            held.append(pose)
    yield from sorted(held, key=lambda pose: -pose.evidence)


def _at_pose(
    fixed: Retina, moving: Retina, pose: Pose, options: Options, alpha: float
) -> Iterator[Alignment]:
    """Trace both images as the pose says they correspond, and match near it."""
    fixed, moving = _views(fixed, moving, pose)
    if fixed.has_vessels and moving.has_vessels:
        ties = moving.frame.from_image(pose.ties[:, 2:]), fixed.frame.from_image(pose.ties[:, :2])
        start = start_from(fixed, moving, *ties)
        yield mend(align(match_near(fixed, moving, start, options, alpha), start), options)


def _views(fixed: Retina, moving: Retina, pose: Pose) -> list[Retina]:
    maps = [np.eye(2), MIRROR if pose.mirrored else np.eye(2)]
    if (change := _to_common_shape(fixed, moving, pose)) is not None:
        maps[change[0]] = change[1] @ maps[change[0]]
    return [
        retina.level(pose.level, bright)
        if np.array_equal(linear, np.eye(2)) and not pose.faint
        else Retina.of(retina.fundus, NODES.level_step**-pose.level * linear, bright, pose.faint)
        for retina, linear, bright in zip((fixed, moving), maps, pose.bright, strict=True)
    ]


def _to_common_shape(fixed: Retina, moving: Retina, pose: Pose) -> tuple[int, np.ndarray] | None:
    """The more magnified image, 0 or 1, and the stretch after which only a turn and bending remain.

    None if the two are as good as alike already.
    """
    left, sizes, right = np.linalg.svd(_linear_part(fixed, moving, pose))
    sizes = sizes.clip(1 / ATTEMPTS.most_scale, ATTEMPTS.most_scale)
    if max(sizes[0], 1 / sizes[1], sizes[0] / sizes[1]) < ATTEMPTS.same_view:
        return None
    return (1, right.T * sizes @ right) if sizes.prod() < 1 else (0, left / sizes @ left.T)


def _linear_part(fixed: Retina, moving: Retina, pose: Pose) -> np.ndarray:
    """Of the best affine map; of the best similarity, across points that lie on one line."""
    source, target = (
        moving.frame.from_image(pose.ties[:, 2:]),
        fixed.frame.from_image(pose.ties[:, :2]),
    )
    source = source @ MIRROR if pose.mirrored else source
    turn, _ = fit_similarity(as_complex(source), as_complex(target))
    similarity = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])
    source, target = source - source.mean(axis=0), target - target.mean(axis=0)
    return (
        similarity
        + np.linalg.lstsq(source, target - source @ similarity.T, ATTEMPTS.collinear)[0].T
    )


def _seeded(
    fixed: Retina, moving: Retina, seeds: np.ndarray, options: Options, alpha: float
) -> Iterator[Alignment]:
    """As seeded, at each level that may suit; mirrored too, unless the seeds rule that out."""
    for mirrored in (False, True):
        linear = _linear_part(fixed, moving, Pose(seeds, mirrored=mirrored))
        if np.linalg.det(linear) <= 0:
            continue
        apart = round(-np.log(scale_of(linear)) / np.log(NODES.level_step))
        for level in dict.fromkeys((level_for(apart, fixed, moving), 0, *POSES.coarse_levels)):
            pose = Pose(seeds, level=level, mirrored=mirrored)
            yield from _at_pose(fixed, moving, pose, options, alpha)


def _by_seeds(attempts: Iterable[Alignment], seeds: np.ndarray | None) -> Iterator[Alignment]:
    """Seeds lower the bar for a fit that passes near them, and rule out any other."""
    for found in attempts:
        if seeds is not None:
            fixed, moving = found.correspondence.fixed.frame, found.correspondence.moving.frame
            reached = found.line_fit(moving.from_image(seeds[:, 2:]))
            misses = np.linalg.norm(reached - fixed.from_image(seeds[:, :2]), axis=1)
            near = float(
                np.median(misses) < ATTEMPTS.seed_tolerance * max(found.line_fit.grid.zoom, 1)
            )
            found = replace(found, evidence=found.evidence * near / VERDICT.seeded_bar, seeded=True)
        yield found
