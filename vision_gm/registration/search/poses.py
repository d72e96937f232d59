"""What an attempt is given, and how a known pose becomes one: both images traced in one shape."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import polar

from vision_gm.contours.contours import contours_of
from vision_gm.contours.frame import MIRROR
from vision_gm.contours.retina.trace import trace_fundus
from vision_gm.graphs.graph import Graph, has_enough_clear, turned
from vision_gm.registration.alignment import SAME_VIEW, Alignment
from vision_gm.registration.fit import FULL, Effort, spline_through
from vision_gm.registration.options import Options
from vision_gm.registration.retina import Retina, has_vessels, shrinking
from vision_gm.warping.grid import GridFit
from vision_gm.warping.similarity import (
    as_complex,
    as_rows,
    best_linear_map,
    fit_similarity,
    stretch_of,
)

_MOST_STRETCH = 20.0  # that given points may ask for


class Pair(NamedTuple):
    fixed: Retina
    moving: Retina
    options: Options
    ties: np.ndarray | None = None  # as in `Pose`, if any are known: seeds, or an index's hits

    @property
    def has_vessels(self) -> bool:
        return self.fixed.has_vessels and self.moving.has_vessels

    @property
    def is_clear(self) -> bool:
        """Whether enough of both images' lines stand out from the noise."""
        return has_enough_clear(self.fixed.lines) and has_enough_clear(self.moving.lines)


class Proposal(NamedTuple):
    """Two graphs to match and fit."""

    detail: str  # in words, for the record
    fixed: Graph
    moving: Graph
    effort: Effort = FULL
    start: GridFit | None = None  # near which nodes are matched; without one, RANSAC finds it
    swapped: bool = False  # `fixed` is the graph of the pair's moving image
    level: int = 0  # at which the larger field was traced
    refocused: bool = False  # the sharper image was blurred like the other


class Pose(NamedTuple):
    """Roughly how the pair's images correspond."""

    ties: np.ndarray  # rows of (x_fixed, y_fixed, x_moving, y_moving), in the original images
    mirrored: bool = False
    bright: tuple[bool | None, ...] = (None, None)  # each image's polarity, if it is known


def pose_of(alignment: Alignment, swapped: bool = False) -> Pose:
    fit, source = alignment.line_fit, alignment.overlap_points
    ties = [alignment.fixed_frame.to_image(fit(source)), alignment.moving_frame.to_image(source)]
    bright = alignment.matches.fixed.bright, alignment.matches.moving.bright
    if swapped:
        ties, bright = ties[::-1], bright[::-1]
    return Pose(np.hstack(ties), alignment.mirrored, bright)


def without_stretch(pose: Pose) -> Pose:
    """The nearest that only turns, scales and shifts."""
    target, source = np.hsplit(pose.ties, 2)
    unmirrored = as_complex(source @ MIRROR if pose.mirrored else source)
    turn, shift = fit_similarity(unmirrored, as_complex(target))
    return pose._replace(ties=np.hstack([as_rows(turn * unmirrored + shift), source]))


def near_pose(pair: Pair, pose: Pose, level: int = 0, denoise: bool = False) -> Iterator[Proposal]:
    """Trace both images so that only a turn and bending part them, unless that leaves no lines."""
    if not (maps := views_in_one_shape(pair, pose)):
        return
    graphs = []
    for retina, own_map, bright in zip((pair.fixed, pair.moving), maps, pose.bright, strict=True):
        if denoise or not np.array_equal(own_map, np.eye(2)):
            view = shrinking(level) @ own_map
            contours = contours_of(
                trace_fundus(retina.fundus, view, bright=bright, denoise=denoise)
            )
        else:
            contours = retina.level(level, bright)
        if not has_vessels(contours):
            return
        graphs.append(retina.graph(contours, pair.options))
    fixed, moving = (graph._lines for graph in graphs)
    source = moving.frame.from_image(pose.ties[:, 2:])
    start = spline_through(fixed, moving, source, fixed.frame.from_image(pose.ties[:, :2]))
    detail = f"at {size_of(level)}" + (", mirrored" if pose.mirrored else "")
    yield near_fit(detail, graphs[0], graphs[1], start)._replace(level=level)


def views_in_one_shape(pair: Pair, pose: Pose) -> tuple[np.ndarray, np.ndarray] | None:
    """The linear map with which to trace each image. None for a pose that is out of all shape."""
    linear = linear_part(pair, pose)
    if stretch_of(linear) > _MOST_STRETCH:
        return None
    fixed_map, moving_map = np.eye(2), np.eye(2)
    if stretch_of(linear) >= SAME_VIEW:  # The more magnified image is the one that shrinks.
        if abs(np.linalg.det(linear)) < 1:
            moving_map = polar(linear)[1]
        else:
            fixed_map = polar(np.linalg.inv(linear))[1]
    return fixed_map, moving_map @ MIRROR if pose.mirrored else moving_map


def near_fit(detail: str, fixed: Graph, moving: Graph, start: GridFit) -> Proposal:
    return Proposal(detail, fixed, turned(moving, float(np.angle(start.turn))), start=start)


def size_of(level: int) -> str:
    return f"{shrinking(level)[0, 0]:.0%} size"


def linear_part(pair: Pair, pose: Pose) -> np.ndarray:
    """From the moving image's working pixels, mirrored if the pose is, to the fixed one's."""
    source = pair.moving.frame.from_image(pose.ties[:, 2:])
    target = pair.fixed.frame.from_image(pose.ties[:, :2])
    return best_linear_map(source @ MIRROR if pose.mirrored else source, target)
