"""Improve `auto`'s answers, and derive new answers from them.

`solve_auto` has each solver's answer polished by FAQ and a tabu search. It may then ask for an
alternative to the best answer (the manual's "second opinion"), and for offspring of the best
answers, as in a genetic algorithm.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from vision_gm.matching.auto.ranking import Answer, Loss
from vision_gm.matching.auto.selection import PORTFOLIO_NODES, SMALL_NODES, prepare_solver
from vision_gm.matching.auto.weight_scales import is_subgraph_problem, normalise_weights
from vision_gm.matching.core.starts import start_near
from vision_gm.matching.problem import Problem, rescale_problem, to_dense
from vision_gm.matching.runs import Matching, Request
from vision_gm.matching.seeds import SeededProblem, remove_seeds
from vision_gm.matching.solvers.faq import solve_faq
from vision_gm.matching.solvers.tabu import tabu_search

# The tabu search on each answer gets the smaller number of swaps that these two allow.
_SWAPS_PER_NODE = 2.0
_MAX_WORK = 4e7  # swaps times squared nodes


class Polisher:
    """Improves answers to one request by local search, and ranks them by `loss`."""

    def __init__(self, request: Request, loss: Loss) -> None:
        """Prepare to improve assignments for the request by local search, and rank them by `loss`.

        The graphs' weights are normalised, and the budget of swaps is set from their size.
        """
        self.request = replace(request, objective=normalise_weights(request.objective))
        self.loss = loss
        self.shape, self.size = request.shape, request.size
        self.swaps = int(min(_SWAPS_PER_NODE * self.size, _MAX_WORK / self.size**2))

    @cached_property
    def _seeded(self) -> SeededProblem:
        """The problem that local search works on: normalised, and with the seeds removed."""
        return remove_seeds(rescale_problem(self.request.objective.problem()), self.request.seeds)

    @cached_property
    def _layers(self) -> tuple[np.ndarray, np.ndarray]:
        """Both graphs as dense (link type, node, node) arrays, with the weights that the loss uses.

        These weights have not been normalised.
        """
        return self.loss.objective.problem().layers

    @property
    def can_run_faq(self) -> bool:
        """Whether the solver FAQ applies: there is one link type, and nodes are left to match."""
        return len(self.request.objective.a) == 1 and min(self._seeded.problem.shape) > 0

    def polish(self, result: Matching, rng: np.random.Generator) -> Answer:
        """Score a solver's assignment, and improve it by local search if that lowers its loss.

        Very large graphs and assignments that are provably optimal get no local search.
        """
        answer = self._as_answer(result.assignment, origin=result)
        if self.size > PORTFOLIO_NODES or self.loss.is_optimal(answer.assignment):
            return answer
        refined = self._refine(answer, kept=answer.assignment >= 0, rng=rng)
        return refined if refined.loss < answer.loss else answer

    def find_alternative(self, best: Answer, rng: np.random.Generator) -> Answer:
        """Solve the problem again, steered away from `best`, and return the resulting assignment.

        Each pair of nodes in `best` gets a heavy label cost, and one solver (graduated assignment
        or FUGAL) runs once. The result is then improved by local search and scored, both without
        those costs. It may be better or worse than `best`, and reveals a rival such as a mirrored
        assignment.
        """
        objective = self.request.objective
        rows = np.flatnonzero(best.assignment >= 0)
        link_mass = np.square(to_dense(objective.a[0])).sum()
        penalty = np.zeros(self.shape)
        penalty[rows, best.assignment[rows]] = 4 * link_mass / len(rows)
        method = "ga" if self.size <= SMALL_NODES or len(objective.a) > 1 else "fugal"
        penalised = replace(objective, cost=penalty, alpha=0.5)
        request = Request(penalised, method, seeds=self.request.seeds, break_ties=False)
        return self.polish(prepare_solver(request, method)(rng), rng)

    def make_offspring(self, parents: list[Answer], job: tuple[int, np.random.Generator]) -> Answer:
        """Combine two assignments drawn at random from `parents` into a new one, with its loss.

        `job` is the offspring's number and its generator. For an odd number, local search starts
        from the first parent's pairs on which the second agrees, and for an even number from those
        on which it differs. An answer that is right in one half of a graph and mirrored in the
        other can so become right throughout.
        """
        number, rng = job
        first, second = (parents[k] for k in rng.choice(len(parents), size=2, replace=False))
        agreeing = first.assignment == second.assignment
        return self._refine(first, kept=agreeing if number % 2 else ~agreeing, rng=rng)

    def _as_answer(self, assignment: np.ndarray, origin: Matching) -> Answer:
        """Return the assignment with its loss, and with the solver's result that it came from."""
        return Answer(self.loss(assignment), assignment, origin)

    def _refine(self, answer: Answer, kept: np.ndarray, rng: np.random.Generator) -> Answer:
        """Return the answer after a descent and a tabu search over swaps. It may be worse.

        The descent is FAQ, which is Frank-Wolfe on soft assignments, and needs graphs of one link
        type. `kept` is a mask of the nodes of `a` whose partners guide its start. An unlabelled
        subgraph gets only the tabu search, on the links among its matched nodes. The answer is
        returned unchanged if the seeds leave nothing to match.
        """
        seeded, objective = self._seeded, self.request.objective
        problem = seeded.problem
        if not min(problem.shape):
            return answer
        start = seeded.reduce(answer.assignment)
        if is_subgraph_problem(objective) and objective.cost is None:
            among_matched = self._subgraph_problem(answer.assignment)
            problem = remove_seeds(among_matched, self.request.seeds).problem
        elif self.can_run_faq:
            start = solve_faq(problem, self._faq_start(answer.assignment, kept)).assignment
        improved = tabu_search(problem, start, self.swaps, rng)
        return self._as_answer(seeded.expand(improved), answer.origin)

    def _faq_start(self, assignment: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Return a soft assignment halfway between the `kept` rows' pairs and the barycentre.

        The barycentre is the uniform soft assignment, and the rows that are not kept share the free
        columns evenly. The result covers the nodes that remain once the seeds are removed.
        """
        seeded = self._seeded
        soft = np.zeros(self.shape)
        rows = np.flatnonzero(kept & (assignment >= 0))
        soft[rows, assignment[rows]] = 1
        free = np.ix_(soft.sum(axis=1) == 0, soft.sum(axis=0) == 0)
        soft[free] = 1 / max(self.size - len(rows), 1)
        halfway = (soft + 1 / self.size)[np.ix_(seeded.rows, seeded.columns)] / 2
        return start_near(halfway, seeded.problem.linear)

    def _subgraph_problem(self, assignment: np.ndarray) -> Problem:
        """Return a problem in which only the mismatch among the matched nodes counts.

        Both graphs are scaled to the same norm among the nodes that `assignment` matches. An extra
        link type adds the squared weight of each link between matched nodes of the larger graph.
        """
        a, b = self._layers
        matched_a, matched_b = self.loss.matched_subgraphs(assignment)
        a = a * (self.size / (np.linalg.norm(matched_a) or 1.0))
        b = b * (self.size / (np.linalg.norm(matched_b) or 1.0))
        if a.size < b.size:
            return Problem((*a, np.ones(a.shape[1:])), (*b, -np.square(b).sum(axis=0) / 2))
        return Problem((*a, -np.square(a).sum(axis=0) / 2), (*b, np.ones(b.shape[1:])))
