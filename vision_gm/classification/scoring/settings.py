"""The options and tuned numbers of the score.

Lengths are in the normalised frame, where a character's strokes spread about 1 from its centre.
"""

from dataclasses import dataclass
from typing import NamedTuple

from vision_gm.checks import as_choice, as_count, as_number, as_positive
from vision_gm.errors import InputError
from vision_gm.graphs.graph import CHARACTER_LINK_RADIUS, CHARACTER_NODE_COUNT
from vision_gm.limits import require_at_most
from vision_gm.matching.methods import METHODS

_MAX_NODES = 500


@dataclass(frozen=True)
class Options:
    """What a caller may choose; `pairwise_scores` documents each."""

    method: str = "ga"
    alpha: float = 0.9
    metric: str = "warp"
    adjacency: str = "exp"
    radius: float = CHARACTER_LINK_RADIUS
    n_nodes: int = CHARACTER_NODE_COUNT
    remove_lines: bool = True

    def __post_init__(self) -> None:
        as_choice(self.method, "method", METHODS)
        as_choice(self.metric, "metric", ("warp", "objective"))
        as_choice(self.adjacency, "adjacency", ("exp", "binary"))
        as_positive(self.radius, "radius")
        require_at_most(as_count(self.n_nodes, "n_nodes"), _MAX_NODES, "n_nodes", "nodes")
        if as_number(self.alpha, "alpha", 0, 1) and "cost" not in METHODS[self.method].options:
            raise InputError(f"method {self.method!r} cannot use labels, so alpha must be 0")

    @property
    def quick(self) -> "Options":
        """The default score on these nodes, for estimates that must not wait for a slow solver."""
        return Options(n_nodes=self.n_nodes)


class Pricing(NamedTuple):
    """Label costs for the warp score: 1 less the contexts' overlap, plus these terms."""

    position: float = 0.3  # times the squared distance
    direction: float = 0.2  # times the squared sine between the strokes
    unmatched: float = 0.25  # for each node
    ceiling: float = 0.7  # a dearer pair is forbidden


class Warping(NamedTuple):
    """How the spline is fitted, and what is compared afterwards."""

    bending: float = 0.3
    affine: float = 1.0
    node_scale: float = 0.3  # a match that the first fit misses by this counts half
    rounds: int = 3  # of pulling each node to the nearest like point of the other's strokes
    loosening: float = 0.6  # of both penalties, in those rounds
    turn_length: float = 0.3  # a right angle between strokes counts as this distance
    stroke_scale: float = 0.15  # a node this far from a like point counts half
    total_weight: float = 40.0  # of all the nodes
    energy_weight: float = 0.22  # of the spline's penalty, in the score
    stiff_bending: float = 10.0
    stiff_weight: float = 0.6


class Mapping(NamedTuple):
    """Direction maps: how much edge of each direction lies in each cell."""

    cells: int = 24
    width: float = 2.4
    directions: int = 8
    blur: float = 0.8  # cells
    floor: float = 0.1  # share of the edge spread over all cells, which tames the square root


PRICING, WARPING, MAPPING = Pricing(), Warping(), Mapping()
STIFF_MAPPING = Mapping(cells=18, width=2.6)
DEFAULTS = Options()

# Short schedules where the warp will correct the matches, and longer ones where they are the score.
SCHEDULES = {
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
