"""The options and tuned numbers of the retina job.

Lengths are working pixels, in which the field of view is `contours.fundus.WORKING_DIAMETER` wide.
"""

from dataclasses import dataclass
from typing import Any

from vision_gm.checks import as_choice, as_number, as_positive
from vision_gm.errors import InputError
from vision_gm.matching.ga import Annealing
from vision_gm.matching.methods import METHODS
from vision_gm.matching.path import PathSchedule
from vision_gm.warping.grid import Prior
from vision_gm.warping.refinement import RefinementSettings


@dataclass(frozen=True)
class Options:
    """What a caller may choose; `register` documents each."""

    method: str = "ga"
    alpha: float | str = 0.85
    radius: float = 80.0
    length_scale: float = 40.0
    refine: bool = True
    allow_mirror: bool = False
    compare_links: bool | None = None

    def __post_init__(self) -> None:
        as_choice(self.method, "method", METHODS)
        if "unmatched_cost" not in METHODS[self.method].options or self.method == "exact":
            able = [n for n, m in METHODS.items() if "unmatched_cost" in m.options and n != "exact"]
            raise InputError(
                f"method {self.method!r} cannot match hundreds of labelled nodes and leave some "
                f"unmatched, as registration needs; these can: {', '.join(able)}"
            )
        if not isinstance(self.alpha, str):
            as_number(self.alpha, "alpha", 0, 1)
        elif self.alpha != "auto":
            raise InputError(f"alpha must be a number in [0, 1] or 'auto', not {self.alpha!r}")
        if self.compare_links and self.method != "ga":
            raise InputError(f"method {self.method!r} cannot honour compare_links; only ga can")
        as_positive(self.radius, "radius")
        as_positive(self.length_scale, "length_scale")

    @property
    def alphas(self) -> tuple[float, ...]:
        if self.method == "labels":
            return (1.0,)
        return SETTINGS.auto_alphas if isinstance(self.alpha, str) else (float(self.alpha),)


@dataclass(frozen=True)
class Settings:
    node_spacing: float = 16.0
    min_nodes: int = 12
    context_radius: float = 70.0
    context_stride: int = 3  # through the centreline points that a shape context counts

    candidates: int = 5  # cheapest partners that each node may take
    price_quantile: float = 0.5  # of the nodes' lowest costs: what two unmatched nodes pay
    toll: float = 0.25  # on a match, as a share of a node's summed squared link weights
    compared_toll: float = 0.15  # the same where links are compared by length and direction
    link_slack: float = 16.0  # by which the ends of two links may differ and still agree at all
    link_give: float = 0.08  # added to that for each pixel of length
    turning_give: float = 0.6  # the same, where directions are taken against the vessels
    auto_alphas: tuple[float, ...] = (0.85, 0.5, 0.7, 0.95)
    annealing: Annealing = Annealing(1.0, 12.0, 1.35, 2, 10, 5e-3)
    path: PathSchedule = PathSchedule(1e-3, 5e-2, 10, 4)

    consensus_tolerance: float = 14.0
    max_scale_change: float = 1.45  # from the scale that the labels assumed
    min_inliers: int = 6
    prior: Prior = Prior()
    refinement: RefinementSettings = RefinementSettings()

    level_step: float = 2 ** (1 / 3)  # between the sizes at which the search traces an image
    levels: int = 4
    clear_inliers: int = 50  # a pose with this support is tried without looking for a better one
    poses: int = 2  # tried of those with less
    coarse_levels: tuple[int, ...] = (2, 4)  # at which both images are tried, for poor ones
    convincing: float = 1.5  # evidence that ends the search; 1 is enough to be accepted
    promising: float = 0.55  # evidence from which the best fit gets a second look
    beyond_doubt: float = 2.2  # evidence at which it needs none
    rival_share: float = 0.75  # of the most evidence; of fits with this much, the surest is kept
    seed_tolerance: float = 15.0  # median distance by which a fit may miss the seeds
    seed_reach: float = 40.0  # how far from where the seeds put it a node may find its partner

    def schedule(self, method: str) -> dict[str, Any]:
        """Shorter schedules than `match` uses: the labels and the consensus do part of the work."""
        schedules = {"ga": self.annealing, "path": self.path}
        return {"schedule": schedules[method]} if method in schedules else {}


SETTINGS = Settings()
DEFAULTS = Options()
