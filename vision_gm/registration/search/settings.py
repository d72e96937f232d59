"""The tuned numbers of the search, stage by stage.

Lengths are working pixels, in which the field of view is `WORKING_DIAMETER` wide.
"""

from dataclasses import dataclass
from typing import ClassVar

from vision_gm.warping.grid import Prior
from vision_gm.warping.refinement import RefinementSettings


@dataclass(frozen=True)
class MatchingSettings:
    """The matching of two images' nodes, and the consensus among the matches."""

    unseen_weight: float = 0.15  # of the part of a context that lies outside the field of view
    candidates: int = 5  # cheapest partners that each node may take
    small_candidates: int = 10  # the same in a small field, whose labels are cut short
    price_quantile: float = 0.5  # of the nodes' lowest costs: what two unmatched nodes pay
    toll: float = 0.25  # on a match, as a share of a node's summed squared link weights
    compared_toll: float = 0.15  # the same where links are compared by length and direction
    turning_toll: float = 0.03  # where the angle is unknown too; a wrong match then costs little
    link_slack: float = 16.0  # the unit in which the ends of two links differ
    link_width: float = 0.72  # of the Gaussian that compares links, in those units
    link_give: float = 0.08  # added to that for each pixel of length
    turning_give: float = 0.35  # the same, where directions are taken against the vessels
    # Shorter schedules than `match` uses: the labels and the consensus do part of the work.
    schedules: ClassVar = {
        "ga": {"first_beta": 1.0, "last_beta": 12.0, "rate": 1.35, "updates": 2, "passes": 10},
        "path": {"step_tolerance": 1e-3, "lambda_tolerance": 5e-2, "convex_steps": 10, "steps": 4},
    }
    consensus_tolerance: float = 14.0
    max_scale_change: float = 1.45  # from the scale that the labels assumed
    min_inliers: int = 5


@dataclass(frozen=True)
class AlignmentSettings:
    """The spline that grows from those matches."""

    grid_side: int = 10  # controls along each side of the spline's grid
    priors: tuple[Prior, ...] = (
        Prior(),  # one camera
        Prior(affine=40, perspective=25, quadratic=6, radial=15, cubic=4, bending=4, rarity=2),
        Prior(affine=40, perspective=40, quadratic=15, radial=30, cubic=12, bending=10, rarity=4),
    )
    sample_spacing: int = 3  # through the centreline points that the spline is fitted to
    refinement: RefinementSettings = RefinementSettings()
    brief: RefinementSettings = RefinementSettings(
        node_rounds=2, rounds=((2.5, 6), (1.4, 4), (0.8, 3), (0.5, 2))
    )  # enough where the lines are clear
    reach: tuple[float, float] = (20.0, 70.0)  # least and most, around where a fit puts a node
    promising: float = 0.6  # evidence from which it is aligned at all
    convincing: float = 1.5  # evidence that ends the search; 1 is enough to be accepted
    beyond_doubt: float = 2.0  # evidence at which a fit needs no second matching
    mends: int = 3  # times that a fit is grown and matched again, at most


@dataclass(frozen=True)
class PoseSettings:
    """Which views are tried for a rough pose."""

    # The search tries each pose with a small spline, on few points.
    trial_side: int = 4
    trial_prior: Prior = Prior(affine=40, perspective=20, quadratic=5, bending=4)
    trial_samples: int = 1200
    trial: RefinementSettings = RefinementSettings(
        node_rounds=4, rounds=((3.0, 3), (2.0, 3), (1.4, 2), (1.0, 2), (0.7, 1))
    )
    levels: int = 9  # that the two images may be apart
    upright_levels: int = 4  # the same, where neither is turned
    tilted_levels: int = 3  # the same, where one is stretched along a side
    sheared_levels: int = 1  # or along a diagonal
    mirrored_levels: int = 7  # or mirrored
    fine_level: int = -1  # at which the larger field is traced, where the other is a small part
    least_detail: float = 1.1  # pixels for each working pixel, which that needs
    small_from: int = 5  # levels apart
    small_spacing: float = 12.0  # of the small field's nodes
    tilt: float = 1.55  # the stretch that the search tries in each of four directions
    coarse_levels: tuple[int, ...] = (2, 4)  # at which both images are tried, for poor ones


@dataclass(frozen=True)
class AttemptSettings:
    """Which poses are aligned, and which alignment is kept."""

    clear_pose: float = 1.1  # evidence from which a pose is aligned without looking for a better
    attempts: int = 4  # poses that are aligned, at most
    finest_level: int = -2  # at which a hard pair is aligned once more
    poor_levels: tuple[int, ...] = (2, 3, 1)  # and an unconvincing one, as faint lines
    hopeful: float = 0.45  # evidence from which that is done
    small_share: float = 0.75  # of the other field's size, below which a pair is hard
    same_view: float = 1.1  # scale or stretch up to which no image is traced again
    surest_share: float = 0.7  # of a fit's nodes, which carry its pose to another tracing
    most_scale: float = 20.0  # that seeds may ask for
    collinear: float = 0.08  # points narrower than this share of their length show no stretch
    overruling: float = 1.1  # times the evidence of a disputed fit, which another needs
    rival_share: float = 0.75  # of the most evidence; of fits with this much, the surest is kept
    seed_tolerance: float = 15.0  # median distance by which a fit may miss the seeds


MATCHING = MatchingSettings()
ALIGNING = AlignmentSettings()
POSES = PoseSettings()
ATTEMPTS = AttemptSettings()
