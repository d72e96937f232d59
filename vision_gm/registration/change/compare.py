"""Where two registered pictures differ, once lighting, colour, focus and the warp's error are out.

Both are resampled to one grid, as logarithms. `detail.py` gives them one focus and contrast,
`lighting.py` finds the lighting in their ratio, `regions.py` marks what is left, and
`artefacts.py` takes back the marks that light has made.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from vision_gm.contours.frame import scale_of
from vision_gm.contours.intensity import blur, disc, masked_blur
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.errors import InputError
from vision_gm.registration.change.artefacts import View, without_artefacts
from vision_gm.registration.change.detail import (
    contrast_gap,
    in_one_focus,
    likeness,
    local_noise,
    local_sheen,
    shared_detail,
    speck_contrast,
)
from vision_gm.registration.change.lighting import estimate_lighting
from vision_gm.registration.change.regions import excess, marked_regions
from vision_gm.registration.change.settings import CHANGE, ChangeSettings
from vision_gm.warping.resample import on_lattice, resample
from vision_gm.warping.spline import ThinPlateSpline

_DOUBT_POINTS = 14  # along each side, at which the radius is computed


class Incomparable(InputError):
    """The two images are of different modalities."""

    def __init__(self) -> None:
        super().__init__(
            "the two images cannot be compared for change: they are of different modalities, such "
            "as a photograph and an angiogram or a mask, or have too little in common"
        )


@dataclass(frozen=True, eq=False)
class Change:
    """Pixel p of `values` lies at ``origin + step * p`` in the fixed image."""

    values: np.ndarray
    origin: np.ndarray
    step: float

    def on_grid(self, shape: tuple[int, ...], zoom: Any = 1.0, offset: Any = 0.0) -> np.ndarray:
        """On the canvas where the fixed image's point p lies at ``zoom * p + offset``."""
        scale = np.ones(2) * zoom
        matrix = np.column_stack([np.diag(scale * self.step), scale * self.origin + offset])
        known, size = np.isfinite(self.values), shape[1::-1]
        values = cv2.warpAffine(np.nan_to_num(self.values), matrix, size)
        values[cv2.warpAffine(known.view(np.uint8), matrix, size, flags=cv2.INTER_NEAREST) == 0] = (
            np.nan
        )
        return values


def compare(
    fixed: Fundus,
    moving: Fundus,
    transform: ThinPlateSpline,
    radius: Callable[[np.ndarray], np.ndarray],
    settings: ChangeSettings = CHANGE,
) -> Change:
    """`radius` gives the warp's uncertainty at moving points, in fixed pixels."""
    if fixed.drawing != moving.drawing:
        raise Incomparable
    settings = replace(settings, scale=min(settings.scale, fixed.detail))  # never enlarged
    step = fixed.step * fixed.detail / settings.scale
    shape = tuple(int(side * fixed.step / step) for side in fixed.grey.shape)

    def in_fixed(points: np.ndarray) -> np.ndarray:
        return fixed.origin + step * points

    def in_moving(points: np.ndarray) -> np.ndarray:
        return transform.inverse(in_fixed(points))

    magnification = scale_of(transform.jacobian(transform.centre))
    before = _logarithms(fixed, in_fixed, step, shape)
    after = _logarithms(moving, in_moving, step / magnification, shape)
    shared = np.isfinite(before[..., 0] + after[..., 0]).view(np.uint8)
    overlap = cv2.erode(shared, disc(settings.rim * settings.scale), borderValue=0).view(bool)
    if not overlap.any():
        return Change(np.full(shape, np.nan, np.float32), fixed.origin, step)
    radii = _radii(radius, in_moving, shape) / step
    across = fixed.coloured != moving.coloured
    values = _graded_change(before, after, overlap, radii, across, settings)
    values[~overlap] = np.nan
    return Change(values, fixed.origin, step)


