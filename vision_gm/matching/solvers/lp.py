"""The linear programme: minimise ||A X - X B||_1 over soft assignments (PATH, equation 5).

Almohamad and Duffuaa, "A linear programming approach for the weighted graph matching problem",
IEEE TPAMI 15(5), 1993. It has 3 n^2 unknowns, so only small graphs are accepted.
"""

import numpy as np
from scipy import sparse

from vision_gm.errors import InputError
from vision_gm.matching.core.assignment import FORBIDDEN, project
from vision_gm.matching.problem import Problem, Solution

_MAX_NODES = 50


def solve_lp(problem: Problem) -> Solution:
    """Minimise weight * ||A X - X B||_1 + <linear, X> by linear programming, and round X.

    A and B are the problem's adjacency matrices, `linear` holds its label costs, and X is a soft
    assignment. Raise `InputError` if the graphs are too large, or if the programme cannot be
    solved.
    """
    from scipy.optimize import linprog

    n, m = problem.shape
    size = max(n, m)
    if size > _MAX_NODES:
        raise InputError(f"method 'lp' cannot finish {size} nodes; its limit is {_MAX_NODES}")
    scale = max(np.abs(graph).max() for graph in problem.dense) or 1.0
    a, b = (sparse.csr_array(np.pad(g, (0, size - len(g))) / scale) for g in problem.dense)
    linear = np.pad(problem.linear, ((0, size - n), (0, size - m))).ravel()
    allowed = linear < FORBIDDEN
    eye, ones = sparse.eye_array(size), np.ones((1, size))
    # The unknowns are X, row by row, and the positive and negative parts of A X - X B.
    # The equations define those parts, and make the rows and the columns of X sum to 1.
    parts = sparse.eye_array(size**2)
    equations = sparse.block_array(
        [
            [sparse.kron(a, eye) - sparse.kron(eye, b.T), -parts, parts],
            [sparse.kron(eye, ones), None, None],
            [sparse.kron(ones, eye), None, None],
        ]
    )
    costs = np.r_[linear * allowed, np.full(2 * size**2, problem.weight * scale)]
    upper = np.r_[allowed, np.full(2 * size**2, np.inf)]
    result = linprog(
        costs / (np.abs(costs).max() or 1.0),
        A_eq=equations,
        b_eq=np.r_[np.zeros(size**2), np.ones(2 * size)],
        bounds=np.column_stack([np.zeros(len(upper)), upper]),
        method="highs-ipm",
    )
    if result.x is None:
        raise InputError(f"method 'lp' cannot solve these graphs: {result.message}")
    soft = result.x[: size**2].reshape(size, size)[:n, :m].copy()
    return Solution(
        project(soft, problem.linear, problem.allow_unmatched), result.success, result.nit
    )
