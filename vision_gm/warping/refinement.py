"""Robust fitting of the grid spline: first to matched nodes, then to whole centrelines."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.warping.consensus import as_complex, as_rows, fit_similarity
from vision_gm.warping.grid import (
    Equations,
    Grid,
    GridFit,
    Prior,
    fit_grid,
    line_equations,
    point_equations,
)


@dataclass(frozen=True)
class RefinementSettings:
    """Lengths are working pixels."""

    node_noise: float = 6.0  # nodes are sampled apart in each image, so partners do not coincide
    node_rounds: int = 3
    # Each round's robust scale, and the stride through the samples that it uses.
    rounds: tuple[tuple[float, int], ...] = (
        (3.0, 5), (2.0, 5), (1.4, 4), (1.0, 3), (0.7, 2), (0.5, 1),
    )  # fmt: skip
    last_scale: float = 0.4
    correlation_length: float = 12.0  # points this near along a vessel share their error
    max_doubt: float = 6.0  # points less sure than this wait for a later round
    min_cosine: float = 0.9  # between the directions of paired points


class Lines(NamedTuple):
    """Centreline points and normals, and a raster of their indices (-1 between them)."""

    points: np.ndarray
    normals: np.ndarray
    raster: np.ndarray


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


def index_lines(points: np.ndarray, normals: np.ndarray, shape: tuple[int, ...]) -> Lines:
    raster = np.full(shape, -1, np.int32)
    columns, rows = np.rint(points).astype(int).T
    raster[rows.clip(0, shape[0] - 1), columns.clip(0, shape[1] - 1)] = np.arange(len(points))
    return Lines(np.ascontiguousarray(points), np.ascontiguousarray(normals), raster)


@kernel
def nearest_alike(
    lines: Lines, points: np.ndarray, normals: np.ndarray, radii: np.ndarray, min_cosine: float
) -> np.ndarray:
    """For each point, the nearest point of `lines` within its radius that runs the same way."""
    height, width = lines.raster.shape
    found = np.full(len(points), -1)
    for i in range(len(points)):
        x, y, radius = points[i, 0], points[i, 1], radii[i]
        best = radius * radius
        if not (-radius < x < width + radius and -radius < y < height + radius):
            continue
        for row in range(max(int(y - radius + 0.5), 0), min(int(y + radius + 1.5), height)):
            for column in range(max(int(x - radius + 0.5), 0), min(int(x + radius + 1.5), width)):
                k = lines.raster[row, column]
                if k >= 0:
                    squared = (lines.points[k, 0] - x) ** 2 + (lines.points[k, 1] - y) ** 2
                    cosine = lines.normals[k, 0] * normals[i, 0]
                    cosine += lines.normals[k, 1] * normals[i, 1]
                    if squared < best and abs(cosine) > min_cosine:
                        best, found[i] = squared, k
    return found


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
    settings: RefinementSettings,
    priors: tuple[Prior, ...] = (),
) -> tuple[GridFit, np.ndarray]:
    """Bend a fit outwards to take in the matches within its doubt. Also say which those are."""
    basis, noise = fit.grid.basis(moving), settings.node_noise
    displacements, inliers = fixed - fit.rigid(moving), np.zeros(len(moving), bool)
    for _ in range(settings.node_rounds):
        misses = np.linalg.norm(basis @ fit.displacements - displacements, axis=1)
        near = misses < 2 * np.hypot(noise, fit.doubt(moving).clip(max=1.5 * noise))
        if near.sum() < 3 or np.array_equal(near, inliers):
            break
        inliers = near
        fit = fit.refitted(point_equations(basis, displacements, inliers / noise**2), priors)
    return fit, inliers


def fit_lines(
    fit: GridFit,
    samples: Samples,
    fixed: Lines,
    settings: RefinementSettings,
    priors: tuple[Prior, ...] = (),
) -> GridFit:
    """Pull the moving centrelines onto the fixed ones, by point-to-line least squares.

    A point searches as far as the fit is unsure of it, so the alignment grows outwards from the
    matches and is not dragged by guesses far from them.
    """
    for scale, stride in settings.rounds:
        fit = fit.refitted(pair_lines(fit, samples.every(stride), fixed, scale, settings), priors)
    return fit


def pair_lines(
    fit: GridFit, samples: Samples, fixed: Lines, scale: float, settings: RefinementSettings
) -> Equations:
    """That each sample lies on the fixed centreline nearest to where the fit puts it."""
    mapped, doubt = fit(samples.points, samples.basis), fit.doubt(samples.points)
    spread = np.hypot(scale, doubt)
    radii = np.where(doubt < settings.max_doubt, 3 * spread + 0.5, 0.0).astype(float)
    normals = turned(samples.normals, fit.turn)
    partner = nearest_alike(fixed, mapped, normals, radii, settings.min_cosine)
    used = np.flatnonzero(partner >= 0)
    across, targets = fixed.normals[partner[used]], fixed.points[partner[used]]
    misses = np.einsum("ij,ij->i", targets - mapped[used], across)
    trust = (1 + (misses / spread[used]) ** 2 / 4) ** -2
    weights = trust / spread[used] ** 2 * min(samples.spacing / settings.correlation_length, 1)
    distances = np.einsum("ij,ij->i", targets - fit.rigid(samples.points[used]), across)
    return line_equations(samples.basis[used], across, distances, weights)
