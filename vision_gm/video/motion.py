"""A frame's motion as a sum of modes, of which only the kinds that its pixels show are used.

A motion takes each point of a keyframe's canvas to its source in the frame. It is a vector with a
coefficient for each mode, in pixels.
"""

from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.video.settings import GREY

_ROW_BUMPS, _BENDING_BUMPS = 12, 5  # down the canvas; along each of its sides
_SIZES = np.geomspace(0.02, 200, 25)  # px; the standard deviations that a kind of motion may have
_KINDS = {
    "shift": 2,
    "turn": 1,
    "scale and shear": 3,
    "perspective": 6,
    "rows": 2 * _ROW_BUMPS,  # A scanner takes its rows one by one, while the eye moves on.
    "bending": 2 * _BENDING_BUMPS**2,
}
"""The number of modes of each kind, from the simplest."""
_MODES = [slice(*ends) for ends in pairwise(accumulate(_KINDS.values(), initial=0))]
_AFFINE = 6  # the first modes


class Flow(NamedTuple):
    """The Lucas-Kanade equations of each cell: ``precision @ displacement = pull``."""

    precision: np.ndarray  # (cells, 2, 2)
    pull: np.ndarray  # (cells, 2)


class MotionModel:
    """For a canvas of this `shape`, which is a whole number of square cells."""

    def __init__(self, shape: tuple[int, int], cell: int) -> None:
        self.shape, self.cell = shape, cell
        self.size = np.array(shape[::-1])
        self.still = np.zeros(sum(_KINDS.values()))
        # The cells' centres, with one to spare on each side.
        xs, ys = ((np.arange(-1, side // cell + 1) + 0.5) * cell - 0.5 for side in self.size)
        self._lattice = np.stack(np.meshgrid(xs, ys), axis=-1)
        self._lattice_modes = self.modes(self._lattice)
        self.centres = self._lattice[1:-1, 1:-1].reshape(-1, 2)
        self._cell_modes = self.modes(self.centres)

    def modes(self, points: np.ndarray) -> np.ndarray:
        """How each mode displaces each point, in the shape (..., 2, modes)."""
        centred = points - (self.size - 1) / 2
        x, y = np.moveaxis(centred / (self.size.max() / 2), -1, 0)
        across, down = np.moveaxis(centred / (self.size / 2), -1, 0)
        columns, rows = _bumps(across, _BENDING_BUMPS), _bumps(down, _BENDING_BUMPS)
        zero = np.zeros_like(x)

        def along_each_axis(*fields: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
            return [mode for field in fields for mode in ((field, zero), (zero, field))]

        modes = [
            *along_each_axis(zero + 1),
            (-y, x),
            *((x, y), (x, -y), (y, x)),
            *along_each_axis(x * x, x * y, y * y),
            *along_each_axis(*_bumps(down, _ROW_BUMPS)),
            *along_each_axis(*(row * column for row in rows for column in columns)),
        ]
        return np.ascontiguousarray(np.moveaxis(np.array(modes), (0, 1), (-1, -2)))

    def sources(self, motion: np.ndarray, points: np.ndarray) -> np.ndarray:
        return points + self.modes(points) @ motion

    def ties(self, motion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points all over the canvas, close enough to hold every mode, and their sources."""
        points, modes = self._ties
        return points, points + modes @ motion

    def through(self, points: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """The motion that comes nearest to giving the points these sources."""
        design = self.modes(points).reshape(2 * len(points), -1)
        return _simplest(design.T @ design, design.T @ (sources - points).ravel())

    def warped(self, image: np.ndarray, motion: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """A frame's canvas, or a level of its pyramid, laid on the keyframe's."""
        shrink = self.shape[0] // len(image)
        cell, sources = self.cell // shrink, self._lattice + self._lattice_modes @ motion
        sources = ((sources + 0.5) / shrink - 0.5).astype(np.float32)
        sources = cv2.resize(sources, None, fx=cell, fy=cell)[cell:-cell, cell:-cell]
        return cv2.remap(image, sources, None, cv2.INTER_LINEAR, borderValue=fill)

    def shifted(self, motion: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """The motion that looks for each point where this one looks `shift` further on."""
        return np.r_[motion[:2] + self._linear_part(motion) @ shift, motion[2:]]

    def updated(self, motion: np.ndarray, flow: Flow) -> np.ndarray:
        """One step of Gauss-Newton, from the flow that is left under `motion`."""
        back = np.linalg.inv(self._linear_part(motion))  # The flow is along the keyframe's axes.
        modes = self._cell_modes.reshape(-1, len(motion))
        weighted = (back.T @ flow.precision @ back) @ self._cell_modes
        precision = modes.T @ weighted.reshape(modes.shape)
        return _simplest(precision, modes.T @ (flow.pull @ back).ravel() + precision @ motion)

    def distance(self, motion: np.ndarray, other: np.ndarray) -> float:
        """The root mean square by which the two differ."""
        return float(np.sqrt(2 * np.mean(np.square(self._cell_modes @ (motion - other)))))

    def strain(self, motion: np.ndarray) -> float:
        """The steepest change of its bending from one cell to the next, in px for each px."""
        bending = (self._lattice_modes @ (motion - unbent(motion)))[1:-1, 1:-1]
        steps = (np.linalg.norm(np.diff(bending, axis=axis), axis=2).max() for axis in (0, 1))
        return float(max(steps) / self.cell)

    @cached_property
    def _ties(self) -> tuple[np.ndarray, np.ndarray]:
        counts = _BENDING_BUMPS + 2, _ROW_BUMPS + 5
        ticks = (np.linspace(0, side - 1, n) for side, n in zip(self.size, counts, strict=True))
        points = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)
        return points, self.modes(points)

    def _linear_part(self, motion: np.ndarray) -> np.ndarray:
        turn, scale, stretch, shear = motion[2:_AFFINE] / (self.size.max() / 2)
        return np.eye(2) + [[scale + stretch, shear - turn], [shear + turn, scale - stretch]]


def unbent(motion: np.ndarray) -> np.ndarray:
    """Its affine part, which is what the next frame is likely to share."""
    return np.where(np.arange(len(motion)) < _AFFINE, motion, 0)


def _bumps(places: np.ndarray, count: int) -> list[np.ndarray]:
    """Gaussians that overlap evenly from -1 to 1."""
    centres, spacing = np.linspace(-1, 1, count, retstep=True)
    return [np.exp(-np.square((places - centre) / spacing)) for centre in centres]


def _simplest(precision: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """The posterior mean, with each kind of motion as large as the data make likeliest.

    This is empirical Bayes. A kind is left out unless it raises the marginal likelihood by
    `least_odds`, beyond what the simpler kinds explain.
    """
    variances = np.zeros(len(pull))
    left_precision, left_pull = precision.copy(), pull.copy()
    for modes in _MODES:
        block = left_precision[modes, modes]
        odds, size = (
            (np.inf, _SIZES[-1]) if modes.start == 0 else _likeliest(block, left_pull[modes])
        )
        if odds > GREY.least_odds:
            variances[modes] = size**2
            later = slice(modes.stop, None)
            shared = left_precision[modes, later]
            gain = np.linalg.solve(block + np.eye(len(block)) / size**2, shared).T
            left_pull[later] -= gain @ left_pull[modes]
            left_precision[later, later] -= gain @ shared
    used, motion = np.flatnonzero(variances), np.zeros(len(pull))
    posterior = precision[np.ix_(used, used)] + np.diag(1 / variances[used])
    motion[used] = np.linalg.solve(posterior, pull[used])
    return motion


def _likeliest(precision: np.ndarray, pull: np.ndarray) -> tuple[float, float]:
    """The log odds of these modes against none, at their likeliest size; and that size."""
    strengths, directions = np.linalg.eigh(precision)
    variances = _SIZES[:, None] ** 2
    growth = 1 + variances * strengths.clip(0)
    odds = np.sum(variances * np.square(pull @ directions) / growth - np.log(growth), axis=1) / 2
    return float(odds.max()), float(_SIZES[odds.argmax()])
