"""Work on the list of allowed pairs of nodes, in place of a full (n, m) matrix.

Where most pairs are forbidden and any node may stay unmatched, as with `shortlist`, the unknowns
are a short vector with an entry for each of the K allowed pairs. Each term is restricted to a
sparse K x K matrix, and the same solvers then run on that vector.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.compiled import kernel, vector_kernel
from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.core.terms import CompressedMatrix, Term

# A problem with more allowed pairs than either limit is solved on the full matrix.
_MAX_FRACTION = 0.06  # a fraction of all n * m pairs
_MAX_PAIRS = 50_000


class PairList(NamedTuple):
    """The allowed pairs (rows[c], columns[c]). Row i owns the pairs first[i] to first[i + 1]."""

    first: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    n_columns: int


@kernel
def kth_smallest(values: np.ndarray, k: int) -> np.ndarray:
    """Return the k-th smallest value of each row, counting from 1; minus infinity for k = 0."""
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
def allowed_pairs(linear: np.ndarray) -> PairList:
    """List the pairs whose cost in `linear` is not `FORBIDDEN`, row by row."""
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
    return PairList(first, rows, columns, m)


def is_short(pairs: PairList, allow_unmatched: bool) -> bool:
    """Return whether few pairs are allowed and nodes may stay unmatched.

    The problem is then best solved on the list of pairs, and not on the full (n, m) matrix.
    """
    n_all_pairs = (len(pairs.first) - 1) * pairs.n_columns
    return allow_unmatched and len(pairs.rows) <= min(_MAX_FRACTION * n_all_pairs, _MAX_PAIRS)


@kernel
def gather_pairs(matrix: np.ndarray, pairs: PairList) -> np.ndarray:
    """Return the matrix's value at each of the pairs."""
    out = np.empty(len(pairs.rows))
    for c in range(len(out)):
        out[c] = matrix[pairs.rows[c], pairs.columns[c]]
    return out


def pairs_to_matrix(pairs: PairList, values: np.ndarray) -> np.ndarray:
    """Return the (n, m) matrix that has these values at the pairs, and is zero elsewhere."""
    matrix = np.zeros((len(pairs.first) - 1, pairs.n_columns))
    matrix[pairs.rows, pairs.columns] = values
    return matrix


def short_pair_list(linear: np.ndarray, allow_unmatched: bool) -> PairList | None:
    """Return the list of allowed pairs if they are few and nodes may stay unmatched, else None.

    A pair of nodes is allowed unless its cost in the (n, m) `linear` is `FORBIDDEN`. A solver that
    gets a list works on it, and not on the full matrix.
    """
    if not allow_unmatched:
        return None
    pairs = allowed_pairs(linear)
    return pairs if is_short(pairs, allow_unmatched) else None


@kernel
def ensure_capacity(array: np.ndarray, size: int | np.integer) -> np.ndarray:
    """Return `array` if it has at least `size` elements, and otherwise a longer copy.

    The added elements are not initialised.
    """
    if size <= len(array):
        return array
    larger = np.empty(len(array) + size, array.dtype)
    for k in range(len(array)):
        larger[k] = array[k]
    return larger


@kernel
def as_pair_term(
    function: int, coefficient: float, start: np.ndarray, target: np.ndarray, weight: np.ndarray
) -> Term:
    """Wrap a K x K matrix among the allowed pairs, given in compressed sparse rows, as a `Term`.

    `start`, `target` and `weight` are its row offsets, columns and values. The term adds
    `coefficient` times the matrix to the Hessian of the quadratic with the index `function`. The
    matrix serves as both `left` and `right`, and has no dense form.
    """
    links = CompressedMatrix(np.empty((0, 0)), start, target[: start[-1]], weight[: start[-1]])
    return Term(function, coefficient, links, links)


@vector_kernel
def add_pair_term(out: np.ndarray, scale: float, term: Term, mass: np.ndarray) -> None:
    """Add scale * term(mass) to `out`, where the term is a sparse matrix among the allowed pairs.

    `mass`, the soft assignment, and `out` are vectors with an entry for each allowed pair of nodes.
    """
    _, start, target, weight = term.right
    for c in range(len(mass)):
        factor = scale * term.coefficient * mass[c]
        if factor != 0:
            for e in range(start[c], start[c + 1]):
                out[target[e]] += factor * weight[e]


