"""A kernel's compiled forms: loaded if some process has made them, and otherwise made once."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock

from vision_gm.compiled import Kernel, plans
from vision_gm.compiled import cache as store
from vision_gm.compiled.linking import linking_once
from vision_gm.compiled.signatures import describe, named, parse
from vision_gm.errors import InputError

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def linkable(kernel: Kernel) -> Any:
    return numba.njit(fastmath=kernel.fastmath, no_cpython_wrapper=True, **_OPTIONS)(
        kernel.function
    )


def entry_point(kernel: Kernel) -> Any:
    dispatcher = numba.njit(fastmath=kernel.fastmath, nogil=True, **_OPTIONS)(kernel.function)
    if numba.config.DISABLE_JIT:
        return dispatcher
    dispatcher._cache, make = _Stored(kernel), dispatcher.compile

    def compile_once(arguments: tuple) -> Any:
        signature = describe(arguments)
        name = store.file_name(kernel, signature)
        with global_compiler_lock, ExitStack() as stack:
            if not store.is_stored(name):
                _announce()
                plan = plans.plan_with(kernel.name, signature)
                plans.start_helpers(plan)
                if not stack.enter_context(_claimed(name, wait=False)):
                    compile_steps(plans.steps(plan), wait=False, until=name)
                    stack.enter_context(_claimed(name, wait=True))
            if not store.is_stored(name):
                stack.enter_context(linking_once(dispatcher.targetctx))
            return make(arguments)

    dispatcher.compile, dispatcher.compile_now = compile_once, make
    return dispatcher


def compile_steps(steps: list[plans.Step], *, wait: bool, until: str | None = None) -> None:
    """Compile what is missing, `until` that file exists. Without `wait`, skip what others have."""
    for kernel_name, signature in steps:
        if until and store.is_stored(until):
            break
        kernel = named(kernel_name)
        name = store.file_name(kernel, signature)
        with global_compiler_lock, _claimed(name, wait=wait) as ours:
            if ours and not store.is_stored(name):
                with linking_once(kernel.entry.targetctx):
                    kernel.entry.compile_now(parse(signature))


def prepare(plan: str) -> None:
    """Have idle cores compile what a later job will need, if anything of it is missing."""
    if not _all_stored(plans.steps(plan)):
        plans.start_helpers(plan)


def _all_stored(steps: list[plans.Step]) -> bool:
    return all(store.is_stored(store.file_name(named(name), kinds)) for name, kinds in steps)


def compile_everything() -> tuple[int, Path]:
    """Follow every plan, on all cores. Return the number of kernels, and where they are."""
    if (folder := store.writable_folder()) is None:
        raise InputError("no folder can keep compiled code; set VISION_GM_CACHE to one that can")
    every = list(dict.fromkeys(step for job in plans.every_plan() for step in plans.steps(job)))
    if not _all_stored(every):
        _announce()
        plans.start_helpers(*plans.every_plan())
        compile_steps(every[::-1], wait=False)
        compile_steps(every, wait=True)
    return len(every), folder


@contextmanager
def _claimed(name: str, *, wait: bool) -> Iterator[bool]:
    """Whether this process may compile it. Where locks do not work, every process may."""
    from filelock import FileLock, Timeout

    from vision_gm.io.locks import has_locks

    folder = store.writable_folder()
    with ExitStack() as stack:
        ours = True
        try:
            if folder and has_locks(folder):
                stack.enter_context(FileLock(folder / f"{name}.lock").acquire(300 * wait))
        except Timeout:
            ours = False
        except OSError:
            pass
        yield ours


@cache
def _announce() -> None:
    kept = (
        "this happens once"
        if store.writable_folder()
        else ("no folder can keep the result, so set VISION_GM_CACHE to one that can")
    )
    print(f"vision-gm is compiling, which takes some seconds; {kept}", file=sys.stderr, flush=True)


class _Stored(NullCache):
    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def load_overload(self, arguments: tuple, context: Any) -> Any:
        return store.load(store.file_name(self.kernel, describe(arguments)), context)

    def save_overload(self, arguments: tuple, compiled: Any) -> None:
        store.save(store.file_name(self.kernel, describe(arguments)), compiled)
