"""Read a table of labels, such as the option --labels names, and join its rows to the images.

`labels_in_image_order` joins them to a data file's images by id or by order. `labels_by_file_name`
joins them to image files. `read_grid_labels` reads a table that has the shape of a sheet's grid.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from vision_gm.datatypes.cells import normalise_column_name
from vision_gm.errors import InputError, listing, notify
from vision_gm.io.characters.class_names import (
    ID_COLUMNS,
    LABEL_COLUMNS,
    as_label,
    mask_punctuation_labels,
)
from vision_gm.io.compression import read_decompressed
from vision_gm.io.file_names import natural_order
from vision_gm.io.images.image_reader import has_image_name
from vision_gm.io.tables.table import Table, parse_table
from vision_gm.io.tables.text import SEPARATORS, decode, detect_separator, split_cells, split_lines

_FILE_COLUMNS = ("file", "filename", "filepath", "path", "image", "imagepath", "imageid", "img")
_KIND = "a table of labels"


def parse_label_table(content: bytes, path: Path, encoding: str | None) -> Table:
    """Parse a label file's bytes into a table.

    Labels such as a lone comma or quote are held as placeholders, which `as_label` restores.
    """
    text = mask_punctuation_labels(decode(content, path, _KIND, encoding))
    known_names = {*LABEL_COLUMNS, *_FILE_COLUMNS}
    return parse_table(text, path, lambda names: not known_names.isdisjoint(names))


def labels_in_image_order(
    table: Table, n_images: int, ids: Sequence | None = None, column: str | None = None
) -> list[str]:
    """Return a table's labels in the order of a data file's images, which may have `ids`.

    The rows are joined to the images by a column of ids if there is one, and otherwise by their
    order. The caller must check that there are `n_images` labels. Ids that cannot be joined raise
    `InputError`, unless they seem to be mere row numbers, which are then ignored. A single row may
    also hold all the labels. With `column`, the column of that name is returned in their place.
    """
    table = _settle_header(table, n_images)
    label_column = table.column(*LABEL_COLUMNS)
    if label_column is None and len(table.rows) == 1 and n_images == table.width:
        return [as_label(cell) for cell in table.rows[0].cells]  # All labels are in one row.

    key_columns = list(range(table.n_index_columns))
    id_column = table.column(*ID_COLUMNS)
    if id_column is not None and table.width > 1:
        key_columns.append(id_column)
    elif not key_columns and table.width > 1 and label_column != 0:
        key_columns = [0] if _image_indices(table.cells(0), image_ids=None) else []
    labels = _read_label_column(table, key_columns)
    values = read_named_column(table, column) if column else labels
    if not key_columns or len(labels) != n_images:
        return values

    row_ids = table.cells(key_columns[-1])
    if indices := _image_indices(row_ids, ids):
        return [value for _, value in sorted(zip(indices, values, strict=True))]
    # The index that pandas keeps for a random sample of rows is in no order, and names no image.
    is_shuffled_sample = id_column is None and len(list(groupby(labels))) > len(set(labels))
    if is_shuffled_sample or (ids is None and row_ids == sorted(row_ids, key=natural_order)):
        return values
    raise InputError(
        f"{table.path} has ids such as {row_ids[0]!r}, which cannot be joined to the images. "
        "Number the images from 0 or 1, or delete the ids if the rows are in the images' order"
    )


def _settle_header(table: Table, n_images: int) -> Table:
    """Decide whether a table's first line is a header or a row, so that `n_images` rows remain.

    Return the corrected table. Only a doubtful line is changed: a header that ends in "y", which
    may be a label, or a first row that looks like a header.
    """
    if table.header and len(table.rows) == n_images - 1 and table.header[-1] in ("y", "Y"):
        table = table.with_header_as_row()  # The letter y was a label.
    if not table.header and len(table.rows) == n_images + 1 and _first_row_may_be_header(table):
        table = table.with_first_row_as_header()
    return table


def _first_row_may_be_header(table: Table) -> bool:
    """Return whether the first row of a table of labels looks like a header.

    It does if it runs 0, 1, 2 ..., as pandas names columns. It also does if it ends in a word that
    no other row ends in, while the other rows repeat their labels.
    """
    first, *others = (row.cells for row in table.rows)
    if first == [str(k) for k in range(len(first))]:
        return True
    word = first[-1]
    other_labels = {row[-1] for row in others}
    is_unique_word = len(word) > 1 and not word.isdecimal() and word not in other_labels
    return is_unique_word and len(other_labels) < len(others)


def _image_indices(row_ids: list[str], image_ids: Sequence | None) -> list[int] | None:
    """Return the index of each row's image, or None unless rows and images pair off one to one.

    Without `image_ids`, the rows' ids must be numbers that run without a gap. These may have a
    common prefix and suffix, as in img_7.png.
    """
    if image_ids is not None:
        index_of = {as_label(str(image_id)): k for k, image_id in enumerate(image_ids)}
        indices = [index_of.get(as_label(cell), -1) for cell in row_ids]
    else:
        matches = [re.fullmatch(r"(\D*)(\d{1,18})(\D*)", as_label(cell)) for cell in row_ids]
        parts = [match.groups() for match in matches if match]
        numbers = [int(digits) for _, digits, _ in parts]
        affixes = {(prefix, suffix) for prefix, _, suffix in parts}
        first = min(numbers, default=0)
        indices = [number - first for number in numbers] if len(affixes) == 1 else []
    return indices if sorted(indices) == list(range(len(row_ids))) else None


def _read_label_column(table: Table, key_columns: list[int]) -> list[str]:
    """Return each row's label, from the column named for labels or else the only spare column.

    `key_columns` hold row numbers, ids or file names, and so cannot hold the labels. Several spare
    columns raise `InputError`, except in a table without a header whose cells are separated by
    spaces. There the rest of each line is the label.
    """
    column = table.column(*LABEL_COLUMNS)
    if column is None or column in key_columns:
        spare = [k for k in range(len(table.header) or table.width) if k not in key_columns]
        spare = [k for k in spare if k != table.column(*_FILE_COLUMNS)] or spare
        if not spare or (len(spare) > 1 and (table.header or table.separator)):
            raise InputError(
                f"{table.path} does not say which column has the labels; call it 'label'"
            )
        column = spare[0]
    # Where spaces separate the cells, the last column runs on to the end of the line.
    if table.separator is None and column >= len(table.header) - 1:
        return [as_label(" ".join(row.cells[column:])) for row in table.rows]
    table.require_named_columns()
    return [as_label(cell) for cell in table.cells(column)]


def read_named_column(table: Table, name: str) -> list[str]:
    """Return the cells of the column called `name`, in any letter case, spelt as labels are."""
    column = table.column(normalise_column_name(name))
    if column is None:
        present = f"its columns are {listing(table.header)}" if table.header else "it has no header"
        raise InputError(f"{table.path} has no column {name!r}; {present}")
    table.require_named_columns()
    return [as_label(cell) for cell in table.cells(column)]


class _PathMatch(NamedTuple):
    """How well a path in the table matches an image's path. A greater tuple is a better match."""

    n_shared_parts: int  # the number of equal parts at the ends of the two paths
    all_parts_agree: bool
    same_case: bool
    same_suffix: bool


