"""Resampling an image through a smooth map, without evaluating the map at every pixel.

Every warped image and picture is made here. The map is evaluated on a coarse lattice, whose step is
halved until a cubic spline through the lattice is accurate. That spline fills a fine lattice, and
linear interpolation of the fine lattice gives each pixel's source. If the cubic is inaccurate in
only a few cells, the map is evaluated at every pixel of those cells.
"""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

from vision_gm.errors import InputError, notify
from vision_gm.lattice import lattice_grid

INTERPOLATIONS = {
    "linear": cv2.INTER_LINEAR,
    "nearest": cv2.INTER_NEAREST,
    "cubic": cv2.INTER_CUBIC,
}
PointMap = Callable[[np.ndarray], np.ndarray]
"""A function from (n, 2) points to (n, 2) points, with NaN for a point that it cannot map."""

NO_SOURCE = -1e4  # a coordinate outside every image, which replaces NaN in a map of sources

_CUBIC_TOLERANCE = 0.06  # px
_LINEAR_TOLERANCE = 0.02  # px
_FIRST_CELLS = 44  # cells along the long side of the first coarse lattice
_MIN_COARSE_STEP = 4  # A lattice with a step of this many px is not refined.
_HALVING_COST = 8  # the evaluations of the map for each cell that halving the step costs
_MAX_FINE_STEP = 8  # px
_JUMP_ERROR = 0.5  # If the cubic errs by more than this many cells, the map is discontinuous.
# The lattice for a discontinuous map has at least this many cells along its long side.
_FALLBACK_CELLS = 64
_FALLBACK_WARNING = (
    "the transform folds in or just beyond this image, so all of it is warped through a coarser "
    "lattice, and what has no source is left unfilled"
)
_STRIP_HEIGHT = 128  # The output is made in strips of this many rows, whose maps stay in cache.
_MAX_SIDE = 32_000  # the longest side in px, since OpenCV addresses pixels with 16 bits
_OPENCV_DTYPES = (np.uint8, np.uint16, np.int16, np.float32, np.float64)


