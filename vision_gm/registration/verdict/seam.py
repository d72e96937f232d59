"""A seam: a row or column at which an image jumps, and stays displaced up to its edge.

A spline smooths such a step into a slope. Most lines then still agree, and no band need stand out.
So a polynomial with one step is fitted too, by ICP. It is far stiffer than the spline, and if it
pairs more lines all the same, the step is real.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vision_gm.contours.line_index import Lines, nearest_alike
from vision_gm.registration.verdict.agreement import AGREEMENT


@dataclass(frozen=True)
class SeamSettings:
    """Lengths are working pixels."""

    stiffness: float = 20.0  # of the polynomial's terms of the second and third degree, in samples
    samples: int = 1000  # about so many are used
    places: int = 24  # at which a seam is tried, for a start
    starts: int = 3  # of those, the likeliest that are refined
    reaches: tuple[float, ...] = (6.0, 4.0, 2.5, 2.5)  # of the rounds of ICP
    apart: float = 2.5  # from which two warps put a point in different places
    least_jump: float = 5.0
    piece: float = 12.0  # of a line, which pairs or fails as one
    sigmas: float = 2.0  # by which the step must pair more such pieces than the spline


SEAM = SeamSettings()
_POWERS = [(i, j) for i in range(4) for j in range(4 - i)]  # of x and y
_RIDGE = 1e-6  # for a term that no line determines

Coordinates = Callable[[np.ndarray], np.ndarray]
"""For moving working points, a column for each way in which a seam may run: its rows or columns."""


class Seam(NamedTuple):
    way: int  # a column of the coordinates
    place: float  # in those
    warp: Callable[[np.ndarray], np.ndarray]  # the polynomial with its step
    jump: float


class _Pairs(NamedTuple):
    """For each point, the nearest line of its direction."""

    normals: np.ndarray
    offsets: np.ndarray  # of the line from the origin, along its normal
    distances: np.ndarray  # infinite if none is within reach

    def weights(self, reach: float) -> np.ndarray:
        return 1 / (1 + np.square(2.5 * self.distances / reach))


class SeamSearch:
    """Among moving samples, `spacing` apart, that a spline has `mapped` with their `normals`."""

    def __init__(
        self,
        sources: np.ndarray,
        mapped: np.ndarray,
        normals: np.ndarray,
        spacing: int,
        fixed: Lines,
        coordinates: Coordinates,
    ) -> None:
        stride = len(sources) // SEAM.samples + 1
        sources, self._mapped, self._normals = (
            np.array(rows[::stride], float) for rows in (sources, mapped, normals)
        )
        self._fixed, self._coordinates = fixed, coordinates
        self._pieces = min(spacing * stride / SEAM.piece, 1)  # for each sample
        self._centre, self._scale = sources.mean(axis=0), sources.std(axis=0).max()
        self._terms, self._across = self._polynomial(sources), coordinates(sources)
        self._by_spline = self._pairs(self._mapped, AGREEMENT.reach)
        self._agreeing = self._by_spline.distances < AGREEMENT.tolerance

    def best(self) -> Seam | None:
        if self._agreeing.sum() < SEAM.places:
            return None
        starts = _likeliest_steps(self._terms, self._by_spline, self._agreeing, self._across)
        seams = [self._refined(*start) for start in starts]
        lead, seam = max(seams, key=lambda found: found[0])
        return seam if lead > SEAM.sigmas else None

    def _refined(self, way: int, place: float) -> tuple[float, Seam]:
        """By ICP, in which the seam moves too. With its lead over the spline."""
        terms, across = self._terms, self._across[:, way]
        order = np.argsort(across)
        warp = _fitted(terms, across > place, self._by_spline, self._agreeing)
        for reach in SEAM.reaches:
            before, beyond = (self._pairs(terms @ warp[:-1] + k * warp[-1], reach) for k in (0, 1))
            favours_before = before.weights(reach) - beyond.weights(reach)
            place = across[order[np.cumsum(favours_before[order]).argmax()]]
            pairs = self._pairs(np.c_[terms, across > place] @ warp, reach)
            warp = _fitted(terms, across > place, pairs, pairs.weights(reach) ** 2)

        def stepped(points: np.ndarray) -> np.ndarray:
            return np.c_[self._polynomial(points), self._coordinates(points)[:, way] > place] @ warp

        seam = Seam(way, float(place), stepped, float(np.hypot(*warp[-1])))
        lead = self._lead(np.c_[terms, across > place] @ warp)
        return lead if seam.jump > SEAM.least_jump else 0.0, seam

    def _lead(self, moved: np.ndarray) -> float:
        """How many more pieces of line it pairs than the spline, in standard deviations."""
        paired = self._pairs(moved, AGREEMENT.reach).distances < AGREEMENT.tolerance
        apart = np.linalg.norm(moved - self._mapped, axis=1) > SEAM.apart
        won, lost = (
            np.sum(apart & paired & ~self._agreeing),
            np.sum(apart & ~paired & self._agreeing),
        )
        return float((won - lost) * np.sqrt(self._pieces / max(won + lost, 1)))

    def _polynomial(self, points: np.ndarray) -> np.ndarray:
        units = (points - self._centre) / self._scale
        x, y = (np.vander(axis, 4, increasing=True) for axis in units.T)
        return np.column_stack([x[:, i] * y[:, j] for i, j in _POWERS])

    def _pairs(self, points: np.ndarray, reach: float) -> _Pairs:
        fixed, radii = self._fixed, np.full(len(points), reach)
        partner = nearest_alike(fixed, points, self._normals, radii, AGREEMENT.min_cosine)
        normals = fixed.normals[partner]
        offsets = np.sum(fixed.points[partner] * normals, axis=1)
        distances = np.abs(offsets - np.sum(points * normals, axis=1))
        return _Pairs(normals, offsets, np.where(partner >= 0, distances, np.inf))


def _along_normals(terms: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """How far each term's x and y move each point along its normal."""
    return (terms[:, :, None] * normals[:, None, :]).reshape(len(terms), -1)


