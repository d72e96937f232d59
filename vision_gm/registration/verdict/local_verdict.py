"""Decide whether the regions that are in dispute rule a warp out. `fit` asks this of a full fit.

Four signs add up against the warp: the area in dispute, a shift that would end a dispute, lines
nearby that confirm that shift, and a spline that has had to bend more than any two views of an eye
need. Displaced bands count only beside a dispute and a bent spline, which has then been pulled
across a tear. Lengths are working pixels.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines, LineIndex, index_lines
from vision_gm.registration.verdict.agreement import (
    AGREEMENT_TOLERANCE,
    CHANCE_SHIFTS,
    distances_to_lines,
)
from vision_gm.registration.verdict.displaced_bands import Bands
from vision_gm.registration.verdict.disputed_regions import (
    CELL_SIZE,
    PairedSamples,
    cell_indices,
    find_regions,
    fraction_paired_by_chance,
    pair_samples,
)
from vision_gm.warping.grid_spline import GridFit
from vision_gm.warping.icp import LineSamples, rotate_normals
from vision_gm.warping.shift_search import ShiftSearch

# The search for a shift that would end a dispute.
_MIN_SHIFT = 12
_MAX_SHIFT = 90
_SHIFT_TOLERANCE = 3  # A shift pairs lines that come this close, since the warp is bent there.
_VOTING_CELLS = 2  # Lines within this many cells of a dispute choose its shift.
_CONFIRMING_CELLS = 9  # The other lines within this many cells may confirm that shift.
# The points of one line pair together, so chance varies more than a count of independent points.
_EXTRA_VARIANCE = 5.0
_EXTRA_VARIANCE_PER_POINT = 0.05

# Each sign counts from 0 at its first value to 1 at its second. A sum of 1 rules the warp out.
_AREA_RANGE = (0.0, 0.17)  # fraction of the overlap
_SHIFT_RANGE = (0.75, 1.55)  # multiples of the fraction that is paired by chance
_CONFIRMATION_RANGE = (4.5, 7.5)  # standard deviations above chance
_STRAIN_RANGE = (4.5, 58.0)  # the spline's strain under the loosest prior

# Bending counts only up to this, so that alone it rules nothing out. From here it earns a note.
STRONG_BENDING = 0.85
# With a bent spline, a dispute counts from this fraction of the overlap.
MIN_DISPUTED_FRACTION = 0.01
_MIN_TEAR_FRACTION = 0.025  # With less than this in dispute, bending may be that of a wide field.
# A tear needs this product of the bending and the number of displaced bands. Chance displaces one
# band.
_TEAR_SCORE = 0.125


class _DisputeShift(NamedTuple):
    """How well the best shift would end one dispute, judged by the lines of one image."""

    region: int  # the label of the disputed region
    gain: float  # the fraction of its lines that the shift pairs, over what chance would
    confirmation: float  # the support of the lines nearby, in standard deviations above chance


class LocalVerdict:
    """The judgement of a fit region by region, given the `samples` of its moving lines.

    Attributes
    ----------
    agreeing : for each sample, whether it lies in a region that agrees
    disputed_fraction : the fraction of the overlap that is in dispute
    bending : from 0 to 1, how much more the spline bends than two views of an eye usually need
    doubt : the sum of the signs against the warp, of which 1 rules it out
    dispute_centre : the fixed working (x, y) of the dispute that rules the warp out, or None
    bands : the rows and squares in which the warp misses
    """

    def __init__(
        self, fit: GridFit, samples: LineSamples, fixed: Centrelines, moving: Centrelines
    ) -> None:
        """Find where the two images' vessels agree under `fit`, and where they conflict.

        `samples` are points of the `moving` centrelines. If the conflicts rule the warp out,
        `dispute_centre` is set to the middle of the worst region, and otherwise it is None.
        """
        self._stride = samples.spacing
        self._canvas_shape = fixed.frame.inside.shape
        sampled = np.s_[:: self._stride]
        mapped = fit(samples.points, samples.basis)
        mapped_normals = rotate_normals(samples.normals, fit.scaled_rotation)
        all_moving = pair_samples(moving, sampled, mapped, mapped_normals, fixed.index)
        in_overlap = np.flatnonzero(fixed.frame.contains(all_moving.points))
        shared_moving = all_moving.subset(in_overlap)

        self.bands = Bands(
            fit, samples.points[in_overlap], shared_moving, self._stride, fixed, moving.frame
        )
        self.bending = float(np.interp(fit.strain(fit.grid.priors[-1]), _STRAIN_RANGE, (0, 1)))
        self.agreeing = np.zeros(len(samples.points), bool)
        self.disputed_fraction = 0.0
        self.doubt = 0.0
        self.dispute_centre: np.ndarray | None = None
        if not len(in_overlap):
            return

        overlap = _cells_within_hull(shared_moving.points, self._canvas_shape)
        moving_index = index_lines(shared_moving.points, shared_moving.normals, self._canvas_shape)
        # The copies are contiguous, as the compiled search expects.
        fixed_points, fixed_normals = fixed.points[sampled].copy(), fixed.normals[sampled].copy()
        all_fixed = pair_samples(fixed, sampled, fixed_points, fixed_normals, moving_index)
        shared_fixed = all_fixed.subset(overlap[cell_indices(all_fixed.points)] > 0)
        agreeing, disputed = find_regions(shared_fixed, shared_moving, overlap, self._stride)
        self.agreeing[in_overlap] = agreeing[cell_indices(shared_moving.points)]
        self.disputed_fraction = float(disputed.sum() / overlap.sum())
        if not (self.disputed_fraction and self.agreeing.any()):
            return

        _, regions, stats, centres = cv2.connectedComponentsWithStats(disputed.view(np.uint8))
        shifts = self._find_shifts(regions, shared_fixed, all_moving, moving_index)
        shifts += self._find_shifts(regions, shared_moving, all_fixed, fixed.index)
        self.doubt = self._sum_signs(shifts)
        if self.doubt >= 1 or self._is_bent_across_a_tear():
            worst = _worst_region(shifts, areas=stats[:, cv2.CC_STAT_AREA])
            self.dispute_centre = (centres[worst] + 0.5) * CELL_SIZE

    def _find_shifts(
        self, regions: np.ndarray, own: PairedSamples, other: PairedSamples, other_index: LineIndex
    ) -> list[_DisputeShift]:
        """Score, for each disputed region, the shift that best pairs one image's unpaired lines.

        `regions` labels the cells from 1. `own` holds that image's samples. Partners are sought in
        `other`, beyond the overlap too, where a tear may have put them. The shift is then tested
        with the lines nearby, against `other_index`.
        """
        middle = np.array(self._canvas_shape[::-1]) / 2
        in_reach = (np.abs(other.points - middle) < middle + _MAX_SHIFT).all(axis=1)
        unpaired = other.subset(other.is_unpaired_vessel & in_reach)
        tolerant_search = ShiftSearch(unpaired.points, unpaired.normals, _SHIFT_TOLERANCE)
        exact_search = ShiftSearch(unpaired.points, unpaired.normals)
        shifts = []
        for region in range(1, regions.max() + 1):
            elsewhere = (regions != region).view(np.uint8)
            distance_map = cv2.distanceTransform(elsewhere, cv2.DIST_C, maskSize=3)
            cells_away = distance_map[cell_indices(own.points)]
            voters = own.is_unpaired_vessel & (cells_away <= _VOTING_CELLS)
            if not voters.any():
                continue
            points, normals = own.points[voters], own.normals[voters]
            shift = tolerant_search.find_best_shift(points, normals, _MAX_SHIFT, _MIN_SHIFT)
            correction = exact_search.find_best_shift(
                points + shift.offset, normals, _SHIFT_TOLERANCE + 1
            )
            gain = shift.paired / fraction_paired_by_chance(len(points) * self._stride)
            nearby = own.subset(~own.has_partner & ~voters & (cells_away <= _CONFIRMING_CELLS))
            confirmation = _score_confirmation(
                shift.offset + correction.offset, nearby, other_index
            )
            shifts.append(_DisputeShift(region, gain, confirmation))
        return shifts

    def _sum_signs(self, shifts: list[_DisputeShift]) -> float:
        """Return the sum of the four signs against the warp, each of which lies from 0 to 1.

        They are the disputed area, the best shift's gain in paired lines, its confirmation by the
        lines nearby, and the spline's bending. A sum of 1 rules the warp out. A disputed area is
        one where the images show different vessels. The bending counts only if enough is in
        dispute, and is capped below 1.
        """
        nothing = _DisputeShift(region=0, gain=0, confirmation=0)
        _, best_gain, best_confirmation = np.max([nothing, *shifts], axis=0)
        bending_counts = self.disputed_fraction >= _MIN_TEAR_FRACTION
        signs = (
            np.interp(self.disputed_fraction, _AREA_RANGE, (0, 1)),
            np.interp(best_gain, _SHIFT_RANGE, (0, 1)),
            np.interp(best_confirmation, _CONFIRMATION_RANGE, (0, 1)),
            min(self.bending, STRONG_BENDING) if bending_counts else 0,
        )
        return float(sum(signs))

    def _is_bent_across_a_tear(self) -> bool:
        """Return whether the spline is unusually bent, and parts of one image are displaced.

        Such a tear shows as strips of rows, or squares, whose vessels would line up if shifted. The
        straighter the spline, the more are needed. But if the vessels conflict in very little of
        the overlap, squares do not count, and any displaced rows are enough.
        """
        if not self.bending:
            return False
        if self.disputed_fraction < _MIN_TEAR_FRACTION:
            # A wide field has displaced squares too, so only displaced rows count here.
            return bool(self.bands.describe_displaced_rows())
        return self.bending * self.bands.count_displaced() >= _TEAR_SCORE


def _cells_within_hull(points: np.ndarray, canvas_shape: tuple[int, ...]) -> np.ndarray:
    """Return a map of a canvas's cells that is 1 within the convex hull of these working points.

    The canvas is the image as traced, of `canvas_shape` pixels. A cell is a square of `CELL_SIZE`.
    """
    cells = np.zeros([side // CELL_SIZE + 1 for side in canvas_shape], np.uint8)
    hull = cv2.convexHull((points / CELL_SIZE).astype(np.int32))
    cv2.fillConvexPoly(cells, hull, color=1)
    return cells


def _worst_region(shifts: list[_DisputeShift], areas: np.ndarray) -> int:
    """Return the label of the dispute with the largest product of area and gain from a shift.

    A dispute is a region where the images show different vessels, and the gain says how well a
    shift would pair them. If `shifts` is empty, it is the first dispute. `areas` is indexed by
    label.
    """
    if not shifts:
        return 1
    return max(shifts, key=lambda shift: shift.gain * areas[shift.region]).region


def _score_confirmation(offset: np.ndarray, samples: PairedSamples, lines: LineIndex) -> float:
    """Return by how many standard deviations the shift `offset` beats chance at pairing `samples`.

    The samples had no say in choosing the shift, so a false shift pairs few of them with `lines`.
    """

    def count_paired(shift: np.ndarray) -> int:
        """Return how many samples lie right on one of the lines after this (x, y) shift."""
        distances = distances_to_lines(lines, samples.points + shift, samples.normals)
        return int(np.sum(distances < AGREEMENT_TOLERANCE))

    by_chance = np.mean([count_paired(offset + shift) for shift in CHANCE_SHIFTS])
    variance = by_chance + _EXTRA_VARIANCE + _EXTRA_VARIANCE_PER_POINT * len(samples.points)
    return float((count_paired(offset) - by_chance) / np.sqrt(variance))
