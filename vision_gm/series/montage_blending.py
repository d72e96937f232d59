"""Drawing the mosaic of a series: exposures are matched, rim flare removed and seams feathered.

`Series.mosaic` calls `blend_tiles`, with each placed image as a `Tile` whose transform comes from
`montage_projection.py`. The picture is for looking at, since its brightness is altered.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter
from scipy.sparse.linalg import lsqr

from vision_gm.contours.filters import as_resizable, blur, resize
from vision_gm.datatypes.images import StoredImage
from vision_gm.datatypes.masks import has_label_regions
from vision_gm.series.averaging import match_channels
from vision_gm.warping.no_data import find_gaps, find_image_gaps
from vision_gm.warping.resample import resample, round_to_dtype
from vision_gm.warping.spline import ThinPlateSpline

_GAIN_CELLS = 24  # Exposures are compared in so many cells across the reference.
# A pixel's weight is this power of its distance from the rim, where a view is darkest and blurred.
_FEATHER_POWER = 3
_KNEE = 0.75  # Above this fraction of the range a brightened view is compressed, so as not to clip.

_RASTER_SIDE = 300  # px; a field's rim distance and flare are computed at this width
_RASTER_MARGIN = 4  # px
_ROUND_FILL = (0.85, 1.01)  # A camera's field fills such a fraction of its enclosing circle.
_FLARE_BAND = 0.14  # Flare is sought in this outer fraction of the radius.
_FLARE_ANGLES = 120  # the number of samples around the rim
_FLARE_ARC = 13  # A flare must span over half of so many samples.


class Rim:
    """The edge of an image's field of view, which gives the blending weights and locates flare.

    The edge is kept on a small raster, in which image pixel p lies at ``scale * p + offset``.
    """

    def __init__(self, outline: np.ndarray) -> None:
        """Rasterise the convex hull of an (n, 2) outline, which is in the image's pixels."""
        self.scale = _RASTER_SIDE / float(np.ptp(outline, axis=0).max())
        self.offset = _RASTER_MARGIN - self.scale * outline.min(axis=0)
        self.corners = cv2.convexHull(self.to_raster(outline).astype(np.float32))[:, 0]
        self.distances = _signed_distances(self.corners, _RASTER_SIDE + 2 * _RASTER_MARGIN + 1)

    def to_raster(self, points: np.ndarray) -> np.ndarray:
        """Convert (x, y) points from the image's pixels to those of the small raster."""
        return self.scale * points + self.offset

    def remove_flare(self, pixels: np.ndarray) -> np.ndarray:
        """Return the image less the bright crescent that light from the iris leaves along its rim.

        An image whose field of view is not round is returned unchanged.
        """
        centre, radius = cv2.minEnclosingCircle(self.corners)
        min_fill, max_fill = _ROUND_FILL
        if not min_fill < cv2.contourArea(self.corners) / (np.pi * radius**2) < max_fill:
            return pixels
        matrix = np.column_stack([self.scale * np.eye(2), self.offset])
        small = cv2.warpAffine(pixels, matrix, self.distances.shape).astype(np.float32)
        flare = self._estimate_flare(small, centre, radius).astype(pixels.dtype)
        height, width = pixels.shape[:2]
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.subtract(pixels, cv2.warpAffine(flare, matrix, (width, height), flags=flags))

    def _estimate_flare(
        self, image: np.ndarray, centre: tuple[float, float], radius: float
    ) -> np.ndarray:
        """Return the brightness that flare adds to an image on the small raster.

        Flare is whatever makes a long arc near the circle's edge brighter than the retina just
        inside it. A lesion or the optic disc is too short for that.
        """

        def to_polar(raster: np.ndarray) -> np.ndarray:
            """Resample a raster with a row for each angle, and a column for each radius."""
            flags = cv2.INTER_LINEAR | cv2.WARP_FILL_OUTLIERS
            return cv2.warpPolar(raster, (round(radius), _FLARE_ANGLES), centre, radius, flags)

        start = round((1 - _FLARE_BAND) * radius)
        polar = np.atleast_3d(to_polar(blur(image, 0.7)))
        band = median_filter(polar[:, start:], (_FLARE_ARC, 1, 1), mode="wrap")
        excess = (band - band[:, :3].mean(axis=1, keepdims=True)).clip(0)
        # At the very edge the dark surround blurs in, so the flare is not allowed to fall there.
        at_edge = to_polar(self.distances)[:, start:, None] < 2
        polar[:, :start] = 0
        polar[:, start:] = np.where(at_edge, np.maximum.accumulate(excess, axis=1), excess)

        centre_yx = np.array(centre[::-1], np.float32)[:, None, None]
        y, x = np.indices(self.distances.shape, np.float32) - centre_yx
        rows = np.arctan2(y, x) % (2 * np.pi) * np.float32(_FLARE_ANGLES / (2 * np.pi))
        wrapped = np.concatenate([polar, polar[:1]])
        return cv2.remap(
            wrapped, np.hypot(x, y), rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )


