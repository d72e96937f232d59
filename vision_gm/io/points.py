"""Tables with an x and a y column among others, which are written back as they were."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError, notify
from vision_gm.io.files import write_bytes
from vision_gm.io.numbers import NumberTable, is_number, is_numeric, numeric_separator
from vision_gm.io.text import (
    SEPARATORS,
    Row,
    aligned_header,
    column_name,
    read_text,
    split_rows,
    without_fences,
)

_UNIT = r"(px|pixels?|coord|coordinate|pos|position)?"
_CENTRE = "(centroid|cent(er|re)|point|c)"
_NAMES = (  # of x and y, best first; scikit-image and napari put the row first
    ("x{role}|{role}x", "y{role}|{role}y"),
    (f"(position)?x{_UNIT}", f"(position)?y{_UNIT}"),
    (f"{_CENTRE}x{_UNIT}|x(m|centroid)", f"{_CENTRE}y{_UNIT}|y(m|centroid)"),
    ("col|column|axis1|centroid1", "row|axis0|centroid0"),
)
_THIRD_AXES = {"axis2", "centroid2"}  # beside which the first two are not the row and the column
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
        for place, row in enumerate(rows[:20], 1):
            header = [column_name(cell) for cell in row.cells if separator or cell != "#"]
            if not _point_columns(header, role):
                continue
            line = text.split("\n", row.line)[row.line - 1]
            words_of_names = not separator and re.search(r"[,;|]|\t.*\w \w|\w \w.*\t", line)
            if not words_of_names:
                header = aligned_header(header, rows[place:], path)
                return rows[:place], rows[place:], _point_columns(header, role), separator
    return None


def _point_columns(header: list[str], role: str) -> list[int] | None:
    for names in _NAMES[: -1 if _THIRD_AXES & set(header) else None]:
        patterns = (re.compile(name.replace("{role}", role)) for name in names)
        found = [[k for k, cell in enumerate(header) if p.fullmatch(cell)] for p in patterns]
        if all(found):
            return [places[0] for places in found]
    return None


def _bare(text: str, path: Path) -> tuple:
    lines = [line for line in text.split("\n") if line.strip()]
    separator = numeric_separator(lines[:20])
    rows = split_rows(text, separator, path)
    if not rows or not all(len(row.cells) == 2 and is_number(row.cells[0]) for row in rows):
        headless = lines and is_numeric(lines[0])
        what = "has no header" if headless else "has no columns called x and y"
        raise InputError(f"{path} {what}; give the points in pixels, in the columns x and y")
    if headed := rows[0].cells == ["0", "1"] and len(rows) > 1:
        notify(f"{path}: its first row, 0 and 1, is taken for the header that pandas writes")
    return rows[:headed], rows[headed:], [0, 1], separator


def _has_decimal_commas(table: PointTable) -> bool:
    """By the points' own cells or, where those are whole numbers, by the others."""
    own = [row.cells[k] for row in table.rows for k in table.columns]
    every = [cell for row in table.rows for cell in row.cells if is_number(cell)]
    marks = (set("".join(cells)) & {",", "."} for cells in (own, every))
    return next(filter(None, marks), None) == {","}


def write_points(path: Path, table: PointTable, points: np.ndarray) -> None:
    """The table with these points in place of its own. One that has no place is left empty."""
    commas, text = _has_decimal_commas(table), io.StringIO(newline="")
    writer = csv.writer(text, delimiter=table.separator or " ", lineterminator="\n")
    writer.writerows(row.cells for row in table.above)
    for row, point in zip(table.rows, points.tolist(), strict=True):
        cells = list(row.cells)
        for k, value in zip(table.columns, point, strict=True):
            number = f"{value:.4f}" if math.isfinite(value) else "" if table.separator else "nan"
            cells[k] = number.replace(".", ",") if commas else number
        writer.writerow(cells)
    write_bytes(path, text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))
