"""Checking an adjusted series on its vessels: how far apart they lie wherever two images overlap.

`global_alignment.py` calls `check_overlaps` after each joint adjustment. An overlap disagrees if
local shifts would align its vessels better, if the adjustment has departed from the overlap's own
link, or if many clear vessels agree no better than by chance. Such positive evidence is required,
since an overlap may also be too dark or too small to show anything.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from vision_gm.contours.centrelines import Centrelines, index_lines
from vision_gm.contours.retina.field_of_view import convex_outline
from vision_gm.contours.working_frame import WorkingFrame, scale_of
from vision_gm.registration.verdict.agreement import (
    AGREEMENT_TOLERANCE,
    CHANCE_SHIFTS,
    distances_to_lines,
)
from vision_gm.registration.verdict.disputed_regions import fraction_paired_by_chance
from vision_gm.series.pairwise_links import Link, Links
from vision_gm.warping.shift_search import ShiftSearch
from vision_gm.warping.spline import ThinPlateSpline, fit_spline

MAX_DISPLACEMENT = 2.0  # working px; an overlap that is displaced further on average disagrees
SLIVER_FRACTION = 0.1  # An overlap with less of the smaller image is a sliver.

# All lengths are working pixels.
_MAX_SLIVER_DISPLACEMENT = 8.0  # A sliver lies at both rims, where neither warp is well held.
_MAX_NEIGHBOURS = 60  # Each image is compared with so many of the nearest.
_MIN_OVERLAP = 0.05  # the fraction of the smaller image from which two images overlap
_MIN_LENGTH = 100.0  # An overlap or a square needs this length of clear vessels to be judged.
_MIN_AGREEMENT = 0.15  # A residual needs this fraction of the vessels to agree, beyond chance.
_LOOSER_FACTOR = 1.4  # An overlap is doubtful if it agrees so many times worse than linked ones.
_DISTANCE_SLACK = 0.1  # This much is added to that limit on the distance between vessels.
_SQUARE_SIDE = 140.0  # The vessels within such a square are taken to be displaced alike.
_SHIFT_REACH = 36  # the largest displacement of a square that is sought
_MIN_SHIFT_GAIN = 0.25  # A shift must pair this further fraction of a square's vessels.
# With this length of vessels, agreement at chance level is disagreement.
_CONCLUSIVE_LENGTH = 1500.0
_MAX_SCALE_RATIO = 1.5  # Up to this ratio of scales, two tracings should show the same vessels.
_SAMPLED_POINTS = 1500  # About so many of an image's centreline points are sought in the others.
_SAMPLED_CORRESPONDENCES = 200  # About so many of a link's correspondences are checked.
_OUTLINE_POINTS = 48
_QUARTER_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])


class Overlap(NamedTuple):
    """Two overlapping images, by their indices, and the typical distance between their vessels.

    The distance is in pixels of the reference's size, and is NaN if they share too few vessels.
    """

    first: int
    second: int
    residual_px: float


class OverlapCheck(NamedTuple):
    """The result of checking the vessels in one overlap."""

    fraction: float  # the fraction of the smaller image that lies in the overlap
    residual: float  # working px between the vessels; NaN if too few are shared
    disagrees: bool = False
    # Whether it has no link, and agrees less well than linked overlaps do.
    is_doubtful: bool = False


class _Region(NamedTuple):
    """The part of the reference's frame that two images share."""

    fraction: float  # the fraction of the smaller image that it covers
    outline: np.ndarray  # a convex polygon, in the reference's working pixels


class _Comparison(NamedTuple):
    """How well two images' vessels agree in their overlap, in the coarser one's working pixels."""

    length: float  # the length of clear vessels in the overlap, in the image that has less
    agreement: float  # the fraction of that length on a vessel of the other image, beyond chance
    distance: float  # the median distance between vessels that have partners

    @property
    def confirms(self) -> bool:
        """Whether enough vessels are present and agree for their distance to be meaningful."""
        return self.length >= _MIN_LENGTH and self.agreement >= _MIN_AGREEMENT


