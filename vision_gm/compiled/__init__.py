"""The decorators for hot loops. Numba compiles each at its first call, and is not imported before.

public.py     Numba's own caching, which serves if anything of the next three fails
dispatch.py   a kernel's compiled forms, and the order in which they are made
cache.py      where they are kept, and what makes one stale
linking.py    optimising a kernel and all that it calls once, and not once for each level
plans.py      which kernels each job needs, so that other cores can compile them meanwhile
"""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable)


class PrivatePartFailed(Exception):
    """Compiling or loading through Numba's private parts went wrong."""


class Compiler:
    """Which module makes kernels: `dispatch` until it fails, and from then on `public`."""

    failed = False

    @classmethod
    def current(cls) -> ModuleType:
        return (not cls.failed and _checked_dispatch()) or _public()

    @classmethod
    def is_private(cls) -> bool:
        return cls.current() is _checked_dispatch()


@functools.cache
def _public() -> ModuleType:
    from vision_gm.compiled import public

    return public


@functools.cache
def _checked_dispatch() -> ModuleType | None:
    try:
        from vision_gm.compiled import dispatch

        return dispatch if dispatch.is_usable() else None
    except Exception:  # There is no telling how a private part will change.
        return None


class Kernel:
    """Called from Python it is cached on disk and free of the GIL. Another kernel links it in."""

    def __init__(self, function: Callable, fastmath: bool) -> None:
        self.function, self.fastmath = function, fastmath
        self.name = f"{function.__module__}:{function.__name__}"
        self._forms: dict[Callable, Any] = {}
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.entry(*arguments)
        except PrivatePartFailed:
            Compiler.failed = True
        return self.entry(*arguments)

    def __reduce__(self) -> str:
        return self.function.__name__

    @property
    def entry(self) -> Any:
        """For calls from Python."""
        return self._form(Compiler.current().entry_point)

    @property
    def linked(self) -> Any:
        """For calls from other kernels."""
        return self._form(Compiler.current().linkable)

    def _form(self, make: Callable[["Kernel"], Any]) -> Any:
        if make not in self._forms:
            self._forms[make] = make(self)
        return self._forms[make]


def kernel(function: F) -> F:
    """Compile with IEEE arithmetic."""
    return cast(F, Kernel(function, fastmath=False))


def vector_kernel(function: F) -> F:
    """Compile with leave to reorder sums, so that loops vectorise. No NaN or inf may reach it."""
    return cast(F, Kernel(function, fastmath=True))


def in_python(function: F) -> F:
    """A kernel that only calls others, uncompiled. Those can then compile on separate cores."""
    return cast(F, cast(Kernel, function).function)
