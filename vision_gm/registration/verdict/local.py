"""The local verdict: whether the parts that are in dispute condemn a warp.

Four signs add up against it: the area in dispute, a shift that would end a dispute, lines nearby
that confirm that shift, and a spline that has had to bend more than any two views of an eye need.
Displaced bands condemn it only beside a dispute and a bent spline, which has then been pulled
across a tear.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.line_index import Lines, index_lines
from vision_gm.registration.verdict.agreement import AGREEMENT, DECOYS, distances_to
from vision_gm.registration.verdict.bands import Bands
from vision_gm.registration.verdict.sides import (
    REGIONS,
    Side,
    agreeing_and_disputed,
    cells_of,
    paired_by_chance,
    side_of,
)
from vision_gm.warping.grid import GridFit
from vision_gm.warping.icp import Samples, turned
from vision_gm.warping.shifts import ShiftSearch


@dataclass(frozen=True)
class LocalSettings:
    """Lengths are working pixels."""

    dispute_shifts: tuple[int, int] = (90, 12)  # the most and the least
    dispute_slack: int = 3  # within which a shift pairs lines there, where the warp is bent
    voting: int = 2  # cells beyond a dispute, within which lines choose its shift
    confirming: int = 9  # and within which the others may confirm it
    # A line's points pair together. So chance varies more: by so many points, and this share.
    luck: tuple[float, float] = (5.0, 0.05)

    # Each sign counts from 0 at its first value to 1 at its second. A sum of 1 condemns the warp.
    area_sign: tuple[float, float] = (0.0, 0.17)
    shift_sign: tuple[float, float] = (0.75, 1.55)
    confirmed_sign: tuple[float, float] = (4.5, 7.5)  # standard deviations above chance
    strain_sign: tuple[float, float] = (4.5, 58.0)
    most_strain: float = 0.85  # so that strain alone condemns nothing; from here it earns a note
    least_dispute: float = 0.01  # share that counts beside a bent spline
    least_tear: float = 0.025  # share in dispute, below which bending may be a wide field's
    tear: float = 0.125  # bending times the number of displaced bands; chance displaces one


LOCAL = LocalSettings()


class _Mend(NamedTuple):
    """The shift that would best end a dispute, by one image's lines."""

    part: int  # the dispute's label
    odds: float  # the share of its lines that the shift pairs, against chance
    confirmed: float  # by the lines nearby, in standard deviations


