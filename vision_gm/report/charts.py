"""Saving Matplotlib figures, and the line charts of the commands `evaluate` and `series`."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from vision_gm.io.files import PathLike, atomic_write
from vision_gm.registration.evaluation import ERROR_THRESHOLDS

DPI = 110  # pixels for each inch of a saved figure


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure as a PNG file, which appears whole or not at all."""
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=DPI)


def success_figure(curves: Mapping[str, np.ndarray]) -> Figure:
    """Plot the percentage of pairs that are registered within each error threshold.

    `curves` has, under each legend entry, the fraction of pairs within 1, 2, ... 25 px.
    """
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for name, curve in curves.items():
        axes.plot(ERROR_THRESHOLDS, 100 * curve, label=f"{name}: AUC {curve.mean():.3f}")
    axes.set(xlabel="error threshold (px)", ylabel="pairs registered (%)", ylim=(0, 102))
    axes.grid(alpha=0.3)
    for text in axes.legend(loc="lower right").get_texts():
        text.set_parse_math(False)
    return figure


def motion_figure(motion: np.ndarray) -> Figure:
    """Plot the shift and the rotation of each frame of a recording.

    Each row of `motion` is (x shift in px, y shift in px, rotation in degrees), or NaN for a frame
    that was left out.
    """
    figure = Figure(figsize=(7, 4), layout="constrained")
    shifts, rotations = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    shifts.plot(motion[:, :2], ".-", markersize=3, label=["x", "y"])
    rotations.plot(motion[:, 2], ".-", markersize=3, color="black")
    left_out = np.flatnonzero(np.isnan(motion[:, 0]))
    if len(left_out):
        full_height = shifts.get_xaxis_transform()
        shifts.vlines(
            left_out,
            ymin=0,
            ymax=1,
            colors="0.8",
            transform=full_height,
            zorder=0,
            label="left out",
        )
    shifts.set(ylabel="shift (px)")
    shifts.legend(ncols=3)
    rotations.set(xlabel="frame", ylabel="rotation (degrees)")
    return figure
