"""A placed image, and its pixels on the reference's grid or on any other."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from vision_gm.contours.intensity import resize
from vision_gm.datatypes.images import StoredImage
from vision_gm.series.rims import Rim
from vision_gm.warping.no_data import find_image_gaps
from vision_gm.warping.resample import resample
from vision_gm.warping.spline import ThinPlateSpline


class View(NamedTuple):
    """An image that is to be drawn into the mosaic."""

    pixels: np.ndarray
    is_mask: bool
    gaps: np.ndarray | None  # the pixels that hold no data


@dataclass(frozen=True, eq=False)
class Tile:
    outline: np.ndarray  # of its field of view, in its own pixels
    transform: ThinPlateSpline

    @cached_property
    def rim(self) -> Rim:
        return Rim(self.outline)

    def bounds(self) -> np.ndarray:
        """The lowest and highest (x, y) of its field of view, on the canvas."""
        points = self.transform(self.outline)
        return np.array([np.floor(points.min(axis=0)), np.ceil(points.max(axis=0))])

    def render(
        self, view: View, origin: np.ndarray, step: float, shape: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Values, and the distance from its rim, on the canvas whose pixel p is origin + step p.

        The distance is 0 where the image holds no data.
        """
        pixels, is_mask, gaps = view

        def source(points: np.ndarray) -> np.ndarray:
            return self.transform.inverse(origin + step * points)

        size = np.array(pixels.shape[1::-1])
        magnification = np.sqrt(abs(np.linalg.det(self.transform.jacobian(self.transform.centre))))
        if step > 1.5 * magnification and not is_mask and gaps is None:
            smaller = (size * magnification / step).astype(int)
            channels = np.moveaxis(np.atleast_3d(pixels), 2, 0)  # OpenCV averages four at most.
            pixels = np.dstack([resize(channel, *smaller) for channel in channels])
        zoom = np.array(pixels.shape[1::-1]) / size
        method = "nearest" if is_mask else "linear"
        colours = resample(pixels, lambda p: (source(p) + 0.5) * zoom - 0.5, shape, method, 0, gaps)
        depths = resample(self.rim.depths, lambda p: self.rim.place(source(p)), shape).clip(0)
        if gaps is not None:
            empty = resample(gaps, source, shape)
            colours[empty] = depths[empty] = 0
        return np.atleast_3d(colours if is_mask else colours.astype(np.float32)), depths

    def aligned(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Floats on the reference's grid, NaN beyond the image; and its field of view there."""
        shape = self.transform.fixed_shape
        assert shape is not None
        corners = cv2.convexHull(np.rint(self.transform(self.outline)).astype(np.int32))
        field = cv2.fillConvexPoly(np.zeros(shape, np.uint8), corners, 1).view(bool)
        image = StoredImage(pixels, colour=pixels.shape[2:] in ((), (3,)))
        labels = [layer.is_mask for layer in image.layers()]
        method = "nearest" if all(labels) else "cubic"
        warp = self.transform.as_warp()
        return warp.image(image, interpolation=method, fill=np.nan, labels=labels).pixels, field


def with_channels(pixels: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Grey or colour, as `like` is."""
    if pixels.shape[2:] == like.shape[2:]:
        return pixels
    colour = np.atleast_3d(pixels)[..., :3]
    if like.ndim == 2:
        return np.ascontiguousarray(colour[..., colour.shape[2] // 2])
    colour = np.broadcast_to(colour, (*colour.shape[:2], 3))
    return np.dstack(
        [colour, *[np.full(colour.shape[:2], like[..., 3:].max(initial=0))] * (like.shape[2] - 3)]
    )


class Mean:
    """Of aligned images. Where any shows retina, the surrounds of the others do not count."""

    def __init__(self, like: StoredImage) -> None:
        """`like` is one of the images, which shows what value marks a gap in them, if any does."""
        self.gaps = find_image_gaps(like)
        self._sums: np.ndarray | None = None  # within and outside the fields; values, then counts

    def add(self, values: np.ndarray, field: np.ndarray) -> None:
        if self._sums is None:
            self._sums = np.zeros((2, 2, *values.shape))
        reached, field = ~np.isnan(values), field.reshape(field.shape + (1,) * (values.ndim - 2))
        for mark in self.gaps.marks:
            reached &= values != mark
        for (total, count), where in zip(self._sums, (reached & field, reached), strict=True):
            np.add(total, values, out=total, where=where)
            count += where

    def result(self) -> np.ndarray:
        assert self._sums is not None
        total, count = np.where(self._sums[0, 1] > 0, *self._sums)
        return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
