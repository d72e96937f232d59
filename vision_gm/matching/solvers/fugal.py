"""FUGAL: Frank-Wolfe steps towards soft vertices, guided by node features and a concave term.

After Bommakanti et al., "FUGAL: Feature-fortified unrestricted graph alignment", NeurIPS 2024.
Minimises -<A, P B P^T> + <D, P> + lambda <P, 1 - P> over doubly stochastic P as lambda grows, where
D is the distance between the nodes' degrees and clustering, plus the label costs. Each step goes
towards the Sinkhorn projection of exp(-gradient), which unlike FAQ's hard vertex keeps competing
pairs alive in noise.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy import sparse

from vision_gm.compiled import vector_kernel
from vision_gm.matching.core.assignment import FORBIDDEN, project
from vision_gm.matching.core.terms import typical_weight
from vision_gm.matching.problem import Matrix, Problem, Solution

_SPARSE_DENSITY = 0.08  # A graph with a smaller fraction of all links is kept sparse.
_LOWEST_EXPONENT = np.float32(-30)


class FugalSchedule(NamedTuple):
    """FUGAL's values of lambda, which rise evenly from 0, and its numbers of steps."""

    stages: int = 8  # the number of values of lambda
    last_lambda: float = 3.5
    steps: int = 6  # Frank-Wolfe steps at each lambda
    passes: int = 10  # Sinkhorn passes at each step
    features: float = 4.0  # the weight of the distance between node features


def solve_fugal(problem: Problem, start: np.ndarray, schedule: FugalSchedule) -> Solution:
    """Match two graphs by FUGAL, from the (n, m) soft assignment `start`, and round the result.

    Frank-Wolfe steps favour overlapping links, cheap labels, and partners of similar degree and
    clustering, while a growing penalty drives the entries to 0 or 1. `schedule` sets that penalty
    and the fixed number of steps. The result counts as converged if the mean entry of the nodes'
    best partners is over one half.
    """
    n, m = problem.shape
    size = max(n, m)
    unit_a = typical_weight(problem.a) or 1.0
    unit_b = typical_weight(problem.b) or 1.0
    a = _pad_graph(problem.a[0] / unit_a, size)
    b = _pad_graph(problem.b[0] / unit_b, size)
    cost_unit = (2 * problem.weight * unit_a * unit_b) or 1e-3
    linear = np.zeros((size, size), np.float32)
    linear[:n, :m] = np.minimum(problem.linear / cost_unit, FORBIDDEN)
    _add_feature_distances(
        linear[:n, :m], _node_features(a)[:n], _node_features(b)[:m], schedule.features
    )

    soft = np.full((size, size), 1 / size, np.float32)
    soft[:n, :m] = start
    potential = np.zeros(size, np.float32)  # This warm-starts each Sinkhorn normalisation.
    factors = np.empty(size, np.float32)
    for lam in np.linspace(0, schedule.last_lambda, schedule.stages):
        for step in range(schedule.steps):
            vertex = _support(a, b, soft, problem.directed)
            _support_to_exponents(vertex, soft, linear, potential, lam)
            np.exp(vertex, out=vertex)
            step_size = 2 / (2 + step)
            _step_towards(soft, vertex, factors, schedule.passes, step_size)
            potential += np.log(factors)

    assignment = project(soft[:n, :m].astype(np.float64), problem.linear, problem.allow_unmatched)
    # The maximum is taken for each node of the smaller graph.
    largest_mass = soft[:n, :m].max(axis=1 if n <= m else 0)
    converged = bool(largest_mass.mean() > 0.5)
    return Solution(assignment, converged, n_iter=schedule.stages * schedule.steps)


def _add_feature_distances(
    linear: np.ndarray, features_a: np.ndarray, features_b: np.ndarray, weight: float
) -> None:
    """Add `weight` times the distances between nodes' features to the (n, m) `linear` in place.

    Each graph's features have a row for each node, with its degree first. Differences and ratios of
    the features count alike, in standard deviations of the degrees.
    """
    from scipy.spatial.distance import cdist

    for x, y in ((features_a, features_b), (np.log1p(features_a), np.log1p(features_b))):
        spread = np.hypot(x[:, 0].std(), y[:, 0].std()) or 1.0
        linear += weight / spread * cdist(x, y)


