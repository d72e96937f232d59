"""The table and figures of a character experiment."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vision_gm.classification.experiment import Experiment
from vision_gm.io.files import write_json
from vision_gm.io.outputs import list_outputs
from vision_gm.io.tables import write_table
from vision_gm.report.charts import save_figure
from vision_gm.report.fonts import legible

FILES = ("table.csv", "error-by-alpha.png", "error-by-k.png", "confusion.png", "experiment.json")
_LABELLED_CLASSES = 60  # at most; more would not be readable


def summarise_experiment(result: Experiment) -> dict[str, Any]:
    return {
        "format": "vision-gm experiment",
        "version": 1,
        "table": [
            {"method": n, "error": e.mean(), "std": e.std()} for n, e in result.table.items()
        ],
        "chosen": dict(zip(("alpha", "k"), result.chosen, strict=True)),
        "alphas": result.alphas,
        "ks": result.ks,
        "error_by_alpha_and_k": result.grid.mean(axis=2),
        "std_by_alpha_and_k": result.grid.std(axis=2),
        "classes": result.classes,
        "confusion": result.confusion,
    }


def write_experiment(folder: Path, result: Experiment) -> None:
    table, by_alpha, by_k, confusion, whole = (folder / name for name in FILES)
    summary, (alpha, k) = summarise_experiment(result), result.chosen
    list_outputs(folder, FILES)
    write_table(table, ("method", "error", "std"), summary["table"])
    over_alpha, over_k = result.grid[:, result.ks.index(k)], result.grid[result.alphas.index(alpha)]
    save_figure(_curve(result, "alpha", result.alphas, over_alpha, f"k = {k}"), by_alpha)
    save_figure(_curve(result, "k", result.ks, over_k, f"alpha = {alpha:g}"), by_k)
    save_figure(_confusion(result), confusion)
    write_json(whole, summary)


def _curve(result: Experiment, name: str, xs: list, errors: np.ndarray, label: str) -> Figure:
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    axes.errorbar(xs, 100 * errors.mean(1), 100 * errors.std(1), marker="o", capsize=3, label=label)
    for k, (baseline, values) in enumerate(list(result.table.items())[1:], 1):
        axes.axhline(
            100 * values.mean(), color=f"C{k}", linestyle="--", linewidth=1, label=baseline
        )
    axes.set(xlabel=name, ylabel="error (%)", title="Mean and standard deviation over folds")
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside right center")
    return figure


def _confusion(result: Experiment) -> Figure:
    count, shares = (
        len(result.classes),
        100 * result.confusion / result.confusion.sum(1, keepdims=True),
    )
    side = min(3.5 + 0.25 * count, 14)
    figure = Figure(figsize=(side + 1, side), layout="constrained")
    axes = figure.subplots()
    figure.colorbar(
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=100), label="% of the true class"
    )
    axes.set(xlabel="predicted", ylabel="true")
    if count <= _LABELLED_CLASSES:
        texts, font = legible(result.classes)
        names = [texts[name] for name in result.classes]
        axes.set_xticks(range(count), names, rotation=90 * (max(map(len, names)) > 2), **font)
        axes.set_yticks(range(count), names, **font)
        for i, j in np.argwhere(shares >= 0.5):
            colour = "white" if shares[i, j] > 50 else "black"
            axes.text(j, i, f"{shares[i, j]:.0f}", ha="center", va="center", color=colour, size=8)
    return figure
