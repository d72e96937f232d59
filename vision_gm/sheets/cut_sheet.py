"""`cut_sheet`: each cell of a sheet as an image, without the print or its neighbours' strokes.

Three kinds of sheet are tried in turn: a grid (grid.py), separate boxes (boxes.py), and rows of
characters with no lines (unlined_rows.py). Each must prove to have the shape that was asked for.
The `classify` commands call `read_sheet` for each page.
"""

from contextlib import closing
from typing import Any

import cv2
import numpy as np

from vision_gm.checks import as_count
from vision_gm.contours.filters import as_display_rgb
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.images.documents import document_pages
from vision_gm.io.images.image_reader import ImageLike, as_image, is_path
from vision_gm.sheets.boxes import Boxes, find_boxes
from vision_gm.sheets.cells import MIN_CELL_SIDE, Sheet, cut_along_lines, cut_around_marks
from vision_gm.sheets.grid import find_grid
from vision_gm.sheets.grid_checks import GridNotFoundError, SeparateBoxesError, format_count
from vision_gm.sheets.unlined_rows import find_unlined_rows

JOINED_MARKS_NOTE = (
    "marks side by side are taken for one character; if they are two, the shape is wrong"
)


def cut_sheet(image: ImageLike, shape: tuple[int, int]) -> list[list[np.ndarray]]:
    """Find the cells of a form in a scan or a photograph, and cut them out.

    Parameters
    ----------
    image : path or array
        The page may be rotated by up to 45 degrees, seen at a slant or curled, and have other print
        on it. If a TIFF or PDF has several pages, the first is cut.
    shape : (rows, columns)
        The shape of the grid, of the separate boxes, or of the rows of characters with no lines.
        Printed cells must be about evenly spaced. If the sheet has another shape, `InputError` says
        which.

    Returns
    -------
    list of rows of 8-bit images
        Lines and captions are painted out. A stroke that runs over a line stays with its own cell.
        Where no lines separate the characters, a warning names the cells that may hold two.

    Examples
    --------
    >>> page = np.full((200, 260), 255, np.uint8)
    >>> page[20:181:80, 10:251] = page[20:181, 10:251:80] = 0
    >>> [len(row) for row in cut_sheet(page, (2, 3))]
    [3, 3]
    """
    shape = as_grid_shape(shape)
    name = str(image) if is_path(image) else "image"
    with closing(document_pages(image)) as pages:
        first = next(pages)
    if first.total > 1:
        notify(f"{image} has {first.total} pages, and only the first is used")
    sheet = read_sheet(first.image, shape, name)
    warn_of_joined_marks(cell_names(name, sheet.joined))
    return sheet.cells


def cell_names(sheet: str, chosen: np.ndarray) -> list[str]:
    """Return a name like ``sheet[row,column]`` for each cell that is true in the mask `chosen`."""
    return [f"{sheet}[{row},{column}]" for row, column in np.argwhere(chosen)]


def warn_of_joined_marks(cells: list[str]) -> None:
    """Warn that each of the named cells, if there are any, may hold two characters side by side."""
    if cells:
        notify(f"in {listing(cells)}, {JOINED_MARKS_NOTE}")


def as_grid_shape(shape: Any) -> tuple[int, int]:
    """Return (rows, columns), or raise `InputError` if `shape` is not two positive integers."""
    if not isinstance(shape, tuple | list | np.ndarray) or len(shape) != 2:
        raise InputError(f"shape must be (rows, columns), not {shape!r}")
    return as_count(shape[0], "rows"), as_count(shape[1], "columns")


def read_sheet(image: ImageLike, shape: tuple[int, int], name: str) -> Sheet:
    """Read one page, with dark or light ink, and cut it into (rows, columns) cells.

    The cells may be those of a printed grid, separate boxes, or characters in rows with no lines.
    The result holds an 8-bit image of each, with the print painted out. If the page does not have
    that shape, `InputError` says why, and calls the page `name`.
    """
    page = _as_opaque_uint8(as_image(image, name))
    not_found = f"no grid of {_describe_shape(shape)} was found in {name}"
    if min(np.divide(page.shape[:2], shape)) < MIN_CELL_SIDE:
        raise InputError(f"{not_found}: its cells would be under {MIN_CELL_SIDE} px")
    try:
        if _ink_is_light(page):
            return _cut_page(~page, shape, name).invert()
        return _cut_page(page, shape, name)
    except GridNotFoundError as error:
        raise InputError(f"{not_found}: {error}") from None


