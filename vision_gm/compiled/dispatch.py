"""A kernel's compiled forms: loaded if some process has made them, and otherwise made once."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock

from vision_gm.compiled import Kernel, PrivatePartFailed, plans
from vision_gm.compiled import cache as store
from vision_gm.compiled.folders import writable_folder
from vision_gm.compiled.linking import linking_once
from vision_gm.compiled.public import jitted
from vision_gm.compiled.signatures import describe, named, parse


def is_usable() -> bool:
    """Whether Numba compiles at all, and still has the private parts that are used here."""
    if numba.config.DISABLE_JIT:
        return False
    probe = Kernel(is_usable, fastmath=False)
    dispatcher = jitted(probe, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    parts = (
        (dispatcher, "_cache", "compile", "targetctx"),
        (NullCache, "load_overload", "save_overload"),
        *store.PRIVATE_PARTS,
    )
    return all(hasattr(owner, name) for owner, *names in parts for name in names)


def linkable(kernel: Kernel) -> Any:
    return jitted(kernel, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def entry_point(kernel: Kernel) -> Any:
    dispatcher = jitted(kernel, nogil=True, no_cfunc_wrapper=True)
    dispatcher._cache, make = _Stored(kernel), dispatcher.compile

    def compile_or_give_up(arguments: tuple) -> Any:
        try:
            return compile_once(arguments)
        except Exception as error:  # A fault of the kernel's own comes up again without us.
            raise PrivatePartFailed from error

    def compile_once(arguments: tuple) -> Any:
        signature = describe(arguments)
        name = store.file_name(kernel, signature)
        with global_compiler_lock, ExitStack() as stack:
            if not store.is_stored(name):
                announce()
                plan = plans.plan_with(kernel.name, signature)
                plans.start_helpers(plan)
                if not stack.enter_context(_claimed(name, wait=False)):
                    compile_steps(plans.steps(plan), wait=False, until=name)
                    stack.enter_context(_claimed(name, wait=True))
            if not store.is_stored(name):
                stack.enter_context(linking_once(dispatcher.targetctx))
            return make(arguments)

    dispatcher.compile, dispatcher.compile_now = compile_or_give_up, make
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


def all_stored(steps: list[plans.Step]) -> bool:
    return all(store.is_stored(store.file_name(named(name), kinds)) for name, kinds in steps)


@contextmanager
def _claimed(name: str, *, wait: bool) -> Iterator[bool]:
    """Whether this process may compile it. Where locks do not work, every process may."""
    from filelock import FileLock, Timeout

    from vision_gm.io.locks import has_locks

    folder = writable_folder()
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
def announce() -> None:
    kept = "this happens once"
    if not writable_folder():
        kept = "no folder can keep the result, so set VISION_GM_CACHE to one that can"
    print(f"vision-gm is compiling, which takes some seconds; {kept}", file=sys.stderr, flush=True)


class _Stored(NullCache):
    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def load_overload(self, arguments: tuple, context: Any) -> Any:
        return store.load(store.file_name(self.kernel, describe(arguments)), context)

    def save_overload(self, arguments: tuple, compiled: Any) -> None:
        store.save(store.file_name(self.kernel, describe(arguments)), compiled)
