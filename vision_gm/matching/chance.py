"""Flag a result whose links agree little better than chance, whichever solver gave it.

`match` calls this last. Among N assignments between unrelated graphs, the luckiest has an
`information` of about log N. So a result must have clearly more than the logarithm of the number of
assignments that the solver chose from.

Graphs of one kind, such as the distances or the neighbours in two sets of points, have more in
common than that: every node has a look-alike, a node with similar links, in the other graph. The
information that those look-alikes would give is added to the threshold.
"""

from dataclasses import replace

import numpy as np

from vision_gm.limits import MAX_NODES
from vision_gm.matching.information import information
from vision_gm.matching.problem import Matrix, Problem, largest_magnitude, to_dense
from vision_gm.matching.runs import Matching, Request

_MARGIN = 1.35  # A result needs this multiple of log N.
# A result with this fraction of an exact copy's information is never chance. A copy of a tree has
# little more than log N.
_COPY_FRACTION = 0.8
_QUICK_ENTRIES = 1 << 16  # This many entries of a large matrix are enough to settle a clear case.
_MIN_MATCHED = 9  # Results with fewer matched nodes are not tested.

_DENSE = 0.3  # A graph is dense if at least this fraction of all pairs of nodes is linked.
# Mapping each node to its look-alike in the same graph gives some information. An unrelated graph
# of the same kind is expected to reach these fractions of it.
_DENSE_FRACTION, _SPARSE_FRACTION = 0.8, 0.4
# Look-alikes are sought for this many nodes. A small sample of a sparse graph has hardly any links.
_DENSE_SAMPLE, _SPARSE_SAMPLE = 128, 512

_NOTE = "the answer is doubtful: its links agree little better than chance, so "
_UNRELATED = "the graphs may be unrelated"
_MISSED = "the graphs may be unrelated, or method {!r} has missed their match; try method 'auto'"


def flag_if_near_chance(result: Matching, request: Request) -> Matching:
    """Return the result, with `ok` false and a note if it is little better than chance.

    That is judged by how well the links agree under its assignment. An earlier note is kept after
    the new one, except with the method "auto", where it is replaced.
    """
    if not _is_near_chance(request, result.assignment):
        return result
    if request.method == "auto":
        return replace(result, ok=False, note=_NOTE + _UNRELATED)
    note = _NOTE + _MISSED.format(request.method)
    if result.note:
        note += "; also, " + result.note
    return replace(result, ok=False, note=note)


def _is_near_chance(request: Request, assignment: np.ndarray) -> bool:
    """Return whether the links agree little better than they could between unrelated graphs.

    The threshold rises with the number of assignments to choose from and, without costs or seeds,
    with how alike the nodes within each graph are. The result is false if few nodes are matched, if
    a graph has no links, or if the links agree nearly as well as those of an exact copy would.
    """
    a, b = request.objective.a, request.objective.b
    nodes_a = np.flatnonzero(assignment >= 0)
    nodes_b = assignment[nodes_a]
    # Without links in both graphs, only the labels can count.
    has_links = all(any(map(largest_magnitude, graph)) for graph in (a, b))
    if len(nodes_a) < _MIN_MATCHED or not has_links:
        return False

    directed = Problem(a, b).directed
    threshold = _MARGIN * _log_assignment_count(request, assignment)
    if request.objective.cost is None and not len(request.seeds):
        threshold += min(
            _look_alike_information(a, nodes_a, directed),
            _look_alike_information(b, nodes_b, directed),
        )
    if len(nodes_a) ** 2 > _QUICK_ENTRIES:
        estimate = information(a, b, assignment, directed=directed, max_entries=_QUICK_ENTRIES)
        if estimate > 2 * threshold:
            return False
    achieved = information(a, b, assignment, directed=directed)
    if achieved >= threshold:
        return False

    smaller, nodes = (a, nodes_a) if len(assignment) <= request.shape[1] else (b, nodes_b)
    identity = np.full(min(request.shape), -1)
    identity[nodes] = nodes
    return achieved < _COPY_FRACTION * information(smaller, smaller, identity, directed=directed)


def _log_assignment_count(request: Request, assignment: np.ndarray) -> float:
    """Return log N, where N estimates how many assignments the solver could choose from.

    They are those that keep the seeds, and have label costs about as low as this assignment has.
    """
    rows = np.setdiff1d(np.flatnonzero(assignment >= 0), request.seeds[:, 0])
    n_free = request.size - len(request.seeds)
    log_all = np.log(n_free - np.arange(len(rows))).sum()
    cost = request.objective.cost
    if cost is None:
        return float(log_all)
    ranks = (cost[rows] <= cost[rows, assignment[rows], None]).sum(axis=1)
    return float(min(log_all, np.log(np.e * ranks).sum()))


def _look_alike_information(graph: tuple[Matrix, ...], nodes: np.ndarray, directed: bool) -> float:
    """Estimate how well, in nats, an unrelated graph of this kind would agree with `nodes`' links.

    The estimate is a fraction of the agreement that results from mapping each node to the most
    similar other node of the same graph. It is 0 for a very large sparse graph.
    """
    sample = nodes[:: len(nodes) // _DENSE_SAMPLE + 1]
    n_links = max((layer[sample][:, sample] != 0).sum() for layer in graph)
    if n_links >= _DENSE * len(sample) ** 2:
        fraction = _DENSE_FRACTION
    elif graph[0].shape[0] <= MAX_NODES:
        fraction = _SPARSE_FRACTION
        sample = nodes[:: len(nodes) // _SPARSE_SAMPLE + 1]
    else:
        return 0.0  # Only LiSA runs at this size, and it does not seek look-alikes.
    of_sample = _near_miss_information(graph, sample, directed)
    return fraction * of_sample * (len(nodes) / len(sample)) ** 2


def _near_miss_information(graph: tuple[Matrix, ...], sample: np.ndarray, directed: bool) -> float:
    """Map each sampled node to the other node of the graph whose links are most like its own.

    Return how much better than chance the links agree under that map, in nats.
    """
    distances = np.sum(
        [_link_distances(to_dense(layer[:, sample]), sample) for layer in graph], axis=0
    )
    near_miss = np.full(distances.shape[1], -1)
    near_miss[sample] = distances.argmin(axis=1)
    return information(graph, graph, near_miss, directed=directed)


def _link_distances(links: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Return the (sample, node) squared distances between nodes, by their links to the sample.

    `links` holds the sample's columns of an adjacency matrix. Its weights are first divided by the
    largest. Links to either of the two compared nodes are left out, and a node's distance to itself
    is infinite.
    """
    links = links / float(np.abs(links).max() or 1)
    sampled = links[sample]
    loops = sampled.diagonal()
    norms = np.square(sampled).sum(axis=1)[:, None] + np.square(links).sum(axis=1)
    distances = norms - 2 * sampled @ links.T
    distances -= np.square(links - loops).T
    distances[:, sample] -= np.square(sampled - loops)
    distances[np.arange(len(sample)), sample] = np.inf
    return distances