@dataclass(frozen=True, eq=False)
class _WarpedVessels:
    """An image's centrelines and field of view, mapped to the reference's working pixels."""

    points: np.ndarray
    normals: np.ndarray
    clear: np.ndarray  # which points stand out from the noise
    outline: np.ndarray
    pixel_size: float  # the typical size, after mapping, of one of the image's own working pixels

    @classmethod
    def from_centrelines(
        cls, lines: Centrelines, transform: ThinPlateSpline, reference: WorkingFrame
    ) -> "_WarpedVessels":
        """Map an image's traced `lines` through its `transform` to the reference."""
        frame = lines.frame
        points = frame.to_image(lines.points)
        # The map is smooth, so the Jacobian of every eighth point serves its neighbours too.
        jacobians = np.linalg.inv(reference.axes) @ transform.jacobian(points[::8]) @ frame.axes
        at_each_point = jacobians.repeat(8, axis=0)[: len(points)]
        tangents = np.einsum("nij,nj->ni", at_each_point, lines.normals @ _QUARTER_TURN)
        normals = (tangents / np.linalg.norm(tangents, axis=1, keepdims=True)) @ _QUARTER_TURN
        outline = transform(frame.to_image(_resample_outline(convex_outline(frame.inside))))
        return cls(
            points=reference.from_image(transform(points)),
            normals=normals,
            clear=lines.clear,
            outline=cv2.convexHull(reference.from_image(outline).astype(np.float32))[:, 0],
            pixel_size=float(np.sqrt(np.median(np.abs(np.linalg.det(jacobians))))),
        )


