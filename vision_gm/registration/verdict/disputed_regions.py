"""Pair each image's lines under a warp, and find the regions that agree and those in dispute.

A lesion or a blur hides lines in one image, but what that image still shows is found in the other.
A dispute is a region where both images show clear vessels, and neither's have partners. Lines that
are far darker than the vessels, as eyelashes are, do not count. `LocalVerdict` weighs the result.
Lengths are working pixels.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines, LineIndex
from vision_gm.registration.verdict.agreement import AGREEMENT_TOLERANCE, distances_to_lines
from vision_gm.similarity import as_complex

CELL_SIZE = 12  # Regions are made of square cells of this side.
PARTNER_RADIUS = 3.0  # A vessel may have moved this far between visits.

# How much a line counts.
_WEIGHT_STRENGTHS = (1.2, 2.4)  # A line's weight rises from 0 to 1 between these ridge strengths.
_NOISY_FRACTION = 0.4  # With a smaller fraction of clear lines in an image, only those count.
# An eyelash has this many times the upper quartile of the contrasts of the lines that agree.
_EYELASH_CONTRAST = 2.0

# What makes a region agree or be in dispute.
_POOLING_SIGMA = 28.0  # the neighbourhood over which centreline points are counted
# A region agrees if this much of either image's lines lies on the other's.
_AGREEING_FRACTION = 0.3
_MIN_LINE_DENSITY = 0.005  # the least length of vessel for each pixel, where an image shows vessels
# A region is in dispute if its fraction of lines with partners is below this multiple of that in
# the regions that agree.
_DISPUTE_RATIO = 0.48
# The images' lines cross if the dot product of their mean directions is below this.
_CROSSING_PRODUCT = -0.05

# By chance, the best shift pairs a fraction _CHANCE + _CHANCE_SLOPE / sqrt(length) of some lines.
_CHANCE = 0.22
_CHANCE_SLOPE = 4.6


class PairedSamples(NamedTuple):
    """Samples of one image's lines in fixed working pixels, with their distances to the other's."""

    points: np.ndarray
    normals: np.ndarray
    distances: np.ndarray  # infinite where there is no partner
    weights: np.ndarray  # from 0 to 1: how surely each sample lies on a vessel
    is_clear: np.ndarray  # whether its line stands out from the noise

    def subset(self, chosen: np.ndarray) -> "PairedSamples":
        """Return the samples that a mask or an array of indices selects."""
        return PairedSamples(*(values[chosen] for values in self))

    @property
    def agrees(self) -> np.ndarray:
        """For each sample, whether it lies right on a parallel line of the other image."""
        return self.distances < AGREEMENT_TOLERANCE

    @property
    def has_partner(self) -> np.ndarray:
        """For each sample, whether the other image has a parallel line within `PARTNER_RADIUS`."""
        return np.isfinite(self.distances)

    @property
    def is_unpaired_vessel(self) -> np.ndarray:
        """For each sample, whether it counts as a vessel and yet has no partner."""
        return ~self.has_partner & (self.weights > 0)


def fraction_paired_by_chance(length: float) -> float:
    """Return the fraction of some centrelines that the best of many shifts may pair by chance.

    `length` is their total length in working px. The shorter they are, the higher the fraction.
    """
    return _CHANCE + _CHANCE_SLOPE / np.sqrt(length)


def cell_indices(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns of the cells in which these (x, y) working points lie.

    The cells are the small squares, of side `CELL_SIZE`, into which the traced image is divided.
    """
    columns, rows = (points / CELL_SIZE).astype(int).T
    return rows, columns


