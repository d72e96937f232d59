"""Aligning a frame to a keyframe by grey values: cross-correlation, and then Lucas-Kanade.

Both passes over a recording (`keyframes.py` and `tracking.py`) call this with contrast images on
the canvas, which are NaN where nothing is seen. Each image is split into frequency bands an octave
apart. A band is weighted by how well the two images agree in it, which balances fine detail against
noise as a Wiener filter would.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.compiled import vector_kernel
from vision_gm.contours.filters import blur
from vision_gm.video.motion_model import Flow, MotionModel

PYRAMID_LEVELS = 4  # Each level halves the size; level 0 is the canvas itself.
SEARCH_LEVEL = 2  # The shift is sought by cross-correlation at this level.

_BAND_SIGMAS = (0.7, 1.6)  # px at each level; a band is the difference of these two blurs
_SEARCH_REACH = 0.5  # the largest shift that is sought, as a fraction of the canvas
_CONVERGED_STEPS = (0.25, 0.5, 2.5)  # canvas px; a smaller update ends the iteration at each level
_MAX_STEPS = 3  # the most Gauss-Newton steps at one level
# An alignment needs this z-score. Unrelated frames can reach 11, so the vessels must agree too.
_MIN_Z_SCORE = 6.5
_MIN_SEEN = 0.6  # A coarse pixel is used if more than this fraction of it is seen.
_PIXELS_PER_SAMPLE = 8  # So many pixels of a band count as one independent sample.


class Band(NamedTuple):
    """One band-passed level of an image's pyramid."""

    values: np.ndarray
    seen: np.ndarray  # floats: 1 where the values are valid, and 0 elsewhere


class Pyramid:
    """A contrast image with its reduced copies and frequency bands, computed when first needed."""

    def __init__(self, contrast: np.ndarray) -> None:
        """Keep a frame's contrast image, whose reduced copies and bands are made when needed."""
        self.contrast = contrast

    @cached_property
    def bands(self) -> list[Band]:
        """The band-passed image at each level, from the finest to the coarsest."""
        return list(_frequency_bands(self.contrast, PYRAMID_LEVELS))

    def at_level(self, level: int) -> np.ndarray:
        """Return the image halved `level` times (at most `SEARCH_LEVEL`), NaN where unseen."""
        return self._reduced[level - 1] if level else self.contrast

    @cached_property
    def _reduced(self) -> list[np.ndarray]:
        """The image at levels 1 to `SEARCH_LEVEL`, smoothed about as `_frequency_bands` does."""
        values, seen = _values_and_seen(self.contrast)
        levels = []
        for _ in range(SEARCH_LEVEL):
            values, seen = _halve(values), _halve(seen)
            levels.append(np.where(seen > _MIN_SEEN, blur(values, 0.7), np.float32(np.nan)))
        return levels


class MotionEstimate(NamedTuple):
    """A frame's motion against a keyframe, and how well the grey values support it."""

    motion: np.ndarray  # the coefficients of a `MotionModel`
    z_score: float  # the correlation of the two aligned images, in standard errors
    sigma: float  # canvas px; the motion's standard deviation along one axis, on average

    @property
    def is_significant(self) -> bool:
        """Whether the aligned images correlate well enough for the motion to be considered."""
        return self.z_score >= _MIN_Z_SCORE


def estimate_motion(
    model: MotionModel,
    keyframe: Pyramid,
    frame: Pyramid,
    start: np.ndarray,
    sufficient_z_score: float = np.inf,
) -> MotionEstimate:
    """Align `frame` to `keyframe`: find the shift by cross-correlation, then run Lucas-Kanade.

    A motion is a vector of amounts of shift, rotation, bending and so on, as `model` defines them.
    The motion `start` may be far off in its shift, but only a little in the rest. The finest
    frequency band is skipped if the images' correlation reaches `sufficient_z_score` without it, or
    is hopelessly low. Return the motion, the correlation's z-score and the motion's standard
    deviation.
    """
    warped = model.warp(frame.at_level(SEARCH_LEVEL), start)
    band = next(_frequency_bands(warped, count=1))
    shift = _best_shift(keyframe.bands[SEARCH_LEVEL], band)
    shifted = model.add_shift(start, shift * 2**SEARCH_LEVEL)
    return refine_motion(model, keyframe, frame, shifted, SEARCH_LEVEL, sufficient_z_score)


