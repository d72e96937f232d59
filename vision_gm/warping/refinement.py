"""Robust fitting of the grid spline: first to matched nodes, then to whole centrelines."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.warping.consensus import Consensus, as_complex, as_rows
from vision_gm.warping.grid import Grid, GridFit, fit_grid, line_equations, point_equations


@dataclass(frozen=True)
class RefinementSettings:
    """Lengths are working pixels."""

    node_noise: float = 6.0  # nodes are sampled apart in each image, so partners do not coincide
    # Each round's robust scale, and the stride through the centreline points that it uses.
    rounds: tuple[tuple[float, int], ...] = (
        (3.0, 15), (2.0, 15), (1.4, 12), (1.0, 9), (0.7, 6), (0.5, 3), (0.4, 3),
    )  # fmt: skip
    correlation_length: float = 12.0  # points this near along a vessel share their error
    max_doubt: float = 6.0  # points less sure than this wait for a later round
    min_cosine: float = 0.9  # between the directions of paired points


class Lines(NamedTuple):
    """Centreline points and normals, and a raster of their indices (-1 between them)."""

    points: np.ndarray
    normals: np.ndarray
    raster: np.ndarray


def index_lines(points: np.ndarray, normals: np.ndarray, shape: tuple[int, ...]) -> Lines:
    raster = np.full(shape, -1, np.int32)
    columns, rows = np.rint(points).astype(int).T
    raster[rows, columns] = np.arange(len(points))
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


def fit_nodes(
    grid: Grid, moving: np.ndarray, fixed: np.ndarray, consensus: Consensus, noise: float
) -> GridFit:
    """Bend the consensus to take in the matches that curvature had kept out of it."""
    turn, shift, inliers = consensus
    basis = grid.basis(moving)
    displacements = fixed - as_rows(turn * as_complex(moving) + shift)
    for _ in range(3):
        weights = inliers / noise**2
        fit = fit_grid(grid, turn, shift, *point_equations(basis, displacements, weights))
        misses = np.linalg.norm(basis @ fit.displacements - displacements, axis=1)
        inliers = misses < 2 * np.hypot(noise, fit.doubt(basis).clip(max=noise))
    return fit


def fit_lines(
    fit: GridFit,
    points: np.ndarray,
    normals: np.ndarray,
    fixed: Lines,
    settings: RefinementSettings,
) -> GridFit:
    """Pull the moving centrelines onto the fixed ones, by point-to-line least squares.

    A point searches as far as the fit is unsure of it, so the alignment grows outwards from the
    matches and is not dragged by guesses far from them.
    """
    finest = min(stride for _, stride in settings.rounds)
    points, normals = points[::finest], turned(normals[::finest], fit.turn)
    whole_basis = fit.grid.basis(points).astype(np.float32)
    whole_rigid = as_rows(fit.turn * as_complex(points) + fit.shift)
    for scale, stride in settings.rounds:
        every = slice(None, None, stride // finest)
        basis, rigid = whole_basis[every], whole_rigid[every]
        mapped = rigid + basis @ fit.displacements.astype(np.float32)
        doubt = fit.doubt(basis)
        spread = np.hypot(scale, doubt)
        radii = np.where(doubt < settings.max_doubt, 3 * spread + 0.5, 0.0).astype(float)
        partner = nearest_alike(fixed, mapped, normals[every].copy(), radii, settings.min_cosine)
        used = np.flatnonzero(partner >= 0)
        across, targets = fixed.normals[partner[used]], fixed.points[partner[used]]
        misses = np.einsum("ij,ij->i", targets - mapped[used], across)
        trust = (1 + (misses / spread[used]) ** 2 / 4) ** -2
        weights = trust / spread[used] ** 2 * min(stride / settings.correlation_length, 1)
        distances = np.einsum("ij,ij->i", targets - rigid[used], across)
        equations = line_equations(basis[used], across, distances, weights)
        fit = fit_grid(fit.grid, fit.turn, fit.shift, *equations)
    return fit
