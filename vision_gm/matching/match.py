"""`match`: one call and one result type for every solver."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vision_gm.checks import RngLike, as_choice, as_count, as_number, as_rng
from vision_gm.errors import InputError
from vision_gm.limits import MAX_NODES
from vision_gm.matching.assignment import FORBIDDEN
from vision_gm.matching.methods import METHODS, STARTS, Method, require_options
from vision_gm.matching.problem import Problem, Solution, linear_part, mismatch
from vision_gm.matching.seeds import Seeded, remove_seeds
from vision_gm.matching.starts import balance, flat_start, random_start
from vision_gm.matching.tabu import default_steps, improve
from vision_gm.matching.validation import (
    as_cost,
    as_graph,
    as_seeds,
    as_start,
    require_feasible,
    require_moderate,
)


@dataclass(frozen=True, eq=False)
class Matching:
    """The result of `match`.

    Attributes
    ----------
    assignment
        The node of `b` for each node of `a`, or -1 for none.
    objective
        ``(1 - alpha) ||A - P B P^T||^2 + alpha tr(C^T P)``, whatever the method. Each unmatched
        node of either graph faces an isolated dummy node, at the label cost `unmatched_cost`.
    converged
        Whether the solver met its stopping rule, and did not merely run out of iterations.
    n_iter
        The iterations of the run that gave the assignment.
    path
        For PATH, rows of (lambda, relaxed objective) along the path; otherwise None.
    note
        What the solver has to say about its answer; usually empty, and otherwise also a warning.
    """

    assignment: np.ndarray
    objective: float
    converged: bool
    n_iter: int
    path: np.ndarray | None = None
    note: str = ""


def match(
    a: Any,
    b: Any,
    cost: Any = None,
    *,
    alpha: float | None = None,
    method: str = "path",
    unmatched_cost: float | None = None,
    compatibility: str = "product",
    seeds: Any = None,
    init: Any = None,
    n_init: int = 1,
    local_search: bool | int = False,
    rng: RngLike = 0,
) -> Matching:
    """Match the nodes of two graphs.

    Minimises ``(1 - alpha) ||A - P B P^T||^2 + alpha tr(C^T P)`` over assignments P [1]_.

    Parameters
    ----------
    a, b : (n, n) and (m, m) array or scipy.sparse matrix
        Adjacency matrices, which may be directed or negative. For several link types,
        a (types, n, n) array or a list of sparse matrices.
    cost : (n, m) array, optional
        The label costs C. ``inf`` forbids a pair.
    alpha : float in [0, 1], optional
        The weight of the labels. By default 0.5 with a `cost`, and 0 without.
    method : str
        The solver; see docs/matching.md. One that cannot honour an option raises `InputError`.
    unmatched_cost : float, optional
        The label cost of leaving one node unmatched. Without it, every node of the smaller graph
        is matched.
    compatibility : {"product", "difference"}
        How GA scores two links: ``a * b``, or its paper's ``1 - 3|a - b|`` for weights in (0, 1].
    seeds : (k, 2) array or dict, optional
        Known pairs (node of `a`, node of `b`).
    init : (n,) or (n, m) array, optional
        An assignment, or a soft one, to start the first run from.
    n_init : int
        The number of runs. Those after the first start at random, and the best is kept.
    local_search : bool or int
        Improve each run's result by a tabu search over swaps. A number is its budget of swaps.
    rng : int or numpy.random.Generator
        The source of the random starts.

    References
    ----------
    .. [1] Zaslavskiy, Bach and Vert, IEEE TPAMI 31(12), 2009, equation 3.

    Examples
    --------
    >>> a = np.array([[0, 1, 0], [1, 0, 2], [0, 2, 0]])
    >>> match(a, a[::-1, ::-1]).assignment.tolist()
    [2, 1, 0]
    """
    solver = METHODS[as_choice(method, "method", METHODS)]
    swaps = (
        local_search
        if isinstance(local_search, bool)
        else as_count(local_search, "local_search", 0)
    )
    limit = MAX_NODES if swaps else solver.max_nodes
    a, b = as_graph(a, "a", limit), as_graph(b, "b", limit)
    if len(a) != len(b):
        raise InputError(f"a has {len(a)} link types and b has {len(b)}")
    shape = a[0].shape[0], b[0].shape[0]
    if cost is None and (method == "labels" or unmatched_cost is not None):
        raise InputError("cost is needed with method 'labels' and with unmatched_cost")
    objective = Objective(
        a,
        b,
        None if cost is None else as_cost(cost, shape),
        (0.0 if cost is None else 0.5) if alpha is None else as_number(alpha, "alpha", 0, 1),
        None if unmatched_cost is None else as_number(unmatched_cost, "unmatched_cost"),
    )
    forbidding = bool(swaps) or (objective.cost is not None and objective.cost.max() == np.inf)
    for graph, name in ((a, "a"), (b, "b")):
        require_moderate(graph, name, forbidding=forbidding)
    difference = as_choice(compatibility, "compatibility", ("product", "difference")) != "product"
    seeds, n_init, rng = as_seeds(seeds, shape), as_count(n_init, "n_init"), as_rng(rng)
    require_options(
        method,
        {
            "cost": cost is not None,
            "unmatched_cost": unmatched_cost is not None,
            "seeds": len(seeds) > 0,
            "init": init is not None,
            "n_init": n_init > 1,
            "compatibility='difference'": difference,
            "several link types": len(a) > 1,
        },
    )
    problem = objective.problem(labels_alone=method == "labels")
    seeded = remove_seeds(replace(problem, difference=difference), seeds)
    if cost is not None and unmatched_cost is None:
        require_feasible(seeded.problem.linear < FORBIDDEN)
    start = None if init is None else as_start(init, shape)[np.ix_(seeded.rows, seeded.columns)]
    runs = _runs(solver, seeded.problem, start, n_init, rng)
    results = (objective.report(seeded, run) for run in runs)
    if swaps and min(seeded.problem.shape):
        whole = remove_seeds(objective.problem(labels_alone=False), seeds)
        results = (_improved(result, objective, whole, swaps, rng) for result in results)
    best = min(results, key=lambda result: result.objective)
    if best.note:
        warnings.warn(best.note, stacklevel=2)
    return best


@dataclass(frozen=True)
class Objective:
    """The checked terms of the objective, in the caller's units."""

    a: tuple
    b: tuple
    cost: np.ndarray | None
    alpha: float
    unmatched_cost: float | None

    def problem(self, *, labels_alone: bool) -> Problem:
        if self.cost is None:
            return Problem(self.a, self.b)
        alpha = 1.0 if labels_alone else self.alpha
        linear = linear_part(self.cost, alpha, self.unmatched_cost)
        return Problem(self.a, self.b, linear, 1 - alpha, self.unmatched_cost is not None)

    def __call__(self, assignment: np.ndarray) -> float:
        links = sum(mismatch(a, b, assignment) for a, b in zip(self.a, self.b, strict=True))
        labels = 0.0
        if self.cost is not None:
            rows = np.flatnonzero(assignment >= 0)
            unmatched = sum(self.cost.shape) - 2 * len(rows)
            labels = self.cost[rows, assignment[rows]].sum() + unmatched * (
                self.unmatched_cost or 0
            )
        return float((1 - self.alpha) * links + self.alpha * labels)

    def report(self, seeded: Seeded, run: Solution) -> Matching:
        assignment = seeded.complete(run.assignment)
        objective, path = self(assignment), run.path
        if path is not None:
            # Solvers drop constants. The path ends on the assignment, which restores them.
            path = path * [1, 1 - self.alpha if self.cost is None else 1]
            path[:, 1] += objective - path[-1, 1]
        return Matching(assignment, objective, bool(run.converged), int(run.n_iter), path, run.note)


def _improved(
    result: Matching,
    objective: Objective,
    seeded: Seeded,
    swaps: bool | int,
    rng: np.random.Generator,
) -> Matching:
    steps = default_steps(seeded.problem) if swaps is True else swaps
    assignment = seeded.complete(
        improve(seeded.problem, seeded.remaining(result.assignment), steps, rng)
    )
    return replace(result, assignment=assignment, objective=objective(assignment))


def _runs(
    solver: Method,
    problem: Problem,
    start: np.ndarray | None,
    n_init: int,
    rng: np.random.Generator,
) -> Iterator[Solution]:
    if min(problem.shape) == 0:
        yield Solution(np.full(problem.shape[0], -1))
    elif not solver.options >= STARTS:
        yield solver.solve(problem)
    else:
        flat = flat_start(problem.linear)
        # What seeds, forbidden pairs or -1 took from the caller's start is spread evenly.
        first = flat if start is None else balance(start * (flat > 0) + 1e-9 * flat)
        yield solver.solve(problem, first)
        for _ in range(n_init - 1):
            yield solver.solve(problem, random_start(problem.linear, rng))
