"""What the codes and numbers in character data stand for."""

import re

from vision_gm.errors import InputError
from vision_gm.io.characters.entries import Entry
from vision_gm.io.encodings import decode
from vision_gm.io.text import column_name, split_rows

_MAP_ENDINGS = ("classmap.csv", "class_map.csv", "mapping.txt")
_NUMBER = re.compile(r"(\d+)(\.0*)?")
_NAME_COLUMNS = ("char", "character", "name", "class", "label")


def character_of(text: bytes, encoding: str, code: bytes) -> str:
    """The character, or its code in hexadecimal if it has none."""
    try:
        character = text.decode(encoding)
    except UnicodeDecodeError:
        character = ""
    return character if character and character.isprintable() else f"0x{code.hex()}"


def is_emnist(data: Entry) -> bool:
    return bool(re.search(r"(^|[^a-z])emnist", data.name, re.I))


def class_names(data: Entry, labels: list[str], encoding: str | None) -> list[str]:
    """Numbered classes by their names, if a map lies beside the data under a part of its name."""
    stems = [data.name[: cut.start()] for cut in re.finditer(r"[-_.]", data.name)][::-1]
    names = [f"{stem}{join}{end}" for stem in stems for join in "-_" for end in _MAP_ENDINGS]
    found = data.beside(*names, *_MAP_ENDINGS[:2])
    if found is None or not all(label.isdecimal() for label in labels):
        return labels
    known = _read_map(found, encoding)
    if missing := set(labels) - set(known):
        raise InputError(f"{found.path} does not name the class {min(missing)} of {data.path}")
    return [known[label] for label in labels]


def _read_map(entry: Entry, encoding: str | None) -> dict[str, str]:
    """EMNIST's rows of number and ASCII codes, or a table with a number and a name in each row."""
    text = decode(entry.read(), entry.path, "a class map", encoding)
    separator = next((mark for mark in ",;\t" if mark in text), None)
    rows = [row.cells for row in split_rows(text, separator, entry.path) if len(row.cells) > 1]
    header = [column_name(cell) for cell in rows[0]] if rows else []
    key = next((header.index(name) for name in ("index", "id") if name in header), 0)
    numbered = {
        number[1]: row for row in rows if key < len(row) and (number := _NUMBER.fullmatch(row[key]))
    }
    if not numbered:
        raise InputError(f"{entry.path} is no class map: no row has a number and then a name")
    codes = [row[1] for row in numbered.values()]
    if entry.name.endswith(".txt") and all(re.fullmatch(r"\d{2,5}", code) for code in codes):
        return {number: chr(int(code)) for number, code in zip(numbered, codes, strict=True)}
    column = next(
        (k for name in _NAME_COLUMNS for k, n in enumerate(header) if n == name and k != key), -1
    )
    return {number: row[min(column, len(row) - 1)] for number, row in numbered.items()}
