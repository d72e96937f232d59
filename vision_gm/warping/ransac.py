"""RANSAC for a similarity (Fischler and Bolles, 1981). Points are complex numbers, x + iy.

Each match is paired with the next few that suit it, in place of random draws, so a result repeats.
"""

import numpy as np

from vision_gm.compiled import vector_kernel
from vision_gm.warping.similarity import fit_similarity

_MAX_TURN = np.sin(np.radians(25))  # between a match's two lines, once aligned
_SPANS = (25.0, 350.0)  # between the two matches that propose a similarity
_PROPOSALS_EACH = 8


def ransac(
    moving: np.ndarray,
    fixed: np.ndarray,
    rotations: np.ndarray,
    *,
    max_scale: float,
    tolerance: float,
) -> np.ndarray:
    """Which matches agree on one similarity. That through each likely pair of them is tried.

    `rotations` are the unit turns that take each match's moving line to its fixed one, up to sign.
    The scale lies between 1 / `max_scale` and `max_scale`.
    """
    turn, shift = _best_proposal(moving, fixed, rotations, 1 / max_scale, max_scale, tolerance)
    inliers = np.zeros(len(moving), bool)
    for _ in range(3 if turn else 0):
        aligned = np.abs((rotations * np.conj(turn)).imag) < _MAX_TURN * abs(turn)
        inliers = aligned & (np.abs(turn * moving + shift - fixed) < tolerance)
        if inliers.sum() < 3:
            break
        turn, shift = fit_similarity(moving[inliers], fixed[inliers])
    return inliers


@vector_kernel
def _best_proposal(
    moving: np.ndarray,
    fixed: np.ndarray,
    rotations: np.ndarray,
    low: float,
    high: float,
    tolerance: float,
) -> tuple[complex, complex]:
    n = len(moving)
    best, best_turn, best_shift = 0.0, 0j, 0j
    for i in range(n):
        proposals = 0
        for k in range(i + 1, i + n):
            j = k - n if k >= n else k
            span, image = moving[j] - moving[i], fixed[j] - fixed[i]
            squared = span.real**2 + span.imag**2
            if not _SPANS[0] ** 2 < squared < _SPANS[1] ** 2:
                continue
            turn = image * np.conj(span) * (1 / squared)
            scale = np.sqrt(turn.real**2 + turn.imag**2)
            back, limit = np.conj(turn), _MAX_TURN * scale
            if not low < scale < high:
                continue
            if max(abs((rotations[i] * back).imag), abs((rotations[j] * back).imag)) > limit:
                continue
            shift, support = fixed[i] - turn * moving[i], 0.0
            for p in range(n):
                miss = turn * moving[p] + shift - fixed[p]
                closeness = max(1 - (miss.real**2 + miss.imag**2) / (2 * tolerance**2), 0.0)
                support += closeness * (abs((rotations[p] * back).imag) < limit)
            if support > best:
                best, best_turn, best_shift = support, turn, shift
            proposals += 1
            if proposals == _PROPOSALS_EACH:
                break
    return best_turn, best_shift
