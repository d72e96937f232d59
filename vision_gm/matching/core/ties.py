"""A start for graphs whose nodes look alike, such as rings, grids, trees and regular graphs.

On these the barycentre is a stationary point of every relaxation, so a solver that starts there
has nothing to follow. The tie is broken by pairing one node and following what that implies:
exactly, by colour refinement (McKay, "Practical graph isomorphism", 1981), where the graphs may be
copies; and otherwise by growing outwards from that pair along the links.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from vision_gm.matching.problem import Problem

_MOSTLY = 0.5  # share of a graph's nodes that are tied, from which assignments are grown
_DEAD_ENDS = 200_000  # times the nodes: the pairings that the exact search may try in vain
_GROWN_NODES = 3000  # in all the assignments that are grown, of which there are at least two
_MOST_GROWN = 24
_LIKENESS_ROUNDS = 6  # of refinement, whose colours guide the growth


def _mixed(codes: np.ndarray) -> np.ndarray:
    """A hash of each 64-bit code (the finaliser of SplitMix64)."""
    codes = codes + np.uint64(0x9E3779B97F4A7C15)
    codes = (codes ^ codes >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    codes = (codes ^ codes >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return codes ^ codes >> np.uint64(31)


def _tied_share(codes: np.ndarray) -> float:
    counts = np.unique(codes, return_counts=True)[1]
    return float(counts[counts > 1].sum() / len(codes))


class Ties:
    """The two graphs as one, those of `a` first, with nodes coloured by what tells them apart."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.n = problem, problem.shape[0]

    @cached_property
    def share(self) -> float:
        """Of its nodes that are tied, in the graph that has more of them."""
        problem = self.problem
        if problem.optional or not problem.weight:
            return 0.0
        # Most weighted graphs show by their degrees alone that they have no ties.
        degrees = (abs(graph[0]).sum(axis=1).astype(np.float32) for graph in (problem.a, problem.b))
        if max(map(_tied_share, degrees)) < _MOSTLY:
            return 0.0
        return max(map(_tied_share, np.split(self._colours, [self.n])))

    def exact(self) -> np.ndarray | None:
        """An assignment that keeps every link, if the search finds one."""
        pending, dead_ends = [iter([self._colours] if self.share else [])], 0
        while pending and dead_ends * self.n < _DEAD_ENDS:
            colours = next(pending[-1], None)
            if colours is None:
                pending.pop()
            elif not np.array_equal(np.sort(colours[: self.n]), np.sort(colours[self.n :])):
                dead_ends += 1
            elif _tied_share(colours[: self.n]):
                pending.append(self._pairings(colours))
            else:
                return np.argsort(colours[self.n :])[np.argsort(np.argsort(colours[: self.n]))]
        return None

    def grown(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Assignments that each grow from another first pair."""
        if self.share < _MOSTLY:
            return
        colours, likeness = self._labels, np.zeros(self.problem.shape)
        for _ in range(_LIKENESS_ROUNDS):
            colours = self._recoloured(colours)
            likeness += colours[: self.n, None] == colours[self.n :]
        for _ in range(np.clip(_GROWN_NODES // max(self.problem.shape), 2, _MOST_GROWN)):
            yield _grow(self.problem, likeness / _LIKENESS_ROUNDS, rng)

    @cached_property
    def _links(self) -> list[sparse.csr_array]:
        """The links in and out, of every type, with a hash for each weight."""
        found = []
        for a, b in zip(self.problem.a, self.problem.b, strict=True):
            both = sparse.block_diag([sparse.csr_array(a), sparse.csr_array(b)], format="csr")
            codes = _mixed(both.data.astype(np.float32).view(np.uint32).astype(np.uint64))
            hashed = sparse.csr_array((codes, both.indices, both.indptr), both.shape)
            found += [hashed, hashed.T.tocsr()] if self.problem.directed else [hashed]
        return found

    @cached_property
    def _labels(self) -> np.ndarray:
        """Nodes start with one colour if cheapest pairs join them."""
        linear = self.problem.labels
        if linear is None:
            return np.zeros(sum(self.problem.shape), np.uint64)
        from scipy.sparse.csgraph import connected_components

        cheapest = sparse.csr_array(linear == linear.min(axis=1, keepdims=True))
        joined = sparse.block_array([[None, cheapest], [cheapest.T, None]])
        return connected_components(joined)[1].astype(np.uint64)

    @cached_property
    def _colours(self) -> np.ndarray:
        return self._refined(self._labels)

    def _recoloured(self, colours: np.ndarray) -> np.ndarray:
        codes = colours = _mixed(colours)
        for links in self._links:
            colours = _mixed(colours) + links @ codes
        return colours

    def _refined(self, colours: np.ndarray) -> np.ndarray:
        count = 0
        while count < (count := len(np.unique(colours))):
            colours = self._recoloured(colours)
        return colours

    def _pairings(self, colours: np.ndarray) -> Iterator[np.ndarray]:
        """The colours after one tied node of `a` is paired with each of its like in turn."""
        _, first, counts = np.unique(colours[: self.n], return_index=True, return_counts=True)
        node = first[counts.argmax()]
        for partner in self.n + np.flatnonzero(colours[self.n :] == colours[node]):
            marked = colours.copy()
            marked[[node, partner]] += np.uint64(1)
            yield self._refined(marked)


def _grow(problem: Problem, likeness: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each step pairs the node with the most paired neighbours, where that keeps the most links."""
    (n, m), (a, b) = problem.shape, (np.abs(g).sum(axis=0) for g in problem.layers)
    a, b = ((g + g.T) / ((g + g.T).max() or 1) for g in (a, b))
    assignment, taken, put_off = np.full(n, -1), np.zeros(m, bool), np.zeros(n, bool)
    # The first node is one that few of the other graph's resemble, and those closely.
    best = likeness.max(axis=1)
    pull = best / (1 + (likeness == best[:, None]).sum(axis=1)) / 2 + rng.random(n) / n
    crowding, paths = np.zeros(m), sparse.csr_array(b)
    while (step := taken.sum()) < min(n, m):
        i = int(pull.argmax())
        near = np.flatnonzero(a[i])
        paired, free = near[assignment[near] >= 0], near[assignment[near] < 0]
        kept = a[i, paired] @ b[assignment[paired]]
        if len(paired) and not kept[~taken].any() and not put_off[i]:
            put_off[i], pull[i] = True, 0.5  # A dead end waits for the places that can still grow.
            continue
        around, beyond = np.zeros(m), a[i, free] @ a[free]
        around[assignment[assignment >= 0]] = beyond[assignment >= 0]
        # Links kept count most, less those that `b` would add; then paths of two links; then looks.
        merit = 2 * kept - crowding / 2 - problem.linear[i] / problem.weight / 2
        merit += 0.2 * (paths @ (paths @ around * ~taken)) / max(len(free), 1)
        merit += 0.1 * likeness[i] + 0.01 * rng.random(m)
        j = int(np.where(taken, -np.inf, merit).argmax())
        assignment[i], taken[j] = j, True
        crowding += b[j]
        pull += a[i] * (1 - step / n / n)
        pull[i] = -np.inf
    return assignment
