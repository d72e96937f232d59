"""Improve an assignment by a tabu search over swaps of two nodes' partners.

Taillard, "Robust taboo search for the quadratic assignment problem", Parallel Computing 17, 1991.
Minimises -2 weight * <A, P B P^T> + <linear, P> over assignments P. The cost of every swap is kept
up to date by rank-one updates, in O(n^2) a step. Whenever the search stalls, it restarts from a
perturbed copy of the best assignment. It serves `local_search`, and polishes `auto`'s answers.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel, vector_kernel
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.problem import Problem

# These three are multiplied by the number of nodes. Two numbers give a range to draw from.
_STALL = 4  # steps without a better assignment, before a restart
_TENURE = (0.1, 1.0)  # steps for which a node may not return to a partner
_PERTURBATION = (0.1, 0.5)  # random swaps at a restart

# The default number of steps is the smaller of what these two allow.
_DEFAULT_WORK = 500_000_000  # steps times squared nodes
_DEFAULT_STEPS_PER_NODE = 1000


class SearchState(NamedTuple):
    """A permutation in the tabu search, with the cost change of every swap.

    The cost is the sum over link types t of <a[t], b[t]>, plus the trace of `linear`. For that, `b`
    and the columns of `linear` and `banned_until` are kept in the order of `partner`.
    """

    a: np.ndarray
    b: np.ndarray
    linear: np.ndarray
    partner: np.ndarray  # the column of each row
    gradient: np.ndarray  # [i, k]: the cost's gradient for giving i the partner of k
    banned_until: np.ndarray  # [i, k]: the step until which i may not take the partner of k
    change: np.ndarray  # [i, k], for k > i: the change in cost if i and k swap partners
    tabu_until: np.ndarray  # [i, k], for k > i: the step until which i and k may not swap
    shape: tuple[int, int]  # the numbers of real rows and columns; later ones are dummies


def default_steps(problem: Problem) -> int:
    """Return the default number of swaps for a tabu search on this problem.

    It is proportional to the number of nodes, but is cut for large graphs, to as little as one swap
    for each node.
    """
    size = _padded_size(problem)
    return max(min(_DEFAULT_STEPS_PER_NODE * size, _DEFAULT_WORK // size**2), size)


def tabu_search(
    problem: Problem, assignment: np.ndarray, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the best assignment that is met within `steps` swaps from `assignment`.

    Each step of this tabu search exchanges two nodes' partners, and may not undo a recent swap
    unless that gives a new best. The best has the lowest objective of the `problem`. When it
    stalls, it restarts from the best assignment with some swaps drawn from `rng`.
    """
    n, m = problem.shape
    size = _padded_size(problem)
    a, b = (_pad_layers(layers, size) for layers in problem.layers)
    if (a != a.transpose(0, 2, 1)).any() or (b != b.transpose(0, 2, 1)).any():
        # The updates need both directions of every link, each at half the weight.
        a, b = (np.concatenate([g, g.transpose(0, 2, 1)]) for g in (a / 2, b))
    partner = np.pad(assignment, (0, size - n), constant_values=-1)
    # Free columns are handed out in reverse, so that unmatched real rows get the dummy columns.
    partner[partner < 0] = np.setdiff1d(np.arange(size), partner)[::-1]
    linear = np.pad(problem.linear, ((0, size - n), (0, size - m)))
    a, b = np.ascontiguousarray(-2 * problem.weight * a), np.ascontiguousarray(b)
    seed = int(rng.integers(1 << 32))
    best = _search(a, b, linear, partner, (n, m), steps, seed)[:n]
    return np.where(best < m, best, -1)


def _padded_size(problem: Problem) -> int:
    """Return the number of nodes in either graph after padding with dummy nodes.

    There is a dummy partner for each node that may stay unmatched.
    """
    return sum(problem.shape) if problem.allow_unmatched else max(problem.shape)


def _pad_layers(layers: np.ndarray, size: int) -> np.ndarray:
    """Pad a (link type, node, node) array with isolated nodes, to `size` nodes."""
    extra = size - layers.shape[1]
    return np.pad(layers, ((0, 0), (0, extra), (0, extra)))


@vector_kernel
def _update_swaps_of(state: SearchState, r: int) -> None:
    """Recompute the cost change and the tabu step of every swap that involves row r.

    A swap exchanges two rows' partners, and its tabu step is the step until which it is banned. The
    search `state` is updated in place. A swap of two dummy rows, or of two dummy partners, is
    marked `FORBIDDEN`.
    """
    a, b, linear, partner, gradient, banned_until, change, tabu_until, (n, m) = state
    for k in range(len(partner)):
        total = gradient[r, k] + gradient[k, r] - gradient[r, r] - gradient[k, k]
        for t in range(len(a)):
            a_part = a[t, r, r] + a[t, k, k] - a[t, r, k] - a[t, k, r]
            total += a_part * (b[t, r, r] + b[t, k, k] - b[t, r, k] - b[t, k, r])
        only_dummies = min(r, k) >= n or min(partner[r], partner[k]) >= m
        total += linear[r, k] + linear[k, r] - linear[r, r] - linear[k, k]
        low, high = min(r, k), max(r, k)
        change[low, high] = FORBIDDEN if only_dummies else total
        tabu_until[low, high] = min(banned_until[r, k], banned_until[k, r])


