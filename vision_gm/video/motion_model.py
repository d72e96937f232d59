"""The motion of a video frame against its keyframe, as a weighted sum of displacement modes.

A motion maps each point of the keyframe's canvas to its source in the frame's canvas. It is a
vector with one coefficient for each mode, in pixels. `intensity_alignment.py` measures the optical
flow from which the coefficients are fitted here. A kind of motion, such as rotation or bending, is
used only if the data support it, so a frame that only shifts is not bent.
"""

from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.lattice import lattice_grid, lattice_points

MAX_STRAIN = 0.15
"""The limit of `MotionModel.strain`. Steeper bending is a tear that the fit has smoothed over."""

_ROW_BUMPS = 12  # the number of Gaussian bumps down the canvas, which displace whole rows
_BENDING_BUMPS = 5  # the number of Gaussian bumps along each side of the canvas
_MODE_COUNTS = {
    "shift": 2,
    "rotation": 1,
    "scale and shear": 3,
    "perspective": 6,
    "rows": 2 * _ROW_BUMPS,  # A scanner takes its rows one by one, while the eye moves on.
    "bending": 2 * _BENDING_BUMPS**2,
}
"""The number of modes of each kind of motion, from the simplest kind to the most flexible."""
_MODE_SLICES = [slice(*ends) for ends in pairwise(accumulate(_MODE_COUNTS.values(), initial=0))]
_AFFINE_MODES = 6  # The first three kinds make up an affine map.
_PRIOR_SIGMAS = np.geomspace(0.02, 200, 25)  # px; the widths that are tried for each kind's prior
_MIN_LOG_ODDS = 12.0  # A kind of motion is used only above these odds against its absence.


class Flow(NamedTuple):
    """The Lucas-Kanade equations of each cell: ``precision @ displacement = information``."""

    precision: np.ndarray  # (cells, 2, 2)
    information: np.ndarray  # (cells, 2)


