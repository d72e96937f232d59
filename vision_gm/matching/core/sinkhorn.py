"""Scale the rows and columns of a soft assignment to sum to 1, by Sinkhorn's normalisation.

`balance` makes the solvers' starts. `softassign` is the inner step of graduated assignment (Gold
and Rangarajan), which has slack entries for unmatched nodes.
"""

import numpy as np

from vision_gm.compiled import kernel, vector_kernel
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.core.pair_list import PairList
from vision_gm.matching.core.terms import Entries

_BALANCING_PASSES = 10  # the number in the FAQ paper, section 4.7
_LOWEST_EXPONENT = -60.0  # This keeps every sum positive and clear of subnormal numbers.


@kernel
def balance(pairs: PairList, mass: np.ndarray) -> None:
    """Scale the `mass` of each allowed pair in place, towards a soft assignment.

    This is Sinkhorn's normalisation, and a pair's mass is its entry in the soft assignment. The
    sums of the smaller graph's nodes tend to 1, and those of the larger graph's to at most 1. The
    number of passes is fixed, so those sums are only approximate.
    """
    n, m = len(pairs.first) - 1, pairs.n_columns
    columns = pairs.columns
    totals, factors = np.empty(m), np.empty(m)  # each column's sum and scale factor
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
    """Set x.mass to exp(exponent), normalised along rows and columns in at most `passes` passes.

    x.mass holds the entries of a sparse soft assignment. Row i owns entries first[i] to first[i +
    1]. With `row_slack` or `column_slack`, each row or column has an extra entry that holds the
    mass of staying unmatched. `potential` holds the logarithms of the column factors, and is
    updated in place: it warm-starts the next call and, with each row's peak, keeps exp from
    overflowing.
    """
    n, m = len(first) - 1, len(potential)
    columns, mass = x.columns, x.mass
    row_slack_mass, row_factor = np.empty(n), np.empty(n)
    for i in range(n):
        peak = 0.0 if row_slack else -FORBIDDEN
        for c in range(first[i], first[i + 1]):
            mass[c] = exponent[c] + potential[np.uint64(columns[c])]
            peak = max(peak, mass[c])
        for c in range(first[i], first[i + 1]):
            mass[c] = np.exp(max(mass[c] - peak, _LOWEST_EXPONENT))
        row_slack_mass[i] = np.exp(max(-peak if row_slack else -FORBIDDEN, _LOWEST_EXPONENT))

    column_factor, column_sum, column_slack_mass = np.empty(m), np.empty(m), np.empty(m)
    for j in range(m):
        column_factor[j] = 1
        column_slack_mass[j] = np.exp(
            max(potential[j] if column_slack else -FORBIDDEN, _LOWEST_EXPONENT)
        )
    for _ in range(passes):
        for j in range(m):
            column_sum[j] = column_slack_mass[j]
        for i in range(n):
            row_sum = row_slack_mass[i]
            if len(mass) == n * m:  # With every pair allowed, the loops need no gather.
                base = np.uint64(i * m)
                for j in range(np.uint64(m)):
                    row_sum += mass[base + np.uint64(j)] * column_factor[j]
                factor = row_factor[i] = 1 / row_sum
                for j in range(np.uint64(m)):
                    column_sum[j] += mass[base + np.uint64(j)] * factor
                continue
            for c in range(first[i], first[i + 1]):
                row_sum += mass[c] * column_factor[np.uint64(columns[c])]
            factor = row_factor[i] = 1 / row_sum
            for c in range(first[i], first[i + 1]):
                column_sum[np.uint64(columns[c])] += mass[c] * factor
        error = 0.0
        for j in range(m):
            error += abs(column_sum[j] * column_factor[j] - 1)
            column_factor[j] = min(1 / column_sum[j], 1e100)
        if error < 1e-3 * m:
            break

    for c in range(len(mass)):
        mass[c] *= row_factor[x.rows[c]] * column_factor[np.uint64(columns[c])]
    for j in range(m):
        potential[j] += np.log(column_factor[j])
