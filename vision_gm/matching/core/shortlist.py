"""Problems in which most pairs are forbidden and any node may stay unmatched.

The unknowns are then a short vector, one for each allowed pair. With each term restricted to a
sparse K x K matrix, they go through the same solvers.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel, vector_kernel
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.core.terms import Links, Term

_SHORT_SHARE = 0.06  # of all pairs; a longer list is solved as a full matrix
_MAX_PAIRS = 50_000


class Shortlist(NamedTuple):
    """The allowed pairs. Row i owns pairs first[i] to first[i + 1]."""

    first: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    n_columns: int


@kernel
def kth_smallest(values: np.ndarray, k: int) -> np.ndarray:
    """Of each row; minus infinity for k = 0."""
    out, best = np.empty(len(values), values.dtype), np.empty(k + 1, values.dtype)
    for i in range(len(values)):
        for place in range(k + 1):
            best[place] = np.inf if place else -np.inf
        for value in values[i]:
            if value < best[k]:
                place = k
                while value < best[place - 1]:
                    best[place] = best[place - 1]
                    place -= 1
                best[place] = value
        out[i] = best[k]
    return out


@kernel
def allowed_pairs(linear: np.ndarray) -> Shortlist:
    n, m = linear.shape
    first = np.empty(n + 1, np.uint32)
    first[0] = 0
    for i in range(n):
        count = 0
        for j in range(m):
            count += linear[i, j] < FORBIDDEN
        first[i + 1] = first[i] + count
    size = np.int64(first[n])
    rows, columns, count = np.empty(size, np.int64), np.empty(size, np.int64), 0
    for i in range(n):
        for j in range(m):
            if linear[i, j] < FORBIDDEN:
                rows[count], columns[count] = i, j
                count += 1
    return Shortlist(first, rows, columns, m)


def is_short(pairs: Shortlist, optional: bool) -> bool:
    every = (len(pairs.first) - 1) * pairs.n_columns
    return optional and len(pairs.rows) <= min(_SHORT_SHARE * every, _MAX_PAIRS)


@kernel
def gather(matrix: np.ndarray, pairs: Shortlist) -> np.ndarray:
    out = np.empty(len(pairs.rows))
    for c in range(len(out)):
        out[c] = matrix[pairs.rows[c], pairs.columns[c]]
    return out


def spread(pairs: Shortlist, values: np.ndarray) -> np.ndarray:
    """The matrix that has these values at the pairs, and is zero elsewhere."""
    matrix = np.zeros((len(pairs.first) - 1, pairs.n_columns))
    matrix[pairs.rows, pairs.columns] = values
    return matrix


def short_pairs(linear: np.ndarray, optional: bool) -> Shortlist | None:
    """The allowed pairs, if they are few enough to be solved as a list."""
    pairs = allowed_pairs(linear) if optional else None
    return pairs if pairs is not None and is_short(pairs, True) else None


@kernel
def with_room(array: np.ndarray, size: int | np.integer) -> np.ndarray:
    if size <= len(array):
        return array
    larger = np.empty(len(array) + size, array.dtype)
    for k in range(len(array)):
        larger[k] = array[k]
    return larger


@kernel
def as_pair_term(
    slot: int, coefficient: float, start: np.ndarray, target: np.ndarray, weight: np.ndarray
) -> Term:
    """A term among pairs has one matrix, in compressed rows alone."""
    links = Links(np.empty((0, 0)), start, target[: start[-1]], weight[: start[-1]])
    return Term(slot, coefficient, links, links)


@vector_kernel
def add_pair_term(out: np.ndarray, scale: float, term: Term, mass: np.ndarray) -> None:
    """out += scale * term(mass), for a restricted term."""
    _, start, target, weight = term.right
    for c in range(len(mass)):
        factor = scale * term.coefficient * mass[c]
        if factor != 0:
            for e in range(start[c], start[c + 1]):
                out[target[e]] += factor * weight[e]


@kernel
def restrict(term: Term, pairs: Shortlist) -> Term:
    """The term between allowed pairs, found by walking the sparser of its two graphs."""
    size, n, m = len(pairs.rows), len(pairs.first) - 1, pairs.n_columns
    near, far, own, other, order = term.left, term.right, pairs.rows, pairs.columns, np.arange(size)
    first = pairs.first
    if len(far.weight) * n < len(near.weight) * m:
        near, far, own, other = far, near, other, own
        first = np.zeros(m + 1, np.uint32)
        for j in own:
            first[j + 1] += 1
        for j in range(m):
            first[j + 1] += first[j]
        filled = first.copy()
        for c in range(size):
            order[filled[own[c]]] = c
            filled[own[c]] += 1
    start, count = np.zeros(size + 1, np.uint32), 0
    target, weight = np.empty(size, np.uint32), np.empty(size)
    for c in range(size):
        target, weight = with_room(target, count + size), with_room(weight, count + size)
        across = far.dense[other[c]]
        for e in range(near.start[own[c]], near.start[own[c] + 1]):
            for k in range(first[near.target[e]], first[near.target[e] + 1]):
                if across[other[order[k]]] != 0:
                    target[count], weight[count] = (
                        order[k],
                        near.weight[e] * across[other[order[k]]],
                    )
                    count += 1
        start[c + 1] = count
    return as_pair_term(term.slot, term.coefficient, start, target, weight)


@kernel
def pair_form(term: Term, chosen: np.ndarray) -> float:
    """<s, term(s)> for a restricted term, where s is 1 at the `chosen` pairs."""
    _, start, target, weight = term.right
    s, total = np.zeros(len(start) - 1), 0.0
    for c in chosen:
        s[c] = 1
    for c in chosen:
        for e in range(start[c], start[c + 1]):
            total += weight[e] * s[target[e]]
    return term.coefficient * total


@kernel
def cheapest_pairs(pairs: Shortlist, cost: np.ndarray) -> np.ndarray:
    """For each row, its pair in the cheapest partial assignment, or -1.

    Shortest augmenting paths. A path ends at a free column, or at a row that gives its column up.
    """
    n, m = len(pairs.first) - 1, pairs.n_columns
    pair_of, row_of, price = np.empty(n, np.int64), np.empty(m, np.int64), np.empty(m)
    distance, through, seen = np.empty(m), np.empty(m, np.int64), np.empty(m, np.int64)
    for j in range(m):
        row_of[j], price[j], distance[j] = -1, 0.0, np.inf
    for source in range(n):
        pair_of[source] = -1
        i, offset, done, count = source, 0.0, 0, 0
        best, end, quitter = 0.0, -1, source
        while True:
            if offset < best:
                best, quitter = offset, i
            reached = distance[seen[done - 1]] if done else -np.inf
            for c in range(pairs.first[i], pairs.first[i + 1]):
                j = pairs.columns[c]
                length = max(offset + cost[c] - price[j], reached)
                if cost[c] < 0 and length < min(distance[j], best):
                    if distance[j] == np.inf:
                        seen[count] = j
                        count += 1
                    distance[j], through[j] = length, c
            nearest = done
            for k in range(done + 1, count):
                if distance[seen[k]] < distance[seen[nearest]]:
                    nearest = k
            if done == count or distance[seen[nearest]] >= best:
                end = -1 if quitter == source else pairs.columns[pair_of[quitter]]
                pair_of[quitter] = -1
                break
            j = seen[nearest]
            seen[nearest], seen[done] = seen[done], j
            done += 1
            if row_of[j] < 0:
                best, end = distance[j], j
                break
            i = row_of[j]
            offset = distance[j] - (cost[pair_of[i]] - price[j])
        for k in range(count):
            price[seen[k]] += min(distance[seen[k]] - best, 0.0) if k < done else 0.0
            distance[seen[k]] = np.inf
        while end >= 0:
            c = through[end]
            i = row_of[end] = pairs.rows[c]
            end = -1 if i == source else pairs.columns[pair_of[i]]
            pair_of[i] = c
    return pair_of


@kernel
def project_pairs(pairs: Shortlist, mass: np.ndarray) -> np.ndarray:
    """As `assignment.project`, where nodes may stay unmatched."""
    of_row, of_column = np.zeros(len(pairs.first) - 1), np.zeros(pairs.n_columns)
    for c in range(len(mass)):
        of_row[pairs.rows[c]] += mass[c]
        of_column[pairs.columns[c]] += mass[c]
    cost = np.zeros(len(mass))
    for c in range(len(mass)):
        if mass[c] > 0:
            cost[c] = 1 - (of_row[pairs.rows[c]] + of_column[pairs.columns[c]]) / 2 - mass[c]
    assignment = cheapest_pairs(pairs, cost)
    for i in range(len(assignment)):
        if assignment[i] >= 0:
            assignment[i] = pairs.columns[assignment[i]]
    return assignment
