"""Each image's lines under a warp, and the regions in which the two agree or are in dispute.

A lesion or a blur hides lines in one image, and what that image still shows is found in the other.
A dispute is a region where both show clear vessels, and neither's have partners. Lines that are far
darker than the vessels, as eyelashes are, count as none.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.line_index import Lines
from vision_gm.registration.verdict.agreement import AGREEMENT, distances_to
from vision_gm.warping.similarity import as_complex


@dataclass(frozen=True)
class RegionSettings:
    """Lengths are working pixels."""

    cell: int = 12
    pooling: float = 28.0  # the sigma of the neighbourhood over which lines are counted
    agreeing: float = 0.3  # share of either image's lines that lie on the other's

    clear: tuple[float, float] = (1.2, 2.4)  # strengths between which a line comes to count fully
    noisy: float = 0.4  # share of an image's lines that are clear, below which only those count
    # An eyelash has this many times the contrast of the upper quartile of the lines that agree.
    opaque: float = 2.0
    slack: float = 3.0  # by which a vessel may have moved between visits
    least_density: float = 0.005  # clear line for each pixel, where an image shows vessels
    disputing: float = 0.48  # share of it with a partner, against the regions that agree
    crossing: float = -0.05  # product of the two images' mean directions, below which lines cross

    # Chance lets the best shift pair a share of chance + chance_slope / sqrt(length) of a part.
    chance: float = 0.22
    chance_slope: float = 4.6


REGIONS = RegionSettings()


class Side(NamedTuple):
    """One image's samples, in the fixed frame."""

    points: np.ndarray
    normals: np.ndarray
    distances: np.ndarray  # to a line of the other image; infinite if none is within the slack
    clearness: np.ndarray  # from 0 to 1, by its strength
    clear: np.ndarray  # of the noise

    def where(self, chosen: np.ndarray) -> "Side":
        return Side(*(values[chosen] for values in self))

    @property
    def exact(self) -> np.ndarray:
        return self.distances < AGREEMENT.tolerance

    @property
    def near(self) -> np.ndarray:
        return np.isfinite(self.distances)

    @property
    def alone(self) -> np.ndarray:
        """Clear, and without a partner."""
        return ~self.near & (self.clearness > 0)


def paired_by_chance(length: float) -> float:
    """The share of so much line that the best of many shifts may pair."""
    return REGIONS.chance + REGIONS.chance_slope / np.sqrt(length)


def cells_of(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns, rows = (points / REGIONS.cell).astype(int).T
    return rows, columns


def side_of(
    lines: Centrelines, indices: slice, points: np.ndarray, normals: np.ndarray, other: Lines
) -> Side:
    clearness = np.interp(lines.strengths[indices], REGIONS.clear, (0, 1))
    if lines.clear_share < REGIONS.noisy:
        clearness *= lines.clear[indices]
    distances = distances_to(other, points, normals, REGIONS.slack)
    clearness[_is_opaque(lines.contrasts[indices], distances)] = 0
    return Side(points, normals, distances, clearness, lines.clear[indices])


def _is_opaque(contrasts: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Whether each line has no partner, and far more contrast than the vessels that have one."""
    vessels = contrasts[distances < AGREEMENT.tolerance]
    most = REGIONS.opaque * np.quantile(vessels, 0.75) if len(vessels) else np.inf
    return np.isinf(distances) & (contrasts > most)


def _pooled(side: Side, shape: tuple[int, ...], *values: np.ndarray) -> np.ndarray:
    """For each array of a value for each sample, its sum around each cell."""
    cells, size = np.ravel_multi_index(cells_of(side.points), shape), shape[0] * shape[1]
    sums = np.column_stack([np.bincount(cells, each, size) for each in values])
    sums, sigma = sums.reshape(*shape, -1).astype(np.float32), REGIONS.pooling / REGIONS.cell
    return np.moveaxis(cv2.GaussianBlur(sums, (0, 0), sigma, borderType=cv2.BORDER_CONSTANT), 2, 0)


def agreeing_and_disputed(
    sides: tuple[Side, Side], overlap: np.ndarray, step: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell."""
    least = REGIONS.least_density * REGIONS.cell**2 / step
    agreeing, both_clear, shares, flows = np.zeros(overlap.shape, bool), overlap > 0, [], []
    for side in sides:
        flow = side.clearness * as_complex(side.normals) ** 2
        counts = np.ones(len(flow)), side.exact, side.clearness, side.clearness * side.near
        every, exact, clear, paired, *direction = _pooled(
            side, overlap.shape, *counts, flow.real, flow.imag
        )
        agreeing |= exact > REGIONS.agreeing * (every + least)
        both_clear &= clear > least
        shares.append(paired / (clear + 1e-9))
        flows.append(np.array(direction) / (clear + 1e-9))
    # In a poor image few lines have partners even where the warp is right.
    paired, shown = np.maximum(*shares), agreeing & both_clear
    disputed = both_clear & (
        paired < REGIONS.disputing * (np.median(paired[shown]) if shown.any() else 1)
    )
    # Vessels run out from the disc in both images, however wrong the warp. Eyelashes cross them.
    crossing = (flows[0] * flows[1]).sum(axis=0) < REGIONS.crossing
    return agreeing & ~disputed, disputed & ~crossing
