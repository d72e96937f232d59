"""The canvas of a series' mosaic (its blended picture), and each image's transform onto it.

A narrow series is drawn in the reference's own plane. Far from the reference that plane magnifies
the retina, so a wide montage is drawn in Lambert's azimuthal equal-area projection of the model
eye, around the middle of all the fields. The middle of the reference keeps its coordinates, its
orientation and its scale. `Series` holds a `MontageLayout`, and `montage_blending.py` draws on it.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from vision_gm.datatypes.images import FileGeometry
from vision_gm.lattice import lattice_points
from vision_gm.series.chained_uncertainty import RADIUS_LATTICE
from vision_gm.series.overlap_check import Overlap
from vision_gm.series.spherical_eye_model import ModelEye
from vision_gm.warping.reliability import RadiusMap
from vision_gm.warping.resample import PointMap
from vision_gm.warping.spline import ThinPlateSpline, fit_spline

MOSAIC_SIDE = 8000  # px; by default a larger mosaic is reduced to this long side

# The sphere is projected only if the montage is so many times the reference's width or height, and
# the reference's plane would make areas at the fields' middles differ by more than this ratio.
_WIDE_MONTAGE = 1.25
_MAX_AREA_RATIO = 1.15
_CONTROLS_PER_SIDE = 15  # the control points along each side of a spline onto a projected canvas
_RADIUS_PER_RESIDUAL = 3.6  # a round Gaussian's 95% radius, over its median error along one axis


@dataclass(frozen=True, eq=False)
class MontageLayout:
    """The placed images of a series, and the canvas on which their mosaic is drawn.

    The methods take `max_side`, the limit in pixels of the mosaic's longer side.
    """

    outlines: dict[int, np.ndarray]  # each image's field of view, in its own pixels
    transforms: dict[int, ThinPlateSpline]  # the map from each image to the reference
    reference: int
    eye: ModelEye | None
    overlaps: list[Overlap]
    poorly_linked: set[int]  # the images whose few residuals say little about the rest of them

    @property
    def projection(self) -> str:
        """The name of the mosaic's projection: "reference" or "azimuthal equal-area".

        The first is the reference image's own plane, and the second is used for a wide montage.
        """
        return "reference" if self._to_canvas is None else "azimuthal equal-area"

    @property
    def origin(self) -> np.ndarray:
        """The (x, y) of the canvas's top-left pixel, in the reference's pixels as projected."""
        top_left, _ = self._bounds
        return top_left

    def step(self, max_side: int) -> float:
        """Return the side of a mosaic pixel in reference pixels: 1, or more to fit `max_side`."""
        return max(float((np.ptp(self._bounds, axis=0) + 1).max()) / max_side, 1.0)

    def shape(self, max_side: int) -> tuple[int, int]:
        """Return the mosaic's (height, width), neither of which exceeds `max_side`."""
        width, height = np.ceil((np.ptp(self._bounds, axis=0) + 1) / self.step(max_side) - 1e-6)
        return int(height), int(width)

    def pixel_size(self, reference_size: tuple[float, float], max_side: int) -> tuple[float, float]:
        """Return the physical (width, height) of a mosaic pixel, given that of a reference pixel.

        It grows if the mosaic is reduced to fit `max_side`. A wide montage, which is drawn in an
        equal-area projection, has square pixels.
        """
        width, height = reference_size
        if self._to_canvas is not None:
            width = height = float(np.sqrt(np.prod(reference_size)))
        return width * self.step(max_side), height * self.step(max_side)

    def description(self, max_side: int) -> dict[str, Any]:
        """Return the canvas's projection, size, origin and step, as series.json stores them."""
        height, width = self.shape(max_side)
        return {
            "projection": self.projection,
            "width": width,
            "height": height,
            "origin": self.origin.tolist(),
            "step": self.step(max_side),
        }

    def transform_to_mosaic(self, image: int, max_side: int) -> ThinPlateSpline:
        """Return the transform from the pixels of a placed image to those of the mosaic.

        `image` is the image's number, and `max_side` limits the mosaic's longer side. The transform
        carries its uncertainty, and the mosaic's size and pixel size.
        """
        to_reference = self.transforms[image]
        assert to_reference.moving_shape is not None
        spline = to_reference
        if self._to_canvas is not None:
            low, high = _bounding_box(self.outlines[image], margin=0.05)
            xs, ys = np.linspace(low, high, _CONTROLS_PER_SIDE).T
            controls = lattice_points(xs, ys)
            spline = fit_spline(controls, self._to_canvas(to_reference(controls)))
        step = self.step(max_side)
        shift = np.vstack([self.origin, np.zeros((2, 2))])
        radii = partial(self._uncertainty, image, step)
        return replace(
            to_reference,
            centre=spline.centre,
            scale=spline.scale,
            controls=spline.controls,
            weights=spline.weights / step,
            affine=(spline.affine - shift) / step,
            fixed_shape=self.shape(max_side),
            fixed_file=self._mosaic_geometry(to_reference.fixed_file, max_side),
            radius_map=RadiusMap.over(to_reference.moving_shape, radii, RADIUS_LATTICE),
        )

    def _mosaic_geometry(
        self, reference: FileGeometry | None, max_side: int
    ) -> FileGeometry | None:
        """Return the mosaic's file geometry, or None if the reference has no file geometry.

        The pixel size follows from the reference's. Its EXIF rotation and origin are dropped.
        """
        if reference is None:
            return None
        if reference.pixel_size is None:
            return FileGeometry(1, None, None)
        width, height = self.pixel_size(reference.pixel_size, max_side)
        return FileGeometry(
            1, None, None, pixel_width=width, pixel_height=height, unit=reference.unit
        )

    def _uncertainty(self, image: int, step: float, points: np.ndarray) -> np.ndarray:
        """Return the 95% error radius at an image's points, in mosaic pixels of side `step`.

        Beyond the reference, a point's true place is where the images around it show it. There the
        radius is therefore limited by the image's largest residual (distance between vessels) in
        its overlaps, unless it has no exact pairwise registration.
        """
        transform = self.transforms[image]
        radii = transform.uncertainty(points)
        in_reference = transform(points)
        if self.eye is None:
            low, high = _bounding_box(self.outlines[self.reference])
            is_beyond = ((in_reference < low) | (in_reference > high)).any(axis=1)
        else:
            frame = self.eye.frames[self.reference]
            is_beyond = ~frame.contains(frame.from_image(in_reference))
        limit = _RADIUS_PER_RESIDUAL * self._largest_residuals.get(image, np.inf)
        return np.where(is_beyond, np.minimum(radii, limit), radii) / step

    @cached_property
    def _largest_residuals(self) -> dict[int, float]:
        """The largest residual in px among each image's overlaps, unless it is poorly linked.

        The result is keyed by image number. A residual is the typical distance between two images'
        vessels, and a poorly linked image is one without an exact pairwise registration.
        """
        largest: dict[int, float] = defaultdict(float)
        for first, second, residual in self.overlaps:
            if np.isfinite(residual):
                for k in (first, second):
                    largest[k] = max(largest[k], residual)
        return {k: residual for k, residual in largest.items() if k not in self.poorly_linked}

    @cached_property
    def _outline_points(self) -> np.ndarray:
        """The (n, 2) vertices of all the fields' outlines, in the reference's pixels."""
        return np.vstack([self.transforms[k](outline) for k, outline in self.outlines.items()])

    @cached_property
    def _bounds(self) -> np.ndarray:
        """The lowest and the highest whole (x, y) that the fields reach, after any projection."""
        points = self._outline_points
        if self._to_canvas is not None:
            points = self._to_canvas(points)
        return np.array([np.floor(points.min(axis=0)), np.ceil(points.max(axis=0))])

    @cached_property
    def _to_canvas(self) -> PointMap | None:
        """The map from reference pixels to an equal-area projection; None if none is needed.

        It is needed only if a spherical eye was fitted, the montage is much wider than the
        reference, and the reference's plane would noticeably distort areas.
        """
        if self.eye is None:
            return None
        reference_size = np.ptp(self.outlines[self.reference], axis=0)
        if (np.ptp(self._outline_points, axis=0) < _WIDE_MONTAGE * reference_size).all():
            return None
        centres = np.vstack([self.transforms[k](self.eye.centre(k)) for k in self.transforms])
        project = _equal_area_map(self.eye, self.reference, centres)
        areas = [np.linalg.det(_jacobian_at(project, centre)) for centre in centres]
        return project if max(areas) > _MAX_AREA_RATIO * min(areas) else None


