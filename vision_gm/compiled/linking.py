"""Optimising a kernel and all that it calls once, and not once for each level of calls.

Numba optimises every function and makes machine code of it, and does both again in each caller.
A function that Python cannot call needs neither. This leans on Numba's private methods: where a
release renames them, compilation is merely slower.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary

_HOOKS = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module")


class _Library(JITCodeLibrary):
    def _is_entry(self) -> bool:
        names = (function.name for function in self._final_module.functions)
        return any(name.startswith(("_ZN7cpython", "cfunc.")) for name in names)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if self._is_entry():
            # Private copies can be dropped once inlined, and cannot stand in for another kernel's.
            for function in self._final_module.functions:
                if function.linkage == Linkage.linkonce_odr:
                    function.linkage = Linkage.internal
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._is_entry():
            super()._finalize_final_module()
        else:
            self._finalized = True


@contextmanager
def linking_once(context: Any) -> Iterator[None]:
    """For use under Numba's compiler lock, which keeps other code from compiling meanwhile."""
    context.refresh()
    codegen, collecting = context.codegen(), gc.isenabled()
    known = all(hasattr(JITCodeLibrary, hook) for hook in _HOOKS) and hasattr(codegen, "_engine")
    if known:
        set_env = codegen.set_env
        codegen._library_class = _Library
        codegen.set_env = lambda name, env: (
            codegen._engine.get_global_value_address(name) and set_env(name, env)
        )
    gc.disable()
    try:
        yield
    finally:
        if known:
            del codegen._library_class, codegen.set_env
        if collecting:
            gc.enable()
