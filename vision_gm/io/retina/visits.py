"""Reads a study's table of visits: each row's eye, time, image, mask and pixel size."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vision_gm.datatypes.cells import MISSING_CELLS, parse_numbers
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.folders import natural_order
from vision_gm.io.retina.dates import (
    DAYS_A_YEAR,
    VisitTime,
    is_date,
    parse_dates,
    parse_visit_names,
)
from vision_gm.io.retina.pairs import locate_file
from vision_gm.io.tables.table import Table, read_table

_PER_PIXEL = ("perpx", "perpixel", "px", "pixel")
_SPELLINGS = {
    "patient": ("patient", "patientid", "subject", "subjectid", "participant", "participantid"),
    "eye": ("eye", "eyeid"),
    "date": ("date", "visitdate", "examdate"),
    "visit": ("visit", "timepoint"),
    "image": ("image", "imagefile", "imagepath", "photo", "file", "filename"),
    "mask": ("mask", "maskfile", "maskpath", "outline", "outlines", "roi", "segmentation"),
    "um_per_px": (
        *(unit + per for unit in ("um", "μm", "micron", "microns") for per in _PER_PIXEL),
        "pixelsizeum",
        "pixelsizeμm",
    ),
    "mm_per_px": (*("mm" + per for per in _PER_PIXEL), "pixelsizemm"),
}
_SIZES_WITHOUT_UNIT = ("pixelsize", "pixelspacing", "scale")

_Cells = dict[str, str]


@dataclass(frozen=True)
class Visit:
    """One row of the table. `date` is in ISO form, and it or `visit` may be empty."""

    id: str
    eye: str
    date: str
    visit: str
    years: float | None  # on any one time axis; None if only the visits' order is known
    image: Path | None  # None for a visit that was missed
    mask: Path | None
    um_per_px: float | None


def read_visits(path: Path, encoding: str | None, date_order: str | None) -> list[list[Visit]]:
    """Read a table of visits, and return a list for each eye, with its visits in order of time.

    A visit's id is its eye and its date or name, with a number such as "(2)" if that is repeated.
    Remarks and exact repeats of a row are skipped. `date_order` is "dmy", "mdy" or "ymd", or None
    to infer it.
    """
    table = read_table(path, "a table of visits", _has_needed_columns, encoding)
    rows = _read_rows(table, path)
    times = _read_times(rows, path, date_order)
    sizes = _read_pixel_sizes(rows, path, table.separator)
    lines_by_eye = defaultdict(list)
    for line, eye in _name_eyes(rows).items():
        lines_by_eye[eye].append(line)

    eyes = []
    for eye, lines in lines_by_eye.items():
        visits, repeats = [], Counter[str]()
        for line in sorted(lines, key=lambda line: (times[line].order, *_names(rows[line]))):
            row = rows[line]
            when = row["date"] or row["visit"]
            repeats[when] += 1
            name = f"{eye} {when}" + (f" ({repeats[when]})" if repeats[when] > 1 else "")
            image, mask = (locate_file(row[role], path.parent) for role in ("image", "mask"))
            years = times[line].years
            visits.append(
                Visit(name, eye, row["date"], row["visit"], years, image, mask, sizes.get(line))
            )
        eyes.append(visits)
    return eyes


def _names(row: _Cells) -> list[Any]:
    """Return sort keys of a row's visit and image, which order the visits of one date."""
    return [natural_order(row["visit"]), natural_order(row["image"])]


def _find_column(names: list[str], role: str) -> int | None:
    """Return the index of the column that has this role, such as "eye", or None if none has."""
    return next((names.index(name) for name in _SPELLINGS[role] if name in names), None)


def _has_needed_columns(names: list[str]) -> bool:
    """Return whether these column names include an eye and an image."""
    return all(_find_column(names, role) is not None for role in ("eye", "image"))


