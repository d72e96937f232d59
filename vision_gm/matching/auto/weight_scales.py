"""Describe two graphs' sizes and weights, and bring the weights to a comparable scale.

`auto` chooses its solvers by these statistics, and gives them the transformed weights. The result's
objective is still reported in the caller's units.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from vision_gm.matching.objective import Objective
from vision_gm.matching.problem import Matrix

# A graph with less than this fraction of the other's nodes is taken for a subgraph.
_SUBGRAPH_FRACTION = 0.92
_SAME_SCALE_DEVIATIONS = 0.75  # Mean weights within this many standard deviations are alike.
# Weights have a long tail if their root mean square exceeds their mean by this factor.
_LONG_TAIL_RATIO = 1.2


def nonzero_weights(graph: tuple[Matrix, ...]) -> np.ndarray:
    """Return the weights of all the graph's links, of every type, as one vector."""
    weights = [layer.data if sparse.issparse(layer) else layer[layer != 0] for layer in graph]
    return np.concatenate(weights).astype(float)


def is_subgraph_problem(objective: Objective) -> bool:
    """Return whether one graph is so much smaller that it is taken for a part of the other."""
    small, large = sorted((objective.a[0].shape[0], objective.b[0].shape[0]))
    return small < _SUBGRAPH_FRACTION * large


def density(objective: Objective) -> float:
    """Return the fraction of all pairs of nodes that are linked, in the sparser of the graphs.

    With several link types it is the mean over the types. Loops count as links.
    """
    densities = []
    for graph in (objective.a, objective.b):
        n = graph[0].shape[0]
        n_pairs = len(graph) * max(n * (n - 1), 1)  # in all the link types
        densities.append(len(nonzero_weights(graph)) / n_pairs)
    return min(densities)


def have_same_scale(a: np.ndarray, b: np.ndarray) -> bool:
    """Return whether two vectors of weights have close means, or either vector is empty.

    The gap is measured against the smaller standard deviation, so if one vector is constant the
    means must be equal.
    """
    if not (len(a) and len(b)):
        return True
    return bool(abs(a.mean() - b.mean()) <= _SAME_SCALE_DEVIATIONS * min(a.std(), b.std()))


def compress_long_tails(objective: Objective) -> Objective:
    """Take square roots of all weights if either graph's have a long tail.

    A few heavy links then do not decide everything. An objective with label costs is returned
    unchanged, because its alpha was set for the weights as they are.
    """
    graphs = objective.a, objective.b
    if objective.cost is not None or not any(map(_has_long_tail, graphs)):
        return objective
    a, b = (tuple(_signed_root(layer) for layer in graph) for graph in graphs)
    return replace(objective, a=a, b=b)


def normalise_weights(objective: Objective) -> Objective:
    """Divide each graph's weights by their root mean square.

    The very same objective is returned if it has label costs, if a graph has no links, or if a
    subgraph is already on the scale of the larger graph.
    """
    weights_a, weights_b = nonzero_weights(objective.a), nonzero_weights(objective.b)
    if objective.cost is not None or not (len(weights_a) and len(weights_b)):
        return objective
    if is_subgraph_problem(objective) and have_same_scale(weights_a, weights_b):
        return objective
    scale_a, scale_b = _root_mean_square(weights_a), _root_mean_square(weights_b)
    return replace(
        objective,
        a=tuple(layer / scale_a for layer in objective.a),
        b=tuple(layer / scale_b for layer in objective.b),
    )


def _root_mean_square(weights: np.ndarray) -> float:
    """Return the root mean square of a vector of weights."""
    return float(np.sqrt(np.mean(np.square(weights))))


def _has_long_tail(graph: tuple[Matrix, ...]) -> bool:
    """Return whether the weights have one sign, and a root mean square well above their mean."""
    weights = nonzero_weights(graph)
    have_one_sign = len(weights) > 0 and weights.min() * weights.max() > 0
    if not have_one_sign:
        return False
    return bool(_root_mean_square(weights) > _LONG_TAIL_RATIO * abs(weights.mean()))


def _signed_root(layer: Matrix) -> Matrix:
    """Return sign(w) * sqrt(|w|) for each weight w of a dense or sparse matrix."""
    if sparse.issparse(layer):
        return layer.sign().multiply(abs(layer).sqrt()).tocsr()
    return np.sign(layer) * np.sqrt(np.abs(layer))
