"""Read a table that has points, boxes or circles among other columns, so that it can be warped.

The warping of tables calls `read_points`, maps the coordinates, and writes them back through
point_table_writer.py. Tables from Fiji, TrackMate, napari and DeepLabCut are understood.
"""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress, takewhile
from pathlib import Path

import numpy as np

from vision_gm.datatypes.cells import MISSING_CELLS, is_number, normalise_column_name
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.retina.coordinate_columns import (
    CoordinateGroup,
    find_coordinate_groups,
    stated_unit,
)
from vision_gm.io.tables.table import Row, Table, read_table
from vision_gm.io.tables.text import Line, is_mostly_numbers

UNCERTAINTY_COLUMN = "uncertainty_px"

# The last two names are those of Fiji's Manual Tracking and of DeepLabCut.
_FRAME_COLUMNS = ("frame", "framenumber", "frameindex", "slice", "slicen", "coords")
_FIJI_POINT_COLUMNS = ({"X", "Y"}, {"XM", "YM"}, {"BX", "BY"})
_FIJI_OTHER_COLUMNS = {
    "Area", "Mean", "StdDev", "IntDen", "Perim.", "Feret", "Slice", "Slice n°", "XM", "BX",
}  # fmt: skip
_MAX_SUBHEADER_ROWS = 3  # TrackMate's tables have so many further rows of header.
# If the second point lies below and to the right of the first in so many rows, they are boxes.
_MIN_ROWS_TO_INFER_BOXES = 8
_TOTAL_WORDS = {
    "total", "totals", "grandtotal", "sum", "summe", "gesamt", "somme", "totale", "suma", "итого",
    "合计", "总计", "合計",
}  # fmt: skip
_STATISTIC_WORDS = {
    *_TOTAL_WORDS, "mean", "average", "median", "sd", "std", "stdev", "min", "max", "count",
}  # fmt: skip


@dataclass(frozen=True)
class PointTable:
    """A table together with the coordinates that were found in it."""

    table: Table
    groups: list[CoordinateGroup]  # the columns of each point, box or circle
    values: np.ndarray  # a number for each cell of the table; NaN where it is no coordinate
    image_size_columns: list[int]  # the columns of the image's width and height, or []
    subheader: list[Line]  # further rows of the header, such as units

    @property
    def program(self) -> str:
        """The program that wrote the table: "TrackMate", "napari", "Fiji", or "" if unknown.

        It tells the unit of the coordinates, and whether frames count from 0 or from 1.
        """
        header, rows = self.table.header, self.table.rows
        if {"POSITION_X", "POSITION_Y"} <= set(header):
            return "TrackMate"
        if "axis0" in self.table.names:
            return "napari"
        # Fiji numbers its rows from 1 under a blank name, where pandas begins with 0.
        has_fiji_index = header[:1] == [""] and bool(rows) and rows[0].cell(0) != "0"
        has_fiji_points = any(names <= set(header) for names in _FIJI_POINT_COLUMNS)
        if has_fiji_points and (has_fiji_index or _FIJI_OTHER_COLUMNS & set(header)):
            return "Fiji"
        return ""

    @property
    def uncertainty_column(self) -> int | None:
        """The index of the column uncertainty_px, if an earlier warp has added it, or else None."""
        return self.table.column(normalise_column_name(UNCERTAINTY_COLUMN))

    @property
    def earlier_uncertainty(self) -> np.ndarray:
        """The uncertainty in pixels that an earlier warp gave each row, or else 0."""
        column = self.uncertainty_column
        if column is None:
            return np.zeros(len(self.values))
        return np.nan_to_num(self.table.numbers([column], blank=0)[:, 0])

    def column_titles(self, group: CoordinateGroup) -> str:
        """Return the names of a group's columns, listed for a message."""
        return _column_titles(self.table, group.columns)


def read_points(
    path: Path, role: str, shape: tuple[int, int] | None, encoding: str | None
) -> PointTable:
    """Read a table's coordinates on the image of this `role`, which is "moving" or "fixed".

    `shape` is that image's (height, width), if known. It tells columns that give the size of the
    image from those that give the size of a box. The coordinates may be points, boxes or circles,
    and two plain columns of numbers are x and y. Rows of totals or statistics get NaN, with a note.
    Geometry that cannot be warped, such as vectors, raises `InputError`.
    """

    def has_coordinates(names: list[str]) -> bool:
        """Return whether column names describe at least one point, box or circle."""
        groups, _ = find_coordinate_groups(names, role)
        return bool(groups)

    table = read_table(path, "an image, an outline or a table of points", has_coordinates, encoding)
    if not has_coordinates(table.names):
        table = _as_plain_xy_table(table)
    table.require_named_columns()
    image_size_columns = _find_image_size_columns(table, shape)
    names = ["" if k in image_size_columns else name for k, name in enumerate(table.names)]
    groups, unsupported = find_coordinate_groups(names, role)
    if not groups:
        groups = [CoordinateGroup("point", columns=[0, 1], unit="", stem="")]
    unsupported += _find_regionprops_lists(table)
    if unsupported:
        raise InputError(
            f"{path} has geometry that cannot be moved with its points, in "
            f"{_column_titles(table, unsupported)}; delete or rename those columns, or give a box "
            "as xmin, ymin, xmax and ymax"
        )

    table, groups, subheader = _split_off_subheader(table, groups)
    values = _read_coordinates(table, groups)
    summary_rows = _find_summary_rows(table, values[:, groups[0].columns])
    if summary_rows:
        lines = listing([table.rows[k].line for k in summary_rows])
        notify(f"{path} sums up its points in line {lines}, so x and y are left empty there")
        values[summary_rows] = np.nan
    groups = _join_numbered_corners(table, groups, values)
    return PointTable(table, groups, values, image_size_columns, subheader)


