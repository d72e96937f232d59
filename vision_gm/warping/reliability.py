"""Where a transform can be trusted: its uncertainty on a lattice, and the places where it folds.

`ThinPlateSpline` holds a `RadiusMap` and saves it with its coefficients, so that a transform that
has been loaded from a file still knows its uncertainty.
"""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from vision_gm.lattice import lattice_points
from vision_gm.warping.resample import PointMap, evaluate_on_lattice

# The lattice of radii has this many points along each side. That is fine enough to resolve a band
# of image rows that an eye movement has displaced, which is about two steps high.
_RADIUS_LATTICE = 56
_FOLD_LATTICE = 128  # Folded cells are sought on a lattice with this many points along each side.
_FOLD_RASTER = 512  # pixels along each side of the raster on which those cells are drawn


class RadiusMap:
    """A transform's uncertainty, tabulated on a lattice over the moving image.

    The uncertainty is the radius, in fixed pixels, that holds a point's true position 95% of the
    time. The lattice runs from the corner `low` to the corner `high`, both (x, y).

    `radii` is an array with a row for each y, or a function of (n, 2) points. A function is
    evaluated, at `side` x `side` points, only when it is first needed, since that can take as long
    as the registration.
    """

    def __init__(
        self,
        low: Any,
        high: Any,
        radii: np.ndarray | Callable[[np.ndarray], np.ndarray],
        side: int = _RADIUS_LATTICE,
    ) -> None:
        """Keep a table of uncertainty radii on a lattice from the (x, y) corner `low` to `high`.

        `radii` is an array with a row for each y, or a function of (n, 2) points, which is
        evaluated at `side` x `side` points when it is first needed.
        """
        self.low, self.high = np.array(low, float), np.array(high, float)
        self._radii = radii
        self._side = side

    @classmethod
    def over(
        cls,
        shape: tuple[int, int],
        radii: np.ndarray | Callable[[np.ndarray], np.ndarray],
        side: int = _RADIUS_LATTICE,
    ) -> "RadiusMap":
        """Return a map whose lattice covers a moving image of this (height, width).

        `radii` gives the transform's uncertainty: an array with a row for each y, or a function of
        (n, 2) points, which is evaluated at `side` x `side` points when it is first needed.
        """
        return cls((-0.5, -0.5), np.array(shape[::-1]) - 0.5, radii, side)

    @property
    def radii(self) -> np.ndarray:
        """The radii on the lattice, with a row for each y. Computed ones round up to 0.01 px."""
        radii = self._radii
        if callable(radii):
            xs, ys = np.linspace(self.low, self.high, self._side).T
            exact = radii(lattice_points(xs, ys))
            self._radii = np.ceil(100 * exact).reshape(len(ys), len(xs)) / 100
        assert isinstance(self._radii, np.ndarray)
        return self._radii

    def __reduce__(self) -> tuple:
        """Pickle the table of radii, and not the function that computes it."""
        return RadiusMap, (self.low, self.high, self.radii)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the radius at each of the (n, 2) moving points, interpolated bilinearly.

        For a point beyond the lattice, its distance from the lattice is added.
        """
        radii = self.radii
        clamped = points.clip(self.low, self.high)
        last = np.array(radii.shape[::-1]) - 1
        steps = (clamped - self.low) / (self.high - self.low) * last
        cells = np.minimum(steps.astype(int), last - 1)
        column, row = cells.T
        across, down = (steps - cells).T
        top = radii[row, column] * (1 - across) + radii[row, column + 1] * across
        bottom = radii[row + 1, column] * (1 - across) + radii[row + 1, column + 1] * across
        return top * (1 - down) + bottom * down + np.hypot(*(points - clamped).T)


def is_in_fold(
    forward: PointMap, low: np.ndarray, high: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Return whether each of the (n, 2) `targets` lies in a fold of `forward`, so has many sources.

    Only sources between the corners `low` and `high` count. That region is cut into cells, and a
    target is in a fold if it is covered by a cell whose orientation the map reverses.
    """
    xs, ys = np.linspace(low, high, _FOLD_LATTICE).T
    mapped = evaluate_on_lattice(forward, ys, xs)
    across = mapped[:-1, 1:] - mapped[:-1, :-1]
    down = mapped[1:, :-1] - mapped[:-1, :-1]
    signed_areas = across[..., 0] * down[..., 1] - across[..., 1] * down[..., 0]

    # The reversed cells are drawn on a raster, whose empty border stands for all that lies beyond.
    origin = mapped.min(axis=(0, 1))
    scale = _FOLD_RASTER / np.ptp(mapped, axis=(0, 1)).max()
    corners = np.rint((mapped - origin) * scale).astype(np.int32) + 1
    covered = np.zeros((_FOLD_RASTER + 3, _FOLD_RASTER + 3), np.uint8)
    for row, column in np.argwhere(signed_areas * np.median(signed_areas) < 0):
        cell = corners[row : row + 2, column : column + 2].reshape(-1, 2)
        cv2.fillConvexPoly(covered, cv2.convexHull(cell), color=1)
    x, y = (np.rint((targets - origin) * scale) + 1).clip(0, _FOLD_RASTER + 2).astype(int).T
    return covered[y, x] > 0