def _describe_shape(shape: tuple[int, int]) -> str:
    """Return (rows, columns) in words for a message, as in "1 row and 5 columns"."""
    rows, columns = shape
    return f"{format_count(rows, 'row')} and {format_count(columns, 'column')}"


def _cut_page(page: np.ndarray, shape: tuple[int, int], name: str) -> Sheet:
    """Cut a page of dark ink on light paper as a grid, or else as boxes, or else as unlined rows.

    Raises `GridNotFoundError`, with the most telling reason, if none of these has the `shape`.
    Unlined rows are not tried if the page proves to have a grid or boxes of another shape, or has
    unusable boxes of this shape. A warning about doubtful rows calls the page `name`.
    """
    # On a logarithmic scale, a line has the same contrast in light and in shadow.
    darkness = cv2.LUT(_as_grey(page), -np.log(np.arange(256, dtype=np.float32) + 20))
    try:
        return cut_along_lines(page, find_grid(darkness, shape), with_gaps=False)
    except GridNotFoundError as error:
        failure = error

    box_sets = find_boxes(darkness)
    for boxes in box_sets:
        grid_saw_boxes = isinstance(failure, SeparateBoxesError)
        if boxes.shape == shape and (grid_saw_boxes or boxes.are_separate()):
            try:
                return cut_along_lines(page, boxes.crossings(), with_gaps=True)
            except GridNotFoundError as error:
                failure = error

    forms = [boxes for boxes in box_sets if boxes.are_a_form()]
    if actual := _find_other_shape(darkness, shape, forms):
        advice = "; swap them, or turn it upright" if actual == shape[::-1] else ""
        raise GridNotFoundError(f"it has {_describe_shape(actual)}{advice}")
    if any(boxes.shape == shape for boxes in forms):
        raise failure  # The form's boxes would be taken for characters.
    try:
        writing, characters = find_unlined_rows(page, shape)
    except GridNotFoundError as error:
        if forms:
            raise failure from None
        raise GridNotFoundError(f"no printed lines divide it that way, and {error}") from None
    if writing.n_doubtful_rows:
        notify(
            f"in {name}, faint and soft writing in {format_count(writing.n_doubtful_rows, 'row')} "
            "is taken for pencil; if it shows through from the back, the shape is wrong"
        )
    return cut_around_marks(writing, characters)


def _find_other_shape(
    darkness: np.ndarray, asked: tuple[int, int], forms: list[Boxes]
) -> tuple[int, int] | None:
    """Return a shape other than `asked` to which the page can be cut, or None if there is none.

    The shapes tried are those of `forms`, the sets of boxes whose outlines were found on the page.
    """
    for boxes in forms:
        if boxes.shape == asked:
            continue
        try:
            if boxes.are_separate():
                boxes.crossings()
            else:
                find_grid(darkness, boxes.shape)
        except GridNotFoundError:
            continue
        return boxes.shape
    return None


def _ink_is_light(page: np.ndarray) -> bool:
    """Return whether a page's lightest pixels lie far further from its median than its darkest."""
    tails = np.array([0.02, 0.001])  # the ink of a full page, and of a page with few characters
    grey = _as_grey(page[::2, ::2])
    darkest, lightest = np.quantile(grey, tails), np.quantile(grey, 1 - tails)
    paper = np.quantile(grey, 0.5)
    return bool((lightest - paper > 3 * (paper - darkest) + 20).any())


def _as_grey(page: np.ndarray) -> np.ndarray:
    """Return a grey page as it is, and an RGB page converted to grey."""
    return page if page.ndim == 2 else cv2.cvtColor(page, cv2.COLOR_RGB2GRAY)


def _as_opaque_uint8(pixels: np.ndarray) -> np.ndarray:
    """Return the image as 8-bit grey or RGB, with anything transparent shown on white.

    Other depths are stretched so that their maximum is 255. An alpha channel of one value is
    ignored.
    """
    if pixels.ndim == 2:
        return pixels if pixels.dtype == np.uint8 else as_display_rgb(pixels)[..., 0].copy()
    colour = as_display_rgb(pixels)
    if pixels.shape[2] == 4 and np.ptp(pixels[..., 3]):
        alpha = pixels[..., 3:] / pixels[..., 3].max()
        return (255 - ~colour * alpha).astype(np.uint8)
    return colour
