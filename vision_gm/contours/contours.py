"""Define `Contours`, the points along an image's lines that the first stage returns.

The package's tracers make them, and users can make them from the points of any other tracer.
`build_graph` needs centrelines at the working scale, which this module derives from such points.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from vision_gm.checks import as_floats, as_points, as_shape
from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.working_frame import WORKING_DIAMETER, WorkingFrame
from vision_gm.errors import InputError, notify

_MAX_GAP = 1.5  # working px between neighbouring points; sparser points get a smaller scale
_TANGENT_LENGTH = 8.0  # length of line to which a direction is fitted, in working px
_MARGIN = 8  # working px around the points
_LINE_STRENGTH = 2.0  # ridge strength given to every point, which is that of an ordinary vessel
_PIXELS_PER_LENGTH = 1.3  # mean number of pixels that a line crosses per pixel of its length
_MAX_DIRECTION_SINE = 0.5  # A larger median sine between given directions and the lines is noted.

# This fraction of the points may lie far from the rest without setting the scale. A point is such
# an outlier if it lies beyond this multiple of the radius that holds all the others.
_OUTLIER_FRACTION = 0.005
_OUTLIER_RADIUS = 1.1


@dataclass(frozen=True, eq=False)
class WorkingContours:
    """The internal data behind a public `Contours`, which the package reaches as `.internal`."""

    points: np.ndarray  # (x, y) in the image's pixels
    directions: np.ndarray  # radians
    shape: tuple[int, int] | None
    has_given_directions: bool  # False if they were estimated from the points
    traced: Centrelines | None = None  # the tracing from which the points came, if there was one

    @cached_property
    def centrelines(self) -> Centrelines:
        """The contours in working pixels: the original tracing, or else made from the points.

        Working pixels are those of the common scale at which all retinas are matched. Making them
        gives a warning if the user's directions do not run along the lines.
        """
        if self.traced is not None:
            return self.traced
        if self.has_given_directions:
            _warn_of_wrong_directions(self.points, self.directions)
        return _centrelines_from_points(self.points, self.directions, self.shape)


@dataclass(frozen=True, eq=False)
class Contours:
    """Points along the lines of an image, from `trace_vessels`, `trace_strokes` or your own tracer.

    Parameters
    ----------
    points : (n, 2) array
        The points, as (x, y) in the image's pixels, in any order. They should lie densely along
        the lines, as the pixels of a skeleton do. To obtain them from a boolean array, use
        ``np.argwhere(array)[:, ::-1]``.
    directions : (n,) or (n, 2) array, optional
        The direction of the line at each point, as radians modulo pi or as vectors. They are kept
        as radians. By default they are estimated from each point's neighbours.
    shape : (height, width), optional
        The shape of the image. With it, a transform knows the size of the image to warp to.

    Examples
    --------
    >>> np.degrees(Contours([[k, k] for k in range(9)]).directions[:3]).round().tolist()
    [45.0, 45.0, 45.0]
    """

    points: Any = field(repr=False)
    directions: Any = field(default=None, repr=False)
    shape: tuple[int, int] | None = field(default=None, kw_only=True)
    # The rest of the package reaches all other data through this field. It is not public.
    internal: WorkingContours = field(init=False, repr=False)

    def __post_init__(self) -> None:
        """Validate the points and the shape, and estimate the directions if none were given.

        The fields are replaced by their validated forms, and `internal` is set. A point outside an
        image of that shape raises `InputError`.
        """
        points = as_points(self.points, "points")
        shape = as_shape(self.shape, "shape")
        if shape and ((points < -1) | (points > shape[::-1])).any():
            raise InputError(f"points lie outside an image of shape {shape}; points are (x, y)")
        has_given_directions = self.directions is not None
        if has_given_directions:
            directions = _as_directions(self.directions, len(points))
        else:
            directions = _estimate_directions(points)
        internal = WorkingContours(points, directions, shape, has_given_directions)
        # The class is frozen, so its fields cannot be assigned to.
        vars(self).update(points=points, directions=directions, shape=shape, internal=internal)

    def __len__(self) -> int:
        """Return the number of points."""
        return len(self.points)


def contours_from_centrelines(lines: Centrelines) -> Contours:
    """Return a tracing as `Contours` in image pixels, whose `internal.centrelines` is `lines`."""
    tangents = lines.normals[:, ::-1] * [-1, 1] @ lines.frame.axes.T
    contours = Contours(lines.frame.to_image(lines.points), tangents)
    # The shape is set afterwards, so that traced points are exempt from the check of their bounds.
    internal = replace(contours.internal, shape=lines.frame.shape, traced=lines)
    vars(contours).update(shape=lines.frame.shape, internal=internal)
    return contours


def _as_directions(value: Any, count: int) -> np.ndarray:
    """Validate `count` directions, given as radians or as vectors, and return them as radians.

    A wrong shape raises `InputError`, and so do angles that are large enough to be degrees.
    """
    directions = as_floats(value, "directions")
    if directions.shape == (count, 2):
        return np.arctan2(directions[:, 1], directions[:, 0])
    if directions.shape != (count,):
        raise InputError(
            f"directions must have shape ({count},) or ({count}, 2), not {directions.shape}"
        )
    if np.abs(directions).max(initial=0) > 7:
        raise InputError("directions must be in radians, and these look like degrees")
    return directions


def _warn_of_wrong_directions(points: np.ndarray, directions: np.ndarray) -> None:
    """Warn if the given directions mostly do not run along the lines that the points form."""
    sines = np.abs(np.sin(directions - _estimate_directions(points)))
    if np.median(sines) > _MAX_DIRECTION_SINE:
        notify(
            "the directions do not run along the lines of the points; they must be tangents and "
            "not normals, with y downwards"
        )


def _scale_and_gap(points: np.ndarray) -> tuple[float, float]:
    """Return the factor that makes the points span 850 working pixels, and their usual gap.

    The gap is the median distance from a point to its nearest neighbour, before scaling. The span
    is the diameter of their enclosing circle, without outliers. With fewer than two distinct
    points, both results are 1.
    """
    from scipy.spatial import KDTree

    distinct = np.unique(points, axis=0)
    if len(distinct) < 2:
        return 1.0, 1.0
    centred = (distinct - distinct.mean(axis=0)).astype(np.float32)
    distances = np.hypot(*centred.T)
    usual_radius = np.quantile(distances, 1 - _OUTLIER_FRACTION, method="higher")
    _, radius = cv2.minEnclosingCircle(centred[distances <= _OUTLIER_RADIUS * usual_radius])
    sample = distinct[:: len(distinct) // 2000 + 1]
    gaps, _ = KDTree(distinct).query(sample, k=[2])  # The nearest of all is the point itself.
    return WORKING_DIAMETER / (2 * radius), float(np.median(gaps))


def _estimate_directions(points: np.ndarray) -> np.ndarray:
    """Return the line's direction at each point, in radians: its neighbours' principal axis."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return np.zeros(len(points))
    scale, gap = _scale_and_gap(points)
    count = min(int(np.clip(_TANGENT_LENGTH / (scale * gap), 7, 40)), len(points))
    _, indices = KDTree(points).query(points, count)
    # As complex numbers, opposite offsets have equal squares, so their sum has twice the angle.
    neighbours = (points @ [1, 1j])[indices]
    offsets = neighbours - neighbours.mean(axis=1, keepdims=True)
    return np.angle(np.square(offsets).sum(axis=1)) / 2


