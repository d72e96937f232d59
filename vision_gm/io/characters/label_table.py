"""A table of labels: in the order of a data file's images, or by the names of image files."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from vision_gm.errors import InputError, listing, notify
from vision_gm.io.characters.labels import LABEL_COLUMNS, as_label
from vision_gm.io.images.read import has_image_name
from vision_gm.io.lines import decode
from vision_gm.io.table import Table, parse_table, read_grid

_FILE_COLUMNS = ("file", "filename", "filepath", "path", "image", "imagepath", "imageid", "img")


def parse_labels(content: bytes, path: Path, encoding: str | None) -> Table:
    text = decode(content, path, "a table of labels", encoding)
    known = {*LABEL_COLUMNS, *_FILE_COLUMNS}
    return parse_table(text, path, lambda names: bool(known.intersection(names)))


def labels_in_order(table: Table, count: int) -> list[str]:
    """For `count` images. That number settles whether a doubtful first row is a header."""
    if table.header and len(table.rows) == count - 1 and table.header[-1] in ("y", "Y"):
        table = table.without_header()
    if not table.header and len(table.rows) == count + 1 and _begins_with_a_header(table):
        table = table.with_header()
    keys = range(
        table.row_numbers if table.header else int(table.width > 1 and table.counts_rows())
    )
    if table.column(*LABEL_COLUMNS) is None and len(table.rows) == 1 and count == table.width:
        return [as_label(cell) for cell in table.rows[0].cells]
    for numbers in (table.cells(key) for key in keys):
        if all(map(str.isdecimal, numbers)) and numbers != sorted(numbers, key=int):
            notify(
                f"{table.path}: its rows are taken in the order they stand, not by their numbers"
            )
    return _labels(table, list(keys))


def _begins_with_a_header(table: Table) -> bool:
    """Whether the first row is pandas' 0, or a word that no other row has."""
    first, *others = (row.cells for row in table.rows)
    if first == [str(k) for k in range(len(first))]:
        return True
    lone = (
        len(first[-1]) > 1
        and not first[-1].isdecimal()
        and first[-1] not in {row[-1] for row in others}
    )
    return lone and len({row[-1] for row in others}) < len(others)


def _labels(table: Table, keys: list[int]) -> list[str]:
    """The column that is named for them, or the only one beside the `keys`, or else the last."""
    column = table.column(*LABEL_COLUMNS)
    if column is None or column in keys:
        spare = [k for k in range(len(table.header) or table.width) if k not in keys]
        spare = [k for k in spare if k != table.column(*_FILE_COLUMNS)] or spare
        if (
            table.separator is None
            and spare
            and not any(map(has_image_name, table.cells(spare[0])))
        ):
            spare = spare[:1] if len(set(table.cells(spare[0]))) < len(table.rows) else spare
        if not spare or (table.header and len(spare) > 1):
            raise InputError(f"{table.path} has no column of labels; call it 'label' in a header")
        column = spare[-1]
        if len(spare) > 1:
            notify(f"{table.path} has no header, so its last column gives the labels")
    # Between spaces, the last column runs on to the end of the line.
    if table.separator is None and column >= len(table.header) - 1:
        return [as_label(" ".join(row.cells[column:])) for row in table.rows]
    table.require_named_columns()
    return [as_label(cell) for cell in table.cells(column)]


class LabelsByName:
    """Rows found by an image's name: in any order, with or without folder and suffix."""

    def __init__(self, table: Table, images: Sequence[Path]) -> None:
        stems = {_parts(str(image))[-1].casefold() for image in images}
        hits = [
            len({_parts(cell)[-1].casefold() for cell in table.cells(k)} & stems)
            for k in range(table.width)
        ]
        if not any(hits):
            raise InputError(f"{table.path} has no column that names images such as {images[0]}")
        key = self._key(table, hits)
        self.path, self.cells = table.path, table.cells(key)
        self.labels = _labels(table, [*range(min(table.row_numbers, table.width - 2)), key])
        self.rows: dict[str, list[int]] = defaultdict(list)
        for row, cell in enumerate(self.cells):
            self.rows[_parts(cell)[-1].casefold()].append(row)

    @staticmethod
    def _key(table: Table, hits: list[int]) -> int:
        """The column of file names. Row numbers and labels can resemble names such as 7.png."""
        label, named = table.column(*LABEL_COLUMNS), table.column(*_FILE_COLUMNS)
        return max(
            range(len(hits)),
            key=lambda k: (
                hits[k] > 0,
                k == named or has_image_name(table.rows[-1].cell(k)),
                k != label and k >= min(table.row_numbers, table.width - 2),
                hits[k],
            ),
        )

    def of(self, images: Sequence[Path]) -> list[str | None]:
        """None for an image that no row names."""
        fits = [self._best_rows(image) for image in images]
        # A row that names one image in full is not another's by its last part.
        best: dict[int, tuple] = {}
        for fit, rows in fits:
            best |= {row: fit for row in rows if fit > best.get(row, ())}
        owners: dict[int, Path] = {}
        labels: list[str | None] = []
        for image, (fit, rows) in zip(images, fits, strict=True):
            rows = [row for row in rows if best[row] == fit]
            for row in rows:
                if owners.setdefault(row, image) != image:
                    raise InputError(
                        f"{self.path}: {self.cells[row]!r} may be {owners[row]} or {image}; give "
                        "its folder and suffix too"
                    )
            if len(given := {self.labels[row] for row in rows}) > 1:
                raise InputError(
                    f"{self.path} gives {image} several labels: {listing(sorted(given))}"
                )
            labels.append(min(given, default="") or None)
        if unused := [cell for row, cell in enumerate(self.cells) if row not in owners]:
            notify(f"{self.path} names images that were not found: {listing(unused)}")
        return labels

    def _best_rows(self, image: Path) -> tuple[tuple, list[int]]:
        """How well the best rows fit, and which they are."""
        own, fits = _parts(str(image.absolute())), {}
        for row in self.rows.get(own[-1].casefold(), ()):
            cell = self.cells[row]
            listed = _parts(cell)
            alike = [
                a.casefold() == b.casefold() for a, b in zip(own[::-1], listed[::-1], strict=False)
            ]
            shared = [*alike, False].index(False)
            same_suffix = cell.casefold().endswith(image.suffix.casefold())
            fits[row] = shared, all(alike), own[-1] == listed[-1], same_suffix
        top = max(fits.values(), default=())
        return top, [row for row, fit in fits.items() if fit == top]


def _parts(name: str) -> tuple[str, ...]:
    """The folders and the stem, however the path is written."""
    path = PurePosixPath(unicodedata.normalize("NFC", name).replace("\\", "/"))
    return (*path.parent.parts, path.stem if has_image_name(path.name) else path.name)


def read_layout(path: Path, shape: tuple[int, int], encoding: str | None) -> list[list[str]]:
    """The label of each cell of a sheet, from a table of its shape; "" for one to leave out."""
    rows = [row.cells for row in read_grid(path, "a table of labels", shape[1], encoding)]
    while len(rows) > shape[0] and not any(rows[-1]):
        rows.pop()
    width = max(map(len, rows), default=0)
    if len(rows) != shape[0] or width < shape[1] or any(any(row[shape[1] :]) for row in rows):
        raise InputError(
            f"{path} has {len(rows)} rows of {width} labels, and the grid is "
            f"{shape[0]}x{shape[1]}; it needs the grid's shape, and no header"
        )
    return [[as_label(cell) for cell in [*row, *[""] * shape[1]][: shape[1]]] for row in rows]
