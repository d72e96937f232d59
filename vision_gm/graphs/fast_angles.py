"""Approximate the angle of a vector in turns (1 is 360 degrees), for use inside compiled loops.

The C library's `atan2` keeps a loop from being vectorised, and these polynomials do not. Shape
contexts need the precise version. The character score bins directions softly, and uses the coarse
version.
"""

import numpy as np

from vision_gm.compiled import vector_kernel


@vector_kernel
def angle_in_turns(x: float, y: float) -> float:
    """Return the angle of a nonzero vector, from -0.5 to 0.5 turns, to within 1e-8."""
    t = min(abs(x), abs(y)) / max(abs(x), abs(y))
    t /= 1 + np.sqrt(1 + t * t)  # the tangent of half the angle
    u = t * t
    tail = 1 / 7 - u * (1 / 9 - u * (1 / 11 - u * (1 / 13 - u / 17)))
    return _unfold_octant(t * (1 - u * (1 / 3 - u * (1 / 5 - u * tail))) / np.pi, x, y)


@vector_kernel
def coarse_angle_in_turns(x: float, y: float) -> float:
    """Return the angle of a vector, from -0.5 to 0.5 turns, to within a quarter of a degree."""
    tangent = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + 1e-30)
    return _unfold_octant(tangent * (0.125 + 0.04345 * (1 - tangent)), x, y)


@vector_kernel
def _unfold_octant(turns: float, x: float, y: float) -> float:
    """Return the angle of (x, y), given its angle to the nearest axis (0 to 1/8 of a turn)."""
    turns = 0.25 - turns if abs(y) > abs(x) else turns
    turns = 0.5 - turns if x < 0 else turns
    return -turns if y < 0 else turns
