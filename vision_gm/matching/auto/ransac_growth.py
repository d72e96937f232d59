"""Match dense graphs with outliers by a RANSAC that grows assignments from pairs of links.

`auto` runs this where weights recur closely, as the distances between points do. Least squares is
led astray there by nodes without a partner. So a link of one graph is paired with links of the
other that weigh nearly the same, and an assignment is grown from each such start. Each step adds
the pair of nodes with the most support: whose links to the nodes paired so far agree best.

The helpers take both graphs as float32 (link type, node, node) arrays, with the weights in units of
the width within which two weights agree.
"""

import numpy as np

from vision_gm.compiled import vector_kernel
from vision_gm.matching.core.assignment import cheapest_assignment
from vision_gm.matching.problem import Problem

_INITIAL_WIDTH = 0.1  # in standard deviations of the weights
# Starts are made from this many of the lightest links, and as many of the heaviest.
_START_LINKS = 6
# Each such link is paired with this many lighter links of the other graph, and as many heavier
# ones.
_PARTNER_LINKS = 8
_TRIAL_PAIRS = 6  # The starts are compared once they have this many pairs of nodes.
_FINALISTS = 3  # the number of starts that are grown to a full assignment

# The width is then estimated again, from the links that the first assignment pairs.
_INLIER_FRACTION = 0.5  # the fraction of those links that is taken to be paired correctly
_WIDTH_PER_RESIDUAL = 4.0  # the new width divided by the inliers' median residual
_MIN_WIDTH = 0.01  # as a fraction of the initial width


def match_by_growth(problem: Problem, seeds: np.ndarray) -> np.ndarray:
    """Match two dense graphs by RANSAC growth, and return the node of `b` for each node of `a`.

    Assignments are grown node by node from pairs of links of nearly equal weight, and the best is
    kept. All nodes are then assigned once more, with a tolerance that is estimated from its links.
    Label costs are ignored. The result includes the (k, 2) known pairs `seeds`, and has -1 only for
    the surplus nodes of a larger `a`.
    """
    a, b = problem.layers
    if problem.directed:
        a, b = (np.concatenate([graph, graph.transpose(0, 2, 1)]) for graph in (a, b))
    width = _INITIAL_WIDTH * min(graph[graph != 0].std() for graph in (a, b))
    a, b = (np.ascontiguousarray(graph / width, np.float32) for graph in (a, b))
    assignment = _assign_by_support(_best_support(a, b, seeds), seeds)

    rows = np.flatnonzero(assignment >= 0)
    pairs = np.column_stack([rows, assignment[rows]])
    a, b = _rescale_to_noise(a, b, pairs)
    return _assign_by_support(_grow(a, b, pairs, len(pairs)), seeds)


