"""Write a table of points back with warped coordinates, and otherwise as it was read.

The warping of tables calls `write_points` with the `PointTable` that `read_points` gave it. The
separator, the decimal mark, the titles and all other columns are kept.
"""

import csv
import io
import math
from pathlib import Path

import numpy as np

from vision_gm.datatypes.cells import is_number
from vision_gm.io.files import write_bytes
from vision_gm.io.retina.point_tables import UNCERTAINTY_COLUMN, PointTable
from vision_gm.io.tables.csv_writer import escape_formulas
from vision_gm.io.tables.table import Table
from vision_gm.io.tables.text import drop_trailing_blanks, split_cells


def write_points(
    path: Path, points: PointTable, values: np.ndarray, uncertainties: np.ndarray | None
) -> None:
    """Write a table with `values`, shaped like `points.values`, in place of its coordinates.

    NaN is left blank. Each row's uncertainty in pixels, if given, goes into the column
    uncertainty_px, which is added if need be. A table without a header gets no such column. Columns
    of the image's size are also taken from `values`. Other cells are copied, with any formula
    escaped. An existing column of uncertainties is overwritten in `values` too.
    """
    table = points.table
    coordinate_columns = [column for group in points.groups for column in group.columns]
    # Millimetres and fractions need more decimals than pixels do.
    largest = np.abs(np.nan_to_num(values[:, coordinate_columns])).max(initial=0)
    decimals = dict.fromkeys(coordinate_columns, 4 if largest > 2 else 6)
    decimals |= dict.fromkeys(points.image_size_columns, 0)

    preamble = [split_cells(line.text, table.separator) for line in table.preamble]
    if uncertainties is not None and table.header:
        column = points.uncertainty_column
        if column is None:
            column = values.shape[1]
            values = np.column_stack([values, uncertainties])
            preamble = _add_uncertainty_to_header(preamble)
        values[:, column] = uncertainties
        decimals[column] = 2

    decimal_comma = _uses_decimal_comma(table, coordinate_columns)
    blank = "" if table.separator else "nan"  # Between spaces, an empty cell would vanish.
    columns = []
    for k in range(values.shape[1]):
        if k in decimals:
            columns.append(_format_numbers(values[:, k], decimals[k], blank, decimal_comma))
        else:
            columns.append([_escape_copied_cell(row.cell(k)) for row in table.rows])
    for k in sorted(table.blank_columns):
        columns.insert(k, [""] * len(values))

    subheader = [split_cells(line.text, table.separator) for line in points.subheader]
    buffer = io.StringIO(newline="")
    writer = csv.writer(buffer, delimiter=table.separator or " ", lineterminator="\n")
    writer.writerows(map(_escape_copied_cell, cells) for cells in preamble + subheader)
    writer.writerows(zip(*columns, strict=True))
    text = buffer.getvalue()
    write_bytes(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _add_uncertainty_to_header(preamble: list[list[str]]) -> list[list[str]]:
    """Return the rows above a table's data, with uncertainty_px added to the last, the header.

    Earlier rows of the same width are headers too, as in DeepLabCut's tables, and get a blank cell.
    """
    *titles, header = preamble
    titles = [[*cells, ""] if len(cells) == len(header) else cells for cells in titles]
    return [*titles, [*drop_trailing_blanks(header), UNCERTAINTY_COLUMN]]


def _uses_decimal_comma(table: Table, coordinate_columns: list[int]) -> bool:
    """Return whether a table has decimal commas, by its coordinates or else its other numbers."""
    coordinates = [row.cell(k) for row in table.rows for k in coordinate_columns]
    marks = set("".join(coordinates)) & {",", "."}
    if not marks:
        numbers = [cell for row in table.rows for cell in row.cells if is_number(cell)]
        marks = set("".join(numbers)) & {",", "."}
    return marks == {","}


def _format_numbers(
    values: np.ndarray, decimals: int, blank: str, decimal_comma: bool
) -> list[str]:
    """Return a column's values as text with so many decimals, and `blank` for NaN or infinity."""
    cells = [f"{x:.{decimals}f}" if math.isfinite(x) else blank for x in values.tolist()]
    return [cell.replace(".", ",") for cell in cells] if decimal_comma else cells


def _escape_copied_cell(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula.

    Numbers, percentages and single characters are returned unchanged.
    """
    if is_number(cell.removesuffix("%")) or len(cell) < 2:
        return cell
    return escape_formulas(cell)
