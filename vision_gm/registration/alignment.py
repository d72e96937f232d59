"""`Alignment`: a fitted spline between two tracings, with what was measured of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vision_gm.contours.centrelines import Centrelines
from vision_gm.contours.frame import Frame
from vision_gm.registration.verdict.agreement import Agreement
from vision_gm.registration.verdict.local import LocalVerdict
from vision_gm.registration.verdict.uncertainty import Uncertainty
from vision_gm.warping.grid import GridFit
from vision_gm.warping.similarity import best_linear_map, stretch_of
from vision_gm.warping.spline import ThinPlateSpline, fit_spline

INLIER_DISTANCE = 14.0  # working px. Nodes are chosen apart in each image, so partners lie apart.
SAME_VIEW = 1.1  # scale or stretch up to which two tracings count as of one shape
_LATTICE_STEP = 20  # working px at full zoom, between the points that stand for an overlap


class Matches(NamedTuple):
    """Matched nodes of two tracings, each in its own working pixels. There may be none."""

    fixed: Centrelines
    moving: Centrelines
    fixed_points: np.ndarray = np.empty((0, 2))
    moving_points: np.ndarray = np.empty((0, 2))
    rotations: np.ndarray = np.empty(0, complex)  # from each moving line to its fixed one
    alpha: float = np.nan
    objective: float = np.nan

    def in_images(self) -> np.ndarray:
        """Rows of (x_fixed, y_fixed, x_moving, y_moving)."""
        fixed = self.fixed.frame.to_image(self.fixed_points)
        return np.hstack([fixed, self.moving.frame.to_image(self.moving_points)])


@dataclass(frozen=True, eq=False)
class Alignment:
    matches: Matches
    node_fit: GridFit  # through the matched nodes alone
    line_fit: GridFit  # after ICP
    agreement: Agreement
    local: LocalVerdict | None  # None for a rough fit
    fault: np.ndarray | None  # the fixed working point around which the local verdict condemns it

    @property
    def fixed_frame(self) -> Frame:
        return self.matches.fixed.frame

    @property
    def moving_frame(self) -> Frame:
        return self.matches.moving.frame

    @property
    def evidence(self) -> float:
        return self.agreement.evidence

    @property
    def mirrored(self) -> bool:
        return self.moving_frame.mirrored != self.fixed_frame.mirrored

    @cached_property
    def sigmas(self) -> np.ndarray:
        """The fit's standard deviation all over the overlap, hidden parts too, at full zoom."""
        return self.line_fit.sigma(self.overlap_points) / self.line_fit.grid.zoom

    @property
    def sigma(self) -> float:
        return float(self.sigmas.mean())

    @cached_property
    def stretch(self) -> float:
        """The factor of scale or stretch between the two tracings; 1 for none."""
        points = self.overlap_points
        return stretch_of(best_linear_map(points, self.line_fit(points)))

    @property
    def in_one_shape(self) -> bool:
        """Whether only a turn and bending part the two tracings."""
        return self.stretch < SAME_VIEW

    def is_coarser_than(self, zoom: float) -> bool:
        return SAME_VIEW * self.line_fit.grid.zoom < zoom

    @property
    def inexactness(self) -> float:
        """Grows with the true error. In working pixels at full zoom."""
        return self.agreement.residual / self.line_fit.grid.zoom + self.sigma

    @property
    def confidence(self) -> float:
        """Of one that is accepted: from a half to 1."""
        return (1 + 1 / (1 + self.inexactness)) / 2

    @property
    def inliers(self) -> np.ndarray:
        """For each match, whether the fit agrees with it."""
        return self.misses(self.matches.moving_points, self.matches.fixed_points) < INLIER_DISTANCE

    @cached_property
    def overlap_points(self) -> np.ndarray:
        """A lattice of the moving working points that both images show, or else of all."""
        points = self.moving_frame.lattice(_LATTICE_STEP * self.moving_frame.zoom)
        shared = self.fixed_frame.contains(self.line_fit(points))
        return points[shared] if shared.sum() > 2 else points

    def misses(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """By how far it misses each pair of working points."""
        return np.linalg.norm(self.line_fit(source) - target, axis=1)

    def spline(self, refined: bool = True) -> ThinPlateSpline:
        """The fit, between the original images' pixels."""
        fixed, moving = self.fixed_frame, self.moving_frame
        fit = self.line_fit if refined else self.node_fit
        spline = fit_spline(moving.to_image(fit.grid.controls), fixed.to_image(fit.values))
        return between(spline, fixed, moving)

    def uncertainty(self, transform: ThinPlateSpline) -> Uncertainty:
        """Return that of `transform`, which is its `spline`. It must have had a local verdict."""
        assert self.local is not None
        frames = self.fixed_frame, self.moving_frame
        return Uncertainty(
            self.line_fit, self.agreement.residual, *frames, transform, self.local.bands
        )


def between(spline: ThinPlateSpline, fixed: Frame, moving: Frame) -> ThinPlateSpline:
    """With what is known of its two images."""
    return replace(
        spline,
        fixed_shape=fixed.shape,
        moving_shape=moving.shape,
        fixed_file=fixed.geometry,
        moving_file=moving.geometry,
        upright=True if fixed.geometry and moving.geometry else None,
    )
