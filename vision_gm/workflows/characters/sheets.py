"""Sheets of cells as sources of characters, and their readings in the grid's shape."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from vision_gm.errors import InputError, notify
from vision_gm.io.characters.records import Reading
from vision_gm.io.characters.samples import Sample, read_samples
from vision_gm.io.file_names import unique_stems
from vision_gm.io.images.documents import document_pages
from vision_gm.io.images.image_reader import ImageLike
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.results import write_rows
from vision_gm.sheets.cells import Sheet
from vision_gm.sheets.sheet import as_grid, cell_names, read_sheet

_PAGES_A_JOB = 4  # that are held in memory
FOLDER = "sheets"


class CutSheet(NamedTuple):
    source: Sample
    page: int  # from 1, in a document of several; otherwise 0
    sheet: Sheet | None = None
    fault: str = ""  # with a `sheet`, why it has the shape that was asked for only on its side

    @property
    def name(self) -> str:
        return f"{self.source.name}, page {self.page}" if self.page else self.source.name

    @property
    def cleared(self) -> list[str]:
        return cell_names(self.name, self.sheet.cleared) if self.sheet else []

    @property
    def joined(self) -> list[str]:
        return cell_names(self.name, self.sheet.joined) if self.sheet else []

    def samples(self, layout: list[list[str]] | None) -> list[Sample]:
        """In reading order."""
        name, file = self.name, self.source.file
        return [
            Sample(f"{name}[{r},{c}]", cell, layout[r][c] or None if layout else None, file, (r, c))
            for r, row in enumerate(self.sheet.cells if self.sheet else ())
            for c, cell in enumerate(row)
        ]


def parse_grid(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"\s*(\d+)\s*[xX×*,]\s*(\d+)\s*", text)):
        raise InputError(f"--grid must be ROWSxCOLUMNS, such as 9x9, not {text!r}")
    return as_grid((int(found[1]), int(found[2])))


def cut_sheets(
    sources: list[Path], shape: tuple[int, int], how: Reading, n_jobs: int, *, upright: bool
) -> list[CutSheet]:
    """Cut each page, also on its side unless it is `upright`. One without a grid has a `fault`."""

    def cut(page: CutSheet, image: ImageLike | None) -> CutSheet:
        if image is None:
            return page
        try:
            return page._replace(sheet=read_sheet(image, shape, page.name))
        except InputError as error:
            page = page._replace(fault=str(error))
        if not upright and shape[0] != shape[1]:
            with suppress(InputError):
                return page._replace(sheet=read_sheet(image, (shape[1], shape[0]), page.name))
        return page

    pages = _pages(read_samples(sources, how._replace(labels=None, documents=True)))
    sheets: list[CutSheet] = []
    with ThreadPoolExecutor(n_jobs) as pool:
        while some := list(islice(pages, _PAGES_A_JOB * n_jobs)):
            sheets += pool.map(cut, *zip(*some, strict=True))
    return sheets


def _pages(samples: Iterator[Sample]) -> Iterator[tuple[CutSheet, ImageLike | None]]:
    """Each page with its image. Where a document breaks off, the next page has that fault."""
    for sample in samples:
        number = 0
        try:
            for number, page in enumerate(document_pages(sample.image), 1):
                yield CutSheet(sample, number if page.total > 1 else 0), page.image
        except InputError as error:
            yield CutSheet(sample, number and number + 1, fault=str(error)), None


def turned(cut: CutSheet, turns: int | None) -> CutSheet:
    """Return the sheet after so many quarter turns, or left out with a fault if they are None."""
    assert cut.sheet is not None
    if turns is None:
        unclear = f"it is unclear which way up {cut.name} lies; if it is upright, give --upright"
        return cut._replace(sheet=None, fault=cut.fault or unclear)
    if turns:
        notify(f"{cut.name} matches far better {90 * turns} degrees anticlockwise, and is read so")
    return cut._replace(sheet=cut.sheet.turned(turns), fault="")


def sheet_files(sheets: list[CutSheet]) -> list[str]:
    """A table and a picture for each."""
    files = [(Path(cut.source.name), cut.page) for cut in sheets if cut.sheet]
    stems = unique_stems([file.with_stem(f"{file.stem}-{k}") if k else file for file, k in files])
    return [f"{FOLDER}/{stem}{suffix}" for stem in stems for suffix in (".csv", ".png")]


def write_sheets(outputs: OutputFolder, sheets: list[CutSheet], rows: list[dict[str, Any]]) -> None:
    from vision_gm.report.charts import save_figure
    from vision_gm.report.sheet_picture import sheet_figure

    names, by_id = iter(sheet_files(sheets)), {row["id"]: row for row in rows}
    for cut in sheets:
        if cut.sheet:
            found = [by_id.get(sample.name, {}) for sample in cut.samples(None)]
            width = len(cut.sheet.cells[0])
            grid = [found[start : start + width] for start in range(0, len(found), width)]
            write_rows(
                outputs.path(next(names)),
                ([cell.get("prediction") for cell in row] for row in grid),
            )
            save_figure(sheet_figure(cut.sheet, grid), outputs.path(next(names)))
