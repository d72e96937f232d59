"""Draws a study's pictures: an eye's outlines over its baseline, and the curves of growth."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from vision_gm.io.files import write_bytes
from vision_gm.report.canvas import Canvas
from vision_gm.report.fonts import drawable_labels

_MOST_NAMED = 10  # curves or visits; a legend of more would cover the plot
_LONGEST_NAME = 30  # characters
_MARGIN = 0.5  # of the outlines' extent, that is shown around them


class GrowthCurve(NamedTuple):
    """One label's areas in one eye over time."""

    eye: str
    label: str
    region: str  # "whole", or "shared" for the part within the field that all visits share
    years: np.ndarray | None  # since the eye's baseline; None if the visits have no times
    px: np.ndarray
    mm2: np.ndarray | None  # None without a scale
    picture: str | None  # the path of the eye's picture in the results folder


def eye_figure(
    eye: str,
    baseline: Canvas,
    outlines: Mapping[str, Sequence[np.ndarray]],
    curves: Sequence[GrowthCurve],
) -> Figure:
    """Return a figure of each named visit's outlines over the baseline, beside the eye's growth.

    `outlines` has each visit's paths in the baseline image's pixels. The baseline is shown in grey,
    zoomed in on the outlines, and `curves` are plotted as area against time. The legend names only
    some of many visits.
    """
    figure = Figure(figsize=(11, 5.2))
    image_axes = figure.add_axes((0.01, 0.02, 0.5, 0.9))
    image_axes.imshow(baseline.pixels[..., 1], cmap="gray")  # In grey, any colour shows on it.
    image_axes.set_axis_off()
    names, font = drawable_labels(name[:_LONGEST_NAME] for name in (eye, *outlines))
    colours = colormaps["turbo"](np.linspace(0.15, 0.85, max(len(outlines), 1)))
    handles = []
    for paths, colour in zip(outlines.values(), colours, strict=False):
        lines = LineCollection(
            [baseline.to_canvas(path) for path in paths], colors=colour, linewidths=1.2
        )
        handles.append(image_axes.add_collection(lines, autolim=False))
    _zoom_to(image_axes, baseline, [path for paths in outlines.values() for path in paths])
    if handles:
        shown = np.unique(np.linspace(0, len(handles) - 1, _MOST_NAMED).round().astype(int))
        labels = [names[name[:_LONGEST_NAME]] for name in outlines]
        _add_legend(image_axes, [handles[k] for k in shown], [labels[k] for k in shown], font)
    image_axes.set_title(names[eye[:_LONGEST_NAME]], **font)
    _plot_curves(figure.add_axes((0.59, 0.12, 0.39, 0.8)), curves, name_eyes=False)
    return figure


def growth_figure(curves: Sequence[GrowthCurve]) -> Figure:
    """Return a figure of all eyes' labelled areas over time.

    Areas in mm² share one plot, and those of eyes without a scale share another, in pixels.
    """
    scaled = [curve for curve in curves if curve.mm2 is not None]
    groups = [group for group in (scaled, [c for c in curves if c.mm2 is None]) if group] or [[]]
    figure = Figure(figsize=(6.5 * len(groups), 4.5), layout="constrained")
    for axes, group in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups, strict=True):
        _plot_curves(axes, group, name_eyes=True)
    return figure


def write_outlines_svg(
    path: Path, shape: Sequence[int], own: Sequence[np.ndarray], earlier: Sequence[np.ndarray]
) -> None:
    """Write an SVG overlay of a visit's outlines in yellow, and the `earlier` ones in dashed cyan.

    The paths are in pixels of the baseline, whose (height, width) is `shape`.
    """
    height, width = shape
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="-0.5 -0.5 {width} {height}">']
    for paths, style in ((earlier, 'stroke="#0ff" stroke-dasharray="5 4"'), (own, 'stroke="#ff0"')):
        steps = "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in path) + "Z" for path in paths)
        parts.append(
            f'<path d="{steps}" {style} fill="none" stroke-width="1.5" '
            'vector-effect="non-scaling-stroke"/>'
        )
    write_bytes(path, "".join([*parts, "</svg>"]).encode())


def _zoom_to(axes: Any, canvas: Canvas, paths: Sequence[np.ndarray]) -> None:
    """Limit the axes to a square around the paths, if that is smaller than the whole image.

    The square has a margin, and covers at least a third of the image's longer side.
    """
    if not paths:
        return
    points = canvas.to_canvas(np.vstack(paths))
    side = max(canvas.pixels.shape[:2])
    reach = max((0.5 + _MARGIN) * np.ptp(points, axis=0).max(), side / 6)
    if 2 * reach < side:
        x, y = (points.min(axis=0) + points.max(axis=0)) / 2
        axes.set(xlim=(x - reach, x + reach), ylim=(y + reach, y - reach))


def _plot_curves(axes: Any, curves: Sequence[GrowthCurve], *, name_eyes: bool) -> None:
    """Plot area against time, in mm² if all the curves have a scale and otherwise in pixels.

    If any curve has no times, all are plotted against the visit's number. Many curves get no
    legend, and `name_eyes` adds the eye to each legend entry.
    """
    curves = [curve for curve in curves if len(curve.px)]
    has_scale = all(curve.mm2 is not None for curve in curves)
    has_times = all(curve.years is not None for curve in curves)
    paths = []
    for curve in curves:
        times: Any = curve.years if has_times else np.arange(len(curve.px)) + 1
        areas: Any = curve.mm2 if has_scale else curve.px
        paths.append(np.column_stack([times, areas]))
    if len(curves) > _MOST_NAMED:
        axes.add_collection(
            LineCollection(paths, colors=colormaps["tab10"](range(10)), linewidths=0.8)
        )
        axes.plot(*np.vstack(paths).T, "k.", markersize=2)
    elif curves:
        names = [_curve_name(curve, name_eyes) for curve in curves]
        texts, font = drawable_labels(names)
        handles = [axes.plot(*path.T, "o-")[0] for path in paths]
        _add_legend(axes, handles, [texts[name] for name in names], font)
    axes.set_xlabel("years since the baseline" if has_times else "visit")
    axes.set_ylabel("area (mm²)" if has_scale else "area (pixels of the baseline)")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)


def _curve_name(curve: GrowthCurve, with_eye: bool) -> str:
    """Return a growth curve's name for a legend: its label, after its eye if `with_eye`.

    Long names are cut short. "(shared field)" is added if the areas are only those within the field
    of view that all visits share.
    """
    name = f"label {curve.label[:_LONGEST_NAME]}"
    name = f"{curve.eye[:_LONGEST_NAME]}, {name}" if with_eye else name
    return name if curve.region == "whole" else f"{name} (shared field)"


def _add_legend(axes: Any, handles: list[Any], labels: list[str], font: dict[str, Any]) -> None:
    """Add a legend whose labels are drawn as plain text, in the font from `drawable_labels`."""
    legend = axes.legend(handles, [""] * len(labels), loc="lower right")
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **font)
