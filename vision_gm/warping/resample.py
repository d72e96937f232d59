"""Resampling an image through a smooth map, without evaluating the map at every pixel.

The map is evaluated on a coarse lattice, which is halved until a cubic through it is accurate. The
cubic fills a fine lattice, and linear steps between those points give each pixel's source. Where
the cubic misses only a few cells, their pixels are evaluated one by one.
"""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

from vision_gm.errors import InputError, notify

INTERPOLATIONS = {
    "linear": cv2.INTER_LINEAR,
    "nearest": cv2.INTER_NEAREST,
    "cubic": cv2.INTER_CUBIC,
}
PointMap = Callable[[np.ndarray], np.ndarray]

_CUBIC_TOLERANCE, _LINEAR_TOLERANCE = 0.06, 0.02  # px
_FIRST_CELLS = 44  # along the long side of the coarse lattice
_LEAST_STEP = 4  # px; a lattice this fine is not halved
_HALVING_COST = 8  # evaluations of the map for each cell
_TORN = 0.5  # cells, by which the cubic misses a map that jumps
_ROUGH_CELLS = 64  # at least, along the long side of the lattice for such a map
_ROUGH = (
    "the transform folds in or just beyond this image, so all of it is warped through a coarser "
    "lattice, and what has no source is left unfilled"
)
_FINE_STEP = 8  # px
_STRIP_HEIGHT = 128  # px; a strip's map stays in cache
_OUTSIDE = -1e4  # where points without a source are sent
_LONGEST_SIDE = 32_000  # OpenCV addresses pixels with 16 bits
_NATIVE_TYPES = (np.uint8, np.uint16, np.int16, np.float32, np.float64)


