"""Match the nodes of pairs of glyphs: build their links and label costs, and run the solver.

scores.py calls `match_pairs`, and then scores the assignments that it returns.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.classification.parameters import ScoreOptions
from vision_gm.classification.scoring.glyphs import COSINE, SINE, Glyph, Glyphs, X, Y, ordered_pair
from vision_gm.compiled import kernel, vector_kernel
from vision_gm.graphs.costs import chi_squared
from vision_gm.matching.match_many import match_many
from vision_gm.matching.methods import METHODS

# For the metric "warp", a label cost is 1 minus the overlap of the shape contexts, plus two terms.
POSITION_WEIGHT = 0.3  # weight of the squared distance between the nodes
DIRECTION_WEIGHT = 0.2  # weight of the squared sine of the angle between their strokes
UNMATCHED_COST = 0.25  # cost of each node that has no partner
MAX_LABEL_COST = 0.7  # two nodes that cost more may not be matched

# These two set the unit in which graduated assignment (GA) measures the benefit of a match.
_TYPICAL_COST_SPREAD = 0.07
_TYPICAL_EXP_LINK = 0.3  # the weight of a link under the adjacency "exp"

# The solvers' schedules, by (method, metric). They are short where the spline will correct the
# matches, and longer where the matches themselves give the score.
_SCHEDULES = {
    ("ga", "warp"): {"first_beta": 1.5, "last_beta": 8.0, "rate": 2.2, "updates": 1, "passes": 3},
    ("ga", "objective"): {
        "first_beta": 1.0,
        "last_beta": 40.0,
        "rate": 1.3,
        "updates": 2,
        "passes": 10,
    },
    ("path", "warp"): {
        "step_tolerance": 1e-2,
        "lambda_tolerance": 2e-1,
        "convex_steps": 4,
        "steps": 2,
    },
    ("path", "objective"): {
        "step_tolerance": 1e-3,
        "lambda_tolerance": 5e-2,
        "convex_steps": 15,
        "steps": 5,
    },
}


class KernelOptions(NamedTuple):
    """The score's options as plain numbers and flags, which the compiled kernels can take."""

    alpha: float
    radius: float
    binary_links: bool
    classic_labels: bool  # whether label costs are the PATH paper's chi-squared distances
    allow_unmatched: bool

    @classmethod
    def of(cls, options: ScoreOptions) -> "KernelOptions":
        """Return the user's scoring options as the numbers and flags that compiled code takes.

        The method "labels" ignores links, so its alpha is 1. The solver may choose to leave nodes
        unmatched only under the metric "warp", with alpha above 0 and a solver that allows it.
        """
        alpha = 1.0 if options.method == "labels" else float(options.alpha)
        classic_labels = options.metric == "objective"
        solver_can_skip_nodes = "unmatched_cost" in METHODS[options.method].options
        return cls(
            alpha=alpha,
            radius=float(options.radius),
            binary_links=options.adjacency == "binary",
            classic_labels=classic_labels,
            allow_unmatched=not classic_labels and alpha > 0 and solver_can_skip_nodes,
        )


def match_pairs(
    left: Glyphs, right: Glyphs, pairs: np.ndarray, options: ScoreOptions
) -> np.ndarray:
    """Match the graphs of each pair, and return the assignments as an array of (pairs, n_nodes).

    `pairs` has rows of (index in `left`, index in `right`). A row of the result gives, for each
    node of the character with the lower hash of its ink, its partner in the other character. -1
    marks an unmatched node, and pads the row of a character with fewer nodes.
    """
    assignments = np.full((len(pairs), options.n_nodes), -1)
    kernel_options = KernelOptions.of(options)
    node_counts = _node_counts(left, right, pairs)
    # The solver takes a stack of problems that all have one size.
    for n, m in set(map(tuple, node_counts.tolist())):
        same_size = np.flatnonzero((node_counts == (n, m)).all(axis=1))
        a, b, cost = build_matching_problems(left, right, pairs[same_size], kernel_options)
        assignments[same_size, :n] = match_many(
            a,
            b,
            cost if kernel_options.alpha else None,
            alpha=kernel_options.alpha,
            method=options.method,
            unmatched_cost=UNMATCHED_COST if kernel_options.allow_unmatched else None,
            schedule=solver_schedule(options),
        )
    return assignments


