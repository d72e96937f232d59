"""Normalise a character's position, size, aspect ratio and stroke density.

In the normalised frame, the strokes spread about 1 from the character's centre. `build_graph` and
the classifier's outlines work in that frame, which they reach through `Strokes`.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.contours.contours import Contours

_ASPECT_CORRECTION = 0.3  # 1 makes every character as wide as it is high, and 0 keeps its shape
_ELONGATION = 2.5  # A character longer than this many times its width is stretched less.
_MIN_VARIANCE = 3.0  # variance across a lone straight stroke, in squared px of the ink image
_MIN_SPREAD = 0.4  # fraction of the strokes' half width; this floor keeps a lone dot small

_EQUALISATION = 0.3  # fraction of the way to strokes that are evenly dense along each axis
_DENSITY_SIGMA = 0.15  # in normalised units
_DENSITY_FLOOR = 0.3  # fraction of the peak density
_TICKS = np.linspace(-2, 2, 41)  # the positions along an axis at which density is measured
_SMOOTHING = np.exp(-(((_TICKS[:, None] - _TICKS) / _DENSITY_SIGMA) ** 2) / 2)


class Normaliser(NamedTuple):
    """The map from the pixels of an ink image to the character's normalised frame.

    It centres and scales the points, and then evens out the strokes' density along each axis.
    """

    centre: np.ndarray
    scale: np.ndarray
    curves: np.ndarray  # a row for x and one for y: the position to which each tick moves

    @classmethod
    def fit(cls, points: np.ndarray, half_width: float) -> "Normaliser":
        """Fit the map that centres and scales a character's stroke points, and evens their density.

        It also partly corrects the aspect ratio. The strokes' `half_width` sets a least spread, so
        that a lone dot stays small.
        """
        normaliser = cls(np.empty(2), np.empty(2), np.empty((2, len(_TICKS))))
        _fit_normaliser(points, float(half_width), _SMOOTHING, *normaliser)
        return normaliser

    def __call__(self, points: np.ndarray, tangents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map (n, 2) points and their tangent vectors into the character's normalised frame.

        Returns the (n, 2) points, and the tangents as complex numbers x + iy, which are not of unit
        length. A point far outside the character is clamped to the frame's edge.
        """
        starts, steps = np.empty((2, len(points), 2))
        _map_points(points, np.ascontiguousarray(tangents), *self, starts, steps)
        return starts, steps.view(complex)[:, 0]


@dataclass(frozen=True, eq=False)
class Strokes(Contours):
    """The `Contours` of a character, with its normalised frame. The additions are not public.

    Pixel p of the character's ink image lies at ``ink_origin + ink_step * p`` among the `points`.
    """

    # Half the width of a stroke, in px of the ink image.
    half_width: float = field(kw_only=True, repr=False)
    ink_origin: np.ndarray | float = field(default=0.0, kw_only=True, repr=False)
    ink_step: np.ndarray | float = field(default=1.0, kw_only=True, repr=False)

    @cached_property
    def ink_points(self) -> np.ndarray:
        """The points, as whole pixels of the cropped and scaled image of the character's ink."""
        return np.rint((self.points - self.ink_origin) / self.ink_step)

    @cached_property
    def normaliser(self) -> Normaliser:
        """The map from the ink image's pixels to a centred frame, with the ink about 2 across."""
        return Normaliser.fit(self.ink_points, self.half_width)

    @cached_property
    def normalised(self) -> tuple[np.ndarray, np.ndarray]:
        """The (n, 2) points and their directions in radians, in a centred frame of one size.

        The character is about 2 across there. Its aspect ratio and the density of its strokes are
        partly evened out.
        """
        tangents = np.column_stack([np.cos(self.directions), np.sin(self.directions)])
        points, mapped_tangents = self.normaliser(self.ink_points, tangents)
        return points, np.angle(mapped_tangents)

    def subsample_indices(self, node_indices: np.ndarray) -> np.ndarray:
        """Return `node_indices`, followed by the indices of every second point along the strokes.

        Those are the points with an even x on a nearly horizontal stroke, or an even y on any
        other. No index is repeated. So many points are enough to compare two characters.
        """
        is_horizontal = np.abs(np.cos(self.directions)) > 0.707
        along_stroke = np.where(is_horizontal, self.ink_points[:, 0], self.ink_points[:, 1])
        is_kept = along_stroke % 2 == 0
        is_kept[node_indices] = False
        return np.concatenate([node_indices, np.flatnonzero(is_kept)])


