"""The figures of a character experiment."""

import numpy as np
from matplotlib.figure import Figure

from vision_gm.classification.experiment.cross_validation import Experiment
from vision_gm.report.fonts import legible

_LABELLED_CLASSES = 60  # at most; more would not be readable


def error_curve(result: Experiment, name: str, xs: list, errors: np.ndarray, label: str) -> Figure:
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


def confusion_figure(result: Experiment) -> Figure:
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