def refine_motion(
    model: MotionModel,
    keyframe: Pyramid,
    frame: Pyramid,
    motion: np.ndarray,
    start_level: int = 0,
    sufficient_z_score: float = np.inf,
) -> MotionEstimate:
    """Improve a nearly right `motion` of `frame` against `keyframe` by coarse-to-fine Lucas-Kanade.

    The first round uses the bands of `start_level` and coarser, and each later round adds a finer
    band. The finest costs most, so it is not added if the images' correlation has already reached
    `sufficient_z_score`, or is hopelessly low. Return the motion, the correlation's z-score and the
    motion's standard deviation.
    """
    for level in range(start_level, -1, -1):
        for _ in range(_MAX_STEPS):
            bands = _frequency_bands(
                model.warp(frame.at_level(level), motion), PYRAMID_LEVELS - level
            )
            flow, z_score = _measure_flow(model, keyframe.bands[level:], bands)
            previous = motion
            motion = model.gauss_newton_step(motion, flow)
            if model.distance(motion, previous) < _CONVERGED_STEPS[level]:
                break
        needs_finest_band = _MIN_Z_SCORE / 2 <= z_score < sufficient_z_score
        if level == 1 and not needs_finest_band:
            break
    # By least squares, each mode that is fitted adds one measurement's variance to the total.
    total_precision = np.trace(flow.precision, axis1=1, axis2=2).sum() + 1e-12
    sigma = float(np.sqrt(np.count_nonzero(motion) / total_precision))
    return MotionEstimate(motion, z_score, sigma)


def subpixel_peak(correlation: np.ndarray) -> np.ndarray:
    """Return the (x, y) of an array's maximum, refined by a parabola along each (periodic) axis."""
    row, column = np.unravel_index(correlation.argmax(), correlation.shape)
    position = []
    for line, k in ((correlation[row], column), (correlation[:, column], row)):
        before, top, after = line.take([k - 1, k, k + 1], mode="wrap").tolist()
        position.append(k + (after - before) / (2 * (2 * top - before - after) + 1e-30))
    return np.array(position)


def _best_shift(keyframe: Band, frame: Band) -> np.ndarray:
    """Return the (x, y) offset of the frame's content from the keyframe's, by cross-correlation.

    The offset is in the pixels of the two bands. Each band's local amplitude is evened out first,
    and the search reaches only part of the image's size.
    """
    reach = round(_SEARCH_REACH * max(keyframe.values.shape))
    shape = [cv2.getOptimalDFTSize(side + reach + 1) for side in keyframe.values.shape]
    keyframe_spectrum = _padded_spectrum(_normalise_contrast(keyframe), shape)
    frame_spectrum = _padded_spectrum(_normalise_contrast(frame), shape)
    product = cv2.mulSpectrums(frame_spectrum, keyframe_spectrum, 0, conjB=True)
    correlation = cv2.idft(product, flags=cv2.DFT_REAL_OUTPUT)
    offsets = np.arange(-reach, reach + 1)
    within_reach = correlation.take(offsets, axis=0, mode="wrap").take(offsets, axis=1, mode="wrap")
    return subpixel_peak(within_reach) - reach


def _padded_spectrum(image: np.ndarray, shape: list[int]) -> np.ndarray:
    """Return OpenCV's packed Fourier transform of an image, zero-padded to this (height, width)."""
    below, right = np.subtract(shape, image.shape).tolist()
    return cv2.dft(cv2.copyMakeBorder(image, 0, below, 0, right, cv2.BORDER_CONSTANT))


def _normalise_contrast(band: Band) -> np.ndarray:
    """Divide a band by its local amplitude, so that a glint or an eyelid cannot dominate it.

    A band is a band-passed image. Its pixels without data become 0.
    """
    values = band.values * band.seen
    amplitudes = np.abs(values)
    return values / (blur(amplitudes, 4.0) + np.float32(amplitudes.mean() + 1e-12))


def _frequency_bands(contrast: np.ndarray, count: int) -> Iterator[Band]:
    """Yield `count` difference-of-Gaussian bands of an image, each half the size of the last.

    Each comes with a mask of its valid pixels, which excludes those where the image is mostly NaN.
    """
    values, seen = _values_and_seen(contrast)
    fine, wide = _BAND_SIGMAS
    blur_footprint = np.ones((2 * round(wide) + 1,) * 2, np.uint8)
    for level in range(count):
        smooth = blur(values, wide)
        usable = cv2.erode(seen, blur_footprint, borderValue=0) if level == 0 else seen
        _, mostly_seen = cv2.threshold(usable, _MIN_SEEN, 1, cv2.THRESH_BINARY)
        yield Band(blur(values, fine) - smooth, mostly_seen)
        values, seen = _halve(smooth), _halve(seen)


