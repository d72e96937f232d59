"""From matched nodes to a measured spline: RANSAC for the pose, and then ICP on the centrelines."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.graphs.graph import Graph
from vision_gm.registration.alignment import INLIER_DISTANCE, Alignment, Matches
from vision_gm.registration.verdict.agreement import measure
from vision_gm.registration.verdict.local import LocalVerdict
from vision_gm.warping.grid import Grid, GridFit, Prior
from vision_gm.warping.icp import (
    IcpSettings,
    Samples,
    fit_nodes,
    fit_points,
    icp,
    pair_lines,
    sample_lines,
)
from vision_gm.warping.ransac import ransac
from vision_gm.warping.similarity import as_complex, fit_similarity

PRIORS = (
    Prior(),  # one camera
    Prior(affine=40, perspective=25, quadratic=6, radial=15, cubic=4, bending=4, rarity=2),
    Prior(affine=40, perspective=40, quadratic=15, radial=30, cubic=12, bending=10, rarity=4),
)
"""From the stiffest, to that of two widefield projections."""


class Effort(NamedTuple):
    """How large a spline is fitted, and for how long."""

    grid_side: int  # controls along each side of its grid
    priors: tuple[Prior, ...]
    icp: IcpSettings
    sample_spacing: int = 3  # through the centreline points
    most_samples: int = 10**6
    local_verdict: bool = True


FULL = Effort(10, PRIORS, IcpSettings())
ROUGH = Effort(
    4,
    (Prior(affine=40, perspective=20, quadratic=5, bending=4),),
    IcpSettings(node_rounds=4, rounds=((3.0, 3), (2.0, 3), (1.4, 2), (1.0, 2), (0.7, 1))),
    sample_spacing=2,
    most_samples=1200,
    local_verdict=False,
)
"""Enough to tell whether a pose deserves a full fit."""


@dataclass(frozen=True)
class FitSettings:
    """Lengths are working pixels."""

    max_scale_change: float = 1.45  # from the scale that the labels assumed
    least_inliers: int = 5


FIT = FitSettings()


def matches_of(
    fixed: Graph, moving: Graph, assignment: np.ndarray, alpha: float, objective: float
) -> Matches:
    rows = np.flatnonzero(assignment >= 0)
    columns = assignment[rows]
    rotations = np.exp(1j * (fixed._normal_angles[columns] - moving._normal_angles[rows]))
    points = fixed._points[columns], moving._points[rows]
    return Matches(fixed._lines, moving._lines, *points, rotations, alpha, objective)


def fit(matches: Matches, effort: Effort = FULL, start: GridFit | None = None) -> Alignment | None:
    """From `start`, or else from the matches that agree. None if too few do, or ICP collapses."""
    source, target = matches.moving_points, matches.fixed_points
    if start is None:
        inliers = ransac(
            as_complex(source),
            as_complex(target),
            matches.rotations,
            max_scale=FIT.max_scale_change,
            tolerance=INLIER_DISTANCE,
        )
        if inliers.sum() < FIT.least_inliers:
            return None
        start = spline_through(
            matches.fixed, matches.moving, source[inliers], target[inliers], effort
        )
    node_fit = fit_nodes(start, source, target, effort.icp)
    samples = _samples(start.grid, matches.moving, effort)
    line_fit = icp(node_fit, samples, matches.fixed.index, effort.icp)
    if _has_collapsed(line_fit):
        return None
    return _measured(matches, node_fit, line_fit, samples, effort)


def spline_through(
    fixed: Centrelines,
    moving: Centrelines,
    source: np.ndarray,
    target: np.ndarray,
    effort: Effort = FULL,
) -> GridFit:
    """Through roughly corresponding working points."""
    zoom = max(fixed.frame.zoom, moving.frame.zoom)
    grid = Grid.over(moving.frame.inside.shape, effort.grid_side, effort.priors, zoom)
    return fit_points(grid, source, target, effort.icp.node_noise)


def inverted(alignment: Alignment) -> Alignment:
    """The inverse warp. It keeps the measurements, and so the verdict."""
    old, forward = alignment.matches, alignment.line_fit
    matches = old._replace(
        fixed=old.moving,
        moving=old.fixed,
        fixed_points=old.moving_points,
        moving_points=old.fixed_points,
        rotations=old.rotations.conj(),
    )
    ties = alignment.overlap_points
    exact = FULL._replace(icp=replace(FULL.icp, node_noise=FULL.icp.last_scale))
    backward = spline_through(matches.fixed, matches.moving, forward(ties), ties, exact)
    node_fit = fit_nodes(backward, matches.moving_points, matches.fixed_points, FULL.icp)
    samples = _samples(backward.grid, matches.moving, FULL)
    new, fault = _measured(matches, node_fit, backward, samples, FULL), alignment.fault
    fault = None if fault is None else backward(fault[None])[0]
    return replace(new, agreement=alignment.agreement, fault=fault)


def _has_collapsed(fit: GridFit) -> bool:
    """From a wrong start, ICP can shrink the image to a spot on a line, where all of it agrees."""
    turn, _ = fit_similarity(as_complex(fit.grid.controls), as_complex(fit.values))
    return FIT.max_scale_change * abs(turn) < abs(fit.turn)


def _samples(grid: Grid, moving: Centrelines, effort: Effort) -> Samples:
    spacing = max(len(moving.points) // effort.most_samples, effort.sample_spacing)
    return sample_lines(grid, moving.points, moving.normals, spacing)


def _measured(
    matches: Matches, node_fit: GridFit, line_fit: GridFit, samples: Samples, effort: Effort
) -> Alignment:
    fixed, moving, local = matches.fixed, matches.moving, None
    if effort.local_verdict:
        local = LocalVerdict(line_fit, samples, fixed, moving)
        # Lines that met by chance must neither bend the warp nor make it seem sure.
        agreeing, scale = samples.where(local.agreeing), effort.icp.last_scale
        line_fit = line_fit.refitted(pair_lines(line_fit, agreeing, fixed.index, scale, effort.icp))
    agreement = measure(line_fit, samples, fixed, moving)
    return Alignment(matches, node_fit, line_fit, agreement, local, local.fault if local else None)
