"""Running samples against their accepted results, and accepting new ones."""

import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, islice
from pathlib import Path

from joblib import Parallel, delayed

from pipelines.benchmarks.catalogue import code_digest
from pipelines.check.comparison import Comparison, compare, pooled_fault
from pipelines.check.results import Outcome, Result, Results, read_group, write_group
from pipelines.check.sample import Sample

_MOST_LISTED = 12  # items of a sample that got better, and that got worse


def check(samples: Sequence[Sample], data: Path, accepted: Path, latest: Path) -> list[str]:
    """Print the changes, keep the results in `latest`, and return the faults."""
    present = [sample for sample in samples if _is_there(sample, data)]
    if not present:
        return [f"{data} holds none of the sets; see docs/data.md"]
    faults, kept = [], _of_this_code(latest)
    for folder in set(latest.glob("*")) - {kept}:
        shutil.rmtree(folder)
    results = results_in_turn(present, data)
    for group, members in groupby(present, key=lambda sample: sample.group):
        old, new, comparisons = read_group(accepted, group), read_group(kept, group), []
        for sample in members:
            new[sample.name] = next(results)
            comparisons.append(_report(sample, old.get(sample.name, {}), new[sample.name]))
            faults += [f"{sample.name}: {fault}" for fault in comparisons[-1].faults]
        if fault := pooled_fault(comparisons):
            faults.append(f"{group}: {fault}")
        write_group(kept, group, new)
    return faults


def accept(samples: Sequence[Sample], accepted: Path, latest: Path) -> list[str]:
    """Take over the latest results of those samples that changed, and return their groups."""
    if not (kept := _of_this_code(latest)).exists():
        raise SystemExit("this code has not been checked; run make check first")
    changed = []
    for sample in samples:
        old, new = read_group(accepted, sample.group), read_group(kept, sample.group)
        if sample.name in new and any(compare(sample, old.get(sample.name, {}), new[sample.name])):
            write_group(accepted, sample.group, old | {sample.name: new[sample.name]})
            changed.append(sample.group)
    return list(dict.fromkeys(changed))


def results_in_turn(samples: Sequence[Sample], data: Path) -> Iterator[Results]:
    """Of each sample. Their jobs share one queue, so that no core waits for a sample's last."""
    jobs = [sample.jobs(data) for sample in samples]
    queue = (delayed(_run_job)(*job) for own in jobs for job in own.items())
    parts = Parallel(-1, return_as="generator", batch_size=1)(queue)
    for own in jobs:
        yield {
            item: result.rounded()
            for part in islice(parts, len(own))
            for item, result in part.items()
        }


def _run_job(name: str, job: Callable[[], Result | Results]) -> Results:
    try:
        with warnings.catch_warnings(action="ignore"):
            found = job()
    except Exception as error:  # Whatever it is, the other items still count.
        print(f"  {name} raised {type(error).__name__}: {str(error)[:200]}", flush=True)
        found = Result(Outcome.RAISED)
    return {name: found} if isinstance(found, Result) else found


def _is_there(sample: Sample, data: Path) -> bool:
    if missing := [name for name in sample.sets if not (data / name).exists()]:
        print(f"{sample.name} is skipped: {data} has no {', '.join(missing)}")
    return not missing


def _of_this_code(latest: Path) -> Path:
    return latest / code_digest()


def _report(sample: Sample, old: Results, new: Results) -> Comparison:
    comparison = compare(sample, old, new)
    right = sum(result.outcome == Outcome.RIGHT for result in new.values())
    counts = f"{len(comparison.better)} better, {len(comparison.worse)} worse"
    print(f"{sample.name}: {right} of {len(new)} right; {counts}", flush=True)
    for word, items in (("better", comparison.better), ("worse", comparison.worse)):
        for item in items[:_MOST_LISTED]:
            print(f"  {word}: {item}, from {old[item]} to {new[item]}", flush=True)
    return comparison
