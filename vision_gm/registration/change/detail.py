"""The fine detail of two registered images: how alike it is, and its focus, contrast and noise."""

import cv2
import numpy as np

from vision_gm.contours.intensity import blur, masked_blur, quantile
from vision_gm.registration.change.settings import ChangeSettings

_SAMPLED = 20_000  # pixels, about, from which a statistic is taken
_FAINT = 1e-5  # squared contrast of detail that is too faint to be matched


def likeness(
    before: np.ndarray, after: np.ndarray, overlap: np.ndarray, settings: ChangeSettings
) -> float:
    """The correlation of the two details."""
    a, b = (_clipped(_sample(detail, overlap), settings.clipped) for detail in (before, after))
    return float(a @ b / (np.sqrt((a @ a) * (b @ b)) + 1e-12))


def in_one_focus(
    before: np.ndarray, after: np.ndarray, settings: ChangeSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The two details, with the sharper blurred like the other."""
    # A lesion's outline is detail that the other image lacks, so only what both show is the gauge.
    shared = shared_detail(before, after)
    coarse = blur(shared, settings.blurs[-1] * settings.scale)
    fine = cv2.Laplacian(blur(shared, settings.smoothing * settings.scale), -1)

    def sharpness(detail: np.ndarray) -> float:
        return float(-np.vdot(detail, fine) / (abs(np.vdot(detail, coarse)) + 1e-12))

    swapped = sharpness(after) > sharpness(before)
    sharp, soft = (after, before) if swapped else (before, after)
    best, target = sharp, sharpness(soft)
    for sigma in settings.blurs:
        softer = blur(sharp, sigma * settings.scale)
        if sharpness(softer) < target:
            break
        best = softer
    return (soft, best) if swapped else (best, soft)


def shared_detail(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The weaker of the two where they agree in sign, and 0 elsewhere."""
    return np.minimum(before, after).clip(min=0) + np.maximum(before, after).clip(max=0)


def contrast_gap(gap: np.ndarray, shared: np.ndarray, settings: ChangeSettings) -> np.ndarray:
    """The part of the `gap` between two details that is haze: a local multiple of `shared`."""
    sigma, limit = settings.neighbourhood * settings.scale, 2 * np.abs(shared)
    covariance = blur(np.minimum(np.maximum(gap, -limit), limit) * shared, sigma)
    return shared * covariance / (blur(shared**2, sigma) + _FAINT)


def local_noise(gap: np.ndarray, overlap: np.ndarray, settings: ChangeSettings) -> np.ndarray:
    """The mean size of the `gap` nearby. It is capped first, so that a lesion adds little."""
    size = np.abs(gap)
    capped = np.minimum(size, 3 * quantile(_sample(size, overlap), 0.5))
    return masked_blur(capped, overlap, settings.neighbourhood * settings.scale)


def local_sheen(
    difference: np.ndarray, overlap: np.ndarray, settings: ChangeSettings
) -> np.ndarray:
    """The lesser of the mean brightening and the mean darkening nearby.

    A reflex moves between photographs, and so gives both. A lesion gives only one.
    """
    sigma = settings.neighbourhood * settings.scale
    brighter = masked_blur(np.maximum(difference, 0), overlap, sigma)
    darker = masked_blur(np.maximum(-difference, 0), overlap, sigma)
    return np.minimum(brighter, darker)


def speck_contrast(
    difference: np.ndarray, overlap: np.ndarray, settings: ChangeSettings
) -> np.ndarray:
    """How far the difference stands out from its close surroundings, in its own direction."""
    fine = difference - masked_blur(difference, overlap, settings.speck * settings.scale)
    return np.abs(shared_detail(difference, fine))


def _clipped(values: np.ndarray, share: float) -> np.ndarray:
    limit = quantile(np.abs(values), 1 - share)
    return values.clip(-limit, limit)


def _sample(image: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    return image[overlap][:: np.count_nonzero(overlap) // _SAMPLED + 1]
