"""A retina image at the working scale: cropped to its field of view and evenly lit."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from vision_gm.contours.field_of_view import FieldOfView, find_field_of_view
from vision_gm.contours.intensity import masked_blur, resizable

WORKING_DIAMETER = 850.0
"""px. Every length in the retina job is measured with the field of view at this size."""

_BACKGROUND_SIGMA = 18.0  # px
_RIM = 4  # px of the field of view's edge that are left out
_LARGEST_ZOOM = 8.0  # a smaller picture holds no vessels to magnify


@dataclass(frozen=True, eq=False)
class Fundus:
    """Contrast against the local background, zero outside `inside`.

    Working pixel p lies at ``origin + step * p`` in the original image, of size `shape`. The x of
    `step` is negative in a mirrored fundus.
    """

    contrast: np.ndarray
    inside: np.ndarray
    origin: np.ndarray
    step: np.ndarray
    shape: tuple[int, int]
    drawing: bool = False
    coloured: bool = False
    zoom: float = 1.0  # against the working scale

    def to_image(self, points: np.ndarray) -> np.ndarray:
        return self.origin + self.step * points

    def from_image(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) / self.step

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each working point lies in the field of view."""
        height, width = self.inside.shape
        x, y = np.rint(np.nan_to_num(points, nan=-1)).T
        on_canvas = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        on_canvas[on_canvas] = self.inside[y[on_canvas].astype(int), x[on_canvas].astype(int)]
        return on_canvas

    def zoomed(self, zoom: float) -> "Fundus":
        """The same retina, `zoom` times as large."""
        return replace(
            self,
            contrast=_zoom(self.contrast, zoom),
            inside=_zoom(self.inside * np.uint8(255), zoom) > 127,
            origin=self.to_image(np.full(2, 0.5 / zoom - 0.5)),
            step=self.step / zoom,
            zoom=self.zoom * zoom,
        )

    def mirrored(self) -> "Fundus":
        return replace(
            self,
            contrast=self.contrast[:, ::-1].copy(),
            inside=self.inside[:, ::-1].copy(),
            origin=self.to_image(np.array([self.inside.shape[1] - 1, 0])),
            step=self.step * [-1, 1],
        )


def _zoom(image: np.ndarray, zoom: float) -> np.ndarray:
    method = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    return cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=method)


def flatten_fundus(pixels: np.ndarray, field: FieldOfView | None = None) -> Fundus:
    """Bring the green channel, where vessels show best, to the working scale."""
    field = field or find_field_of_view(pixels)
    low = field.outline.min(axis=0).astype(int)
    high = field.outline.max(axis=0).astype(int) + 1
    zoom = min(WORKING_DIAMETER / max(field.diameter, 1), _LARGEST_ZOOM)
    green = resizable(_vessel_channel(pixels[low[1] : high[1], low[0] : high[0]], field.drawing))
    if min(green.shape) * zoom < 4 * _RIM:
        empty = np.zeros((4 * _RIM, 4 * _RIM), np.float32)
        return Fundus(empty, empty > 0, np.zeros(2), np.ones(2), pixels.shape[:2])
    green = _zoom(green.astype(np.float32), zoom)
    origin = low + 0.5 / zoom - 0.5
    mask = np.zeros(green.shape, np.uint8)
    cv2.fillConvexPoly(mask, np.rint((field.outline - origin) * zoom).astype(np.int32), 1)
    if not field.drawing:
        square = np.ones((2 * _RIM + 1,) * 2, np.uint8)
        mask = cv2.erode(mask, square, borderType=cv2.BORDER_CONSTANT, borderValue=0)
    inside = mask.view(bool)
    green -= green.min() if field.drawing else min(green.min(), 0)
    green /= green.max() or 1
    if field.drawing:
        contrast = _rounded(green)
    else:
        background = masked_blur(green, inside, _BACKGROUND_SIGMA)
        contrast = (green - background) / (background + np.float32(0.04))
    step, coloured = np.full(2, 1 / zoom), _is_coloured(pixels)
    return Fundus(
        contrast * inside, inside, origin, step, pixels.shape[:2], field.drawing, coloured
    )


def _rounded(mask: np.ndarray) -> np.ndarray:
    """A mask's flat lines as dark vessels that are deepest along their middle."""
    lines = mask if np.median(mask) < 0.5 else 1 - mask
    depth = cv2.distanceTransform((lines > 0.5).view(np.uint8), cv2.DIST_L2, 5)
    return np.float32(-0.05) * (lines + depth / 2)


def _is_coloured(pixels: np.ndarray) -> bool:
    """Whether the image is as red as a colour photograph of a retina."""
    if pixels.ndim == 2:
        return False
    red, _, blue = pixels[::16, ::16, :3].mean(axis=(0, 1))
    return bool(red > 1.2 * blue)


def _vessel_channel(pixels: np.ndarray, drawing: bool) -> np.ndarray:
    if pixels.ndim == 2:
        return pixels
    sample = pixels[::16, ::16, :3].reshape(-1, 3).astype(np.float32)
    spread = sample.std(axis=0)
    has_green = spread[1] > 0.05 * spread.max() and not drawing
    return pixels[..., 1 if has_green else int(spread.argmax())]
