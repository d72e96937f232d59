"""One scale for two graphs' weights, and one measure for every solver's answer."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import rel_entr

from vision_gm.matching.auto.settings import AUTO
from vision_gm.matching.objective import Objective
from vision_gm.matching.problem import Matrix, to_dense


def weights_of(graph: tuple[Matrix, ...]) -> np.ndarray:
    return np.concatenate([x.data if sparse.issparse(x) else x[x != 0] for x in graph]).astype(
        float
    )


def is_part(objective: Objective) -> bool:
    small, large = sorted((objective.a[0].shape[0], objective.b[0].shape[0]))
    return small < AUTO.part * large


def on_one_scale(a: np.ndarray, b: np.ndarray) -> bool:
    if not (len(a) and len(b)):
        return True
    return bool(abs(a.mean() - b.mean()) <= AUTO.like_weights * min(a.std(), b.std()))


def tamed(objective: Objective) -> Objective:
    """With square roots of weights that have a long tail, so that a few links do not decide all.

    With labels, alpha is set for the weights as they are, so those stay.
    """
    graphs = objective.a, objective.b
    if objective.cost is not None or not any(map(_has_long_tail, graphs)):
        return objective
    a, b = (tuple(_signed_root(layer) for layer in graph) for graph in graphs)
    return replace(objective, a=a, b=b)


def levelled(objective: Objective) -> Objective:
    """With typical weights of 1 in both graphs, unless they have labels or one scale already."""
    weights = weights_of(objective.a), weights_of(objective.b)
    if objective.cost is not None or not (len(weights[0]) and len(weights[1])):
        return objective
    if is_part(objective) and on_one_scale(*weights):
        return objective
    a, b = (
        tuple(layer / _root_mean_square(own) for layer in graph)
        for graph, own in zip((objective.a, objective.b), weights, strict=True)
    )
    return replace(objective, a=a, b=b)


def _root_mean_square(weights: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(weights))))


def _has_long_tail(graph: tuple[Matrix, ...]) -> bool:
    weights = weights_of(graph)
    one_sign = len(weights) and weights.min() * weights.max() > 0
    return bool(one_sign and _root_mean_square(weights) > AUTO.long_tail * abs(weights.mean()))


def _signed_root(layer: Matrix) -> Matrix:
    if sparse.issparse(layer):
        return layer.sign().multiply(abs(layer).sqrt()).tocsr()
    return np.sign(layer) * np.sqrt(np.abs(layer))


class Measure:
    """Lower is better. Only links among the matched nodes count, so no dense part is favoured.

    Without labels it is 1 less the cosine between those links, whatever their units.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.a, self.b = (
            np.array([to_dense(x) for x in g], float) for g in (objective.a, objective.b)
        )

    def __call__(self, assignment: np.ndarray) -> float:
        objective = self.objective
        if objective.cost is None:
            return float(np.square(self._difference(assignment)).sum() / 2)
        if objective.unmatched_cost is not None or not is_part(objective):
            return objective(assignment)
        a, b = self.matched(assignment)
        beyond = objective.links(assignment) - np.square(a - b).sum()
        return float(objective(assignment) - (1 - objective.alpha) * beyond)

    def matched(self, assignment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero(assignment >= 0)
        columns = assignment[rows]
        return self.a[:, rows][:, :, rows], self.b[:, columns][:, :, columns]

    def strengths(self, assignment: np.ndarray) -> float:
        """How the nodes' total weights differ. It tells apart answers that the links hardly do."""
        difference = self._difference(assignment)
        return float(sum(np.square(difference.sum(axis=axis)).sum() for axis in (1, 2)))

    def information(self, assignment: np.ndarray) -> float:
        """How much one graph tells of the other: by which links are there, and by their weights.

        Unlike the mismatch, it credits weights that agree closely while some links are missing.
        """
        a, b = self.matched(assignment)
        table = np.bincount((2 * (a != 0) + (b != 0)).ravel(), minlength=4).reshape(2, 2)
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / a.size
        presence = rel_entr(table, expected).sum()
        first, second = (x[(a != 0) & (b != 0)] for x in (a, b))
        if len(first) < 3 or not (np.ptp(first) and np.ptp(second)):
            return float(presence)
        correlation = max(np.corrcoef(first, second)[0, 1], 0)
        return float(presence - len(first) / 2 * np.log(1 - correlation**2 + 1e-6))

    def least(self) -> float:
        """What no answer can better: the weights paired in their order, or the cheapest labels."""
        objective = self.objective
        if objective.cost is not None:
            if objective.unmatched_cost is not None:
                return -np.inf
            return objective.alpha * objective.cost.min(axis=int(self.a.size <= self.b.size)).sum()
        if self.a.shape != self.b.shape:
            return 0.0
        a, b = (np.sort(_unit(graph).reshape(len(graph), -1)) for graph in (self.a, self.b))
        return float(np.square(a - b).sum() / 2)

    def _difference(self, assignment: np.ndarray) -> np.ndarray:
        a, b = self.matched(assignment)
        return _unit(a) - _unit(b) if a.any() == b.any() else np.sqrt(2) * _unit(a + b)


def _unit(weights: np.ndarray) -> np.ndarray:
    return weights / (np.linalg.norm(weights) or 1.0)


def likeness(objective: Objective, assignment: np.ndarray) -> float:
    """The correlation between the weights of matched pairs of nodes; 1 if neither's vary."""
    rows = np.flatnonzero(assignment >= 0)
    columns, count = assignment[rows], len(objective.a) * max(len(rows) * (len(rows) - 1), 1)
    a, b = (
        sparse.vstack([sparse.csr_array(layer)[nodes][:, nodes] for layer in graph]).astype(float)
        for graph, nodes in ((objective.a, rows), (objective.b, columns))
    )
    both, first, second = (
        (x * y).sum() - x.sum() * y.sum() / count for x, y in ((a, b), (a, a), (b, b))
    )
    return float(both / np.sqrt(first) / np.sqrt(second)) if min(first, second) > 0 else 1.0
