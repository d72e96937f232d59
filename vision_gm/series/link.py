"""What is known of two keyframes of a series that overlap."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vision_gm.contours.frame import Frame, scale_of
from vision_gm.registration.alignment import Alignment
from vision_gm.registration.verdict.refusal import MAX_SHARP_INEXACTNESS
from vision_gm.registration.verdict.uncertainty import SIGMAS_FOR_95_PERCENT
from vision_gm.warping.grid_spline import Prior
from vision_gm.warping.spline import ThinPlateSpline, fit_spline

_LEAST_SIGMA = 0.2  # working px
_LATTICE_STEP = 20  # working px, between ties


class Link(NamedTuple):
    spline: ThinPlateSpline  # from the moving image to the fixed one
    ties: np.ndarray  # rows of (x_fixed, y_fixed, x_moving, y_moving), across the overlap
    weights: np.ndarray  # of the ties: one over their variance in working pixels
    uncertainty: Callable[[np.ndarray], np.ndarray]  # as `Registration.uncertainty`
    residual: float = _LEAST_SIGMA  # working px; the median distance between paired vessels
    prior: Prior = Prior()  # the stiffest that allows it
    confidence: float = np.nan
    is_exact: bool = True  # as two sharp photographs are

    @classmethod
    def of(cls, found: Alignment) -> "Link":
        fixed, points, fit = found.fixed_frame, found.overlap_points, found.line_fit
        ties = np.hstack([fixed.to_image(fit(points)), found.moving_frame.to_image(points)])
        weights = 1 / ((fit.sigma(points) / fixed.zoom) ** 2 + _LEAST_SIGMA**2)
        spline, residual = found.spline(), found.agreement.residual / fixed.zoom
        uncertainty = found.uncertainty(spline)
        is_exact = found.inexactness <= MAX_SHARP_INEXACTNESS
        return cls(
            spline, ties, weights, uncertainty, residual, fit.prior, found.confidence, is_exact
        )

    @classmethod
    def through(cls, ties: np.ndarray, fixed: Frame, moving: Frame) -> "Link":
        """From exact ties, which may reach beyond the overlap."""
        spline = fit_spline(ties[:, 2:], ties[:, :2])
        points = moving.to_image(moving.lattice(moving.zoom * _LATTICE_STEP))
        rows = np.hstack([spline(points), points])
        rows = rows[fixed.contains(fixed.from_image(rows[:, :2]))]
        radius = SIGMAS_FOR_95_PERCENT * _LEAST_SIGMA * scale_of(fixed.axes)
        weights = np.full(len(rows), _LEAST_SIGMA**-2)
        return cls(spline, rows, weights, lambda points: np.full(len(points), radius))


Links = dict[tuple[int, int], Link]
"""By (fixed, moving) index."""
