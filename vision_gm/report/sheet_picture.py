"""The picture of a classified sheet, with each cell's prediction written into the cell.

``vision-gm classify predict`` writes one for each sheet, so that doubtful cells can be checked.
"""

from typing import Any

import numpy as np
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D

from vision_gm.contours.filters import as_display_rgb, resize
from vision_gm.report.charts import DPI
from vision_gm.report.fonts import drawable_labels
from vision_gm.sheets.cells import Sheet

_MIN_CONFIDENCE = 0.8  # A prediction with less is marked as doubtful.
_BLUE, _ORANGE = "#0b57d0", "#ff8c00"
_MIN_CELL_SIDE = 60  # px in the picture
_MIN_PICTURE_SIDE = 800  # px
_TITLE_HEIGHT = 0.3  # inches
_UNIT_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def sheet_figure(sheet: Sheet, grid: list[list[dict[str, Any]]]) -> Figure:
    """Draw a straightened sheet with each cell's prediction in blue, and doubtful cells in orange.

    ``grid[row][column]`` is the cell's row of the table of predictions, or is empty if it has none.
    """
    height, width = sheet.straightened.shape[:2]
    cell_width, cell_height = sheet.cell_bounds[0, 0, 2:] - sheet.cell_bounds[0, 0, :2]
    zoom = max(
        _MIN_CELL_SIDE / max(cell_width, cell_height), _MIN_PICTURE_SIDE / max(height, width)
    )
    figure = Figure(figsize=(zoom * width / DPI, zoom * height / DPI + _TITLE_HEIGHT))
    axes = figure.add_axes((0, 0, 1, 1 - _TITLE_HEIGHT / figure.get_figheight()))
    shown = resize(as_display_rgb(sheet.straightened), round(zoom * width), round(zoom * height))
    faded = shown // 2 + 127
    axes.imshow(faded, extent=(0, width, height, 0), interpolation="none")
    axes.set_axis_off()

    cells = [(r, c, cell) for r, row in enumerate(grid) for c, cell in enumerate(row) if cell]
    predicted = {str(cell["prediction"]) for *_, cell in cells if cell["status"] == "ok"}
    texts, font = drawable_labels(predicted)
    # Outlines are drawn far faster than a thousand separate texts.
    outlines = {
        name: TextPath((0, 0), text.replace("$", r"\$"), size=1, prop=font["fontproperties"])
        for name, text in texts.items()
    }
    writing, doubtful = [], []
    for r, c, cell in cells:
        left, top = sheet.cell_bounds[r, c, :2]
        if cell["status"] == "ok":
            name = str(cell["prediction"])
            size = min(0.42 * cell_height, 1.4 * cell_width / len(texts[name]))
            x, y = left + 0.06 * cell_width, top + 0.95 * size
            writing.append(
                outlines[name].transformed(Affine2D().scale(size, -size).translate(x, y))
            )
        if _is_doubtful(cell):
            doubtful.append([left, top] + _UNIT_SQUARE * [cell_width, cell_height])
    axes.add_collection(PolyCollection(doubtful, facecolors=(_ORANGE, 0.3), edgecolors=_ORANGE))
    axes.add_collection(PathCollection(writing, facecolors=_BLUE, linewidths=0))

    title = (
        f"Readings in blue. Orange: under {_MIN_CONFIDENCE:.0%} sure, like no class, "
        "or with a note."
    )
    title_y = 1 - _TITLE_HEIGHT / 2 / figure.get_figheight()
    figure.text(0.5, title_y, title, ha="center", va="center")
    return figure


def _is_doubtful(cell: dict[str, Any]) -> bool:
    """Return whether a cell's result has an error, a note or a low confidence, or fits no class.

    A cell with the status "blank" is doubtful only if it has a note.
    """
    if cell["note"] or cell["status"] == "error":
        return True
    return cell["status"] == "ok" and bool(
        cell["confidence"] < _MIN_CONFIDENCE or cell["like_no_class"]
    )
