"""Where a resampled view of an image lies in that image."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from vision_gm.datatypes.images import Geometry

WORKING_DIAMETER = 850.0
"""px. Every length in the retina job is measured with the field of view at this size."""

MIRROR = np.diag([-1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Frame:
    """A canvas of working pixels, of which those marked `inside` show retina.

    Working pixel p lies at ``origin + axes @ p`` in the original image, of size `shape`.
    """

    inside: np.ndarray
    origin: np.ndarray
    axes: np.ndarray
    shape: tuple[int, int]
    zoom: float = 1.0  # against the working scale
    geometry: Geometry | None = None  # of the image's file

    @property
    def mirrored(self) -> bool:
        return bool(np.linalg.det(self.axes) < 0)

    def to_image(self, points: np.ndarray) -> np.ndarray:
        return self.origin + points @ self.axes.T

    def from_image(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) @ np.linalg.inv(self.axes).T

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each working point lies in the field of view."""
        height, width = self.inside.shape
        x, y = points[..., 0] + 0.5, points[..., 1] + 0.5
        on_canvas = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        with np.errstate(invalid="ignore"):
            places = y.astype(np.int32) * width + x.astype(np.int32)
        return on_canvas & self.inside.take(places, mode="clip")

    def lattice(self, step: float) -> np.ndarray:
        """Working points about this far apart, over the field of view."""
        step = max(round(step), 1)
        return step * np.argwhere(self.inside[::step, ::step])[:, ::-1].astype(float)

    def transformed(self, linear: np.ndarray) -> "Frame":
        """The frame in which this one's working points are multiplied by `linear`."""
        inside, shift = warp_whole(self.inside.view(np.uint8), linear, cv2.INTER_NEAREST)
        axes = self.axes @ np.linalg.inv(linear)
        return replace(
            self,
            inside=inside.view(bool),
            origin=self.origin - axes @ shift,
            axes=axes,
            zoom=self.zoom * scale_of(linear),
        )


def scale_of(linear: np.ndarray) -> float:
    """The factor by which a linear map changes lengths, on average."""
    return float(np.sqrt(abs(np.linalg.det(linear))))


def warp_whole(
    image: np.ndarray, linear: np.ndarray, interpolation: int
) -> tuple[np.ndarray, np.ndarray]:
    """All of the image, with pixel p moved to ``linear @ p + shift``; and that shift."""
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * np.subtract(image.shape[::-1], 1)
    corners = corners @ linear.T
    shift, size = -corners.min(axis=0), np.ceil(np.ptp(corners, axis=0)).astype(int) + 1
    matrix = np.column_stack([linear, shift])
    return cv2.warpAffine(image, matrix, size.tolist(), flags=interpolation), shift
