"""Search a large graph for a copy of a small graph, among each node's allowed partners.

`auto` runs this for a subgraph with label costs. The method is Ullmann's, "An algorithm for
subgraph isomorphism", Journal of the ACM 23(1), 1976: a depth-first search that rules out a pair
(i, j) as soon as some neighbour of i has no candidate among the neighbours of j.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from vision_gm.matching.core.assignment import FORBIDDEN
from vision_gm.matching.problem import Matrix, Problem, to_dense

# Work is counted in pairs of nodes that the search looks at.
_BUDGET_DESCENTS = 5.0  # The budget allows this many descents from the first node to the last.
_MIN_BUDGET, _MAX_BUDGET = 1e8, 1e9
_MIN_PASS_WORK = 50_000  # A pass over fewer pairs counts as this many, for its overhead.


def find_subgraph(problem: Problem) -> np.ndarray | None:
    """Return an assignment that keeps every link of the smaller graph, or None if none is found.

    The search first asks for an exact copy: equal weights, and no further links among the matched
    nodes of the larger graph. If that fails, it asks only that the links are present. Forbidden
    pairs are avoided and cheap partners are tried first. Each search has a budget, so None does not
    prove that there is no copy.
    """
    n, m = problem.shape
    if n > m:
        inverse = find_subgraph(Problem(problem.b, problem.a, problem.linear.T))
        if inverse is None:
            return None
        assignment = np.full(n, -1)
        assignment[inverse] = np.arange(m)
        return assignment
    exact_copy = _UllmannSearch(problem, exact=True).run()
    return exact_copy if exact_copy is not None else _UllmannSearch(problem, exact=False).run()


class _UllmannSearch:
    """One search for the graph `a` within the graph `b`, which must be at least as large.

    A state of the search is a mask of the pairs that are still allowed, and the partners chosen so
    far. With `exact`, the weights between matched nodes must be equal too.
    """

    def __init__(self, problem: Problem, exact: bool) -> None:
        """Prepare a depth-first search for the problem's graph `a` within its graph `b`.

        With `exact`, the copy must have equal weights and no further links among its nodes.
        Otherwise the links of `a` need only be present.
        """
        self.layers = [
            (sparse.csr_array(a), sparse.csr_array(b))
            for a, b in zip(problem.a, problem.b, strict=True)
        ]
        if problem.directed:
            self.layers += [(a.T.tocsr(), b.T.tocsr()) for a, b in self.layers]
        self.links = [(_unweighted(a), _unweighted(b)) for a, b in self.layers]
        self.cost = problem.linear
        self.exact = exact
        self.columns = np.arange(problem.shape[1])  # the original indices of b's remaining nodes
        self.work_left = 0.0

    def run(self) -> np.ndarray | None:
        """Search depth first for a copy of the graph `a` within `b`, and return the first found.

        The result is the node of `b` for each node of `a`, or None if there is no copy or the
        budget of work runs out. The stored `b` is first cut down to the nodes that can be partners.
        """
        allowed = self.cost < FORBIDDEN
        for a, b in self.links:  # A partner needs at least as many links.
            allowed &= a.sum(axis=1)[:, None] <= b.sum(axis=1)
        if not self._prune(allowed):
            return None
        kept = np.flatnonzero(allowed.any(axis=0))
        self._keep_columns(kept)
        n = len(allowed)
        descent_work = n**2 * len(kept) * len(self.links)  # with one pass at each node
        self.work_left = float(np.clip(_BUDGET_DESCENTS * descent_work, _MIN_BUDGET, _MAX_BUDGET))

        branches = [iter([(allowed[:, kept], np.full(n, -1))])]
        while branches and self.work_left > 0:
            state = next(branches[-1], None)
            if state is None:
                branches.pop()
                continue
            allowed, partners = state
            if partners.min() >= 0:
                return self.columns[partners]
            branches.append(self._branch(allowed, partners))
        return None

    def _keep_columns(self, kept: np.ndarray) -> None:
        """Shrink the graph `b` and the costs to the nodes of `b` with the indices `kept`."""
        self.columns = kept
        self.cost = self.cost[:, kept]
        self.layers = [(a, b[kept][:, kept]) for a, b in self.layers]
        self.links = [(a, b[kept][:, kept]) for a, b in self.links]

    def _branch(
        self, allowed: np.ndarray, partners: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the feasible states (allowed, partners) that follow from matching one more node.

        `allowed` is the (n, m) mask of candidate pairs, and `partners` the assignment so far. The
        unmatched node with the fewest candidates takes each of them in turn, cheapest first. An
        exact search also drops the pairs whose links to the new pair differ in weight. Yielding
        stops when the budget of work runs out.
        """
        node = int(np.where(partners < 0, allowed.sum(axis=1), np.inf).argmin())
        candidates = np.flatnonzero(allowed[node])
        for partner in candidates[np.argsort(self.cost[node, candidates], kind="stable")]:
            remaining = allowed.copy()
            if self.exact:
                for a, b in self.layers:
                    weights_a, weights_b = _dense_row(a, node), _dense_row(b, partner)
                    remaining &= np.isclose(weights_a[:, None], weights_b, rtol=1e-6, atol=0)
            remaining[node] = False
            remaining[:, partner] = False
            remaining[node, partner] = True
            if self._prune(remaining):
                extended = partners.copy()
                extended[node] = partner
                yield remaining, extended
            if self.work_left <= 0:
                return

    def _prune(self, allowed: np.ndarray) -> bool:
        """Clear impossible pairs from the mask in place; return whether each node has a candidate.

        A pair (i, j) is impossible if some neighbour of i has no candidate among the neighbours of
        j. The work is charged to the search's budget.
        """
        before, after = -1, int(np.count_nonzero(allowed))
        while after != before and allowed.any(axis=1).all():
            for a, b in self.links:
                # [k, j]: whether node k of `a` has no candidate among the neighbours of j
                lacks_candidate = (b @ allowed.T.astype(np.float32)).T == 0
                allowed &= a @ lacks_candidate.astype(np.float32) == 0
                self.work_left -= max(allowed.size, _MIN_PASS_WORK)
            before, after = after, int(np.count_nonzero(allowed))
        return bool(allowed.any(axis=1).all())


def _unweighted(graph: Matrix) -> Matrix:
    """Return a float32 matrix that is 1 wherever the graph has a link."""
    return (graph != 0).astype(np.float32)


def _dense_row(graph: Matrix, node: int) -> np.ndarray:
    """Return the weights of the links from one node, as a dense vector."""
    return to_dense(graph[[node]])[0]
