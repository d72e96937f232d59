"""Tables of labels, joined to a data file's images by id or order, or to image files by name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path, PurePosixPath

from vision_gm.errors import InputError, listing, notify
from vision_gm.io.characters.labels import ID_COLUMNS, LABEL_COLUMNS, as_label, with_stand_ins
from vision_gm.io.compression import read_decompressed
from vision_gm.io.file_names import natural_order
from vision_gm.io.images.image_reader import has_image_name
from vision_gm.io.lines import SEPARATORS, decode, separator_of, split_cells, split_lines
from vision_gm.io.table import Table, parse_table

_FILE_COLUMNS = ("file", "filename", "filepath", "path", "image", "imagepath", "imageid", "img")
_KIND = "a table of labels"


def parse_labels(content: bytes, path: Path, encoding: str | None) -> Table:
    text = with_stand_ins(decode(content, path, _KIND, encoding))
    known = {*LABEL_COLUMNS, *_FILE_COLUMNS}
    return parse_table(text, path, lambda names: bool(known.intersection(names)))


def labels_in_order(table: Table, count: int, ids: Sequence | None = None) -> list[str]:
    """Return the labels of a data file's `count` images, which may have `ids` of their own.

    Their number settles whether a doubtful first row is a header.
    """
    if table.header and len(table.rows) == count - 1 and table.header[-1] in ("y", "Y"):
        table = table.without_header()
    if not table.header and len(table.rows) == count + 1 and _begins_with_a_header(table):
        table = table.with_header()
    if table.column(*LABEL_COLUMNS) is None and len(table.rows) == 1 and count == table.width:
        return [as_label(cell) for cell in table.rows[0].cells]
    keys = list(range(table.row_numbers))
    if (named := table.column(*ID_COLUMNS)) is not None and table.width > 1:
        keys.append(named)
    elif not keys and table.width > 1 and table.column(*LABEL_COLUMNS) != 0:
        keys = [0] if _places(table.cells(0), None) else []
    labels = _labels(table, keys)
    if not keys or len(labels) != count:
        return labels
    cells = table.cells(keys[-1])
    if places := _places(cells, ids):
        return [label for _, label in sorted(zip(places, labels, strict=True))]
    # The index that pandas keeps for a sample of rows is in no order, and names no image.
    is_sample = named is None and len(list(groupby(labels))) > len(set(labels))
    if not is_sample and (ids is not None or cells != sorted(cells, key=natural_order)):
        raise InputError(
            f"{table.path} has ids such as {cells[0]!r}, which cannot be joined to the images. "
            "Number the images from 0 or 1, or delete the ids if the rows are in the images' order"
        )
    return labels


def _places(cells: list[str], ids: Sequence | None) -> list[int] | None:
    """Return each row's image: by the images' own ids, or by numbers that run without a gap."""
    if ids is not None:
        index = {as_label(str(own)): k for k, own in enumerate(ids)}
        places = [index.get(as_label(cell), -1) for cell in cells]
    else:  # The numbers may have a common prefix or suffix, as in img_7.png.
        parts = [re.fullmatch(r"(\D*)(\d{1,18})(\D*)", as_label(cell)) for cell in cells]
        numbers = [int(part[2]) for part in parts if part]
        first = min(numbers, default=0)
        alike = len({(part[1], part[3]) for part in parts if part}) == 1
        places = [number - first for number in numbers if alike]
    return places if sorted(places) == list(range(len(cells))) else None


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
    """Return the column that is named for the labels, or else the only one beside the `keys`."""
    column = table.column(*LABEL_COLUMNS)
    if column is None or column in keys:
        spare = [k for k in range(len(table.header) or table.width) if k not in keys]
        spare = [k for k in spare if k != table.column(*_FILE_COLUMNS)] or spare
        if not spare or (len(spare) > 1 and (table.header or table.separator)):
            raise InputError(
                f"{table.path} does not say which column has the labels; call it 'label'"
            )
        column = spare[0]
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
    # Any cell may hold anything, or nothing, so the table has no header and no comments.
    text = with_stand_ins(decode(read_decompressed(path, _KIND), path, _KIND, encoding))
    lines = [line.text for line in split_lines(text)]
    separator = max(
        (separator_of(lines[:20]), *SEPARATORS, None),
        key=lambda mark: sum(len(split_cells(line, mark)) == shape[1] for line in lines),
    )
    rows = [split_cells(line, separator) for line in lines]
    while len(rows) > shape[0] and not any(rows[-1]):
        rows.pop()
    width = max(map(len, rows), default=0)
    if len(rows) != shape[0] or width < shape[1] or any(any(row[shape[1] :]) for row in rows):
        raise InputError(
            f"{path} has {len(rows)} rows of {width} labels, and the grid is "
            f"{shape[0]}x{shape[1]}; it needs the grid's shape, and no header"
        )
    return [[as_label(cell) for cell in [*row, *[""] * shape[1]][: shape[1]]] for row in rows]
