"""Matching the nodes of many pairs of glyphs. PATH, GA and labels stay in compiled code."""

from typing import NamedTuple

import numpy as np

from vision_gm.classification.glyphs import Glyph, Glyphs, ordered
from vision_gm.classification.settings import ANNEALING, PATH_SCHEDULES, PRICING, Options, Pricing
from vision_gm.compiled import kernel, vector_kernel
from vision_gm.graphs.costs import chi_squared
from vision_gm.matching.assignment import FORBIDDEN, assign
from vision_gm.matching.ga import Annealing, anneal_layers
from vision_gm.matching.methods import METHODS
from vision_gm.matching.path import PathSchedule, follow_path
from vision_gm.matching.problem import Problem
from vision_gm.matching.starts import flat_start

_COST_SPREAD = 0.07  # of typical label costs, which with a typical link sets GA's unit of benefit
_EXP_LINK = 0.3  # a typical exp(-d) weight


class Setup(NamedTuple):
    """`Options`, as the kernels take them."""

    alpha: float
    radius: float
    binary: bool
    classic: bool  # the paper's labels
    optional: bool
    pricing: Pricing

    @classmethod
    def of(cls, options: Options) -> "Setup":
        alpha = 1.0 if options.method == "labels" else float(options.alpha)
        classic = options.metric == "objective"
        optional = not classic and alpha > 0 and "unmatched_cost" in METHODS[options.method].options
        binary = options.adjacency == "binary"
        return cls(alpha, float(options.radius), binary, classic, optional, PRICING)


@vector_kernel
def _graph(nodes: np.ndarray, setup: Setup) -> np.ndarray:
    """The radius graph, with half the radius as the length scale."""
    graph = np.zeros((len(nodes), len(nodes)))
    for i in range(len(nodes)):
        for k in range(i):
            length = np.sqrt((nodes[i, 0] - nodes[k, 0]) ** 2 + (nodes[i, 1] - nodes[k, 1]) ** 2)
            if length <= setup.radius:
                weight = 1.0 if setup.binary else np.exp(-2 * length / setup.radius)
                graph[i, k] = graph[k, i] = weight
    return graph


@vector_kernel
def pair_problem(a: Glyph, b: Glyph, setup: Setup) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two graphs, and the label costs as the solvers take them."""
    pricing, p, q = setup.pricing, a.nodes, b.nodes
    linear = chi_squared(a.labels, b.labels) if setup.classic else np.empty((len(p), len(q)))
    overlap = np.empty((0, 0), np.float32) if setup.classic else np.dot(a.labels, b.labels.T)
    for i in range(len(p)):
        for j in range(len(q)):
            cost = linear[i, j]
            if not setup.classic:
                cost = 1.0 - overlap[i, j]
                cost += pricing.position * ((p[i, 0] - q[j, 0]) ** 2 + (p[i, 1] - q[j, 1]) ** 2)
                cost += pricing.direction * (1 - p[i, 2] * q[j, 2] - p[i, 3] * q[j, 3]) / 2
            linear[i, j] = setup.alpha * (cost - 2 * pricing.unmatched * setup.optional)
            if setup.optional and cost > pricing.ceiling:
                linear[i, j] = FORBIDDEN
    return _graph(p, setup), _graph(q, setup), linear


def benefit_unit(setup: Setup) -> float:
    return (
        4 * (1 - setup.alpha) * (1.0 if setup.binary else _EXP_LINK**2) + setup.alpha * _COST_SPREAD
    )


def match_pairs(left: Glyphs, right: Glyphs, pairs: np.ndarray, options: Options) -> np.ndarray:
    """A row for each pair: the assignment between its `ordered` glyphs, padded with -1."""
    out, setup = np.full((len(pairs), options.n_nodes), -1), Setup.of(options)
    if options.method == "ga":
        _by_ga(left, right, pairs, setup, benefit_unit(setup), ANNEALING[options.metric], out)
    elif options.method == "path":
        _by_path(left, right, pairs, setup, PATH_SCHEDULES[options.metric], out)
    elif options.method == "labels":
        _by_labels(left, right, pairs, setup, out)
    else:
        for row, pair in zip(out, pairs, strict=True):
            a, b, linear = pair_problem(*ordered(left, right, pair), setup)
            problem = Problem((a,), (b,), linear, 1 - setup.alpha, setup.optional)
            row[: len(a)] = METHODS[options.method].run(problem).assignment
    return out


@kernel
def _store(row: np.ndarray, assignment: np.ndarray) -> None:
    for i in range(len(assignment)):
        row[i] = assignment[i]


@kernel
def _by_ga(
    left: Glyphs,
    right: Glyphs,
    pairs: np.ndarray,
    setup: Setup,
    unit: float,
    schedule: Annealing,
    out: np.ndarray,
) -> None:
    for k in range(len(pairs)):
        first, second = ordered(left, right, pairs[k])
        a, b, linear = pair_problem(first, second, setup)
        found = anneal_layers(
            a.reshape(1, *a.shape), b.reshape(1, *b.shape), linear, 1 - setup.alpha,
            setup.optional, flat_start(linear), False, unit, schedule,
        )  # fmt: skip
        _store(out[k], found[0])


@kernel
def _by_path(
    left: Glyphs,
    right: Glyphs,
    pairs: np.ndarray,
    setup: Setup,
    schedule: PathSchedule,
    out: np.ndarray,
) -> None:
    for k in range(len(pairs)):
        first, second = ordered(left, right, pairs[k])
        a, b, linear = pair_problem(first, second, setup)
        start = flat_start(linear)
        _store(
            out[k], follow_path(a, b, linear, 1 - setup.alpha, setup.optional, start, schedule)[0]
        )


@kernel
def _by_labels(
    left: Glyphs, right: Glyphs, pairs: np.ndarray, setup: Setup, out: np.ndarray
) -> None:
    for k in range(len(pairs)):
        first, second = ordered(left, right, pairs[k])
        _store(out[k], assign(pair_problem(first, second, setup)[2], setup.optional))