def _as_plain_xy_table(table: Table) -> Table:
    """Check that a table without named coordinates is just two columns of numbers, and return it.

    A first row of 0 and 1 is made the header, since pandas names columns in that way.
    """
    rows = table.with_header_as_row().rows
    if not rows or not all(len(row.cells) == 2 and is_number(row.cells[0]) for row in rows):
        begins_with_numbers = rows and is_mostly_numbers(" ".join(rows[0].cells))
        problem = "has no header" if begins_with_numbers else "has no columns called x and y"
        raise InputError(
            f"{table.path} {problem}; give the points in pixels, in the columns x and y"
        )
    if rows[0].cells == ["0", "1"] and len(rows) > 1:
        notify(f"{table.path}: its first row, 0 and 1, is taken for the header that pandas writes")
        return table.with_first_row_as_header()
    return table


def _column_titles(table: Table, columns: list[int]) -> str:
    """List some columns for a message, by their quoted names or else by their numbers from 1."""
    return listing([repr(table.header[k]) if table.header else f"column {k + 1}" for k in columns])


def _find_image_size_columns(table: Table, shape: tuple[int, int] | None) -> list[int]:
    """Return the columns of width and height if every row gives the image's `shape` there, or [].

    Tables in the style of Pascal VOC have such columns.
    """
    if not shape:
        return []
    height, width = shape
    columns = []
    for name, length in (("width", width), ("height", height)):
        column = table.column(name, f"image{name}", f"img{name}")
        if column is None or set(table.cells(column)) != {str(length)}:
            return []
        columns.append(column)
    return columns


def _find_regionprops_lists(table: Table) -> list[int]:
    """Return the columns "coords" and "slice" if their cells hold lists, as regionprops writes."""
    columns = []
    for name in ("coords", "slice"):
        column = table.column(name)
        if column is None or not table.rows:
            continue
        if table.rows[0].cell(column).startswith(("[", "(")):
            columns.append(column)
    return columns


def _split_off_subheader(
    table: Table, groups: list[CoordinateGroup]
) -> tuple[Table, list[CoordinateGroup], list[Line]]:
    """Remove the first rows of a table if they hold words in place of all coordinates.

    Return the remaining table, the coordinate groups with any units that those rows state, and the
    removed rows.
    """

    def holds_only_words(row: Row) -> bool:
        """Return whether none of a row's coordinate cells is blank or has a digit."""
        cells = (row.cell(k) for group in groups for k in group.columns)
        return not any(
            cell.lower() in MISSING_CELLS or any(map(str.isdigit, cell)) for cell in cells
        )

    rows = list(takewhile(holds_only_words, table.rows[:_MAX_SUBHEADER_ROWS]))
    if not rows:
        return table, groups, []
    with_units = []
    for group in groups:
        unit = max(stated_unit(row.cell(group.columns[0])) for row in rows)  # Any unit beats "".
        with_units.append(group._replace(unit=group.unit or unit))
    n_lines = sum(line.number <= rows[-1].line for line in table.lines)
    return replace(table, lines=table.lines[n_lines:]), with_units, table.lines[:n_lines]


def _read_coordinates(table: Table, groups: list[CoordinateGroup]) -> np.ndarray:
    """Return an array of the table's shape with the coordinates, and NaN in all other cells.

    A row may leave all columns of a point, box or circle blank, but not only some of them.
    """
    values = np.full((len(table.rows), max(len(table.header), 2)), np.nan)
    for group in groups:
        columns = group.columns
        is_given = [
            not all(row.cell(k).lower() in MISSING_CELLS for k in columns) for row in table.rows
        ]
        if any(is_given):
            rows = list(compress(table.rows, is_given))
            values[np.ix_(is_given, columns)] = table.numbers(columns, rows)
    return values


def _find_summary_rows(table: Table, points: np.ndarray) -> list[int]:
    """Return the indices of the rows that hold totals or statistics of the (rows, k) `points`.

    A row counts if its first cell is a word for "total", in one of several languages, or if it is
    among the labelled statistics at the table's end.
    """
    totals = [
        k for k, row in enumerate(table.rows) if normalise_column_name(row.cells[0]) in _TOTAL_WORDS
    ]
    return sorted({*totals, *_find_trailing_statistics(table, points)})


