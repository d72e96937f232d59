"""Vessels at their full width, on the original image's pixel grid."""

from dataclasses import dataclass

import cv2
import numpy as np

from vision_gm.contours.frame import Frame
from vision_gm.contours.intensity import blur, disc, masked_blur, without_specks
from vision_gm.contours.retina.drawing import drawn_lines
from vision_gm.contours.retina.fundus import crop_fundus
from vision_gm.contours.retina.vessels import trace_centrelines
from vision_gm.io.images.image_reader import ImageLike, as_image


@dataclass(frozen=True)
class MaskSettings:
    """Lengths are working pixels; levels are multiples of the mean response nearby."""

    red_share: float = 0.3  # of the red channel's contrast, which is taken from the green's
    background: float = 60.0  # radius of the median above which nothing may rise by much
    headroom: float = 1.0  # how much, in mean deviations from that median
    reflex: float = 0.75  # share of the image from which thin bright lines are removed
    directions: int = 12
    thin: float = 1.05  # sigma across a line
    wide: float = 6.5
    sigma_power: float = 1.15
    length: float = 9.0  # sigma along a line
    rim: float = 10.0  # a line this near the rim, and along it, is the rim's shadow
    blob_penalty: float = 0.12
    levelling_sigma: float = 100.0
    levelling_floor: float = 1.25  # times the mean over the whole image, added to the local mean
    texture_sigma: float = 20.0
    texture: float = 0.3  # share of the faint response nearby that is put down to texture
    level: float = 0.9  # of a vessel's edge
    core_level: float = 1.2  # that a piece must reach
    core_share: float = 0.05  # in this much of it
    edge_penalty: float = 0.5  # on the slope there, since the side of a step curves like a line
    min_area: float = 110  # of a piece
    # The line filter widens thin vessels, so each is cut back to a share of its own depth.
    depth_sigma: float = 0.75
    widest: float = 10.0  # half the width of a vessel
    depth_reach: float = 4.0
    depth_share: float = 0.45
    depth_power: float = 0.4


MASK = MaskSettings()


def vessel_mask(image: ImageLike) -> np.ndarray:
    """Find the vessels of a retina photograph or angiogram.

    Returns a boolean array of the image's height and width.

    Examples
    --------
    >>> from skimage.data import retina
    >>> mask = vessel_mask(retina())
    >>> mask.shape, bool(0.03 < mask.mean() < 0.15)
    ((1411, 1411), True)
    """
    pixels = as_image(image)
    if (lines := drawn_lines(pixels)) is not None:
        return lines
    fundus = crop_fundus(pixels)
    contrast, frame = fundus.flattened(np.eye(2))
    centrelines = trace_centrelines(contrast, frame, likely_dark=fundus.coloured)
    if not len(centrelines.points):
        return np.zeros(fundus.shape, bool)
    if fundus.coloured:
        # Pigment and the disc's rim show in red as they do in green, and blood hardly does.
        contrast -= MASK.red_share * crop_fundus(pixels, channel=0).flattened(np.eye(2))[0]
    strength = vesselness(-contrast if centrelines.bright else contrast, frame)
    to_image = np.column_stack([frame.axes, frame.origin])
    return cv2.warpAffine(strength, to_image, fundus.shape[::-1], flags=cv2.INTER_LINEAR) > 1


def vessel_skeleton(image: ImageLike) -> np.ndarray:
    """`vessel_mask`, thinned to lines one pixel wide."""
    from skimage.morphology import skeletonize

    return skeletonize(vessel_mask(image))


def vesselness(contrast: np.ndarray, frame: Frame, settings: MaskSettings = MASK) -> np.ndarray:
    """Above 1 in vessels, and smooth across their edges so that it can be enlarged."""
    dark = _without_highlights(contrast, frame.inside, settings)
    strength, slope = _line_response(dark, frame.inside, settings)
    faint = np.minimum(strength, 2 * strength[frame.inside].mean())
    texture = settings.texture * masked_blur(faint, frame.inside, settings.texture_sigma)
    level = masked_blur(strength, frame.inside, settings.levelling_sigma)
    level += settings.levelling_floor * strength[frame.inside].mean()
    strength = (strength - texture) / (level + np.float32(1e-9))
    crests = strength - settings.edge_penalty * slope / (level + np.float32(1e-9))
    depth = _depth(dark, settings) / settings.depth_share
    score = strength / settings.level * depth**settings.depth_power
    mask = without_specks(score > 1, settings.min_area)
    pieces = cv2.connectedComponents(mask.view(np.uint8))[1]
    cored = np.bincount(pieces[mask & (crests > settings.core_level)], minlength=pieces.max() + 1)
    cores = np.flatnonzero(cored > settings.core_share * np.bincount(pieces.ravel()))
    score[(score > 1) & ~np.isin(pieces, cores)] = 0
    return np.minimum(score, 2)


