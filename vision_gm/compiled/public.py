"""Kernels through Numba's public interface alone, for when its private parts have changed.

The first run is slower this way, and an edit to a kernel does not reach its callers in other files
until theirs change too. An upgrade replaces every file, so that only matters in a checkout.
"""

from typing import Any

import numba
from numba.extending import typeof_impl

from vision_gm.compiled import Kernel
from vision_gm.compiled.folders import writable_folder


@typeof_impl.register(Kernel)
def _typeof_kernel(kernel: Kernel, context: Any) -> Any:
    """So that one kernel can call another."""
    return numba.typeof(kernel.linked)


def jitted(kernel: Kernel, **options: Any) -> Any:
    return numba.njit(fastmath=kernel.fastmath, error_model="numpy", **options)(kernel.function)


def linkable(kernel: Kernel) -> Any:
    return jitted(kernel)


def entry_point(kernel: Kernel) -> Any:
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(writable_folder() or usual)
    try:
        return jitted(kernel, nogil=True, cache=True)
    except RuntimeError:  # No folder can be written, or the install has no sources.
        return jitted(kernel, nogil=True)
    finally:
        numba.config.CACHE_DIR = usual
