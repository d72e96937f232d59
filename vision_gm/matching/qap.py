"""`solve_qap`: the quadratic assignment problem, as graph matching."""

from dataclasses import replace
from typing import Any

import numpy as np

from vision_gm.checks import RngLike
from vision_gm.errors import InputError
from vision_gm.limits import MAX_NODES
from vision_gm.matching.match import Matching, match
from vision_gm.matching.problem import to_dense
from vision_gm.matching.validation import as_adjacency

_DEFAULT_STARTS = 8
_DEFAULT_WORK = 100_000_000  # swaps after each start, times squared size
_DEFAULT_SWAPS = 150  # after each start and for each facility, where that is less


def solve_qap(
    flow: Any,
    distance: Any,
    *,
    method: str | None = None,
    n_init: int | None = None,
    local_search: bool | int | None = None,
    seeds: Any = None,
    rng: RngLike = 0,
) -> Matching:
    """Minimise the sum of ``flow[i, j] * distance[p[i], p[j]]`` over permutations p.

    Parameters
    ----------
    flow, distance : (n, n) arrays
    method : str, optional
        A solver of `match`, which then runs once and pure. By default, FAQ from several starts
        with a local search after each.
    n_init, local_search, seeds, rng
        As for `match`.

    Returns
    -------
    Matching
        Its `assignment` is p, and its `objective` that sum.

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
    n = len(flow)
    if len(distance) != n:
        raise InputError(f"flow is {n} x {n}, but distance is {len(distance)} x {len(distance)}")
    if method == "labels":
        raise InputError("method 'labels' needs label costs, and a QAP has none")
    if method is None:
        method, n_init = "faq", _DEFAULT_STARTS if n_init is None else n_init
        if local_search is None:
            local_search = max(min(_DEFAULT_SWAPS * n, _DEFAULT_WORK // n**2), n)
    found = match(
        *_as_graphs(flow, distance, keep_loops=method == "faq"),
        method=method,
        n_init=1 if n_init is None else n_init,
        local_search=local_search or False,
        seeds=seeds,
        rng=rng,
    )
    p = found.assignment
    return replace(found, objective=float(np.vdot(flow, distance[np.ix_(p, p)])), path=None)


def _as_graphs(
    flow: np.ndarray, distance: np.ndarray, *, keep_loops: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Graphs of one norm whose best match is the QAP's optimum: much flow faces little distance."""
    a, b = flow.copy(), distance.max() - distance
    if (a == a.T).all() or (b == b.T).all():
        a, b = (a + a.T) / 2, (b + b.T) / 2
    # Where one diagonal is constant, the two add the same to every permutation.
    # FAQ keeps them, since its relaxation is then the QAP's own.
    if not keep_loops and 0 in (np.ptp(a.diagonal()), np.ptp(b.diagonal())):
        np.fill_diagonal(a, 0)
        np.fill_diagonal(b, 0)
    return a / (np.linalg.norm(a) or 1.0), b / (np.linalg.norm(b) or 1.0)
