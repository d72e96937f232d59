"""What the codes and numbers in character data stand for."""

import re
import unicodedata
from collections import Counter

from vision_gm.errors import InputError
from vision_gm.io.cells import whole_number
from vision_gm.io.characters.entries import Entry
from vision_gm.io.images.image_reader import has_image_name
from vision_gm.io.lines import SEPARATORS, decode
from vision_gm.io.table import parse_table

LABEL_COLUMNS = (
    "label", "labels", "class", "classname", "target", "character", "char", "digit", "letter",
    "symbol", "category", "y",
)  # fmt: skip
ID_COLUMNS = ("id", "ids", "imageid", "sampleid", "sample", "idx", "index")

_MAP_ENDINGS = ("classmap.csv", "class_map.csv", "mapping.txt")
_NAME_COLUMNS = ("char", "character", "name", "class", "label")
_EMNIST = re.compile(  # as NIST and Kaggle publish it, perhaps numbered by a browser
    r"emnist-(balanced|byclass|bymerge|digits|letters|mnist)-(train|test)"
    r"([-.]images[-.]idx3-ubyte)?( ?\(\d+\))?(\.csv)?",
    re.I,
)
# Marks that the table reader would interpret, and the Unicode noncharacters that stand in for them
_MARKS = '"#%,;|'
_STAND_INS = {mark: chr(0xFDD0 + k) for k, mark in enumerate(_MARKS)}
_ORIGINALS = {stand_in: mark for mark, stand_in in _STAND_INS.items()}


def as_label(cell: str) -> str:
    """Return a cell's label, without the decimals that a table of floats gives a whole number."""
    cell = _ORIGINALS.get(cell, cell)
    number = whole_number(cell) if cell.isascii() else None
    return unicodedata.normalize("NFC", cell) if number is None else str(number)


def with_stand_ins(text: str) -> str:
    """Disguise each label that is a lone quotation mark, separator or comment sign.

    OCR tools write such labels without quoting them. `as_label` restores them.
    """
    lines = text.split("\n")
    rows = [line for line in lines if line.strip()]
    rows = rows[len(rows) // 2 :]  # These are below any title.
    separator = next((mark for mark in SEPARATORS + " " if all(mark in r for r in rows)), "\n")
    counts = Counter(row.count(separator) for row in rows)
    width = 1 + max(sorted(counts), key=counts.__getitem__, default=0)
    for k, line in enumerate(lines):
        cells = line.split(separator)
        if len(cells) == width + 1 and separator in _MARKS and line.strip(separator):
            pairs = (j for j in range(width) if cells[j : j + 2] == ["", ""])
            if (j := next(pairs, None)) is not None:
                cells[j : j + 2] = [separator]
        is_comment = separator == " " and cells[0] in ("#", "%") and not has_image_name(cells[-1])
        if len(cells) == width and not is_comment:
            lines[k] = separator.join(_STAND_INS.get(cell.strip(), cell) for cell in cells)
    return "\n".join(lines)


def character_of(text: bytes, encoding: str, code: bytes) -> str:
    """The character, or its code in hexadecimal if it has none."""
    try:
        character = text.decode(encoding)
    except UnicodeDecodeError:
        character = ""
    return character if character and character.isprintable() else f"0x{code.hex()}"


def is_emnist(data: Entry) -> bool:
    """Whether the file has a name under which EMNIST's transposed images are published."""
    return bool(_EMNIST.fullmatch(data.name))


def class_map(data: Entry) -> Entry | None:
    """The map of class names that lies beside the data, under a part of its name."""
    stems = [data.name[: cut.start()] for cut in re.finditer(r"[-_.]", data.name)][::-1]
    names = [f"{stem}{join}{end}" for stem in stems for join in "-_" for end in _MAP_ENDINGS]
    return data.beside(*names, *_MAP_ENDINGS[:2])


def class_names(data: Entry, labels: list[str], encoding: str | None) -> list[str]:
    """Numbered classes by their names, if the data has a `class_map`."""
    found = class_map(data)
    if found is None or not all(label.isdecimal() for label in labels):
        return labels
    known = _read_map(found, encoding)
    if missing := set(labels) - set(known):
        raise InputError(f"{found.path} does not name the class {min(missing)} of {data.path}")
    return [known[label] for label in labels]


def _read_map(entry: Entry, encoding: str | None) -> dict[str, str]:
    """EMNIST's rows of number and ASCII codes, or a table with a number and a name in each row."""
    text = decode(entry.read(), entry.path, "a class map", encoding)
    table = parse_table(
        with_stand_ins(text), entry.path, lambda names: bool({"index", "id"} & set(names))
    )
    key = table.column("index", "id") or 0
    numbered = {as_label(row.cell(key)): row for row in table.rows if len(row.cells) > 1}
    numbered = {number: row for number, row in numbered.items() if number.isdecimal()}
    if not numbered:
        raise InputError(f"{entry.path} is no class map: no row has a number and then a name")
    codes = [row.cell(1) for row in numbered.values()]
    if entry.name.endswith(".txt") and all(re.fullmatch(r"\d{2,5}", code) for code in codes):
        return {number: chr(int(code)) for number, code in zip(numbered, codes, strict=True)}
    column = table.column(*_NAME_COLUMNS)
    return {number: as_label(row.cell(column or -1)) for number, row in numbered.items()}
