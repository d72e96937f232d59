"""Line charts, and saving any Matplotlib figure whole."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from vision_gm.io.files import PathLike, writing
from vision_gm.registration.evaluation import THRESHOLDS


def save_figure(figure: Figure, path: PathLike) -> None:
    with writing(path) as file:
        figure.savefig(file, format="png", dpi=110)


def success_figure(curves: Mapping[str, np.ndarray]) -> Figure:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for name, curve in curves.items():
        axes.plot(THRESHOLDS, 100 * curve, label=f"{name}: AUC {curve.mean():.3f}")
    axes.set(xlabel="error threshold (px)", ylabel="pairs registered (%)", ylim=(0, 102))
    axes.grid(alpha=0.3)
    for text in axes.legend(loc="lower right").get_texts():
        text.set_parse_math(False)
    return figure
