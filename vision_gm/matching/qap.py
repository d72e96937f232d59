"""`solve_qap`: the quadratic assignment problem, as graph matching."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from vision_gm.checks import RngLike, as_choice, as_count, as_rng
from vision_gm.errors import InputError
from vision_gm.limits import MAX_NODES
from vision_gm.matching.methods import METHODS, as_schedule, require_options
from vision_gm.matching.objective import Objective
from vision_gm.matching.problem import to_dense
from vision_gm.matching.runs import Matching, Request, solve
from vision_gm.matching.validation import as_adjacency, as_cost, as_seeds, as_swaps

_DEFAULT_STARTS = 8
_DEFAULT_WORK = 100_000_000  # swaps after each start, times squared size
_DEFAULT_SWAPS = 150  # after each start and for each facility, where that is less
# A QAP has no planted answer to pull PATH back, so it takes finer steps where they cost little.
_FINE_PATH, _FINE_PATH_PLACES = {"lambda_tolerance": 1e-3}, 50


def solve_qap(
    flow: Any,
    distance: Any,
    *,
    cost: Any = None,
    method: str | None = None,
    n_init: int | None = None,
    local_search: bool | int | None = None,
    seeds: Any = None,
    rng: RngLike = 0,
) -> Matching:
    """Put each facility i in a place p[i] of its own, at the least total cost.

    That is the sum of ``flow[i, j] * distance[p[i], p[j]]``, plus that of ``cost[i, p[i]]``.

    Parameters
    ----------
    flow : (n, n) array
    distance : (m, m) array
        There may be more places than facilities.
    cost : (n, m) array, optional
        Of each facility in each place. ``inf`` forbids it there.
    method : str, optional
        A solver of `match`, which then runs once and pure. By default, FAQ from several starts
        with a local search after each.
    n_init, local_search, seeds, rng
        As for `match`.

    Returns
    -------
    Matching
        Its `assignment` is p, and its `objective` that total.

    Examples
    --------
    >>> flow = [[0, 5, 1], [5, 0, 0], [1, 0, 0]]
    >>> solve_qap(flow, [[0, 9, 1], [9, 0, 2], [1, 2, 0]]).objective
    14.0
    """
    flow, distance = (
        to_dense(as_adjacency(matrix, name, MAX_NODES)).astype(np.float64)
        for matrix, name in ((flow, "flow"), (distance, "distance"))
    )
    n, m = len(flow), len(distance)
    if n > m:
        raise InputError(f"flow has {n} facilities, but distance has only {m} places")
    if method == "labels" and cost is None:
        raise InputError("method 'labels' needs a cost")
    if method in (None, "auto"):
        method, n_init = "faq", _DEFAULT_STARTS if n_init is None else n_init
        if local_search is None:
            local_search = max(min(_DEFAULT_SWAPS * m, _DEFAULT_WORK // m**2), m)
    costs = None if cost is None else as_cost(cost, (n, m)).astype(np.float64)
    # Idle facilities fill the places that are left.
    a, b, unit = _as_graphs(np.pad(flow, (0, m - n)), distance, keep_loops=method == "faq")
    labels = None if costs is None else np.pad(costs * unit, ((0, m - n), (0, 0)))
    fine = method == "path" and m <= _FINE_PATH_PLACES
    request = Request(
        Objective((a,), (b,), labels, 0.0 if costs is None else 0.5, None),
        as_choice(method, "method", METHODS),
        seeds=as_seeds(seeds, (n, m)),
        n_init=as_count(1 if n_init is None else n_init, "n_init"),
        swaps=as_swaps(local_search or False),
        rng=as_rng(rng),
        schedule=as_schedule(method, _FINE_PATH if fine else None),
        break_ties=False,
    )
    require_options(method, request.options)
    found = solve(request)
    if found.note:
        warnings.warn(found.note, stacklevel=2)
    p = found.assignment[:n]
    total = np.vdot(flow, distance[np.ix_(p, p)]) + (
        0 if costs is None else costs[range(n), p].sum()
    )
    return replace(found, assignment=p, objective=float(total), path=None)


def _as_graphs(
    flow: np.ndarray, distance: np.ndarray, *, keep_loops: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """Graphs of one norm whose best match is the QAP's optimum: much flow faces little distance.

    Also what one unit of the QAP's cost adds to their mismatch.
    """
    a, b = flow.copy(), distance.max() - distance
    if (a == a.T).all() or (b == b.T).all():
        a, b = (a + a.T) / 2, (b + b.T) / 2
    # Where one diagonal is constant, the two add the same to every permutation.
    # FAQ keeps them, since its relaxation is then the QAP's own.
    if not keep_loops and 0 in (np.ptp(a.diagonal()), np.ptp(b.diagonal())):
        np.fill_diagonal(a, 0)
        np.fill_diagonal(b, 0)
    sizes = [float(np.linalg.norm(graph)) or 1.0 for graph in (a, b)]
    return a / sizes[0], b / sizes[1], 2 / sizes[0] / sizes[1]
