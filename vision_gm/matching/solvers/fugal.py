"""FUGAL: Frank-Wolfe steps towards soft vertices, drawn on by node features and a concave term.

After Bommakanti et al., "FUGAL: Feature-fortified unrestricted graph alignment", NeurIPS 2024. The
gradient of -<A, P B P^T> + <D, P> + lambda <P, 1 - P> is followed as lambda grows, where D is
the distance between the nodes' degrees and clustering. Each step goes towards the Sinkhorn
projection of exp(-gradient), which unlike FAQ's hard vertex keeps rival pairs alive in noise.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy import sparse

from vision_gm.compiled import vector_kernel
from vision_gm.matching.core.assignment import FORBIDDEN, project
from vision_gm.matching.core.terms import typical_weight
from vision_gm.matching.problem import Matrix, Problem, Solution

_SPARSE = 0.08  # share of all pairs; a graph with fewer links is multiplied link by link
_LOWEST_EXPONENT = np.float32(-30)


class FugalSchedule(NamedTuple):
    stages: int = 8  # values of lambda
    last_lambda: float = 3.5
    steps: int = 6  # at each
    passes: int = 10  # of Sinkhorn's normalisation, at each step
    features: float = 4.0  # the weight of D


def solve_fugal(problem: Problem, start: np.ndarray, schedule: FugalSchedule) -> Solution:
    (n, m), size = problem.shape, max(problem.shape)
    from scipy.spatial.distance import cdist

    units = [typical_weight(graph) or 1.0 for graph in (problem.a, problem.b)]
    a, b = (
        _padded(g[0] / unit, size) for g, unit in zip((problem.a, problem.b), units, strict=True)
    )
    linear, unit = np.zeros((size, size), np.float32), 2 * problem.weight * units[0] * units[1]
    linear[:n, :m] = np.minimum(problem.linear / (unit or 1e-3), FORBIDDEN)
    own, others = _features(a)[:n], _features(b)[:m]
    # Differences and ratios of the features count alike, in units of how the degrees are spread.
    for first, second in ((own, others), (np.log1p(own), np.log1p(others))):
        spread = np.hypot(first[:, 0].std(), second[:, 0].std()) or 1.0
        linear[:n, :m] += schedule.features / spread * cdist(first, second)
    soft = np.full((size, size), 1 / size, np.float32)
    soft[:n, :m] = start
    potential, factors = np.zeros(size, np.float32), np.empty(size, np.float32)
    for lam in np.linspace(0, schedule.last_lambda, schedule.stages):
        for step in range(schedule.steps):
            vertex = _support(a, b, soft, problem.directed)
            _exponents(vertex, soft, linear, potential, lam)
            np.exp(vertex, out=vertex)
            _step(soft, vertex, factors, schedule.passes, 2 / (2 + step))
            potential += np.log(factors)
    assignment = project(soft[:n, :m].astype(np.float64), problem.linear, False)
    settled = soft[:n, :m].max(axis=int(n <= m)).mean() > 0.5
    return Solution(assignment, bool(settled), schedule.stages * schedule.steps)


def _padded(graph: Matrix, size: int) -> Matrix:
    links = sparse.csr_array(graph, dtype=np.float32, copy=True)
    links.resize(size, size)
    return links if links.nnz < _SPARSE * size**2 else links.toarray()


def _features(graph: Matrix) -> np.ndarray:
    """Each node's degree and clustering coefficient, and its neighbours' mean of each."""
    weights = abs(graph + graph.T) / 2
    links = (weights > 0).astype(np.float32)
    counts = np.maximum(links.sum(axis=1), 1)
    clustering = (links * (links @ links)).sum(axis=1) / np.maximum(counts * (counts - 1), 1)
    own = np.column_stack([weights.sum(axis=1), clustering])
    return np.hstack([own, links @ own / counts[:, None]])


def _support(a: Matrix, b: Matrix, soft: np.ndarray, directed: bool) -> np.ndarray:
    """A P B^T + A^T P B. A sparse matrix multiplies fastest from the left."""
    ways = [(a, b), (a.T, b.T)] if directed else [(2 * a, b)]
    turned = cv2.transpose(soft)
    first, *rest = (left @ cv2.transpose(right @ turned) for left, right in ways)
    return first + rest[0] if rest else first


@vector_kernel
def _exponents(
    support: np.ndarray, soft: np.ndarray, linear: np.ndarray, potential: np.ndarray, lam: float
) -> None:
    """Turn the support into -gradient plus the columns' potential, with each row's peak at 0."""
    pull = np.float32(2 * lam)
    for i in range(len(support)):
        row = support[i]
        for j in range(len(row)):
            row[j] += pull * soft[i, j] - linear[i, j] + potential[j]
        bits, top = row.view(np.int32), np.int32(-(1 << 31))
        for j in range(len(row)):  # Floats order as these integers do, whose maximum vectorises.
            top = max(top, np.int32(bits[j] ^ (bits[j] >> 31 & 0x7FFFFFFF)))
        peak = np.int32(top ^ (top >> 31 & 0x7FFFFFFF)).view(np.float32)
        for j in range(len(row)):
            row[j] = max(row[j] - peak, _LOWEST_EXPONENT)


@vector_kernel
def _step(
    soft: np.ndarray, vertex: np.ndarray, factors: np.ndarray, passes: int, share: float
) -> None:
    """Balance the vertex by column `factors`, and move `soft` that share of the way to it."""
    size, one, part = len(soft), np.float32(1), np.float32(share)
    totals, rows = np.empty(size, np.float32), np.empty(size, np.float32)
    for j in range(size):
        factors[j] = one
    for _ in range(passes):
        for j in range(size):
            totals[j] = 0
        for i in range(size):
            total = np.float32(0)
            for j in range(size):
                total += vertex[i, j] * factors[j]
            factor = rows[i] = one / total
            for j in range(size):
                totals[j] += vertex[i, j] * factor
        for j in range(size):
            factors[j] = one / totals[j]
    for i in range(size):
        for j in range(size):
            soft[i, j] += part * (rows[i] * vertex[i, j] * factors[j] - soft[i, j])