class _TileImage(NamedTuple):
    """The pixels of a tile, ready to be drawn."""

    pixels: np.ndarray
    is_mask: bool
    gaps: np.ndarray | None  # the mask of the pixels that hold no data, if there are any


@dataclass(frozen=True, eq=False)
class Tile:
    """The place of one image in the mosaic. The image's pixels are passed in when it is drawn."""

    outline: np.ndarray  # the (n, 2) outline of the field of view, in the image's own pixels
    transform: ThinPlateSpline  # from the image to the mosaic

    @cached_property
    def rim(self) -> Rim:
        """The edge of the image's field of view, with the distances that weight the blending."""
        return Rim(self.outline)

    def bounds(self) -> np.ndarray:
        """Return the field of view's bounding box in whole mosaic pixels, as two rows of (x, y)."""
        points = self.transform(self.outline)
        return np.array([np.floor(points.min(axis=0)), np.ceil(points.max(axis=0))])

    def render(
        self, image: _TileImage, canvas_shape: tuple[int, ...], step: float = 1
    ) -> tuple[tuple[slice, slice], np.ndarray, np.ndarray]:
        """Warp the tile's image onto a canvas whose pixels are `step` mosaic pixels wide.

        Return the slices of the canvas that the tile covers, its (height, width, channels) values
        there, and each pixel's distance from the tile's rim, which is 0 where it has no data.
        """
        low, high = (self.bounds().clip(0) / step).astype(int)
        high = np.minimum(high + 1, canvas_shape[::-1])
        (left, top), (right, bottom) = low, high
        shape = bottom - top, right - left
        origin = step * low

        def to_image(points: np.ndarray) -> np.ndarray:
            """Map points from the covered part of the canvas to the tile's original image."""
            return self.transform.inverse(origin + step * points)

        pixels, is_mask, gaps = image
        size = np.array(pixels.shape[1::-1])
        magnification = np.sqrt(abs(np.linalg.det(self.transform.jacobian(self.transform.centre))))
        # An image that is to be drawn much smaller is first reduced, to avoid aliasing.
        if step > 1.5 * magnification and not is_mask and gaps is None:
            smaller = (size * magnification / step).astype(int)
            channels = np.moveaxis(np.atleast_3d(pixels), 2, 0)  # OpenCV averages four at most.
            pixels = np.dstack([resize(channel, *smaller) for channel in channels])
        zoom = np.array(pixels.shape[1::-1]) / size
        method = "nearest" if is_mask else "linear"
        values = resample(
            pixels, lambda points: (to_image(points) + 0.5) * zoom - 0.5, shape, method, gaps=gaps
        )
        distances = resample(
            self.rim.distances, lambda points: self.rim.to_raster(to_image(points)), shape
        ).clip(0)
        if gaps is not None:
            empty = resample(gaps, to_image, shape)
            values[empty] = distances[empty] = 0
        values = np.atleast_3d(values if is_mask else values.astype(np.float32))
        return np.s_[top:bottom, left:right], values, distances


