"""Normalise a character's position, size, aspect ratio and stroke density.

In the normalised frame, the strokes spread about 1 from the character's centre. `build_graph` and
the classifier's outlines work in that frame, which they reach through `Strokes`.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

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
    curves: list[np.ndarray]  # for x and for y, the position to which each tick moves

    @classmethod
    def fit(cls, points: np.ndarray, half_width: float) -> "Normaliser":
        """Fit the map that centres and scales a character's stroke points, and evens their density.

        It also partly corrects the aspect ratio. The strokes' `half_width` sets a least spread, so
        that a lone dot stays small.
        """
        centre = points.mean(axis=0)
        deviation = points.std(axis=0)
        min_variance = max(_MIN_VARIANCE, (_MIN_SPREAD * half_width) ** 2)
        spread = np.sqrt(deviation**2 + min_variance)
        aspect = _ASPECT_CORRECTION * min(_ELONGATION * spread.min() / spread.max(), 1)
        scale = 2 * spread**aspect * np.sqrt(spread @ spread / 2) ** (1 - aspect)
        axes = zip(((points - centre) / scale).T, deviation / scale, strict=True)
        return cls(centre, scale, [_equalising_curve(values, width) for values, width in axes])

    def __call__(self, points: np.ndarray, tangents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map (n, 2) points and their tangent vectors into the character's normalised frame.

        Returns the (n, 2) points, and the tangents as complex numbers x + iy, which are not of unit
        length. A point far outside the character is clamped to the frame's edge.
        """
        scaled = (np.vstack([points, points + tangents]) - self.centre) / self.scale
        mapped = np.column_stack([np.interp(scaled[:, k], _TICKS, self.curves[k]) for k in (0, 1)])
        starts, ends = mapped.reshape(2, -1, 2)
        return starts, (ends - starts).view(complex)[:, 0]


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


def _equalising_curve(values: np.ndarray, deviation: float) -> np.ndarray:
    """Return where 41 evenly spaced positions from -2 to 2 move, to even out the strokes' density.

    `values` are the points' scaled coordinates along one axis, with the standard `deviation`. The
    curve goes only part of the way to a histogram equalisation of them.
    """
    positions = np.interp(values, _TICKS, np.arange(len(_TICKS)))
    below = np.minimum(positions.astype(int), len(_TICKS) - 2)
    to_lower_tick = np.bincount(below, below + 1 - positions, len(_TICKS))
    to_upper_tick = np.bincount(below + 1, positions - below, len(_TICKS))
    histogram = (to_lower_tick + to_upper_tick) / len(values)
    density = _SMOOTHING @ histogram
    density = density / density.max() + _DENSITY_FLOOR

    # This is histogram equalisation, rescaled to the mean and the deviation of the values.
    equalised = np.cumsum(density) - density / 2
    equalised -= histogram @ equalised
    equalised *= deviation / (np.sqrt(histogram @ equalised**2) + 1e-6)
    strength = _EQUALISATION * min(_ELONGATION * deviation, 1) ** 2
    return _TICKS + strength * (equalised - _TICKS)
