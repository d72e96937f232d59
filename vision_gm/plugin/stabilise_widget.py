"""The widget "Stabilise a stack", which aligns a layer of video frames with `register_series`."""

from collections import defaultdict
from functools import partial
from itertools import groupby

import napari
import numpy as np
from napari.layers import Image, Layer

import vision_gm as vg
from vision_gm.plugin.layer_geometry import LayerGrid, display_options, pixels_of
from vision_gm.plugin.panel import Job, LayerChoice, Outcome, Panel, Progress


class StabiliseStack(Panel):
    """Aligns the frames of an image layer, and adds the aligned stack and its average as layers."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        """Build the form, which lists the image layers that have an axis of frames."""
        self.stack = LayerChoice(napari_viewer, "Stack", _is_stack)
        super().__init__(napari_viewer, [self.stack], "Stabilise")

    def job(self) -> Job:
        """Check the chosen stack, and return the work of stabilising it."""
        layer = self.stack.require_layer()
        name = layer.name
        pixels = pixels_of(layer)
        grid = LayerGrid.of(layer)
        display = display_options(layer)
        if layer.ndim != 3 or pixels.shape[0] < 2:
            raise vg.InputError(
                f"{name} has the shape {pixels.shape}, and a stack is two or more frames along "
                "one axis; split off its channels or depths"
            )

        def stabilise(progress: Progress) -> Outcome:
            """Register the frames, and return the aligned stack and its average, or a refusal.

            Frames that cannot be aligned are blank in the stack, and the message says why. The
            stack is refused if fewer than two frames line up.
            """
            report = partial(progress.report, "Tracking the frames")
            series = vg.register_series(np.asarray(pixels), progress=report)
            left_out = _describe_left_out(series.reasons)
            n_aligned = series.reasons.count("")
            if n_aligned < 2:
                return Outcome("\n\n".join(["Refused: no two frames line up.", *left_out]))
            aligned = np.empty(pixels.shape, pixels.dtype)
            for k, frame in enumerate(series.aligned()):
                aligned[k] = frame
                progress.report("Aligning", k + 1, len(aligned))
            progress.report("Averaging")
            average = series.average().astype(np.float32)
            aligned_options = {"name": f"{name} aligned", **display, **grid.layer_options()}
            average_options = {"name": f"{name} average", **display, **grid.plane().layer_options()}
            layers = [(aligned, aligned_options, "image"), (average, average_options, "image")]
            lines = [f"Aligned {n_aligned} of {len(aligned)} frames to frame {series.reference}."]
            if left_out:
                lines += ["Those left out are blank, and not in the average.", *left_out]
            return Outcome("\n\n".join(lines), layers)

        return stabilise


def _is_stack(layer: Layer) -> bool:
    """Return whether a layer is an image with at least one axis besides its plane."""
    return isinstance(layer, Image) and layer.ndim > 2


def _describe_left_out(reasons: list[str]) -> list[str]:
    """Return a line for each distinct reason, such as "Frame 2, 7 to 8: <reason>.".

    `reasons` has an entry for each frame, empty if it was aligned. Frames count from 0, as napari's
    slider does.
    """
    ranges = defaultdict(list)
    for reason, run in groupby(range(len(reasons)), reasons.__getitem__):
        first, *rest = run
        if reason:
            ranges[reason].append(f"{first} to {rest[-1]}" if rest else str(first))
    return [f"Frame {', '.join(frames)}: {reason}." for reason, frames in ranges.items()]
