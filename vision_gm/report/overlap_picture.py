"""Drawing overlaps.png: where each image of a series lies, and how well every two agree.

The workflow for a folder of photographs calls `overlap_picture` with the finished mosaic.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from vision_gm.report.canvas import Canvas, add_caption, draw_lines, side_by_side

_PANEL_SIDE = 900  # px
_NAMES_WIDTH = 190  # px to the left of the matrix
_TOP_MARGIN = 90  # px above the matrix
_MIN_LEGIBLE_CELL = 28  # A cell of fewer px shows its colour, but no number.
_WHITE, _GREY, _BLACK = (255, 255, 255), (90, 90, 90), (0, 0, 0)


def overlap_picture(
    mosaic: np.ndarray,
    outlines: dict[int, np.ndarray],
    overlaps: Sequence[tuple[int, int, float]],
    names: Sequence[str],
    max_residual: float,
) -> np.ndarray:
    """Return an RGB picture of the mosaic with numbered outlines, beside a matrix of residuals.

    `outlines` has the polygon of each image in the mosaic, by its index and in the mosaic's pixels.
    `overlaps` holds (first index, second index, residual), where the residual is the distance
    between the two images' vessels in px. The colour scale ends at `max_residual` px.
    """
    is_grey_or_rgb = mosaic.shape[2:] in ((), (3,))
    shown = mosaic if is_grey_or_rgb else mosaic[..., 0]
    if shown.dtype.kind == "f":
        shown = np.nan_to_num(shown)
    canvas = Canvas.of(shown, _PANEL_SIDE).dim(0.8)
    for k, outline in outlines.items():
        corners = canvas.to_canvas(outline)
        draw_lines(canvas.pixels, corners, np.roll(corners, 1, axis=0), _WHITE)
        middle = (corners.min(axis=0) + corners.max(axis=0)) / 2
        _draw_text(canvas.pixels, str(k), middle, font_scale=0.8)
    matrix = _residual_matrix(overlaps, names, set(outlines), max_residual)
    return side_by_side(canvas.pixels, matrix)


def _residual_matrix(
    overlaps: Sequence[tuple[int, int, float]],
    names: Sequence[str],
    placed: set[int],
    max_residual: float,
) -> np.ndarray:
    """Draw a matrix with a row and a column for each image, and a coloured cell for each overlap.

    `overlaps` holds (first index, second index, residual), where the residual is the distance
    between the two images' vessels. The result is an RGB picture, whose cells show their numbers if
    there is room. The colours span residuals from 0 to `max_residual` px, and an unmeasured overlap
    is grey. Images that are not in `placed` are labelled as left out.
    """
    cell = min((_PANEL_SIDE - _NAMES_WIDTH) / len(names), 80)
    font_scale = min(cell / 45, 0.55)
    picture = np.zeros((_PANEL_SIDE, _PANEL_SIDE, 3), np.uint8)
    shades = np.arange(256, dtype=np.uint8)[None]
    colours = cv2.applyColorMap(shades, cv2.COLORMAP_VIRIDIS)[0, :, ::-1]

    def cell_centre(row: float, column: float) -> np.ndarray:
        """Return the (x, y) in the picture of the middle of a cell."""
        return np.array([_NAMES_WIDTH, _TOP_MARGIN]) + cell * (np.array([column, row]) + 0.5)

    for first, second, residual in overlaps:
        fraction = min(residual / max_residual, 1)
        if np.isnan(residual):
            colour, text = _GREY, "?"
        else:
            colour, text = colours[round(255 * fraction)].tolist(), f"{residual:.1f}"
        text_colour = _BLACK if fraction > 0.6 else _WHITE
        for centre in (cell_centre(first, second), cell_centre(second, first)):
            top_left = np.rint(centre - 0.47 * cell).astype(int).tolist()
            bottom_right = np.rint(centre + 0.47 * cell).astype(int).tolist()
            cv2.rectangle(picture, top_left, bottom_right, colour, cv2.FILLED)
            if cell >= _MIN_LEGIBLE_CELL:
                _draw_text(picture, text, centre, font_scale, text_colour)
    label_stride = int(np.ceil(12 / cell))  # Labels stay at least 12 px apart.
    for k in range(0, len(names), label_stride):
        label = f"{k} {names[k][-16:]}" if k in placed else f"{k} (left out)"
        x, y = cell_centre(k, k)
        _draw_text(picture, label, [_NAMES_WIDTH / 2, y], max(font_scale, 0.35))
        _draw_text(picture, str(k), [x, _TOP_MARGIN - 14], max(font_scale, 0.25))
    return add_caption(picture, "distance between the vessels, in px")


def _draw_text(
    picture: np.ndarray,
    text: str,
    centre: Sequence[float] | np.ndarray,
    font_scale: float,
    colour: tuple = _WHITE,
) -> None:
    """Draw text centred on an (x, y), in place. Characters beyond ASCII become question marks."""
    text = text.encode("ascii", "replace").decode()
    font, thickness = cv2.FONT_HERSHEY_SIMPLEX, 1
    (width, height), _ = cv2.getTextSize(text, font, font_scale, thickness)
    x, y = centre
    corner = round(x - width / 2), round(y + height / 2)
    cv2.putText(picture, text, corner, font, font_scale, colour, thickness, cv2.LINE_AA)
