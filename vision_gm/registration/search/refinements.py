"""The refinements: further attempts that start from the best fit so far.

Each public function is a row of the table in attempts.py. `Search` calls it with the best fit, and
it yields nothing unless it applies to that fit. A "promising" fit has at least half of the evidence
needed. A fit is "partly in dispute" if, in some region, the two images show different vessels.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from vision_gm.contours.filters import blur
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.contours.retina.vessel_centrelines import trace_fundus
from vision_gm.contours.working_frame import scale_of
from vision_gm.registration.alignment import EQUAL_SCALE_FACTOR
from vision_gm.registration.fit import PRIORS
from vision_gm.registration.search.proposals import (
    COARSE_LEVEL,
    FINEST_LEVEL,
    MIN_DETAIL,
    CandidateFit,
    Pose,
    Proposal,
    TracedPair,
    linear_part,
    proposal_from_start,
    propose_near_pose,
    remove_stretch,
    views_at_equal_scale,
)
from vision_gm.registration.tracings import LEVEL_STEP, Retina, view_at_level
from vision_gm.registration.verdict.refusal import AMPLE_EVIDENCE

_PROMISING_EVIDENCE = 0.5  # A fit is worth refining from this fraction of the evidence needed.
_LOOSEST_PRIOR = PRIORS[-1]
# A field below this fraction of the other's size needs thinner vessels.
_SMALL_FIELD_FRACTION = 0.75
_DENOISED_LEVELS = (2, 3, 1)  # These are tried in this order.

# Equalising the blur of two images. Blurs are Gaussian sigmas, in working pixels.
_BLURS = (1.0, 2.0, 2.8, 4.0, 5.6, 8.0, 11.2)  # The first only takes out noise.
_MIN_BLUR = 4.0  # The tracing's own smoothing hides a smaller difference of blur.
_MIN_CORRELATION_GAIN = 0.06  # Blurring noise away gains less than this.
_FOCUS_LEVEL = 3  # the level at which the images are compared
_FOCUS_WINDOW = 21  # px at that level; a square of this side must lie in the field of view
_MIN_FOCUS_POINTS = 50


def retrace_at_equal_scale(pair: TracedPair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose a full fit near the best one, with both images traced again at equal scale.

    This applies if the best fit has half of the evidence needed, and either only found the pose or
    joins tracings that differ in scale or stretch.
    """
    if not best.judgement.reaches(_PROMISING_EVIDENCE):
        return
    if best.proposal.is_pose_only or not best.alignment.has_equal_scale:
        yield from propose_near_pose(pair, best.pose, best.proposal.level)


