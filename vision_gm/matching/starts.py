"""Starting points for the iterative solvers."""

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.matching.assignment import FORBIDDEN
from vision_gm.matching.shortlist import allowed_pairs

_BALANCING_PASSES = 10  # as in FAQ, section 4.7


@kernel
def balance(soft: np.ndarray) -> np.ndarray:
    """Scale a non-negative matrix, in place, towards a soft assignment of the smaller side."""
    n, m = soft.shape
    for _ in range(_BALANCING_PASSES):
        totals, error = np.zeros(m), 0.0
        for i in range(n):
            total = 0.0
            for j in range(m):
                total += soft[i, j]
            factor = 1 / max(total, 1e-300 if n <= m else 1.0)
            for j in range(m):
                soft[i, j] *= factor
                totals[j] += soft[i, j]
        for j in range(m):
            totals[j] = 1 / max(totals[j], 1e-300 if m <= n else 1.0)
            error = max(error, abs(totals[j] - 1))
        if error < 1e-9:
            break
        for i in range(n):
            for j in range(m):
                soft[i, j] *= totals[j]
    return soft


@kernel
def flat_start(linear: np.ndarray) -> np.ndarray:
    """The barycentre of the allowed assignments, or near it where pairs are forbidden."""
    n, m = linear.shape
    if linear.max() < FORBIDDEN:
        return np.full((n, m), 1 / max(n, m))
    pairs, mass = allowed_pairs(linear), np.zeros((n, m))
    shares = np.ones(len(pairs.rows))
    columns, totals, factors = pairs.columns.view(np.uint64), np.empty(m), np.ones(m)
    for _ in range(_BALANCING_PASSES):
        totals[:] = 0
        for i in range(n):
            total = 0.0
            for c in range(pairs.first[i], pairs.first[i + 1]):
                shares[c] *= factors[columns[c]]
                total += shares[c]
            factor = 1 / max(total, 1e-300 if n <= m else 1.0)
            for c in range(pairs.first[i], pairs.first[i + 1]):
                shares[c] *= factor
                totals[columns[c]] += shares[c]
        for j in range(m):
            factors[j] = 1 / max(totals[j], 1e-300 if m <= n else 1.0)
    for c in range(len(shares)):
        mass[pairs.rows[c], pairs.columns[c]] = shares[c] * factors[columns[c]]
    return mass


def random_start(linear: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Halfway from the barycentre to a random soft assignment."""
    return (flat_start(linear) + balance(rng.random(linear.shape) * (linear < FORBIDDEN))) / 2
