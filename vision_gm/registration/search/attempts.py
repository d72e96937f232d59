"""The table of attempts that pairs, series and grouping share. A new attempt is a new row.

docs/retina-method.md says what each is for, and names a real item that needs it.
"""

from collections.abc import Callable, Iterator

from vision_gm.registration.search import second_looks, starts
from vision_gm.registration.search.poses import Pair, Proposal
from vision_gm.registration.search.second_looks import Lead

Starts = dict[str, Callable[[Pair], Iterator[Proposal]]]
SecondLooks = tuple[tuple[str, Callable[[Pair, Lead], Iterator[Proposal]]], ...]

UPRIGHT: Starts = {"upright": starts.upright}
ONE_SCALE: Starts = UPRIGHT | {"any angle": starts.any_angle}
ANY_POSE: Starts = ONE_SCALE | {
    "coarse": starts.coarse,
    "other scales": starts.other_scales,
    "upright at other scales": starts.upright_at_other_scales,
    "stretched": starts.stretched,
    "mirrored": starts.mirrored,
    "small field": starts.small_field,
}
NEAR_CLEAR_TIES: Starts = {"near given points": starts.near_ties}
NEAR_TIES: Starts = NEAR_CLEAR_TIES | {"near given points, denoised": starts.near_ties_denoised}

FOR_FRAMES: SecondLooks = (
    ("in one shape", second_looks.in_one_shape),
    ("regrown", second_looks.regrown),
)
SECOND_LOOKS: SecondLooks = (
    ("in one shape", second_looks.in_one_shape),
    ("in one shape", second_looks.in_one_shape),  # The first pose may be a level or two off.
    ("unstretched", second_looks.unstretched),
    ("at full size", second_looks.at_full_size),
    ("regrown", second_looks.regrown),
    ("rematched", second_looks.rematched),
    ("finer", second_looks.finer),
    ("denoised", second_looks.denoised),
    ("in one focus", second_looks.in_one_focus),
)
"""In this order, after each of the others; and once more if that leaves a fit unsettled."""
