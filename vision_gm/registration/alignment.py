"""Hold a spline that was fitted between two tracings, with what was measured of it.

`fit` makes an `Alignment` from `Matches`. The verdict judges it, and the search compares several.
Points are in each tracing's own working pixels, unless a docstring says otherwise. A tracing's
"zoom" is its size relative to the standard working scale.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.working_frame import WorkingFrame
from vision_gm.registration.verdict.agreement import Agreement
from vision_gm.registration.verdict.local_verdict import LocalVerdict
from vision_gm.registration.verdict.uncertainty import Uncertainty
from vision_gm.similarity import best_linear_map, largest_stretch
from vision_gm.warping.grid_spline import GridFit
from vision_gm.warping.spline import ThinPlateSpline, fit_spline

# Nodes are chosen separately in each image, so even true partners lie this far apart.
INLIER_DISTANCE = 14.0  # working px
# Two tracings have equal scale if they differ by less than this factor in every direction.
EQUAL_SCALE_FACTOR = 1.1
_LATTICE_STEP = 20  # working px at zoom 1; the spacing of `Alignment.overlap_points`


class Matches(NamedTuple):
    """The matched nodes of two tracings, each in its own working pixels. There may be none."""

    fixed: Centrelines
    moving: Centrelines
    fixed_points: np.ndarray
    moving_points: np.ndarray
    rotations: np.ndarray  # unit complex numbers, from each moving line's direction to the fixed
    alpha: float  # the weight of the labels in the matching; NaN if it is unknown
    objective: float  # the matching's final objective; NaN if it is unknown

    def in_image_pixels(self) -> np.ndarray:
        """Return rows of (x_fixed, y_fixed, x_moving, y_moving) in the original images."""
        fixed = self.fixed.frame.to_image(self.fixed_points)
        moving = self.moving.frame.to_image(self.moving_points)
        return np.hstack([fixed, moving])


@dataclass(frozen=True, eq=False)
class Alignment:
    """A spline from the moving tracing to the fixed one, and the measurements that judge it."""

    matches: Matches
    node_fit: GridFit  # the spline through the matched nodes alone
    line_fit: GridFit  # the spline after ICP
    agreement: Agreement
    local: LocalVerdict | None  # the verdict region by region; None for a pose-only fit
    # If a region in which the images show different vessels rules the warp out, this is its (x, y)
    # centre in fixed working pixels. Otherwise it is None.
    dispute_centre: np.ndarray | None

    @property
    def fixed_frame(self) -> WorkingFrame:
        """The map between the fixed tracing's working pixels and its image."""
        return self.matches.fixed.frame

    @property
    def moving_frame(self) -> WorkingFrame:
        """The map between the moving tracing's working pixels and its image."""
        return self.matches.moving.frame

    @property
    def evidence(self) -> float:
        """How far the centrelines' agreement exceeds chance, scaled so that 1 is just enough."""
        return self.agreement.evidence

    @property
    def mirrored(self) -> bool:
        """Whether the warp between the original images includes a reflection."""
        return self.moving_frame.mirrored != self.fixed_frame.mirrored

    @cached_property
    def sigmas(self) -> np.ndarray:
        """The spline's standard deviation at each of `overlap_points`, in working px at zoom 1.

        The unit is a pixel of the standard tracing, whose field of view is 850 px wide. The points
        cover the parts of the overlap where vessels are hidden, too.
        """
        return self.line_fit.sigma(self.overlap_points) / self.line_fit.grid.zoom

    @property
    def mean_sigma(self) -> float:
        """The spline's mean standard deviation over the overlap, in working px at zoom 1."""
        return float(self.sigmas.mean())

    @cached_property
    def stretch(self) -> float:
        """The factor of scale or stretch between the two tracings, which is 1 if there is none."""
        points = self.overlap_points
        return largest_stretch(best_linear_map(points, self.line_fit(points)))

    @property
    def has_equal_scale(self) -> bool:
        """Whether the two tracings differ in scale by less than 10% in every direction."""
        return self.stretch < EQUAL_SCALE_FACTOR

    def is_coarser_than(self, zoom: float) -> bool:
        """Return whether both tracings are clearly smaller than `zoom` times working scale."""
        return EQUAL_SCALE_FACTOR * self.line_fit.grid.zoom < zoom

    @property
    def estimated_error(self) -> float:
        """An estimate of the warp's error, in working px at the standard scale (zoom 1).

        It is the median distance between paired centrelines, plus the spline's mean standard
        deviation.
        """
        return self.agreement.residual / self.line_fit.grid.zoom + self.mean_sigma

    @property
    def confidence(self) -> float:
        """The confidence to report if this fit is accepted: from 0.5, up to 1 for an exact fit.

        It is ``(1 + 1 / (1 + estimated_error)) / 2``.
        """
        return (1 + 1 / (1 + self.estimated_error)) / 2

    @property
    def inliers(self) -> np.ndarray:
        """For each pair of matched nodes, whether the spline puts them within `INLIER_DISTANCE`."""
        errors = self.point_errors(self.matches.moving_points, self.matches.fixed_points)
        return errors < INLIER_DISTANCE

    @cached_property
    def overlap_points(self) -> np.ndarray:
        """A lattice of moving working points that covers the overlap of the two images.

        If fewer than three points lie in the overlap, it covers the whole moving field of view.
        """
        points = self.moving_frame.lattice(_LATTICE_STEP * self.moving_frame.zoom)
        in_overlap = self.fixed_frame.contains(self.line_fit(points))
        return points[in_overlap] if in_overlap.sum() > 2 else points

    def point_errors(self, moving_points: np.ndarray, fixed_points: np.ndarray) -> np.ndarray:
        """Return how far the spline puts each moving point from its fixed point, in working px."""
        return np.linalg.norm(self.line_fit(moving_points) - fixed_points, axis=1)

    def spline(self, refined: bool = True) -> ThinPlateSpline:
        """Return the warp as a public transform between the original images' pixels.

        If not `refined`, it is the spline through the matched nodes, before ICP. The transform
        records both images' shapes and file geometry.
        """
        fixed, moving = self.fixed_frame, self.moving_frame
        fit = self.line_fit if refined else self.node_fit
        spline = fit_spline(moving.to_image(fit.grid.controls), fixed.to_image(fit.values))
        return with_image_metadata(spline, fixed, moving)

    def uncertainty(self, transform: ThinPlateSpline) -> Uncertainty:
        """Return a function that gives the 95% error radius of `transform` at moving points.

        `transform` must come from `spline`. This must not be called on a quick fit that only found
        the pose.
        """
        assert self.local is not None
        return Uncertainty(
            fit=self.line_fit,
            residual=self.agreement.residual,
            fixed=self.fixed_frame,
            moving=self.moving_frame,
            transform=transform,
            bands=self.local.bands,
        )


def with_image_metadata(
    spline: ThinPlateSpline, fixed: WorkingFrame, moving: WorkingFrame
) -> ThinPlateSpline:
    """Return a copy of the spline that records the shape and the file geometry of both images.

    If both geometries are known, it also notes that its coordinates follow any EXIF rotation.
    """
    return replace(
        spline,
        fixed_shape=fixed.shape,
        moving_shape=moving.shape,
        fixed_file=fixed.geometry,
        moving_file=moving.geometry,
        upright=True if fixed.geometry and moving.geometry else None,
    )
