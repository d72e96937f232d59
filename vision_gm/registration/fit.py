"""Fit a spline to matched nodes, and measure it: RANSAC finds the pose, and ICP refines it.

The search calls `fit` once for each attempt, and so does `align`. Lengths are working pixels.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.graphs.graph import Graph
from vision_gm.registration.alignment import INLIER_DISTANCE, Alignment, Matches
from vision_gm.registration.verdict.agreement import measure_agreement
from vision_gm.registration.verdict.local_verdict import LocalVerdict
from vision_gm.similarity import as_complex, fit_similarity
from vision_gm.warping.grid_spline import Grid, GridFit, Prior
from vision_gm.warping.icp import (
    IcpSettings,
    LineSamples,
    closest_line_equations,
    fit_nodes,
    fit_points,
    icp,
    sample_lines,
)
from vision_gm.warping.ransac import ransac

# The priors on the warp, from the stiffest to that of two widefield projections.
PRIORS = (
    Prior(),  # one camera
    Prior(
        affine=40, perspective=25, quadratic=6, radial=15, cubic=4, bending=4, negative_log_odds=2
    ),
    Prior(
        affine=40,
        perspective=40,
        quadratic=15,
        radial=30,
        cubic=12,
        bending=10,
        negative_log_odds=4,
    ),
)

_MAX_SCALE_CHANGE = 1.45  # the largest factor of scale that a fit may find between two tracings
_MIN_INLIERS = 5


class Effort(NamedTuple):
    """How large a spline is fitted, for how many rounds, and how thoroughly it is measured."""

    grid_side: int  # the number of control points along each side of its grid
    priors: tuple[Prior, ...]
    icp: IcpSettings
    sample_spacing: int = 3  # the least stride through the centreline points
    max_samples: int = 10**6  # the approximate limit on samples, which the stride grows to meet
    local_verdict: bool = True  # whether disputed regions are sought


FULL_EFFORT = Effort(grid_side=10, priors=PRIORS, icp=IcpSettings())

# A pose-only fit, which the manual calls rough, is a small and quick spline. It cannot be accepted,
# but shows whether a pose deserves a full fit.
POSE_ONLY_EFFORT = Effort(
    grid_side=4,
    priors=(Prior(affine=40, perspective=20, quadratic=5, bending=4),),
    icp=IcpSettings(node_rounds=4, rounds=((3.0, 3), (2.0, 3), (1.4, 2), (1.0, 2), (0.7, 1))),
    sample_spacing=2,
    max_samples=1200,
    local_verdict=False,
)


def collect_matches(
    fixed: Graph, moving: Graph, assignment: np.ndarray, alpha: float, objective: float
) -> Matches:
    """Return the positions of the matched nodes, and the rotation between their centrelines.

    `assignment` gives each moving node's fixed node, or -1. `alpha` and `objective` describe the
    matching, and are only recorded.
    """
    target, source = fixed.internal, moving.internal
    rows = np.flatnonzero(assignment >= 0)
    columns = assignment[rows]
    return Matches(
        fixed=target.lines,
        moving=source.lines,
        fixed_points=target.points[columns],
        moving_points=source.points[rows],
        rotations=np.exp(1j * (target.normal_angles[columns] - source.normal_angles[rows])),
        alpha=alpha,
        objective=objective,
    )


def fit(
    matches: Matches, effort: Effort = FULL_EFFORT, start: GridFit | None = None
) -> Alignment | None:
    """Fit a spline to the matched nodes, refine it by ICP on the centrelines, and measure it.

    It begins from the spline `start`, or else from the matches on which RANSAC agrees, at roughly
    equal scale. The result is None if RANSAC finds too few, or if ICP collapses the image. `effort`
    sets the size of the spline's control grid, the ICP settings, and whether the overlap is
    searched for regions where the vessels conflict, which the final spline then ignores.
    """
    source, target = matches.moving_points, matches.fixed_points
    if start is None:
        inliers = ransac(
            as_complex(source),
            as_complex(target),
            matches.rotations,
            max_scale=_MAX_SCALE_CHANGE,
            tolerance=INLIER_DISTANCE,
        )
        if inliers.sum() < _MIN_INLIERS:
            return None
        start = fit_through_points(
            matches.fixed, matches.moving, source[inliers], target[inliers], effort
        )
    node_fit = fit_nodes(start, source, target, effort.icp)
    samples = _sample_moving_lines(start.grid, matches.moving, effort)
    line_fit = icp(node_fit, samples, matches.fixed.index, effort.icp)
    if _has_collapsed(line_fit):
        return None
    return _measure_fit(matches, node_fit, line_fit, samples, effort)


def fit_through_points(
    fixed: Centrelines,
    moving: Centrelines,
    moving_points: np.ndarray,
    fixed_points: np.ndarray,
    effort: Effort = FULL_EFFORT,
) -> GridFit:
    """Return a smooth spline that takes `moving_points` near to `fixed_points`.

    The points are in the working pixels of the tracings `moving` and `fixed`. `effort` sets the
    size of the control grid, the priors on bending, and the noise that is allowed in the points.
    """
    zoom = max(fixed.frame.zoom, moving.frame.zoom)
    grid = Grid.over(moving.frame.inside.shape, effort.grid_side, effort.priors, zoom)
    return fit_points(grid, moving_points, fixed_points, effort.icp.node_noise)


def invert_alignment(alignment: Alignment) -> Alignment:
    """Return the alignment in the opposite direction, with fixed and moving exchanged.

    A new spline is fitted through the original's points, reversed. So that the verdict stays the
    same, the result keeps the original's measured agreement of the centrelines. The centre of any
    region that ruled the warp out is mapped into the new fixed image.
    """
    original = alignment.matches
    matches = original._replace(
        fixed=original.moving,
        moving=original.fixed,
        fixed_points=original.moving_points,
        moving_points=original.fixed_points,
        rotations=original.rotations.conj(),
    )
    points = alignment.overlap_points
    settings = FULL_EFFORT.icp
    exact_effort = FULL_EFFORT._replace(icp=replace(settings, node_noise=settings.last_scale))
    backward = fit_through_points(
        matches.fixed, matches.moving, alignment.line_fit(points), points, exact_effort
    )
    node_fit = fit_nodes(backward, matches.moving_points, matches.fixed_points, settings)
    samples = _sample_moving_lines(backward.grid, matches.moving, FULL_EFFORT)
    inverse = _measure_fit(matches, node_fit, backward, samples, FULL_EFFORT)
    dispute_centre = alignment.dispute_centre
    if dispute_centre is not None:
        dispute_centre = backward(dispute_centre[None])[0]
    return replace(inverse, agreement=alignment.agreement, dispute_centre=dispute_centre)


def _has_collapsed(fit: GridFit) -> bool:
    """Return whether ICP has shrunk the image far below the scale at which it started.

    From a wrong start, ICP can shrink the image to a spot on one line, where all of it agrees.
    """
    final_similarity, _ = fit_similarity(as_complex(fit.grid.controls), as_complex(fit.values))
    return _MAX_SCALE_CHANGE * abs(final_similarity) < abs(fit.scaled_rotation)


def _sample_moving_lines(grid: Grid, moving: Centrelines, effort: Effort) -> LineSamples:
    """Return the evenly spaced points of the moving centrelines that ICP and the verdict use.

    They come with their interpolation weights on the spline's control `grid`. `effort` sets the
    least stride between them, and their approximate largest number.
    """
    spacing = max(len(moving.points) // effort.max_samples, effort.sample_spacing)
    return sample_lines(grid, moving.points, moving.normals, spacing)


def _measure_fit(
    matches: Matches, node_fit: GridFit, line_fit: GridFit, samples: LineSamples, effort: Effort
) -> Alignment:
    """Measure how the centrelines agree under `line_fit`, and return it as an `Alignment`.

    `line_fit` is the spline after ICP, and is measured at the moving centreline's `samples`. If
    `effort.local_verdict` is set, it is first refitted to the regions where the vessels agree. The
    matched nodes and `node_fit`, the spline before ICP, are only stored in the result.
    """
    fixed, moving = matches.fixed, matches.moving
    local = None
    if effort.local_verdict:
        local = LocalVerdict(line_fit, samples, fixed, moving)
        # Lines that met by chance must neither bend the warp nor make it seem sure.
        agreeing = samples.where(local.agreeing)
        equations = closest_line_equations(
            line_fit, agreeing, fixed.index, effort.icp.last_scale, effort.icp
        )
        line_fit = line_fit.refit(equations)
    agreement = measure_agreement(line_fit, samples, fixed, moving)
    dispute_centre = local.dispute_centre if local else None
    return Alignment(matches, node_fit, line_fit, agreement, local, dispute_centre)
