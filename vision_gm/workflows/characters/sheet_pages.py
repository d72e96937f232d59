"""Cut scanned pages into cells for ``--grid``, and write each sheet's results in its grid's shape.

`Selection` calls `cut_pages`, and takes each cell for a sample. ``classify predict`` then calls
`write_sheet_results`. The cutting itself is in vision_gm/sheets/.
"""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from vision_gm.errors import InputError, notify
from vision_gm.io.characters.data_files import SampleOptions
from vision_gm.io.characters.samples import Sample, read_samples
from vision_gm.io.file_names import unique_stems
from vision_gm.io.images.documents import document_pages
from vision_gm.io.images.image_reader import ImageLike
from vision_gm.io.outputs.output_folder import OutputFolder
from vision_gm.io.tables.csv_writer import write_rows
from vision_gm.sheets.cells import Sheet
from vision_gm.sheets.cut_sheet import as_grid_shape, cell_names, read_sheet

SHEETS_FOLDER = "sheets"
_PAGES_PER_THREAD = 4  # pages that are held in memory at a time


class SheetPage(NamedTuple):
    """One page of a source file, with its cut cells or the reason why it could not be cut."""

    source: Sample
    page_number: int  # from 1 in a document of several pages, and otherwise 0
    sheet: Sheet | None = None
    # Why the page could not be cut as it lies. If there is a `sheet` too, it was cut on its side.
    error: str = ""

    @property
    def name(self) -> str:
        """The page's name in messages and results, such as "scan.pdf, page 2"."""
        if self.page_number:
            return f"{self.source.name}, page {self.page_number}"
        return self.source.name

    @property
    def cleared_cells(self) -> list[str]:
        """The names of the cells whose only mark was painted out, as dirt or show-through."""
        return cell_names(self.name, self.sheet.cleared) if self.sheet else []

    @property
    def joined_cells(self) -> list[str]:
        """The names of the cells in which marks side by side were taken for one character."""
        return cell_names(self.name, self.sheet.joined) if self.sheet else []

    def cell_samples(self, layout: list[list[str]] | None = None) -> list[Sample]:
        """Return a sample named "page[row,column]" for each cell, in reading order.

        `layout` gives the label of each cell, where an empty string means no label.
        """
        if not self.sheet:
            return []
        samples = []
        for row, images in enumerate(self.sheet.cells):
            for column, image in enumerate(images):
                name = f"{self.name}[{row},{column}]"
                label = layout[row][column] if layout else None
                samples.append(Sample(name, image, label or None, self.source.file, (row, column)))
        return samples


def page_name_of_cell(cell_name: str) -> str:
    """Return the part before the brackets of a cell's name, such as "a.png" for "a.png[0,3]"."""
    page_name, _, _ = cell_name.rpartition("[")
    return page_name


def parse_grid(text: str) -> tuple[int, int]:
    """Return (rows, columns) from a value of ``--grid`` such as "9x9", or raise `InputError`."""
    match = re.fullmatch(r"\s*(\d+)\s*[xX×*,]\s*(\d+)\s*", text)
    if not match:
        raise InputError(f"--grid must be ROWSxCOLUMNS, such as 9x9, not {text!r}")
    rows, columns = match.groups()
    return as_grid_shape((int(rows), int(columns)))


def cut_pages(
    sources: list[Path],
    grid: tuple[int, int],
    read_options: SampleOptions,
    n_jobs: int,
    *,
    upright: bool,
) -> list[SheetPage]:
    """Cut every page of the sources into a `grid` of (rows, columns), on `n_jobs` threads.

    A page that cannot be cut gets an `error`. Unless pages are known to be `upright`, such a page
    is also tried with its rows and columns exchanged, since it may lie on its side. If that works,
    the page has both its cells and the error, until `rotate_upright` settles it.
    """
    rows, columns = grid

    def cut_page(page: SheetPage, image: ImageLike | None) -> SheetPage:
        """Return the page with its cut cells as `sheet`, or with an `error`.

        A page that can be cut only on its side gets both. If `image` is None, the page could not be
        read, and is returned as it is.
        """
        if image is None:
            return page
        try:
            return page._replace(sheet=read_sheet(image, grid, page.name))
        except InputError as error:
            page = page._replace(error=str(error))
        if not upright and rows != columns:
            with suppress(InputError):
                return page._replace(sheet=read_sheet(image, (columns, rows), page.name))
        return page

    documents = read_samples(sources, read_options._replace(labels=None, documents=True))
    uncut = _read_pages(documents)
    pages: list[SheetPage] = []
    with ThreadPoolExecutor(n_jobs) as pool:
        while batch := list(islice(uncut, _PAGES_PER_THREAD * n_jobs)):
            batch_pages, batch_images = zip(*batch, strict=True)
            pages += pool.map(cut_page, batch_pages, batch_images)
    return pages


def _read_pages(documents: Iterator[Sample]) -> Iterator[tuple[SheetPage, ImageLike | None]]:
    """Yield each page of the documents, not yet cut, together with its image.

    Where a document cannot be read further, its next page is yielded with the error and no image.
    """
    for document in documents:
        number = 0
        try:
            for number, page in enumerate(document_pages(document.image), start=1):
                yield SheetPage(document, number if page.total > 1 else 0), page.image
        except InputError as error:
            # If not even the first page could be read, the error is the whole file's.
            failed_number = number + 1 if number else 0
            yield SheetPage(document, failed_number, error=str(error)), None


def rotate_upright(page: SheetPage, rotation: int | None) -> SheetPage:
    """Return a cut page rotated by `rotation` quarter turns anticlockwise, with no `error`.

    A warning is given unless the rotation is 0. None means that the orientation is unclear. The
    page then loses its cells, and gets an `error` instead.
    """
    assert page.sheet is not None
    if rotation is None:
        unclear = f"it is unclear which way up {page.name} lies; if it is upright, give --upright"
        return page._replace(sheet=None, error=page.error or unclear)
    if rotation:
        notify(
            f"{page.name} matches far better when rotated {90 * rotation} degrees anticlockwise, "
            "and is read that way"
        )
    return page._replace(sheet=page.sheet.rotate(rotation), error="")


def sheet_file_names(pages: list[SheetPage]) -> list[str]:
    """Return the names of each cut page's table and then its picture, within the output folder."""
    files = []
    for page in pages:
        if page.sheet:
            file = Path(page.source.name)
            if page.page_number:
                file = file.with_stem(f"{file.stem}-{page.page_number}")
            files.append(file)
    stems = unique_stems(files)
    return [f"{SHEETS_FOLDER}/{stem}{suffix}" for stem in stems for suffix in (".csv", ".png")]


def write_sheet_results(
    outputs: OutputFolder, pages: list[SheetPage], rows: list[dict[str, Any]]
) -> None:
    """Write each cut page's predictions as a table of the grid's shape, and as a picture.

    `rows` are the result rows of the cells. A cell that has no row is left empty.
    """
    from vision_gm.report.charts import save_figure
    from vision_gm.report.sheet_picture import sheet_figure

    file_names = iter(sheet_file_names(pages))
    row_by_id = {row["id"]: row for row in rows}
    for page in pages:
        if not page.sheet:
            continue
        table_name, picture_name = next(file_names), next(file_names)
        results = [row_by_id.get(sample.name, {}) for sample in page.cell_samples()]
        width = len(page.sheet.cells[0])
        grid = [results[start : start + width] for start in range(0, len(results), width)]
        predictions = ([cell.get("prediction") for cell in line] for line in grid)
        write_rows(outputs.path(table_name), predictions)
        save_figure(sheet_figure(page.sheet, grid), outputs.path(picture_name))