def retrace_without_stretch(pair: TracedPair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose a fit near the best one's pose, with its unequal scaling of the axes removed.

    This applies to a stretched fit that has enough evidence, but is not well supported throughout
    the overlap. A few vessels that all run one way fit a false stretch too.
    """
    if best.judgement.reaches(multiple=1) and not best.judgement.well_supported_throughout:
        longest, shortest = np.linalg.svd(linear_part(pair, best.pose), compute_uv=False)
        if longest >= EQUAL_SCALE_FACTOR * shortest:
            yield from propose_near_pose(pair, remove_stretch(best.pose), best.proposal.level)


def retrace_at_full_size(pair: TracedPair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose tracings at the working scale, if the best fit was accepted on much smaller ones.

    This applies only if enough of both images' vessels stand out from the noise.
    """
    if best.proposal.level >= COARSE_LEVEL and best.judgement.accepted and pair.is_clear:
        yield from propose_near_pose(pair, best.pose)


def rematch_from_agreeing_part(pair: TracedPair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose to match the same graphs again, starting from where the best fit's vessels agree.

    This applies if the fit has half of the evidence needed, but the images show different vessels
    in some region. The starting spline takes the loosest prior, so that the rest can bend.
    """
    if best.judgement.partly_in_dispute and best.judgement.reaches(_PROMISING_EVIDENCE):
        fit = best.alignment.line_fit
        start = fit.refit(fit.equations, (_LOOSEST_PRIOR,))
        yield proposal_from_start("", best.proposal.fixed, best.proposal.moving, start)


def rematch_from_scratch(pair: TracedPair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose to match the best fit's graphs again, without its starting spline.

    This applies to an accepted fit that had a start, and under which the images still show
    different vessels in some region. A spline that has caught the wrong vessels in one part keeps
    them in every fit grown from it.
    """
    if (
        best.judgement.accepted
        and best.judgement.partly_in_dispute
        and best.proposal.start is not None
    ):
        yield best.proposal._replace(detail="", start=None)


def retrace_thinner_vessels(pair: TracedPair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose enlarged tracings, which find thinner vessels, for a small field or a strong bend.

    The best fit must be a full one with half of the evidence needed, and the image of the larger
    field must have enough pixels to show such vessels. The images are traced again near that fit's
    pose. A strong bend means that the spline needed the loosest prior.
    """
    if best.proposal.is_pose_only:
        return
    matches = best.alignment.matches
    small, large = sorted((matches.fixed, matches.moving), key=lambda lines: lines.frame.zoom)
    is_small = small.frame.zoom < _SMALL_FIELD_FRACTION * large.frame.zoom
    is_bent = best.alignment.line_fit.prior == _LOOSEST_PRIOR
    assert large.fundus is not None
    has_detail = large.fundus.detail > MIN_DETAIL * LEVEL_STEP
    if (is_small or is_bent) and has_detail and best.judgement.reaches(_PROMISING_EVIDENCE):
        yield from propose_near_pose(pair, best.pose, FINEST_LEVEL)


def retrace_denoised(pair: TracedPair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose tracings of both images smoothed along their vessels, at three reduced sizes.

    This applies to a full fit with half of the evidence needed, if it lacks ample evidence, is
    poorly constrained in part, or was made on reduced tracings.
    """
    judgement = best.judgement
    is_weak = not (judgement.reaches(AMPLE_EVIDENCE) and judgement.well_constrained)
    is_coarse = best.proposal.level >= COARSE_LEVEL
    is_full_fit = best.alignment.local is not None
    if (is_weak or is_coarse) and is_full_fit and judgement.reaches(_PROMISING_EVIDENCE):
        for level in _DENOISED_LEVELS:
            yield from propose_near_pose(pair, best.pose, level, denoise=True)


def retrace_with_equal_blur(pair: TracedPair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose new tracings after blurring the sharper image to match the other.

    Blur merges vessels and moves their centrelines. This applies to an accepted fit with a large
    estimated error, if one image is far more blurred than the other.
    """
    if not (best.judgement.accepted and best.judgement.has_large_error):
        return
    blurred_pair = _equalise_blur(pair, best.pose)
    if blurred_pair is not None:
        for proposal in propose_near_pose(blurred_pair, best.pose, COARSE_LEVEL, denoise=True):
            yield proposal._replace(has_equal_blur=True)


def _equalise_blur(pair: TracedPair, pose: Pose) -> TracedPair | None:
    """Return the pair with its sharper image blurred like the other, and traced again.

    The blur is the one that makes the images correlate best at the pose's correspondences. The
    result is None if they are about equally sharp, or if that cannot be measured.
    """
    views = views_at_equal_scale(pair, pose)
    if views is None:
        return None
    retinas = [pair.fixed, pair.moving]
    fixed, moving = (
        _blurred_contrasts(retina.fundus, view, points)
        for retina, view, points in zip(
            retinas, views, np.hsplit(pose.correspondences, 2), strict=True
        )
    )
    in_both = np.isfinite(fixed[0] + moving[0])
    if in_both.sum() < _MIN_FOCUS_POINTS:
        return None
    fixed, moving = fixed[:, in_both], moving[:, in_both]

    # There is a row for the image that is blurred, and a column for each blur.
    correlations = np.array([_correlations(fixed, moving[0]), _correlations(moving, fixed[0])])
    sharper, blur_index = np.unravel_index(correlations.argmax(), correlations.shape)
    gain = correlations[sharper, blur_index] - correlations[sharper, 0]
    if _BLURS[blur_index] < _MIN_BLUR or gain < _MIN_CORRELATION_GAIN:
        return None
    softened = retinas[sharper].fundus.defocus(_BLURS[blur_index] / scale_of(views[sharper]))
    lines = trace_fundus(softened, bright=pose.polarities[sharper])
    retinas[sharper] = Retina.from_centrelines(lines)
    return pair._replace(fixed=retinas[0], moving=retinas[1])


def _blurred_contrasts(fundus: Fundus, view: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the image's local contrast at these image points, with a row for each of `_BLURS`.

    Local contrast is a pixel's relative difference from its background. The image is reduced, and
    mapped by the 2 x 2 matrix `view`, before blurring. Points near the rim, which blur darkens, get
    NaN.
    """
    shrink = view_at_level(_FOCUS_LEVEL)
    contrast, frame = fundus.contrast_image(shrink @ view)
    window = np.ones((_FOCUS_WINDOW, _FOCUS_WINDOW))
    inner = cv2.erode(frame.inside.view(np.uint8), window, borderValue=0)
    last_pixel = np.subtract(contrast.shape[::-1], 1)
    columns, rows = np.rint(frame.from_image(points)).astype(int).clip(0, last_pixel).T
    values = [blur(contrast, sigma * scale_of(shrink))[rows, columns] for sigma in _BLURS]
    return np.where(inner[rows, columns], values, np.nan)


def _correlations(rows: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the absolute correlation of each row of `rows` with the vector `other`.

    The sign is ignored, since vessels may be bright in one image. No mean is subtracted, as the
    values are local image contrasts, whose mean is about 0.
    """
    return np.abs(rows @ other) / (np.linalg.norm(rows, axis=1) * np.linalg.norm(other) + 1e-12)
