"""Whether a fitted warp is right, judged by how the two sets of centrelines agree under it."""

from dataclasses import dataclass

import numpy as np

from vision_gm.contours.retina.frame import Frame
from vision_gm.registration.retina import Retina
from vision_gm.warping.consensus import as_complex, as_rows
from vision_gm.warping.grid import GridFit
from vision_gm.warping.lines import Lines, nearest_alike
from vision_gm.warping.refinement import Samples, turned


@dataclass(frozen=True)
class VerdictSettings:
    """Lengths are working pixels."""

    reach: float = 2.5  # within which a point looks for the other image's centreline
    tolerance: float = 1.2  # within which it agrees with it
    min_cosine: float = 0.94
    decoy_shift: float = 11.0
    # A spline can bend unrelated lines together, and the more so the less there is of them.
    # Agreement must beat chance by bar + bar_slope / sqrt(length - free_length).
    bar: float = 0.10
    bar_slope: float = 9.3
    free_length: float = 220.0
    seeded_bar: float = 0.7  # share of that which is asked where seeds have left no pose to choose
    camera_length: float = 900.0  # of unmoved line that dust and reflexes may account for
    faint_partners: float = 1.25  # lines that can be partners, for each clear one
    sure_doubt: float = 1.9  # mean standard deviation over the overlap, if all of it is sure
    max_doubt: float = 4.0  # and if only part is
    seeded_doubt: float = 15.0  # and if seeds vouch for the pose
    max_stretch: float = 2.2  # of any cell of the grid, either way, against the similarity


VERDICT = VerdictSettings()


@dataclass(frozen=True, eq=False)
class Quality:
    """Lengths are working pixels."""

    shared: np.ndarray  # which samples land in the fixed field of view
    length: float  # of the centreline there, in the image that has less
    agreement: float  # share of that length that lies on a centreline of the other image
    chance: float  # the agreement once the warp is shifted off
    residual: float  # median distance between paired centrelines
    stretch: float  # the most that the warp stretches or squeezes; infinite if it folds

    @property
    def evidence(self) -> float:
        """How far the agreement beats chance, as a multiple of what acceptance needs."""
        if not self.stretch <= VERDICT.max_stretch:
            return 0.0
        bar = VERDICT.bar + VERDICT.bar_slope / np.sqrt(max(self.length - VERDICT.free_length, 1))
        return float(max(self.agreement - self.chance, 0) / bar)


def measure(fit: GridFit, samples: Samples, fixed: Retina, moving: Retina) -> Quality:
    """By all lines, or by the clear ones where both images have such, whichever says more."""
    mapped = fit(samples.points, samples.basis)
    shared = fixed.frame.contains(mapped)
    mapped, normals = mapped[shared], turned(samples.normals[shared], fit.turn)
    step, zoom = samples.spacing, fit.grid.zoom
    back = as_rows((as_complex(fixed.centrelines.points[::step]) - fit.shift) / fit.turn)
    theirs = moving.frame.contains(back)
    distances = distances_to(fixed.lines, mapped, normals)
    if not theirs.any() or np.isinf(distances).all():
        return Quality(shared, 0.0, 0.0, 0.0, VERDICT.reach, np.inf)
    shifts = VERDICT.decoy_shift * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    decoys = np.array([distances_to(fixed.lines, mapped + s, normals) for s in shifts])
    agrees, lucky = distances < VERDICT.tolerance, np.mean(decoys < VERDICT.tolerance, axis=0)
    unmoved = agrees & _unmoved(samples.points[shared], mapped, fixed.frame, moving.frame)
    seen = moving.centrelines.clear[::step][shared] & fixed.shows_vessels(mapped)
    their_seen = theirs & fixed.centrelines.clear[::step] & moving.shows_vessels(back)
    residual = float(np.median(distances[np.isfinite(distances)]))
    stretch = _stretch(fit, moving.frame)

    def among(chosen: np.ndarray, their_count: int) -> Quality:
        of_camera = min(unmoved[chosen].sum(), VERDICT.camera_length * zoom / step)
        count = max(min(chosen.sum(), their_count) - of_camera, 1)
        agreement = min((agrees[chosen].sum() - of_camera) / count, 1.0)
        chance = lucky[chosen].sum() / count
        return Quality(shared, count * step, agreement, chance, residual, stretch)

    clear_count = VERDICT.faint_partners * their_seen.sum()
    ways = among(np.ones(len(mapped), bool), theirs.sum()), among(seen, clear_count)
    return max(ways, key=lambda quality: quality.evidence)


def _unmoved(points: np.ndarray, mapped: np.ndarray, fixed: Frame, moving: Frame) -> np.ndarray:
    """Which moving points the warp leaves where they are, with the images laid edge on edge."""
    there = (moving.to_image(points) + 0.5) * np.divide(fixed.shape, moving.shape)[::-1] - 0.5
    return np.abs(as_complex(fixed.from_image(there) - mapped)) < VERDICT.reach


def distances_to(
    lines: Lines, points: np.ndarray, normals: np.ndarray, reach: float = VERDICT.reach
) -> np.ndarray:
    """From each point to a centreline of its direction; infinite if none is within reach."""
    radii = np.full(len(points), reach)
    partner = nearest_alike(lines, points, normals, radii, VERDICT.min_cosine)
    found, distances = np.flatnonzero(partner >= 0), np.full(len(points), np.inf)
    gaps = lines.points[partner[found]] - points[found]
    distances[found] = np.abs(np.einsum("ij,ij->i", gaps, lines.normals[partner[found]]))
    return distances


def _stretch(fit: GridFit, moving: Frame) -> float:
    side = fit.grid.side
    values, spacing = fit.values.reshape(side, side, 2), 2 * fit.grid.half / (side - 1)
    down, across = np.gradient(values / abs(fit.turn), spacing, axis=(0, 1))
    jacobians = np.stack([across, down], axis=-1).reshape(-1, 2, 2)
    # The canvas's corners show no retina, so what the warp does there is of no account.
    shown = moving.contains(fit.grid.centre + 0.9 * (fit.grid.controls - fit.grid.centre))
    jacobians = jacobians[shown] if shown.any() else jacobians
    if not np.linalg.det(jacobians).min() > 0:
        return np.inf
    singular = np.linalg.svd(jacobians, compute_uv=False)
    return float(max(singular.max(), 1 / singular.min()))
