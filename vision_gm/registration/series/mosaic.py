"""One picture from several aligned views, with their exposures matched and their seams blended."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from vision_gm.contours.intensity import resizable
from vision_gm.registration.series.tiles import Tile, with_channels
from vision_gm.warping.resample import in_depth

_GAIN_CELLS = 24  # across a view, in which exposures are compared
_FEATHER_POWER = 3  # of the distance from a view's rim, where it is darkest and least sharp
_KNEE = 0.75  # of the range; above it a brightened view is compressed, so that it does not clip


def extent(tiles: Sequence[Tile]) -> tuple[np.ndarray, np.ndarray]:
    """The mosaic's top-left (x, y) in the reference's pixels, and its (width, height)."""
    bounds = np.array([tile.bounds() for tile in tiles])
    low = bounds[:, 0].min(axis=0)
    return low, bounds[:, 1].max(axis=0) - low + 1


def blend(
    tiles: Sequence[Tile],
    images: Callable[[], Iterator[np.ndarray]],
    reference: int,
    like: np.ndarray,
    max_side: int,
) -> np.ndarray:
    """`images` reads the tiles' pixels in turn. Those of the `reference` are `like`."""
    like = like * np.uint8(255) if like.dtype == bool else like

    def views() -> Iterator[tuple[Tile, np.ndarray]]:
        for tile, pixels in zip(tiles, images(), strict=True):
            pixels = resizable(pixels) if pixels.dtype == bool else pixels
            native = pixels.dtype in (np.uint8, np.uint16)
            yield (
                tile,
                with_channels(pixels if native else np.nan_to_num(pixels.astype(np.float32)), like),
            )

    origin, size = extent(tiles)
    cell = np.ptp(tiles[reference].bounds(), axis=0).max() / _GAIN_CELLS
    gains = _gains(views(), origin, size, max(cell, size.max() / 1000), reference)
    step = max(size.max() / max_side, 1.0)
    width, height = np.ceil(size / step - 1e-6).astype(int)
    total = np.zeros((height, width, gains.shape[1]), np.float32)
    weight = np.full((height, width), 1e-12, np.float32)
    for (tile, pixels), gain in zip(views(), gains, strict=True):
        window, colours, depths = _rendered(tile, pixels, origin, step, weight.shape)
        weights = depths**_FEATHER_POWER
        _brighten(colours, gain, like.dtype)
        colours *= weights[..., None]
        total[window] += colours
        weight[window] += weights
    total /= weight[..., None]
    return in_depth(total if like.ndim == 3 else total[..., 0], like.dtype)


def _rendered(
    tile: Tile, pixels: np.ndarray, origin: np.ndarray, step: float, shape: tuple[int, ...]
) -> tuple[tuple[slice, slice], np.ndarray, np.ndarray]:
    low, high = ((tile.bounds() - origin) / step).astype(int)
    high = np.minimum(high + 1, shape[::-1])
    window = np.s_[low[1] : high[1], low[0] : high[0]]
    return window, *tile.render(pixels, origin + step * low, step, tuple(high - low)[::-1])


def _brighten(colours: np.ndarray, gains: np.ndarray, dtype: np.dtype) -> None:
    """In place. What would pass the type's range is eased into the top of it."""
    colours *= gains
    top = np.inf if dtype.kind == "f" else np.iinfo(dtype).max
    for channel in np.moveaxis(colours, 2, 0):
        if (peak := channel.max()) > top + 0.5:
            bright = channel > _KNEE * top
            channel[bright] = np.interp(
                channel[bright], [_KNEE * top, peak], [_KNEE * top, top - 1]
            )


def _gains(
    views: Iterator[tuple[Tile, np.ndarray]],
    origin: np.ndarray,
    size: np.ndarray,
    cell: float,
    reference: int,
) -> np.ndarray:
    """A factor for each view and channel, by which the views of each coarse cell agree best."""
    shape = tuple(np.ceil(size[::-1] / cell).astype(int))
    numbers, parts = np.arange(np.prod(shape)).reshape(shape), []
    for k, (tile, pixels) in enumerate(views):
        window, colours, depths = _rendered(tile, pixels, origin, cell, shape)
        seen = depths > 0.1 * depths.max()
        floor = 0.02 * np.abs(colours).max() + 1e-9
        logs = np.log(colours[seen].clip(floor))
        parts.append((np.full(seen.sum(), k), numbers[window][seen], depths[seen] ** 0.5, logs))
    owners, cells, weights, logs = map(np.concatenate, zip(*parts, strict=True))
    # A cell's logarithm, less its view's log gain, is what that view shows there.
    rows, count = np.arange(len(owners)), len(parts)
    system = sparse.csr_array(
        (np.r_[-weights, weights], (np.r_[rows, rows], np.r_[owners, count + cells]))
    )
    found = [
        lsqr(system, weights * (c - c.mean()), atol=1e-9, btol=1e-9)[0][:count] for c in logs.T
    ]
    return np.exp(np.transpose(found) - np.transpose(found)[reference]).astype(np.float32)
