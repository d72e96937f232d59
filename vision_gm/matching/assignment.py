"""Linear assignment by shortest augmenting paths, warm-started from earlier column prices.

Successive Frank-Wolfe gradients are alike, so the last solve's dual variables leave few rows to
augment. The method is Jonker and Volgenant's (Computing 38, 1987).
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel, vector_kernel

FORBIDDEN = 1e30
"""Stands for an infinite cost inside the solvers, where 0 * inf would be NaN."""

_FAR = 1e100


class Auction(NamedTuple):
    """A square assignment problem, and what its last solve left behind."""

    cost: np.ndarray
    price: np.ndarray
    column_of: np.ndarray


@kernel
def new_auction(n: int, m: int) -> Auction:
    """Room for an n x m problem, padded to a square with dummy nodes of zero cost."""
    size = max(n, m)
    return Auction(np.zeros((size, size)), np.zeros(size), np.arange(size))


@vector_kernel
def _relax(cost: np.ndarray, price: np.ndarray, offset: float, distance: np.ndarray) -> int:
    """Shorten the distances through one row, and return the nearest column."""
    for j in range(len(distance)):
        through = cost[j] - price[j] + offset
        distance[j] = through if through < distance[j] else distance[j]
    # Positive floats order as their bits do, and an integer minimum vectorises.
    bits = distance.view(np.int64)
    least = bits[0]
    for j in range(len(bits)):
        least = min(least, bits[j])
    for j in range(len(bits)):
        if bits[j] == least:
            return j
    return 0


@kernel
def _claim_cheapest(auction: Auction, row_of: np.ndarray) -> None:
    """Give each row a column that is cheapest at today's prices, its old one if possible."""
    cost, price, column_of = auction
    size = len(price)
    for i in range(size):
        row = cost[i]
        best = max(column_of[i], 0)
        least = row[best] - price[best]
        for j in range(size):
            net = row[j] - price[j]
            if net <= least and (net < least or row_of[best] >= 0):
                best, least = j, net
        column_of[i] = -1
        if row_of[best] < 0:
            row_of[best], column_of[i] = i, best


@kernel
def solve_auction(auction: Auction) -> None:
    """Fill `column_of` with a permutation of least cost."""
    cost, price, column_of = auction
    size = len(price)
    row_of = np.full(size, -1)
    _claim_cheapest(auction, row_of)
    free = np.flatnonzero(row_of < 0)
    distance, open_price = np.empty(size), np.empty(size)
    rows, columns = np.empty(size, np.int64), np.empty(size, np.int64)
    offsets, reached = np.empty(size), np.empty(size)
    for start in range(size):
        if column_of[start] >= 0:
            continue
        offset = -_FAR
        for j in range(size):
            distance[j], open_price[j] = _FAR, price[j]
            offset = max(offset, price[j] - cost[start, j])
        i, step = start, 0
        while True:
            j = _relax(cost[i], open_price, offset, distance)
            for k in range(len(free)):  # Among ties, a free column ends the search.
                if distance[free[k]] <= distance[j]:
                    j = free[k]
                    free[k] = free[-1]
                    free = free[:-1]
                    break
            rows[step], offsets[step], columns[step], reached[step] = i, offset, j, distance[j]
            if row_of[j] < 0:
                break
            i = row_of[j]
            offset = distance[j] - (cost[i, j] - price[j])
            distance[j], open_price[j] = _FAR, -2 * _FAR
            step += 1
        for k in range(step):
            price[columns[k]] += reached[k] - reached[step]
        # Predecessors are recomputed on the way back, which keeps them out of the hot loop.
        while step >= 0:
            j, source = columns[step], 0
            for k in range(1, step + 1):
                if cost[rows[k], j] + offsets[k] < cost[rows[source], j] + offsets[source]:
                    source = k
            row_of[j], column_of[rows[source]] = rows[source], j
            step = source - 1


@kernel
def read_assignment(auction: Auction, n: int, m: int, optional: bool) -> np.ndarray:
    """The solved auction without its dummies; if `optional`, also without idle pairs."""
    assignment = np.full(n, -1)
    for i in range(n):
        j = auction.column_of[i]
        if j < m and not (optional and auction.cost[i, j] >= 0):
            assignment[i] = j
    return assignment


@kernel
def assign(cost: np.ndarray, optional: bool) -> np.ndarray:
    """The cheapest assignment. If `optional`, a node may stay unmatched at no cost."""
    n, m = cost.shape
    auction = new_auction(n, m)
    for i in range(n):
        for j in range(m):
            auction.cost[i, j] = min(cost[i, j], 0.0) if optional else cost[i, j]
    solve_auction(auction)
    return read_assignment(auction, n, m, optional)


@kernel
def project(soft: np.ndarray, linear: np.ndarray, optional: bool) -> np.ndarray:
    """The allowed assignment nearest to a soft one (PATH, equation 6)."""
    n, m = soft.shape
    cost = np.empty((n, m))
    row_slack, column_slack = np.ones(n), np.ones(m)
    for i in range(n):
        for j in range(m):
            row_slack[i] -= soft[i, j]
            column_slack[j] -= soft[i, j]
    for i in range(n):
        for j in range(m):
            slack = (row_slack[i] + column_slack[j]) / 2 if optional else 0.0
            allowed = linear[i, j] < FORBIDDEN and (soft[i, j] > 0 or not optional)
            cost[i, j] = slack - soft[i, j] if allowed else FORBIDDEN
    return assign(cost, optional)
