"""The mosaic's canvas: the reference's own plane, or for a wide montage a map of the sphere.

Far from the reference, its plane magnifies the retina. A wide montage is therefore drawn in
Lambert's azimuthal equal-area projection of the model eye, around the middle of all the fields. The
middle of the reference keeps its coordinates, its orientation and its scale.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from vision_gm.datatypes.images import Geometry
from vision_gm.series.eye import ModelEye
from vision_gm.series.overlaps import Overlap
from vision_gm.series.radii import RADIUS_LATTICE
from vision_gm.warping.reliability import RadiusMap
from vision_gm.warping.resample import PointMap, evaluate_on_lattice
from vision_gm.warping.spline import ThinPlateSpline, fit_spline

MOSAIC_SIDE = 8000  # px, beyond which a mosaic is reduced by default
_UNEQUAL_AREAS = 1.15  # at the fields' middles in the reference's plane, from which it is not used
_WIDE = 1.25  # times the reference's width or height, up to which its plane is used anyway
_CONTROLS = 15  # along each side of an image, in its spline to a projected canvas
_RADIUS_IN_RESIDUALS = 3.6  # a round Gaussian's 95% radius, in its median errors along one axis


@dataclass(frozen=True, eq=False)
class Layout:
    """The placed images, each with the outline of its field and its transform to the reference."""

    outlines: dict[int, np.ndarray]
    transforms: dict[int, ThinPlateSpline]
    reference: int
    eye: ModelEye | None
    overlaps: list[Overlap]
    inexact: set[int]  # the images whose few residuals say little about the rest of them

    @property
    def projection(self) -> str:
        return "reference" if self._project is None else "azimuthal equal-area"

    @property
    def origin(self) -> np.ndarray:
        """The top-left pixel of the canvas, in the reference's coordinates as projected."""
        return self._bounds[0]

    def step(self, max_side: int) -> float:
        """Return the side of one of the mosaic's pixels, in the reference's."""
        return max(float((np.ptp(self._bounds, axis=0) + 1).max()) / max_side, 1.0)

    def shape(self, max_side: int) -> tuple[int, int]:
        size = np.ceil((np.ptp(self._bounds, axis=0) + 1) / self.step(max_side) - 1e-6)
        return int(size[1]), int(size[0])

    def pixel_size(self, own: tuple[float, float], max_side: int) -> tuple[float, float]:
        """Return the width and height of the mosaic's pixels, from those of the reference's."""
        width, height = own if self._project is None else [float(np.sqrt(np.prod(own)))] * 2
        return width * self.step(max_side), height * self.step(max_side)

    def description(self, max_side: int) -> dict[str, Any]:
        height, width = self.shape(max_side)
        placement = {"origin": self.origin.tolist(), "step": self.step(max_side)}
        return {"projection": self.projection, "width": width, "height": height} | placement

    def onto_mosaic(self, image: int, max_side: int) -> ThinPlateSpline:
        """Return the transform from an image's points to the mosaic's."""
        own, step = self.transforms[image], self.step(max_side)
        assert own.moving_shape is not None
        spline = own
        if self._project is not None:
            xs, ys = np.linspace(*_box(self.outlines[image], margin=0.05), _CONTROLS).T
            controls = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
            spline = fit_spline(controls, self._project(own(controls)))
        shift = np.vstack([self.origin, np.zeros((2, 2))])
        return replace(
            own,
            centre=spline.centre,
            scale=spline.scale,
            controls=spline.controls,
            weights=spline.weights / step,
            affine=(spline.affine - shift) / step,
            fixed_shape=self.shape(max_side),
            fixed_file=own.fixed_file and self._geometry(own.fixed_file, max_side),
            radius_map=RadiusMap.over(
                own.moving_shape, partial(self._radii, image, step), RADIUS_LATTICE
            ),
        )

    def _geometry(self, reference: Geometry, max_side: int) -> Geometry:
        """The mosaic has the reference's pixel size, but not its EXIF turn or its origin."""
        if reference.pixel_size is None:
            return Geometry(1, None, None)
        width, height = self.pixel_size(reference.pixel_size, max_side)
        return Geometry(1, None, None, pixel_width=width, pixel_height=height, unit=reference.unit)

    def _radii(self, image: int, step: float, points: np.ndarray) -> np.ndarray:
        """Beyond the reference, a point's true place is where the images around it show it."""
        own = self.transforms[image]
        radii, there = own.uncertainty(points), own(points)
        low, high = _box(self.outlines[self.reference])
        is_beyond = ((there < low) | (there > high)).any(axis=1)
        if self.eye is not None:
            frame = self.eye.frames[self.reference]
            is_beyond = ~frame.contains(frame.from_image(there))
        most = _RADIUS_IN_RESIDUALS * self._largest_residuals.get(image, np.inf)
        return np.where(is_beyond, np.minimum(radii, most), radii) / step

    @cached_property
    def _largest_residuals(self) -> dict[int, float]:
        largest: dict[int, float] = defaultdict(float)
        for first, second, residual in self.overlaps:
            for k in (first, second) if np.isfinite(residual) else ():
                largest[k] = max(largest[k], residual)
        return {k: residual for k, residual in largest.items() if k not in self.inexact}

    @cached_property
    def _in_plane(self) -> np.ndarray:
        """The corners of all the fields' outlines, in the reference's pixels."""
        return np.vstack([self.transforms[k](rim) for k, rim in self.outlines.items()])

    @cached_property
    def _bounds(self) -> np.ndarray:
        points = self._in_plane if self._project is None else self._project(self._in_plane)
        return np.array([np.floor(points.min(axis=0)), np.ceil(points.max(axis=0))])

    @cached_property
    def _project(self) -> PointMap | None:
        """The map from the reference's plane to the canvas; None if the plane itself will do."""
        own_size = np.ptp(self.outlines[self.reference], axis=0)
        if self.eye is None or (np.ptp(self._in_plane, axis=0) < _WIDE * own_size).all():
            return None
        centres = np.vstack([self.transforms[k](self.eye.centre(k)) for k in self.transforms])
        project = _equal_area_map(self.eye, self.reference, centres)
        areas = [np.linalg.det(_derivative(project, centre)) for centre in centres]
        return project if max(areas) > _UNEQUAL_AREAS * min(areas) else None


def _equal_area_map(eye: ModelEye, reference: int, centres: np.ndarray) -> PointMap:
    middle = eye.to_sphere(reference, centres).mean(axis=0)
    to_pole = Rotation.align_vectors([[0, 0, 1]], [middle / np.linalg.norm(middle)])[0]

    def lambert(points: np.ndarray) -> np.ndarray:
        directions = to_pole.apply(eye.to_sphere(reference, points))
        return directions[:, :2] * np.sqrt(2 / (1 + directions[:, 2:]))

    anchor = eye.centre(reference)
    derivative = _derivative(lambert, anchor[0])
    back = polar(derivative)[0] / np.sqrt(abs(np.linalg.det(derivative)))
    return lambda points: anchor + (lambert(points) - lambert(anchor)) @ back


def _derivative(function: PointMap, point: np.ndarray) -> np.ndarray:
    values = evaluate_on_lattice(function, point[1] + np.arange(2), point[0] + np.arange(2))
    return np.column_stack([values[0, 1] - values[0, 0], values[1, 0] - values[0, 0]])


def _box(outline: np.ndarray, margin: float = 0) -> tuple[np.ndarray, np.ndarray]:
    spare = margin * np.ptp(outline, axis=0)
    return outline.min(axis=0) - spare, outline.max(axis=0) + spare
