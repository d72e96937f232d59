"""Finding the pixels of a map that hold no measurement, so that none is blended into a real value.

Such a pixel is NaN or infinite, has the value that its file declares for the purpose, or has a
lowest or highest value that stands apart from all others, such as -9999 or 65535.
"""

from typing import NamedTuple

import numpy as np

from vision_gm.datatypes.images import StoredImage

_APART = 0.05  # share of the other values' range, by which such a value stands apart from them
_APART_IN_BYTES = 0.5  # the same in 8 bits, where a photograph's black surround stands apart too
_SAMPLE = 20_000  # pixels
_FREQUENT = 0.001  # share of them, below which a value may be a hot pixel or a small bright spot
_MOST_VALUES = 3  # of that kind at each end of the range


class Gaps(NamedTuple):
    where: np.ndarray | None = None  # (height, width), or None if there are none
    marks: tuple[float, ...] = ()  # the values that mark them, besides NaN
    fill: float = 0  # for the outside: NaN for floats, or a mark that can be no measurement, or 0


def find_gaps(pixels: np.ndarray, declared: float | None, *, is_mask: bool = False) -> Gaps:
    """All the values of a mask stand apart, so only those that can be no label mark gaps in it."""
    is_colour = pixels.ndim == 3 and pixels.dtype == np.uint8
    if is_colour and declared is None:
        return Gaps()
    values, missing = pixels.ravel(), None
    extremes = [values.min(), values.max()]
    if not np.isfinite(extremes).all():
        missing = ~np.isfinite(pixels)
        values = pixels[~missing]
        extremes = [values.min(), values.max()] if len(values) else []
    if declared is not None:
        marks = [(declared, True)]
    else:  # A sample gives the usual values, but one pixel may hold an extreme one.
        sample = np.append(values[:: len(values) // _SAMPLE + 1], extremes)
        marks = _outlying(sample, _APART_IN_BYTES if pixels.itemsize == 1 else _APART)
    if is_mask and declared is None:
        marks = [(value, is_certain) for value, is_certain in marks if not 0 <= value < 2**16 - 1]
    for value, _ in marks:
        with np.errstate(over="ignore"):
            missing = pixels == value if missing is None else missing | (pixels == value)
    fill = next((value for value, is_certain in marks if is_certain), 0)
    where = (
        np.any(np.atleast_3d(missing), axis=2) if missing is not None and missing.any() else None
    )
    return Gaps(where, tuple(x for x, _ in marks), np.nan if pixels.dtype.kind == "f" else fill)


def gaps_of(image: StoredImage) -> Gaps:
    return find_gaps(image.pixels, image.no_data, is_mask=image.is_mask)


def _outlying(values: np.ndarray, apart: float) -> list[tuple[float, bool]]:
    """Return the extreme values that stand apart, each with whether it can be no measurement."""
    if not len(values):
        return []
    distinct = np.unique(values).tolist()
    margin = min(_MOST_VALUES, (len(distinct) - 1) // 2)
    usual_range = distinct[-1 - margin] - distinct[margin]
    found = []
    for ordered in (distinct, distinct[::-1]):
        steps = np.abs(np.diff(np.array(ordered[: _MOST_VALUES + 1], float) / 2)) * 2
        for k, step in enumerate(steps[: max(margin, 1)].tolist()):
            if ordered[k] <= -1 and ordered[k] % 1 == 0 and ordered[k + 1] >= 0:
                found += [(value, True) for value in ordered[: k + 1]]
            elif step > max(apart * usual_range, 1 if values.itemsize < 4 else 0):
                for value in ordered[: k + 1]:
                    is_frequent = np.mean(values == value) >= _FREQUENT
                    is_code = values.itemsize > 1 and _is_code(value)
                    if is_frequent or is_code:
                        is_far = step > usual_range and value != 0
                        found.append((value, is_far and is_code and (is_frequent or value < 0)))
    return found


def _is_code(value: float) -> bool:
    """Whether programs commonly write this value for "no data"."""
    size = int(abs(value))
    return value == 0 or size >= 1e9 or set(str(size)) == {"9"} or size in (32767, 32768, 65535)
