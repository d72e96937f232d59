"""Tracing the centrelines of vessels, with sub-pixel positions and directions.

`trace_vessels` and the registration's attempts call `trace_fundus` with a cropped image. Ridges are
measured over several scales at once, their crests are joined into pieces, and the longest and
strongest pieces are kept. Lengths are in working pixels.
"""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.filters import blur, masked_blur
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.contours.retina.ridges import (
    denoise_along_lines,
    lesser_curvature,
    ridge_crests,
    ridge_strength,
)
from vision_gm.contours.working_frame import WorkingFrame

# Ridge strength
_SIGMAS = (1.4, 2.5, 5.0)
_SIGMA_POWER = 1.5  # Each scale's Hessian is weighted by sigma to this power.
_BLOB_PENALTY = 0.5
_LOCAL_MEAN_SIGMA = 30.0  # Strength is judged against its local mean, at this scale.
_GLOBAL_MEAN_WEIGHT = 0.3  # This fraction of the whole image's mean is added to the local mean.
_DECISIVE_SKEW = 0.25  # A smaller skew of the ridge strength leaves the polarity in doubt.

# Crests
_CANDIDATE_FRACTION = 0.3  # fraction of the field of view that is searched for crests
_MAX_SLOPE = 3.0  # greatest slope at a crest, in multiples of its curvature
_RIM_DISTANCE = 9.0  # A crest this near the rim, and along it, is the rim's shadow.

# Pieces of centreline
_MIN_PIECE_LENGTH = 12
_NOISE_SIGMA = 24.0  # scale over which the noise is averaged
_NOISE_CREST_STRENGTH = 3.0  # strength of the crests that noise makes, in multiples of its level
_MIN_CLEAR_EXCESS = 40.0  # A piece is clear of noise if its summed excess over that reaches this.
_USUAL_DENSITY = 0.035  # centreline points kept for each pixel of the field of view
_MAX_DENSITY = 0.07  # Up to this density is kept if so many points are clear, as in capillaries.


class _Ridges(NamedTuple):
    """The ridge filter's response to an image. Strengths are positive on dark lines."""

    smooth: np.ndarray  # the weighted sum of the image's blurs
    strength: np.ndarray
    relative: np.ndarray  # the strength over its mean nearby; 0 outside the field of view


def trace_fundus(
    fundus: Fundus,
    linear: np.ndarray | None = None,
    *,
    bright: bool | None = None,
    denoise: bool = False,
) -> Centrelines:
    """Trace the vessels of a cropped retina, in working pixels mapped by the 2 x 2 `linear`.

    `bright` says whether vessels are lighter than their background; with None that is found out. In
    a vessel mask they always count as dark. With `denoise`, the image is first smoothed along its
    lines. In working pixels, the field of view is 850 across.
    """
    contrast, frame = fundus.contrast_image(np.eye(2) if linear is None else linear)
    if denoise:
        contrast = denoise_along_lines(contrast)
    if fundus.drawing:
        bright = False
    lines = trace_centrelines(contrast, frame, bright, likely_dark=fundus.coloured)
    return replace(lines, fundus=fundus)


def trace_centrelines(
    contrast: np.ndarray,
    frame: WorkingFrame,
    bright: bool | None = None,
    *,
    likely_dark: bool = False,
) -> Centrelines:
    """Trace the vessels in `contrast`, an image of relative differences from the local background.

    `bright` says whether vessels are lighter than their background. With None they are taken as
    dark if `likely_dark`, and otherwise the more line-like sign wins. A flat image gives no points.
    `frame` gives the field of view, and places `contrast` in the original image. Only the longest
    and strongest pieces of line are kept, up to a number of points that grows with the field's
    area. Each point is marked with whether its piece stands out from the noise.
    """
    ridges = _measure_ridges(contrast, frame.inside)
    if ridges is None:
        no_vectors, no_values = np.empty((0, 2)), np.empty(0)
        return Centrelines(no_vectors, no_vectors, no_values, no_values, np.empty(0, bool), frame)
    if bright is None:
        bright = not likely_dark and _has_bright_vessels(contrast, ridges.relative, frame.inside)
    if bright:
        ridges = _Ridges(-ridges.smooth, -ridges.strength, -ridges.relative)

    crests = _find_crests(ridges, frame)
    columns, rows = crests[:, :2].astype(int).T
    strengths = ridges.relative[rows, columns].astype(float)
    contrasts = ridges.strength[rows, columns]
    signal_to_noise = contrasts / _noise_at(ridges.smooth, frame, rows, columns)
    pieces = _label_pieces(columns, rows, frame.inside.shape)
    excess = np.bincount(pieces, weights=signal_to_noise - _NOISE_CREST_STRENGTH)
    clear = excess[pieces] >= _MIN_CLEAR_EXCESS

    area = np.count_nonzero(frame.inside)
    budget = np.clip(clear.sum(), _USUAL_DENSITY * area, _MAX_DENSITY * area)
    kept = _select_best_pieces(pieces, strengths, budget)
    points, normals = crests[kept, 2:4], crests[kept, 4:6]
    return Centrelines(
        points, normals, strengths[kept], contrasts[kept], clear[kept], frame, bright
    )


