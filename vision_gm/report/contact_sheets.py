"""Draw contact sheets: rows of small character images, each with a caption that names its file.

``vision-gm classify audit``, ``cluster`` and ``search`` show their results in this way.
"""

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from vision_gm.contours.filters import as_display_rgb, resize_long_side
from vision_gm.report.fonts import drawable_labels

_TILE_SIDE = 96  # px
_TILE_PITCH = (1.35, 1.5)  # inches from one tile to the next, across and down
_TITLE_HEIGHT = 0.45  # inches
_CAPTION_LENGTH = 20  # characters in a line
_EMPHASIS_COLOUR = "#b3261e"


class Tile(NamedTuple):
    """One image of a contact sheet, with a line of text above it and its name below."""

    image: np.ndarray
    heading: str
    name: str
    is_emphasised: bool = False


def as_tile_image(pixels: np.ndarray) -> np.ndarray:
    """Return an image as small 8-bit RGB. Transparent parts become mid-grey, which hides no ink."""
    colour = as_display_rgb(pixels)
    if pixels.ndim == 3 and pixels.shape[2] == 4 and pixels[..., 3].any():
        opacity = pixels[..., 3:] / pixels[..., 3].max()
        colour = (colour * opacity + 128 * (1 - opacity)).astype(np.uint8)
    return resize_long_side(colour, _TILE_SIDE)


def contact_sheet(title: str, rows: Sequence[Sequence[Tile]]) -> Figure:
    """Draw rows of tiles under a title. The folders that all the names share are left out."""
    tiles = [tile for row in rows for tile in row]
    shared = os.path.commonprefix([tile.name for tile in tiles])
    start = shared.rfind(os.sep) + 1
    texts, font = drawable_labels(
        text for tile in tiles for text in (tile.heading, tile.name[start:])
    )
    pitch_x, pitch_y = _TILE_PITCH
    width, height = pitch_x * max(*map(len, rows), 5), pitch_y * len(rows) + _TITLE_HEIGHT
    figure = Figure(figsize=(width, height))
    # One set of axes, measured in inches, is far quicker than one for each tile.
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    axes.text(width / 2, _TITLE_HEIGHT / 2, title, ha="center", va="center", size=11)
    for row_number, row in enumerate(rows):
        for column, tile in enumerate(row):
            x, top = (column + 0.5) * pitch_x, _TITLE_HEIGHT + row_number * pitch_y
            middle = top + 0.65
            half_height, half_width = 0.45 * np.array(tile.image.shape[:2]) / _TILE_SIDE
            extent = x - half_width, x + half_width, middle + half_height, middle - half_height
            axes.imshow(tile.image, extent=extent)
            colour = _EMPHASIS_COLOUR if tile.is_emphasised else "black"
            heading = texts[tile.heading][:_CAPTION_LENGTH]
            axes.text(x, top + 0.16, heading, ha="center", size=8, color=colour, **font)
            axes.text(
                x,
                top + 1.13,
                _wrap_end(texts[tile.name[start:]]),
                ha="center",
                va="top",
                size=7,
                **font,
            )
    axes.set(xlim=(0, width), ylim=(height, 0))
    return figure


def _wrap_end(name: str) -> str:
    """Return a name on at most two lines. One that is too long loses its beginning."""
    if len(name) > 2 * _CAPTION_LENGTH:
        name = "..." + name[3 - 2 * _CAPTION_LENGTH :]
    return f"{name[:-_CAPTION_LENGTH]}\n{name[-_CAPTION_LENGTH:]}".lstrip("\n")
