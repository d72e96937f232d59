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
_TAKEN = 1 << 14  # above the number of any column, in a tag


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
def _relax(
    cost: np.ndarray, price: np.ndarray, offset: float, distance: np.ndarray, tags: np.ndarray
) -> int:
    """Shorten the distances through one row, and return the nearest column, a free one if tied.

    Positive floats order as their bits do. With each column's tag in the last bits, one integer
    minimum, which vectorises, finds the column.
    """
    least = (1 << 63) - 1
    for j in range(len(distance)):
        distance[j] = shortest = max(min(cost[j] - price[j] + offset, distance[j]), 1e-300)
        least = min(least, np.float64(shortest).view(np.int64) & -2 * _TAKEN | tags[j])
    return least & _TAKEN - 1


@vector_kernel
def _least_net(cost: np.ndarray, price: np.ndarray) -> float:
    """The least of cost - price. It too goes by bits, with those of negative floats turned over."""
    least = (1 << 63) - 1
    for j in range(len(price)):
        bits = int(np.float64(cost[j] - price[j]).view(np.int64))
        least = min(least, bits ^ (bits >> 63 & (1 << 63) - 1))
    return float(np.int64(least ^ (least >> 63 & (1 << 63) - 1)).view(np.float64))


@vector_kernel
def _start_prices(cost: np.ndarray, price: np.ndarray, nets: np.ndarray) -> None:
    """Keep the old prices, unless reducing rows and then columns gives a higher dual bound."""
    size = len(price)
    fresh, zero, gain = np.full(size, _FAR), np.zeros(size), 0.0
    lowest = np.empty(size)
    for i in range(size):
        row = cost[i]
        nets[i], lowest[i] = _least_net(row, price), _least_net(row, zero)
        low = lowest[i]
        for j in range(size):
            fresh[j] = min(fresh[j], row[j] - low)
    for k in range(size):
        gain += lowest[k] + fresh[k] - nets[k] - price[k]
    for k in range(size if gain > 0 else 0):
        price[k], nets[k] = fresh[k], lowest[k]


@kernel
def solve_auction(auction: Auction) -> None:
    """Fill `column_of` with a permutation of least cost."""
    cost, price, column_of = auction
    size = len(price)
    row_of, tags, nets = np.full(size, -1), np.arange(size), np.empty(size)
    _start_prices(cost, price, nets)
    for i in range(size):  # Each row keeps its column if that is still a cheapest one.
        j = column_of[i]
        if cost[i, j] - price[j] <= nets[i]:
            row_of[j], tags[j] = i, tags[j] | _TAKEN
        else:
            column_of[i] = -1
    distance, open_price = np.empty(size), np.empty(size)
    rows, columns = np.empty(size, np.int64), np.empty(size, np.int64)
    offsets, reached = np.empty(size), np.empty(size)
    for start in range(size):
        if column_of[start] >= 0:
            continue
        for j in range(size):
            distance[j], open_price[j] = _FAR, price[j]
        i, step, offset = start, 0, -_least_net(cost[start], price)
        while True:
            j = _relax(cost[i], open_price, offset, distance, tags)
            rows[step], offsets[step], columns[step], reached[step] = i, offset, j, distance[j]
            if row_of[j] < 0:
                tags[j] |= _TAKEN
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
