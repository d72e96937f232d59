"""Umeyama's method: match the rows of the absolute eigenvector matrices (PATH, equation 4).

Umeyama, "An eigendecomposition approach to weighted graph matching problems", IEEE TPAMI 10(5),
1988. Maximises <|U_A| |U_B|^T, P> over assignments P, where U holds a graph's eigenvectors. A
directed graph is made Hermitian, as in that paper.
"""

import numpy as np

from vision_gm.matching.core.assignment import cheapest_assignment
from vision_gm.matching.core.terms import typical_weight
from vision_gm.matching.problem import Problem, Solution


def solve_umeyama(problem: Problem) -> Solution:
    """Match two graphs by Umeyama's spectral method, in one linear assignment.

    Each node is described by its absolute entries in its graph's eigenvectors. The cost of a pair
    is its label cost minus a multiple of the similarity of those descriptions.
    """
    a, b = (_spectral_embedding(graph, max(problem.shape)) for graph in problem.dense)
    # Eigenvectors have no unit, so typical weights set them against the label costs.
    link_scale = problem.weight * (typical_weight(problem.a) * typical_weight(problem.b) or 1.0)
    cost = problem.linear - 2 * link_scale * a @ b.T
    return Solution(cheapest_assignment(cost, problem.allow_unmatched), n_iter=1)


def _spectral_embedding(graph: np.ndarray, size: int) -> np.ndarray:
    """Return a row for each node: its absolute entries in the eigenvectors of the graph.

    The graph is first padded with isolated nodes to `size`, which is the length of each row. A
    directed graph is made Hermitian, with its antisymmetric part as the imaginary part.
    """
    padded = np.pad(graph, (0, size - len(graph)))
    if (graph != graph.T).any():
        padded = (padded + padded.T) / 2 + 1j * (padded - padded.T) / 2
    _, eigenvectors = np.linalg.eigh(padded)
    return np.abs(eigenvectors[: len(graph)])
