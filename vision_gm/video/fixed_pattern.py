"""Estimating and removing the pattern that is fixed to a camera: dust, a reticle or sensor grain.

Such a pattern would hold the frames still when they are aligned, so `survey.py` estimates it from a
sample of contrast images, and subtracts it from every frame.

Each frame is modelled as the shifted scene plus the pattern. In the Fourier domain, with X_k the
spectrum of frame k and e_k the phases that undo its shift, the sum of (e_k - mean e) X_k holds the
scene and none of the pattern, whatever the shifts. Frames are therefore correlated with that sum.
Given their shifts, least squares separates the pattern from the scene.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft

from vision_gm.contours.filters import blur, disc
from vision_gm.video.intensity_alignment import subpixel_peak

_SHRINK = 2  # Shifts are sought on copies that are this many times smaller.
_BAND_SIGMAS = (1.2, 5.0)  # canvas px; the difference of these two blurs is correlated
_SAME_START = 1.0  # px of the smaller copies; two sets of shifts this close count as one
_MIN_PEAK_HEIGHT = 5.5  # standard deviations; a lower correlation peak gives no shift
_MIN_FRAMES = 4  # The estimate needs this many frames with such a peak.
# The least product of the scene's motion in px and the peaks' height. The product counts because
# the error of a peak's position is inversely proportional to its height.
_MIN_MOTION = 12.0
_RIDGE = 0.1  # This regularisation keeps noise out of the pattern where the shifts say little.
_AGREEMENT_SIGMA = 6.0  # px; the window in which two estimates of the pattern are compared
_FULL_AGREEMENT = 0.6  # From this correlation of the two estimates, the pattern counts in full.
_OPAQUE_CONTRAST = 3.0  # A pattern with this many times a frame's own contrast is masked out.
_OPAQUE_MARGIN = 2  # px; the margin that is masked around such a pattern


class _Shifts(NamedTuple):
    """The scene's shift in each frame, as cross-correlation finds it."""

    offsets: np.ndarray  # (frames, 2), as (x, y)
    heights: np.ndarray  # each frame's correlation peak, in standard deviations


