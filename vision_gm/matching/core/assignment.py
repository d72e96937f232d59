"""Solve the linear assignment problem: choose a column for each row at the least total cost.

Frank-Wolfe solves one at every step, and most solvers round their soft assignment with `project`.
The method is Jonker and Volgenant's shortest augmenting paths (Computing 38, 1987). Successive
Frank-Wolfe gradients are alike, so a warm start from the last solve's dual variables leaves few
rows to augment.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel, vector_kernel

FORBIDDEN = 1e30
"""The cost of a forbidden pair inside the solvers. It is finite because 0 * inf would be NaN."""

_UNREACHED = 1e100  # the distance of a column that no path has reached
# A column's tag is its index, plus this bit if a row holds the column. No index is this large.
_TAKEN = 1 << 14


class AssignmentState(NamedTuple):
    """A square linear assignment problem, with the last solution as a warm start for the next."""

    cost: np.ndarray
    dual: np.ndarray  # the dual variable of each column
    column_of: np.ndarray  # the column that each row holds


@kernel
def new_assignment_state(n: int, m: int) -> AssignmentState:
    """Allocate an n x m assignment problem, padded to a square with dummy nodes of zero cost."""
    size = max(n, m)
    return AssignmentState(np.zeros((size, size)), np.zeros(size), np.arange(size))


@vector_kernel
def _relax_row(
    cost: np.ndarray, dual: np.ndarray, offset: float, distance: np.ndarray, tags: np.ndarray
) -> int:
    """Lower the columns' `distance` in place by paths through one row; return the nearest column.

    The path to column j has length `offset` + cost[j] - dual[j]. A free column wins a tie. Positive
    floats order as their bits do, so with each column's tag in the last bits, one integer minimum,
    which vectorises, finds the column.
    """
    least = (1 << 63) - 1
    for j in range(len(distance)):
        distance[j] = shortest = max(min(cost[j] - dual[j] + offset, distance[j]), 1e-300)
        least = min(least, np.float64(shortest).view(np.int64) & -2 * _TAKEN | tags[j])
    return least & _TAKEN - 1


@vector_kernel
def _least_reduced_cost(cost: np.ndarray, dual: np.ndarray) -> float:
    """Return min(cost - dual) for one row of costs.

    The floats are compared as integers, which vectorises. Negative floats have their bits flipped
    so that they order correctly.
    """
    least = (1 << 63) - 1
    for j in range(len(dual)):
        bits = int(np.float64(cost[j] - dual[j]).view(np.int64))
        least = min(least, bits ^ (bits >> 63 & (1 << 63) - 1))
    return float(np.int64(least ^ (least >> 63 & (1 << 63) - 1)).view(np.float64))


@vector_kernel
def _initialise_duals(cost: np.ndarray, dual: np.ndarray, row_minima: np.ndarray) -> None:
    """Choose the columns' dual variables for a new solve, in place.

    The old values stay, unless reducing rows and then columns gives a higher dual bound.
    `row_minima` receives each row's least reduced cost under the chosen values.
    """
    size = len(dual)
    fresh, zero, gain = np.full(size, _UNREACHED), np.zeros(size), 0.0
    lowest = np.empty(size)
    for i in range(size):
        row = cost[i]
        row_minima[i], lowest[i] = _least_reduced_cost(row, dual), _least_reduced_cost(row, zero)
        low = lowest[i]
        for j in range(size):
            fresh[j] = min(fresh[j], row[j] - low)
    # `gain` is the fresh dual bound minus the old one.
    for k in range(size):
        gain += lowest[k] + fresh[k] - row_minima[k] - dual[k]
    for k in range(size if gain > 0 else 0):
        dual[k], row_minima[k] = fresh[k], lowest[k]


@kernel
def solve_assignment(state: AssignmentState) -> None:
    """Fill `state.column_of` with a permutation of least cost, starting from its last solution.

    The state's dual variables are updated too, as a warm start for the next call.
    """
    cost, dual, column_of = state
    size = len(dual)
    row_of = np.full(size, -1)
    tags = np.arange(size)
    row_minima = np.empty(size)
    _initialise_duals(cost, dual, row_minima)
    for i in range(size):  # Each row keeps its column if that is still a cheapest one.
        j = column_of[i]
        if cost[i, j] - dual[j] <= row_minima[i]:
            row_of[j], tags[j] = i, tags[j] | _TAKEN
        else:
            column_of[i] = -1
    distance, open_dual = np.empty(size), np.empty(size)
    # Each step of a search records its row, and the column that it reached.
    rows, columns = np.empty(size, np.int64), np.empty(size, np.int64)
    offsets, reached = np.empty(size), np.empty(size)
    for start in range(size):
        if column_of[start] >= 0:
            continue
        # Dijkstra's search from this free row to the nearest free column.
        for j in range(size):
            distance[j], open_dual[j] = _UNREACHED, dual[j]
        i, step, offset = start, 0, -_least_reduced_cost(cost[start], dual)
        while True:
            j = _relax_row(cost[i], open_dual, offset, distance, tags)
            rows[step], offsets[step], columns[step], reached[step] = i, offset, j, distance[j]
            if row_of[j] < 0:
                tags[j] |= _TAKEN
                break
            i = row_of[j]
            offset = distance[j] - (cost[i, j] - dual[j])
            # This closes the column, so that it is not chosen again.
            distance[j], open_dual[j] = _UNREACHED, -2 * _UNREACHED
            step += 1
        for k in range(step):
            dual[columns[k]] += reached[k] - reached[step]
        # Predecessors are recomputed on the way back, which keeps them out of the hot loop.
        while step >= 0:
            j, source = columns[step], 0
            for k in range(1, step + 1):
                if cost[rows[k], j] + offsets[k] < cost[rows[source], j] + offsets[source]:
                    source = k
            row_of[j], column_of[rows[source]] = rows[source], j
            step = source - 1


@kernel
def read_assignment(state: AssignmentState, n: int, m: int, allow_unmatched: bool) -> np.ndarray:
    """Return the column, or -1, of each of the n real rows of a solved n x m problem.

    A row that holds a dummy column gets -1. With `allow_unmatched`, so does a row whose pair does
    not have a negative cost.
    """
    assignment = np.full(n, -1)
    for i in range(n):
        j = state.column_of[i]
        if j < m and not (allow_unmatched and state.cost[i, j] >= 0):
            assignment[i] = j
    return assignment


@kernel
def cheapest_assignment(cost: np.ndarray, allow_unmatched: bool) -> np.ndarray:
    """Return the column, or -1, of each row in the assignment of least total `cost`.

    With `allow_unmatched`, a node may stay unmatched at no cost. Otherwise every node of the
    smaller side is matched.
    """
    n, m = cost.shape
    state = new_assignment_state(n, m)
    for i in range(n):
        for j in range(m):
            state.cost[i, j] = min(cost[i, j], 0.0) if allow_unmatched else cost[i, j]
    solve_assignment(state)
    return read_assignment(state, n, m, allow_unmatched)


@kernel
def project(soft: np.ndarray, linear: np.ndarray, allow_unmatched: bool) -> np.ndarray:
    """Round an (n, m) soft assignment to the nearest allowed assignment.

    Return each row's column, or -1. The costs `linear` only mark the `FORBIDDEN` pairs. With
    `allow_unmatched`, what a row or column lacks of summing to 1 counts in favour of leaving its
    node unmatched, and a pair whose entry is 0 is never chosen. This is equation 6 of Zaslavskiy,
    Bach and Vert (2009).
    """
    n, m = soft.shape
    cost = np.empty((n, m))
    row_slack, column_slack = np.ones(n), np.ones(m)
    for i in range(n):
        for j in range(m):
            row_slack[i] -= soft[i, j]
            column_slack[j] -= soft[i, j]
    for i in range(n):
        for j in range(m):
            slack = (row_slack[i] + column_slack[j]) / 2 if allow_unmatched else 0.0
            allowed = linear[i, j] < FORBIDDEN and (soft[i, j] > 0 or not allow_unmatched)
            cost[i, j] = slack - soft[i, j] if allowed else FORBIDDEN
    return cheapest_assignment(cost, allow_unmatched)
