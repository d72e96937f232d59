"""Whether a fitted warp is right, judged by how the two sets of centrelines agree under it."""

from dataclasses import dataclass

import numpy as np

from vision_gm.registration.retina import Retina
from vision_gm.warping.consensus import as_complex, as_rows
from vision_gm.warping.grid import GridFit
from vision_gm.warping.refinement import Lines, nearest_alike, turned


@dataclass(frozen=True)
class VerdictSettings:
    """Lengths are working pixels."""

    stride: int = 4  # through the moving centreline points
    reach: float = 2.5  # within which a point looks for the other image's centreline
    tolerance: float = 1.2  # within which it agrees with it
    min_cosine: float = 0.94
    decoy_shift: float = 11.0
    # A spline can bend unrelated lines together, and the more so the less there is of them.
    # Agreement must beat chance by bar + bar_slope / sqrt(length).
    bar: float = 0.10
    bar_slope: float = 10.0
    seeded_bar: float = 0.7  # share of that which is asked where seeds have left no pose to choose
    max_stretch: float = 1.8  # of any cell of the grid, either way, against the similarity


VERDICT = VerdictSettings()


@dataclass(frozen=True)
class Quality:
    """Lengths are working pixels."""

    overlap: float  # share of the moving centreline that lands in the fixed field of view
    length: float  # of the centreline there, in the image that has less
    agreement: float  # share of that length that lies on a centreline of the other image
    chance: float  # the agreement once the warp is shifted off
    residual: float  # median distance between paired centrelines
    doubt: float  # mean standard deviation of the warp over the overlap
    stretch: float  # the most that the warp stretches or squeezes; infinite if it folds

    @property
    def evidence(self) -> float:
        """How far the agreement beats chance, as a multiple of what acceptance needs."""
        if self.stretch > VERDICT.max_stretch:
            return 0.0
        bar = VERDICT.bar + VERDICT.bar_slope / np.sqrt(max(self.length, 1))
        return float(max(self.agreement - self.chance, 0) / bar)


def measure(fit: GridFit, fixed: Retina, moving: Retina) -> Quality:
    points = moving.centrelines.points[:: VERDICT.stride]
    basis = fit.grid.basis(points)
    mapped = as_rows(fit.turn * as_complex(points) + fit.shift) + basis @ fit.displacements
    shared = fixed.fundus.contains(mapped)
    mapped = mapped[shared]
    normals = turned(moving.centrelines.normals[:: VERDICT.stride][shared], fit.turn)
    back = as_rows((as_complex(fixed.centrelines.points) - fit.shift) / fit.turn)
    length = float(min(len(mapped) * VERDICT.stride, moving.fundus.contains(back).sum()))

    distances = _distances(fixed.lines, mapped, normals)
    if not len(distances) or not length:
        return Quality(float(shared.mean()), length, 0.0, 0.0, VERDICT.reach, np.inf, np.inf)
    shifts = VERDICT.decoy_shift * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    decoys = np.concatenate([_distances(fixed.lines, mapped + s, normals) for s in shifts])
    share = VERDICT.stride / length
    return Quality(
        overlap=float(shared.mean()),
        length=length,
        agreement=min(float((distances < VERDICT.tolerance).sum()) * share, 1.0),
        chance=float((decoys < VERDICT.tolerance).sum()) * share / len(shifts),
        residual=float(np.median(distances)),
        doubt=float(fit.doubt(basis[shared]).mean()),
        stretch=_stretch(fit),
    )


def _distances(lines: Lines, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """From the points that have a centreline of their direction within reach, to that line."""
    radii = np.full(len(points), VERDICT.reach)
    partner = nearest_alike(lines, points, normals, radii, VERDICT.min_cosine)
    points, partner = points[partner >= 0], partner[partner >= 0]
    return np.abs(((lines.points[partner] - points) * lines.normals[partner]).sum(axis=1))


def _stretch(fit: GridFit) -> float:
    side = fit.grid.prior.side
    values, spacing = fit.values.reshape(side, side, 2), 2 * fit.grid.half / (side - 1)
    down, across = np.gradient(values / abs(fit.turn), spacing, axis=(0, 1))
    jacobians = np.stack([across, down], axis=-1)
    if np.linalg.det(jacobians).min() <= 0:
        return np.inf
    singular = np.linalg.svd(jacobians, compute_uv=False)
    return float(max(singular.max(), 1 / singular.min()))
