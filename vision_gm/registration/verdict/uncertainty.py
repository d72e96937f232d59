"""How far from its true place a warp may put each point.

The true warp is taken to be a Gaussian process under one of the grid's priors, seen only through
the centrelines that agree. Each prior counts as far as those make it likely, and the spread that
is left is widened by how exactly the centrelines meet, and by any miss nearby.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vision_gm.contours.frame import Frame
from vision_gm.registration.verdict.bands import Bands
from vision_gm.warping.grid import GridFit, as_real
from vision_gm.warping.similarity import as_complex
from vision_gm.warping.spline import ThinPlateSpline


@dataclass(frozen=True)
class Calibration:
    sigmas: float = 2.45  # that hold 95% of a round Gaussian
    temperature: float = 2.0  # on the priors' odds, since errors along a vessel are not independent
    residuals: float = 1.0  # the least standard deviation, in median distances between the lines


CALIBRATION = Calibration()
_CHUNK = 4000  # points
_LATTICE = 24  # points across the overlap, for its median


@dataclass(frozen=True, eq=False)
class Uncertainty:
    fit: GridFit
    residual: float
    fixed: Frame
    moving: Frame
    transform: ThinPlateSpline
    bands: Bands

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """For moving points, the radius in fixed pixels that holds the true position at 95%."""
        chunks = np.array_split(points, len(points) // _CHUNK + 1)
        variance = np.concatenate([self._variance(chunk) for chunk in chunks])
        variance += (CALIBRATION.residuals * self.residual) ** 2
        misses = np.concatenate(
            [self.bands.misses(self.moving.from_image(chunk)) for chunk in chunks]
        )
        radii = np.hypot(CALIBRATION.sigmas * np.sqrt(variance), misses)
        return radii * np.sqrt(np.square(self.fixed.axes).sum() / 2)

    def median(self) -> float:
        """Over the part of the retina that both images show."""
        small = min(self.fixed, self.moving, key=lambda frame: frame.zoom)
        points = small.to_image(small.lattice(max(small.inside.shape) // _LATTICE))
        if small is self.fixed:
            points = self.transform.inverse(points)
        points = points[self.moving.contains(self.moving.from_image(points))]
        points = points[self.fixed.contains(self.fixed.from_image(self.transform(points)))]
        return float(np.median(self(points))) if len(points) else np.nan

    @cached_property
    def _posteriors(self) -> list[tuple[float, GridFit]]:
        fits = [self.fit.refitted(self.fit.equations, (p,)) for p in self.fit.grid.priors]
        logs = np.array([fit.likelihood for fit in fits]) / CALIBRATION.temperature
        odds = np.exp(logs - np.logaddexp.reduce(logs))
        return [(share, fit) for share, fit in zip(odds, fits, strict=True) if share > 1e-4]

    def _variance(self, points: np.ndarray) -> np.ndarray:
        """Along one axis, in working pixels, about where the transform puts each point."""
        grid, working = self.fit.grid, self.moving.from_image(points)
        given = as_complex(self.fixed.from_image(self.transform(points)) - self.fit.rigid(working))
        total = np.zeros(len(points))
        for share, fit in self._posteriors:
            z, controls = grid.units(working, fit.prior), grid.units(grid.controls, fit.prior)
            across = fit.prior.covariance(z, controls)
            weights = np.linalg.solve(grid.spread(fit.prior), across.conj().T).conj().T
            unseen = fit.prior.variance(z) - (weights * across.conj()).real.sum(axis=1)
            both = as_real(weights)
            seen = ((both @ fit.covariance) * both).sum(axis=1).reshape(2, -1).mean(axis=0)
            offset = np.abs(weights @ as_complex(fit.displacements) - given)
            total += share * (grid.zoom**2 * unseen.clip(0) + seen + offset**2 / 2)
        return total
