"""Define what an attempt is given and what it proposes, and build proposals near a known pose.

An attempt takes a `TracedPair` and yields `Proposal`s, which `Search` turns into `CandidateFit`s.
Once a `Pose` is known, `propose_near_pose` traces both images again at equal scale in every
direction, so that they differ only by a rotation, a shift and bending.

A level is a size at which an image is traced: 0 is the working scale, and each further level is
1.26 times smaller.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import polar

from vision_gm.contours.contours import contours_from_centrelines
from vision_gm.contours.retina.vessel_centrelines import trace_fundus
from vision_gm.contours.working_frame import MIRROR
from vision_gm.graphs.graph import Graph, has_enough_clear_lines, rotate_graph
from vision_gm.registration.alignment import EQUAL_SCALE_FACTOR, Alignment
from vision_gm.registration.fit import FULL_EFFORT, POSE_ONLY_EFFORT, Effort, fit_through_points
from vision_gm.registration.options import Options
from vision_gm.registration.tracings import Retina, has_enough_centreline, view_at_level
from vision_gm.registration.verdict.refusal import Judgement
from vision_gm.similarity import (
    as_complex,
    as_rows,
    best_linear_map,
    fit_similarity,
    largest_stretch,
)
from vision_gm.warping.grid_spline import GridFit

COARSE_LEVEL = 2  # Poor images are traced at this level, where only wide vessels are left.
FINEST_LEVEL = -2  # The thinnest vessels are traced at this level.
MIN_DETAIL = 1.1  # A finer tracing needs this many image pixels for each working pixel.
_MAX_STRETCH = 20.0  # A pose with a larger factor of scale or stretch is not tried.


class TracedPair(NamedTuple):
    """Two traced images to register, with the caller's options."""

    fixed: Retina
    moving: Retina
    options: Options
    # Known rows of (x_fixed, y_fixed, x_moving, y_moving) in image pixels, such as a user's seeds.
    correspondences: np.ndarray | None = None

    @property
    def has_vessels(self) -> bool:
        """Whether the traced centrelines of both images are long enough to be matched."""
        return self.fixed.has_vessels and self.moving.has_vessels

    @property
    def is_clear(self) -> bool:
        """Whether, in both images, enough of the vessels stand out from the noise."""
        return all(has_enough_clear_lines(retina.lines) for retina in (self.fixed, self.moving))


class Proposal(NamedTuple):
    """Two graphs that an attempt asks the search to match and fit."""

    detail: str  # what was tried, in words, for the record
    fixed: Graph
    moving: Graph
    effort: Effort = FULL_EFFORT
    # A spline near which nodes are matched; without it, RANSAC finds the pose.
    start: GridFit | None = None
    swapped: bool = False  # whether `fixed` is the graph of the pair's moving image
    level: int = 0  # the level at which the larger field was traced
    has_equal_blur: bool = False  # whether the sharper image was blurred like the other
    may_have_marks: bool = False  # whether burnt-in marks have yet to be looked for

    @property
    def is_pose_only(self) -> bool:
        """Whether this asks only for a small, quick spline, to find the pose."""
        return self.effort is POSE_ONLY_EFFORT


class Pose(NamedTuple):
    """The approximate position of one image on the other, given by corresponding points."""

    correspondences: np.ndarray  # rows of (x_fixed, y_fixed, x_moving, y_moving), in image pixels
    mirrored: bool = False
    # For the fixed and the moving image, whether its vessels are bright, if that is known.
    polarities: tuple[bool | None, ...] = (None, None)


class CandidateFit(NamedTuple):
    """A fit that the search has found, with the proposal that led to it and the verdict on it."""

    proposal: Proposal
    alignment: Alignment
    judgement: Judgement

    @property
    def pose(self) -> Pose:
        """The fit as correspondences across the overlap, from the pair's fixed and moving image.

        If the proposal exchanged the two images, that is undone.
        """
        alignment = self.alignment
        points = alignment.overlap_points
        fixed_points = alignment.fixed_frame.to_image(alignment.line_fit(points))
        moving_points = alignment.moving_frame.to_image(points)
        polarities = alignment.matches.fixed.bright, alignment.matches.moving.bright
        if self.proposal.swapped:
            fixed_points, moving_points = moving_points, fixed_points
            polarities = polarities[::-1]
        return Pose(np.hstack([fixed_points, moving_points]), alignment.mirrored, polarities)


