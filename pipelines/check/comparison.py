"""What got better and worse between two results of a sample, and whether that is beyond noise."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from pipelines.check.results import Outcome, Result, Results
from pipelines.check.sample import Sample

POOLED_SIGMAS = 2.0


class Comparison(NamedTuple):
    better: list[str]
    worse: list[str]
    faults: list[str]  # why the check fails


def compare(sample: Sample, old: Results, new: Results) -> Comparison:
    shared = [item for item in old if item in new]
    changes = {item: _change(old[item], new[item], sample.tolerance) for item in shared}
    better = [item for item in shared if changes[item] < 0]
    worse = [item for item in shared if changes[item] > 0]
    faults = []
    if len(shared) < max(len(old), len(new)):
        faults.append(f"{len(new) - len(shared)} items are new, {len(old) - len(shared)} are gone")
    fallen = [item for item in worse if old[item].outcome != new[item].outcome]
    if grave := [item for item in fallen if new[item].outcome != Outcome.MISSED]:
        faults.append(f"{len(grave)} items now raise or are wrong without a word")
    if beyond_noise(len(worse), len(better), sample.sigmas):
        faults.append(f"{len(worse)} items are worse and {len(better)} better")
    rises = [
        new[item].error - old[item].error
        for item in shared
        if None not in (old[item].error, new[item].error) and old[item].outcome == new[item].outcome
    ]
    # Many small losses add up, and the noise of a mean falls with the root of the number.
    if rises and fmean(rises) > sample.tolerance / math.sqrt(len(rises)):
        faults.append(f"the mean error rose by {fmean(rises):.3g}")
    return Comparison(better, worse, faults)


def pooled_fault(comparisons: Sequence[Comparison]) -> str:
    """Of a group, in which each sample may have lost no more than its noise."""
    worse = sum(len(comparison.worse) for comparison in comparisons)
    better = sum(len(comparison.better) for comparison in comparisons)
    if beyond_noise(worse, better, POOLED_SIGMAS):
        return f"in all, {worse} items are worse and {better} better"
    return ""


def beyond_noise(worse: int, better: int, sigmas: float) -> bool:
    """A sign test."""
    return worse - better > sigmas * math.sqrt(worse + better)


def _change(old: Result, new: Result, tolerance: float) -> float:
    """Positive for a loss, and negative for a gain."""
    if old.outcome.harm != new.outcome.harm or None in (old.error, new.error):
        return new.outcome.harm - old.outcome.harm
    return new.error - old.error if abs(new.error - old.error) > tolerance else 0
