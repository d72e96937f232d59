"""Where two registered pictures differ, once lighting, colour, focus and the warp's error are out.

Lengths are pixels of a copy in which the field of view is at most `ChangeSettings.diameter` wide.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import cv2
import numpy as np

from vision_gm.contours.frame import WORKING_DIAMETER, scale_of
from vision_gm.contours.intensity import blur, disc, framed, masked_blur
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.errors import InputError
from vision_gm.warping.resample import on_lattice, resample
from vision_gm.warping.spline import ThinPlateSpline


class Band(NamedTuple):
    """A size of spot."""

    detail: float  # sigma of the blur that takes out noise
    lighting: float  # and of that which finds the lighting
    least: float  # the smallest unit of change, as a log ratio
    deviations: float  # of the noise, in a unit
    noisiest: float  # times the median noise; more than that is taken for change


@dataclass(frozen=True)
class ChangeSettings:
    diameter: float = 850.0
    rim: float = 10.0  # that is left out of the overlap
    small: Band = Band(1.5, 16.0, 0.035, 6.0, 3.0)
    large: Band = Band(5.0, 30.0, 0.17, 2.5, 1.5)
    blurs: tuple[float, ...] = (0.8, 1.3, 2.0, 3.0, 4.5)  # that are tried on the sharper image
    contrast: float = 50.0  # over which contrasts are matched, and noise is measured
    slacks: tuple[int, ...] = (
        1,
        2,
        3,
        5,
        8,
        13,
    )  # within which a value may be found, by the radius
    depth: float = 0.2  # share of a structure's own contrast by which it may differ
    least_likeness: float = 0.3  # correlation of two pictures of one kind
    likeness_across: float = 0.85  # and of a grey one with a coloured one


CHANGE = ChangeSettings()
THUMBNAIL = ChangeSettings(
    diameter=425,
    rim=5,
    small=Band(0.8, 8.0, 0.035, 6.0, 3.0),
    large=Band(2.5, 15.0, 0.17, 2.5, 1.5),
    blurs=(0.6, 1.0, 1.5, 2.3),
    contrast=25,
    slacks=(1, 2, 4, 7),
)
"""At half the size, for a quarter of the time."""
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
    step = fixed.step * max(fixed.detail * WORKING_DIAMETER / settings.diameter, 1)
    shape = tuple(int(side * fixed.step / step) for side in fixed.grey.shape)

    def in_fixed(points: np.ndarray) -> np.ndarray:
        return fixed.origin + step * points

    def in_moving(points: np.ndarray) -> np.ndarray:
        return transform.inverse(in_fixed(points))

    magnification = scale_of(transform.jacobian(transform.centre))
    before = _logarithm(fixed, in_fixed, step, shape)
    after = _logarithm(moving, in_moving, step / magnification, shape)
    shared = np.isfinite(before + after).view(np.uint8)
    overlap = cv2.erode(shared, disc(settings.rim), borderValue=0).view(bool)
    values = np.full(shape, np.nan, np.float32)
    if overlap.any():
        slack = _radii(radius, in_moving, shape) / step
        across = fixed.coloured != moving.coloured
        values[overlap] = _in_units(before, after, overlap, slack, across, settings)[overlap]
    return Change(values, fixed.origin, step)


def _in_units(
    before: np.ndarray,
    after: np.ndarray,
    overlap: np.ndarray,
    slack: np.ndarray,
    across: bool,
    settings: ChangeSettings,
) -> np.ndarray:
    """The change of whichever size of spot has most. `across` says that only one is coloured."""
    bands = settings.small, settings.large
    fine, coarse = ([_band(x, overlap, band) for x in (before, after)] for band in bands)
    fine = list(_in_one_focus(fine[0], fine[1], overlap, settings.blurs))
    if _likeness(fine[0], fine[1], overlap) < (
        settings.likeness_across if across else settings.least_likeness
    ):
        raise Incomparable
    sizes = [masked_blur(np.abs(image), overlap, settings.contrast) + 1e-6 for image in fine]
    gain = np.sqrt(sizes[1] / sizes[0]).clip(0.5, 2)
    small, large = (
        _excess(a * gain, b / gain, slack, settings.slacks)
        / _unit(a * gain, b / gain, overlap, band, settings)
        for (a, b), band in zip((fine, coarse), bands, strict=True)
    )
    # Near the rim the lighting is known from one side only.
    depth = cv2.distanceTransform(framed(overlap, 1).view(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]
    large *= np.minimum(depth / (1.5 * settings.large.lighting), 1)
    return np.where(np.abs(small) > np.abs(large), small, large)


def _logarithm(
    fundus: Fundus,
    source_of: Callable[[np.ndarray], np.ndarray],
    step: float,
    shape: tuple[int, ...],
) -> np.ndarray:
    """Of the vessels' channel, on a grid whose pixels are `step` of its own; NaN outside."""
    grey = fundus.grey.astype(np.float32)
    grey -= min(float(grey.min()), 0)
    if (shrink := step / fundus.step) > 1.2:
        grey = blur(grey, 0.4 * shrink)
    field = fundus.field()
    logs = np.log(grey + np.float32(0.05 * grey[field].mean() + 1e-9))
    logs[~field] = np.nan
    return resample(
        logs, lambda p: (source_of(p) - fundus.origin) / fundus.step, shape, fill=np.nan
    )


