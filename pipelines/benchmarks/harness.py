"""What every recipe shares: arguments, timing, tables and line plots."""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vision_gm.report.charts import save_figure

Curves = dict[str, tuple[Sequence[float], Sequence[float]]]


def arguments(description: str, data: str | None = None, **options: Any) -> argparse.Namespace:
    """Parse a data folder, described by `data`, and options whose defaults give their types."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if data:
        parser.add_argument("data", type=Path, help=data)
    parser.add_argument("-o", "--output", type=Path, default=Path("results"))
    for name, default in options.items():
        kind = Path if default is None else type(default)
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, default=default)
    return parser.parse_args()


def timed(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    result = function(*args, **options)
    return result, time.perf_counter() - start


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown, a row at a time."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        cells = (f"{cell:.4g}" if isinstance(cell, float | np.floating) else cell for cell in row)
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def plot(path: Path, panels: dict[str, Curves], x: str, y: str, **axis: Any) -> None:
    """A panel for each title, with a line for each name."""
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(4.6 * columns, 3.4 * rows), layout="constrained")
    for k, (title, curves) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, k)
        for name, (xs, ys) in curves.items():
            axes.plot(xs, ys, marker="o", markersize=4, label=name)
        axes.set(title=title, xlabel=x, ylabel=y, **axis)
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    save_figure(figure, path)
    print(f"\nwrote {path}")