def solver_schedule(options: ScoreOptions) -> dict[str, float] | None:
    """Return the solver's numeric settings as tuned for characters, or None to use its defaults.

    They depend on the method and the metric. For graduated assignment ("ga"), they also hold a
    `unit`: the objective's typical scale under the alpha and the adjacency in `options`.
    """
    schedule = _SCHEDULES.get((options.method, options.metric))
    if schedule and options.method == "ga":
        link_product = 1.0 if options.adjacency == "binary" else _TYPICAL_EXP_LINK**2
        unit = 4 * (1 - options.alpha) * link_product + options.alpha * _TYPICAL_COST_SPREAD
        return schedule | {"unit": unit}
    return schedule


def _node_counts(left: Glyphs, right: Glyphs, pairs: np.ndarray) -> np.ndarray:
    """Return the numbers of graph nodes of the two characters of each pair, as (pairs, 2).

    `pairs` has rows of (index in `left`, index in `right`). In the result, the character with the
    lower hash key comes first, as it does in the matching.
    """
    in_left, in_right = pairs.T
    left_counts = left.node_starts[in_left + 1] - left.node_starts[in_left]
    right_counts = right.node_starts[in_right + 1] - right.node_starts[in_right]
    counts = np.column_stack([left_counts, right_counts])
    left_is_first = left.keys[in_left] <= right.keys[in_right]
    return np.where(left_is_first[:, None], counts, counts[:, ::-1])


@kernel
def build_matching_problems(
    left: Glyphs, right: Glyphs, pairs: np.ndarray, options: KernelOptions
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the two adjacency matrices and the label costs of each pair of characters, stacked.

    `pairs` has rows of (index in `left`, index in `right`). In every pair, the character with the
    lower hash key must have n nodes, and the other m. The three arrays have the shapes (pairs, n,
    n), (pairs, m, m) and (pairs, n, m).
    """
    count = len(pairs)
    first, second = ordered_pair(left, right, pairs[0])
    n, m = len(first.nodes), len(second.nodes)
    a, b, cost = np.zeros((count, n, n)), np.zeros((count, m, m)), np.empty((count, n, m))
    for k in range(count):
        first, second = ordered_pair(left, right, pairs[k])
        _fill_adjacency(a[k], first.nodes, options)
        _fill_adjacency(b[k], second.nodes, options)
        _fill_label_costs(cost[k], first, second, options)
    return a, b, cost


@vector_kernel
def _fill_adjacency(adjacency: np.ndarray, nodes: np.ndarray, options: KernelOptions) -> None:
    """Link every two nodes within the radius, in an `adjacency` matrix that starts as zeros.

    A link weighs exp(-2 * length / radius), or 1 if links are binary.
    """
    for i in range(len(nodes)):
        for k in range(i):
            length = np.sqrt((nodes[i, X] - nodes[k, X]) ** 2 + (nodes[i, Y] - nodes[k, Y]) ** 2)
            if length <= options.radius:
                weight = 1.0 if options.binary_links else np.exp(-2 * length / options.radius)
                adjacency[i, k] = adjacency[k, i] = weight


@kernel
def _fill_label_costs(costs: np.ndarray, a: Glyph, b: Glyph, options: KernelOptions) -> None:
    """Write the cost of matching node i of `a` with node j of `b` to ``costs[i, j]``.

    With classic labels, the cost is the chi-squared distance of the shape contexts. Otherwise it is
    1 minus their dot product, plus terms for the nodes' distance and their strokes' angle. Where
    nodes may stay unmatched, a cost above `MAX_LABEL_COST` becomes infinite.
    """
    p, q = a.nodes, b.nodes
    # Only one of these two is needed. The other is a placeholder of the type that Numba expects.
    classic = chi_squared(a.labels, b.labels) if options.classic_labels else costs
    overlap = (
        np.empty((0, 0), np.float32) if options.classic_labels else np.dot(a.labels, b.labels.T)
    )
    for i in range(len(p)):
        for j in range(len(q)):
            cost = classic[i, j]
            if not options.classic_labels:
                squared_distance = (p[i, X] - q[j, X]) ** 2 + (p[i, Y] - q[j, Y]) ** 2
                # The angles are doubled, so this is twice the squared sine between the strokes.
                misalignment = 1 - p[i, COSINE] * q[j, COSINE] - p[i, SINE] * q[j, SINE]
                cost = 1.0 - overlap[i, j]
                cost += POSITION_WEIGHT * squared_distance
                cost += DIRECTION_WEIGHT * misalignment / 2
            costs[i, j] = np.inf if options.allow_unmatched and cost > MAX_LABEL_COST else cost
