"""Least-squares similarity transforms, and the conversion of points to complex numbers.

With a point written as z = x + iy, a similarity is ``scaled_rotation * z + shift``. The argument of
the complex factor is the angle of rotation, and its modulus is the scale.
"""

import numpy as np

# Points whose width is below this fraction of their length count as lying on one line.
_COLLINEAR_RATIO = 0.08


def as_complex(points: np.ndarray) -> np.ndarray:
    """Return (n, 2) points as n complex numbers, x + iy."""
    return np.array(points, float, order="C").view(complex)[:, 0]


def as_rows(points: np.ndarray) -> np.ndarray:
    """Return n complex numbers, x + iy, as an (n, 2) array of points."""
    return np.ascontiguousarray(points, complex).view(float).reshape(-1, 2)


def fit_similarity(moving: np.ndarray, fixed: np.ndarray) -> tuple[complex, complex]:
    """Return the scaled rotation and the shift that best map complex `moving` points to `fixed`.

    The fit is by least squares. If the moving points coincide, the result is a pure shift.
    """
    centred = moving - moving.mean()
    spread = np.vdot(centred, centred).real
    scaled_rotation = np.vdot(centred, fixed) / spread if spread > 1e-12 else 1.0
    return complex(scaled_rotation), complex(fixed.mean() - scaled_rotation * moving.mean())


def best_linear_map(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the 2 x 2 linear part of the least-squares affine map between two (n, 2) point sets.

    The matrix acts on column vectors. Points that lie nearly on one line say nothing about the
    direction across that line, so in that direction the best similarity is followed.
    """
    factor, _ = fit_similarity(as_complex(source), as_complex(target))
    similarity = np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])
    source, target = source - source.mean(axis=0), target - target.mean(axis=0)
    residuals = target - source @ similarity.T
    correction, *_ = np.linalg.lstsq(source, residuals, rcond=_COLLINEAR_RATIO)
    return similarity + correction.T


def largest_stretch(linear: np.ndarray) -> float:
    """Return how far a 2 x 2 matrix is from keeping lengths, as a factor of at least 1.

    That is the greatest of its magnification, its reduction, and the ratio of its singular values.
    """
    longest, shortest = np.linalg.svd(linear, compute_uv=False).clip(1e-9)
    return float(max(longest, 1 / shortest, longest / shortest))