def _without_highlights(
    contrast: np.ndarray, inside: np.ndarray, settings: MaskSettings
) -> np.ndarray:
    """Flatten exudates, sheen, the disc and the central reflex, whose edges pass for vessels."""
    small = cv2.resize(contrast, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    unit = float(np.abs(contrast[inside]).mean()) / 16 or 1.0
    levels = (small / unit + 128.5).clip(0, 255).astype(np.uint8)
    median = cv2.medianBlur(levels, 2 * round(settings.background / 2) + 1)
    above = contrast - cv2.resize((median - np.float32(128)) * unit, contrast.shape[::-1])
    above = np.minimum(above, settings.headroom * np.abs(above[inside]).mean()) * inside
    opened = cv2.morphologyEx(blur(above, 0.8), cv2.MORPH_OPEN, disc(2))
    return above + settings.reflex * (opened - above)


def _line_response(
    dark: np.ndarray, inside: np.ndarray, settings: MaskSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Curvature across the best direction, averaged along it and less for a blob; and the slope."""
    sigmas = settings.thin, np.sqrt(settings.thin * settings.wide), settings.wide
    smooth = sum(np.float32(s**settings.sigma_power) * blur(dark, s) for s in sigmas)
    x, y, xx, xy, yy = (
        cv2.Sobel(smooth, -1, *order, ksize=3, scale=2.0 ** (sum(order) - 4))
        for order in ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
    )
    most, least = np.full_like(dark, -np.inf), np.full_like(dark, np.inf)
    for angle in np.arange(settings.directions) * np.pi / settings.directions:
        c, s = float(np.cos(angle)), float(np.sin(angle))
        across = _along(c * c * xx + 2 * c * s * xy + s * s * yy, -s, c, settings.length)
        np.minimum(least, across, out=least)
        np.maximum(most, across * _flanked(inside, settings.rim * c, settings.rim * s), out=most)
    strength = (most - settings.blob_penalty * np.abs(least)).clip(0) * inside
    return strength, cv2.magnitude(x, y) / float(sigmas[1])


def _flanked(inside: np.ndarray, dx: float, dy: float) -> np.ndarray:
    """The pixels that have retina this far off on both sides."""
    x, y = round(dx), round(dy)
    ends = np.zeros((2 * abs(y) + 1, 2 * abs(x) + 1), np.uint8)
    ends[abs(y) + y, abs(x) + x] = ends[abs(y) - y, abs(x) - x] = 1
    return cv2.erode(inside.view(np.uint8), ends, borderType=cv2.BORDER_CONSTANT, borderValue=0)


def _along(image: np.ndarray, dx: float, dy: float, sigma: float) -> np.ndarray:
    """A Gaussian blur in one direction: of the image sheared until that is an axis."""
    if abs(dy) > abs(dx):
        return _along(image.T, dy, dx, sigma).T
    height, width = image.shape
    rise = dy / dx
    shear = np.array([[1, 0, 0], [-rise, 1, max(rise, 0) * width]])
    sheared = cv2.warpAffine(image, shear, (width, height + int(abs(rise) * width) + 1))
    size = 2 * round(2.5 * sigma) + 1
    blurred = cv2.GaussianBlur(sheared, (size, 1), sigma * abs(dx))
    return cv2.warpAffine(
        blurred, shear, (width, height), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    )


def _depth(contrast: np.ndarray, settings: MaskSettings) -> np.ndarray:
    """How far each pixel lies below the background, as a share of the deepest pixel near it."""
    smooth = blur(contrast, settings.depth_sigma)
    depth = cv2.morphologyEx(smooth, cv2.MORPH_BLACKHAT, disc(settings.widest))
    return depth / (cv2.dilate(depth, disc(settings.depth_reach)) + np.float32(1e-6))
