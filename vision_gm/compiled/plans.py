"""Which kernels each job calls, so that idle cores can compile them before the job gets there.

``make plans`` writes plans.json. A plan that is out of date costs time, and nothing else.
"""

import atexit
import json
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from vision_gm.compiled.cache import writable_folder
from vision_gm.threads import as_jobs

Step = tuple[str, str]
"""A kernel's name, and its arguments' types."""

FILE = Path(__file__).with_name("plans.json")
REST = "the rest"
"""The plan of all that no common job calls. Only ``vision-gm compile`` follows it."""

_MOST_HELPERS = 3


@cache
def every_plan() -> dict[str, list[Step]]:
    return {job: [*map(tuple, steps)] for job, steps in json.loads(FILE.read_bytes()).items()}


def steps(plan: str | None) -> list[Step]:
    """Largest first, so that no core is left alone with a large one at the end."""
    return every_plan().get(plan or "", [])


def plan_with(kernel: str, signature: str) -> str | None:
    """The one job that calls this kernel; None if several do."""
    jobs = [job for job, listed in every_plan().items() if (kernel, signature) in listed]
    return jobs[0] if len(jobs) == 1 and jobs != [REST] else None


@cache
def start_helpers(plan: str | None, *more: str) -> list[subprocess.Popen]:
    """They end with this process. Workers, which have their cores in use, start none."""
    helpers: list[subprocess.Popen] = []
    idle = plan and os.environ.get("NUMBA_NUM_THREADS") != "1" and not hasattr(sys, "frozen")
    if idle and writable_folder():
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"}
        command = [sys.executable, "-P", "-m", "vision_gm.compiled", str(plan), *more]
        silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        for _ in range(min(as_jobs(-1) - 1, _MOST_HELPERS)):
            with suppress(OSError):
                helpers.append(subprocess.Popen(command, env=environment, **silent))  # type: ignore[call-overload]
                atexit.register(_end, helpers[-1])
    return helpers


def _end(helper: subprocess.Popen) -> None:
    helper.kill()
    helper.wait()
