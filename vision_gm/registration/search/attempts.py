"""The table of attempts that pairs, series and grouping share. A new attempt is a new row.

A row holds the name under which the attempt is recorded, and the function that proposes its graphs.
docs/retina-method.md says what each is for, and docs/rules.md names a real item that needs it.
"""

from collections.abc import Callable, Iterator

from vision_gm.registration.search import initial_attempts, refinements
from vision_gm.registration.search.proposals import CandidateFit, Pair, Proposal

AttemptTable = dict[str, Callable[[Pair], Iterator[Proposal]]]
RefinementTable = tuple[tuple[str, Callable[[Pair, CandidateFit], Iterator[Proposal]]], ...]

# `register` runs this row before all others, and stops early if its fit is beyond doubt.
CLEAR_LINES: AttemptTable = {"clear lines": initial_attempts.clear_lines}

ONE_SCALE: AttemptTable = {
    "upright": initial_attempts.upright,
    "any angle": initial_attempts.any_angle,
}
ANY_POSE: AttemptTable = ONE_SCALE | {
    "coarse": initial_attempts.coarse,
    "other scales": initial_attempts.other_scales,
    "upright at other scales": initial_attempts.upright_at_other_scales,
    "stretched": initial_attempts.stretched,
    "mirrored": initial_attempts.mirrored,
    "small field": initial_attempts.small_field,
}

# These take the place of the others where correspondences are known. Clear images need one row.
NEAR_POINTS_IF_CLEAR: AttemptTable = {"near given points": initial_attempts.near_given_points}
NEAR_POINTS: AttemptTable = NEAR_POINTS_IF_CLEAR | {
    "near given points, denoised": initial_attempts.near_given_points_denoised,
}

# The refinements run in this order after each proposal that finds a pose, and once more if that
# leaves the best fit unsettled.
REFINEMENTS: RefinementTable = (
    ("in one shape", refinements.in_one_shape),
    ("in one shape", refinements.in_one_shape),  # The first pose may be a level or two off.
    ("unstretched", refinements.unstretched),
    ("at full size", refinements.at_full_size),
    ("regrown", refinements.regrown),
    ("rematched", refinements.rematched),
    ("finer", refinements.finer),
    ("denoised", refinements.denoised),
    ("in one focus", refinements.in_one_focus),
)
# The frames of a video get only these.
FRAME_REFINEMENTS: RefinementTable = (
    ("in one shape", refinements.in_one_shape),
    ("regrown", refinements.regrown),
)