class LocalVerdict:
    """Of a fit.

    Attributes
    ----------
    agreeing : for each sample, whether it lies in a region that agrees
    disputed : the share of the overlap in dispute
    bent : from 0 to 1, how much more the spline bends than two views of an eye usually need
    doubt : the sum of the signs against the warp
    fault : the fixed working point around which the warp is condemned, or None
    bands : the rows and squares in which the warp misses
    """

    def __init__(
        self, fit: GridFit, samples: Samples, fixed: Centrelines, moving: Centrelines
    ) -> None:
        self._step, self._canvas = samples.spacing, fixed.frame.inside.shape
        every = np.s_[:: self._step]
        warped = fit(samples.points, samples.basis), turned(samples.normals, fit.turn)
        all_moving = side_of(moving, every, *warped, fixed.index)
        shared = np.flatnonzero(fixed.frame.contains(all_moving.points))
        seen = all_moving.where(shared)
        self.bands = Bands(fit, samples.points[shared], seen, self._step, fixed, moving.frame)
        self.agreeing, self.disputed, self.doubt = np.zeros(len(samples.points), bool), 0.0, 0.0
        self.bent = float(np.interp(fit.strain(fit.grid.priors[-1]), LOCAL.strain_sign, (0, 1)))
        self.fault: np.ndarray | None = None
        if not len(shared):
            return

        overlap = np.zeros([side // REGIONS.cell + 1 for side in self._canvas], np.uint8)
        hull = cv2.convexHull((seen.points / REGIONS.cell).astype(np.int32))
        cv2.fillConvexPoly(overlap, hull, 1)
        moved = index_lines(seen.points, seen.normals, self._canvas)
        contiguous = fixed.points[every].copy(), fixed.normals[every].copy()
        all_fixed = side_of(fixed, every, *contiguous, moved)
        sides = all_fixed.where(overlap[cells_of(all_fixed.points)] > 0), seen
        agreeing, disputed = agreeing_and_disputed(sides, overlap, self._step)
        self.agreeing[shared] = agreeing[cells_of(seen.points)]
        self.disputed = float(disputed.sum() / overlap.sum())
        if not (self.disputed and self.agreeing.any()):
            return

        _, parts, stats, centres = cv2.connectedComponentsWithStats(disputed.view(np.uint8))
        mends = self._mends(parts, sides[0], all_moving, moved)
        mends += self._mends(parts, sides[1], all_fixed, fixed.index)
        self.doubt = self._sum_of_signs(mends)
        if self.doubt >= 1 or self._is_bent_across_a_tear():
            areas = stats[:, cv2.CC_STAT_AREA]
            worst = max(mends, key=lambda mend: mend.odds * areas[mend.part], default=None)
            self.fault = (centres[worst.part if worst else 1] + 0.5) * REGIONS.cell

    def _mends(self, parts: np.ndarray, own: Side, other: Side, index: Lines) -> list[_Mend]:
        """Partners are sought beyond the overlap too, where a tear may have put them."""
        middle = np.array(self._canvas[::-1]) / 2
        in_reach = (np.abs(other.points - middle) < middle + LOCAL.dispute_shifts[0]).all(axis=1)
        free = other.where(other.alone & in_reach)
        rough = ShiftSearch(free.points, free.normals, LOCAL.dispute_slack)
        exact, mends = ShiftSearch(free.points, free.normals), []
        for part in range(1, parts.max() + 1):
            elsewhere = (parts != part).view(np.uint8)
            cells_away = cv2.distanceTransform(elsewhere, cv2.DIST_C, 3)[cells_of(own.points)]
            votes = own.alone & (cells_away <= LOCAL.voting)
            if not votes.any():
                continue
            points, normals = own.points[votes], own.normals[votes]
            shift = rough.best(points, normals, *LOCAL.dispute_shifts)
            rest = exact.best(points + shift.offset, normals, LOCAL.dispute_slack + 1)
            witnesses = own.where(~own.near & ~votes & (cells_away <= LOCAL.confirming))
            odds = shift.paired / paired_by_chance(len(points) * self._step)
            confirmed = _confirmed(shift.offset + rest.offset, witnesses, index)
            mends.append(_Mend(part, odds, confirmed))
        return mends

    def _sum_of_signs(self, mends: list[_Mend]) -> float:
        _, odds, confirmed = np.max([_Mend(0, 0, 0), *mends], axis=0)
        signs = (
            np.interp(self.disputed, LOCAL.area_sign, (0, 1)),
            np.interp(odds, LOCAL.shift_sign, (0, 1)),
            np.interp(confirmed, LOCAL.confirmed_sign, (0, 1)),
            min(self.bent, LOCAL.most_strain) if self.disputed >= LOCAL.least_tear else 0,
        )
        return float(sum(signs))

    def _is_bent_across_a_tear(self) -> bool:
        if not self.bent:
            return False
        if self.disputed < LOCAL.least_tear:  # A wide field has displaced squares too.
            return bool(self.bands.torn_rows())
        return self.bent * self.bands.displaced() >= LOCAL.tear


def _confirmed(offset: np.ndarray, witnesses: Side, lines: Lines) -> float:
    """By how much a shift beats chance on lines that had no say in it. A false shift does not."""

    def paired(shift: np.ndarray) -> int:
        distances = distances_to(lines, witnesses.points + shift, witnesses.normals)
        return int(np.sum(distances < AGREEMENT.tolerance))

    lucky = np.mean([paired(offset + decoy) for decoy in DECOYS])
    variance = lucky + LOCAL.luck[0] + LOCAL.luck[1] * len(witnesses.points)
    return float((paired(offset) - lucky) / np.sqrt(variance))
