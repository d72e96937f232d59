"""Run one named solver on a checked `Request`, and return the best `Matching`.

`match`, `solve_qap` and `auto` all call `solve`. It chooses the starts, runs the solver from each,
improves the results by local search if that was asked for, and keeps the best.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.core.gaussian import gaussian_score
from vision_gm.matching.core.starts import flat_start, random_start, start_near
from vision_gm.matching.core.symmetry import SymmetryBreaker
from vision_gm.matching.methods import METHODS, STARTS
from vision_gm.matching.objective import Objective
from vision_gm.matching.problem import Compatibility, Problem, Solution, rescale_problem, to_dense
from vision_gm.matching.seeds import SeededProblem, pin_seeds, remove_seeds
from vision_gm.matching.solvers.tabu import default_steps, tabu_search
from vision_gm.matching.validation import require_feasible

# If this fraction of a graph's nodes look alike, a result that may not be optimal gets a note.
_SYMMETRIC_FRACTION = 0.9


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
        The number of iterations in the run that gave the assignment.
    path
        For PATH, rows of (lambda, relaxed objective) along the path; otherwise None.
    note
        A reason to doubt the result, which is also issued as a warning. It is usually empty.
    method
        The solver that ran. With "auto", it is the solver whose answer was polished into this
        result, or "auto" if that answer came from RANSAC growth or from the subgraph search.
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
        names_a, names_b = self._names
        matched = ((i, j) for i, j in enumerate(self.assignment.tolist()) if j >= 0)
        return [
            (i if names_a is None else names_a[i], j if names_b is None else names_b[j])
            for i, j in matched
        ]


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments of `match`, and the `Problem` that follows from them."""

    objective: Objective
    method: str
    compatibility: Compatibility = field(default_factory=Compatibility)
    seeds: np.ndarray = field(default_factory=lambda: np.empty((0, 2), int))
    start: np.ndarray | None = None  # `init`, as an (n, m) soft assignment
    n_init: int = 1
    swaps: bool | int = False  # `local_search`: a budget of swaps, or True for the default budget
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    schedule: Any = None
    break_ties: bool = True  # whether symmetric graphs get a start from `SymmetryBreaker`

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of nodes in `a` and in `b`."""
        return self.objective.a[0].shape[0], self.objective.b[0].shape[0]

    @property
    def size(self) -> int:
        """The number of nodes in the larger graph."""
        return max(self.shape)

    @property
    def options(self) -> list[str]:
        """The names of the options in use that not every method can honour."""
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
        """The problem on all the nodes, with no seeds imposed, rescaled where the method allows.

        Rescaling brings the weights near 1. It is skipped for the method "lisa", and unless two
        links are scored by their product. With the method "labels", the links do not count.
        """
        problem = self.objective.problem(labels_only=self.method == "labels")
        # The other compatibilities compare weights as they are, and LiSA has no unit.
        if self.compatibility.kind == "product" and self.method != "lisa":
            problem = rescale_problem(problem)
        return replace(problem, compatibility=self.compatibility)

    @cached_property
    def seeded(self) -> SeededProblem:
        """The problem that the solver gets, with the known pairs (seeds) imposed.

        Their nodes are removed or, with the Gaussian compatibility, forbidden any other partner.
        """
        if self.compatibility.links:
            return pin_seeds(self.problem, self.seeds)
        return remove_seeds(self.problem, self.seeds)

    def loss(self, result: Matching) -> float:
        """Return the value by which runs are ranked: what the solver minimises, up to a constant.

        That is the objective, except where links are scored by a Gaussian of their difference.
        There those scores count instead, since the objective favours the dense parts of a graph.
        """
        if not self.compatibility.links:
            return result.objective
        rows = np.flatnonzero(result.assignment >= 0)
        links_a, links_b = self.compatibility.links
        link_score = gaussian_score(links_a, links_b, result.assignment)
        label_cost = self.problem.linear[rows, result.assignment[rows]].sum()
        return label_cost - 2 * self.problem.weight * link_score

    def symmetry_breaker(self) -> SymmetryBreaker:
        """Return a `SymmetryBreaker` for the two graphs, which respects the seeds and labels."""
        return SymmetryBreaker(pin_seeds(rescale_problem(self.problem), self.seeds).problem)


def solve(request: Request) -> Matching:
    """Run the request's named solver from each of its starts, and return the best result.

    Each result is first improved by local search, if the request asks for that. The best has a
    note, and counts as not converged, if the graphs are so symmetric that a better assignment may
    exist. Raise `InputError` if the costs forbid too many pairs to match the smaller graph.
    """
    if request.objective.cost is not None and not request.problem.allow_unmatched:
        require_feasible(request.seeded.problem.linear < FORBIDDEN)
    symmetry = None
    if request.break_ties and request.method not in ("exact", "labels", "lisa"):
        symmetry = request.symmetry_breaker()

    results = list(_run_all_starts(request, symmetry))
    if request.swaps and min(request.seeded.problem.shape):
        # Local search minimises the caller's objective, whatever the solver has minimised.
        seeded = remove_seeds(rescale_problem(request.objective.problem()), request.seeds)
        results = [_search_locally(result, request, seeded) for result in results]
    best = min(results, key=request.loss) if len(results) > 1 else results[0]
    best = keep_start_if_better(best, request.start, request)

    tied_fraction = symmetry.tied_fraction if symmetry else 0.0
    if tied_fraction >= _SYMMETRIC_FRACTION and _exceeds_lower_bound(best, request.objective):
        note = (
            f"the graphs are symmetric: {tied_fraction:.0%} of the nodes of one look just like "
            "others, so a better assignment may exist; add seeds or a cost, or local_search"
        )
        return replace(best, converged=False, note=note)
    return best


def keep_start_if_better(result: Matching, start: np.ndarray | None, request: Request) -> Matching:
    """Return the result, with the start's assignment in its place if that is a better one.

    The (n, m) `start` counts only if it is a 0/1 matrix that keeps the seeds, and matches every
    node that must be matched. It is better if it has the lower objective or, where links are scored
    by a Gaussian, if it wins by that score.
    """
    if start is None or ((start != 0) & (start != 1)).any():
        return result
    given = np.where(start.any(axis=1), start.argmax(axis=1), -1)
    is_complete = request.problem.allow_unmatched or (given >= 0).sum() == min(start.shape)
    if not is_complete or (given[request.seeds[:, 0]] != request.seeds[:, 1]).any():
        return result
    kept = replace(result, assignment=given, objective=request.objective(given), path=None)
    is_better = kept.objective < result.objective or request.loss(kept) < request.loss(result)
    return kept if is_better else result


def _run_all_starts(request: Request, symmetry: SymmetryBreaker | None) -> Iterator[Matching]:
    """Yield the solver's result from each start, or its only result if it takes no start.

    The starts are the caller's or else the barycentre (the uniform soft assignment), one that
    breaks symmetry if many nodes look alike, and `n_init` - 1 random ones. The barycentre is
    skipped if the start that breaks symmetry already keeps every link.
    """
    method, problem = METHODS[request.method], request.seeded.problem
    if min(problem.shape) == 0:  # The seeds leave nothing to solve.
        yield _as_matching(Solution(np.full(problem.shape[0], -1)), request)
        return
    if not method.options >= STARTS:
        yield _as_matching(method.solve(problem), request)
        return

    tie_break = _break_symmetry(request, symmetry) if symmetry else None
    keeps_all_links = tie_break is not None and not request.objective.link_mismatch(tie_break)
    if request.start is not None or not keeps_all_links:
        yield _run_from(request, request.start)
    if tie_break is not None:
        # An unmatched node's -1 selects the extra last row, which is zero once it is cropped.
        as_matrix = np.eye(request.problem.shape[1] + 1)[tie_break, :-1]
        yield _run_from(request, as_matrix)
    for _ in range(request.n_init - 1):
        start = random_start(problem.linear, request.rng)
        yield _as_matching(method.run(problem, start, request.schedule), request)


def _break_symmetry(request: Request, symmetry: SymmetryBreaker) -> np.ndarray | None:
    """Return an assignment to start from on symmetric graphs, or None if few nodes look alike.

    It is an isomorphism if one is found, and otherwise the best of several greedy assignments.
    """
    isomorphism = symmetry.find_isomorphism()
    starts = symmetry.grow_assignments(request.rng) if isomorphism is None else [isomorphism]
    return min(starts, key=request.objective, default=None)


def _run_from(request: Request, start: np.ndarray | None) -> Matching:
    """Run the solver once, from an (n, m) soft assignment or, for None, from the barycentre.

    The barycentre is the uniform soft assignment. If `start` is itself an assignment, and is better
    than the solver's, the result holds it instead.
    """
    seeded = request.seeded
    if start is None:
        soft = flat_start(seeded.problem.linear)
    else:
        soft = start_near(start[np.ix_(seeded.rows, seeded.columns)], seeded.problem.linear)
    solution = METHODS[request.method].run(seeded.problem, soft, request.schedule)
    return keep_start_if_better(_as_matching(solution, request), start, request)


def _as_matching(solution: Solution, request: Request) -> Matching:
    """Convert a solver's solution to a result, with the seeds back and in the caller's units.

    The objective is computed afresh. Any trace of values along the solver's path is shifted to end
    at that objective.
    """
    objective = request.objective
    assignment = request.seeded.expand(solution.assignment)
    value = objective(assignment)
    path = solution.path
    if path is not None:
        # A problem without costs has weight 1, where the objective has 1 - alpha.
        link_factor = 1 - objective.alpha if objective.cost is None else 1.0
        path = path * [1, request.problem.unit * link_factor]
        # Solvers drop constant terms, so the path is shifted to end at the assignment's objective.
        path[:, 1] += value - path[-1, 1]
    return Matching(
        assignment,
        objective=value,
        converged=bool(solution.converged),
        n_iter=int(solution.n_iter),
        path=path,
        note=solution.note,
        method=request.method,
    )


def _search_locally(result: Matching, request: Request, seeded: SeededProblem) -> Matching:
    """Return the result after a tabu search on the `seeded` problem, with the request's budget.

    The search swaps nodes' partners. `seeded` is the problem with the known pairs imposed, and the
    budget is a number of swaps.
    """
    steps = default_steps(seeded.problem) if request.swaps is True else request.swaps
    improved = tabu_search(seeded.problem, seeded.reduce(result.assignment), steps, request.rng)
    assignment = seeded.expand(improved)
    return replace(result, assignment=assignment, objective=request.objective(assignment))


def _exceeds_lower_bound(result: Matching, objective: Objective) -> bool:
    """Return whether the result's link mismatch is above a lower bound, so it may not be optimal.

    The bound is the mismatch between the two graphs' weights when both are sorted.
    """
    bound = 0.0
    for layers in zip(objective.a, objective.b, strict=True):
        weights = [to_dense(layer).ravel() for layer in layers]
        size = max(map(len, weights))
        a, b = (np.sort(np.pad(w, (0, size - len(w)))) for w in weights)
        bound += float(np.square(a - b).sum())
    return objective.link_mismatch(result.assignment) > bound * (1 + 1e-6)
