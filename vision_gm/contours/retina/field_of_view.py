"""The part of a photograph that shows retina: not the surround, a border, padding or text."""

import cv2
import numpy as np

from vision_gm.contours.intensity import disc, thumbnail

_SURROUND_LAYERS = 4  # such as a frame, padding and the camera's own mask
_FLAT = 0.02  # spread of a surround's colour, as a share of the image's range
_DARK = 0.14  # up to this share of the retina's brightness, pixels next to black are surround too
_SQUARE = 0.93  # a region that fills more of its bounding rectangle may still have a surround
_TEXT_SIZE = 0.025  # marks thinner than twice this share of the region are not retina
_MAJORITY = 11  # px of the thumbnail, over which most must have the surround's colour
_STRETCHES = (1.08, 2.5)  # between which an elliptical outline is taken for a resized circle
_ON_ELLIPSE = 0.012  # of the radius
_LEAST_ARC = 0.45  # of a full turn; cameras cut the circle's top and bottom off


def find_field_of_view(pixels: np.ndarray) -> np.ndarray:
    """Peel flat surrounds off from the outside in, and outline the largest solid part left."""
    sample, stride = thumbnail(np.atleast_3d(pixels))
    if min(sample.shape[:2]) < 8:
        return _corners(pixels.shape)
    colour = np.moveaxis(sample[..., :3], 2, 0).astype(np.float32, order="C")
    if sample.shape[2] == 4:
        colour *= sample[..., 3] > 0
    colour = (colour - colour.min()) / (float(np.ptp(colour)) or 1.0)
    return _enlarged(_retina(colour), stride, pixels.shape)


def outline_of(lines: np.ndarray) -> np.ndarray:
    """The field of view of a vessel mask: as far as its lines reach."""
    sample, stride = thumbnail(lines)
    return _enlarged(cv2.dilate(sample.astype(np.uint8), disc(4)), stride, lines.shape)


def diameter(outline: np.ndarray) -> float:
    return 2 * float(cv2.minEnclosingCircle(outline.astype(np.float32))[1])


def rounding(outline: np.ndarray) -> np.ndarray:
    """The stretch that makes an elliptical outline round again; the identity for any other."""
    corners, on_it = outline.astype(np.float32), np.ones(len(outline), bool)
    for tolerance in (4, 2, 1, 1):
        if on_it.sum() < 12:
            return np.eye(2)
        centre, sides, degrees = cv2.fitEllipse(corners[on_it])
        if not _STRETCHES[0] * min(sides) < max(sides) < _STRETCHES[1] * min(sides):
            return np.eye(2)
        turn = cv2.getRotationMatrix2D((0, 0), degrees, 1)[:, :2]
        unit = (corners - centre) @ turn.T / sides @ [2, 2j]
        on_it = np.abs(np.abs(unit) - 1) < tolerance * _ON_ELLIPSE
    arcs = np.abs(np.angle(unit[on_it] / np.roll(unit[on_it], 1)))
    if arcs[arcs < 0.5].sum() < _LEAST_ARC * 2 * np.pi:
        return np.eye(2)
    stretch = turn.T @ np.diag(max(sides) / np.array(sides)) @ turn
    return np.where(np.abs(stretch) < 0.02, 0, stretch)


def _enlarged(region: np.ndarray, stride: int, shape: tuple[int, ...]) -> np.ndarray:
    if np.count_nonzero(region) < 64:
        return _corners(shape)
    return (convex_outline(region) * stride + stride // 2).astype(float)


def convex_outline(mask: np.ndarray) -> np.ndarray:
    """The (x, y) corners of a non-empty mask's convex hull."""
    outlines, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.convexHull(np.concatenate(outlines)).reshape(-1, 2)


def _corners(shape: tuple[int, ...]) -> np.ndarray:
    return np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]) * [shape[1] - 1, shape[0] - 1]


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
    # Thin lines, such as a grid's, neither lead the surround into the retina nor cut it up.
    votes, voters = (cv2.blur(p.astype(np.float32), (_MAJORITY,) * 2) for p in (alike, region))
    by_majority, on_the_rim = (2 * votes > voters) & (region > 0), alike & (inner == 0)
    alike = by_majority | on_the_rim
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