def resample(
    image: np.ndarray,
    source_of: PointMap,
    shape: tuple[int, ...],
    interpolation: str = "linear",
    fill: float = 0,
    gaps: np.ndarray | None = None,
) -> np.ndarray:
    """Return an image of (height, width) `shape` whose pixel p is `image` at ``source_of(p)``.

    A pixel whose source lies outside `image` gets `fill`. `gaps` is a boolean mask of the pixels of
    `image` that hold no data. No pixel of the result is a blend with the fill or with a gap.
    """
    if max(*image.shape[:2], *shape) > _MAX_SIDE:
        raise InputError(f"images with a side over {_MAX_SIDE:,} px cannot be warped")
    if image.dtype not in _OPENCV_DTYPES:
        if interpolation == "nearest" or image.dtype == bool:
            return take_pixels(image, nearest_sources(source_of, image.shape[:2], shape), fill)
        warped = resample(image.astype(np.float64), source_of, shape, interpolation, fill, gaps)
        return round_to_dtype(warped, image.dtype)
    if image.ndim == 3 and not 1 < image.shape[2] <= 4:
        # OpenCV takes at most four channels, and would drop the axis of a single one.
        channels = (np.ascontiguousarray(channel) for channel in np.moveaxis(image, 2, 0))
        return np.dstack(
            [resample(channel, source_of, shape, interpolation, fill, gaps) for channel in channels]
        )

    near_gaps = None
    if gaps is not None:
        support = 5 if interpolation == "cubic" else 3
        near_gaps = cv2.dilate(gaps.view(np.uint8), np.ones((support, support), np.uint8))
    height, width = shape
    lattice, step = _fine_lattice(source_of, height, width, source_size=image.shape[1::-1])
    out = np.full((height, width, *image.shape[2:]), fill, image.dtype)
    for top in range(0, height, _STRIP_HEIGHT):
        strip = out[top : top + _STRIP_HEIGHT]
        lattice_rows = lattice[top // step : (top + _STRIP_HEIGHT) // step + 2]
        sources = _sources_of_pixels(lattice_rows, step, strip.shape)
        _remap_into(strip, image, sources, interpolation, near_gaps)
    return out


def _remap_into(
    out: np.ndarray,
    image: np.ndarray,
    sources: np.ndarray,
    interpolation: str,
    near_gaps: np.ndarray | None,
) -> None:
    """Set each pixel of `out` to `image` at its (x, y) in `sources`, if that lies on the image.

    Where the mask `near_gaps` is set in the image, the nearest pixel is taken instead.
    """
    height, width = image.shape[:2]
    inside = cv2.inRange(sources, (-0.5, -0.5), (width - 0.5, height - 0.5))
    left, _, span, _ = cv2.boundingRect(inside)
    if not span:
        return
    part = np.s_[:, left : left + span]
    remap = partial(cv2.remap, map1=sources[part], map2=None, borderMode=cv2.BORDER_REPLICATE)
    values = remap(image, interpolation=INTERPOLATIONS[interpolation])
    if near_gaps is not None:
        needs_nearest = remap(near_gaps, interpolation=cv2.INTER_NEAREST)
        if needs_nearest.any():
            cv2.copyTo(remap(image, interpolation=cv2.INTER_NEAREST), needs_nearest, values)
    cv2.copyTo(values, inside[part], out[part])


def nearest_sources(
    source_of: PointMap, source_shape: tuple[int, ...], shape: tuple[int, ...]
) -> np.ndarray:
    """Return for each pixel of an output of `shape` the flat index of its nearest source pixel.

    The index is -1 where the source lies outside an image of `source_shape`.
    """
    indices = np.arange(source_shape[0] * source_shape[1], dtype=np.float64).reshape(source_shape)
    return resample(indices, source_of, shape, "nearest", fill=-1).astype(np.int32)


def take_pixels(image: np.ndarray, sources: np.ndarray, fill: float) -> np.ndarray:
    """Return the pixels of `image` at the flat indices `sources`, with `fill` for the index -1.

    Values are only copied, so every dtype keeps all its bits.
    """
    values = image.reshape(-1, *image.shape[2:])[sources]
    values[sources < 0] = fill
    return values


def round_to_dtype(values: np.ndarray, dtype: np.dtype, fill: float = 0) -> np.ndarray:
    """Convert floats to `dtype`. For integers they are rounded and clipped, and NaN becomes `fill`.

    A boolean `dtype` gives uint8.
    """
    if dtype.kind == "f":
        return values.astype(dtype)
    limits = np.iinfo(np.uint8 if dtype.kind == "b" else dtype)
    # As a float, the largest 64-bit integer rounds up, and would overflow.
    highest = limits.max if limits.bits < 64 else np.nextafter(float(limits.max), 0)
    return np.rint(np.nan_to_num(values, nan=fill)).clip(limits.min, highest).astype(limits.dtype)


def source_map(source_of: PointMap, shape: tuple[int, int]) -> np.ndarray:
    """Return `source_of` at every pixel, as the (height, width, 2) floats that `cv2.remap` takes.

    A pixel that has no source gets coordinates far outside any image. The values are interpolated
    from a lattice, to a small fraction of a pixel unless the map folds.
    """
    lattice, step = _fine_lattice(source_of, *shape, source_size=None)
    return np.ascontiguousarray(_sources_of_pixels(lattice, step, shape))


def evaluate_on_lattice(source_of: PointMap, ys: np.ndarray, xs: np.ndarray) -> np.ndarray:
    """Return a map's value at every (x, y) of a lattice, in an array of (len(ys), len(xs), 2)."""
    points = lattice_grid(xs, ys)
    return source_of(points.reshape(-1, 2)).reshape(points.shape)


def _sources_of_pixels(lattice: np.ndarray, step: int, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate a lattice of sources linearly, to get the source of every pixel of `shape`.

    The lattice has a point every `step` px, and a margin of one point on each side.
    """
    sources = cv2.resize(lattice, None, fx=step, fy=step, interpolation=cv2.INTER_LINEAR)
    cv2.patchNaNs(sources, NO_SOURCE)
    return sources[step : step + shape[0], step : step + shape[1]]


def _fine_lattice(
    source_of: PointMap, height: int, width: int, source_size: tuple[int, ...] | None
) -> tuple[np.ndarray, int]:
    """Sample a map over an output image finely enough for linear interpolation.

    Returns the sources at the centres of square blocks of pixels, with a margin of one block, and
    the blocks' side in px. The sources are accurate where they fall on an image of `source_size`,
    which is (width, height), or everywhere if that is None. A map with holes or jumps gives a
    warning, and a less accurate lattice.
    """
    coarse_step = max(max(height, width) / _FIRST_CELLS, _MIN_COARSE_STEP)
    while True:
        ys, xs = _block_centres(height, width, coarse_step, margin=2)
        coarse = evaluate_on_lattice(source_of, ys, xs)
        cubic_at = partial(_interpolate_cubic, coarse, ys, xs)

        # The cubic is checked midway between the lattice's points, where it is at its worst.
        probe_ys, probe_xs = (
            ticks + coarse_step / 2
            for ticks in _block_centres(height, width, coarse_step, margin=0)
        )
        exact = evaluate_on_lattice(source_of, probe_ys, probe_xs)
        if source_size is None:
            matters = np.isfinite(exact).all(axis=2)
        else:
            high = np.add(source_size, coarse_step)
            matters = ((exact > -coarse_step) & (exact < high)).all(axis=2)
        errors = np.where(matters, np.abs(cubic_at(probe_ys, probe_xs) - exact).max(axis=2), 0)

        if np.isnan(coarse).any() or errors.max() > _JUMP_ERROR * coarse_step:
            return _fallback_lattice(source_of, height, width)
        if errors.max() <= _CUBIC_TOLERANCE:
            step = _linear_step(coarse, coarse_step)
            fine = cubic_at(*_block_centres(height, width, step, margin=1))
            return np.ascontiguousarray(fine, np.float32), step
        inexact = cv2.dilate((errors > _CUBIC_TOLERANCE / 2).view(np.uint8), np.ones((3, 3))) > 0
        if inexact.mean() * coarse_step**2 < _HALVING_COST or coarse_step <= _MIN_COARSE_STEP:
            break
        coarse_step /= 2

    # The map is sharply bent in a few cells only, as around an interpolating spline's landmarks.
    # It is evaluated at each pixel of those cells, and the cubic gives all other pixels.
    pixel_ys, pixel_xs = _block_centres(height, width, step=1, margin=1)
    fine = np.ascontiguousarray(cubic_at(pixel_ys, pixel_xs), np.float32)
    cell_rows = _nearest_ticks(pixel_ys, probe_ys, coarse_step)
    cell_columns = _nearest_ticks(pixel_xs, probe_xs, coarse_step)
    rows, columns = np.nonzero(inexact[np.ix_(cell_rows, cell_columns)])
    fine[rows, columns] = source_of(np.column_stack([pixel_xs[columns], pixel_ys[rows]]))
    return fine, 1


def _linear_step(coarse: np.ndarray, coarse_step: float) -> int:
    """Return the longest step, a power of two in px, at which a map can be interpolated linearly.

    The map's curvature is estimated from `coarse`, its values on a lattice of `coarse_step` px. The
    step has an upper limit, however straight the map is.
    """
    second_difference = max(np.abs(np.diff(coarse, n=2, axis=axis)).max() for axis in (0, 1))
    curvature = second_difference / coarse_step**2
    step = _MAX_FINE_STEP
    while step > 1 and curvature * step**2 / 4 > _LINEAR_TOLERANCE:
        step //= 2
    return step


def _fallback_lattice(source_of: PointMap, height: int, width: int) -> tuple[np.ndarray, int]:
    """Warn, and sample a map directly on a lattice. Return the sources and the step in px.

    This is for a map with holes or jumps, which no cubic follows, as a folded spline's inverse.
    """
    notify(_FALLBACK_WARNING)
    longest_step = max(height, width, _FALLBACK_CELLS) / _FALLBACK_CELLS
    step = min(2 ** int(np.log2(longest_step)), _STRIP_HEIGHT)
    ys, xs = _block_centres(height, width, step, margin=1)
    return evaluate_on_lattice(source_of, ys, xs).astype(np.float32), step


def _block_centres(
    height: int, width: int, step: float, margin: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ys and the xs of the centres of square blocks of `step` px that tile an image.

    There are `margin` further blocks beyond each edge.
    """
    ys, xs = (
        (np.arange(-margin, np.ceil(size / step) + margin) + 0.5) * step - 0.5
        for size in (height, width)
    )
    return ys, xs


def _nearest_ticks(positions: np.ndarray, ticks: np.ndarray, step: float) -> np.ndarray:
    """Return for each position the index of the nearest of `ticks`, which lie `step` apart."""
    return ((positions - ticks[0]) / step).round().astype(int).clip(0, len(ticks) - 1)


def _interpolate_cubic(
    values: np.ndarray, ys: np.ndarray, xs: np.ndarray, new_ys: np.ndarray, new_xs: np.ndarray
) -> np.ndarray:
    """Interpolate (rows, columns, 2) `values` from one lattice to another, by a bicubic spline."""
    down, across = _cubic_weights(ys, new_ys), _cubic_weights(xs, new_xs)
    return np.dstack([down @ values[..., k].copy() @ across.T for k in (0, 1)])


def _cubic_weights(ticks: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the matrix that interpolates values at evenly spaced `ticks` to `positions`.

    The interpolant is the cubic spline with not-a-knot ends.
    """
    n = len(ticks)
    identity = np.eye(n)
    second_differences = np.diff(identity, n=2, axis=0)
    system = 4 * identity + np.eye(n, k=1) + np.eye(n, k=-1)
    system[[0, -1]] = second_differences[[0, -1]]
    curvatures = np.linalg.solve(system, np.pad(second_differences, ((1, 1), (0, 0))))
    steps = (positions - ticks[0]) / (ticks[1] - ticks[0])
    cell = steps.astype(int).clip(0, n - 2)
    t = (steps - cell)[:, None]
    curved = ((1 - t) ** 3 - (1 - t)) * curvatures[cell] + (t**3 - t) * curvatures[cell + 1]
    return (1 - t) * identity[cell] + t * identity[cell + 1] + curved