class MotionModel:
    """Evaluates, applies and fits motion vectors on a canvas that is divided into square cells."""

    def __init__(self, shape: tuple[int, int], cell: int) -> None:
        """Precompute the modes for a canvas of this (height, width) and cells of `cell` px.

        Both sides of the canvas must be multiples of `cell`.
        """
        self.shape, self.cell = shape, cell
        self.size = np.array(shape[::-1])  # (width, height)
        self.identity = np.zeros(sum(_MODE_COUNTS.values()))  # the motion that moves nothing
        # The lattice holds the cells' centres, with one to spare on each side.
        xs, ys = ((np.arange(-1, side // cell + 1) + 0.5) * cell - 0.5 for side in self.size)
        self._lattice = lattice_grid(xs, ys)
        self._lattice_modes = self.modes(self._lattice)
        self.centres = self._lattice[1:-1, 1:-1].reshape(-1, 2)
        self._cell_modes = self.modes(self.centres)

    def modes(self, points: np.ndarray) -> np.ndarray:
        """Return the (x, y) displacement of canvas points by each mode, shaped (..., 2, modes).

        The canvas is the reduced crop on which frames are aligned. A mode is one elementary
        movement, and every motion is a weighted sum of them: shift, rotation, scale, shear,
        quadratic terms, shifts of rows, and local bumps.
        """
        centred = points - (self.size - 1) / 2
        x, y = np.moveaxis(centred / (self.size.max() / 2), -1, 0)
        across, down = np.moveaxis(centred / (self.size / 2), -1, 0)
        columns = _gaussian_bumps(across, _BENDING_BUMPS)
        rows = _gaussian_bumps(down, _BENDING_BUMPS)
        zero = np.zeros_like(x)

        def along_each_axis(*fields: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
            """Return two modes for each scalar field: a displacement along x, and one along y."""
            return [mode for field in fields for mode in ((field, zero), (zero, field))]

        modes = [
            *along_each_axis(zero + 1),  # shift
            (-y, x),  # rotation
            *((x, y), (x, -y), (y, x)),  # scale, stretch and shear
            *along_each_axis(x * x, x * y, y * y),  # perspective
            *along_each_axis(*_gaussian_bumps(down, _ROW_BUMPS)),  # rows
            *along_each_axis(*(row * column for row in rows for column in columns)),  # bending
        ]
        return np.ascontiguousarray(np.moveaxis(np.array(modes), (0, 1), (-1, -2)))

    def correspondences(self, motion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (n, 2) points all over the keyframe's canvas, and their sources under `motion`.

        The canvas is the reduced crop on which frames are aligned, and a source is the point's
        position in the frame. The points are dense enough to represent any bending.
        """
        points, modes = self._sample_points_and_modes
        return points, points + modes @ motion

    def fit(self, points: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """Return the motion that best maps (n, 2) keyframe `points` to `sources` in the frame.

        A motion is a vector of amounts of shift, rotation, bending and so on. Kinds of motion that
        the points do not clearly support, such as bending, stay 0.
        """
        design = self.modes(points).reshape(2 * len(points), -1)
        return _fit_supported_modes(design.T @ design, design.T @ (sources - points).ravel())

    def warp(self, image: np.ndarray, motion: np.ndarray) -> np.ndarray:
        """Resample a frame onto the keyframe's canvas, with NaN where the frame does not reach.

        `image` is the frame's canvas or a level of its pyramid, and the result has its size.
        """
        shrink = self.shape[0] // len(image)
        cell = self.cell // shrink
        sources = self._lattice + self._lattice_modes @ motion
        sources = ((sources + 0.5) / shrink - 0.5).astype(np.float32)
        sources = cv2.resize(sources, None, fx=cell, fy=cell)[cell:-cell, cell:-cell]
        return cv2.remap(image, sources, None, cv2.INTER_LINEAR, borderValue=np.nan)

    def add_shift(self, motion: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Return the motion that first adds the (x, y) `shift` to a point, then applies `motion`.

        Only the translation changes, so this is exact for an affine motion alone.
        """
        return np.r_[motion[:2] + self._linear_part(motion) @ shift, motion[2:]]

    def gauss_newton_step(self, motion: np.ndarray, flow: Flow) -> np.ndarray:
        """Return an improved motion, given the `flow` that remains after warping by `motion`.

        A motion is a vector of amounts of shift, rotation, bending and so on, and `flow` holds each
        square cell's Lucas-Kanade equations. Kinds of motion that the data do not clearly support
        are set to 0.
        """
        # The flow is measured along the keyframe's axes, but the motion acts along the frame's.
        to_keyframe = np.linalg.inv(self._linear_part(motion))
        modes = self._cell_modes.reshape(-1, len(motion))
        weighted = (to_keyframe.T @ flow.precision @ to_keyframe) @ self._cell_modes
        precision = modes.T @ weighted.reshape(modes.shape)
        information = modes.T @ (flow.information @ to_keyframe).ravel() + precision @ motion
        return _fit_supported_modes(precision, information)

    def distance(self, motion: np.ndarray, other: np.ndarray) -> float:
        """Return the root mean square distance in px between where two motions put the cells."""
        return float(np.sqrt(2 * np.mean(np.square(self._cell_modes @ (motion - other)))))

    def strain(self, motion: np.ndarray) -> float:
        """Return the steepest change of the non-affine displacement between cells, in px per px."""
        bending = (self._lattice_modes @ (motion - affine_part(motion)))[1:-1, 1:-1]
        steps = (np.linalg.norm(np.diff(bending, axis=axis), axis=2).max() for axis in (0, 1))
        return float(max(steps) / self.cell)

    @cached_property
    def _sample_points_and_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """A lattice of (n, 2) canvas points, and how each elementary movement displaces them.

        The lattice is dense enough to represent any bending that the model allows.
        """
        width, height = self.size
        xs = np.linspace(0, width - 1, _BENDING_BUMPS + 2)
        ys = np.linspace(0, height - 1, _ROW_BUMPS + 5)
        points = lattice_points(xs, ys)
        return points, self.modes(points)

    def _linear_part(self, motion: np.ndarray) -> np.ndarray:
        """Return the 2 x 2 matrix of a motion's rotation, scale, stretch and shear."""
        rotation, scale, stretch, shear = motion[2:_AFFINE_MODES] / (self.size.max() / 2)
        change = [[scale + stretch, shear - rotation], [shear + rotation, scale - stretch]]
        return np.eye(2) + change


def affine_part(motion: np.ndarray) -> np.ndarray:
    """Return a motion without its non-affine part, as a start for a neighbouring frame.

    A motion is a vector of amounts of elementary movements. The first six (shift, rotation, scale
    and shear) are kept, and the rest, such as bending, become 0.
    """
    return np.where(np.arange(len(motion)) < _AFFINE_MODES, motion, 0)


def _gaussian_bumps(positions: np.ndarray, count: int) -> list[np.ndarray]:
    """Evaluate at `positions` each of `count` Gaussians that overlap evenly from -1 to 1.

    Their centres are evenly spaced over that range, and each has a height of 1.
    """
    centres, spacing = np.linspace(-1, 1, count, retstep=True)
    return [np.exp(-np.square((positions - centre) / spacing)) for centre in centres]


def _fit_supported_modes(precision: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Solve ``precision @ motion = information`` with only the kinds of motion that the data show.

    This is empirical Bayes: each kind gets the Gaussian prior that makes the data likeliest, and
    the posterior mean is returned. The shift is always fitted. Any other kind stays 0 unless it
    raises the log marginal likelihood by `_MIN_LOG_ODDS`, beyond what the simpler kinds explain.
    """
    variances = np.zeros(len(information))
    remaining_precision, remaining_information = precision.copy(), information.copy()
    for modes in _MODE_SLICES:
        block = remaining_precision[modes, modes]
        is_shift = modes.start == 0
        if is_shift:
            log_odds, sigma = np.inf, _PRIOR_SIGMAS[-1]
        else:
            log_odds, sigma = _best_prior(block, remaining_information[modes])
        if log_odds > _MIN_LOG_ODDS:
            variances[modes] = sigma**2
            # Marginalise these modes out, so that later kinds are judged on what is left.
            later = slice(modes.stop, None)
            coupling = remaining_precision[modes, later]
            gain = np.linalg.solve(block + np.eye(len(block)) / sigma**2, coupling).T
            remaining_information[later] -= gain @ remaining_information[modes]
            remaining_precision[later, later] -= gain @ coupling
    used = np.flatnonzero(variances)
    posterior = precision[np.ix_(used, used)] + np.diag(1 / variances[used])
    motion = np.zeros(len(information))
    motion[used] = np.linalg.solve(posterior, information[used])
    return motion


def _best_prior(precision: np.ndarray, information: np.ndarray) -> tuple[float, float]:
    """Find the Gaussian prior that best explains the normal equations of one kind of motion.

    The equations are ``precision @ motion = information``. A fixed range of widths is tried for a
    prior of mean 0, and the one with the highest marginal likelihood wins. Return its log odds
    against no such motion, and its standard deviation in px.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(precision)
    variances = _PRIOR_SIGMAS[:, None] ** 2
    growth = 1 + variances * eigenvalues.clip(0)
    explained = variances * np.square(information @ eigenvectors) / growth
    log_odds = np.sum(explained - np.log(growth), axis=1) / 2
    return float(log_odds.max()), float(_PRIOR_SIGMAS[log_odds.argmax()])
