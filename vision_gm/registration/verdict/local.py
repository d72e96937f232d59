"""The local verdict: where two images agree under a warp, where they dispute it, and by how much.

A lesion or a blur hides lines in one image, and what that image still shows is found in the other.
A dispute is a region where both show clear vessels, and neither's have partners. Three signs add up
against the warp: the area in dispute, a shift that would end a dispute, and a spline that has had
to bend more than any two views of an eye need.

An eye that jumps during a raster scan displaces a band of rows, too narrow to be a dispute. So
bands and squares are searched for a shift as well. They widen the warp's uncertainty. They condemn
it only beside a dispute and a bent spline, which has then been pulled across a tear.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.frame import scale_of
from vision_gm.registration.verdict.agreement import AGREEMENT, distances_to
from vision_gm.warping.grid import GridFit
from vision_gm.warping.icp import Samples, turned
from vision_gm.warping.lines import Lines, index_lines
from vision_gm.warping.shifts import ShiftSearch
from vision_gm.warping.similarity import as_complex


@dataclass(frozen=True)
class LocalSettings:
    """Lengths are working pixels."""

    cell: int = 12
    pooling: float = 28.0  # the sigma of the neighbourhood over which lines are counted
    agreeing: float = 0.3  # share of either image's lines that lie on the other's

    clear: tuple[float, float] = (1.2, 2.4)  # strengths between which a line comes to count fully
    noisy: float = 0.4  # share of an image's lines that are clear, below which only those count
    slack: float = 3.0  # by which a vessel may have moved between visits
    least_density: float = 0.005  # clear line for each pixel, where an image shows vessels
    disputing: float = 0.48  # share of it with a partner, against the regions that agree
    crossing: float = -0.05  # product of the two images' mean directions, below which lines cross

    # Chance lets the best shift pair a share of chance + chance_slope / sqrt(length) of a part.
    chance: float = 0.22
    chance_slope: float = 4.6
    dispute_shifts: tuple[int, int] = (90, 12)  # the most and the least
    dispute_slack: int = 3  # within which a shift pairs lines there, where the warp is bent
    band_reach: int = 36

    # Each sign counts from 0 at its first value to 1 at its second. A sum of 1 condemns the warp.
    area_sign: tuple[float, float] = (0.0, 0.17)
    shift_sign: tuple[float, float] = (0.75, 1.55)
    strain_sign: tuple[float, float] = (4.5, 58.0)
    most_strain: float = 0.85  # so that strain alone condemns nothing; from here it earns a note
    least_dispute: float = 0.01  # share that counts beside a bent spline or a displaced square
    least_tear: float = 0.025  # share in dispute, below which bending may be a wide field's
    tear: float = 0.125  # bending times the number of displaced bands; chance displaces one

    bands: tuple[float, ...] = (20.0, 48.0)  # heights
    squares: tuple[float, ...] = (100.0,)
    margin: float = 8.0  # by which a band's miss reaches beyond it
    band_clearness: float = 1 / 3  # from which a line counts, if it is not clear of the noise
    least_length: float = 75.0  # of line in a band
    gain: float = 0.2  # share of a band's lines that a shift must pair, beyond those that are
    loose: float = 1.7  # times the usual distance between partners, from which a band is loose
    looseness: float = 3.2  # the miss there, in its median distances


LOCAL = LocalSettings()


class _Side(NamedTuple):
    """One image's samples, in the fixed frame."""

    points: np.ndarray
    normals: np.ndarray
    distances: np.ndarray  # to a line of the other image; infinite if none is within the slack
    clearness: np.ndarray  # from 0 to 1, by its strength
    clear: np.ndarray  # of the noise

    def where(self, chosen: np.ndarray) -> "_Side":
        return _Side(*(values[chosen] for values in self))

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


class _Miss(NamedTuple):
    length: float
    is_shift: bool


