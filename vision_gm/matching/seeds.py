"""Known pairs: take them out of a problem, and keep their pull on the other nodes as labels."""

from dataclasses import dataclass, replace

import numpy as np

from vision_gm.errors import InputError
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.core.terms import Entries, overlap_terms, scatter_term
from vision_gm.matching.problem import Problem

_PINNED = 10.0  # times the largest cost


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
        whole = np.full(max(self.rows.max(initial=-1), self.seeds[:, 0].max(initial=-1)) + 1, -1)
        whole[self.rows[assignment >= 0]] = self.columns[assignment[assignment >= 0]]
        whole[self.seeds[:, 0]] = self.seeds[:, 1]
        return whole


def pin_seeds(problem: Problem, seeds: np.ndarray) -> Seeded:
    """Keep the known pairs in the problem, and forbid their nodes any other partner."""
    if len(seeds):
        linear, (rows, columns) = problem.linear.copy(), seeds.T
        known = linear[rows, columns]
        if (known >= FORBIDDEN).any():
            raise InputError("seeds hold a pair that cost forbids")
        # Where nodes may stay unmatched, a known pair must also outbid that.
        bonus = _PINNED * np.abs(linear[linear < FORBIDDEN]).max() * problem.optional
        linear[rows], linear[:, columns] = FORBIDDEN, FORBIDDEN
        linear[rows, columns] = known - bonus
        problem = replace(problem, labels=linear)
    return Seeded(problem, np.arange(problem.shape[0]), np.arange(problem.shape[1]), seeds)


def remove_seeds(problem: Problem, seeds: np.ndarray) -> Seeded:
    pinned = pin_seeds(problem, seeds)
    if not len(seeds):
        return pinned
    rows, columns = (
        np.setdiff1d(pinned.rows, seeds[:, 0]),
        np.setdiff1d(pinned.columns, seeds[:, 1]),
    )
    linear = pinned.problem.linear
    known = Entries(seeds[:, 0].copy(), seeds[:, 1].copy(), np.ones(len(seeds)))
    for a, b in zip(*problem.layers, strict=True):
        for term in overlap_terms(a, b, -2 * problem.weight):
            scatter_term(linear, 1.0, term, known, problem.compatibility.kind == "difference")
    rest = replace(
        problem,
        a=tuple(a[np.ix_(rows, rows)] for a in problem.layers[0]),
        b=tuple(b[np.ix_(columns, columns)] for b in problem.layers[1]),
        labels=linear[np.ix_(rows, columns)],
    )
    return Seeded(rest, rows, columns, seeds)