class _VesselIndex:
    """One image's warped vessels, indexed so that other images' vessels can be sought among them.

    The index has "local" pixels, which have the size of that image's own working pixels.
    """

    def __init__(self, vessels: _WarpedVessels) -> None:
        """Index the centreline points of `vessels` by position and direction."""
        self.vessels = vessels
        self.corner = vessels.outline.min(axis=0)
        self.points = self._to_local(vessels.points)
        far_corner = self._to_local(vessels.outline).max(axis=0)
        shape = tuple(np.ceil(far_corner[::-1] + 1).astype(int))
        self.index = index_lines(self.points, vessels.normals, shape)

    def compare(self, other: _WarpedVessels, region: _Region) -> _Comparison:
        """Measure how much of `other`'s vessels in a region lies on these, and how closely.

        Only vessels that stand out from the noise are measured.
        """
        points, normals, spacing = self._sample(other, region)
        own_points, _, own_spacing = self._sample(self.vessels, region)
        length = min(len(points) * spacing, len(own_points) * own_spacing)
        distances = distances_to_lines(self.index, points, normals)
        if not length or np.isinf(distances).all():
            return _Comparison(length, agreement=0.0, distance=np.nan)
        # Points that are displaced on purpose show how many would agree by chance.
        decoys = points + CHANCE_SHIFTS[np.arange(len(points)) % 4]
        n_by_chance = int(
            np.sum(distances_to_lines(self.index, decoys, normals) < AGREEMENT_TOLERANCE)
        )
        n_agreeing = int(np.sum(distances < AGREEMENT_TOLERANCE))
        distance = float(np.median(distances[np.isfinite(distances)]))
        return _Comparison(length, (n_agreeing - n_by_chance) * spacing / length, distance)

    def displacement(self, other: _WarpedVessels, region: _Region) -> float:
        """Return the mean shift, in local pixels, that would lay `other`'s vessels on these.

        The best shift is sought in each square of the region, and counts as 0 unless it helps much.
        It is also 0 unless at least two squares have such a shift. The mean is of the shifts'
        sizes, weighted by each square's length of vessels. Local pixels are the indexed image's
        working pixels.
        """
        points, normals, spacing = self._sample(other, region)
        squares = (points // _SQUARE_SIDE).astype(int) @ [1, 1000]
        shifts, lengths = [], []
        for square in np.unique(squares):
            chosen = squares == square
            length = chosen.sum() * spacing
            if length >= _MIN_LENGTH:
                shift = self._shift_search.find_best_shift(
                    points[chosen], normals[chosen], _SHIFT_REACH
                )
                threshold = max(
                    fraction_paired_by_chance(length), shift.unshifted + _MIN_SHIFT_GAIN
                )
                shifts.append(np.hypot(*shift.offset) if shift.paired > threshold else 0.0)
                lengths.append(length)
        if np.count_nonzero(shifts) < 2:  # A shift may help one square by chance.
            return 0.0
        return float(np.average(shifts, weights=lengths))

    @cached_property
    def _shift_search(self) -> ShiftSearch:
        """The search for the shift that best lays other points on the indexed vessels."""
        return ShiftSearch(self.points, self.vessels.normals)

    def _to_local(self, points: np.ndarray) -> np.ndarray:
        """Convert points from the reference's working pixels to the index's local pixels."""
        return (points - self.corner) / self.vessels.pixel_size

    def _sample(
        self, vessels: _WarpedVessels, region: _Region
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Sample the points of `vessels` that lie within a region and stand out from the noise.

        Return the points in the indexed image's working pixels, their normals, and the length of
        vessel that each stands for.
        """
        clear = np.flatnonzero(vessels.clear)
        stride = len(clear) // _SAMPLED_POINTS + 1
        sampled = clear[::stride]
        chosen = sampled[_inside_polygon(region.outline, vessels.points[sampled])]
        spacing = stride * vessels.pixel_size / self.vessels.pixel_size
        return self._to_local(vessels.points[chosen]), vessels.normals[chosen], spacing


def check_overlaps(
    lines: dict[int, Centrelines],
    transforms: dict[int, ThinPlateSpline],
    links: Links,
    reference: int,
) -> dict[tuple[int, int], OverlapCheck]:
    """Check how well the vessels agree wherever two images overlap under their `transforms`.

    `lines` are each image's centrelines, and `transforms` lead to the image `reference`. `links`
    are the pairs that were registered directly. The result has an entry for each overlapping pair,
    with the lower index first: its size, the distance between its vessels, and whether they
    disagree. They disagree if local shifts would align them much better, if the transforms depart
    from the pair's link, or if they agree only by chance. Tiny overlaps are omitted, and in a long
    series so are those of distant images. An unlinked pair passes if it has too few vessels to
    judge, or agrees as well as linked pairs do.
    """
    frame = lines[reference].frame
    warped = {
        k: _WarpedVessels.from_centrelines(lines[k], each, frame) for k, each in transforms.items()
    }
    linked = {(min(pair), max(pair)): pair for pair in links}
    regions = _overlap_regions(warped, required=[*linked, *((reference, k) for k in warped)])
    # The vessels of the finer image are sought among those of the coarser.
    coarse_and_fine = {pair: sorted(pair, key=lambda k: -warped[k].pixel_size) for pair in regions}
    indexes = {k: _VesselIndex(warped[k]) for k in {k for k, _ in coarse_and_fine.values()}}
    comparisons = {
        pair: indexes[coarse].compare(warped[fine], regions[pair])
        for pair, (coarse, fine) in coarse_and_fine.items()
    }
    usual = _usual_comparisons({pair: comparisons[pair] for pair in comparisons if pair in linked})

    checks = {}
    for pair, comparison in comparisons.items():
        region = regions[pair]
        coarse, fine = coarse_and_fine[pair]
        residual = comparison.distance if comparison.confirms else np.nan
        if pair not in linked and _agrees_as_well_as_usual(
            comparison, [usual[k] for k in pair if k in usual]
        ):
            checks[pair] = OverlapCheck(region.fraction, residual)
            continue
        displacement = indexes[coarse].displacement(warped[fine], region)
        limit = MAX_DISPLACEMENT
        is_unrelated = False
        if pair in linked:
            fixed, moving = linked[pair]
            link = links[fixed, moving]
            coarse_pixel = scale_of(frame.axes) * warped[coarse].pixel_size
            link_error = _link_error(link, transforms[fixed], transforms[moving]) / coarse_pixel
            displacement = max(displacement, link_error)
            if not comparison.confirms:
                residual = link.residual
            limit = max(limit, 2 * np.mean(link.weights) ** -0.5)  # A poor link is less exact.
        elif coarse in usual and fine in usual:  # Both tracings are known to show vessels.
            is_unrelated = _agrees_only_by_chance(comparison, warped[coarse], warped[fine])
        if region.fraction < SLIVER_FRACTION:
            limit = max(limit, _MAX_SLIVER_DISPLACEMENT)
        # The displacement is reported if it is worse than the residual or, without one, the limit.
        reported_above = limit if np.isnan(residual) else residual
        checks[pair] = OverlapCheck(
            region.fraction,
            residual=displacement if displacement > reported_above else residual,
            disagrees=is_unrelated or displacement > limit,
            is_doubtful=pair not in linked,
        )
    return checks


def measure_residual(fixed: Centrelines, moving: Centrelines, transform: ThinPlateSpline) -> float:
    """Return the typical distance between two images' vessels under a transform, in fixed pixels.

    It is the residual that a series states for an overlap, and is NaN if the images hardly overlap
    or few vessels are shared.
    """
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * fixed.frame.shape[::-1]
    transforms = {0: fit_spline(corners, corners), 1: transform}
    checks = check_overlaps({0: fixed, 1: moving}, transforms, links={}, reference=0)
    return float(checks[0, 1].residual * scale_of(fixed.frame.axes)) if checks else np.nan


def _overlap_regions(
    warped: dict[int, _WarpedVessels], required: list[tuple[int, int]]
) -> dict[tuple[int, int], _Region]:
    """Return the shared region of each pair of images that overlap, with the lower index first.

    A tiny overlap does not count. In a long series, only each image's nearest neighbours and the
    `required` pairs are examined.
    """
    images = sorted(warped)
    if len(images) <= _MAX_NEIGHBOURS + 1:
        pairs = list(combinations(images, 2))
    else:
        centres = [warped[k].outline.mean(axis=0) for k in images]
        _, nearest = KDTree(centres).query(centres, _MAX_NEIGHBOURS + 1)
        pairs = [(k, images[n]) for k, row in zip(images, nearest, strict=True) for n in row]
        pairs += required
    regions = {}
    for i, j in sorted({(min(i, j), max(i, j)) for i, j in pairs if i != j}):
        area, outline = cv2.intersectConvexConvex(warped[i].outline, warped[j].outline)
        fraction = area / min(cv2.contourArea(warped[k].outline) for k in (i, j))
        if fraction >= _MIN_OVERLAP:
            regions[i, j] = _Region(fraction, outline)
    return regions


def _usual_comparisons(linked: dict[tuple[int, int], _Comparison]) -> dict[int, _Comparison]:
    """Return for each image the median comparison of its linked overlaps whose vessels agree.

    `linked` holds a comparison (vessel length, agreement and distance) for each directly registered
    pair. An image without such an overlap gets no entry.
    """
    by_image = defaultdict(list)
    for pair, comparison in linked.items():
        if comparison.confirms:
            for k in pair:
                by_image[k].append(comparison)
    return {k: _Comparison(*np.median(each, axis=0)) for k, each in by_image.items()}


def _agrees_as_well_as_usual(comparison: _Comparison, usual: list[_Comparison]) -> bool:
    """Return whether an overlap agrees about as well as the worst of the `usual` comparisons.

    `usual` holds each image's typical agreement in its registered overlaps. The result is also True
    if that is empty, or if the overlap's vessels are too short to judge.
    """
    if comparison.length < _MIN_LENGTH or not usual:
        return True
    max_distance = _LOOSER_FACTOR * max(each.distance for each in usual) + _DISTANCE_SLACK
    min_agreement = min(each.agreement for each in usual) / _LOOSER_FACTOR
    return comparison.distance <= max_distance and comparison.agreement >= min_agreement


def _agrees_only_by_chance(
    comparison: _Comparison, coarse: _WarpedVessels, fine: _WarpedVessels
) -> bool:
    """Return whether two images of like scale overlap with many vessels, of which few agree.

    `comparison` gives the length of vessel compared, and the fraction that agrees. `coarse` is the
    image with the larger pixels and `fine` the other; if those differ much, the result is False.
    """
    return (
        comparison.length >= _CONCLUSIVE_LENGTH
        and comparison.agreement < _MIN_AGREEMENT / 2
        and coarse.pixel_size < _MAX_SCALE_RATIO * fine.pixel_size
    )


def _link_error(link: Link, fixed: ThinPlateSpline, moving: ThinPlateSpline) -> float:
    """Return how far apart two images' transforms put the ends of their link's correspondences.

    `fixed` and `moving` take the two images of the pairwise registration `link` to the reference.
    The result is a weighted mean, in the reference's pixels.
    """
    stride = len(link.correspondences) // _SAMPLED_CORRESPONDENCES + 1
    rows = link.correspondences[::stride]
    gaps = fixed(rows[:, :2]) - moving(rows[:, 2:])
    return float(np.average(np.linalg.norm(gaps, axis=1), weights=link.weights[::stride]))


def _resample_outline(outline: np.ndarray) -> np.ndarray:
    """Return evenly spaced points around a closed outline, so that its straight sides can bend."""
    closed = np.vstack([outline, outline[:1]])
    arc_lengths = np.r_[0, np.linalg.norm(np.diff(closed, axis=0), axis=1).cumsum()]
    positions = np.linspace(0, arc_lengths[-1], _OUTLINE_POINTS, endpoint=False)
    return np.column_stack([np.interp(positions, arc_lengths, axis) for axis in closed.T])


def _inside_polygon(outline: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return whether each of (n, 2) points lies in a convex polygon, to about 1% of its width."""
    # The polygon is drawn on a raster of 99 x 99 pixels, with an empty border of one pixel.
    corner = outline.reshape(-1, 2).min(axis=0)
    scale = 96 / np.ptp(outline.reshape(-1, 2), axis=0).max()
    vertices = np.rint((outline - corner) * scale + 1).astype(np.int32)
    inside = cv2.fillConvexPoly(np.zeros((99, 99), np.uint8), vertices, 1)
    x, y = np.rint((points - corner) * scale + 1).clip(0, 98).astype(int).T
    return inside[y, x] > 0