def blend_tiles(
    tiles: Sequence[Tile],
    read_images: Callable[[], Iterator[np.ndarray]],
    reference: int,
    reference_image: np.ndarray,
) -> np.ndarray:
    """Blend the tiles into a mosaic with the exposure, channels and dtype of tile `reference`.

    A tile is one image's place in the mosaic, and `reference_image` is the reference tile's pixels.
    Each call of `read_images` yields the tiles' pixels in order. Images fade towards their rims,
    and colour photographs lose any flare there. Label masks are not blended: each pixel takes the
    label of the tile whose rim is farthest away. Booleans become 0 and 255. Pixels that no tile
    reaches are 0, or the reference's no-data value (NaN for floats).
    """
    if reference_image.dtype == bool:
        reference_image = reference_image * np.uint8(255)
    is_mask = has_label_regions(reference_image)
    fill = find_image_gaps(StoredImage(reference_image)).fill

    def tile_images() -> Iterator[tuple[Tile, _TileImage]]:
        """Read the images once more, and yield each tile with its prepared pixels."""
        for tile, pixels in zip(tiles, read_images(), strict=True):
            yield tile, _prepare_image(pixels, reference_image, is_mask)

    canvas_shape = tiles[0].transform.fixed_shape
    assert canvas_shape is not None
    shape = *canvas_shape, np.atleast_3d(reference_image).shape[2]
    if is_mask:
        mosaic, weight = _draw_labels(tile_images(), shape, reference_image.dtype)
    else:
        cell = np.ptp(tiles[reference].bounds(), axis=0).max() / _GAIN_CELLS
        cell = max(cell, max(canvas_shape) / 1000)  # This bounds the number of cells.
        gains = _exposure_gains(tile_images(), canvas_shape, cell, reference)
        mosaic, weight = _draw_feathered(tile_images(), gains, shape, reference_image.dtype)
    mosaic[weight == 0] = fill
    return mosaic if reference_image.ndim == 3 else mosaic[..., 0]


def _prepare_image(pixels: np.ndarray, reference_image: np.ndarray, is_mask: bool) -> _TileImage:
    """Give an image the reference's channels and a type that can be warped, and find its gaps.

    Gaps are pixels that hold no data. An image that is not of unsigned 8 or 16 bits becomes float,
    unless `is_mask` says that it holds labels.
    """
    if pixels.dtype == bool:
        pixels = as_resizable(pixels)
    pixels = match_channels(pixels, reference_image)
    gaps = find_gaps(pixels, None, is_mask=is_mask).where
    if not is_mask and pixels.dtype not in (np.uint8, np.uint16):
        pixels = pixels.astype(np.float32)
    return _TileImage(pixels, is_mask, gaps)


