"""Square images as flat rows of pixels: in an array, a DataFrame, or a CSV file with labels."""

import math
import re
from typing import Any

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.cells import is_number
from vision_gm.io.characters.labels import ID_COLUMNS, LABEL_COLUMNS, as_label
from vision_gm.io.file_names import natural_order
from vision_gm.io.files import PathLike
from vision_gm.io.images.image_reader import ImageLike, as_images, is_path
from vision_gm.io.table import Table, parse_table

_SMALLEST_SIDE = 5  # px


def side_of(width: int) -> int:
    """Of the square image that has this many pixels, or 0."""
    side = math.isqrt(max(width, 0))
    return side if side * side == width and side >= _SMALLEST_SIDE else 0


def as_characters(images: Any, name: str) -> list[ImageLike]:
    """As `as_images`, and also DataFrames of pixels or of paths, and flat rows of pixels."""
    frame = hasattr(images, "columns") and hasattr(images, "to_numpy")
    if frame:
        images = _frame_values(images, name)
    elif isinstance(images, list | tuple) and images and all(map(_is_flat_row, images)):
        frame, images = True, np.array(images) if len(set(map(len, images))) == 1 else images
    if isinstance(images, np.ndarray) and images.ndim == 2:
        side = side_of(images.shape[1])
        if images.dtype.kind in "OU" and images.shape[1] == 1:
            images = images[:, 0].tolist()
        elif side and images.dtype.kind in "biuf" and (frame or not is_one_image(images, side)):
            images = images.reshape(-1, side, side)
    elif isinstance(images, np.ndarray) and images.ndim == 4:
        images = channels_last(images)
    return as_images(images, name)


def channels_last(stack: np.ndarray) -> np.ndarray:
    """From (count, channels, height, width), as PyTorch has them. Any other stack stays."""
    if stack.ndim != 4 or stack.shape[1] not in (1, 3, 4) or stack.shape[3] <= 4:
        return stack
    return stack[:, 0] if stack.shape[1] == 1 else np.moveaxis(stack, 1, -1)


def _is_flat_row(row: Any) -> bool:
    return isinstance(row, np.ndarray | list) and len(np.shape(row[:2])) == 1 and len(row) > 4


def _frame_values(frame: Any, name: str) -> np.ndarray:
    values, width = frame.to_numpy(), len(frame.columns)
    if width == 1 or not len(values):
        return values
    if side_of(width):
        values = values[:, _pixel_order([str(column) for column in frame.columns])]
        try:
            return values.astype(float) if values.dtype == object else values
        except (TypeError, ValueError):
            pass
    paths = [k for k in range(width) if is_path(values[0, k]) and "." in str(values[0, k])]
    if len(paths) == 1:
        return values[:, paths]
    raise InputError(
        f"{name} has {width} columns, which are neither the pixels of a square image nor one "
        "column of paths; drop the label and any other columns"
    )


def _pixel_order(names: list[str]) -> list[int]:
    """Some tools sort columns as text, which puts pixel10 before pixel2."""
    forms = {re.sub(r"\d+", "#", name) for name in names}
    numbered = len(forms) == 1 and (min(forms).count("#") == 1 or names == sorted(names))
    return sorted(range(len(names)), key=lambda k: natural_order(names[k] if numbered else ""))


