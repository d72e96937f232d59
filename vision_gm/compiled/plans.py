"""Which kernels each job calls, so that idle cores can compile them before the job gets there.

``make plans`` writes plans.json. A plan that is out of date costs time, and nothing else.
"""

import atexit
import json
import multiprocessing
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from vision_gm.compiled.folders import writable_folder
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
    """They end with this process, and no job depends on them."""
    helpers: list[subprocess.Popen] = []
    with suppress(Exception):
        if plan and _has_idle_cores() and writable_folder():
            path = os.pathsep.join(entry for entry in sys.path if isinstance(entry, str))
            environment = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"}
            program = [sys.executable, "-P", "-m", "vision_gm.compiled", str(os.getpid())]
            for number in range(min(as_jobs(-1) - 1, _MOST_HELPERS)):
                helper = subprocess.Popen(
                    [*program, str(number), plan, *more],
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                helpers.append(helper)
                atexit.register(_end, helper)
    return helpers


def _has_idle_cores() -> bool:
    """A worker of any pool has none, and a frozen program cannot start Python."""
    worker = multiprocessing.parent_process() or os.environ.get("NUMBA_NUM_THREADS") == "1"
    return not worker and not hasattr(sys, "frozen")


def _end(helper: subprocess.Popen) -> None:
    helper.kill()
    helper.wait()
