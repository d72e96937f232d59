"""Compiling before any job asks for it."""

from contextlib import suppress
from pathlib import Path

import numba

from vision_gm.compiled import Compiler, plans
from vision_gm.compiled.folders import writable_folder
from vision_gm.compiled.signatures import named, parse
from vision_gm.errors import InputError, notify


def prepare(plan: str) -> None:
    """Have idle cores compile what a later job will need, if anything of it is missing."""
    with suppress(Exception):  # This only saves time.
        if Compiler.is_private() and not Compiler.current().all_stored(plans.steps(plan)):
            plans.start_helpers(plan)


def compile_everything() -> tuple[int, Path]:
    """Follow every plan. Return the number of kernels, and where they are."""
    if (folder := writable_folder()) is None:
        raise InputError("no folder can keep compiled code; set VISION_GM_CACHE to one that can")
    if numba.config.DISABLE_JIT:
        notify("NUMBA_DISABLE_JIT is set, so nothing is compiled")
        return 0, folder
    every = list(dict.fromkeys(step for job in plans.every_plan() for step in plans.steps(job)))
    if Compiler.is_private():
        try:
            _on_all_cores(every)
        except Exception:
            Compiler.failed = True
    if not Compiler.is_private():
        for name, signature in every:
            named(name).entry.compile(parse(signature))
    return len(every), folder


def _on_all_cores(steps: list[plans.Step]) -> None:
    from vision_gm.compiled import dispatch

    if not dispatch.all_stored(steps):
        dispatch.announce()
        plans.start_helpers(*plans.every_plan())
        dispatch.compile_steps(steps[::-1], wait=False)
        dispatch.compile_steps(steps, wait=True)
