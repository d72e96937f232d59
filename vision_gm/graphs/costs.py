"""Compute the label costs C, which are the distances between two graphs' shape contexts.

`match` takes the resulting matrix as its `cost`. The classifier calls `chi_squared` directly.
"""

from typing import Any

import numpy as np

from vision_gm.checks import as_choice, as_floats, as_numbers, require_finite
from vision_gm.compiled import vector_kernel
from vision_gm.errors import InputError


def label_costs(a: Any, b: Any, *, metric: str = "hellinger", visible: Any = None) -> np.ndarray:
    """Return the distance from each histogram of `a` to each histogram of `b`.

    The result has shape (n, m), and lies in [0, 1] for rows that sum to 1.

    Parameters
    ----------
    a, b : (n, bins) and (m, bins) arrays
        From `shape_context`, or two graphs' `labels`. Single precision is kept if both have it.
    metric : {"hellinger", "chi2"}
        Chi-squared is the classic choice; Hellinger is one matrix product.
    visible : (n, k) array, optional
        For each histogram of `a`, a weight from 0 to 1 for each of k equal blocks of consecutive
        bins. The histograms of `b` get these weights and are scaled to sum to 1, so that what lies
        outside the image of `a` does not count as missing. Only the Hellinger metric supports this.

    Examples
    --------
    >>> label_costs([[1, 0]], [[1, 0], [0, 1]]).tolist()
    [[0.0, 1.0]]
    """
    a, b = _as_histograms(a, "a"), _as_histograms(b, "b")
    if a.ndim != 2 or b.ndim != 2 or a.shape[1] != b.shape[1]:
        raise InputError(f"a and b must be rows of equal length, not {a.shape} and {b.shape}")
    if as_choice(metric, "metric", ("hellinger", "chi2")) == "chi2":
        if visible is not None:
            raise InputError("visible needs the metric 'hellinger'")
        return chi_squared(a.astype(np.float64), b.astype(np.float64))
    if visible is None:
        # The squared distance is (sum a + sum b) / 2 - sqrt(a) . sqrt(b). The sums enter the matrix
        # product as two more columns.
        left = np.column_stack([-np.sqrt(a), a.sum(axis=1) / 2, np.ones(len(a), a.dtype)])
        right = np.column_stack([np.sqrt(b), np.ones(len(b), b.dtype), b.sum(axis=1) / 2])
        squared = left @ right.T
    else:
        squared = _visible_bhattacharyya(a, b, _as_histograms(visible, "visible"))
        np.subtract(1, squared, out=squared)
    return np.sqrt(np.maximum(squared, 0, out=squared), out=squared)


def _as_histograms(value: Any, name: str) -> np.ndarray:
    """Return `value` as finite, non-negative floats, or raise an error that names the argument."""
    array = as_numbers(value, name)
    if array.dtype != np.float32:
        array = as_floats(array, name)
    require_finite(array, name)
    if (array < 0).any():
        raise InputError(f"{name} must be histograms, with no negative entry")
    return array


def _visible_bhattacharyya(a: np.ndarray, b: np.ndarray, visible: np.ndarray) -> np.ndarray:
    """Return the Bhattacharyya coefficient of each histogram of `a` with each histogram of `b`.

    For each row of `a`, the histograms of `b` are first weighted by that row of `visible`, which
    has one weight for each block of consecutive bins, and are scaled to sum to 1.
    """
    n_blocks = visible.shape[1] if visible.ndim == 2 else 0
    if not n_blocks or len(visible) != len(a) or a.shape[1] % n_blocks:
        raise InputError(
            f"visible must have {len(a)} rows, and a number of columns that divides "
            f"{a.shape[1]}; not the shape {visible.shape}"
        )
    block_length = a.shape[1] // n_blocks
    overlap = np.sqrt(a * visible.repeat(block_length, axis=1)) @ np.sqrt(b).T
    block_sums = b.reshape(len(b), n_blocks, block_length) @ np.ones(block_length, b.dtype)
    masses = visible @ (block_sums + 1e-10).T
    overlap /= np.sqrt(masses + np.finfo(masses.dtype).tiny)
    return overlap


@vector_kernel
def chi_squared(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the chi-squared distance from each histogram (row) of `a` to each one of `b`."""
    out = np.empty((len(a), len(b)))
    tiny = np.float32(1e-20)
    for i in range(len(a)):
        for j in range(len(b)):
            total = np.float32(0)
            for k in range(a.shape[1]):
                total += (a[i, k] - b[j, k]) ** 2 / (a[i, k] + b[j, k] + tiny)
            out[i, j] = total / 2
    return out
