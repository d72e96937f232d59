"""Starting points for the iterative solvers."""

import numpy as np

from vision_gm.compiled import kernel
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.core.shortlist import Shortlist, allowed_pairs, spread

_BALANCING_PASSES = 10  # as in FAQ, section 4.7
_FAINT = 1e-9  # on every allowed pair, so that a start cut by seeds or costs can still be balanced


@kernel
def balance(pairs: Shortlist, mass: np.ndarray) -> None:
    """Scale the pairs' mass towards a soft assignment of the smaller side."""
    n, m = len(pairs.first) - 1, pairs.n_columns
    columns, totals, factors = pairs.columns, np.empty(m), np.empty(m)
    for j in range(m):
        factors[j] = 1
    for _ in range(_BALANCING_PASSES):
        for j in range(m):
            totals[j] = 0
        for i in range(n):
            total = 0.0
            for c in range(pairs.first[i], pairs.first[i + 1]):
                mass[c] *= factors[np.uint64(columns[c])]
                total += mass[c]
            factor = 1 / max(total, 1e-300 if n <= m else 1.0)
            for c in range(pairs.first[i], pairs.first[i + 1]):
                mass[c] *= factor
                totals[np.uint64(columns[c])] += mass[c]
        for j in range(m):
            factors[j] = 1 / max(totals[j], 1e-300 if m <= n else 1.0)
    for c in range(len(mass)):
        mass[c] *= factors[np.uint64(columns[c])]


def flat_start(linear: np.ndarray) -> np.ndarray:
    """The barycentre of the allowed assignments, or near it where pairs are forbidden."""
    if linear.max() < FORBIDDEN:
        return np.full(linear.shape, 1 / max(linear.shape))
    pairs = allowed_pairs(linear)
    balance(pairs, mass := np.ones(len(pairs.rows)))
    return spread(pairs, mass)


def start_near(soft: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """The allowed soft assignment that is nearest to `soft`."""
    pairs = allowed_pairs(linear)
    balance(pairs, mass := soft[pairs.rows, pairs.columns] + _FAINT / max(linear.shape))
    return spread(pairs, mass)


def random_start(linear: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Halfway from the barycentre to a random soft assignment."""
    return (flat_start(linear) + start_near(rng.random(linear.shape), linear)) / 2
