"""Compiled kernels on disk, each under a hash of all that its machine code depends on."""

import hashlib
import os
import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from vision_gm.compiled import Kernel
from vision_gm.compiled.folders import cache_folders, writable_folder
from vision_gm.compiled.signatures import tuple_classes

PRIVATE_PARTS = ((CompileResult, "_rebuild", "_reduce"), (rtsys, "initialize"))

_KEPT_SECONDS = 30 * 24 * 3600  # for which a kernel's older forms stay, for other installs


def file_name(kernel: Kernel, signature: str) -> str:
    """The kernel's name; a hash of its arguments' types and the processor; and one of its code."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    fields = [owner._fields for owner in tuple_classes(signature)]
    tools = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
    code = _hash(_fingerprint(kernel), fields, tools, _own_sources())
    return f"{kernel.function.__name__}-{_hash(kernel.name, signature, processor)}-{code}.nbc"


def _hash(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _own_sources() -> str:
    here = Path(__file__)  # In an install without sources, it is bytecode.
    return _hash(*(here.with_stem(stem).read_bytes() for stem in ("linking", "dispatch")))


@cache
def _fingerprint(kernel: Kernel) -> str:
    """Of its code, and of every kernel and constant that it uses, in whatever file."""
    function = kernel.function
    parts = _code_parts(function.__code__, function.__globals__)
    return _hash(kernel.name, kernel.fastmath, function.__defaults__, *parts)


def _code_parts(code: CodeType, scope: dict[str, Any]) -> Iterator[Any]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _code_parts(constant, scope) if isinstance(constant, CodeType) else [constant]
    for value in (scope[name] for name in code.co_names if name in scope):
        if isinstance(value, Kernel):
            yield _fingerprint(value)
        elif isinstance(value, np.ndarray):
            yield value.tolist(), value.dtype
        elif isinstance(value, type):
            yield value.__module__, value.__name__, getattr(value, "_fields", None)
        elif not isinstance(value, ModuleType) and not callable(value):
            yield value


def is_stored(name: str) -> bool:
    return any(os.path.isfile(folder / name) for folder in cache_folders())  # noqa: PTH113, never raises


def load(name: str, context: Any) -> Any:
    """The compiled function, or None if it is absent or damaged."""
    for folder in cache_folders():
        with suppress(OSError):
            content = (folder / name).read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                rtsys.initialize(context)  # The rest of Numba's start-up serves only to compile.
                return CompileResult._rebuild(context, *pickle.loads(content[32:]))
    return None


def save(name: str, compiled: Any) -> None:
    """A full disk costs only the time to compile again."""
    if folder := writable_folder():
        content, partial = dumps(compiled._reduce()), folder / f"{name}.{os.getpid()}"
        with suppress(OSError):
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(folder / name)
            for older in folder.glob(name.rpartition("-")[0] + "-*"):
                if older.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    older.unlink()