class _SpectrumSums(NamedTuple):
    """The sums over some frames from which least squares gives the fixed pattern."""

    n_frames: int
    spectra: np.ndarray  # the sum of X_k
    aligned: np.ndarray  # the sum of e_k X_k
    phases: np.ndarray  # the sum of e_k

    @classmethod
    def from_frames(cls, frames: list[np.ndarray], offsets: np.ndarray) -> "_SpectrumSums":
        """Sum the spectra of `frames`, in which the scene is shifted by these (x, y) `offsets`."""
        height, width = frames[0].shape
        spectra, aligned, phases = np.zeros((3, height, width // 2 + 1), np.complex64)
        for spectrum, offset in zip(map(fft.rfft2, frames), offsets, strict=True):
            ramp = _phase_ramp(spectrum.shape, offset)
            spectra += spectrum
            aligned += ramp * spectrum
            phases += ramp
        return cls(len(frames), spectra, aligned, phases)

    def pattern(self) -> np.ndarray:
        """Return the least-squares estimate of the fixed pattern, as an image.

        Frequencies at which the shifts are too small to reveal the pattern are left to the scene.
        """
        spectrum = self.spectra / np.float32(self.n_frames)
        aligned = self.aligned / np.float32(self.n_frames)
        phases = self.phases / np.float32(self.n_frames)
        coherence = np.square(np.abs(phases))
        return fft.irfft2((spectrum - phases.conj() * aligned) / (1 - coherence * (1 - _RIDGE)))


def estimate_fixed_pattern(contrasts: list[np.ndarray]) -> np.ndarray | None:
    """Return the pattern that stays in place in a sample of contrast images while the scene moves.

    A contrast image is a frame's relative difference from its local background, and the pattern is
    dust or the like. It is faded out where two halves of the sample disagree about it, and is NaN
    where it is too strong to be subtracted. Return None if there are too few usable frames, or the
    scene moves too little to be told from a pattern.
    """
    if len(contrasts) < _MIN_FRAMES:
        return None
    frames = cv2.patchNaNs(np.vstack(contrasts), 0).reshape(-1, *contrasts[0].shape)
    shifts = _scene_shifts(frames)
    is_found = shifts.heights > _MIN_PEAK_HEIGHT
    if is_found.sum() < _MIN_FRAMES:
        return None
    offsets = _SHRINK * shifts.offsets[is_found]
    motion = np.median(np.linalg.norm(offsets - np.median(offsets, axis=0), axis=1))
    if motion * np.median(shifts.heights[is_found]) < _MIN_MOTION:
        return None
    # If the eye rests in a few places, what only one of them shows passes for a pattern too. So the
    # frames are split along the main axis of motion, and both halves must show the pattern.
    main_axis = offsets.std(axis=0).argmax()
    found = np.flatnonzero(is_found)
    first, second = (
        _SpectrumSums.from_frames([frames[k] for k in found[half]], offsets[half])
        for half in np.array_split(np.argsort(offsets[:, main_axis]), 2)
    )
    whole = _SpectrumSums(
        first.n_frames + second.n_frames,
        first.spectra + second.spectra,
        first.aligned + second.aligned,
        first.phases + second.phases,
    )
    pattern = whole.pattern() * _local_agreement(first.pattern(), second.pattern())
    return _mask_opaque_parts(pattern, contrasts)


def subtract_pattern(pattern: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """Subtract the camera's fixed pattern from a contrast image, scaled by a fitted gain.

    The gain lies from 0 to 1, so a frame that does not show the pattern, as in a blink, loses none.
    The result is NaN wherever the pattern is NaN, whatever the gain.
    """
    sparse_pattern = cv2.patchNaNs(pattern[::2, ::2].copy(), 0)
    sparse_contrast = cv2.patchNaNs(contrast[::2, ::2].copy(), 0)
    power = float(np.vdot(sparse_pattern, sparse_pattern)) or 1
    gain = float(np.vdot(sparse_pattern, sparse_contrast)) / power
    return contrast - np.float32(np.clip(gain, 0, 1)) * pattern


def _mask_opaque_parts(pattern: np.ndarray, contrasts: list[np.ndarray]) -> np.ndarray:
    """Return the pattern with NaN where even its residue after subtraction would hide the scene.

    The pattern is what stays fixed in a camera's frames, such as dust. It is masked, with a margin,
    where it is far stronger than the scene in the sample frames `contrasts`.
    """
    scene_contrasts = [blur(cv2.patchNaNs(each - pattern, 0), 1.0).std() for each in contrasts]
    opaque = np.abs(blur(pattern, 1.0)) > _OPAQUE_CONTRAST * np.median(scene_contrasts)
    return np.where(cv2.dilate(opaque.view(np.uint8), disc(_OPAQUE_MARGIN)), np.nan, pattern)


def _scene_shifts(frames: np.ndarray) -> _Shifts:
    """Find the scene's shift in each frame despite a fixed pattern, in units of `_SHRINK` px.

    A fixed pattern is what stays still in the camera, such as dust. Each (x, y) shift comes with
    the height of its correlation peak, which says how far to trust it.
    """
    spectra = fft.rfft2(_reduce_and_band_pass(frames))
    start = _sequential_offsets(spectra)
    # A strong pattern hides a wide motion altogether, but the frames less their mean show it.
    other_start = _sequential_offsets(spectra - spectra.mean(axis=0))
    if np.abs(start - other_start).max() > _SAME_START:
        rivals = (_shifts_against_scene(spectra, each) for each in (start, other_start))
        start = max(rivals, key=lambda shifts: shifts.heights.mean()).offsets
    return _shifts_against_scene(spectra, start)


def _reduce_and_band_pass(frames: np.ndarray) -> np.ndarray:
    """Return reduced, band-passed copies of the frames, all of equal contrast.

    Whatever is strong in the mean of the frames, and so probably fixed, is toned down.
    """
    fine, wide = np.divide(_BAND_SIGMAS, _SHRINK)
    _, height, width = frames.shape
    size = [width // _SHRINK, height // _SHRINK]
    small = (cv2.resize(frame, size, interpolation=cv2.INTER_AREA) for frame in frames)
    details = np.array([blur(each, fine) - blur(each, wide) for each in small])
    details /= details.std(axis=(1, 2), keepdims=True) + np.float32(1e-20)
    strength = blur(np.square(details.mean(axis=0)), wide)
    return details / np.sqrt(strength + np.median(details.var(axis=0)) + np.float32(1e-3))


def _sequential_offsets(spectra: np.ndarray) -> np.ndarray:
    """Return each frame's (x, y) shift from the first, given the frames' spectra in order.

    Each frame is correlated with the aligned frames before it, of which the latest count most.
    """
    template = spectra[0]
    offsets = [np.zeros(2)]
    for spectrum in spectra[1:]:
        offset, _ = _correlation_peak(spectrum, template)
        offsets.append(offset)
        template = template / 2 + spectrum * _phase_ramp(spectrum.shape, offset)
    return np.array(offsets)


def _shifts_against_scene(spectra: np.ndarray, offsets: np.ndarray) -> _Shifts:
    """Improve the frames' (x, y) `offsets` by correlating each with the scene in all the others.

    The other frames' spectra are combined in such a way that any fixed pattern cancels. Return the
    new offsets, and the heights of their correlation peaks.
    """
    phases = np.array([_phase_ramp(spectra.shape[1:], offset) for offset in offsets])
    aligned = phases * spectra
    n_others = np.float32(len(spectra) - 1)
    aligned_sum = aligned.sum(axis=0)
    phase_sum = phases.sum(axis=0)
    spectrum_sum = spectra.sum(axis=0)
    new_offsets, heights = [], []
    for own_aligned, own_phases, spectrum in zip(aligned, phases, spectra, strict=True):
        other_aligned = aligned_sum - own_aligned
        other_phases = phase_sum - own_phases
        other_spectra = spectrum_sum - spectrum
        scene = other_aligned - other_phases * other_spectra / n_others
        offset, height = _correlation_peak(spectrum, scene)
        new_offsets.append(offset)
        heights.append(height)
    return _Shifts(np.array(new_offsets), np.array(heights))


def _local_agreement(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a weight from 0 to 1 for each pixel, by how well two images correlate around it.

    The weight is 0 where the correlation is negative, and reaches 1 well before it is perfect.
    """
    covariance = blur(first * second, _AGREEMENT_SIGMA)
    power = blur(first * first, _AGREEMENT_SIGMA) * blur(second * second, _AGREEMENT_SIGMA)
    correlation = covariance / np.sqrt(power.clip(0) + np.float32(1e-30))
    return np.square((correlation / _FULL_AGREEMENT).clip(0, 1))


def _phase_ramp(shape: tuple[int, ...], offset: np.ndarray) -> np.ndarray:
    """Return the factors for an `rfft2` spectrum of this shape that undo a shift by (x, y)."""
    down = np.exp(2j * np.pi * offset[1] * fft.fftfreq(shape[0]))
    across = np.exp(2j * np.pi * offset[0] * fft.rfftfreq(2 * shape[1] - 2))
    return np.outer(down.astype(np.complex64), across.astype(np.complex64))


def _correlation_peak(spectrum: np.ndarray, template: np.ndarray) -> tuple[np.ndarray, float]:
    """Cross-correlate an image with a template, both given as `rfft2` spectra.

    Return the image's (x, y) shift from the template, and the peak's height in standard deviations.
    """
    correlation = fft.irfft2(spectrum * template.conj())
    sides = np.array(correlation.shape[::-1])
    offset = (subpixel_peak(correlation) + sides / 2) % sides - sides / 2
    _, deviation = cv2.meanStdDev(correlation)
    return offset, float(correlation.max() / (deviation.item() + 1e-30))
