"""What is known of two keyframes of a series that overlap."""

from typing import NamedTuple

import numpy as np

from vision_gm.contours.frame import Frame
from vision_gm.registration.alignment import Alignment
from vision_gm.registration.verdict.uncertainty import Uncertainty
from vision_gm.warping.grid import Prior
from vision_gm.warping.spline import ThinPlateSpline, fit_spline

_LEAST_SIGMA = 0.2  # working px
_LATTICE_STEP = 20  # working px, between ties


class Link(NamedTuple):
    spline: ThinPlateSpline  # from the moving image to the fixed one
    ties: np.ndarray  # rows of (x_fixed, y_fixed, x_moving, y_moving), across the overlap
    weights: np.ndarray  # of those
    prior: Prior = Prior()  # the stiffest that allows it
    confidence: float = np.nan
    uncertainty: Uncertainty | None = None  # if it was found by matching

    @classmethod
    def of(cls, found: Alignment) -> "Link":
        fixed, points, fit = found.fixed_frame, found.overlap_points, found.line_fit
        ties = np.hstack([fixed.to_image(fit(points)), found.moving_frame.to_image(points)])
        weights = 1 / ((fit.sigma(points) / fixed.zoom) ** 2 + _LEAST_SIGMA**2)
        spline = found.spline()
        return cls(spline, ties, weights, fit.prior, found.confidence, found.uncertainty(spline))

    @classmethod
    def through(cls, ties: np.ndarray, fixed: Frame, moving: Frame) -> "Link":
        """From exact ties, which may reach beyond the overlap."""
        spline = fit_spline(ties[:, 2:], ties[:, :2])
        points = moving.to_image(moving.lattice(moving.zoom * _LATTICE_STEP))
        rows = np.hstack([spline(points), points])
        rows = rows[fixed.contains(fixed.from_image(rows[:, :2]))]
        return cls(spline, rows, np.full(len(rows), _LEAST_SIGMA**-2))


Links = dict[tuple[int, int], Link]
"""By (fixed, moving) index."""
