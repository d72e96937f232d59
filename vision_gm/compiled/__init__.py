"""The decorators for hot loops. Numba compiles each at its first call, and is not imported before.

dispatch.py   a kernel's compiled forms, and the order in which they are made
cache.py      where they are kept, and what makes one stale
linking.py    optimising a kernel and all that it calls once, and not once for each level
plans.py      which kernels each job needs, so that other cores can compile them meanwhile
"""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable)


class Kernel:
    """Called from Python it is cached on disk and free of the GIL. Another kernel links it in."""

    def __init__(self, function: Callable, fastmath: bool) -> None:
        self.function, self.fastmath = function, fastmath
        self.name = f"{function.__module__}:{function.__name__}"
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self.entry(*arguments)

    def __reduce__(self) -> str:
        return self.function.__name__

    @cached_property
    def entry(self) -> Any:
        from vision_gm.compiled.dispatch import entry_point

        return entry_point(self)

    @cached_property
    def linked(self) -> Any:
        from vision_gm.compiled.dispatch import linkable

        return linkable(self)

    @property
    def _numba_type_(self) -> Any:
        return self.linked._numba_type_


def kernel(function: F) -> F:
    """Compile with IEEE arithmetic."""
    return cast(F, Kernel(function, fastmath=False))


def vector_kernel(function: F) -> F:
    """Compile with leave to reorder sums, so that loops vectorise. No NaN or inf may reach it."""
    return cast(F, Kernel(function, fastmath=True))


def in_python(function: F) -> F:
    """A kernel that only calls others, uncompiled. Those can then compile on separate cores."""
    return cast(F, cast(Kernel, function).function)
