"""Tables with an x and a y column among others, which are written back as they were."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError
from vision_gm.io.files import write_bytes
from vision_gm.io.numbers import NumberTable, is_number, is_numeric, numeric_separator
from vision_gm.io.text import SEPARATORS, Row, column_name, read_text, split_rows, without_fences

_UNIT = r"(px|pixels?|coord|coordinate|pos|position)?"
_NAMES = (  # of x and y, best first; scikit-image and napari put the row first
    ("x{role}|{role}x", "y{role}|{role}y"),
    (f"(position)?x{_UNIT}", f"(position)?y{_UNIT}"),
    (
        "(centroid|cent(er|re)|point|c)x|x(m|centroid)",
        "(centroid|cent(er|re)|point|c)y|y(m|centroid)",
    ),
    ("col|column|axis1|centroid1", "row|axis0|centroid0"),
)
_MISSING = ("", "na", "nan", "n/a", "#n/a")


@dataclass(frozen=True)
class PointTable:
    above: list[Row]  # the title and the header
    rows: list[Row]
    columns: list[int]
    separator: str | None
    points: np.ndarray  # NaN for a row without one


def read_points(path: Path, role: str, encoding: str | None) -> PointTable:
    """`role` is "moving" or "fixed", for a table that has columns for both."""
    text = without_fences(read_text(path, "an image or a table of points", encoding))
    above, rows, columns, separator = _by_header(text, path, role) or _bare(text, path)
    for row in rows:
        row.cells.extend([""] * (max(columns) + 1 - len(row.cells)))
    given = [
        k
        for k, row in enumerate(rows)
        if not all(row.cells[c].lower() in _MISSING for c in columns)
    ]
    points = np.full((len(rows), 2), np.nan)
    if given:
        points[given] = NumberTable(path, [], [rows[k] for k in given], separator).matrix(columns)
    return PointTable(above, rows, columns, separator, points)


def _by_header(text: str, path: Path, role: str) -> tuple | None:
    for separator in (*SEPARATORS, None):
        rows = split_rows(text, separator, path)
        for place, row in enumerate(rows[:20]):
            header = [column_name(cell) for cell in row.cells if separator or cell != "#"]
            for names in _NAMES:
                found = [
                    [
                        k
                        for k, cell in enumerate(header)
                        if re.fullmatch(name.replace("{role}", role), cell)
                    ]
                    for name in names
                ]
                if all(found) and "axis2" not in header:
                    return (
                        rows[: place + 1],
                        rows[place + 1 :],
                        [found[0][0], found[1][0]],
                        separator,
                    )
    return None


def _bare(text: str, path: Path) -> tuple:
    lines = [line for line in text.split("\n") if line.strip()]
    separator = numeric_separator(lines[:20])
    rows = split_rows(text, separator, path)
    if not rows or not all(len(row.cells) == 2 and is_number(row.cells[0]) for row in rows):
        what = (
            "has no header" if lines and is_numeric(lines[0]) else "has no columns called x and y"
        )
        raise InputError(f"{path} {what}; name the columns of the points x and y")
    return [], rows, [0, 1], separator


def write_points(path: Path, table: PointTable, points: np.ndarray) -> None:
    """The table with these points in place of its own. One that has no place is left empty."""
    commas = any("," in row.cells[k] for row in table.rows for k in table.columns)
    commas = commas and not any("." in row.cells[k] for row in table.rows for k in table.columns)
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=table.separator or " ", lineterminator="\n")
    writer.writerows(row.cells for row in table.above)
    for row, point in zip(table.rows, points.tolist(), strict=True):
        cells = list(row.cells)
        for k, value in zip(table.columns, point, strict=True):
            number = f"{value:.4f}" if math.isfinite(value) else "" if table.separator else "nan"
            cells[k] = number.replace(".", ",") if commas else number
        writer.writerow(cells)
    write_bytes(path, text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))