def _values_and_seen(contrast: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a copy of the image with 0 for NaN, and a float mask that is 1 where it is finite."""
    return cv2.patchNaNs(contrast.copy(), 0), np.isfinite(contrast).astype(np.float32)


def _halve(image: np.ndarray) -> np.ndarray:
    """Reduce an image to half its width and height, by averaging."""
    return cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _measure_flow(
    model: MotionModel, keyframe_bands: list[Band], frame_bands: Iterator[Band]
) -> tuple[Flow, float]:
    """Return the Lucas-Kanade equations summed over all bands, and the correlation's z-score.

    The frame is already warped onto the keyframe. In each band it is modelled as the keyframe times
    a gain, displaced a little, plus noise. Each square cell has its own equations, in which noisy
    bands count less. All are rescaled by how much the cells' flow scatters.
    """
    cells = len(model.centres)
    precision, information = np.zeros((cells, 2, 2)), np.zeros((cells, 2))
    z_scores = [0.0]
    for keyframe, frame in zip(keyframe_bands, frame_bands, strict=True):
        shrink = model.shape[0] // len(keyframe.values)
        seen = keyframe.seen * frame.seen
        sums = _cell_sums(keyframe.values, frame.values, seen, model.cell // shrink)
        count, kk, kf, ff, xx, xy, yy, xk, yk, xf, yf = sums.reshape(-1, cells).astype(float)
        if not kk.sum() * ff.sum() > 0:
            continue
        gain = max(kf.sum() / kk.sum(), 0)
        noise = (ff - 2 * gain * kf + gain**2 * kk).clip(0) / count.clip(1)
        median_noise = np.sort(noise[count > 0])[np.count_nonzero(count) // 2]
        weight = 1 / (noise + median_noise + 1e-6 * ff.sum() / count.sum())
        gradients = np.array([[xx, xy], [xy, yy]]) * (weight * (gain / shrink) ** 2)
        precision += np.moveaxis(gradients, 2, 0)
        information += (np.array([gain * xk - xf, gain * yk - yf]) * (weight * gain / shrink)).T
        correlations = kf / np.sqrt(kk * ff + 1e-30)  # Each cell has one vote, however strong.
        z_scores.append(max(correlations @ count / np.sqrt(count.sum() * _PIXELS_PER_SAMPLE), 0))
    dispersion = _overdispersion(precision, information)
    flow = Flow(precision / dispersion, information / dispersion)
    return flow, float(np.linalg.norm(z_scores))


def _overdispersion(precision: np.ndarray, information: np.ndarray) -> float:
    """Return how many times the variance of the cells' flow exceeds that of independent pixels.

    `precision` (cells, 2, 2) and `information` (cells, 2) are each cell's Lucas-Kanade equations.
    The result is ``sum(information ** 2) / sum(trace(precision))``, or 1 if there are no data.
    """
    traces = np.trace(precision, axis1=1, axis2=2)
    if not traces.any():
        return 1.0
    return float(np.square(information).sum() / traces.sum()) + 1e-9


@vector_kernel
def _cell_sums(keyframe: np.ndarray, frame: np.ndarray, seen: np.ndarray, cell: int) -> np.ndarray:
    """Sum the products that Lucas-Kanade needs over the seen pixels of each square of `cell` px.

    The result has the shape (11, rows of cells, columns of cells). With k for the keyframe, f for
    the frame and (x, y) for the keyframe's gradient, the products are 1, kk, kf, ff, xx, xy, yy,
    xk, yk, xf and yf.
    """
    height, width = keyframe.shape
    sums = np.zeros((11, height // cell, width // cell), np.float32)
    columns = np.zeros((11, width), np.float32)  # the sums down each column of one row of cells
    half = np.float32(0.5)
    dx, dy = np.zeros(width, np.float32), np.zeros(width, np.float32)
    for y in range(height):
        up, k, down = keyframe[max(y - 1, 0)], keyframe[y], keyframe[min(y + 1, height - 1)]
        f = frame[y]
        for x in range(width - 2):
            dx[x + 1], dy[x + 1] = half * (k[x + 2] - k[x]), half * (down[x + 1] - up[x + 1])
        firsts = seen[y], k, k, f, dx, dx, dy, dx, dy, dx, dy
        seconds = seen[y], k, f, f, dx, dy, dy, k, k, f, f
        for n in range(11):
            total, first, second, weight = columns[n], firsts[n], seconds[n], seen[y]
            for x in range(width):
                total[x] += weight[x] * first[x] * second[x]
        if (y + 1) % cell == 0:
            for n in range(11):
                for column in range(width // cell):
                    for x in range(column * cell, (column + 1) * cell):
                        sums[n, y // cell, column] += columns[n, x]
                        columns[n, x] = 0
    return sums
