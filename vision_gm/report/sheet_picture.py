"""A sheet with each cell's reading written into it, and the doubtful ones marked."""

from typing import Any

import numpy as np
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D

from vision_gm.contours.intensity import displayable, resize
from vision_gm.report.fonts import legible
from vision_gm.sheets.cells import Sheet

_SURE = 0.8  # confidence, below which a reading is marked
_BLUE, _ORANGE = "#0b57d0", "#ff8c00"
_CELL, _LEAST_SIDE = 60, 800  # px


def sheet_figure(sheet: Sheet, grid: list[list[dict[str, Any]]]) -> Figure:
    """`grid` has the row of results for each cell."""
    height, width = sheet.straight.shape[:2]
    cell_width, cell_height = sheet.places[0, 0, 2:] - sheet.places[0, 0, :2]
    zoom = max(_CELL / max(cell_width, cell_height), _LEAST_SIDE / max(height, width))
    figure = Figure(figsize=(zoom * width / 110, zoom * height / 110 + 0.3))
    axes = figure.add_axes((0, 0, 1, 1 - 0.3 / figure.get_figheight()))
    shown = resize(displayable(sheet.straight), round(zoom * width), round(zoom * height))
    axes.imshow(shown // 2 + 127, extent=(0, width, height, 0), interpolation="none")
    axes.set_axis_off()
    cells = [(r, c, cell) for r, row in enumerate(grid) for c, cell in enumerate(row) if cell]
    read = {str(cell["prediction"]) for *_, cell in cells if cell["status"] == "ok"}
    texts, font = legible(read)
    # Outlines are drawn far faster than a thousand separate texts.
    shapes = {
        name: TextPath((0, 0), text.replace("$", r"\$"), 1, font["fontproperties"])
        for name, text in texts.items()
    }
    writing, doubtful = [], []
    for r, c, cell in cells:
        left, top = sheet.places[r, c, :2]
        if cell["status"] == "ok":
            name = str(cell["prediction"])
            size = min(0.42 * cell_height, 1.4 * cell_width / len(texts[name]))
            place = (
                Affine2D().scale(size, -size).translate(left + 0.06 * cell_width, top + 0.95 * size)
            )
            writing.append(shapes[name].transformed(place))
        if _is_doubtful(cell):
            corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
            doubtful.append([left, top] + corners * [cell_width, cell_height])
    axes.add_collection(PolyCollection(doubtful, facecolors=(_ORANGE, 0.3), edgecolors=_ORANGE))
    axes.add_collection(PathCollection(writing, facecolors=_BLUE, linewidths=0))
    title = f"Readings in blue. Orange: under {_SURE:.0%} sure, like no class, or with a note."
    figure.text(0.5, 1 - 0.15 / figure.get_figheight(), title, ha="center", va="center")
    return figure


def _is_doubtful(cell: dict[str, Any]) -> bool:
    if cell["note"] or cell["status"] == "error":
        return True
    return cell["status"] == "ok" and bool(cell["confidence"] < _SURE or cell["like_no_class"])
