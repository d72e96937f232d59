"""Charts of a character classifier's errors.

``vision-gm classify cv`` draws the error curves and the confusion matrix of a cross-validation.
``vision-gm classify predict`` draws the mistakes and the rejection curve for labelled images.
"""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vision_gm.contours.filters import as_display_rgb
from vision_gm.report.fonts import drawable_labels

_MAX_LABELLED_CLASSES = 60  # A confusion matrix with more has no room for names and numbers.
_MISTAKES_PER_ROW = 3
_CURVE_SPACING = 1.015  # Each learning curve is shifted by this factor, so that its bars show.


def error_curve_figure(
    name: str, xs: list, errors: np.ndarray, label: str, baselines: dict[str, float]
) -> Figure:
    """Plot the cross-validated error against the parameter `name`, with the baselines as lines.

    `errors` has a row for each of the parameter's values `xs`, and a column for each fold. `label`
    names the curve in the legend. The error of each of the `baselines` is drawn as a dashed level
    line.
    """
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    means, deviations = 100 * errors.mean(axis=1), 100 * errors.std(axis=1)
    axes.errorbar(xs, means, deviations, marker="o", capsize=3, label=label)
    for k, (baseline, error) in enumerate(baselines.items(), start=1):
        axes.axhline(100 * error, color=f"C{k}", linestyle="--", linewidth=1, label=baseline)
    axes.set(xlabel=name, ylabel="error (%)", title="Mean and standard deviation over folds")
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside right center")
    return figure


def learning_curve_figure(rows: list[dict[str, Any]]) -> Figure:
    """Plot each method's error against the examples a class, from the rows of a learning curve.

    The error bars are the rows' confidence intervals.
    """
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for k, method in enumerate(dict.fromkeys(row["method"] for row in rows)):
        columns = "examples_per_class", "error", "error_low", "error_high"
        points = [[row[name] for name in columns] for row in rows if row["method"] == method]
        sizes, errors, lows, highs = np.transpose(points)
        bars = 100 * np.array([errors - lows, highs - errors])
        axes.errorbar(
            sizes * _CURVE_SPACING**k, 100 * errors, bars, marker="o", capsize=3, label=method
        )
    axes.set(xscale="log", xlabel="examples a class", ylabel="error (%)")
    axes.set_title("Error, with its 95% confidence interval")
    axes.set_xticks(sizes, [f"{size:.0f}" for size in sizes])
    axes.minorticks_off()
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def confusion_figure(classes: list[str], confusion: np.ndarray) -> Figure:
    """Draw the counts by (true, predicted) class as percentages of each true class.

    With very many classes, their names and the numbers are left out.
    """
    count = len(classes)
    percentages = 100 * confusion / confusion.sum(axis=1, keepdims=True)
    side = min(3.5 + 0.25 * count, 14)
    figure = Figure(figsize=(side + 1, side), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(percentages, cmap="Blues", vmin=0, vmax=100)
    figure.colorbar(image, label="% of the true class")
    axes.set(xlabel="predicted", ylabel="true")
    if count <= _MAX_LABELLED_CLASSES:
        texts, font = drawable_labels(classes)
        names = [texts[name] for name in classes]
        rotation = 90 if max(map(len, names)) > 2 else 0
        axes.set_xticks(range(count), names, rotation=rotation, **font)
        axes.set_yticks(range(count), names, **font)
        for row, column in np.argwhere(percentages >= 0.5):
            value = percentages[row, column]
            colour = "white" if value > 50 else "black"
            axes.text(column, row, f"{value:.0f}", ha="center", va="center", color=colour, size=8)
    return figure


def mistakes_figure(
    mistakes: list[tuple[dict[str, Any], np.ndarray, np.ndarray, np.ndarray]],
) -> Figure:
    """Draw misclassified images, each beside its ink and the training sample that misled it.

    A mistake is (its row of the table of predictions, the image, the ink found in it, the ink of
    the nearest training sample of the predicted class). Ink is the pixels that were taken for the
    character.
    """
    labels = [str(row[key]) for row, *_ in mistakes for key in ("label", "prediction")]
    texts, font = drawable_labels(labels)
    rows = math.ceil(len(mistakes) / _MISTAKES_PER_ROW)
    figure = Figure(figsize=(3.8 * _MISTAKES_PER_ROW, 1.6 * rows + 0.5), layout="constrained")
    figure.suptitle("The surest mistakes: each image, its ink, and the example that misled it")
    grid = figure.subplots(rows, 3 * _MISTAKES_PER_ROW, squeeze=False).reshape(-1, 3)
    for axes in grid.flat:
        axes.set_axis_off()
    for (left, middle, right), (row, image, ink, nearest_ink) in zip(grid, mistakes, strict=False):
        left.imshow(as_display_rgb(image))
        left.set_title(f"is {texts[row['label']]}", **font)
        middle.imshow(ink, cmap="gray_r")
        right.imshow(nearest_ink, cmap="Reds")
        title = f"{texts[str(row['prediction'])]}, {row['confidence']:.0%}"
        right.set_title(title, color="#b3261e", **font)
    return figure


def rejection_figure(confidences: np.ndarray, errors: np.ndarray) -> Figure:
    """Plot the error that remains against the percentage of least confident images rejected.

    `confidences` are in falling order. ``errors[k]`` is the error rate of the first k + 1 images.
    Markers show where a few fixed thresholds of confidence fall.
    """
    rejected = 100 * (1 - np.arange(1, len(errors) + 1) / len(errors))
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(rejected, 100 * errors)
    for threshold, marker in (0.5, "ko"), (0.8, "ks"), (0.95, "k^"):
        kept = np.count_nonzero(confidences >= threshold)
        if kept:
            label = f"confidence {threshold}"
            axes.plot(rejected[kept - 1], 100 * errors[kept - 1], marker, label=label)
            axes.legend(loc="upper right")
    axes.set(xlabel="least confident images rejected (%)", ylabel="error among the rest (%)")
    axes.set(xlim=(-1, 60), ylim=(0, max(120 * errors[-1], 1)))
    axes.grid(alpha=0.3)
    return figure
