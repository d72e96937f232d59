"""Tables with coordinates among other columns, which are written back as they were."""

import csv
import io
import math
from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress, takewhile
from pathlib import Path

import numpy as np

from vision_gm.errors import InputError, listing, notify
from vision_gm.io.cells import MISSING, column_name, is_number
from vision_gm.io.files import write_bytes
from vision_gm.io.layout import trimmed
from vision_gm.io.lines import Line, is_numeric, split_cells
from vision_gm.io.results import as_text
from vision_gm.io.retina.coordinates import Figure, find_figures, stated_unit
from vision_gm.io.table import Row, Table, read_table

UNCERTAINTY = "uncertainty_px"
# The last two are those of Fiji's Manual Tracking and of DeepLabCut.
_FRAME = ("frame", "framenumber", "frameindex", "slice", "slicen", "coords")
_FIJI_POINTS = ({"X", "Y"}, {"XM", "YM"}, {"BX", "BY"})
_FIJI_OTHERS = {
    "Area",
    "Mean",
    "StdDev",
    "IntDen",
    "Perim.",
    "Feret",
    "Slice",
    "Slice n°",
    "XM",
    "BX",
}
_HEADER_ROWS = 3  # that may follow the first, as in TrackMate's tables
_ORDERED_ROWS = 8  # in all of which a second point lies below and right of a first only in boxes
_TOTALS = {
    "total", "totals", "grandtotal", "sum", "summe", "gesamt", "somme", "totale", "suma", "итого",
    "合计", "总计", "合計",
}  # fmt: skip
_STATISTICS = _TOTALS | {"mean", "average", "median", "sd", "std", "stdev", "min", "max", "count"}


@dataclass(frozen=True)
class PointTable:
    table: Table
    figures: list[Figure]
    values: np.ndarray  # for each row and column; NaN where it holds no coordinate
    image_size: list[int]  # the columns of the image's width and height, if it has them
    subheader: list[Line]  # further rows of the header

    @property
    def program(self) -> str:
        """The one that wrote it, if its layout shows that. It decides units and first frames."""
        header, rows = self.table.header, self.table.rows
        if {"POSITION_X", "POSITION_Y"} <= set(header):
            return "TrackMate"
        if "axis0" in self.table.names:
            return "napari"
        is_numbered = header[:1] == [""] and bool(rows) and rows[0].cell(0) != "0"
        has_points = any(names <= set(header) for names in _FIJI_POINTS)
        return "Fiji" if has_points and (is_numbered or _FIJI_OTHERS & set(header)) else ""

    @property
    def earlier_radii(self) -> np.ndarray:
        """The uncertainty that an earlier warp gave each row, or 0."""
        if (column := self.table.column(column_name(UNCERTAINTY))) is None:
            return np.zeros(len(self.values))
        return np.nan_to_num(self.table.numbers([column], blank=0)[:, 0])

    def titles(self, figure: Figure) -> str:
        return _titles(self.table, figure.columns)


def read_points(
    path: Path, role: str, shape: tuple[int, int] | None, encoding: str | None
) -> PointTable:
    """Read the coordinates on the "moving" or the "fixed" image, which has this `shape`."""
    kind = "an image, an outline or a table of points"
    table = read_table(path, kind, lambda names: bool(find_figures(names, role)[0]), encoding)
    if not find_figures(table.names, role)[0]:
        table = _bare(table)
    table.require_named_columns()
    image_size = _image_size_columns(table, shape)
    names = ["" if k in image_size else name for k, name in enumerate(table.names)]
    figures, unused = find_figures(names, role)
    figures = figures or [Figure("point", [0, 1], "", "")]
    for column in filter(None, map(table.column, ("coords", "slice"))):  # as regionprops has them
        unused += [column] if "".join(table.cells(column)[:1]).startswith(("[", "(")) else []
    if unused:
        raise InputError(
            f"{path} has geometry that cannot be moved with its points, in "
            f"{_titles(table, unused)}; delete or rename those columns, or give a box as xmin, "
            "ymin, xmax and ymax"
        )
    table, figures, subheader = _without_subheader(table, figures)
    values = np.full((len(table.rows), max(len(table.header), 2)), np.nan)
    for columns in (figure.columns for figure in figures):
        given = [not all(row.cell(k).lower() in MISSING for k in columns) for row in table.rows]
        if any(given):
            values[np.ix_(given, columns)] = table.numbers(
                columns, list(compress(table.rows, given))
            )
    totals = [k for k, row in enumerate(table.rows) if column_name(row.cells[0]) in _TOTALS]
    if summaries := sorted({*totals, *_statistics_below(table, values[:, figures[0].columns])}):
        lines = listing([table.rows[k].line for k in summaries])
        notify(f"{path} sums up its points in line {lines}, so x and y are left empty there")
        values[summaries] = np.nan
    return PointTable(
        table, _with_numbered_box(table, figures, values), values, image_size, subheader
    )


