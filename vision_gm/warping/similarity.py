"""Points as complex numbers, x + iy, on which a similarity is ``turn * z + shift``."""

import numpy as np


def as_complex(points: np.ndarray) -> np.ndarray:
    return np.array(points, float, order="C").view(complex)[:, 0]


def as_rows(points: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(points, complex).view(float).reshape(-1, 2)


def fit_similarity(moving: np.ndarray, fixed: np.ndarray) -> tuple[complex, complex]:
    """The least-squares turn and shift; a pure shift where the moving points coincide."""
    centred = moving - moving.mean()
    spread = np.vdot(centred, centred).real
    turn = np.vdot(centred, fixed) / spread if spread > 1e-12 else 1.0
    return complex(turn), complex(fixed.mean() - turn * moving.mean())
