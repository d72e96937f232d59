"""From pairs of glyphs to their graphs and label costs, and through the matcher to assignments."""

from typing import NamedTuple

import numpy as np

from vision_gm.classification.scoring.glyphs import COSINE, SINE, Glyph, Glyphs, X, Y, ordered
from vision_gm.classification.scoring.settings import PRICING, SCHEDULES, Options, Pricing
from vision_gm.compiled import kernel, vector_kernel
from vision_gm.graphs.costs import chi_squared
from vision_gm.matching.many import match_many
from vision_gm.matching.methods import METHODS

_COST_SPREAD = 0.07  # of typical label costs, which with a typical link sets GA's unit of benefit
_EXP_LINK = 0.3  # a typical exp(-d) weight


class KernelOptions(NamedTuple):
    """`Options`, as the kernels take them."""

    alpha: float
    radius: float
    binary: bool
    classic: bool  # the paper's labels
    optional: bool
    pricing: Pricing

    @classmethod
    def of(cls, options: Options) -> "KernelOptions":
        alpha = 1.0 if options.method == "labels" else float(options.alpha)
        classic = options.metric == "objective"
        optional = not classic and alpha > 0 and "unmatched_cost" in METHODS[options.method].options
        binary = options.adjacency == "binary"
        return cls(alpha, float(options.radius), binary, classic, optional, PRICING)


def match_pairs(left: Glyphs, right: Glyphs, pairs: np.ndarray, options: Options) -> np.ndarray:
    """A row for each pair: the assignment between its `ordered` glyphs, padded with -1."""
    out, setup = np.full((len(pairs), options.n_nodes), -1), KernelOptions.of(options)
    shapes = _shapes(left, right, pairs)
    for n, m in set(map(tuple, shapes.tolist())):
        alike = np.flatnonzero((shapes == (n, m)).all(axis=1))
        a, b, cost = problems(left, right, pairs[alike], setup)
        out[alike, :n] = match_many(
            a,
            b,
            cost if setup.alpha else None,
            alpha=setup.alpha,
            method=options.method,
            unmatched_cost=setup.pricing.unmatched if setup.optional else None,
            schedule=schedule(options),
        )
    return out


def schedule(options: Options) -> dict[str, float] | None:
    changes = SCHEDULES.get((options.method, options.metric))
    if changes and options.method == "ga":
        link = 1.0 if options.adjacency == "binary" else _EXP_LINK**2
        return changes | {"unit": 4 * (1 - options.alpha) * link + options.alpha * _COST_SPREAD}
    return changes


def _shapes(left: Glyphs, right: Glyphs, pairs: np.ndarray) -> np.ndarray:
    """The node counts of each pair's `ordered` glyphs."""
    sides = zip((left, right), pairs.T, strict=True)
    counts = np.column_stack([g.node_starts[k + 1] - g.node_starts[k] for g, k in sides])
    kept = left.keys[pairs[:, 0]] <= right.keys[pairs[:, 1]]
    return np.where(kept[:, None], counts, counts[:, ::-1])


@kernel
def problems(
    left: Glyphs, right: Glyphs, pairs: np.ndarray, setup: KernelOptions
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two graphs and the label costs of pairs that are all of one shape, stacked."""
    count, (first, second) = len(pairs), ordered(left, right, pairs[0])
    n, m = len(first.nodes), len(second.nodes)
    a, b, cost = np.zeros((count, n, n)), np.zeros((count, m, m)), np.empty((count, n, m))
    for k in range(count):
        first, second = ordered(left, right, pairs[k])
        _link(a[k], first.nodes, setup)
        _link(b[k], second.nodes, setup)
        _price(cost[k], first, second, setup)
    return a, b, cost


@vector_kernel
def _link(graph: np.ndarray, nodes: np.ndarray, setup: KernelOptions) -> None:
    """The radius graph, with half the radius as the length scale."""
    for i in range(len(nodes)):
        for k in range(i):
            length = np.sqrt((nodes[i, X] - nodes[k, X]) ** 2 + (nodes[i, Y] - nodes[k, Y]) ** 2)
            if length <= setup.radius:
                weight = 1.0 if setup.binary else np.exp(-2 * length / setup.radius)
                graph[i, k] = graph[k, i] = weight


@kernel
def _price(costs: np.ndarray, a: Glyph, b: Glyph, setup: KernelOptions) -> None:
    pricing, p, q = setup.pricing, a.nodes, b.nodes
    classic = chi_squared(a.labels, b.labels) if setup.classic else costs
    overlap = np.empty((0, 0), np.float32) if setup.classic else np.dot(a.labels, b.labels.T)
    for i in range(len(p)):
        for j in range(len(q)):
            cost = classic[i, j]
            if not setup.classic:
                cost = 1.0 - overlap[i, j]
                cost += pricing.position * ((p[i, X] - q[j, X]) ** 2 + (p[i, Y] - q[j, Y]) ** 2)
                cost += (
                    pricing.direction
                    * (1 - p[i, COSINE] * q[j, COSINE] - p[i, SINE] * q[j, SINE])
                    / 2
                )
            costs[i, j] = np.inf if setup.optional and cost > pricing.ceiling else cost
