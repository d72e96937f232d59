"""Robust fitting of the grid spline: first to matched nodes, then to whole centrelines by ICP."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vision_gm.contours.line_index import Lines, nearest_alike
from vision_gm.warping.grid import (
    Equations,
    Grid,
    GridFit,
    fit_grid,
    line_equations,
    point_equations,
)
from vision_gm.warping.similarity import as_complex, as_rows, fit_similarity


@dataclass(frozen=True)
class IcpSettings:
    """Lengths are working pixels."""

    node_noise: float = 6.0  # nodes are sampled apart in each image, so partners do not coincide
    node_rounds: int = 3
    # Each round's robust scale, and the stride through the samples that it uses.
    rounds: tuple[tuple[float, int], ...] = (
        (3.0, 5), (2.0, 5), (1.4, 4), (1.0, 3), (0.7, 2), (0.5, 1),
    )  # fmt: skip
    last_scale: float = 0.4
    correlation_length: float = 12.0  # points this near along a vessel share their error
    max_sigma: float = 6.0  # points less sure than this wait for a later round
    min_cosine: float = 0.9  # between the directions of paired points


class Samples(NamedTuple):
    """Every `spacing`-th moving centreline point, with its normal and its row of a grid's basis."""

    points: np.ndarray
    normals: np.ndarray
    basis: np.ndarray
    spacing: int

    def every(self, stride: int) -> "Samples":
        return self.where(slice(None, None, stride))._replace(spacing=self.spacing * stride)

    def where(self, chosen: np.ndarray | slice) -> "Samples":
        return Samples(self.points[chosen], self.normals[chosen], self.basis[chosen], self.spacing)


def sample_lines(grid: Grid, points: np.ndarray, normals: np.ndarray, spacing: int) -> Samples:
    return Samples(points[::spacing], normals[::spacing], grid.basis(points[::spacing]), spacing)


def turned(normals: np.ndarray, turn: complex) -> np.ndarray:
    return as_rows(as_complex(normals) * (turn / abs(turn)))


def fit_points(grid: Grid, moving: np.ndarray, fixed: np.ndarray, noise: float) -> GridFit:
    """The fit through corresponding points that are all taken to be right."""
    turn, shift = fit_similarity(as_complex(moving), as_complex(fixed))
    displacements = fixed - as_rows(turn * as_complex(moving) + shift)
    weights = np.full(len(moving), noise**-2)
    return fit_grid(grid, turn, shift, point_equations(grid.basis(moving), displacements, weights))


def fit_nodes(
    fit: GridFit,
    moving: np.ndarray,
    fixed: np.ndarray,
    settings: IcpSettings,
) -> GridFit:
    """Bend a fit outwards, to take in the matches that lie within its uncertainty."""
    basis, noise = fit.grid.basis(moving), settings.node_noise
    displacements, inliers = fixed - fit.rigid(moving), np.zeros(len(moving), bool)
    for _ in range(settings.node_rounds):
        misses = np.linalg.norm(basis @ fit.displacements - displacements, axis=1)
        near = misses < 2 * np.hypot(noise, fit.sigma(moving).clip(max=1.5 * noise))
        if near.sum() < 3 or np.array_equal(near, inliers):
            break
        inliers = near
        fit = fit.refitted(point_equations(basis, displacements, inliers / noise**2))
    return fit


def icp(
    fit: GridFit,
    samples: Samples,
    fixed: Lines,
    settings: IcpSettings,
) -> GridFit:
    """Iterative closest points, with point-to-line distances (Chen and Medioni, 1992).

    A point searches as far as the fit is unsure of it, so the alignment grows outwards from the
    matches and is not dragged by guesses far from them.
    """
    for scale, stride in settings.rounds:
        fit = fit.refitted(pair_lines(fit, samples.every(stride), fixed, scale, settings))
    return fit


def pair_lines(
    fit: GridFit, samples: Samples, fixed: Lines, scale: float, settings: IcpSettings
) -> Equations:
    """That each sample lies on the fixed centreline nearest to where the fit puts it."""
    mapped, sigma = fit(samples.points, samples.basis), fit.sigma(samples.points)
    spread = np.hypot(scale, sigma)
    radii = np.where(sigma < settings.max_sigma, 3 * spread + 0.5, 0.0).astype(float)
    normals = turned(samples.normals, fit.turn)
    partner = nearest_alike(fixed, mapped, normals, radii, settings.min_cosine)
    used = np.flatnonzero(partner >= 0)
    across, targets = fixed.normals[partner[used]], fixed.points[partner[used]]
    misses = np.einsum("ij,ij->i", targets - mapped[used], across)
    trust = (1 + (misses / spread[used]) ** 2 / 4) ** -2
    weights = trust / spread[used] ** 2 * min(samples.spacing / settings.correlation_length, 1)
    distances = np.einsum("ij,ij->i", targets - fit.rigid(samples.points[used]), across)
    return line_equations(samples.basis[used], across, distances, weights)