def _draw_labels(
    tile_images: Iterator[tuple[Tile, _TileImage]], shape: tuple[int, ...], dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """Draw label masks on a (height, width, channels) canvas; the tile with the farthest rim wins.

    Return the labels, and each pixel's distance from that rim, which is 0 where no tile reaches.
    """
    mosaic = np.zeros(shape, dtype)
    farthest = np.zeros(shape[:2], np.float32)
    for tile, image in tile_images:
        window, labels, distances = tile.render(image, shape[:2])
        wins = distances > farthest[window]
        mosaic[window][wins] = labels[wins]
        farthest[window][wins] = distances[wins]
    return mosaic, farthest


def _draw_feathered(
    tile_images: Iterator[tuple[Tile, _TileImage]],
    gains: np.ndarray,
    shape: tuple[int, ...],
    dtype: np.dtype,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the weighted mean of the tiles on a (height, width, channels) canvas, fading at rims.

    A tile is one image's place in the mosaic. A colour photograph first loses any bright flare
    along its rim. Each tile is multiplied by its row of `gains`, with highlights compressed so as
    not to clip. Return the picture in `dtype`, and each pixel's total weight, which is 0 where no
    tile reaches.
    """
    total = np.zeros(shape, np.float32)
    total_weight = np.zeros(shape[:2], np.float32)
    for (tile, image), gain in zip(tile_images, gains, strict=True):
        is_colour_photograph = shape[2] == 3 and image.gaps is None
        if is_colour_photograph:
            image = image._replace(pixels=tile.rim.remove_flare(image.pixels))
        window, colours, distances = tile.render(image, shape[:2])
        weights = distances**_FEATHER_POWER
        _apply_gains(colours, gain, dtype)
        colours *= weights[..., None]
        total[window] += colours
        total_weight[window] += weights
    total /= np.where(total_weight > 0, total_weight, np.float32(1))[..., None]
    return round_to_dtype(total, dtype), total_weight


def _apply_gains(colours: np.ndarray, gains: np.ndarray, dtype: np.dtype) -> None:
    """Multiply each channel by its gain in place, compressing what `dtype` would clip.

    If a channel would exceed an integer type's maximum, its bright values are squeezed linearly to
    fit below it.
    """
    colours *= gains
    top = np.inf if dtype.kind == "f" else np.iinfo(dtype).max
    knee = _KNEE * top
    for channel in np.moveaxis(colours, 2, 0):
        peak = channel.max()
        if peak > top + 0.5:
            bright = channel > knee
            channel[bright] = np.interp(channel[bright], [knee, peak], [knee, top - 1])


def _exposure_gains(
    tile_images: Iterator[tuple[Tile, _TileImage]],
    canvas_shape: tuple[int, int],
    cell: float,
    reference: int,
) -> np.ndarray:
    """Return the (tiles, channels) factors under which overlapping tiles agree best in brightness.

    The tiles are compared in square cells of `cell` mosaic pixels. Tile `reference` has gains of 1.
    """
    shape = tuple(np.ceil(np.divide(canvas_shape, cell)).astype(int))
    cell_numbers = np.arange(np.prod(shape)).reshape(shape)
    samples = []
    for k, (tile, image) in enumerate(tile_images):
        window, colours, distances = tile.render(image, shape, step=cell)
        seen = distances > 0.1 * distances.max()
        floor = 0.02 * np.abs(colours).max() + 1e-9
        logs = np.log(colours[seen].clip(floor))
        tile_numbers = np.full(seen.sum(), k)
        samples.append((tile_numbers, cell_numbers[window][seen], distances[seen] ** 0.5, logs))
    n_tiles = len(samples)
    tile_numbers, cells, weights, logs = map(np.concatenate, zip(*samples, strict=True))

    # The unknowns are each tile's log gain, and then each cell's true log brightness. A cell's
    # value, less a tile's log gain, is what that tile shows in the cell.
    rows = np.arange(len(tile_numbers))
    columns = np.r_[tile_numbers, n_tiles + cells]
    system = sparse.csr_array((np.r_[-weights, weights], (np.r_[rows, rows], columns)))
    by_channel = []
    for channel in logs.T:
        solution, *_ = lsqr(system, weights * (channel - channel.mean()), atol=1e-9, btol=1e-9)
        by_channel.append(solution[:n_tiles])
    log_gains = np.transpose(by_channel)
    return np.exp(log_gains - log_gains[reference]).astype(np.float32)


def _signed_distances(corners: np.ndarray, side: int) -> np.ndarray:
    """Return a (side, side) raster of the distance inside a convex polygon, negative outside it.

    Unlike a distance transform it is exact between the pixels, so an enlarged rim has no steps.
    Outside, it is the distance to the farthest line through an edge, which is too small beyond a
    corner.
    """
    edges = np.roll(corners, -1, axis=0) - corners
    lengths = np.linalg.norm(edges, axis=1, keepdims=True)
    inward_normals = edges[:, ::-1] * np.array([-1, 1], np.float32) / lengths
    ticks = np.arange(side, dtype=np.float32)
    distances = np.full((side, side), np.inf, np.float32)
    for (x, y), (across, down) in zip(corners, inward_normals, strict=True):
        np.minimum(distances, (ticks - x) * across + (ticks[:, None] - y) * down, out=distances)
    return distances
