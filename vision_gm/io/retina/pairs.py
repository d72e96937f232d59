"""Lists of image pairs: a pairs.csv, or the FIRE data set as it is downloaded."""

import unicodedata
from dataclasses import dataclass
from pathlib import Path

from vision_gm.errors import InputError, notify
from vision_gm.io.cells import column_name
from vision_gm.io.files import PathLike, as_path
from vision_gm.io.images.read import has_image_name
from vision_gm.io.table import Table, read_table

_COLUMNS = ("id", "category", "fixed", "moving", "landmarks", "seeds", "fixed_mask", "moving_mask")
_OTHER_NAMES = {"maskfixed": "fixed_mask", "maskmoving": "moving_mask"}


@dataclass(frozen=True)
class Pair:
    """Two images to register. A pair with a `problem` could not be formed, and says why."""

    id: str
    fixed: Path | None
    moving: Path | None
    category: str = ""
    landmarks: Path | None = None
    seeds: Path | None = None
    problem: str = ""
    fixed_mask: Path | None = None
    moving_mask: Path | None = None

    @property
    def files(self) -> list[Path]:
        return [path for name in _COLUMNS[2:] if (path := getattr(self, name))]


def read_pairs(path: PathLike, encoding: str | None = None) -> list[Pair]:
    path = as_path(path)
    table = read_table(path, "a table of pairs", _names_both_images, encoding)
    if not _names_both_images(table.names):
        raise InputError(f"{path} has no header line with the columns 'fixed' and 'moving'")
    pairs, strays = _pairs(table, path)
    if strays:
        notify(f"{path}: left out line {', '.join(map(str, strays[:10]))}, which names no image")
    return pairs


def _names_both_images(names: list[str]) -> bool:
    return "fixed" in names and "moving" in names


def _pairs(table: Table, path: Path) -> tuple[list[Pair], list[int]]:
    """Return the pairs, and the numbers of the lines that name none."""
    known = {column_name(name): name for name in _COLUMNS} | _OTHER_NAMES
    header = [known.get(name, name) for name in table.names]
    for name in _COLUMNS:
        if header.count(name) > 1:
            raise InputError(f"{path} has the column {name!r} twice")
    pairs, strays = [], []
    for line, cells in table.rows:
        row = dict.fromkeys(_COLUMNS, "") | dict(zip(header, cells, strict=False))
        fixed, moving, landmarks, seeds, *masks = (
            _locate(row[name], path.parent) for name in _COLUMNS[2:]
        )
        if _is_stray(cells, header, [fixed, moving]):
            strays.append(line)
            continue
        problem = ""
        if any(cells[len(header) :]):
            problem = f"{path}, line {line}: more values than columns; quote a name with a comma"
        elif fixed is None or moving is None:
            problem = f"{path}, line {line}: no {'moving' if fixed else 'fixed'} image is named"
        name = row["id"] or (moving.stem if moving else f"line {line}")
        pairs.append(Pair(name, fixed, moving, row["category"], landmarks, seeds, problem, *masks))
    if not pairs:
        raise InputError(f"{path} has a header and no pairs")
    return pairs, strays


def _is_stray(cells: list[str], header: list[str], images: list[Path | None]) -> bool:
    """A remark names no image file, and has not the table's shape or is made of words."""
    if any(map(has_image_name, cells)) or any(image and _exists(image) for image in images):
        return False
    return (
        not all(images)
        or len(cells) > len(header)
        or any(image and " " in image.name for image in images)
    )


def _locate(cell: str, folder: Path) -> Path | None:
    """The file as written, or else with Windows separators or the other Unicode composition."""
    if not cell:
        return None
    slashed = cell.replace("\\", "/")
    spellings = [slashed, cell, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD"))]
    return folder / next((name for name in spellings if _exists(folder / name)), slashed)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # such as a name too long for the file system
        return False


def listed_pairs(folder: Path, encoding: str | None = None) -> list[Pair]:
    """The pairs that a folder lists itself, in a pairs.csv or by FIRE's layout; or none."""
    table = folder / "pairs.csv"
    return read_pairs(table, encoding) if table.is_file() else _read_fire(folder)


def _read_fire(folder: Path) -> list[Pair]:
    """The pairs of a folder laid out as FIRE is, or none."""
    root = next((root for root in (folder, folder / "FIRE") if (root / "Images").is_dir()), folder)
    pairs = []
    for landmarks in sorted((root / "Ground Truth").glob("control_points_*_1_2.txt")):
        name = landmarks.name.removeprefix("control_points_").removesuffix("_1_2.txt")
        fixed, moving = (root / "Images" / f"{name}_{k}.jpg" for k in (1, 2))
        pairs.append(Pair(name, fixed, moving, name[:1], landmarks))
    return pairs
