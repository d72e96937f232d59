"""Photographs of a spherical model eye, whose true overlaps are known."""

from itertools import combinations
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

_LEAST_OVERLAP = 0.1  # share of a field, from which an overlap is scored
_SCORED = 0.97  # of the field's radius


class Camera(NamedTuple):
    """A pinhole in the eye's pupil, which lies `pupil` radii in front of the eye's centre."""

    pose: Rotation
    side: int = 900  # px
    degrees: float = 45.0  # across the field
    pupil: float = 0.4

    @property
    def rim(self) -> float:
        return 0.49 * self.side

    def to_eye(self, pixels: np.ndarray) -> np.ndarray:
        """Return the unit vectors to the places on the retina that these pixels show."""
        offsets = (pixels - self.side / 2) @ [1, 1j]
        outer = np.arctan(np.abs(offsets) / self.rim * np.tan(np.radians(self.degrees / 2)))
        inner = outer + np.arcsin(self.pupil * np.sin(outer))  # by the law of sines
        across = np.sin(inner) * np.exp(1j * np.angle(offsets))
        return self.pose.apply(np.column_stack([across.real, across.imag, np.cos(inner)]))

    def to_pixels(self, directions: np.ndarray) -> np.ndarray:
        own = self.pose.apply(directions, inverse=True)
        depths = (own[:, 2:] + self.pupil).clip(1e-3)
        return self.side / 2 + own[:, :2] / depths * self.rim / np.tan(np.radians(self.degrees / 2))

    def radii(self, pixels: np.ndarray) -> np.ndarray:
        return np.linalg.norm(pixels - self.side / 2, axis=1) / self.rim

    def lattice(self, step: int) -> np.ndarray:
        return np.mgrid[: self.side : step, : self.side : step][::-1].reshape(2, -1).T.astype(float)

    def photograph(self, retina: np.ndarray, span: float, rng: np.random.Generator) -> np.ndarray:
        """`retina` is a grey stereographic map, with the equator `span` px from its centre."""
        pixels, shape = self.lattice(1), (self.side, self.side)
        directions, radii = self.to_eye(pixels), self.radii(pixels).reshape(shape)
        places = span * directions[:, :2] / (1 + directions[:, 2:]) + np.flip(retina.shape) / 2
        seen = cv2.remap(retina, places.astype("f4").reshape(*shape, 2), None, cv2.INTER_LINEAR)
        exposure = rng.uniform(55, 85) / np.median(seen[radii < 1])
        lit = seen * exposure * (1 - rng.uniform(0.1, 0.4) * radii**2) + 12
        return (rng.normal(lit, 2).clip(0, 255) * (radii < 1)).astype(np.uint8)


def ring_of_cameras(
    count: int, rng: np.random.Generator, degrees: tuple[float, float] = (32, 44), side: int = 900
) -> list[Camera]:
    """Return a central camera, and the rest in an uneven ring so many `degrees` from it."""
    around = 2 * np.pi * (np.arange(count - 1) + rng.uniform(-0.2, 0.2, count - 1)) / (count - 1)
    axes = np.exp(1j * (around + rng.uniform(0, 2 * np.pi))) * rng.uniform(*degrees, count - 1)
    tilts = np.column_stack([[0, *axes.real], [0, *axes.imag], np.zeros(count)])
    rolls = np.outer(rng.normal(0, 3, count), [0, 0, 1])
    poses = Rotation.from_rotvec(tilts, degrees=True) * Rotation.from_rotvec(rolls, degrees=True)
    pupil = rng.uniform(0.3, 0.6)
    return [Camera(pose, side, 45 * rng.normal(1, 0.01), pupil) for pose in poses]


def true_overlaps(cameras: list[Camera]) -> dict[tuple[int, int], tuple[np.ndarray, np.ndarray]]:
    """Return, for every two cameras that overlap, the same places in the pixels of each."""
    overlaps = {}
    for (i, first), (j, second) in combinations(enumerate(cameras), 2):
        here = first.lattice(first.side // 50)
        here = here[first.radii(here) < _SCORED]
        there = second.to_pixels(first.to_eye(here))
        if (shared := second.radii(there) < _SCORED).mean() > _LEAST_OVERLAP:
            overlaps[i, j] = here[shared], there[shared]
    return overlaps


def worst_gap(cameras: list[Camera], transforms: list) -> float:
    """Return the mean distance between the two images of one place, in the worst overlap."""
    return max(
        np.linalg.norm(transforms[i](here) - transforms[j](there), axis=1).mean()
        for (i, j), (here, there) in true_overlaps(cameras).items()
        if transforms[i] and transforms[j]
    )
