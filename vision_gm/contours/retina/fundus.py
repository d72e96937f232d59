"""A retina image cropped to its field of view, and evenly lit views of it at any scale."""

from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np

from vision_gm.contours.frame import WORKING_DIAMETER, Frame, scale_of, warp_whole
from vision_gm.contours.intensity import masked_blur, resizable, resize
from vision_gm.contours.retina.drawing import drawn_lines
from vision_gm.contours.retina.field_of_view import (
    diameter,
    find_field_of_view,
    outline_of,
    rounding,
)
from vision_gm.contours.retina.overlays import filled_in, wide_parts, without_overlays
from vision_gm.contours.retina.panels import fundus_panel
from vision_gm.datatypes.images import Geometry

_BACKGROUND_SIGMA = 18.0  # px
_FILL_SIGMAS = (60.0, 15.0, 4.0)  # px; the first fills a hole, and the others smooth its edge
_ROUND = 0.88  # of the enclosing circle, that a round field of view fills
_RIM = 4  # px of the field of view's edge that are left out
_THIN_GAP = 10  # px
_LARGEST_ZOOM = 8.0  # a smaller picture holds no vessels to magnify
_KEPT_DETAIL = 1.6  # times the working scale; no view is finer


@dataclass(frozen=True, eq=False)
class Fundus:
    """The channel in which vessels show best, cropped to the field of view.

    Pixel p of `grey` lies at ``origin + step * p`` in the original image, of size `shape`.
    """

    grey: np.ndarray
    outline: np.ndarray  # of the field of view, in the pixels of `grey`
    origin: np.ndarray
    step: float
    shape: tuple[int, int]
    working: np.ndarray  # the linear map from the pixels of `grey` to working pixels
    drawing: bool  # a vessel mask, not a photograph
    coloured: bool
    geometry: Geometry | None = None  # of the image's file
    ignored: np.ndarray | None = None  # the pixels of `grey` that the user's mask leaves out
    blue: np.ndarray | None = None  # a colour photograph's, on the scale and the pixels of `grey`

    @property
    def detail(self) -> float:
        """The pixels that there are for each working pixel."""
        return 1 / scale_of(self.working)

    @property
    def is_round(self) -> bool:
        """Whether the field of view is a circle as it stands, if perhaps cut at top and bottom."""
        return _is_round(self.outline)

    def field(self) -> np.ndarray:
        """Which pixels of `grey` lie in the field of view."""
        mask = np.zeros(self.grey.shape, np.uint8)
        return cv2.fillConvexPoly(mask, np.rint(self.outline).astype(np.int32), 1).view(bool)

    def painted_over(self, marks: np.ndarray) -> "Fundus":
        """With those pixels of `grey` filled in from around them."""
        field, grey = self.field(), self.grey.astype(np.float32)
        hidden, known = field & marks, field & ~marks
        for sigma in _FILL_SIGMAS:
            grey = np.where(hidden, masked_blur(grey, known, sigma * self.detail), grey)
            known = field
        return replace(self, grey=grey)

    def blurred(self, sigma: float) -> "Fundus":
        """As if out of focus, by so many working pixels."""
        grey = masked_blur(self.grey.astype(np.float32), self.field(), sigma * self.detail)
        return replace(self, grey=grey)

    def flattened(self, linear: np.ndarray) -> tuple[np.ndarray, Frame]:
        """Contrast against the local background, in working pixels multiplied by `linear`."""
        matrix = linear @ self.working
        if np.linalg.norm(matrix * self.grey.shape[::-1], axis=0).min() < 4 * _RIM:
            nothing = np.zeros((4 * _RIM, 4 * _RIM), np.float32)
            return nothing, Frame(nothing > 0, np.zeros(2), np.eye(2), self.shape)
        grey, shift = _resampled(self.grey.astype(np.float32), matrix)
        mask = np.zeros(grey.shape, np.uint8)
        cv2.fillConvexPoly(mask, np.rint(self.outline @ matrix.T + shift).astype(np.int32), 1)
        if self.ignored is not None:  # Vessels are traced across a thin gap, which is filled in.
            holes = _resampled(self.ignored.astype(np.float32), matrix)[0] > 0.5
            mask[wide_parts(holes, _THIN_GAP / 2)] = 0
        if not self.drawing:
            square = np.ones((2 * _RIM + 1,) * 2, np.uint8)
            mask = cv2.erode(mask, square, borderType=cv2.BORDER_CONSTANT, borderValue=0)
        inside = mask.view(bool)
        low, high = cv2.minMaxLoc(grey)[:2]
        grey = (grey - np.float32(low) if low < 0 else grey) * np.float32(
            1 / (high - min(low, 0) or 1)
        )
        if self.drawing:
            contrast = _rounded(grey)
        else:
            background = masked_blur(grey, inside, _BACKGROUND_SIGMA)
            grey -= background
            contrast = np.divide(grey, background + np.float32(0.04), out=grey)
        axes = self.step * np.linalg.inv(matrix)
        frame = Frame(
            inside, self.origin - axes @ shift, axes, self.shape, scale_of(linear), self.geometry
        )
        return cv2.copyTo(contrast, mask), frame


