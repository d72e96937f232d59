"""The widget "Steady a stack"."""

from collections import defaultdict
from functools import partial
from itertools import groupby

import napari
import numpy as np
from napari.layers import Image

import vision_gm as vg
from vision_gm.plugin.grid import Grid, look_of, pixels_of
from vision_gm.plugin.panel import Job, LayerChoice, Outcome, Panel, Progress


class SteadyStack(Panel):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        self.stack = LayerChoice(
            napari_viewer, "Stack", lambda layer: isinstance(layer, Image) and layer.ndim > 2
        )
        super().__init__(napari_viewer, [self.stack], "Steady")

    def job(self) -> Job:
        layer = self.stack.required()
        name, pixels, grid, look = layer.name, pixels_of(layer), Grid.of(layer), look_of(layer)
        if layer.ndim != 3 or pixels.shape[0] < 2:
            raise vg.InputError(
                f"{name} has the shape {pixels.shape}, and a stack is two or more frames along "
                "one axis; split off its channels or depths"
            )

        def work(progress: Progress) -> Outcome:
            following = partial(progress.report, "Following the frames")
            series = vg.register_series(np.asarray(pixels), progress=following)
            left_out = _left_out(series.reasons)
            if sum(not reason for reason in series.reasons) < 2:
                return Outcome("\n\n".join(["Refused: no two frames line up.", *left_out]))
            aligned = np.empty(pixels.shape, pixels.dtype)
            for k, frame in enumerate(series.aligned()):
                aligned[k] = frame
                progress.report("Aligning", k + 1, len(aligned))
            progress.report("Averaging")
            average = series.average().astype(np.float32)
            layers = [
                (aligned, {"name": f"{name} aligned", **look, **grid.options()}, "image"),
                (average, {"name": f"{name} average", **look, **grid.plane().options()}, "image"),
            ]
            placed = f"{series.reasons.count('')} of {len(aligned)} frames"
            words = [f"Laid {placed} on frame {series.reference}."]
            words += ["Those left out are blank, and not in the average."] if left_out else []
            return Outcome("\n\n".join(words + left_out), layers)

        return work


def _left_out(reasons: list[str]) -> list[str]:
    """A line for each reason, with its frames as napari's slider counts them."""
    runs = defaultdict(list)
    for reason, run in groupby(range(len(reasons)), reasons.__getitem__):
        first, *rest = run
        if reason:
            runs[reason].append(f"{first} to {rest[-1]}" if rest else str(first))
    return [f"Frame {', '.join(frames)}: {reason}." for reason, frames in runs.items()]
