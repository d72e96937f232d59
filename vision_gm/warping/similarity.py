"""Points as complex numbers, x + iy, on which a similarity is ``turn * z + shift``."""

import numpy as np

_COLLINEAR = 0.08  # points narrower than this share of their length show no stretch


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


def best_linear_map(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Of the best affine map; of the best similarity, across points that lie on one line."""
    turn, _ = fit_similarity(as_complex(source), as_complex(target))
    similarity = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])
    source, target = source - source.mean(axis=0), target - target.mean(axis=0)
    rest = np.linalg.lstsq(source, target - source @ similarity.T, _COLLINEAR)[0]
    return similarity + rest.T


def stretch_of(linear: np.ndarray) -> float:
    """The largest factor by which it changes a length, or the ratio of two."""
    longest, shortest = np.linalg.svd(linear, compute_uv=False).clip(1e-9)
    return float(max(longest, 1 / shortest, longest / shortest))
