"""Make the soft assignments from which the iterative solvers start.

`runs` starts a solver at the barycentre, near a given assignment, or at random. PATH may replace
the barycentre by its Newton start.
"""

import numpy as np

from vision_gm.matching.core.assignment import FORBIDDEN, project
from vision_gm.matching.core.pair_list import allowed_pairs, pairs_to_matrix
from vision_gm.matching.core.sinkhorn import balance
from vision_gm.matching.problem import Problem

# Mass that is added to every row, so that a start can be normalised though seeds or costs have
# removed all of a row's mass.
_MASS_FLOOR = 1e-9
# A fraction of the mean squared eigenvalue. The Hessian is singular where the graphs share an
# eigenvalue.
_RIDGE = 1e-6


def flat_start(linear: np.ndarray) -> np.ndarray:
    """Return the uniform (n, m) soft assignment, which is the barycentre of the assignments.

    Pairs that the costs `linear` forbid get 0, and the others are then normalised.
    """
    if linear.max() < FORBIDDEN:
        return np.full(linear.shape, 1 / max(linear.shape))
    pairs = allowed_pairs(linear)
    mass = np.ones(len(pairs.rows))
    balance(pairs, mass)
    return pairs_to_matrix(pairs, mass)


def start_near(soft: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Return `soft` without the pairs that `linear` forbids, rebalanced to a soft assignment."""
    pairs = allowed_pairs(linear)
    mass = soft[pairs.rows, pairs.columns] + _MASS_FLOOR / max(linear.shape)
    balance(pairs, mass)
    return pairs_to_matrix(pairs, mass)


def random_start(linear: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the mean of the uniform (n, m) soft assignment and a random one.

    The (n, m) costs `linear` only mark the forbidden pairs, which get 0.
    """
    return (flat_start(linear) + start_near(rng.random(linear.shape), linear)) / 2


def newton_start(problem: Problem, start: np.ndarray) -> np.ndarray:
    """Return a permutation matrix that is a better start for the PATH solver, or else `start`.

    The candidate is the assignment nearest to the minimum of weight * ||A X - X B||^2 + <linear, X>
    when X may be negative. A and B are the problem's adjacency matrices, and `linear` its label
    costs. It is returned only if it has a lower value than `start`, as for nearly isomorphic
    graphs, where Frank-Wolfe is slow to close in. It is tried only for undirected graphs of one
    size that have links, with every pair allowed and every node matched.
    """
    a, b = problem.dense
    linear, weight = problem.linear, problem.weight
    if not (a.shape == b.shape and not problem.allow_unmatched and linear.max() < FORBIDDEN):
        return start
    if not (weight and a.any() and b.any() and (a == a.T).all() and (b == b.T).all()):
        return start

    def convex_value(x: np.ndarray) -> float:
        """Return weight * ||A x - x B||^2 + <linear, x> for the soft assignment matrix `x`.

        A and B are the two graphs' adjacency matrices, `weight` says how much their mismatch
        counts, and `linear` holds the cost of pairing each node of A with each node of B. Lower is
        better.
        """
        return weight * np.square(a @ x - x @ b).sum() + np.vdot(linear, x)

    minimum = _stationary_point(a, b, linear / weight)
    vertex = np.eye(len(a))[project(minimum, linear, problem.allow_unmatched)]
    # Unless the graphs are nearly isomorphic the minimum lies far from the soft assignments, and
    # starting from it gives worse matches.
    return min(start, vertex, key=convex_value)


def _stationary_point(a: np.ndarray, b: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Minimise ||A X - X B||^2 + <linear, X> over matrices whose rows and columns sum to 1.

    X may have negative entries. A and B are symmetric adjacency matrices. In their eigenbases the
    Hessian is diagonal (the PATH paper, section 3.5, equations 17 to 20), so this costs O(n^3).
    """
    values_a, basis_a = np.linalg.eigh(a)
    values_b, basis_b = np.linalg.eigh(b)
    ridge = _RIDGE * (np.mean(values_a**2) + np.mean(values_b**2))
    inverse = 1 / ((values_a[:, None] - values_b) ** 2 + ridge)
    u, v = basis_a.sum(axis=0), basis_b.sum(axis=0)
    unconstrained = -inverse * (basis_a.T @ linear @ basis_b) / 2
    # Solve for the Lagrange multipliers of the row and column sums.
    cross = inverse * np.outer(u, v)
    system = np.block([[np.diag(inverse @ v**2), cross], [cross.T, np.diag(u**2 @ inverse)]])
    # One of the 2n constraints follows from the others.
    system[np.diag_indices_from(system)] *= 1 + 1e-10
    multipliers = np.linalg.solve(system, np.r_[u - unconstrained @ v, v - u @ unconstrained])
    correction = np.outer(multipliers[: len(a)], v) + np.outer(u, multipliers[len(a) :])
    return basis_a @ (unconstrained + inverse * correction) @ basis_b.T
