"""What `match` does by default with two graphs from `build_graph`, as registration needs it.

Most nodes of either may have no partner, and a link has a length and a direction to compare.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from vision_gm.errors import InputError
from vision_gm.graphs.costs import label_costs
from vision_gm.matching.methods import METHODS
from vision_gm.matching.validation import as_alpha, as_cost


@dataclass(frozen=True)
class GeometricSettings:
    alpha: float = 0.85
    candidates: int = 5  # cheapest partners that each node may take
    small_candidates: int = 10  # the same in a small graph, whose labels are cut short
    least_price: float = 0.2  # so that an image matches its exact copy, where the costs are zero
    # Wrong matches also find links by chance, so a match pays a toll before its links gain. It is
    # a share of a node's summed squared link weights.
    toll: float = 0.25
    compared_toll: float = 0.15  # the same where links are compared by length and direction
    invariant_toll: float = 0.03  # where the angle is unknown too; a wrong match then costs little
    link_width: float = 0.72  # of the Gaussian that compares links
    # Shorter than the solvers' own schedules: the labels and RANSAC do part of the work.
    schedules: ClassVar = {
        "ga": {"first_beta": 1.0, "last_beta": 12.0, "rate": 1.35, "updates": 2, "passes": 10},
        "path": {"step_tolerance": 1e-3, "lambda_tolerance": 5e-2, "convex_steps": 10, "steps": 4},
    }


GEOMETRIC = GeometricSettings()


def is_geometric(graph: Any) -> bool:
    """Whether it is a `Graph`. Importing that would load OpenCV for every match of two tables."""
    return hasattr(type(graph), "_link_shapes")


def with_defaults(a: Any, b: Any, method: str, **given: Any) -> dict[str, Any]:
    """The arguments of `match` on the graphs' weights. Those that are None are filled in."""
    if not (is_geometric(a) and is_geometric(b)):
        raise InputError("a and b must both be from build_graph, or neither; it has .weights")
    options = {name: value for name, value in given.items() if value is not None}
    honoured = METHODS["ga" if method == "auto" else method].options
    if "cost" not in honoured:
        return options
    cost = options["cost"] if "cost" in options else label_costs(a.labels, b.labels)
    options["cost"] = cost = as_cost(cost, (len(a), len(b)))
    alpha, _ = as_alpha(options.setdefault("alpha", GEOMETRIC.alpha), None, labelled=True)
    defaults: dict[str, Any] = {"schedule": GEOMETRIC.schedules.get(method)}
    toll = GEOMETRIC.toll
    if method == "ga" and options.setdefault("compatibility", "gaussian") == "gaussian":
        defaults |= {
            "link_attributes": (a._link_shapes, b._link_shapes),
            "width": GEOMETRIC.link_width,
        }
        toll = GEOMETRIC.invariant_toll if a._angle is None else GEOMETRIC.compared_toll
    if "unmatched_cost" in honoured:
        link_mass = float(a.weights.data @ a.weights.data) / len(a)
        discount = (
            toll * link_mass * (1 - alpha) / alpha if alpha > 0 and method != "labels" else 0.0
        )
        defaults["unmatched_cost"] = _price(cost) - discount
        if "seeds" not in options:  # A shortlist might forbid them.
            defaults["shortlist"] = _shortlist(*cost.shape)
    return defaults | options


def _price(cost: np.ndarray) -> float:
    """Two unmatched nodes pay what the median node pays for its cheapest partner."""
    cheapest = np.nan_to_num(cost.min(axis=1), posinf=1)
    return max(float(np.median(cheapest)), GEOMETRIC.least_price) / 2


def _shortlist(rows: int, columns: int) -> tuple[int, int]:
    """A large graph's nodes mostly have no partner in a small one, so they get fewer candidates."""
    own = GEOMETRIC.small_candidates if 3 * rows < columns else GEOMETRIC.candidates
    return own, min(GEOMETRIC.candidates * rows // columns, GEOMETRIC.candidates)
