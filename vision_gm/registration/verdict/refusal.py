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
MAX_SHARP_INEXACTNESS = 1.3  # the largest `Alignment.inexactness` that two sharp photographs give
_MAX_SEED_ERROR = 15.0  # the median by which a fit may miss the seeds
_MAX_SURE_SIGMA = 1.9  # the standard deviation above which the warp is unsure of a place
_MAX_UNSURE_FRACTION = 0.2  # of the overlap, up to which a fit is sure as a whole
_SUSPECT_DOUBT = 0.58  # the sum of the signs against a warp that calls for another matching

# Multiples of the threshold's evidence.
CONVINCING_EVIDENCE = 1.5  # from which a sure fit needs no other
_EARLY_STOP_EVIDENCE = 2.0  # from which a fit to the clear lines alone needs no other
_EARLY_STOP_STRETCH = 1.4  # or scale, up to which that first fit is as exact as a later one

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
    ". Or the matching is wrong, as it is for images that are turned, mirrored or of two scales; "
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
    ROUGH = "a rough pose"
    DISPUTED = "a part is disputed"
    UNSURE = "too much is hidden"
    MARKS = "marks are burnt in"


class AcceptanceThreshold(NamedTuple):
    """The limits that a fit must meet to be accepted."""

    evidence: float  # the least that is needed
    max_sigma: float = 4.0  # the mean standard deviation over the overlap, in working px
    # The fit must pass near these rows of (x_fixed, y_fixed, x_moving, y_moving), in image pixels.
    seeds: np.ndarray | None = None


PAIR_THRESHOLD = AcceptanceThreshold(evidence=1.0)
# Among many images there are far more chances to go wrong.
ARCHIVE_THRESHOLD = AcceptanceThreshold(evidence=1.15)
# What is left of marks that were painted out can still line up.
MARKED_THRESHOLD = AcceptanceThreshold(evidence=1.5)
# Seeds fix the pose, also that of what is hidden.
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
        """The fit's evidence, or 0 if there is no fit or it misses the seeds."""
        if self.alignment is None or self.verdict == Verdict.OFF_SEEDS:
            return 0.0
        return self.alignment.evidence

    def reaches(self, multiple: float) -> bool:
        """Return whether the evidence is at least `multiple` times what the threshold asks."""
        return self.evidence >= multiple * self.threshold.evidence

    @property
    def sure(self) -> bool:
        """Whether agreeing lines constrain the warp tightly in nearly all of the overlap."""
        if self.alignment is None:
            return False
        return bool(np.mean(self.alignment.sigmas > _MAX_SURE_SIGMA) <= _MAX_UNSURE_FRACTION)

    @property
    def inexact(self) -> bool:
        """Whether there is a fit, and it is less exact than one between two sharp photographs."""
        return self.alignment is not None and self.alignment.inexactness > MAX_SHARP_INEXACTNESS

    @property
    def strong(self) -> bool:
        """Whether the fit is accepted, with well over the evidence that it needed."""
        return self.accepted and self.reaches(CONVINCING_EVIDENCE)

    @property
    def convincing(self) -> bool:
        """Whether the fit is accepted with ample evidence, and sure in nearly all the overlap."""
        return self.strong and self.sure

    @property
    def suspect(self) -> bool:
        """Whether enough is in dispute to doubt the fit, though perhaps not to refuse it."""
        local = self.alignment.local if self.alignment else None
        if local is None:
            return False
        may_hide_a_tear = local.bending > 0 and local.disputed_fraction >= MIN_DISPUTED_FRACTION
        return local.doubt >= _SUSPECT_DOUBT or may_hide_a_tear or local.fault is not None

    @property
    def unsettled(self) -> bool:
        """Whether the fit is accepted, but is stretched and partly in dispute.

        Such a fit may be only part of the way to the right one.
        """
        if self.alignment is None or not self.accepted:
            return False
        return self.suspect and not self.alignment.in_one_shape

    @property
    def beyond_doubt(self) -> bool:
        """Whether the first attempt's fit is so good that the search can stop at once.

        A strong stretch rules that out, since it calls for new tracings.
        """
        if self.alignment is None or self.suspect or self.alignment.stretch > _EARLY_STOP_STRETCH:
            return False
        return self.convincing and self.reaches(_EARLY_STOP_EVIDENCE) and not self.inexact

    def vetoes(self, rival: "Judgement") -> bool:
        """Return whether this fit has a disputed part that rules out the accepted fit `rival`.

        The rival must end the dispute by agreeing more, and not by seeing less. Tracings of
        different shape show different vessels, so a dispute between them vetoes nothing.
        """
        if self.verdict != Verdict.DISPUTED or not rival.accepted:
            return False
        assert self.alignment and self.alignment.local and rival.alignment and rival.alignment.local
        if not self.alignment.in_one_shape:
            return False
        if rival.evidence < self.evidence:
            return True
        rival_sees_less = rival.alignment.is_coarser_than(self.alignment.line_fit.grid.zoom)
        if self.alignment.local.bending:
            # This fit is bent already, as in a wide field, so the rival's bending hides nothing.
            dispute_remains = rival.alignment.local.doubt >= _SUSPECT_DOUBT
        else:
            dispute_remains = rival.suspect
        return self.reaches(CONVINCING_EVIDENCE) and (rival_sees_less or dispute_remains)


def judge(alignment: Alignment | None, threshold: AcceptanceThreshold) -> Judgement:
    """Accept or refuse a fit by this threshold. An `alignment` of None means no pose was found."""
    return Judgement(alignment, threshold, _choose_verdict(alignment, threshold))


def _choose_verdict(alignment: Alignment | None, threshold: AcceptanceThreshold) -> Verdict:
    """Return the verdict of the first test that the fit fails, or else `Verdict.ACCEPTED`."""
    if alignment is None:
        return Verdict.NO_POSE
    if threshold.seeds is not None and _seed_error(alignment, threshold.seeds) > _MAX_SEED_ERROR:
        return Verdict.OFF_SEEDS
    if alignment.evidence < threshold.evidence:
        return Verdict.CHANCE
    if alignment.local is None:
        return Verdict.ROUGH
    if alignment.fault is not None:
        return Verdict.DISPUTED
    if alignment.mean_sigma > threshold.max_sigma:
        return Verdict.UNSURE
    return Verdict.ACCEPTED


def _seed_error(alignment: Alignment, seeds: np.ndarray) -> float:
    """Return the median distance, in working px, by which the fit misses the seeds.

    `seeds` has rows of (x_fixed, y_fixed, x_moving, y_moving) in the original images.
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
        assert alignment and alignment.local and alignment.fault is not None
        frame = alignment.fixed_frame
        place = _describe_place(frame.to_image(alignment.fault), frame.shape)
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
    """Return a refusal's reason as it is put to someone who has clicked the seeds as points."""
    return reason.replace(_SEEDS_REASON, _CLICKS_REASON).replace("give seeds", "mark more points")
