"""Sinkhorn's normalisation, with slack for unmatched nodes (Gold and Rangarajan's softassign)."""

import numpy as np

from vision_gm.compiled import vector_kernel
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.core.terms import Entries

_LOWEST_EXPONENT = -60.0  # keeps every sum positive and clear of subnormal numbers


@vector_kernel
def softassign(
    x: Entries,
    first: np.ndarray,
    exponent: np.ndarray,
    potential: np.ndarray,
    row_slack: bool,
    column_slack: bool,
    passes: int,
) -> None:
    """Set x.mass to exp(exponent), normalised along rows and columns with their slack entries.

    Row i owns entries first[i] to first[i + 1]. `potential` holds the logarithms of the column
    factors: it warm-starts the next call and, with each row's peak, keeps exp from overflowing.
    """
    n, m = len(first) - 1, len(potential)
    columns, mass = x.columns, x.mass
    slack, row_factor = np.empty(n), np.empty(n)
    for i in range(n):
        peak = 0.0 if row_slack else -FORBIDDEN
        for c in range(first[i], first[i + 1]):
            mass[c] = exponent[c] + potential[np.uint64(columns[c])]
            peak = max(peak, mass[c])
        for c in range(first[i], first[i + 1]):
            mass[c] = np.exp(max(mass[c] - peak, _LOWEST_EXPONENT))
        slack[i] = np.exp(max(-peak if row_slack else -FORBIDDEN, _LOWEST_EXPONENT))
    column_factor, total, spare = np.empty(m), np.empty(m), np.empty(m)
    for j in range(m):
        column_factor[j] = 1
        spare[j] = np.exp(max(potential[j] if column_slack else -FORBIDDEN, _LOWEST_EXPONENT))
    for _ in range(passes):
        for j in range(m):
            total[j] = spare[j]
        for i in range(n):
            row_sum = slack[i]
            if len(mass) == n * m:  # With every pair allowed, the loops need no gather.
                base = np.uint64(i * m)
                for j in range(np.uint64(m)):
                    row_sum += mass[base + np.uint64(j)] * column_factor[j]
                factor = row_factor[i] = 1 / row_sum
                for j in range(np.uint64(m)):
                    total[j] += mass[base + np.uint64(j)] * factor
                continue
            for c in range(first[i], first[i + 1]):
                row_sum += mass[c] * column_factor[np.uint64(columns[c])]
            factor = row_factor[i] = 1 / row_sum
            for c in range(first[i], first[i + 1]):
                total[np.uint64(columns[c])] += mass[c] * factor
        error = 0.0
        for j in range(m):
            error += abs(total[j] * column_factor[j] - 1)
            column_factor[j] = min(1 / total[j], 1e100)
        if error < 1e-3 * m:
            break
    for c in range(len(mass)):
        mass[c] *= row_factor[x.rows[c]] * column_factor[np.uint64(columns[c])]
    for j in range(m):
        potential[j] += np.log(column_factor[j])
