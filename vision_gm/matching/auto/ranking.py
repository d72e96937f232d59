"""Rank the answers of different solvers by one loss, for the method "auto"."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vision_gm.matching.auto.weight_scales import is_subgraph_problem
from vision_gm.matching.information import information
from vision_gm.matching.objective import Objective
from vision_gm.matching.problem import to_dense
from vision_gm.matching.runs import Matching

_ROUNDING_ERROR = 1e-12
_MAX_DISTINCT = 5  # the number of answers that are kept
_MIN_DISAGREEMENT = 0.25  # the fraction of the nodes in which any two of those answers differ


class Answer(NamedTuple):
    """An assignment with its loss, and the solver's result that it was derived from."""

    loss: float
    assignment: np.ndarray
    origin: Matching

    @property
    def is_from_search(self) -> bool:
        """Whether the answer stems from RANSAC growth or the subgraph search, and not a solver.

        Only the results of those two searches have the method "auto".
        """
        return self.origin.method == "auto"

    def disagreement(self, other: "Answer") -> float:
        """Return the fraction of nodes with different partners, among those matched by either."""
        matched = (self.assignment >= 0) | (other.assignment >= 0)
        return float(np.sum(self.assignment != other.assignment) / max(matched.sum(), 1))

    def is_within(self, fraction: float, best: "Answer") -> bool:
        """Return whether this loss exceeds the `best` loss by at most that fraction of it."""
        return self.loss <= best.loss + fraction * abs(best.loss)

    def as_matching(self, note: str = "") -> Matching:
        """Return the solver's result with this assignment, and with `note` if one is given.

        The result's `objective` is not updated. Its path is dropped if the assignment has changed.
        """
        origin = self.origin
        path = origin.path if np.array_equal(self.assignment, origin.assignment) else None
        return replace(origin, assignment=self.assignment, path=path, note=note or origin.note)


def best_distinct(answers: list[Answer]) -> list[Answer]:
    """Return the few best answers, best first, without any that resembles a better one.

    An answer is an assignment with its loss. Two resemble each other if they give most nodes the
    same partner.
    """
    kept: list[Answer] = []
    for answer in sorted(answers, key=lambda answer: answer.loss):
        if len(kept) == _MAX_DISTINCT:
            break
        if all(answer.disagreement(better) > _MIN_DISAGREEMENT for better in kept):
            kept.append(answer)
    return kept


class Loss:
    """The function by which `auto` ranks assignments. Lower is better.

    Without label costs it is minus the `information`: how much better than chance the links agree,
    in nats. With label costs it is the objective, since the caller's alpha says how much a link
    counts. For a subgraph only the links among the matched nodes count, so that it is not drawn to
    where the larger graph is densest.
    """

    def __init__(self, objective: Objective, directed: bool) -> None:
        """Prepare to rank assignments for this objective, with an empty cache of their losses."""
        self.objective = objective
        self.directed = directed
        self._cache: dict[bytes, float] = {}

    def __call__(self, assignment: np.ndarray) -> float:
        """Return the assignment's loss, where lower is better, from a cache if it was seen before.

        Without label costs it is minus the links' agreement beyond chance. With them it is the
        objective, which for a subgraph counts only the links among the matched nodes.
        """
        key = assignment.tobytes()
        if key not in self._cache:
            self._cache[key] = self._compute(assignment)
        return self._cache[key]

    def _compute(self, assignment: np.ndarray) -> float:
        """Return the assignment's loss, without using the cache.

        Without label costs, that is minus the links' agreement beyond chance, in nats. With them it
        is the objective, which for a subgraph counts only the links among the matched nodes.
        """
        objective = self.objective
        if objective.cost is None:
            return -information(objective.a, objective.b, assignment, directed=self.directed)
        if objective.unmatched_cost is not None or not is_subgraph_problem(objective):
            return objective(assignment)
        a, b = self.matched_subgraphs(assignment)
        rows = np.flatnonzero(assignment >= 0)
        labels = objective.cost[rows, assignment[rows]].sum(dtype=float)
        return float((1 - objective.alpha) * np.square(a - b).sum() + objective.alpha * labels)

    def matched_subgraphs(self, assignment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return both graphs among their matched nodes, as (link type, node, node) arrays.

        Partners have the same index in both arrays.
        """
        rows = np.flatnonzero(assignment >= 0)
        columns = assignment[rows]
        a = np.array([to_dense(layer[rows][:, rows]) for layer in self.objective.a], float)
        b = np.array([to_dense(layer[columns][:, columns]) for layer in self.objective.b], float)
        return a, b

    def is_optimal(self, assignment: np.ndarray) -> bool:
        """Return whether the assignment reaches a lower bound, so that none can be better.

        With label costs, it must have the cheapest labels and no mismatch. Without them, it must
        pair the weights in their sorted order or, for graphs of different sizes, fit exactly up to
        a common factor. The result is always false if nodes may stay unmatched at a cost.
        """
        objective, cost = self.objective, self.objective.cost
        if cost is not None:
            n, m = cost.shape
            cheapest = cost.min(axis=1 if n <= m else 0)  # for each node of the smaller graph
            bound = objective.alpha * cheapest.sum()
            if objective.unmatched_cost is not None:
                return False
            return self(assignment) <= bound + _ROUNDING_ERROR * abs(bound)
        subgraphs = self.matched_subgraphs(assignment)
        a, b = (_to_unit_norm(graph.reshape(len(graph), -1)) for graph in subgraphs)
        same_size = objective.a[0].shape == objective.b[0].shape
        bound = np.square(np.sort(a) - np.sort(b)).sum() if same_size else 0.0
        return bool(np.square(a - b).sum() <= bound + _ROUNDING_ERROR)

    def strength_mismatch(self, assignment: np.ndarray) -> float:
        """Return the summed squared differences between matched nodes' weighted degrees.

        In- and out-degrees both count, among the matched nodes, with each graph scaled to unit
        norm. The value is always above zero, so it can be divided by.
        """
        a, b = map(_to_unit_norm, self.matched_subgraphs(assignment))
        total = sum(np.square((a - b).sum(axis=axis)).sum() for axis in (1, 2))
        return float(total + _ROUNDING_ERROR)


def _to_unit_norm(weights: np.ndarray) -> np.ndarray:
    """Return the array divided by its Euclidean norm. An array of zeros stays zero."""
    return weights / (np.linalg.norm(weights) or 1.0)
