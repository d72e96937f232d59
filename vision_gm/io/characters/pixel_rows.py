"""Read square images that have been flattened into rows of pixels, as in Kaggle's MNIST.

The classifier calls `as_character_images` on the arrays and DataFrames that it is given, and
data_files.py calls `read_pixel_table` on CSV files, which may have a column of labels too.
"""

import math
import re
from typing import Any

import numpy as np

from vision_gm.datatypes.cells import is_number
from vision_gm.errors import InputError
from vision_gm.io.characters.class_names import ID_COLUMNS, LABEL_COLUMNS, as_label
from vision_gm.io.characters.label_table import read_named_column
from vision_gm.io.file_names import natural_order
from vision_gm.io.files import PathLike
from vision_gm.io.images.image_reader import ImageLike, as_images, is_path
from vision_gm.io.tables.table import Table, parse_table

_MIN_SIDE = 5  # px
# A column is a background pixel if over this fraction of its cells hold one value.
_MIN_BACKGROUND_FRACTION = 0.7
# The first and the last column each differ from their neighbour in some fraction of the rows. If
# one fraction exceeds the other by this margin, its column holds the labels.
_MIN_MISMATCH_MARGIN = 0.5


def square_side(n_pixels: int) -> int:
    """Return the side of a square image of `n_pixels`, or 0 if there is none or it is below 5."""
    side = math.isqrt(max(n_pixels, 0))
    return side if side * side == n_pixels and side >= _MIN_SIDE else 0


def as_character_images(images: Any, name: str) -> list[ImageLike]:
    """Return a caller's collection of character images as a list. `name` is for messages.

    Besides what `as_images` takes, this takes flat rows of pixels, DataFrames of pixels or of
    paths, and stacks with their channels first.
    """
    known_to_be_rows = False
    if hasattr(images, "columns") and hasattr(images, "to_numpy"):
        known_to_be_rows = True
        images = _dataframe_values(images, name)
    elif isinstance(images, list | tuple) and images and all(map(_is_flat_row, images)):
        known_to_be_rows = True
        if len(set(map(len, images))) == 1:
            images = np.array(images)

    if isinstance(images, np.ndarray) and images.ndim == 2:
        side = square_side(images.shape[1])
        may_be_rows = side and images.dtype.kind in "biuf"
        if images.dtype.kind in "OU" and images.shape[1] == 1:
            images = images[:, 0].tolist()
        elif may_be_rows and (known_to_be_rows or not is_single_image(images, side)):
            images = images.reshape(-1, side, side)
    elif isinstance(images, np.ndarray) and images.ndim == 4:
        images = move_channels_last(images)
    return as_images(images, name)


def move_channels_last(stack: np.ndarray) -> np.ndarray:
    """Move the channels of a stack (count, channels, height, width), as in PyTorch, to the end.

    A single channel is dropped. A stack of any other shape is returned unchanged.
    """
    if stack.ndim != 4 or stack.shape[1] not in (1, 3, 4) or stack.shape[3] <= 4:
        return stack
    return stack[:, 0] if stack.shape[1] == 1 else np.moveaxis(stack, 1, -1)


def _is_flat_row(row: Any) -> bool:
    """Return whether a value is a 1-D array or list that is longer than one pixel's channels."""
    return isinstance(row, np.ndarray | list) and len(np.shape(row[:2])) == 1 and len(row) > 4


def _dataframe_values(frame: Any, name: str) -> np.ndarray:
    """Return a DataFrame as a 2-D array: its pixel columns in order, or its one column of paths.

    A DataFrame with one column or no rows is converted unchecked. Any other that fits neither form
    raises `InputError`.
    """
    values = frame.to_numpy()
    width = len(frame.columns)
    if width == 1 or not len(values):
        return values
    if square_side(width):
        values = values[:, _pixel_order([str(column) for column in frame.columns])]
        try:
            return values.astype(float) if values.dtype == object else values
        except (TypeError, ValueError):
            pass
    path_columns = [k for k in range(width) if is_path(values[0, k]) and "." in str(values[0, k])]
    if len(path_columns) == 1:
        return values[:, path_columns]
    raise InputError(
        f"{name} has {width} columns, which are neither the pixels of a square image nor one "
        "column of paths; drop the label and any other columns"
    )


def _name_pattern(name: str) -> str:
    """Return a column name with each number replaced by #, so that "pixel12" gives "pixel#"."""
    return re.sub(r"\d+", "#", name)


def _pixel_order(names: list[str]) -> list[int]:
    """Return the indices that put pixel columns in the order of the numbers in their `names`.

    Some tools sort columns as text, which puts pixel10 before pixel2. Columns that are not numbered
    alike keep their order.
    """
    order = list(range(len(names)))
    patterns = {_name_pattern(name) for name in names}
    if len(patterns) == 1 and (min(patterns).count("#") == 1 or names == sorted(names)):
        order.sort(key=lambda k: natural_order(names[k]))
    return order


