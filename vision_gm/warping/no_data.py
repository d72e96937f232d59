"""Finding the *gaps* of an image: pixels that hold no measurement, and must not be interpolated.

A gap is NaN or infinite, has the no-data value that its file declares, or has a lowest or highest
value that stands apart from all others, such as -9999 or 65535. `Warp`, and the averages and
mosaics of a series, use this to avoid blending such values into real ones.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.datatypes.images import StoredImage

# A value stands apart if the step to the other values exceeds this fraction of their range.
_SEPARATION = 0.05
# In 8 bits the step must be larger, since a photograph's black surround stands apart too.
_SEPARATION_8_BIT = 0.5
_SAMPLE_SIZE = 20_000  # pixels
# A value in a smaller fraction of the pixels may be a hot pixel or a small bright spot.
_MIN_FREQUENCY = 0.001
_MAX_VALUES_PER_END = 3  # no-data values at each end of the range


class Gaps(NamedTuple):
    """The pixels of an image that hold no data, and the values that stand for missing data."""

    where: np.ndarray | None = None  # a (height, width) mask, or None if there are no gaps
    marks: tuple[float, ...] = ()  # the no-data values, besides NaN
    # The value for pixels that a warp does not reach. It is NaN for floats, and otherwise a no-data
    # value that cannot be a measurement, or 0.
    fill: float = 0


class _NoDataValue(NamedTuple):
    """A value that is taken to stand for missing data."""

    value: float
    is_certain: bool  # whether the value is too implausible to be a measurement


def find_gaps(pixels: np.ndarray, declared: float | None, *, is_mask: bool = False) -> Gaps:
    """Find the pixels that hold no data: those that are not finite, or have a no-data value.

    `declared` is the no-data value that the file states. If it is None, such values are guessed,
    except in an 8-bit colour image. In a label mask all values stand apart, so there only values
    that cannot be labels are guessed. The result has the mask of those pixels, or None if there are
    none, the no-data values, and a value with which to fill.
    """
    is_colour = pixels.ndim == 3 and pixels.dtype == np.uint8
    if is_colour and declared is None:
        return Gaps()
    missing = None
    values = pixels.ravel()
    extremes = [values.min(), values.max()]
    if not np.isfinite(extremes).all():
        missing = ~np.isfinite(pixels)
        values = pixels[~missing]
        extremes = [values.min(), values.max()] if len(values) else []

    if declared is not None:
        no_data = [_NoDataValue(declared, is_certain=True)]
    else:
        # A sample gives the usual values, but a single pixel may hold an extreme one.
        sample = np.append(values[:: len(values) // _SAMPLE_SIZE + 1], extremes)
        separation = _SEPARATION_8_BIT if pixels.itemsize == 1 else _SEPARATION
        no_data = _guess_no_data_values(sample, separation)
        if is_mask:
            no_data = [each for each in no_data if not 0 <= each.value < 2**16 - 1]

    marks = tuple(each.value for each in no_data)
    for mark in marks:
        with np.errstate(over="ignore"):
            has_mark = pixels == mark
        missing = has_mark if missing is None else missing | has_mark
    where = None
    if missing is not None and missing.any():
        where = np.any(np.atleast_3d(missing), axis=2)
    if pixels.dtype.kind == "f":
        return Gaps(where, marks, fill=np.nan)
    return Gaps(where, marks, fill=next((each.value for each in no_data if each.is_certain), 0))


def find_image_gaps(image: StoredImage) -> Gaps:
    """Find an image's pixels that hold no data, using any no-data value that its file states.

    If it states none, such values are guessed, as in `find_gaps`.
    """
    return find_gaps(image.pixels, image.no_data, is_mask=image.is_mask)


def _guess_no_data_values(values: np.ndarray, separation: float) -> list[_NoDataValue]:
    """Return the lowest and highest of these pixel values that seem to stand for missing data.

    They are negative whole numbers below data that are not negative, or frequent or conventional
    values that are further from the rest than `separation` times the range of the rest.
    """
    if not len(values):
        return []
    distinct = np.unique(values).tolist()
    margin = min(_MAX_VALUES_PER_END, (len(distinct) - 1) // 2)
    usual_range = distinct[-1 - margin] - distinct[margin]
    min_step = max(separation * usual_range, 1 if values.itemsize < 4 else 0)
    found = []
    for from_end in (distinct, distinct[::-1]):
        # The values are halved first, so that the difference of two huge ones cannot overflow.
        steps = np.abs(np.diff(np.array(from_end[: _MAX_VALUES_PER_END + 1], float) / 2)) * 2
        for k, step in enumerate(steps[: max(margin, 1)].tolist()):
            beyond_step = from_end[: k + 1]
            is_negative_integer = from_end[k] <= -1 and from_end[k] % 1 == 0
            if is_negative_integer and from_end[k + 1] >= 0:
                found += [_NoDataValue(value, is_certain=True) for value in beyond_step]
            elif step > min_step:
                for value in beyond_step:
                    is_frequent = np.mean(values == value) >= _MIN_FREQUENCY
                    is_conventional = values.itemsize > 1 and _is_conventional_no_data(value)
                    if is_frequent or is_conventional:
                        is_far = step > usual_range and value != 0
                        is_certain = is_far and is_conventional and (is_frequent or value < 0)
                        found.append(_NoDataValue(value, is_certain))
    return found


def _is_conventional_no_data(value: float) -> bool:
    """Return whether programs commonly write this value for "no data", like 0, -9999 or 65535.

    Any huge value counts, as does any whose whole part has only nines. The sign is ignored.
    """
    size = int(abs(value))
    return value == 0 or size >= 1e9 or set(str(size)) == {"9"} or size in (32767, 32768, 65535)
