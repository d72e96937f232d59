"""Vessels at their full width, on the original image's pixel grid."""

from dataclasses import dataclass

import cv2
import numpy as np

from vision_gm.contours.fundus import Fundus, flatten_fundus
from vision_gm.contours.intensity import blur, disc, masked_blur, without_specks
from vision_gm.contours.ridges import ridge_strength
from vision_gm.contours.vessels import trace_centrelines
from vision_gm.io.images import ImageLike, as_image


@dataclass(frozen=True)
class MaskSettings:
    """Lengths are working pixels; levels are multiples of the mean ridge strength nearby."""

    sigmas: tuple[float, ...] = (1.5, 3.0, 6.0)
    sigma_power: float = 1.8
    blob_penalty: float = 0.3
    levelling_sigma: float = 80.0
    levelling_floor: float = 1.0  # times the mean over the whole image, added to the local mean
    level: float = 0.6  # of a vessel's edge
    core_level: float = 1.5  # that a piece must reach somewhere
    min_area: int = 120  # of a piece
    rim: int = 3
    # The ridge filter widens thin vessels, so each is cut back to a share of its own depth.
    depth_sigma: float = 1.0
    widest: float = 10.0  # half the width of a vessel
    depth_reach: float = 5.0
    depth_share: float = 0.45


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
    fundus = flatten_fundus(pixels)
    if fundus.drawing:
        grey = np.atleast_3d(pixels)[..., :3].max(axis=2)
        light = grey > float(grey.min()) / 2 + float(grey.max()) / 2
        return light if light.mean() < 0.5 else ~light
    to_working = np.column_stack([np.diag(1 / fundus.step), -fundus.origin / fundus.step])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(vesselness(fundus), to_working, fundus.shape[::-1], flags=flags) > 1


def vessel_skeleton(image: ImageLike) -> np.ndarray:
    """`vessel_mask`, thinned to lines one pixel wide."""
    from skimage.morphology import skeletonize

    return skeletonize(vessel_mask(image))


def vesselness(fundus: Fundus, settings: MaskSettings = MASK) -> np.ndarray:
    """Above 1 in vessels, and smooth across their edges so that it can be enlarged."""
    centrelines = trace_centrelines(fundus)
    if not len(centrelines.points):
        return np.zeros(fundus.inside.shape, np.float32)
    contrast = fundus.contrast.astype(np.float32) * (-1 if centrelines.bright else 1)
    smooth = sum(sigma**settings.sigma_power * blur(contrast, sigma) for sigma in settings.sigmas)
    strength = ridge_strength(smooth, settings.blob_penalty)
    size = np.abs(strength)
    level = masked_blur(size, fundus.inside, settings.levelling_sigma)
    level += settings.levelling_floor * size[fundus.inside].mean()
    inside = cv2.erode(fundus.inside.view(np.uint8), np.ones((2 * settings.rim + 1,) * 2, np.uint8))
    strength *= inside / (level * settings.level)
    mask = without_specks(strength > 1, settings.min_area)
    pieces = cv2.connectedComponents(mask.view(np.uint8))[1]
    cores = pieces[mask & (strength > settings.core_level / settings.level)]
    strength[(strength > 1) & ~np.isin(pieces, cores)] = 0
    return np.minimum(strength, _depth(contrast, settings) / settings.depth_share)


def _depth(contrast: np.ndarray, settings: MaskSettings) -> np.ndarray:
    """How far each pixel lies below the background, as a share of the deepest pixel near it."""
    smooth = blur(contrast, settings.depth_sigma)
    depth = cv2.morphologyEx(smooth, cv2.MORPH_BLACKHAT, disc(settings.widest))
    return depth / (cv2.dilate(depth, disc(settings.depth_reach)) + np.float32(1e-6))
