"""Build seeds, the known pairs of nodes, into a problem.

`runs` and `auto` usually remove the seeded nodes, and keep their links' effect on the other nodes
as label costs. Where the whole graphs are needed, the seeds are pinned by their costs instead.
"""

from dataclasses import dataclass, replace

import numpy as np

from vision_gm.errors import InputError
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.core.terms import Entries, overlap_terms, scatter_term
from vision_gm.matching.problem import Problem

# A seed's cost is lowered by this multiple of the largest cost, so that its nodes do not stay
# unmatched.
_SEED_BONUS = 10.0


@dataclass(frozen=True)
class SeededProblem:
    """The problem that remains once the seeds are built in, and how it maps to the original."""

    problem: Problem
    rows: np.ndarray  # the original index of each remaining node of `a`
    columns: np.ndarray  # the original index of each remaining node of `b`
    seeds: np.ndarray  # rows of (node of `a`, node of `b`), by their original indices

    def reduce(self, assignment: np.ndarray) -> np.ndarray:
        """Convert an assignment of all the nodes to an assignment in the remaining problem."""
        partners = assignment[self.rows]
        return np.where(partners >= 0, np.searchsorted(self.columns, partners), -1)

    def expand(self, assignment: np.ndarray) -> np.ndarray:
        """Convert an assignment in the remaining problem to one of all nodes, seeds included."""
        n = max(self.rows.max(initial=-1), self.seeds[:, 0].max(initial=-1)) + 1
        expanded = np.full(n, -1)
        matched = assignment >= 0
        expanded[self.rows[matched]] = self.columns[assignment[matched]]
        expanded[self.seeds[:, 0]] = self.seeds[:, 1]
        return expanded


def pin_seeds(problem: Problem, seeds: np.ndarray) -> SeededProblem:
    """Keep the seeded nodes in the problem, and forbid them any partner but their known one.

    Seeds are known pairs of nodes. Where nodes may stay unmatched, the seeds' costs are also
    lowered so that they are matched. Raise `InputError` if the costs forbid a seed.
    """
    if len(seeds):
        linear = problem.linear.copy()
        rows, columns = seeds.T
        seed_costs = linear[rows, columns]
        if (seed_costs >= FORBIDDEN).any():
            raise InputError("seeds hold a pair that cost forbids")
        if problem.allow_unmatched:
            seed_costs = seed_costs - _SEED_BONUS * np.abs(linear[linear < FORBIDDEN]).max()
        linear[rows] = FORBIDDEN
        linear[:, columns] = FORBIDDEN
        linear[rows, columns] = seed_costs
        problem = replace(problem, labels=linear)
    n, m = problem.shape
    return SeededProblem(problem, np.arange(n), np.arange(m), seeds)


def remove_seeds(problem: Problem, seeds: np.ndarray) -> SeededProblem:
    """Take the seeded nodes out of the problem; their links become label costs of the others.

    Seeds are known pairs of nodes. The result also maps the remaining nodes back to the original
    ones. Raise `InputError` if the costs forbid a seed.
    """
    pinned = pin_seeds(problem, seeds)
    if not len(seeds):
        return pinned
    rows = np.setdiff1d(pinned.rows, seeds[:, 0])
    columns = np.setdiff1d(pinned.columns, seeds[:, 1])
    linear = pinned.problem.linear  # a copy, which may be changed
    known = Entries(seeds[:, 0].copy(), seeds[:, 1].copy(), np.ones(len(seeds)))
    by_difference = problem.compatibility.kind == "difference"
    layers_a, layers_b = problem.layers
    for a, b in zip(layers_a, layers_b, strict=True):
        for term in overlap_terms(a, b, -2 * problem.weight):
            scatter_term(linear, 1.0, term, known, by_difference)
    remaining = replace(
        problem,
        a=tuple(a[np.ix_(rows, rows)] for a in layers_a),
        b=tuple(b[np.ix_(columns, columns)] for b in layers_b),
        labels=linear[np.ix_(rows, columns)],
    )
    return SeededProblem(remaining, rows, columns, seeds)
