"""Checking a finished series on its vessels: how far apart they lie wherever two images overlap.

An overlap disagrees if shifts would mend its parts, if the series has left the overlap's own link,
or if many clear vessels agree no better than by chance. It takes such positive evidence, since an
overlap may also be too dark or too small to show anything.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.frame import Frame, scale_of
from vision_gm.contours.line_index import index_lines
from vision_gm.contours.retina.field_of_view import convex_outline
from vision_gm.registration.verdict.agreement import (
    AGREEMENT_TOLERANCE,
    CHANCE_SHIFTS,
    distances_to_lines,
)
from vision_gm.registration.verdict.disputed_regions import fraction_paired_by_chance
from vision_gm.series.link import Link, Links
from vision_gm.series.settings import CHECKING
from vision_gm.warping.shift_search import ShiftSearch
from vision_gm.warping.spline import ThinPlateSpline

_VOTERS = 1500  # centreline points of an image, about, that are looked for in the others
_OUTLINE_POINTS = 48
_QUARTER_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])


class Overlap(NamedTuple):
    """Two images, by their indices, and the typical distance between their vessels.

    The distance is in pixels of the reference's size, and is NaN if they share too few vessels.
    """

    first: int
    second: int
    residual_px: float


class Check(NamedTuple):
    """What is found in one overlap."""

    share: float  # of the smaller image that lies in it
    residual: float  # working px
    disagrees: bool = False
    is_doubtful: bool = False  # it has no link, and agrees less well than the linked ones do


class _Comparison(NamedTuple):
    """Lengths are working pixels of the coarser image."""

    length: float  # of clear line in the overlap, in the image that has less
    excess: float  # the share of that which lies on a line of the other, beyond chance
    distance: float  # the median, between lines that have partners

    @property
    def confirms(self) -> bool:
        return self.length >= CHECKING.least_length and self.excess >= CHECKING.least_excess


@dataclass(frozen=True, eq=False)
class _Placed:
    """An image's centrelines and field of view, in the reference's working pixels."""

    points: np.ndarray
    normals: np.ndarray
    clear: np.ndarray
    outline: np.ndarray
    pixel: float  # the usual size there of one of its own working pixels

    @classmethod
    def of(cls, lines: Centrelines, transform: ThinPlateSpline, common: Frame) -> "_Placed":
        frame = lines.frame
        points = frame.to_image(lines.points)
        # The map is smooth, so the Jacobian of every eighth point serves its neighbours too.
        jacobians = np.linalg.inv(common.axes) @ transform.jacobian(points[::8]) @ frame.axes
        tangents = np.einsum(
            "nij,nj->ni", jacobians.repeat(8, axis=0)[: len(points)], lines.normals @ _QUARTER_TURN
        )
        normals = (tangents / np.linalg.norm(tangents, axis=1, keepdims=True)) @ _QUARTER_TURN
        outline = transform(frame.to_image(_evenly(convex_outline(frame.inside))))
        return cls(
            common.from_image(transform(points)),
            normals,
            lines.clear,
            cv2.convexHull(common.from_image(outline).astype(np.float32))[:, 0],
            float(np.sqrt(np.median(np.abs(np.linalg.det(jacobians))))),
        )


class _Target:
    """One image's lines, indexed in pixels of its own size, so that others can be laid on them."""

    def __init__(self, placed: _Placed) -> None:
        self.placed, self.corner = placed, placed.outline.min(axis=0)
        self.points = self.local(placed.points)
        self.shape = tuple(np.ceil(self.local(placed.outline).max(axis=0)[::-1] + 1).astype(int))
        self.index = index_lines(self.points, placed.normals, self.shape)

    @cached_property
    def search(self) -> ShiftSearch:
        return ShiftSearch(self.points, self.placed.normals)

    def local(self, points: np.ndarray) -> np.ndarray:
        return (points - self.corner) / self.placed.pixel

    def voters(self, other: _Placed, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return some clear points of `other` in the overlap, their normals, and their spacing."""
        chosen = np.flatnonzero(other.clear)
        step = len(chosen) // _VOTERS + 1
        chosen = chosen[::step][_within(shared, other.points[chosen[::step]])]
        spacing = step * other.pixel / self.placed.pixel
        return self.local(other.points[chosen]), other.normals[chosen], spacing

    def compare(self, other: _Placed, shared: np.ndarray) -> _Comparison:
        points, normals, spacing = self.voters(other, shared)
        own, _, own_spacing = self.voters(self.placed, shared)
        length = min(len(points) * spacing, len(own) * own_spacing)
        distances = distances_to_lines(self.index, points, normals)
        if not length or np.isinf(distances).all():
            return _Comparison(length, 0.0, np.nan)
        lucky = distances_to_lines(
            self.index, points + CHANCE_SHIFTS[np.arange(len(points)) % 4], normals
        )
        gained = int(
            np.sum(distances < AGREEMENT_TOLERANCE) - int(np.sum(lucky < AGREEMENT_TOLERANCE))
        )
        distance = float(np.median(distances[np.isfinite(distances)]))
        return _Comparison(length, gained * spacing / length, distance)

    def displacement(self, other: _Placed, shared: np.ndarray) -> float:
        """Return the mean length of the shifts that would mend the overlap, square by square."""
        points, normals, spacing = self.voters(other, shared)
        squares = (points // CHECKING.square).astype(int) @ [1, 1000]
        shifts, counts = [], []
        for square in np.unique(squares):
            chosen = squares == square
            if (length := chosen.sum() * spacing) >= CHECKING.least_length:
                shift = self.search.best(points[chosen], normals[chosen], CHECKING.reach)
                mends = shift.paired > max(
                    fraction_paired_by_chance(length), shift.unshifted + CHECKING.gain
                )
                shifts.append(np.hypot(*shift.offset) if mends else 0.0)
                counts.append(length)
        if np.count_nonzero(shifts) < 2:  # One square may be mended by chance.
            return 0.0
        return float(np.average(shifts, weights=counts))


def check_overlaps(
    lines: dict[int, Centrelines],
    transforms: dict[int, ThinPlateSpline],
    links: Links,
    reference: int,
) -> dict[tuple[int, int], Check]:
    """Return a check for every two images that overlap, by their indices in rising order."""
    common = lines[reference].frame
    placed = {k: _Placed.of(lines[k], transform, common) for k, transform in transforms.items()}
    linked = {(min(pair), max(pair)): pair for pair in links}
    regions = _shared_regions(placed, [*linked, *((reference, k) for k in placed)])
    # The finer image's lines are laid on the coarser's.
    roles = {pair: sorted(pair, key=lambda k: -placed[k].pixel) for pair in regions}
    targets = {k: _Target(placed[k]) for k in {coarse for coarse, _ in roles.values()}}
    found = {
        pair: targets[coarse].compare(placed[fine], regions[pair][1])
        for pair, (coarse, fine) in roles.items()
    }
    usual = _usual_comparisons({pair: found[pair] for pair in found if pair in linked})
    checks = {}
    for pair, comparison in found.items():
        (share, shared), (coarse, fine) = regions[pair], roles[pair]
        residual = comparison.distance if comparison.confirms else np.nan
        if pair not in linked and _is_as_usual(comparison, [usual[k] for k in pair if k in usual]):
            checks[pair] = Check(share, residual)
            continue
        shift, limit = targets[coarse].displacement(placed[fine], shared), CHECKING.most_gap
        is_unrelated = False
        if pair in linked:
            fixed, moving = linked[pair]
            link, pixel = links[fixed, moving], scale_of(common.axes) * placed[coarse].pixel
            shift = max(shift, _gap(link, transforms[fixed], transforms[moving]) / pixel)
            residual = residual if comparison.confirms else link.residual
            limit = max(limit, 2 * np.mean(link.weights) ** -0.5)  # A poor link is less exact.
        elif usual.keys() >= set(pair):  # Both tracings are known to show vessels.
            is_unrelated = (
                comparison.length >= CHECKING.telling_length
                and comparison.excess < CHECKING.least_excess / 2
                and placed[coarse].pixel < CHECKING.like_scale * placed[fine].pixel
            )
        if share < CHECKING.sliver:  # It lies at both rims, where neither warp is held.
            limit = max(limit, CHECKING.most_gap_in_a_sliver)
        residual = shift if shift > (limit if np.isnan(residual) else residual) else residual
        checks[pair] = Check(share, residual, is_unrelated or shift > limit, pair not in linked)
    return checks


def _shared_regions(
    placed: dict[int, _Placed], wanted: list[tuple[int, int]]
) -> dict[tuple[int, int], tuple[float, np.ndarray]]:
    """Return each overlap's share and outline. In a long series only the nearest are looked for."""
    keys = sorted(placed)
    if len(keys) <= CHECKING.neighbours + 1:
        pairs = list(combinations(keys, 2))
    else:
        centres = [placed[k].outline.mean(axis=0) for k in keys]
        nearest = KDTree(centres).query(centres, CHECKING.neighbours + 1)[1]
        pairs = [(k, keys[n]) for k, row in zip(keys, nearest, strict=True) for n in row] + wanted
    regions = {}
    for i, j in sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}):
        area, shared = cv2.intersectConvexConvex(placed[i].outline, placed[j].outline)
        share = area / min(cv2.contourArea(placed[k].outline) for k in (i, j))
        if share >= CHECKING.least_share:
            regions[i, j] = share, shared
    return regions


