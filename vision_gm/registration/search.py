"""The order in which poses are tried, cheapest and likeliest first.

Each function yields correspondences lazily, so the caller pays only until one is accepted.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from vision_gm.registration.correspondence import Correspondence, correspond
from vision_gm.registration.retina import Retina
from vision_gm.registration.settings import SETTINGS, Options
from vision_gm.warping.consensus import Consensus, as_complex, fit_similarity


def propose(
    fixed: Retina, moving: Retina, options: Options, alpha: float
) -> Iterator[Correspondence]:
    """Upright; at any angle and scale; coarser; with the other polarity; and last, mirrored."""
    yield correspond(fixed, moving, options, alpha, 0.0)
    yield from _any_pose(fixed, moving, options, alpha)
    for level in SETTINGS.coarse_levels:
        # Noise, blur and compression leave only the wide vessels, which a smaller tracing finds.
        yield from propose_at_one_scale(fixed.level(level), moving.level(level), options, alpha)
    if moving.centrelines.doubtful:
        yield from _any_pose(fixed, moving.reversed(), options, alpha)
    if fixed.centrelines.doubtful:
        yield from _any_pose(fixed.reversed(), moving, options, alpha)
    yield from _any_pose(fixed, moving.mirrored(), options, alpha)


def propose_at_one_scale(
    fixed: Retina, moving: Retina, options: Options, alpha: float
) -> Iterator[Correspondence]:
    """Upright, and then at any angle."""
    if fixed.has_vessels and moving.has_vessels:
        yield correspond(fixed, moving, options, alpha, 0.0)
        yield correspond(fixed, moving, options, alpha, None)


def _any_pose(
    fixed: Retina, moving: Retina, options: Options, alpha: float
) -> Iterator[Correspondence]:
    """Match on labels that ignore rotation, at each relative size; then again at the pose found."""
    weak = []
    for level in sorted(range(-SETTINGS.levels, SETTINGS.levels + 1), key=abs):
        pair = _at_level(fixed, moving, level)
        if pair is not None:
            found = correspond(*pair, options, alpha, None)
            if found.support >= SETTINGS.clear_inliers:
                yield _at_pose(fixed, moving, found, level, options)
            elif found.support >= SETTINGS.min_inliers - 2:
                weak.append((found, level))
    for found, level in sorted(weak, key=lambda item: -item[0].support)[: SETTINGS.poses]:
        yield _at_pose(fixed, moving, found, level, options)


def _at_level(fixed: Retina, moving: Retina, level: int) -> tuple[Retina, Retina] | None:
    """The pair with the more magnified image, the fixed one if `level` is positive, shrunk."""
    pair = fixed.level(max(level, 0)), moving.level(max(-level, 0))
    return pair if all(retina.has_vessels for retina in pair) else None


def _level_of(turn: complex) -> int:
    return round(np.log(abs(turn) or 1) / np.log(SETTINGS.level_step))


def _at_pose(
    fixed: Retina, moving: Retina, found: Correspondence, level: int, options: Options
) -> Correspondence:
    turn = found.consensus.turn
    pair = _at_level(fixed, moving, level + _level_of(turn)) or (found.fixed, found.moving)
    again = correspond(*pair, options, found.alpha, float(np.angle(turn)))
    # A smaller tracing has fewer nodes to give support.
    return again if 2 * again.support >= found.support else found


def propose_from_seeds(
    fixed: Retina, moving: Retina, seeds: np.ndarray, options: Options, alpha: float
) -> Iterator[Correspondence]:
    """As seeded; then coarser; and last, mirrored."""
    for level in (0, *SETTINGS.coarse_levels):
        if fixed.level(level).has_vessels and moving.level(level).has_vessels:
            yield from _near_seeds(fixed.level(level), moving.level(level), seeds, options, alpha)
    yield from _near_seeds(fixed, moving.mirrored(), seeds, options, alpha)


def match_near(
    fixed: Retina, moving: Retina, seeds: np.ndarray, options: Options, alpha: float
) -> Correspondence:
    """Match each node only near where the similarity through the seeds puts it."""
    turn, _ = fit_similarity(*map(as_complex, _working_seeds(fixed, moving, seeds)))
    level = int(np.clip(_level_of(turn), -2 * SETTINGS.levels, 2 * SETTINGS.levels))
    fixed, moving = _at_level(fixed, moving, level) or (fixed, moving)
    turn, shift = fit_similarity(*map(as_complex, _working_seeds(fixed, moving, seeds)))
    gaps = np.abs((turn * as_complex(moving.nodes) + shift)[:, None] - as_complex(fixed.nodes))
    return correspond(
        fixed, moving, options, alpha, float(np.angle(turn)), gaps < SETTINGS.seed_reach
    )


def _near_seeds(
    fixed: Retina, moving: Retina, seeds: np.ndarray, options: Options, alpha: float
) -> Iterator[Correspondence]:
    """The matches near the seeds; failing those, the seeds alone."""
    found = match_near(fixed, moving, seeds, options, alpha)
    yield found
    moving_seeds, fixed_seeds = _working_seeds(found.fixed, found.moving, seeds)
    turn, shift = fit_similarity(as_complex(moving_seeds), as_complex(fixed_seeds))
    # Repeated, a seed weighs what a clicked point should: more than a sampled node.
    repeats = SETTINGS.min_inliers
    yield replace(
        found,
        fixed_points=fixed_seeds.repeat(repeats, axis=0),
        moving_points=moving_seeds.repeat(repeats, axis=0),
        consensus=Consensus(turn, shift, np.ones(repeats * len(seeds), bool)),
    )


def _working_seeds(
    fixed: Retina, moving: Retina, seeds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return moving.fundus.from_image(seeds[:, 2:]), fixed.fundus.from_image(seeds[:, :2])
