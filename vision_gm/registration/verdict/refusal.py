"""Accept or refuse a fit, and word the reason for a refusal.

`judge` is the one rule that compares a fit's measurements with a threshold. The search calls it
after each attempt, and reads from the `Judgement` whether to go on. `refusal_reason` puts the final
verdict into the words that the user sees.
"""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from vision_gm.registration.alignment import Alignment
from vision_gm.registration.verdict.local_verdict import MIN_DISPUTED_FRACTION

# Lengths are working pixels.
MAX_SHARP_PAIR_ERROR = 1.3  # the largest estimated error that two sharp photographs give
_MAX_SEED_ERROR = 15.0  # the largest median distance by which a fit may miss the seeds
_MAX_CONSTRAINED_SIGMA = 1.9  # A place with a larger standard deviation is poorly constrained.
# A well-constrained fit has at most this fraction of such places.
_MAX_UNCONSTRAINED_FRACTION = 0.2
# From this `LocalVerdict.doubt`, a fit is partly in dispute and is matched again.
_DISPUTE_DOUBT = 0.58

# Multiples of the threshold's evidence.
AMPLE_EVIDENCE = 1.5  # A well-constrained fit with this much needs no denoised tracings.
_EARLY_STOP_EVIDENCE = 2.0  # The first attempt needs this much to end the search.

# Up to this factor of scale or stretch, the first attempt's fit is as exact as a later one.
_EARLY_STOP_STRETCH = 1.4

NO_VESSELS_REASON = "no vessels were found in the {role} image: it is blank or not of a retina"
_NO_MATCH_REASON = (
    "the vessels of the two images do not line up{detail}: the images show different eyes, "
    "overlap too little or are too poor, or one is not of a retina"
)
_SEEDS_REASON = (
    "the vessels of the two images do not line up where the seeds put them: check that each row "
    "is x_fixed y_fixed x_moving y_moving, and that the images show the same eye"
)
_CLICKS_REASON = (
    "the vessels of the two images do not line up where the points put them: check that points "
    "with the same number mark the same fork, and that the images show the same eye"
)
_DISPUTE_REASON = (
    "the vessels line up in part, but not in the {place}: there both images show vessels, and no "
    "smooth warp brings them together; if one image is a montage or is damaged there, crop it"
)
_HIDDEN_REASON = (
    "the vessels line up, but over too little of the overlap to place the rest: much of one image "
    "is hidden or blurred; take it again, or give seeds to have the part in sight registered"
)
_TEAR_REASON = (
    "the vessels line up in part, but not in the {place}: {rows} are displaced against the rest, "
    "as when the eye jumps during a scan; crop them off, or take the scan again"
)
_GRID_REASON = (
    "what lines up is a grid that is drawn over both images, and not their vessels; export the "
    "images without it"
)
_MARKS_REASON = (
    "the same lines, such as a grid or a watermark, are burnt into both images and would pass for "
    "vessels; register paints them out"
)
_MIRROR_REASON = (
    "the moving image is a mirror image of the fixed one; to register it as such, use "
    "allow_mirror=True or --allow-mirror"
)

# `align` and `register` append these sentences to a reason.
SINGLE_ATTEMPT_HINT = (
    ". Or the matching is wrong, as it is for images that are rotated, mirrored or of two scales; "
    "register goes on to try those"
)
PAINTED_OUT_HINT = (
    ". Lines that lie on the same pixels in both images were left out, as a grid or a watermark; "
    "if they are vessels, the pair is aligned already"
)

_PLACES = (
    ("upper left", "upper", "upper right"),
    ("left", "middle", "right"),
    ("lower left", "lower", "lower right"),
)


class Verdict(StrEnum):
    """The outcome of one attempt, in the words that its record and the manual use."""

    ACCEPTED = "accepted"
    NO_POSE = "too few matches agree"
    OFF_SEEDS = "misses the seeds"
    CHANCE = "too little evidence"
    POSE_ONLY = "a rough pose"
    DISPUTED = "a part is disputed"
    UNSURE = "too much is hidden"
    MARKS = "marks are burnt in"


class AcceptanceThreshold(NamedTuple):
    """The limits that a fit must meet to be accepted."""

    evidence: float  # the least evidence that is accepted
    # The limit on the mean standard deviation over the overlap, in working px.
    max_sigma: float = 4.0
    # The fit must pass near these rows of (x_fixed, y_fixed, x_moving, y_moving), in image pixels.
    seeds: np.ndarray | None = None