def _centrelines_from_points(
    image_points: np.ndarray, directions: np.ndarray, shape: tuple[int, int] | None
) -> Centrelines:
    """Scale a user's points to working pixels, and thin them to about one pixel apart.

    The points are made to span 850 working pixels, or fewer if that would leave gaps between them.
    All get one strength, and count as clear of noise. Their convex hull is taken as the field of
    view. Without the image's `shape`, the image is taken to end where the points do.
    """
    full_scale, gap = _scale_and_gap(image_points)
    scale = min(full_scale, _MAX_GAP / gap)
    origin = image_points.min(axis=0) - _MARGIN / scale
    points = (image_points - origin) * scale
    width, height = np.ceil(points.max(axis=0)).astype(int) + _MARGIN

    cells = (points / _PIXELS_PER_LENGTH).astype(int)
    _, kept = np.unique(cells[:, 1] * width + cells[:, 0], return_index=True)

    inside = np.zeros((height, width), np.uint8)
    hull = cv2.convexHull(points[kept].astype(np.int32))
    cv2.fillConvexPoly(inside, hull, color=1)
    cv2.polylines(inside, [hull], isClosed=True, color=1, thickness=_MARGIN)
    if not shape:
        columns, rows = np.ceil(image_points.max(axis=0)).astype(int).clip(1) + 1
        shape = int(rows), int(columns)
    frame = WorkingFrame(inside.view(bool), origin, np.eye(2) / scale, shape, scale / full_scale)

    angles = directions[kept]
    normals = np.column_stack([-np.sin(angles), np.cos(angles)])
    strengths = np.full(len(kept), _LINE_STRENGTH)
    contrasts = np.ones(len(kept))
    is_clear = np.ones(len(kept), bool)
    return Centrelines(points[kept], normals, strengths, contrasts, is_clear, frame)