def crop_fundus(
    pixels: np.ndarray, channel: int | None = None, used: np.ndarray | None = None
) -> Fundus:
    """Find the field of view, and the scale at which it is round and of the working diameter.

    Only the pixels that `used` marks are traced, if it is given.
    """
    if (lines := drawn_lines(pixels)) is None:
        outline = _field_of_view(pixels, used)
    else:
        lines = lines if used is None else lines & used
        outline = outline_of(lines)
    low, high = outline.min(axis=0).astype(int), outline.max(axis=0).astype(int) + 1
    window = np.s_[low[1] : high[1], low[0] : high[0]]
    bare = without_overlays(pixels[window], outline - low) if lines is None else lines[window]
    scaled = resizable(pixels[window] if bare is None else bare)
    grey = _vessel_channel(scaled, channel)
    ignored = None if used is None or used[window].all() else ~used[window]
    if ignored is not None and lines is None:
        grey = filled_in(grey, ignored)
    stretch = rounding(outline) if lines is None else np.eye(2)
    zoom = min(WORKING_DIAMETER / max(diameter(outline @ stretch.T), 1), _LARGEST_ZOOM)
    step = max(min(int(1 / (zoom * _KEPT_DETAIL * np.linalg.norm(stretch, 2))), *grey.shape), 1)
    shrunk = partial(cv2.resize, dsize=None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
    grey = shrunk(grey)
    coloured = (bare is None or lines is not None) and _is_coloured(pixels[window])
    blue = shrunk(scaled[..., 2]) if coloured and lines is None else None
    if ignored is not None:
        ignored = resize(ignored.astype(np.float32), *grey.shape[::-1]) > 0.01
    origin = low + (step - 1) / 2
    return Fundus(
        grey=grey,
        outline=(outline - origin) / step,
        origin=origin,
        step=step,
        shape=pixels.shape[:2],
        working=zoom * step * stretch,
        drawing=lines is not None,
        coloured=coloured,
        ignored=ignored,
        blue=blue,
    )


def _field_of_view(pixels: np.ndarray, used: np.ndarray | None) -> np.ndarray:
    """A mask may pick one picture of many. If it only hides part of a field, the scale stays."""
    panel = fundus_panel(pixels)
    outline = find_field_of_view(pixels[panel]) + [panel[1].start, panel[0].start]
    if used is None:
        return outline
    left, top, width, height = cv2.boundingRect(used.view(np.uint8))
    chosen = _field_of_view(pixels[top : top + height, left : left + width], None) + [left, top]
    own, whole = (corners.astype(np.float32) for corners in (chosen, outline))
    is_within = cv2.intersectConvexConvex(own, whole)[0] > 0.8 * cv2.contourArea(own)
    return outline if is_within and _is_round(outline) else chosen


def _is_round(outline: np.ndarray) -> bool:
    area = cv2.contourArea(outline.astype(np.float32))
    return area > _ROUND * np.pi * (diameter(outline) / 2) ** 2


def _resampled(grey: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The image with pixel p at ``matrix @ p + shift``, without aliasing; and that shift."""
    zooms = np.linalg.norm(matrix, axis=0)
    method = cv2.INTER_AREA if zooms.max() < 1 else cv2.INTER_CUBIC
    if zooms.min() > 0.5 and zooms.max() < 1:  # As much blur as averaging gives, and faster.
        taps = (np.array([k, 1 - 2 * k, k]) for k in (zooms**-2 - 1) / 24)
        grey, method = cv2.sepFilter2D(grey, -1, *taps), cv2.INTER_LINEAR
    grey, shift = cv2.resize(grey, None, None, *zooms, interpolation=method), (zooms - 1) / 2
    rest = matrix / zooms
    if np.allclose(rest, np.eye(2)):
        return grey, shift
    grey, corner = warp_whole(grey, rest, cv2.INTER_LINEAR)
    return grey, rest @ shift + corner


def _rounded(lines: np.ndarray) -> np.ndarray:
    """A mask's flat lines as dark vessels that are deepest along their middle."""
    depth = cv2.distanceTransform((lines > 0.5).view(np.uint8), cv2.DIST_L2, 5)
    return np.float32(-0.05) * (lines + depth / 2)


def _is_coloured(pixels: np.ndarray) -> bool:
    """Whether the image is as red as a colour photograph of a retina."""
    if pixels.ndim == 2:
        return False
    red, _, blue = pixels[::16, ::16, :3].mean(axis=(0, 1))
    return bool(red > 1.2 * blue)


def _vessel_channel(pixels: np.ndarray, channel: int | None) -> np.ndarray:
    if pixels.ndim == 2:
        return pixels
    if channel is not None:
        return pixels[..., channel]
    spread = pixels[::16, ::16, :3].reshape(-1, 3).astype(np.float32).std(axis=0)
    return pixels[..., 1 if spread[1] > 0.05 * spread.max() else int(spread.argmax())]