def _read_rows(table: Table, path: Path) -> dict[int, _Cells]:
    """Return each visit's cells by role, such as "eye" or "date", under its line number.

    Cells such as "NA" become "". Repeated rows are skipped, and so, with a note, are rows that name
    neither an image nor an eye's visit. `InputError` is raised for a faulty header, a row without
    an eye, a visit listed twice with different values, or a table without visits.
    """
    columns = {role: _find_column(table.names, role) for role in _SPELLINGS}
    _check_header(table.names, columns, path)
    table.require_named_columns()
    rows: dict[int, _Cells] = {}
    first_lines: dict[tuple[str, ...], int] = {}
    remarks = []
    for row in table.rows:
        cells = {role: "" if k is None else row.cell(k) for role, k in columns.items()}
        cells = {
            role: "" if cell.casefold() in MISSING_CELLS else cell for role, cell in cells.items()
        }
        if not cells["image"] and not (cells["eye"] and (cells["date"] or cells["visit"])):
            remarks.append(row.line)
            continue
        if not cells["eye"]:
            raise InputError(f"{path}, line {row.line}: no eye is named; name it in every row")
        identity = tuple(cells[role] for role in ("patient", "eye", "date", "visit", "image"))
        first = first_lines.setdefault(identity, row.line)
        if rows.setdefault(first, cells) != cells:
            raise InputError(
                f"{path}, lines {first} and {row.line}: one visit is listed twice with different "
                "values; keep one row, and put all its labels in one mask"
            )
    if remarks:
        notify(f"{path}: left out line {listing(remarks)}, which names no visit")
    if not rows:
        raise InputError(f"{path} has a header and no visits")
    return rows


def _check_header(names: list[str], columns: dict[str, int | None], path: Path) -> None:
    """Raise an error if a needed column is missing, or if a recognised column is repeated.

    An eye, an image, and a date or a visit are needed. It is also an error if the only column of
    pixel sizes has no unit in its name.
    """
    if not _has_needed_columns(names) or (columns["date"] is None and columns["visit"] is None):
        raise InputError(
            f"{path} has no header line with the columns 'eye', 'image', and 'date' or 'visit'"
        )
    for role, column in columns.items():
        if column is not None and names.count(names[column]) > 1:
            raise InputError(f"{path} has the column {role!r} twice")
    has_size = columns["um_per_px"] is not None or columns["mm_per_px"] is not None
    if not has_size and set(names) & set(_SIZES_WITHOUT_UNIT):
        raise InputError(
            f"{path} has a pixel size without a unit; name that column 'um_per_px' or 'mm_per_px'"
        )


def _name_eyes(rows: dict[int, _Cells]) -> dict[int, str]:
    """Return the name of each row's eye, by line number. Names that differ only in case are one.

    If several patients have an eye of one name, such as "OD", every eye's name is prefixed with its
    patient's.
    """
    patients = defaultdict(set)
    for row in rows.values():
        if row["patient"]:
            patients[row["eye"].casefold()].add(row["patient"].casefold())
    needs_patient = any(len(own) > 1 for own in patients.values())
    spellings: dict[str, str] = {}
    eyes = {}
    for line, row in rows.items():
        name = f"{row['patient']} {row['eye']}".strip() if needs_patient else row["eye"]
        eyes[line] = spellings.setdefault(name.casefold(), name)
    return eyes


def _read_times(rows: dict[int, _Cells], path: Path, order: str | None) -> dict[int, VisitTime]:
    """Return each row's time by line number, and put its date in ISO form in the row.

    Dates are used if any row has one, and otherwise the visits' names. Names that are all dates are
    read as dates. A row that lacks the chosen value raises `InputError`.
    """
    role = "date" if any(row["date"] for row in rows.values()) else "visit"
    cells = {line: row[role] for line, row in rows.items()}
    for line, cell in cells.items():
        if not cell:
            raise InputError(f"{path}, line {line}: the {role} is missing; give it in every row")
    distinct = list(dict.fromkeys(cells.values()))
    if role == "visit" and not all(map(is_date, distinct)):
        named = parse_visit_names(distinct, path)
        return {line: named[cell] for line, cell in cells.items()}
    dates = parse_dates(distinct, path, order)
    times = {}
    for line, cell in cells.items():
        rows[line]["date"] = dates[cell].isoformat()
        times[line] = VisitTime(dates[cell].toordinal(), dates[cell].toordinal() / DAYS_A_YEAR)
    return times


def _read_pixel_sizes(
    rows: dict[int, _Cells], path: Path, separator: str | None
) -> dict[int, float]:
    """Return the pixel size in micrometres of each row that states one, by line number.

    Raise an error for a size that is not a positive number, or if a row's two sizes differ.
    """
    sizes: dict[int, float] = {}
    for column, micrometres in (("mm_per_px", 1000), ("um_per_px", 1)):
        cells = {line: row[column] for line, row in rows.items() if row[column]}
        numbers = parse_numbers(set(cells.values()), path, separator)
        for line, cell in cells.items():
            if not 0 < numbers.get(cell, 0) < math.inf:
                raise InputError(f"{path}, line {line}: {column} is {cell!r}, not a number above 0")
            size = numbers[cell] * micrometres
            if not math.isclose(sizes.setdefault(line, size), size, rel_tol=0.01):
                raise InputError(f"{path}, line {line}: um_per_px and mm_per_px differ; keep one")
    return sizes
