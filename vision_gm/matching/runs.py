"""From a checked request to its result: the starts, a solver's run from each, and the best."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.core.gaussian import agreement
from vision_gm.matching.core.starts import flat_start, random_start, start_near
from vision_gm.matching.core.ties import Ties
from vision_gm.matching.methods import METHODS, STARTS
from vision_gm.matching.objective import Objective
from vision_gm.matching.problem import Compatibility, Problem, Solution, to_dense
from vision_gm.matching.seeds import Seeded, pin_seeds, remove_seeds
from vision_gm.matching.solvers.tabu import default_steps, improve
from vision_gm.matching.units import in_moderate_units
from vision_gm.matching.validation import require_feasible

_SYMMETRIC = 0.9  # share of a graph's nodes that are tied, from which a miss gets a note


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
    method
        The solver that ran; with "auto", the one whose answer was polished into this, or "auto"
        if that came from one of its own searches.
    ok
        False if the links agree little better than chance, so that the assignment means nothing.
        Graphs from `build_graph` are not judged here, but by `align`.
    """

    assignment: np.ndarray
    objective: float
    converged: bool
    n_iter: int
    path: np.ndarray | None = None
    note: str = ""
    method: str = ""
    ok: bool = True
    _names: tuple[Any, Any] = field(default=(None, None), repr=False)

    @property
    def pairs(self) -> list[tuple[Any, Any]]:
        """The matched (node of `a`, node of `b`), by name where the nodes have names."""
        a, b = self._names
        matched = ((i, j) for i, j in enumerate(self.assignment.tolist()) if j >= 0)
        return [(i if a is None else a[i], j if b is None else b[j]) for i, j in matched]


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `match`, checked."""

    objective: Objective
    method: str
    compatibility: Compatibility = field(default_factory=Compatibility)
    seeds: np.ndarray = field(default_factory=lambda: np.empty((0, 2), int))
    start: np.ndarray | None = None
    n_init: int = 1
    swaps: bool | int = False
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    schedule: Any = None
    break_ties: bool = True

    @property
    def shape(self) -> tuple[int, int]:
        return self.objective.a[0].shape[0], self.objective.b[0].shape[0]

    @property
    def size(self) -> int:
        return max(self.shape)

    @property
    def options(self) -> list[str]:
        """Those in use that not every method can honour."""
        objective, kind = self.objective, self.compatibility.kind
        used = {
            "cost": objective.cost is not None,
            "unmatched_cost": objective.unmatched_cost is not None,
            "seeds": len(self.seeds) > 0,
            "init": self.start is not None,
            "n_init": self.n_init > 1,
            f"compatibility={kind!r}": kind != "product",
            "several link types": len(objective.a) > 1,
        }
        return [option for option, is_used in used.items() if is_used]

    @cached_property
    def problem(self) -> Problem:
        problem = self.objective.problem(labels_alone=self.method == "labels")
        # The other compatibilities compare weights as they are, and LiSA has no unit.
        if self.compatibility.kind == "product" and self.method != "lisa":
            problem = in_moderate_units(problem)
        return replace(problem, compatibility=self.compatibility)

    @cached_property
    def seeded(self) -> Seeded:
        return (pin_seeds if self.compatibility.links else remove_seeds)(self.problem, self.seeds)

    def loss(self, result: Matching) -> float:
        """What the solver minimises, up to a constant. The objective favours dense parts."""
        if not self.compatibility.links:
            return result.objective
        rows = np.flatnonzero(result.assignment >= 0)
        a, b = self.compatibility.links
        links = agreement(a, b, result.assignment)
        return (
            self.problem.linear[rows, result.assignment[rows]].sum()
            - 2 * self.problem.weight * links
        )


def solve(request: Request) -> Matching:
    if request.objective.cost is not None and not request.problem.optional:
        require_feasible(request.seeded.problem.linear < FORBIDDEN)
    ties = None
    if request.break_ties and request.method not in ("exact", "labels", "lisa"):
        ties = Ties(pin_seeds(in_moderate_units(request.problem), request.seeds).problem)
    results = list(_results(request, ties))
    if request.swaps and min(request.seeded.problem.shape):
        whole = remove_seeds(in_moderate_units(request.objective.problem()), request.seeds)
        results = [_improved(result, request, whole) for result in results]
    best = min(results, key=request.loss) if len(results) > 1 else results[0]
    best = no_worse(best, request.start, request)
    if ties and ties.share >= _SYMMETRIC and _may_miss(best, request.objective):
        note = (
            f"the graphs are symmetric: {ties.share:.0%} of the nodes of one look just like "
            "others, so a better assignment may exist; add seeds or a cost, or local_search"
        )
        return replace(best, converged=False, note=note)
    return best


def _results(request: Request, ties: Ties | None) -> Iterator[Matching]:
    method, problem = METHODS[request.method], request.seeded.problem
    if min(problem.shape) == 0:
        yield _reported(Solution(np.full(problem.shape[0], -1)), request)
    elif not method.options >= STARTS:
        yield _reported(method.solve(problem), request)
    else:
        untied = _untied(request, ties) if ties else None
        exact = untied is not None and not request.objective.links(untied)
        if request.start is not None or not exact:
            yield _run(request, request.start)
        if untied is not None:
            yield _run(request, np.eye(request.problem.shape[1] + 1)[untied, :-1])
        for _ in range(request.n_init - 1):
            start = random_start(problem.linear, request.rng)
            yield _reported(method.run(problem, start, request.schedule), request)


def _untied(request: Request, ties: Ties) -> np.ndarray | None:
    exact = ties.exact()
    starts = ties.grown(request.rng) if exact is None else [exact]
    return min(starts, key=request.objective, default=None)


def _run(request: Request, start: np.ndarray | None) -> Matching:
    """From a start for all the nodes, or from the barycentre."""
    seeded = request.seeded
    if start is None:
        soft = flat_start(seeded.problem.linear)
    else:
        soft = start_near(start[np.ix_(seeded.rows, seeded.columns)], seeded.problem.linear)
    run = METHODS[request.method].run(seeded.problem, soft, request.schedule)
    return no_worse(_reported(run, request), start, request)


def no_worse(result: Matching, start: np.ndarray | None, request: Request) -> Matching:
    """The result, or the start if that was a valid assignment and a better one."""
    if start is None or ((start != 0) & (start != 1)).any():
        return result
    given = np.where(start.any(axis=1), start.argmax(axis=1), -1)
    complete = request.problem.optional or (given >= 0).sum() == min(start.shape)
    if not complete or (given[request.seeds[:, 0]] != request.seeds[:, 1]).any():
        return result
    kept = replace(result, assignment=given, objective=request.objective(given), path=None)
    better = kept.objective < result.objective or request.loss(kept) < request.loss(result)
    return kept if better else result


def _reported(run: Solution, request: Request) -> Matching:
    assignment, objective = request.seeded.complete(run.assignment), request.objective
    value, path = objective(assignment), run.path
    if path is not None:
        # Solvers drop constants. The path ends on the assignment, which restores them.
        path = path * [1, request.problem.unit * (1 - objective.alpha * (objective.cost is None))]
        path[:, 1] += value - path[-1, 1]
    return Matching(
        assignment, value, bool(run.converged), int(run.n_iter), path, run.note, request.method
    )


def _improved(result: Matching, request: Request, whole: Seeded) -> Matching:
    steps = default_steps(whole.problem) if request.swaps is True else request.swaps
    found = improve(whole.problem, whole.remaining(result.assignment), steps, request.rng)
    assignment = whole.complete(found)
    return replace(result, assignment=assignment, objective=request.objective(assignment))


def _may_miss(result: Matching, objective: Objective) -> bool:
    """Whether the links differ by more than their weights, sorted, show that they must."""
    least = 0.0
    for pair in zip(objective.a, objective.b, strict=True):
        weights = [to_dense(graph).ravel() for graph in pair]
        size = max(map(len, weights))
        a, b = (np.sort(np.pad(w, (0, size - len(w)))) for w in weights)
        least += float(np.square(a - b).sum())
    return objective.links(result.assignment) > least * (1 + 1e-6)
