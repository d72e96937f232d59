"""What the codes and numbers in character data stand for."""

import re
import unicodedata

from vision_gm.errors import InputError
from vision_gm.io.cells import whole_number
from vision_gm.io.characters.entries import Entry
from vision_gm.io.lines import decode
from vision_gm.io.table import parse_table

LABEL_COLUMNS = (
    "label", "labels", "class", "classname", "target", "character", "char", "digit", "letter",
    "symbol", "category", "y",
)  # fmt: skip

_MAP_ENDINGS = ("classmap.csv", "class_map.csv", "mapping.txt")
_NAME_COLUMNS = ("char", "character", "name", "class", "label")


def as_label(cell: str) -> str:
    """Without the decimals and the exponent that a table of floats gives to a whole number."""
    number = whole_number(cell) if cell.isascii() else None
    return unicodedata.normalize("NFC", cell) if number is None else str(number)


def character_of(text: bytes, encoding: str, code: bytes) -> str:
    """The character, or its code in hexadecimal if it has none."""
    try:
        character = text.decode(encoding)
    except UnicodeDecodeError:
        character = ""
    return character if character and character.isprintable() else f"0x{code.hex()}"


def is_emnist(data: Entry) -> bool:
    return bool(re.search(r"(^|[^a-z])emnist", data.name, re.I))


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
    table = parse_table(text, entry.path, lambda names: bool({"index", "id"} & set(names)))
    key = table.column("index", "id") or 0
    numbered = {as_label(row.cell(key)): row for row in table.rows if len(row.cells) > 1}
    numbered = {number: row for number, row in numbered.items() if number.isdecimal()}
    if not numbered:
        raise InputError(f"{entry.path} is no class map: no row has a number and then a name")
    codes = [row.cell(1) for row in numbered.values()]
    if entry.name.endswith(".txt") and all(re.fullmatch(r"\d{2,5}", code) for code in codes):
        return {number: chr(int(code)) for number, code in zip(numbered, codes, strict=True)}
    column = table.column(*_NAME_COLUMNS)
    return {
        number: row.cell(column) if column else row.cells[-1] for number, row in numbered.items()
    }
