"""Find a start for graphs whose nodes look alike, such as rings, grids, trees and regular graphs.

On these the barycentre is a stationary point of every relaxation, so a solver that starts there
has nothing to follow. `runs.solve` therefore breaks the tie by pairing one node and following what
that implies: exactly, by colour refinement (McKay, "Practical graph isomorphism", 1981), where the
graphs may be copies; and otherwise by growing outwards from that pair along the links.

A colour is a 64-bit hash of a node's neighbourhood. Nodes of one graph that share a colour are
tied. An array of colours covers both graphs, with the nodes of `a` first.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from vision_gm.matching.problem import Problem

_MIN_TIED_FRACTION = 0.5  # Assignments are grown only if this fraction of a graph's nodes is tied.
_BACKTRACK_BUDGET = 200_000  # The exact search gives up once dead ends times nodes reaches this.
_GROWTH_BUDGET = 3000  # the total number of nodes in all the grown assignments
_MIN_GROWN, _MAX_GROWN = 2, 24  # assignments
_SIMILARITY_ROUNDS = 6  # the rounds of colour refinement that guide the growth


class SymmetryBreaker:
    """Measures how symmetric two graphs are, and proposes assignments for a solver to start from.

    Nodes are called tied if their neighbourhoods look the same, so that they share a colour (a hash
    of the neighbourhood).
    """

    def __init__(self, problem: Problem) -> None:
        """Keep the matching problem on whose two graphs look-alike nodes are to be told apart."""
        self.problem = problem
        self.n = problem.shape[0]

    @cached_property
    def tied_fraction(self) -> float:
        """The fraction of nodes that look just like another node, in the more symmetric graph.

        It is 0 if nodes may stay unmatched, if links do not count, or if most degrees are unique.
        """
        problem = self.problem
        if problem.allow_unmatched or not problem.weight:
            return 0.0
        # Most weighted graphs show by their degrees alone that they have no ties.
        degrees = (abs(graph[0]).sum(axis=1).astype(np.float32) for graph in (problem.a, problem.b))
        if max(map(_repeated_fraction, degrees)) < _MIN_TIED_FRACTION:
            return 0.0
        return max(map(_repeated_fraction, np.split(self._stable_colours, [self.n])))

    def find_isomorphism(self) -> np.ndarray | None:
        """Search depth first for an assignment that keeps every link.

        The links' weights must agree, and with label costs each node stays in the group of its
        cheapest partners. Return None if nodes may stay unmatched, if links do not count, if few
        nodes look alike, so that no symmetry needs breaking, or if the search fails within its
        budget.
        """
        if not self.tied_fraction:
            return None
        branches = [iter([self._stable_colours])]
        dead_ends = 0
        while branches and dead_ends * self.n < _BACKTRACK_BUDGET:
            colours = next(branches[-1], None)
            if colours is None:
                branches.pop()
                continue
            colours_a, colours_b = colours[: self.n], colours[self.n :]
            if not np.array_equal(np.sort(colours_a), np.sort(colours_b)):
                dead_ends += 1
            elif _repeated_fraction(colours_a):
                branches.append(self._branch(colours))
            else:
                ranks_a = np.argsort(np.argsort(colours_a))
                return np.argsort(colours_b)[ranks_a]
        return None

    def grow_assignments(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield several greedy assignments, each grown from a partly random first pair.

        Yield nothing unless at least half of one graph's nodes look just like other nodes.
        """
        if self.tied_fraction < _MIN_TIED_FRACTION:
            return
        colours = self._initial_colours
        rounds_alike = np.zeros(self.problem.shape)
        for _ in range(_SIMILARITY_ROUNDS):
            colours = self._refine_once(colours)
            rounds_alike += colours[: self.n, None] == colours[self.n :]
        count = np.clip(_GROWTH_BUDGET // max(self.problem.shape), _MIN_GROWN, _MAX_GROWN)
        for _ in range(count):
            yield _grow_greedily(self.problem, rounds_alike / _SIMILARITY_ROUNDS, rng)

    @cached_property
    def _hashed_links(self) -> list[sparse.csr_array]:
        """A block matrix of both graphs for each link type and direction, with hashed weights."""
        matrices = []
        for a, b in zip(self.problem.a, self.problem.b, strict=True):
            both = sparse.block_diag([sparse.csr_array(a), sparse.csr_array(b)], format="csr")
            codes = _hash(both.data.astype(np.float32).view(np.uint32).astype(np.uint64))
            hashed = sparse.csr_array((codes, both.indices, both.indptr), both.shape)
            matrices.append(hashed)
            if self.problem.directed:
                matrices.append(hashed.T.tocsr())
        return matrices

    @cached_property
    def _initial_colours(self) -> np.ndarray:
        """Each node's colour (class number) before colour refinement, with the nodes of `a` first.

        A node of `a` shares the colour of its cheapest partners. Without label costs, all are 0.
        """
        linear = self.problem.labels
        if linear is None:
            return np.zeros(sum(self.problem.shape), np.uint64)
        from scipy.sparse.csgraph import connected_components

        cheapest = sparse.csr_array(linear == linear.min(axis=1, keepdims=True))
        bipartite = sparse.block_array([[None, cheapest], [cheapest.T, None]])
        _, components = connected_components(bipartite)
        return components.astype(np.uint64)

    @cached_property
    def _stable_colours(self) -> np.ndarray:
        """The colours of both graphs' nodes after full refinement, before any node is paired.

        A colour is a hash of a node's neighbourhood, so nodes that look alike share a colour.
        """
        return self._refine(self._initial_colours)

    def _refine_once(self, colours: np.ndarray) -> np.ndarray:
        """Return new colours that hash each node's colour with its links and its neighbours'."""
        codes = _hash(colours)
        refined = codes
        for links in self._hashed_links:
            refined = _hash(refined) + links @ codes
        return refined

    def _refine(self, colours: np.ndarray) -> np.ndarray:
        """Repeat colour refinement until the number of distinct colours stops growing.

        A colour is a hash of a node's neighbourhood, which each round widens by one link. Return
        the last colours.
        """
        before, after = 0, len(np.unique(colours))
        while after > before:
            colours = self._refine_once(colours)
            before, after = after, len(np.unique(colours))
        return colours

    def _branch(self, colours: np.ndarray) -> Iterator[np.ndarray]:
        """Pair one node of `a` with each node of `b` of its colour in turn, and yield the colours.

        A colour is a hash of a node's neighbourhood. The node is the first that has the commonest
        colour. Each pair gets a colour of its own, and all colours are then refined.
        """
        _, first, counts = np.unique(colours[: self.n], return_index=True, return_counts=True)
        node = first[counts.argmax()]
        for partner in self.n + np.flatnonzero(colours[self.n :] == colours[node]):
            marked = colours.copy()
            marked[[node, partner]] += np.uint64(1)
            yield self._refine(marked)


def _hash(codes: np.ndarray) -> np.ndarray:
    """Return a hash of each 64-bit code (the finaliser of SplitMix64)."""
    codes = codes + np.uint64(0x9E3779B97F4A7C15)
    codes = (codes ^ codes >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    codes = (codes ^ codes >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return codes ^ codes >> np.uint64(31)


def _repeated_fraction(values: np.ndarray) -> float:
    """Return the fraction of the elements whose value occurs more than once."""
    _, counts = np.unique(values, return_counts=True)
    return float(counts[counts > 1].sum() / len(values))


def _undirected_weights(layers: np.ndarray) -> np.ndarray:
    """Sum a graph's absolute weights over link types and directions, and scale them to [0, 1]."""
    summed = np.abs(layers).sum(axis=0)
    symmetric = summed + summed.T
    return symmetric / (symmetric.max() or 1)


def _grow_greedily(
    problem: Problem, similarity: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Build an assignment one node at a time, outwards along the links.

    Each step takes the node of `a` with the most matched neighbours, and gives it the partner that
    scores best, mainly by the links that it keeps and by its label cost. Links' types, signs and
    directions are ignored. `similarity` is (n, m), from 0 to 1, and says how alike two nodes'
    neighbourhoods are. `rng` breaks the remaining ties.
    """
    n, m = problem.shape
    a, b = map(_undirected_weights, problem.layers)
    sparse_b = sparse.csr_array(b)
    assignment = np.full(n, -1)
    taken = np.zeros(m, bool)
    postponed = np.zeros(n, bool)
    links_to_taken = np.zeros(m)
    # The first node is one that closely resembles only a few nodes of the other graph.
    best = similarity.max(axis=1)
    priority = best / (1 + (similarity == best[:, None]).sum(axis=1)) / 2 + rng.random(n) / n
    while (n_matched := taken.sum()) < min(n, m):
        i = int(priority.argmax())
        neighbours = np.flatnonzero(a[i])
        matched = neighbours[assignment[neighbours] >= 0]
        free = neighbours[assignment[neighbours] < 0]
        links_kept = a[i, matched] @ b[assignment[matched]]  # for each possible partner
        if len(matched) and not links_kept[~taken].any() and not postponed[i]:
            # No free partner keeps any of this node's links, so other nodes are matched first.
            postponed[i] = True
            priority[i] = 0.5
            continue
        # Paths from i through a free node to each matched node, listed under that node's partner
        two_step_paths = a[i, free] @ a[free]
        path_ends = np.zeros(m)
        path_ends[assignment[assignment >= 0]] = two_step_paths[assignment >= 0]
        # Kept links count most, minus those that `b` would add. Then come paths of two links, and
        # then similarity.
        score = 2 * links_kept - links_to_taken / 2 - problem.linear[i] / problem.weight / 2
        score += 0.2 * (sparse_b @ (sparse_b @ path_ends * ~taken)) / max(len(free), 1)
        score += 0.1 * similarity[i] + 0.01 * rng.random(m)
        j = int(np.where(taken, -np.inf, score).argmax())
        assignment[i] = j
        taken[j] = True
        links_to_taken += b[j]
        priority += a[i] * (1 - n_matched / n / n)
        priority[i] = -np.inf
    return assignment
