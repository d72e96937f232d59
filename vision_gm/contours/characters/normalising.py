"""A character's normalised frame, in which its strokes spread about 1 from its centre."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vision_gm.contours.contours import Contours


@dataclass(frozen=True)
class NormalisingSettings:
    aspect: float = 0.3  # 1 makes every character as wide as it is high, and 0 keeps its shape
    elongated: float = 2.5  # a character longer than this many times its width is stretched less
    least_variance: float = 3.0  # px^2 of the ink image, across a lone straight stroke
    least_spread: float = 0.4  # of the strokes' half width, which keeps a lone dot small
    evening: float = 0.3  # share of the way to strokes that are evenly dense along each axis
    density_sigma: float = 0.15
    density_floor: float = 0.3  # of the peak density


NORMALISING = NormalisingSettings()
_TICKS = np.linspace(-2, 2, 41)
_SMOOTHING = np.exp(-(((_TICKS[:, None] - _TICKS) / NORMALISING.density_sigma) ** 2) / 2)


class Normaliser(NamedTuple):
    """From the pixels of an ink image: centre and scale, then even out the strokes' density."""

    centre: np.ndarray
    scale: np.ndarray
    curves: list[np.ndarray]  # where each axis's ticks go

    @classmethod
    def of(cls, points: np.ndarray, half_width: float) -> "Normaliser":
        """For strokes of this half width through these points."""
        centre, deviation = points.mean(axis=0), points.std(axis=0)
        least = max(NORMALISING.least_variance, (NORMALISING.least_spread * half_width) ** 2)
        spread = np.sqrt(deviation**2 + least)
        aspect = NORMALISING.aspect * min(NORMALISING.elongated * spread.min() / spread.max(), 1)
        scale = 2 * spread**aspect * np.sqrt(spread @ spread / 2) ** (1 - aspect)
        axes = zip(((points - centre) / scale).T, deviation / scale, strict=True)
        return cls(centre, scale, [_evening_curve(values, width) for values, width in axes])

    def __call__(self, points: np.ndarray, tangents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the points go, and what becomes of a step along each tangent, as x + iy."""
        unit = (np.vstack([points, points + tangents]) - self.centre) / self.scale
        both = np.column_stack([np.interp(unit[:, k], _TICKS, self.curves[k]) for k in (0, 1)])
        places, onward = both.reshape(2, -1, 2)
        return places, (onward - places).view(complex)[:, 0]


@dataclass(frozen=True, eq=False)
class Strokes(Contours):
    """The `Contours` of a character. Pixel p of its ink image lies at ``origin + step * p``."""

    _half_width: float = field(kw_only=True, repr=False)  # in the ink image
    _origin: np.ndarray | float = field(default=0.0, kw_only=True, repr=False)
    _step: np.ndarray | float = field(default=1.0, kw_only=True, repr=False)

    @cached_property
    def _in_ink(self) -> np.ndarray:
        return np.rint((self.points - self._origin) / self._step)

    @cached_property
    def _normaliser(self) -> Normaliser:
        return Normaliser.of(self._in_ink, self._half_width)

    @cached_property
    def _normalised(self) -> tuple[np.ndarray, np.ndarray]:
        """The points and their directions."""
        tangents = np.column_stack([np.cos(self.directions), np.sin(self.directions)])
        places, steps = self._normaliser(self._in_ink, tangents)
        return places, np.angle(steps)


def every_second_after(strokes: Strokes, nodes: np.ndarray) -> np.ndarray:
    """The indices of the nodes, and then of every second point, which is enough to compare."""
    is_level = np.abs(np.cos(strokes.directions)) > 0.707
    others = np.where(is_level, *strokes._in_ink.T) % 2 == 0
    others[nodes] = False
    return np.concatenate([nodes, np.flatnonzero(others)])


def _evening_curve(values: np.ndarray, width: float) -> np.ndarray:
    """Along an axis on which the strokes have these values, of this standard deviation."""
    places = np.interp(values, _TICKS, np.arange(len(_TICKS)))
    below = np.minimum(places.astype(int), len(_TICKS) - 2)
    shares = np.bincount(below, below + 1 - places, len(_TICKS))
    shares = (shares + np.bincount(below + 1, places - below, len(_TICKS))) / len(values)
    density = _SMOOTHING @ shares
    density = density / density.max() + NORMALISING.density_floor
    even = np.cumsum(density) - density / 2
    even -= shares @ even
    even *= width / (np.sqrt(shares @ even**2) + 1e-6)
    share = NORMALISING.evening * min(NORMALISING.elongated * width, 1) ** 2
    return _TICKS + share * (even - _TICKS)
