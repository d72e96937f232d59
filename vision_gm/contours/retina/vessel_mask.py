"""`vessel_mask`: segmenting the vessels at their full width, on the original image's pixel grid.

Registration needs only centrelines, and does not use this. The method is a bank of oriented line
filters, whose response is compared with its mean nearby. Lengths are in working pixels.
"""

import cv2
import numpy as np

from vision_gm.contours.filters import blur, disc, masked_blur
from vision_gm.contours.retina.fundus import crop_fundus
from vision_gm.contours.retina.mask_input import extract_mask_lines
from vision_gm.contours.retina.vessel_centrelines import trace_centrelines
from vision_gm.io.images.image_reader import ImageLike, as_image

# Preparing the image
_RED_WEIGHT = 0.3  # fraction of the red channel's contrast that is taken from the green's
_BACKGROUND_RADIUS = 60.0  # radius of the median filter that gives the background
_MAX_HIGHLIGHT = 1.0  # how far anything may rise above the background, in mean deviations from it
_REFLEX_REMOVAL = 0.75  # fraction of a thin bright line's height that is removed

# The line filter
_DIRECTIONS = 12
_THIN_SIGMA, _WIDE_SIGMA = 1.05, 6.5  # scales across a line
_SIGMA_POWER = 1.15  # Each scale is weighted by sigma to this power.
_SIGMA_ALONG = 9.0
_RIM_DISTANCE = 10.0  # A line this near the rim, and along it, is the rim's shadow.
_BLOB_PENALTY = 0.12

# Thresholding, where levels are multiples of the usual response nearby
_LOCAL_MEAN_SIGMA = 100.0
_GLOBAL_MEAN_WEIGHT = 1.25  # This multiple of the whole image's mean is added to the local mean.
_TEXTURE_SIGMA = 20.0
_TEXTURE_WEIGHT = 0.3  # fraction of the faint response nearby that is put down to texture
_EDGE_LEVEL = 0.9  # level at a vessel's edge
_CORE_LEVEL = 1.2  # level above which a pixel belongs to a vessel's core
_MIN_CORE_FRACTION = 0.05  # fraction of a piece of vessel that must be core
_SLOPE_PENALTY = 0.5  # Slope counts against a core, since the side of a step curves like a line.
_MIN_PIECE_AREA = 110

# The line filter widens thin vessels, so each is cut back to a fraction of its own depth.
_DEPTH_SIGMA = 0.75
_MAX_HALF_WIDTH = 10.0  # half the width of the widest vessel
_DEPTH_RADIUS = 4.0  # A vessel's depth is that of the deepest pixel within this radius.
_EDGE_DEPTH = 0.45  # fraction of a vessel's depth at its edge
_DEPTH_POWER = 0.4


def vessel_mask(image: ImageLike) -> np.ndarray:
    """Segment the vessels of a retina photograph or angiogram.

    Returns a boolean array of the image's height and width. An image that is already a vessel mask
    gives its own lines.

    Examples
    --------
    >>> from skimage.data import retina
    >>> mask = vessel_mask(retina())
    >>> mask.shape, bool(0.03 < mask.mean() < 0.15)
    ((1411, 1411), True)
    """
    pixels = as_image(image)
    mask_lines = extract_mask_lines(pixels)
    if mask_lines is not None:
        return mask_lines
    fundus = crop_fundus(pixels)
    contrast, frame = fundus.contrast_image(np.eye(2))
    centrelines = trace_centrelines(contrast, frame, likely_dark=fundus.coloured)
    if not len(centrelines.points):
        return np.zeros(fundus.shape, bool)
    if fundus.coloured:
        # Pigment and the disc's rim show in red as they do in green, and blood hardly does.
        red_contrast, _ = crop_fundus(pixels, channel=0).contrast_image(np.eye(2))
        contrast -= _RED_WEIGHT * red_contrast
    score = _vesselness(-contrast if centrelines.bright else contrast, frame.inside)
    to_image = np.column_stack([frame.axes, frame.origin])
    return cv2.warpAffine(score, to_image, fundus.shape[::-1], flags=cv2.INTER_LINEAR) > 1


def vessel_skeleton(image: ImageLike) -> np.ndarray:
    """Segment a retina's vessels with `vessel_mask`, and thin them to lines one pixel wide.

    Returns a boolean array of the image's height and width.
    """
    from skimage.morphology import skeletonize

    return skeletonize(vessel_mask(image))