def _usual_comparisons(linked: dict[tuple[int, int], _Comparison]) -> dict[int, _Comparison]:
    """Return for each image the median of its linked overlaps, where those confirm its tracing."""
    own: dict[int, list[_Comparison]] = {}
    for pair, comparison in linked.items():
        for k in pair if comparison.confirms else ():
            own.setdefault(k, []).append(comparison)
    return {k: _Comparison(*np.median(each, axis=0)) for k, each in own.items()}


def _is_as_usual(comparison: _Comparison, usual: list[_Comparison]) -> bool:
    """Whether an overlap agrees about as well as the poorer of its images does where linked."""
    if comparison.length < CHECKING.least_length or not usual:
        return True
    distance = CHECKING.looser * max(each.distance for each in usual) + CHECKING.slack
    excess = min(each.excess for each in usual) / CHECKING.looser
    return comparison.distance <= distance and comparison.excess >= excess


def _gap(link: Link, fixed: ThinPlateSpline, moving: ThinPlateSpline) -> float:
    """Return how far apart the two transforms put the link's ties, in the reference's pixels."""
    chosen = np.s_[:: len(link.ties) // 200 + 1]
    gaps = fixed(link.ties[chosen, :2]) - moving(link.ties[chosen, 2:])
    return float(np.average(np.linalg.norm(gaps, axis=1), weights=link.weights[chosen]))


def _evenly(outline: np.ndarray) -> np.ndarray:
    """Return evenly spaced points around a closed outline, so that straight sides can bend."""
    closed = np.vstack([outline, outline[:1]])
    along = np.r_[0, np.linalg.norm(np.diff(closed, axis=0), axis=1).cumsum()]
    places = np.linspace(0, along[-1], _OUTLINE_POINTS, endpoint=False)
    return np.column_stack([np.interp(places, along, axis) for axis in closed.T])


def _within(outline: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each point lies in a convex outline, to about 1% of its width."""
    corner = outline.reshape(-1, 2).min(axis=0)
    scale = 96 / np.ptp(outline.reshape(-1, 2), axis=0).max()
    corners = np.rint((outline - corner) * scale + 1).astype(np.int32)
    inside = cv2.fillConvexPoly(np.zeros((99, 99), np.uint8), corners, 1)
    x, y = np.rint((points - corner) * scale + 1).clip(0, 98).astype(int).T
    return inside[y, x] > 0
