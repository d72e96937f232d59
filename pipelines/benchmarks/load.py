"""Whether other programs kept the machine busy while a benchmark ran."""

import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import psutil

SPELL = 10.0  # seconds between looks
MOST_ON_AVERAGE, MOST_IN_A_SPELL = 0.1, 0.5  # cores that others may use on a quiet machine


class Look(NamedTuple):
    """Seconds since some start."""

    clock: float
    others: float  # of processor time


def look() -> Look:
    times, process = psutil.cpu_times(), psutil.Process()
    # Time that a virtual machine's host gave to others counts too.
    kinds = ("user", "nice", "system", "steal")
    used = sum(getattr(times, kind, 0.0) for kind in kinds)
    for member in (process, *process.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            own = member.cpu_times()
            used -= own.user + own.system + own.children_user + own.children_system
    return Look(time.monotonic(), used)


def watch(command: Sequence[Any], **options: Any) -> tuple[int, list[Look]]:
    """Run it. Return its exit status, and what the other programs had used as it went."""
    looks = [look()]
    with subprocess.Popen(command, **options) as process:
        while process.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(SPELL)
            looks.append(look())
    return process.returncode, looks


def disturbance(looks: Sequence[Look]) -> str:
    """In words; empty if the machine was quiet."""
    clock, others = np.array(looks).T
    average = (others[-1] - others[0]) / (clock[-1] - clock[0])
    worst = np.max(np.diff(others) / np.diff(clock).clip(SPELL))
    if average <= MOST_ON_AVERAGE and worst <= MOST_IN_A_SPELL:
        return ""
    return f"the machine was busy: others used {average:.1f} cores, and {worst:.1f} at worst"
