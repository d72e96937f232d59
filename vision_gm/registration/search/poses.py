"""Finding the rough pose: the views that are matched, cheapest and likeliest first.

Trials are yielded lazily, so the caller pays only until a pose is confirmed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from vision_gm.contours.retina.frame import MIRROR
from vision_gm.registration.options import Options
from vision_gm.registration.retina import NODES, Retina
from vision_gm.registration.search.correspondence import correspond
from vision_gm.registration.search.settings import MATCHING, POSES
from vision_gm.registration.verdict.agreement import measure
from vision_gm.warping.grid import Grid
from vision_gm.warping.refinement import fit_lines, fit_nodes, fit_points, sample_lines


@dataclass(frozen=True, eq=False)
class Pose:
    """Roughly corresponding points, and the tracings that showed them."""

    ties: np.ndarray  # rows of (x_fixed, y_fixed, x_moving, y_moving), in the original images
    bright: tuple[bool | None, bool | None] = (None, None)  # each image's polarity, if known
    level: int = 0  # at which the larger field was traced
    mirrored: bool = False
    evidence: float = 0.0
    faint: bool = False  # whether the images are to be smoothed along their lines first


@dataclass(frozen=True)
class Trial:
    """Two views to match. The one with the smaller field is the one that is adapted."""

    apart: int = 0  # levels by which the moving image is the more magnified; the fixed, if negative
    level: int = 0  # of the larger field
    upright: bool = False
    tilt: float | None = None  # the direction of a stretch, in degrees
    mirrored: bool = False


def trials(fixed: Retina, moving: Retina) -> Iterator[Trial]:
    """Any angle and scale; upright; stretched; coarser; and last, mirrored."""
    scales = [
        Trial(apart, level_for(apart, fixed, moving))
        for apart in sorted(range(-POSES.levels, POSES.levels + 1), key=abs)
    ]
    yield from scales
    # In a dense mesh the lines' own directions are unsure, and only upright labels will do.
    yield from (replace(t, upright=True) for t in scales[1 : 2 * POSES.upright_levels + 1])
    for tilts, most in (((0, 90), POSES.tilted_levels), ((45, 135), POSES.sheared_levels)):
        yield from (Trial(t.apart, 1, tilt=tilt) for t in scales[: 2 * most + 1] for tilt in tilts)
    # Noise, blur and compression leave only the wide vessels, which a smaller tracing finds.
    yield from (Trial(0, k, upright) for k in POSES.coarse_levels for upright in (True, False))
    for trial in scales[: 2 * POSES.mirrored_levels + 1]:
        level = 1 if abs(trial.apart) < POSES.small_from else 0
        yield replace(trial, level=level, mirrored=True)


def level_for(apart: int, fixed: Retina, moving: Retina) -> int:
    """A small field holds few wide vessels, so it is sought among the thin ones too."""
    detailed = (fixed if apart > 0 else moving).fundus.detail > POSES.least_detail
    return POSES.fine_level if detailed and abs(apart) >= POSES.small_from else 0


def poses(
    fixed: Retina, moving: Retina, trial: Trial, options: Options, alpha: float
) -> Iterator[Pose]:
    """Match the trial's views, and try a small spline on each set of matches that agree."""
    swapped = trial.apart < 0
    views = _views(fixed, moving, trial)
    bright = views[0].centrelines.bright, views[1].centrelines.bright
    large, small = views[::-1] if swapped else views
    if not (len(large.centrelines.points) and len(small.centrelines.points)):
        return
    spacing = POSES.small_spacing if small.frame.zoom < 0.5 else NODES.node_spacing
    small = small.transformed(_distortion(trial), spacing)
    if not (large.has_vessels and small.has_vessels):
        return
    found = correspond(large, small, options, alpha, 0.0 if trial.upright else None)
    shape, lines = small.frame.inside.shape, small.centrelines
    grid = Grid.over(shape, POSES.trial_side, (POSES.trial_prior,), large.frame.zoom)
    spacing = max(len(lines.points) // POSES.trial_samples, 2)
    samples = sample_lines(grid, lines.points, lines.normals, spacing)
    for chosen in found.agreeing(2):
        source, target = found.moving_points, found.fixed_points
        fit = fit_points(grid, source[chosen], target[chosen], POSES.trial.node_noise)
        fit, inliers = fit_nodes(fit, source, target, POSES.trial)
        fit = fit_lines(fit, samples, large.lines, POSES.trial)
        if inliers.sum() >= MATCHING.min_inliers:
            ties = [
                large.frame.to_image(fit(source[inliers])),
                small.frame.to_image(source[inliers]),
            ]
            evidence = measure(fit, samples, large, small).evidence
            yield Pose(
                np.hstack(ties[::-1] if swapped else ties),
                bright,
                trial.level,
                trial.mirrored,
                evidence,
            )


def _views(fixed: Retina, moving: Retina, trial: Trial) -> list[Retina]:
    views = []
    for retina, apart in ((fixed, -trial.apart), (moving, trial.apart)):
        level = trial.level + max(apart, 0)
        # The vessels of a small field are too wide at the working scale to show their polarity.
        judged = retina.level(level) if apart >= POSES.small_from else retina
        views.append(retina.level(level, judged.centrelines.bright))
    return views


def _distortion(trial: Trial) -> np.ndarray:
    linear = MIRROR if trial.mirrored else np.eye(2)
    if trial.tilt is None:
        return linear
    cosine, sine = np.cos(np.radians(trial.tilt)), np.sin(np.radians(trial.tilt))
    turn = np.array([[cosine, sine], [-sine, cosine]])
    return turn.T @ np.diag(POSES.tilt ** np.array([0.5, -0.5])) @ turn @ linear
