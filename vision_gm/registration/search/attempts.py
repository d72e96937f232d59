"""The table of attempts that pairs, series and grouping share. A new attempt is a new row.

A row holds the name under which the attempt is recorded, and the function that proposes its graphs.
docs/methods/retina.md says what each is for, and docs/rules.md names a real item that needs it.
"""

from collections.abc import Callable, Iterator

from vision_gm.registration.search import initial_attempts, refinements
from vision_gm.registration.search.proposals import CandidateFit, Proposal, TracedPair

AttemptTable = dict[str, Callable[[TracedPair], Iterator[Proposal]]]
RefinementTable = tuple[tuple[str, Callable[[TracedPair, CandidateFit], Iterator[Proposal]]], ...]

# `register` runs this row before all others, and stops early if its fit is good enough.
CLEAR_LINES: AttemptTable = {"clear lines": initial_attempts.propose_clear_lines}

ONE_SCALE: AttemptTable = {
    "upright": initial_attempts.propose_upright,
    "any angle": initial_attempts.propose_any_angle,
}
ANY_POSE: AttemptTable = ONE_SCALE | {
    "coarse": initial_attempts.propose_coarse,
    "other scales": initial_attempts.propose_other_scales,
    "upright at other scales": initial_attempts.propose_upright_at_other_scales,
    "stretched": initial_attempts.propose_stretched,
    "mirrored": initial_attempts.propose_mirrored,
    "small field": initial_attempts.propose_small_field,
}

# These take the place of the others where correspondences are known. Clear images need one row.
NEAR_CORRESPONDENCES_IF_CLEAR: AttemptTable = {
    "near given points": initial_attempts.propose_near_correspondences
}
NEAR_CORRESPONDENCES: AttemptTable = NEAR_CORRESPONDENCES_IF_CLEAR | {
    "near given points, denoised": initial_attempts.propose_denoised_near_correspondences,
}

# The refinements run in this order after each proposal that finds a pose, and once more if that
# leaves the best fit stretched and partly in dispute.
REFINEMENTS: RefinementTable = (
    ("in one shape", refinements.retrace_at_equal_scale),
    # This row is repeated, since the first pose may be a level or two off.
    ("in one shape", refinements.retrace_at_equal_scale),
    ("unstretched", refinements.retrace_without_stretch),
    ("at full size", refinements.retrace_at_full_size),
    ("regrown", refinements.rematch_from_agreeing_part),
    ("rematched", refinements.rematch_from_scratch),
    ("finer", refinements.retrace_thinner_vessels),
    ("denoised", refinements.retrace_denoised),
    ("in one focus", refinements.retrace_with_equal_blur),
)
# The frames of a video get only these.
FRAME_REFINEMENTS: RefinementTable = (
    ("in one shape", refinements.retrace_at_equal_scale),
    ("regrown", refinements.rematch_from_agreeing_part),
)
