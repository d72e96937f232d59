"""RANSAC for a similarity (Fischler and Bolles, 1981), which finds the inliers among matched nodes.

Registration calls it between graph matching and ICP. Points are complex numbers, x + iy, in working
pixels. In place of random draws, each match is paired with the next few matches that suit it, so
the result is repeatable.
"""

import numpy as np

from vision_gm.compiled import vector_kernel
from vision_gm.similarity import fit_similarity

# The sine of the largest angle between the vessel directions at an inlier's two points, once the
# images are aligned.
_MAX_SINE = np.sin(np.radians(25))
# The range of the distance, in px, between the two moving points that define a hypothesis.
_MIN_SPAN, _MAX_SPAN = 25.0, 350.0
_HYPOTHESES_PER_MATCH = 8
_REFITS = 3


def ransac(
    moving: np.ndarray,
    fixed: np.ndarray,
    rotations: np.ndarray,
    *,
    max_scale: float,
    tolerance: float,
) -> np.ndarray:
    """Return a boolean mask of the matches that agree with the best-supported similarity.

    `moving` and `fixed` are the matches' points, as complex numbers. `rotations` are the unit
    complex numbers that rotate each match's moving vessel direction onto its fixed one, up to sign.
    An inlier agrees in direction, and in position to within `tolerance` px. Only scales between 1 /
    `max_scale` and `max_scale` are tried. The similarity is refitted to its inliers a few times. If
    no two matches give a similarity, the mask is all False.
    """
    factor, shift = _best_hypothesis(moving, fixed, rotations, 1 / max_scale, max_scale, tolerance)
    inliers = np.zeros(len(moving), bool)
    if factor == 0:
        return inliers
    for _ in range(_REFITS):
        aligned = np.abs((rotations * np.conj(factor)).imag) < _MAX_SINE * abs(factor)
        inliers = aligned & (np.abs(factor * moving + shift - fixed) < tolerance)
        if inliers.sum() < 3:
            break
        factor, shift = fit_similarity(moving[inliers], fixed[inliers])
    return inliers


@vector_kernel
def _best_hypothesis(
    moving: np.ndarray,
    fixed: np.ndarray,
    rotations: np.ndarray,
    min_scale: float,
    max_scale: float,
    tolerance: float,
) -> tuple[complex, complex]:
    """Return the similarity through two matches that has the most support from all matches.

    It is ``factor * z + shift``, given as (factor, shift). Both are 0 if no pair of matches suits.
    A match gives support if its direction agrees, and gives the more the smaller its residual is.
    `moving` and `fixed` are the matches' complex points, and `rotations` turn each moving vessel
    direction onto its fixed one. The support vanishes at sqrt(2) `tolerance` px. Only scales
    between `min_scale` and `max_scale` are tried. Each match is paired with only the next few that
    lie at a suitable distance and agree in direction.
    """
    n = len(moving)
    best_support, best_factor, best_shift = 0.0, 0j, 0j
    for i in range(n):
        hypotheses = 0
        for k in range(i + 1, i + n):
            j = k - n if k >= n else k
            moving_span, fixed_span = moving[j] - moving[i], fixed[j] - fixed[i]
            squared = moving_span.real**2 + moving_span.imag**2
            if not _MIN_SPAN**2 < squared < _MAX_SPAN**2:
                continue
            factor = fixed_span * np.conj(moving_span) * (1 / squared)
            scale = np.sqrt(factor.real**2 + factor.imag**2)
            # The imaginary part of `rotation * back` is the scale times the sine of the angle by
            # which a match's vessel directions would differ.
            back, limit = np.conj(factor), _MAX_SINE * scale
            if not min_scale < scale < max_scale:
                continue
            if max(abs((rotations[i] * back).imag), abs((rotations[j] * back).imag)) > limit:
                continue
            shift, support = fixed[i] - factor * moving[i], 0.0
            for p in range(n):
                error = factor * moving[p] + shift - fixed[p]
                closeness = max(1 - (error.real**2 + error.imag**2) / (2 * tolerance**2), 0.0)
                # A product in place of a branch lets this loop vectorise.
                support += closeness * (abs((rotations[p] * back).imag) < limit)
            if support > best_support:
                best_support, best_factor, best_shift = support, factor, shift
            hypotheses += 1
            if hypotheses == _HYPOTHESES_PER_MATCH:
                break
    return best_factor, best_shift
