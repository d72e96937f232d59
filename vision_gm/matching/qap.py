"""Provide `solve_qap`, which solves the quadratic assignment problem (QAP) as graph matching.

The flows and distances become two graphs whose best match is the QAP's optimum.
"""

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
from vision_gm.matching.validation import as_adjacency, as_cost, as_local_search, as_seeds

_DEFAULT_STARTS = 8
# The default number of swaps after each start is the smaller of what these two allow.
_DEFAULT_WORK = 100_000_000  # swaps times squared places
_DEFAULT_SWAPS_PER_PLACE = 150
# A QAP's two graphs are not near copies, so PATH does not recover from a coarse step. It therefore
# takes finer steps on small problems, where they cost little.
_FINE_PATH_SCHEDULE = {"lambda_tolerance": 1e-3}
_FINE_PATH_MAX_PLACES = 50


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
    The search is heuristic, so only the method "exact" is sure to find the least cost.

    Parameters
    ----------
    flow : (n, n) array
        The flow from each facility to each other facility.
    distance : (m, m) array
        The distances between the places. There may be more places than facilities.
    cost : (n, m) array, optional
        The cost of putting each facility in each place. ``inf`` forbids it there.
    method : str, optional
        A solver of `match`, which by default then runs once and without local search. With no
        method, or with "auto", the fast approximate solver FAQ runs from several starts, with a
        local search after each.
    n_init : int, optional
        The number of runs. Those after the first start at random, and the best is kept.
    local_search : bool or int, optional
        Improve each run's result by a tabu search over swaps. A number is its budget of swaps.
    seeds : (k, 2) array or dict, optional
        Known pairs (facility, place).
    rng : int or numpy.random.Generator
        The source of the random starts.

    Returns
    -------
    Matching
        Its `assignment` is p, and its `objective` is the total cost.

    Examples
    --------
    >>> flow = [[0, 5, 1], [5, 0, 0], [1, 0, 0]]
    >>> solve_qap(flow, [[0, 9, 1], [9, 0, 2], [1, 2, 0]]).objective
    14.0
    """
    flow = to_dense(as_adjacency(flow, "flow", MAX_NODES)).astype(np.float64)
    distance = to_dense(as_adjacency(distance, "distance", MAX_NODES)).astype(np.float64)
    n, m = len(flow), len(distance)
    if n > m:
        raise InputError(f"flow has {n} facilities, but distance has only {m} places")
    if method == "labels" and cost is None:
        raise InputError("method 'labels' needs a cost")
    if method in (None, "auto"):
        method = "faq"
        if n_init is None:
            n_init = _DEFAULT_STARTS
        if local_search is None:
            local_search = max(min(_DEFAULT_SWAPS_PER_PLACE * m, _DEFAULT_WORK // m**2), m)
    costs = None if cost is None else as_cost(cost, (n, m)).astype(np.float64)
    takes_fine_steps = method == "path" and m <= _FINE_PATH_MAX_PLACES
    request = Request(
        _as_objective(flow, distance, costs, keep_loops=method == "faq"),
        as_choice(method, "method", METHODS),
        seeds=as_seeds(seeds, (n, m)),
        n_init=as_count(1 if n_init is None else n_init, "n_init"),
        swaps=as_local_search(local_search or False),
        rng=as_rng(rng),
        schedule=as_schedule(method, _FINE_PATH_SCHEDULE if takes_fine_steps else None),
        break_ties=False,
    )
    require_options(method, request.options)

    result = solve(request)
    if result.note:
        warnings.warn(result.note, stacklevel=2)
    places = result.assignment[:n]
    placement_cost = 0 if costs is None else costs[range(n), places].sum()
    total = np.vdot(flow, distance[np.ix_(places, places)]) + placement_cost
    return replace(result, assignment=places, objective=float(total), path=None)


def _as_objective(
    flow: np.ndarray, distance: np.ndarray, costs: np.ndarray | None, *, keep_loops: bool
) -> Objective:
    """Return a graph matching objective with the same optimum as a quadratic assignment problem.

    That problem puts facilities with a `flow` between them in places at a `distance`, with optional
    `costs` for each facility in each place. Dummy facilities without flow or cost fill the spare
    places. `keep_loops` keeps the diagonals even where they cannot change the optimum.
    """
    n_spare = len(distance) - len(flow)
    a, b, unit = _as_graphs(np.pad(flow, (0, n_spare)), distance, keep_loops=keep_loops)
    if costs is None:
        return Objective((a,), (b,), cost=None, alpha=0.0, unmatched_cost=None)
    labels = np.pad(costs * unit, ((0, n_spare), (0, 0)))
    return Objective((a,), (b,), cost=labels, alpha=0.5, unmatched_cost=None)


def _as_graphs(
    flow: np.ndarray, distance: np.ndarray, *, keep_loops: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return two graphs of unit norm whose best match puts large flows on short distances.

    They hold the flows, and the largest distance minus each distance. If either is symmetric, both
    are made so. The third value is what one unit of flow times distance adds to the graphs'
    mismatch. Unless `keep_loops` is set, diagonals that cannot change the optimum are cleared.
    """
    a = flow.copy()
    b = distance.max() - distance
    # If one matrix is symmetric, only the symmetric part of the other counts.
    if (a == a.T).all() or (b == b.T).all():
        a, b = (a + a.T) / 2, (b + b.T) / 2
    # Where one diagonal is constant, the two add the same to every permutation.
    # FAQ keeps them, since its relaxation is then the QAP's own.
    if not keep_loops and 0 in (np.ptp(a.diagonal()), np.ptp(b.diagonal())):
        np.fill_diagonal(a, 0)
        np.fill_diagonal(b, 0)
    norm_a = float(np.linalg.norm(a)) or 1.0
    norm_b = float(np.linalg.norm(b)) or 1.0
    return a / norm_a, b / norm_b, 2 / norm_a / norm_b