@kernel
def _fit_normaliser(
    points: np.ndarray,
    half_width: float,
    smoothing: np.ndarray,
    centre: np.ndarray,
    scale: np.ndarray,
    curves: np.ndarray,
) -> None:
    """Fill in the `centre`, `scale` and `curves` of the `Normaliser` for these stroke points.

    `smoothing` is the matrix that blurs a histogram over the ticks.
    """
    deviation, spread = np.empty(2), np.empty(2)
    min_variance = max(_MIN_VARIANCE, (_MIN_SPREAD * half_width) ** 2)
    for axis in range(2):
        total = squares = 0.0
        for k in range(len(points)):
            total += points[k, axis]
        centre[axis] = total / len(points)
        for k in range(len(points)):
            squares += (points[k, axis] - centre[axis]) ** 2
        deviation[axis] = np.sqrt(squares / len(points))
        spread[axis] = np.sqrt(deviation[axis] ** 2 + min_variance)
    ratio = min(spread[0], spread[1]) / max(spread[0], spread[1])
    aspect = _ASPECT_CORRECTION * min(_ELONGATION * ratio, 1.0)
    mean_spread = np.sqrt((spread[0] ** 2 + spread[1] ** 2) / 2)

    n_ticks = len(_TICKS)
    histogram, density = np.empty(n_ticks), np.empty(n_ticks)
    for axis in range(2):
        scale[axis] = 2 * spread[axis] ** aspect * mean_spread ** (1 - aspect)
        for tick in range(n_ticks):
            histogram[tick] = density[tick] = 0.0
        for k in range(len(points)):
            below, fraction = _locate_tick((points[k, axis] - centre[axis]) / scale[axis])
            histogram[below] += (1 - fraction) / len(points)
            histogram[below + 1] += fraction / len(points)
        peak = 0.0
        for tick in range(n_ticks):
            for other in range(n_ticks):
                density[tick] += smoothing[tick, other] * histogram[other]
            peak = max(peak, density[tick])

        # This is histogram equalisation, rescaled to the mean and the deviation of the points.
        cumulative = mean = variance = 0.0
        for tick in range(n_ticks):
            step = density[tick] / peak + _DENSITY_FLOOR
            curves[axis, tick] = cumulative + step / 2
            cumulative += step
            mean += histogram[tick] * curves[axis, tick]
        for tick in range(n_ticks):
            variance += histogram[tick] * (curves[axis, tick] - mean) ** 2
        width = deviation[axis] / scale[axis]
        strength = _EQUALISATION * min(_ELONGATION * width, 1.0) ** 2
        for tick in range(n_ticks):
            equalised = (curves[axis, tick] - mean) * width / (np.sqrt(variance) + 1e-6)
            curves[axis, tick] = _TICKS[tick] + strength * (equalised - _TICKS[tick])


@kernel
def _map_points(
    points: np.ndarray,
    tangents: np.ndarray,
    centre: np.ndarray,
    scale: np.ndarray,
    curves: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
) -> None:
    """Write the normalised `points` to `starts`, and their mapped `tangents` to `steps`."""
    for k in range(len(points)):
        for axis in range(2):
            offset = points[k, axis] - centre[axis]
            below, fraction = _locate_tick(offset / scale[axis])
            start = (1 - fraction) * curves[axis, below] + fraction * curves[axis, below + 1]
            below, fraction = _locate_tick((offset + tangents[k, axis]) / scale[axis])
            end = (1 - fraction) * curves[axis, below] + fraction * curves[axis, below + 1]
            starts[k, axis], steps[k, axis] = start, end - start


@kernel
def _locate_tick(value: float) -> tuple[int, float]:
    """Return the index of the tick below a scaled coordinate, and the fraction of the way on.

    A value beyond the ticks is clamped to the first or the last.
    """
    last = len(_TICKS) - 1
    position = min(max((value - _TICKS[0]) / (_TICKS[last] - _TICKS[0]), 0.0), 1.0) * last
    below = min(int(position), last - 1)
    return below, position - below