def is_one_image(rows: np.ndarray, side: int) -> bool:
    """One image's rows are like the next, more than its pixels are like those `side` further on."""
    if not rows.shape[1] / 3 <= len(rows) <= 3 * rows.shape[1]:
        return False
    values = rows[:: max(len(rows) // 2000, 1)].astype(np.float32)
    along = np.abs(values[:, side:] - values[:, :-side]).mean()
    return bool(np.abs(np.diff(values, axis=0)).mean() <= along)


def is_pixel_table(head: bytes) -> bool:
    """Whether some line of this text is a long row of numbers."""
    text = head.replace(b"\0", b"")
    return bool(re.search(rb'(?:"?-?[\d.]+(?:e[-+]\d+)?"? ?[,;\t ] ?){24}', text))


def read_pixel_table(text: str, path: PathLike) -> tuple[np.ndarray, Any, Any]:
    """Return the images, their labels and their ids. Either list is None if no column holds it."""
    table = parse_table(text, path, _counts_pixels)
    if not table.lines:
        raise InputError(f"{path} has a header and no rows of pixels")
    if table.separator and len({_count_cells(line.text, table) for line in table.lines} - {0}) > 1:
        raise InputError(f"{path} is truncated, or its rows are not all of one length")
    pixels, label = _columns(table)
    side = side_of(len(pixels))
    images = table.numbers(pixels).astype(np.float32).reshape(-1, side, side)
    labels = None if label is None else [as_label(cell) for cell in table.cells(label)]
    key = table.column(*ID_COLUMNS)
    return images, labels, None if key is None else table.cells(key)


def _count_cells(text: str, table: Table) -> int:
    """Of a row without quotes; 0 for any other, and for a blank one."""
    filled = text.rstrip(f" {table.separator}")
    return filled.count(str(table.separator)) + 1 if filled and '"' not in text else 0


def _counts_pixels(names: list[str]) -> bool:
    """Whether these are mostly 0, 1, 2 ..., as pandas names columns."""
    counted = sum(name == str(k) for start in (0, 1, 2) for k, name in enumerate(names[start:]))
    return len(names) >= _SMALLEST_SIDE**2 and 2 * counted > len(names)


def _columns(table: Table) -> tuple[list[int], int | None]:
    """Those of the pixels, and that of the label."""
    width = table.width
    numbered = table.row_numbers or (side_of(width - 2) and table.counts_rows())
    columns = list(range(int(bool(numbered)), width))
    if named := _numbered_names(table.names):
        columns = sorted({*named, *(k for k in [table.column(*LABEL_COLUMNS)] if k is not None)})
    if not side_of(len(columns)) and not side_of(len(columns) - 1):
        raise InputError(
            f"{table.path} has {width} columns: not a label and the pixels of a square image"
        )
    label = None
    if not side_of(len(columns)):
        label = table.column(*LABEL_COLUMNS)
        if label not in columns:
            ends = np.transpose([table.cells(k) for k in (*columns[:2], *columns[-2:])])
            label = columns[-1] if _label_is_last(ends, table.path) else columns[0]
    pixels = [k for k in columns if k != label]
    if len(table.header) == width:
        pixels = [pixels[k] for k in _pixel_order([table.header[k] for k in pixels])]
    return pixels, label


def _numbered_names(names: list[str]) -> list[int]:
    """The columns called as pixel0, pixel1 ..., if they make a square beside a named label."""
    forms = [re.sub(r"\d+", "#", name) for name in names]
    usual = max(set(forms), key=forms.count, default="")
    columns = [k for k, form in enumerate(forms) if form == usual]
    return columns if side_of(len(columns)) and set(names) & set(LABEL_COLUMNS) else []


def _label_is_last(ends: np.ndarray, path: PathLike) -> bool:
    """Words are labels. Among numbers, an image's corner is mostly paper, and its label varies.

    `ends` has the first two columns and the last two.
    """
    worded = [not all(map(is_number, ends[:, k])) for k in (0, 3)]
    if worded[0] != worded[1]:
        return worded[1]
    commonest = [np.unique(ends[:, k], return_counts=True)[1].max() / len(ends) for k in (0, 3)]
    if max(commonest) > 0.7 and commonest[0] != commonest[1]:
        return bool(commonest[0] > commonest[1])
    unlike = [np.mean(ends[:, a] != ends[:, b]) for a, b in ((0, 1), (3, 2))]
    if abs(unlike[0] - unlike[1]) > 0.5 or max(unlike) == 0:
        return bool(unlike[1] > unlike[0])
    raise InputError(
        f"{path} is ambiguous: its first or its last column may be the label; add a header that "
        "calls it 'label'"
    )
