"""The picture of a series' overlaps: where each image lies, and how well every two agree."""

from collections.abc import Sequence

import cv2
import numpy as np

from vision_gm.report.canvas import Canvas, captioned, draw_lines, side_by_side

_SIDE = 900  # px, of each panel
_NAMES_WIDTH, _TOP = 190, 90  # px beside and above the matrix
_SMALLEST_CELL = 28  # px, in which a number can be read
_WHITE, _GREY, _BLACK = (255, 255, 255), (90, 90, 90), (0, 0, 0)


def overlap_picture(
    mosaic: np.ndarray,
    outlines: dict[int, np.ndarray],
    overlaps: Sequence[tuple[int, int, float]],
    names: Sequence[str],
    worst: float,
) -> np.ndarray:
    """`outlines` are those of the placed images on the mosaic. `worst` px has the last colour."""
    shown = mosaic[..., 0] if mosaic.shape[2:] not in ((), (3,)) else mosaic
    canvas = Canvas.of(np.nan_to_num(shown) if shown.dtype.kind == "f" else shown, _SIDE).dimmed(
        0.8
    )
    for k, outline in outlines.items():
        corners = canvas.to_canvas(outline)
        draw_lines(canvas.pixels, corners, np.roll(corners, 1, axis=0), _WHITE)
        _write(canvas.pixels, str(k), (corners.min(axis=0) + corners.max(axis=0)) / 2, 0.8)
    return side_by_side(canvas.pixels, _matrix(overlaps, names, set(outlines), worst))


def _matrix(
    overlaps: Sequence[tuple[int, int, float]], names: Sequence[str], placed: set[int], worst: float
) -> np.ndarray:
    cell = min((_SIDE - _NAMES_WIDTH) / len(names), 80)
    picture, size = np.zeros((_SIDE, _SIDE, 3), np.uint8), min(cell / 45, 0.55)
    shades = np.arange(256, dtype=np.uint8)[None]
    colours = cv2.applyColorMap(shades, cv2.COLORMAP_VIRIDIS)[0, :, ::-1]

    def middle(row: float, column: float) -> np.ndarray:
        return np.array([_NAMES_WIDTH, _TOP]) + cell * (np.array([column, row]) + 0.5)

    for first, second, residual in overlaps:
        share = min(residual / worst, 1)
        colour = _GREY if np.isnan(residual) else colours[round(255 * share)].tolist()
        for centre in (middle(first, second), middle(second, first)):
            low, high = (np.rint(centre + s * 0.47 * cell).astype(int).tolist() for s in (-1, 1))
            cv2.rectangle(picture, low, high, colour, cv2.FILLED)
            if cell >= _SMALLEST_CELL:
                text = "?" if np.isnan(residual) else f"{residual:.1f}"
                _write(picture, text, centre, size, _BLACK if share > 0.6 else _WHITE)
    for k in range(0, len(names), int(np.ceil(12 / cell))):
        label = f"{k} {names[k][-16:]}" if k in placed else f"{k} (left out)"
        _write(picture, label, [_NAMES_WIDTH / 2, middle(k, 0)[1]], max(size, 0.35))
        _write(picture, str(k), [middle(0, k)[0], _TOP - 14], max(size, 0.25))
    return captioned(picture, "distance between the vessels, in px")


def _write(
    picture: np.ndarray,
    text: str,
    centre: Sequence[float] | np.ndarray,
    size: float,
    colour: tuple = _WHITE,
) -> None:
    text = text.encode("ascii", "replace").decode()
    width, height = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, size, 1)[0]
    corner = round(centre[0] - width / 2), round(centre[1] + height / 2)
    cv2.putText(picture, text, corner, cv2.FONT_HERSHEY_SIMPLEX, size, colour, 1, cv2.LINE_AA)
