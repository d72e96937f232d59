"""One picture from several aligned views, with their exposures matched and their seams blended."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from vision_gm.contours.intensity import displayable, resize
from vision_gm.contours.retina.field_of_view import convex_outline
from vision_gm.contours.retina.frame import Frame
from vision_gm.io.images.read import ImageLike, as_image
from vision_gm.warping.resample import resample
from vision_gm.warping.spline import ThinPlateSpline

_GAIN_SIDE = 200  # px; the size at which exposures are compared
_FEATHER_POWER = 3  # of the distance from a view's rim, where it is darkest and least sharp


@dataclass(frozen=True, eq=False)
class Tile:
    image: ImageLike
    frame: Frame
    transform: ThinPlateSpline

    def bounds(self) -> np.ndarray:
        """The lowest and highest (x, y) of its field of view, in the reference's pixels."""
        points = self.transform(self.frame.to_image(convex_outline(self.frame.inside)))
        return np.array([np.floor(points.min(axis=0)), np.ceil(points.max(axis=0))])

    def render(
        self, pixels: np.ndarray, origin: np.ndarray, step: float, shape: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Colours and weights on the canvas whose pixel p is ``origin + step * p``."""

        def source(points: np.ndarray) -> np.ndarray:
            return self.transform.inverse(origin + step * points)

        size = np.array(pixels.shape[1::-1])
        magnification = np.sqrt(abs(np.linalg.det(self.transform.jacobian(self.transform.centre))))
        if step > 1.5 * magnification:
            pixels = resize(pixels, *(size * magnification / step).astype(int))
        zoom = np.array(pixels.shape[1::-1]) / size
        colours = resample(pixels, lambda points: (source(points) + 0.5) * zoom - 0.5, shape)
        inside = np.pad(self.frame.inside, 1).view(np.uint8)
        depth = cv2.distanceTransform(inside, cv2.DIST_L2, 5)
        weights = resample(depth, lambda points: self.frame.from_image(source(points)) + 1, shape)
        return np.atleast_3d(colours).astype(np.float32), weights**_FEATHER_POWER


def extent(tiles: Sequence[Tile]) -> tuple[np.ndarray, np.ndarray]:
    """The mosaic's top-left (x, y) in the reference's pixels, and its (width, height)."""
    bounds = np.array([tile.bounds() for tile in tiles])
    low = bounds[:, 0].min(axis=0)
    return low, bounds[:, 1].max(axis=0) - low + 1


def blend(tiles: Sequence[Tile], max_side: int) -> np.ndarray:
    """The first tile sets the exposure. Images are read one at a time, to bound the memory."""
    origin, size = extent(tiles)
    like = as_image(tiles[0].image)
    small_step = size.max() / _GAIN_SIDE
    small_shape = tuple(np.ceil(size[::-1] / small_step).astype(int))
    gains = _gains([t.render(_read(t, like), origin, small_step, small_shape) for t in tiles])
    step = max(size.max() / max_side, 1.0)
    width, height = np.ceil(size / step - 1e-6).astype(int)
    total = np.zeros((height, width, gains.shape[1]), np.float32)
    weight = np.full((height, width), 1e-12, np.float32)
    for tile, gain in zip(tiles, gains, strict=True):
        low, high = ((tile.bounds() - origin) / step).astype(int)
        window = np.s_[low[1] : high[1] + 1, low[0] : high[0] + 1]
        corner = origin + step * low
        colours, weights = tile.render(_read(tile, like), corner, step, weight[window].shape)
        colours *= gain
        colours *= weights[..., None]
        total[window] += colours
        weight[window] += weights
    total /= weight[..., None]
    dtype = np.dtype(np.uint8) if like.dtype == bool else like.dtype
    if dtype.kind != "f":
        total = np.rint(total, out=total).clip(np.iinfo(dtype).min, np.iinfo(dtype).max, out=total)
    return (total if like.ndim == 3 else total[..., 0]).astype(dtype)


def _read(tile: Tile, like: np.ndarray) -> np.ndarray:
    """The tile's pixels with the channels of `like`. Its gain evens out any change of depth."""
    pixels = as_image(tile.image)
    pixels = displayable(pixels) if pixels.dtype == bool else pixels
    if pixels.dtype not in (np.uint8, np.uint16):
        pixels = pixels.astype(np.float32)
    colour = np.atleast_3d(pixels)[..., :3]
    if like.ndim == 2:
        return np.ascontiguousarray(colour[..., colour.shape[2] // 2])
    return np.ascontiguousarray(np.broadcast_to(colour, (*colour.shape[:2], 3)))


def _gains(renders: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """A factor for each view and channel, that gives overlaps one mean; 1 for the first."""
    count, channels = len(renders), renders[0][0].shape[2]
    system, ratios = 1e-6 * np.eye(count), np.zeros((count, channels))
    for i, (colours, weights) in enumerate(renders):
        for j, (other_colours, other_weights) in enumerate(renders):
            shared = np.minimum(weights, other_weights) ** (1 / _FEATHER_POWER)
            if i != j and shared.any():
                own, other = (
                    np.tensordot(shared, c, 2).clip(1e-6) for c in (colours, other_colours)
                )
                system[i, i] += shared.sum()
                system[i, j] -= shared.sum()
                ratios[i] += shared.sum() * np.log(other / own)
    logs = np.vstack([np.zeros(channels), np.linalg.solve(system[1:, 1:], ratios[1:])])
    return np.exp(logs).astype(np.float32)
