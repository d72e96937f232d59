"""Whether an answer is little better than chance, whichever solver gave it.

Among N assignments between unrelated graphs, the luckiest has an `information` of about log N. So
an answer must have clearly more than the logarithm of the number that the solver chose from.

Graphs of one kind, such as the distances or the neighbours in two sets of points, have more in
common than that: every node has a look-alike in the other graph. What those tell comes on top.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from vision_gm.limits import MAX_NODES
from vision_gm.matching.information import information
from vision_gm.matching.problem import Matrix, Problem, to_dense
from vision_gm.matching.runs import Matching, Request
from vision_gm.matching.units import peak

_MARGIN = 1.35  # times that logarithm
_NEARLY_ALL = 0.8  # of what a copy would have, which is never chance; a tree has little more
_GLANCE = 1 << 16  # entries of a large matrix, which settle a plain case
_FEWEST = 9  # matched nodes, among fewer of which chance can do anything

_DENSE = 0.3  # share of all pairs that are linked, from which a graph is dense
# Of what look-alikes tell within a graph, which an unrelated one of its kind reaches.
_DENSE_SHARE, _SPARSE_SHARE = 0.8, 0.4
# Nodes whose look-alikes are sought. A few of a sparse graph have hardly a link between them.
_DENSE_SAMPLE, _SPARSE_SAMPLE = 128, 512

_NOTE = "the answer is doubtful: its links agree little better than chance, so "
_UNRELATED = "the graphs may be unrelated"
_MISSED = "the graphs may be unrelated, or method {!r} has missed their match; try method 'auto'"


def with_doubt(found: Matching, request: Request) -> Matching:
    """Return the answer with `ok` false and a note, if it is little better than chance."""
    if not _is_like_chance(request, found.assignment):
        return found
    if request.method == "auto":
        return replace(found, ok=False, note=_NOTE + _UNRELATED)
    notes = _NOTE + _MISSED.format(request.method), found.note
    return replace(found, ok=False, note="; also, ".join(filter(None, notes)))


def _is_like_chance(request: Request, assignment: np.ndarray) -> bool:
    rows = np.flatnonzero(assignment >= 0)
    a, b = request.objective.a, request.objective.b
    has_links = all(any(map(peak, graph)) for graph in (a, b))  # Otherwise only labels can count.
    if len(rows) < _FEWEST or not has_links:
        return False
    directed = Problem(a, b).directed
    bar = _MARGIN * _log_choices(request, assignment)
    if request.objective.cost is None and not len(request.seeds):
        sides = (a, rows), (b, assignment[rows])
        bar += min(_of_look_alikes(graph, nodes, directed) for graph, nodes in sides)
    estimate = partial(information, a, b, assignment, directed=directed)
    if len(rows) ** 2 > _GLANCE and estimate(entries=_GLANCE) > 2 * bar:
        return False
    if (told := estimate()) >= bar:
        return False
    smaller, nodes = (a, rows) if len(assignment) <= request.shape[1] else (b, assignment[rows])
    onto_itself = np.full(min(request.shape), -1)
    onto_itself[nodes] = nodes
    return told < _NEARLY_ALL * information(smaller, smaller, onto_itself, directed=directed)


def _of_look_alikes(graph: tuple[Matrix, ...], nodes: np.ndarray, directed: bool) -> float:
    """What an unrelated graph of this kind would tell of it."""
    sample = nodes[:: len(nodes) // _DENSE_SAMPLE + 1]
    if max((layer[sample][:, sample] != 0).sum() for layer in graph) >= _DENSE * len(sample) ** 2:
        share = _DENSE_SHARE
    elif graph[0].shape[0] <= MAX_NODES:
        share, sample = _SPARSE_SHARE, nodes[:: len(nodes) // _SPARSE_SAMPLE + 1]
    else:
        return 0.0  # Only LiSA runs here, and it does not seek look-alikes.
    return share * _of_near_miss(graph, sample, directed) * (len(nodes) / len(sample)) ** 2


def _of_near_miss(graph: tuple[Matrix, ...], sample: np.ndarray, directed: bool) -> float:
    """The information of putting each sampled node on the one whose links are most like its own."""
    gaps = np.sum([_gaps(to_dense(layer[:, sample]), sample) for layer in graph], axis=0)
    near_miss = np.full(gaps.shape[1], -1)
    near_miss[sample] = gaps.argmin(axis=1)
    return information(graph, graph, near_miss, directed=directed)


def _gaps(links: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """From each sampled node to every other, by their `links` to the sample less those two."""
    links = links / float(np.abs(links).max() or 1)
    own, loops = links[sample], links[sample].diagonal()
    gaps = np.square(own).sum(axis=1)[:, None] + np.square(links).sum(axis=1) - 2 * own @ links.T
    gaps -= np.square(links - loops).T
    gaps[:, sample] -= np.square(own - loops)
    gaps[np.arange(len(sample)), sample] = np.inf
    return gaps


def _log_choices(request: Request, assignment: np.ndarray) -> float:
    """Of the assignments that keep the seeds, and whose label costs are about as low."""
    rows = np.setdiff1d(np.flatnonzero(assignment >= 0), request.seeds[:, 0])
    free = request.size - len(request.seeds)
    every = np.log(free - np.arange(len(rows))).sum()
    if (cost := request.objective.cost) is None:
        return float(every)
    ranks = (cost[rows] <= cost[rows, assignment[rows], None]).sum(axis=1)
    return float(min(every, np.log(np.e * ranks).sum()))
