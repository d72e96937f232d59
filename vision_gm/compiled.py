"""The decorators for hot loops, which Numba compiles at their first call and keeps in its cache.

Numba is not imported before that call, so a command that needs no kernel starts quickly.
Each NumPy function that a kernel calls is compiled with it, and `np.zeros` alone takes a tenth of a
second. So most kernels that a registration needs use `np.empty`, or fill their caller's array.
"""

import functools
import os
import shutil
import stat
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import RLock
from typing import Any, TypeVar, cast

from vision_gm.release import release

F = TypeVar("F", bound=Callable)

_KEPT_SECONDS = 30 * 24 * 3600  # for which another release's code stays, after it was last compiled
_making = RLock()


class Kernel:
    """Called from Python it is cached on disk and free of the GIL. Another kernel links it in."""

    def __init__(self, function: Callable, fastmath: bool) -> None:
        self.function, self.fastmath = function, fastmath
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self.entry(*arguments)

    def __reduce__(self) -> str:
        return self.function.__name__

    @functools.cached_property
    def entry(self) -> Any:
        """Numba's dispatcher, for calls from Python."""
        with _making:
            numba, folder = load_numba(), cache_folder()
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                return self._jitted(nogil=True, cache=folder is not None)
            except RuntimeError:  # Numba cannot cache an install that has no sources.
                return self._jitted(nogil=True)
            finally:
                numba.config.CACHE_DIR = usual

    @functools.cached_property
    def linked(self) -> Any:
        """The dispatcher for calls from other kernels, which compiles sooner."""
        return self._jitted(no_cpython_wrapper=True)

    def _jitted(self, **options: Any) -> Any:
        options |= {"fastmath": self.fastmath, "error_model": "numpy", "no_cfunc_wrapper": True}
        return load_numba().njit(**options)(self.function)


def kernel(function: F) -> F:
    """Compile with IEEE arithmetic."""
    return cast(F, Kernel(function, fastmath=False))


def vector_kernel(function: F) -> F:
    """Compile with leave to reorder sums, so that loops vectorise. No NaN or inf may reach it."""
    return cast(F, Kernel(function, fastmath=True))


def in_python(function: F) -> F:
    """Return a kernel that only calls others, uncompiled, which saves compiling those twice."""
    return cast(F, cast(Kernel, function).function)


@functools.cache
def load_numba() -> Any:
    """Import Numba, let one kernel call another, and have the first compilation announced."""
    import numba
    from numba.core import event
    from numba.extending import typeof_impl

    class Announcer(event.Listener):
        def on_start(self, compiling: Any) -> None:
            if compiling.data["dispatcher"].py_func.__module__.startswith("vision_gm."):
                _announce()

        def on_end(self, compiling: Any) -> None:
            pass

    typeof_impl.register(Kernel)(lambda kernel, context: numba.typeof(kernel.linked))
    event.register("numba:compile", Announcer())
    return numba


@functools.cache
def _announce() -> None:
    kept = "this happens once"
    if cache_folder() is None:
        kept = "no folder can keep the result, so set VISION_GM_CACHE to one of your own"
    print(f"vision-gm is compiling, which takes some seconds; {kept}", file=sys.stderr, flush=True)


@functools.cache
def cache_folder() -> Path | None:
    """Return this user's folder for this release's compiled code, or None if there can be none.

    Numba notices a change to a kernel's own file, but not to what that imports. The folder is named
    after all the sources, so no stale code ever runs.
    """
    from platformdirs import user_cache_path

    chosen = os.environ.get("VISION_GM_CACHE") or os.environ.get("NUMBA_CACHE_DIR")
    user = os.getuid() if sys.platform != "win32" else 0
    with suppress(OSError, RuntimeError, KeyError):  # A container's user may have no home.
        parent = (
            Path(chosen).absolute() if chosen else user_cache_path("vision-gm", appauthor=False)
        )
        folder = parent / f"vision-gm-{user}-{release()}"
        if parent.is_absolute():
            if not folder.exists():
                parent.mkdir(mode=0o755, parents=True, exist_ok=True)
                folder.mkdir(mode=0o700, exist_ok=True)
                _remove_old(parent, f"vision-gm-{user}-*+*")
            # Python's own temporary files keep trying for hours where Windows denies access.
            (probe := folder / uuid.uuid4().hex).touch()
            probe.unlink()
            return folder if _is_private(folder) else None
    return None


def _is_private(folder: Path) -> bool:
    """Whether no other user can put code there, or put another folder in its place."""
    if sys.platform == "win32":  # A user's cache folder is private by its access list.
        return True
    own, parent = folder.lstat(), folder.parent.stat()
    is_own = stat.S_ISDIR(own.st_mode) and own.st_uid == os.getuid() and not own.st_mode & 0o022
    return is_own and not (parent.st_mode & stat.S_IWOTH and not parent.st_mode & stat.S_ISVTX)


def _remove_old(parent: Path, pattern: str) -> None:
    for folder in parent.glob(pattern):
        with suppress(OSError):
            if folder.stat().st_mtime < time.time() - _KEPT_SECONDS:
                shutil.rmtree(folder)
