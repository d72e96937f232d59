"""Robust fitting of the grid spline: first to matched nodes, then to whole centrelines by ICP.

Registration calls `fit_points` on the inliers of RANSAC, then `fit_nodes` on all matches, and then
`icp` (iterative closest points). All lengths are in working pixels.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vision_gm.contours.centrelines import LineIndex, find_nearest_parallel
from vision_gm.similarity import as_complex, as_rows, fit_similarity
from vision_gm.warping.grid_spline import (
    Grid,
    GridFit,
    NormalEquations,
    fit_grid,
    line_equations,
    point_equations,
)


@dataclass(frozen=True)
class IcpSettings:
    """The schedule and the noise model of a robust fit. Lengths are in working pixels."""

    # The standard deviation between matched nodes. Each image's nodes are sampled independently,
    # so even right matches do not coincide.
    node_noise: float = 6.0
    node_rounds: int = 3
    # For each round of ICP, the scale of its robust weights and its stride through the samples.
    rounds: tuple[tuple[float, int], ...] = (
        (3.0, 5), (2.0, 5), (1.4, 4), (1.0, 3), (0.7, 2), (0.5, 1),
    )  # fmt: skip
    last_scale: float = 0.4  # the robust scale of the final refit, to the regions that agree
    correlation_length: float = 12.0  # Points this near along a vessel share their error.
    max_sigma: float = 6.0  # A point with a larger standard deviation waits for a later round.
    min_cosine: float = 0.9  # the least cosine between the directions of corresponding points


class LineSamples(NamedTuple):
    """Every `spacing`-th moving centreline point, with its normal and its row of a grid's basis."""

    points: np.ndarray
    normals: np.ndarray
    basis: np.ndarray
    spacing: int

    def every(self, stride: int) -> "LineSamples":
        """Return every `stride`-th sample, with the spacing increased to match."""
        return self.where(slice(None, None, stride))._replace(spacing=self.spacing * stride)

    def where(self, chosen: np.ndarray | slice) -> "LineSamples":
        """Return the samples that a mask, indices or a slice select. The spacing is kept."""
        return LineSamples(
            self.points[chosen], self.normals[chosen], self.basis[chosen], self.spacing
        )


def sample_lines(grid: Grid, points: np.ndarray, normals: np.ndarray, spacing: int) -> LineSamples:
    """Return every `spacing`-th moving centreline point, with its normal and its spline basis.

    The basis is the row that interpolates the displacements of the `grid`'s control points to that
    point.
    """
    sampled = points[::spacing]
    return LineSamples(sampled, normals[::spacing], grid.basis(sampled), spacing)


def rotate_normals(normals: np.ndarray, scaled_rotation: complex) -> np.ndarray:
    """Rotate (n, 2) vectors by the angle of a complex number, and keep their lengths."""
    return as_rows(as_complex(normals) * (scaled_rotation / abs(scaled_rotation)))


def fit_points(grid: Grid, moving: np.ndarray, fixed: np.ndarray, noise: float) -> GridFit:
    """Fit a similarity and a grid spline to (n, 2) correspondences that have no outliers.

    `noise` is the standard deviation of each correspondence, in px.
    """
    scaled_rotation, shift = fit_similarity(as_complex(moving), as_complex(fixed))
    displacements = fixed - as_rows(scaled_rotation * as_complex(moving) + shift)
    weights = np.full(len(moving), noise**-2)
    equations = point_equations(grid.basis(moving), displacements, weights)
    return fit_grid(grid, scaled_rotation, shift, equations)


def fit_nodes(
    fit: GridFit,
    moving: np.ndarray,
    fixed: np.ndarray,
    settings: IcpSettings,
) -> GridFit:
    """Refit repeatedly to those (n, 2) matched nodes that agree with the fit so far.

    A match agrees if its residual is within the noise and the fit's local uncertainty. So the set
    of inliers grows outwards from the region where the fit is already certain. `settings` give the
    noise and the most rounds. Refitting stops early if the inliers do not change, or are fewer than
    three.
    """
    basis, noise = fit.grid.basis(moving), settings.node_noise
    displacements = fixed - fit.apply_similarity(moving)
    inliers = np.zeros(len(moving), bool)
    for _ in range(settings.node_rounds):
        residuals = np.linalg.norm(basis @ fit.displacements - displacements, axis=1)
        near = residuals < 2 * np.hypot(noise, fit.sigma(moving).clip(max=1.5 * noise))
        if near.sum() < 3 or np.array_equal(near, inliers):
            break
        inliers = near
        fit = fit.refit(point_equations(basis, displacements, inliers / noise**2))
    return fit


def icp(
    fit: GridFit,
    samples: LineSamples,
    fixed: LineIndex,
    settings: IcpSettings,
) -> GridFit:
    """Refine a fit so that the moving samples lie on the fixed centrelines.

    This is iterative closest points with point-to-line distances (Chen and Medioni, 1992). Each
    point's search radius grows with the fit's uncertainty there, and very uncertain points wait. So
    the alignment grows outwards from the matches, and is not dragged by guesses far from them.
    `settings` give each round's expected residual and its stride through the samples.
    """
    for scale, stride in settings.rounds:
        equations = closest_line_equations(fit, samples.every(stride), fixed, scale, settings)
        fit = fit.refit(equations)
    return fit


def closest_line_equations(
    fit: GridFit, samples: LineSamples, fixed: LineIndex, scale: float, settings: IcpSettings
) -> NormalEquations:
    """Return the normal equations of one ICP step, which pull samples onto the fixed centrelines.

    Each sample is warped by `fit`, and paired with the nearest fixed point of a similar direction.
    `scale` is the residual, in px, that is expected where the fit is certain. Pairs with much
    larger residuals get little weight. `settings` limit how uncertain a sample may be, and how far
    the directions may differ.
    """
    mapped, sigma = fit(samples.points, samples.basis), fit.sigma(samples.points)
    spread = np.hypot(scale, sigma)
    radii = np.where(sigma < settings.max_sigma, 3 * spread + 0.5, 0.0).astype(float)
    normals = rotate_normals(samples.normals, fit.scaled_rotation)
    partner = find_nearest_parallel(fixed, mapped, normals, radii, settings.min_cosine)
    used = np.flatnonzero(partner >= 0)
    fixed_normals, targets = fixed.normals[partner[used]], fixed.points[partner[used]]
    residuals = np.einsum("ij,ij->i", targets - mapped[used], fixed_normals)
    robust_weights = (1 + (residuals / spread[used]) ** 2 / 4) ** -2
    # Close samples share their error, so each counts as only a fraction of a measurement.
    independence = min(samples.spacing / settings.correlation_length, 1)
    weights = robust_weights / spread[used] ** 2 * independence
    displacements = targets - fit.apply_similarity(samples.points[used])
    distances = np.einsum("ij,ij->i", displacements, fixed_normals)
    return line_equations(samples.basis[used], fixed_normals, distances, weights)