def labels_by_file_name(
    table: Table, images: Sequence[Path], column: str | None = None
) -> list[str | None]:
    """Return each image file's label from the row that names the file, or None if no row does.

    The rows may be in any order, and may name the files with or without folder and suffix.
    `InputError` is raised if a row fits several images equally, or an image gets different labels.
    Rows that name no image are reported in a note. With `column`, the column of that name is
    returned in place of the labels.
    """
    file_column = _find_file_column(table, images)
    names = table.cells(file_column)
    key_columns = [*range(_n_spare_index_columns(table)), file_column]
    row_labels = (
        read_named_column(table, column) if column else _read_label_column(table, key_columns)
    )
    image_of_row: dict[int, Path] = {}
    labels: list[str | None] = []
    for image, rows in zip(images, _match_rows(names, images), strict=True):
        for row in rows:
            if image_of_row.setdefault(row, image) != image:
                raise InputError(
                    f"{table.path}: {names[row]!r} may be {image_of_row[row]} or {image}; give "
                    "its folder and suffix too"
                )
        given = {row_labels[row] for row in rows}
        if len(given) > 1:
            raise InputError(f"{table.path} gives {image} several labels: {listing(sorted(given))}")
        labels.append(min(given, default="") or None)
    if unused := [name for row, name in enumerate(names) if row not in image_of_row]:
        notify(f"{table.path} names images that were not found: {listing(unused)}")
    return labels


def _n_spare_index_columns(table: Table) -> int:
    """Count the leading columns of row numbers, leaving two columns for the files and labels."""
    return min(table.n_index_columns, table.width - 2)


