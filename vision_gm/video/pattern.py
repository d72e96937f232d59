"""What is fixed to the camera: dust, a reticle, a shadow of the optics, or the sensor's own grain.

Such a pattern holds the frames still. Each frame is taken to be the scene, shifted, plus the
pattern. In the Fourier domain, with X_k the spectrum of frame k and e_k the phases that undo its
shift, the sum of (e_k - mean e) X_k holds the scene and none of the pattern, whatever the shifts.
Frames are therefore correlated with that sum. Given their shifts, least squares parts the pattern
from the scene.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft

from vision_gm.contours.intensity import blur
from vision_gm.video.grey import peak_of
from vision_gm.video.settings import PATTERN

_SHRINK = 2  # Shifts are sought on a smaller copy.


class Shifts(NamedTuple):
    offsets: np.ndarray  # each frame's (x, y)
    heights: np.ndarray  # of its peak of correlation, in standard deviations


class _Sums(NamedTuple):
    """Over some frames, all that least squares needs."""

    frames: int
    spectra: np.ndarray
    aligned: np.ndarray
    phases: np.ndarray

    @classmethod
    def of(cls, frames: list[np.ndarray], offsets: np.ndarray) -> "_Sums":
        height, width = frames[0].shape
        sums = np.zeros((3, height, width // 2 + 1), np.complex64)
        for spectrum, offset in zip(map(fft.rfft2, frames), offsets, strict=True):
            phases = _phases(spectrum.shape, offset)
            sums[0] += spectrum
            sums[1] += phases * spectrum
            sums[2] += phases
        return cls(len(frames), *sums)

    def pattern(self) -> np.ndarray:
        """What the shifts are too small to tell from the scene is left to the scene."""
        spectrum, aligned, phases = (total / np.float32(self.frames) for total in self[1:])
        alike = np.square(np.abs(phases))
        return fft.irfft2((spectrum - phases.conj() * aligned) / (1 - alike * (1 - PATTERN.ridge)))


def fixed_pattern(sample: list[np.ndarray]) -> np.ndarray | None:
    """From contrasts on a canvas. None if the scene moves too little to tell."""
    if len(sample) < PATTERN.least_frames:
        return None
    frames = cv2.patchNaNs(np.vstack(sample), 0).reshape(-1, *sample[0].shape)
    spectra = fft.rfft2(_details(frames))
    # A strong pattern hides a wide motion altogether, but the frames less their mean show it.
    starts = [_along_the_sequence(each) for each in (spectra, spectra - spectra.mean(axis=0))]
    if np.abs(starts[0] - starts[1]).max() > PATTERN.same_start:
        rivals = (_against_the_scene(spectra, start) for start in starts)
        starts = [max(rivals, key=lambda each: each.heights.mean()).offsets]
    best = _against_the_scene(spectra, starts[0])
    found = best.heights > PATTERN.least_height
    if found.sum() < PATTERN.least_frames:
        return None
    offsets = _SHRINK * best.offsets[found]
    motion = np.median(np.linalg.norm(offsets - np.median(offsets, axis=0), axis=1))
    if motion * np.median(best.heights[found]) < PATTERN.least_motion:
        return None
    # Where the eye rests in a few places, what only one of them shows passes for a pattern too.
    order = np.argsort(offsets[:, offsets.std(axis=0).argmax()])
    halves = [
        _Sums.of([frames[k] for k in np.flatnonzero(found)[half]], offsets[half])
        for half in np.array_split(order, 2)
    ]
    whole = _Sums(*(np.add(*both) for both in zip(*halves, strict=True)))
    return whole.pattern() * _agreement(*(half.pattern() for half in halves))


def _details(frames: np.ndarray) -> np.ndarray:
    """Small, band-passed and of one contrast, with what is strong in their mean toned down."""
    fine, wide = np.divide(PATTERN.band, _SHRINK)
    size = [side // _SHRINK for side in frames.shape[:0:-1]]
    small = (cv2.resize(frame, size, interpolation=cv2.INTER_AREA) for frame in frames)
    details = np.array([blur(each, fine) - blur(each, wide) for each in small])
    details /= details.std(axis=(1, 2), keepdims=True) + np.float32(1e-20)
    strength = blur(np.square(details.mean(axis=0)), wide)
    return details / np.sqrt(strength + np.median(details.var(axis=0)) + np.float32(1e-3))


def _along_the_sequence(spectra: np.ndarray) -> np.ndarray:
    """Each frame's shift against those before it, of which the latest count most."""
    template, offsets = spectra[0], [np.zeros(2)]
    for spectrum in spectra[1:]:
        offsets.append(_peak(spectrum, template)[0])
        template = template / 2 + spectrum * _phases(spectrum.shape, offsets[-1])
    return np.array(offsets)


def _against_the_scene(spectra: np.ndarray, offsets: np.ndarray) -> Shifts:
    """Each frame against the sum of the others that holds no pattern."""
    phases = np.array([_phases(spectra.shape[1:], offset) for offset in offsets])
    aligned, others = phases * spectra, np.float32(len(spectra) - 1)
    sums = aligned.sum(axis=0), phases.sum(axis=0), spectra.sum(axis=0)
    peaks = []
    for own in zip(aligned, phases, spectra, strict=True):
        their_aligned, their_phases, theirs = (a - b for a, b in zip(sums, own, strict=True))
        peaks.append(_peak(own[2], their_aligned - their_phases * theirs / others))
    return Shifts(*map(np.array, zip(*peaks, strict=True)))


def _agreement(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From 0 to 1, at each place."""
    shared = blur(first * second, PATTERN.window)
    power = blur(first * first, PATTERN.window) * blur(second * second, PATTERN.window)
    correlation = shared / np.sqrt(power.clip(0) + np.float32(1e-30))
    return np.square((correlation / PATTERN.agreement).clip(0, 1))


def _phases(shape: tuple[int, ...], offset: np.ndarray) -> np.ndarray:
    """The factors that move an image back by this (x, y), for a real spectrum of this shape."""
    down = np.exp(2j * np.pi * offset[1] * fft.fftfreq(shape[0]))
    across = np.exp(2j * np.pi * offset[0] * fft.rfftfreq(2 * shape[1] - 2))
    return np.outer(down.astype(np.complex64), across.astype(np.complex64))


def _peak(spectrum: np.ndarray, template: np.ndarray) -> tuple[np.ndarray, float]:
    """Where the image shows the template, and the height of that peak."""
    products = fft.irfft2(spectrum * template.conj())
    sides = np.array(products.shape[::-1])
    offset = (peak_of(products) + sides / 2) % sides - sides / 2
    return offset, float(products.max() / (cv2.meanStdDev(products)[1].item() + 1e-30))
