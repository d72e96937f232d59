"""`cut_sheet`: each cell of a sheet as an image, without the print or its neighbours' strokes.

Three kinds of sheet are tried in turn: a grid (grid.py), separate boxes (boxes.py), and rows of
characters with no lines (rows.py). Each must prove to have the shape that was asked for.
"""

from contextlib import closing, suppress
from typing import Any

import cv2
import numpy as np

from vision_gm.checks import as_count
from vision_gm.contours.intensity import displayable
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.images.documents import document_pages
from vision_gm.io.images.image_reader import ImageLike, as_image, is_path
from vision_gm.sheets.boxes import Boxes, find_boxes
from vision_gm.sheets.cells import Sheet, cut_along_lines, cut_around_marks
from vision_gm.sheets.faults import InBoxes, NoGrid
from vision_gm.sheets.grid import find_grid
from vision_gm.sheets.rows import find_rows
from vision_gm.sheets.settings import CELLS

JOINED = "marks side by side are taken for one character; if they are two, the shape is wrong"


def cut_sheet(image: ImageLike, shape: tuple[int, int]) -> list[list[np.ndarray]]:
    """Find the cells of a form in a scan or a photograph, and cut them out.

    Parameters
    ----------
    image : path or array
        It may be turned by up to 45 degrees, seen at a slant or curled, and have other print on it.
        Of a TIFF or PDF with several pages, the first is cut.
    shape : (rows, columns)
        Of a grid, of separate boxes, or of rows of characters with no lines. Printed cells must be
        about evenly spaced. If the sheet has another shape, `InputError` says which.

    Returns
    -------
    list of rows of 8-bit images
        Lines and captions are painted out. A stroke that runs over a line stays with its own cell.
        Where no lines part the characters, a warning names the cells that may hold two.

    Examples
    --------
    >>> page = np.full((200, 260), 255, np.uint8)
    >>> page[20:181:80, 10:251] = page[20:181, 10:251:80] = 0
    >>> [len(row) for row in cut_sheet(page, (2, 3))]
    [3, 3]
    """
    grid, name = as_grid(shape), str(image) if is_path(image) else "image"
    with closing(document_pages(image)) as pages:
        first = next(pages)
    if first.total > 1:
        notify(f"{image} has {first.total} pages, and only the first is used")
    sheet = read_sheet(first.image, grid, name)
    note_joined(cell_names(name, sheet.joined))
    return sheet.cells


def cell_names(sheet: str, chosen: np.ndarray) -> list[str]:
    return [f"{sheet}[{row},{column}]" for row, column in np.argwhere(chosen)]


def note_joined(cells: list[str]) -> None:
    if cells:
        notify(f"in {listing(cells)}, {JOINED}")


def as_grid(shape: Any) -> tuple[int, int]:
    if not isinstance(shape, tuple | list | np.ndarray) or len(shape) != 2:
        raise InputError(f"shape must be (rows, columns), not {shape!r}")
    return as_count(shape[0], "rows"), as_count(shape[1], "columns")


def read_sheet(image: ImageLike, shape: tuple[int, int], name: str) -> Sheet:
    page = _as_bytes(as_image(image, name))
    missing = f"no grid of {shape[0]} rows and {shape[1]} columns was found in {name}"
    if min(np.divide(page.shape[:2], shape)) < CELLS.least:
        raise InputError(f"{missing}: its cells would be under {CELLS.least} px")
    try:
        return _cut(~page, shape).inverted() if _ink_is_light(page) else _cut(page, shape)
    except NoGrid as fault:
        raise InputError(f"{missing}: {fault}") from None


def _cut(page: np.ndarray, shape: tuple[int, int]) -> Sheet:
    """Of dark ink on light paper."""
    dark = cv2.LUT(_grey(page), -np.log(np.arange(256, dtype=np.float32) + 20))
    try:
        return cut_along_lines(page, find_grid(dark, shape), with_gaps=False)
    except NoGrid as error:
        fault = error
    every_size = find_boxes(dark)
    for boxes in every_size:
        if boxes.shape == shape and (isinstance(fault, InBoxes) or boxes.are_separate()):
            try:
                return cut_along_lines(page, boxes.crossings(), with_gaps=True)
            except NoGrid as error:
                fault = error
    if other := _shape_that_is_there(dark, shape, every_size):
        advice = "; swap them, or turn it upright" if other == shape[::-1] else ""
        raise NoGrid(f"it has {other[0]} rows and {other[1]} columns{advice}")
    forms = [boxes.shape for boxes in every_size if boxes.are_a_form()]
    if shape in forms:  # Its boxes would be taken for characters.
        raise fault
    try:
        return cut_around_marks(*find_rows(page, shape))
    except NoGrid as error:
        raise (fault if forms else NoGrid(f"no lines part it so, and {error}")) from None


def _shape_that_is_there(
    dark: np.ndarray, asked: tuple[int, int], every_size: list[Boxes]
) -> tuple[int, int] | None:
    """The outlines suggest it, and it is named only if the sheet could be cut so."""
    for boxes in (boxes for boxes in every_size if boxes.are_a_form() and boxes.shape != asked):
        with suppress(NoGrid):
            boxes.crossings() if boxes.are_separate() else find_grid(dark, boxes.shape)
            return boxes.shape
    return None


def _ink_is_light(page: np.ndarray) -> bool:
    """Whether its lightest tones lie far further from the paper's than its darkest do."""
    tails = np.array([0.02, 0.001])  # of a full page, and of one with few characters
    grey = _grey(page[::2, ::2])
    low, middle, high = (np.quantile(grey, share) for share in (tails, 0.5, 1 - tails))
    return bool((high - middle > 3 * (middle - low) + 20).any())


def _grey(page: np.ndarray) -> np.ndarray:
    return page if page.ndim == 2 else cv2.cvtColor(page, cv2.COLOR_RGB2GRAY)


def _as_bytes(pixels: np.ndarray) -> np.ndarray:
    """Grey or RGB, with anything transparent on white."""
    if pixels.ndim == 2:
        return pixels if pixels.dtype == np.uint8 else displayable(pixels)[..., 0].copy()
    colour = displayable(pixels)
    if pixels.shape[2] == 4 and np.ptp(pixels[..., 3]):
        return (255 - ~colour * (pixels[..., 3:] / pixels[..., 3].max())).astype(np.uint8)
    return colour