def _without_subheader(
    table: Table, figures: list[Figure]
) -> tuple[Table, list[Figure], list[Line]]:
    """Split off first rows that hold words in place of all coordinates, and take their units."""

    def holds_words(row: Row) -> bool:
        cells = (row.cell(k) for figure in figures for k in figure.columns)
        return not any(cell.lower() in MISSING or any(map(str.isdigit, cell)) for cell in cells)

    if not (rows := list(takewhile(holds_words, table.rows[:_HEADER_ROWS]))):
        return table, figures, []
    units = ([stated_unit(row.cell(f.columns[0])) for row in rows] for f in figures)
    figures = [f._replace(unit=f.unit or max(own)) for f, own in zip(figures, units, strict=True)]
    count = sum(line.number <= rows[-1].line for line in table.lines)
    return replace(table, lines=table.lines[count:]), figures, table.lines[:count]


def _titles(table: Table, columns: list[int]) -> str:
    return listing([repr(table.header[k]) if table.header else f"column {k + 1}" for k in columns])


def _image_size_columns(table: Table, shape: tuple[int, int] | None) -> list[int]:
    """Return the columns of width and height if they give the image's size, as in Pascal VOC."""
    found = [table.column(side, f"image{side}", f"img{side}") for side in ("width", "height")]
    columns = [column for column in found if column is not None]
    sizes = [set(table.cells(column)) for column in columns]
    return columns if shape and sizes == [{str(side)} for side in shape[::-1]] else []


def _with_numbered_box(table: Table, figures: list[Figure], values: np.ndarray) -> list[Figure]:
    """x1, y1, x2 and y2 are the ends of a line, unless their values show them to be a box."""
    if [figure.stem for figure in figures] not in (["1", "2"], ["0", "1"]):
        return figures
    near, far = (values[:, figure.columns[:2]] for figure in figures)
    given = np.isfinite(near + far).all(axis=1)
    is_detection = table.column("class", "conf", "confidence", "score") is not None
    if (given.sum() < _ORDERED_ROWS and not is_detection) or not (near < far)[given].all():
        return figures
    return [figures[0]._replace(form="corners", columns=figures[0].columns + figures[1].columns)]


def _statistics_below(table: Table, points: np.ndarray) -> range:
    """The last rows, if they hold statistics of the others, as Fiji lists them.

    A point may be called "Median", so the first must bear its name out. A word that several rows
    have is a column's value.
    """
    uses = Counter(cell for row in table.rows for cell in row.cells)
    rows, start = table.rows, len(table.rows)
    while start > 1 and any(
        uses[cell] == 1 and column_name(cell) in _STATISTICS for cell in rows[start - 1].cells
    ):
        start -= 1
    for k in range(start, len(rows)):
        above = points[:k][np.isfinite(points[:k]).all(axis=1)]
        summaries = (above.sum(axis=0), above.mean(axis=0)) if len(above) > 1 else ()
        if any(np.allclose(points[k], each, 1e-3, 0.051) for each in summaries):
            return range(k, len(rows))
    return range(0)


def has_frames(read: PointTable) -> bool:
    return _frame_column(read.table) is not None


def _frame_column(table: Table) -> int | None:
    return table.column(*_FRAME, *["axis0"] * ("axis2" in table.names))


