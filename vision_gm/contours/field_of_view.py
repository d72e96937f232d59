"""The part of a photograph that shows retina: not the surround, a border, padding or text."""

from dataclasses import dataclass

import cv2
import numpy as np

from vision_gm.contours.intensity import disc

_THUMBNAIL_SIDE = 320  # px
_SURROUND_LAYERS = 4  # such as a frame, padding and the camera's own mask
_FLAT = 0.02  # spread of a surround's colour, as a share of the image's range
_DARK = 0.14  # up to this share of the retina's brightness, pixels next to black are surround too
_SQUARE = 0.93  # a region that fills more of its bounding rectangle may still have a surround
_TEXT_SIZE = 0.025  # marks thinner than twice this share of the region are not retina


@dataclass(frozen=True)
class FieldOfView:
    """A convex outline in the image's pixels. A `drawing` is a vessel mask, not a photograph."""

    outline: np.ndarray
    drawing: bool

    @property
    def diameter(self) -> float:
        return 2 * float(cv2.minEnclosingCircle(self.outline.astype(np.float32))[1])


def find_field_of_view(pixels: np.ndarray) -> FieldOfView:
    """Peel flat surrounds off from the outside in, and outline the largest solid part left."""
    height, width = pixels.shape[:2]
    # Sampling, unlike averaging, keeps a mask two-valued and a surround's edge sharp.
    stride = -(-max(height, width) // _THUMBNAIL_SIDE)
    sample = np.atleast_3d(pixels[stride // 2 :: stride, stride // 2 :: stride])
    if min(sample.shape[:2]) < 8:
        return FieldOfView(_corners(width, height), False)
    colour = np.moveaxis(sample[..., :3], 2, 0).astype(np.float32, order="C")
    if sample.shape[2] == 4:
        colour *= sample[..., 3] > 0
    colour = (colour - colour.min()) / (float(np.ptp(colour)) or 1.0)
    lines = _drawn_lines(colour)
    region = _retina(colour) if lines is None else cv2.dilate(lines.view(np.uint8), disc(4))
    if np.count_nonzero(region) < 64:
        return FieldOfView(_corners(width, height), False)
    outline = convex_outline(region) * stride + stride // 2
    return FieldOfView(outline.astype(float), lines is not None)


def convex_outline(mask: np.ndarray) -> np.ndarray:
    """The (x, y) corners of a non-empty mask's convex hull."""
    outlines, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.convexHull(np.concatenate(outlines)).reshape(-1, 2)


def _corners(width: int, height: int) -> np.ndarray:
    return np.array([[0, 0], [width - 1, 0], [width - 1, height - 1], [0, height - 1]], float)


def _drawn_lines(colour: np.ndarray) -> np.ndarray | None:
    """The lines of a two-valued image, allowing for JPEG ringing and a surround; else None."""
    grey = colour.max(axis=0)
    if np.mean((grey > 0.1) & (grey < 0.9)) > 0.2 or np.median(np.minimum(grey, 1 - grey)) > 0.03:
        return None
    light = grey > 0.5
    lines = light if light.mean() < 0.5 else ~light
    solid = cv2.morphologyEx(lines.view(np.uint8), cv2.MORPH_OPEN, disc(max(grey.shape) / 50))
    thin = lines & (solid == 0)
    return thin if thin.sum() > 0.5 * lines.sum() else None


def _retina(colour: np.ndarray) -> np.ndarray:
    smooth = np.array([cv2.medianBlur(channel, 3) for channel in colour])
    region = np.ones(colour.shape[1:], np.uint8)
    for _ in range(_SURROUND_LAYERS):
        inner = _largest_solid(region & ~_surround(smooth, region))
        if inner.sum() < 0.02 * region.size or inner.sum() > 0.995 * region.sum():
            break
        region = inner
        sides = cv2.minAreaRect(convex_outline(region))[1]
        if region.sum() < _SQUARE * (sides[0] + 1) * (sides[1] + 1) and not _is_cut(region):
            break
    return region


def _is_cut(region: np.ndarray) -> bool:
    """Whether the region has long straight sides all round, as a turned and cropped frame does."""
    return len(cv2.approxPolyDP(convex_outline(region), 1.5, True)) <= 8


def _surround(colour: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The flat colour that fills the region's corners, as far as it reaches in from the rim."""
    inner = cv2.erode(region, disc(1), borderType=cv2.BORDER_CONSTANT, borderValue=0)
    ys, xs = np.nonzero(region & ~inner)
    reach = np.hypot(xs - xs.mean(), ys - ys.mean())
    far = reach >= np.quantile(reach, 0.7)
    corners = colour[:, ys[far], xs[far]]
    tone = corners[:, np.argsort(corners.sum(axis=0))[corners.shape[1] // 2]]
    distance = np.abs(colour - tone[:, None, None]).max(axis=0)
    brightness = float(np.quantile(distance[region > 0], 0.85))
    tolerance = max(_DARK * brightness, _FLAT / 2) if tone.max() < 0.1 else _FLAT
    alike = (distance <= tolerance) & (region > 0)
    if alike[ys[far], xs[far]].mean() < 0.45:
        return np.zeros_like(region)
    _, labels = cv2.connectedComponents(alike.view(np.uint8), connectivity=4)
    touching = np.zeros(labels.max() + 1, np.uint8)
    touching[labels[ys, xs]] = 1
    touching[0] = 0
    return touching[labels]


def _largest_solid(mask: np.ndarray) -> np.ndarray:
    """The convex hull of the largest part that survives an opening."""
    radius = max(_TEXT_SIZE * np.sqrt(mask.sum()), 1)
    square = np.ones((2 * round(radius) + 1,) * 2, np.uint8)
    outlines, _ = cv2.findContours(
        cv2.morphologyEx(mask, cv2.MORPH_OPEN, square), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE
    )
    solid = np.zeros_like(mask)
    if outlines:
        cv2.fillConvexPoly(solid, cv2.convexHull(max(outlines, key=cv2.contourArea)), 1)
    return solid