def _find_trailing_statistics(table: Table, points: np.ndarray) -> range:
    """Return the indices of a table's last rows, if they hold statistics as Fiji lists them.

    Each such row has a word such as "Mean" that no other row has. A point may be called "Median"
    too, so the first of the rows must equal the sum or the mean of the `points` above it.
    """
    rows = table.rows
    counts = Counter(cell for row in rows for cell in row.cells)

    def names_a_statistic(row: Row) -> bool:
        """Return whether a row has a word such as Mean or Total that no other row has."""
        return any(
            counts[cell] == 1 and normalise_column_name(cell) in _STATISTIC_WORDS
            for cell in row.cells
        )

    start = len(rows)
    while start > 1 and names_a_statistic(rows[start - 1]):
        start -= 1
    for k in range(start, len(rows)):
        above = points[:k][np.isfinite(points[:k]).all(axis=1)]
        if len(above) < 2:
            continue
        for summary in (above.sum(axis=0), above.mean(axis=0)):
            # The tolerance allows for a summary that was rounded to one decimal.
            if np.allclose(points[k], summary, rtol=1e-3, atol=0.051):
                return range(k, len(rows))
    return range(0)


def _join_numbered_corners(
    table: Table, groups: list[CoordinateGroup], values: np.ndarray
) -> list[CoordinateGroup]:
    """Join the points (x1, y1) and (x2, y2) into a box if their `values` show them to be corners.

    The second point must lie below and to the right of the first in every row. There must also be
    many rows, or a column that marks the table as a detector's. Otherwise they are a line's ends.
    They must be the table's only two points, and may also be numbered 0 and 1. The groups are
    returned, joined or unchanged.
    """
    if [group.stem for group in groups] not in (["1", "2"], ["0", "1"]):
        return groups
    first, second = groups
    near, far = values[:, first.columns[:2]], values[:, second.columns[:2]]
    is_given = np.isfinite(near + far).all(axis=1)
    is_detection = table.column("class", "conf", "confidence", "score") is not None
    has_evidence = is_detection or is_given.sum() >= _MIN_ROWS_TO_INFER_BOXES
    if has_evidence and (near < far)[is_given].all():
        return [first._replace(form="corners", columns=first.columns + second.columns)]
    return groups


def has_frames(points: PointTable) -> bool:
    """Return whether a table of points has a column that gives each row's frame."""
    return _find_frame_column(points.table) is not None


def _find_frame_column(table: Table) -> int | None:
    """Return the index of the column of frame numbers, or None if the table has none."""
    if "axis2" in table.names:  # The first of three axes in napari is the frame.
        return table.column(*_FRAME_COLUMNS, "axis0")
    return table.column(*_FRAME_COLUMNS)


def frame_numbers(points: PointTable, n_frames: int, first_frame: int | None) -> np.ndarray:
    """Return the index of each row's frame, counted from 0, and -1 for a row without a point.

    `first_frame` is the number that the table gives the first of the series' `n_frames`, if the
    user has stated it. Otherwise it is inferred, and an error is raised if that is not possible. A
    missing column of frames, or a frame outside the series, also raises `InputError`.
    """
    table = points.table
    column = _find_frame_column(table)
    if column is None:
        raise InputError(f"{table.path} has no column called frame, to say where each point lies")
    has_point = np.isfinite(points.values).any(axis=1)
    frames = np.full(len(has_point), -1)
    if not has_point.any():
        return frames
    numbers = table.numbers([column], list(compress(table.rows, has_point)))[:, 0]
    if first_frame is None:
        first_frame = _infer_first_frame(points, numbers, n_frames)
    out_of_range = numbers[~np.isin(numbers - first_frame, np.arange(n_frames))]
    if len(out_of_range):
        raise InputError(
            f"{table.path} has a point in frame {out_of_range[0]:g}, and the series has the frames "
            f"{first_frame} to {n_frames - 1 + first_frame}"
        )
    frames[has_point] = numbers - first_frame
    return frames


def _infer_first_frame(points: PointTable, numbers: np.ndarray, n_frames: int) -> int:
    """Return the number, 0 or 1, that a table of points gives to the first of `n_frames` frames.

    It is 0 if the frame `numbers` include 0, or if TrackMate or napari wrote the table. It is 1 if
    Fiji did, or if the numbers reach `n_frames`. Otherwise `InputError` is raised.
    """
    may_count_from_one = numbers.min() > 0
    if points.program in ("TrackMate", "napari") or not may_count_from_one:
        return 0
    if points.program != "Fiji" and numbers.max() < n_frames:
        raise InputError(
            f"{points.table.path} does not show whether its frames are counted from 0, or from 1 "
            "as in Fiji; give --first-frame 0 or --first-frame 1"
        )
    return 1
