"""`Warp`: a transform in one direction, applied to points, outlines and images.

Every command, the napari plugin and `ThinPlateSpline.warp` go through this class, so that labels,
gaps, calibration and unreliable places are treated alike everywhere.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.checks import as_choice
from vision_gm.datatypes.images import Geometry, ImageCalibration, StoredImage, to_file_orientation
from vision_gm.errors import InputError
from vision_gm.warping.labels import Losses, restore_objects
from vision_gm.warping.no_data import find_gaps
from vision_gm.warping.resample import (
    INTERPOLATIONS,
    PointMap,
    nearest_sources,
    resample,
    source_map,
    taken_from,
)

_LARGEST_RADIUS = 0.01  # of the target image's width, beyond which a point is not reliable
_EDGE_TOLERANCE = 0.1  # px, by which the straight edges of a warped outline may miss the bent ones
_MOST_HALVINGS = 7  # of such an edge
_JUDGED_SIDE = 160  # points along a mask's longer side, at which the reliability is found
_SAME_SCALE = 0.01  # by which the magnification may differ from 1, and a pixel keep its size


class Side(NamedTuple):
    """What a transform knows of one of its two images."""

    role: str  # "fixed" or "moving"
    shape: tuple[int, int] | None
    file: Geometry | None
    upright: bool | None  # whether it was turned by its EXIF tag first; None if that is unknown


class Moved(NamedTuple):
    points: np.ndarray
    radii: np.ndarray  # that hold the true places 95% of the time; NaN if they are not known
    reliable: np.ndarray


@dataclass(frozen=True, eq=False)
class Warp:
    forward: PointMap  # from the source image to the target
    backward: PointMap
    # From points and their targets to their radii, and to whether they lie in a fold
    judge: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
    source: Side
    target: Side
    stretch: np.ndarray  # the usual length, in target pixels, of a source pixel's width and height
    has_radii: bool

    def points(self, points: np.ndarray) -> Moved:
        """Map (n, 2) points. A row of NaN stays so, and counts as reliable."""
        given = np.isfinite(points).all(axis=1)
        moved = Moved(np.full(points.shape, np.nan), np.full(len(points), np.nan), ~given)
        moved.points[given] = self.forward(points[given])
        found = np.isfinite(moved.points).all(axis=1)
        moved.radii[found], folded = self.judge(points[found], moved.points[found])
        limit = _LARGEST_RADIUS * self.target.shape[1] if self.target.shape else np.inf
        moved.reliable[found] = ~(folded | (moved.radii[found] > limit))
        return moved

    def subdivided(self, vertices: np.ndarray) -> np.ndarray:
        """Return a path's vertices, with as many more between them as its bent edges need."""
        for _ in range(_MOST_HALVINGS):
            ends = self.forward(vertices)
            # A third and two thirds along, since an edge that bends as an S is straight midway.
            misses = [
                self.forward(vertices[:-1] + share * np.diff(vertices, axis=0))
                - (ends[:-1] + share * np.diff(ends, axis=0))
                for share in (1 / 3, 2 / 3)
            ]
            bent = np.flatnonzero(
                np.linalg.norm(misses, axis=2).max(axis=0) > 0.8 * _EDGE_TOLERANCE
            )
            if not len(bent):
                break
            vertices = np.insert(vertices, bent + 1, (vertices[bent] + vertices[bent + 1]) / 2, 0)
        return vertices

    def on_source_grid(self, image: StoredImage, name: str) -> StoredImage:
        """Return the image, with or without its EXIF turn as the source's was, or refuse it."""
        side, orientation = self.source, image.geometry.orientation if image.geometry else 1
        if orientation != 1 and not side.upright:
            stored = replace(image, pixels=to_file_orientation(image.pixels, orientation))
            if side.upright is None and stored.pixels.shape == image.pixels.shape:
                raise InputError(
                    f"{name} has an EXIF turn, and the transform was made from arrays, which may "
                    "or may not have had it; register the files themselves, or warp an array"
                )
            if side.upright is False or stored.pixels.shape[:2] == side.shape:
                image = stored
        if side.shape not in (None, image.pixels.shape[:2]):
            raise InputError(
                f"{name} has height and width {image.pixels.shape[:2]}, but the transform is for a "
                f"{side.role} image of {side.shape}"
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
        losses: Losses | None = None,
    ) -> StoredImage:
        """Resample an image that lies on the source's grid. No lookup table is applied.

        `labels` says which of its `layers` are masks, where a whole stack has decided that.
        `hidden` marks further pixels that hold no data. What masks lose is added to `losses`.
        """
        as_choice(interpolation, "interpolation", ("auto", *INTERPOLATIONS))
        if not (fill is None or isinstance(fill, Real)):
            raise InputError(f"fill must be a number, not {fill!r}")
        if labels is None:
            labels = [layer.is_mask for layer in image.layers()]
        if image.palette is not None and (labels[0] or not image.has_smooth_palette):
            if labels[0] or image.lookup:
                interpolation = "nearest"
            elif interpolation != "nearest":  # The indices of a photograph's colours mean nothing.
                image = StoredImage(image.picture())
        shape = self.target.shape or (image.pixels.shape[0], image.pixels.shape[1])
        warped = []
        for layer, is_mask in zip(image.layers(), labels, strict=True):
            if layer.pixels.dtype == bool or (is_mask and interpolation in ("auto", "nearest")):
                own_fill = layer.no_data if fill is None else fill
                warped.append(self._labels(layer.pixels, shape, own_fill, losses))
            else:
                method = "linear" if interpolation == "auto" else interpolation
                gaps, _, usual = find_gaps(layer.pixels, layer.no_data, is_mask=is_mask)
                if hidden is not None:
                    gaps = hidden if gaps is None else gaps | hidden
                values, outside = _with_fill(layer.pixels, fill, usual)
                warped.append(resample(values, self.backward, shape, method, outside, gaps))
        pixels = warped[0] if len(warped) == 1 else np.dstack(warped)
        return replace(
            image,
            pixels=pixels.reshape(*shape, *image.pixels.shape[2:]),
            palette=image.palette if pixels.dtype == image.pixels.dtype else None,
            calibration=self._calibration(image.calibration or ImageCalibration()),
            geometry=None,
        )

    def _labels(
        self, pixels: np.ndarray, shape: tuple[int, int], fill: float | None, losses: Losses | None
    ) -> np.ndarray:
        key = pixels.shape[:2], shape
        if key not in self._sources:
            self._sources[key] = nearest_sources(self.backward, *key)
        if losses is not None:
            losses.add(pixels, *self._lost_places(*key))
        sources = restore_objects(pixels, self._sources[key], self.forward)
        pixels, fill = _with_fill(pixels, fill, usual=0)
        return taken_from(pixels, sources, fill)

    def _lost_places(self, own: tuple[int, ...], shape: tuple[int, int]) -> list[np.ndarray]:
        """Return which source pixels land outside the target, and which are not reliable."""
        if (own, shape) not in self._losses:
            targets = source_map(self.forward, (own[0], own[1]))
            outside = cv2.inRange(targets, (-0.5, -0.5), (shape[1] - 0.5, shape[0] - 0.5)) == 0
            step = -(-max(own) // _JUDGED_SIDE)
            ys, xs = (np.minimum(np.arange(0, side, step) + step // 2, side - 1) for side in own)
            lattice = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2).astype(float)
            coarse = ~self.points(lattice).reliable.reshape(len(ys), len(xs))
            unreliable = coarse.repeat(step, 0).repeat(step, 1)[: own[0], : own[1]]
            self._losses[own, shape] = [outside, unreliable]
        return self._losses[own, shape]

    @cached_property
    def _sources(self) -> dict[tuple, np.ndarray]:
        """This and the next are kept by the two shapes, for the further pages of a stack."""
        return {}

    @cached_property
    def _losses(self) -> dict[tuple, list[np.ndarray]]:
        return {}

    def _calibration(self, own: ImageCalibration) -> ImageCalibration:
        """The target's pixel size, or else the image's own as the transform changes it."""
        if (file := self.target.file) and file.pixel_size:
            return own.with_pixel_size(file.pixel_size, file.unit)
        if not own.has_pixel_size or np.abs(self.stretch - 1).max() < _SAME_SCALE:
            return own
        width, height = np.divide(own.pixel_size or 1, self.stretch).tolist()
        return own.with_pixel_size((width, height), own.unit)


def _with_fill(pixels: np.ndarray, fill: float | None, usual: float) -> tuple[np.ndarray, float]:
    """Return the pixels in a type that can hold the fill, which for floats is NaN by default."""
    if pixels.dtype.kind == "f":
        return pixels, np.nan if fill is None else fill
    fill = usual if fill is None else fill
    is_whole = float(fill).is_integer()
    limits = (
        (0, 1) if pixels.dtype == bool else (np.iinfo(pixels.dtype).min, np.iinfo(pixels.dtype).max)
    )
    if is_whole and limits[0] <= fill <= limits[1]:
        return pixels, fill
    wider = np.min_scalar_type(int(fill)) if is_whole else np.float32
    return pixels.astype(np.promote_types(pixels.dtype, wider)), fill