def _ridge() -> np.ndarray:
    """On the x and the y of each term, and then of the step."""
    bends = [i + j > 1 for i, j in _POWERS] + [False]
    return np.diag(np.where(bends, SEAM.stiffness, _RIDGE).repeat(2))


def _fitted(
    terms: np.ndarray, beyond: np.ndarray, pairs: _Pairs, weights: np.ndarray
) -> np.ndarray:
    """The coefficients that put the points on their lines, with the step's last."""
    design = _along_normals(np.c_[terms, beyond], pairs.normals)
    weighted = design.T * weights
    return np.linalg.solve(weighted @ design + _ridge(), weighted @ pairs.offsets).reshape(-1, 2)


def _likeliest_steps(
    terms: np.ndarray, pairs: _Pairs, chosen: np.ndarray, across: np.ndarray
) -> list[tuple[int, float]]:
    """The ways and the places at which a step explains most of what the polynomial does not."""
    normals, offsets, across = pairs.normals[chosen], pairs.offsets[chosen], across[chosen]
    places = np.quantile(across, np.linspace(0, 1, SEAM.places + 2)[1:-1], axis=0)
    design = _along_normals(terms[chosen], normals)
    solver = np.linalg.solve(design.T @ design + _ridge()[:-2, :-2], design.T)
    steps = _along_normals((across[:, None] > places).reshape(len(across), -1), normals)
    unexplained = steps - design @ (solver @ steps)
    steps, unexplained = (x.reshape(len(across), -1, 2) for x in (steps, unexplained))
    information = np.einsum("nki,nkj->kij", steps, unexplained) + _RIDGE * np.eye(2)
    evidence = np.einsum("nki,n->ki", unexplained, offsets)[..., None]
    gains = np.sum(evidence * np.linalg.solve(information, evidence), axis=(1, 2))
    rows, ways = np.unravel_index(np.argsort(-gains)[: SEAM.starts], places.shape)
    return list(zip(ways.tolist(), places[rows, ways].tolist(), strict=True))