def _equal_area_map(eye: ModelEye, reference: int, centres: np.ndarray) -> PointMap:
    """Return the map from the reference's pixels to Lambert's equal-area projection of the eye.

    The projection's pole is the mean of `centres`, the fields' middles in the reference's pixels.
    The map keeps the position, orientation and scale at the middle of the reference.
    """
    middle = eye.to_sphere(reference, centres).mean(axis=0)
    to_pole, _ = Rotation.align_vectors([[0, 0, 1]], [middle / np.linalg.norm(middle)])

    def lambert(points: np.ndarray) -> np.ndarray:
        """Project (n, 2) reference pixels to the equal-area plane of the unit sphere."""
        directions = to_pole.apply(eye.to_sphere(reference, points))
        return directions[:, :2] * np.sqrt(2 / (1 + directions[:, 2:]))

    anchor = eye.centre(reference)
    jacobian = _jacobian_at(lambert, anchor[0])
    rotation, _ = polar(jacobian)
    to_pixels = rotation / np.sqrt(abs(np.linalg.det(jacobian)))
    return lambda points: anchor + (lambert(points) - lambert(anchor)) @ to_pixels


def _jacobian_at(function: PointMap, point: np.ndarray) -> np.ndarray:
    """Return the 2 x 2 derivative of a point map at one (x, y), by differences of one pixel."""
    x, y = point
    here, right, below, _ = function(lattice_points(x + np.arange(2), y + np.arange(2)))
    return np.column_stack([right - here, below - here])


def _bounding_box(outline: np.ndarray, margin: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return an outline's lowest and highest (x, y), widened by `margin` times its size."""
    spare = margin * np.ptp(outline, axis=0)
    return outline.min(axis=0) - spare, outline.max(axis=0) + spare
