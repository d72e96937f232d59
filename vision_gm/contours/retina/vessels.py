"""Vessel centrelines with sub-pixel positions and directions."""

from dataclasses import dataclass

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.frame import Frame
from vision_gm.contours.intensity import blur, masked_blur
from vision_gm.contours.retina.ridges import lesser_curvature, ridge_crests, ridge_strength


@dataclass(frozen=True)
class TracingSettings:
    """Lengths are working pixels."""

    sigmas: tuple[float, ...] = (1.4, 2.5, 5.0)
    sigma_power: float = 1.5  # each scale's Hessian is weighted by sigma to this power
    blob_penalty: float = 0.5
    levelling_sigma: float = 30.0  # strength is judged against its mean over this distance
    levelling_floor: float = 0.3  # plus this share of its mean over the whole image
    clear_skew: float = 0.25  # of the ridge strength; less leaves the polarity in doubt
    candidate_share: float = 0.3  # of the field of view, searched for crests
    max_slope: float = 3.0
    rim_reach: float = 9.0  # a crest this near the rim, and along it, is the rim's shadow
    min_length: int = 12  # of a piece of centreline
    noise_sigma: float = 24.0  # over which the noise is measured
    noise_crest: float = 3.0  # what the crests of noise reach, in its mean lesser curvature
    significance: float = 40.0  # by which a piece must exceed that, summed along it
    density: float = 0.035  # centreline points kept, for each pixel of the field of view
    clear_density: float = 0.07  # the same, where so many are clear, as in a capillary mesh


TRACING = TracingSettings()


def trace_centrelines(
    contrast: np.ndarray,
    frame: Frame,
    bright: bool | None = None,
    *,
    likely_dark: bool = False,
    settings: TracingSettings = TRACING,
) -> Centrelines:
    """Find the vessels' crests.

    Unless `bright` is given or they are `likely_dark`, the more line-like sign wins.
    """
    smooth, signed, levelled = _ridges(contrast, frame.inside, settings)
    if levelled is None:
        nowhere, nothing = np.empty((0, 2)), np.empty(0)
        return Centrelines(nowhere, nowhere, nothing, nothing, np.empty(0, bool), frame)
    if bright is None:
        bright = not likely_dark and _is_bright(contrast, levelled, frame.inside, settings)
    if bright:
        smooth, signed, levelled = -smooth, -signed, -levelled
    threshold = np.quantile(
        levelled[::3, ::3][frame.inside[::3, ::3]], 1 - settings.candidate_share
    )
    candidates = levelled > max(threshold, 0.1)
    crests = ridge_crests(smooth, signed, candidates, settings.max_slope)
    crests = crests.compress(~_follows_rim(crests, frame, settings.rim_reach), axis=0)
    columns, rows = crests[:, :2].astype(int).T
    strengths = levelled[rows, columns].astype(float)
    contrasts = signed[rows, columns]
    clarities = contrasts / _noise_at(smooth, frame, rows, columns, settings)
    pieces = _pieces(columns, rows, frame.inside.shape)
    clear = np.bincount(pieces, clarities - settings.noise_crest)[pieces] >= settings.significance
    area = np.count_nonzero(frame.inside)
    budget = np.clip(clear.sum(), settings.density * area, settings.clear_density * area)
    kept = _best_pieces(pieces, strengths, budget, settings)
    points, normals = crests[kept, 2:4], crests[kept, 4:6]
    return Centrelines(
        points, normals, strengths[kept], contrasts[kept], clear[kept], frame, bright
    )


def _ridges(
    contrast: np.ndarray, inside: np.ndarray, settings: TracingSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The smoothed image, its ridge strength, and if it is not flat, that against its mean."""
    # The finest blur comes last, where it also hides that the widest was made at half the size.
    finest, *wider = settings.sigmas
    smooth = contrast * np.float32(finest**settings.sigma_power)
    for sigma in wider:
        rest = blur(contrast, np.sqrt(sigma**2 - finest**2), least=2.3)
        cv2.scaleAdd(rest, sigma**settings.sigma_power, smooth, smooth)
    smooth = blur(smooth, finest)
    signed = ridge_strength(smooth, settings.blob_penalty)
    sample = np.abs(signed[::3, ::3][inside[::3, ::3]])
    if not len(sample) or sample.max() < 1e-4:
        return smooth, signed, None
    level = masked_blur(np.abs(signed), inside, settings.levelling_sigma)
    level += np.float32(settings.levelling_floor * sample.mean())
    levelled = np.divide(signed, level, out=level)
    levelled *= inside
    return smooth, signed, levelled


def _is_bright(
    contrast: np.ndarray, levelled: np.ndarray, inside: np.ndarray, settings: TracingSettings
) -> bool:
    """Speckle is bright and fine, so a close call is settled on a smaller copy."""
    skew = _skew(levelled[::2, ::2])
    if abs(skew) < settings.clear_skew:
        small = blur(contrast, 1.2)[::3, ::3].copy(), inside[::3, ::3].copy()
        coarse = _ridges(*small, settings)[2]
        skew += 0 if coarse is None else 2 * _skew(coarse)
    return skew < 0


def _noise_at(
    smooth: np.ndarray,
    frame: Frame,
    rows: np.ndarray,
    columns: np.ndarray,
    settings: TracingSettings,
) -> np.ndarray:
    inside = np.ascontiguousarray(frame.inside[::3, ::3])
    noise = masked_blur(lesser_curvature(smooth, 3), inside, settings.noise_sigma / 3)
    return noise[rows // 3, columns // 3] + 1e-9


def _skew(levelled: np.ndarray) -> float:
    """In [-1, 1]. A vessel's core curves twice as sharply as its flanks, so it sets the sign."""
    clipped = np.clip(levelled, -3, 3)
    cubes = clipped * clipped * clipped
    return float(cubes.sum() / (np.abs(cubes).sum() + 1e-9))


def _follows_rim(crests: np.ndarray, frame: Frame, reach: float) -> np.ndarray:
    rows = crests.T[2:6].astype(np.float32, order="C")
    points, across = rows[:2], reach * rows[2:]
    return ~(frame.contains((points + across).T) & frame.contains((points - across).T))


def _pieces(columns: np.ndarray, rows: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A number for each crest pixel, which those that touch share."""
    crest = np.zeros(shape, np.uint8)
    crest[rows, columns] = 1
    return cv2.connectedComponents(crest)[1][rows, columns]


def _best_pieces(
    pieces: np.ndarray, strengths: np.ndarray, budget: float, settings: TracingSettings
) -> np.ndarray:
    """The points of the long and strong pieces of crest, up to `budget` of them."""
    lengths = np.bincount(pieces)
    merit = np.bincount(pieces, strengths) / (lengths + 2 * settings.min_length)
    best = np.argsort(-merit, kind="stable")
    best = best[lengths[best] >= settings.min_length]
    before = np.full(len(lengths), np.inf)
    before[best] = np.cumsum(lengths[best]) - lengths[best]
    return np.flatnonzero(before[pieces] < budget)
