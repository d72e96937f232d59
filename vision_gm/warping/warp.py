"""`Warp`: a transform in one direction, applied to points, outlines and images.

Every command, the napari plugin and `ThinPlateSpline.warp` go through this class, so that labels,
gaps, calibration and unreliable places are treated alike everywhere. A `Warp` is made by
`ThinPlateSpline.as_warp`, and leads from its *source* image to its *target* image.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.checks import as_choice
from vision_gm.datatypes.images import (
    FileGeometry,
    ImageCalibration,
    StoredImage,
    to_file_orientation,
)
from vision_gm.errors import InputError
from vision_gm.lattice import lattice_points
from vision_gm.warping.label_masks import LabelLosses, restore_objects
from vision_gm.warping.no_data import find_gaps
from vision_gm.warping.resample import (
    INTERPOLATIONS,
    PointMap,
    nearest_sources,
    resample,
    source_map,
    take_pixels,
)

# A point is unreliable if its uncertainty exceeds this fraction of the target image's width.
_MAX_RADIUS = 0.01
_EDGE_TOLERANCE = 0.1  # A warped outline's straight edges may miss the true curves by this many px.
_MAX_EDGE_HALVINGS = 7
_RELIABILITY_SAMPLES = 160  # Reliability is assessed at this many points along a mask's long side.
_SAME_SCALE = 0.01  # A magnification this close to 1 leaves the stated pixel size as it is.


class ImageGrid(NamedTuple):
    """What a transform knows about the pixel grid of one of its two images."""

    role: str  # "fixed" or "moving"
    shape: tuple[int, int] | None
    file: FileGeometry | None
    upright: bool | None  # whether its EXIF rotation was applied first; None if that is unknown


class MappedPoints(NamedTuple):
    """Points in the target image, each with its uncertainty and whether it can be trusted."""

    points: np.ndarray
    radii: np.ndarray  # the radius in px that holds each true position 95% of the time, or NaN
    reliable: np.ndarray


@dataclass(frozen=True, eq=False)
class Warp:
    """A transform from a source image to a target image, with the rules for applying it."""

    forward: PointMap  # the map from source points to target points
    backward: PointMap
    # Given source points and their targets, this returns their radii and which lie in folds.
    assess: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
    source: ImageGrid
    target: ImageGrid
    magnification: np.ndarray  # the typical width and height of a source pixel, in target pixels
    has_radii: bool  # whether the transform knows its uncertainty
    # These caches serve the further pages of a stack. Their keys are (source shape, target shape).
    _nearest_cache: dict[tuple, np.ndarray] = field(default_factory=dict, init=False)
    _lost_cache: dict[tuple, tuple[np.ndarray, np.ndarray]] = field(
        default_factory=dict, init=False
    )

    def map_points(self, points: np.ndarray) -> MappedPoints:
        """Map (n, 2) source points to the target image, and assess how reliable each is.

        A row of NaN stays NaN, and counts as reliable. A point that cannot be mapped does not. Nor
        does one in a fold, or one whose uncertainty is too large for the target's width.
        """
        given = np.isfinite(points).all(axis=1)
        targets = np.full(points.shape, np.nan)
        targets[given] = self.forward(points[given])
        found = np.isfinite(targets).all(axis=1)
        radii = np.full(len(points), np.nan)
        radii[found], folded = self.assess(points[found], targets[found])
        limit = _MAX_RADIUS * self.target.shape[1] if self.target.shape else np.inf
        reliable = ~given
        reliable[found] = ~(folded | (radii[found] > limit))
        return MappedPoints(targets, radii, reliable)

    def subdivide_path(self, vertices: np.ndarray) -> np.ndarray:
        """Insert vertices into a path until each edge stays nearly straight under the warp.

        Both the (n, 2) `vertices` and the result lie in the source image. An edge is halved only a
        limited number of times.
        """
        for _ in range(_MAX_EDGE_HALVINGS):
            ends = self.forward(vertices)
            # Each edge is probed at its thirds, since an edge that bends as an S is right midway.
            deviations = []
            for fraction in (1 / 3, 2 / 3):
                on_curve = self.forward(vertices[:-1] + fraction * np.diff(vertices, axis=0))
                on_chord = ends[:-1] + fraction * np.diff(ends, axis=0)
                deviations.append(on_curve - on_chord)
            errors = np.linalg.norm(deviations, axis=2).max(axis=0)
            bent = np.flatnonzero(errors > 0.8 * _EDGE_TOLERANCE)
            if not len(bent):
                break
            midpoints = (vertices[bent] + vertices[bent + 1]) / 2
            vertices = np.insert(vertices, bent + 1, midpoints, axis=0)
        return vertices

    def orient_to_source(self, image: StoredImage, name: str) -> StoredImage:
        """Return an image in the orientation of the source: upright, or as its file stores it.

        Raises `InputError`, which calls the image `name`, if its size is not the source's or if the
        right orientation cannot be told.
        """
        source = self.source
        orientation = image.geometry.orientation if image.geometry else 1
        if orientation != 1 and not source.upright:
            stored = replace(image, pixels=to_file_orientation(image.pixels, orientation))
            if source.upright is None and stored.pixels.shape == image.pixels.shape:
                raise InputError(
                    f"{name} has an EXIF rotation, and the transform was made from arrays, which "
                    "may or may not have had it; register the files themselves, or warp an array"
                )
            if source.upright is False or stored.pixels.shape[:2] == source.shape:
                image = stored
        if source.shape not in (None, image.pixels.shape[:2]):
            raise InputError(
                f"{name} has height and width {image.pixels.shape[:2]}, but the transform is for a "
                f"{source.role} image of {source.shape}"
            )
        return image

    def image(
        self,
        image: StoredImage,
        *,
        interpolation: str = "auto",
        fill: float | None = None,
        labels: Sequence[bool] | None = None,
        hidden: np.ndarray | None = None,
        losses: LabelLosses | None = None,
    ) -> StoredImage:
        """Resample an image from the source's grid onto the target's. No lookup table is applied.

        `labels` says which of the image's channels are label masks, where a colour image counts as
        one channel; by default each is judged by its values. `hidden` marks further pixels that
        hold no data. The pixels of a mask that land outside the target, or where the warp is not
        reliable, are counted in `losses`. The result has the pixel size of its new grid. `fill` is
        for pixels that the image does not reach, and may widen the dtype.
        """
        as_choice(interpolation, "interpolation", ("auto", *INTERPOLATIONS))
        if not (fill is None or isinstance(fill, Real)):
            raise InputError(f"fill must be a number, not {fill!r}")
        if labels is None:
            labels = [layer.is_mask for layer in image.layers()]
        if image.palette is not None and (labels[0] or not image.has_smooth_palette):
            # A value between two indices of such a palette would mean nothing.
            if labels[0] or image.lookup:
                interpolation = "nearest"
            elif interpolation != "nearest":  # A photograph is interpolated in its colours.
                image = image.as_displayed()
        shape = self.target.shape or (image.pixels.shape[0], image.pixels.shape[1])
        warped = []
        for layer, is_mask in zip(image.layers(), labels, strict=True):
            if layer.pixels.dtype == bool or (is_mask and interpolation in ("auto", "nearest")):
                mask_fill = layer.no_data if fill is None else fill
                warped.append(self._warp_mask(layer.pixels, shape, mask_fill, losses))
            else:
                method = "linear" if interpolation == "auto" else interpolation
                gaps, _, default_fill = find_gaps(layer.pixels, layer.no_data, is_mask=is_mask)
                if hidden is not None:
                    gaps = hidden if gaps is None else gaps | hidden
                values, layer_fill = _widen_for_fill(layer.pixels, fill, default_fill)
                warped.append(resample(values, self.backward, shape, method, layer_fill, gaps))
        pixels = warped[0] if len(warped) == 1 else np.dstack(warped)
        return replace(
            image,
            pixels=pixels.reshape(*shape, *image.pixels.shape[2:]),
            palette=image.palette if pixels.dtype == image.pixels.dtype else None,
            calibration=self._warped_calibration(image.calibration or ImageCalibration()),
            geometry=None,
        )

    def _warp_mask(
        self,
        pixels: np.ndarray,
        shape: tuple[int, int],
        fill: float | None,
        losses: LabelLosses | None,
    ) -> np.ndarray:
        """Warp a label mask onto an image of `shape` by the nearest pixel, keeping small objects.

        What falls outside, or where the warp is not reliable, is counted in `losses` if given.
        Pixels that the mask does not reach get `fill`, which may widen the dtype.
        """
        shapes = pixels.shape[:2], shape
        if shapes not in self._nearest_cache:
            self._nearest_cache[shapes] = nearest_sources(self.backward, *shapes)
        if losses is not None:
            if shapes not in self._lost_cache:
                self._lost_cache[shapes] = self._lost_pixels(*shapes)
            losses.add(pixels, *self._lost_cache[shapes])
        sources = restore_objects(pixels, self._nearest_cache[shapes], self.forward)
        pixels, fill = _widen_for_fill(pixels, fill, default=0)
        return take_pixels(pixels, sources, fill)

    def _lost_pixels(
        self, source_shape: tuple[int, ...], target_shape: tuple[int, int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return two masks: the source pixels that land outside the target, and unreliable ones.

        Reliability is judged for small blocks of pixels, and not for each pixel.
        """
        height, width = source_shape
        targets = source_map(self.forward, (height, width))
        far_corner = target_shape[1] - 0.5, target_shape[0] - 0.5
        outside = cv2.inRange(targets, (-0.5, -0.5), far_corner) == 0

        # Reliability is assessed only at the centre of each square block of pixels.
        step = math.ceil(max(source_shape) / _RELIABILITY_SAMPLES)
        ys = np.minimum(np.arange(0, height, step) + step // 2, height - 1)
        xs = np.minimum(np.arange(0, width, step) + step // 2, width - 1)
        centres = self.map_points(lattice_points(xs, ys).astype(float))
        blocks = ~centres.reliable.reshape(len(ys), len(xs))
        unreliable = blocks.repeat(step, axis=0).repeat(step, axis=1)[:height, :width]
        return outside, unreliable

    def _warped_calibration(self, calibration: ImageCalibration) -> ImageCalibration:
        """Return an image's calibration with the pixel size that it has after the warp.

        That is the size in the target's file, or else the image's own over the magnification. It
        stays as it is if the target's is unknown, and the image has none or is hardly magnified.
        """
        file = self.target.file
        if file and file.pixel_size:
            return calibration.with_pixel_size(file.pixel_size, file.unit)
        if not calibration.has_pixel_size or np.abs(self.magnification - 1).max() < _SAME_SCALE:
            return calibration
        width, height = np.divide(calibration.pixel_size or 1, self.magnification).tolist()
        return calibration.with_pixel_size((width, height), calibration.unit)


def _widen_for_fill(
    pixels: np.ndarray, fill: float | None, default: float
) -> tuple[np.ndarray, float]:
    """Return the pixels in a dtype that can hold the fill value, and that value.

    A `fill` of None means NaN for floats, and `default` for other dtypes.
    """
    if pixels.dtype.kind == "f":
        return pixels, np.nan if fill is None else fill
    if fill is None:
        fill = default
    if pixels.dtype == bool:
        lowest, highest = 0, 1
    else:
        lowest, highest = np.iinfo(pixels.dtype).min, np.iinfo(pixels.dtype).max
    is_whole = float(fill).is_integer()
    if is_whole and lowest <= fill <= highest:
        return pixels, fill
    fill_dtype = np.min_scalar_type(int(fill)) if is_whole else np.float32
    return pixels.astype(np.promote_types(pixels.dtype, fill_dtype)), fill
