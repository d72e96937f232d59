"""Rerun the benchmarks, record their figures in docs/figures, and write those into the manual.

A run that was stopped, or in which some failed, resumes when it is started again on the same code.
"""

import argparse
import json
import shutil
import sys
from pathlib import Path

from pipelines.benchmarks import load, manual, peers
from pipelines.benchmarks.catalogue import BENCHMARKS, Benchmark, code_digest, selected
from pipelines.benchmarks.harness import ROOT
from vision_gm.io.files import write_bytes

SEED = 101  # of the recorded figures. Tune on any other.


class Skipped(Exception):
    """Something that the benchmark needs is not there."""


class NotRecorded(Exception):
    """It ran, and its figures cannot be trusted."""


def rerun(benchmark: Benchmark, data: Path, output: Path, seed: int) -> None:
    if missing := [name for name in benchmark.sets if not (data / name).exists()]:
        raise Skipped(f"{data} has no {', '.join(missing)}")
    if benchmark.peer and not peers.install(benchmark.peer):
        raise Skipped("its peer could not be installed")
    words = ["-m", "pipelines.benchmarks.record", benchmark.name, data, output, str(seed)]
    status, looks = load.watch([sys.executable, *words], cwd=ROOT)
    if status:
        raise NotRecorded("it failed")
    if benchmark.timed and (disturbance := load.disturbance(looks)):
        # What its peer did meanwhile must not be reused either.
        shutil.rmtree(output / "peers" / benchmark.module, ignore_errors=True)
        raise NotRecorded(disturbance)
    record = json.loads((output / f"{benchmark.name}.json").read_text("utf-8"))
    if record["missing"]:
        raise Skipped(f"without {', '.join(record['missing'])}, its figures are not recorded")
    if seed == SEED:
        for name in (*record["pictures"], f"{benchmark.name}.json"):
            write_bytes(manual.FIGURES / name, (output / name).read_bytes())


def rerun_all(names: list[str], data: Path, output: Path, seed: int) -> list[str]:
    """Return what went wrong."""
    output.mkdir(parents=True, exist_ok=True)
    progress, faults = output / f"done-{code_digest()}-{seed}.txt", []
    done = set(progress.read_text().split()) if progress.exists() else set()
    for name in names:
        if name in done:
            print(f"{name}: done by the run that this resumes")
            continue
        print(f"\n# {name}", flush=True)
        try:
            rerun(next(b for b in BENCHMARKS if b.name == name), data, output, seed)
        except Skipped as reason:
            print(f"{name} is skipped: {reason}", flush=True)
        except NotRecorded as reason:
            faults.append(f"{name} is not recorded: {reason}")
            print(faults[-1], flush=True)
        else:
            done.add(name)
            progress.write_text("\n".join(done))
    if not faults:
        progress.write_text("\n".join(done.difference(names)))
    return faults


def main() -> None:
    every = [benchmark.name for benchmark in BENCHMARKS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds a folder for each set; see docs/data.md")
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(every)}")
    parser.add_argument("--seed", type=int, default=SEED, help="another is shown, not recorded")
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "results" / "benchmarks")
    args = parser.parse_args()
    if not args.data.is_dir():
        parser.error(f"{args.data} is not a folder")
    names = selected(every, args.names)
    faults = rerun_all(names, args.data.absolute(), args.output.absolute(), args.seed)
    manual.update()
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
