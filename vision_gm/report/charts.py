"""Line charts, and saving any Matplotlib figure whole."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from vision_gm.io.files import PathLike, atomic_write
from vision_gm.registration.evaluation import ERROR_THRESHOLDS


def save_figure(figure: Figure, path: PathLike) -> None:
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=110)


def success_figure(curves: Mapping[str, np.ndarray]) -> Figure:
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
    """From rows of the shift in x and y and the turn, which are NaN for a frame left out."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    shifts, turns = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    shifts.plot(motion[:, :2], ".-", markersize=3, label=["x", "y"])
    turns.plot(motion[:, 2], ".-", markersize=3, color="black")
    left_out = np.flatnonzero(np.isnan(motion[:, 0]))
    if len(left_out):
        full_height = shifts.get_xaxis_transform()
        shifts.vlines(left_out, 0, 1, "0.8", transform=full_height, zorder=0, label="left out")
    shifts.set(ylabel="shift (px)")
    shifts.legend(ncols=3)
    turns.set(xlabel="frame", ylabel="turn (degrees)")
    return figure
