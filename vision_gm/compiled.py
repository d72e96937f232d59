"""The decorators that compile hot loops: cached on disk, and free of the GIL."""

from collections.abc import Callable
from typing import TypeVar

import numba

F = TypeVar("F", bound=Callable)


def kernel(function: F) -> F:
    """Compile with IEEE arithmetic."""
    return numba.njit(cache=True, nogil=True, error_model="numpy")(function)


def vector_kernel(function: F) -> F:
    """Compile with leave to reorder sums, so that loops vectorise. No NaN or inf may reach it."""
    return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=True)(function)