def _vesselness(contrast: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return a score for each pixel that exceeds 1 in dark vessels within the field of view.

    The score is smooth across a vessel's edge, so that it can be enlarged before it is thresholded.
    `contrast` holds relative differences from the local background, and `inside` is the field's
    mask. It is capped at 2, and is set to 0 in patches that are small or have too few strong
    pixels.
    """
    dark = _suppress_highlights(contrast, inside)
    response, slope = _line_response(dark, inside)
    faint = np.minimum(response, 2 * response[inside].mean())
    texture = _TEXTURE_WEIGHT * masked_blur(faint, inside, _TEXTURE_SIGMA)
    usual = masked_blur(response, inside, _LOCAL_MEAN_SIGMA)
    usual += _GLOBAL_MEAN_WEIGHT * response[inside].mean()
    relative = (response - texture) / (usual + np.float32(1e-9))
    is_core = relative - _SLOPE_PENALTY * slope / (usual + np.float32(1e-9)) > _CORE_LEVEL
    depth = _relative_depth(dark) / _EDGE_DEPTH
    score = relative / _EDGE_LEVEL * depth**_DEPTH_POWER
    score[(score > 1) & ~_pieces_with_cores(score > 1, is_core)] = 0
    return np.minimum(score, 2)


def _pieces_with_cores(mask: np.ndarray, is_core: np.ndarray) -> np.ndarray:
    """Return the connected parts of `mask` that are large and have enough `is_core` pixels.

    Here `is_core` marks the pixels that are surely vessel, and a part needs a set fraction of them.
    """
    mask = _remove_small_parts(mask, _MIN_PIECE_AREA)
    _, pieces = cv2.connectedComponents(mask.view(np.uint8))
    core_areas = np.bincount(pieces[mask & is_core], minlength=pieces.max() + 1)
    kept = np.flatnonzero(core_areas > _MIN_CORE_FRACTION * np.bincount(pieces.ravel()))
    return np.isin(pieces, kept)


def _remove_small_parts(mask: np.ndarray, min_area: float) -> np.ndarray:
    """Return the mask without its 8-connected components of fewer than `min_area` pixels."""
    _, labels = cv2.connectedComponents(mask.view(np.uint8))
    members = labels[mask]
    kept = np.zeros(mask.shape, bool)
    kept[mask] = np.bincount(members)[members] >= min_area
    return kept


def _suppress_highlights(contrast: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return the image less its median background, with its bright features flattened.

    The edges of exudates, sheen, the disc and the central reflex would otherwise pass for vessels.
    `inside` is the mask of the field of view, outside which the result is about 0.
    """
    # OpenCV's median filter takes wide windows only on 8-bit images.
    small = cv2.resize(contrast, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    unit = float(np.abs(contrast[inside]).mean()) / 16 or 1.0
    quantised = (small / unit + 128.5).clip(0, 255).astype(np.uint8)
    median = cv2.medianBlur(quantised, 2 * round(_BACKGROUND_RADIUS / 2) + 1)
    detail = contrast - cv2.resize((median - np.float32(128)) * unit, contrast.shape[::-1])
    detail = np.minimum(detail, _MAX_HIGHLIGHT * np.abs(detail[inside]).mean()) * inside
    opened = cv2.morphologyEx(blur(detail, sigma=0.8), cv2.MORPH_OPEN, disc(radius=2))
    return detail + _REFLEX_REMOVAL * (opened - detail)


def _line_response(dark: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's response to a filter for dark lines, and the smoothed image's slope.

    The response is the curvature across the best direction, averaged along that direction, less a
    penalty for blobs. It is 0 outside the field of view, which is the mask `inside`. Lines that run
    along the field's rim are ignored.
    """
    middle_sigma = np.sqrt(_THIN_SIGMA * _WIDE_SIGMA)
    sigmas = _THIN_SIGMA, middle_sigma, _WIDE_SIGMA
    smooth = sum(np.float32(sigma**_SIGMA_POWER) * blur(dark, sigma) for sigma in sigmas)
    x, y, xx, xy, yy = (
        cv2.Sobel(smooth, -1, *order, ksize=3, scale=2.0 ** (sum(order) - 4))
        for order in ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
    )
    highest, lowest = np.full_like(dark, -np.inf), np.full_like(dark, np.inf)
    for angle in np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS:
        c, s = float(np.cos(angle)), float(np.sin(angle))
        curvature = _blur_along(c * c * xx + 2 * c * s * xy + s * s * yy, -s, c, _SIGMA_ALONG)
        off_rim = _is_inside_on_both_sides(inside, _RIM_DISTANCE * c, _RIM_DISTANCE * s)
        np.minimum(lowest, curvature, out=lowest)
        np.maximum(highest, curvature * off_rim, out=highest)
    response = (highest - _BLOB_PENALTY * np.abs(lowest)).clip(0) * inside
    return response, cv2.magnitude(x, y) / float(middle_sigma)


def _is_inside_on_both_sides(inside: np.ndarray, dx: float, dy: float) -> np.ndarray:
    """Return 1 at each pixel p for which both p + (dx, dy) and p - (dx, dy) lie in the mask."""
    x, y = round(dx), round(dy)
    ends = np.zeros((2 * abs(y) + 1, 2 * abs(x) + 1), np.uint8)
    ends[abs(y) + y, abs(x) + x] = ends[abs(y) - y, abs(x) - x] = 1
    return cv2.erode(inside.view(np.uint8), ends, borderType=cv2.BORDER_CONSTANT, borderValue=0)


def _blur_along(image: np.ndarray, dx: float, dy: float, sigma: float) -> np.ndarray:
    """Blur an image by a Gaussian of `sigma` pixels along the unit vector (dx, dy) only."""
    if abs(dy) > abs(dx):
        return _blur_along(image.T, dy, dx, sigma).T
    # The image is sheared until the direction is horizontal, blurred, and sheared back.
    height, width = image.shape
    slope = dy / dx
    shear = np.array([[1, 0, 0], [-slope, 1, max(slope, 0) * width]])
    sheared = cv2.warpAffine(image, shear, (width, height + int(abs(slope) * width) + 1))
    size = 2 * round(2.5 * sigma) + 1
    blurred = cv2.GaussianBlur(sheared, (size, 1), sigma * abs(dx))
    return cv2.warpAffine(
        blurred, shear, (width, height), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    )


def _relative_depth(contrast: np.ndarray) -> np.ndarray:
    """Return how far each pixel lies below the background, as a fraction of the deepest nearby."""
    smooth = blur(contrast, _DEPTH_SIGMA)
    depth = cv2.morphologyEx(smooth, cv2.MORPH_BLACKHAT, disc(_MAX_HALF_WIDTH))
    return depth / (cv2.dilate(depth, disc(_DEPTH_RADIUS)) + np.float32(1e-6))
