"""The attempts that start from the best fit so far, which the manual also calls second looks.

Each public function is a row of the table in attempts.py. `Search` calls it with the best fit, and
it yields nothing unless it applies to that fit. The end of the file brings two images into one
focus, for the last of them.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from vision_gm.contours.filters import blur
from vision_gm.contours.retina.fundus import Fundus
from vision_gm.contours.retina.vessel_centrelines import trace_fundus
from vision_gm.contours.working_frame import scale_of
from vision_gm.registration.alignment import SAME_SHAPE_FACTOR
from vision_gm.registration.fit import PRIORS
from vision_gm.registration.search.proposals import (
    COARSE_LEVEL,
    FINEST_LEVEL,
    MIN_DETAIL,
    CandidateFit,
    Pair,
    Pose,
    Proposal,
    linear_part,
    proposal_from_start,
    propose_near_pose,
    views_in_one_shape,
    without_stretch,
)
from vision_gm.registration.tracings import LEVEL_STEP, Retina, view_at_level
from vision_gm.registration.verdict.refusal import CONVINCING_EVIDENCE

_PROMISING_EVIDENCE = 0.5  # of the threshold's evidence, from which a fit is worth refining
_LOOSEST_PRIOR = PRIORS[-1]
_SMALL_FIELD_FRACTION = 0.75  # of the other field's size, below which a field needs finer vessels
_DENOISED_LEVELS = (2, 3, 1)  # in the order in which they are tried

# Equalising the focus. Blurs are Gaussian sigmas, in working pixels.
_BLURS = (1.0, 2.0, 2.8, 4.0, 5.6, 8.0, 11.2)  # The first only takes out noise.
_MIN_BLUR = 4.0  # below which the tracing's own smoothing hides the difference
_MIN_CORRELATION_GAIN = 0.06  # Blurring noise away gains less than this.
_FOCUS_LEVEL = 3  # at which the images are compared
_FOCUS_WINDOW = 21  # px at that level; a square of this side must lie in the field of view
_MIN_FOCUS_POINTS = 50


def in_one_shape(pair: Pair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose new tracings at one scale and stretch, for a promising rough or stretched fit."""
    if not best.judgement.reaches(_PROMISING_EVIDENCE):
        return
    if best.proposal.is_rough or not best.alignment.in_one_shape:
        yield from propose_near_pose(pair, best.pose, best.proposal.level)


def unstretched(pair: Pair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose the pose without its stretch, for a stretched fit that is not convincing.

    A few vessels that all run one way fit a false stretch too.
    """
    if best.judgement.reaches(multiple=1) and not best.judgement.convincing:
        longest, shortest = np.linalg.svd(linear_part(pair, best.pose), compute_uv=False)
        if longest >= SAME_SHAPE_FACTOR * shortest:
            yield from propose_near_pose(pair, without_stretch(best.pose), best.proposal.level)


def at_full_size(pair: Pair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose tracings at the working scale, for clear images that were accepted on coarse ones."""
    if best.proposal.level >= COARSE_LEVEL and best.judgement.accepted and pair.is_clear:
        yield from propose_near_pose(pair, best.pose)


def regrown(pair: Pair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose to match again outwards from the part that agrees, for a fit partly in dispute.

    The spline keeps the lines that agree, and takes the loosest prior so that the rest can bend.
    """
    if best.judgement.suspect and best.judgement.reaches(_PROMISING_EVIDENCE):
        fit = best.alignment.line_fit
        start = fit.refitted(fit.equations, (_LOOSEST_PRIOR,))
        yield proposal_from_start("", best.proposal.fixed, best.proposal.moving, start)


def rematched(pair: Pair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose the same graphs with no start, for an accepted fit that is still partly in dispute.

    A spline that has caught the wrong vessels in one part keeps them in every fit grown from it.
    """
    if best.judgement.accepted and best.judgement.suspect and best.proposal.start is not None:
        yield best.proposal._replace(detail="", start=None)


def finer(pair: Pair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose tracings of thinner vessels, for a promising fit of a small field or a strong bend.

    The larger field must have enough pixels to show such vessels.
    """
    if best.proposal.is_rough:
        return
    matches = best.alignment.matches
    small, large = sorted((matches.fixed, matches.moving), key=lambda lines: lines.frame.zoom)
    is_small = small.frame.zoom < _SMALL_FIELD_FRACTION * large.frame.zoom
    is_bent = best.alignment.line_fit.prior == _LOOSEST_PRIOR
    assert large.fundus is not None
    has_detail = large.fundus.detail > MIN_DETAIL * LEVEL_STEP
    if (is_small or is_bent) and has_detail and best.judgement.reaches(_PROMISING_EVIDENCE):
        yield from propose_near_pose(pair, best.pose, FINEST_LEVEL)


def denoised(pair: Pair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose tracings smoothed along the lines, at several sizes, for a weak or coarse fit."""
    judgement = best.judgement
    is_weak = not (judgement.reaches(CONVINCING_EVIDENCE) and judgement.sure)
    is_coarse = best.proposal.level >= COARSE_LEVEL
    is_full_fit = best.alignment.local is not None
    if (is_weak or is_coarse) and is_full_fit and judgement.reaches(_PROMISING_EVIDENCE):
        for level in _DENOISED_LEVELS:
            yield from propose_near_pose(pair, best.pose, level, denoise=True)


def in_one_focus(pair: Pair, best: CandidateFit) -> Iterator[Proposal]:
    """Propose tracings of equally blurred images, for an accepted fit that is inexact.

    Blur merges vessels and moves their centrelines. This applies if one image is far more blurred.
    """
    if not (best.judgement.accepted and best.judgement.inexact):
        return
    refocused_pair = _equalise_focus(pair, best.pose)
    if refocused_pair is not None:
        for proposal in propose_near_pose(refocused_pair, best.pose, COARSE_LEVEL, denoise=True):
            yield proposal._replace(refocused=True)


def _equalise_focus(pair: Pair, pose: Pose) -> Pair | None:
    """Return the pair with its sharper image blurred like the other, and traced again.

    The blur is the one that makes the images correlate best at the pose's correspondences. The
    result is None if they are about equally sharp, or if that cannot be measured.
    """
    views = views_in_one_shape(pair, pose)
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
    softened = retinas[sharper].fundus.blurred(_BLURS[blur_index] / scale_of(views[sharper]))
    lines = trace_fundus(softened, bright=pose.polarities[sharper])
    retinas[sharper] = Retina.from_centrelines(lines)
    return pair._replace(fixed=retinas[0], moving=retinas[1])


def _blurred_contrasts(fundus: Fundus, view: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the image's contrast at these image points, with a row for each of `_BLURS`.

    The 2 x 2 `view` is applied before blurring. Points near the rim, which blur darkens, get NaN.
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
    """Return the absolute correlation of each row of contrasts with the vector `other`.

    The sign is ignored, since vessels may be bright in one image. Contrasts have a mean of 0.
    """
    return np.abs(rows @ other) / (np.linalg.norm(rows, axis=1) * np.linalg.norm(other) + 1e-12)