@kernel
def restrict_term(term: Term, pairs: PairList) -> Term:
    """Return the term as a sparse K x K matrix among the K allowed pairs.

    The term is the map X -> coefficient * left^T X right on soft assignments X. The matrix's
    entries are found by walking the links of the sparser graph, and looking up the other graph.
    """
    size, n, m = len(pairs.rows), len(pairs.first) - 1, pairs.n_columns
    walked, looked_up = term.left, term.right
    walked_node, other_node = pairs.rows, pairs.columns
    # Node i of the walked graph owns the pairs order[first[i]] to order[first[i + 1] - 1].
    order = np.arange(size)
    first = pairs.first
    if len(looked_up.weight) * n < len(walked.weight) * m:
        # Walk the right graph instead, after a counting sort of the pairs by column.
        walked, looked_up = looked_up, walked
        walked_node, other_node = other_node, walked_node
        first = np.zeros(m + 1, np.uint32)
        for j in walked_node:
            first[j + 1] += 1
        for j in range(m):
            first[j + 1] += first[j]
        filled = first.copy()
        for c in range(size):
            order[filled[walked_node[c]]] = c
            filled[walked_node[c]] += 1
    start, count = np.zeros(size + 1, np.uint32), 0
    target, weight = np.empty(size, np.uint32), np.empty(size)
    for c in range(size):
        target = ensure_capacity(target, count + size)
        weight = ensure_capacity(weight, count + size)
        other_row = looked_up.dense[other_node[c]]
        for e in range(walked.start[walked_node[c]], walked.start[walked_node[c] + 1]):
            for k in range(first[walked.target[e]], first[walked.target[e] + 1]):
                if other_row[other_node[order[k]]] != 0:
                    target[count] = order[k]
                    weight[count] = walked.weight[e] * other_row[other_node[order[k]]]
                    count += 1
        start[c + 1] = count
    return as_pair_term(term.function, term.coefficient, start, target, weight)


@kernel
def pair_quadratic_form(term: Term, chosen: np.ndarray) -> float:
    """Return <s, term(s)>, where the term is a sparse matrix among the allowed pairs of nodes.

    The vector s is 1 at the `chosen` indices of pairs, and 0 elsewhere.
    """
    _, start, target, weight = term.right
    s = np.zeros(len(start) - 1)
    total = 0.0
    for c in chosen:
        s[c] = 1
    for c in chosen:
        for e in range(start[c], start[c + 1]):
            total += weight[e] * s[target[e]]
    return term.coefficient * total


@kernel
def cheapest_pairs(pairs: PairList, cost: np.ndarray) -> np.ndarray:
    """Solve the linear assignment problem on a list of pairs, where staying unmatched is free.

    `cost` has an entry for each pair. Only pairs of negative cost can be chosen. Return for each
    row the index of its pair, or -1. The method is shortest augmenting paths: a path ends at a free
    column, or at a row that gives its column up.
    """
    n, m = len(pairs.first) - 1, pairs.n_columns
    pair_of, row_of, dual = np.empty(n, np.int64), np.empty(m, np.int64), np.empty(m)
    distance, via_pair, seen = np.empty(m), np.empty(m, np.int64), np.empty(m, np.int64)
    for j in range(m):
        row_of[j], dual[j], distance[j] = -1, 0.0, np.inf
    for source in range(n):
        # Dijkstra's search from this row. Of the `count` columns in `seen`, the first `done` are
        # closed. `best` is the cost of the cheapest complete path so far.
        pair_of[source] = -1
        i, offset, done, count = source, 0.0, 0, 0
        best, end, released_row = 0.0, -1, source
        while True:
            if offset < best:
                best, released_row = offset, i
            reached = distance[seen[done - 1]] if done else -np.inf
            for c in range(pairs.first[i], pairs.first[i + 1]):
                j = pairs.columns[c]
                length = max(offset + cost[c] - dual[j], reached)
                if cost[c] < 0 and length < min(distance[j], best):
                    if distance[j] == np.inf:
                        seen[count] = j
                        count += 1
                    distance[j], via_pair[j] = length, c
            nearest = done
            for k in range(done + 1, count):
                if distance[seen[k]] < distance[seen[nearest]]:
                    nearest = k
            if done == count or distance[seen[nearest]] >= best:
                end = -1 if released_row == source else pairs.columns[pair_of[released_row]]
                pair_of[released_row] = -1
                break
            j = seen[nearest]
            seen[nearest], seen[done] = seen[done], j
            done += 1
            if row_of[j] < 0:
                best, end = distance[j], j
                break
            i = row_of[j]
            offset = distance[j] - (cost[pair_of[i]] - dual[j])
        for k in range(count):
            dual[seen[k]] += min(distance[seen[k]] - best, 0.0) if k < done else 0.0
            distance[seen[k]] = np.inf
        # Augment along the path, from its last column back to the source.
        while end >= 0:
            c = via_pair[end]
            i = row_of[end] = pairs.rows[c]
            end = -1 if i == source else pairs.columns[pair_of[i]]
            pair_of[i] = c
    return pair_of


@kernel
def project_pairs(pairs: PairList, mass: np.ndarray) -> np.ndarray:
    """Round a soft assignment, given as the `mass` of each pair, to the nearest assignment.

    Nodes may stay unmatched, and what a node's total mass lacks of 1 counts in favour of that.
    Return the column of each row, or -1.
    """
    row_mass, column_mass = np.zeros(len(pairs.first) - 1), np.zeros(pairs.n_columns)
    for c in range(len(mass)):
        row_mass[pairs.rows[c]] += mass[c]
        column_mass[pairs.columns[c]] += mass[c]
    cost = np.zeros(len(mass))
    for c in range(len(mass)):
        if mass[c] > 0:
            cost[c] = 1 - (row_mass[pairs.rows[c]] + column_mass[pairs.columns[c]]) / 2 - mass[c]
    assignment = cheapest_pairs(pairs, cost)
    for i in range(len(assignment)):
        if assignment[i] >= 0:
            assignment[i] = pairs.columns[assignment[i]]
    return assignment
