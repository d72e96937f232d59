"""Where the lines miss their partners, and by how much.

An eye that jumps during a raster scan displaces a band of rows, which no smooth warp follows. So
bands of either image are examined, as well as squares. In each, a shift is sought that pairs far
more lines than the warp does.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vision_gm.contours.retina.frame import Frame, scale_of
from vision_gm.registration.retina import Retina
from vision_gm.registration.verdict.agreement import VERDICT, distances_to
from vision_gm.warping.grid import GridFit
from vision_gm.warping.lines import Lines
from vision_gm.warping.refinement import turned
from vision_gm.warping.shifts import ShiftSearch


@dataclass(frozen=True)
class MisfitSettings:
    """Lengths are working pixels."""

    spacing: int = 3  # through the centreline points
    strength: float = 1.6  # from which a line counts, if it is not clear of the noise
    bands: tuple[float, ...] = (20.0, 48.0)  # heights
    squares: tuple[float, ...] = (100.0,)  # sides
    margin: float = 8.0  # by which a misfit reaches beyond its window
    least_length: float = 75.0  # of line in a window
    suspect: float = (
        0.8  # times the usual share of lines with a partner, below which it is examined
    )
    reach: int = 36  # of the shifts
    bar: float = 0.22  # a shift must pair this share, plus bar_slope / sqrt(length)
    bar_slope: float = 4.6
    gain: float = 0.2  # and this much more than the warp does
    slack: float = 2.0  # that is added to it
    loose: float = 1.7  # times the usual distance between partners, from which a window is loose
    looseness: float = 3.2  # the miss there, in its median distances


MISFITS = MisfitSettings()


@dataclass(frozen=True, eq=False)
class Misfits:
    """It works only when it is asked, and holds no more of the images than it needs."""

    fit: GridFit
    fixed: Frame
    moving: Frame
    lines: Lines  # the fixed ones
    points: np.ndarray  # moving samples
    normals: np.ndarray  # theirs, turned into the fixed frame
    residual: float

    @classmethod
    def of(cls, fit: GridFit, fixed: Retina, moving: Retina, residual: float) -> "Misfits":
        lines = moving.centrelines
        chosen = np.flatnonzero(lines.clear | (lines.strengths > MISFITS.strength))
        points, normals = (
            rows[chosen[:: MISFITS.spacing]] for rows in (lines.points, lines.normals)
        )
        inside = fixed.frame.contains(fit(points))
        normals = turned(normals[inside], fit.turn)
        return cls(fit, fixed.frame, moving.frame, fixed.lines, points[inside], normals, residual)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """By how far the warp may miss at each moving working point; mostly 0."""
        mapped, misses = self.fit(points), np.zeros(len(points))
        for margin in (-MISFITS.margin, 0, MISFITS.margin):
            for (_, keys), found in zip(
                self._windows(points, mapped, margin), self._found, strict=True
            ):
                for key, (miss, _) in found.items():
                    misses[keys == key] = misses[keys == key].clip(miss)
        return misses

    def torn_rows(self) -> str:
        """The rows that a shift would mend, in words; empty if there are none."""
        mapped = self.fit(self.points)
        torn = {role: np.zeros(len(mapped), bool) for role in ("moving", "fixed")}
        for (role, keys), found in zip(
            self._windows(self.points, mapped), self._found, strict=True
        ):
            if role:
                torn[role] |= np.isin(keys, [key for key, (_, shifted) in found.items() if shifted])
        role = max(torn, key=lambda role: torn[role].sum())
        if not torn[role].any():
            return ""
        frame, points = (self.moving, self.points) if role == "moving" else (self.fixed, mapped)
        rows = frame.to_image(points[torn[role]])[:, 1]
        return f"rows {rows.min():.0f} to {rows.max():.0f} of the {role} image"

    def _windows(
        self, points: np.ndarray, mapped: np.ndarray, margin: float = 0
    ) -> Iterator[tuple[str, np.ndarray]]:
        """For each way of dividing the overlap: whose rows it follows, and each point's window."""
        for offset in (0, 0.5):
            for role, frame, own in (
                ("moving", self.moving, points),
                ("fixed", self.fixed, mapped),
            ):
                rows = frame.to_image(own)[:, 1] / scale_of(frame.axes) + margin
                yield from ((role, np.floor(rows / height + offset)) for height in MISFITS.bands)
            for side in MISFITS.squares:
                yield "", np.floor((points + margin) / side + offset) @ [1, 1000]

    @cached_property
    def _found(self) -> list[dict[float, tuple[float, bool]]]:
        """For each way of dividing, the windows that miss: by how much, and whether by a shift."""
        mapped = self.fit(self.points)
        distances = distances_to(self.lines, mapped, self.normals)
        paired, near = distances < VERDICT.tolerance, np.isfinite(distances)
        every = []
        for _, keys in self._windows(self.points, mapped):
            found = {}
            for key in np.unique(keys):
                members = np.flatnonzero(keys == key)
                if len(members) * MISFITS.spacing < MISFITS.least_length:
                    continue
                share, partners = paired[members].mean(), distances[members[near[members]]]
                if share < MISFITS.suspect * paired.mean() and (
                    shift := self._shift(mapped, members)
                ):
                    found[key] = shift + MISFITS.slack, True
                elif (usual := _median_gap(partners, members)) > MISFITS.loose * self.residual:
                    found[key] = MISFITS.looseness * usual, False
            every.append(found)
        return every

    def _shift(self, mapped: np.ndarray, members: np.ndarray) -> float:
        """The length of the shift that pairs these samples, or 0 if chance could do as well."""
        bar = MISFITS.bar + MISFITS.bar_slope / np.sqrt(len(members) * MISFITS.spacing)
        shift, share, unshifted = self._search.best(mapped[members], self.normals[members])
        return float(np.hypot(*shift)) if share >= max(bar, unshifted + MISFITS.gain) else 0.0

    @cached_property
    def _search(self) -> ShiftSearch:
        return ShiftSearch(self.lines, self.fixed.inside.shape, MISFITS.reach)


def _median_gap(distances: np.ndarray, members: np.ndarray) -> float:
    """0 unless most of the members have a partner, since chance partners lie at any distance."""
    return float(np.median(distances)) if 2 * len(distances) > len(members) else 0.0