@kernel
def _state_at(
    a: np.ndarray, b: np.ndarray, linear: np.ndarray, partner: np.ndarray, shape: tuple[int, int]
) -> SearchState:
    """Return the tabu search's state at the permutation `partner`, with no swap banned yet.

    It holds the change in cost for every swap of two rows' partners. `a` and `b` are (link type,
    node, node) arrays and `linear` the pairs' costs, all padded with dummy nodes to one size.
    `shape` counts the real rows and columns.
    """
    size = len(partner)
    permuted_b, costs = np.empty_like(b), np.empty_like(linear)
    gradient = np.zeros((size, size))
    for i in range(size):
        for k in range(size):
            costs[i, k] = linear[i, partner[k]]
            for t in range(len(b)):
                permuted_b[t, i, k] = b[t, partner[i], partner[k]]
    for t in range(len(a)):
        gradient += 2 * np.dot(a[t].T, permuted_b[t])
    banned_until = np.zeros((size, size))
    change = np.zeros((size, size))
    tabu_until = np.zeros((size, size))
    state = SearchState(
        a, permuted_b, costs, partner.copy(), gradient, banned_until, change, tabu_until, shape
    )
    for r in range(size):
        _update_swaps_of(state, r)
    return state


@vector_kernel
def _swap_columns(matrix: np.ndarray, r: int, s: int) -> None:
    """Exchange the columns r and s of a matrix, in place."""
    for i in range(len(matrix)):
        matrix[i, r], matrix[i, s] = matrix[i, s], matrix[i, r]


@vector_kernel
def _swap(state: SearchState, r: int, s: int, u: np.ndarray, v: np.ndarray) -> None:
    """Swap the partners of rows r and s, and update the state. `u` and `v` are scratch vectors."""
    a, b, linear, partner, gradient, banned_until, change, _, _ = state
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
    _swap_columns(banned_until, r, s)
    partner[r], partner[s] = partner[s], partner[r]
    _update_swaps_of(state, r)
    _update_swaps_of(state, s)


@vector_kernel
def _best_swap(
    change: np.ndarray, tabu_until: np.ndarray, step: float, aspiration: float
) -> tuple[int, int]:
    """Return the two rows of the cheapest admissible swap, or (-1, -1) if there is none.

    `change` holds each swap's change in cost, and `tabu_until` the step until which it is banned. A
    swap is admissible if it is not banned at this `step`, or if its change in cost is below
    `aspiration`, so that it would give a new best assignment.
    """
    size = np.uint64(len(change))
    least, r, s = FORBIDDEN / 2, -1, -1
    for i in range(size):
        # Counting vectorises, so a row is scanned entry by entry only if it has a better swap.
        n_better = 0
        for k in range(i + np.uint64(1), size):
            n_better += (change[i, k] < least) & (
                (tabu_until[i, k] < step) | (change[i, k] < aspiration)
            )
        for k in range(i + np.uint64(1), size if n_better else i):
            if change[i, k] < least and (tabu_until[i, k] < step or change[i, k] < aspiration):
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
    """Run `steps` swaps from the permutation `partner`, and return the best permutation met.

    The arrays are padded with dummy nodes to one size, and `shape` counts the real rows and
    columns. The cost is the overlap of `a` with the permuted `b`, plus the pairs' costs in
    `linear`. This is a tabu search, which restarts from the best with random swaps when it stalls.
    """
    np.random.seed(seed)  # noqa: NPY002, as this is Numba's own generator, one for each thread
    size = len(partner)
    best = partner.copy()
    u, v = np.empty(size), np.empty(size)
    rounding_error = 1e-12 * np.abs(a).max() * np.abs(b).max() * size
    step = 0
    while step < steps:
        state = _state_at(a, b, linear, best, shape)
        # Costs are relative to the best so far. `lowest` is the least since this restart.
        cost, lowest, stalled = 0.0, np.inf, 0
        # Each restart but the first begins with random swaps.
        n_random = int(2 + size * np.random.uniform(*_PERTURBATION)) if step else 0  # noqa: NPY002
        while step < steps and stalled < _STALL * size:
            step += 1
            n_random -= 1
            stalled += 1
            if n_random >= 0:
                i, k = np.random.randint(size), np.random.randint(size)  # noqa: NPY002
                r, s = min(i, k), max(i, k)
            else:
                r, s = _best_swap(
                    state.change, state.tabu_until, float(step), -cost - rounding_error
                )
            if r == s or state.change[r, s] >= FORBIDDEN / 2:
                continue
            cost += state.change[r, s]
            for node in (r, s):
                tenure = size * np.random.uniform(*_TENURE)  # noqa: NPY002
                state.banned_until[node, node] = step + 2 + tenure
            _swap(state, r, s, u, v)
            if cost < -rounding_error:
                best = state.partner.copy()
                cost, lowest, stalled = 0.0, 0.0, 0
            elif n_random < 0 and cost < lowest - rounding_error:
                lowest, stalled = cost, 0
    return best
