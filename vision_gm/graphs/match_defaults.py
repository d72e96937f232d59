"""The options with which `match` treats two graphs from `build_graph`, tuned for registration.

Most nodes of either graph may have no partner, and a link has a length and a direction to compare.
`match` obtains these defaults from `Graph.__match_defaults__`.
"""

from typing import Any

import numpy as np

from vision_gm.graphs.costs import label_costs
from vision_gm.graphs.working_graph import WorkingGraph

DEFAULT_ALPHA = 0.85  # the weight of the labels against the links

_SHORTLIST = 5  # the number of cheapest partners that each node may choose from
# The nodes of a small graph get more choices, since the image's border cuts off their shape
# contexts.
_SMALL_GRAPH_SHORTLIST = 10
# Without this floor, an image would not match its exact copy, where the label costs are zero.
_MIN_UNMATCHED_PAIR_COST = 0.2
_LINK_WIDTH = 0.72  # the width of the Gaussian that compares links

# Wrong matches also find links by chance, so each match pays a penalty before its links gain.
# The penalty is a fraction of a node's summed squared link weights.
_MATCH_PENALTY = 0.25
_COMPARED_LINKS_PENALTY = 0.15  # the penalty if links are compared by length and direction
_INVARIANT_PENALTY = 0.03  # the penalty if the image's rotation is unknown as well

# These are shorter than the solvers' own schedules, since the labels and RANSAC do part of the job.
_SCHEDULES = {
    "ga": {"first_beta": 1.0, "last_beta": 12.0, "rate": 1.35, "updates": 2, "passes": 10},
    "path": {"step_tolerance": 1e-3, "lambda_tolerance": 5e-2, "convex_steps": 10, "steps": 4},
}


class GraphPairDefaults:
    """The method, costs and solver options that `match` uses by default for graphs `a` and `b`."""

    method = "ga"
    alpha = DEFAULT_ALPHA

    def __init__(self, a: WorkingGraph, b: WorkingGraph) -> None:
        """Keep the two graphs for which default options of `match` are to be supplied."""
        self.a = a
        self.b = b

    def cost(self) -> np.ndarray:
        """Return the label cost of pairing each node of `a` with each node of `b`.

        It is the Hellinger distance between the two nodes' shape contexts, from 0 to 1.
        """
        return label_costs(self.a.labels, self.b.labels)

    def solver_options(
        self, method: str, alpha: float, given: dict[str, Any], *, allows_unmatched: bool
    ) -> dict[str, Any]:
        """Return the default schedule, link comparison, unmatched cost and shortlist for `match`.

        The schedule is the solver's steps and tolerances, and the shortlist is how many partners a
        node may choose from. `alpha` weighs the labels against the links. `given` holds the options
        that are already set, which include "cost". `allows_unmatched` says whether the solver named
        `method` can leave nodes unmatched. If it cannot, there is no unmatched cost and no
        shortlist, and given seeds rule out the shortlist too. Links are compared by length and
        direction only in graduated assignment ("ga").
        """
        defaults: dict[str, Any] = {"schedule": _SCHEDULES.get(method)}
        penalty = _MATCH_PENALTY
        if method == "ga" and given.get("compatibility", "gaussian") == "gaussian":
            defaults["compatibility"] = "gaussian"
            defaults["link_attributes"] = self.a.link_attributes, self.b.link_attributes
            defaults["width"] = _LINK_WIDTH
            penalty = _INVARIANT_PENALTY if self.a.rotation is None else _COMPARED_LINKS_PENALTY
        if not allows_unmatched:
            return defaults

        # A penalty on each match is equivalent to a discount on leaving a node unmatched.
        discount = 0.0
        if alpha > 0 and method != "labels":
            weights = self.a.weights.data
            squared_weight_per_node = float(weights @ weights) / len(self.a.points)
            discount = penalty * squared_weight_per_node * (1 - alpha) / alpha
        defaults["unmatched_cost"] = _base_unmatched_cost(given["cost"]) - discount
        if "seeds" not in given:  # A shortlist might forbid the seeds.
            defaults["shortlist"] = _shortlist_lengths(*given["cost"].shape)
        return defaults


def _base_unmatched_cost(cost: np.ndarray) -> float:
    """Return the cost of leaving one node unmatched, given the matrix of label costs.

    It is half the median of the rows' least costs, so two unmatched nodes together pay what a usual
    node pays for its cheapest partner. A floor keeps it above zero.
    """
    cheapest = np.nan_to_num(cost.min(axis=1), posinf=1)
    return max(float(np.median(cheapest)), _MIN_UNMATCHED_PAIR_COST) / 2


def _shortlist_lengths(size_a: int, size_b: int) -> tuple[int, int]:
    """Return how many partners each node of graph `a`, and each node of `b`, may choose from.

    The sizes are numbers of nodes. If `b` is the larger graph, its nodes mostly have no partner, so
    they get fewer choices, and perhaps none. If it is far larger, the nodes of `a` get more.
    """
    for_a = _SMALL_GRAPH_SHORTLIST if 3 * size_a < size_b else _SHORTLIST
    for_b = min(_SHORTLIST * size_a // size_b, _SHORTLIST)
    return for_a, for_b
