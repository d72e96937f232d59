"""Sheets of cells as sources of characters, and their readings in the grid's shape."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vision_gm.classification.model import Model
from vision_gm.contours.characters.sheets.cells import Sheet
from vision_gm.contours.characters.sheets.sheet import as_grid, cell_names, read_sheet
from vision_gm.errors import InputError, notify
from vision_gm.io.characters.records import Reading
from vision_gm.io.characters.samples import Sample, read_samples
from vision_gm.io.folders import own_stems
from vision_gm.io.images.pages import document_pages
from vision_gm.io.images.read import ImageLike
from vision_gm.io.outputs import Outputs
from vision_gm.io.results import write_rows

_TRIED_CELLS = 12  # by which it is judged whether a sheet lies on its side
_CLEARLY_BETTER = 0.75  # times the scores of the sheet as it lies
_PAGES_A_JOB = 4  # that are held in memory
FOLDER = "sheets"


class CutSheet(NamedTuple):
    source: Sample
    page: int  # from 1, in a document of several; otherwise 0
    sheet: Sheet | None = None
    fault: str = ""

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
    sources: list[Path], shape: tuple[int, int], encoding: str | None, n_jobs: int
) -> list[CutSheet]:
    """A page without such a grid has a `fault`. If none has one, that is an error."""

    def cut(page: CutSheet, image: ImageLike | None) -> CutSheet:
        if image is None:
            return page
        try:
            return page._replace(sheet=read_sheet(image, shape, page.name))
        except InputError as error:
            return page._replace(fault=str(error))

    pages = _pages(read_samples(sources, Reading(encoding=encoding, documents=True)))
    sheets: list[CutSheet] = []
    with ThreadPoolExecutor(n_jobs) as pool:
        while some := list(islice(pages, _PAGES_A_JOB * n_jobs)):
            sheets += pool.map(cut, *zip(*some, strict=True))
    if sheets and all(sheet.fault for sheet in sheets):
        raise InputError("; ".join(sheet.fault for sheet in sheets[:3]))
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


def turned_upright(cut: CutSheet, model: Model) -> CutSheet:
    """A phone that is held flat over the page often records the wrong way up."""
    if cut.sheet is None:
        return cut
    cells = [cell for row in cut.sheet.cells for cell in row]
    some = cells[:: max(len(cells) // (8 * _TRIED_CELLS), 1)]
    inkiest = sorted(some, key=lambda cell: cell.min() - np.median(cell))[:_TRIED_CELLS]
    as_it_lies = model.typical_score(inkiest)
    if not as_it_lies > model.calibration.usual.high:
        return cut
    square = len(cut.sheet.cells) == len(cut.sheet.cells[0])
    scores = {
        k: model.typical_score([np.rot90(cell, k) for cell in inkiest])
        for k in ((1, 2, 3) if square else (2,))
    }
    turns = min(scores, key=scores.__getitem__)
    if not scores[turns] < _CLEARLY_BETTER * as_it_lies:
        return cut
    notify(f"{cut.name} matches far better {90 * turns} degrees anticlockwise, and is read so")
    return cut._replace(sheet=cut.sheet.turned(turns))


def sheet_files(sheets: list[CutSheet]) -> list[str]:
    """A table and a picture for each."""
    files = [(Path(cut.source.name), cut.page) for cut in sheets if cut.sheet]
    stems = own_stems([file.with_stem(f"{file.stem}-{k}") if k else file for file, k in files])
    return [f"{FOLDER}/{stem}{suffix}" for stem in stems for suffix in (".csv", ".png")]


def write_sheets(outputs: Outputs, sheets: list[CutSheet], rows: list[dict[str, Any]]) -> None:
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
