"""Local search by swaps: tabu search, restarted from a shaken copy of the best whenever it stalls.

Taillard, "Robust taboo search for the quadratic assignment problem", Parallel Computing 17, 1991.
The cost of every swap is kept up to date by rank-one updates, in O(n^2) a step.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel, vector_kernel
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.problem import Problem

_STALL = 4  # steps for each node without a better assignment, before a restart
_TENURE = (0.1, 1.0)  # steps for each node, for which a node may not return to a partner
_SHAKE = (0.1, 0.5)  # random swaps for each node, at a restart
_DEFAULT_WORK = 500_000_000  # steps times squared nodes
_DEFAULT_STEPS = 1000  # for each node, where that is less


class State(NamedTuple):
    """The cost is the sum over t of <a[t], b[t]>, plus the trace of `linear`.

    `b` and the columns of `linear` and `until` are kept in the order of `partner`.
    """

    a: np.ndarray
    b: np.ndarray
    linear: np.ndarray
    partner: np.ndarray
    gradient: np.ndarray  # [i, k]: of the cost, for giving i the partner of k
    until: np.ndarray  # [i, k]: the step until which i may not take the partner of k
    change: np.ndarray  # [i, k]: of the cost, if i and k swap; for k > i
    tabu: np.ndarray  # [i, k]: the step until which they may not
    shape: tuple[int, int]  # later rows and partners are dummies


def default_steps(problem: Problem) -> int:
    size = sum(problem.shape) if problem.optional else max(problem.shape)
    return max(min(_DEFAULT_STEPS * size, _DEFAULT_WORK // size**2), size)


def improve(
    problem: Problem, assignment: np.ndarray, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """The best assignment met in `steps` swaps from this one."""
    n, m = problem.shape
    size = n + m if problem.optional else max(n, m)
    a, b = (np.pad(g, ((0, 0), *[(0, size - g.shape[1])] * 2)) for g in problem.layers)
    if (a != a.transpose(0, 2, 1)).any() or (b != b.transpose(0, 2, 1)).any():
        a, b = (np.concatenate([g, g.transpose(0, 2, 1)]) for g in (a / 2, b))
    partner = np.pad(assignment, (0, size - n), constant_values=-1)
    # The dummy columns come last, and go first: to the real rows that are unmatched.
    partner[partner < 0] = np.setdiff1d(np.arange(size), partner)[::-1]
    linear = np.pad(problem.linear, ((0, size - n), (0, size - m)))
    a, b = np.ascontiguousarray(-2 * problem.weight * a), np.ascontiguousarray(b)
    best = _search(a, b, linear, partner, (n, m), steps, int(rng.integers(1 << 32)))[:n]
    return np.where(best < m, best, -1)


@vector_kernel
def _refresh(state: State, r: int) -> None:
    """Recompute the swaps of r."""
    a, b, linear, partner, gradient, until, change, tabu, (n, m) = state
    for k in range(len(partner)):
        total = gradient[r, k] + gradient[k, r] - gradient[r, r] - gradient[k, k]
        for t in range(len(a)):
            own = a[t, r, r] + a[t, k, k] - a[t, r, k] - a[t, k, r]
            total += own * (b[t, r, r] + b[t, k, k] - b[t, r, k] - b[t, k, r])
        idle = min(r, k) >= n or min(partner[r], partner[k]) >= m
        total += linear[r, k] + linear[k, r] - linear[r, r] - linear[k, k]
        low, high = min(r, k), max(r, k)
        change[low, high] = FORBIDDEN if idle else total
        tabu[low, high] = min(until[r, k], until[k, r])


@kernel
def _state_at(
    a: np.ndarray, b: np.ndarray, linear: np.ndarray, partner: np.ndarray, shape: tuple[int, int]
) -> State:
    size = len(partner)
    moved, costs, gradient = np.empty_like(b), np.empty_like(linear), np.zeros((size, size))
    for i in range(size):
        for k in range(size):
            costs[i, k] = linear[i, partner[k]]
            for t in range(len(b)):
                moved[t, i, k] = b[t, partner[i], partner[k]]
    for t in range(len(a)):
        gradient += 2 * np.dot(a[t].T, moved[t])
    until, change, tabu = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    state = State(a, moved, costs, partner.copy(), gradient, until, change, tabu, shape)
    for r in range(size):
        _refresh(state, r)
    return state


@vector_kernel
def _swap_columns(matrix: np.ndarray, r: int, s: int) -> None:
    for i in range(len(matrix)):
        matrix[i, r], matrix[i, s] = matrix[i, s], matrix[i, r]


@vector_kernel
def _swap(state: State, r: int, s: int, u: np.ndarray, v: np.ndarray) -> None:
    a, b, linear, partner, gradient, until, change, _, _ = state
    size = np.uint64(len(partner))
    for t in range(len(a)):
        for k in range(size):
            u[k], v[k] = 2 * (a[t, r, k] - a[t, s, k]), b[t, s, k] - b[t, r, k]
            b[t, r, k], b[t, s, k] = b[t, s, k], b[t, r, k]
        for i in range(size):
            ui, vi = u[i], v[i]
            for k in range(size if ui else np.uint64(0)):
                gradient[i, k] += ui * v[k]
            for k in range(i, size):
                change[i, k] -= (ui - u[k]) * (vi - v[k])
        _swap_columns(b[t], r, s)
    _swap_columns(gradient, r, s)
    _swap_columns(linear, r, s)
    _swap_columns(until, r, s)
    partner[r], partner[s] = partner[s], partner[r]
    _refresh(state, r)
    _refresh(state, s)


@vector_kernel
def _best_swap(change: np.ndarray, tabu: np.ndarray, step: float, record: float) -> tuple[int, int]:
    """The cheapest swap that is not tabu, or that would set a record; or (-1, -1)."""
    size = np.uint64(len(change))
    least, r, s = FORBIDDEN / 2, -1, -1
    for i in range(size):
        found = 0
        for k in range(i + np.uint64(1), size):
            found += (change[i, k] < least) & ((tabu[i, k] < step) | (change[i, k] < record))
        for k in range(i + np.uint64(1), size if found else i):
            if change[i, k] < least and (tabu[i, k] < step or change[i, k] < record):
                least, r, s = change[i, k], np.int64(i), np.int64(k)  # type: ignore[assignment]
    return r, s


@kernel
def _search(
    a: np.ndarray,
    b: np.ndarray,
    linear: np.ndarray,
    partner: np.ndarray,
    shape: tuple[int, int],
    steps: int,
    seed: int,
) -> np.ndarray:
    np.random.seed(seed)  # noqa: NPY002, as this is Numba's own generator, one for each thread
    size, best = len(partner), partner.copy()
    u, v = np.empty(size), np.empty(size)
    noise = 1e-12 * np.abs(a).max() * np.abs(b).max() * size
    step = 0
    while step < steps:
        # Costs are counted from the best so far.
        state, cost, lowest, stalled = _state_at(a, b, linear, best, shape), 0.0, np.inf, 0
        shakes = int(2 + size * np.random.uniform(*_SHAKE)) if step else 0  # noqa: NPY002
        while step < steps and stalled < _STALL * size:
            step, shakes, stalled = step + 1, shakes - 1, stalled + 1
            if shakes >= 0:
                i, k = np.random.randint(size), np.random.randint(size)  # noqa: NPY002
                r, s = min(i, k), max(i, k)
            else:
                r, s = _best_swap(state.change, state.tabu, float(step), -cost - noise)
            if r == s or state.change[r, s] >= FORBIDDEN / 2:
                continue
            cost += state.change[r, s]
            for node in (r, s):
                state.until[node, node] = step + 2 + size * np.random.uniform(*_TENURE)  # noqa: NPY002
            _swap(state, r, s, u, v)
            if cost < -noise:
                best, cost, lowest, stalled = state.partner.copy(), 0.0, 0.0, 0
            elif shakes < 0 and cost < lowest - noise:
                lowest, stalled = cost, 0
    return best
