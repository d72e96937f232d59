"""Spell labels consistently, and give numbered classes their names from a class map.

The readers of label tables and data files use this module. A label may be any character, including
those that mean something to the table reader, so such labels are masked before a table is parsed.
"""

import re
import unicodedata
from collections import Counter

from vision_gm.datatypes.cells import whole_number
from vision_gm.errors import InputError
from vision_gm.io.characters.file_entries import FileEntry
from vision_gm.io.images.image_reader import has_image_name
from vision_gm.io.tables.table import parse_table
from vision_gm.io.tables.text import SEPARATORS, decode

# The usual names of the columns that hold a sample's label and its id, in order of preference.
LABEL_COLUMNS = (
    "label", "labels", "class", "classname", "target", "character", "char", "digit", "letter",
    "symbol", "category", "y",
)  # fmt: skip
ID_COLUMNS = ("id", "ids", "imageid", "sampleid", "sample", "idx", "index")

_CLASS_MAP_FILES = ("classmap.csv", "class_map.csv")  # These need no data set's name before them.
_CLASS_MAP_ENDINGS = (*_CLASS_MAP_FILES, "mapping.txt")
_CLASS_NUMBER_COLUMNS = ("index", "id")
_CLASS_NAME_COLUMNS = ("char", "character", "name", "class", "label")

# The marks that the table reader would interpret are masked by Unicode noncharacters.
_PUNCTUATION = '"#%,;|'
_PLACEHOLDERS = {mark: chr(0xFDD0 + k) for k, mark in enumerate(_PUNCTUATION)}
_ORIGINALS = {placeholder: mark for mark, placeholder in _PLACEHOLDERS.items()}


def as_label(cell: str) -> str:
    """Return a table's cell as a class label in standard spelling.

    The label is in Unicode's form NFC, and a whole number such as "7.0" becomes "7". A placeholder
    from `mask_punctuation_labels` becomes its punctuation mark again.
    """
    cell = _ORIGINALS.get(cell, cell)
    number = whole_number(cell) if cell.isascii() else None
    return unicodedata.normalize("NFC", cell) if number is None else str(number)


def mask_punctuation_labels(text: str) -> str:
    """Put a placeholder in each cell of a table that is a lone quote, separator or comment sign.

    OCR tools write such labels without quoting them. `as_label` restores them after parsing.
    Comments, and lines with an unusual number of cells, are left as they are.
    """
    lines = text.split("\n")
    separator, width = _separator_and_width(lines)
    for k, line in enumerate(lines):
        cells = line.split(separator)
        if len(cells) == width + 1 and separator in _PUNCTUATION and line.strip(separator):
            # A label that is the separator itself has been split into two blank cells.
            for column in range(width):
                if cells[column : column + 2] == ["", ""]:
                    cells[column : column + 2] = [separator]
                    break
        is_comment = separator == " " and cells[0] in ("#", "%") and not has_image_name(cells[-1])
        if len(cells) == width and not is_comment:
            lines[k] = separator.join(_PLACEHOLDERS.get(cell.strip(), cell) for cell in cells)
    return "\n".join(lines)


def _separator_and_width(lines: list[str]) -> tuple[str, int]:
    """Return a table's separator and usual number of cells, taking no account of quotes.

    Only the second half of the lines is examined, and the separator must occur in all of those. If
    none does, it is a line break, which splits no line.
    """
    rows = [line for line in lines if line.strip()]
    rows = rows[len(rows) // 2 :]  # These are below any title.
    in_every_row = (mark for mark in SEPARATORS + " " if all(mark in row for row in rows))
    separator = next(in_every_row, "\n")
    frequencies = Counter(row.count(separator) for row in rows)
    usual_count = max(sorted(frequencies), key=lambda count: frequencies[count], default=0)
    return separator, usual_count + 1


def find_class_map(data: FileEntry) -> FileEntry | None:
    """Return the file of class names beside a data file, such as kmnist_classmap.csv, or None.

    The map that shares the longest beginning with the data file's name is preferred.
    """
    prefixes = [data.name[: cut.start()] for cut in re.finditer(r"[-_.]", data.name)]
    names = [
        f"{prefix}{joint}{ending}"
        for prefix in reversed(prefixes)
        for joint in "-_"
        for ending in _CLASS_MAP_ENDINGS
    ]
    return data.find_sibling(*names, *_CLASS_MAP_FILES)


def apply_class_map(data: FileEntry, labels: list[str], encoding: str | None) -> list[str]:
    """Replace numeric labels by class names, if a class map lies beside their data file.

    A class map is a table of class numbers and names, such as kmnist_classmap.csv. Without one, or
    if any label is no number, the labels are returned unchanged. A number that the map lacks raises
    `InputError`.
    """
    class_map = find_class_map(data)
    if class_map is None or not all(label.isdecimal() for label in labels):
        return labels
    names = _read_class_map(class_map, encoding)
    if missing := set(labels) - set(names):
        raise InputError(f"{class_map.path} does not name the class {min(missing)} of {data.path}")
    return [names[label] for label in labels]


def _read_class_map(entry: FileEntry, encoding: str | None) -> dict[str, str]:
    """Return a dictionary from each class's number, as text, to its name.

    Each row of the file has a number and then a name, or in EMNIST's .txt files an ASCII code. A
    header may put the columns in another order.
    """

    def is_header(names: list[str]) -> bool:
        """Return whether column names include one for the class's number."""
        return any(name in names for name in _CLASS_NUMBER_COLUMNS)

    text = decode(entry.read(), entry.path, "a class map", encoding)
    table = parse_table(mask_punctuation_labels(text), entry.path, is_header)
    number_column = table.column(*_CLASS_NUMBER_COLUMNS) or 0
    rows = {as_label(row.cell(number_column)): row for row in table.rows if len(row.cells) > 1}
    rows = {number: row for number, row in rows.items() if number.isdecimal()}
    if not rows:
        raise InputError(f"{entry.path} is no class map: no row has a number and then a name")
    codes = [row.cell(1) for row in rows.values()]
    may_have_codes = entry.name.endswith(".txt") and number_column != 1
    if may_have_codes and all(re.fullmatch(r"\d{2,5}", code) for code in codes):
        return {number: chr(int(code)) for number, code in zip(rows, codes, strict=True)}
    name_column = table.column(*_CLASS_NAME_COLUMNS)
    if name_column is None or name_column == number_column:
        numbers_are_last = 0 < number_column == table.width - 1
        name_column = 0 if numbers_are_last else -1
    return {number: as_label(row.cell(name_column)) for number, row in rows.items()}
