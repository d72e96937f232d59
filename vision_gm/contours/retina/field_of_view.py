"""Finding the field of view: the part of a photograph that shows retina.

The camera's mask, borders, padding and text are left out. `crop_fundus` crops to the resulting
outline, and takes the working scale from its size. An outline is an (n, 2) array of the (x, y)
corners of a convex polygon.
"""

import cv2
import numpy as np

from vision_gm.contours.filters import disc, thumbnail

_MAX_SURROUNDS = 4  # nested surrounds, such as a border, padding and the camera's own mask
_FLAT_TOLERANCE = 0.02  # spread of a surround's colour, as a fraction of the image's range
_DARK_TOLERANCE = 0.14  # Next to black, up to this fraction of the retina's brightness is surround.
_RECTANGULAR_FILL = 0.93  # A region that fills more of its bounding box may still have a surround.
_TEXT_RADIUS = 0.025  # Anything thinner than twice this fraction of the region is not retina.
_VOTE_WINDOW = 11  # side of the majority filter on the surround, in px of the thumbnail

_STRETCH_RANGE = (1.08, 2.5)  # axis ratios between which an ellipse is taken for a resized circle
_ELLIPSE_TOLERANCE = 0.012  # A corner lies on the ellipse if within this fraction of the radius.
_MIN_ARC = 0.45  # fraction of the ellipse that must show, as cameras cut off its top and bottom


def find_field_of_view(pixels: np.ndarray) -> np.ndarray:
    """Return the (x, y) corners of the convex part of a photograph that shows retina.

    Flat surrounds are peeled off from the outside in, and the largest solid part left is outlined.
    A tiny image, or one with no flat surround, is outlined whole.
    """
    sample, stride = thumbnail(np.atleast_3d(pixels))
    if min(sample.shape[:2]) < 8:
        return _image_corners(pixels.shape)
    colour = np.moveaxis(sample[..., :3], 2, 0).astype(np.float32, order="C")
    if sample.shape[2] == 4:
        colour *= sample[..., 3] > 0
    colour = (colour - colour.min()) / (float(np.ptp(colour)) or 1.0)
    return _full_size_outline(_peel_surrounds(colour), stride, pixels.shape)


def outline_vessel_mask(lines: np.ndarray) -> np.ndarray:
    """Return the (x, y) corners of a vessel mask's field of view: the hull around its lines.

    The hull has a small margin. A mask with next to no lines gives the whole image's corners.
    """
    sample, stride = thumbnail(lines)
    region = cv2.dilate(sample.astype(np.uint8), disc(radius=4))
    return _full_size_outline(region, stride, lines.shape)


def convex_outline(mask: np.ndarray) -> np.ndarray:
    """Return the (x, y) corners of the convex hull of a mask, which must not be empty."""
    outlines, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.convexHull(np.concatenate(outlines)).reshape(-1, 2)


def enclosing_diameter(outline: np.ndarray) -> float:
    """Return the diameter of the smallest circle around these (x, y) points."""
    _, radius = cv2.minEnclosingCircle(outline.astype(np.float32))
    return 2 * float(radius)


def circularising_stretch(outline: np.ndarray) -> np.ndarray:
    """Return the 2 x 2 stretch that makes an elliptical field of view round again.

    This undoes a resizing that changed the aspect ratio. The short axis is lengthened. An outline
    that is nearly round, very elongated or not mostly on an ellipse gives the identity.
    """
    min_ratio, max_ratio = _STRETCH_RANGE
    corners = outline.astype(np.float32)
    on_ellipse = np.ones(len(outline), bool)
    for tolerance in (4, 2, 1, 1):
        if on_ellipse.sum() < 12:
            return np.eye(2)
        centre, axes, degrees = cv2.fitEllipse(corners[on_ellipse])
        if not min_ratio * min(axes) < max(axes) < max_ratio * min(axes):
            return np.eye(2)
        rotation = cv2.getRotationMatrix2D((0, 0), degrees, scale=1)[:, :2]
        # These are the corners as complex numbers, where the ellipse is the unit circle.
        unit = (corners - centre) @ rotation.T / axes @ [2, 2j]
        on_ellipse = np.abs(np.abs(unit) - 1) < tolerance * _ELLIPSE_TOLERANCE
    arcs = np.abs(np.angle(unit[on_ellipse] / np.roll(unit[on_ellipse], 1)))
    if arcs[arcs < 0.5].sum() < _MIN_ARC * 2 * np.pi:
        return np.eye(2)
    stretch = rotation.T @ np.diag(max(axes) / np.array(axes)) @ rotation
    return np.where(np.abs(stretch) < 0.02, 0, stretch)


