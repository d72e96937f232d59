"""The verdict on an aligned video frame: its keyframe's vessels must show in every part of it.

`tracking.py` traces the vessels in the keyframe only, since a single frame may be too noisy to
trace. The frame's grey values are then sampled on those centrelines and beside them. Those also
give the sharpness by which a series recognises blurred frames.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.filters import blur
from vision_gm.contours.working_frame import scale_of

MIN_EVIDENCE = 5.0  # The vessels must show in a frame by this many standard errors.

_POINT_STRIDE = 2  # Every second centreline point is sampled.
_SIDE_OFFSETS = (2.5, 7.0)  # working px; the distances of the near and far samples from a line
_SEGMENT_LENGTH = 24  # working px; the points of so short a stretch of vessel share their noise
_MIN_SEGMENTS = 8  # Fewer visible segments give no evidence.
# Working px; with this length of clear vessels, faint ones are left out.
_ENOUGH_CLEAR_LENGTH = 1000
_MIN_DEPTH_FRACTION = 0.4  # The vessels must show with this fraction of their usual depth.

# The parts of a frame that are judged separately are bands of rows, and a grid of squares.
_ROW_BANDS = 7
_SQUARES_PER_SIDE = 3
_MIN_PART_SEGMENTS = 4  # A part with fewer segments of vessel is not judged.
_FAINT_PART = 0.45  # A part fails below this fraction of the best part's relative depth.
_PART_MARGIN = 2.5  # Each of those two depths may be off by this many standard errors.


class Depths(NamedTuple):
    """The contrast of each centreline point against the image beside it; NaN where unseen.

    A depth is positive where the vessel shows, whether vessels are dark or bright.
    """

    near: np.ndarray  # the contrast against the samples close to the centreline
    far: np.ndarray  # the contrast against the samples beyond the vessel's width

    @property
    def sharpness(self) -> float:
        """The vessels' contrast against points close beside them, over that against farther ones.

        Blur lowers it. It is NaN if no vessel point is seen.
        """
        seen = np.isfinite(self.near + self.far)
        return float(self.near[seen].sum() / (self.far[seen].sum() or np.nan))


@dataclass(frozen=True, eq=False)
class VesselProbe:
    """Positions on and beside traced vessels, at which an image is tested for those vessels."""

    positions: np.ndarray  # (5, points, 2): on the line, near it on each side, far on each side
    segments: np.ndarray  # for each point, the number of its short segment of vessel
    parts: np.ndarray  # (parts, points): which points each band of rows and each square holds
    sign: int  # 1 for dark vessels, and -1 for bright ones
    smoothing: float  # px; the sigma by which an image is blurred before it is sampled
    is_clear: bool  # whether the traced vessels stand out from the noise

    @classmethod
    def from_centrelines(cls, lines: Centrelines) -> "VesselProbe":
        """Build a probe for images on the pixel grid that `lines` were traced from.

        A probe is a set of points on and beside the vessels, at which their contrast is measured.
        If enough of the lines are clear of the noise, only those are used.
        """
        fundus = lines.fundus
        assert fundus is not None
        is_clear = lines.clear_length >= _ENOUGH_CLEAR_LENGTH * lines.frame.zoom
        lines = lines.only_clear if is_clear else lines
        points, normals = lines.points[::_POINT_STRIDE], lines.normals[::_POINT_STRIDE]
        near, far = _SIDE_OFFSETS
        across = points + np.array([0, near, -near, far, -far])[:, None, None] * normals
        positions = (lines.frame.to_image(across) - fundus.origin) / fundus.step
        return cls(
            positions=positions.astype(np.float32),
            segments=_number_segments(points),
            parts=_part_masks(points, lines.frame.inside.shape),
            sign=-1 if lines.bright else 1,
            smoothing=max(scale_of(lines.frame.axes) / fundus.step / 2, 0.4),
            is_clear=is_clear,
        )

    def measure(self, image: np.ndarray) -> Depths:
        """Return the contrast (depth) of each vessel point against the image on both sides of it.

        `image` must be aligned to the image in which the probe's vessels were traced. There are two
        values for each point, against near and against farther samples. They are positive where the
        vessel shows, and NaN where it is not seen.
        """
        if not len(self.segments):
            return Depths(np.empty(0), np.empty(0))
        smooth = blur(image.astype(np.float32), self.smoothing)
        values = cv2.remap(smooth, self.positions, None, cv2.INTER_LINEAR, borderValue=np.nan)
        on_line = values[0]
        beside = values[1:].reshape(2, 2, -1).mean(axis=1)
        near, far = self.sign * (beside - on_line)
        return Depths(near, far)

    def evidence(self, depths: Depths) -> float:
        """Return the vessels' summed contrast in standard errors, or 0 if too few are seen.

        `depths` holds the contrast that was measured in a frame at each of the probe's vessel
        points.
        """
        seen = np.isfinite(depths.far)
        if len(np.unique(self.segments[seen])) < _MIN_SEGMENTS:
            return 0.0
        far = depths.far[seen]
        return float(far.sum() / (self._standard_error(far - far.mean(), seen) + 1e-12))

    def confirms(self, depths: Depths, usual: Depths) -> bool:
        """Return whether the vessels show beyond chance, with enough of their `usual` contrast.

        `depths` is the contrast measured in a frame at each vessel point, and `usual` a good
        frame's.
        """
        seen = np.isfinite(depths.far + usual.far)
        is_deep = depths.far[seen].sum() >= _MIN_DEPTH_FRACTION * usual.far[seen].sum() > 0
        return bool(is_deep) and self.evidence(depths) >= MIN_EVIDENCE

    def shows_every_part(self, depths: Depths, usual: Depths) -> bool:
        """Return whether the vessels show about equally well in each row band and square.

        It is False if some part keeps a far smaller fraction of its `usual` contrast than the best
        part does. Such a part is hidden or displaced, or the frame fits only around the best part.
        Parts with few vessels are not judged, and the result is True if none can be.
        """
        seen = np.isfinite(depths.far + usual.far)
        found, expected = np.where(seen, depths.far, 0), np.where(seen, usual.far, 0)
        parts = self.parts & seen
        has_enough = parts.sum(axis=1) >= _MIN_PART_SEGMENTS * _SEGMENT_LENGTH / _POINT_STRIDE
        parts = parts[has_enough & (parts @ expected > 0)]
        if not len(parts):
            return True
        fractions = parts @ found / (parts @ expected)
        errors = [
            self._standard_error((found - fraction * expected)[part], part)
            for part, fraction in zip(parts, fractions, strict=True)
        ]
        # A small part says little about its own noise, so it gets at least the typical error.
        root_sizes = np.sqrt(parts.sum(axis=1))
        typical_errors = np.median(errors / root_sizes) * root_sizes
        margins = _PART_MARGIN * np.maximum(errors, typical_errors) / (parts @ expected)
        best = np.max(fractions - margins, initial=0)
        return not (fractions + margins < _FAINT_PART * best).any()

    def _standard_error(self, residuals: np.ndarray, chosen: np.ndarray) -> float:
        """Return the standard error of a sum over the points in the mask `chosen`.

        `residuals` has a value for each chosen point. Points of one segment count as correlated.
        """
        return float(np.linalg.norm(np.bincount(self.segments[chosen], residuals)))


def _number_segments(points: np.ndarray) -> np.ndarray:
    """Label (n, 2) points from 0 by the square of `_SEGMENT_LENGTH` px in which each lies."""
    squares = points // _SEGMENT_LENGTH
    codes = squares @ [1, squares.max(initial=0) + 1]
    _, labels = np.unique(codes, return_inverse=True)
    return labels


def _part_masks(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a (parts, points) mask of the points in each row band and each square of an image."""
    height, width = shape
    bands = (points[:, 1] / height * _ROW_BANDS).astype(int)
    squares = (points / (width, height) * _SQUARES_PER_SIDE).astype(int) @ [1, _SQUARES_PER_SIDE]
    in_band = bands == np.arange(_ROW_BANDS)[:, None]
    in_square = squares == np.arange(_SQUARES_PER_SIDE**2)[:, None]
    return np.vstack([in_band, in_square])