def is_single_image(rows: np.ndarray, side: int) -> bool:
    """Return whether a 2-D array is one image, and not a flattened square of `side` in each row.

    Vertical neighbours are alike. In one image they lie in successive rows, and in flattened images
    they lie `side` columns apart. An array that is much longer one way than the other is never one
    image.
    """
    height, width = rows.shape
    if not width / 3 <= height <= 3 * width:
        return False
    values = rows[:: max(height // 2000, 1)].astype(np.float32)
    change_within_rows = np.abs(values[:, side:] - values[:, :-side]).mean()
    change_between_rows = np.abs(np.diff(values, axis=0)).mean()
    return bool(change_between_rows <= change_within_rows)


def is_pixel_table(head: bytes) -> bool:
    """Return whether a file's first bytes contain a long row of numbers, in any form of Unicode."""
    text = head.replace(b"\0", b"")
    return bool(re.search(rb'(?:"?-?[\d.]+(?:e[-+]\d+)?"? ?[,;\t ] ?){24}', text))


def read_pixel_table(
    text: str, path: PathLike, column: str | None = None
) -> tuple[np.ndarray, list[str] | None, list[str] | None]:
    """Parse a table with a flattened image in each row, and return (images, labels, ids).

    The images are float32, of shape (count, side, side). The labels or the ids are None if no
    column holds them. With `column`, the column of that name is returned in place of the labels.
    """
    table = parse_table(text, path, _is_default_pandas_header)
    if not table.lines:
        raise InputError(f"{path} has a header and no rows of pixels")
    if table.separator:
        row_lengths = {_count_cells(line.text, table.separator) for line in table.lines} - {0}
        if len(row_lengths) > 1:
            raise InputError(f"{path} is truncated, or its rows are not all of one length")
    pixel_columns, label_column = _find_pixel_and_label_columns(table)
    side = square_side(len(pixel_columns))
    images = table.numbers(pixel_columns).astype(np.float32).reshape(-1, side, side)
    labels = None
    if column:
        labels = read_named_column(table, column)
    elif label_column is not None:
        labels = [as_label(cell) for cell in table.cells(label_column)]
    id_column = table.column(*ID_COLUMNS)
    ids = None if id_column is None else table.cells(id_column)
    return images, labels, ids


def _count_cells(text: str, separator: str) -> int:
    """Count a line's cells without splitting it. Return 0 if the line is blank or has quotes."""
    filled = text.rstrip(f" {separator}")
    return filled.count(separator) + 1 if filled and '"' not in text else 0


def _is_default_pandas_header(names: list[str]) -> bool:
    """Return whether column names mostly run 0, 1, 2 ..., perhaps after an index and a label."""
    n_counting = sum(name == str(k) for start in (0, 1, 2) for k, name in enumerate(names[start:]))
    return len(names) >= _MIN_SIDE**2 and 2 * n_counting > len(names)


def _find_pixel_and_label_columns(table: Table) -> tuple[list[int], int | None]:
    """Return the indices of the pixel columns in pixel order, and the label's index or None.

    A leading column of row numbers is skipped. The pixels must make a square image, with at most
    one column to spare for the label, or else `InputError` is raised. If the header names the label
    and a square of pixels, any other columns are ignored. An unnamed label is the first or the last
    column, as their values suggest.
    """
    width = table.width
    has_index = table.n_index_columns or (
        square_side(width - 2) and table.first_column_counts_rows()
    )
    columns = list(range(1 if has_index else 0, width))
    named_label = table.column(*LABEL_COLUMNS)
    named_pixels = _find_named_pixel_columns(table.names)
    if named_pixels and named_label is not None:
        columns = sorted({*named_pixels, named_label})

    if square_side(len(columns)):
        label = None
    elif not square_side(len(columns) - 1):
        raise InputError(
            f"{table.path} has {width} columns: not a label and the pixels of a square image"
        )
    elif named_label in columns:
        label = named_label
    else:
        label = columns[-1] if _label_is_last(table, columns) else columns[0]

    pixels = [k for k in columns if k != label]
    if len(table.header) == width:
        pixels = [pixels[k] for k in _pixel_order([table.header[k] for k in pixels])]
    return pixels, label


def _find_named_pixel_columns(names: list[str]) -> list[int]:
    """Return the columns named alike, as pixel0, pixel1 ..., if they make a square; or else []."""
    patterns = [_name_pattern(name) for name in names]
    commonest = max(set(patterns), key=patterns.count, default="")
    columns = [k for k, pattern in enumerate(patterns) if pattern == commonest]
    return columns if square_side(len(columns)) else []


def _label_is_last(table: Table, columns: list[int]) -> bool:
    """Return whether the last of `columns` holds the labels, and not the first; raise if unclear.

    A column with words holds labels. Among numbers, an image's corner is mostly background and
    resembles the pixel beside it, while the label varies.
    """
    first, second, penultimate, last = (
        np.array(table.cells(k)) for k in (*columns[:2], *columns[-2:])
    )
    first_has_words = not all(map(is_number, first))
    last_has_words = not all(map(is_number, last))
    if first_has_words != last_has_words:
        return last_has_words

    first_fraction, last_fraction = _commonest_fraction(first), _commonest_fraction(last)
    has_background = max(first_fraction, last_fraction) > _MIN_BACKGROUND_FRACTION
    if has_background and first_fraction != last_fraction:
        return bool(first_fraction > last_fraction)

    first_mismatch, last_mismatch = np.mean(first != second), np.mean(last != penultimate)
    is_clear = abs(first_mismatch - last_mismatch) > _MIN_MISMATCH_MARGIN
    if is_clear or max(first_mismatch, last_mismatch) == 0:
        return bool(last_mismatch > first_mismatch)
    raise InputError(
        f"{table.path} is ambiguous: its first or its last column may be the label; add a header "
        "that calls it 'label'"
    )


def _commonest_fraction(cells: np.ndarray) -> float:
    """Return the fraction of the cells that hold the most frequent value."""
    _, counts = np.unique(cells, return_counts=True)
    return counts.max() / len(cells)
