"""Cropping a retina image to its field of view, and making evenly lit views of it at any scale.

`crop_fundus` is run once for each image. Its result, a `Fundus`, is kept, since a registration may
trace the image again at other scales and stretches.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from vision_gm.contours.filters import as_resizable, masked_blur, resize
from vision_gm.contours.retina.field_of_view import (
    circularising_stretch,
    enclosing_diameter,
    find_field_of_view,
    outline_vessel_mask,
)
from vision_gm.contours.retina.mask_input import extract_mask_lines
from vision_gm.contours.retina.oct_panels import find_fundus_panel
from vision_gm.contours.retina.overlays import fill_holes, remove_overlays, wide_parts
from vision_gm.contours.working_frame import (
    WORKING_DIAMETER,
    WorkingFrame,
    scale_of,
    warp_without_cropping,
)
from vision_gm.datatypes.images import FileGeometry

# Lengths are in working pixels.
_BACKGROUND_SIGMA = 18.0
_BACKGROUND_FLOOR = 0.04  # fraction of the brightest value; it keeps dark parts' contrast finite
_INPAINTING_SIGMAS = (60.0, 15.0, 4.0)  # The first fills a hole, and the others smooth its edge.
_RIM_WIDTH = 4  # width of the band that is left out along the field of view's edge
_MAX_BRIDGED_GAP = 10  # Vessels are traced across a gap in the user's mask up to this width.

_MIN_ROUNDNESS = 0.88  # fraction of its enclosing circle that a round field of view fills
_MAX_ZOOM = 8.0  # A picture that would need more holds no vessels to magnify.
_KEPT_DETAIL = 1.6  # pixels kept for each working pixel, since no view is finer than that


@dataclass(frozen=True, eq=False)
class Fundus:
    """The channel of a retina image in which vessels show best, cropped to the field of view.

    Pixel p of `grey`, as (x, y), lies at ``origin + step * p`` in the original image.
    """

    grey: np.ndarray
    outline: np.ndarray  # (x, y) corners of the convex field of view, in the pixels of `grey`
    origin: np.ndarray
    step: float
    shape: tuple[int, int]  # (height, width) of the original image
    working: np.ndarray  # the linear map from the pixels of `grey` to working pixels
    drawing: bool  # whether the image is a vessel mask, and not a photograph
    coloured: bool  # whether the image is as red as a colour photograph of a retina
    geometry: FileGeometry | None = None  # what the image's file says of its pixel grid
    ignored: np.ndarray | None = None  # the pixels of `grey` that the user's mask leaves out
    blue: np.ndarray | None = None  # a colour photograph's blue channel, scaled and cut as `grey`

    @property
    def detail(self) -> float:
        """The resolution of `grey`: the number of its pixels along one working pixel.

        A working pixel is 1/850 of the field of view's diameter.
        """
        return 1 / scale_of(self.working)

    @property
    def is_round(self) -> bool:
        """Whether the field of view fills most of its enclosing circle in the image.

        A circle that is cut a little at top and bottom passes, and a rectangle does not.
        """
        return _is_round(self.outline)

    def field(self) -> np.ndarray:
        """Return a boolean mask of the pixels of `grey` that lie in the field of view."""
        mask = np.zeros(self.grey.shape, np.uint8)
        return cv2.fillConvexPoly(mask, np.rint(self.outline).astype(np.int32), 1).view(bool)

    def inpaint(self, holes: np.ndarray) -> "Fundus":
        """Return a copy with the pixels of `grey` in the mask `holes` filled from around them.

        Only pixels in the field of view are filled, or used for filling.
        """
        field = self.field()
        grey = self.grey.astype(np.float32)
        hidden, known = field & holes, field & ~holes
        for sigma in _INPAINTING_SIGMAS:
            grey = np.where(hidden, masked_blur(grey, known, sigma * self.detail), grey)
            known = field
        return replace(self, grey=grey)

    def defocus(self, sigma: float) -> "Fundus":
        """Return a copy that is blurred by `sigma` working pixels, as if it were out of focus."""
        grey = masked_blur(self.grey.astype(np.float32), self.field(), sigma * self.detail)
        return replace(self, grey=grey)

    def contrast_image(self, linear: np.ndarray) -> tuple[np.ndarray, WorkingFrame]:
        """Return an evenly lit image of the retina, and the frame that places it in the original.

        The image is in working pixels (850 across the field of view) mapped by the 2 x 2 matrix
        `linear`. Its values are relative differences from the local background, and a vessel mask
        is redrawn as dark vessels. It is 0 outside the field of view, on its rim and in wide holes
        of the user's mask. An image that would be only a few pixels wide is all zeros, and has no
        field of view.
        """
        matrix = linear @ self.working
        if np.linalg.norm(matrix * self.grey.shape[::-1], axis=0).min() < 4 * _RIM_WIDTH:
            empty = np.zeros((4 * _RIM_WIDTH, 4 * _RIM_WIDTH), np.float32)
            return empty, WorkingFrame(empty > 0, np.zeros(2), np.eye(2), self.shape)
        grey, shift = _resample(self.grey.astype(np.float32), matrix)
        inside = self._traceable_region(matrix, shift, grey.shape)
        grey = _scale_to_unit_range(grey)
        if self.drawing:
            contrast = _mask_as_dark_vessels(grey)
        else:
            background = masked_blur(grey, inside, _BACKGROUND_SIGMA)
            grey -= background
            contrast = np.divide(grey, background + np.float32(_BACKGROUND_FLOOR), out=grey)
        axes = self.step * np.linalg.inv(matrix)
        origin = self.origin - axes @ shift
        frame = WorkingFrame(inside, origin, axes, self.shape, scale_of(linear), self.geometry)
        return cv2.copyTo(contrast, inside.view(np.uint8)), frame

    def _traceable_region(
        self, matrix: np.ndarray, shift: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        """Return a mask of the field of view, without its rim and the wide holes of a user's mask.

        The mask has this `shape`, and pixel p of `grey` lies at ``matrix @ p + shift`` in it. The
        rim is kept if the image is itself a mask of vessels.
        """
        mask = np.zeros(shape, np.uint8)
        cv2.fillConvexPoly(mask, np.rint(self.outline @ matrix.T + shift).astype(np.int32), 1)
        if self.ignored is not None:
            ignored, _ = _resample(self.ignored.astype(np.float32), matrix)
            mask[wide_parts(ignored > 0.5, _MAX_BRIDGED_GAP / 2)] = 0
        if not self.drawing:
            square = np.ones((2 * _RIM_WIDTH + 1,) * 2, np.uint8)
            mask = cv2.erode(mask, square, borderType=cv2.BORDER_CONSTANT, borderValue=0)
        return mask.view(bool)


def crop_fundus(
    pixels: np.ndarray, channel: int | None = None, used: np.ndarray | None = None
) -> Fundus:
    """Crop a retina photograph or vessel mask to its field of view, and find its working scale.

    At that scale the field of view is 850 pixels across unless it is tiny, and an elliptical one is
    made round. The result holds one channel, usually green, and is reduced if it is far finer than
    that scale. `channel` overrides the choice of channel. An OCT export's B-scans are cut off, and
    coloured marks on a grey image are painted out. If the boolean mask `used` is given, only its
    pixels will be traced.
    """
    mask_lines = extract_mask_lines(pixels)
    if mask_lines is None:
        outline = _outline_photograph(pixels, used)
        stretch = circularising_stretch(outline)
    else:
        if used is not None:
            mask_lines = mask_lines & used
        outline = outline_vessel_mask(mask_lines)
        stretch = np.eye(2)
    is_photograph = mask_lines is None
    low, high = outline.min(axis=0).astype(int), outline.max(axis=0).astype(int) + 1
    window = np.s_[low[1] : high[1], low[0] : high[0]]

    if mask_lines is not None:
        cropped, coloured = mask_lines[window], _is_coloured(pixels[window])
    elif (without_overlays := remove_overlays(pixels[window], outline - low)) is not None:
        cropped, coloured = without_overlays, False
    else:
        cropped, coloured = pixels[window], _is_coloured(pixels[window])
    cropped = as_resizable(cropped)
    grey = _vessel_channel(cropped, channel)
    ignored = None if used is None or used[window].all() else ~used[window]
    if ignored is not None and is_photograph:
        grey = fill_holes(grey, ignored)

    zoom = min(WORKING_DIAMETER / max(enclosing_diameter(outline @ stretch.T), 1), _MAX_ZOOM)
    largest_step = int(1 / (zoom * _KEPT_DETAIL * np.linalg.norm(stretch, ord=2)))
    step = max(min(largest_step, *grey.shape), 1)
    grey = _downsample(grey, step)
    blue = _downsample(cropped[..., 2], step) if coloured and is_photograph else None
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
        drawing=not is_photograph,
        coloured=coloured,
        ignored=ignored,
        blue=blue,
    )


def _outline_photograph(pixels: np.ndarray, used: np.ndarray | None) -> np.ndarray:
    """Return the (x, y) corners of a photograph's field of view, given the user's mask, if any.

    In an OCT viewer's export, only the fundus panel counts. The mask `used` may pick one picture of
    several, which is then outlined alone. If the mask only hides part of a round field, the whole
    field is outlined, so that the working scale stays the same.
    """
    rows, columns = find_fundus_panel(pixels)
    whole = find_field_of_view(pixels[rows, columns]) + [columns.start, rows.start]
    if used is None:
        return whole
    left, top, width, height = cv2.boundingRect(used.view(np.uint8))
    masked_part = pixels[top : top + height, left : left + width]
    picked = _outline_photograph(masked_part, used=None) + [left, top]
    overlap, _ = cv2.intersectConvexConvex(picked.astype(np.float32), whole.astype(np.float32))
    is_within_whole = overlap > 0.8 * cv2.contourArea(picked.astype(np.float32))
    return whole if is_within_whole and _is_round(whole) else picked


def _is_round(outline: np.ndarray) -> bool:
    """Return whether a polygon fills most of its enclosing circle."""
    area = cv2.contourArea(outline.astype(np.float32))
    return area > _MIN_ROUNDNESS * np.pi * (enclosing_diameter(outline) / 2) ** 2


def _downsample(image: np.ndarray, step: int) -> np.ndarray:
    """Return the image made `step` times smaller, by averaging blocks of pixels."""
    return cv2.resize(image, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)


def _resample(grey: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Warp a whole image by a 2 x 2 matrix, without aliasing.

    The canvas is sized to hold all of it. Returns the warped image and a shift, such that pixel p
    has moved to ``matrix @ p + shift``.
    """
    zooms = np.linalg.norm(matrix, axis=0)
    method = cv2.INTER_AREA if zooms.max() < 1 else cv2.INTER_CUBIC
    if zooms.min() > 0.5 and zooms.max() < 1:
        # Three taps blur as much as area averaging does, and are faster.
        taps = (np.array([k, 1 - 2 * k, k]) for k in (zooms**-2 - 1) / 24)
        grey = cv2.sepFilter2D(grey, -1, *taps)
        method = cv2.INTER_LINEAR
    grey = cv2.resize(grey, None, fx=zooms[0], fy=zooms[1], interpolation=method)
    shift = (zooms - 1) / 2
    remainder = matrix / zooms
    if np.allclose(remainder, np.eye(2)):
        return grey, shift
    grey, further_shift = warp_without_cropping(grey, remainder, cv2.INTER_LINEAR)
    return grey, remainder @ shift + further_shift