def _graded_change(
    before: np.ndarray,
    after: np.ndarray,
    overlap: np.ndarray,
    radii: np.ndarray,
    across: bool,
    settings: ChangeSettings,
) -> np.ndarray:
    """Beyond 1 or -1 where marked, and between elsewhere. `across`: only one image is coloured."""
    views = _smoothed(before, settings), _smoothed(after, settings)
    (base_a, detail_a), (base_b, detail_b) = (_split(x.green, overlap, settings) for x in views)
    detail_a, detail_b = in_one_focus(detail_a, detail_b, settings)
    least_likeness = settings.likeness_across if across else settings.least_likeness
    if likeness(detail_a, detail_b, overlap, settings) < least_likeness:
        raise Incomparable

    a, b = base_a + detail_a, base_b + detail_b
    half_lighting = estimate_lighting(b - a, overlap, settings) / 2
    a, b = a + half_lighting, b - half_lighting

    shared, gap = shared_detail(detail_a, detail_b), detail_b - detail_a
    # Beside a lesion the details differ though the images do not, which is no haze.
    haze = contrast_gap(shared_detail(gap, b - a), shared, settings)
    a, b = a + haze / 2, b - haze / 2
    difference = b - a

    noise = settings.noise_multiple * local_noise(gap - haze, overlap, settings)
    sheen = settings.sheen_multiple * local_sheen(difference, overlap, settings)
    threshold = np.maximum(noise, sheen).clip(min=settings.least_change)
    allowance = settings.shared_contrast * cv2.dilate(np.abs(shared), np.ones((3, 3), np.uint8))
    slacks = sorted({max(round(slack * settings.scale), 1) for slack in settings.slacks})
    certain = excess(a, b, radii, slacks) - allowance

    floor = settings.extent * threshold
    in_region = marked_regions(difference, floor, certain > threshold, overlap, settings)
    # A speck cannot be lighting, so it need only stand out from the noise.
    speck_floor = noise.clip(min=settings.least_speck)
    in_speck = np.minimum(speck_contrast(difference, overlap, settings), certain) > speck_floor
    unmarked = cv2.magnitude(difference, threshold)
    graded = difference / np.select([in_region, in_speck], [floor, speck_floor], unmarked)
    kept = without_artefacts(graded, views[0], views[1], overlap, settings)
    kept |= without_artefacts(-graded, views[1], views[0], overlap, settings)
    return np.where(kept, graded, difference / unmarked)


def _smoothed(logs: np.ndarray, settings: ChangeSettings) -> View:
    known = np.isfinite(logs[..., 0])
    green, *blue = (
        masked_blur(channel, known, settings.smoothing * settings.scale)
        for channel in cv2.split(logs)
    )
    return View(green, blue[0] if blue else None)


def _split(
    smooth: np.ndarray, overlap: np.ndarray, settings: ChangeSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed image, as the sum of its background and its detail."""
    background = masked_blur(smooth, overlap, settings.background * settings.scale)
    detail = (smooth - background) * overlap
    return smooth - detail, detail


def _logarithms(
    fundus: Fundus,
    source_of: Callable[[np.ndarray], np.ndarray],
    step: float,
    shape: tuple[int, ...],
) -> np.ndarray:
    """Return the vessels' channel and any blue, on a grid whose pixels are `step` of the image's.

    They are NaN outside the field of view.
    """
    channels = fundus.grey if fundus.blue is None else np.dstack([fundus.grey, fundus.blue])
    grey = channels.astype(np.float32)
    grey -= min(float(grey.min()), 0)
    if (shrink := step / fundus.step) > 1.2:
        grey = blur(grey, 0.4 * shrink)
    field = fundus.field() if fundus.ignored is None else fundus.field() & ~fundus.ignored
    logs = np.log(grey + np.float32(0.05 * np.atleast_3d(grey)[..., 0][field].mean() + 1e-9))
    logs[~field] = np.nan
    warped = resample(
        logs, lambda p: (source_of(p) - fundus.origin) / fundus.step, shape, fill=np.nan
    )
    return np.atleast_3d(warped)


def _radii(
    radius: Callable[[np.ndarray], np.ndarray],
    in_moving: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, ...],
) -> np.ndarray:
    ticks = ((np.arange(_DOUBT_POINTS) + 0.5) * side / _DOUBT_POINTS for side in shape)
    sources = np.nan_to_num(on_lattice(in_moving, *ticks)).reshape(-1, 2)
    radii = radius(sources).reshape(_DOUBT_POINTS, -1).astype(np.float32)
    return cv2.resize(radii, shape[::-1])
