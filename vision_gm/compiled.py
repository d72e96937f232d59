"""Decorators that compile hot loops ("kernels") with Numba at their first call, and cache them.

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

# Another release's cached code is deleted once nothing has been added to it for this long.
_CACHE_LIFETIME_SECONDS = 30 * 24 * 3600
# Numba's cache folder is a global setting, so only one thread may change it at a time.
_numba_config_lock = RLock()


class Kernel:
    """A function that Numba compiles at its first call.

    When Python calls it, its code is cached on disk and runs without the GIL. When another kernel
    calls it, it is compiled into that kernel.
    """

    def __init__(self, function: Callable, fastmath: bool) -> None:
        """Wrap `function`, without compiling it yet. `fastmath` is Numba's option of that name."""
        self.function = function
        self.fastmath = fastmath
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Run the compiled function, compiling it or loading it from the cache if necessary."""
        return self.python_dispatcher(*arguments, **keywords)

    def __reduce__(self) -> str:
        """Pickle the kernel by its name, as a plain function is pickled."""
        return self.function.__name__

    @functools.cached_property
    def python_dispatcher(self) -> Any:
        """Numba's dispatcher for calls from Python, which keeps its code in `cache_folder`."""
        with _numba_config_lock:
            numba = load_numba()
            folder = cache_folder()
            previous_folder = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(folder)
            try:
                return self._make_dispatcher(nogil=True, cache=folder is not None)
            except RuntimeError:  # Numba cannot cache an install that has no sources.
                return self._make_dispatcher(nogil=True)
            finally:
                numba.config.CACHE_DIR = previous_folder

    @functools.cached_property
    def kernel_dispatcher(self) -> Any:
        """Numba's dispatcher for calls from other kernels. Omitting Python's wrapper saves time."""
        return self._make_dispatcher(no_cpython_wrapper=True)

    def _make_dispatcher(self, **options: Any) -> Any:
        """Apply `numba.njit` to the function, with `options` and those that all kernels share."""
        options |= {"fastmath": self.fastmath, "error_model": "numpy", "no_cfunc_wrapper": True}
        return load_numba().njit(**options)(self.function)


def kernel(function: F) -> F:
    """Decorate a function so that Numba compiles it, with strict IEEE arithmetic."""
    return cast(F, Kernel(function, fastmath=False))


def vector_kernel(function: F) -> F:
    """Decorate a function so that Numba compiles it with ``fastmath``.

    Sums may then be reordered, so that loops vectorise. No NaN or infinity may reach the function.
    """
    return cast(F, Kernel(function, fastmath=True))


def python_function(function: F) -> F:
    """Return the plain Python function behind a kernel, which is a Numba-compiled function.

    For a kernel that only calls other kernels, running it in Python saves compiling those twice.
    """
    return cast(F, cast(Kernel, function).function)


@functools.cache
def load_numba() -> Any:
    """Import and return Numba, set up so that kernels can call each other.

    The first compilation of a kernel is then announced on standard error.
    """
    import numba
    from numba.core import event
    from numba.extending import typeof_impl

    class CompileListener(event.Listener):
        """Receives Numba's events at the start and end of each compilation."""

        def on_start(self, compilation: Any) -> None:
            """Tell the user about the wait, if the function being compiled is vision-gm's."""
            if compilation.data["dispatcher"].py_func.__module__.startswith("vision_gm."):
                _announce_compiling()

        def on_end(self, compilation: Any) -> None:
            """Do nothing. Numba requires a listener to have this method."""

    typeof_impl.register(Kernel)(lambda kernel, context: numba.typeof(kernel.kernel_dispatcher))
    event.register("numba:compile", CompileListener())
    return numba


@functools.cache
def _announce_compiling() -> None:
    """Say on standard error that Numba is compiling. Later calls print nothing."""
    remark = "this happens once"
    if cache_folder() is None:
        remark = "to keep the result, set VISION_GM_CACHE to a folder that only you can write to"
    message = f"vision-gm is compiling, which takes some seconds; {remark}"
    print(message, file=sys.stderr, flush=True)


@functools.cache
def cache_folder() -> Path | None:
    """Create and return this user's folder for this release's compiled code.

    It lies in VISION_GM_CACHE, NUMBA_CACHE_DIR or else the user's cache. When it is first created,
    other releases' expired folders are deleted. Return None if it is not writable, or not safe from
    other users. Numba notices a change to a kernel's own file, but not to what that file imports.
    The folder is therefore named after a hash of all the sources, so that no stale code ever runs.
    """
    from platformdirs import user_cache_path

    configured = os.environ.get("VISION_GM_CACHE") or os.environ.get("NUMBA_CACHE_DIR")
    user = os.getuid() if sys.platform != "win32" else 0
    with suppress(OSError, RuntimeError, KeyError):  # A container's user may have no home.
        if configured:
            parent = Path(configured).absolute()
        else:
            parent = user_cache_path("vision-gm", appauthor=False)
        folder = parent / f"vision-gm-{user}-{release()}"
        if parent.is_absolute():
            if not folder.exists():
                parent.mkdir(mode=0o755, parents=True, exist_ok=True)
                folder.mkdir(mode=0o700, exist_ok=True)
                _remove_expired_caches(parent, f"vision-gm-{user}-*+*")
            # This tests for write access. `tempfile` would retry for hours where Windows denies it.
            probe = folder / uuid.uuid4().hex
            probe.touch()
            probe.unlink()
            return folder if _is_private(folder) else None
    return None


def _is_private(folder: Path) -> bool:
    """Return whether other users can neither write to the folder nor replace it by another.

    The parent folder's owner can replace it, and so can anyone who may write to the parent, unless
    that has the sticky bit. Folders further up are not checked, and on Windows nothing is.
    """
    if sys.platform == "win32":  # A user's cache folder is private by its access list.
        return True
    status, parent = folder.lstat(), folder.parent.stat()
    writable_by_others = stat.S_IWGRP | stat.S_IWOTH
    is_own = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid()
    others_can_write = status.st_mode & writable_by_others
    parent_is_shared = parent.st_mode & writable_by_others and not parent.st_mode & stat.S_ISVTX
    others_can_replace = parent_is_shared or parent.st_uid not in (0, os.getuid())
    return is_own and not others_can_write and not others_can_replace


def _remove_expired_caches(parent: Path, pattern: str) -> None:
    """Delete the folders in `parent` that match the glob `pattern` and have expired.

    A folder expires when nothing has been added to it for `_CACHE_LIFETIME_SECONDS`, even if it is
    still being read.
    """
    for folder in parent.glob(pattern):
        with suppress(OSError):
            if folder.stat().st_mtime < time.time() - _CACHE_LIFETIME_SECONDS:
                shutil.rmtree(folder)