PAIR_THRESHOLD = AcceptanceThreshold(evidence=1.0)
# Among many images there are far more chances to go wrong.
ARCHIVE_THRESHOLD = AcceptanceThreshold(evidence=1.15)
# What is left of marks that were painted out can still line up.
MARKED_THRESHOLD = AcceptanceThreshold(evidence=1.5)
# Seeds are the user's correspondences. They fix the pose, even where the vessels are hidden.
SEEDED_THRESHOLD = AcceptanceThreshold(evidence=0.7, max_sigma=15.0)


class Judgement(NamedTuple):
    """A fit, the threshold that it was held to, and the verdict on it."""

    alignment: Alignment | None  # None if no pose was found
    threshold: AcceptanceThreshold
    verdict: Verdict

    @property
    def accepted(self) -> bool:
        """Whether the fit met the threshold, and nothing else ruled it out."""
        return self.verdict == Verdict.ACCEPTED

    @property
    def evidence(self) -> float:
        """The fit's evidence, or 0 if there is no fit or it misses the seeds.

        Evidence is how far the vessels' agreement exceeds chance; a pair usually needs 1. Seeds are
        the user's corresponding points.
        """
        if self.alignment is None or self.verdict == Verdict.OFF_SEEDS:
            return 0.0
        return self.alignment.evidence

    def reaches(self, multiple: float) -> bool:
        """Return whether the evidence is at least `multiple` times what the threshold asks."""
        return self.evidence >= multiple * self.threshold.evidence

    @property
    def well_constrained(self) -> bool:
        """Whether the warp's standard deviation is small in at least 80% of the overlap."""
        if self.alignment is None:
            return False
        return bool(
            np.mean(self.alignment.sigmas > _MAX_CONSTRAINED_SIGMA) <= _MAX_UNCONSTRAINED_FRACTION
        )

    @property
    def has_large_error(self) -> bool:
        """Whether there is a fit, and its estimated error exceeds that of two sharp photographs."""
        return self.alignment is not None and self.alignment.estimated_error > MAX_SHARP_PAIR_ERROR

    @property
    def accepted_with_ample_evidence(self) -> bool:
        """Whether the fit is accepted, with at least 1.5 times the evidence that it needed."""
        return self.accepted and self.reaches(AMPLE_EVIDENCE)

    @property
    def well_supported_throughout(self) -> bool:
        """Whether the fit is accepted with ample evidence, and precise in most of the overlap."""
        return self.accepted_with_ample_evidence and self.well_constrained

    @property
    def partly_in_dispute(self) -> bool:
        """Whether the images show different vessels in enough of the overlap to doubt the fit.

        If the spline is unusually bent, a very small such region is enough. The fit may be accepted
        all the same. A quick fit that only found the pose is never in dispute.
        """
        local = self.alignment.local if self.alignment else None
        if local is None:
            return False
        may_hide_a_tear = local.bending > 0 and local.disputed_fraction >= MIN_DISPUTED_FRACTION
        return local.doubt >= _DISPUTE_DOUBT or may_hide_a_tear or local.dispute_centre is not None

    @property
    def stretched_and_in_dispute(self) -> bool:
        """Whether the fit is accepted, but joins tracings of unequal scale and is partly disputed.

        In a disputed region, the two images show different vessels. Such a fit may be only part of
        the way to the right one.
        """
        if self.alignment is None or not self.accepted:
            return False
        return self.partly_in_dispute and not self.alignment.has_equal_scale

    @property
    def allows_early_stop(self) -> bool:
        """Whether the first attempt's fit is so good that the search can stop at once.

        It must be accepted with twice the evidence needed, be well constrained, and have a small
        error and little in dispute. A large scale or stretch rules it out, since that calls for new
        tracings.
        """
        if (
            self.alignment is None
            or self.partly_in_dispute
            or self.alignment.stretch > _EARLY_STOP_STRETCH
        ):
            return False
        return (
            self.well_supported_throughout
            and self.reaches(_EARLY_STOP_EVIDENCE)
            and not self.has_large_error
        )

    def vetoes(self, rival: "Judgement") -> bool:
        """Return whether this fit, refused for a disputed region, also rules out the fit `rival`.

        In a disputed region, the two images show different vessels. An accepted rival is ruled out
        if it has less evidence. If this fit has ample evidence, so is a rival that is still in
        dispute, or that was traced smaller and may merely have lost those vessels. Tracings of
        unequal scale show different vessels anyway, so a dispute between them vetoes nothing.
        """
        if self.verdict != Verdict.DISPUTED or not rival.accepted:
            return False
        assert self.alignment and self.alignment.local and rival.alignment and rival.alignment.local
        if not self.alignment.has_equal_scale:
            return False
        if rival.evidence < self.evidence:
            return True
        rival_sees_less = rival.alignment.is_coarser_than(self.alignment.line_fit.grid.zoom)
        if self.alignment.local.bending:
            # This fit is bent already, as in a wide field, so the rival's bending hides nothing.
            dispute_remains = rival.alignment.local.doubt >= _DISPUTE_DOUBT
        else:
            dispute_remains = rival.partly_in_dispute
        return self.reaches(AMPLE_EVIDENCE) and (rival_sees_less or dispute_remains)