def _band(logs: np.ndarray, overlap: np.ndarray, band: Band) -> np.ndarray:
    logs = np.nan_to_num(logs)
    return blur((logs - masked_blur(logs, overlap, band.lighting)) * overlap, band.detail)


def _likeness(a: np.ndarray, b: np.ndarray, overlap: np.ndarray) -> float:
    first, second = (image[::2, ::2][overlap[::2, ::2]] for image in (a, b))
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) + 1e-12))


def _in_one_focus(
    a: np.ndarray, b: np.ndarray, overlap: np.ndarray, blurs: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The sharper one blurred like the other."""

    def fineness(image: np.ndarray, other: np.ndarray) -> float:
        """Of what it shares with the other, so that noise does not pass for detail."""
        fine = cv2.Laplacian(image, -1) * cv2.Laplacian(blur(other, 2.0), -1)
        return float(
            fine[overlap].sum() / (np.abs(blur(image, 3.0) * other)[overlap].sum() + 1e-12)
        )

    swapped = fineness(b, a + b) > fineness(a, a + b)
    sharp, soft = (b, a) if swapped else (a, b)
    best, target = sharp, fineness(soft, a + b)
    for sigma in blurs:
        if fineness(softer := blur(sharp, sigma), a + b) < target:
            break
        best = softer
    return (soft, best) if swapped else (best, soft)


def _radii(
    radius: Callable[[np.ndarray], np.ndarray],
    in_moving: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, ...],
) -> np.ndarray:
    ticks = ((np.arange(_DOUBT_POINTS) + 0.5) * side / _DOUBT_POINTS for side in shape)
    sources = np.nan_to_num(on_lattice(in_moving, *ticks)).reshape(-1, 2)
    radii = radius(sources).reshape(_DOUBT_POINTS, -1).astype(np.float32)
    return cv2.resize(radii, shape[::-1])


def _excess(a: np.ndarray, b: np.ndarray, slack: np.ndarray, slacks: tuple[int, ...]) -> np.ndarray:
    """How far either lies outside the other's range within the slack; positive if b is above."""
    excess = np.zeros_like(a)
    bands = np.searchsorted(slacks, 0.8 * slack).clip(max=len(slacks) - 1)
    for k in np.flatnonzero(np.bincount(bands.ravel())):
        square = np.ones((2 * slacks[k] + 1,) * 2, np.uint8)
        low_a, low_b, high_a, high_b = (
            f(x, square) for f in (cv2.erode, cv2.dilate) for x in (a, b)
        )
        brighter = np.maximum(b - high_a, low_b - a).clip(0)
        darker = np.maximum(low_a - b, a - high_b).clip(0)
        np.copyto(excess, brighter - darker, where=bands == k)
    return excess


def _unit(
    a: np.ndarray, b: np.ndarray, overlap: np.ndarray, band: Band, settings: ChangeSettings
) -> np.ndarray:
    """What noise explains, and on a structure that both show, a change of its contrast."""
    gaps = np.abs(a - b)
    usual = np.median(gaps[::3, ::3][overlap[::3, ::3]]) if overlap[::3, ::3].any() else 0
    nearby = masked_blur(np.minimum(gaps, 3 * usual), overlap, settings.contrast)
    noise = 1.3 * np.minimum(nearby, band.noisiest * usual)
    common = np.where(a * b > 0, np.minimum(np.abs(a), np.abs(b)), 0)
    structure = settings.depth * cv2.dilate(common, np.ones((3, 3), np.uint8))
    return np.maximum(band.deviations * noise, band.least) + structure
