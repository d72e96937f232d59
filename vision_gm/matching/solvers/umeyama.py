"""Umeyama's method: match the rows of the absolute eigenvector matrices (PATH, equation 4).

Umeyama, "An eigendecomposition approach to weighted graph matching problems", IEEE TPAMI 10(5),
1988. A directed graph is made Hermitian, as there.
"""

import numpy as np

from vision_gm.matching.core.assignment import assign
from vision_gm.matching.core.terms import typical_weight
from vision_gm.matching.problem import Problem, Solution


def solve_umeyama(problem: Problem) -> Solution:
    a, b = (_embedding(graph, max(problem.shape)) for graph in problem.dense)
    # Eigenvectors have no unit, so typical weights set them against the label costs.
    links = problem.weight * (typical_weight(problem.a) * typical_weight(problem.b) or 1.0)
    return Solution(assign(problem.linear - 2 * links * a @ b.T, False), n_iter=1)


def _embedding(graph: np.ndarray, size: int) -> np.ndarray:
    padded = np.pad(graph, (0, size - len(graph)))
    if (graph != graph.T).any():
        padded = (padded + padded.T) / 2 + 1j * (padded - padded.T) / 2
    return np.abs(np.linalg.eigh(padded)[1][: len(graph)])
