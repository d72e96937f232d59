"""Estimate how far from its true place an accepted warp may put each point.

The true warp is taken to be a Gaussian process under one of the grid's priors, seen only through
the centrelines that agree. Each prior counts as far as those make it likely. The spread that is
left is widened by how exactly the centrelines meet, and by any displaced band or seam nearby.
`Registration.uncertainty` and the links of a series give the result.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vision_gm.contours.working_frame import WorkingFrame
from vision_gm.registration.verdict.displaced_bands import Bands
from vision_gm.similarity import as_complex
from vision_gm.warping.grid_spline import GridFit, as_real
from vision_gm.warping.spline import ThinPlateSpline

SIGMAS_FOR_95_PERCENT = 2.45  # the radius, in standard deviations, that holds 95% of a 2-D Gaussian
# The priors' log odds are divided by this, since errors along a vessel are not independent.
_TEMPERATURE = 2.0
_MIN_PROBABILITY = 1e-4  # A less probable prior is left out.
_CHUNK_SIZE = 4000  # the number of points that are handled at once
_LATTICE_POINTS = 24  # the number of points across the overlap, from which its median is taken


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A function from moving image points to the radius within which `transform` places them."""

    fit: GridFit  # the spline after ICP, in working pixels
    residual: float  # the median distance between paired lines; the least standard deviation
    fixed: WorkingFrame
    moving: WorkingFrame
    transform: ThinPlateSpline  # between the original images
    bands: Bands

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return, for each moving image point, the 95% radius of its error in fixed pixels.

        It combines the spline's variance, the typical distance between paired centrelines, and the
        error of any band of the image that is displaced or fits loosely.
        """
        chunks = np.array_split(points, len(points) // _CHUNK_SIZE + 1)
        variance = np.concatenate([self._variance(chunk) for chunk in chunks])
        variance += self.residual**2
        band_errors = np.concatenate(
            [self.bands.errors_at(self.moving.from_image(chunk)) for chunk in chunks]
        )
        radii = np.hypot(SIGMAS_FOR_95_PERCENT * np.sqrt(variance), band_errors)
        image_pixels_per_working_pixel = np.sqrt(np.square(self.fixed.axes).sum() / 2)
        return radii * image_pixels_per_working_pixel

    def median(self) -> float:
        """Return the median 95% radius over the overlap in fixed pixels, or NaN for no overlap."""
        small = min(self.fixed, self.moving, key=lambda frame: frame.zoom)
        points = small.to_image(small.lattice(max(small.inside.shape) // _LATTICE_POINTS))
        if small is self.fixed:
            points = self.transform.inverse(points)
        points = points[self.moving.contains(self.moving.from_image(points))]
        points = points[self.fixed.contains(self.fixed.from_image(self.transform(points)))]
        return float(np.median(self(points))) if len(points) else np.nan

    @cached_property
    def _posteriors(self) -> list[tuple[float, GridFit]]:
        """For each plausible prior, its probability and the spline as refitted under it."""
        fits = [self.fit.refit(self.fit.equations, (prior,)) for prior in self.fit.grid.priors]
        tempered = np.array([fit.log_odds for fit in fits]) / _TEMPERATURE
        probabilities = np.exp(tempered - np.logaddexp.reduce(tempered))
        return [
            (probability, fit)
            for probability, fit in zip(probabilities, fits, strict=True)
            if probability > _MIN_PROBABILITY
        ]

    def _variance(self, points: np.ndarray) -> np.ndarray:
        """Return the variance of the true position about where `transform` puts each moving point.

        The points are in image pixels. The variance is along one axis, in squared working pixels.
        It is averaged over the plausible priors, and includes the transform's distance from the
        warp that each of them predicts.
        """
        grid = self.fit.grid
        working_points = self.moving.from_image(points)
        mapped = self.fixed.from_image(self.transform(points))
        displacements = as_complex(mapped - self.fit.apply_similarity(working_points))
        total = np.zeros(len(points))
        for probability, fit in self._posteriors:
            # Predict the displacement at each point from those at the controls, by kriging.
            z = grid.to_prior_units(working_points, fit.prior)
            controls = grid.to_prior_units(grid.controls, fit.prior)
            cross_covariance = fit.prior.covariance(z, controls)
            weights = (
                np.linalg.solve(grid.prior_covariance(fit.prior), cross_covariance.conj().T)
                .conj()
                .T
            )
            explained = (weights * cross_covariance.conj()).real.sum(axis=1)
            between_controls = fit.prior.variance(z) - explained

            # Add the controls' own uncertainty, and the distance of the transform from this mean.
            real_weights = as_real(weights)
            by_axis = ((real_weights @ fit.covariance) * real_weights).sum(axis=1).reshape(2, -1)
            from_controls = by_axis.mean(axis=0)
            bias = np.abs(weights @ as_complex(fit.displacements) - displacements)
            variance = grid.zoom**2 * between_controls.clip(0) + from_controls + bias**2 / 2
            total += probability * variance
        return total
