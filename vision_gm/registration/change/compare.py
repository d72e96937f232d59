"""Compare two registered images, once lighting, colour, focus and the warp's error are taken out.

Both are resampled to one grid, as logarithms. detail.py equalises their blur and contrast,
lighting.py finds the lighting in their ratio, and changed_regions.py marks what is left, apart from
artefacts of light.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from vision_gm.contours.filters import blur, disc, masked_blur
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.contours.working_frame import scale_of
from vision_gm.errors import InputError
from vision_gm.registration.change.changed_regions import (
    LogChannels,
    difference_beyond_misalignment,
    drop_artefacts,
    mark_regions,
)
from vision_gm.registration.change.detail import (
    NOISE_SIGMA,
    detail_correlation,
    equalise_focus,
    estimate_haze,
    local_noise,
    local_sheen,
    shared_detail,
    speck_contrast,
    split_detail,
)
from vision_gm.registration.change.lighting import estimate_lighting
from vision_gm.warping.resample import evaluate_on_lattice, resample
from vision_gm.warping.spline import ThinPlateSpline

_RIM = 10.0  # working px; the width of the overlap's edge that is left out
_RADIUS_SAMPLES = 14  # The warp's uncertainty is computed at this many points along each side.

# The correlation of the detail that two images need, to count as being of one modality.
_MIN_CORRELATION = 0.2
_MIN_GREY_TO_COLOUR_CORRELATION = 0.8  # This applies if only one image is in colour.

# The threshold for a mark is the largest of these three.
_MIN_THRESHOLD = 0.11
_NOISE_MULTIPLE = 5.0  # a factor on `local_noise`
_SHEEN_MULTIPLE = 10.0  # a factor on `local_sheen`

_VESSEL_ALLOWANCE = 0.15  # A vessel may differ by this further fraction of its own contrast.
_SPREAD_FRACTION = 0.9  # A mark spreads to the pixels above this fraction of the threshold.
_MIN_SPECK_THRESHOLD = 0.04


class Incomparable(InputError):
    """The two images are of different modalities, so they cannot be compared for change."""

    def __init__(self) -> None:
        """Set the message that the images are of different modalities, or share too little."""
        super().__init__(
            "the two images cannot be compared for change: they are of different modalities, such "
            "as a photograph and an angiogram or a mask, or have too little in common"
        )


@dataclass(frozen=True, eq=False)
class Change:
    """A map of change, whose pixel p lies at ``origin + step * p`` in the fixed image."""

    values: np.ndarray  # beyond 1 or -1 where the moving image is clearly brighter or darker
    origin: np.ndarray
    step: float

    def on_grid(self, shape: tuple[int, ...], zoom: Any = 1.0, offset: Any = 0.0) -> np.ndarray:
        """Resample the map to a canvas of `shape`, with NaN where the images do not overlap.

        The fixed image's point p lies at ``zoom * p + offset`` on that canvas.
        """
        scale = np.ones(2) * zoom
        matrix = np.column_stack([np.diag(scale * self.step), scale * self.origin + offset])
        size = shape[1], shape[0]
        values = cv2.warpAffine(np.nan_to_num(self.values), matrix, size)
        known = np.isfinite(self.values).view(np.uint8)
        known = cv2.warpAffine(known, matrix, size, flags=cv2.INTER_NEAREST)
        values[known == 0] = np.nan
        return values


def compute_change(
    fixed: Fundus,
    moving: Fundus,
    transform: ThinPlateSpline,
    uncertainty: Callable[[np.ndarray], np.ndarray],
    scale: float = 1.0,
) -> Change:
    """Return a map that is above 1 or below -1 where `moving` is clearly brighter or darker.

    It is NaN outside the overlap and along its rim. `uncertainty` gives the radius of the
    transform's error at moving points, in fixed pixels. The images are compared at `scale` times
    the working scale, but never finer than the fixed image allows. `Incomparable` is raised if only
    one is a drawing or vessel mask, or if their detail correlates too little, as for two
    modalities.
    """
    if fixed.drawing != moving.drawing:
        raise Incomparable
    scale = min(scale, fixed.detail)
    step = fixed.step * fixed.detail / scale
    shape = tuple(int(side * fixed.step / step) for side in fixed.grey.shape)

    def grid_to_fixed(points: np.ndarray) -> np.ndarray:
        """Return where points of the common grid lie in the fixed image."""
        return fixed.origin + step * points

    def grid_to_moving(points: np.ndarray) -> np.ndarray:
        """Return where points of the common grid lie in the moving image."""
        return transform.inverse(grid_to_fixed(points))

    magnification = scale_of(transform.jacobian(transform.centre))
    before = _resample_logarithms(fixed, grid_to_fixed, step, shape)
    after = _resample_logarithms(moving, grid_to_moving, step / magnification, shape)
    in_both = np.isfinite(before[..., 0] + after[..., 0]).view(np.uint8)
    overlap = cv2.erode(in_both, disc(_RIM * scale), borderValue=0).view(bool)
    if not overlap.any():
        return Change(np.full(shape, np.nan, np.float32), fixed.origin, step)
    radii = _uncertainty_on_grid(uncertainty, grid_to_moving, shape) / step
    are_alike = fixed.coloured == moving.coloured
    min_correlation = _MIN_CORRELATION if are_alike else _MIN_GREY_TO_COLOUR_CORRELATION
    values = _grade_change(
        _denoise(before, scale), _denoise(after, scale), overlap, radii, min_correlation, scale
    )
    values[~overlap] = np.nan
    return Change(values, fixed.origin, step)


def _grade_change(
    before: LogChannels,
    after: LogChannels,
    overlap: np.ndarray,
    radii: np.ndarray,
    min_correlation: float,
    scale: float,
) -> np.ndarray:
    """Return a map of change: above 1 or below -1 where `after` is clearly brighter or darker.

    Differences that lighting, blur, noise or misalignment explain stay between -1 and 1. `radii` is
    the warp's uncertainty, in the grid's pixels. If the images' fine detail correlates less than
    `min_correlation`, this raises `Incomparable`. Only the mask `overlap` is compared, and `scale`
    is the number of pixels for each working pixel. Regions that look like glare, shadow, haze or a
    reflex also stay between -1 and 1.
    """
    background_a, detail_a = split_detail(before.green, overlap, scale)
    background_b, detail_b = split_detail(after.green, overlap, scale)
    detail_a, detail_b = equalise_focus(detail_a, detail_b, scale)
    if detail_correlation(detail_a, detail_b, overlap) < min_correlation:
        raise Incomparable

    # Each correction moves the two images, a before and b after, halfway towards each other.
    a, b = background_a + detail_a, background_b + detail_b
    half_lighting = estimate_lighting(b - a, overlap, scale) / 2
    a, b = a + half_lighting, b - half_lighting

    shared = shared_detail(detail_a, detail_b)
    detail_difference = detail_b - detail_a
    # Beside a lesion the details differ though the images do not, which is no haze.
    haze = estimate_haze(shared_detail(detail_difference, b - a), shared, scale)
    a, b = a + haze / 2, b - haze / 2
    difference = b - a

    noise = _NOISE_MULTIPLE * local_noise(detail_difference - haze, overlap, scale)
    sheen = _SHEEN_MULTIPLE * local_sheen(difference, overlap, scale)
    threshold = np.maximum(noise, sheen).clip(min=_MIN_THRESHOLD)
    allowance = _VESSEL_ALLOWANCE * cv2.dilate(np.abs(shared), np.ones((3, 3), np.uint8))
    certain = difference_beyond_misalignment(a, b, radii, scale) - allowance

    floor = _SPREAD_FRACTION * threshold
    in_region = mark_regions(difference, floor, certain > threshold, overlap, scale)
    # A speck cannot be lighting, so it need only stand out from the noise.
    speck_floor = noise.clip(min=_MIN_SPECK_THRESHOLD)
    in_speck = np.minimum(speck_contrast(difference, overlap, scale), certain) > speck_floor

    # Dividing by this keeps whatever is not marked between -1 and 1.
    unmarked_divisor = cv2.magnitude(difference, threshold)
    graded = difference / np.select([in_region, in_speck], [floor, speck_floor], unmarked_divisor)
    kept = drop_artefacts(graded, darker=before, brighter=after, overlap=overlap, scale=scale)
    kept |= drop_artefacts(-graded, darker=after, brighter=before, overlap=overlap, scale=scale)
    return np.where(kept, graded, difference / unmarked_divisor)


def _denoise(logarithms: np.ndarray, scale: float) -> LogChannels:
    """Return an image's log green and log blue channels, smoothed by a blur that ignores NaN.

    `logarithms` has shape (height, width, 1 or 2); without a second channel there is no blue.
    `scale` is the number of pixels for each working pixel.
    """
    known = np.isfinite(logarithms[..., 0])
    green, *blue = (
        masked_blur(channel, known, NOISE_SIGMA * scale) for channel in cv2.split(logarithms)
    )
    return LogChannels(green, blue[0] if blue else None)


def _resample_logarithms(
    fundus: Fundus,
    grid_to_image: Callable[[np.ndarray], np.ndarray],
    step: float,
    shape: tuple[int, ...],
) -> np.ndarray:
    """Return the logarithms of the vessels' channel and of any blue, on the common grid.

    The grid is the one on which two images are compared, and `grid_to_image` maps its points to the
    original image of `fundus`, where a grid pixel spans `step` pixels. A small offset is added
    first, to calm the darkest pixels. The result has shape (*shape, 1 or 2), and is NaN outside the
    field of view and at pixels that are masked out.
    """
    channels = fundus.grey if fundus.blue is None else np.dstack([fundus.grey, fundus.blue])
    values = channels.astype(np.float32)
    values -= min(float(values.min()), 0)
    shrinkage = step / fundus.step
    if shrinkage > 1.2:  # The blur prevents aliasing.
        values = blur(values, 0.4 * shrinkage)
    field = fundus.field() if fundus.ignored is None else fundus.field() & ~fundus.ignored
    # An offset keeps the logarithm from magnifying the noise of the darkest pixels.
    mean = np.atleast_3d(values)[..., 0][field].mean()
    logarithms = np.log(values + np.float32(0.05 * mean + 1e-9))
    logarithms[~field] = np.nan

    def grid_to_fundus(points: np.ndarray) -> np.ndarray:
        """Map points of the comparison grid to pixels of the cropped image `fundus.grey`."""
        return (grid_to_image(points) - fundus.origin) / fundus.step

    return np.atleast_3d(resample(logarithms, grid_to_fundus, shape, fill=np.nan))


def _uncertainty_on_grid(
    uncertainty: Callable[[np.ndarray], np.ndarray],
    grid_to_moving: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, ...],
) -> np.ndarray:
    """Return the warp's uncertainty at each pixel of the common grid, in fixed image pixels.

    It is computed on a coarse lattice, and interpolated.
    """
    ticks = ((np.arange(_RADIUS_SAMPLES) + 0.5) * side / _RADIUS_SAMPLES for side in shape)
    moving_points = np.nan_to_num(evaluate_on_lattice(grid_to_moving, *ticks)).reshape(-1, 2)
    radii = uncertainty(moving_points).reshape(_RADIUS_SAMPLES, -1).astype(np.float32)
    return cv2.resize(radii, shape[::-1])
