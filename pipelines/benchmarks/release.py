"""List the benchmarks that must be rerun before a release, and fail if there are any.

A benchmark is out of date if a change to the results of `make check` that it depends on has been
accepted since it was recorded.
"""

import sys
from pathlib import Path

from pipelines.benchmarks import manual
from pipelines.benchmarks.catalogue import BENCHMARKS
from pipelines.check.results import accepted_digest


def out_of_date(figures: Path = manual.FIGURES) -> list[str]:
    """Return the names of the benchmarks whose records in `figures` predate accepted results."""
    return [
        benchmark.name
        for benchmark in BENCHMARKS
        if manual.recorded(benchmark.name, figures)["accepted results"]
        != accepted_digest(benchmark.watched_by)
    ]


if __name__ == "__main__":
    if names := out_of_date():
        sys.exit(
            f"{len(names)} of {len(BENCHMARKS)} benchmarks are out of date. Rerun them with:\n"
            f'make benchmarks DATA=... ONLY="{" ".join(names)}"'
        )
    print(f"All {len(BENCHMARKS)} benchmarks are up to date.")
