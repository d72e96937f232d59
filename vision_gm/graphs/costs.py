"""Label costs C: distances between shape contexts."""

from typing import Any

import numpy as np

from vision_gm.checks import as_choice, as_floats
from vision_gm.compiled import vector_kernel
from vision_gm.errors import InputError


def label_costs(a: Any, b: Any, *, metric: str = "hellinger") -> np.ndarray:
    """The distance from each histogram of `a` to each of `b`, in [0, 1] for rows that sum to 1.

    Parameters
    ----------
    a, b : (n, bins) and (m, bins) arrays
        From `shape_context`.
    metric : {"hellinger", "chi2"}
        Chi-squared is the classic choice; Hellinger is one matrix product.

    Examples
    --------
    >>> label_costs([[1, 0]], [[1, 0], [0, 1]]).tolist()
    [[0.0, 1.0]]
    """
    a, b = as_floats(a, "a"), as_floats(b, "b")
    if a.ndim != 2 or b.ndim != 2 or a.shape[1] != b.shape[1]:
        raise InputError(f"a and b must be rows of equal length, not {a.shape} and {b.shape}")
    if (a < 0).any() or (b < 0).any():
        raise InputError("a and b must be histograms, with no negative entry")
    if as_choice(metric, "metric", ("hellinger", "chi2")) == "chi2":
        return chi_squared(a, b)
    squared = (a.sum(1)[:, None] + b.sum(1)) / 2 - np.sqrt(a) @ np.sqrt(b).T
    return np.sqrt(squared.clip(0))


@vector_kernel
def chi_squared(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    out = np.empty((len(a), len(b)))
    tiny = np.float32(1e-20)
    for i in range(len(a)):
        for j in range(len(b)):
            total = np.float32(0)
            for k in range(a.shape[1]):
                total += (a[i, k] - b[j, k]) ** 2 / (a[i, k] + b[j, k] + tiny)
            out[i, j] = total / 2
    return out