def _measure_ridges(contrast: np.ndarray, inside: np.ndarray) -> _Ridges | None:
    """Apply the multi-scale ridge filter, or return None if the image is flat within `inside`.

    The result holds the smoothed image, its ridge strength (positive on dark lines), and that
    strength relative to its local mean. `inside` is the mask of the field of view.
    """
    # The finest blur is applied last, to the sum. It then also smooths out the artefacts of the
    # widest blur, which is made on a copy of half the size.
    finest, *wider = _SIGMAS
    smooth = contrast * np.float32(finest**_SIGMA_POWER)
    for sigma in wider:
        blurred = blur(contrast, np.sqrt(sigma**2 - finest**2), min_sigma=2.3)
        cv2.scaleAdd(blurred, sigma**_SIGMA_POWER, smooth, dst=smooth)
    smooth = blur(smooth, finest)
    strength = ridge_strength(smooth, _BLOB_PENALTY)
    sample = np.abs(strength[::3, ::3][inside[::3, ::3]])
    if not len(sample) or sample.max() < 1e-4:
        return None
    usual = masked_blur(np.abs(strength), inside, _LOCAL_MEAN_SIGMA)
    usual += np.float32(_GLOBAL_MEAN_WEIGHT * sample.mean())
    relative = np.divide(strength, usual, out=usual)
    relative *= inside
    return _Ridges(smooth, strength, relative)


def _has_bright_vessels(
    contrast: np.ndarray, relative_strength: np.ndarray, inside: np.ndarray
) -> bool:
    """Return whether vessels are lighter than their background, by the skew of the ridge strength.

    Speckle is bright and fine, so a close call is settled on a smaller copy of `contrast`.
    """
    skew = _ridge_skew(relative_strength[::2, ::2])
    if abs(skew) < _DECISIVE_SKEW:
        small = blur(contrast, sigma=1.2)[::3, ::3].copy()
        coarse = _measure_ridges(small, inside[::3, ::3].copy())
        if coarse is not None:
            skew += 2 * _ridge_skew(coarse.relative)
    return skew < 0


def _ridge_skew(relative_strength: np.ndarray) -> float:
    """Return the skew of the ridge strength, from -1 for bright vessels to 1 for dark vessels.

    A vessel's core curves twice as sharply as its flanks, so the core sets the sign.
    """
    clipped = np.clip(relative_strength, -3, 3)
    cubes = clipped * clipped * clipped
    return float(cubes.sum() / (np.abs(cubes).sum() + 1e-9))


def _find_crests(ridges: _Ridges, frame: WorkingFrame) -> np.ndarray:
    """Return the crests of the stronger dark ridges, as rows of (column, row, x, y, nx, ny).

    A crest is a point on the centre of a line. A row holds the pixel, the sub-pixel crest and its
    unit normal. Crests that run along the rim of `frame`'s field of view are left out.
    """
    sample = ridges.relative[::3, ::3][frame.inside[::3, ::3]]
    threshold = np.quantile(sample, 1 - _CANDIDATE_FRACTION)
    candidates = ridges.relative > max(threshold, 0.1)
    crests = ridge_crests(ridges.smooth, ridges.strength, candidates, _MAX_SLOPE)
    return crests.compress(~_follows_rim(crests, frame), axis=0)


def _follows_rim(crests: np.ndarray, frame: WorkingFrame) -> np.ndarray:
    """Return whether each ridge point runs along the rim of the field of view.

    `crests` has rows of (column, row, x, y, nx, ny). A point follows the rim if a short step along
    its normal (nx, ny), either way, leaves the field of view.
    """
    coordinates = crests.T[2:6].astype(np.float32, order="C")
    points, steps = coordinates[:2], _RIM_DISTANCE * coordinates[2:]
    return ~(frame.contains((points + steps).T) & frame.contains((points - steps).T))


def _noise_at(
    smooth: np.ndarray, frame: WorkingFrame, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return the noise level around each given pixel of a smooth image.

    It is the local mean of the Hessian's smaller absolute eigenvalue, which is about 0 on a line.
    """
    stride = 3
    inside = np.ascontiguousarray(frame.inside[::stride, ::stride])
    noise = masked_blur(lesser_curvature(smooth, stride), inside, _NOISE_SIGMA / stride)
    return noise[rows // stride, columns // stride] + 1e-9


def _label_pieces(columns: np.ndarray, rows: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the label of each given pixel's connected component, in an image of this `shape`."""
    is_crest = np.zeros(shape, np.uint8)
    is_crest[rows, columns] = 1
    _, labels = cv2.connectedComponents(is_crest)
    return labels[rows, columns]


def _select_best_pieces(pieces: np.ndarray, strengths: np.ndarray, budget: float) -> np.ndarray:
    """Return the indices of the crest points that lie on the longest and strongest pieces.

    `pieces` gives the label of the connected piece of centreline on which each point lies. Whole
    pieces are taken, best first, until there are `budget` points. Very short pieces are never
    taken.
    """
    lengths = np.bincount(pieces)
    scores = np.bincount(pieces, weights=strengths) / (lengths + 2 * _MIN_PIECE_LENGTH)
    ranked = np.argsort(-scores, kind="stable")
    ranked = ranked[lengths[ranked] >= _MIN_PIECE_LENGTH]
    points_before = np.full(len(lengths), np.inf)
    points_before[ranked] = np.cumsum(lengths[ranked]) - lengths[ranked]
    return np.flatnonzero(points_before[pieces] < budget)
