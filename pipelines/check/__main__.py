"""Run a fixed sample of real items from every set, and compare each with its accepted result."""

import argparse
import sys
from pathlib import Path

from pipelines.benchmarks.catalogue import selected
from pipelines.benchmarks.harness import ROOT
from pipelines.check import characters, networks, retina
from pipelines.check.results import ACCEPTED
from pipelines.check.running import accept, check

SAMPLES = (*retina.SAMPLES, *characters.SAMPLES, *networks.SAMPLES)
LATEST = ROOT / "results" / "check"


def main() -> None:
    by_name = {sample.name: sample for sample in SAMPLES}
    parser = argparse.ArgumentParser(description=__doc__)
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--data", type=Path, help="holds a folder for each set; see docs/data.md")
    action.add_argument("--accept", action="store_true", help="the results of the latest check")
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(by_name)}")
    args = parser.parse_args()
    wanted = selected(list(by_name), args.names)
    samples = [sample for sample in SAMPLES if sample.name in wanted]
    if args.accept:
        groups = accept(samples, ACCEPTED, LATEST)
        print(f"accepted {', '.join(groups)}" if groups else "nothing changed")
    elif faults := check(samples, args.data.absolute(), ACCEPTED, LATEST):
        sys.exit("\n".join(["\nThe check fails. If this is meant, run make accept.", *faults]))
    else:
        print("\nNothing is lost beyond noise.")


if __name__ == "__main__":
    main()
