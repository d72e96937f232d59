"""Figures of a classifier's predictions on labelled images."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vision_gm.contours.intensity import displayable
from vision_gm.report.fonts import legible

_COLUMNS = 3  # of mistakes


def mistakes_figure(
    mistakes: list[tuple[dict[str, Any], np.ndarray, np.ndarray, np.ndarray]],
) -> Figure:
    """From (row, image, its ink, ink of the nearest training sample of the predicted class)."""
    texts, font = legible(str(row[k]) for row, *_ in mistakes for k in ("label", "prediction"))
    height = -(-len(mistakes) // _COLUMNS)
    figure = Figure(figsize=(3.8 * _COLUMNS, 1.6 * height + 0.5), layout="constrained")
    figure.suptitle("The surest mistakes: each image, its ink, and the example that misled it")
    grid = figure.subplots(height, 3 * _COLUMNS, squeeze=False).reshape(-1, 3)
    for axes in grid.flat:
        axes.set_axis_off()
    for (left, middle, right), (row, image, kept, ink) in zip(grid, mistakes, strict=False):
        left.imshow(displayable(image))
        left.set_title(f"is {texts[row['label']]}", **font)
        middle.imshow(kept, cmap="gray_r")
        right.imshow(ink, cmap="Reds")
        right.set_title(
            f"{texts[str(row['prediction'])]}, {row['confidence']:.0%}", color="#b3261e", **font
        )
    return figure


def rejection_figure(confidences: np.ndarray, errors: np.ndarray) -> Figure:
    """From falling confidences, and the error among the images down to each."""
    rejected = 100 * (1 - np.arange(1, len(errors) + 1) / len(errors))
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(rejected, 100 * errors)
    for threshold, marker in (0.5, "ko"), (0.8, "ks"), (0.95, "k^"):
        if kept := np.count_nonzero(confidences >= threshold):
            place = rejected[kept - 1], 100 * errors[kept - 1]
            axes.plot(*place, marker, label=f"confidence {threshold}")
            axes.legend(loc="upper right")
    axes.set(xlabel="least confident images rejected (%)", ylabel="error among the rest (%)")
    axes.set(xlim=(-1, 60), ylim=(0, max(120 * errors[-1], 1)))
    axes.grid(alpha=0.3)
    return figure
