"""What every benchmark shares: its data, its clock, and the tables and figures that it gives."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from joblib import Memory, Parallel, delayed

ROOT = Path(__file__).resolve().parents[2]
Curves = dict[str, tuple[Sequence[float], Sequence[float]]]


@dataclass
class Run:
    """One run of one benchmark. Tables and figures are text, as the manual will show them."""

    data: Path  # holds a folder for each set
    output: Path  # for pictures
    seed: int
    tables: dict[str, list[list[str]]] = field(default_factory=dict)
    figures: dict[str, str] = field(default_factory=dict)
    pictures: list[str] = field(default_factory=list)  # those that the manual shows
    missing: list[str] = field(default_factory=list)

    def has(self, name: str) -> bool:
        """Whether this set is there. A run that lacks one is shown, and not recorded."""
        if not (self.data / name).exists() and name not in self.missing:
            print(f"skipped: the set {name} is not in {self.data}", flush=True)
            self.missing.append(name)
        return name not in self.missing

    def kept(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """For a peer's slow work, which no change of ours moves: done once for each input."""
        return Memory(self.output / "peers" / function.__module__, verbose=0).cache(function)

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Printed a row at a time, as they come."""
        self.tables[name] = [list(header)]
        print("\n" + markdown(self.tables[name]), flush=True)
        for row in rows:
            self.tables[name].append([str(cell) for cell in row])
            print(markdown_row(self.tables[name][-1]), flush=True)

    def figure(self, name: str, value: Any) -> None:
        """One that the manual may quote in a sentence."""
        self.figures[name] = str(value)
        print(f"{name}: {value}", flush=True)

    def plot(
        self,
        name: str,
        panels: dict[str, Curves],
        x: str,
        y: str,
        *,
        in_manual: bool = False,
        **axis: Any,
    ) -> None:
        """A panel for each title, with a line for each name."""
        from matplotlib.figure import Figure

        from vision_gm.report.charts import save_figure

        columns = min(len(panels), 3)
        rows = -(-len(panels) // columns)
        figure = Figure(figsize=(4.6 * columns, 3.4 * rows), layout="constrained")
        for k, (title, curves) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, columns, k)
            for label, (xs, ys) in curves.items():
                axes.plot(xs, ys, marker="o", markersize=4, label=label)
            axes.set(title=title, xlabel=x, ylabel=y, **axis)
            axes.grid(alpha=0.3)
        figure.axes[0].legend()
        save_figure(figure, self.output / name)
        if in_manual:
            self.pictures.append(name)


def listed(name: str) -> list[str]:
    """The items of a published set that we use."""
    return (Path(__file__).with_name("lists") / f"{name}.txt").read_text("utf-8").splitlines()


def markdown_row(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cells) + " |"


def markdown(table: Sequence[Sequence[str]]) -> str:
    header, *rows = table
    return "\n".join([markdown_row(header), "|---" * len(header) + "|", *map(markdown_row, rows)])


def percent(share: float, digits: int = 1) -> str:
    return f"{share:.{digits}%}"


def rounded(value: float) -> str:
    """A time or a ratio, to no more digits than another run would repeat."""
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def out_of(flags: Sequence[Any]) -> str:
    return f"{sum(map(bool, flags)):,} of {len(flags):,}"


def on_all_cores(function: Callable[..., Any], cases: Iterable[Sequence[Any]]) -> list[Any]:
    """The function's result for each tuple of arguments."""
    return Parallel(-1)(delayed(function)(*case) for case in cases)


def timed(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    result = function(*args, **options)
    return result, time.perf_counter() - start


def command_cost(*words: Any) -> tuple[float, float]:
    """The seconds of a `vision-gm` command, and the peak megabytes of its largest process."""
    # A child's peak starts from its parent's, so a small process stands between the two.
    watcher = (
        "import resource, subprocess, sys;"
        "done = subprocess.run(sys.argv[1:], capture_output=True, text=True);"
        "assert done.returncode in (0, 1) and 'Traceback' not in done.stderr, done.stderr;"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", watcher, sys.executable, "-m", "vision_gm", *map(str, words)]
    peak, seconds = timed(subprocess.check_output, command)
    return seconds, int(peak) / 1024


def use_one_core() -> None:
    """From here on, for this process and those that it starts."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
