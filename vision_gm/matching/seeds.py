"""Known pairs: take them out of a problem, and keep their pull on the other nodes as labels."""

from dataclasses import dataclass, replace

import numpy as np

from vision_gm.errors import InputError
from vision_gm.matching.assignment import FORBIDDEN
from vision_gm.matching.problem import Problem
from vision_gm.matching.terms import Entries, overlap_terms, scatter_term


@dataclass(frozen=True)
class Seeded:
    """The problem that remains, and the original numbers of its nodes."""

    problem: Problem
    rows: np.ndarray
    columns: np.ndarray
    seeds: np.ndarray

    def remaining(self, whole: np.ndarray) -> np.ndarray:
        """An assignment of all nodes, as one of the remaining nodes."""
        kept = whole[self.rows]
        return np.where(kept >= 0, np.searchsorted(self.columns, kept), -1)

    def complete(self, assignment: np.ndarray) -> np.ndarray:
        """An assignment of the remaining nodes, as one of all nodes."""
        whole = np.full(len(self.rows) + len(self.seeds), -1)
        whole[self.seeds[:, 0]] = self.seeds[:, 1]
        whole[self.rows[assignment >= 0]] = self.columns[assignment[assignment >= 0]]
        return whole


def remove_seeds(problem: Problem, seeds: np.ndarray) -> Seeded:
    n, m = problem.shape
    rows, columns = np.setdiff1d(np.arange(n), seeds[:, 0]), np.setdiff1d(np.arange(m), seeds[:, 1])
    if not len(seeds):
        return Seeded(problem, rows, columns, seeds)
    linear = problem.linear.copy()
    if (linear[seeds[:, 0], seeds[:, 1]] >= FORBIDDEN).any():
        raise InputError("seeds hold a pair that cost forbids")
    known = Entries(seeds[:, 0].copy(), seeds[:, 1].copy(), np.ones(len(seeds)))
    for a, b in zip(*problem.layers, strict=True):
        for term in overlap_terms(a, b, -2 * problem.weight):
            scatter_term(linear, 1.0, term, known, problem.difference)
    rest = replace(
        problem,
        a=tuple(a[np.ix_(rows, rows)] for a in problem.layers[0]),
        b=tuple(b[np.ix_(columns, columns)] for b in problem.layers[1]),
        labels=linear[np.ix_(rows, columns)],
    )
    return Seeded(rest, rows, columns, seeds)