def _scale_to_unit_range(grey: np.ndarray) -> np.ndarray:
    """Return the image scaled so that its maximum is 1. It is shifted only if it has negatives."""
    low, high, _, _ = cv2.minMaxLoc(grey)
    if low < 0:
        grey = grey - np.float32(low)
    return grey * np.float32(1 / (high - min(low, 0) or 1))


def _mask_as_dark_vessels(lines: np.ndarray) -> np.ndarray:
    """Turn the flat lines of a vessel mask into a contrast image, darkest along their middles."""
    depth = cv2.distanceTransform((lines > 0.5).view(np.uint8), cv2.DIST_L2, 5)
    return np.float32(-0.05) * (lines + depth / 2)


def _is_coloured(pixels: np.ndarray) -> bool:
    """Return whether the image is reddish, as a colour retina is: mean red over 1.2 times blue."""
    if pixels.ndim == 2:
        return False
    red, _, blue = pixels[::16, ::16, :3].mean(axis=(0, 1))
    return bool(red > 1.2 * blue)


def _vessel_channel(pixels: np.ndarray, channel: int | None) -> np.ndarray:
    """Return the colour channel to trace: `channel` if it is given, and otherwise green.

    If green is nearly flat, the channel that varies most is taken. A grey image is returned whole.
    """
    if pixels.ndim == 2:
        return pixels
    if channel is None:
        green = 1
        deviations = pixels[::16, ::16, :3].reshape(-1, 3).astype(np.float32).std(axis=0)
        has_green = deviations[green] > 0.05 * deviations.max()
        channel = green if has_green else int(deviations.argmax())
    return pixels[..., channel]