def _best_support(a: np.ndarray, b: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Grow assignments from many starts, and return the (n, m) support under the best of them.

    The support of a pair of nodes says how well their links to the nodes paired so far agree. Every
    start is grown by a few pairs, and only the best few are grown to the end. A start is the known
    pairs `seeds` and the ends of two links of similar weight, or the seeds alone if there are no
    such links.
    """
    starts = [np.vstack([seeds, pairs]) for pairs in _propose_starts(a[0], b[0], seeds)] or [seeds]
    full_size = min(a.shape[1], b.shape[1])
    trial_size = min(len(seeds) + _TRIAL_PAIRS, full_size)
    scores = [np.square(_grow(a, b, start, trial_size).max(axis=1)).sum() for start in starts]
    finalists = np.argsort(scores)[::-1][:_FINALISTS]
    supports = (_grow(a, b, starts[k], full_size) for k in finalists)
    return max(supports, key=lambda support: support.max(axis=1).sum())


def _assign_by_support(support: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Return the assignment with the most total support, among those that keep the seeds.

    `support` is an (n, m) score for each pair of nodes, and `seeds` are (k, 2) known pairs.
    """
    cost = -support.astype(float)
    cost[seeds[:, 0], seeds[:, 1]] = 2 * len(cost) * cost.min()  # This outweighs any other choice.
    allow_unmatched = False
    return cheapest_assignment(cost, allow_unmatched)


def _rescale_to_noise(
    a: np.ndarray, b: np.ndarray, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return both graphs in one unit, which is a few times the noise between their weights.

    The links among the matched `pairs` of nodes give the ratio of the graphs' units, and the noise.
    The graphs are returned unchanged if those nodes share no link.
    """
    rows, columns = pairs.T
    x = a[:, rows][:, :, rows]
    y = b[:, columns][:, :, columns]
    both = (x != 0) & (y != 0)
    if not both.any():
        return a, b
    ratio = np.median(np.abs(x[both] / y[both]))
    residual = np.quantile(np.abs(x - ratio * y)[both], _INLIER_FRACTION / 2)
    width = max(_WIDTH_PER_RESIDUAL * residual, _MIN_WIDTH)
    return a / np.float32(width), b * np.float32(ratio / width)


def _propose_starts(a: np.ndarray, b: np.ndarray, seeds: np.ndarray) -> list[np.ndarray]:
    """Return starts that each pair a link of `a` with a link of similar weight in `b`.

    `a` and `b` are single matrices, and a start is two rows of (node of a, node of b). The lightest
    and the heaviest links of `a` are used, because few other links weigh the same. Links that touch
    a node of the known pairs `seeds` are left out.
    """
    ends_a, _ = _links_by_weight(a, excluded=seeds[:, 0])
    ends_b, weights_b = _links_by_weight(b, excluded=seeds[:, 1])
    starts = []
    for ordered in (ends_a, ends_a[::-1]):
        for link in _first_disjoint_links(ordered):
            middle = np.searchsorted(weights_b, a[tuple(link)])
            similar = ends_b[max(middle - _PARTNER_LINKS, 0) : middle + _PARTNER_LINKS]
            starts += [np.column_stack([link, partner]) for partner in similar]
    return starts


def _links_by_weight(graph: np.ndarray, excluded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (k, 2) ends and the weights of a matrix's links, lightest first.

    Loops, and links that touch an `excluded` node, are left out.
    """
    ends = np.argwhere(graph)
    ends = ends[(ends[:, 0] != ends[:, 1]) & ~np.isin(ends, excluded).any(axis=1)]
    weights = graph[tuple(ends.T)]
    order = np.argsort(weights, kind="stable")
    return ends[order], weights[order]


def _first_disjoint_links(links: np.ndarray) -> list[np.ndarray]:
    """Return the first few of the (k, 2) links that share no node with each other.

    An outlying node can then spoil only one of them.
    """
    chosen: list[np.ndarray] = []
    while len(links) and len(chosen) < _START_LINKS:
        chosen.append(links[0])
        i, j = links[0]
        links = links[((links != i) & (links != j)).all(axis=1)]
    return chosen


@vector_kernel
def _grow(a: np.ndarray, b: np.ndarray, start: np.ndarray, size: int) -> np.ndarray:
    """Add the best supported pairs to those in `start` until there are `size`; return the support.

    The support is (n, m). For each pair of nodes, it sums 1 / (1 + d^2) over the chosen pairs,
    where d is the difference between the weights of the two links that lead there from a chosen
    pair.
    """
    n, m = a.shape[1], b.shape[1]
    one = np.float32(1)
    support = np.zeros((n, m), np.float32)
    free_rows, free_columns = np.ones(n, np.bool_), np.ones(m, np.float32)
    for step in range(max(size, len(start))):
        if step < len(start):
            i, j = start[step, 0], start[step, 1]
        else:
            i, j = _best_pair(support, free_rows, free_columns)
        free_rows[i], free_columns[j] = False, 0
        for t in range(len(a)):
            weights_b = b[t, j]
            for row in range(n):
                weight_a, out = a[t, i, row], support[row]
                for column in range(m):
                    difference = weight_a - weights_b[column]
                    out[column] += one / (one + difference * difference)
    return support


@vector_kernel
def _best_pair(
    support: np.ndarray, free_rows: np.ndarray, free_columns: np.ndarray
) -> tuple[int, int]:
    """Return the free (row, column) with the most support. `free_columns` is 1 if free, else 0.

    The result is (0, 0) if no free pair has positive support.
    """
    most, i, j = np.float32(0), 0, 0
    for row in range(len(support)):
        row_support, n_better = support[row], 0
        # Counting vectorises, so a row is scanned entry by entry only if it has a better pair.
        for column in range(len(row_support) if free_rows[row] else 0):
            n_better += row_support[column] * free_columns[column] > most
        for column in range(len(row_support) if n_better else 0):
            if row_support[column] * free_columns[column] > most:
                most, i, j = row_support[column], row, column
    return i, j