def frame_numbers(read: PointTable, count: int, first: int | None) -> np.ndarray:
    """Return each row's frame among so many, from 0, and -1 for a row without a point.

    `first` is the number that the table gives the first frame, if the user has said so.
    """
    table, given = read.table, np.isfinite(read.values).any(axis=1)
    if (column := _frame_column(table)) is None:
        raise InputError(f"{table.path} has no column called frame, to say where each point lies")
    frames = np.full(len(given), -1)
    if not given.any():
        return frames
    numbers = table.numbers([column], list(compress(table.rows, given)))[:, 0]
    if first is None and read.program in ("TrackMate", "napari"):
        first = 0
    if first is None and numbers.min() > 0 and read.program != "Fiji" and numbers.max() < count:
        raise InputError(
            f"{table.path} does not show whether its frames are counted from 0, or from 1 as in "
            "Fiji; give --first-frame 0 or --first-frame 1"
        )
    first = int(numbers.min() > 0) if first is None else first
    if len(wrong := numbers[~np.isin(numbers - first, np.arange(count))]):
        raise InputError(
            f"{table.path} has a point in frame {wrong[0]:g}, and the series has the frames "
            f"{first} to {count - 1 + first}"
        )
    frames[given] = numbers - first
    return frames


def _bare(table: Table) -> Table:
    """Two columns of numbers and nothing else."""
    rows = table.without_header().rows
    if not rows or not all(len(row.cells) == 2 and is_number(row.cells[0]) for row in rows):
        headless = rows and is_numeric(" ".join(rows[0].cells))
        what = "has no header" if headless else "has no columns called x and y"
        raise InputError(f"{table.path} {what}; give the points in pixels, in the columns x and y")
    if rows[0].cells == ["0", "1"] and len(rows) > 1:
        notify(f"{table.path}: its first row, 0 and 1, is taken for the header that pandas writes")
        return table.with_header()
    return table


def _has_decimal_commas(table: Table, columns: list[int]) -> bool:
    """By the points' own cells or, where those are whole numbers, by the others."""
    own = [row.cell(k) for row in table.rows for k in columns]
    every = [cell for row in table.rows for cell in row.cells if is_number(cell)]
    marks = (set("".join(cells)) & {",", "."} for cells in (own, every))
    return next(filter(None, marks), None) == {","}


def _copied(cell: str) -> str:
    return cell if is_number(cell.removesuffix("%")) or len(cell) < 2 else as_text(cell)


def write_points(
    path: Path, read: PointTable, values: np.ndarray, radii: np.ndarray | None
) -> None:
    """Write the table with these values in place of its coordinates. NaN is left empty.

    `radii` go into a last column, if the table has a header.
    """
    table, text = read.table, io.StringIO(newline="")
    columns = [column for figure in read.figures for column in figure.columns]
    commas, nowhere = _has_decimal_commas(table, columns), "" if table.separator else "nan"
    # Millimetres and fractions need more decimals than pixels do.
    largest = np.abs(np.nan_to_num(values[:, columns])).max(initial=0)
    decimals = dict.fromkeys(columns, 4 if largest > 2 else 6) | dict.fromkeys(read.image_size, 0)
    above = [split_cells(line.text, table.separator) for line in table.above]
    if radii is not None and table.header:
        if (column := table.column(column_name(UNCERTAINTY))) is None:
            column, values = values.shape[1], np.column_stack([values, radii])
            # Rows above the header that are as wide belong to it, as in DeepLabCut's tables.
            above = [[*cells, ""] if len(cells) == len(above[-1]) else cells for cells in above]
            above[-1] = [*trimmed(above[-1]), UNCERTAINTY]
        values[:, column], decimals[column] = radii, 2
    written = {}
    for column, places in decimals.items():
        own = (
            f"{x:.{places}f}" if math.isfinite(x) else nowhere for x in values[:, column].tolist()
        )
        written[column] = [number.replace(".", ",") for number in own] if commas else list(own)
    kept = (k for k in range(values.shape[1]) if k not in written)
    written |= {k: [_copied(row.cell(k)) for row in table.rows] for k in kept}
    in_order = [written[k] for k in sorted(written)]
    for k in sorted(table.skipped):
        in_order.insert(k, [""] * len(values))
    writer = csv.writer(text, delimiter=table.separator or " ", lineterminator="\n")
    writer.writerows(map(_copied, cells) for cells in above)
    writer.writerows(map(_copied, split_cells(x.text, table.separator)) for x in read.subheader)
    writer.writerows(zip(*in_order, strict=True))
    write_bytes(path, text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))