def _full_size_outline(region: np.ndarray, stride: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return the convex outline of a thumbnail's mask, in the pixels of the full image of `shape`.

    The thumbnail has every `stride`-th pixel. A tiny region gives the whole image's corners.
    """
    if np.count_nonzero(region) < 64:
        return _image_corners(shape)
    return (convex_outline(region) * stride + stride // 2).astype(float)


def _image_corners(shape: tuple[int, ...]) -> np.ndarray:
    """Return the (x, y) positions of the four corner pixels of an image of this shape."""
    return np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]) * [shape[1] - 1, shape[0] - 1]


def _peel_surrounds(colour: np.ndarray) -> np.ndarray:
    """Return the mask of what is left of an image once its flat surrounds have been taken off.

    A surround is a border of one colour, such as padding or the camera's black mask. The next one
    is sought only while what is left has straight sides. The mask is convex, and a step that would
    leave next to nothing is not taken. `colour` has the shape (channels, height, width), and values
    from 0 to 1.
    """
    smooth = np.array([cv2.medianBlur(channel, 3) for channel in colour])
    region = np.ones(colour.shape[1:], np.uint8)
    for _ in range(_MAX_SURROUNDS):
        inner = _largest_solid_part(region & ~_find_surround(smooth, region))
        if inner.sum() < 0.02 * region.size or inner.sum() > 0.995 * region.sum():
            break
        region = inner
        _, (width, height), _ = cv2.minAreaRect(convex_outline(region))
        is_rectangle = region.sum() >= _RECTANGULAR_FILL * (width + 1) * (height + 1)
        if not is_rectangle and not _has_straight_sides(region):
            break
    return region


def _has_straight_sides(region: np.ndarray) -> bool:
    """Return whether a mask's convex hull is close to a polygon of at most eight sides.

    That holds for an image that was rotated and cropped, and not for a round field of view.
    """
    return len(cv2.approxPolyDP(convex_outline(region), epsilon=1.5, closed=True)) <= 8


def _find_surround(colour: np.ndarray, region: np.ndarray) -> np.ndarray:
    """Return a mask of the flat colour in a region's corners, as far in as it reaches from the rim.

    The corners are the parts of the rim of the mask `region` that lie farthest from its centre.
    Black is matched more loosely than other colours. `colour` is (channels, height, width). The
    mask is empty if the corners have no common colour.
    """
    inner = cv2.erode(region, disc(radius=1), borderType=cv2.BORDER_CONSTANT, borderValue=0)
    rim_ys, rim_xs = np.nonzero(region & ~inner)
    radii = np.hypot(rim_xs - rim_xs.mean(), rim_ys - rim_ys.mean())
    in_corner = radii >= np.quantile(radii, 0.7)
    corner_ys, corner_xs = rim_ys[in_corner], rim_xs[in_corner]
    corner_colours = colour[:, corner_ys, corner_xs]
    by_brightness = np.argsort(corner_colours.sum(axis=0))
    median_colour = corner_colours[:, by_brightness[len(by_brightness) // 2]]

    distance = np.abs(colour - median_colour[:, None, None]).max(axis=0)
    if median_colour.max() < 0.1:
        retina_brightness = float(np.quantile(distance[region > 0], 0.85))
        tolerance = max(_DARK_TOLERANCE * retina_brightness, _FLAT_TOLERANCE / 2)
    else:
        tolerance = _FLAT_TOLERANCE
    similar = (distance <= tolerance) & (region > 0)

    # A majority filter keeps thin lines, such as a grid's, from joining the surround to the
    # interior, or from splitting the surround.
    window = (_VOTE_WINDOW, _VOTE_WINDOW)
    votes = cv2.blur(similar.astype(np.float32), window)
    voters = cv2.blur(region.astype(np.float32), window)
    by_majority = (2 * votes > voters) & (region > 0)
    similar = by_majority | (similar & (inner == 0))
    if similar[corner_ys, corner_xs].mean() < 0.45:
        return np.zeros_like(region)

    _, labels = cv2.connectedComponents(similar.view(np.uint8), connectivity=4)
    touches_rim = np.zeros(labels.max() + 1, np.uint8)
    touches_rim[labels[rim_ys, rim_xs]] = 1
    touches_rim[0] = 0
    return touches_rim[labels]


def _largest_solid_part(mask: np.ndarray) -> np.ndarray:
    """Return the filled convex hull of a mask's largest part, after an opening removes any text."""
    radius = max(_TEXT_RADIUS * np.sqrt(mask.sum()), 1)
    square = np.ones((2 * round(radius) + 1,) * 2, np.uint8)
    opened = cv2.morphologyEx(mask, cv2.MORPH_OPEN, square)
    outlines, _ = cv2.findContours(opened, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    solid = np.zeros_like(mask)
    if outlines:
        cv2.fillConvexPoly(solid, cv2.convexHull(max(outlines, key=cv2.contourArea)), 1)
    return solid