def remove_stretch(pose: Pose) -> Pose:
    """Return the nearest pose that only rotates, scales and shifts, and mirrors if `pose` does.

    A pose is a set of corresponding points. Its moving points are kept, and its fixed points are
    replaced by their least-squares fit.
    """
    fixed_points, moving_points = np.hsplit(pose.correspondences, 2)
    unmirrored = as_complex(moving_points @ MIRROR if pose.mirrored else moving_points)
    similarity, shift = fit_similarity(unmirrored, as_complex(fixed_points))
    mapped = as_rows(similarity * unmirrored + shift)
    return pose._replace(correspondences=np.hstack([mapped, moving_points]))


def propose_near_pose(
    pair: TracedPair, pose: Pose, level: int = 0, *, denoise: bool = False
) -> Iterator[Proposal]:
    """Trace both images again at equal scale, and yield a proposal that starts from `pose`.

    The larger field is traced 1.26 ** `level` times smaller than the working scale, and `denoise`
    smooths both images along their vessels. Nothing is yielded if the pose implies a scale or
    stretch above 20, or if a tracing has too little centreline.
    """
    views = views_at_equal_scale(pair, pose)
    if views is None:
        return
    graphs = []
    for retina, view, bright in zip((pair.fixed, pair.moving), views, pose.polarities, strict=True):
        if denoise or not np.array_equal(view, np.eye(2)):
            scaled_view = view_at_level(level) @ view
            lines = trace_fundus(retina.fundus, scaled_view, bright=bright, denoise=denoise)
            contours = contours_from_centrelines(lines)
        else:
            contours = retina.tracing(level, bright)
        if not has_enough_centreline(contours):
            return
        graphs.append(retina.graph(contours, pair.options))
    fixed, moving = graphs
    fixed_lines, moving_lines = fixed.internal.lines, moving.internal.lines
    fixed_points = fixed_lines.frame.from_image(pose.correspondences[:, :2])
    moving_points = moving_lines.frame.from_image(pose.correspondences[:, 2:])
    start = fit_through_points(fixed_lines, moving_lines, moving_points, fixed_points)
    detail = f"at {describe_level(level)}"
    if pose.mirrored:
        detail += ", mirrored"
    yield proposal_from_start(detail, fixed, moving, start)._replace(level=level)


def views_at_equal_scale(pair: TracedPair, pose: Pose) -> tuple[np.ndarray, np.ndarray] | None:
    """Return 2 x 2 maps for the fixed and the moving image that give both the same scale.

    The maps act on working pixels, and undo the pose's scale, stretch and reflection by shrinking
    the more magnified image. The result is None if the pose implies a scale or stretch above 20. A
    slight difference of scale or stretch is left alone, and it is always the moving image that is
    mirrored.
    """
    linear = linear_part(pair, pose)
    stretch = largest_stretch(linear)
    if stretch > _MAX_STRETCH:
        return None
    fixed_view, moving_view = np.eye(2), np.eye(2)
    if stretch >= EQUAL_SCALE_FACTOR:
        # The more magnified image is the one that shrinks.
        if abs(np.linalg.det(linear)) < 1:
            _, moving_view = polar(linear)
        else:
            _, fixed_view = polar(np.linalg.inv(linear))
    if pose.mirrored:
        moving_view = moving_view @ MIRROR
    return fixed_view, moving_view


def proposal_from_start(detail: str, fixed: Graph, moving: Graph, start: GridFit) -> Proposal:
    """Return a proposal to match near the spline `start`, with the moving labels rotated by it.

    A proposal holds the two graphs that are to be matched. The labels are the nodes' shape
    contexts, and `detail` is text for the attempt's record.
    """
    rotated = rotate_graph(moving, float(np.angle(start.scaled_rotation)))
    return Proposal(detail, fixed, rotated, start=start)


def describe_level(level: int) -> str:
    """Return the size of a tracing at this level in words, such as "63% size".

    Each level makes the tracing 1.26 times smaller, from full size at level 0.
    """
    return f"{view_at_level(level)[0, 0]:.0%} size"


def linear_part(pair: TracedPair, pose: Pose) -> np.ndarray:
    """Return the 2 x 2 map from moving to fixed working pixels that best fits the pose.

    For a mirrored pose, the map applies after the moving points have been mirrored.
    """
    moving_points = pair.moving.frame.from_image(pose.correspondences[:, 2:])
    fixed_points = pair.fixed.frame.from_image(pose.correspondences[:, :2])
    if pose.mirrored:
        moving_points = moving_points @ MIRROR
    return best_linear_map(moving_points, fixed_points)
