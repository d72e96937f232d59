"""Where a transform can be trusted: its uncertainty on a lattice, and the places where it folds."""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from vision_gm.warping.resample import PointMap, on_lattice

_RADIUS_LATTICE = 56  # points along each side; a displaced band of rows is about two steps high
_FOLD_LATTICE, _FOLD_RASTER = 128, 512  # points, and pixels, along each side


class RadiusMap:
    """The 95% radius at the points of a lattice from corner `low` to corner `high`.

    `radii` is an array with a row for each y, or a function of points. A function is evaluated only
    when it is first needed, since that can take as long as the registration. Its lattice has `side`
    points along each side.
    """

    def __init__(
        self,
        low: Any,
        high: Any,
        radii: np.ndarray | Callable[[np.ndarray], np.ndarray],
        side: int = _RADIUS_LATTICE,
    ) -> None:
        self._side = side
        self.low, self.high, self._radii = np.array(low, float), np.array(high, float), radii

    @classmethod
    def over(
        cls,
        shape: tuple[int, int],
        radii: np.ndarray | Callable[[np.ndarray], np.ndarray],
        side: int = _RADIUS_LATTICE,
    ) -> "RadiusMap":
        """Return one that covers an image of this height and width."""
        return cls((-0.5, -0.5), np.array(shape[::-1]) - 0.5, radii, side)

    @property
    def radii(self) -> np.ndarray:
        if callable(function := self._radii):
            xs, ys = np.linspace(self.low, self.high, self._side).T
            exact = function(np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2))
            self._radii = np.ceil(100 * exact).reshape(len(ys), len(xs)) / 100
        assert isinstance(self._radii, np.ndarray)
        return self._radii

    def __reduce__(self) -> tuple:
        return RadiusMap, (self.low, self.high, self.radii)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Interpolate linearly. Beyond the lattice, a point's distance from it is added."""
        radii, within = self.radii, points.clip(self.low, self.high)
        last = np.array(radii.shape[::-1]) - 1
        steps = (within - self.low) / (self.high - self.low) * last
        cells = np.minimum(steps.astype(int), last - 1)
        (column, row), (across, down) = cells.T, (steps - cells).T
        top = radii[row, column] * (1 - across) + radii[row, column + 1] * across
        bottom = radii[row + 1, column] * (1 - across) + radii[row + 1, column + 1] * across
        return top * (1 - down) + bottom * down + np.hypot(*(points - within).T)


def in_folds(
    forward: PointMap, low: np.ndarray, high: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Whether each target has several sources between the corners `low` and `high`.

    Those are the targets that are covered by a cell which the map turns over.
    """
    xs, ys = np.linspace(low, high, _FOLD_LATTICE).T
    mapped = on_lattice(forward, ys, xs)
    across, down = mapped[:-1, 1:] - mapped[:-1, :-1], mapped[1:, :-1] - mapped[:-1, :-1]
    areas = across[..., 0] * down[..., 1] - across[..., 1] * down[..., 0]
    origin, scale = mapped.min(axis=(0, 1)), _FOLD_RASTER / np.ptp(mapped, axis=(0, 1)).max()
    corners = np.rint((mapped - origin) * scale).astype(np.int32) + 1
    covered = np.zeros((_FOLD_RASTER + 3,) * 2, np.uint8)  # Its border stands for all beyond.
    for row, column in np.argwhere(areas * np.median(areas) < 0):
        cell = corners[row : row + 2, column : column + 2].reshape(-1, 2)
        cv2.fillConvexPoly(covered, cv2.convexHull(cell), 1)
    x, y = (np.rint((targets - origin) * scale) + 1).clip(0, _FOLD_RASTER + 2).astype(int).T
    return covered[y, x] > 0