def resample(
    image: np.ndarray,
    source_of: PointMap,
    shape: tuple[int, ...],
    interpolation: str = "linear",
    fill: float = 0,
    gaps: np.ndarray | None = None,
) -> np.ndarray:
    """Return the image of `shape` whose pixel p is `image` at ``source_of(p)``, or else `fill`.

    No pixel is a blend with the fill, or with a pixel that `gaps` marks as holding no data.
    """
    if max(*image.shape[:2], *shape) > _LONGEST_SIDE:
        raise InputError(f"images with a side over {_LONGEST_SIDE:,} px cannot be warped")
    if image.dtype not in _NATIVE_TYPES:
        if interpolation == "nearest" or image.dtype == bool:
            return taken_from(image, nearest_sources(source_of, image.shape[:2], shape), fill)
        warped = resample(image.astype(np.float64), source_of, shape, interpolation, fill, gaps)
        return in_depth(warped, image.dtype)
    if image.ndim == 3 and not 1 < image.shape[2] <= 4:
        channels = (np.ascontiguousarray(channel) for channel in np.moveaxis(image, 2, 0))
        return np.dstack(
            [resample(c, source_of, shape, interpolation, fill, gaps) for c in channels]
        )
    if gaps is not None:  # Within the interpolation's reach of a gap, the nearest pixel is taken.
        reach = 5 if interpolation == "cubic" else 3
        gaps = cv2.dilate(gaps.view(np.uint8), np.ones((reach, reach), np.uint8))
    (height, width), size = shape, image.shape[1::-1]
    lattice, step = _fine_lattice(source_of, height, width, size)
    out = np.full((height, width, *image.shape[2:]), fill, image.dtype)
    for top in range(0, height, _STRIP_HEIGHT):
        strip = out[top : top + _STRIP_HEIGHT]
        sources = _between(
            lattice[top // step : (top + _STRIP_HEIGHT) // step + 2], step, strip.shape
        )
        inside = cv2.inRange(sources, (-0.5, -0.5), (size[0] - 0.5, size[1] - 0.5))
        left, _, span, _ = cv2.boundingRect(inside)
        if span:
            part, method = np.s_[:, left : left + span], INTERPOLATIONS[interpolation]
            remap = partial(
                cv2.remap, map1=sources[part], map2=None, borderMode=cv2.BORDER_REPLICATE
            )
            values = remap(image, interpolation=method)
            if gaps is not None and (near := remap(gaps, interpolation=cv2.INTER_NEAREST)).any():
                cv2.copyTo(remap(image, interpolation=cv2.INTER_NEAREST), near, values)
            cv2.copyTo(values, inside[part], strip[part])
    return out


def nearest_sources(
    source_of: PointMap, source_shape: tuple[int, ...], shape: tuple[int, ...]
) -> np.ndarray:
    """Return for each pixel the flat index of the source pixel nearest to it, or -1 for none."""
    indices = np.arange(source_shape[0] * source_shape[1], dtype=np.float64).reshape(source_shape)
    return resample(indices, source_of, shape, "nearest", fill=-1).astype(np.int32)


def taken_from(image: np.ndarray, sources: np.ndarray, fill: float) -> np.ndarray:
    """Return the pixels at these flat indices. They are copied, so any type keeps all its bits."""
    values = image.reshape(-1, *image.shape[2:])[sources]
    values[sources < 0] = fill
    return values


def in_depth(values: np.ndarray, dtype: np.dtype, fill: float = 0) -> np.ndarray:
    """Round floats into the range of an integer type, with `fill` for NaN. Floats stay floats."""
    if dtype.kind == "f":
        return values.astype(dtype)
    limits = np.iinfo(np.uint8 if dtype.kind == "b" else dtype)
    highest = limits.max if limits.bits < 64 else np.nextafter(float(limits.max), 0)
    return np.rint(np.nan_to_num(values, nan=fill)).clip(limits.min, highest).astype(limits.dtype)


def source_map(source_of: PointMap, shape: tuple[int, int]) -> np.ndarray:
    """The (x, y) source of every pixel, as `cv2.remap` takes it."""
    return np.ascontiguousarray(_between(*_fine_lattice(source_of, *shape, None), shape))


def _between(lattice: np.ndarray, step: int, shape: tuple[int, ...]) -> np.ndarray:
    sources = cv2.resize(lattice, None, fx=step, fy=step, interpolation=cv2.INTER_LINEAR)
    cv2.patchNaNs(sources, _OUTSIDE)
    return sources[step : step + shape[0], step : step + shape[1]]


def _fine_lattice(
    source_of: PointMap, height: int, width: int, size: tuple[int, ...] | None
) -> tuple[np.ndarray, int]:
    """Sources at the centres of square blocks of pixels, with a block to spare on each side.

    They are accurate where they fall on an image of this `size`, (width, height), or everywhere.
    """
    coarse_step = max(max(height, width) / _FIRST_CELLS, _LEAST_STEP)
    while True:
        ys, xs = (_ticks(side, coarse_step, spare=2) for side in (height, width))
        coarse = on_lattice(source_of, ys, xs)
        between = [_ticks(side, coarse_step, 0) + coarse_step / 2 for side in (height, width)]
        exact = on_lattice(source_of, *between)
        low, high = (-np.inf, np.inf) if size is None else (-coarse_step, np.add(size, coarse_step))
        shown = ((exact > low) & (exact < high)).all(axis=2)
        errors = np.where(shown, np.abs(_cubic(coarse, ys, xs, *between) - exact).max(axis=2), 0)
        if np.isnan(coarse).any() or errors.max() > _TORN * coarse_step:
            return _rough_lattice(source_of, height, width)
        if errors.max() <= _CUBIC_TOLERANCE:
            step = _linear_step(coarse, coarse_step)
            fine = _cubic(coarse, ys, xs, _ticks(height, step, 1), _ticks(width, step, 1))
            return np.ascontiguousarray(fine, np.float32), step
        missed = cv2.dilate((errors > _CUBIC_TOLERANCE / 2).view(np.uint8), np.ones((3, 3))) > 0
        if missed.mean() * coarse_step**2 < _HALVING_COST or coarse_step <= _LEAST_STEP:
            break
        coarse_step /= 2
    # The map is sharply bent in a few cells only, as around the pairs of an exact spline.
    rows, columns = _ticks(height, 1, 1), _ticks(width, 1, 1)
    fine = np.ascontiguousarray(_cubic(coarse, ys, xs, rows, columns), np.float32)
    cells = (
        ((ticks - middles[0]) / coarse_step).round().astype(int).clip(0, len(middles) - 1)
        for ticks, middles in zip((rows, columns), between, strict=True)
    )
    row, column = np.nonzero(missed[np.ix_(*cells)])
    fine[row, column] = source_of(np.column_stack([columns[column], rows[row]]))
    return fine, 1


def _linear_step(coarse: np.ndarray, coarse_step: float) -> int:
    """The longest over which a straight line follows the map."""
    bend = max(np.abs(np.diff(coarse, 2, axis)).max() for axis in (0, 1)) / coarse_step**2
    step = _FINE_STEP
    while step > 1 and bend * step**2 / 4 > _LINEAR_TOLERANCE:
        step //= 2
    return step


def _rough_lattice(source_of: PointMap, height: int, width: int) -> tuple[np.ndarray, int]:
    """For a map with gaps or jumps, as a folded spline's inverse has. No cubic follows it."""
    notify(_ROUGH)
    step = min(2 ** int(np.log2(max(height, width, _ROUGH_CELLS) / _ROUGH_CELLS)), _STRIP_HEIGHT)
    ticks = _ticks(height, step, 1), _ticks(width, step, 1)
    return on_lattice(source_of, *ticks).astype(np.float32), step


def _ticks(size: int, step: float, spare: int) -> np.ndarray:
    return (np.arange(-spare, np.ceil(size / step) + spare) + 0.5) * step - 0.5


def on_lattice(source_of: PointMap, ys: np.ndarray, xs: np.ndarray) -> np.ndarray:
    points = np.stack(np.meshgrid(xs, ys), axis=-1)
    return source_of(points.reshape(-1, 2)).reshape(points.shape)


def _cubic(
    values: np.ndarray, ys: np.ndarray, xs: np.ndarray, new_ys: np.ndarray, new_xs: np.ndarray
) -> np.ndarray:
    down, across = _spline_weights(ys, new_ys), _spline_weights(xs, new_xs)
    return np.dstack([down @ values[..., k].copy() @ across.T for k in (0, 1)])


def _spline_weights(ticks: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The matrix from values at even ticks to their not-a-knot cubic spline at `places`."""
    n, eye = len(ticks), np.eye(len(ticks))
    system = 4 * eye + np.eye(n, k=1) + np.eye(n, k=-1)
    system[[0, -1]] = np.diff(eye, 2, axis=0)[[0, -1]]
    bends = np.linalg.solve(system, np.pad(np.diff(eye, 2, axis=0), ((1, 1), (0, 0))))
    steps = (places - ticks[0]) / (ticks[1] - ticks[0])
    cell = steps.astype(int).clip(0, n - 2)
    t = (steps - cell)[:, None]
    curved = ((1 - t) ** 3 - (1 - t)) * bends[cell] + (t**3 - t) * bends[cell + 1]
    return (1 - t) * eye[cell] + t * eye[cell + 1] + curved
