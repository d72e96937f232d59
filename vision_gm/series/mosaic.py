"""One picture from several aligned views, with their exposures matched and their seams blended."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from vision_gm.contours.intensity import resizable
from vision_gm.datatypes.images import StoredImage
from vision_gm.datatypes.masks import has_label_regions
from vision_gm.series.tiles import Tile, View, with_channels
from vision_gm.warping.no_data import find_gaps, find_image_gaps
from vision_gm.warping.resample import round_to_dtype

_GAIN_CELLS = 24  # across a view, in which exposures are compared
_FEATHER_POWER = 3  # of the distance from a view's rim, where it is darkest and least sharp
_KNEE = 0.75  # of the range; above it a brightened view is compressed, so that it does not clip


def blend(
    tiles: Sequence[Tile],
    images: Callable[[], Iterator[np.ndarray]],
    reference: int,
    like: np.ndarray,
) -> np.ndarray:
    """Draw tiles whose transforms lead to the mosaic. `images` reads their pixels in turn.

    Those of the `reference` are `like`. Masks are not blended: each pixel has the label of the view
    that is farthest from its own rim.
    """
    like = like * np.uint8(255) if like.dtype == bool else like
    is_mask, own_gaps = has_label_regions(like), find_image_gaps(StoredImage(like))

    def views() -> Iterator[tuple[Tile, View]]:
        for tile, pixels in zip(tiles, images(), strict=True):
            pixels = with_channels(resizable(pixels) if pixels.dtype == bool else pixels, like)
            gaps = find_gaps(pixels, None, is_mask=is_mask).where
            is_native = is_mask or pixels.dtype in (np.uint8, np.uint16)
            yield tile, View(pixels if is_native else pixels.astype(np.float32), is_mask, gaps)

    canvas = tiles[0].transform.fixed_shape
    assert canvas is not None
    shape = *canvas, np.atleast_3d(like).shape[2]
    total = np.zeros(shape, like.dtype if is_mask else np.float32)
    weight = np.zeros(shape[:2], np.float32)
    if is_mask:
        for tile, view in views():
            window, labels, depths = _rendered(tile, view, 1, canvas)
            deeper = depths > weight[window]
            total[window][deeper], weight[window][deeper] = labels[deeper], depths[deeper]
    else:
        cell = np.ptp(tiles[reference].bounds(), axis=0).max() / _GAIN_CELLS
        gains = _gains(views(), canvas, max(cell, max(canvas) / 1000), reference)
        for (tile, view), gain in zip(views(), gains, strict=True):
            if like.shape[2:] == (3,) and view.gaps is None:  # as from a fundus camera
                view = view._replace(pixels=tile.rim.without_flare(view.pixels))
            window, colours, depths = _rendered(tile, view, 1, canvas)
            weights = depths**_FEATHER_POWER
            _brighten(colours, gain, like.dtype)
            colours *= weights[..., None]
            total[window] += colours
            weight[window] += weights
        total /= np.where(weight > 0, weight, np.float32(1))[..., None]
        total = round_to_dtype(total, like.dtype)
    total[weight == 0] = own_gaps.fill
    return total if like.ndim == 3 else total[..., 0]


def _rendered(
    tile: Tile, view: View, step: float, shape: tuple[int, ...]
) -> tuple[tuple[slice, slice], np.ndarray, np.ndarray]:
    low, high = (tile.bounds().clip(0) / step).astype(int)
    high = np.minimum(high + 1, shape[::-1])
    window = np.s_[low[1] : high[1], low[0] : high[0]]
    return window, *tile.render(view, step * low, step, tuple(high - low)[::-1])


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
    views: Iterator[tuple[Tile, View]],
    canvas: tuple[int, int],
    cell: float,
    reference: int,
) -> np.ndarray:
    """A factor for each view and channel, by which the views of each coarse cell agree best."""
    shape = tuple(np.ceil(np.divide(canvas, cell)).astype(int))
    numbers, parts = np.arange(np.prod(shape)).reshape(shape), []
    for k, (tile, view) in enumerate(views):
        window, colours, depths = _rendered(tile, view, cell, shape)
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
