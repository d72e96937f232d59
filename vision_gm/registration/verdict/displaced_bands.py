"""Find the bands of rows, and the squares, in which a warp misses.

An eye that jumps during a raster scan displaces a band of rows, too narrow to be a dispute. So each
band of either image, and each square, is searched for a shift that would pair more of its lines.
An eye that stays where it has jumped to leaves a seam instead. The local verdict, the uncertainty
and the notes to the user all draw on this. Lengths are working pixels.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.working_frame import WorkingFrame, scale_of
from vision_gm.registration.verdict.disputed_regions import (
    PARTNER_RADIUS,
    PairedSamples,
    fraction_paired_by_chance,
)
from vision_gm.registration.verdict.seam import Seam, SeamSearch
from vision_gm.warping.grid_spline import GridFit
from vision_gm.warping.shift_search import ShiftSearch

_BAND_HEIGHTS = (20.0, 48.0)
_SQUARE_SIDE = 100.0
_OFFSETS = (0, 0.5)  # Each partition is repeated, shifted by half a band.
_MAX_SHIFT = 36
_MIN_WEIGHT = 1 / 3  # A sample with a higher weight counts, even if it is not clear of the noise.
_MIN_LINE_LENGTH = 75.0  # A band with less centreline is not examined.
_MIN_GAIN = 0.2  # A shift must pair this further fraction of a band's centrelines.
# A band fits loosely if its partners lie this many times further apart than usual.
_LOOSE_RATIO = 1.7
_LOOSE_ERROR = 3.2  # Such a band's error is this many times its median distance between partners.

_BAND_MARGIN = 8.0  # A band's error reaches this far beyond the band.
_SEAM_MARGIN = 16.0  # A point this close to a seam may lie on either side of it.
_SEAM_ERROR_FACTOR = 1.25  # a factor on the distance between the spline and the warp with a seam


class _BandError(NamedTuple):
    """By how much the warp misses in one band or square."""

    distance: float
    is_displaced: bool  # True if a shift would mend the band, and False if it only fits loosely


class Bands:
    """The local errors of a fit, which are sought band by band when they are first asked for.

    `sources` are the moving working points in the overlap, sampled `stride` apart. `samples` are
    those points once `fit` has mapped them. A square counts as a band too.
    """

    def __init__(
        self,
        fit: GridFit,
        sources: np.ndarray,
        samples: PairedSamples,
        stride: int,
        fixed: Centrelines,
        moving_frame: WorkingFrame,
    ) -> None:
        """Store a spline `fit` and its samples, for a later search for bands where it misses.

        `sources` are moving centreline points in the overlap, `stride` apart. `samples` are those
        points once mapped and paired with the `fixed` centrelines.
        """
        self._fit = fit
        self._sources = sources
        self._samples = samples
        self._stride = stride
        self._fixed = fixed
        self._frames = {"moving": moving_frame, "fixed": fixed.frame}

    def errors_at(self, points: np.ndarray) -> np.ndarray:
        """Return the local error of the warp at each moving working point, in working px.

        It is 0 except in a band of rows or a square that is displaced or fits loosely, and where a
        scan has jumped at a seam.
        """
        mapped = self._fit(points)
        errors = np.zeros(len(points))
        for margin in (-_BAND_MARGIN, 0, _BAND_MARGIN):
            partitions = self._partitions(points, mapped, margin)
            for (_, bands), band_errors in zip(partitions, self._band_errors, strict=True):
                for band, error in band_errors.items():
                    errors[bands == band] = errors[bands == band].clip(error.distance)
        seam = self._seam
        if seam is not None:
            coordinates = self._columns_and_rows(points)[:, seam.axis]
            is_beside = np.abs(coordinates - seam.position) < _SEAM_MARGIN
            warps_apart = np.linalg.norm(seam.warp(points) - mapped, axis=1)
            seam_errors = _SEAM_ERROR_FACTOR * warps_apart + np.where(is_beside, seam.jump, 0.0)
            errors = np.maximum(errors, seam_errors)
        return errors

    def describe_tear(self) -> str:
        """Return words for where an image is torn, as when the eye jumps during a scan; else "".

        They name the row or column beyond which the whole image is displaced or, if there is none,
        a displaced band of rows.
        """
        seam = self._seam
        if seam is None:
            rows = self.describe_displaced_rows()
            return f"{rows} are displaced against the rest" if rows else ""
        role = "moving" if seam.axis < 2 else "fixed"
        line = "column" if seam.axis % 2 == 0 else "row"
        position = seam.position * scale_of(self._frames[role].axes)
        return (
            f"near {line} {position:.0f} of the {role} image one of the two jumps, so the {line}s "
            "beyond are displaced against the rest, and the warp is bent across the jump"
        )

    def describe_displaced_rows(self) -> str:
        """Return words for the rows whose vessels would line up if shifted, or "" for none.

        An example is "rows 250 to 300 of the moving image". Only the image with more displaced
        centreline is named, and the range runs from its first such row to its last, across any
        gaps.
        """
        points = {"moving": self._sources, "fixed": self._samples.points}
        is_displaced = {role: np.zeros(len(self._sources), bool) for role in points}
        partitions = self._partitions(points["moving"], points["fixed"])
        for (role, bands), band_errors in zip(partitions, self._band_errors, strict=True):
            if role is not None:
                displaced = [band for band, error in band_errors.items() if error.is_displaced]
                is_displaced[role] |= np.isin(bands, displaced)
        role = max(is_displaced, key=lambda role: is_displaced[role].sum())
        if not is_displaced[role].any():
            return ""
        rows = self._frames[role].to_image(points[role][is_displaced[role]])[:, 1]
        return f"rows {rows.min():.0f} to {rows.max():.0f} of the {role} image"

    def count_displaced(self) -> int:
        """Return the number of bands of rows and squares whose vessels would line up if shifted.

        The overlap is divided in several ways, so one displaced place may be counted several times.
        """
        return sum(error.is_displaced for errors in self._band_errors for error in errors.values())

    def _columns_and_rows(self, points: np.ndarray) -> np.ndarray:
        """Return where moving working points lie in both original images, at the working scale.

        The four columns are (x_moving, y_moving, x_fixed, y_fixed).
        """
        both = zip(self._frames.values(), (points, self._fit(points)), strict=True)
        return np.hstack([frame.to_image(own) / scale_of(frame.axes) for frame, own in both])

    @cached_property
    def _seam(self) -> Seam | None:
        """The row or column beyond which all of one image is displaced, if any; else None."""
        if not len(self._sources):
            return None
        search = SeamSearch(
            self._sources,
            self._samples.points,
            self._samples.normals,
            self._stride,
            self._fixed.index,
            self._columns_and_rows,
        )
        return search.find_seam()

    def _partitions(
        self, points: np.ndarray, mapped: np.ndarray, margin: float = 0
    ) -> Iterator[tuple[str | None, np.ndarray]]:
        """Yield (role, number of each point's band) for each way of dividing the overlap.

        The role names the image whose rows the bands follow, and is None for squares. `points` are
        moving working points, and `mapped` their fixed places. `margin` shifts the points first.
        """
        for (role, frame), own in zip(self._frames.items(), (points, mapped), strict=True):
            rows = frame.to_image(own)[:, 1] / scale_of(frame.axes) + margin
            for height in _BAND_HEIGHTS:
                for offset in _OFFSETS:
                    yield role, np.floor(rows / height + offset)
        for offset in _OFFSETS:
            column_and_row = np.floor((points + margin) / _SQUARE_SIDE + offset)
            yield None, column_and_row @ [1, 1000]

    @cached_property
    def _band_errors(self) -> list[dict[float, _BandError]]:
        """For each way of dividing the overlap, the warp's error in each band where it misses.

        A band is a strip of rows or a square, and is given by its number. Faint lines are not
        counted.
        """
        samples = self._samples
        partner_distances = samples.distances[samples.has_partner]
        usual_distance = np.median(partner_distances) if len(partner_distances) else np.inf
        search = ShiftSearch(self._fixed.index.points, self._fixed.index.normals)
        counted = np.flatnonzero(samples.is_clear | (samples.weights > _MIN_WEIGHT))
        by_partition = []
        for _, bands in self._partitions(self._sources[counted], samples.points[counted]):
            errors = {}
            for band in np.unique(bands):
                error = self._measure_band(counted[bands == band], search, usual_distance)
                if error is not None:
                    errors[band] = error
            by_partition.append(errors)
        return by_partition

    def _measure_band(
        self, members: np.ndarray, search: ShiftSearch, usual_distance: float
    ) -> _BandError | None:
        """Return the warp's error in one band, or None if it fits or has too little centreline.

        A band is a strip of rows or a square. It is displaced if a shift pairs clearly more of its
        lines, and the error is then about that shift's length. Otherwise it fits loosely if its
        lines' partners lie much further off than `usual_distance`, their median over the whole
        overlap. `members` indexes the band's samples, and `search` holds the fixed lines.
        """
        length = len(members) * self._stride
        if length < _MIN_LINE_LENGTH:
            return None
        samples = self._samples
        shift = search.find_best_shift(
            samples.points[members], samples.normals[members], _MAX_SHIFT
        )
        if shift.paired >= max(fraction_paired_by_chance(length), shift.unshifted + _MIN_GAIN):
            return _BandError(float(np.hypot(*shift.offset)) + PARTNER_RADIUS, is_displaced=True)
        distances = samples.distances[members]
        distances = distances[np.isfinite(distances)]
        # Chance partners lie at any distance, so they say nothing unless most lines have one.
        most_have_partners = 2 * len(distances) > len(members)
        if most_have_partners and np.median(distances) > _LOOSE_RATIO * usual_distance:
            return _BandError(_LOOSE_ERROR * float(np.median(distances)), is_displaced=False)
        return None