def _find_file_column(table: Table, images: Sequence[Path]) -> int:
    """Return the index of the column that names the image files, or raise an error if none does.

    Row numbers and labels can resemble names such as 7.png. So a column's header and its image
    suffixes count for more than the number of images that it matches.
    """
    stems = {_folded_stem(str(image)) for image in images}
    n_matches = [
        len({_folded_stem(cell) for cell in table.cells(k)} & stems) for k in range(table.width)
    ]
    if not any(n_matches):
        raise InputError(f"{table.path} has no column that names images such as {images[0]}")
    label_column = table.column(*LABEL_COLUMNS)
    named_column = table.column(*_FILE_COLUMNS)

    def plausibility(column: int) -> tuple[bool, bool, bool, int]:
        """Return a key by which the column that most likely holds file names sorts last."""
        looks_like_files = column == named_column or has_image_name(table.rows[-1].cell(column))
        has_no_other_role = column != label_column and column >= _n_spare_index_columns(table)
        return n_matches[column] > 0, looks_like_files, has_no_other_role, n_matches[column]

    return max(range(table.width), key=plausibility)


def _match_rows(names: list[str], images: Sequence[Path]) -> list[list[int]]:
    """Return for each image the indices of the table's file `names` that refer to it.

    An image gets the names that match its path best, less any that match another image better. So a
    row that names one image in full is not given to another image with the same stem.
    """
    rows_by_stem: dict[str, list[int]] = defaultdict(list)
    for row, name in enumerate(names):
        rows_by_stem[_folded_stem(name)].append(row)

    candidates = []
    best_of_row: dict[int, _PathMatch] = {}
    for image in images:
        parts = _path_parts(str(image.absolute()))
        rows = rows_by_stem.get(parts[-1].casefold(), [])
        matches = {row: _compare_paths(parts, image.suffix, names[row]) for row in rows}
        best = max(matches.values(), default=None)
        matches = {row: match for row, match in matches.items() if match == best}
        for row, match in matches.items():
            best_of_row[row] = max(match, best_of_row.get(row, match))
        candidates.append(matches)
    return [
        [row for row, match in matches.items() if match == best_of_row[row]]
        for matches in candidates
    ]


def _compare_paths(image_parts: tuple[str, ...], image_suffix: str, name: str) -> _PathMatch:
    """Rate how well the path `name` from a table matches an image's folders, stem and suffix.

    `image_parts` are the image's folders and stem. The result is a tuple that is greater for a
    better match: the number of equal parts at the paths' ends, whether all compared parts are
    equal, whether the stems agree in case too, and whether the suffixes agree.
    """
    name_parts = _path_parts(name)
    pairs = zip(reversed(image_parts), reversed(name_parts), strict=False)
    agree = [ours.casefold() == theirs.casefold() for ours, theirs in pairs]
    return _PathMatch(
        n_shared_parts=len(agree) if all(agree) else agree.index(False),
        all_parts_agree=all(agree),
        same_case=image_parts[-1] == name_parts[-1],
        same_suffix=name.casefold().endswith(image_suffix.casefold()),
    )


def _path_parts(name: str) -> tuple[str, ...]:
    """Split a Windows or POSIX path into its folders and its file name without an image suffix."""
    path = PurePosixPath(unicodedata.normalize("NFC", name).replace("\\", "/"))
    return (*path.parent.parts, path.stem if has_image_name(path.name) else path.name)


def _folded_stem(name: str) -> str:
    """Return a path's file name in lower case, without its folders or an image suffix."""
    return _path_parts(name)[-1].casefold()


def read_grid_labels(path: Path, shape: tuple[int, int], encoding: str | None) -> list[list[str]]:
    """Return the label of each cell of a sheet, from a table of the grid's (rows, columns) `shape`.

    A blank label, "", marks a cell to leave out. A sheet is a scanned page with a character in each
    box. A table of another shape raises `InputError`.
    """
    n_rows, n_columns = shape
    # Any cell may hold anything, or nothing, so the table has no header and no comments.
    text = mask_punctuation_labels(decode(read_decompressed(path, _KIND), path, _KIND, encoding))
    lines = [line.text for line in split_lines(text)]

    def count_fitting_lines(separator: str | None) -> int:
        """Count the lines that this separator splits into as many cells as the grid has columns."""
        return sum(len(split_cells(line, separator)) == n_columns for line in lines)

    separator = max((detect_separator(lines[:20]), *SEPARATORS, None), key=count_fitting_lines)
    rows = [split_cells(line, separator) for line in lines]
    while len(rows) > n_rows and not any(rows[-1]):
        rows.pop()
    width = max(map(len, rows), default=0)
    has_extra_labels = any(any(row[n_columns:]) for row in rows)
    if len(rows) != n_rows or width < n_columns or has_extra_labels:
        raise InputError(
            f"{path} has {len(rows)} rows of {width} labels, and the grid is "
            f"{n_rows}x{n_columns}; it needs the grid's shape, and no header"
        )
    padded_rows = (row + [""] * n_columns for row in rows)
    return [[as_label(cell) for cell in row[:n_columns]] for row in padded_rows]