def judge(alignment: Alignment | None, threshold: AcceptanceThreshold) -> Judgement:
    """Accept or refuse a fit by this threshold. An `alignment` of None means no pose was found.

    The result holds the fit, the threshold and the verdict. To be accepted, a fit must pass near
    any seeds, have enough evidence, have no region of conflicting vessels, and be certain enough.
    """
    return Judgement(alignment, threshold, _choose_verdict(alignment, threshold))


def _choose_verdict(alignment: Alignment | None, threshold: AcceptanceThreshold) -> Verdict:
    """Return the verdict of the first test that the fit fails, or else `Verdict.ACCEPTED`.

    In order, the fit must exist, pass near any seeds of `threshold`, have the evidence that it
    asks, be more than a quick fit of the pose, have no region where the vessels conflict, and have
    a mean standard deviation within `threshold.max_sigma`.
    """
    if alignment is None:
        return Verdict.NO_POSE
    if threshold.seeds is not None and _seed_error(alignment, threshold.seeds) > _MAX_SEED_ERROR:
        return Verdict.OFF_SEEDS
    if alignment.evidence < threshold.evidence:
        return Verdict.CHANCE
    if alignment.local is None:
        return Verdict.POSE_ONLY
    if alignment.dispute_centre is not None:
        return Verdict.DISPUTED
    if alignment.mean_sigma > threshold.max_sigma:
        return Verdict.UNSURE
    return Verdict.ACCEPTED


def _seed_error(alignment: Alignment, seeds: np.ndarray) -> float:
    """Return the median distance, in working px, by which the fit misses the seeds.

    `seeds` has rows of (x_fixed, y_fixed, x_moving, y_moving) in the original images. For enlarged
    tracings, the distance is scaled back to the standard working scale.
    """
    moving_points = alignment.moving_frame.from_image(seeds[:, 2:])
    fixed_points = alignment.fixed_frame.from_image(seeds[:, :2])
    errors = alignment.point_errors(moving_points, fixed_points)
    return float(np.median(errors)) / max(alignment.line_fit.grid.zoom, 1)


def refusal_reason(judgement: Judgement, *, allow_mirror: bool) -> str:
    """Return why a pair with this final judgement is refused, in plain words, or "" if it is not.

    An accepted fit is still refused if it is mirrored and the caller did not `allow_mirror`.
    """
    alignment = judgement.alignment
    if judgement.accepted:
        assert alignment
        return _MIRROR_REASON if alignment.mirrored and not allow_mirror else ""
    if judgement.verdict == Verdict.MARKS:
        return _MARKS_REASON
    if judgement.verdict == Verdict.UNSURE:
        return _HIDDEN_REASON
    if judgement.verdict == Verdict.DISPUTED:
        assert alignment and alignment.local and alignment.dispute_centre is not None
        frame = alignment.fixed_frame
        place = _describe_place(frame.to_image(alignment.dispute_centre), frame.shape)
        rows = alignment.local.bands.describe_displaced_rows()
        if rows:
            return _TEAR_REASON.format(place=place, rows=rows)
        return _DISPUTE_REASON.format(place=place)
    if alignment and alignment.agreement.has_grid:
        return _GRID_REASON
    if judgement.threshold.seeds is not None:
        return _SEEDS_REASON
    if alignment is None or not alignment.evidence:
        return _NO_MATCH_REASON.format(detail="")
    agreement = alignment.agreement
    detail = f" (at best {agreement.fraction:.0%} do, and {agreement.chance:.0%} would by chance)"
    return _NO_MATCH_REASON.format(detail=detail)


def _describe_place(point: np.ndarray, shape: tuple[int, int]) -> str:
    """Return words such as "upper left part of the fixed image" for an (x, y) point in it."""
    column, row = (3 * point / shape[::-1]).astype(int).clip(0, 2)
    x, y = point
    return f"{_PLACES[row][column]} part of the fixed image, around ({x:.0f}, {y:.0f})"


def reword_for_clicks(reason: str) -> str:
    """Reword a refusal's reason to say "points" for "seeds", for a user who has clicked them."""
    return reason.replace(_SEEDS_REASON, _CLICKS_REASON).replace("give seeds", "mark more points")
