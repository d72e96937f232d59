"""Measure and equalise the fine detail of two registered images: its focus, contrast and noise.

compare.py calls these functions on log images that lie on one grid. An image's detail is what is
left after its smooth background is subtracted.
"""

import cv2
import numpy as np

from vision_gm.contours.filters import blur, masked_blur, quantile

# Gaussian sigmas, in working pixels.
NOISE_SIGMA = 1.5  # This blur takes out noise.
_BACKGROUND_SIGMA = 16.0  # Detail is what this blur takes away.
_SPECK_SIGMA = 4.0  # A speck is what this blur takes away.
_FOCUS_SIGMAS = (1.3, 2.0, 3.0, 4.5)  # These blurs are tried on the sharper image.
_NEIGHBOURHOOD_SIGMA = 32.0  # the window in which contrasts are matched and noise is measured

# This much of the detail is clipped, so that no lesion rules the correlation.
_CLIPPED_FRACTION = 0.1
_SAMPLE_SIZE = 20_000  # the most pixels from which a statistic is taken
_FAINT_DETAIL = 1e-5  # the squared contrast of detail that is too faint to be matched


def split_detail(
    image: np.ndarray, overlap: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Split an image into a blurred background and the high-pass detail, and return both.

    They sum to the image, and the detail is 0 outside the mask `overlap`. `scale`, the number of
    pixels for each working pixel, multiplies the width of the blur.
    """
    background = masked_blur(image, overlap, _BACKGROUND_SIGMA * scale)
    detail = (image - background) * overlap
    return image - detail, detail


def detail_correlation(before: np.ndarray, after: np.ndarray, overlap: np.ndarray) -> float:
    """Return the correlation of two images' detail in the overlap, with the extremes clipped.

    It is taken over a sample of the pixels, and no mean is subtracted, since high-pass detail has
    none to speak of.
    """
    a = _clip_extremes(_sample_overlap(before, overlap))
    b = _clip_extremes(_sample_overlap(after, overlap))
    return float(a @ b / (np.sqrt((a @ a) * (b @ b)) + 1e-12))


def equalise_focus(
    before: np.ndarray, after: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Blur the sharper of two high-pass images to match the other, and return (before, after).

    The widest of a few Gaussians that leaves it at least as sharp as the other is used, or no blur
    if none does. Sharpness is judged only on the detail that both have. `scale`, the number of
    pixels for each working pixel, multiplies the Gaussians' widths.
    """
    # A lesion's outline is detail that the other image lacks, so only shared detail is measured.
    shared = shared_detail(before, after)
    coarse = blur(shared, _FOCUS_SIGMAS[-1] * scale)
    fine = cv2.Laplacian(blur(shared, NOISE_SIGMA * scale), -1)

    def sharpness(detail: np.ndarray) -> float:
        """Return the ratio of the fine to the coarse shared structure in an image's detail."""
        return float(-np.vdot(detail, fine) / (abs(np.vdot(detail, coarse)) + 1e-12))

    after_is_sharper = sharpness(after) > sharpness(before)
    sharp, soft = (after, before) if after_is_sharper else (before, after)
    target = sharpness(soft)
    softened = sharp
    for sigma in _FOCUS_SIGMAS:
        softer = blur(sharp, sigma * scale)
        if sharpness(softer) < target:
            break
        softened = softer
    return (soft, softened) if after_is_sharper else (softened, soft)


def shared_detail(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return, at each pixel, the value nearer to 0 where two arrays agree in sign, and else 0."""
    return np.minimum(before, after).clip(min=0) + np.maximum(before, after).clip(max=0)


def estimate_haze(difference: np.ndarray, shared: np.ndarray, scale: float) -> np.ndarray:
    """Return the part of the `difference` between two images' detail that is due to haze.

    Haze changes the contrast, so that part is a local multiple of the detail that both images have,
    `shared`. The multiple is fitted in a Gaussian window whose width is proportional to `scale`.
    """
    sigma = _NEIGHBOURHOOD_SIGMA * scale
    limit = 2 * np.abs(shared)
    covariance = blur(np.minimum(np.maximum(difference, -limit), limit) * shared, sigma)
    return shared * covariance / (blur(shared**2, sigma) + _FAINT_DETAIL)


def local_noise(difference: np.ndarray, overlap: np.ndarray, scale: float) -> np.ndarray:
    """Return the mean absolute `difference` around each pixel, capped so a lesion adds little.

    The cap is three times the median. The mean is over the mask `overlap`, in a Gaussian window
    whose width is proportional to `scale`.
    """
    size = np.abs(difference)
    capped = np.minimum(size, 3 * quantile(_sample_overlap(size, overlap), 0.5))
    return masked_blur(capped, overlap, _NEIGHBOURHOOD_SIGMA * scale)


def local_sheen(difference: np.ndarray, overlap: np.ndarray, scale: float) -> np.ndarray:
    """Return the lesser of the mean brightening and the mean darkening around each pixel.

    A reflex moves between photographs, and so gives both. A lesion gives only one. The means are of
    the `difference` image within the mask `overlap`, in a Gaussian window whose width is
    proportional to `scale`.
    """
    sigma = _NEIGHBOURHOOD_SIGMA * scale
    brighter = masked_blur(np.maximum(difference, 0), overlap, sigma)
    darker = masked_blur(np.maximum(-difference, 0), overlap, sigma)
    return np.minimum(brighter, darker)


def speck_contrast(difference: np.ndarray, overlap: np.ndarray, scale: float) -> np.ndarray:
    """Return the contrast of small spots in a `difference` image against their surroundings.

    It is the size of the high-pass part of the difference, limited to that of the difference
    itself, and is 0 where the two have opposite signs. The high-pass filter subtracts a blur within
    the mask `overlap`, whose width is proportional to `scale`.
    """
    fine = difference - masked_blur(difference, overlap, _SPECK_SIGMA * scale)
    return np.abs(shared_detail(difference, fine))


def _clip_extremes(values: np.ndarray) -> np.ndarray:
    """Clip the `_CLIPPED_FRACTION` of the values that lie furthest from 0."""
    limit = quantile(np.abs(values), 1 - _CLIPPED_FRACTION)
    return values.clip(-limit, limit)


def _sample_overlap(image: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """Return up to `_SAMPLE_SIZE` evenly spaced values of the image from within the overlap."""
    return image[overlap][:: np.count_nonzero(overlap) // _SAMPLE_SIZE + 1]