class LocalVerdict:
    """Of a fit.

    Attributes
    ----------
    agreeing : for each sample, whether it lies in a region that agrees
    disputed : the share of the overlap in dispute
    bent : from 0 to 1, how much more the spline bends than two views of an eye usually need
    doubt : the sum of the signs against the warp
    fault : the fixed working point around which the warp is condemned, or None
    """

    def __init__(
        self, fit: GridFit, samples: Samples, fixed: Centrelines, moving: Centrelines
    ) -> None:
        self._fit, self._step, self._fixed_lines = fit, samples.spacing, fixed.index
        self._frames = {"moving": moving.frame, "fixed": fixed.frame}
        self._canvas, every = fixed.frame.inside.shape, np.s_[:: self._step]
        warped = fit(samples.points, samples.basis), turned(samples.normals, fit.turn)
        all_moving = _side(moving, every, *warped, fixed.index)
        shared = np.flatnonzero(fixed.frame.contains(all_moving.points))
        self._sources, self._moving = samples.points[shared], all_moving.where(shared)
        self.agreeing, self.disputed, self.doubt = np.zeros(len(samples.points), bool), 0.0, 0.0
        self.bent = float(np.interp(fit.strain(fit.grid.priors[-1]), LOCAL.strain_sign, (0, 1)))
        self.fault: np.ndarray | None = None
        if not len(shared):
            return

        mapped = self._moving.points
        overlap = np.zeros([side // LOCAL.cell + 1 for side in self._canvas], np.uint8)
        cv2.fillConvexPoly(overlap, cv2.convexHull((mapped / LOCAL.cell).astype(np.int32)), 1)
        moved = index_lines(mapped, self._moving.normals, self._canvas)
        contiguous = fixed.points[every].copy(), fixed.normals[every].copy()
        all_fixed = _side(fixed, every, *contiguous, moved)
        sides = all_fixed.where(overlap[_cells(all_fixed.points)] > 0), self._moving
        agreeing, disputed = _agreeing_and_disputed(sides, overlap, self._step)
        self.agreeing[shared] = agreeing[_cells(mapped)]
        self.disputed = float(disputed.sum() / overlap.sum())
        if self.disputed and self.agreeing.any():
            odds, place = self._best_shift(disputed, sides, partners=(all_moving, all_fixed))
            self.doubt = self._sum_of_signs(odds)
            self.fault = place if self.doubt >= 1 or self._is_bent_across_a_tear() else None

    def misses(self, points: np.ndarray) -> np.ndarray:
        """By how far the warp may miss at each moving working point; mostly 0."""
        mapped, misses = self._fit(points), np.zeros(len(points))
        for margin in (-LOCAL.margin, 0, LOCAL.margin):
            divisions = self._divisions(points, mapped, margin)
            for (_, bands), missed in zip(divisions, self._missed_bands, strict=True):
                for band, miss in missed.items():
                    misses[bands == band] = misses[bands == band].clip(miss.length)
        return misses

    def torn_rows(self) -> str:
        """The rows that a shift would mend, in words; empty if there are none."""
        points = {"moving": self._sources, "fixed": self._moving.points}
        torn = {role: np.zeros(len(self._sources), bool) for role in points}
        divisions = self._divisions(points["moving"], points["fixed"])
        for (role, bands), missed in zip(divisions, self._missed_bands, strict=True):
            if role:
                torn[role] |= np.isin(bands, [k for k, miss in missed.items() if miss.is_shift])
        role = max(torn, key=lambda role: torn[role].sum())
        if not torn[role].any():
            return ""
        rows = self._frames[role].to_image(points[role][torn[role]])[:, 1]
        return f"rows {rows.min():.0f} to {rows.max():.0f} of the {role} image"

    def has_displaced_patch(self) -> bool:
        """Whether a dispute, however small, stands beside a part that a long shift would mend."""
        return self.disputed >= LOCAL.least_dispute and any(
            miss.is_shift and miss.length >= LOCAL.dispute_shifts[1] + LOCAL.slack
            for bands in self._missed_bands
            for miss in bands.values()
        )

    def _best_shift(
        self, disputed: np.ndarray, sides: tuple[_Side, _Side], partners: tuple[_Side, _Side]
    ) -> tuple[float, np.ndarray]:
        """The most that a shift pairs of any dispute, against chance; and where the worst lies.

        Partners are sought beyond the overlap too, where a tear may have put them.
        """
        middle = np.array(self._canvas[::-1]) / 2
        count, parts, stats, centres = cv2.connectedComponentsWithStats(disputed.view(np.uint8))
        odds = np.zeros(count)
        for own, other in zip(sides, partners, strict=True):
            in_reach = (np.abs(other.points - middle) < middle + LOCAL.dispute_shifts[0]).all(1)
            free = other.where(other.alone & in_reach)
            search = ShiftSearch(free.points, free.normals, LOCAL.dispute_slack)
            for part in range(1, count):
                around = cv2.dilate((parts == part).view(np.uint8), np.ones((5, 5), np.uint8))
                chosen = np.flatnonzero(own.alone & (around[_cells(own.points)] > 0))
                if len(chosen):
                    shift = search.best(
                        own.points[chosen], own.normals[chosen], *LOCAL.dispute_shifts
                    )
                    odds[part] = max(odds[part], shift.paired / self._chance(chosen))
        worst = 1 + np.argmax((odds * stats[:, cv2.CC_STAT_AREA])[1:])
        return odds.max(), (centres[worst] + 0.5) * LOCAL.cell

    def _sum_of_signs(self, odds: float) -> float:
        signs = (
            np.interp(self.disputed, LOCAL.area_sign, (0, 1)),
            np.interp(odds, LOCAL.shift_sign, (0, 1)),
            min(self.bent, LOCAL.most_strain) if self.disputed >= LOCAL.least_tear else 0,
        )
        return float(sum(signs))

    def _is_bent_across_a_tear(self) -> bool:
        if not self.bent:
            return False
        if self.disputed < LOCAL.least_tear:  # A wide field has displaced squares too.
            return bool(self.torn_rows())
        displaced = sum(miss.is_shift for bands in self._missed_bands for miss in bands.values())
        return self.bent * displaced >= LOCAL.tear

    def _chance(self, samples: np.ndarray) -> float:
        """The share of so many samples that the best shift may pair by chance."""
        return LOCAL.chance + LOCAL.chance_slope / np.sqrt(len(samples) * self._step)

    def _divisions(
        self, points: np.ndarray, mapped: np.ndarray, margin: float = 0
    ) -> Iterator[tuple[str, np.ndarray]]:
        """For each way of dividing the overlap: whose rows it follows, and each point's band."""
        for (role, frame), own in zip(self._frames.items(), (points, mapped), strict=True):
            rows = frame.to_image(own)[:, 1] / scale_of(frame.axes) + margin
            for height in LOCAL.bands:
                yield from ((role, np.floor(rows / height + offset)) for offset in (0, 0.5))
        for side in LOCAL.squares:
            for offset in (0, 0.5):
                yield "", np.floor((points + margin) / side + offset) @ [1, 1000]

    @cached_property
    def _missed_bands(self) -> list[dict[float, _Miss]]:
        """For each way of dividing. This is worked out only if it is asked for."""
        side, every = self._moving, []
        usual = np.median(side.distances[side.near]) if side.near.any() else np.inf
        search = ShiftSearch(self._fixed_lines.points, self._fixed_lines.normals)
        counted = np.flatnonzero(side.clear | (side.clearness > LOCAL.band_clearness))
        for _, bands in self._divisions(self._sources[counted], side.points[counted]):
            misses = {
                band: self._miss(counted[bands == band], search, usual) for band in np.unique(bands)
            }
            every.append({band: miss for band, miss in misses.items() if miss})
        return every

    def _miss(
        self, members: np.ndarray, search: ShiftSearch, usual_distance: float
    ) -> _Miss | None:
        if len(members) * self._step < LOCAL.least_length:
            return None
        side = self._moving
        shift = search.best(side.points[members], side.normals[members], LOCAL.band_reach)
        if shift.paired >= max(self._chance(members), shift.unshifted + LOCAL.gain):
            return _Miss(float(np.hypot(*shift.offset)) + LOCAL.slack, True)
        distances = side.distances[members]
        partners = distances[np.isfinite(distances)]
        # Chance partners lie at any distance, so they say nothing unless most lines have one.
        if 2 * len(partners) > len(members) and np.median(partners) > LOCAL.loose * usual_distance:
            return _Miss(LOCAL.looseness * float(np.median(partners)), False)
        return None


def _cells(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns, rows = (points / LOCAL.cell).astype(int).T
    return rows, columns


def _side(
    lines: Centrelines, indices: slice, points: np.ndarray, normals: np.ndarray, other: Lines
) -> _Side:
    clearness = np.interp(lines.strengths[indices], LOCAL.clear, (0, 1))
    if lines.clear_share < LOCAL.noisy:
        clearness *= lines.clear[indices]
    return _Side(
        points,
        normals,
        distances_to(other, points, normals, LOCAL.slack),
        clearness,
        lines.clear[indices],
    )


def _pooled(side: _Side, shape: tuple[int, ...], *values: np.ndarray) -> np.ndarray:
    """For each array of a value for each sample, its sum around each cell."""
    cells, size = np.ravel_multi_index(_cells(side.points), shape), shape[0] * shape[1]
    sums = np.column_stack([np.bincount(cells, each, size) for each in values])
    sums, sigma = sums.reshape(*shape, -1).astype(np.float32), LOCAL.pooling / LOCAL.cell
    return np.moveaxis(cv2.GaussianBlur(sums, (0, 0), sigma, borderType=cv2.BORDER_CONSTANT), 2, 0)


def _agreeing_and_disputed(
    sides: tuple[_Side, _Side], overlap: np.ndarray, step: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell."""
    least = LOCAL.least_density * LOCAL.cell**2 / step
    agreeing, both_clear, shares, flows = np.zeros(overlap.shape, bool), overlap > 0, [], []
    for side in sides:
        flow = side.clearness * as_complex(side.normals) ** 2
        counts = np.ones(len(flow)), side.exact, side.clearness, side.clearness * side.near
        every, exact, clear, paired, *direction = _pooled(
            side, overlap.shape, *counts, flow.real, flow.imag
        )
        agreeing |= exact > LOCAL.agreeing * (every + least)
        both_clear &= clear > least
        shares.append(paired / (clear + 1e-9))
        flows.append(np.array(direction) / (clear + 1e-9))
    # In a poor image few lines have partners even where the warp is right.
    paired, shown = np.maximum(*shares), agreeing & both_clear
    disputed = both_clear & (
        paired < LOCAL.disputing * (np.median(paired[shown]) if shown.any() else 1)
    )
    # Vessels run out from the disc in both images, however wrong the warp. Eyelashes cross them.
    crossing = (flows[0] * flows[1]).sum(axis=0) < LOCAL.crossing
    return agreeing & ~disputed, disputed & ~crossing
