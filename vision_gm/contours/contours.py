"""`Contours`: the first stage's result, from our tracers or from any other."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from vision_gm.checks import as_floats, as_points, as_shape
from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.frame import WORKING_DIAMETER, Frame
from vision_gm.errors import InputError, notify

_WIDEST_GAP = 1.5  # working px between neighbouring points; sparser ones get a smaller scale
_TANGENT_LENGTH = 8.0  # working px of line, to which a direction is fitted
_MARGIN = 8  # working px around the points
_STRAYS = 0.005  # share of the points that may lie far from the rest, and not set the scale
_STRAY_REACH = 1.1  # times the distance from the middle of all the others, beyond which they lie
_ASKEW = 0.5  # median sine between given directions and the lines, from which they are doubted
_STRENGTH = 2.0  # of a plain vessel, which every given line is taken to be


@dataclass(frozen=True, eq=False)
class Contours:
    """Points along the lines of an image, from `trace_vessels`, `trace_strokes` or your own tracer.

    Parameters
    ----------
    points : (n, 2) array
        As (x, y) in the image's pixels, in any order. They should lie densely along the lines, as
        the pixels of a skeleton do. From a boolean array, that is ``np.argwhere(array)[:, ::-1]``.
    directions : (n,) or (n, 2) array, optional
        Of the line at each point, as radians modulo pi or as vectors. They are kept as radians.
        By default they are estimated from each point's neighbours.
    shape : (height, width), optional
        Of the image. With it, a transform knows the size of the image to warp to.

    Examples
    --------
    >>> np.degrees(Contours([[k, k] for k in range(9)]).directions[:3]).round().tolist()
    [45.0, 45.0, 45.0]
    """

    points: Any = field(repr=False)
    directions: Any = field(default=None, repr=False)
    shape: tuple[int, int] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        points, shape = as_points(self.points, "points"), as_shape(self.shape, "shape")
        vars(self).update(points=points, shape=shape)
        if shape and ((points < -1) | (points > shape[::-1])).any():
            raise InputError(f"points lie outside an image of shape {shape}; points are (x, y)")
        if self.directions is None:
            directions = self._tangents
        else:
            directions = _as_directions(self.directions, len(points))
        vars(self).update(directions=directions)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def _tangents(self) -> np.ndarray:
        """The directions that the points themselves suggest."""
        return _estimated_directions(self.points)

    @cached_property
    def _centrelines(self) -> Centrelines:
        return _at_working_scale(self)


def contours_of(lines: Centrelines) -> Contours:
    """In the pixels of their image. `centrelines_of` gives these very lines back."""
    tangents = lines.normals[:, ::-1] * [-1, 1] @ lines.frame.axes.T
    contours = Contours(lines.frame.to_image(lines.points), tangents)
    vars(contours).update(shape=lines.frame.shape, _centrelines=lines)
    return contours


def centrelines_of(contours: Contours) -> Centrelines:
    return contours._centrelines


def _as_directions(value: Any, count: int) -> np.ndarray:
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


def _scale_and_gap(points: np.ndarray) -> tuple[float, float]:
    """The factor that gives the points the working diameter, and their usual distance apart."""
    from scipy.spatial import KDTree

    distinct = np.unique(points, axis=0)
    if len(distinct) < 2:
        return 1.0, 1.0
    centred = (distinct - distinct.mean(axis=0)).astype(np.float32)
    distances = np.hypot(*centred.T)
    most = np.quantile(distances, 1 - _STRAYS, method="higher")
    centred = centred[distances <= _STRAY_REACH * most]
    gaps = KDTree(distinct).query(distinct[:: len(distinct) // 2000 + 1], [2])[0]
    return WORKING_DIAMETER / (2 * cv2.minEnclosingCircle(centred)[1]), float(np.median(gaps))


def _estimated_directions(points: np.ndarray) -> np.ndarray:
    """The principal axis of each point's nearest neighbours."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return np.zeros(len(points))
    scale, gap = _scale_and_gap(points)
    count = min(int(np.clip(_TANGENT_LENGTH / (scale * gap), 7, 40)), len(points))
    near = (points @ [1, 1j])[KDTree(points).query(points, count)[1]]
    return np.angle(np.square(near - near.mean(axis=1, keepdims=True)).sum(axis=1)) / 2


def _at_working_scale(contours: Contours) -> Centrelines:
    """Thinned to a point for each working pixel. The field of view is as far as they reach."""
    off_the_lines = np.abs(np.sin(contours.directions - contours._tangents))
    if np.median(off_the_lines) > _ASKEW:
        notify(
            "the directions do not run along the lines of the points; they must be tangents and "
            "not normals, with y downwards"
        )
    full_scale, gap = _scale_and_gap(contours.points)
    scale = min(full_scale, _WIDEST_GAP / gap)
    origin = contours.points.min(axis=0) - _MARGIN / scale
    points = (contours.points - origin) * scale
    width, height = np.ceil(points.max(axis=0)).astype(int) + _MARGIN
    # A line passes through 1.3 pixels for each pixel of its length, on average.
    cells = (points / 1.3).astype(int)
    kept = np.unique(cells[:, 1] * width + cells[:, 0], return_index=True)[1]
    inside = np.zeros((height, width), np.uint8)
    hull = cv2.convexHull(points[kept].astype(np.int32))
    cv2.polylines(cv2.fillConvexPoly(inside, hull, 1), [hull], True, 1, _MARGIN)
    reached = np.ceil(contours.points.max(axis=0)).astype(int).clip(1) + 1
    shape = contours.shape or (int(reached[1]), int(reached[0]))
    frame = Frame(inside.view(bool), origin, np.eye(2) / scale, shape, scale / full_scale)
    angles = contours.directions[kept]
    normals = np.column_stack([-np.sin(angles), np.cos(angles)])
    strengths, clear = np.full(len(kept), _STRENGTH), np.ones(len(kept), bool)
    return Centrelines(points[kept], normals, strengths, np.ones(len(kept)), clear, frame)
