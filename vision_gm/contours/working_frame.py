"""The coordinate frame of working pixels, and its relation to the pixels of the original image.

Each retina is resampled so that its field of view has one size, and is traced and matched at that
size. Every set of `Centrelines` has a `WorkingFrame`, which maps its points back to the image.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from vision_gm.datatypes.images import FileGeometry

WORKING_DIAMETER = 850.0
"""The field of view's diameter in working pixels, in which all lengths on a retina are given."""

MIRROR = np.diag([-1.0, 1.0])
"""The linear map that flips left and right."""


@dataclass(frozen=True, eq=False)
class WorkingFrame:
    """A canvas of working pixels, with its field of view and its place in the original image.

    Working pixel p, as (x, y), lies at ``origin + axes @ p`` in the original image.
    """

    inside: np.ndarray  # a boolean mask of the canvas, true in the field of view
    origin: np.ndarray
    axes: np.ndarray
    shape: tuple[int, int]  # (height, width) of the original image
    zoom: float = 1.0  # the canvas's scale; at 1 the field of view has the working diameter
    geometry: FileGeometry | None = None  # what the image's file says of its pixel grid

    @property
    def mirrored(self) -> bool:
        """Whether the resampled image in this frame is a mirror image of the original."""
        return bool(np.linalg.det(self.axes) < 0)

    def to_image(self, points: np.ndarray) -> np.ndarray:
        """Convert (x, y) points from working pixels (the resampled image's) to the original's."""
        return self.origin + points @ self.axes.T

    def from_image(self, points: np.ndarray) -> np.ndarray:
        """Convert (x, y) points from the original's pixels to the resampled, working pixels."""
        return (points - self.origin) @ np.linalg.inv(self.axes).T

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Return whether each (x, y) point, in working pixels, lies in the field of view."""
        height, width = self.inside.shape
        x, y = points[..., 0] + 0.5, points[..., 1] + 0.5
        on_canvas = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        with np.errstate(invalid="ignore"):
            flat_indices = y.astype(np.int32) * width + x.astype(np.int32)
        return on_canvas & self.inside.take(flat_indices, mode="clip")

    def lattice(self, step: float) -> np.ndarray:
        """Return the (x, y) points of a square lattice that lie in the field of view.

        They are in working pixels (the resampled image's), and `step` is rounded to a whole number
        of at least 1.
        """
        step = max(round(step), 1)
        return step * np.argwhere(self.inside[::step, ::step])[:, ::-1].astype(float)

    def apply_linear(self, linear: np.ndarray) -> "WorkingFrame":
        """Return the frame of this resampled image after a further warp by the 2 x 2 `linear`.

        The new frame is shifted and sized so that it holds all of this one, and it still maps
        points to the same original image.
        """
        inside, shift = warp_without_cropping(self.inside.view(np.uint8), linear, cv2.INTER_NEAREST)
        axes = self.axes @ np.linalg.inv(linear)
        return replace(
            self,
            inside=inside.view(bool),
            origin=self.origin - axes @ shift,
            axes=axes,
            zoom=self.zoom * scale_of(linear),
        )


def scale_of(linear: np.ndarray) -> float:
    """Return the mean factor by which a 2 x 2 linear map changes lengths: the root of |det|."""
    return float(np.sqrt(abs(np.linalg.det(linear))))


def warp_without_cropping(
    image: np.ndarray, linear: np.ndarray, interpolation: int
) -> tuple[np.ndarray, np.ndarray]:
    """Warp a grey image by a 2 x 2 matrix, onto a canvas that is just large enough to hold it.

    Returns the warped image and a shift, such that pixel p has moved to ``linear @ p + shift``.
    """
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * np.subtract(image.shape[::-1], 1)
    corners = corners @ linear.T
    shift = -corners.min(axis=0)
    size = np.ceil(np.ptp(corners, axis=0)).astype(int) + 1
    matrix = np.column_stack([linear, shift])
    return cv2.warpAffine(image, matrix, size.tolist(), flags=interpolation), shift
