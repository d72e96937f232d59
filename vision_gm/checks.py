"""Validating the arguments of the public functions. Code further in trusts its arguments.

Each `as_...` function returns its `value` in a standard form, or raises `InputError`. Its `name`
argument is what the error message calls the value.
"""

import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from vision_gm.errors import InputError
from vision_gm.limits import require_pixels

RngLike = int | np.random.Generator | None


def as_numbers(value: Any, name: str) -> np.ndarray:
    """Return `value` as an array of real numbers or booleans, in its own dtype.

    An array is not copied, and NaN and infinity are allowed. `name` is what the `InputError` for
    any other value calls the argument.
    """
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def require_finite(array: np.ndarray, name: str) -> None:
    """Raise `InputError` if the array holds NaN or infinity. No temporary array is made.

    `name` is what the message calls the array.
    """
    if array.size and array.dtype.kind == "f":
        low, high = array.min(), array.max()
        if np.isnan(high):
            raise InputError(f"{name} contains NaN")
        if np.isinf(low) or np.isinf(high):
            raise InputError(f"{name} contains an infinite value")


def as_floats(value: Any, name: str) -> np.ndarray:
    """Return `value` as a contiguous, writable float64 array. All its numbers must be finite.

    Otherwise `InputError` is raised, which calls the argument `name`.
    """
    array = np.asarray(as_numbers(value, name), np.float64, order="C")
    if not array.flags.writeable:
        array = array.copy()
    require_finite(array, name)
    return array


def as_points(value: Any, name: str, *, at_least: int = 0) -> np.ndarray:
    """Return `value` as an (n, 2) array of finite (x, y) points, where n >= `at_least`.

    OpenCV's shapes (n, 1, 2) and (1, n, 2) are accepted too.
    """
    points = as_floats(value, name)
    if points.ndim == 3 and points.shape[2] == 2 and 1 in points.shape[:2]:
        points = points.reshape(-1, 2)
    if points.shape == (0,):
        points = points.reshape(0, 2)
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"{name} must have shape (n, 2), not {points.shape}")
    if len(points) < at_least:
        raise InputError(f"{name} needs at least {at_least} points, not {len(points)}")
    return points


def as_number(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float. It must be a finite number within [low, high].

    Otherwise `InputError` is raised, which calls the argument `name`.
    """
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        raise InputError(f"{name} must lie in [{low:g}, {high:g}], not {value}")
    return float(value)


def as_positive(value: Any, name: str) -> float:
    """Return `value` as a float. It must be a finite number above zero.

    Otherwise `InputError` is raised, which calls the argument `name`.
    """
    if as_number(value, name) <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return float(value)


def as_count(value: Any, name: str, low: int = 1) -> int:
    """Return `value` as an int. It must be a whole number of at least `low`, and not a bool.

    Otherwise `InputError` is raised, which calls the argument `name`.
    """
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}")
    return int(value)


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return `value` unchanged. It must be one of the strings in `choices`.

    Otherwise `InputError` is raised, which calls the argument `name`.
    """
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; not {value!r}")
    return value


def as_rng(value: RngLike) -> np.random.Generator:
    """Return a NumPy random generator, given a seed, a generator, or None for a random seed."""
    try:
        return np.random.default_rng(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"rng must be a seed or a numpy Generator, not {value!r}") from error


def as_shape(value: Any, name: str) -> tuple[int, int] | None:
    """Return `value` as an image's (height, width) within the pixel limit. None stays None.

    Any other value, even a colour image's shape of three numbers, raises `InputError`, which calls
    the argument `name`.
    """
    if value is None:
        return None
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise InputError(f"{name} must be (height, width), not {value!r}")
    height, width = (as_count(side, name) for side in value)
    require_pixels(width, height, name)
    return height, width


def as_callback(value: Any, name: str) -> Callable[..., Any]:
    """Return the function `value` or, if it is None, a function that does nothing."""
    if value is not None and not callable(value):
        raise InputError(f"{name} must be a function, not {value!r}")
    return value or (lambda *_: None)
