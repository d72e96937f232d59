"""Square images as flat rows of pixels: in an array, a DataFrame, or a CSV file with labels."""

import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.folders import natural_order
from vision_gm.io.images.read import ImageLike, as_images, is_path
from vision_gm.io.numbers import is_number
from vision_gm.io.text import column_name, split_rows, without_fences

_SMALLEST_SIDE = 5  # px
_LABEL_COLUMNS = ("label", "labels", "class", "target", "character", "digit", "y", "category")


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
        elif side and images.dtype.kind in "biuf" and (frame or not _is_one_image(images, side)):
            images = images.reshape(-1, side, side)
    elif isinstance(images, np.ndarray) and images.ndim == 4 and images.shape[1] == 1:
        images = images[:, 0]
    return as_images(images, name)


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


def _is_one_image(rows: np.ndarray, side: int) -> bool:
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


def read_pixel_table(text: str, path: Path) -> tuple[np.ndarray, list[str] | None]:
    """The images, and their labels if a column holds any."""
    lines = [line.rstrip(" ,;\t") for line in without_fences(text).split("\n")]
    separator = max(";\t, ", key=lambda mark: lines and max(lines[:50], key=len).count(mark) > 23)
    lines = [line for line in lines if line.count(separator) > 23]
    if not lines:
        raise InputError(f"{path} holds no rows of pixels")
    first = split_rows(lines[0], separator, path)[0].cells
    counts = sum(cell == str(k) for start in (0, 1) for k, cell in enumerate(first[start:]))
    headed = 2 * max(sum(not is_number(cell) for cell in first), counts) > len(first)
    header, lines = (list(first), lines[1:]) if headed else ([], lines)
    if not lines:
        raise InputError(f"{path} has a header and no rows of pixels")

    def read(columns: Any, kind: Any) -> np.ndarray:
        body = "\n".join(lines)
        body = body.replace(",", ".") if kind is not str and separator != "," else body
        options: dict = {"delimiter": separator.strip(" ") or None, "quotechar": '"', "ndmin": 2}
        try:
            return np.loadtxt(io.StringIO(body), kind, None, usecols=columns, **options)
        except ValueError as error:
            raise InputError(f"{path} is truncated, or is no table of pixels: {error}") from error

    width = len(split_rows(lines[0], separator.strip(" ") or None, path)[0].cells)
    if len({line.count(separator) for line in lines if '"' not in line}) > 1 and separator != " ":
        raise InputError(f"{path} is truncated, or its rows are not all of one length")
    if len(header) == width - 1:  # R gives no name to the column of row names.
        header = ["", *header]
    pixels, label = _columns(header, np.char.strip(read([0, 1, -2, -1], str)), width, path)
    side = side_of(len(pixels))
    images = read(pixels, np.float32).reshape(-1, side, side)
    if label is None:
        return images, None
    return images, [_whole(cell.strip()) for cell in read([label], str)[:, 0]]


def _whole(label: str) -> str:
    """Without the decimals and the exponent that a table of floats gives to a whole number."""
    is_float = re.fullmatch(r"-?\d+\.\d*(e\+\d\d)?", label)
    return str(int(float(label))) if is_float and float(label).is_integer() else label


def _columns(header: list[str], ends: np.ndarray, width: int, path: Path) -> tuple[list, Any]:
    """Those of the pixels, and that of the label. `ends` has the first two and the last two."""
    columns = list(range(width))
    counted = any(ends[:, 0].tolist() == [str(k + s) for k in range(len(ends))] for s in (0, 1))
    names = [column_name(cell) for cell in header]
    unnamed = names[:1] in ([""], ["id"], ["index"], ["unnamed0"], ["imageid"])
    if unnamed or (counted and side_of(width - 2)):
        columns, ends = columns[1:], ends[:, [1, 1, 2, 3]]
    if not side_of(len(columns)) and not side_of(len(columns) - 1):
        raise InputError(
            f"{path} has {width} columns: not a label and the pixels of a square image"
        )
    named = [k for k, name in enumerate(names) if name in _LABEL_COLUMNS and k in columns]
    label = None
    if not side_of(len(columns)):
        label = named[0] if named else columns[-_label_is_last(ends, path)]
    pixels = [k for k in columns if k != label]
    if len(header) == width:
        pixels = [pixels[k] for k in _pixel_order([header[k] for k in pixels])]
    return pixels, label


def _label_is_last(ends: np.ndarray, path: Path) -> bool:
    """Words are labels. Among numbers, an image's corner is mostly paper, and its label varies."""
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