def _pad_graph(graph: Matrix, size: int) -> Matrix:
    """Return the graph in float32 with `size` nodes, sparse or dense as multiplies faster."""
    links = sparse.csr_array(graph, dtype=np.float32, copy=True)
    links.resize(size, size)
    return links if links.nnz < _SPARSE_DENSITY * size**2 else links.toarray()


def _node_features(graph: Matrix) -> np.ndarray:
    """Return each node's degree and clustering coefficient, and its neighbours' mean of each.

    The degree sums the absolute weights, and the clustering only counts links. The graph is first
    made symmetric.
    """
    weights = abs(graph + graph.T) / 2
    links = (weights > 0).astype(np.float32)
    counts = np.maximum(links.sum(axis=1), 1)
    clustering = (links * (links @ links)).sum(axis=1) / np.maximum(counts * (counts - 1), 1)
    own = np.column_stack([weights.sum(axis=1), clustering])
    return np.hstack([own, links @ own / counts[:, None]])


def _support(a: Matrix, b: Matrix, soft: np.ndarray, directed: bool) -> np.ndarray:
    """Return A P B^T + A^T P B, the gradient of the overlap at the soft assignment P.

    This overlap of the adjacency matrices is <A, P B P^T>. Unless `directed`, A and B are taken to
    be symmetric.
    """
    soft_t = cv2.transpose(soft)
    # A sparse matrix multiplies fastest from the left, so P B^T is computed as (B P^T)^T.
    if not directed:
        return (2 * a) @ cv2.transpose(b @ soft_t)
    return a @ cv2.transpose(b @ soft_t) + a.T @ cv2.transpose(b.T @ soft_t)


@vector_kernel
def _support_to_exponents(
    support: np.ndarray, soft: np.ndarray, linear: np.ndarray, potential: np.ndarray, lam: float
) -> None:
    """Overwrite `support` with the exponents from which the FUGAL solver makes its next target.

    They are support + 2 lam soft - linear: the links' agreement, a push of the soft assignment
    towards 0 or 1, and the pairs' costs. Each column's `potential` is added, each row is shifted so
    that its largest entry is 0, and very low entries are clipped.
    """
    two_lambda = np.float32(2 * lam)
    for i in range(len(support)):
        row = support[i]
        for j in range(len(row)):
            row[j] += two_lambda * soft[i, j] - linear[i, j] + potential[j]
        bits, top = row.view(np.int32), np.int32(-(1 << 31))
        for j in range(len(row)):  # Floats order as these integers do, whose maximum vectorises.
            top = max(top, np.int32(bits[j] ^ (bits[j] >> 31 & 0x7FFFFFFF)))
        peak = np.int32(top ^ (top >> 31 & 0x7FFFFFFF)).view(np.float32)
        for j in range(len(row)):
            row[j] = max(row[j] - peak, _LOWEST_EXPONENT)


@vector_kernel
def _step_towards(
    soft: np.ndarray, vertex: np.ndarray, factors: np.ndarray, passes: int, step_size: float
) -> None:
    """Normalise `vertex` by Sinkhorn, and move `soft` the fraction `step_size` of the way to it.

    `vertex` is a positive matrix, whose rows and columns are scaled in `passes` passes. `soft`
    changes in place, and `factors` receives the normalisation's column factors.
    """
    size, one, t = len(soft), np.float32(1), np.float32(step_size)
    totals, row_factors = np.empty(size, np.float32), np.empty(size, np.float32)
    for j in range(size):
        factors[j] = one
    for _ in range(passes):
        for j in range(size):
            totals[j] = 0
        for i in range(size):
            total = np.float32(0)
            for j in range(size):
                total += vertex[i, j] * factors[j]
            factor = row_factors[i] = one / total
            for j in range(size):
                totals[j] += vertex[i, j] * factor
        for j in range(size):
            factors[j] = one / totals[j]
    for i in range(size):
        for j in range(size):
            soft[i, j] += t * (row_factors[i] * vertex[i, j] * factors[j] - soft[i, j])