def pair_samples(
    lines: Centrelines, indices: slice, points: np.ndarray, normals: np.ndarray, other: LineIndex
) -> PairedSamples:
    """Find partners among the `other` image's lines for the samples of `lines` at `indices`.

    `points` and `normals` are those of the samples, in the fixed working frame, as `other` is. A
    partner is a nearby line of the same direction. Each sample also gets a weight for how surely it
    is a vessel, which is 0 for a probable eyelash, and for any faint line in a noisy image.
    """
    weights = np.interp(lines.strengths[indices], _WEIGHT_STRENGTHS, (0, 1))
    if lines.clear_fraction < _NOISY_FRACTION:
        weights *= lines.clear[indices]
    distances = distances_to_lines(other, points, normals, PARTNER_RADIUS)
    weights[_is_eyelash(lines.contrasts[indices], distances)] = 0
    return PairedSamples(points, normals, distances, weights, lines.clear[indices])


def find_regions(
    fixed: PairedSamples, moving: PairedSamples, overlap: np.ndarray, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return two masks over the cells: where the images agree, and where they are in dispute.

    In a dispute, both images show clear vessels, but few of those have partners. `overlap` is
    nonzero in the cells that both images show. The samples lie `stride` px apart. `fixed` and
    `moving` are each image's centreline samples, and a partner is a nearby line of the other image.
    Few means far fewer than in the regions that agree. Where the two images' lines cross, as
    eyelashes cross vessels, there is no dispute.
    """
    min_count = _MIN_LINE_DENSITY * CELL_SIZE**2 / stride
    agreeing = np.zeros(overlap.shape, bool)
    both_show_vessels = overlap > 0
    paired_fractions = []
    mean_directions = []
    for samples in (fixed, moving):
        # Angles are doubled, since a line has no front or back.
        directions = samples.weights * as_complex(samples.normals) ** 2
        count, agreeing_count, vessel_count, paired_count, *direction_sums = _sum_around_cells(
            samples.points,
            overlap.shape,
            np.ones(len(directions)),
            samples.agrees,
            samples.weights,
            samples.weights * samples.has_partner,
            directions.real,
            directions.imag,
        )
        agreeing |= agreeing_count > _AGREEING_FRACTION * (count + min_count)
        both_show_vessels &= vessel_count > min_count
        paired_fractions.append(paired_count / (vessel_count + 1e-9))
        mean_directions.append(np.array(direction_sums) / (vessel_count + 1e-9))

    # In a poor image few lines have partners even where the warp is right, so the regions that
    # agree set the standard.
    paired_fraction = np.maximum(*paired_fractions)
    standard = agreeing & both_show_vessels
    usual_fraction = np.median(paired_fraction[standard]) if standard.any() else 1
    disputed = both_show_vessels & (paired_fraction < _DISPUTE_RATIO * usual_fraction)

    # Vessels run out from the disc in both images, however wrong the warp. Eyelashes cross them.
    fixed_directions, moving_directions = mean_directions
    crossing = (fixed_directions * moving_directions).sum(axis=0) < _CROSSING_PRODUCT
    return agreeing & ~disputed, disputed & ~crossing


def _is_eyelash(contrasts: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return which samples have no partner, and far more contrast than the vessels that agree.

    `distances` holds each centreline sample's distance to a line of the other image, which is
    infinite if it has no such partner. The result is a mask of probable eyelashes.
    """
    vessels = contrasts[distances < AGREEMENT_TOLERANCE]
    max_contrast = _EYELASH_CONTRAST * np.quantile(vessels, 0.75) if len(vessels) else np.inf
    return np.isinf(distances) & (contrasts > max_contrast)


def _sum_around_cells(
    points: np.ndarray, shape: tuple[int, ...], *quantities: np.ndarray
) -> np.ndarray:
    """Sum each quantity over the points in each cell, and smooth the sums with a Gaussian.

    A quantity has a value for each point. The result holds one map of `shape` cells for each.
    """
    cells = np.ravel_multi_index(cell_indices(points), shape)
    cell_count = shape[0] * shape[1]
    sums = np.column_stack([np.bincount(cells, values, cell_count) for values in quantities])
    maps = sums.reshape(*shape, -1).astype(np.float32)
    sigma = _POOLING_SIGMA / CELL_SIZE
    smoothed = cv2.GaussianBlur(maps, (0, 0), sigma, borderType=cv2.BORDER_CONSTANT)
    return np.moveaxis(smoothed, 2, 0)
